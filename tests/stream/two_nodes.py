"""`--ray` on a real cluster. test_ray.py runs these inside a network namespace."""

import gc
import os
import signal
import subprocess

import pytest

from motifwatch.alerts.config import Config
from motifwatch.alerts.engine import Engine
from motifwatch.core.matching.part_owner import PartOwner
from motifwatch.stream.formats.messages import MessageDecoder
from motifwatch.stream.formats.settings import InputSettings
from motifwatch.stream.ray_cluster import crew, remote_parts
from motifwatch.stream.ray_cluster.joining import host_at
from scripts.ray_cluster import cluster_of, workers
from tests.outside import MOTIFWATCH
from tests.stream.service.harness import Process, append, bank_messages, lines_of, replayed, wait_for

LOST, BACK = "a Ray worker was lost", "a new Ray worker has taken"


@pytest.fixture(scope="module")
def address():
    with cluster_of(2) as cluster:
        yield cluster.address


@pytest.fixture(scope="module")
def messages():
    return bank_messages(40_000, 80)


@pytest.fixture(scope="module")
def expected(messages):
    return replayed(messages)


def test_workers_hold_the_window_and_a_killed_one_is_filled_again(address, messages, expected, monkeypatch):
    monkeypatch.setattr(remote_parts, "LEAST_LOG_BYTES", 0)  # so that it is filled from a snapshot too
    edges = MessageDecoder(InputSettings()).decode(messages).edges.sorted()
    with host_at(address) as host:
        engine = Engine(Config(), host)
        alerts = engine.feed(edges.rows(0, 30_000))
        assert not any(isinstance(each, PartOwner) for each in gc.get_objects())
        os.kill(workers()[0], signal.SIGKILL)
        alerts += engine.feed(edges.rows(30_000, len(edges))) + engine.flush()
    assert [alert.to_json() for alert in alerts] == expected


def test_one_worker_is_enough(address, messages, expected, monkeypatch):
    monkeypatch.setattr(crew, "MOST_WORKERS", 1)
    with host_at(address) as host:
        engine = Engine(Config(), host)
        alerts = engine.feed(MessageDecoder(InputSettings()).decode(messages).edges.sorted()) + engine.flush()
    assert [alert.to_json() for alert in alerts] == expected


def test_replay_with_a_worker_killed_midway(address, messages, expected, tmp_path):
    path = append(tmp_path / "pay.jsonl", messages)
    command = [*MOTIFWATCH, "replay", path, "--ray", address, "--batch-size", "2000"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, bufsize=0) as replay:
        # The alerts are more than a pipe holds, so the replay cannot end until they are read.
        first = replay.stdout.read(1)
        os.kill(workers()[0], signal.SIGKILL)
        rest, log = replay.communicate()
    assert replay.returncode == 0 and LOST in log.decode(), log
    assert (first + rest).decode().split("\n") == [*expected, ""]


def test_run_refills_a_killed_worker_and_its_checkpoint_serves_any_number_of_parts(
    address, messages, expected, tmp_path
):
    path, out, sent = tmp_path / "pay.jsonl", tmp_path / "out.jsonl", 0
    (tmp_path / "run.toml").write_text('[service]\nidle_after = "1h"')
    files = ("--follow", path, "--state", tmp_path / "state", "--out", out, "--config", tmp_path / "run.toml")

    def send(count):
        nonlocal sent
        append(path, messages[sent : sent + count])
        sent += count

    send(15_000)
    with Process(*files, "--ray", address) as run:
        run.until("edges_total", 10_000)
        os.kill(workers()[0], signal.SIGKILL)
        wait_for(lambda: send(10) or BACK in run.log)
        send(5000)
        run.until("edges_total", sent - 1000)
        assert run.end(signal.SIGTERM) == 0, run.log
    assert run.log.count(LOST) == 1 and sent < len(messages)
    send(5000)
    with Process(*files) as run:
        run.until("edges_total", sent - 1000)
        assert run.end(signal.SIGTERM) == 0, run.log
    send(len(messages))
    with Process(*files, "--ray", address, "--stop-at-end") as run:
        assert run.end() == 0, run.log
    assert lines_of(out) == expected
