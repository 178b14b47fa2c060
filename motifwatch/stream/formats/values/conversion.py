"""From text cells to edges. Every format comes through here, so all of them read a value alike."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from motifwatch.core.arrays import Bools, Ints
from motifwatch.core.edges import EdgeBatch
from motifwatch.core.texts import Texts
from motifwatch.stream.formats.cells import (
    Cells,
    Chunk,
    Problems,
    chosen_from,
    joined,
    or_else,
    raw_cells,
    replaced,
)
from motifwatch.stream.formats.decoded import Decoded, Rejection
from motifwatch.stream.formats.mapping.column_map import PARTY_FIELDS, Request
from motifwatch.stream.formats.mapping.names import key
from motifwatch.stream.formats.reports import (
    FACTS,
    FAILED,
    LEG,
    NO_MONEY,
    PENDING,
    SAME_ID_ONLY,
    SETTLED,
    SHARED_ID,
    UNDATED,
    UNSTATED,
    UPDATE,
    Reports,
)
from motifwatch.stream.formats.values.conventions import Conventions, ValueSurvey
from motifwatch.stream.formats.values.currencies import currency_codes, in_whole_units, read_amount
from motifwatch.stream.formats.values.identifiers import read_identifiers
from motifwatch.stream.formats.values.instants import read_durations, read_times
from motifwatch.stream.formats.values.numbers import read_signs
from motifwatch.stream.formats.values.sides import payers_and_payees, read_sides
from motifwatch.stream.formats.values.statuses import Stages, read_stages

_NO_IDS = ("NOTPROVIDED", "NONREF")
_NO_LINKS = (*_NO_IDS, "0", "null", "NULL", "None", "N/A", "-", "false")


@dataclass
class Converter:
    request: Request
    conventions: Conventions
    survey: ValueSurvey = field(default_factory=ValueSurvey)

    def convert(self, chunk: Chunk) -> tuple[Decoded, Bools]:
        """The chunk's records, and which of the edges have an id that several transfers may share."""
        groups = [_Group(self, cells) for cells in chunk.groups]
        parts = [group.decode() for group in groups]
        if (
            len(parts) == 1
            and not (chunk.rejected or chunk.skipped)
            and not chunk.groups[0].mapping.shared_id
        ):
            return parts[0], np.zeros(len(parts[0].rows), np.bool_)

        def together(columns: list[Any], dtype: type) -> Any:
            return np.concatenate([np.empty(0, dtype), *columns])

        rows = together([part.rows for part in parts], np.int64)
        order = np.lexsort((together([group.items[group.is_edge] for group in groups], np.int64), rows))
        edges = EdgeBatch.concat([part.edges for part in parts])
        edges = edges.take(order) if len(parts) > 1 else edges
        hashed = np.array([cells.mapping.shared_id for cells in chunk.groups], np.bool_)
        shared = hashed.repeat([len(part.rows) for part in parts] or 0)[order] & (edges.id.lengths() > 0)
        extras = {
            name: Texts.concat([part.extras[name] for part in parts]).take(order)
            for name in self.request.all_extras
        }
        reports = Reports.concat([part.reports for part in parts])
        if len(parts) > 1:
            items = together([group.items[group.is_report] for group in groups], np.int64)
            reports = reports.take(np.lexsort((items, reports.facts["row"])))
        reported = together([group.is_report[group.is_edge] for group in groups], np.bool_)[order]
        rejected = sorted(chunk.rejected + [rejection for part in parts for rejection in part.rejected])
        skipped = chunk.skipped + sum(part.skipped for part in parts)
        return Decoded(edges, rows[order], rejected, skipped, extras, reports, reported), shared


class _Group:
    """The reading of records that have the same columns."""

    def __init__(self, converter: Converter, cells: Cells) -> None:
        size = len(cells.rows)
        self.items = np.zeros(size, np.int64) if cells.items is None else cells.items
        self.is_edge: Bools = np.ones(size, np.bool_)
        self.is_report: Bools = np.zeros(size, np.bool_)
        self._cells, self._mapping = cells, cells.mapping
        self._request, self._settings = converter.request, converter.request.settings
        self._conventions, self._survey = converter.conventions, converter.survey
        self._problems: Problems = {}
        self._sides: Ints = np.zeros(size, np.int64)
        self._undated: Bools = np.full(size, "time" not in cells.mapping.fields and self._request.need_time)

    def decode(self) -> Decoded:
        cells, mapping, problems = self._cells, self._mapping, self._problems
        stages = read_stages(cells, self._settings.statuses, self._survey)
        edges = self._read_fields(stages)
        extras = {name: Texts.blank(len(edges)) for name in self._request.all_extras}
        extras |= {name: _as_utf8(cells.columns[column]) for name, column in mapping.extras.items()}
        has_id = edges.id.lengths() > 0
        if not problems and (mapping.is_exact or not (mapping.signals or has_id.any() or self._sides.any())):
            return Decoded(edges, cells.rows, [], 0, extras)

        if (stages.stages == PENDING).any() and key(mapping.name_of("id")) in ("", "eventid"):
            self._survey.notices["pending"] = (
                "some records are pending, and no column is known to hold the payment's own id, so a "
                "later record of the same payment counts again; name that column with --columns id=COLUMN"
            )
        # What moved nothing needs no accounts, time or amount, so it is never rejected for them.
        failed = stages.stages == FAILED
        live = (stages.stages < FAILED) & (has_id | ~stages.updates)
        if mapping.parties == "none":
            # Without accounts, a record is of use only for the status that it gives an id.
            useless = (stages.stages == UNSTATED) | ("amount" in mapping.fields)
            live &= useless & bool(mapping.fields)
            problems |= dict.fromkeys(np.flatnonzero(live).tolist(), ("missing_field", mapping.no_accounts))
        faulty = np.zeros(len(edges), np.bool_)
        faulty[list(problems)] = True
        rejected = faulty & live
        live &= ~faulty
        self.is_edge = live & ~stages.updates & (mapping.parties != "ledger")
        if not mapping.is_exact:
            stated = failed | ((mapping.parties == "none") & (stages.stages == SETTLED) & ~rejected)
            self.is_report = (live & (has_id | (self._sides != 0))) | (stated & has_id)
        kept = np.flatnonzero(self.is_edge)
        return Decoded(
            edges.where(self.is_edge),
            cells.rows[kept],
            [self._rejection(row) for row in np.flatnonzero(rejected).tolist()],
            len(edges) - len(kept) - int(rejected.sum()),
            {name: texts.take(kept) for name, texts in extras.items()},
            self._reports(edges, stages, extras).where(self.is_report),
            self.is_report[kept],
        )

    def _rejection(self, row: int) -> Rejection:
        reason, detail = self._problems[row]
        place = f"payment {self.items[row]}: " if self.items[row] else ""
        return Rejection(int(self._cells.rows[row]), reason, place + detail)

    def _reports(self, edges: EdgeBatch, stages: Stages, extras: dict[str, Texts]) -> Reports:
        mapping, facts = self._mapping, np.empty(len(edges), FACTS)
        is_leg = mapping.parties == "ledger"
        facts["identity"], facts["row"] = edges.id.keys(), self._cells.rows
        facts["stage"], facts["side"], facts["status"] = stages.stages, self._sides, stages.statuses
        flags = LEG * is_leg | SHARED_ID * (is_leg or mapping.shared_id or mapping.reused_id)
        facts["flags"] = flags | UPDATE * stages.updates | UNDATED * self._undated
        if mapping.direction_is_kind and mapping.parties == "from_to" and not self._conventions.signed:
            # Such a "debit" may only be the sort of card.
            facts["flags"][facts["identity"] != 0] |= SAME_ID_ONLY
        return Reports(edges, facts, extras)

    def _read_fields(self, stages: Stages) -> EdgeBatch:
        mapping, problems, size = self._mapping, self._problems, len(self._cells.rows)
        texts = {
            name: self._read_text(name)
            for name in (*PARTY_FIELDS, "id", "currency", "kind")
            if name in mapping.fields
        }
        values: dict[str, Any] = {name: texts.get(name) for name in ("id", "currency", "kind")}
        if "currency" not in texts and "amount" in mapping.units:
            values["currency"] = Texts.of([mapping.units["amount"]] * size)
        elif "currency" in texts and self._settings.rules > 1 and not mapping.is_exact:
            values["currency"] = currency_codes(texts["currency"])
        if "original_id" in mapping.fields:
            values["id"] = self._original_ids(texts.get("id", Texts.blank(size)), stages)
        later: Problems = {}
        values["time"] = self._read_time(later) if "time" in mapping.fields else np.zeros(size, np.int64)
        values["amount"] = self._read_money(values["currency"] or Texts.blank(size), stages, later)
        if self._settings.statement_of and "account" not in texts and mapping.parties == "statement":
            texts["account"] = self._identifiers("account", Texts.of([self._settings.statement_of] * size))
        values["src"], values["dst"] = payers_and_payees(self._cells, texts, self._sides)
        self._require_parties(values["src"], values["dst"], texts)
        for row, fault in later.items():
            problems.setdefault(row, fault)
        if "duration" in mapping.fields:
            values["duration"] = read_durations(
                self._column("duration"), mapping.units.get("duration", "s"), problems
            )
        if "sign" in mapping.fields:
            values["sign"] = read_signs(self._column("sign"), self._survey)
        return EdgeBatch.of(**values)

    def _column(self, name: str) -> Texts:
        return self._cells.columns[self._mapping.fields[name][0]]

    def _read_time(self, problems: Problems) -> Ints:
        faults: Problems = {}
        times = read_times(self._cells, self._settings, self._conventions, self._survey, faults)
        times[list(faults)] = 0
        if self._request.need_time:
            self._undated[list(faults)] = True
            problems |= faults
        return times

    def _read_money(self, currencies: Texts, stages: Stages, problems: Problems) -> Any:
        """The amounts. Also reads the sides, which their signs may tell."""
        cells, mapping, survey = self._cells, self._mapping, self._survey
        amounts, by_column = np.full(len(cells.rows), np.nan), None
        if "amount" in mapping.fields:
            amounts, by_column = read_amount(cells, self._conventions.decimal, survey, problems)
            survey.add("amount", np.count_nonzero(amounts == amounts))
        if mapping.is_exact or mapping.parties == "none":
            return amounts
        if "amount" in mapping.fields:
            chosen = self._settings.amount_decimals
            amounts = in_whole_units(cells, amounts, currencies, chosen, survey, problems)
        if self._settings.columns.get("direction") != "" and (
            mapping.has_header or "account" in mapping.fields
        ):
            # The sign of a reversal says nothing of how the other rows are signed.
            signs = np.where(stages.stages < FAILED, amounts, np.nan)
            self._sides = read_sides(cells, signs, by_column, self._conventions.signed, survey, problems)
        return np.abs(amounts)

    def _original_ids(self, ids: Texts, stages: Stages) -> Texts:
        """A record that completes or undoes another goes by the id of that one."""
        originals = _without(self._read_text("original_id"), _NO_LINKS)
        name, linked = key(self._mapping.name_of("original_id")), originals.lengths() > 0
        if "revers" in name:
            stages.stages[linked & (stages.stages < FAILED)] = FAILED
        if "pending" not in name:
            # A refund names the original too, but it is a payment of its own.
            linked &= stages.stages == FAILED
        return chosen_from(linked & (stages.stages != NO_MONEY), originals, ids)

    def _require_parties(self, src: Texts, dst: Texts, texts: dict[str, Texts]) -> None:
        mapping = self._mapping
        hint = "; if it is the account, name it with --statement-of" * (
            "account" not in texts and mapping.parties == "statement"
        )
        required = {"src": src, "dst": dst}
        if mapping.parties == "ledger":
            required = {name: texts[name] for name in ("account", "id")}
        for name, values in required.items():
            if np.count_nonzero(lengths := values.lengths()) == len(lengths):
                continue
            column = mapping.name_of(name)
            detail = f"{name} is empty" + (f" (column {column!r})" if column not in ("", name) else "")
            if mapping.parties in ("statement", "statement_if_signed"):
                detail = "the account or its counterparty is empty" + hint
            for row in np.flatnonzero(lengths == 0).tolist():
                self._problems.setdefault(row, ("missing_field", detail))

    def _identifiers(self, name: str, texts: Texts) -> Texts:
        settings = self._settings
        is_account = name in PARTY_FIELDS and settings.rules > 1
        western = self._conventions.western
        return read_identifiers(
            texts, name, is_account, settings.max_id_bytes, western, self._survey, self._problems
        )

    def _read_text(self, name: str) -> Texts:
        columns = self._cells.columns
        first, *others = (columns[column] for column in self._mapping.fields[name])
        if not others:
            for column in self._mapping.fallbacks.get(name, ()):
                first = or_else(_without(first, _NO_IDS) if name == "id" else first, columns[column])
            texts = self._identifiers(name, first)
            return _without(texts, _NO_IDS) if name == "id" and self._mapping.layout else texts
        parts = [self._identifiers(name, part) for part in (first, *others)]
        # A bank without a number is no account, and a place without a hash is no id.
        lacking = np.flatnonzero(parts[0 if name == "id" else -1].lengths() == 0)
        return self._identifiers(name, replaced(joined(parts, b":"), lacking, Texts.blank(len(lacking))))


def _without(texts: Texts, placeholders: tuple[str, ...]) -> Texts:
    rows = np.flatnonzero(np.isin(texts.keys(), Texts.of(placeholders).keys()))
    return replaced(texts, rows, Texts.blank(len(rows))) if len(rows) else texts


def _as_utf8(texts: Texts) -> Texts:
    if texts.data.max(initial=0) < 128:
        return texts
    cells = raw_cells(texts, np.arange(len(texts.offsets) - 1))
    return Texts.of([cell.decode(errors="backslashreplace") for cell in cells])
