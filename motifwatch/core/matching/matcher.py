"""Both stages of matching: payments in, and the matches of each scan out."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from msgspec.structs import astuple

from motifwatch.core.arrays import Bools, Fields, Ints, Records, Slots, copied, enlarged
from motifwatch.core.edges import EdgeBatch
from motifwatch.core.matching.closures import new_search
from motifwatch.core.matching.first_stage import INSERT, WITHDRAW
from motifwatch.core.matching.flow_graph import ARCS, FlowGraph, empty_flow_graph, graph_with_room
from motifwatch.core.matching.matches import NO_FLOWS, Matches, empty_matches, matches_with_room
from motifwatch.core.matching.part import part_of
from motifwatch.core.matching.part_owner import PartOwner, PartResult, PartStanding
from motifwatch.core.matching.parts import Answer, Host, LocalParts
from motifwatch.core.matching.rules import Rules, routes_of, rules_record
from motifwatch.core.matching.second_stage import DONE, UNRANKED, SecondStage, run_second_stage
from motifwatch.core.motifs import Motif
from motifwatch.core.ranking import RANK
from motifwatch.core.window.arrivals import ARRIVAL, Arrivals
from motifwatch.core.window.history import LONG_AGO, History, joined_history, rows_of
from motifwatch.core.window.layout import OUT
from motifwatch.core.window.payments import Payment

_NO_ARRIVALS = Arrivals(np.zeros(0, ARRIVAL), np.zeros(0, np.uint8))
_NO_COUNTS = np.zeros(2, np.int64)


class Matcher:
    """Its matches depend on the payments and the rules alone, not on batching nor on the number of parts.

    The flows of a call's matches can be read with `payments_of` until a call takes further arrivals; and
    after that, for as long as they are in the window.
    """

    def __init__(
        self, rules: Rules, motifs: Sequence[Motif], thresholds: Sequence[float], host: Host = LocalParts
    ) -> None:
        record = rules_record(rules, motifs, thresholds)
        self._parts = host(record)
        self.rows_at_once = self._parts.rows_at_once
        self._standing = _joined_standing(self._ask_all(PartOwner.standing))
        self._stream_rate = 0.0
        search, due = new_search(routes_of(motifs), rules.search_budget), np.zeros(0, np.int64)
        self._stage = SecondStage(empty_flow_graph(), search, due, record, empty_matches(), np.zeros(0, RANK))
        self._graph_state, self._graph_pools = (
            Fields(self._stage.graph.state),
            Fields(self._stage.graph.pools),
        )

    @property
    def window_start(self) -> int:
        return self._standing.window_start

    @property
    def edges_taken(self) -> int:
        return self._standing.edges

    def insert(self, arrivals: Arrivals, until: int, in_alerts: Records = NO_FLOWS) -> Matches | None:
        """Take arrivals, sorted by time, and run the scans up to `until`, which is no earlier than they.

        Returns what those scans matched, in their order, if anything. It holds until the next call.
        The payments of the flows `in_alerts` are not to be learned as normal.
        """
        given = _joined_matches(self._run(arrivals, INSERT, until, in_alerts))
        if not len(given.matches):
            return None
        start = UNRANKED
        while (start := run_second_stage(self._stage, given, start)) != DONE:
            self._make_room(len(given.matches))
        return self._stage.found if self._stage.found.counts.item(0) else None

    def scan_until(self, until: int) -> Matches | None:
        return self.insert(_NO_ARRIVALS, until) if self._standing.next_scan <= until else None

    def withdraw(self, arrivals: Arrivals) -> Slots:
        """For each arrival, the occurrence of the equal payment that was taken out, or NONE."""
        results = self._run(arrivals, WITHDRAW, LONG_AGO, NO_FLOWS)
        done: Slots = np.stack([result.done for result in results]).max(0)
        return done

    def share_stream_rate(self) -> None:
        """Tell the first stage how busy accounts are, so that it passes on no star that is usual here."""
        self._stream_rate = self._graph_state.stream_rate[0]

    def flows_and_edges(self) -> tuple[int, int]:
        """The unusual flows in the window, and all its edges."""
        return self._graph_pools.live[ARCS], self._standing.window_edges

    def holds(self, arrivals: Arrivals) -> Bools:
        """Which arrivals are redeliveries of a payment in the window."""
        held: Bools = np.any(self._ask_all(PartOwner.holds, arrivals.rows), axis=0)
        return held

    def payments_of(self, flows: Records, holders: Ints) -> list[Payment]:
        """A flow's holder is the account whose match it was part of, since that one's part has its slots.

        Holders beyond the last flow's are ignored.
        """
        if self._parts.count == 1:
            return self._parts.ask(PartOwner.payments_of, {0: (flows,)})[0]
        asked = {number: (flows[own],) for number, own in self._by_part(holders[: len(flows)])}
        return [payment for answer in self._parts.ask(PartOwner.payments_of, asked) for payment in answer]

    def slots_of(self, pairs: Ints, digests: Ints, holders: Ints) -> Slots:
        """The `slot` of each of these flows, once the parts have been divided anew."""
        slots = np.zeros(len(pairs), np.int32)
        for number, own in self._by_part(holders):
            (slots[own],) = self._parts.ask(PartOwner.slots_of, {number: (pairs[own], digests[own])})
        return slots

    def window_edges(self) -> EdgeBatch:
        return EdgeBatch.concat(self._ask_all(PartOwner.edges)).sorted()

    def is_service(self, account: int) -> bool:
        ((number, _),) = self._by_part(np.array([account]))
        return self._parts.ask(PartOwner.is_service, {number: (account,)})[0]

    def inherit_history(self, history: History, began_at: int | None) -> None:
        """Before the first payment. `began_at` is when the history's stream did."""
        if began_at is not None:
            self._stage.graph.state["began_at"] = began_at
        self._parts.change(PartOwner.inherit_history, *rows_of(history))

    def history_before(self, time_us: int) -> History:
        """What is known of the time before one, in the window or the history. Pairs that dealt since are left
        out."""
        return joined_history(self._ask_all(PartOwner.history_rows, time_us))

    def set_tally(self, tally: Mapping[str, int]) -> None:
        self._parts.change(PartOwner.set_tally, tally)
        self._standing = _joined_standing(self._ask_all(PartOwner.standing))

    def counts(self) -> dict[str, int]:
        """The parts' tallies and sizes. An account or a pair that two parts know takes room in both."""
        answers = self._ask_all(PartOwner.counts)
        counts = {name: sum(answer[name] for answer in answers) for name in answers[0]}
        # Of the largest part, since the limit on memory holds for each.
        counts["window_bytes"] = max(answer["window_bytes"] for answer in answers)
        counts["window_bytes"] += sum(array.nbytes for array in self._stage.graph)
        return counts | {"searches_cut_off": int(self._stage.graph.state["cut_offs"][0])}

    def snapshot(self) -> dict[str, Records]:
        """A copy of everything that must outlive a restart."""
        arrays = {f"graph.{name}": copied(array) for name, array in self._stage.graph._asdict().items()}
        for number, part in enumerate(self._parts.snapshot()):
            arrays |= {f"part{number}.{name}": array for name, array in part.items()}
        return arrays | {"stream_rate": np.array([self._stream_rate])}

    def restore(self, arrays: Mapping[str, Records]) -> bool:
        """Copy in a snapshot. True if it had another number of parts: its flows then need `slots_of`."""
        graph = FlowGraph(*(copied(arrays[f"graph.{name}"]) for name in FlowGraph._fields))
        self._stage, self._stream_rate = self._stage._replace(graph=graph), arrays["stream_rate"].item()
        self._graph_state, self._graph_pools = Fields(graph.state), Fields(graph.pools)
        saved: list[dict[str, Records]] = [{} for _ in range(arrays["part0.progress"]["parts"][0])]
        for name, array in arrays.items():
            if name.startswith("part"):
                number, _, field = name.removeprefix("part").partition(".")
                saved[int(number)][field] = array
        self._parts.restore(saved)
        self._standing = _joined_standing(self._ask_all(PartOwner.standing))
        if len(saved) == self._parts.count:
            return False
        arcs = graph.arc_index["filled"][graph.arc_index["filled"] > 0] - 1
        payers = graph.nodes["key"][graph.arcs["end"][arcs, OUT]]
        graph.arcs["slot"][arcs] = self.slots_of(graph.arcs["key"][arcs], graph.sums["digest"][arcs], payers)
        return True

    def _run(self, arrivals: Arrivals, action: int, until: int, in_alerts: Records) -> list[PartResult]:
        results = self._parts.change(PartOwner.run, arrivals, action, until, in_alerts, self._stream_rate)
        self._standing = (
            results[0].standing
            if len(results) == 1
            else _joined_standing([result.standing for result in results])
        )
        return results

    def _ask_all(self, method: Callable[..., Answer], *arguments: object) -> list[Answer]:
        return self._parts.ask(method, dict.fromkeys(range(self._parts.count), arguments))

    def _by_part(self, accounts: Ints) -> list[tuple[int, Bools]]:
        """The parts that own any of these accounts, each with which those are."""
        numbers = part_of(accounts, self._parts.count)
        return [(number, numbers == number) for number in np.unique(numbers).tolist()]

    def _make_room(self, matches: int) -> None:
        stage = self._stage
        wanted, due = int(stage.graph.state[0]["wanted"]), int(stage.graph.state[0]["due"])
        self._stage = stage._replace(
            graph=graph_with_room(stage.graph),
            found=matches_with_room(stage.found, wanted),
            due=enlarged(stage.due, 2 * (due + wanted)),
            ranks=enlarged(stage.ranks, matches),
        )


def _joined_standing(parts: list[PartStanding]) -> PartStanding:
    next_scans, starts, window_edges, edges = zip(*map(astuple, parts), strict=True)
    return PartStanding(min(next_scans), max(starts), sum(window_edges), sum(edges))


def _joined_matches(parts: list[PartResult]) -> Matches:
    matches, flows = parts[0].matches, parts[0].flows
    if len(parts) > 1:
        offsets = np.cumsum([0, *(len(part.flows) for part in parts[:-1])])
        matches, flows = _joined([part.matches for part in parts]), _joined([part.flows for part in parts])
        matches["first_flow"] += offsets.repeat([len(part.matches) for part in parts])
    return Matches(matches, flows, _NO_COUNTS)


def _joined(tables: list[Records]) -> Records:
    """Byte for byte, which is many times quicker than numpy's field by field."""
    return np.concatenate([table.view(np.uint8) for table in tables]).view(tables[0].dtype)
