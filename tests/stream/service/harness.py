"""Streams to send, and the service on a thread or in a process of its own."""

import dataclasses
import json
import re
import signal
import subprocess
import threading
import time
from concurrent.futures import Future
from contextlib import contextmanager
from functools import cache

import httpx
import numpy as np
import pyarrow.parquet
from prometheus_client.parser import text_string_to_metric_families

from motifwatch.alerts.config import Config
from motifwatch.alerts.engine import Engine
from motifwatch.alerts.store.store import Store
from motifwatch.core.texts import Texts
from motifwatch.offline.demo.bank import generate_bank
from motifwatch.stream.formats.messages import MessageDecoder, encode_messages
from motifwatch.stream.formats.settings import InputSettings
from motifwatch.stream.service import Service
from motifwatch.stream.settings import load_settings
from motifwatch.stream.sources import Fetched, PartitionStatus
from tests.outside import MOTIFWATCH

PATIENCE_S = 300
"""Enough for a first compile on a busy machine."""
START_S = 1_740_000_000
HOUR_S = 3600


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return result


@cache
def bank_messages(transactions=12_000, rings=12):
    edges = generate_bank(transactions, rings=rings, days=40, seed=3).edges()
    return encode_messages(
        dataclasses.replace(edges, id=Texts.of([f"t{n}" for n in range(len(edges))])).sorted()
    )


def payment(src, dst, hour, amount=5000, **more):
    fields = {"id": f"{src}-{dst}-{hour}", "src": src, "dst": dst, "amount": amount} | more
    return json.dumps(fields | {"time": round(START_S + hour * HOUR_S)}).encode()


def ring(name="r", hour=0, hours_apart=1, **more):
    return [
        payment(f"{name}{hop}", f"{name}{(hop + 1) % 5}", hour + hop * hours_apart, **more)
        for hop in range(5)
    ]


def strangers(hours):
    """Payments that form no motif."""
    return [payment(f"payer{hour}", f"payee{hour}", hour, amount=12) for hour in hours]


def replayed(messages, **config):
    """The lines that the engine gives for these messages, all at once and in order."""
    engine = Engine(Config(**config))
    alerts = engine.feed(MessageDecoder(InputSettings()).decode(messages).edges.sorted()) + engine.flush()
    assert alerts, "a comparison with no alerts would show nothing"
    return [alert.to_json() for alert in alerts]


@cache
def bank_alerts():
    return replayed(bank_messages())


def rings_in(lines):
    """The payments of each alert that stands at the end, whatever its id and its revisions."""
    latest = {alert["id"]: alert for alert in map(json.loads, lines)}
    standing = [each for each in latest.values() if each.get("closed_because", "ended") == "ended"]
    return sorted(
        sorted(row["id"] for row in each["transactions"]) for each in standing if "merged_into" not in each
    )


def stored(state):
    """Every revision in a state's store, as JSON objects."""
    with Store(state / "alerts.db") as store:
        return [json.loads(alert.to_json()) for alert in store.revisions()]


def in_ledger(state, column="id"):
    """Read as a user would, and not by the ledger's own reader."""
    return pyarrow.parquet.read_table(state / "ledger" / "payments")[column].to_pylist()


def ids_of(messages):
    return [json.loads(message)["id"] for message in messages]


def append(path, messages):
    with path.open("ab") as file:
        file.writelines(message + b"\n" for message in messages)
    return path


def lines_of(path):
    return path.read_text().splitlines() if path.exists() else []


def samples(exposition):
    """Each series by its name without the prefix, or by that and the values of its labels."""
    return {
        (name, *sample.labels.values()) if sample.labels else name: sample.value
        for family in text_string_to_metric_families(exposition)
        for sample in family.samples
        for name in [sample.name.removeprefix("motifwatch_")]
    }


class Partitions:
    """A source in memory. A test may append to `logs` at any time. `rates` is records per poll."""

    def __init__(self, logs, rates=None):
        self.logs = logs
        self.rates = rates or {}
        self.committed = {}
        self.paused = set()
        self.outage = None
        self._status = {}

    def open(self, positions):
        self._positions = dict.fromkeys(self.logs, 0) | positions

    def poll(self, timeout_s, max_records):
        fetched = []
        for name in [] if self.outage else sorted(self.logs.keys() - self.paused):
            at = self._positions[name]
            if payloads := self.logs[name][at : at + self.rates.get(name, max_records)]:
                fetched.append(Fetched(name, payloads, at + np.arange(len(payloads))))
                self._positions[name] += len(payloads)
        self._status = {
            name: PartitionStatus(at, None if self.outage else len(self.logs[name]) - at)
            for name, at in self._positions.items()
        }
        time.sleep(0 if fetched else 0.01)
        return fetched

    def status(self):
        return self._status

    def pause(self, partitions):
        self.paused = partitions

    def take_gaps(self):
        return []

    def commit(self, positions):
        self.committed = dict(positions)

    def trouble(self):
        return self.outage

    def close(self):
        pass


def settings_in(folder, flags=None, **service):
    """With a state and an `--out` file in `folder`."""
    service = {"state": folder / "state", "out": folder / "out.jsonl", "idle_after": "100ms"} | service
    return load_settings(None, {f"service.{name}": value for name, value in service.items()} | (flags or {}))


def run_to_end(folder, source, flags=None, *, rebuild=False, **service):
    with Service(settings_in(folder, flags, stop_at_end=True, **service), source, rebuild=rebuild) as made:
        return made.run()


class Running:
    def __init__(self, service):
        self.service = service
        self.ended = Future()
        threading.Thread(target=self._run, daemon=True).start()

    def _run(self):
        try:
            self.ended.set_result(self.service.run())
        except BaseException as error:
            self.ended.set_exception(error)

    def metrics(self):
        if self.ended.done():
            self.ended.result()
        return samples(self.service.metrics().decode())

    def until(self, series, least):
        wait_for(lambda: self.metrics().get(series, -1) >= least)


@contextmanager
def running(settings, source, **options):
    """The service on a thread. The end of the block stops it as SIGTERM does."""
    with Service(settings, source, **options) as service:
        run = Running(service)
        try:
            yield run
        finally:
            service.stop()
            run.ended.exception(PATIENCE_S)
        run.ended.result()


class Process:
    """`motifwatch run`, with its log in a pipe, which a full disk spares. Killed at the end of a `with`."""

    def __init__(self, *arguments, prefix=(), **options):
        command = [*prefix, *MOTIFWATCH, "run", "--listen", "127.0.0.1:0", *map(str, arguments)]
        self.process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options)
        self.log = ""
        self._client = httpx.Client(trust_env=False, verify=False, timeout=PATIENCE_S)
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.end(signal.SIGKILL)
        self._client.close()

    def _listen(self):
        with self.process.stderr:
            for line in self.process.stderr:
                self.log += line

    def request(self, method, path, **options):
        url = wait_for(lambda: self._alive() and re.search(r"http://127\.0\.0\.1:\d+", self.log))[0]
        return self._client.request(method, url + path, **options)

    def _alive(self):
        assert self.process.poll() is None, self.log
        return True

    def metrics(self):
        return samples(self.request("GET", "/metrics").text)

    def until(self, series, least):
        wait_for(lambda: self.metrics().get(series, -1) >= least)

    def end(self, number=None):
        """Send a signal, if one is given, and return the exit status."""
        if number:
            self.process.send_signal(number)
        status = self.process.wait(PATIENCE_S)
        self._listener.join()
        return status
