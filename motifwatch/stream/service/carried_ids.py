"""After a rebuild, the new engine numbers its rings afresh. Sinks and analysts go on seeing the old ids."""

from collections.abc import Mapping

import msgspec
from msgspec.structs import replace

from motifwatch.alerts.alert import Alert


class CarriedId(msgspec.Struct, frozen=True, array_like=True):
    """What one of the engine's alerts is called outside."""

    id: str
    revision_offset: int
    was_delivered: bool
    """If not, it stays backfilled until there is news of it other than its end."""


def under_carried_ids(alert: Alert, carried: Mapping[str, CarriedId]) -> Alert:
    """The alert with its own id, and those of the alerts that it names, as they are known outside."""

    def outside(engine_id: str) -> str:
        return carried[engine_id].id if engine_id in carried else engine_id

    return replace(
        alert,
        id=outside(alert.id),
        related=sorted(map(outside, alert.related)),
        merged_into=alert.merged_into and outside(alert.merged_into),
    )


def carry_on(alert: Alert, carried: dict[str, CarriedId]) -> Alert:
    """The engine's next revision as it goes out. Notes in `carried` when a backfilled ring comes to life."""
    entry, renamed = carried.get(alert.id), under_carried_ids(alert, carried)
    if entry is None:
        return renamed
    renamed = replace(renamed, revision=alert.revision + entry.revision_offset)
    if entry.was_delivered:
        # The daily budget holds back new alerts only, and the sinks know this one.
        return replace(renamed, held=None) if alert.held == "budget" else renamed
    if alert.status == "closed":
        return replace(renamed, backfilled=True)
    carried[alert.id] = replace(entry, was_delivered=not alert.held)
    return renamed
