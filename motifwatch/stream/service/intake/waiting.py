"""How long the watermark waits, by the wall clock. No other part of the order depends on time's passing.

In event time alone, the watermark would wait for ever for a partition that is silent, broken or an hour
behind. So once all that had arrived has been read, an edge waits no longer than this:

    an edge of the present      `lateness`, after which the watermark follows the clock
    any other edge              `idle_after`
"""

from collections import deque
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from motifwatch.core.arrays import Ints
from motifwatch.stream.order import LONG_AGO, Arrival, Limits, OrderState
from motifwatch.stream.sources import PartitionStatus
from motifwatch.times import MINUTE, SECOND

PRESENT_US = MINUTE
"""An edge is of the present if it is read within this long, beyond the lateness, of its own time."""
_LONGEST_TICK_US = SECOND // 2
_MOST_MARKS = 10_000


class Poll(NamedTuple):
    """What one poll of the source showed."""

    at_us: int
    """By a monotonic clock."""
    status: Mapping[str, PartitionStatus]
    arrivals: Mapping[str, Arrival | None]
    """By the partitions that gave records. None where not one could be used or skipped."""
    paused: Collection[str] = ()


@dataclass
class _Partition:
    silent_us: int = 0
    """With nothing to read and no edge in order."""
    unreadable_us: int = 0
    """Spent on a backlog that gave only unusable records."""
    stalled_us: int = 0
    """With a backlog, or out of reach, and giving nothing."""
    is_behind: bool = False
    """Most of its last edges came out of order."""
    caught_up_at: int = LONG_AGO
    """Everything that it held at this moment has been read."""
    goal: tuple[int, int] | None = None
    """A later moment, and where the partition ended then."""


class _Mark(NamedTuple):
    read_at: int
    time_us: int


class Waiting:
    """Call `awaited` after every poll, and then `note_admitted` and `deadline_us`.

    Without `idle_after_us` the input is all there: only a backlog is waited for, and for however long.
    """

    def __init__(self, limits: Limits, idle_after_us: int | None) -> None:
        self._limits = limits
        self._idle_after_us = idle_after_us
        self._partitions: dict[str, _Partition] = {}
        self._polled_at = LONG_AGO
        self._present: deque[_Mark] = deque(maxlen=_MOST_MARKS)
        self._frontiers: deque[_Mark] = deque(maxlen=_MOST_MARKS)

    def awaited(self, poll: Poll) -> dict[str, bool]:
        """The partitions that are neither idle nor unreadable, and whether each has a backlog."""
        if (patience_us := self._idle_after_us) is None:
            return {name: True for name, status in poll.status.items() if status.backlog != 0}
        # Time in which this process did not look, being stalled or suspended, is no evidence of silence.
        elapsed_us = 0 if self._polled_at == LONG_AGO else min(poll.at_us - self._polled_at, _LONGEST_TICK_US)
        self._polled_at = poll.at_us
        was_quiet = all(each.silent_us >= patience_us for each in self._partitions.values())
        self._partitions = {name: self._partitions.get(name) or _Partition() for name in poll.status}
        for name, partition in self._partitions.items():
            self._observe(name, partition, poll, elapsed_us)
        if was_quiet and any(each.silent_us < patience_us for each in self._partitions.values()):
            # When a quiet stream wakes, its partitions do not all wake at the same moment.
            for partition in self._partitions.values():
                partition.silent_us = 0
        awaited = {
            name: poll.status[name].backlog != 0
            for name, partition in self._partitions.items()
            if max(partition.silent_us, partition.unreadable_us) < patience_us
        }
        if not awaited:
            self._present.clear()
        return awaited

    def note_admitted(self, times: Ints, order: OrderState, now_us: int) -> None:
        """The times of the edges that the last poll added to the buffer."""
        frontier_us = order.highest_frontier_us
        _raise_mark(self._frontiers, self._polled_at, frontier_us)
        # One wrong date in an older stream must not push that stream out of the window.
        believed = times[times <= min(now_us + PRESENT_US, frontier_us + self._limits.window_us // 2)]
        if not len(believed):
            return
        newest_us = min(int(believed.max()), now_us)
        if newest_us >= now_us - self._limits.lateness_us - PRESENT_US:
            _raise_mark(self._present, self._polled_at, newest_us)
        elif self._present and newest_us > self._present[-1].time_us:
            self._present.clear()

    def deadline_us(self, order: OrderState) -> int:
        """How far the watermark must have come by now, whichever partitions are still awaited."""
        if (patience_us := self._idle_after_us) is None:
            return LONG_AGO
        lateness_us, deadline_us = self._limits.lateness_us, LONG_AGO
        readable = {name: each for name, each in self._partitions.items() if each.unreadable_us < patience_us}
        caught_up_at = min((each.caught_up_at for each in readable.values()), default=LONG_AGO)
        if mark := _last_mark(self._frontiers, caught_up_at - patience_us):
            deadline_us = mark.time_us - lateness_us
        if not self._present:
            return deadline_us

        def may_be_left_behind(name: str, partition: _Partition) -> bool:
            """Its edges will be out of order anyway, and are in no danger of missing the window."""
            frontier_us = order.tracks[name].frontier_us if name in order.tracks else LONG_AGO
            is_safe = frontier_us >= self._present[-1].time_us - self._limits.window_us // 2
            return is_safe and (partition.is_behind or partition.stalled_us >= patience_us)

        current = [each.caught_up_at for name, each in readable.items() if not may_be_left_behind(name, each)]
        read_by = min(current, default=caught_up_at) - lateness_us
        if mark := _last_mark(self._present, read_by):
            # By whole seconds, so that an edge whose time is cut to the second still has all its lateness.
            deadline_us = max(deadline_us, mark.time_us + (read_by - mark.read_at) // SECOND * SECOND)
        return deadline_us

    def _observe(self, name: str, partition: _Partition, poll: Poll, elapsed_us: int) -> None:
        status, arrival, gave_records = poll.status[name], poll.arrivals.get(name), name in poll.arrivals
        is_read_out = status.backlog == 0
        if arrival or is_read_out:
            partition.unreadable_us = 0
        elif gave_records:
            partition.unreadable_us += elapsed_us
        if arrival and arrival.newest_us != LONG_AGO:
            partition.is_behind = arrival.out_of_order + arrival.late > arrival.in_order
        is_silent = is_read_out and not (arrival and arrival.in_order)
        partition.silent_us = partition.silent_us + elapsed_us if is_silent else 0
        is_stalled = not (is_read_out or gave_records or name in poll.paused)
        partition.stalled_us = partition.stalled_us + elapsed_us if is_stalled else 0

        if is_read_out:
            partition.caught_up_at, partition.goal = poll.at_us, None
        elif partition.goal and status.position >= partition.goal[1]:
            partition.caught_up_at, partition.goal = partition.goal[0], None
        if status.backlog and not partition.goal:
            partition.goal = (poll.at_us, status.position + status.backlog)


def _raise_mark(marks: deque[_Mark], read_at: int, time_us: int) -> None:
    if time_us > (marks[-1].time_us if marks else LONG_AGO):
        marks.append(_Mark(read_at, time_us))


def _last_mark(marks: deque[_Mark], read_by: int) -> _Mark | None:
    """The latest one made by that moment. Those before it are dropped."""
    while len(marks) > 1 and marks[1].read_at <= read_by:
        marks.popleft()
    return marks[0] if marks and marks[0].read_at <= read_by else None
