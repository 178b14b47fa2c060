"""The ledger's columns, and the way between edges and Arrow tables.

Arrays are built from buffers and read back from them, because pyarrow's own conversions import pandas.
"""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from motifwatch.core.arrays import Bools, Ints
from motifwatch.core.edges import NO_DURATION, EdgeBatch
from motifwatch.core.texts import Texts
from motifwatch.stream.detailed_edges import DetailedEdges

PAYMENTS, WITHDRAWALS, RATES = "payments", "withdrawals", "rates"
"""The ledger's folders."""
DETAIL = "detail_"
"""Before the name of each further column."""
TIME = pa.timestamp("us", "UTC")

Table = Any
"""A `pyarrow.Table`."""


def table_of(payments: DetailedEdges, first: int) -> Table:
    edges = payments.edges
    columns = {
        "seq": number_column(np.arange(first, first + len(edges))),
        "time": number_column(edges.time, kind=TIME),
        "src": text_column(edges.src),
        "dst": text_column(edges.dst),
        "id": text_column(edges.id),
        "amount": number_column(edges.amount, ~np.isnan(edges.amount)),
        "currency": text_column(edges.currency),
        "kind": text_column(edges.kind),
        "duration_us": number_column(edges.duration, edges.duration != NO_DURATION),
        "sign": number_column(edges.sign, edges.sign != 0),
        "src_key": number_column(edges.src.keys()),
        "dst_key": number_column(edges.dst.keys()),
    }
    details = {DETAIL + name: _checked_text_column(texts) for name, texts in payments.details.items()}
    return pa.table(columns | details)


def payments_of(table: Table) -> DetailedEdges:
    edges = EdgeBatch(
        src=texts_of(table["src"]),
        dst=texts_of(table["dst"]),
        time=numbers_of(table["time"]),
        id=texts_of(table["id"]),
        amount=numbers_of(table["amount"], np.float64, np.nan),
        currency=texts_of(table["currency"]),
        duration=numbers_of(table["duration_us"], absent=NO_DURATION),
        kind=texts_of(table["kind"]),
        sign=numbers_of(table["sign"], np.int8),
    )
    names = [name for name in table.column_names if name.startswith(DETAIL)]
    return DetailedEdges(edges, {name.removeprefix(DETAIL): texts_of(table[name]) for name in names})


def joined(tables: list[Table]) -> Table:
    """A further column that a table lacks is null in its rows."""
    return pa.concat_tables(tables, promote_options="permissive")


def first_seq(table: Table) -> int:
    return int(numbers_of(table["seq"].slice(0, 1))[0])


def rows_of(table: Table, rows: Ints) -> Table:
    return table.take(number_column(rows))


def number_column(values: NDArray[Any], present: Bools | None = None, kind: Any = None) -> Any:
    buffers = [_bitmap(present), pa.py_buffer(np.ascontiguousarray(values))]
    return pa.Array.from_buffers(kind or pa.from_numpy_dtype(values.dtype), len(values), buffers)


def text_column(texts: Texts) -> Any:
    """Empty text is null."""
    present = texts.lengths() > 0
    buffers = [_bitmap(present), pa.py_buffer(texts.offsets), pa.py_buffer(texts.data)]
    return pa.Array.from_buffers(pa.large_string(), len(present), buffers)


def numbers_of(column: Any, dtype: type = np.int64, absent: float = 0) -> NDArray[Any]:
    parts: list[NDArray[Any]] = [np.empty(0, dtype)]
    for chunk in filter(len, column.chunks):
        bitmap, data = chunk.buffers()
        start, stop = chunk.offset, chunk.offset + len(chunk)
        values: NDArray[Any] = np.frombuffer(data, dtype, stop)[start:]
        if chunk.null_count:
            present = np.unpackbits(np.frombuffer(bitmap, np.uint8), count=stop, bitorder="little")[start:]
            values = np.where(present, values, dtype(absent))
        parts.append(values)
    return np.concatenate(parts)


def texts_of(column: Any) -> Texts:
    parts = []
    for chunk in filter(len, column.cast(pa.large_string()).chunks):
        _, offsets, data = chunk.buffers()
        own = np.frombuffer(offsets, np.int64, chunk.offset + len(chunk) + 1)[chunk.offset :]
        parts.append(Texts(np.frombuffer(data or b"", np.uint8), own))
    return Texts.concat(parts)


def _checked_text_column(texts: Texts) -> Any:
    """Parquet's text is UTF-8, which a further column need not be."""
    column = text_column(texts)
    try:
        column.validate(full=True)
    except pa.ArrowInvalid:
        cells = np.split(texts.data[: texts.offsets[-1]], texts.offsets[:-1])[1:]
        return text_column(Texts.of([cell.tobytes().decode(errors="replace") for cell in cells]))
    return column


def _bitmap(present: Bools | None) -> Any:
    return None if present is None or present.all() else pa.py_buffer(np.packbits(present, bitorder="little"))
