"""What Debezium 3.7.1 wrote for a table in PostgreSQL 15, a message to a line. The blank one is a tombstone.

The ring `kept` was partly in the snapshot and partly inserted as pending. Its rows were then updated to
processing and to settled, one amount was corrected, and one row was deleted. The ring `undone` was inserted
as pending, and three of its rows were updated to failed.
"""

import json
import lzma
from pathlib import Path

import pytest

from motifwatch import Monitor
from tests.cli.in_process import command
from tests.stream.service.harness import Partitions, lines_of, run_to_end

CAPTURES = sorted((Path(__file__).parent / "debezium").iterdir())
KEPT = [("kept0", 7400), ("kept1", 7380), ("kept2", 7360), ("kept3", 7340), ("kept4", 7325.5)]


def standing(lines):
    last = {alert["id"]: alert for alert in map(json.loads, lines)}
    return [
        [(each["src"], each["amount"]) for each in alert["transactions"]]
        for alert in last.values()
        if alert.get("closed_because") not in ("withdrawn", "merged")
    ]


@pytest.mark.parametrize("path", CAPTURES, ids=lambda path: path.name)
def test_only_the_ring_that_settled_stands(tmp_path, path):
    assert standing(command("replay", path, "--out", "-").stdout.splitlines()) == [KEPT]
    messages = [line or None for line in lzma.decompress(path.read_bytes()).splitlines()]
    summary = run_to_end(tmp_path, Partitions({"p": messages}, {"p": 1}))
    assert standing(lines_of(tmp_path / "out.jsonl")) == [KEPT]
    assert (summary.records, summary.withdrawals, summary.reasons) == (24, 3, {"tombstone": 1})


@pytest.mark.parametrize("path", CAPTURES, ids=lambda path: path.name)
def test_a_monitor_takes_them_as_objects_and_leaves_those_as_they_were(path):
    texts = lzma.decompress(path.read_bytes()).strip().splitlines()
    records, monitor = list(map(json.loads, texts)), Monitor()
    alerts = [alert for record in records for alert in monitor.feed(record)] + monitor.flush()
    assert standing(alert.to_json() for alert in alerts) == [KEPT]
    assert records == list(map(json.loads, texts))
