"""What matching passes on: matches, each with its flows, stamped with the scan that they belong to.

An ACCOUNT match says that an account has been matched anew: its relays, stars and so on follow, and replace
those that it had. A PAIR match does the same for the motifs that a pair's flow closes.
"""

from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import Record, Records, enlarged
from motifwatch.core.hashing import mix
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.jit.prefetch import prefetch

# The kinds of match. The first stage's PAIR_FLOW holds a pair's latest unusual flow, or none.
PAIR_FLOW, ACCOUNT, RELAY, FAN_OUT, FAN_IN, GATHER_SCATTER, STRUCTURING, SHARED_DETAIL, SPLIT = range(9)
PAIR, LOOP, SCATTER_GATHER, PATTERN = range(9, 13)
FANS = (FAN_OUT, FAN_IN)
STARS = (*FANS, GATHER_SCATTER)
GROUPS = 4
GROUP_OF_KIND = (3, 3, 3, 0, 1, 2, 3, 1, 3, 3, 3, 3, 3)
"""An account's matches are replaced in groups: its fans on either side, its gather-scatter, and the rest."""

FLOW = np.dtype(
    [
        ("pair", "i8"),
        ("src", "i8"),  # accounts are their keys
        ("dst", "i8"),
        ("time", "i8"),  # of its largest payment
        ("first", "i8"),
        ("last", "i8"),
        ("value", "f8"),  # NaN without amounts
        ("digest", "i8"),  # of its first payment, which lies in `slot` of the part that owns `src`
        ("slot", "i4"),
        ("payments", "i4"),
        ("near_threshold", "i4"),  # how many of its payments lie just under a reporting threshold
        ("currency_key", "i4"),
        ("is_new", "?"),  # the pair has no earlier payment, in the window or the history
        ("identity", "?"),
        # The second stage fills in the rest.
        ("src_is_busy", "?"),  # see `flow_graph.is_busy`
        ("dst_is_busy", "?"),
        ("src_payees", "i4"),  # this and the next three count the unusual flows at its ends
        ("src_payers", "i4"),
        ("dst_payees", "i4"),
        ("dst_payers", "i4"),
    ],
    align=True,
)
"""What an account paid another within τ, in however many parts."""
NO_FLOWS = np.zeros(0, FLOW)
MATCH = np.dtype(
    [
        ("scan", "i8"),
        ("anchor", "i8"),  # the key of its account, or of its pair
        ("window_start", "i8"),
        ("digest", "i8"),  # of its kind, its anchor and its payments
        ("kind", "i4"),
        ("replaces", "i4"),  # ACCOUNT and PAIR: a bit for each group of matches
        ("first_flow", "i4"),
        ("flows", "i4"),
        ("inflows", "i4"),  # of an account's match: those that come first, and that the account received
        # PAIR_FLOW: was a payment late? ACCOUNT: is it a service? RELAY: is it an errand? GATHER_SCATTER: the
        # account's pairs. STRUCTURING: its payments. SCATTER_GATHER: the legs. PATTERN: which motif it is.
        # LOOP: is it brisk? See `brisk_loops`.
        ("detail", "i4"),
        ("rivals", "f4"),  # RELAY: how many choices of flows were as plain. LOOP: see `context._chance_loops`
        ("new_payees", "f4"),  # with `new_payers`, how many the account had gained …
        ("new_payers", "f4"),
        ("watched", "f4"),  # … over this many τ before the match
        ("stream_age", "f4"),  # for how many τ the stream had run before it
        ("trust", "f4"),  # from 0 to 1, see `context._trust`
        ("network", "f4"),  # of a fan, see `context._network_points`
        ("size_odds", "f4"),  # with `size_ratio`, see `sizes.compare_size`
        ("size_ratio", "f4"),
        ("stream_flows", "f4"),  # the second stage's: the unusual flows in the window …
        ("stream_seen", "f4"),  # … and those of the whole history, fading with age
        ("stream_rate", "f4"),  # … and how many of them an account has per τ, on either side
        ("stream_near_threshold", "f4"),  # … and the share that lies just under a reporting threshold
    ],
    align=True,
)
MATCH_COUNT, FLOW_COUNT = range(2)
_WRITTEN_AHEAD = 16


class Matches(NamedTuple):
    matches: Records
    flows: Records
    counts: Records
    """How much of each is filled."""


def empty_matches() -> Matches:
    return Matches(np.zeros(256, MATCH), np.zeros(1024, FLOW), np.zeros(2, np.int64))


def matches_with_room(found: Matches, more: int) -> Matches:
    """The same matches, for which `has_room` holds."""
    matches, flows = (int(count) + more for count in found.counts)
    return Matches(
        found.matches if matches <= len(found.matches) else enlarged(found.matches, matches + matches // 4),
        found.flows if flows <= len(found.flows) else enlarged(found.flows, flows + flows // 4),
        found.counts,
    )


@lean_kernel
def has_room(found: Matches, more: int) -> bool:
    """For so many more matches, and as many flows."""
    spare = min(len(found.matches) - found.counts[MATCH_COUNT], len(found.flows) - found.counts[FLOW_COUNT])
    return bool(more <= spare)


@lean_kernel
def add_match(found: Matches, kind: int, anchor: int, scan: int, window_start: int) -> Record:
    prefetch(found.matches, found.counts[MATCH_COUNT] + _WRITTEN_AHEAD)
    match = found.matches[found.counts[MATCH_COUNT]]
    found.counts[MATCH_COUNT] += 1
    match.scan, match.anchor, match.window_start, match.kind = scan, anchor, window_start, kind
    match.first_flow, match.flows, match.inflows, match.detail = found.counts[FLOW_COUNT], 0, 0, 0
    match.replaces = -(kind == PAIR)
    match.rivals = match.new_payees = match.new_payers = match.watched = 0.0
    return match


@lean_kernel
def add_like(found: Matches, kind: int, other: Record) -> Record:
    """A further match of the same anchor and scan."""
    return add_match(found, kind, other.anchor, other.scan, other.window_start)


@lean_kernel
def is_brisk(motif: Record) -> bool:
    """Of a match or an entry: is it such a loop as `brisk_loops` finds?"""
    return bool(motif.kind == LOOP and motif.detail)


@lean_kernel
def seal_match(found: Matches, match: Record) -> None:
    """Set its digest, once it has all its flows."""
    total = 0
    for number, flow in enumerate(found.flows[match.first_flow : match.first_flow + match.flows]):
        total ^= mix(number, flow.digest + flow.payments)  # no step waits for the one before
    match.digest = mix(mix(match.kind, match.anchor), total)


@lean_kernel
def drop_last_match(found: Matches) -> None:
    found.counts[MATCH_COUNT] -= 1
    found.counts[FLOW_COUNT] = found.matches[found.counts[MATCH_COUNT]].first_flow


@lean_kernel
def add_flow(found: Matches, match: Record, flows: Records, flow: int) -> None:
    """To the match that was added last."""
    prefetch(found.flows, found.counts[FLOW_COUNT] + _WRITTEN_AHEAD)
    found.flows[found.counts[FLOW_COUNT]] = flows[flow]
    found.counts[FLOW_COUNT] += 1
    match.flows += 1
    match.inflows += flows[flow].dst == match.anchor


@lean_kernel
def end_of_account(given: Matches, header: int) -> int:
    """The place after an ACCOUNT match and those that follow it."""
    end = header + 1
    while end < len(given.matches) and given.matches[end].kind > ACCOUNT:
        end += 1
    return end
