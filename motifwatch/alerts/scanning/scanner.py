"""A scan: weigh what was matched, cluster the components that changed, and score their clusters."""

import time
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from operator import attrgetter

import msgspec
import numpy as np

from motifwatch.alerts import tuning
from motifwatch.alerts.config import Config
from motifwatch.alerts.scanning.candidates import MotifNames, best_first, candidate_of
from motifwatch.alerts.scanning.clusters import SEEDED_METHODS, Component, FoundCluster, finest, uncut
from motifwatch.alerts.scanning.components import LOCAL_ENTRIES, LOCAL_SCAN, MOST_ENTRIES, PROBE, WINDOW_SCAN
from motifwatch.alerts.scanning.listing import list_flows
from motifwatch.alerts.scanning.scan_arrays import PROGRESS, ScanArrays, scan_arrays
from motifwatch.alerts.scanning.scan_kernel import NEEDS_ROOM, NONE_DUE, run_scans
from motifwatch.alerts.scanning.ties import EVERY
from motifwatch.alerts.scoring.record import StreamRecord, novelty_of
from motifwatch.alerts.scoring.weighing import new_weighing
from motifwatch.alerts.tracking.cases import Candidate
from motifwatch.core.arrays import NEVER, Bools, Fields, Ints, Records, copied
from motifwatch.core.matching import matches
from motifwatch.core.matching.matcher import Matcher
from motifwatch.core.matching.matches import Matches, empty_matches
from motifwatch.core.motifs import Motif
from motifwatch.core.tensor import Tensor, empty_tensor, live_entries, tensor_with_room
from motifwatch.core.tensor_reader import Entry, TensorReader

_MOST_SEEDS = 8  # in one component, at one scan
_NO_MATCHES = empty_matches()
_NAMING_ENDS = frozenset(("mosc-gl", "mosc-rw"))
"""The methods whose clusters also list the plain edges that fed and drained them."""
_IS_CHANGED, _IS_LOOSE = attrgetter("is_changed"), attrgetter("is_loose")


class ScanTally(msgspec.Struct):
    """`scans` and `seconds` are by method."""

    scans: dict[str, int] = {}
    seconds: dict[str, float] = {}
    cut_offs: int = 0


class Scanner:
    """Keeps the tensor and the stream's record.

    The engine hands it the matcher's output with `take`, and then runs the scans in the order of event time.
    After each `scan_at`, and each `scan_before` that gives a time, it must call `candidates`.
    """

    _arrays: ScanArrays

    def __init__(self, config: Config, motifs: list[Motif], matcher: Matcher, tally: ScanTally) -> None:
        self._config, self._matcher, self._tally, self._names = config, matcher, tally, MotifNames(motifs)
        self._flagged: dict[int, str] = {}
        self._found, progress = _NO_MATCHES, np.zeros(1, PROGRESS)
        progress["scan"], progress["window_scan_every"] = NEVER, config.window_scan_every_us
        progress["least_score"] = config.min_score
        self._progress = Fields(progress)
        self._hold(
            scan_arrays(empty_tensor(), new_weighing(config, motifs), np.zeros(0, np.int64), progress, 0)
        )
        for method in config.methods:
            tally.scans.setdefault(method, 0)
            tally.seconds.setdefault(method, 0.0)

    @property
    def is_waiting(self) -> bool:
        """Does a component wait for the window scan?"""
        return bool(self._state.is_waiting[0])

    @property
    def window_start(self) -> int:
        """As of the last scan."""
        return int(self._state.window_start[0])

    def flag(self, accounts: dict[int, str]) -> None:
        """These, by their keys, and no others."""
        self._flagged = accounts
        self._arrays = self._arrays._replace(flagged=np.array(sorted(accounts), np.int64))

    def note_novelty(self, flows: int, payments: int) -> None:
        self._record_state.novelty[0] = novelty_of(flows, payments)

    def take(self, found: Matches) -> None:
        """The matches before them have all been scanned."""
        self._found, self._progress.next_match[0] = found, 0

    def scan_before(self, time_us: int) -> int:
        """Run the scans that have matches, up to the first that needs Python. Returns its time, or NEVER."""
        if self._found is _NO_MATCHES:
            return NEVER
        scan_us = self._run(time_us, NONE_DUE)
        if scan_us == NEVER and self._progress.next_match[0] == self._found.counts.item(0):
            self._found = _NO_MATCHES
        return scan_us

    def scan_at(self, time_us: int, window_start: int, is_window_scan: bool, revisits: list[int]) -> None:
        """The next scan, with or without matches. What lies at the accounts in `revisits` has changed."""
        self._expire(window_start)
        if revisits:
            self._mark_changed(self._entries_at(revisits))
        self._run(time_us, WINDOW_SCAN if is_window_scan else LOCAL_SCAN)

    def candidates(self, is_window_scan: bool) -> list[Candidate]:
        """The last scan's clusters that hold a changed entry and reach the threshold, best first."""
        found, tally = [], self._tally
        for entries, view, methods in self._components(self._config.methods, is_window_scan):
            tally.cut_offs += len(entries) > MOST_ENTRIES
            seeds = list(filter(self._flagged_in, entries)) if self._flagged else []
            seeds += [entry for entry in entries if entry.is_changed and entry.weight >= tuning.FIRM_TIE]
            del seeds[_MOST_SEEDS:]
            if not seeds:
                methods = [method for method in methods if method not in SEEDED_METHODS]
            if methods:
                found += self._clusters(entries, view, methods, seeds)
        candidates, is_raised = [], self._entry_fields.is_raised
        for cluster in finest(found):
            if any(map(_IS_CHANGED, cluster.entries)) and (
                scored := self._scored(cluster, self._config.min_score)
            ):
                candidates.append(scored)
                for entry in cluster.entries:
                    is_raised[entry.slot] = True
        self._end_scan()
        return best_first(candidates)

    def around(self, account: int, window_start: int) -> list[Candidate]:
        """What the seeded methods find at an account, whatever it scores. No later scan is affected."""
        self._expire(window_start)
        self._mark_changed(self._entries_at([account]) & (self._entries()["weight"] > 0))
        self._run(0, PROBE)
        found = []
        for entries, view, methods in self._components(SEEDED_METHODS, False):
            seeds = [entry for entry in entries if entry.is_changed][:_MOST_SEEDS]
            component = Component(entries, view, self._reader)
            found += [cluster for method in methods for cluster in component.clusters(method, seeds)]
        self._end_scan()
        return best_first([scored for cluster in finest(found) if (scored := self._scored(cluster, 0.0))])

    def weigh_only(self, found: Matches) -> None:
        """Fill the tensor, and leave the clustering of all of it to the next window scan."""
        self.take(found)
        while self.scan_before(NEVER) != NEVER:
            self._end_scan()
        self._entries()["is_waiting"] = self._arrays.tensor.state["is_waiting"] = True

    def drop_entries_with(self, payers: Ints, payees: Ints) -> None:
        """A payment between each payer and its payee is gone. What still holds will be matched anew."""
        flows, gone = self._flows(), set(zip(payers.tolist(), payees.tolist(), strict=True))
        near = np.flatnonzero(np.isin(flows["src"], payers) & np.isin(flows["dst"], payees)).tolist()
        members = [member for member in near if flows[["src", "dst"]][member].item() in gone]
        self._entries()["is_removed"][self._arrays.tensor.members["entry"][members]] = True

    def tensor_sizes(self) -> Counter[str]:
        """The entries that have a weight, by motif."""
        entries = self._entries()
        counted = live_entries(self._arrays.tensor) & (entries["weight"] > 0)
        kinds, sizes, details = (
            entries[name][counted].astype(np.int64) for name in ("kind", "size", "detail")
        )
        variants = sizes * (kinds == matches.LOOP) + details * (kinds == matches.PATTERN)
        counts: Counter[str] = Counter()
        for code, count in enumerate(np.bincount(variants * (matches.PATTERN + 1) + kinds).tolist()):
            if count:
                variant, kind = divmod(code, matches.PATTERN + 1)
                counts[self._names.watched(kind, variant, variant)] += count
        return counts

    def tensor_bytes(self) -> int:
        return sum(array.nbytes for array in self._arrays.tensor)

    def snapshot(self) -> dict[str, Records]:
        tensor, record = tensor_with_room(self._arrays.tensor, 0, 0), self._arrays.weighing.record
        arrays = {f"tensor.{name}": array for name, array in tensor._asdict().items()}
        return arrays | {f"record.{name}": array.copy() for name, array in record._asdict().items()}

    def restore(self, arrays: Mapping[str, Records], is_redivided: bool) -> None:
        record = StreamRecord(*(copied(arrays[f"record.{name}"]) for name in StreamRecord._fields))
        self._arrays = self._arrays._replace(weighing=self._arrays.weighing._replace(record=record))
        self._use(Tensor(*(copied(arrays[f"tensor.{name}"]) for name in Tensor._fields)), 0)
        if is_redivided:
            flows = self._flows()
            owners = self._arrays.tensor.members["entry"][: len(flows)]
            is_closure = self._entries()["kind"][owners] > matches.PAIR
            holders = np.where(is_closure, flows["src"], self._entries()["anchor"][owners])
            flows["slot"] = self._matcher.slots_of(flows["pair"].copy(), flows["digest"].copy(), holders)

    def _run(self, time_us: int, due_kind: int) -> int:
        while (scan_us := run_scans(self._arrays, self._found, time_us, due_kind)) == NEEDS_ROOM:
            tensor, progress = self._arrays.tensor, self._arrays.progress[0]
            if progress["scan"] == NEVER:
                self._use(tensor_with_room(tensor, progress["wanted_entries"], progress["wanted_members"]), 0)
            else:
                self._use(tensor, 2 * len(self._arrays.listed))
        return scan_us

    def _use(self, tensor: Tensor, listed: int) -> None:
        arrays = self._arrays
        self._hold(scan_arrays(tensor, arrays.weighing, arrays.flagged, arrays.progress, listed))

    def _hold(self, arrays: ScanArrays) -> None:
        tensor = arrays.tensor
        self._arrays, self._reader, self._state = arrays, TensorReader(tensor), Fields(tensor.state)
        self._entry_fields = Fields(tensor.entries, "is_changed", "is_raised")
        self._record_state, self._listed_components = (
            Fields(arrays.weighing.record.state),
            Fields(arrays.components),
        )

    def _entries(self) -> Records:
        return self._arrays.tensor.entries[: self._arrays.tensor.state["entries"][0]]

    def _flows(self) -> Records:
        return self._arrays.tensor.flows[: self._arrays.tensor.state["members"][0]]

    def _entries_at(self, accounts: list[int]) -> Bools:
        flows, is_at = self._flows(), np.zeros(len(self._entries()), np.bool_)
        members = np.flatnonzero(np.isin(flows["src"], accounts) | np.isin(flows["dst"], accounts))
        is_at[self._arrays.tensor.members["entry"][members]] = True
        return is_at

    def _expire(self, window_start: int) -> None:
        self._state.window_start[0] = max(self.window_start, window_start)

    def _mark_changed(self, is_changed: Bools) -> None:
        """Between two scans, when none is marked."""
        slots = np.flatnonzero(is_changed)
        self._entries()["is_changed"][slots] = True
        self._arrays.changed[: len(slots)], self._arrays.progress["changed"] = slots, len(slots)

    def _end_scan(self) -> None:
        is_changed = self._entry_fields.is_changed
        for slot in self._arrays.changed.data[: self._progress.changed[0]]:
            is_changed[slot] = False
        self._progress.changed[0] = 0

    def _components(
        self, methods: Collection[str], is_whole: bool
    ) -> Iterator[tuple[list[Entry], int, Collection[str]]]:
        """Each with its view, and the methods that are to see it. Only HOSPLOC sees loose entries."""
        listed, components = self._arrays.listed.data, self._listed_components
        read: dict[int, Entry] = {}
        for number in range(self._progress.components[0]):
            entries, view, own = [], components.view[number], methods
            for slot in listed[components.start[number] : components.stop[number]]:
                entries.append(read.get(slot) or read.setdefault(slot, self._reader.entry(slot)))
            if not is_whole and len(entries) > LOCAL_ENTRIES:
                own = [method for method in own if method in SEEDED_METHODS]
            if view != EVERY or any(map(_IS_LOOSE, entries)):
                own = [method for method in own if (method == "hosploc") == (view == EVERY)]
            yield entries, view, own

    def _clusters(
        self, entries: list[Entry], view: int, methods: Collection[str], seeds: list[Entry]
    ) -> list[FoundCluster]:
        tally = self._tally
        for method in methods:
            tally.scans[method] += 1
        if len(entries) == 1 or not (component := Component(entries, view, self._reader)).may_be_cut():
            return [uncut(entries, methods, seeds)]
        found, ended = [], time.perf_counter()
        for method in methods:
            found += component.clusters(method, seeds)
            started, ended = ended, time.perf_counter()
            tally.seconds[method] += ended - started
        return found

    def _flagged_in(self, entry: Entry) -> list[str]:
        ends = (key for flow in self._reader.flows(entry) for key in (flow.src, flow.dst))
        return [self._flagged[key] for key in ends if key in self._flagged]

    def _scored(self, cluster: FoundCluster, least: float) -> Candidate | None:
        """None if it scores less."""
        arrays, entries, slots = self._arrays, cluster.entries, self._arrays.cluster.data
        for place, entry in enumerate(entries):
            slots[place] = entry.slot
        count = list_flows(arrays, len(entries), float(least), not _NAMING_ENDS.isdisjoint(cluster.methods))
        flows = arrays.flows[:count]
        if not count or not (payments := self._matcher.payments_of(flows, arrays.holders)):
            return None
        flagged = sorted(set().union(*map(self._flagged_in, entries))) if self._flagged else []
        points = arrays.points.tolist()
        return candidate_of(cluster, payments, flows.tobytes(), points, flagged, self._names, self._reader)
