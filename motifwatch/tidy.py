"""Alerts as tables for analysis."""

from collections.abc import Iterable
from importlib.util import find_spec
from typing import Any, Literal, NamedTuple

import pyarrow as pa

from motifwatch.alerts.alert import Alert
from motifwatch.errors import InputError

_TEXT, _TIME = pa.string(), pa.timestamp("us", "UTC")
_ALERT_FIELDS = {
    "revision": pa.int64(),
    **dict.fromkeys(("status", "closed_because", "merged_into", "typology"), _TEXT),
    "score": pa.float64(),
    **dict.fromkeys(("severity", "reason"), _TEXT),
    **dict.fromkeys(("first_seen", "last_seen", "raised_at"), _TIME),
    "conductance": pa.float64(),
    **dict.fromkeys(("warming_up", "backfilled", "truncated"), pa.bool_()),
}
_TRANSACTION_FIELDS = {
    **dict.fromkeys(("id", "src", "dst"), _TEXT),
    "time": _TIME,
    "amount": pa.float64(),
    **dict.fromkeys(("currency", "kind"), _TEXT),
}


class AlertTables(NamedTuple):
    """Each has the column `alert_id`, to join them by."""

    alerts: Any
    """A row for each alert. `moved` and `currency` are empty where it moved several currencies."""
    accounts: Any
    transactions: Any
    moved: Any
    """A row for each alert and currency."""


def alert_tables(
    alerts: Iterable[Alert], library: Literal["arrow", "pandas", "polars"] = "arrow"
) -> AlertTables:
    """The last revision of each alert, as tables of that library. Empty ones have their columns and types.

    >>> from motifwatch import Monitor
    >>> monitor = Monitor()
    >>> hops = [(src, dst, f"2026-03-01 1{n}:00", 9000) for n, (src, dst) in enumerate(zip("ABCDE", "BCDEA"))]
    >>> tables = alert_tables(monitor.feed(hops) + monitor.flush(), "pandas")
    >>> tables.alerts.typology.tolist(), tables.transactions.src.tolist()
    (['loop'], ['A', 'B', 'C', 'D', 'E'])
    """
    if library not in ("arrow", "pandas", "polars"):
        raise InputError(f"library: {library!r} is unknown; use arrow, pandas or polars")
    if library != "arrow" and not find_spec(library):
        raise InputError(f"library: {library} is not installed; pip install {library}")
    last: dict[str, Alert] = {}
    for alert in alerts:
        if not isinstance(alert, Alert):
            raise InputError(f"expected alerts, not {alert!r:.60}")
        if alert.revision >= last.get(alert.id, alert).revision:
            last[alert.id] = alert
    standing = last.values()
    tables = (
        _table(
            _ALERT_FIELDS
            | {"accounts": pa.int64(), "transactions": pa.int64(), "moved": pa.float64(), "currency": _TEXT},
            [(alert.id, *_values(alert, _ALERT_FIELDS), *_sizes(alert)) for alert in standing],
        ),
        _table(
            {"account": _TEXT, "role": _TEXT},
            [(alert.id, each.id, each.role) for alert in standing for each in alert.accounts],
        ),
        _table(
            _TRANSACTION_FIELDS,
            [
                (alert.id, *_values(each, _TRANSACTION_FIELDS))
                for alert in standing
                for each in alert.transactions
            ],
        ),
        _table(
            {"currency": _TEXT, "moved": pa.float64()},
            [
                (alert.id, currency or None, amount)
                for alert in standing
                for currency, amount in alert.moved.items()
            ],
        ),
    )
    if library == "polars":
        import polars

        return AlertTables(*map(polars.from_arrow, tables))
    return AlertTables(*(table.to_pandas() if library == "pandas" else table for table in tables))


def _values(record: object, fields: Iterable[str]) -> list[object]:
    return [getattr(record, name) for name in fields]


def _sizes(alert: Alert) -> tuple[int, int, float | None, str | None]:
    counts = (
        (alert.totals.accounts, alert.totals.transactions)
        if alert.totals
        else (len(alert.accounts), len(alert.transactions))
    )
    currency, moved = next(iter(alert.moved.items())) if len(alert.moved) == 1 else (None, None)
    return *counts, moved, currency or None


def _table(types: dict[str, Any], rows: list[tuple[Any, ...]]) -> Any:
    schema = pa.schema({"alert_id": _TEXT} | types)
    return pa.table({name: [row[column] for row in rows] for column, name in enumerate(schema.names)}, schema)
