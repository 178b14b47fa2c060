"""SIGKILL and outages change no alert. MOTIFWATCH_LONG=1 runs the long form, which takes some minutes."""

import json
import os
import random
import signal
import subprocess
import time
from contextlib import contextmanager

import pytest

from motifwatch.alerts.store.store import Store
from tests.alerts.delivery.receiver import Receiver
from tests.outside import missing
from tests.stream.service.harness import Process, append, bank_messages, lines_of, payment, replayed, wait_for

LONG = os.environ.get("MOTIFWATCH_LONG") == "1"
KILLS = 20 if LONG else 3
SEED = int(os.environ.get("MOTIFWATCH_SEED", "1"))
long_form = pytest.mark.skipif(not LONG, reason="the long form runs with MOTIFWATCH_LONG=1")
pytestmark = pytest.mark.timeout(3600 if LONG else 420)


class Trial:
    """A bank's stream with bad records among it, sent in parts, and what must have come of it in the end."""

    def __init__(self, folder, receiver, source_arguments, send):
        self.good = bank_messages(60_000, 120) if LONG else bank_messages()
        self.records = list(self.good)
        self.random = random.Random(SEED)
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
        assert lines_of(self.out) == expected
        with Store(self.state / "alerts.db") as store:
            assert [alert.to_json() for alert in store.revisions()] == expected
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


def following(folder, receiver, path):
    path.touch()
    return Trial(folder, receiver, ["--follow", path], lambda records: append(path, records))


def consuming(folder, receiver, broker):
    topic = broker.topic(partitions=4)

    def send(records):
        for partition in range(4):
            broker.send(topic, records[partition::4], partition)

    return Trial(folder, receiver, ["--kafka", broker.servers, "--topic", topic], send)


def test_killed_while_following_a_file(tmp_path, receiver):
    trial = following(tmp_path, receiver, tmp_path / "pay.jsonl")
    trial.kill_repeatedly()
    trial.finish()


def test_killed_while_reading_kafka(tmp_path, receiver, broker):
    trial = consuming(tmp_path, receiver, broker)
    trial.kill_repeatedly()
    trial.finish()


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
