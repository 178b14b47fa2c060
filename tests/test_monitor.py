import json

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import motifwatch
from motifwatch import Alert, Config, Monitor, Motif
from tests.alerts.scenes import loop, members, named

RECORDS = [
    {"src": src, "dst": dst, "time": 1_772_323_200 + int(hours * 3600), "amount": amount}
    for src, dst, hours, amount in loop(named("r", 5))
]


def alerts_of(*calls, **settings):
    monitor = Monitor(**settings)
    return [alert for call in calls for alert in monitor.feed(call)] + monitor.flush()


def test_records_tables_and_any_cut_give_the_same_alerts():
    (alert,) = alerts_of(RECORDS)
    assert isinstance(alert, Alert)
    assert members(alert) == set(named("r", 5))
    assert alerts_of(RECORDS[::-1]) == alerts_of(*([record] for record in RECORDS)) == [alert]
    assert alerts_of(pd.DataFrame(RECORDS)) == alerts_of(pa.Table.from_pylist(RECORDS)) == [alert]
    assert alerts_of(RECORDS[1:], RECORDS[:1], lateness="2d") == [alert]
    renamed = [{"a": r["src"], "b": r["dst"], "time": r["time"], "amount": r["amount"]} for r in RECORDS]
    assert alerts_of(renamed, columns={"src": "a", "dst": "b"}) == [alert]


def test_a_late_edge_is_refused_and_nothing_is_lost():
    monitor = Monitor()
    monitor.feed(RECORDS[:4])
    with pytest.raises(ValueError, match=r"row 1: .* raise `lateness`"):
        monitor.feed([RECORDS[4], {**RECORDS[0], "src": "other"}])
    assert monitor.feed(RECORDS[4:]) + monitor.flush() == alerts_of(RECORDS)


def test_flags_and_snoozes():
    flagged, snoozed = Monitor(), Monitor()
    flagged.flag("r1")
    snoozed.snooze("r1", "30d")
    assert (flagged.feed(RECORDS) + flagged.flush())[0].seeds == ["r1"]
    assert snoozed.feed(RECORDS) + snoozed.flush() == []


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tau": "soon"}, "tau: cannot read 'soon'"),
        ({"tau": "4d", "window": "1d"}, "shorter than tau"),
        ({"methods": ("psmk",)}, "did you mean psmc"),
        ({"motifs": ("loop:13",)}, "K from 2 to 12"),
        ({"watchlist": "A17"}, "expected a list"),
        ({"timezone": "Mars"}, "Europe/Berlin"),
        ({"max_depth": "deep"}, "max_depth"),
        ({"min_score": float("nan")}, "not a score"),
        ({"rates": {"EUR": 0.0}}, "rates.EUR"),
    ],
)
def test_a_wrong_setting_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        Monitor(**settings)


def test_settings_by_name_override_a_config():
    assert Monitor(Config(tau="1h", min_score=3), min_score=5).config == Config(tau="1h", min_score=5)


def test_every_export_loads():
    assert all(getattr(motifwatch, name) for name in motifwatch.__all__)
    assert (Motif("Loop: 5").name, Motif("a->b->c").size) == ("loop:5", 3)


def test_values_are_read_by_the_settings_of_the_commands():
    local = [
        record | {"time": f"01/03/2026 {9 + hop}:00", "amount": f"{record['amount']:.0f}00"}
        for hop, record in enumerate(RECORDS)
    ]
    with pytest.raises(ValueError, match="date_order"):
        alerts_of(local)
    (alert,) = alerts_of(local, date_order="dmy", timezone="Asia/Tokyo", amount_decimals=2)
    assert alert.first_seen.isoformat() == "2026-03-01T00:00:00+00:00"
    assert alert.transactions[0].amount == round(RECORDS[0]["amount"])


def test_polars_frames_debezium_records_and_raw_messages():
    changes = [{"schema": {"fields": []}, "payload": {"op": "c", "after": record}} for record in RECORDS]
    forms = [pl.DataFrame(RECORDS), pl.LazyFrame(RECORDS), changes, list(map(json.dumps, changes))]
    assert [alerts_of(form) for form in forms] == [alerts_of(RECORDS)] * 4


def test_a_statement_is_read_by_all_of_its_rows():
    rows = [
        {"account": r["dst"], "counterparty": r["src"], "time": r["time"], "amount": r["amount"]}
        if hop
        else {"account": r["src"], "counterparty": r["dst"], "time": r["time"], "amount": -r["amount"]}
        for hop, r in enumerate(RECORDS)
    ]
    assert alerts_of(pd.DataFrame(rows)) == alerts_of(rows[:1], rows[1:]) == alerts_of(RECORDS)


def test_a_payment_is_followed_through_its_life():
    def rows(op, status):
        return [
            {"op": op, "after": record | {"id": hop, "status": status}} for hop, record in enumerate(RECORDS)
        ]

    monitor = Monitor()
    (alert,) = monitor.feed(rows("c", "pending")) + monitor.feed(rows("u", "settled")) + monitor.flush()
    assert len(alert.transactions) == 5
    corrected = rows("u", "settled")[4]
    corrected["after"]["amount"] -= 1
    (revised,) = monitor.feed(corrected) + monitor.flush()
    assert (revised.id, revised.transactions[4].amount) == (alert.id, corrected["after"]["amount"])
    (closed,) = monitor.feed(rows("u", "reversed")) + monitor.flush()
    assert (closed.id, closed.closed_because) == (alert.id, "withdrawn")


@pytest.mark.parametrize("place", [0, 2])
def test_one_wrong_date_costs_no_other_edge(place, caplog):
    calls = [[record] for record in RECORDS]
    calls.insert(place, [{"src": "x", "dst": "y", "time": "2099-01-01", "amount": 1}])
    assert alerts_of(*calls) == alerts_of(RECORDS)
    assert caplog.text.count("2099-01-01") == 1


def test_a_stream_that_lies_in_the_future_is_believed():
    (alert,) = alerts_of(*([record | {"time": record["time"] + 2 * 10**9}] for record in RECORDS))
    assert len(alert.transactions) == 5
