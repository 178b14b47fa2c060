"""An alert in words, for case tools. Whatever came from the stream stays text."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime

from motifwatch.alerts.alert import Account, Alert, Transaction, abridged
from motifwatch.alerts.sinks.sink import console_link
from motifwatch.alerts.spelling import ending, full_amounts, totals_of
from motifwatch.printing import printable

# Words and the punctuation of sentences. A dot or colon inside a word could make a link of it.
_PLAIN = re.compile(r"(?!\d+[.)] )[^\W_](?:[^\W_]|[ ,;%'()-]|\.(?![^\W\d])|:(?= ))*")
_CHAT_MARKUP = re.compile(r"[<>\[\]*`]|:(?=//)")
_WIDEST_COLUMN = 48


def headline(alert: Alert) -> str:
    """Holds nothing from the stream, so it is safe anywhere."""
    label = ending(alert.closed_because, alert.merged_into)[0]
    state = f" ({label.lower()})" if alert.status == "closed" or alert.merged_into else ""
    ring = f"{alert.typology.capitalize()} of {totals_of(alert).accounts:,} accounts"
    return f"{ring}, score {alert.score:.1f}{state}"


def named(account: Account) -> str:
    """Its id, and its name if the accounts file has one."""
    name = account.attributes.get("name")
    return f"{account.id} ({name})" if name else account.id


def attributes(account: Account) -> str:
    return "; ".join(f"{field}: {value}" for field, value in account.attributes.items())


def inert(text: str) -> str:
    """For plain text that a receiver may paste into a chat: what would mark it up is written as `\\xNN`."""
    return _CHAT_MARKUP.sub(lambda mark: f"\\x{ord(mark[0]):02x}", printable(text))


def markdown(alert: Alert, most: int, console_url: str | None) -> str:
    """The whole story. Lists are indented code, which nothing inside it can end."""
    shown, whole = abridged(alert, most), totals_of(alert)
    parts = [
        *summary(alert, console_url),
        f"First seen {_moment(alert.first_seen)}, last seen {_moment(alert.last_seen)}.",
    ]
    if shown.related:
        parts.append(f"Shares an account with {', '.join(_link(id, console_url) for id in shown.related)}.")
    parts += ["### Evidence", _table((f"{item.points:+.1f}", item.detail) for item in alert.evidence)]
    parts += [
        _heading("Accounts", len(shown.accounts), whole.accounts),
        _table((account.role, account.id, attributes(account)) for account in shown.accounts),
        _heading("Transactions", len(shown.transactions), whole.transactions),
        _table((_moment(t.time), t.src, "->", t.dst, _money(t), t.id) for t in shown.transactions),
    ]
    return "\n\n".join(filter(None, parts))


def summary(alert: Alert, console_url: str | None) -> list[str]:
    """The first paragraphs of `markdown`."""
    if alert.merged_into:
        state = f"It has merged into {_link(alert.merged_into, console_url)}."
    else:
        is_closed = alert.status == "closed"
        state = ending(alert.closed_because, None)[1] if is_closed else "The ring is still active."
    facts = f"revision {alert.revision}: {alert.severity} severity, score {alert.score:.1f}"
    moved = f"Money moved: {full_amounts(alert.moved)}." if alert.moved else None
    paragraphs = [prose(text) for text in (alert.reason, moved, alert.ownership) if text]
    return [*paragraphs, f"Alert {_link(alert.id, console_url)}, {facts}. {state}"]


def prose(text: str) -> str:
    """As it is where that is plainly safe, and otherwise as a code span."""
    text = printable(text)
    if not text or _PLAIN.fullmatch(text):
        return text
    fence = "`" * (max(map(len, re.findall("`+", text)), default=0) + 1)
    return f"{fence} {text} {fence}"


def _link(alert_id: str, console_url: str | None) -> str:
    return f"[{alert_id}](<{console_link(console_url, alert_id)}>)" if console_url else alert_id


def _heading(name: str, shown: int, total: int) -> str:
    return f"### {name}" if shown == total else f"### {name} (the first {shown:,} of {total:,})"


def _table(rows: Iterable[Sequence[str]]) -> str:
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [min(max(map(len, column)), _WIDEST_COLUMN) for column in zip(*cells, strict=True)]
    return "\n".join("    " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def _moment(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M:%S} UTC"


def _money(transaction: Transaction) -> str:
    amount = "" if transaction.amount is None else f"{transaction.amount:,.15g}"
    return f"{amount} {transaction.currency or ''}".strip()
