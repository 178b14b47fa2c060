"""`replay --state`, and `run` carrying on from it."""

import json

import pytest
from typer.testing import CliRunner

from motifwatch.cli.main import build_app
from motifwatch.errors import InputError
from motifwatch.stream.files.follow import FollowedFile
from motifwatch.stream.formats.settings import InputSettings
from motifwatch.stream.ledger.lookups import LedgerReader
from motifwatch.stream.upkeep.warm_start import ReplayedState
from tests.cli.in_process import command
from tests.stream.service.harness import (
    Partitions,
    append,
    bank_alerts,
    bank_messages,
    ids_of,
    in_ledger,
    lines_of,
    replayed,
    ring,
    rings_in,
    run_to_end,
    stored,
    strangers,
)


def replay(folder, messages, *more):
    path = folder / "past.jsonl"
    path.unlink(missing_ok=True)
    return command(
        "replay", append(path, messages), "--state", folder / "state", "--out", folder / "out.jsonl", *more
    )


@pytest.mark.parametrize("source_begins", [7000, 5000, 0], ids=["after", "overlapping", "from-the-start"])
def test_run_carries_on_from_a_replay_with_no_ring_raised_twice(tmp_path, caplog, source_begins):
    messages = bank_messages()
    replay(tmp_path, messages[:7000])
    assert in_ledger(tmp_path / "state") == ids_of(messages[:7000])
    summary = run_to_end(tmp_path, Partitions({"t/0": messages[source_begins:]}, {"t/0": 900}))
    assert (summary.taken, summary.duplicates, summary.late) == (len(messages), 7000 - source_begins, 0)
    assert summary.records == summary.taken + summary.duplicates
    assert in_ledger(tmp_path / "state") == ids_of(messages)
    told = lines_of(tmp_path / "out.jsonl")
    assert list(map(json.loads, told)) == stored(tmp_path / "state")
    assert rings_in(told) == rings_in(bank_alerts())
    assert caplog.text == ""


def test_following_the_replayed_file_doubles_no_payment_though_they_have_no_ids(tmp_path):
    rows = [f"r{hop},r{(hop + 1) % 5},2026-03-01T0{hop}:00:00Z,5000,memo {hop}".encode() for hop in range(5)]
    path = append(tmp_path / "pay.csv", [b"src,dst,time,amount,memo", *rows[:3]])
    command("replay", path, "--state", tmp_path / "state", "--keep", "memo")
    feed = FollowedFile(append(path, rows[3:]), InputSettings(keep=("memo",)), to_the_end=True)
    summary = run_to_end(tmp_path, feed)
    assert (summary.taken, summary.duplicates, summary.alerts) == (5, 3, 1)
    assert in_ledger(tmp_path / "state", "detail_memo") == [f"memo {hop}" for hop in range(5)]


def test_the_ledger_holds_the_whole_file_until_the_run_has_moved_past_it(tmp_path):
    past, state = strangers(range(0, 24 * 300, 24)), tmp_path / "state"
    replay(tmp_path, past)
    run_to_end(tmp_path, Partitions({"t/0": strangers([24 * 300])}))
    assert len(in_ledger(state)) == 301
    run_to_end(tmp_path, Partitions({"t/0": strangers([24 * 300, 24 * 310])}))
    assert in_ledger(state) == ids_of(past[210:] + strangers([24 * 300, 24 * 310]))


def test_a_retention_shorter_than_the_window_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"ledger\.retention: 1d is shorter than the window"):
        run_to_end(tmp_path, Partitions({"t/0": []}), {"ledger.retention": "1d"})


def test_a_ledger_that_was_off_for_a_while_takes_up_the_window_again(tmp_path):
    messages = strangers(range(30))
    for end, enabled in ((10, True), (20, False), (30, True)):
        run_to_end(tmp_path, Partitions({"t/0": messages[:end]}), {"ledger.enabled": enabled})
    assert in_ledger(tmp_path / "state") == ids_of(messages)


def test_a_further_column_is_in_the_ledger_and_in_no_alert(tmp_path):
    replay(tmp_path, ring(memo="rent"), "--keep", "memo", "--keep", "absent")
    assert lines_of(tmp_path / "out.jsonl") == replayed(ring())
    payments = LedgerReader.of_state(tmp_path / "state").payments("r0").payments
    assert [each.details for each in payments] == [{"memo": "rent"}] * 2


def test_an_interrupted_replay_says_so_and_can_be_run_again(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    arguments = [
        "replay",
        str(append(tmp_path / "old.jsonl", ring("old"))),
        "--state",
        str(tmp_path / "state"),
    ]
    with monkeypatch.context() as patch:
        patch.setattr(ReplayedState, "finish", interrupt)
        result = CliRunner().invoke(build_app(("replay",)), arguments)
    assert (result.exit_code != 0, "is incomplete. Run the same command again" in result.stderr) == (
        True,
        True,
    )
    with pytest.raises(InputError, match="`motifwatch replay` was interrupted"):
        run_to_end(tmp_path, Partitions({"t/0": []}))
    replay(tmp_path, ring())
    assert rings_in(map(json.dumps, stored(tmp_path / "state"))) == [ids_of(ring())]
    with pytest.raises(InputError, match="holds the alerts of another run"):
        replay(tmp_path, ring())
