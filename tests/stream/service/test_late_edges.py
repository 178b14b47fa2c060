"""Edges that come out of order: what docs/service.md promises of them."""

import json
import random
import time

import pytest

from motifwatch.alerts.config import Config
from motifwatch.alerts.engine import Engine
from motifwatch.stream.formats.messages import MessageDecoder
from motifwatch.stream.formats.settings import InputSettings
from motifwatch.stream.service.saving.recovery import load_engine
from tests.stream.service.harness import (
    HOUR_S,
    START_S,
    Partitions,
    bank_messages,
    ids_of,
    in_ledger,
    lines_of,
    payment,
    replayed,
    ring,
    rings_in,
    run_to_end,
    running,
    settings_in,
    stored,
    strangers,
    wait_for,
)


def as_they_arrive(chance, messages, hours, delay_h):
    """In one to three partitions, which are read at random speeds. `delay_h` draws a message's delay."""
    arrived = sorted((hour + delay_h(), message) for hour, message in zip(hours, messages, strict=True))
    logs = {f"t/{number}": [] for number in range(chance.randint(1, 3))}
    for _, message in arrived:
        logs[chance.choice(list(logs))].append(message)
    return Partitions(logs, {name: chance.randint(len(messages) // 60, len(messages) // 20) for name in logs})


def decoded(messages):
    return MessageDecoder(InputSettings()).decode(messages).edges


@pytest.mark.parametrize("seed", range(3))
def test_disorder_within_the_lateness_changes_no_byte(tmp_path, seed):
    chance, messages = random.Random(seed), bank_messages()[:5000]
    hours = decoded(messages).time / 3.6e9
    run_to_end(tmp_path, as_they_arrive(chance, messages, hours, lambda: chance.uniform(0, 6)), lateness="6h")
    assert lines_of(tmp_path / "out.jsonl") == replayed(messages)


@pytest.mark.parametrize("seed", range(8))
def test_any_disorder_within_the_window_gives_the_window_the_ledger_and_the_rings_of_replay(tmp_path, seed):
    chance = random.Random(seed)
    messages = strangers([hour / 2 for hour in range(800)])
    for number in range(6):
        messages += ring(f"ring{number}-", chance.randrange(380), hours_apart=chance.choice([0.01, 1, 5]))
    hours = [(json.loads(message)["time"] - START_S) / HOUR_S for message in messages]
    # Some are sent twice. The longest delay and the longest ring together stay within the window.
    again = chance.sample(range(len(messages)), 30)
    sent = messages + [messages[row] for row in again], hours + [hours[row] for row in again]
    source = as_they_arrive(chance, *sent, lambda: chance.choice([0, 0, chance.uniform(0, 160)]))
    with running(settings_in(tmp_path), source) as run:
        wait_for(
            lambda: run.metrics().get("edges_total", 0) + run.metrics().get("duplicates_total", 0) == 860
        )
        metrics = run.metrics()

    assert sum(count for key, count in metrics.items() if key[0] == "source_out_of_order_total") > 50
    assert (metrics["late_total"], metrics["duplicates_total"]) == (0, 30)
    assert sorted(in_ledger(tmp_path / "state")) == sorted(ids_of(messages))
    in_order = Engine(Config())
    in_order.feed(decoded(messages).sorted())
    windows = [
        sorted(each.window_edges().digests.tolist()) for each in (load_engine(tmp_path / "state"), in_order)
    ]
    assert windows[0] == windows[1]
    assert rings_in(lines_of(tmp_path / "out.jsonl")) == rings_in(replayed(messages))


def test_a_rebuild_puts_late_edges_in_their_place_and_ends_with_the_rings_of_replay(tmp_path):
    chance, messages = random.Random(0), bank_messages()
    delay_h = lambda: chance.choice([0, chance.uniform(0, 100)])  # noqa: E731
    source = as_they_arrive(chance, messages, decoded(messages).time / 3.6e9, delay_h)
    run_to_end(tmp_path, source, {"min_score": 1000.0})
    run_to_end(tmp_path, source, rebuild=True)
    assert rings_in(map(json.dumps, stored(tmp_path / "state"))) == rings_in(replayed(messages))


class Live:
    """Payments dated by this machine's clock."""

    def __init__(self):
        self.source = Partitions(
            {"live": [], "hour-behind": [], "stalled": [], "nightly": [], "broken": []}, {"broken": 5}
        )
        self.sent = []

    def send(self, partition, src, dst, seconds_ago, amount=12):
        message = {"id": f"p{len(self.sent)}", "src": src, "dst": dst, "amount": amount}
        self.sent.append(json.dumps(message | {"time": round(time.time() - seconds_ago, 3)}).encode())
        self.source.logs[partition].append(self.sent[-1])

    def send_ring(self, name, seconds_ago, partitions):
        for hop, partition in enumerate(partitions):
            self.send(
                partition, f"{name}{hop}", f"{name}{(hop + 1) % 5}", seconds_ago + (4 - hop) / 100, 5000
            )

    def go_on_until(self, condition):
        def tick():
            for partition, seconds_ago in (("live", 0), ("hour-behind", HOUR_S)):
                self.send(partition, f"payer{len(self.sent)}", f"payee{len(self.sent)}", seconds_ago)
            self.source.logs["broken"] += [b"{oops"] * 20
            return condition()

        wait_for(tick)


def test_lagging_stalled_nightly_and_broken_sources_lose_no_ring_and_hold_up_no_live_one(tmp_path):
    """Were the live ring held up by any of them, it would never come: none of them stops or catches up."""
    live, heard = Live(), []
    with running(settings_in(tmp_path, idle_after="1s"), live.source, on_alerts=heard.extend) as run:
        live.go_on_until(lambda: run.metrics().get("watermark_lag_seconds", HOUR_S) < 60)
        live.send_ring("now", 0, ["live"] * 5)
        live.send_ring("lagging", HOUR_S, ["hour-behind"] * 5)
        live.send_ring("partly", 90, ["live", "stalled", "live", "stalled", "stalled"])
        live.send_ring("yesterday", 24 * HOUR_S, ["nightly"] * 5)
        live.go_on_until(lambda: len(rings_in(alert.to_json() for alert in heard)) == 4)
        wait_for(lambda: run.metrics()["alert_delay_seconds_count"] >= 4)
        metrics = run.metrics()
    assert rings_in(lines_of(tmp_path / "out.jsonl")) == rings_in(replayed(live.sent))
    assert (metrics["late_total"], metrics["quiet_flushes_total"]) == (0, 0)
    assert metrics["source_out_of_order_total", "nightly"] == 5
    assert metrics["source_lateness_seconds", "nightly"] == pytest.approx(24 * HOUR_S, abs=60)
    assert metrics["source_delay_seconds", "hour-behind"] == pytest.approx(HOUR_S, abs=60)
    assert metrics["alert_delay_seconds_bucket", "60.0"] == 1


def test_an_edge_that_an_early_eviction_has_left_behind_is_a_dead_letter(tmp_path):
    crowd = [payment(f"a{n}", f"b{n}", n / 1000, 12) for n in range(30_000)]
    flags = {"max_window_memory": "2MB", "when_full": "evict"}
    run_to_end(tmp_path, Partitions({"t/0": crowd}), flags)
    summary = run_to_end(tmp_path, Partitions({"t/0": [*crowd, payment("x", "y", 0)]}), flags)
    assert (summary.evicted > 0, summary.records, summary.taken, summary.late) == (True, 30_001, 30_000, 1)
    (letter,) = map(json.loads, lines_of(tmp_path / "state" / "dead-letters.jsonl"))
    assert json.loads(letter["value"])["id"] == "x-y-0"
