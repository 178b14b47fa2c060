"""From clusters to alerts: one id per ring for its whole life, and a revision when it has changed enough."""

import hashlib
from collections.abc import Collection, Iterable
from itertools import chain, groupby, repeat
from operator import attrgetter

import msgspec

from motifwatch.alerts import tuning
from motifwatch.alerts.alert import Alert, ClosedBecause, Held, severity_of
from motifwatch.alerts.config import Config, config_hash
from motifwatch.alerts.describing.money import moved_through, worth
from motifwatch.alerts.describing.story import Background, Story
from motifwatch.alerts.tracking.case_index import CaseIndex
from motifwatch.alerts.tracking.cases import MOST_PAYMENTS, Candidate, Case, LastRevision, accounts_of
from motifwatch.alerts.tracking.load import Load
from motifwatch.alerts.tracking.revision import alert_of
from motifwatch.core.arrays import NEVER
from motifwatch.core.window.payments import BY_TIME, Payment

_MOST_NAMED = 20  # related alerts, and seeds
_MOST_TOLD_OF = 3  # of a new alert's related ones, which then name it in turn
_TINY_RING, _SMALL_RING = 8, 40  # payments
_MOST_MOTIFS = 10_000
_IS_DELIVERED = attrgetter("delivered")


class TrackerState(msgspec.Struct):
    cases: dict[int, Case] = {}
    """The open alerts, in the order of their numbers."""
    next_number: int = 0
    pending_revisions: set[int] = set()
    """The cases that have changed since their last revision."""
    next_settling: int = NEVER
    """The window scan that those wait for."""
    in_doubt: dict[int, list[Payment]] = {}
    """The cases that the next scan must find again, since a payment was withdrawn; with what they had
    left."""
    closed: dict[str, tuple[str, int]] = {}
    """By central account, oldest first: the last alert that it was in, and when that ended."""
    stream_start: int | None = None
    load: Load = msgspec.field(default_factory=Load)
    held: int = 0
    cut_offs: int = 0


class Tracker:
    """Its methods append the revisions that they cause to `alerts`. They are called in the order of event
    time."""

    def __init__(self, config: Config, state: TrackerState) -> None:
        self.state = state
        self.alerts: list[Alert] = []
        self.rates = dict(config.rates)
        self._config, self._hash = config, config_hash(config)
        self._window_us = config.window_us
        self._settling_us, self._history_us = config.window_scan_every_us, config.history_us
        self._background = Background.of(config)
        self._stories: dict[int, Story] = {}
        self.index = CaseIndex(state.cases.values(), self._window_us, config.scan_every_us)

    def is_warming_up(self, now_us: int | None) -> bool:
        start = self.state.stream_start
        return start is None or now_us is None or now_us - start < self._window_us

    def has_moved_enough(self, candidate: Candidate) -> bool:
        if not self._config.min_amount:
            return True
        moved = moved_through(candidate.payments.values(), self.rates)
        return not moved or worth(moved, self.rates) >= self._config.min_amount

    def offer(self, candidate: Candidate, now_us: int, window_start: int) -> None:
        """Merge the cluster, and all the alerts that it continues, into the oldest that a sink has heard of.

        If it continues none it opens one, and if it is far weaker than they are it is ignored.
        """
        shared: dict[int, int] = {}
        for numbers, alike in groupby(filter(None, map(self.index.by_payment.get, candidate.payments))):
            count = len(list(alike))
            for number in numbers:
                shared[number] = shared.get(number, 0) + count
        joined = [
            case
            for case in map(self.state.cases.__getitem__, sorted(shared))
            if _continues(case, candidate, shared[case.number], window_start)
        ]
        if candidate.score < tuning.ALERT_SCORE and any(
            candidate.score < case.score - tuning.LIKE_SCORE and case.number not in self.state.in_doubt
            for case in joined
        ):
            return
        if not joined:
            if not self.has_moved_enough(candidate):
                return
            joined = [Case(self.state.next_number)]
            self.state.next_number += 1
            self.state.cases[joined[0].number] = joined[0]
            self.index.add(joined[0])
        case = next(filter(_IS_DELIVERED, joined), joined[0])
        if self.state.in_doubt.pop(case.number, None) is not None:
            self.index.replace_payments(case, [])
            case.score, case.points, case.motifs = 0.0, {}, {}
        self._absorb(case, candidate, candidate.payments.values(), now_us)
        for other in joined:
            if other is not case:
                was_in_doubt = other.number in self.state.in_doubt
                self._close(other, now_us, "merged", case)
                if was_in_doubt:  # its score may have rested on the payment that is gone
                    other.score, other.points = 0.0, {}
                self._absorb(case, other, other.payments, now_us)

    def revise(self, now_us: int, is_window_scan: bool, is_last: bool) -> None:
        """Raise the new alerts, and revise those that have grown much. Others wait until they have settled.

        `is_last` says that no edge may come for a long time, so that nothing waits.
        """
        state = self.state
        pending = list(map(state.cases.__getitem__, state.pending_revisions))
        if len(pending) > 1:
            pending.sort(key=lambda case: (-case.score, case.number))
        for case in pending:
            last = case.last_revision
            is_due = (
                last is None
                or not last.payments <= len(case.payments) < tuning.MATERIAL_GROWTH * last.payments
                or severity_of(case.score) != severity_of(last.score)
            )
            if last and not is_due and case.changed_at == now_us and len(case.payments) <= _SMALL_RING:
                is_due = self._reads_differently(self._story_of(case), last)
            has_settled = (
                now_us - case.changed_at >= self._settling_us or now_us - case.raised_at >= self._window_us
            )
            if is_due or (is_window_scan and (has_settled or is_last)):
                self._emit_revision(case, self._story_of(case), now_us)

    def withdraw(self, keys: Collection[int], window_start: int) -> list[Payment]:
        """Take payments out of their alerts. Returns the payments that are to be clustered again."""
        again = []
        for number in sorted({number for key in keys for number in self.index.by_payment.get(key, ())}):
            case = self.state.cases[number]
            left = [
                payment
                for payment in self.state.in_doubt.get(number, case.payments)
                if payment.key not in keys
            ]
            if case.last_revision:
                case.last_revision.payments = 0
            # An alert that began before the window cannot be scored again, and keeps its score.
            if not left or min(payment.time for payment in case.payments) >= window_start:
                self.state.in_doubt[number] = left
                again += left
            else:
                self.index.replace_payments(case, left)
                self.state.pending_revisions.add(number)
        return again

    def close_doubted(self, now_us: int) -> None:
        """After the scan that could have found them again."""
        for number in sorted(self.state.in_doubt):
            self._close(self.state.cases[number], now_us, "withdrawn")

    def close_ended(self, now_us: int) -> None:
        while self.index.next_closing <= now_us:
            self._close(self.state.cases[self.index.oldest()], self.index.next_closing, "ended")

    def wake(self, accounts: list[str], now_us: int) -> None:
        """Deliver what was held for these accounts, which are snoozed no longer."""
        for number in sorted(
            {number for account in accounts for number in self.index.by_account.get(account, ())}
        ):
            case = self.state.cases[number]
            if case.last_revision and case.last_revision.held == "snooze":
                self._emit_revision(case, self._story_of(case), now_us)

    def preview(self, candidate: Candidate, now_us: int) -> Alert:
        """The alert that a cluster would be. Nothing is recorded."""
        found, payments = msgspec.structs.asdict(candidate), list(candidate.payments.values())
        del found["payments"], found["flows"]
        case = Case(-1, _id_of(payments), payments, revision=1, raised_at=now_us, **found)
        case.warming_up = self.is_warming_up(now_us)
        related = self._related(case, accounts_of(case.payments))
        return alert_of(case, Story(case, self._background_now()), related, self._hash)

    def _reads_differently(self, story: Story, last: LastRevision) -> bool:
        """In a tiny ring every payment is news. In a small one, it can close the loop or multiply the sum."""
        if last.payments < min(len(story.payments), _TINY_RING):
            return True
        has_closed = story.typology == "loop" and not last.is_loop
        return has_closed or worth(story.moved, self.rates) > tuning.MATERIAL_GROWTH * last.moved

    def _absorb(
        self, case: Case, other: Candidate | Case, payments: Collection[Payment], now_us: int
    ) -> None:
        before, score, is_regraded = case.score, other.score, False
        if not case.points or score > before:
            case.score, case.points, case.conductance = score, other.points, other.conductance
            is_regraded = severity_of(score) != severity_of(before)
        if len(case.motifs) < _MOST_MOTIFS:
            case.motifs |= other.motifs
        case.methods = sorted({*case.methods, *other.methods})
        if other.seeds != case.seeds:
            case.seeds = list(dict.fromkeys(case.seeds + other.seeds))[:_MOST_NAMED]
        number, holders = case.number, self.index.by_payment.get
        new = [payment for payment in payments if number not in holders(payment.key, ())]
        new.sort(key=BY_TIME)
        if new and (not case.payments or new[-1].time > case.last_seen):
            self.index.set_last_seen(case, new[-1].time)
        if len(case.payments) + len(new) > MOST_PAYMENTS:
            self.state.cut_offs += 1
            del new[max(0, MOST_PAYMENTS - len(case.payments)) :]
        if new:
            self.index.add_payments(case, new)
        if new or is_regraded:
            case.changed_at = now_us
            self.state.pending_revisions.add(number)

    def _close(self, case: Case, now_us: int, because: ClosedBecause, into: Case | None = None) -> None:
        state = self.state
        if into and not into.id:
            into.id = _id_of(into.payments)
        if left := state.in_doubt.pop(case.number, None):
            self.index.replace_payments(case, left)
        if case.revision:
            story = self._story_of(case)
            self._emit_revision(case, story, now_us, because, into.id if into else None)
            if because == "ended" and case.score >= tuning.ALERT_SCORE:
                for account in story.central_accounts:
                    state.closed.pop(account, None)
                    state.closed[account] = (case.id, now_us)
        while (
            state.closed and state.closed[oldest := next(iter(state.closed))][1] < now_us - self._history_us
        ):
            del state.closed[oldest]
        del state.cases[case.number]
        self._stories.pop(case.number, None)
        state.pending_revisions.discard(case.number)
        self.index.remove(case)

    def _related(self, case: Case, accounts: Iterable[str]) -> list[Case]:
        """The others that have one of these accounts."""
        numbers = set(chain.from_iterable(map(self.index.by_account.get, accounts, repeat(()))))
        others = (self.state.cases[number] for number in sorted(numbers - {case.number}, reverse=True))
        return [other for other in others if other.revision][:_MOST_NAMED]

    def _story_of(self, case: Case) -> Story:
        """The last one is kept, since an alert mostly settles and closes as it was."""
        story, background = self._stories.get(case.number), self._background_now()
        if not (story and story.is_current(background)):
            story = self._stories[case.number] = Story(case, background, story)
        return story

    def _background_now(self) -> Background:
        known, start = self._background, self.state.stream_start
        if known.rates is not self.rates or known.stream_start != start:
            self._background = known._replace(rates=self.rates, stream_start=start)
        return self._background

    def _emit_revision(
        self,
        case: Case,
        story: Story,
        now_us: int,
        closed_because: ClosedBecause | None = None,
        merged_into: str | None = None,
    ) -> None:
        state = self.state
        central, related = story.central_accounts, []
        if shared := self.index.shared.get(case.number):
            related = [other for other in self._related(case, shared) if other.id != merged_into]
        for id, ended in filter(None, map(state.closed.get, central)):
            if ended >= now_us - self._history_us and id not in case.earlier:
                case.earlier = sorted([*case.earlier, id])[:_MOST_NAMED]
        if not case.revision:
            case.id, case.warming_up = case.id or _id_of(case.payments), self.is_warming_up(now_us)
        if not case.revision and related:
            sharing = {number for account in central for number in self.index.by_account[account]}
            state.pending_revisions.update(
                [other.number for other in related if other.number in sharing][:_MOST_TOLD_OF]
            )
        held = self._why_held(case, central, now_us, closed_because is not None)
        state.held += bool(held) and not case.revision
        state.pending_revisions.discard(case.number)
        case.delivered |= not held
        case.revision, case.raised_at = case.revision + 1, max(case.raised_at, now_us)
        case.last_revision = LastRevision(
            case.score, len(case.payments), held, story.typology == "loop", worth(story.moved, self.rates)
        )
        self.alerts.append(alert_of(case, story, related, self._hash, closed_because, merged_into, held))

    def _why_held(self, case: Case, central: list[str], now_us: int, is_closing: bool) -> Held | None:
        """An alert that a sink has heard of always gets its closing."""
        if self.state.load.is_snoozed(central) and not (case.delivered and is_closing):
            return "snooze"
        if case.delivered:
            return None
        if is_closing:
            return case.last_revision.held if case.last_revision else None
        return self.state.load.admit(case.score - self._config.min_score, self._config.daily_budget, now_us)


def _continues(case: Case, candidate: Candidate, shared: int, window_start: int) -> bool:
    """Are most payments of the one in the other? A far weaker alert's other payments may be coincidence."""
    if 2 * shared >= len(case.payments):
        return True
    if case.score < min(candidate.score - tuning.LIKE_SCORE, tuning.ALERT_SCORE):
        return False
    in_window = (payment.time >= window_start for payment in case.payments)
    return 2 * shared >= len(candidate.payments) or 2 * shared >= sum(in_window)


def _id_of(payments: list[Payment]) -> str:
    keys = sorted(map(attrgetter("digest", "occurrence"), payments))
    return hashlib.sha256(msgspec.json.encode(keys)).hexdigest()[:16]
