"""Matching one account anew, and passing on what has changed."""

import math

from motifwatch.core.arrays import NONE, Record
from motifwatch.core.hashing import mix
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.matching.flows import (
    AccountFlows,
    add_pair_flows,
    begin_account,
    is_service,
    sort_by_time,
)
from motifwatch.core.matching.matches import (
    ACCOUNT,
    FLOW_COUNT,
    GROUPS,
    MATCH_COUNT,
    PAIR_FLOW,
    STARS,
    Matches,
    add_flow,
    add_match,
    drop_last_match,
    seal_match,
)
from motifwatch.core.matching.relays import find_relays
from motifwatch.core.matching.rules import NOT_WATCHED
from motifwatch.core.matching.stars import find_fans, find_gather_scatter, find_split, find_structuring
from motifwatch.core.window.history import History
from motifwatch.core.window.layout import IN, OUT, Window

_EXACT_LEAVES = 8
_NOTED_GROWTH = 0.3  # a larger star is passed on again when it has grown by about this share


@lean_kernel
def match_account(
    window: Window,
    history: History,
    rules: Record,
    account: Record,
    scan: int,
    own: AccountFlows,
    found: Matches,
) -> Record:
    """Add the flows of its pairs that have changed. Returns its ACCOUNT match, for `add_motifs`."""
    state = window.state[0]
    begin_account(own, history, rules, account.key, state.clock)
    for side in range(2):
        slot = account.pairs[side]
        while slot != NONE:
            pair = window.pairs[slot]
            latest = add_pair_flows(window, rules, pair, side, own)
            if side == OUT and pair.changed:
                if pair.reported or latest != NONE:
                    report = add_match(found, PAIR_FLOW, pair.key, scan, state.start)
                    report.detail = pair.has_late_payment
                    if latest != NONE:
                        add_flow(found, report, own.flows, latest)
                pair.changed, pair.has_late_payment, pair.reported = False, False, latest != NONE
            slot = pair.next[side]
        sort_by_time(own, side)
    account.changes, account.changed_value, account.matched_value = 0, 0.0, own.summary[0].value
    header = add_match(found, ACCOUNT, account.key, scan, state.start)
    header.detail = is_service(own, rules, state.clock)
    return header


@lean_kernel
def add_motifs(
    own: AccountFlows, rules: Record, account: Record, header: Record, may_wait: bool, found: Matches
) -> bool:
    """Add each group of matches that has changed. Returns whether one has changed too little, and waits."""
    is_waiting = False
    for group in range(GROUPS):
        first_match, first_flow = found.counts[MATCH_COUNT], found.counts[FLOW_COUNT]
        if not header.detail:
            _find_group(own, rules, group, header, found)
        exact = rough = 0
        for number in range(first_match, found.counts[MATCH_COUNT]):
            match = found.matches[number]
            seal_match(found, match)
            is_rough = match.kind in STARS and match.flows > _EXACT_LEAVES
            exact = mix(exact, match.digest) >> 33 | 1
            rough = (
                mix(
                    rough,
                    int(math.log(match.flows) / math.log1p(_NOTED_GROWTH)) if is_rough else match.digest,
                )
                >> 33
                | 1
            )
        if exact == account.reported[group] or (
            may_wait and rough and rough == account.roughly_reported[group]
        ):
            found.counts[MATCH_COUNT], found.counts[FLOW_COUNT] = first_match, first_flow
            is_waiting |= exact != account.reported[group]
        else:
            header.replaces |= 1 << group
            account.reported[group], account.roughly_reported[group] = exact, rough
    if not header.replaces and header.detail == account.is_service:
        drop_last_match(found)
    account.is_service = header.detail
    return is_waiting


@lean_kernel
def _find_group(own: AccountFlows, rules: Record, group: int, header: Record, found: Matches) -> None:
    """The groups are those of `GROUP_OF_KIND`."""
    if group <= IN:
        find_fans(own, rules, group, header, found)
    elif group < GROUPS - 1:
        find_gather_scatter(own, rules, header, found)
    else:
        for side in range(2 * (rules.structuring != NOT_WATCHED)):
            find_structuring(own, side, header, found)
        if rules.relay != NOT_WATCHED:
            find_relays(own, rules, header, found)
            find_split(own, rules, header, found)
