"""Review after growth, the money moved, and what a store of version 1 becomes."""

import sqlite3
from contextlib import closing
from datetime import timedelta
from pathlib import Path

import pytest

from motifwatch.alerts.alert import Transaction
from motifwatch.alerts.store.records import Query
from motifwatch.alerts.store.settings import StoreSettings
from motifwatch.alerts.store.store import Store
from tests.alerts.delivery.samples import LONG_AGO, alert


@pytest.fixture
def store():
    with Store() as store:
        yield store


def ids(store, rates=None, **query):
    return [row.id for row in store.queue(Query(**query), rates or {}).alerts]


def ring(revision, payments, moved, names="ABCD", amount=10.0, **changes):
    hops = [Transaction(f"t{n}", "A", "B", LONG_AGO, amount) for n in range(payments)]
    return alert("a", revision, names, transactions=hops, moved=moved, **changes)


@pytest.mark.parametrize(
    ("judged", "later", "returns"),
    [
        (ring(1, 4, {"": 900}), ring(2, 5, {"": 2_000_000}), True),
        (ring(1, 4, {"": 900}), ring(2, 5, {"": 1350}), True),
        (ring(1, 4, {"": 900}), ring(2, 40, {"": 1349}), False),
        (ring(1, 4, {"": 900}), ring(2, 5, {"": 900, "EUR": 50}), True),
        (ring(1, 4, {"": 900}), ring(2, 5, {"": 900}, "ABCDE"), False),
        (ring(1, 4, {"": 900}), ring(2, 6, {"": 900}, "ABCDEF"), True),
        (ring(1, 4, {"": 900}), ring(2, 5, {"": 900}, severity="critical"), True),
        (ring(1, 4, {"": 900}), ring(2, 4, {"": 900}, severity="critical", status="closed"), False),
        (ring(1, 4, {}, amount=None), ring(2, 5, {}, amount=None), False),
        (ring(1, 4, {}, amount=None), ring(2, 6, {}, amount=None), True),
        (ring(1, 4, {}), ring(2, 5, {"": 10}), False),
        (ring(1, 4, {}), ring(2, 6, {"": 10}), True),
    ],
)
def test_a_ring_returns_for_review_if_it_grows_materially_and_keeps_its_verdict(
    store, judged, later, returns
):
    store.add([judged])
    assert ids(store, needs_review=True) == ["a"]
    store.judge("a", "false-positive", "", "ana")
    assert ids(store, needs_review=False) == ["a"]
    store.add([later])
    assert (ids(store, needs_review=True), store.counts().grown) == (["a"] * returns, returns)
    assert ids(store, verdict="false-positive") == ["a"]


def test_small_steps_add_up_and_only_a_new_verdict_settles_it(store):
    store.add([ring(1, 4, {"": 1000})])
    store.judge("a", "suspicious", "", "ana")
    grown = []
    for revision, moved in enumerate((1300, 1600, 1100), 2):
        store.add([ring(revision, 3 + revision, {"": moved})])
        store.judge("a", None, "a comment", "ana")
        grown.append(store.summary("a").grown)
    assert grown == [False, True, True]
    store.judge("a", "suspicious", "", "ana")
    assert (store.summary("a").grown, store.summary("a").judged_revision) == (False, 4)


def test_a_verdict_on_a_page_that_was_left_open_covers_only_what_it_showed(store):
    store.add([ring(1, 4, {"": 900}), ring(2, 5, {"": 9000})])
    store.judge("a", "false-positive", "", "ana", revision=1)
    assert (ids(store, needs_review=True), store.audit()[0].revision) == (["a"], 1)


def test_retention_spares_a_ring_that_has_outgrown_its_verdict():
    now = [0.0]
    with Store(None, StoreSettings(retention="1d"), clock=lambda: now[0]) as store:
        store.add([ring(1, 4, {"": 900})])
        store.judge("a", "false-positive", "", "ana")
        store.add([ring(2, 5, {"": 9000}, status="closed")])
        now[0] = 1e6
        assert store.prune() == 0


def test_the_queue_sorts_and_filters_by_money_moved_through_the_rates(store):
    moved = {"yen": {"JPY": 50_000}, "usd": {"USD": 900}, "both": {"USD": 600, "EUR": 500}, "none": {}}
    store.add(alert(id, moved=sums) for id, sums in moved.items())
    rates = {"JPY": 0.007, "USD": 1.0, "EUR": 1.1}
    assert ids(store, sort="moved") == ["yen", "usd", "both", "none"]
    assert ids(store, rates, sort="moved") == ["both", "usd", "yen", "none"]
    assert ids(store, rates, min_moved=900) == ["both", "usd"]
    assert ids(store, rates, currency="USD", sort="moved") == ["usd", "both"]
    assert ids(store, rates, currency="JPY", min_moved=50_000) == ["yen"]
    assert store.currencies() == ["EUR", "JPY", "USD"]


def test_a_backfilled_alert_is_in_the_queue_and_goes_to_no_sink(store):
    outbox = store.outbox("hook")
    store.add([alert("past", backfilled=True), alert("now")])
    assert [waiting.alert.id for waiting in outbox.peek(5)] == ["now"]
    assert ids(store, held=False) == ["now", "past"]


def test_a_store_of_version_1_opens_whole_and_its_grown_rings_return(tmp_path):
    with closing(sqlite3.connect(tmp_path / "alerts.db")) as db:
        db.executescript(Path(__file__).with_name("version-1.sql").read_text())
    with Store(tmp_path / "alerts.db") as store:
        assert store.revisions("grew") == [alert("grew", names="AB"), alert("grew", 2, "ABE")]
        grew, same = store.summary("grew"), store.summary("same")
        assert (grew.verdict, grew.judged_revision, grew.grown) == ("false-positive", 1, True)
        assert (same.verdict, same.judged_revision, same.grown) == ("suspicious", 1, False)
        assert grew.raised_at - grew.first_raised_at == timedelta(hours=1)
        assert [entry.action for entry in store.audit()] == ["flag", "comment", "verdict", "verdict"]
        assert [(each.alert_id, each.error) for each in store.parked()] == [("same", "refused")]
        assert [(each.alert.id, each.alert.revision) for each in store.outbox("hook").peek(5)] == [
            ("grew", 2),
            ("same", 2),
        ]
        assert [entry.directive.account for entry in store.journal.pending()] == ["A"]
