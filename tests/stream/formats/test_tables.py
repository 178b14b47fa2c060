import io
from collections import namedtuple
from dataclasses import make_dataclass
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from motifwatch.errors import InputError
from motifwatch.stream.formats.objects import ObjectDecoder
from motifwatch.stream.formats.settings import InputSettings
from tests.stream.formats.reading import at, plain, read, rejected

NAMES = ("src", "dst", "time", "amount")
ROWS = [
    ("007", 12345678901, datetime(2026, 3, 1, 9, 12, 0, 250000), 1.234),
    ("0xAB", 7, datetime(2026, 3, 2), None),
]
EDGES = [("007", "12345678901", at("2026-03-01T09:12:00.25"), 1.234), ("0xab", "7", at("2026-03-02"), None)]
FRAME = pd.DataFrame(ROWS, columns=NAMES)
TABLE = pa.Table.from_pandas(FRAME)
ZONED = FRAME.assign(time=FRAME.time.dt.tz_localize(UTC).dt.tz_convert("Asia/Tokyo"))
RETYPED = ZONED.astype({"src": "category", "dst": float})

FORMS = {
    "tuples": ROWS,
    "mappings": FRAME.to_dict("records"),
    "named tuples": [namedtuple("Payment", NAMES[::-1])(*row[::-1]) for row in ROWS],
    "dataclasses": [make_dataclass("Payment", NAMES)(*row) for row in ROWS],
    "frame": FRAME,
    "frame of other types": RETYPED,
    "frame indexed by time": FRAME.set_index("time"),
    "arrow": TABLE,
    "arrow of other types": pa.Table.from_pandas(RETYPED),
    "arrow slice": pa.concat_tables([TABLE, TABLE]).combine_chunks().slice(2).to_batches()[0],
    "arrow decimals": TABLE.set_column(3, "amount", pa.array([Decimal("1.234"), None])),
    "polars of other types": pl.from_arrow(pa.Table.from_pandas(RETYPED)),
    "frame of objects": pd.DataFrame([{"payment": row} for row in TABLE.to_pylist()]),
    "arrow lists": pa.Table.from_pylist([{"payments": TABLE.to_pylist()}]),
    "arrow structs": pa.Table.from_pylist([{"payment": row} for row in TABLE.to_pylist()]),
}


def edges_from(table, settings):
    return ObjectDecoder(settings).decode(table).edges


@pytest.mark.parametrize("name", FORMS)
def test_every_kind_of_table_gives_the_same_edges(name):
    assert plain(edges_from(FORMS[name], InputSettings(decimal="comma"))) == EDGES


@pytest.mark.parametrize("table", [[], FRAME[:0], TABLE[:0], pd.DataFrame()], ids=range(4))
def test_an_empty_table(table):
    assert len(edges_from(table, InputSettings())) == 0


def test_durations_keep_their_own_unit():
    frame = FRAME.assign(duration=[timedelta(seconds=90), None])
    for table in (frame, pa.Table.from_pandas(frame)):
        assert edges_from(table, InputSettings()).duration.tolist() == [90_000_000, -1]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (FRAME.assign(dst=["b", None]), "row 1: dst is empty"),
        (FRAME.drop(columns="time"), "The columns are: src, dst, amount"),
        ([("a", "b")], "src, dst, time"),
        ("payments.csv", "expected records"),
    ],
    ids=range(4),
)
def test_a_bad_table_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        edges_from(table, InputSettings())


def parquet(table):
    buffer = io.BytesIO()
    pq.write_table(table, buffer)
    return buffer.getvalue()


def test_parquet(tmp_path):
    assert plain(read(tmp_path, parquet(TABLE))[0]) == EDGES
    with pytest.raises(InputError, match="as Parquet"):
        read(tmp_path, parquet(TABLE)[:-9])


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def test_a_workbook_with_notes_titles_and_a_total(tmp_path):
    rows = [["March"], [], NAMES, ROWS[0], [], ROWS[1], ["Total", None, None, 1.234]]
    edges, report = read(tmp_path, workbook(Notes=[["Made by", "the bank"]], Payments=rows))
    assert (plain(edges), rejected(report)) == (EDGES, [(7, "missing_field")])


def test_a_workbook_with_date_and_time_cells(tmp_path):
    content = workbook(Payments=[["From", "To", "Date", "Time"], ["a", "b", date(2026, 3, 1), time(9, 12)]])
    assert read(tmp_path, content)[0].time.tolist() == [at("2026-03-01T09:12")]


def test_of_two_sheets_of_transactions_neither_is_picked_in_silence(tmp_path):
    content = workbook(March=[NAMES, ROWS[0]], April=[NAMES, ROWS[1]])
    with pytest.raises(InputError, match="'March', 'April' all hold transactions"):
        read(tmp_path, content)
    assert plain(read(tmp_path, content, sheet="April")[0]) == EDGES[1:]
