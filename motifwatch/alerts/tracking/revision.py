"""A case and its story, as the alert that users get."""

from operator import attrgetter

from motifwatch.alerts.alert import SCHEMA_VERSION, Alert, ClosedBecause, Held, severity_of
from motifwatch.alerts.describing.story import Story
from motifwatch.alerts.tracking.cases import Case
from motifwatch.times import to_datetime

_ID = attrgetter("id")


def alert_of(
    case: Case,
    story: Story,
    related: list[Case],
    config_hash: str,
    closed_because: ClosedBecause | None = None,
    merged_into: str | None = None,
    held: Held | None = None,
) -> Alert:
    score = round(case.score if case.score > 0 else 0.0, 2)
    motifs: dict[str, int] = {}
    for name in sorted(case.motifs.values()):
        motifs[name] = motifs.get(name, 0) + 1
    return Alert(
        schema=SCHEMA_VERSION,
        id=case.id,
        revision=case.revision,
        status="closed" if closed_because else "open",
        typology=story.typology,
        score=score,
        severity=severity_of(score),
        reason=story.reason(),
        evidence=story.evidence(score),
        accounts=story.accounts.copy(),
        transactions=story.transactions.copy(),
        first_seen=story.transactions[0].time,
        last_seen=story.transactions[-1].time,
        raised_at=to_datetime(case.raised_at),
        motifs=motifs,
        conductance=round(case.conductance, 4),
        methods=sorted(set(case.methods)),
        seeds=sorted(set(case.seeds)),
        related=sorted({*map(_ID, related), *case.earlier}),
        config=config_hash,
        moved=story.moved.copy(),
        closed_because=closed_because,
        warming_up=case.warming_up,
        merged_into=merged_into,
        held=held,
    )
