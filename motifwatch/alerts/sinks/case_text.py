"""An alert in words, for case tools. Whatever came from the stream stays text."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime

from motifwatch.alerts.alert import Alert, Totals, Transaction, abridged
from motifwatch.alerts.sinks.sink import console_link
from motifwatch.printing import printable

# Words and the punctuation of sentences. A dot or colon inside a word could make a link of it.
_PLAIN = re.compile(r"(?!\d+[.)] )[^\W_](?:[^\W_]|[ ,;%'()-]|\.(?![^\W\d])|:(?= ))*")
_CHAT_MARKUP = re.compile(r"[<>\[\]*`]|:(?=//)")
_WIDEST_COLUMN = 48


def totals(alert: Alert) -> Totals:
    return alert.totals or Totals(len(alert.accounts), len(alert.transactions))


def headline(alert: Alert) -> str:
    """Holds nothing from the stream, so it is safe anywhere."""
    state = " (merged)" if alert.merged_into else " (closed)" if alert.status == "closed" else ""
    ring = f"{alert.typology.capitalize()} of {totals(alert).accounts:,} accounts"
    return f"{ring}, score {alert.score:.1f}{state}"


def inert(text: str) -> str:
    """For plain text that a receiver may paste into a chat: what would mark it up is written as `\\xNN`."""
    return _CHAT_MARKUP.sub(lambda mark: f"\\x{ord(mark[0]):02x}", printable(text))


def markdown(alert: Alert, most: int, console_url: str | None) -> str:
    """The whole story. Lists are indented code, which nothing inside it can end."""
    shown, whole = abridged(alert, most), totals(alert)
    parts = [
        *summary(alert, console_url),
        f"First seen {_moment(alert.first_seen)}, last seen {_moment(alert.last_seen)}.",
    ]
    if shown.related:
        parts.append(f"Shares an account with {', '.join(_link(id, console_url) for id in shown.related)}.")
    parts += ["### Evidence", _table((f"{item.points:+.1f}", item.detail) for item in alert.evidence)]
    parts += [
        _heading("Accounts", len(shown.accounts), whole.accounts),
        _table((account.role, account.id) for account in shown.accounts),
        _heading("Transactions", len(shown.transactions), whole.transactions),
        _table((_moment(t.time), t.src, "->", t.dst, _money(t), t.id) for t in shown.transactions),
    ]
    return "\n\n".join(filter(None, parts))


def summary(alert: Alert, console_url: str | None) -> list[str]:
    """The first paragraphs of `markdown`."""
    if alert.merged_into:
        state = f"It has merged into {_link(alert.merged_into, console_url)}."
    else:
        state = (
            "The ring has left the window."
            if alert.status == "closed"
            else "The ring is still in the window."
        )
    facts = f"revision {alert.revision}: {alert.severity} severity, score {alert.score:.1f}"
    return [_prose(alert.reason), f"Alert {_link(alert.id, console_url)}, {facts}. {state}"]


def _prose(text: str) -> str:
    """As it is where that is plainly safe, and otherwise as a code span."""
    text = printable(text)
    if _PLAIN.fullmatch(text):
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
