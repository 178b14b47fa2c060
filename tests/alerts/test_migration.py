"""An engine saved in an earlier format carries on. Never make the saved engines anew."""

import io
import lzma
from pathlib import Path

import msgspec
import numpy as np

from motifwatch.alerts.config import Config
from motifwatch.alerts.engine import Engine
from motifwatch.core.edges import EdgeBatch
from motifwatch.stream.state.frames import read_frame
from motifwatch.times import HOUR
from tests.alerts.scenes import batch_of, loop, members, named, points, standing, town

SAVED = Path(__file__).parent / "engine-format-1.xz"
SAVED_2 = Path(__file__).parent / "engine-format-2.xz"
OLD_PAIRS = loop(named("o", 5), start=20, gap=90, amount=5000.0)
RAISED, UNFINISHED = loop(named("r", 5), start=570), loop(named("u", 5), start=575)[:4]
RAISED_ID = "1a5db93175145d89"
CONFIG = Config(tau="20h")


def day(number):
    """With self-loops, pairs that deal again, equal edges without an id, and one edge behind the clock."""
    rows = np.arange(number * 120, number * 120 + 120) // 2 * 2
    rows[1::10] += 1
    src, dst = ([f"å{(row * row * step + row // 7) % 41}" for row in rows] for step in (3, 5))
    hours = rows // 5
    hours[0] -= 3
    ids = [f"t{row}" if row % 3 else "" for row in rows]
    currency = ["EUR" if row % 4 else "" for row in rows]
    return EdgeBatch.of(src, dst, hours * HOUR, id=ids, amount=100 + rows % 9, currency=currency).sorted()


def content_of(engine):
    edges, stats = engine.window_edges(), engine.stats()
    return (
        edges.digests.tolist(),
        edges.src.strings(),
        edges.id.strings(),
        stats.edges,
        stats.duplicates,
        stats.self_loops,
    )


def test_the_window_of_format_1_carries_on():
    _, arrays = read_frame(io.BytesIO(lzma.decompress(SAVED.read_bytes())), int)
    restored, unbroken = Engine.restore(CONFIG, arrays), Engine(CONFIG)
    for number in range(6):
        unbroken.feed(day(number))
    assert len(set(content_of(restored)[0])) < len(content_of(restored)[0]) > 100
    for number in range(6, 10):
        assert content_of(restored) == content_of(unbroken)
        assert restored.holds(day(number - 1)).tolist() == unbroken.holds(day(number - 1)).tolist()
        for engine in (restored, unbroken):
            engine.feed(day(number))


def test_format_2_keeps_its_history_and_its_open_alert():
    """It was fed `town(days=25, people=40)`, the three lists below, and a flag and a snooze."""
    _, arrays = read_frame(io.BytesIO(lzma.decompress(SAVED_2.read_bytes())), int)
    engine = Engine.restore(Config(), arrays)
    engine = Engine.restore(Config(), engine.snapshot())
    in_window = [p for p in town(days=25, people=40) + OLD_PAIRS + RAISED + UNFINISHED if p[2] >= 400]
    assert (
        set(batch_of(RAISED + UNFINISHED).digests)
        <= set(engine.window_edges().digests)
        <= set(batch_of(in_window).digests)
    )

    again = [(src, dst, 602 + hop, 5000.0) for hop, (src, dst, *_) in enumerate(OLD_PAIRS)]
    onward = [("r0", "out", 601, 5020.0), ("u4", "u0", 601, 5000.0)]
    alerts = standing(engine.feed(batch_of(again + onward)) + engine.flush())
    assert {alert.id: members(alert) for alert in alerts}[RAISED_ID] == {*named("r", 5), "out"}
    assert [
        (members(alert), alert.held, "watchlist" in points(alert))
        for alert in alerts
        if alert.id != RAISED_ID
    ] == [(set(named("u", 5)), "snooze", True)]


def test_an_open_alert_of_format_2_that_is_not_found_again_closes_with_its_score():
    _, arrays = read_frame(io.BytesIO(lzma.decompress(SAVED_2.read_bytes())), int)
    engine = Engine.restore(Config(min_score=1000), arrays)
    closed = {alert.id: alert for alert in engine.advance(engine.clock_us + 1000 * HOUR)}[RAISED_ID]
    rings = msgspec.msgpack.decode(arrays["saved"].tobytes())["tracker"]["rings"].values()
    (saved_score,) = (ring[5] for ring in rings if RAISED_ID in ring)
    assert (closed.status, closed.score) == ("closed", round(saved_score, 2))
