"""`motifwatch refeed`."""

import json

import pytest

from motifwatch.errors import InputError
from motifwatch.stream.files.follow import FollowedFile
from motifwatch.stream.formats.settings import InputSettings
from motifwatch.stream.service.saving import recorder
from tests.cli.in_process import command
from tests.stream.service.harness import (
    Partitions,
    append,
    ids_of,
    in_ledger,
    lines_of,
    payment,
    ring,
    rings_in,
    run_to_end,
    running,
    settings_in,
    strangers,
)


def without_id(message, **changes):
    return json.dumps(
        {name: value for name, value in json.loads(message).items() if name != "id"} | changes
    ).encode()


def test_once_the_settings_are_mended_the_letters_are_taken_and_only_once(tmp_path, monkeypatch):
    """They have no ids, so nothing but the command keeps them from being doubled."""
    misnamed = [without_id(message).replace(b'"dst"', b'"gets"') for message in ring(hour=10)]
    log, state = [*strangers(range(10)), *misnamed, b"{oops", *strangers(range(15, 30))], tmp_path / "state"
    assert run_to_end(tmp_path, Partitions({"t/0": log})).rejected == 6
    mended = {"input.columns": {"dst": "gets"}}
    for _ in range(2):
        assert "6 dead letters wait" in command("refeed", state).stdout

    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(recorder, "close_request", lambda *_: 1 / 0)
        run_to_end(tmp_path, Partitions({"t/0": log}), mended)
    run_to_end(tmp_path, Partitions({"t/0": log}), mended)
    command("refeed", state)
    summary = run_to_end(tmp_path, Partitions({"t/0": log}), mended)
    assert (summary.records, summary.taken, summary.rejected, summary.alerts) == (36, 30, 6, 1)
    assert [account for account in in_ledger(state, "src") if account[0] == "r"] == [
        f"r{hop}" for hop in range(5)
    ]
    assert len(lines_of(state / "dead-letters.jsonl")) == 6
    assert not list(state.glob("refeed/*.jsonl"))


def test_a_running_service_takes_a_mended_copy_and_reports(tmp_path):
    rows = [f"r{hop},r{(hop + 1) % 5},2026-03-01T0{hop}:00:00Z,5000".encode() for hop in range(5)]
    rows[2] = rows[2].replace(b"5000", b"5#00")
    path = append(tmp_path / "pay.csv", [b"src,dst,time,amount", *rows, b"a,b,2025-01-01T00:00:00Z,1"])
    state, copy = tmp_path / "state", tmp_path / "mended.jsonl"
    with running(settings_in(tmp_path), FollowedFile(path, InputSettings())) as run:
        run.until("edges_total", 4)
        for amount, report in (("5000", "1 taken, 0 taken before"), ("5000.0", "0 taken, 1 taken before")):
            copy.write_text((state / "dead-letters.jsonl").read_text().replace("5#00", amount))
            assert f"{report}, 1 still unusable (1 late)" in command("refeed", state, copy).stdout
        run.until("edges_total", 5)
    assert in_ledger(state, "amount") == [5000] * 5


def test_late_letters_are_taken_once_the_window_is_long_enough(tmp_path):
    feed = Partitions({"t/0": [*strangers(range(300, 320)), *ring(), payment("a", "b", 900_000)]})
    assert run_to_end(tmp_path, feed).late == 5
    assert "5 dead letters" in command("refeed", tmp_path / "state", "--reason", "late").stdout
    assert run_to_end(tmp_path, feed, {"window": "20d"}, rebuild=True).taken == 25
    assert rings_in(lines_of(tmp_path / "out.jsonl")) == [ids_of(ring())]


def test_a_wrong_call_feeds_nothing(tmp_path):
    run_to_end(tmp_path, Partitions({"t/0": [b"{oops", *ring()]}))
    state, other = tmp_path / "state", tmp_path / "other.jsonl"
    other.write_text((state / "dead-letters.jsonl").read_text() + "src,dst\n")
    for arguments, complaint in (
        ((other,), "other.jsonl, line 2: not a dead letter"),
        ((tmp_path / "typo",), "cannot read the dead letters"),
        (("--reason", "tardy"), "'tardy' is unknown"),
    ):
        with pytest.raises(InputError, match=complaint):
            command("refeed", state, *arguments)
    assert "holds no such letter" in command("refeed", state, "--reason", "late").stdout
    assert not list(state.glob("refeed/*"))
