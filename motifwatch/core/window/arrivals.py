"""A batch of edges in the form that kernels take."""

from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import Bytes, Floats, Ints, Records, copied
from motifwatch.core.edges import NO_DURATION, EdgeBatch
from motifwatch.core.hashing import hash_bytes
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.core.texts import Texts, move_text
from motifwatch.errors import InputError

SRC, DST, ID, CURRENCY, KIND = range(5)
LONGEST_TEXT = np.iinfo(np.uint16).max

ARRIVAL = np.dtype(
    [
        ("time", "i8"),
        ("key", "i8", 2),  # by SRC and DST
        ("digest", "i8"),
        ("amount", "f8"),
        ("duration", "i8"),
        ("text_start", "i8", 5),  # by SRC … KIND
        ("text_length", "u2", 5),
        ("sign", "i1"),
        ("excluded", "?"),  # counted and kept, but part of no motif
        # The rest is for the caller to fill in.
        ("identity", "?"),  # links an account to a phone, an address or the like
        ("currency_key", "i4"),  # values compare only where this is equal
        ("value", "f8"),  # the size of the amount, through the exchange rates; NaN if there is none
    ],
    align=True,
)


class Arrivals(NamedTuple):
    rows: Records
    text: Bytes

    def __reduce__(self) -> tuple[type["Arrivals"], tuple[Records, Bytes]]:
        """A few rows of a batch are pickled with their own text alone."""
        rows = copied(self.rows)
        start = stop = rows["text_start"][0, SRC] if len(rows) else 0
        if len(rows):
            stop = rows["text_start"][-1, KIND] + rows["text_length"][-1, KIND]
        rows["text_start"] -= start
        return Arrivals, (rows, self.text[start:stop])


def arrivals_of(batch: EdgeBatch, delta_us: int) -> Arrivals:
    """Self-loops, and edges that last less than δ, are excluded."""
    columns = batch.src, batch.dst, batch.id, batch.currency, batch.kind
    rows = np.zeros(len(batch), ARRIVAL)
    text = np.empty(sum(int(texts.offsets[-1] - texts.offsets[0]) for texts in columns), np.uint8)
    time, duration = (np.require(column, requirements=["C", "W"]) for column in (batch.time, batch.duration))
    amount = np.require(batch.amount, requirements=["C", "W"])
    row = _fill(rows, text, columns, batch.digests, time, amount, duration, delta_us)
    if row < len(batch):
        start = max((texts.at(row) for texts in columns), key=lambda each: len(each.encode()))[:20]
        raise InputError(f"the text that starts {start!r} is longer than {LONGEST_TEXT} bytes")
    rows["sign"] = batch.sign
    return Arrivals(rows, text)


@lean_kernel
def _fill(
    rows: Records,
    text: Bytes,
    columns: tuple[Texts, ...],
    digests: Ints,
    time: Ints,
    amount: Floats,
    duration: Ints,
    delta_us: int,
) -> int:
    """Returns how many rows it filled, which is all unless one has too long a text."""
    used = 0
    for number in range(len(rows)):
        row = rows[number]
        row.time, row.digest, row.amount = time[number], digests[number], amount[number]
        row.duration = duration[number]
        for field in range(KIND + 1):
            data, offsets = columns[field]
            start, stop = offsets[number], offsets[number + 1]
            if stop - start > LONGEST_TEXT:
                return number
            row.text_start[field], row.text_length[field] = used, stop - start
            used = move_text(data, start, stop - start, text, used)
            if field <= DST and stop > start:
                row.key[field] = hash_bytes(data, start, stop)
        row.excluded = row.key[SRC] == row.key[DST] or (
            duration[number] != NO_DURATION and duration[number] < delta_us
        )
    return len(rows)
