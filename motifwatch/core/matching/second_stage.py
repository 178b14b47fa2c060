"""The second stage: it takes the matches of all parts, scan by scan, and adds those that span accounts."""

from typing import NamedTuple

from motifwatch.core.arrays import NONE, Ints, Record, Records
from motifwatch.core.jit.kernels import lean_kernel, of_fixed_types
from motifwatch.core.matching.brisk_loops import list_closing_flows
from motifwatch.core.matching.closures import Search, find_loop, find_pattern, find_scatter_gather
from motifwatch.core.matching.context import put_in_context, stream_rate
from motifwatch.core.matching.flow_graph import (
    ARCS,
    CLOSING,
    IN_NO_MOTIF,
    MEMBER,
    FlowGraph,
    add_arc,
    enter_node,
    graph_has_room,
    is_hub,
    leave_if_idle,
    most_searched,
    new_visit,
    precedes,
    record_flow,
    remove_arc,
)
from motifwatch.core.matching.limits import MOST_HOPS
from motifwatch.core.matching.lookahead import outgrows_cache, prefetch_cells, prefetch_matches
from motifwatch.core.matching.matches import (
    ACCOUNT,
    FLOW_COUNT,
    GROUP_OF_KIND,
    MATCH_COUNT,
    PAIR,
    PAIR_FLOW,
    Matches,
    add_flow,
    add_match,
    drop_last_match,
    end_of_account,
    has_room,
)
from motifwatch.core.matching.rules import NOT_WATCHED
from motifwatch.core.ranking import set_rank, sort_ranks
from motifwatch.core.table import lookup

UNRANKED, DONE = -1, -2
MOST_SEARCHED_AGAIN = 64
"""Flows, for one that came late or was withdrawn."""


class SecondStage(NamedTuple):
    graph: FlowGraph
    search: Search
    due: Ints
    """The arcs that wait for a search. A slot may since have fallen free, or been reused."""
    rules: Records
    found: Matches
    """What the last run passed on."""
    ranks: Records


@of_fixed_types
@lean_kernel
def run_second_stage(stage: SecondStage, given: Matches, start: int) -> int:
    """Take the PAIR_FLOW and ACCOUNT matches by scan, and in each the PAIR_FLOWs first, by their keys.

    Begin with UNRANKED. Returns DONE, or where to go on from once there is room for `wanted` more.
    `given` may lie in read-only memory.
    """
    state, ranks = stage.graph.state[0], stage.ranks
    if start == UNRANKED:
        if len(ranks) < len(given.matches):
            return start
        _rank(stage, given)
    for number in range(max(start, 0), state.ranked + 1):
        is_end, place = number == state.ranked, ranks[min(number, state.ranked - 1)].item
        match, before = given.matches[place], given.matches[ranks[max(number - 1, 0)].item]
        if (is_end or match.kind != PAIR_FLOW or match.scan != before.scan) and not _search_due(
            stage, before
        ):
            return number
        if is_end:
            break
        if outgrows_cache(stage.graph.pools[ARCS]):
            prefetch_matches(stage.graph, given, ranks, number)
        else:
            prefetch_cells(stage.graph, given, ranks[min(number + 3, state.ranked - 1)].item)
        last = given.matches[end_of_account(given, place) - 1]
        state.wanted = last.first_flow + last.flows - match.first_flow + 3 * MOST_SEARCHED_AGAIN + 1
        has_due_room = state.due + state.wanted <= len(stage.due)
        if not (has_due_room and has_room(stage.found, state.wanted) and graph_has_room(stage.graph)):
            return number
        if match.kind == PAIR_FLOW:
            _replace_flow(stage, match, given.flows)
        else:
            _pass_on_account(stage, given, place)
    state.stream_rate = stream_rate(stage.graph, stage.rules[0])
    return DONE


@lean_kernel
def _rank(stage: SecondStage, given: Matches) -> None:
    state = stage.graph.state[0]
    state.ranked = stage.found.counts[MATCH_COUNT] = stage.found.counts[FLOW_COUNT] = 0
    ranks, first, is_by_scan = stage.ranks, 0, True
    for place in range(len(given.matches)):
        match = given.matches[place]
        set_rank(ranks[state.ranked], match.scan, match.kind, match.anchor, place)
        if is_by_scan and match.scan != ranks[first].first:  # as one part's are, so each is sorted alone
            sort_ranks(ranks, first, state.ranked)
            first, is_by_scan = state.ranked, match.scan > ranks[first].first
        state.ranked += match.kind <= ACCOUNT
    sort_ranks(ranks, first * is_by_scan, state.ranked)


@lean_kernel
def _replace_flow(stage: SecondStage, report: Record, flows: Records) -> None:
    graph, state, rules = stage.graph, stage.graph.state[0], stage.rules[0]
    slot, flow = lookup(graph.arc_index, graph.arcs, report.anchor), flows[report.first_flow * report.flows]
    has_flow = report.flows and not flow.identity
    # A flow of which only the beginning has expired is on record already.
    is_news = has_flow and flow.last > report.window_start + rules.window - rules.tau
    if slot != NONE:
        arc, sums = graph.arcs[slot], graph.sums[slot]
        if has_flow and (flow.digest, flow.payments, flow.value) == (sums.digest, sums.payments, sums.value):
            arc.slot = flow.slot
            return
        if has_flow and flow.first <= arc.last:
            is_news = flow.first <= sums.first
            if is_news:
                record_flow(graph, slot, rules, -1)  # it has grown
        if arc.motif_role and sums.first >= report.window_start:
            _search_later_flows(stage, slot, bool(has_flow and flow.digest == sums.digest))
        if arc.closes:
            add_match(stage.found, PAIR, arc.key, report.scan, report.window_start)
        remove_arc(graph, slot, rules)
    if has_flow:
        slot = add_arc(graph, flow, rules)
        if is_news:
            record_flow(graph, slot, rules, 1)
        _make_due(stage, slot)
        is_late = report.detail and flow.time < state.newest
        if is_late or (flow.time == state.newest and flow.pair < state.newest_key):
            _search_later_flows(stage, slot, False)
        closing = list_closing_flows(graph, rules, slot, stage.search.queue) if is_late else 0
        for number in range(min(closing, MOST_SEARCHED_AGAIN)):
            _make_due(stage, stage.search.queue[number])


@lean_kernel
def _make_due(stage: SecondStage, slot: int) -> None:
    arc, state = stage.graph.arcs[slot], stage.graph.state[0]
    if not arc.due:
        arc.due, stage.due[state.due] = True, slot
        state.due += 1


@lean_kernel
def _search_later_flows(stage: SecondStage, changed: int, is_same_flow: bool) -> None:
    """The motifs that later flows nearby close may have changed with this one.

    One that has only gained or lost an instalment changes the motifs that had it. Their other flows lead to
    those that closed them, and through hubs too, as those of a brisk loop may.
    """
    graph, queue, rules, visit = stage.graph, stage.search.queue, stage.rules[0], new_visit(stage.graph)
    arcs, nodes, taken, queued, steps, marked = graph.arcs, graph.nodes, 0, 2, 0, 0
    budget = rules.search_budget if is_same_flow else rules.search_budget // 4
    followed, searched = (MEMBER, CLOSING) if is_same_flow else (IN_NO_MOTIF, IN_NO_MOTIF)
    for side in range(2):
        queue[side], nodes[arcs[changed].end[side]].visit = arcs[changed].end[side], visit
    while taken < queued:
        node, taken = nodes[queue[taken]], taken + 1
        for side in range(2):
            is_open = node.degree[side] <= most_searched(rules) if is_same_flow else not is_hub(node, rules)
            slot = node.newest[side] if is_open else NONE
            while slot != NONE:
                steps += 1
                if steps > budget or marked == MOST_SEARCHED_AGAIN:
                    return
                arc, far = arcs[slot], arcs[slot].end[1 - side]
                if arc.motif_role >= searched and precedes(arcs[changed], arc):
                    marked += 1
                    _make_due(stage, slot)
                if arc.motif_role >= followed and nodes[far].visit != visit:
                    nodes[far].visit, queue[queued], queued = visit, far, queued + 1
                slot = arc.older[side]


@lean_kernel
def _search_due(stage: SecondStage, report: Record) -> bool:
    """False if it needs more room."""
    graph, found, state, rules = stage.graph, stage.found, stage.graph.state[0], stage.rules[0]
    while state.due:
        state.wanted = MOST_HOPS * (len(stage.search.routes) + 1)
        if not has_room(found, state.wanted):
            return False
        state.due -= 1
        slot = stage.due[state.due]
        if not graph.arcs[slot].due:
            continue
        arc = graph.arcs[slot]
        header, first = (
            add_match(found, PAIR, arc.key, report.scan, report.window_start),
            found.counts[MATCH_COUNT],
        )
        if rules.loops and find_loop(graph, rules, slot, stage.search, header, found):
            _keep_if_weighable(stage, False)
        if rules.scatter_gather != NOT_WATCHED and find_scatter_gather(graph, rules, slot, header, found):
            _keep_if_weighable(stage, False)
        matched = NONE
        for route in stage.search.routes:
            if route.motif != matched and find_pattern(
                graph, rules, slot, route, stage.search, header, found
            ):
                matched = route.motif
                _keep_if_weighable(stage, False)
        closes = found.counts[MATCH_COUNT] > first
        found.counts[MATCH_COUNT] -= not (closes or arc.closes)
        arc.due, arc.closes = False, closes
        if (arc.time, arc.key) > (state.newest, state.newest_key):
            state.newest, state.newest_key = arc.time, arc.key
    return True


@lean_kernel
def _pass_on_account(stage: SecondStage, given: Matches, header: int) -> None:
    """An ACCOUNT match, and those that follow it."""
    graph, found, first = stage.graph, stage.found, stage.found.counts[MATCH_COUNT]
    slot = enter_node(graph, given.matches[header].anchor)
    node = graph.nodes[slot]
    for place in range(header, end_of_account(given, header)):
        match = given.matches[place]
        found.matches[found.counts[MATCH_COUNT]] = given.matches[place]
        copy = found.matches[found.counts[MATCH_COUNT]]
        copy.first_flow, copy.flows, copy.inflows = found.counts[FLOW_COUNT], 0, 0
        found.counts[MATCH_COUNT] += 1
        for flow in range(match.first_flow, match.first_flow + match.flows):
            add_flow(found, copy, given.flows, flow)
        if place > header:
            _keep_if_weighable(stage, given.matches[header].detail > 0)
    replaces, has_matches = given.matches[header].replaces, 0
    for number in range(first + 1, found.counts[MATCH_COUNT]):
        has_matches |= 1 << GROUP_OF_KIND[found.matches[number].kind]
    if not (has_matches or node.has_matches & replaces):
        drop_last_match(found)
    node.has_matches, node.is_service = (
        node.has_matches & ~replaces | has_matches,
        given.matches[header].detail,
    )
    leave_if_idle(graph, slot)


@lean_kernel
def _keep_if_weighable(stage: SecondStage, at_service: bool) -> None:
    found = stage.found
    match = found.matches[found.counts[MATCH_COUNT] - 1]
    if not put_in_context(stage.graph, stage.rules[0], match, at_service, found):
        drop_last_match(found)
