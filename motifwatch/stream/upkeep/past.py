"""What a state remembers of its input, and the running of it through a new engine."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby
from operator import itemgetter

import numpy as np
from msgspec.structs import replace

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.directives import Directive
from motifwatch.alerts.engine import Engine
from motifwatch.alerts.store.records import JournalEntry
from motifwatch.core.edges import EdgeBatch
from motifwatch.stream.ledger.columns import PAYMENTS, RATES, WITHDRAWALS, numbers_of, payments_of, texts_of
from motifwatch.stream.ledger.writer import LedgerWriter

_PIECE = 2**15
"""Payments fed at a time, between two reports of progress."""

Event = Directive | EdgeBatch | dict[str, float]
"""A flag or snooze, payments that are withdrawn, or new rates."""


@dataclass(kw_only=True)
class Past:
    batches: Iterable[EdgeBatch]
    """The payments, in the order in which they were taken."""
    first_seq: int
    count: int
    start_us: int
    is_cut_short: bool
    """The state has seen payments before these that no ledger ever held."""
    first_rates: dict[str, float]
    events: list[tuple[int, Event]] = field(default_factory=list)
    """Each with the number of payments that had been taken before it."""

    def add_directives(self, entries: Iterable[JournalEntry]) -> None:
        for entry in entries:
            directive, position = entry.directive, entry.position or 0
            if directive.action == "snooze" and position <= self.first_seq and entry.clock_us is not None:
                # It will count from the first payment, so only what was left of it then remains.
                left_us = entry.clock_us + directive.duration_us - self.start_us
                directive = replace(
                    directive, action="snooze" if left_us > 0 else "unsnooze", duration_us=left_us
                )
            self.events.append((position, directive))

    def run(self, engine: Engine, advance: Callable[[int], None]) -> Iterator[Alert]:
        """Every revision that the engine gives. Payments between two events go in order of time."""
        events, seq = sorted(self.events, key=itemgetter(0))[::-1], self.first_seq
        engine.set_rates(self.first_rates)
        for batch in self.batches:
            while len(batch):
                while events and events[-1][0] <= seq:
                    yield from _apply(engine, events.pop()[1])
                size = min(events[-1][0] - seq, len(batch)) if events else len(batch)
                yield from _feed(engine, batch.rows(0, size).sorted(), advance)
                batch, seq = batch.rows(size, len(batch)), seq + size
        for _, event in reversed(events):
            yield from _apply(engine, event)


def past_in_ledger(ledger: LedgerWriter, rates_today: dict[str, float]) -> Past:
    """The ledger must have been saved. Payments from before any rates were given get the first that were."""
    complete_from = ledger.position.complete_from
    segments = [each for each in ledger.folders[PAYMENTS].segments() if each.first >= complete_from]
    first_seq = segments[0].first if segments else ledger.position.payments
    changes = list(_rate_changes(ledger))
    return Past(
        batches=(payments_of(segment.read()).edges for segment in segments),
        first_seq=first_seq,
        count=ledger.position.payments - first_seq,
        start_us=min((segment.label.earliest_us for segment in segments), default=0),
        is_cut_short=0 < complete_from == first_seq,
        first_rates=changes[0][1] if changes else rates_today,
        events=[*_withdrawals(ledger, first_seq), *changes],
    )


def past_in_window(engine: Engine, taken: int, rates: dict[str, float]) -> Past:
    window = engine.window_edges().sorted()
    return Past(
        batches=[window],
        first_seq=taken - len(window),
        count=len(window),
        start_us=int(window.time[0]) if len(window) else 0,
        is_cut_short=taken > len(window),
        first_rates=rates,
    )


def _feed(engine: Engine, edges: EdgeBatch, advance: Callable[[int], None]) -> Iterator[Alert]:
    # A shorter window has no room for some of the payments that came late.
    start = 0 if engine.window_start_us is None else int(edges.time.searchsorted(engine.window_start_us))
    advance(start)
    for first in range(start, len(edges), _PIECE):
        piece = edges.rows(first, first + _PIECE)
        yield from engine.feed(piece)
        advance(len(piece))


def _apply(engine: Engine, event: Event) -> list[Alert]:
    if isinstance(event, Directive):
        return engine.direct(event)
    if isinstance(event, EdgeBatch):
        return engine.withdraw(event)
    engine.set_rates(event)
    return []


def _rate_changes(ledger: LedgerWriter) -> Iterator[tuple[int, dict[str, float]]]:
    for segment in ledger.folders[RATES].segments():
        table = segment.read()
        changes, positions = numbers_of(table["change"]).tolist(), numbers_of(table["after"]).tolist()
        values = zip(
            texts_of(table["currency"]).strings(), numbers_of(table["rate"], np.float64).tolist(), strict=True
        )
        for (_, position), rows in groupby(zip(changes, positions, values, strict=True), itemgetter(0, 1)):
            yield position, {currency: rate for _, _, (currency, rate) in rows if rate}


def _withdrawals(ledger: LedgerWriter, first_seq: int) -> Iterator[tuple[int, EdgeBatch]]:
    for segment in ledger.folders[WITHDRAWALS].segments():
        table = segment.read()
        edges, positions = payments_of(table).edges, numbers_of(table["after"])
        for position in np.unique(positions[positions > first_seq]).tolist():
            start, stop = positions.searchsorted((position, position + 1)).tolist()
            yield position, edges.rows(start, stop).sorted()
