"""An engine saved in format 1 carries on as one that never stopped. Never make the saved engine anew."""

import io
import lzma
from pathlib import Path

import numpy as np

from motifwatch.alerts.config import Config
from motifwatch.alerts.engine import Engine
from motifwatch.core.counting import storage
from motifwatch.core.edges import EdgeBatch
from motifwatch.stream.state.frames import read_frame
from motifwatch.times import HOUR
from tests.core.counting.test_graph import slots_of

SAVED = Path(__file__).parent / "engine-format-1.xz"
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
    window = engine.graph.graph.window
    statements = storage.edge_statements(window, slots_of(window))
    entries = sorted((motif.name, sorted(accounts)) for motif, accounts in engine.graph.entries())
    return statements, entries, engine.graph.graph.tally.tolist()[0][:4]


def test_the_window_and_tensor_of_format_1_carry_on():
    _, arrays = read_frame(io.BytesIO(lzma.decompress(SAVED.read_bytes())), int)
    restored, unbroken = Engine.restore(CONFIG, arrays), Engine(CONFIG)
    for number in range(6):
        unbroken.feed(day(number))
    statements, entries, _ = content_of(restored)
    assert len(entries) == 47 and any(occurrence for *_, occurrence in statements)
    for number in range(6, 10):
        assert content_of(restored) == content_of(unbroken)
        assert restored.holds(day(number - 1)).tolist() == unbroken.holds(day(number - 1)).tolist()
        for engine in (restored, unbroken):
            engine.feed(day(number))
