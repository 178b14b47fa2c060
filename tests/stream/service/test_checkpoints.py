"""When the state is saved."""

import time

from motifwatch.stream.service.saving import checkpointer
from tests.stream.service.harness import (
    Partitions,
    ids_of,
    in_ledger,
    running,
    settings_in,
    strangers,
    wait_for,
)


def test_without_a_checkpoint_the_journal_is_synced_the_offsets_committed_and_the_metric_fresh(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(checkpointer, "SYNC_EVERY_S", 0.05)
    source = Partitions({"t/0": strangers(range(5))})
    with running(settings_in(tmp_path), source) as run:
        run.until("edges_total", 5)
        for _ in range(2):
            run.until("checkpoint_timestamp_seconds", time.time())
        wait_for(lambda: source.committed == {"t/0": 5})
        assert in_ledger(tmp_path / "state") == ids_of(source.logs["t/0"])
        assert (run.metrics()["checkpoints_total"], list(tmp_path.glob("state/checkpoint-*"))) == (0, [])


def test_a_checkpoint_comes_when_the_journal_would_take_too_long_to_repeat(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpointer, "LONGEST_REPLAY_S", 0.005)
    source = Partitions({"t/0": strangers(range(100))}, {"t/0": 1})
    with running(settings_in(tmp_path), source) as run:
        run.until("checkpoints_total", 1)
    with running(settings_in(tmp_path, checkpoint_every="1h"), source) as run:
        source.logs["t/0"] += strangers(range(100, 200))
        run.until("edges_total", 200)
        metrics = run.metrics()
    assert (metrics["journal_replay_seconds"] > 0.005, metrics["checkpoints_total"]) == (True, 0)


def test_partitions_that_stand_still_do_not_fill_the_journal(tmp_path):
    source = Partitions({f"t/{n}": strangers([n / 1000]) for n in range(200)}, {"t/0": 1})
    with running(settings_in(tmp_path), source) as run:
        run.until("edges_total", 200)
        (journal,) = tmp_path.glob("state/journal-*")
        before = journal.stat().st_size
        source.logs["t/0"] += strangers(range(1, 21))
        run.until("edges_total", 220)
        assert journal.stat().st_size - before < 20 * 2500
