"""Event time across partitions: which edges are on time, and how far the stream is complete.

A partition's *frontier* is the highest that the median of its last 15 times has been. A few wrong dates
cannot move a median, while after a real gap it follows within 8 edges.

      late  |  used, out of order   |  on time        | doubtful, until later edges follow or stay behind
    --------+-----------------------+--------+--------+----------------------------------> event time
    frontier - window    frontier - lateness   frontier   frontier + lateness + max_ahead

The watermark is the lowest frontier among the partitions that are waited for, less the lateness, unless
the wall clock has moved it further. An edge that is a whole window behind the watermark is late as well.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from motifwatch.core.arrays import Bools, Ints
from motifwatch.core.edges import EdgeBatch
from motifwatch.core.texts import Texts
from motifwatch.stream.dead_letters import Letter
from motifwatch.stream.detailed_edges import DetailedEdges
from motifwatch.stream.sources import Fetched
from motifwatch.stream.state.frames import pack_edges, unpack_edges
from motifwatch.stream.voting import LATE, ON_TIME, OUT_OF_ORDER, PAST_THE_CLOCK, VOTES, Ballot, vote
from motifwatch.stream.voting import QUORUM as QUORUM
from motifwatch.stream.voting import Limits as Limits
from motifwatch.times import SECOND, format_duration, to_datetime

LONG_AGO = -(2**62)
"""Earlier than any edge."""


class Doubt(msgspec.Struct, frozen=True):
    """An edge far past its partition's frontier: a wrong date, or the first after a long gap."""

    time_us: int
    vote: int
    """How many of the partition's edges had voted when it had."""
    edge: bytes
    offset: int
    payload: bytes | None


class Track(msgspec.Struct, frozen=True):
    """What is known of one partition."""

    recent: tuple[int, ...] = (LONG_AGO,) * VOTES
    """The times of the last edges that were not set aside at once: vote n is at n % VOTES."""
    votes: int = 0
    frontier_us: int = LONG_AGO
    doubts: tuple[Doubt, ...] = ()


class OrderState(msgspec.Struct):
    tracks: dict[str, Track] = {}
    watermark_us: int = LONG_AGO
    seen_us: int = LONG_AGO
    """The latest time that has voted."""
    admitted_us: int = LONG_AGO
    released_us: int = LONG_AGO

    @property
    def reached_us(self) -> int:
        """How far the engine has been taken. An earlier edge comes out of order."""
        return max(self.watermark_us, self.released_us)

    @property
    def highest_frontier_us(self) -> int:
        return max((track.frontier_us for track in self.tracks.values()), default=LONG_AGO)

    def doubtful(self) -> int:
        return sum(len(track.doubts) for track in self.tracks.values())


class Arrival(NamedTuple):
    """How the edges of one batch stood to the rest of the stream. Those dated too far ahead are left out."""

    in_order: int = 0
    out_of_order: int = 0
    late: int = 0
    lateness_us: int = 0
    """The most that one was behind the engine."""
    newest_us: int = LONG_AGO


@dataclass
class Rulings:
    """Where the edges of one step go."""

    admitted: list[DetailedEdges] = field(default_factory=list)
    future: list[Letter] = field(default_factory=list)
    late: list[EdgeBatch] = field(default_factory=list)
    late_letters: list[Letter] = field(default_factory=list)
    """One for each edge in `late`."""


class EventOrder:
    def __init__(self, limits: Limits, state: OrderState) -> None:
        self._limits = limits
        self._state = replace(state, tracks=dict(state.tracks))
        self._rulings = Rulings()

    def state(self) -> OrderState:
        return replace(self._state, tracks=dict(self._state.tracks))

    def take_rulings(self) -> Rulings:
        rulings, self._rulings = self._rulings, Rulings()
        return rulings

    def judge(
        self,
        fetched: Fetched,
        edges: EdgeBatch,
        rows: Ints,
        now_us: int,
        details: Mapping[str, Texts] | None = None,
    ) -> Arrival:
        """Rule on a partition's next edges, decoded from `rows`."""
        state, batch = self._state, DetailedEdges(edges, details or {})
        ballot = self._ballot(fetched.partition, edges.time, now_us)
        state.seen_us = int(ballot.running[2])

        late = np.flatnonzero(ballot.verdicts == LATE)
        if len(late):
            self._rulings.late.append(edges.take(late))
            behind = np.maximum(ballot.frontiers[late], state.reached_us) - edges.time[late]
            for row, behind_us in zip(rows[late].tolist(), behind.tolist(), strict=True):
                self._rulings.late_letters.append(Letter.of(fetched, row, "late", too_old(behind_us)))
        self._refuse_past_the_clock(fetched, edges, rows, np.flatnonzero(ballot.verdicts == PAST_THE_CLOCK))
        if (stragglers := ballot.verdicts == OUT_OF_ORDER).any():
            self._admit(batch.where(stragglers))
        if (ballot.verdicts == ON_TIME).any():
            self._admit_voters(fetched, batch, rows, ballot)
        return self._arrival(edges.time[ballot.verdicts != PAST_THE_CLOCK], len(late))

    def would_set_aside(self, partition: str, times: Ints, now_us: int) -> Bools:
        """Which of a partition's next edges `judge` would find late, or past the clock. Changes nothing."""
        return np.isin(self._ballot(partition, times, now_us).verdicts, (LATE, PAST_THE_CLOCK))

    def _ballot(self, partition: str, times: Ints, now_us: int) -> Ballot:
        track = self._state.tracks.get(partition, Track())
        ballot = Ballot(
            recent=np.array(track.recent, np.int64),
            running=np.array([track.votes, track.frontier_us, self._state.seen_us], np.int64),
            verdicts=np.empty(len(times), np.int64),
            frontiers=np.empty(len(times), np.int64),
        )
        vote(np.ascontiguousarray(times), self._limits, self.window_start_us, now_us, ballot)
        return ballot

    def _arrival(self, times: Ints, late: int) -> Arrival:
        if not len(times):
            return Arrival()
        reached_us = self._state.reached_us
        behind = max(int((times < reached_us).sum()), late)
        lateness_us = max(reached_us - int(times.min()), 0)
        return Arrival(len(times) - behind, behind - late, late, lateness_us, int(times.max()))

    def _admit_voters(self, fetched: Fetched, batch: DetailedEdges, rows: Ints, ballot: Ballot) -> None:
        """Admit the edges that their partition's frontier bears out, and rule on its older doubts."""
        track = self._state.tracks.get(fetched.partition, Track())
        votes, frontier_us, _ = ballot.running.tolist()
        voters = np.flatnonzero(ballot.verdicts == ON_TIME)
        # The latest time that is believed after each vote. An edge has VOTES more votes to be believed.
        reach = ballot.frontiers[voters] + self._limits.lead_us
        believed = batch.time[voters] <= reach[np.minimum(np.arange(len(voters)) + VOTES, len(voters) - 1)]
        self._admit(batch if believed.sum() == len(batch) else batch.take(voters[believed]))
        doubts = list(track.doubts)
        for voter in np.flatnonzero(~believed).tolist():
            edge, row = batch.rows(voters[voter], voters[voter] + 1), rows[voters[voter]]
            record = (int(fetched.offsets[row]), fetched.payloads[row])
            doubts.append(Doubt(int(edge.time[0]), track.votes + voter + 1, pack_edges(edge), *record))
        undecided = []
        for doubt in doubts:
            last_vote = doubt.vote + VOTES
            if doubt.time_us <= reach[min(last_vote, votes) - track.votes - 1]:
                self._admit(unpack_edges(doubt.edge))
            elif last_vote <= votes:
                self._refuse(fetched.partition, doubt)
            else:
                undecided.append(doubt)
        recent = tuple(ballot.recent.tolist())
        self._state.tracks[fetched.partition] = Track(recent, votes, frontier_us, tuple(undecided))

    def admit_unordered(
        self, fetched: Fetched, edges: EdgeBatch, rows: Ints, now_us: int, details: Mapping[str, Texts]
    ) -> Arrival:
        """Take the edges of a file that is being sorted. None is late, and none moves the watermark."""
        ahead = edges.time > now_us + self._limits.max_ahead_us
        self._refuse_past_the_clock(fetched, edges, rows, np.flatnonzero(ahead))
        self._admit(DetailedEdges(edges, details).where(~ahead))
        return self._arrival(edges.time[~ahead], 0)

    def fits(self, times: Ints, now_us: int) -> Bools:
        """Which edges could join the stream now with no partition to vouch for them, as dead letters do."""
        limits, state = self._limits, self._state
        newest_us = max(state.admitted_us, state.reached_us)
        latest_us = now_us + limits.max_ahead_us if newest_us == LONG_AGO else newest_us + limits.lead_us
        return (self.window_start_us <= times) & (times <= latest_us)

    def advance(self, awaited: Mapping[str, bool], at_least_us: int = LONG_AGO) -> int:
        """Move the watermark, and return it. `awaited` says of each partition whether it has a backlog."""
        state = self._state
        state.watermark_us = max(state.watermark_us, at_least_us)
        if awaited:
            highest_us = state.highest_frontier_us
            lowest_us = min(self._complete_to(name, behind, highest_us) for name, behind in awaited.items())
            state.watermark_us = max(state.watermark_us, lowest_us - self._limits.lateness_us)
        # A slow partition has few edges to vote for its doubtful ones, so the other partitions do.
        for name, track in state.tracks.items():
            for doubt in track.doubts:
                if doubt.time_us <= state.watermark_us + self._limits.lead_us:
                    self._drop_doubt(name, doubt)
                    self._admit(unpack_edges(doubt.edge))
        return state.watermark_us

    def settle(self, *, final: bool) -> None:
        """The stream is quiet or, if `final`, has ended: rule on the doubtful edges by what there is.

        On a quiet stream, one or two edges that would empty the whole history go on waiting.
        """
        limits, state = self._limits, self._state
        doubts = [(name, doubt) for name, track in state.tracks.items() for doubt in track.doubts]
        times = [doubt.time_us for _, doubt in doubts]
        for name, doubt in sorted(doubts, key=lambda each: (each[1].time_us, -each[1].vote)):
            jump_us = 0 if state.admitted_us == LONG_AGO else doubt.time_us - state.admitted_us
            if jump_us > max(limits.lead_us, limits.window_us) and self._outvoted(name, doubt):
                self._refuse(name, doubt)
            elif (
                final
                or jump_us <= limits.history_us
                or sum(0 <= time_us - doubt.time_us <= limits.history_us for time_us in times) >= QUORUM
            ):
                self._admit(unpack_edges(doubt.edge))
            else:
                continue
            self._drop_doubt(name, doubt)

    @property
    def window_start_us(self) -> int:
        """An earlier edge is late."""
        return self._state.reached_us - self._limits.window_us

    def withdraw_doubts(self, edges: EdgeBatch) -> EdgeBatch:
        """Drop the doubtful edges that equal one of these. Returns those that equal none."""
        for name, track in self._state.tracks.items() if len(edges) else ():
            for doubt in track.doubts:
                left, edges = unpack_edges(doubt.edge).without(edges)
                if not len(left):
                    self._drop_doubt(name, doubt)
        return edges

    def released(self, edges: EdgeBatch) -> None:
        """Note edges, in order, that went to the engine. Any that is a window older is late."""
        if len(edges):
            self._state.released_us = max(self._state.released_us, int(edges.time[-1]))

    def ahead(self, awaited: Collection[str]) -> set[str]:
        """The partitions whose next edges could only wait for another's."""
        frontiers = {name: self._state.tracks.get(name, Track()).frontier_us for name in awaited}
        lowest_us = min(frontiers.values(), default=LONG_AGO)
        return {name for name, frontier_us in frontiers.items() if frontier_us > lowest_us}

    def _complete_to(self, name: str, has_backlog: bool, highest_us: int) -> int:
        track = self._state.tracks.get(name, Track())
        if has_backlog or track.doubts:
            return track.frontier_us
        # The median of a slow partition trails far. Its last edge will do, where another partition agrees.
        return max(track.frontier_us, min(track.recent[(track.votes - 1) % VOTES], highest_us))

    def _outvoted(self, name: str, doubt: Doubt) -> bool:
        track = self._state.tracks[name]
        since = [track.recent[number % VOTES] for number in range(doubt.vote - 1, track.votes)]
        return 2 * sum(time_us < doubt.time_us - self._limits.lead_us for time_us in since) > len(since)

    def _drop_doubt(self, name: str, doubt: Doubt) -> None:
        track = self._state.tracks[name]
        self._state.tracks[name] = replace(track, doubts=tuple(d for d in track.doubts if d is not doubt))

    def _admit(self, edges: DetailedEdges) -> None:
        if len(edges):
            self._rulings.admitted.append(edges)
            self._state.admitted_us = max(self._state.admitted_us, int(edges.time.max()))

    def _refuse(self, name: str, doubt: Doubt) -> None:
        detail = _too_far(doubt.time_us, "the edges that followed it")
        self._rulings.future.append(Letter(name, doubt.offset, "future", detail, doubt.payload))

    def _refuse_past_the_clock(self, fetched: Fetched, edges: EdgeBatch, rows: Ints, refused: Ints) -> None:
        for row, time_us in zip(rows[refused].tolist(), edges.time[refused].tolist(), strict=True):
            detail = _too_far(time_us, "this machine's clock")
            self._rulings.future.append(Letter.of(fetched, row, "future", detail))


def compile_order() -> None:
    """Compile or load the kernels now, so that the first records do not wait for it."""
    edges, rows = EdgeBatch.of(["a"], ["b"], [0]).sorted(), np.zeros(1, np.int64)
    EventOrder(Limits(0, 0, 0, 0), OrderState()).judge(Fetched("", [None], rows), edges, rows, 0)


def too_old(behind_us: int) -> str:
    return f"{_about(behind_us)} behind the stream, which is more than the window"


def _too_far(time_us: int, measure: str) -> str:
    return f"dated {to_datetime(time_us).date()}, which is more than service.max_ahead after {measure}"


def _about(duration_us: int) -> str:
    """Rounded up, to a unit in which the number stays short."""
    unit_us = next((unit * SECOND for unit in (86_400, 3600, 60) if duration_us >= 2 * unit * SECOND), SECOND)
    return format_duration(-(-duration_us // unit_us) * unit_us)
