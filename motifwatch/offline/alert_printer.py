"""Alerts on standard output, for a person to read."""

from collections.abc import Iterable

from rich.console import Console, Group
from rich.padding import Padding
from rich.text import Text

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.spelling import counted, moment, shortened
from motifwatch.printing import printable

_COLOURS = {"low": "blue", "medium": "yellow", "high": "red", "critical": "bold red"}
_ACCOUNTS_SHOWN = 8
_WIDEST_ACCOUNT = 24
_WIDEST_LINE = 110


class AlertPrinter:
    """Shows an alert in full when it is new or changes its typology, and other news of it in one line."""

    def __init__(self) -> None:
        self._console = Console(highlight=False)
        self._shown: dict[str, Alert] = {}

    def show(self, alerts: Iterable[Alert]) -> None:
        for alert in alerts:
            before = self._shown.pop(alert.id, None)
            if alert.status == "open":
                self._shown[alert.id] = alert
            if alert.merged_into:
                self._update(alert, f"merged into {alert.merged_into}")
            elif before is None or before.typology != alert.typology:
                self._in_full(alert)
            elif _gist(alert) != _gist(before):
                self._update(alert, f"is now {_gist(alert)}")

    def _in_full(self, alert: Alert) -> None:
        heading = Text.assemble(
            f"\n{moment(alert.raised_at)}  ",
            (alert.severity.upper(), _COLOURS[alert.severity]),
            (f" {alert.typology}, score {alert.score:.1f}", "bold"),
            (f"  {alert.id}", "dim"),
        )
        body = Group(
            *(Text(printable(text)) for text in (alert.reason, alert.ownership) if text), _accounts(alert)
        )
        self._print(Group(heading, Padding.indent(body, 4)))

    def _update(self, alert: Alert, news: str) -> None:
        self._print(Text(f"{moment(alert.raised_at)}  {alert.id} {news}", "dim"))

    def _print(self, text: Group | Text) -> None:
        # Through `print`, so that a progress bar can keep itself below the text.
        with self._console.capture() as captured:
            self._console.print(text, width=min(self._console.width, _WIDEST_LINE))
        print(*(line.rstrip() for line in captured.get().splitlines()), sep="\n", flush=True)


def _gist(alert: Alert) -> str:
    return f"{alert.severity}, {alert.score:.1f}, {counted(len(alert.accounts), 'account')}"


def _accounts(alert: Alert) -> Text:
    names = [
        shortened(account.attributes.get("name", account.id), _WIDEST_ACCOUNT)
        for account in alert.accounts[:_ACCOUNTS_SHOWN]
    ]
    names += ["…"] * (len(alert.accounts) > _ACCOUNTS_SHOWN)
    return Text(f"{counted(len(alert.accounts), 'account')}: {', '.join(names)}", "dim")
