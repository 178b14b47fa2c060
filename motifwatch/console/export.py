"""CSV that a spreadsheet opens without running anything in it."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime

import msgspec

from motifwatch.alerts.alert import Alert, Transaction
from motifwatch.alerts.spelling import visible
from motifwatch.alerts.store.records import Query, Summary
from motifwatch.alerts.store.store import Store

# Programs may count columns, so new ones go at the end.
_QUEUE_COLUMNS = (
    *("id", "revision", "status", "typology", "score", "severity", "reason", "accounts", "transactions"),
    *("first_seen", "last_seen", "raised_at", "held", "merged_into", "verdict", "account_ids"),
    *("first_raised_at", "moved", "moved_currency", "closed_because", "backfilled", "grown"),
    *("verdict_by", "verdict_at", "verdict_comment"),
)
_MOST_IDS = 100
_CHUNK_CHARACTERS = 2**16
# A spreadsheet set to another list separator starts a cell after `;`, a tab or a line break as well.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def queue_csv(store: Store, query: Query, rates: Mapping[str, float] = {}) -> Iterator[str]:
    def row(summary: Summary) -> list[object]:
        alert = store.alert(summary.id, summary.revision)
        ids = [account.id for account in alert.accounts[:_MOST_IDS]] if alert else []
        cells = msgspec.structs.asdict(summary)
        cells["account_ids"] = "; ".join(ids + ["…"] * (len(ids) < summary.accounts))
        # A number that a spreadsheet can sum. Where there are several currencies, the API has them all.
        largest = max(summary.moved.items(), key=lambda each: each[1], default=(None, None))
        cells["moved_currency"], cells["moved"] = largest
        trail = store.audit(summary.id) if summary.verdict else []
        if given := next((entry for entry in trail if entry.action == "verdict"), None):
            cells |= {"verdict_by": given.actor, "verdict_at": given.at, "verdict_comment": given.comment}
        return [cells.get(name) for name in _QUEUE_COLUMNS]

    return _table(_QUEUE_COLUMNS, map(row, store.queue(query, rates).alerts))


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
