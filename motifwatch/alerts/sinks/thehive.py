"""TheHive 5: one of its alerts for each of ours, kept up with every revision."""

from collections.abc import Sequence
from typing import TypeVar, get_args

import msgspec

from motifwatch.alerts.alert import Account, Alert, Severity
from motifwatch.alerts.sinks import case_text
from motifwatch.alerts.sinks.endpoint import Endpoint, Reply
from motifwatch.alerts.sinks.settings import TheHiveSettings
from motifwatch.alerts.sinks.sink import ChokedError, Sink, console_link
from motifwatch.printing import printable
from motifwatch.times import to_microseconds

_TYPE = "motifwatch"
_TAG_PREFIX = "motifwatch-"
_LONGEST_TITLE = 512
_LONGEST_OBSERVABLE = 1024
# TheHive takes 2²⁰ UTF-16 units, and a character may need two.
_LONGEST_MARKDOWN = 2**19

Found = TypeVar("Found")


class _TheirAlert(msgspec.Struct):
    id: str = msgspec.field(name="_id")
    case: str | None = msgspec.field(name="caseId", default=None)
    status: str = ""
    description: str = ""
    tags: list[str] = []


class _TheirObservable(msgspec.Struct):
    data: str | None = None


class TheHiveSink(Sink):
    """Keeps no state: it tries to create the alert, and updates it if TheHive reports a duplicate."""

    def __init__(self, settings: TheHiveSettings, console_url: str | None) -> None:
        self.name = settings.label
        self._settings = settings
        self._console_url = console_url
        self._endpoint = Endpoint(
            settings, {"x-organisation": settings.organisation} if settings.organisation else {}
        )

    def send(self, alerts: Sequence[Alert]) -> None:
        for alert in alerts:
            fields = self._fields(alert)
            observables = [
                self._observable(account) for account in alert.accounts[: self._settings.max_items]
            ]
            new = {
                **self._identity(alert.id),
                **fields,
                "date": max(to_microseconds(alert.raised_at) // 1000, 0),
                "tags": _tags(alert),
                "observables": observables,
            }
            if not self._create("/api/v1/alert", new):
                self._update(alert, fields, observables)

    def reload(self) -> None:
        self._endpoint.reload()

    def close(self) -> None:
        self._endpoint.close()

    def _update(self, alert: Alert, fields: dict[str, object], observables: list[dict[str, str]]) -> None:
        theirs = self._find(alert.id)
        if theirs is None:
            raise ChokedError(f"TheHive has alert {alert.id}, but its search does not find it yet")
        if theirs.case and theirs.description != fields["description"]:
            # A case copies its alert once, so those who work on it would not see the change.
            message = "\n\n".join(case_text.summary(alert, self._console_url))
            self._endpoint.call("POST", f"/api/v1/case/{theirs.case}/comment", {"message": message})
        tags = _tags(alert)
        stale = [tag for tag in theirs.tags if tag.startswith(_TAG_PREFIX) and tag not in tags]
        changes = {**fields, "addTags": tags, "removeTags": stale}
        if alert.merged_into and theirs.status == "New" and self._find(alert.merged_into):
            changes["status"] = "Duplicate"
        self._endpoint.call("PATCH", f"/api/v1/alert/{theirs.id}", changes)
        steps = [{"_name": "getAlert", "idOrName": theirs.id}, {"_name": "observables"}]
        present = {observable.data for observable in self._query(steps, list[_TheirObservable])}
        for observable in observables:
            if observable["data"] not in present:
                self._create(f"/api/v1/alert/{theirs.id}/observable", observable)

    def _create(self, path: str, message: object) -> bool:
        """False if it is there already."""
        reply = self._endpoint.request("POST", path, msgspec.json.encode(message))
        if _is_duplicate(reply):
            return False
        self._endpoint.accepted(reply)
        return True

    def _find(self, alert_id: str) -> _TheirAlert | None:
        equal = [
            {"_eq": {"_field": name, "_value": value}} for name, value in self._identity(alert_id).items()
        ]
        found = self._query([{"_name": "listAlert"}, {"_name": "filter", "_and": equal}], list[_TheirAlert])
        return found[0] if found else None

    def _query(self, steps: Sequence[object], answer: type[Found]) -> Found:
        body = self._endpoint.call("POST", "/api/v1/query", {"query": steps})
        try:
            return msgspec.json.decode(body, type=answer)
        except ValueError as error:
            raise ChokedError(f"the reply to a query is not TheHive 5's ({error}); check the url") from None

    def _identity(self, alert_id: str) -> dict[str, str]:
        return {"type": _TYPE, "source": self._settings.source, "sourceRef": alert_id}

    def _fields(self, alert: Alert) -> dict[str, object]:
        description = case_text.markdown(alert, self._settings.max_items, self._console_url)
        link = {"externalLink": console_link(self._console_url, alert.id)} if self._console_url else {}
        return {
            "title": case_text.headline(alert)[:_LONGEST_TITLE],
            "description": description[:_LONGEST_MARKDOWN],
            "severity": get_args(Severity).index(alert.severity) + 1,
            **link,
        }

    def _observable(self, account: Account) -> dict[str, str]:
        data = printable(account.id)[:_LONGEST_OBSERVABLE]
        message = "\n\n".join(filter(None, [account.role, case_text.prose(case_text.attributes(account))]))
        return {"dataType": self._settings.observable_type, "data": data, "message": message}


def _tags(alert: Alert) -> list[str]:
    return [_TAG_PREFIX + tag for tag in (alert.typology, "merged" if alert.merged_into else alert.status)]


def _is_duplicate(reply: Reply) -> bool:
    return reply.status == 400 and b"already exist" in reply.body
