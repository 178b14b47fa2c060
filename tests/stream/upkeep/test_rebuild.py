"""`run --rebuild`, and rates that change."""

import json
import logging
import tarfile

import pyarrow.parquet
import pytest

from motifwatch.alerts.directives import Directive
from motifwatch.alerts.store.store import Store
from motifwatch.errors import InputError
from motifwatch.stream.files.follow import FollowedFile
from motifwatch.stream.formats.settings import InputSettings
from motifwatch.stream.service.saving.recovery import Recovery
from motifwatch.stream.state.checkpoint import StateFolder
from tests.stream.service.harness import (
    Partitions,
    append,
    bank_messages,
    ids_of,
    in_ledger,
    lines_of,
    payment,
    ring,
    rings_in,
    run_to_end,
    running,
    settings_in,
    stored,
    strangers,
    wait_for,
)
from tests.stream.service.test_released_state import ARCHIVES

STRICT = {"tau": "2d", "min_amount": 3000.0}
"""Sees the large ring, and not the small one."""
BOTH = ring("small", amount=1000) + ring("large", 20)


def source(*parts):
    return Partitions({"t/0": [message for part in parts for message in part]})


def about(revisions, name):
    return [each for each in revisions if each["accounts"][0]["id"].startswith(name)]


def delivered(folder):
    return list(map(json.loads, lines_of(folder / "out.jsonl")))


def without_ids(revisions):
    aside = ("id", "revision", "related", "merged_into", "backfilled")
    return [{name: value for name, value in each.items() if name not in aside} for each in revisions]


def test_after_a_rebuild_the_alerts_are_those_of_a_monitor_that_always_had_the_new_settings(tmp_path):
    messages, new, later = bank_messages(), {"tau": "2d", "min_score": 3.0}, {}
    for name, first in (("retuned", {}), ("always", new)):
        (folder := tmp_path / name).mkdir()
        with running(settings_in(folder, first, idle_after="1h"), source(messages[:7000])) as run:
            run.until("records_total", 7000)
        with running(
            settings_in(folder, new, idle_after="1h"), source(messages[:7000]), rebuild=not first
        ) as run:
            run.until("ready", 1)
        before = len(stored(folder / "state"))
        summary = run_to_end(folder, source(messages), new)
        assert (summary.records, summary.taken) == (len(messages), len(messages))
        later[name] = stored(folder / "state")[before:]
    assert len(later["always"]) > 5
    assert without_ids(later["retuned"]) == without_ids(later["always"])
    assert in_ledger(tmp_path / "retuned" / "state") == ids_of(messages)


def test_a_ring_found_again_keeps_its_id_and_verdict_and_one_that_is_not_is_closed(tmp_path):
    run_to_end(tmp_path, source(BOTH))
    before = delivered(tmp_path)
    large, small = about(before, "large")[-1], about(before, "small")[-1]
    with Store(tmp_path / "state" / "alerts.db") as store:
        store.judge(large["id"], "suspicious", "known mules", "an analyst")
    with pytest.raises(InputError, match=r"tau.*--rebuild"):
        run_to_end(tmp_path, source(BOTH), STRICT)

    run_to_end(tmp_path, source(BOTH), STRICT, rebuild=True)
    news = delivered(tmp_path)[len(before) :]
    (closing,) = about(news, "small")
    assert (closing["id"], closing["revision"]) == (small["id"], small["revision"] + 1)
    assert (closing["status"], closing["closed_because"]) == ("closed", "rebuilt")

    run_to_end(tmp_path, source(BOTH, strangers([400])), STRICT)
    told = about(delivered(tmp_path), "large")
    assert [(each["id"], each["revision"]) for each in told] == [
        (large["id"], n + 1) for n in range(len(told))
    ]
    assert told[-1]["closed_because"] == "ended"
    with Store(tmp_path / "state" / "alerts.db") as store:
        assert store.summary(large["id"]).verdict == "suspicious"
        assert [entry.action for entry in store.audit()] == ["rebuild", "verdict"]


def test_putting_the_settings_back_reopens_what_the_rebuild_closed(tmp_path):
    for flags in ({}, STRICT, {}):
        run_to_end(tmp_path, source(BOTH), flags, rebuild=True)
    told = about(delivered(tmp_path), "small")
    assert [each["status"] for each in told[-2:]] == ["closed", "open"]
    assert len({each["id"] for each in told}) == 1


def test_rings_that_only_the_new_settings_see_are_backfilled_until_there_is_news_of_them(tmp_path):
    past = [*ring("ended", -400, amount=1000), *ring("idle", -10, amount=1000), *ring("small", amount=1000)]
    assert run_to_end(tmp_path, source(past), STRICT).alerts == 0
    run_to_end(tmp_path, source(past), rebuild=True)
    found = stored(tmp_path / "state")
    assert sorted((each["status"], each["revision"], each["backfilled"]) for each in found) == [
        ("closed", 1, True),
        ("open", 1, True),
        ("open", 1, True),
    ]
    run_to_end(tmp_path, source(past, ring("small", 6, amount=1000), strangers([500])))
    assert about(stored(tmp_path / "state"), "idle")[-1]["status"] == "closed"
    assert {each["accounts"][0]["id"][:5] for each in delivered(tmp_path)} == {"small"}
    assert not any(each.get("backfilled") for each in delivered(tmp_path))


def test_flags_hold_in_the_rebuilt_past_from_where_they_were_set(tmp_path):
    feed, strict = source(ring("early")), {"min_score": 1000.0}
    with running(settings_in(tmp_path, strict), feed) as run:
        run.until("edges_total", 5)
        feed.logs["t/0"] += strangers([300])
        run.until("edges_total", 6)
        for account in ("early0", "later0"):
            run.service.store.journal.submit(Directive("flag", account), "an analyst")
        run.until(("directives_total", "flag"), 2)
        feed.logs["t/0"] += ring("later", 310)
        run.until("edges_total", 11)
    run_to_end(tmp_path, feed, STRICT, rebuild=True)
    found = stored(tmp_path / "state")
    flagged = {
        name: "watchlist" in [term["kind"] for term in about(found, name)[-1]["evidence"]]
        for name in ("early", "later")
    }
    assert flagged == {"early": False, "later": True}


class CrashError(Exception):
    pass


def crash(*_, **__):
    raise CrashError


def test_a_rebuild_that_dies_before_its_checkpoint_leaves_the_old_state(tmp_path, monkeypatch):
    run_to_end(tmp_path, source(BOTH))
    before = stored(tmp_path / "state")
    with monkeypatch.context() as patch, pytest.raises(CrashError):
        patch.setattr(StateFolder, "write_checkpoint", crash)
        run_to_end(tmp_path, source(BOTH), STRICT, rebuild=True)
    assert run_to_end(tmp_path, source(BOTH)).taken == 10
    assert stored(tmp_path / "state") == before


def test_a_rebuild_that_dies_after_its_checkpoint_is_finished_by_the_next_start(tmp_path, monkeypatch):
    run_to_end(tmp_path, source(BOTH))
    with monkeypatch.context() as patch, pytest.raises(CrashError):
        patch.setattr(Recovery, "_store", lambda _, alerts: alerts and crash())
        run_to_end(tmp_path, source(BOTH), STRICT, rebuild=True)
    run_to_end(tmp_path, source(BOTH), STRICT)
    assert [each.get("closed_because") for each in delivered(tmp_path)].count("rebuilt") == 1


def test_without_a_ledger_it_rebuilds_from_the_window_and_says_so(tmp_path, caplog):
    caplog.set_level(logging.INFO, "motifwatch")
    off, old = {"ledger.enabled": False}, strangers([-500])
    run_to_end(tmp_path, source(old, BOTH), STRICT | off)
    assert run_to_end(tmp_path, source(old, BOTH), off, rebuild=True).taken == 11
    assert "rebuilt from its window" in caplog.text
    assert about(stored(tmp_path / "state"), "small")[0]["backfilled"]
    assert not (tmp_path / "state" / "ledger").exists()


def test_a_released_state_rebuilds_from_its_window_under_its_old_id(tmp_path):
    with tarfile.open(ARCHIVES[-1]) as archive:
        archive.extractall(tmp_path, filter="data")
    (before,) = delivered(tmp_path)
    path = append(tmp_path / "pay.jsonl", ring("open", 10)[4:] + strangers([400]))
    summary = run_to_end(
        tmp_path, FollowedFile(path, InputSettings(), to_the_end=True), {"tau": "2d"}, rebuild=True
    )
    assert (summary.records, summary.taken) == (11, 11)
    assert {each["id"] for each in about(delivered(tmp_path), "raised")} == {before["id"]}
    assert rings_in(lines_of(tmp_path / "out.jsonl")) == [
        sorted(ids_of(each)) for each in (ring("open", 10), ring("raised"))
    ]
    assert sorted(in_ledger(tmp_path / "state")) == sorted(ids_of(lines_of(path)))


def converted(name, hour, rate):
    """A chain that keeps its value from hop to hop only where a euro is worth `rate` dollars."""
    sums = [(50_000, "USD"), (50_000 / rate, "EUR")] * 3
    return [
        payment(f"{name}{hop}", f"{name}{hop + 1}", hour + hop, amount, currency=currency)
        for hop, (amount, currency) in enumerate(sums)
    ]


def test_rates_change_from_their_file_and_a_rebuild_uses_those_of_the_day(tmp_path):
    rates, feed = tmp_path / "rates.csv", source(converted("before", 0, 2), converted("early", 10, 5))
    rates.write_text("EUR,2")
    flags = {"rates": {"USD": 1.0}}
    with running(settings_in(tmp_path, flags, rates_file=rates), feed) as run:
        run.until("edges_total", 12)
        rates.write_text("EUR,5.0")
        wait_for(lambda: run.service.status.rates() == {"USD": 1, "EUR": 5})
        feed.logs["t/0"] += converted("after", 20, 5) + converted("stale", 30, 2)
        run.until("edges_total", 24)
    expected = [sorted(ids_of(converted(*each))) for each in (("after", 20, 5), ("before", 0, 2))]
    assert rings_in(lines_of(tmp_path / "out.jsonl")) == expected
    rates.write_text("EUR,9")
    run_to_end(tmp_path, feed, flags | {"tau": "3d"}, rates_file=rates, rebuild=True)
    assert rings_in(map(json.dumps, stored(tmp_path / "state"))) == expected
    changes = pyarrow.parquet.read_table(tmp_path / "state" / "ledger" / "rates").to_pylist()
    assert [(row["after"], row["rate"]) for row in changes if row["currency"] == "EUR"] == [
        (0, 2),
        (12, 5),
        (24, 9),
    ]
