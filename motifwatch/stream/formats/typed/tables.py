"""Tables that have types already: Arrow and Parquet, pandas, and Python's own records."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import IO, Any

import numpy as np

from motifwatch.core.texts import Texts
from motifwatch.errors import InputError
from motifwatch.stream.formats.cells import Cells, Chunk, Spans, cells_of, cut
from motifwatch.stream.formats.mapping.column_map import Request, Unmapped
from motifwatch.stream.formats.mapping.columns import map_columns
from motifwatch.stream.formats.text.json_records import JsonRecords, Record

_CHUNK_ROWS = 65_536
_POSITIONS = ("src", "dst", "time", "amount")


def table_chunk(table: Any, request: Request) -> Chunk:
    """A pandas or polars frame, an Arrow table, or records: mappings, dataclasses, tuples or messages."""
    if hasattr(table, "iloc"):
        return _frame_chunk(table, request)
    if type(table).__module__.startswith("polars"):
        table = (table.collect() if hasattr(table, "collect") else table).to_arrow()
    if hasattr(table, "column_names"):
        return _arrow_chunk(table, request, 0) if table.num_rows else Chunk()
    if isinstance(table, str | bytes) or not isinstance(table, Iterable):
        raise InputError(f"expected records, a DataFrame or an Arrow table, not {type(table).__name__}")
    records = [table] if isinstance(table, Mapping) else table
    return JsonRecords(request).read_objects(map(_as_record, records))


def _as_record(record: Any) -> Record:
    if isinstance(record, bytes | str):
        return record if isinstance(record, bytes) else record.encode(errors="surrogatepass")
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
    if any(isinstance(value, dict | list) for value in frame.iloc[0]):
        return JsonRecords(request).read_objects(map(_as_record, frame.to_dict("records")))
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
    import pyarrow
    import pyarrow.parquet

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
    nested = table
    while any(map(pyarrow.types.is_struct, table.schema.types)):
        table = table.flatten()
    try:
        mapping = map_columns(table.column_names, request).require_all()
    except Unmapped:
        if not any(map(pyarrow.types.is_nested, table.schema.types)):
            raise
        # The payments may be the items of a list.
        return JsonRecords(request).read_objects(nested.to_pylist(), first)
    columns = {column: _arrow_cells(table.column(column).combine_chunks()) for column in mapping.wanted()}
    typed = (pyarrow.types.is_floating, pyarrow.types.is_decimal)
    numeric = frozenset(c for c in columns if any(is_typed(table.schema.types[c]) for is_typed in typed))
    return Chunk([Cells(mapping, columns, first + np.arange(table.num_rows), numeric)])


def _arrow_cells(array: Any) -> Texts:
    import pyarrow
    from pyarrow import compute, types

    if types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if types.is_string_view(array.type):
        array = array.cast(pyarrow.large_string())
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
