"""The tensor's entries as Python objects, for the few that are clustered."""

from collections.abc import Iterator
from itertools import starmap
from struct import Struct
from typing import Any

import msgspec
import numpy as np

from motifwatch.core.matching.matches import FLOW
from motifwatch.core.spooling import bytes_of
from motifwatch.core.tensor import ENTRY, MEMBER, Tensor

Member = tuple[int, int, int]
"""A flow's place, and its `ties` in either view."""


class Entry(msgspec.Struct, eq=False, gc=False):
    """One weighed instance of a motif, until the tensor next changes. `ENTRY` explains the fields."""

    slot: int
    flows: int
    anchor: int
    weight: float
    first_flow: int
    inflows: int
    kind: int
    detail: int
    size: int
    is_loose: bool
    is_changed: bool


class Flow(msgspec.Struct, gc=False):
    """`FLOW` explains the fields."""

    pair: int
    src: int
    dst: int
    digest: int


def _layout(dtype: np.dtype[Any], *names: str) -> Struct:
    """For these fields, in the order in which they lie. `struct` is several times as fast as numpy here."""
    fields: Any = dtype.fields
    codes, end = "=", 0
    for name in names:
        field, offset = fields[name][:2]
        code = {"i8": "q", "i4": "i", "f8": "d", "u1": "B", "b1": "?"}[field.base.str[1:]]
        codes, end = (
            f"{codes}{offset - end}x{field.itemsize // field.base.itemsize}{code}",
            offset + field.itemsize,
        )
    return Struct(f"{codes}{dtype.itemsize - end}x")


_FLOW, _MEMBER = _layout(FLOW, *Flow.__struct_fields__), _layout(MEMBER, "place", "ties")
_ENTRY = _layout(ENTRY, *Entry.__struct_fields__[1:])


class TensorReader:
    def __init__(self, tensor: Tensor) -> None:
        self._entries, self._members, self._flows = map(
            bytes_of, (tensor.entries, tensor.members, tensor.flows)
        )

    def entry(self, slot: int) -> Entry:
        return Entry(slot, *_ENTRY.unpack_from(self._entries, slot * _ENTRY.size))

    def flow(self, entry: Entry, number: int) -> Flow:
        return Flow(*_FLOW.unpack_from(self._flows, (entry.first_flow + number) * _FLOW.size))

    def flows(self, entry: Entry) -> Iterator[Flow]:
        return starmap(Flow, _rows_of(entry, _FLOW, self._flows))

    def members(self, entry: Entry) -> Iterator[Member]:
        """Beside its flows."""
        return _rows_of(entry, _MEMBER, self._members)


def _rows_of(entry: Entry, layout: Struct, rows: memoryview) -> Iterator[Any]:
    start = entry.first_flow * layout.size
    return layout.iter_unpack(rows[start : start + entry.flows * layout.size])
