"""Finds the payments in a nested record: the record itself, the items of its lists, or JSON in its strings.

A nested key is named by its path, `a.b`. An item of a list of payments is `list[].b`, or `list[0].b` if it is
the only one, and has all the values that stand around the list as well.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import repeat
from typing import Any, NamedTuple

from motifwatch.stream.formats.decoded import Unreadable, shown
from motifwatch.stream.formats.mapping.amounts import find_amount
from motifwatch.stream.formats.mapping.column_map import (
    MANY,
    ONE,
    PARTY_FIELDS,
    ColumnMap,
    Request,
    Unmapped,
    under,
)
from motifwatch.stream.formats.mapping.columns import map_columns
from motifwatch.stream.formats.text.json_parsing import JSON_STARTS, json_within, number_in_parts

MOST_SHAPES = 1024
STATUS_LISTS = {
    *("booked", "pending", "information", "failed", "declined", "rejected", "cancelled", "canceled"),
    *("reversed", "expired"),
}
"""A list with such a name gives its payments that status."""
_MOST_VALUES = 10_000
_MOST_SHAPES_IN_A_RECORD = 200
_MOST_INDEXED = 100
_NESTED = (dict, list)
_INDEX = re.compile(r"\[\d+\]|(^|\.)\d+(\.|\+|$)")
_THROUGH_AN_INDEX = re.compile(r"\.\d+\.")

Node = Mapping[Any, object]


class RawPayment(NamedTuple):
    values: dict[str, object]
    mapping: ColumnMap | str
    """Or why its columns cannot be told."""


@dataclass(slots=True)
class _Flat:
    """A record's values by their paths, and its lists of objects: each one's path, items and depth left."""

    values: dict[str, object]
    lists: list[tuple[str, list[Any], int]]
    max_depth: int
    opens_strings: bool
    finds_keyed_lists: bool
    indexes_lists: bool
    """The first items of those lists are among the values too, as `list.0.a`."""

    def has_json(self) -> bool:
        return any(type(value) is str and value.startswith(JSON_STARTS) for value in self.values.values())

    def visit(self, node: Node | list[object], path: str, room: int) -> None:
        values, opens_strings = self.values, self.opens_strings
        if self.finds_keyed_lists and _is_keyed_list(node):
            self.lists.append((path.removesuffix("."), list(node.values()), room - 1))  # type: ignore[union-attr]
            return
        if room <= 0:
            raise Unreadable(*too_deep(self.max_depth))
        if len(values) + len(node) > _MOST_VALUES:
            raise Unreadable("too_large", f"the record has more than {_MOST_VALUES:,} values")
        for key, value in enumerate(node) if isinstance(node, list) else node.items():
            if opens_strings and type(value) is str:
                value = json_within(value)
            if not isinstance(value, _NESTED):
                values[f"{path}{key}"] = value
            elif isinstance(value, list):
                self._visit_list(value, key, f"{path}{key}", room - 1)
            elif (number := number_in_parts(value)) is not None:
                values[f"{path}{key}"] = number
            else:
                self.visit(value, f"{path}{key}.", room - 1)

    def _visit_list(self, items: list[Any], key: object, name: str, room: int) -> None:
        if self.opens_strings:
            items = [json_within(item) if type(item) is str else item for item in items]
        if not any(map(isinstance, items, repeat(dict))):
            self.visit(items, f"{name}.", room)
            return
        if key == "Othr" and isinstance(items[0], dict):
            # ISO 20022 lists an account's other identifiers, of which the first will do.
            self.visit(items[0], f"{name}.", room - 1)
        else:
            self.lists.append((name, items, room - 1))
        if self.indexes_lists:
            self.visit(items[:_MOST_INDEXED], f"{name}.", room)


def _is_keyed_list(node: Node | list[object]) -> bool:
    """Whether this is an object of records by their ids, as in `{"p1": {...}, "p2": {...}}`."""
    if isinstance(node, list) or len(node) < 2:
        return False
    for key, value in node.items():
        if not (isinstance(value, dict) and len(value) > 2 and re.search("[0-9]", str(key))):
            return False
    return True


def is_whole(mapping: ColumnMap | str) -> bool:
    """Whether these columns are a payment in full, so that nothing further in needs to be looked at."""
    if isinstance(mapping, str):
        return False
    return mapping.is_exact or ("amount" in mapping.fields and _has_parties(mapping) and not mapping.absent)


def _has_parties(mapping: ColumnMap | str) -> bool:
    return isinstance(mapping, ColumnMap) and len(mapping.fields.keys() & PARTY_FIELDS) > 1


class Unfolder:
    def __init__(self, request: Request) -> None:
        self.mapping = lru_cache(MOST_SHAPES)(self._map)
        self.notices: list[str] = []
        self._request = request
        settings = request.settings
        named = (*settings.columns.values(), *request.all_extras)
        self._indexes_lists = settings.rules == 1 or any(map(_INDEX.search, named))
        self._finds_keyed_lists = settings.rules > 1 and not any(
            re.search(r"\d[^.]*\.", name) for name in named
        )
        self._values_left = 0
        self._shapes: set[object] = set()

    def values(self, record: Node) -> dict[str, object]:
        """Those of the record itself, by their paths."""
        return self._flatten(record, "", self._request.settings.max_depth, {}, open_strings=False).values

    def payments(self, records: list[Any]) -> list[RawPayment]:
        """Those of one message, which may be a list of records. Raises `Unreadable` or `RecursionError`."""
        settings = self._request.settings
        self._values_left = 2 * max(settings.max_record_bytes, 2**20)
        self._shapes.clear()
        if len(records) == 1 and isinstance(records[0], dict):
            return self._unfold(records[0], "", settings.max_depth, {})
        nodes = (record if isinstance(record, dict) else {} for record in records)
        return [payment for node in nodes for payment in self._unfold(node, "", settings.max_depth, {})]

    def _map(self, names: tuple[str, ...]) -> ColumnMap | str:
        try:
            return map_columns(names, self._request)
        except Unmapped as error:
            return str(error)

    def _payment(self, values: dict[str, object]) -> RawPayment:
        """Each item repeats the values around its list, so the work is bounded here and not by bytes."""
        names = tuple(values)
        self._shapes.add(hash(names))
        self._values_left -= len(names) + 4
        if self._values_left < 0 or len(self._shapes) > _MOST_SHAPES_IN_A_RECORD:
            raise Unreadable(
                "too_large", "the record's lists hold too many values, or items of too many shapes"
            )
        return RawPayment(values, self.mapping(names))

    def _unfold(self, node: Node, path: str, room: int, outer: dict[str, object]) -> list[RawPayment]:
        flat = self._flatten(node, path, room, outer, open_strings=False)
        itself = self._payment(flat.values)
        if is_whole(itself.mapping):
            return [itself]
        if flat.has_json():
            try:
                opened = self._flatten(node, path, room, outer, open_strings=True)
            except Unreadable:
                # Anyone can write JSON into a memo, which must not cost the payment.
                opened = flat
            within = self._payment(opened.values)
            if is_whole(within.mapping) or not _has_parties(itself.mapping):
                flat, itself = opened, within
        if is_whole(itself.mapping) or not flat.lists:
            return [itself]
        around = {
            name: value
            for name, value in flat.values.items()
            if not (self._indexes_lists and _THROUGH_AN_INDEX.search(name))
        }
        lists = {name: self._unfold_list(name, items, left, around) for name, items, left in flat.lists}
        needs = ("amount",) if _has_parties(itself.mapping) else PARTY_FIELDS
        wanted = [
            name
            for name, items in lists.items()
            if _hold(items, name, PARTY_FIELDS) and _hold(items, name, needs)
        ]
        if not wanted and _has_parties(itself.mapping):
            return [itself]
        if wanted:
            self._mention_others({name: items for name, items in lists.items() if name not in wanted})
        elif isinstance(itself.mapping, str) or not itself.mapping.fields:
            wanted = [name for name, items in lists.items() if _hold(items, name, ("id",))]
        if wanted:
            return [payment for name in wanted for payment in lists[name]]
        # The complaint about the longest list's first item names the most columns.
        first = max(lists.values(), key=len)[0]
        return [first if isinstance(first.mapping, str) and isinstance(itself.mapping, str) else itself]

    def _unfold_list(
        self, name: str, items: list[Any], room: int, around: dict[str, object]
    ) -> list[RawPayment]:
        path = name + (MANY if len(items) > 1 else ONE)
        if (status := name.rpartition(".")[2]).lower() in STATUS_LISTS:
            around = around | {f"{path}status": status}
        return [
            payment
            for item in items
            for payment in self._unfold(item if isinstance(item, dict) else {}, path, room, around)
        ]

    def _mention_others(self, lists: dict[str, list[RawPayment]]) -> None:
        for name, (first, *_) in lists.items():
            own = under(dict(enumerate(first.values)), name + (MANY if len(lists[name]) > 1 else ONE))
            if find_amount(own, nested=False) is not None and len(self.notices) < 10:
                self.notices.append(
                    f"the list {shown(name)} has amounts but no accounts and times, and is not read"
                )

    def _flatten(
        self, node: Node, path: str, room: int, outer: dict[str, object], *, open_strings: bool
    ) -> _Flat:
        flat = _Flat(
            dict(outer),
            [],
            self._request.settings.max_depth,
            open_strings,
            self._finds_keyed_lists,
            self._indexes_lists,
        )
        flat.visit(node, path, room)
        return flat


def too_deep(depth: int) -> tuple[str, str]:
    return "too_deep", f"the record nests deeper than max_depth, {depth}"


def _hold(items: list[RawPayment], name: str, fields: tuple[str, ...]) -> bool:
    """Whether any of a list's items has one of these fields within itself."""
    mappings = {item.mapping for item in items if isinstance(item.mapping, ColumnMap)}
    return any(mapping.name_of(each).startswith(f"{name}[") for mapping in mappings for each in fields)
