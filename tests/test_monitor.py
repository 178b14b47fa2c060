import pandas as pd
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
