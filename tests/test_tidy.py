import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from msgspec.structs import replace

from motifwatch import alert_tables
from tests.test_monitor import RECORDS, alerts_of


@pytest.mark.parametrize(
    ("library", "kind"), [("arrow", pa.Table), ("pandas", pd.DataFrame), ("polars", pl.DataFrame)]
)
def test_the_last_revisions_as_tables(library, kind):
    (first,) = alerts_of(RECORDS)
    later = replace(first, revision=2, transactions=first.transactions[:3], moved={"EUR": 5.0})
    other = replace(first, id="other", moved={"EUR": 1.0, "": 2.0})
    tables, empty = alert_tables([later, first, other], library), alert_tables([], library)
    assert all(isinstance(table, kind) for table in (*tables, *empty))
    assert [len(table) for table in tables] == [2, 10, 8, 3]
    alerts, accounts, transactions, _ = (pa.table(table).to_pylist() for table in tables)
    assert [(row["alert_id"], row["revision"], row["transactions"], row["moved"]) for row in alerts] == [
        (first.id, 2, 3, 5.0),
        ("other", 1, 5, None),
    ]
    assert {row["account"] for row in accounts} == {record["src"] for record in RECORDS}
    assert (transactions[0]["time"], transactions[0]["amount"]) == (first.first_seen, RECORDS[0]["amount"])
    assert [pa.table(table).column_names for table in empty] == [
        pa.table(table).column_names for table in tables
    ]


def test_what_is_no_alert_or_no_library_is_refused():
    with pytest.raises(ValueError, match="expected alerts"):
        alert_tables(RECORDS)
    with pytest.raises(ValueError, match="use arrow, pandas or polars"):
        alert_tables([], "spark")
