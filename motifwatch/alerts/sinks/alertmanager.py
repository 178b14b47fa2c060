"""Prometheus Alertmanager: an alert fires there while it is open here.

Every time in a message is by the wall clock: Alertmanager accepts an `endsAt` in the past and tells nobody.
"""

import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import islice
from typing import get_args

from motifwatch.alerts.alert import Alert, Severity
from motifwatch.alerts.sinks import case_text
from motifwatch.alerts.sinks.endpoint import Endpoint
from motifwatch.alerts.sinks.settings import AlertmanagerSettings
from motifwatch.alerts.sinks.sink import RefusedError, Sink, console_link
from motifwatch.alerts.spelling import full_amounts, totals_of
from motifwatch.alerts.store.outbox import Outbox

_RESENDS_MISSED = 4


class AlertmanagerSink(Sink):
    batch_size = 64

    def __init__(self, settings: AlertmanagerSettings, console_url: str | None) -> None:
        self.name = settings.label
        self._settings = settings
        self._console_url = console_url
        self._endpoint = Endpoint(settings)
        self._severities = get_args(Severity)[get_args(Severity).index(settings.min_severity) :]
        self._firing_since: dict[str, float] = {}
        self._next_resend = float("-inf")

    def prepare(self, outbox: Outbox) -> None:
        """Alertmanager forgets an alert that is not sent again, and all of them when it restarts."""
        if time.monotonic() < self._next_resend:
            return
        still_open, ids = outbox.still_open(), set[str]()
        while batch := list(islice(still_open, self.batch_size)):
            ids.update(alert.id for alert in batch)
            # A refusal here must not keep new alerts back: they are parked, where it shows.
            with suppress(RefusedError):
                self.send(batch)
        self._firing_since = {id: since for id, since in self._firing_since.items() if id in ids}
        self._next_resend = time.monotonic() + self._settings.resend_every_s

    def send(self, alerts: Sequence[Alert]) -> None:
        latest = {alert.id: alert for alert in alerts if alert.severity in self._severities}.values()
        if not latest:
            return
        now = time.time()
        self._endpoint.call("POST", "/api/v2/alerts", [self._message(alert, now) for alert in latest])
        for alert in latest:
            if alert.status == "open":
                self._firing_since.setdefault(alert.id, now)
            else:
                self._firing_since.pop(alert.id, None)

    def reload(self) -> None:
        self._endpoint.reload()

    def close(self) -> None:
        self._endpoint.close()

    def _message(self, alert: Alert, now: float) -> dict[str, object]:
        since = self._firing_since.get(alert.id, now)
        link = {"generatorURL": console_link(self._console_url, alert.id)} if self._console_url else {}
        return {
            # Other labels would be another alert, so all that a revision can change is an annotation.
            "labels": {"alertname": "MotifwatchRing", **self._settings.labels, "alert_id": alert.id},
            "annotations": self._annotations(alert),
            "startsAt": datetime.fromtimestamp(min(since, now), UTC),
            "endsAt": datetime.fromtimestamp(self._end(alert, since, now), UTC),
            **link,
        }

    def _end(self, alert: Alert, since: float, now: float) -> float:
        if alert.merged_into in self._firing_since:
            return now
        # Old data opens and closes a ring at once, and nobody hears of what resolves within `group_wait`.
        noticed = since + self._settings.fire_at_least_s
        lease_s = _RESENDS_MISSED * self._settings.resend_every_s if alert.status == "open" else 0
        return max(now + lease_s, noticed)

    def _annotations(self, alert: Alert) -> dict[str, str]:
        accounts = [
            case_text.inert(case_text.named(account))
            for account in alert.accounts[: self._settings.max_items]
        ]
        if more := totals_of(alert).accounts - len(accounts):
            accounts.append(f"and {more:,} more")
        annotations = {
            "summary": case_text.headline(alert),
            "description": case_text.inert(alert.reason),
            "typology": alert.typology,
            "severity": alert.severity,
            "score": f"{alert.score:g}",
            "revision": str(alert.revision),
            "status": alert.status,
            "accounts": ", ".join(accounts),
            "first_seen": alert.first_seen.isoformat(),
            "last_seen": alert.last_seen.isoformat(),
        }
        optional = {
            "merged_into": alert.merged_into,
            "closed_because": alert.closed_because,
            "moved": case_text.inert(full_amounts(alert.moved)),
            "ownership": case_text.inert(alert.ownership or ""),
        }
        return annotations | {name: text for name, text in optional.items() if text}
