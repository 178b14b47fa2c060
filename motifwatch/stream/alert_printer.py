"""Alerts on standard output, for a person to read."""

from collections.abc import Iterable

from rich.console import Console, Group
from rich.padding import Padding
from rich.text import Text

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.console.spelling import counted, moment, shortened
from motifwatch.printing import printable

_COLOURS = {"low": "blue", "medium": "yellow", "high": "red", "critical": "bold red"}
_ACCOUNTS_SHOWN = 8
_WIDEST_ACCOUNT = 24
_WIDEST_LINE = 110


class AlertPrinter:
    """Shows each revision that has news. An alert that only left the window has none."""

    def __init__(self) -> None:
        self._console = Console(highlight=False)
        self._shown: dict[str, tuple[float, int]] = {}

    def show(self, alerts: Iterable[Alert]) -> None:
        for alert in alerts:
            gist = alert.score, len(alert.transactions)
            before = self._shown.pop(alert.id, None)
            if alert.status == "open":
                self._shown[alert.id] = gist
            if alert.merged_into:
                self._print(
                    Text(f"{moment(alert.raised_at)}  {alert.id} merged into {alert.merged_into}", "dim")
                )
            elif alert.status == "open" or gist != before:
                self._print(_heading(alert, is_new=before is None), _reason(alert), _accounts(alert))

    def _print(self, heading: Text, *body: Text) -> None:
        paragraph = Group(heading, *(Padding.indent(text, 4) for text in body))
        # Through `print`, so that a progress bar can keep itself below the text.
        with self._console.capture() as captured:
            self._console.print(paragraph, width=min(self._console.width, _WIDEST_LINE))
        print(*(line.rstrip() for line in captured.get().splitlines()), "", sep="\n", flush=True)


def _heading(alert: Alert, is_new: bool) -> Text:
    return Text.assemble(
        f"{moment(alert.raised_at)}  ",
        (alert.severity.upper(), _COLOURS[alert.severity]),
        (f" {alert.typology}, score {alert.score:.1f}", "bold"),
        (f"  {alert.id}{'' if is_new else ' (update)'}", "dim"),
    )


def _reason(alert: Alert) -> Text:
    return Text(printable(alert.reason))


def _accounts(alert: Alert) -> Text:
    names = [shortened(account.id, _WIDEST_ACCOUNT) for account in alert.accounts[:_ACCOUNTS_SHOWN]]
    names += ["…"] * (len(alert.accounts) > _ACCOUNTS_SHOWN)
    return Text(f"{counted(len(alert.accounts), 'account')}: {', '.join(names)}", "dim")
