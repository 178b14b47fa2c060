"""The analysts' queue: one row for each alert, kept at its latest revision."""

import sqlite3
from collections.abc import Iterable, Mapping
from typing import Any, get_args

import msgspec

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.spelling import totals_of
from motifwatch.alerts.store.records import Page, Query, SortKey, Summary, Verdict
from motifwatch.errors import InputError
from motifwatch.times import to_datetime, to_microseconds

# What the latest revision decides, in the order of `update`.
_REVISED = (
    "revision, status, typology, score, severity, reason, accounts, transactions, first_seen_us, "
    "last_seen_us, raised_us, held, merged_into, moved, closed_because, backfilled, changed_at, members"
)
_UPSERT = (
    f"INSERT INTO alerts (id, first_raised_us, {_REVISED}) VALUES ({', '.join('?' * 20)}) "
    f"ON CONFLICT (id) DO UPDATE SET ({_REVISED}) = (excluded.{_REVISED.replace(', ', ', excluded.')}) "
    "WHERE excluded.revision > revision"
)
_TIME_COLUMNS = {
    "raised_at": "raised_us",
    "first_raised_at": "first_raised_us",
    "first_seen": "first_seen_us",
    "last_seen": "last_seen_us",
}
_SUMMARY = ", ".join(_TIME_COLUMNS.get(name, name) for name in Summary.__struct_fields__)
_HAS_GROWN = (
    "EXISTS (SELECT 1 FROM revisions AS judged, revisions AS latest "
    "WHERE judged.id = alerts.id AND judged.revision = alerts.judged_revision "
    "AND latest.id = alerts.id AND latest.revision = alerts.revision AND has_grown(judged.body, latest.body))"
)
# Currencies are added only through their rates. One that has none counts by itself, at face value.
_MOVED = (
    "(SELECT max(total(sums.value * rates.value), "
    "coalesce(max(sums.value) FILTER (WHERE rates.value IS NULL), 0)) "
    "FROM json_each(moved) AS sums LEFT JOIN json_each(:rates) AS rates USING (key) "
    "WHERE sums.key = coalesce(:currency, sums.key))"
)
_FILTERS = {
    "status": "status = :status",
    "typology": "typology = :typology",
    "severity": "severity = :severity",
    "min_score": "score >= :min_score",
    "verdict": "coalesce(verdict, 'none') = :verdict",
    "needs_review": "(verdict IS NULL OR grown) = :needs_review",
    "min_moved": f"{_MOVED} >= :min_moved",
    "currency": "EXISTS (SELECT 1 FROM json_each(moved) WHERE key = :currency)",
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
    """The revision is in `revisions` already."""
    totals = totals_of(alert)
    *seen, raised_us = map(to_microseconds, (alert.first_seen, alert.last_seen, alert.raised_at))
    head = (alert.revision, alert.status, alert.typology, alert.score, alert.severity, alert.reason)
    sizes = (totals.accounts, totals.transactions)
    tail = (alert.held, alert.merged_into, _json(alert.moved), alert.closed_because, alert.backfilled)
    members = member_lines(account.id for account in alert.accounts)
    db.execute(_UPSERT, (alert.id, raised_us, *head, *sizes, *seen, raised_us, *tail, now_us, members))
    db.execute(
        "UPDATE alerts SET first_raised_us = min(first_raised_us, ?) WHERE id = ?", (raised_us, alert.id)
    )
    _note_growth(db, alert.id)


def set_verdict(db: sqlite3.Connection, alert_id: str, verdict: Verdict, revision: int | None) -> None:
    db.execute(
        "UPDATE alerts SET verdict = ?, judged_revision = coalesce(?, revision), grown = 0 WHERE id = ?",
        (verdict, revision, alert_id),
    )
    _note_growth(db, alert_id)


def _note_growth(db: sqlite3.Connection, alert_id: str) -> None:
    """Only a new verdict takes the mark away."""
    db.execute(
        f"UPDATE alerts SET grown = {_HAS_GROWN} WHERE id = ? AND revision > judged_revision AND NOT grown",
        (alert_id,),
    )


def search(db: sqlite3.Connection, query: Query, rates: Mapping[str, float]) -> Page:
    if query.sort not in get_args(SortKey):
        raise InputError(f"sort: {query.sort!r} is unknown; use {', '.join(get_args(SortKey))}")
    values = msgspec.structs.asdict(query)
    where = " AND ".join(clause for name, clause in _FILTERS.items() if values[name] is not None) or "1"
    values |= {name: to_microseconds(values[name]) for name in ("since", "until") if values[name]}
    values |= {"account": member_lines([query.account or ""]), "escaped_text": _escaped(query.text or "")}
    values["limit"] = -1 if query.limit is None else min(query.limit, _LARGEST_INTEGER)
    values["offset"] = min(query.offset, _LARGEST_INTEGER)
    values["rates"] = _json({} if query.currency else dict(rates))
    column = _MOVED if query.sort == "moved" else _TIME_COLUMNS.get(query.sort, query.sort)
    order = f"{column} {'DESC' if query.descending else 'ASC'}"
    rows = db.execute(
        f"SELECT {_SUMMARY} FROM alerts WHERE {where} ORDER BY {order}, score DESC, id "
        "LIMIT :limit OFFSET :offset",
        values,
    ).fetchall()
    (total,) = db.execute(f"SELECT count(*) FROM alerts WHERE {where}", values).fetchone()
    return Page([_summary(row) for row in rows], total)


def summary(db: sqlite3.Connection, alert_id: str) -> Summary | None:
    row = db.execute(f"SELECT {_SUMMARY} FROM alerts WHERE id = ?", (alert_id,)).fetchone()
    return _summary(row) if row else None


def member_lines(accounts: Iterable[str]) -> str:
    """Each id between two line breaks. Scanning these costs far less than indexing every account."""
    return "\n".join(["", *map(_escaped, accounts), ""])


def _escaped(text: str) -> str:
    return _json(text)[1:-1]


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()


def _summary(row: tuple[Any, ...]) -> Summary:
    fields = dict(zip(Summary.__struct_fields__, row, strict=True))
    fields |= {name: to_datetime(fields[name]) for name in _TIME_COLUMNS}
    fields |= {name: bool(fields[name]) for name in ("backfilled", "grown")}
    fields["moved"] = msgspec.json.decode(fields["moved"])
    return Summary(**fields)
