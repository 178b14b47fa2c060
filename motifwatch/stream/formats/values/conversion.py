"""From text cells to edges. Every format comes through here, so all of them read a value alike."""

import dataclasses
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from motifwatch.core.arrays import Bools, Floats, Ints
from motifwatch.core.edges import EdgeBatch
from motifwatch.core.texts import Texts
from motifwatch.stream.formats.cells import Cells, Chunk, Problems, joined, raw_cells, replaced
from motifwatch.stream.formats.decoded import Decoded, Rejection
from motifwatch.stream.formats.mapping.columns import Request, SkipRule
from motifwatch.stream.formats.values.conventions import Conventions, Evidence
from motifwatch.stream.formats.values.identifiers import read_identifiers
from motifwatch.stream.formats.values.instants import read_durations, read_times
from motifwatch.stream.formats.values.numbers import read_amounts, read_signs

_FAILED = rb"fail|error|declin|reject|revert|cancel|denied|refused|void|unsuccessful|abort|(rjct|canc|false)$"
_SKIPPED: dict[SkipRule, re.Pattern[bytes]] = {
    "status": re.compile(_FAILED, re.IGNORECASE),
    "if_true": re.compile(rb"(1|true|t|yes|y)$", re.IGNORECASE),
    "if_false": re.compile(rb"(0|0x0|f|no|n)$|" + _FAILED, re.IGNORECASE),
    # Debezium: only a created row, or one read in a snapshot, is a new transfer.
    "change": re.compile(rb"[udtm]$"),
}


@dataclass
class Converter:
    request: Request
    conventions: Conventions
    evidence: Evidence = field(default_factory=Evidence)

    def convert(self, chunk: Chunk) -> tuple[Decoded, Bools]:
        """The chunk's records, and which of the edges have an id that several transfers may share."""
        parts = [self._convert_group(cells) for cells in chunk.groups]
        if len(parts) == 1 and not chunk.rejected and not chunk.groups[0].mapping.shared_id:
            return parts[0], np.zeros(len(parts[0].rows), np.bool_)
        rows = np.concatenate([np.empty(0, np.int64), *(part.rows for part in parts)])
        order = np.argsort(rows, kind="stable")
        edges = EdgeBatch.concat([part.edges for part in parts])
        edges = edges.take(order) if len(parts) > 1 else edges
        hashed = np.array([cells.mapping.shared_id for cells in chunk.groups], np.bool_)
        shared = hashed.repeat([len(part.rows) for part in parts] or 0)[order] & (edges.id.lengths() > 0)
        extras = {
            name: Texts.concat([part.extras[name] for part in parts]).take(order)
            for name in self.request.all_extras
        }
        rejected = sorted(chunk.rejected + [rejection for part in parts for rejection in part.rejected])
        return Decoded(edges, rows[order], rejected, sum(part.skipped for part in parts), extras), shared

    def _convert_group(self, cells: Cells) -> Decoded:
        problems: Problems = {}
        edges = self._read_fields(cells, problems)
        extras = {name: Texts.blank(len(edges)) for name in self.request.all_extras}
        extras |= {name: _as_utf8(cells.columns[column]) for name, column in cells.mapping.extras.items()}
        if not problems and not cells.mapping.skips:
            return Decoded(edges, cells.rows, [], 0, extras)
        skipped = np.zeros(len(edges), np.bool_)
        for column, rule in cells.mapping.skips.items():
            skipped |= _matching(cells.columns[column], _SKIPPED[rule])
        rejected = [
            Rejection(int(cells.rows[row]), *fault) for row, fault in problems.items() if not skipped[row]
        ]
        wanted = ~skipped
        wanted[list(problems)] = False
        extras = {name: texts.take(np.flatnonzero(wanted)) for name, texts in extras.items()}
        return Decoded(edges.where(wanted), cells.rows[wanted], sorted(rejected), int(skipped.sum()), extras)

    def _read_fields(self, cells: Cells, problems: Problems) -> EdgeBatch:
        mapping, settings, size = cells.mapping, self.request.settings, len(cells.rows)
        parts = {
            name: [cells.columns[column] for column in columns] for name, columns in mapping.fields.items()
        }
        values: dict[str, Any] = {"src": Texts.blank(size), "dst": Texts.blank(size), "time": np.zeros(size)}
        for name in ("src", "dst", "id", "currency", "kind"):
            if name in parts:
                values[name] = self._read_text(name, parts[name], problems)
        for name in ("src", "dst"):
            if np.count_nonzero(lengths := values[name].lengths()) < size:
                column = (
                    f" (column {mapping.name_of(name)!r})" if mapping.name_of(name) not in ("", name) else ""
                )
                for row in np.flatnonzero(lengths == 0).tolist():
                    problems.setdefault(row, ("missing_field", f"{name} is empty{column}"))
        if "time" in parts:
            faults = problems if self.request.need_time else {}
            values["time"] = read_times(
                parts["time"], mapping, settings, self.conventions, self.evidence, faults
            )
            if not self.request.need_time:
                values["time"][list(faults)] = 0
        if "amount" in parts:
            values["amount"] = self._read_amount(cells, problems)
        if "currency" not in parts and "amount" in mapping.units:
            values["currency"] = Texts.of([mapping.units["amount"]] * size)
        if "duration" in parts:
            values["duration"] = read_durations(
                parts["duration"][0], mapping.units.get("duration", "s"), problems
            )
        if "sign" in parts:
            values["sign"] = read_signs(parts["sign"][0], self.evidence)
        return EdgeBatch.of(**values)

    def _read_text(self, name: str, parts: list[Texts], problems: Problems) -> Texts:
        def read(texts: Texts) -> Texts:
            longest = self.request.settings.max_id_bytes
            return read_identifiers(texts, name, longest, self.conventions.western, self.evidence, problems)

        if len(parts) == 1:
            return read(parts[0])
        parts = list(map(read, parts))
        # A bank without a number is no account, and a place without a hash is no id.
        lacking = np.flatnonzero(parts[0 if name == "id" else -1].lengths() == 0)
        return read(replaced(joined(parts, b":"), lacking, Texts.blank(len(lacking))))

    def _read_amount(self, cells: Cells, problems: Problems) -> Floats:
        """Of two columns, money in and money out, the one that is not zero."""
        first, *others = (
            read_amounts(
                cells.columns[column],
                "point" if column in cells.numeric else self.conventions.decimal,
                self.evidence,
                problems,
            )
            for column in cells.mapping.fields["amount"]
        )
        for other in others:
            first = np.where(np.isnan(first) | ((first == 0) & ~np.isnan(other)), other, first)
        return first


def _matching(texts: Texts, pattern: re.Pattern[bytes]) -> Bools:
    _, firsts, inverse = np.unique(texts.keys(), return_index=True, return_inverse=True)
    return np.array([bool(pattern.match(cell)) for cell in raw_cells(texts, firsts)], np.bool_)[inverse]


def _as_utf8(texts: Texts) -> Texts:
    if texts.data.max(initial=0) < 128:
        return texts
    cells = raw_cells(texts, np.arange(len(texts.offsets) - 1))
    return Texts.of([cell.decode(errors="backslashreplace") for cell in cells])


def count_earlier(digests: Ints, positions: Ints, reach: int) -> Ints:
    """For each edge, how many equal ones lie before it, at most `reach` away."""
    order = np.lexsort((positions, digests))
    # Spacing the groups of equal edges further apart than the reach lets one search serve them all.
    groups = np.cumsum(np.diff(digests[order], prepend=digests[order[:1]]) != 0)
    places = groups * (np.ptp(positions) + reach + 1) + positions[order]
    counts = np.empty(len(order), np.int64)
    counts[order] = np.arange(len(order)) - np.searchsorted(places, places - reach)
    return counts


def numbered(edges: EdgeBatch, earlier: Ints) -> EdgeBatch:
    """Equal transfers under one hash become HASH, HASH#2, HASH#3, so that none is taken for a redelivery."""
    rows = np.flatnonzero(earlier)
    if not len(rows):
        return edges
    ids = [f"{edges.id.at(row)}#{earlier[row] + 1}" for row in rows.tolist()]
    return dataclasses.replace(edges, id=replaced(edges.id, rows, Texts.of(ids)))


class Twins:
    """Numbers the equal transfers under each hash, through all the chunks of one file."""

    def __init__(self) -> None:
        self._seen: Ints = np.empty(0, np.int64)

    def number(self, edges: EdgeBatch, shared: Bools) -> EdgeBatch:
        if not shared.any():
            return edges
        digests = edges.digests[shared]
        before = np.searchsorted(self._seen, digests, "right") - np.searchsorted(self._seen, digests)
        earlier = np.zeros(len(edges), np.int64)
        earlier[shared] = before + count_earlier(digests, np.arange(len(digests)), len(digests))
        self._seen = np.sort(np.concatenate([self._seen, np.sort(digests)]), kind="stable")
        return numbered(edges, earlier)
