"""Tables that have types already: Arrow and Parquet, pandas, and Python's own records."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import IO, Any

import numpy as np

from motifwatch.core.edges import EdgeBatch
from motifwatch.core.texts import Texts
from motifwatch.errors import InputError
from motifwatch.stream.formats.cells import Cells, Chunk, Spans, cells_of, cut
from motifwatch.stream.formats.mapping.columns import Request, map_columns
from motifwatch.stream.formats.settings import InputSettings
from motifwatch.stream.formats.text.json_records import JsonRecords
from motifwatch.stream.formats.values.conventions import Evidence
from motifwatch.stream.formats.values.conversion import Converter, Twins

_CHUNK_ROWS = 65_536
_POSITIONS = ("src", "dst", "time", "amount")


def edges_from(table: Any, settings: InputSettings) -> EdgeBatch:
    """The edges of a DataFrame, an Arrow table, or mappings, dataclasses or (src, dst, time[, amount]).

    Each value is read by itself, as in a message, so it does not matter how a stream is cut into calls.
    Raises `InputError` for the first row that cannot be read.
    """
    request = Request(settings)
    if hasattr(table, "iloc"):
        chunk = _frame_chunk(table, request)
    elif hasattr(table, "column_names"):
        chunk = _arrow_chunk(table, request, 0)
    elif isinstance(table, str | bytes) or not isinstance(table, Iterable):
        raise InputError(f"expected records, a DataFrame or an Arrow table, not {type(table).__name__}")
    else:
        records = [table] if isinstance(table, Mapping) else table
        chunk = JsonRecords(request).read_objects(map(_as_mapping, records))
    decoded, shared = Converter(request, Evidence().conventions(settings)).convert(chunk)
    for row, _, detail in decoded.rejected:
        raise InputError(f"row {row}: {detail}")
    return Twins().number(decoded.edges, shared)


def _as_mapping(record: Any) -> Mapping[Any, object]:
    if dataclasses.is_dataclass(record):
        record = {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}
    elif hasattr(record, "_asdict"):
        record = record._asdict()
    elif isinstance(record, tuple | list | np.ndarray) and len(record) in (3, 4):
        record = dict(zip(_POSITIONS, record, strict=False))
    if not isinstance(record, Mapping):
        raise InputError(f"a record is a mapping or (src, dst, time[, amount]), not {record!r:.60}")
    # DataFrame.to_dict gives NaN for a value that is absent.
    return {
        key: None if isinstance(value, float) and math.isnan(value) else value
        for key, value in record.items()
    }


def _frame_chunk(frame: Any, request: Request) -> Chunk:
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    if not len(frame):
        return Chunk()
    mapping = map_columns([str(name) for name in frame.columns], request).require_all()
    series = {column: frame.iloc[:, column] for column in mapping.wanted()}
    columns = {column: _series_cells(values) for column, values in series.items()}
    numeric = frozenset(column for column, values in series.items() if values.dtype.kind in "iuf")
    return Chunk([Cells(mapping, columns, np.arange(len(frame)), numeric)])


def _series_cells(series: Any) -> Texts:
    absent = series.isna().to_numpy()
    if series.dtype.kind == "M":
        zone = "" if series.dt.tz is None else "Z"
        stamps = (series.dt.tz_convert(None) if zone else series).to_numpy()
        values = np.char.add(np.datetime_as_string(stamps, unit="us"), zone).astype(object)
    else:
        values = series.to_numpy(dtype=object, copy=True)
    values[absent] = None
    return cells_of(values.tolist())


def parquet_chunks(file: IO[bytes], request: Request) -> Iterator[Chunk]:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError("reading Parquet needs the parquet extra, or: pip install pyarrow") from None
    try:
        parquet = pyarrow.parquet.ParquetFile(file)
        yield _arrow_chunk(parquet.schema_arrow.empty_table(), request, 1)
        first = 1
        for batch in parquet.iter_batches(_CHUNK_ROWS):
            yield _arrow_chunk(batch, request, first)
            first += batch.num_rows
    except pyarrow.ArrowException as error:
        raise InputError(f"cannot read it as Parquet: {error}") from None


def _arrow_chunk(table: Any, request: Request, first: int) -> Chunk:
    import pyarrow

    if isinstance(table, pyarrow.RecordBatch):
        table = pyarrow.Table.from_batches([table])
    while any(map(pyarrow.types.is_struct, table.schema.types)):
        table = table.flatten()
    mapping = map_columns(table.column_names, request).require_all()
    columns = {column: _arrow_cells(table.column(column).combine_chunks()) for column in mapping.wanted()}
    typed = (pyarrow.types.is_floating, pyarrow.types.is_decimal)
    numeric = frozenset(c for c in columns if any(is_typed(table.schema.types[c]) for is_typed in typed))
    return Chunk([Cells(mapping, columns, first + np.arange(table.num_rows), numeric)])


def _arrow_cells(array: Any) -> Texts:
    import pyarrow
    from pyarrow import compute, types

    if types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if types.is_timestamp(array.type):
        zone = "Z" if array.type.tz else ""
        naive = array.cast(pyarrow.timestamp("us"), safe=False)
        array = compute.binary_join_element_wise(naive.cast(pyarrow.string()), zone, "")
    elif types.is_floating(array.type):
        array = compute.if_else(compute.is_nan(array), None, array)
        if compute.all(compute.equal(array, compute.floor(array))).as_py():
            # Arrow would spell the account 12345678901 as 1.2345678901e+10.
            return cells_of(array.to_pylist())
    elif not any(is_a(array.type) for is_a in (types.is_string, types.is_large_string, types.is_integer)):
        return cells_of(array.to_pylist())
    strings = array.cast(pyarrow.large_string()).fill_null("")
    if not len(strings):
        return Texts.blank(0)
    _, offsets, data = strings.buffers()
    spans = np.frombuffer(offsets, np.int64)[strings.offset : strings.offset + len(strings) + 1].copy()
    content = np.frombuffer(data or b"", np.uint8)[spans[0] : spans[-1]].copy()
    return cut(content, Spans(spans[:-1] - spans[0], spans[1:] - spans[0]), np.arange(len(strings)), [0])[0]
