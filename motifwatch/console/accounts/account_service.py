"""What can be asked about one account. The pages and the API both go through here."""

import threading
from datetime import datetime
from typing import Annotated, Literal

import msgspec
from msgspec.structs import replace
from starlette.exceptions import HTTPException

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.store.records import Query
from motifwatch.console.accounts.profile import Profile, ProfileQuery, dealings_of
from motifwatch.console.accounts.trail import Trail, TrailQuery, follow
from motifwatch.console.case_service import CaseService
from motifwatch.console.inputs import Count, OneAccount
from motifwatch.console.lookups import Lookups
from motifwatch.stream.formats.values.identifiers import account_id
from motifwatch.stream.ledger.lookups import LedgerReader, PaymentPage
from motifwatch.times import to_microseconds

_WAY_FORWARD = "run or replay with --state, and open that folder"


class PaymentQuery(OneAccount, frozen=True, kw_only=True):
    since: datetime | None = None
    until: datetime | None = None
    direction: Literal["in", "out"] | None = None
    descending: bool = True
    limit: Annotated[int, msgspec.Meta(ge=0, le=10_000)] = 50
    offset: Count = 0


class AccountService:
    """An id is taken as the input takes it, so that a pasted one is found. Methods raise `HTTPException`."""

    def __init__(self, cases: CaseService, lookups: Lookups) -> None:
        self._cases = cases
        self._lookups = lookups
        self._searching = threading.Lock()

    def payments(self, query: PaymentQuery) -> PaymentPage:
        return self._ledger().payments(
            self._spelt(query.account),
            since_us=to_microseconds(query.since) if query.since else None,
            until_us=to_microseconds(query.until) if query.until else None,
            direction=query.direction,
            newest_first=query.descending,
            limit=query.limit,
            offset=query.offset,
        )

    def profile(self, query: ProfileQuery) -> Profile:
        account, lookups = self._spelt(query.account), self._lookups
        dealings = dealings_of(lookups.ledger.activity(account), query) if lookups.ledger else None
        return Profile(
            account,
            attributes=lookups.accounts.look_up([account]).get(account, {}),
            is_service=lookups.is_service(account),
            alerts=self._cases.queue(Query(account=account, merged=False, limit=0)).total,
            dealings=dealings,
        )

    def trail(self, query: TrailQuery) -> Trail:
        ledger = self._ledger()
        counterparty = query.counterparty and self._spelt(query.counterparty)
        query = replace(query, account=self._spelt(query.account), counterparty=counterparty)
        alert_id = query.alert
        if not alert_id:
            best = self._cases.queue(Query(account=query.account, merged=False, limit=1)).alerts
            alert_id = best[0].id if best else None
        ring = self._cases.alert(alert_id, None).accounts if alert_id else []
        return follow(ledger, query, alert_id, {account.id for account in ring})

    def cluster(self, wanted: OneAccount) -> list[Alert]:
        if not self._lookups.cluster_around:
            raise HTTPException(404, f"there is no window of payments to search here; {_WAY_FORWARD}")
        # Detection waits for each search, so they do not queue up in front of it.
        if not self._searching.acquire(timeout=10):
            raise HTTPException(503, "other searches are running; try again in a moment")
        try:
            found = self._lookups.cluster_around(self._spelt(wanted.account))
        except TimeoutError:
            raise HTTPException(503, "the detector is starting or busy; try again in a moment") from None
        finally:
            self._searching.release()
        return list(map(self._lookups.accounts.describe, found))

    def _spelt(self, typed: str) -> str:
        """As the input spells it, unless it is on record as typed, which an older state's may be."""
        if (usual := account_id(typed)) == typed:
            return typed
        ledger = self._lookups.ledger
        in_alerts = self._cases.queue(Query(account=typed, limit=0)).total
        return typed if in_alerts or (ledger and ledger.payments(typed, limit=0).total) else usual

    def _ledger(self) -> LedgerReader:
        if not self._lookups.ledger:
            raise HTTPException(404, f"there is no ledger of payments here; {_WAY_FORWARD}")
        return self._lookups.ledger
