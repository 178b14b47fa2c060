"""The kernel that moves a partition's frontier edge by edge, and gives each edge its verdict."""

from typing import NamedTuple

from motifwatch.core.arrays import Ints
from motifwatch.core.jit.kernels import lean_kernel

VOTES = 15
QUORUM = 3
"""The fewest edges that make a frontier."""
ON_TIME, OUT_OF_ORDER, LATE, PAST_THE_CLOCK = range(4)


class Limits(NamedTuple):
    lateness_us: int
    max_ahead_us: int
    window_us: int
    history_us: int

    @property
    def lead_us(self) -> int:
        """How far past a frontier an edge is believed at once."""
        return self.lateness_us + self.max_ahead_us


class Ballot(NamedTuple):
    recent: Ints
    running: Ints
    """The partition's votes and frontier, and the latest time that has voted in any partition."""
    verdicts: Ints
    frontiers: Ints
    """After each edge."""


@lean_kernel
def vote(times: Ints, limits: Limits, floor_us: int, now_us: int, ballot: Ballot) -> None:
    recent, running = ballot.recent, ballot.running
    votes, frontier, seen = running[0], running[1], running[2]
    for row in range(len(times)):
        time = times[row]
        # A stream may run past the clock by small steps, as a simulation does. And an edge that agrees
        # with the clock is on time, whatever the others of its partition claim.
        behind = min(frontier, now_us) - time
        if time > max(now_us, seen) + limits.max_ahead_us:
            ballot.verdicts[row] = PAST_THE_CLOCK
        elif time < floor_us or behind > max(limits.window_us, limits.lateness_us):
            ballot.verdicts[row] = LATE
        elif behind > limits.lateness_us:
            ballot.verdicts[row] = OUT_OF_ORDER
        else:
            ballot.verdicts[row] = ON_TIME
            seen = max(seen, time)
            recent[votes % VOTES] = time
            votes += 1
            for candidate in recent:
                if votes >= QUORUM and candidate > frontier:
                    support = 0
                    for other in recent:
                        support += other >= candidate
                    if 2 * support > min(votes, VOTES):
                        frontier = candidate
        ballot.frontiers[row] = frontier
    running[0], running[1], running[2] = votes, frontier, seen
