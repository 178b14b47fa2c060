"""Both stages of matching: payments in, and the matches of each scan out."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby, starmap
from operator import attrgetter
from struct import Struct
from typing import Any

import numpy as np

from motifwatch.core.arrays import NONE, Bools, Records, Slots, copied, enlarged
from motifwatch.core.edges import EdgeBatch
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.matching.closures import new_search
from motifwatch.core.matching.context import stream_rate
from motifwatch.core.matching.first_stage import INSERT, MARK_IN_ALERT, TALLY, WITHDRAW
from motifwatch.core.matching.flow_graph import ARCS, FlowGraph, empty_flow_graph, graph_with_room
from motifwatch.core.matching.matches import (
    ACCOUNT,
    FLOW,
    MATCH,
    Flow,
    Match,
    Matches,
    empty_matches,
    matches_with_room,
)
from motifwatch.core.matching.parts import AccountPart, part_of_key
from motifwatch.core.matching.rules import Rules, routes_of, rules_record
from motifwatch.core.matching.second_stage import SecondStage, run_second_stage
from motifwatch.core.motifs import Motif
from motifwatch.core.texts import Texts
from motifwatch.core.window.arrivals import ARRIVAL, DST, SRC, Arrivals
from motifwatch.core.window.history import LONG_AGO, History, history_of
from motifwatch.core.window.layout import ACCOUNTS
from motifwatch.core.window.storage import Payment

Found = tuple[Match, memoryview]
"""A match and its flows, which `flows_of` turns into objects. Most matches are known already, and need
none."""
Scan = tuple[int, list[Found]]
"""A scan's time, and what was matched anew for it."""

_NO_ARRIVALS = Arrivals(np.zeros(0, ARRIVAL), np.zeros(0, np.uint8))


class Matcher:
    """Its matches depend on the payments and the rules alone, not on batching nor on the number of parts.

    The flows of a call's matches can be read with `payments_of` until a call takes further arrivals; and
    after that, for as long as they are in the window.
    """

    def __init__(
        self, rules: Rules, motifs: Sequence[Motif], thresholds: Sequence[float], parts: int = 1
    ) -> None:
        record = rules_record(rules, motifs, thresholds)
        self.parts = [AccountPart(record, number, parts) for number in range(parts)]
        search, due = new_search(routes_of(motifs), rules.search_budget), np.zeros(0, np.int64)
        self._stage = SecondStage(empty_flow_graph(), search, due, record, empty_matches())

    @property
    def next_scan(self) -> int:
        return min(part.next_scan for part in self.parts)

    @property
    def window_start(self) -> int:
        return max(int(part.part.window.state["start"][0]) for part in self.parts)

    def insert(self, arrivals: Arrivals, until: int) -> list[Scan]:
        """Take arrivals, sorted by time, and run the scans up to `until`, which is no earlier than any of
        them."""
        for part in self.parts:
            part.run(arrivals, INSERT, until)
        return self._run_second_stage([part.take_matches(until) for part in self.parts])

    def scan_until(self, until: int) -> list[Scan]:
        return self.insert(_NO_ARRIVALS, until) if self.next_scan <= until else []

    def withdraw(self, arrivals: Arrivals) -> Slots:
        """For each arrival, the occurrence of the equal payment that was taken out, or NONE."""
        done: Slots = np.max([part.run(arrivals, WITHDRAW, LONG_AGO) for part in self.parts], axis=0)
        return done

    def mark_in_alert(self, payments: Sequence[Payment]) -> None:
        """These are not to be learned as normal."""
        rows = np.zeros(len(payments), ARRIVAL)
        rows["time"], rows["digest"] = [each.time for each in payments], [each.key[0] for each in payments]
        rows["key"][:, SRC] = Texts.of([each.src for each in payments]).keys()
        rows["key"][:, DST] = Texts.of([each.dst for each in payments]).keys()
        for part in self.parts:
            part.run(Arrivals(rows, _NO_ARRIVALS.text), MARK_IN_ALERT, LONG_AGO)

    def share_stream_rate(self) -> None:
        """Tell the first stage how busy accounts are, so that it passes on no star that is usual here."""
        rate = _stream_rate(self._stage.graph, self._stage.rules)
        for part in self.parts:
            part.part.progress["stream_rate"] = rate

    def edges_and_flows(self) -> tuple[int, int]:
        """The edges taken so far, and the unusual flows in the window."""
        edges = sum(int(part.part.progress["edges"][0]) for part in self.parts)
        return edges, int(self._stage.graph.pools["live"][ARCS])

    def holds(self, arrivals: Arrivals) -> Bools:
        """Which arrivals are redeliveries of a payment in the window."""
        held: Bools = np.any([part.holds(arrivals.rows) for part in self.parts], axis=0)
        return held

    def payments_of(self, flows: Iterable[tuple[int, Flow]]) -> list[Payment]:
        """Each flow comes with the account whose match it was part of, since that one's part has its
        slots."""
        by_part: dict[int, list[Flow]] = {}
        for account, flow in flows:
            by_part.setdefault(part_of_key(account, len(self.parts)), []).append(flow)
        return [payment for number, own in by_part.items() for payment in self.parts[number].payments_of(own)]

    def window_edges(self) -> EdgeBatch:
        return EdgeBatch.concat([part.edges() for part in self.parts]).sorted()

    def is_service(self, account: int) -> bool:
        return self.parts[part_of_key(account, len(self.parts))].is_service(account)

    def inherit_history(self, history: History, began_at: int | None) -> None:
        """Before the first payment. `began_at` is when the history's stream did."""
        if began_at is not None:
            self._stage.graph.state["began_at"] = began_at
        for part in self.parts:
            part.part = part.part._replace(history=History(*map(copied, history)))

    def history_before(self, time_us: int) -> History:
        """What is known of the time before one, in the window or the history. Pairs that dealt since are left
        out."""
        pairs, accounts = zip(*(part.history_rows(time_us) for part in self.parts), strict=True)
        pairs_once = np.concatenate(pairs)
        return history_of(
            pairs_once[np.unique(pairs_once["key"], return_index=True)[1]], np.concatenate(accounts)
        )

    def set_tally(self, tally: Mapping[str, int]) -> None:
        for number, part in enumerate(self.parts):
            for name, count in tally.items():
                part.part.progress[name] = 0 if number else count

    def counts(self) -> dict[str, int]:
        """The parts' tallies and sizes. An edge or a pair between two parts takes room in both."""
        counts: dict[str, int] = {}
        for owner in self.parts:
            part, window = owner.part, owner.part.window
            own = {name: int(part.progress[name][0]) for name in TALLY} | {
                "window_edges": int(window.state["queued"][0]),
                "window_accounts": int(window.pools["live"][ACCOUNTS]),
                "window_bytes": sum(array.nbytes for array in window),
                "history_pairs": int(part.history.sizes[0]),
                "history_bytes": sum(array.nbytes for array in part.history),
            }
            counts = {name: count + counts.get(name, 0) for name, count in own.items()}
        counts["window_bytes"] += sum(array.nbytes for array in self._stage.graph)
        return counts | {"searches_cut_off": int(self._stage.graph.state["cut_offs"][0])}

    def arrays(self) -> dict[str, Records]:
        """Everything that must outlive a restart. These are the live arrays, not copies."""
        arrays = {f"graph.{name}": array for name, array in self._stage.graph._asdict().items()}
        for number, part in enumerate(self.parts):
            arrays |= {f"part{number}.{name}": array for name, array in part.arrays().items()}
        return arrays

    def restore(self, arrays: Mapping[str, Records]) -> None:
        """Take over what `arrays()` gave, of a matcher with as many parts."""
        graph = FlowGraph(*(arrays[f"graph.{name}"] for name in FlowGraph._fields))
        self._stage = self._stage._replace(graph=graph)
        for number, part in enumerate(self.parts):
            part.restore({name.removeprefix(f"part{number}."): array for name, array in arrays.items()})

    def _run_second_stage(self, parts: list[Matches]) -> list[Scan]:
        given = _joined(parts)
        if not len(given.matches):
            return []
        places = np.flatnonzero(given.matches["kind"] <= ACCOUNT)
        order = places[np.lexsort([given.matches[name][places] for name in ("anchor", "kind", "scan")])]
        stage = self._stage._replace(graph=graph_with_room(self._stage.graph, len(order)))
        start = 0
        while (start := run_second_stage(stage, given, order, start)) != NONE:
            wanted, due = int(stage.graph.state[0]["wanted"]), int(stage.graph.state[0]["due"])
            found = matches_with_room(stage.found, wanted)
            stage = stage._replace(found=found, due=enlarged(stage.due, 2 * (due + wanted)))
        self._stage = stage
        return list(_scans_of(stage.found))


@lean_kernel
def _stream_rate(graph: FlowGraph, rules: Records) -> float:
    return stream_rate(graph, rules[0])


def _layout_of(dtype: np.dtype[Any]) -> Struct:
    """`struct` reads records several times as fast as numpy does."""
    return Struct("".join(dtype[name].char for name in dtype.names or ()) + "0q")


_FLOW_LAYOUT, _MATCH_LAYOUT = _layout_of(FLOW), _layout_of(MATCH)


def flows_of(records: memoryview) -> list[Flow]:
    return list(starmap(Flow, _FLOW_LAYOUT.iter_unpack(records)))


def _joined(parts: list[Matches]) -> Matches:
    if len(parts) == 1:
        return parts[0]
    flows = 0
    for part in parts:
        part.matches["first_flow"] += flows
        flows += len(part.flows)
    matches = np.concatenate([part.matches for part in parts], dtype=parts[0].matches.dtype)
    all_flows = np.concatenate([part.flows for part in parts], dtype=parts[0].flows.dtype)
    return Matches(matches, all_flows, parts[0].counts)


def _scans_of(found: Matches) -> Iterator[Scan]:
    match_count, flow_count = found.counts.tolist()
    found.counts[:] = 0
    flows, size = memoryview(found.flows[:flow_count].tobytes()), FLOW.itemsize
    matches = starmap(Match, _MATCH_LAYOUT.iter_unpack(found.matches[:match_count].tobytes()))
    for scan, group in groupby(matches, attrgetter("scan")):
        yield (
            scan,
            [(each, flows[size * each.first_flow : size * (each.first_flow + each.flows)]) for each in group],
        )
