"""`run` on real Kafka with each client: its rate beside `replay` and a bare consume loop, and its latency.

    python -m benchmarks.from_kafka [--transactions N] [--rounds N] [--formats]

With --formats it compares JSON, Avro and Protobuf instead, as confluent-kafka's serializers write them.

Needs Java, Maven and the `fast` extra. Rates are by the wall clock, medians of the rounds, without the
time that a process takes to start and stop. The broker and the load share the machine with `run`.
Exits with status 1 if a figure misses its target, or if `run` and `replay` raise different alerts.
"""

import argparse
import json
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import closing
from datetime import datetime
from pathlib import Path

import confluent_kafka
import httpx
import kafka
import numpy as np

from benchmarks.measuring import Targets, medians, print_table, rate
from benchmarks.message_formats import report_formats
from benchmarks.starting import seconds_of
from motifwatch.offline.demo.bank import generate_bank
from motifwatch.stream.formats.messages import encode_messages
from motifwatch.stream.kafka.connection import Connector
from motifwatch.stream.kafka.settings import KafkaSettings
from motifwatch.stream.settings import ServiceSettings
from motifwatch.times import to_microseconds
from scripts.kafka import Broker
from tests.outside import MOTIFWATCH, free_port

PARTITIONS = 4
CHECKPOINT_EVERY = "5s"
TICK_S = 0.005
LEAST_SHARE = 0.6
LONGEST_P99_S = 1.0


def consume_with_kafka_python(servers, count):
    with kafka.KafkaConsumer(bootstrap_servers=servers, max_poll_records=10_000) as consumer:
        consumer.assign([kafka.TopicPartition("all", number) for number in range(PARTITIONS)])
        consumer.seek_to_beginning()
        while count > 0:
            count -= len([record.value for records in consumer.poll(100).values() for record in records])


def consume_with_confluent(servers, count):
    options = {"bootstrap.servers": servers, "group.id": "bare", "fetch.queue.backoff.ms": 10}
    with closing(confluent_kafka.Consumer(options | {"enable.auto.commit": False})) as consumer:
        consumer.assign([confluent_kafka.TopicPartition("all", number, 0) for number in range(PARTITIONS)])
        while count > 0:
            count -= len([message.value() for message in consumer.consume(min(count, 10_000), 0.1)])


BARE_LOOPS = {"kafka-python": consume_with_kafka_python, "confluent": consume_with_confluent}


class Bench:
    """The bank as a file and a topic called `all`. Those called `one` time a start and a stop."""

    def __init__(self, folder, servers, transactions):
        self.folder, self.servers = folder, servers
        bank = generate_bank(transactions, rings=transactions // 2000)
        self.edges = bank.edges().sorted()
        lines = [f"{line}\n" for line in bank.csv_lines()]
        for name, kept in (("all", lines), ("one", lines[:2])):
            (folder / f"{name}.csv").write_text("".join(kept))
            target = ["--kafka", servers, "--topic", name, "--partitions", PARTITIONS]
            seconds_of("produce", folder / f"{name}.csv", *target)
        self.replayed = folder / "replayed.jsonl"
        seconds_of("replay", folder / "all.csv", "--out", self.replayed)
        seconds_of(*self.run_arguments("confluent", "one")[0], "--stop-at-end")

    def run_arguments(self, client, topic):
        """With a new state folder. Also gives the file that the alerts go to."""
        state = Path(tempfile.mkdtemp(dir=self.folder))
        config, out = state.with_suffix(".toml"), state.with_suffix(".jsonl")
        config.write_text(f'[kafka]\nclient = "{client}"\n')
        source = ["--kafka", self.servers, "--topic", topic, "--config", config]
        return ["run", *source, "--state", state, "--checkpoint-every", CHECKPOINT_EVERY, "--out", out], out

    def replay_rate(self):
        whole, overhead = (
            seconds_of("replay", self.folder / f"{name}.csv", "--out", self.folder / "timed.jsonl")
            for name in ("all", "one")
        )
        return len(self.edges) / (whole - overhead)

    def bare_rate(self, client):
        began = time.perf_counter()
        BARE_LOOPS[client](self.servers, len(self.edges))
        return len(self.edges) / (time.perf_counter() - began)

    def run_rate(self, client):
        arguments, out = self.run_arguments(client, "all")
        whole = seconds_of(*arguments, "--stop-at-end")
        if out.read_bytes() != self.replayed.read_bytes():
            sys.exit(f"With {client}, run and replay raised different alerts.")
        return len(self.edges) / (whole - seconds_of(*self.run_arguments(client, "one")[0], "--stop-at-end"))

    def latencies_s(self, client, pace, round_number):
        """For each revision, from when its edge was due to be sent until its line is in the file.

        Its edge is the first that lies past the scan by more than the lateness. So a load that falls behind
        its schedule counts against `run`.
        """
        topic, address = f"paced-{client}-{round_number}", f"127.0.0.1:{free_port()}"
        with closing(Connector(KafkaSettings(servers=self.servers)).admin()) as admin:
            admin.create(topic, PARTITIONS)
        payloads = encode_messages(self.edges)
        arguments, out = self.run_arguments(client, topic)
        out.touch()
        command = [*MOTIFWATCH, *map(str, arguments), "--listen", address]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as service, out.open("rb") as alerts:
            try:
                wait_until_ready(service, address)
                began = time.perf_counter() + 1
                load = threading.Thread(target=self.send_paced, args=(topic, payloads, pace, began))
                load.start()
                arrivals = watch(alerts, self.replayed.stat().st_size, service)
                load.join()
            finally:
                service.send_signal(signal.SIGTERM)
        raised_us = [
            to_microseconds(datetime.fromisoformat(json.loads(line)["raised_at"])) for line, _ in arrivals
        ]
        rows = np.searchsorted(
            self.edges.time, np.array(raised_us) + ServiceSettings().duration_us("lateness")
        )
        waits = np.array([seen for _, seen in arrivals]) - (began + rows / pace)
        # The last scans follow no edge: they wait until the stream counts as quiet.
        return waits[rows < len(self.edges) - PARTITIONS]

    def send_paced(self, topic, payloads, pace, began):
        producer = confluent_kafka.Producer(
            {"bootstrap.servers": self.servers, "queue.buffering.max.messages": 0}
        )
        producer.list_topics(topic)
        sent = 0
        while sent < len(payloads):
            time.sleep(TICK_S)
            due = min(len(payloads), max(0, int((time.perf_counter() - began) * pace)))
            for row in range(sent, due):
                producer.produce(topic, payloads[row], None, row % PARTITIONS)
            producer.poll(0)
            sent = due
        producer.flush()


def wait_until_ready(service, address):
    while service.poll() is None:
        try:
            if httpx.get(f"http://{address}/readyz", trust_env=False).is_success:
                return
        except httpx.HTTPError:
            pass
        time.sleep(0.1)
    sys.exit("run has stopped before it was ready.")


def watch(file, size, service, patience_s=120):
    """Each line, and when it was first seen, until the file has this size."""
    arrivals, unfinished, last_seen = [], b"", time.perf_counter()
    while file.tell() < size:
        time.sleep(TICK_S)
        *lines, unfinished = (unfinished + file.read()).split(b"\n")
        now = time.perf_counter()
        arrivals += [(line, now) for line in lines]
        last_seen = now if lines else last_seen
        if service.poll() is not None or now > last_seen + patience_s:
            sys.exit("Under a paced load, run has not raised the alerts that replay does.")
    return arrivals


def measure_round(bench, client, number):
    """The paced run follows the rate that it halves at once, since a machine's speed drifts."""
    replay, bare, run = bench.replay_rate(), bench.bare_rate(client), bench.run_rate(client)
    waits = bench.latencies_s(client, run / 2, number)
    figures = {"replay": replay, "bare": bare, "run": run, "share": run / min(bare, replay)}
    return figures | {"revisions": len(waits), "median": np.median(waits), "p99": np.percentile(waits, 99)}


def report(bench, rounds):
    """True if every target is met."""
    by_round = [
        {client: measure_round(bench, client, number) for client in BARE_LOOPS} for number in range(rounds)
    ]
    rows, targets = [], Targets()
    for client in BARE_LOOPS:
        runs = [each[client] for each in by_round]
        figures = medians(runs)
        rows.append(
            {
                "Client": client,
                "`replay`": rate(figures["replay"]),
                "Bare loop": rate(figures["bare"]),
                "`run`": rate(figures["run"]),
                "Of the slower": f"{figures['share']:.0%}",
                "Revisions": f"{figures['revisions']:,.0f}",
                "Median": f"{figures['median']:.2f} s",
                "99%": f"{figures['p99']:.2f} s",
                "99%, by round": ", ".join(f"{run['p99']:.2f}" for run in runs),
            }
        )
        targets.at_least(f"run / the slower, {client}", figures["share"], LEAST_SHARE)
        targets.at_most(f"seconds to the sink for 99%, {client}", figures["p99"], LONGEST_P99_S)
    print_table(
        f"{len(bench.edges):,} edges of the generated bank in {PARTITIONS} partitions, a second:", rows
    )
    return targets.report()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--transactions", type=int, default=1_000_000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--formats", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="motifwatch-bench-") as scratch:
        broker = Broker(Path(scratch, "kafka"), free_port())
        try:
            broker.start()
            if arguments.formats:
                met = report_formats(Path(scratch), broker.servers, arguments.transactions, arguments.rounds)
            else:
                met = report(Bench(Path(scratch), broker.servers, arguments.transactions), arguments.rounds)
        finally:
            broker.kill()
    sys.exit(0 if met else 1)


if __name__ == "__main__":
    main()
