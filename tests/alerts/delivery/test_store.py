import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import timedelta

import pytest

from motifwatch.alerts.directives import Directive
from motifwatch.alerts.store import database
from motifwatch.alerts.store.database import StoreUnavailableError
from motifwatch.alerts.store.records import Counts, Query
from motifwatch.alerts.store.settings import StoreSettings
from motifwatch.alerts.store.store import Store
from motifwatch.errors import InputError
from motifwatch.times import HOUR
from tests.alerts.delivery.samples import AWKWARD_NAMES, LONG_AGO, alert, delivery, eventually, no_room_past

DAY_S = 86_400


def ids(store, **query):
    return [row.id for row in store.queue(Query(**query)).alerts]


def sql(path, statement):
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        return db.execute(statement).fetchall()


@pytest.mark.parametrize("name", [None, "alerts.db"])
def test_a_revision_is_stored_once_and_comes_back_whole(tmp_path, name):
    first, second = alert(names=AWKWARD_NAMES), alert(revision=2, status="closed", merged_into="b")
    with Store(name and tmp_path / name) as store:
        assert store.add([first, first]) == [first]
        assert store.add([first, second]) == [second]
        assert store.revisions() == store.revisions("a") == [first, second]
        assert (store.alert("a"), store.alert("a", 1)) == (second, first)
        assert store.alert("b") is store.alert("a", 3) is store.alert("a", 10**30) is None


def test_the_queue_shows_the_latest_revision_in_whatever_order_they_came(store):
    store.add([alert(revision=2, score=9.0, names="ABCD"), alert(revision=1)])
    (row,) = store.queue().alerts
    assert (row.revision, row.score, row.accounts, row.first_seen) == (2, 9.0, 4, LONG_AGO)
    assert store.summary("a") == row


def test_the_queue_filters_sorts_and_pages(store):
    next_week = LONG_AGO + timedelta(days=7)
    store.add(
        [
            alert("a", score=5.0, severity="low", names=("007", "50%_x", "O'Neil", "Z")),
            alert("b", score=9.0, typology="fan-in", status="closed", merged_into="a", names=("7", "X")),
            alert("c", score=7.0, held="budget", first_seen=next_week, last_seen=next_week, reason="Mules."),
        ]
    )
    store.judge("a", "suspicious", "", "analyst")
    expected = [
        ({}, "bca"),
        ({"descending": False}, "acb"),
        ({"sort": "accounts"}, "acb"),
        ({"sort": "last_seen"}, "cab"),
        ({"limit": 1, "offset": 1}, "c"),
        ({"offset": 10**30}, ""),
        ({"status": "open"}, "ca"),
        ({"typology": "fan-in"}, "b"),
        ({"severity": "low"}, "a"),
        ({"min_score": 7.0}, "bc"),
        ({"verdict": "suspicious"}, "a"),
        ({"verdict": "none"}, "bc"),
        ({"held": True}, "c"),
        ({"held": False, "merged": False}, "a"),
        ({"merged_into": "a"}, "b"),
        ({"account": "7"}, "b"),
        ({"text": "%_"}, "a"),
        ({"text": "o'neil"}, "a"),
        ({"text": "mule"}, "c"),
        ({"text": "' OR 1=1 --"}, ""),
        ({"since": next_week}, "c"),
        ({"until": LONG_AGO}, "ba"),
    ]
    assert [(query, "".join(ids(store, **query))) for query, _ in expected] == expected
    assert store.queue(Query(status="open", limit=1)).total == 2
    assert store.counts() == Counts(alerts=3, open=2, held=1, undecided=1)
    assert store.typologies() == ["fan-in", "loop"]
    with pytest.raises(InputError, match="sort"):
        ids(store, sort="1; DROP TABLE alerts")


def test_an_account_is_found_by_its_whole_id_whatever_it_holds(store):
    names = [*AWKWARD_NAMES, "two", "a\nb", "a\\nb", "b"]
    store.add(alert(f"n{n}", names=[name]) for n, name in enumerate(names))
    for n, name in enumerate(names):
        assert ids(store, account=name) == [f"n{n}"]
        assert f"n{n}" in ids(store, text=name[1:] or name)


def test_verdicts_outlive_new_revisions_and_restarts_and_each_is_audited(tmp_path):
    with Store(tmp_path / "alerts.db") as store:
        store.add([alert()])
        assert store.judge("a", "investigating", "asked the branch", "first shift")
        store.add([alert(revision=2)])
        assert store.summary("a").verdict == "investigating"
        store.judge("a", "false-positive", "payroll", "second shift")
        store.judge("a", None, "confirmed by phone", "second shift")
        assert not store.judge("unknown", "suspicious", "", "second shift")
        with pytest.raises(InputError, match="false-positive"):
            store.judge("a", "fine", "", "second shift")
    with Store(tmp_path / "alerts.db") as store:
        assert store.summary("a").verdict == "false-positive"
        assert [(e.actor, e.action, e.revision, e.detail, e.comment) for e in store.audit()] == [
            ("second shift", "comment", 2, "", "confirmed by phone"),
            ("second shift", "verdict", 2, "false-positive", "payroll"),
            ("first shift", "verdict", 1, "investigating", "asked the branch"),
        ]
        assert store.audit("a", limit=1, offset=1) == store.audit()[1:2]


def test_the_journal_keeps_directives_in_order_with_their_stamps(store):
    journal = store.journal
    flag = journal.submit(Directive("flag", "A", note="tip"), "analyst", key="seeds/0/17")
    snooze = journal.submit(Directive("snooze", "B", 2 * HOUR), "analyst")
    assert journal.submit(Directive("flag", "A"), "analyst", key="seeds/0/17") == flag
    journal.stamp(snooze, position=40, clock_us=HOUR)
    assert [(e.seq, e.directive, e.position, e.clock_us) for e in journal.pending() + journal.stamped()] == [
        (flag, Directive("flag", "A", note="tip"), None, None),
        (snooze, Directive("snooze", "B", 2 * HOUR), 40, HOUR),
    ]
    assert (journal.stamped(flag), journal.stamped(snooze)) == (journal.stamped(), [])
    assert [(e.action, e.account, e.detail) for e in store.audit()] == [
        ("snooze", "B", "2h"),
        ("flag", "A", ""),
    ]


def test_flags_and_snoozes_stand_until_undone_or_over(store):
    journal = store.journal
    for action, account in [("flag", "A"), ("flag", "B"), ("unflag", "A"), ("unsnooze", "B")]:
        journal.submit(Directive(action, account), "analyst")
    journal.stamp(journal.submit(Directive("snooze", "C", HOUR), "analyst"), 0, HOUR)
    journal.submit(Directive("snooze", "pending", HOUR), "analyst")
    assert [entry.directive.account for entry in journal.flags()] == ["B"]
    assert [entry.directive.account for entry in journal.snoozes(HOUR + 1)] == ["C", "pending"]
    assert [entry.directive.account for entry in journal.snoozes(3 * HOUR)] == ["pending"]


def test_retention_deletes_only_closed_alerts_that_nobody_waits_for(tmp_path):
    now = [0.0]
    with Store(tmp_path / "alerts.db", StoreSettings(retention="30d"), clock=lambda: now[0]) as store:
        outbox = store.outbox("hook")
        closed = ["old", "judged", "investigated", "parked"]
        store.add([alert("open"), *(alert(id, status="closed") for id in closed)])
        *delivered, parked = outbox.peek(10)
        outbox.delivered(delivered)
        outbox.park(parked, "refused")
        store.add([alert("waiting", status="closed"), alert("held", status="closed", held="snooze")])
        store.judge("old", "suspicious", "reported", "analyst")
        store.judge("investigated", "investigating", "", "analyst")
        now[0] = 30 * DAY_S
        store.judge("judged", "suspicious", "", "analyst")
        assert store.prune() == 0
        now[0] += 1
        assert store.prune() == 2
        assert sorted(ids(store)) == ["investigated", "judged", "open", "parked", "waiting"]
        assert store.revisions("old") == []
        assert store.audit("old")[0].comment == "reported"
        store.add([alert("new")])
        assert [waiting.alert.id for waiting in outbox.peek(10)] == ["waiting", "new"]


def test_a_running_delivery_applies_retention_to_any_number_of_alerts():
    now = [0.0]
    with Store(None, StoreSettings(retention="1d"), clock=lambda: now[0]) as store:
        store.add([alert("open"), *(alert(f"a{n}", status="closed") for n in range(450))])
        now[0] = 2 * DAY_S
        with delivery(store):
            eventually(lambda: ids(store) == ["open"])


def test_without_retention_nothing_is_deleted():
    now = [0.0]
    with Store(clock=lambda: now[0]) as store:
        store.add([alert(status="closed")])
        now[0] = 36_500 * DAY_S
        assert store.prune() == 0


def test_a_full_disk_changes_nothing_and_the_same_call_works_once_there_is_room(store, tmp_path):
    early, late = [alert("early")], [alert(f"late{n}") for n in range(2000)]
    outbox = store.outbox("hook")
    store.add(early)
    with no_room_past(300_000):
        for _ in range(2):
            with pytest.raises(StoreUnavailableError, match=r"alerts\.db.*free some space"):
                store.add(late)
        assert store.revisions() == [waiting.alert for waiting in outbox.peek(10)] == early
        assert ids(store) == ["early"]
    assert store.add(late) == late
    assert sql(tmp_path / "alerts.db", "PRAGMA integrity_check") == [("ok",)]


def test_threads_write_and_read_at_once(store):
    def work(worker):
        for revision in range(1, 21):
            store.add([alert(f"w{worker}", revision), alert("shared", revision)])
            assert store.summary(f"w{worker}").revision == revision

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(4)))
    assert len(store.revisions()) == 100


def test_an_older_store_is_migrated_whole_or_not_at_all_and_a_newer_one_refused(tmp_path, monkeypatch):
    path, today = tmp_path / "alerts.db", database.MIGRATIONS
    with Store(path) as store:
        store.add([alert()])
    step = "ALTER TABLE alerts ADD COLUMN team TEXT"
    monkeypatch.setattr(database, "MIGRATIONS", (*today, f"{step}; DROP TABLE absent"))
    with pytest.raises(sqlite3.OperationalError):
        Store(path)
    monkeypatch.setattr(database, "MIGRATIONS", (*today, step))
    with Store(path) as store:
        assert store.revisions() == [alert()]
    assert sql(path, "SELECT id, team FROM alerts") == [("a", None)]
    monkeypatch.undo()
    with pytest.raises(InputError, match=f"has version {len(today) + 1}.*upgrade"):
        Store(path)


def test_what_is_not_a_store_is_refused_and_left_alone(tmp_path):
    sql(tmp_path / "other.db", "CREATE TABLE customers (name)")
    (tmp_path / "notes.txt").write_text("not a database at all\n" * 50)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for name, cause in [
        ("other.db", "another program"),
        ("notes.txt", "damaged"),
        ("no/folder.db", "folder"),
    ]:
        with pytest.raises(InputError, match=f"{name}.*{cause}"):
            Store(tmp_path / name)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("retention", ["0", "a year"])
def test_a_wrong_retention_is_refused(retention):
    with pytest.raises(InputError, match=r"store\.retention"):
        StoreSettings(retention=retention)
