"""The analysts' queue: one row for each alert, kept at its latest revision."""

import sqlite3
from collections.abc import Iterable
from typing import Any, get_args

import msgspec

from motifwatch.alerts.alert import Alert, Totals
from motifwatch.alerts.store.records import Page, Query, SortKey, Summary
from motifwatch.errors import InputError
from motifwatch.times import to_datetime, to_microseconds

_COLUMNS = (
    "id, revision, status, typology, score, severity, reason, accounts, transactions, "
    "first_seen_us, last_seen_us, raised_us, held, merged_into"
)
_TIME_COLUMNS = {"raised_at": "raised_us", "first_seen": "first_seen_us", "last_seen": "last_seen_us"}
_UPSERT = (
    f"INSERT INTO alerts ({_COLUMNS}, changed_at, members) VALUES ({', '.join('?' * 16)}) "
    "ON CONFLICT (id) DO UPDATE SET "
    + ", ".join(f"{name} = excluded.{name}" for name in [*_COLUMNS.split(", ")[1:], "changed_at", "members"])
    + " WHERE excluded.revision > revision"
)
_FILTERS = {
    "status": "status = :status",
    "typology": "typology = :typology",
    "severity": "severity = :severity",
    "min_score": "score >= :min_score",
    "verdict": "coalesce(verdict, 'none') = :verdict",
    "held": "(held IS NOT NULL) = :held",
    "merged": "(merged_into IS NOT NULL) = :merged",
    "merged_into": "merged_into = :merged_into",
    "account": "instr(members, :account)",
    "text": "(instr(lower(id), lower(:text)) OR instr(lower(reason), lower(:text)) "
    "OR instr(lower(members), lower(:escaped_text)))",
    "since": "last_seen_us >= :since",
    "until": "first_seen_us <= :until",
}
_LARGEST_INTEGER = 2**63 - 1


def update(db: sqlite3.Connection, alert: Alert, now_us: int) -> None:
    totals = alert.totals or Totals(len(alert.accounts), len(alert.transactions))
    times = map(to_microseconds, (alert.first_seen, alert.last_seen, alert.raised_at))
    head = (alert.id, alert.revision, alert.status, alert.typology, alert.score, alert.severity, alert.reason)
    sizes = (totals.accounts, totals.transactions)
    members = _lines(account.id for account in alert.accounts)
    db.execute(_UPSERT, (*head, *sizes, *times, alert.held, alert.merged_into, now_us, members))


def search(db: sqlite3.Connection, query: Query) -> Page:
    if query.sort not in get_args(SortKey):
        raise InputError(f"sort: {query.sort!r} is unknown; use {', '.join(get_args(SortKey))}")
    values = msgspec.structs.asdict(query)
    where = " AND ".join(clause for name, clause in _FILTERS.items() if values[name] is not None) or "1"
    values |= {name: to_microseconds(values[name]) for name in ("since", "until") if values[name]}
    values |= {"account": _lines([query.account or ""]), "escaped_text": _escaped(query.text or "")}
    values["limit"] = -1 if query.limit is None else min(query.limit, _LARGEST_INTEGER)
    values["offset"] = min(query.offset, _LARGEST_INTEGER)
    order = f"{_TIME_COLUMNS.get(query.sort, query.sort)} {'DESC' if query.descending else 'ASC'}"
    rows = db.execute(
        f"SELECT {_COLUMNS}, verdict FROM alerts WHERE {where} ORDER BY {order}, score DESC, id "
        "LIMIT :limit OFFSET :offset",
        values,
    ).fetchall()
    (total,) = db.execute(f"SELECT count(*) FROM alerts WHERE {where}", values).fetchone()
    return Page([_summary(row) for row in rows], total)


def summary(db: sqlite3.Connection, alert_id: str) -> Summary | None:
    row = db.execute(f"SELECT {_COLUMNS}, verdict FROM alerts WHERE id = ?", (alert_id,)).fetchone()
    return _summary(row) if row else None


def _lines(accounts: Iterable[str]) -> str:
    """Each id between two line breaks. Scanning these costs far less than indexing every account."""
    return "\n".join(["", *map(_escaped, accounts), ""])


def _escaped(text: str) -> str:
    return msgspec.json.encode(text)[1:-1].decode()


def _summary(row: tuple[Any, ...]) -> Summary:
    fields: tuple[Any, ...] = (*row[:9], *map(to_datetime, row[9:12]), *row[12:])
    return Summary(*fields)
