"""CSV that a spreadsheet opens without running anything in it."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

import msgspec

from motifwatch.alerts.alert import Alert, Transaction
from motifwatch.alerts.spelling import visible
from motifwatch.alerts.store.records import Query, Summary
from motifwatch.alerts.store.store import Store

_MOST_IDS = 100
_CHUNK_CHARACTERS = 2**16
# A spreadsheet set to another list separator starts a cell after `;`, a tab or a line break as well.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def queue_csv(store: Store, query: Query) -> Iterator[str]:
    def row(summary: Summary) -> tuple[object, ...]:
        alert = store.alert(summary.id, summary.revision)
        ids = [account.id for account in alert.accounts[:_MOST_IDS]] if alert else []
        return (*msgspec.structs.astuple(summary), "; ".join(ids + ["…"] * (len(ids) < summary.accounts)))

    return _table([*Summary.__struct_fields__, "account_ids"], map(row, store.queue(query).alerts))


def transactions_csv(alert: Alert) -> Iterator[str]:
    return _table(Transaction.__struct_fields__, map(msgspec.structs.astuple, alert.transactions))


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[str]:
    text = io.StringIO()
    # Without a byte-order mark, Excel reads UTF-8 as a legacy code page.
    text.write("\ufeff")
    writer = csv.writer(text)
    writer.writerow(header)
    for row in rows:
        writer.writerow(map(_cell, row))
        if text.tell() > _CHUNK_CHARACTERS:
            yield text.getvalue()
            text.seek(0)
            text.truncate()
    yield text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, str):
        return _FORMULA.sub(r"\1'", _CONTROL.sub(lambda found: visible(found[0]), value))
    return msgspec.to_builtins(value) if isinstance(value, datetime) else value
