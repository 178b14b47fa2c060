"""Finds all that goes with a payment's accounts: its time, id, amount, direction and status."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from motifwatch.stream.formats.mapping import amounts
from motifwatch.stream.formats.mapping import names as usual
from motifwatch.stream.formats.mapping.column_map import MANY, ColumnMap, Signal, item_root, roots, under
from motifwatch.stream.formats.settings import InputSettings

Names = Mapping[int, str]
_UNWRAPPED: dict[str, Signal] = {"__op": "change", "__deleted": "deleted"}
"""Debezium's marks on a row that was taken out of its envelope."""


def status_signal(key: str) -> Signal:
    if key in usual.FAILURE_FLAGS or key in usual.UNDONE_FLAGS:
        return "failed_if_true"
    return "failed_if_false" if key in usual.SUCCESS_FLAGS else "status"


@dataclass
class Details:
    found: ColumnMap
    chosen: Mapping[str, str]
    free: Names
    """The columns that no setting has claimed, without the wrappers of their types."""
    vocabulary: usual.Vocabulary

    @property
    def _is_first(self) -> bool:
        return self.vocabulary is usual.FIRST_VOCABULARY

    def _is_open(self, field: str) -> bool:
        return field not in self.found.fields and field not in self.chosen

    def _take(self, field: str, column: int | None) -> None:
        if column is not None and self._is_open(field):
            self.found.fields[field] = (column,)

    def root_of_id(self) -> str:
        """For a record without accounts: the innermost payload that has an id."""
        ids = self.vocabulary.optional["id"]
        for root in reversed(roots(list(self.free.values()))[:50]):
            is_payload = usual.PAYLOADS.issuperset(usual.words(root))
            if is_payload and any(usual.key(name) in ids for name in under(self.free, root).values()):
                return root
        return ""

    def take(self, paths: list[str]) -> None:
        """`paths` lead to the object that holds the accounts and to those around it, innermost first."""
        found, item = self.found, item_root(paths[0])
        self._take_beside_amount()
        for path in paths:
            scope = under(self.free, path)
            keys = {column: usual.key(name) for column, name in scope.items()}
            above_several = item.endswith(MANY) and not path.startswith(item)
            self._take_time(scope)
            if not above_several:
                self._take_amount(scope, keys)
            self._take_plain_fields(scope, keys, above_several)
            self._take_signals(scope, keys)
            self._take("direction", usual.best(keys, usual.DIRECTIONS))
        if not self._is_first:
            for path in paths:
                if self._is_open("amount") and (path.startswith(item) or not item.endswith(MANY)):
                    self._take_nested_amount(under(self.free, path))
                for header in usual.HEADERS:
                    self._take_header(under(self.free, f"{path}{header}."))
        if "kind" in found.fields and "status" not in self.chosen:
            found.signals.setdefault(found.fields["kind"][0], "kind")
        if "kind" in found.fields and self._is_open("direction"):
            found.fields["direction"], found.direction_is_kind = found.fields["kind"], True
        if len(amount := found.fields.get("amount", ())) == 2:
            debit, credit = (usual.key(found.names[column].rpartition(".")[2]) for column in amount)
            if debit in usual.CREDITS or credit in usual.DEBITS:
                found.fields["amount"] = amount[::-1]
            is_statement = found.parties in ("statement", "ledger")
            found.debit_and_credit = is_statement or bool({debit, credit} & {*usual.DEBITS, *usual.CREDITS})
        if found.parties != "ledger" and "specversion" in self.free.values():
            self._take_subject()
        if found.is_exact:
            found.signals.clear()
            found.fields.pop("direction", None)

    def _take_subject(self) -> None:
        """A CloudEvent's own id is new for each event, while its subject is what the events are about."""
        subjects = [column for column, name in self.free.items() if name == "subject"]
        if subjects and self.found.name_of("id") == "id" and "id" not in self.chosen and not self._is_first:
            self.found.fallbacks["id"] = list(self.found.fields["id"])
            self.found.fields["id"], self.found.reused_id = (subjects[0],), True

    def _take_header(self, scope: Names) -> None:
        self._take_time(scope)
        if "status" not in self.chosen:
            self._take_event_names({column: usual.key(name) for column, name in scope.items()})

    def _take_event_names(self, keys: Names) -> None:
        for column, key in keys.items():
            if key in usual.EVENT_NAMES:
                self.found.signals.setdefault(column, "kind")

    def _take_time(self, scope: Names) -> None:
        keys = {column: _key_without_unit(name) for column, name in scope.items()}
        time = usual.best(keys, self.vocabulary.times)
        if time is None or not self._is_open("time"):
            return
        date, clock = usual.best(keys, self.vocabulary.dates), usual.best(keys, usual.CLOCKS)
        joins = date is not None and clock is not None and time in (date, clock)
        self.found.fields["time"] = (date, clock) if joins else (time,)  # type: ignore[assignment]

    def _take_amount(self, scope: Names, keys: Names) -> None:
        found, columns = self.found, {key: column for column, key in keys.items()}
        if not self._is_open("amount"):
            return
        self._take("amount", usual.best(keys, self.vocabulary.optional["amount"]))
        pairs = [(columns.get(a), columns.get(b)) for a, b in usual.VALUES_IN_AND_OUT]
        if self._is_first:
            pairs += [
                (columns.get(a), columns.get(b)) for a, b in (("amountout", "amountin"), ("debit", "credit"))
            ]
        else:
            pairs += [(usual.best(keys, usual.DEBITS), usual.best(keys, usual.CREDITS))]
        for first, second in pairs:
            if first is not None and second is not None:
                found.fields.setdefault("amount", (first, second))
        if not self._is_first and len(found.fields.get("amount", ())) < 2:
            found.fields.pop("amount", None)
            self._take("amount", amounts.find_amount(scope, nested=False))
        self._take_beside_amount()

    def _take_nested_amount(self, scope: Names) -> None:
        if (column := amounts.find_amount(scope)) is not None:
            self._take("amount", column)
            self._take_beside_amount()

    def _take_beside_amount(self) -> None:
        if "amount" in self.found.fields and not self._is_first:
            column = self.found.fields["amount"][0]
            for field, beside in amounts.find_beside(
                self.free, self.free.get(column, self.found.names[column])
            ).items():
                self._take(field, beside)

    def _take_plain_fields(self, scope: Names, keys: Names, above_several: bool) -> None:
        found, lacked_id = self.found, self._is_open("id")
        timeless = {column: _key_without_unit(name) for column, name in scope.items()}
        for field, ranked in self.vocabulary.optional.items():
            if field not in ("amount", "status"):
                self._take(field, usual.best(timeless if field == "duration" else keys, ranked))
        if self._is_open("id") and (hashed := usual.best(keys, usual.HASHES)) is not None:
            place = usual.best(keys, usual.PLACES_IN_HASH)
            found.fields["id"] = (hashed,) if place is None else (hashed, place)
            whole_transactions = "nonce" in keys.values() and "currency" not in found.fields
            found.shared_id = place is None and not whole_transactions
        found.shared_id |= lacked_id and above_several and "id" in found.fields

    def _take_signals(self, scope: Names, keys: Names) -> None:
        found = self.found
        found.signals |= {column: _UNWRAPPED[name] for column, name in scope.items() if name in _UNWRAPPED}
        if "status" in self.chosen:
            return
        if self._is_open("status"):
            self._take("status", usual.best(keys, self.vocabulary.optional["status"]))
            for column, key in keys.items():
                if status_signal(key) != "status" or (column,) == found.fields.get("status"):
                    found.fields.setdefault("status", (column,))
                    found.signals.setdefault(column, status_signal(key))
        self._take_event_names(keys)

    def read_units(self, settings: InputSettings) -> None:
        found = self.found
        for name in ("time", "duration"):
            ending = usual.words(re.sub(r"[][()]", " ", found.name_of(name)))[-1:]
            if ending and ending[0] in usual.UNIT_WORDS:
                found.units[name] = usual.UNIT_WORDS[ending[0]]
        counter = usual.key(found.name_of("time").rpartition(".")[2])
        if counter in usual.COUNTERS and not settings.time_unit:
            found.units["time"] = usual.COUNTERS[counter]
            unit = "days" if found.units["time"] == "d" else "hours"
            found.notices.append(
                f"column {found.name_of('time')!r} is read as {unit}; --time-unit changes that"
            )
        found.reused_id |= "endtoendid" in usual.key(found.name_of("id"))
        amount = found.name_of("amount")
        if currency := amounts.currency_in_name(amount, signs=not self._is_first):
            found.units["amount"] = currency
        if not self._is_first:
            found.amount_decimals = amounts.decimals_in_name(amount) or found.amount_decimals
        if found.amount_decimals and amount and settings.amount_decimals is None:
            places = found.amount_decimals
            unit = "minor units, such as cents" if places == "minor" else f"units of 10^-{places}"
            found.notices.append(f"column {amount!r} is read as {unit}; --amount-decimals 0 changes that")
        if "zone" in found.fields and "zone" not in self.chosen and _names_its_zone(found.name_of("time")):
            del found.fields["zone"]


def _names_its_zone(time: str) -> bool:
    return not {"utc", "gmt"}.isdisjoint(usual.words(re.sub(r"[][()]", " ", time)))


def _key_without_unit(name: str) -> str:
    words = usual.words(name)
    while len(words) > 1 and (words[-1] in usual.UNIT_WORDS or words[-1] in usual.ZONE_WORDS):
        words.pop()
    return "".join(words)
