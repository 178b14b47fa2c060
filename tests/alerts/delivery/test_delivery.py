import random
import threading
import time

from motifwatch.alerts.sinks import delivery as delivery_module
from motifwatch.alerts.sinks.delivery import Backoff, Delivery
from motifwatch.alerts.sinks.sink import ChokedError, RefusedError, Sink, SinkError, delivery_key
from motifwatch.alerts.store.store import Store
from tests.alerts.delivery.samples import PATIENCE_S, QUICK, alert, eventually, no_room_past


class ListSink(Sink):
    """Takes each revision that `check` does not raise on."""

    def __init__(self, name="list", check=lambda alert: None, batch_size=1):
        self.name, self.check, self.batch_size = name, check, batch_size
        self.keys = []
        self.closed = False

    def send(self, alerts):
        for each in alerts:
            self.check(each)
        self.keys += map(delivery_key, alerts)

    def close(self):
        self.closed = True


def raising(error, *keys):
    """On the revisions with these keys, or on all."""

    def check(alert):
        if not keys or delivery_key(alert) in keys:
            raise error

    return check


def run(store, sink, *alerts):
    with Delivery(store, [sink], QUICK) as running:
        store.add(alerts)
        assert running.drain(PATIENCE_S)
        return running.stats()[0]


def test_adding_an_alert_wakes_the_sink_without_polling(store, monkeypatch):
    monkeypatch.setattr(delivery_module, "_IDLE_S", 3600)
    sink = ListSink()
    with Delivery(store, [sink]):
        for revision in range(1, 50):
            store.add([alert(revision=revision)])
            eventually(lambda: len(sink.keys) == revision)  # noqa: B023
    assert sink.closed


def test_held_revisions_are_stored_and_not_delivered(store):
    sink = ListSink()
    stats = run(store, sink, alert(held="budget"), alert(revision=2), alert("b", held="snooze"))
    assert (sink.keys, stats.delivered, stats.waiting) == (["a-2"], 1, 0)
    assert (len(store.revisions()), store.counts().held) == (3, 1)


def test_a_dead_sink_and_a_hung_one_hold_up_nothing_and_lose_nothing(tmp_path):
    release = threading.Event()
    dead = ListSink("dead", raising(SinkError("no route")))
    hung, well = ListSink("hung", lambda _: release.wait()), ListSink("well")
    alerts = [alert(f"a{n}") for n in range(20)]
    keys = [delivery_key(each) for each in alerts]
    with Store(tmp_path / "alerts.db") as store:
        running = Delivery(store, [dead, hung, well], QUICK)
        running.start()
        for each in alerts:
            store.add([each])
        eventually(lambda: well.keys == keys and running.stats()[0].failures > 2)
        assert not running.drain(0.05)
        stats = running.stats()[0]
        assert (stats.waiting, stats.parked, stats.error) == (20, 0, "no route")
        assert stats.oldest_waiting_s > 0
        running.stop(0.05)
    release.set()
    with Store(tmp_path / "alerts.db") as store:
        for name, expected in [("dead", keys), ("hung", keys), ("well", []), ("newcomer", [])]:
            run(store, sink := ListSink(name), *alerts)
            assert sink.keys == expected


def test_revisions_keep_their_order_through_random_failures_and_bugs(store):
    chance = random.Random(1)

    def flaky(_):
        if chance.random() < 0.2:
            raise chance.choice([SinkError("busy"), KeyError("a bug in the sink")])

    alerts = [alert(f"a{n}", revision) for revision in range(1, 9) for n in range(8)]
    stats = run(store, sink := ListSink(check=flaky, batch_size=3), *alerts)
    assert sink.keys == [delivery_key(each) for each in alerts]
    assert (stats.delivered, stats.error) == (64, None)
    assert stats.failures > 5


def test_a_refused_revision_is_found_in_its_batch_parked_and_sent_again(tmp_path):
    with Store(tmp_path / "alerts.db") as store:
        sink = ListSink(check=raising(RefusedError("too\nlarge\x1b"), "b-1", "b-2", "d-1"), batch_size=10)
        stats = run(store, sink, alert("a"), alert("b"), alert("c"), alert("b", 2), alert("d"))
        assert (sink.keys, stats.parked, stats.refused, stats.failures) == (["a-1", "c-1"], 3, 3, 0)
    with Store(tmp_path / "alerts.db") as store:
        assert [(p.sink, p.alert_id, p.revision, p.error) for p in store.parked()[:1]] == [
            ("list", "b", 1, r"too large\x1b")
        ]
        assert store.resend("analyst", sink="other") == 0
        assert store.resend("analyst", alert_id="b") == 2
        assert [parked.resending for parked in store.parked()] == [True, True, False]
        stats = run(store, sink := ListSink(), alert("b", 3))
        assert (sink.keys, stats.parked) == (["b-1", "b-2", "b-3"], 1)
        assert [(e.action, e.alert_id, e.detail) for e in store.audit()] == [("resend", "b", "list")]
        store.resend("analyst")
        run(store, ListSink(check=raising(RefusedError("still no"))))
        assert [(p.alert_id, p.error, p.resending) for p in store.parked()] == [("d", "still no", False)]


def test_a_later_revision_settles_a_parked_one_so_that_none_can_arrive_out_of_order(store):
    run(store, sink := ListSink(check=raising(RefusedError("no"), "a-1")), alert(), alert(revision=2))
    assert (sink.keys, store.parked(), store.resend("analyst")) == (["a-2"], [], 0)


def test_a_resend_from_another_process_is_noticed(store, tmp_path):
    sink = ListSink(check=raising(RefusedError("no")))
    with Delivery(store, [sink], QUICK), Store(tmp_path / "alerts.db") as console:
        store.add([alert()])
        eventually(console.parked)
        sink.check = lambda _: None
        console.resend("analyst")
        eventually(lambda: sink.keys == ["a-1"])


def test_a_message_that_breaks_a_working_receiver_is_parked(store):
    run(store, sink := ListSink(check=raising(ChokedError("500"), "a-1")), alert("a"), alert("b"))
    assert set(sink.keys) == {"b-1"}
    assert [parked.alert_id for parked in store.parked()] == ["a"]


def test_a_receiver_that_breaks_on_everything_has_nothing_parked(store):
    sink = ListSink(check=raising(ChokedError("500")))
    with Delivery(store, [sink], QUICK) as running:
        store.add([alert("a"), alert("b"), alert("a", 2)])
        eventually(lambda: running.stats()[0].failures > 12)
        sink.check = lambda _: None
        assert running.drain(PATIENCE_S)
    assert [key for key in sink.keys if key != "b-1"] == ["a-1", "a-2"]
    assert "b-1" in sink.keys
    assert store.parked() == []


def test_a_store_without_room_does_not_make_a_sink_repeat_itself(store):
    running = Delivery(store, [sink := ListSink()], QUICK)
    store.add([alert(f"a{n}") for n in range(500)])
    sink.batch_size = 500
    with no_room_past(100_000):
        running.start()
        eventually(lambda: running.stats()[0].failures > 3)
        assert "free some space" in running.stats()[0].error
    assert running.drain(PATIENCE_S)
    running.stop()
    assert len(sink.keys) == 500


def test_stopping_delivers_what_waits(store):
    running = Delivery(store, [sink := ListSink(check=lambda _: time.sleep(0.002))])
    running.start()
    store.add([alert(f"a{n}") for n in range(30)])
    running.stop(PATIENCE_S)
    assert len(sink.keys) == 30


def test_a_delivery_that_never_started_still_closes_its_sinks(store):
    Delivery(store, [sink := ListSink()]).stop()
    assert sink.closed


def test_the_wait_doubles_up_to_its_limit():
    for failures, longest in [(1, 1), (2, 2), (4, 8), (5, 10), (10**6, 10)]:
        assert 0.75 * longest <= Backoff(first_s=1, longest_s=10).after(failures) <= longest
