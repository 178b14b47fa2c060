"""The tensor's entries as Python objects, for the few that are clustered."""

from collections.abc import Iterator
from itertools import starmap
from struct import Struct
from typing import Any

import msgspec
import numpy as np

from motifwatch.core.arrays import Records
from motifwatch.core.matching.matches import FLOW, Flow
from motifwatch.core.spooling import bytes_of
from motifwatch.core.tensor import ENTRY, MEMBER, TERMS, Tensor

Member = tuple[int, int, int]
"""A flow's place, and its `ties` in either view."""


class Entry(msgspec.Struct, eq=False, gc=False):
    """One weighed instance of a motif, until the tensor next changes. `ENTRY` explains the fields."""

    slot: int
    anchor: int
    digest: int
    weight: float
    size_points: float
    first_flow: int
    inflows: int
    kind: int
    detail: int
    size: int
    is_loose: bool
    is_changed: bool
    points: tuple[float, ...]
    flows: list[Flow]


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
_ENTRY = _layout(ENTRY, "points", "flows", *Entry.__struct_fields__[1:-2])


class TensorReader:
    def __init__(self, tensor: Tensor) -> None:
        self._entries, self._members, self._flows = map(
            bytes_of, (tensor.entries, tensor.members, tensor.flows)
        )
        self._flow_rows = tensor.flows.view(np.uint8).reshape(-1, FLOW.itemsize)

    def entry(self, slot: int) -> Entry:
        fields: Any = _ENTRY.unpack_from(self._entries, slot * ENTRY.itemsize)
        entry = Entry(slot, *fields[len(TERMS) + 1 :], fields[: len(TERMS)], [])  # type: ignore[call-arg]
        start, stop = entry.first_flow, entry.first_flow + fields[len(TERMS)]
        entry.flows += starmap(
            Flow, _FLOW.iter_unpack(self._flows[start * FLOW.itemsize : stop * FLOW.itemsize])
        )
        return entry

    def members(self, entry: Entry) -> Iterator[Member]:
        """Beside its flows."""
        start, stop = entry.first_flow, entry.first_flow + len(entry.flows)
        return _MEMBER.iter_unpack(self._members[start * MEMBER.itemsize : stop * MEMBER.itemsize])

    def flow_records(self, members: list[int]) -> Records:
        return np.frombuffer(self._flow_rows.take(members, 0), FLOW)
