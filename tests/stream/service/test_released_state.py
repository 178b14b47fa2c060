"""What a release stored opens whole in every later one. Never make these archives anew; add one per format.

Each holds a file, and the state of a `run` that was stopped with two rings in it: one raised, and one that
lacks its last hop.
"""

import json
import tarfile
from pathlib import Path

import pytest

from motifwatch.alerts.store.store import Store
from tests.outside import run_cli
from tests.stream.service.harness import append, lines_of, ring, strangers

ARCHIVES = [Path(__file__).parent / "released" / f"format-{version}.tar.xz" for version in (1, 2)]


@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda path: path.name)
def test_an_earlier_state_carries_on(tmp_path, archive):
    with tarfile.open(archive) as stored:
        stored.extractall(tmp_path, filter="data")
    (before,) = map(json.loads, lines_of(tmp_path / "out.jsonl"))
    append(tmp_path / "pay.jsonl", ring("open", 10)[4:] + strangers([400]))
    arguments = ["--follow", "pay.jsonl", "--state", "state", "--out", "out.jsonl", "--listen", "127.0.0.1:0"]
    done = run_cli("run", *arguments, "--stop-at-end", cwd=tmp_path)

    assert "11 records read: 11 taken" in done.stderr
    assert "warning" not in done.stderr
    revisions = [json.loads(line) for line in lines_of(tmp_path / "out.jsonl")]
    told = [(each["accounts"][0]["id"], each["status"], len(each["transactions"])) for each in revisions]
    assert told == [
        ("raised0", "open", 5),
        ("open0", "open", 5),
        ("raised0", "closed", 5),
        ("open0", "closed", 5),
    ]
    assert revisions[2]["id"] == before["id"]
    with Store(tmp_path / "state" / "alerts.db") as store:
        assert [json.loads(alert.to_json()) for alert in store.revisions()] == revisions
