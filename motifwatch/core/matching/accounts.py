"""Matching one pair or one account anew, and passing on what has changed."""

import math

from motifwatch.core.arrays import NONE, Record
from motifwatch.core.hashing import mix
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.matching.flows import (
    AccountFlows,
    add_pair_flows,
    add_side,
    begin_account,
    clear_flows,
    is_service,
)
from motifwatch.core.matching.matches import (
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
from motifwatch.core.window.history import History, past_account
from motifwatch.core.window.layout import IN, OUT, Window

_EXACT_LEAVES = 8
_NOTED_GROWTH = math.log1p(0.3)  # a larger star is passed on again when it has grown by about this share


@lean_kernel
def report_pair(
    window: Window, rules: Record, pair: Record, scan: int, own: AccountFlows, found: Matches
) -> None:
    """Pass on its latest unusual flow, or that it has none any longer."""
    clear_flows(own)
    latest = add_pair_flows(window, rules, pair, OUT, own)
    if pair.reported or latest != NONE:
        report = add_match(found, PAIR_FLOW, pair.key, scan, window.state[0].start)
        report.detail = pair.has_late_payment
        if latest != NONE:
            add_flow(found, report, own.flows, latest)
    pair.has_late_payment, pair.reported = False, latest != NONE


@lean_kernel
def is_lone(account: Record, history: History, rules: Record) -> bool:
    """Has it just one payment, no match to take back, and too short a record for a service?"""
    if account.payments > 1 or account.is_service or _has_reported(account):
        return False
    gained = past_account(history, account.key).new_counterparties
    return bool((gained[IN] + 1 < rules.service_counterparties) & (gained[OUT] + 1 < rules.service_payees))


@lean_kernel
def _has_reported(account: Record) -> bool:
    return bool(account.reported[0] | account.reported[1] | account.reported[2] | account.reported[3])


@lean_kernel
def gather_flows(window: Window, history: History, rules: Record, account: Record, own: AccountFlows) -> bool:
    """Fill `own` with the flows that could be part of a match. Returns whether the account is a service.

    Of a service that the history alone shows to be one, that is only a side with few enough flows for a fan.
    """
    now = window.state[0].clock
    begin_account(own, history, rules, account.key, now)
    is_known = is_service(own, rules, now)
    for side in range(2):
        if not is_known or rules.conduit_leaves <= account.degree[side] <= rules.service_payees:
            add_side(window, rules, account, side, own)
    return is_known or is_service(own, rules, now)


@lean_kernel
def add_motifs(
    own: AccountFlows, rules: Record, account: Record, header: Record, may_wait: bool, found: Matches
) -> bool:
    """Add each group of matches that has changed. Returns whether one has changed too little, and waits."""
    is_waiting, summary = False, own.summary[0]
    may_match = summary.count[OUT] + summary.count[IN] > 1 or summary.near_threshold
    for group in range(GROUPS if may_match or _has_reported(account) else 0):
        first_match, first_flow = found.counts[MATCH_COUNT], found.counts[FLOW_COUNT]
        # A service's own dealings form no motif, but for a fan among conduits.
        leaves = summary.count[min(group, IN)]
        if not header.detail or (group <= IN and rules.conduit_leaves <= leaves <= rules.service_payees):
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
                    int(math.log(match.flows) / _NOTED_GROWTH) if is_rough else match.digest,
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
