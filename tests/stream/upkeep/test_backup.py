"""`motifwatch backup`, and a start on parts that do not belong together."""

import errno
import json
import shutil

import pytest

from motifwatch.errors import InputError, MotifwatchError
from motifwatch.stream.upkeep import backup
from tests.cli.in_process import command
from tests.stream.service.harness import (
    Partitions,
    bank_alerts,
    bank_messages,
    ids_of,
    in_ledger,
    lines_of,
    ring,
    rings_in,
    run_to_end,
    running,
    settings_in,
    stored,
)

MESSAGES = ring("a") + ring("b", 10) + ring("c", 20)


def run_until(folder, count, **options):
    folder.mkdir(exist_ok=True)
    return run_to_end(folder, Partitions({"t/0": MESSAGES[:count]}), **options)


def test_each_backup_of_a_running_service_carries_on_to_the_undisturbed_alerts(tmp_path):
    messages, feed = bank_messages(), Partitions({"t/0": []}, {"t/0": 150})
    with running(settings_in(tmp_path, idle_after="1h", checkpoint_every="10ms"), feed) as run:
        for number in range(3):
            feed.logs["t/0"] += messages[number * 4000 : (number + 1) * 4000]
            run.until("records_total", number * 4000 + 600)
            command("backup", tmp_path / "state", tmp_path / f"copy-{number}" / "state")
    for folder in tmp_path.glob("copy-*"):
        run_to_end(folder, Partitions({"t/0": messages}))
        assert stored(folder / "state") == list(map(json.loads, bank_alerts()))
        assert in_ledger(folder / "state") == ids_of(messages)


def test_checkpoints_that_pass_during_a_slow_backup_take_nothing_from_under_it(tmp_path, monkeypatch):
    feed, copy = Partitions({"t/0": MESSAGES[:5]}), backup._copy
    with running(settings_in(tmp_path, checkpoint_every="10ms"), feed) as run:

        def copy_slowly(*paths):
            if len(feed.logs["t/0"]) < 15:
                done = run.metrics()["checkpoints_total"]
                for number in range(1, 6):
                    feed.logs["t/0"] = MESSAGES[: len(feed.logs["t/0"]) + 1]
                    run.until("records_total", len(feed.logs["t/0"]))
                    run.until("checkpoints_total", done + number)
            copy(*paths)

        run.until("edges_total", 5)
        run.until("ledger_bytes", 1)
        monkeypatch.setattr(backup, "_copy", copy_slowly)
        command("backup", tmp_path / "state", tmp_path / "copy" / "state")
    run_until(tmp_path / "copy", 15)
    assert in_ledger(tmp_path / "copy" / "state") == ids_of(MESSAGES)
    assert len(rings_in(map(json.dumps, stored(tmp_path / "copy" / "state")))) == 3


def test_a_backup_that_failed_is_refused_as_a_state_and_can_be_made_again(tmp_path, monkeypatch):
    def no_room(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    run_until(tmp_path, 10)
    dest = tmp_path / "copy" / "state"
    with monkeypatch.context() as patch, pytest.raises(MotifwatchError, match="No space left"):
        patch.setattr(shutil, "copyfileobj", no_room)
        command("backup", tmp_path / "state", dest)
    with pytest.raises(InputError, match="`motifwatch backup` was interrupted"):
        run_until(dest.parent, 15)
    command("backup", tmp_path / "state", dest)
    assert run_until(dest.parent, 15).alerts == 3


def test_a_wrong_call_overwrites_nothing(tmp_path):
    run_until(tmp_path, 5)
    state = tmp_path / "state"
    for arguments, complaint in (
        ((state, tmp_path), "is not empty"),
        ((state, state / "copy"), "lies inside it"),
        ((state, tmp_path / "out.jsonl"), "is a file"),
        ((tmp_path / "typo", tmp_path / "copy"), "is not a state"),
    ):
        with pytest.raises(InputError, match=complaint):
            command("backup", *arguments)


@pytest.fixture(scope="module")
def states(tmp_path_factory):
    """One state when it had taken 5 payments and when it had taken 15, and another with the same 15."""
    folder = tmp_path_factory.mktemp("states")
    run_until(folder / "late", 5)
    shutil.copytree(folder / "late", folder / "early")
    run_until(folder / "late", 15)
    run_until(folder / "other", 15)
    return folder


def mixed(states, tmp_path, part, origin):
    state = shutil.copytree(states / "late" / "state", tmp_path / "state")
    for path in state.glob(part):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    for path in (states / origin / "state").glob(part) if origin else ():
        (shutil.copytree if path.is_dir() else shutil.copy)(path, state / path.name)


@pytest.mark.parametrize(
    ("part", "origin", "complaint"),
    [
        ("alerts.db*", "early", r"alerts.db is older than the checkpoint beside it, and lacks \d+ of its"),
        ("alerts.db*", "other", "alerts.db belongs to another state"),
        ("ledger", "early", "ledger lacks 10 of the payments"),
        ("ledger", "other", "ledger belongs to another state"),
        ("[cj]*-0*", None, "ledger has no checkpoint or journal beside it"),
    ],
)
def test_a_part_that_does_not_belong_is_refused_and_left_as_it_is(states, tmp_path, part, origin, complaint):
    mixed(states, tmp_path, part, origin)
    before = in_ledger(tmp_path / "state")
    for _ in range(2):
        with pytest.raises(MotifwatchError, match=complaint):
            run_until(tmp_path, 15)
    assert in_ledger(tmp_path / "state") == before


@pytest.mark.parametrize(
    ("part", "origin", "warning"),
    [
        ("alerts.db*", None, "alerts.db is new and empty"),
        ("ledger", None, "ledger is missing"),
        ("[cj]*-0*", "early", "are older than the rest"),
    ],
)
def test_a_loss_that_it_can_go_on_from_is_told_once(states, tmp_path, caplog, part, origin, warning):
    mixed(states, tmp_path, part, origin)
    for _ in range(2):
        assert run_until(tmp_path, 15).taken == 15
    assert caplog.text.count(warning) == 1
    assert in_ledger(tmp_path / "state") == ids_of(MESSAGES)


def test_a_rebuild_finds_the_rings_that_an_old_store_lacks(states, tmp_path):
    mixed(states, tmp_path, "alerts.db*", "early")
    run_until(tmp_path, 15, rebuild=True)
    assert rings_in(map(json.dumps, stored(tmp_path / "state"))) == rings_in(
        lines_of(states / "late" / "out.jsonl")
    )
    assert run_until(tmp_path, 15).taken == 15
