"""A batch of edges in the form that the window's kernels take."""

from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import Bytes, Records
from motifwatch.core.edges import NO_DURATION, EdgeBatch
from motifwatch.errors import InputError

SRC, DST, ID, CURRENCY, KIND = range(5)
LONGEST_TEXT = np.iinfo(np.uint16).max

ARRIVAL = np.dtype(
    [
        ("time", "i8"),  # never decreases; later than `stated_time` for an edge that came behind the clock
        ("stated_time", "i8"),
        ("key", "i8", 2),  # by SRC and DST
        ("digest", "i8"),
        ("amount", "f8"),
        ("text_start", "i8", 5),  # by SRC … KIND
        ("text_length", "u2", 5),
        ("inert", "?"),  # counted and kept, but part of no motif
        ("behind", "?"),  # out of canonical order, so an equal edge need not be the one just before it
        # The rest is what the caller knows about the edge. The window keeps it for searches and scoring.
        ("novel", "?"),  # the first dealing of its pair; at most once per pair and window
        ("identity", "?"),  # links an account to a phone, address or the like
        ("level", "f4"),  # the logarithm of the amount, or NaN
        ("unit", "i4"),  # levels compare only within a unit
        ("usual", "f4", 2),  # the new counterparties that each end had been gaining per τ
    ],
    align=True,
)


class Arrivals(NamedTuple):
    rows: Records
    text: Bytes


def arrivals_of(batch: EdgeBatch, delta_us: int) -> Arrivals:
    """`batch` must be sorted by time. Self-loops, and edges that last less than δ, are inert."""
    rows = np.zeros(len(batch), ARRIVAL)
    rows["time"] = rows["stated_time"] = batch.time
    src_keys, dst_keys = batch.src.keys(), batch.dst.keys()
    rows["key"][:, SRC], rows["key"][:, DST] = src_keys, dst_keys
    rows["digest"] = batch.digests
    rows["amount"] = batch.amount
    rows["level"] = np.nan
    rows["inert"] = (src_keys == dst_keys) | ((batch.duration != NO_DURATION) & (batch.duration < delta_us))
    spans, filled = [], 0
    for field, texts in enumerate((batch.src, batch.dst, batch.id, batch.currency, batch.kind)):
        spans.append(texts.data[texts.offsets[0] : texts.offsets[-1]])
        if len(spans[-1]):
            lengths = texts.lengths()
            if lengths.max() > LONGEST_TEXT:
                start = texts.at(int(lengths.argmax()))[:20]
                raise InputError(f"the text that starts {start!r} is longer than {LONGEST_TEXT} bytes")
            rows["text_start"][:, field] = texts.offsets[:-1] + (filled - texts.offsets[0])
            rows["text_length"][:, field] = lengths
            filled += len(spans[-1])
    return Arrivals(rows, np.concatenate(spans))
