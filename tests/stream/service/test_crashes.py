"""SIGKILL and outages change no alert. MOTIFWATCH_LONG=1 runs the long form, which takes some minutes."""

import json
import os
import random
import re
import shutil
import signal
import subprocess
import time
from contextlib import contextmanager
from datetime import datetime

import pytest

from motifwatch.alerts.store.store import Store
from tests.alerts.delivery.receiver import Receiver
from tests.outside import MOTIFWATCH, missing, run_cli
from tests.stream.service.harness import (
    HOUR_S,
    START_S,
    Process,
    append,
    bank_messages,
    ids_of,
    in_ledger,
    lines_of,
    payment,
    replayed,
    ring,
    rings_in,
    stored,
    wait_for,
)

LONG = os.environ.get("MOTIFWATCH_LONG") == "1"
KILLS = 20 if LONG else 3
SEED = int(os.environ.get("MOTIFWATCH_SEED", "1"))
long_form = pytest.mark.skipif(not LONG, reason="the long form runs with MOTIFWATCH_LONG=1")
pytestmark = pytest.mark.timeout(3600 if LONG else 420)


class Trial:
    """A bank's stream with bad records among it, sent in parts, and what must have come of it in the end.

    With `late`, some rings come a day behind the stream. When each revision is raised then depends on the
    moment of reading, so the rings are compared with those of replay, and not the bytes.
    """

    def __init__(self, folder, receiver, source_arguments, send, late):
        self.good, self.late = list(bank_messages(60_000, 120) if LONG else bank_messages()), late
        self.records = list(self.good)
        self.random = random.Random(SEED)
        for number in range(30 if late else 0):
            row = self.random.randrange(2000, len(self.records) - 650)
            seconds = datetime.fromisoformat(json.loads(self.good[row])["time"]).timestamp()
            for message in ring(f"late{number}-", (seconds - START_S) / HOUR_S - 28):
                self.good.append(message)
                self.records.insert(self.records.index(self.good[row]) + self.random.randrange(50), message)
        for number in range(30):
            bad = [b"{oops %d" % number, payment("a", "b", -90_000), payment("a", "b", 900_000)][number % 3]
            self.records.insert(self.random.randrange(200, len(self.records)), bad)
        self.sent = 0
        self.receiver = receiver
        self.state, self.out = folder / "state", folder / "out.jsonl"
        self._send = send
        # A pause between the parts must not count as a quiet stream, which would run scans of its own.
        settings = f'[service]\nidle_after = "1h"\n[[sinks]]\ntype = "webhook"\nurl = "{receiver.url}"'
        (folder / "run.toml").write_text(settings)
        self._arguments = [*source_arguments, "--state", self.state, "--out", self.out]
        self._arguments += ["--config", folder / "run.toml"]

    def start(self, *more, checkpoint_every="100ms"):
        return Process(*self._arguments, "--checkpoint-every", checkpoint_every, *more)

    def send_until(self, share):
        end = int(len(self.records) * share)
        self._send(self.records[self.sent : end])
        self.sent = end

    def kill_repeatedly(self):
        for kill in range(KILLS):
            with self.start(checkpoint_every=self.random.choice(["20ms", "200ms", "1h"])) as run:
                if LONG and kill % 5 == 4:
                    time.sleep(self.random.uniform(0, 3))
                else:
                    run.until("ready", 1)
                    for part in range(1, 5):
                        self.send_until((kill + part / 4) / (KILLS + 1))
                        time.sleep(self.random.uniform(0, 0.08))
                assert run.end(signal.SIGKILL) == -signal.SIGKILL, run.log

    def finish(self):
        self.send_until(1)
        with self.start("--stop-at-end") as run:
            assert run.end() == 0, run.log
        assert (
            f"{len(self.records):,} records read: {len(self.good):,} taken, 0 duplicate, 10 late, 20 rej"
            in run.log
        )
        expected = replayed(self.good)
        if self.late:
            assert rings_in(lines_of(self.out)) == rings_in(expected)
            expected = lines_of(self.out)
        assert lines_of(self.out) == expected
        with Store(self.state / "alerts.db") as store:
            assert [alert.to_json() for alert in store.revisions()] == expected
        assert sorted(in_ledger(self.state)) == sorted(ids_of(self.good))
        letters = [json.loads(line) for line in lines_of(self.state / "dead-letters.jsonl")]
        assert len(letters) == len({(letter["partition"], letter["offset"]) for letter in letters}) == 30
        taken = {
            (request.headers["webhook-id"], request.json["data"]["id"], request.json["data"]["revision"])
            for request in self.receiver.taken
        }
        assert sorted(each[1:] for each in taken) == sorted(
            (each["id"], each["revision"]) for each in map(json.loads, expected)
        )
        print(f"{len(expected)} revisions; {len(self.receiver.taken) - len(expected)} repeats at the webhook")


@pytest.fixture
def receiver():
    with Receiver() as listening:
        yield listening


def following(folder, receiver, path, late=False):
    path.touch()
    return Trial(folder, receiver, ["--follow", path], lambda records: append(path, records), late)


def consuming(folder, receiver, broker, late=True):
    topic = broker.topic(partitions=4)

    def send(records):
        for partition in range(4):
            broker.send(topic, records[partition::4], partition)

    return Trial(folder, receiver, ["--kafka", broker.servers, "--topic", topic], send, late)


@pytest.mark.parametrize("late", [False, pytest.param(True, marks=long_form)])
def test_killed_while_following_a_file(tmp_path, receiver, late):
    trial = following(tmp_path, receiver, tmp_path / "pay.jsonl", late)
    trial.kill_repeatedly()
    trial.finish()


@pytest.mark.parametrize("late", [True, pytest.param(False, marks=long_form)])
def test_killed_while_reading_kafka(tmp_path, receiver, broker, late):
    trial = consuming(tmp_path, receiver, broker, late)
    trial.kill_repeatedly()
    trial.finish()


def warmed_up(folder):
    """A state with half of the stream in it. Returns the arguments of a `run` that has the rest to read."""
    messages = bank_messages(60_000, 120)
    folder.mkdir(exist_ok=True)
    arguments = ["--follow", append(folder / "pay.jsonl", messages[:30_000]), "--stop-at-end"]
    arguments += ["--state", folder / "state", "--out", folder / "out.jsonl"]
    with Process(*arguments) as run:
        assert run.end() == 0, run.log
    return arguments, lambda: append(folder / "pay.jsonl", messages[30_000:])


@long_form
def test_killed_at_any_moment_of_a_rebuild(tmp_path):
    chance, results, rebuild = random.Random(SEED), {}, ("--tau", "2d", "--min-score", "4", "--rebuild")
    for name in ("calm", "killed"):
        arguments, send_the_rest = warmed_up(tmp_path / name)
        for _ in range(KILLS if name == "killed" else 0):
            with Process(*arguments, *rebuild) as run:
                wait_for(lambda run=run: "rebuilding from" in run.log or run.process.poll() is not None)
                time.sleep(chance.uniform(0, 1.2 * results["seconds"]))
        with Process(*arguments, *rebuild) as run:
            assert run.end() == 0, run.log
        results.setdefault("seconds", float(re.search(r"rebuilt in ([\d.]+) s", run.log)[1]))
        send_the_rest()
        with Process(*arguments, *rebuild[:-1]) as run:
            assert run.end() == 0, run.log
        results[name] = stored(tmp_path / name / "state"), lines_of(tmp_path / name / "out.jsonl")
        assert in_ledger(tmp_path / name / "state") == ids_of(bank_messages(60_000, 120))
    assert results["killed"] == results["calm"]


@long_form
def test_backups_are_whole_or_refused_whichever_process_is_killed(tmp_path, receiver):
    trial, whole = following(tmp_path, receiver, tmp_path / "pay.jsonl"), []
    for number in range(KILLS // 2):
        dest = tmp_path / f"copy-{number}"
        with trial.start(checkpoint_every="20ms") as run:
            run.until("ready", 1)
            with subprocess.Popen([*MOTIFWATCH, "backup", trial.state, dest]) as backup:
                while backup.poll() is None and not (dest / "unfinished").exists():
                    trial.send_until(
                        min(trial.sent / len(trial.records) + 0.001, (number + 1) / (KILLS // 2 + 1))
                    )
                    time.sleep(0.005)
                time.sleep(trial.random.uniform(0, 0.02))
                (run.process if number % 2 else backup).kill()
        if (dest / "unfinished").exists():
            assert (
                "was interrupted"
                in run_cli(
                    "run", "--follow", "x", "--state", dest, "--listen", "127.0.0.1:0", status=2
                ).stderr
            )
        else:
            whole.append(dest)
    trial.finish()
    assert 0 < len(whole) < KILLS // 2
    for dest in whole:
        with Process(
            "--follow", tmp_path / "pay.jsonl", "--state", dest, "--out", f"{dest}.jsonl", "--stop-at-end"
        ) as run:
            assert run.end() == 0, run.log
        assert (stored(dest), in_ledger(dest)) == (stored(trial.state), in_ledger(trial.state))


@long_form
def test_the_broker_restarts_and_then_the_webhook_fails_for_a_minute(tmp_path, receiver, broker):
    trial = consuming(tmp_path, receiver, broker)
    trial.send_until(0.4)
    with trial.start() as run:
        run.until("records_total", 1)
        with broker.down():
            wait_for(lambda: run.request("GET", "/readyz").status_code == 503)
        run.until("ready", 1)
        receiver.answer, failing_until = (lambda _: 503), time.monotonic() + 60
        trial.send_until(0.8)
        run.until("records_total", trial.sent)
        wait_for(
            lambda: run.metrics()["outbox_pending", "out"] == 0 < run.metrics()["outbox_pending", "webhook"]
        )
        time.sleep(max(failing_until - time.monotonic(), 0))
        receiver.answer = lambda _: 200
        wait_for(lambda: run.metrics()["outbox_pending", "webhook"] == 0)
        assert run.end(signal.SIGTERM) == 0
    trial.finish()


@contextmanager
def small_disk(folder):
    folder.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=200m", "tmpfs", folder]).returncode:
        missing("cannot mount a tmpfs; run as root, or under `unshare --mount --map-root-user`")
    try:
        yield folder
    finally:
        subprocess.run(["umount", folder], check=True)


def fill(path, spare_bytes):
    with path.open("wb", buffering=0) as file:
        with pytest.raises(OSError, match="No space"):
            while True:
                file.write(bytes(2**20))
        file.truncate(file.tell() - spare_bytes)


@long_form
@pytest.mark.parametrize("ending", [None, signal.SIGKILL, signal.SIGTERM], ids=["freed", "killed", "stopped"])
def test_the_disk_fills_and_is_freed(tmp_path, receiver, ending):
    with small_disk(tmp_path / "disk") as disk:
        trial = following(disk, receiver, tmp_path / "pay.jsonl")
        with trial.start() as run:
            for share, spare_bytes in ((0.2, 0), (0.5, 300_000), (0.8, 50_000)):
                trial.send_until(share - 0.1)
                (disk / "ballast").unlink(missing_ok=True)
                run.until("records_total", trial.sent)
                run.until("ready", 1)
                fill(disk / "ballast", spare_bytes)
                trial.send_until(share)
                wait_for(lambda: "No space left" in run.request("GET", "/readyz").text)
                time.sleep(3)
                assert run.request("GET", "/readyz").status_code == 503
            if ending:
                assert run.end(ending) == (1 if ending == signal.SIGTERM else -ending), run.log
            (disk / "ballast").unlink()
            if not ending:
                run.until("records_total", trial.sent)
                assert run.end(signal.SIGTERM) == 0, run.log
        trial.finish()


@long_form
def test_a_rebuild_and_a_backup_on_a_full_disk(tmp_path):
    calm, send_the_rest = warmed_up(tmp_path / "calm")
    rebuild = ("--tau", "2d", "--rebuild")
    send_the_rest()
    with Process(*calm, *rebuild) as run:
        assert run.end() == 0, run.log
    with small_disk(tmp_path / "disk") as disk:
        arguments, send_the_rest = warmed_up(disk)
        send_the_rest()
        fill(disk / "ballast", 300_000)
        assert "cannot copy" in run_cli("backup", disk / "state", disk / "copy", status=1).stderr
        shutil.rmtree(disk / "copy")
        with Process(*arguments, *rebuild) as run:
            wait_for(lambda: "No space left" in run.log or run.process.poll() is not None)
            (disk / "ballast").unlink()
            assert run.end() == 0, run.log
        assert stored(disk / "state") == stored(tmp_path / "calm" / "state")
        assert in_ledger(disk / "state") == in_ledger(tmp_path / "calm" / "state")
