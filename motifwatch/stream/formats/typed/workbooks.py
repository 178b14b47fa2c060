"""Excel workbooks."""

import warnings
from collections.abc import Iterator
from itertools import chain, islice
from typing import IO, Any

import numpy as np

from motifwatch.errors import InputError
from motifwatch.stream.formats.cells import Cells, Chunk, cells_of
from motifwatch.stream.formats.decoded import shown
from motifwatch.stream.formats.mapping.column_map import ColumnMap, Request, Unmapped
from motifwatch.stream.formats.mapping.headers import SAMPLE_ROWS, Found, find_columns

_CHUNK_ROWS = 10_000
Row = tuple[object, ...]


def open_sheet(file: IO[bytes], request: Request) -> tuple[str, Iterator[Chunk]]:
    """A description and the chunks of the sheet that holds transactions."""
    sheets = _sheets(file)
    if (chosen := request.settings.sheet) is not None:
        if chosen not in sheets:
            raise InputError(f"there is no sheet {shown(chosen)}; there are {', '.join(map(shown, sheets))}")
        sheets = {chosen: sheets[chosen]}
    tables: dict[str, tuple[Found, Iterator[Row]]] = {}
    complaints = []
    for title, rows in sheets.items():
        sample = list(islice(rows, SAMPLE_ROWS))
        try:
            if found := find_columns({"": [cells_of(row).strings() for row in sample]}, request):
                tables[title] = (found, chain(sample[found.first_row :], rows))
        except Unmapped as error:
            complaints.append(f"sheet {shown(title)}: {error}")
    # A sheet of notes can pass for a table without a header.
    tables = {title: table for title, table in tables.items() if table[0].has_header} or tables
    if len(tables) > 1:
        raise InputError(
            f"the sheets {', '.join(map(shown, tables))} all hold transactions; "
            'choose one with sheet = "NAME" under [input] in --config'
        )
    if not tables and complaints:
        raise Unmapped(complaints[0])
    for title, (found, rows) in tables.items():
        return f"xlsx, sheet {shown(title)}", _chunks(found.mapping, enumerate(rows, found.first_row + 1))
    return "empty", iter(())


def _sheets(file: IO[bytes]) -> dict[str, Iterator[Row]]:
    import openpyxl

    # openpyxl warns of styles that it does not know, and raises anything at all for a damaged file.
    warnings.filterwarnings("ignore", module="openpyxl")

    def rows_of(sheet: Any) -> Iterator[Row]:
        try:
            # Some programs write a wrong size into a sheet, which would cut it short.
            sheet.reset_dimensions()
            yield from sheet.iter_rows(values_only=True)
        except Exception as error:
            raise InputError(f"the workbook is damaged ({error}); save it again") from None

    try:
        workbook = openpyxl.load_workbook(file, read_only=True, data_only=True)
    except Exception as error:
        raise InputError(f"the workbook is damaged ({error}); save it again") from None
    return {sheet.title: rows_of(sheet) for sheet in workbook.worksheets}


def _chunks(mapping: ColumnMap, rows: Iterator[tuple[int, Row]]) -> Iterator[Chunk]:
    filled = ((number, row) for number, row in rows if any(str(c).strip() for c in row if c is not None))
    while True:
        some = list(islice(filled, _CHUNK_ROWS))
        values = {c: [row[c] if c < len(row) else None for _, row in some] for c in mapping.wanted()}
        numeric = frozenset(c for c, column in values.items() if not any(isinstance(v, str) for v in column))
        numbers = np.array([number for number, _ in some], np.int64)
        yield Chunk([Cells(mapping, {c: cells_of(column) for c, column in values.items()}, numbers, numeric)])
        if len(some) < _CHUNK_ROWS:
            return
