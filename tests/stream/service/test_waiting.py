"""The watermark under a simulated wall clock, with the defaults of `run`."""

import random

import numpy as np
import pytest

from motifwatch.core.edges import EdgeBatch
from motifwatch.stream.detailed_edges import DetailedEdges
from motifwatch.stream.order import EventOrder, Limits, OrderState
from motifwatch.stream.service.intake.waiting import Poll, Waiting
from motifwatch.stream.settings import ServiceSettings
from motifwatch.stream.sources import Fetched, PartitionStatus
from motifwatch.times import DAY, HOUR, SECOND

DEFAULTS = ServiceSettings()
LIMITS = Limits(DEFAULTS.duration_us("lateness"), DAY, 8 * DAY, 100 * DAY)
TICK = SECOND // 10
RUBBISH = object()


class Clockwork:
    """Polls ten times a second. A partition is a function from the time to (times or RUBBISH, backlog)."""

    def __init__(self):
        self.now = 20_000 * DAY
        self.order = EventOrder(LIMITS, OrderState())
        self.waiting = Waiting(LIMITS, DEFAULTS.duration_us("idle_after"))
        self.positions, self.out_of_order = {}, 0

    def run(self, seconds, **partitions):
        for _ in range(int(seconds * SECOND) // TICK):
            self.now += TICK
            status, arrivals = {}, {}
            for name, partition in partitions.items():
                times, backlog = partition(self.now)
                self.positions[name] = self.positions.get(name, 0) + (1 if times is RUBBISH else len(times))
                status[name] = PartitionStatus(self.positions[name], backlog)
                if times:
                    arrivals[name] = None if times is RUBBISH else self._judge(name, times)
            self.awaited = self.waiting.awaited(Poll(self.now, status, arrivals))
            self.order.advance(self.awaited, self.waiting.deadline_us(self.order.state()))
            admitted = DetailedEdges.concat(self.order.take_rulings().admitted)
            self.waiting.note_admitted(admitted.time, self.order.state(), self.now)
        return self

    def _judge(self, name, times):
        rows, edges = np.arange(len(times)), EdgeBatch.of(["a"] * len(times), ["b"] * len(times), times)
        arrival = self.order.judge(Fetched(name, [b""] * len(times), rows), edges, rows, self.now)
        self.out_of_order += arrival.out_of_order
        return arrival

    @property
    def lag_s(self):
        return (self.now - self.order.state().watermark_us) / SECOND


def steady(behind=0, backlog=0):
    return lambda now: ([now - behind], backlog)


def silent(_):
    return [], 0


@pytest.mark.parametrize(
    "other",
    [silent, steady(behind=HOUR), steady(behind=HOUR, backlog=3), lambda _: (RUBBISH, 10**6)],
    ids=["silent", "an-hour-behind", "behind-with-a-small-backlog", "unreadable"],
)
def test_no_other_source_holds_up_a_live_one(other):
    assert Clockwork().run(6, live=steady(), other=other).lag_s <= 1.2


@pytest.mark.parametrize(
    "trouble", [steady(behind=DAY, backlog=10**6), lambda _: ([], None)], ids=["dump", "lost"]
)
def test_a_source_that_falls_behind_or_away_is_left_behind(trouble):
    clockwork = Clockwork().run(3, live=steady(), other=steady())
    assert clockwork.run(6, live=steady(), other=trouble).lag_s <= 1.2


def test_a_backlog_is_waited_for_however_long_it_takes():
    clockwork = Clockwork().run(60, live=steady(), other=steady(behind=HOUR, backlog=10**6))
    assert (clockwork.lag_s > 3600, clockwork.out_of_order) == (True, 0)


def test_a_backlog_that_is_near_the_end_of_the_window_is_waited_for_though_it_is_out_of_order():
    clockwork = Clockwork().run(3, live=steady(), other=silent)
    assert clockwork.run(20, live=steady(), other=steady(behind=7 * DAY, backlog=10**6)).lag_s > 20


def test_an_outage_of_the_whole_source_is_not_silence():
    clockwork = Clockwork().run(3, only=steady()).run(30, only=lambda _: ([], None))
    assert (clockwork.awaited, clockwork.lag_s > 30) == ({"only": True}, True)


def test_the_last_edge_of_a_live_stream_is_passed_within_two_seconds():
    clockwork = Clockwork().run(3, only=steady())
    last = clockwork.now
    assert clockwork.run(2.1, only=silent).order.state().watermark_us > last


def test_an_old_stream_waits_for_a_lagging_partition_no_longer_than_idle_after():
    clockwork = Clockwork().run(4, old=steady(behind=30 * DAY), older=steady(behind=30 * DAY + HOUR))
    assert clockwork.lag_s > (30 * DAY + HOUR) / SECOND
    clockwork.run(4, old=steady(behind=30 * DAY), older=steady(behind=30 * DAY + HOUR))
    assert clockwork.lag_s < 30 * DAY / SECOND + 8


@pytest.mark.parametrize("resolution", [1, SECOND], ids=["microseconds", "whole-seconds"])
@pytest.mark.parametrize("chance_of_an_edge", [0.02, 0.15, 1])
def test_no_edge_that_arrives_within_the_lateness_is_out_of_order(resolution, chance_of_an_edge):
    chance = random.Random(1)

    def delayed(now):
        time = (now - chance.randrange(LIMITS.lateness_us)) // resolution * resolution
        return [time] * (chance.random() < chance_of_an_edge), 0

    clockwork = Clockwork().run(90, **dict.fromkeys("abcd", delayed))
    assert (clockwork.out_of_order, clockwork.lag_s < 10) == (0, True)


def test_when_a_quiet_stream_wakes_all_its_partitions_are_waited_for_again():
    clockwork = Clockwork().run(6, a=silent, b=silent)
    assert clockwork.awaited == {}
    assert clockwork.run(1, a=steady(), b=silent).awaited.keys() == {"a", "b"}
    assert clockwork.run(5, a=steady(), b=silent).awaited.keys() == {"a"}


def test_a_stall_of_the_process_is_not_silence():
    clockwork = Clockwork().run(1, a=silent)
    clockwork.now += HOUR
    assert clockwork.run(0.1, a=silent).awaited == {"a": False}
