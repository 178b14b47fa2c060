"""From a ring's last payment to its line in the `--out` file, on live traffic, with every default.

    python -m benchmarks.alert_delay [--sources file,kafka] [--rates 20,2000] [--seconds 60] [--late-sources]

Payments are dated by the wall clock as they are sent, with a five-hop loop among them every two seconds.
Kafka has four partitions, filled at random. `--late-sources` adds a source that is an hour behind, one that
stalls for 90 s at a time, one that sends yesterday's payments in bulk and one that sends rubbish, each on a
partition of its own and with rings of its own: every ring of `replay` must then be raised too.
Exits with status 1 if a figure misses its target.
"""

import argparse
import json
import random
import statistics
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

from benchmarks.measuring import Targets, machine, print_table
from benchmarks.payments import generate_payments
from scripts.kafka import Broker
from tests.outside import free_port, run_cli
from tests.stream.service.harness import Process, lines_of, rings_in

LIVE_PARTITIONS = 4
LAGGING, STALLING, NIGHTLY, BROKEN = range(LIVE_PARTITIONS, LIVE_PARTITIONS + 4)
TICK_S = 0.01
RING_EVERY_S = 2.03
"""No whole number of seconds, so that rings end at every phase of the scans."""
HOP_S = 0.3
STALL_S = 90
AFTERMATH_S = 10


class Traffic:
    """`send` takes a partition and a message."""

    def __init__(self, send, per_second, seconds):
        self.sent, self.ended_at = [], {}
        self._send, self._chance = send, random.Random(0)
        # Busy enough for a month of a bank's payments to pass in the length of the run.
        self._background = generate_payments(int(per_second * (seconds + AFTERMATH_S) * 2) + 5000)
        self._used = 0

    def pay(self, partition, src, dst, amount, seconds_ago=0.0):
        message = {"id": f"t{len(self.sent)}", "src": src, "dst": dst, "amount": amount}
        self.sent.append(json.dumps(message | {"time": round(time.time() - seconds_ago, 6)}).encode())
        self._send(self._chance.randrange(LIVE_PARTITIONS) if partition is None else partition, self.sent[-1])

    def ordinary(self, partition=None, seconds_ago=0.0):
        src, dst, _, cents = (int(column[self._used]) for column in self._background)
        self._used += 1
        self.pay(partition, f"A{src}", f"A{dst}", cents / 100, seconds_ago)

    def hop(self, ring, hop, partition=None, seconds_ago=0.0):
        self.pay(partition, f"{ring}/{hop}", f"{ring}/{(hop + 1) % 5}", 48_000 - 300 * hop, seconds_ago)
        if hop == 4 and not seconds_ago:
            self.ended_at[ring] = time.time()


def schedule(traffic, send, per_second, seconds, late_sources):
    """(When, what) for the whole run."""
    whole_s = seconds + AFTERMATH_S
    events = [(n / per_second, traffic.ordinary, ()) for n in range(int(per_second * whole_s))]
    for number in range(int(seconds / RING_EVERY_S)):
        events += [
            (number * RING_EVERY_S + hop * HOP_S, traffic.hop, (f"live{number}", hop)) for hop in range(5)
        ]
    if late_sources:
        for n in range(int(per_second * whole_s / 10)):
            events.append((n * 10 / per_second, traffic.ordinary, (LAGGING, 3600)))
            events.append((n * 10 / per_second, send, (BROKEN, b"<html>oops</html>")))
        for at in range(10, seconds, 20):
            for partition, age_s, count in (
                (STALLING, STALL_S, per_second),
                (NIGHTLY, 86_400, 3 * per_second),
            ):
                events += [(at, traffic.ordinary, (partition, age_s - n / count * 60)) for n in range(count)]
            for name, partition, age_s in (
                ("lag", LAGGING, 3600),
                ("stall", STALLING, 20),
                ("night", NIGHTLY, 86_000),
            ):
                events += [
                    (at + hop * HOP_S, traffic.hop, (f"{name}{at}", hop, partition, age_s))
                    for hop in range(5)
                ]
    return sorted(events, key=lambda event: event[0])


@contextmanager
def to_file(folder, _):
    with (folder / "payments.jsonl").open("ab", buffering=0) as file:
        yield ["--follow", file.name], lambda _, message: file.write(message + b"\n")


@contextmanager
def to_kafka(folder, broker):
    import confluent_kafka
    from confluent_kafka.admin import AdminClient, NewTopic

    admin, topic = AdminClient({"bootstrap.servers": broker.servers}), folder.name
    admin.create_topics([NewTopic(topic, BROKEN + 1)])[topic].result()
    producer = confluent_kafka.Producer({"bootstrap.servers": broker.servers})
    producer.list_topics(topic)
    yield (
        ["--kafka", broker.servers, "--topic", topic],
        lambda at, message: producer.produce(topic, message, partition=at),
    )
    producer.flush()


def measure(folder, opened, per_second, seconds, late_sources):
    """The delay of each live ring, infinite if it was missed, and how many of replay's rings were lost."""
    out, seen_at = folder / "alerts.jsonl", {}
    out.touch()
    with (
        opened as (source, send),
        Process(*source, "--state", folder / "state", "--out", out) as run,
        out.open() as lines,
    ):
        traffic = Traffic(send, per_second, seconds)
        events = schedule(traffic, send, per_second, seconds, late_sources)[::-1]
        run.until("ready", 1)
        began, text, is_over = time.time(), "", False
        while not is_over:
            # A run that has fallen behind is waited for, so that a slow alert does not pass for a lost one.
            is_over = not events and run.metrics()["edges_total"] >= len(traffic.sent)
            time.sleep(TICK_S if events else 0.5)
            while events and began + events[-1][0] <= time.time():
                _, action, arguments = events.pop()
                action(*arguments)
            *whole, text = (text + lines.read()).split("\n")
            for alert in map(json.loads, whole):
                for row in alert["transactions"]:
                    if row["src"].endswith("/4"):
                        seen_at.setdefault(row["src"].removesuffix("/4"), time.time())
    delays = [seen_at.get(ring, float("inf")) - ended_at for ring, ended_at in traffic.ended_at.items()]
    (folder / "all.jsonl").write_bytes(b"\n".join(traffic.sent))
    expected = rings_in(run_cli("replay", folder / "all.jsonl", "--out", "-").stdout.splitlines())
    planted = {json.loads(message)["id"] for message in traffic.sent if b'/4", "dst' in message}
    found = rings_in(lines_of(out))
    return delays, sum(ring not in found for ring in expected if planted.intersection(ring))


def main():
    parser = argparse.ArgumentParser(
        "benchmarks.alert_delay", None, __doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--sources", default="file,kafka")
    parser.add_argument("--rates", default="20,2000")
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--late-sources", action="store_true")
    arguments, targets, rows = parser.parse_args(), Targets(), []
    print(machine())
    with ExitStack() as stack:
        scratch, broker = (
            Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="motifwatch-bench-"))),
            None,
        )
        for source in arguments.sources.split(","):
            if source == "kafka":
                broker = Broker(scratch / "kafka", free_port())
                stack.callback(broker.kill)
                broker.start()
            for per_second in map(int, arguments.rates.split(",")):
                (folder := scratch / f"{source}-{per_second}").mkdir()
                opened = {"file": to_file, "kafka": to_kafka}[source](folder, broker)
                delays, lost = measure(folder, opened, per_second, arguments.seconds, arguments.late_sources)
                label, median, worst = (
                    f"{source} at {per_second:,} a second",
                    statistics.median(delays),
                    max(delays),
                )
                cells = (label, str(len(delays)), f"{median:.1f} s", f"{worst:.1f} s", str(lost))
                rows.append(
                    dict(zip(("Source", "Live rings", "Median", "Worst", "Rings lost"), cells, strict=True))
                )
                targets.at_most(f"{label}, median", median, 3)
                targets.at_most(f"{label}, worst", worst, 10)
                targets.at_most(f"{label}, planted rings of replay that run lacks", lost, 0)
    print_table("From the last payment to the alert", rows)
    sys.exit(0 if targets.report() else 1)


if __name__ == "__main__":
    main()
