"""The whole service in this process, on a source in memory."""

import gzip
import json
import random
import time

import pytest

from motifwatch.alerts.directives import Directive
from motifwatch.alerts.store.store import Store
from motifwatch.errors import InputError, WindowFullError
from motifwatch.stream.files.follow import FollowedFile
from motifwatch.stream.formats.settings import InputSettings
from motifwatch.stream.service import Service
from motifwatch.stream.service.intake.seeds import read_seed
from tests.stream.service.harness import (
    HOUR_S,
    Partitions,
    bank_alerts,
    bank_messages,
    lines_of,
    payment,
    replayed,
    ring,
    run_to_end,
    running,
    settings_in,
    strangers,
    wait_for,
)


def dealt(messages, count):
    return {f"t/{number}": messages[number::count] for number in range(count)}


def by_date(messages):
    records = map(json.loads, messages)
    return [json.dumps(record | {"time": record["time"][:10]}).encode() for record in records]


@pytest.mark.parametrize("dates_only", [False, True])
def test_partitions_read_at_any_speeds_give_the_alerts_of_the_sorted_stream(tmp_path, dates_only):
    messages = by_date(bank_messages()) if dates_only else bank_messages()
    source = Partitions(dealt(messages, 3) | {"t/3": []}, rates={"t/0": 300, "t/1": 37, "t/2": 111})
    summary = run_to_end(tmp_path, source, max_buffered_edges=3000)
    assert lines_of(tmp_path / "out.jsonl") == replayed(messages)
    assert (summary.records, summary.taken, summary.buffered) == (len(messages), len(messages), 0)
    assert source.committed == {name: len(log) for name, log in source.logs.items()}


def test_partitions_that_run_ahead_are_paused_and_an_empty_one_does_not_hold_the_rest(tmp_path):
    messages = bank_messages()
    source = Partitions(dealt(messages, 2) | {"t/2": []}, rates={"t/0": 200, "t/1": 20})
    with running(settings_in(tmp_path, max_buffered_edges=2000), source) as run:
        run.until("edges_total", len(messages))
        assert run.metrics()["early_releases_total"] == 0
    assert lines_of(tmp_path / "out.jsonl") == bank_alerts()


def test_a_full_buffer_releases_early_and_counts_it(tmp_path):
    same_time = [payment(f"a{n}", f"b{n}", 0) for n in range(500)]
    settings = settings_in(tmp_path, max_buffered_edges=100, idle_after="1h")
    with running(settings, Partitions({"t/0": same_time}, {"t/0": 60})) as run:
        run.until("records_total", 500)
        metrics = run.metrics()
    assert (metrics["early_releases_total"], metrics["buffered_edges"], metrics["edges_total"]) == (
        4,
        20,
        480,
    )


def test_a_quiet_stream_gives_its_last_alert_but_an_outage_is_not_quiet(tmp_path):
    source, heard = Partitions({"t/0": [], "t/1": []}), []
    with running(settings_in(tmp_path, idle_after="1s"), source, on_alerts=heard.extend) as run:
        source.logs["t/0"] += ring()
        poll = source.poll

        def poll_and_fail(*arguments):
            fetched, source.poll = poll(*arguments), poll
            source.outage = "the broker is down"
            return fetched

        source.poll = poll_and_fail
        run.until("records_total", 5)
        time.sleep(1.5)
        assert (heard, run.service.why_not_ready()) == ([], "the broker is down")
        source.outage = None
        wait_for(lambda: heard)
        assert run.service.why_not_ready() is None
    assert [alert.to_json() for alert in heard] == lines_of(tmp_path / "out.jsonl") == replayed(ring())


def test_every_record_is_accounted_for_and_what_is_set_aside_changes_no_alert(tmp_path):
    good = strangers(range(40)) + ring(hour=40) + strangers(range(45, 70))
    bad = {
        "empty": b"",
        "tombstone": None,
        "not_json": b"{oops",
        "not_utf8": b'{"src": "\xff", "dst": "b", "time": 1740000000}',
        "missing_field": b'{"src": "a", "time": 1740000000}',
        "bad_number": payment("a", "b", 42, amount="NaN"),
        "too_large": payment("a" * 2**21, "b", 42),
        "late": payment("old", "b", -9000),
        "future": payment("a", "b", 900_000),
    }
    redelivered = [good[42], good[3]]
    log = [*good[:43], *bad.values(), *redelivered, *good[43:]]
    with running(settings_in(tmp_path), Partitions({"t/0": log}, {"t/0": 7})) as run:
        run.until("edges_total", len(good))
        metrics = run.metrics()
    assert str(run.ended.result()).startswith("81 records read: 70 taken, 2 duplicate, 1 late, 8 rejected (")
    rejected = {
        series[1]: count for series, count in metrics.items() if series[0] == "rejected_total" and count
    }
    assert rejected == dict.fromkeys(bad.keys() - {"late"}, 1)
    counts = [metrics[f"{name}_total"] for name in ("records", "edges", "duplicates", "late")]
    assert counts == [81, 70, 2, 1]
    letters = [json.loads(line) for line in lines_of(tmp_path / "state" / "dead-letters.jsonl")]
    assert {letter["reason"]: log[letter["offset"]] for letter in letters} == bad
    assert lines_of(tmp_path / "out.jsonl") == replayed(good)


def test_a_stop_runs_no_extra_scan_and_a_restart_carries_on(tmp_path):
    messages = bank_messages()
    source = Partitions(dealt(messages[:7000], 2))
    with running(settings_in(tmp_path, idle_after="1h", checkpoint_every="1h"), source) as run:
        run.until("records_total", 7000)
        assert source.committed == {}
    assert run.ended.result().buffered > 0
    assert source.committed == {"t/0": 3500, "t/1": 3500}
    assert run_to_end(tmp_path, Partitions(dealt(messages, 2))).taken == len(messages)
    assert lines_of(tmp_path / "out.jsonl") == bank_alerts()


def test_a_damaged_checkpoint_costs_nothing_even_if_the_source_has_forgotten(tmp_path, caplog):
    messages = bank_messages()
    for end in (3000, 6000, 9000):
        with running(settings_in(tmp_path, idle_after="1h"), Partitions({"t/0": messages[:end]})) as run:
            run.until("records_total", end)
    newest = max((tmp_path / "state").glob("checkpoint-*"))
    newest.write_bytes(newest.read_bytes()[:-1000])
    summary = run_to_end(tmp_path, Partitions({"t/0": [b"gone"] * 9000 + messages[9000:]}))
    assert f"{newest} is damaged" in caplog.text
    assert (summary.taken, summary.rejected) == (len(messages), 0)
    assert lines_of(tmp_path / "out.jsonl") == bank_alerts()


class CrashError(Exception):
    pass


def test_a_crash_repeats_quiet_flushes_and_flags_at_the_same_places(tmp_path):
    """Each pause cuts a ring short and the flag raises a score, so neither follows from the source alone."""
    fan = [payment("hub", f"mule{n}", 30 + n / 100) for n in range(12)]
    parts = [strangers(range(20)) + fan[:6], fan[6:9], fan[9:] + strangers(range(31, 300))]

    def live(folder, crash):
        source = Partitions({"t/0": []})

        def on_alerts(alerts):
            if crash and alerts[-1].status == "closed":
                raise CrashError

        settings = settings_in(folder, {"min_score": 0.0}, checkpoint_every="1h")
        with running(settings, source, on_alerts=on_alerts) as run:
            for number, part in enumerate(parts):
                if number == 1:
                    run.service.store.journal.submit(Directive("flag", "hub"), "an analyst")
                    run.until("quiet_flushes_total", 2)
                source.logs["t/0"] += part
                run.until("edges_total", len(source.logs["t/0"]))
        return lines_of(folder / "out.jsonl")

    for name in ("calm", "crashed"):
        (tmp_path / name).mkdir()
    calm = live(tmp_path / "calm", crash=False)
    with pytest.raises(CrashError):
        live(tmp_path / "crashed", crash=True)
    assert not list((tmp_path / "crashed").glob("state/checkpoint-*"))
    # Without the store and the file, the second run has only the journal to go by.
    for path in [*(tmp_path / "crashed").glob("state/alerts.db*"), tmp_path / "crashed" / "out.jsonl"]:
        path.unlink()
    whole = [message for part in parts for message in part]
    run_to_end(tmp_path / "crashed", Partitions({"t/0": whole}), {"min_score": 0.0})
    assert lines_of(tmp_path / "crashed" / "out.jsonl") == calm != replayed(whole, min_score=0)
    with Store(tmp_path / "calm" / "state" / "alerts.db") as store:
        assert [entry.position for entry in store.journal.stamped()] == [26]


def test_changed_detection_settings_are_refused_and_harmless_ones_are_taken(tmp_path):
    source = Partitions({"t/0": ring()})
    assert run_to_end(tmp_path, source, {"min_score": 1000.0}).alerts == 0
    with pytest.raises(InputError, match=r"other settings for .*tau.*Put them back"):
        run_to_end(tmp_path, source, {"tau": "1d"})
    source.logs["t/0"] += ring("s", hour=10)
    assert run_to_end(tmp_path, source).taken == 10
    assert "s0" in (tmp_path / "out.jsonl").read_text()


def test_a_full_window_stops_the_service_and_a_higher_limit_carries_on(tmp_path):
    messages = bank_messages()
    source = Partitions({"t/0": messages}, {"t/0": 500})
    with pytest.raises(WindowFullError, match="max_window_memory"):
        run_to_end(tmp_path, source, {"max_window_memory": "300kB"})
    assert run_to_end(tmp_path, source).taken == len(messages)
    assert lines_of(tmp_path / "out.jsonl") == bank_alerts()


def test_the_watchlist_file_is_followed_and_what_it_drops_while_down_is_unflagged(tmp_path):
    watchlist = tmp_path / "watchlist.txt"
    watchlist.write_text("r0\n")
    settings, source, heard = settings_in(tmp_path, watchlist_file=watchlist), Partitions({"t/0": []}), []
    with running(settings, source, on_alerts=heard.extend) as run:
        watchlist.write_text("r0\ns0\nt0\n")
        run.until(("directives_total", "flag"), 2)
        source.logs["t/0"] += ring("r") + ring("s", hour=5)
        run.until("edges_total", 10)
    watchlist.write_text("r0\ns0\n")
    source.logs["t/0"] += ring("t", hour=10)
    with running(settings, source, on_alerts=heard.extend) as run:
        run.until("edges_total", 15)
    listed = [alert for alert in heard if any(term.kind == "watchlist" for term in alert.evidence)]
    assert {alert.accounts[0].id[0] for alert in heard} == {"r", "s", "t"}
    assert {alert.accounts[0].id[0] for alert in listed} == {"r", "s"}


def test_a_seed_is_an_account_or_an_object():
    assert read_seed(b" 007\n") == read_seed(b'"007"') == Directive("flag", "007")
    snooze = b'{"account": 7, "action": "snooze", "duration": "1h", "comment": "payroll"}'
    assert read_seed(snooze) == Directive("snooze", "7", HOUR_S * 10**6, "payroll")
    for bad in (
        None,
        b" ",
        b"\xff",
        b"[1]",
        b'{"acount": "a"}',
        b'{"account": "a", "action": "x"}',
        b"a" * 10**5,
    ):
        with pytest.raises(ValueError):
            read_seed(bad)


def test_an_unsorted_compressed_file_is_sorted_as_replay_would(tmp_path):
    messages, path = list(bank_messages()), tmp_path / "export.jsonl.gz"
    random.Random(1).shuffle(messages)
    path.write_bytes(gzip.compress(b"\n".join(messages), 1))
    summary = run_to_end(tmp_path, FollowedFile(path, InputSettings(), to_the_end=True))
    assert (summary.taken, summary.late) == (len(messages), 0)
    assert lines_of(tmp_path / "out.jsonl") == bank_alerts()
    with pytest.raises(InputError, match=r"not in time order.*motifwatch replay"):
        source = FollowedFile(path, InputSettings(), to_the_end=True)
        run_to_end(tmp_path, source, state=None, max_buffered_edges=1000)


def test_without_a_state_dead_letters_go_to_a_temporary_file(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    source = Partitions({"t/0": [b"oops", *ring()]})
    with Service(settings_in(tmp_path, state=None, stop_at_end=True), source) as service:
        assert service.run().alerts == 1
        assert json.loads(service.dead_letter_path.read_text())["value"] == "oops"
    assert source.committed == {}
