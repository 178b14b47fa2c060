import os
import random
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from motifwatch.alerts.sinks.from_settings import open_sinks
from motifwatch.alerts.sinks.settings import FileSinkSettings
from motifwatch.alerts.sinks.sink import SinkError
from motifwatch.alerts.store.store import Store
from motifwatch.errors import InputError
from tests.alerts.delivery.samples import (
    AWKWARD_NAMES,
    PATIENCE_S,
    alert,
    deliver,
    delivery,
    eventually,
    no_room_past,
)

A, B, C = alert("a", names=AWKWARD_NAMES), alert("b"), alert("c")


def lines(*alerts):
    return b"".join(each.to_json().encode() + b"\n" for each in alerts)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "alerts.jsonl"


@pytest.fixture
def settings(out):
    return FileSinkSettings(path=str(out))


@pytest.mark.parametrize("before", [b"", b"a note\n", b"a note", b'{"other": 1}', lines(A, B)])
def test_it_appends_to_what_the_file_held(store, out, settings, before):
    out.write_bytes(before)
    deliver(store, settings, A)
    deliver(store, settings, A, B)
    assert out.read_bytes() == before + b"\n" * (before[-1:] not in b"\n") + lines(A, B)


def test_a_new_file_gets_all_that_the_store_holds(tmp_path, out, settings):
    with Store(tmp_path / "alerts.db") as store:
        store.add([A, alert("held", held="budget")])
    with Store(tmp_path / "alerts.db") as store:
        deliver(store, settings, B)
    assert out.read_bytes() == lines(A, B)


@pytest.mark.parametrize("before", [b"", lines(C)])
@pytest.mark.parametrize("recorded", [False, True])
def test_a_write_cut_anywhere_is_made_good(out, settings, before, recorded):
    """Whether the store had recorded the write, as after a power cut, or not, as after a crash."""
    whole, first = lines(A, B, C), len(lines(A))
    for cut in [1, 9, first // 2, first - 2, first - 1, first, first + 1, len(whole) - 1, len(whole)]:
        out.write_bytes(before)
        with Store() as store:
            deliver(store, settings, *([A, B, C] if recorded else []))
            store.add([A, B, C])
            out.write_bytes(before + whole[:cut])
            deliver(store, settings)
        assert out.read_bytes() == before + whole, cut


@pytest.mark.parametrize("debris", [b'{"schema": 1, "id": "zz', b"\0" * 100_000, '{"é'.encode()[:-1]])
def test_debris_after_the_last_line_is_removed(store, out, settings, debris):
    deliver(store, settings, A)
    out.write_bytes(lines(A) + debris)
    deliver(store, settings, B)
    assert out.read_bytes() == lines(A, B)


def test_a_line_longer_than_a_block_is_recognised(store, out, settings):
    large = alert("large", names=[f"account {n}" for n in range(3000)])
    deliver(store, settings, A)
    store.add([large])
    out.write_bytes(lines(A, large))
    deliver(store, settings, B)
    assert out.read_bytes() == lines(A, large, B)


def rename(out, rotated):
    out.rename(rotated)


def rename_and_create(out, rotated):
    out.rename(rotated)
    out.touch()


def copy_and_truncate(out, rotated):
    rotated.write_bytes(out.read_bytes())
    out.write_bytes(b"")


def copy_and_delete(out, rotated):
    rotated.write_bytes(out.read_bytes())
    out.unlink()


@pytest.mark.parametrize("rotate", [rename, rename_and_create, copy_and_truncate, copy_and_delete])
def test_rotation_while_running_or_stopped_loses_and_repeats_nothing(store, out, settings, rotate):
    first, second = out.with_name("alerts.jsonl.1"), out.with_name("alerts.jsonl.2")
    with delivery(store, settings) as running:
        store.add([A])
        assert running.drain(PATIENCE_S)
        rotate(out, first)
        assert running.drain(PATIENCE_S)
        store.add([B])
        assert running.drain(PATIENCE_S)
    rotate(out, second)
    deliver(store, settings, C)
    assert [path.read_bytes() for path in (first, second, out)] == [lines(A), lines(B), lines(C)]


def test_a_file_renamed_after_a_crash_is_squared_under_its_new_name(store, out, settings):
    deliver(store, settings, A)
    store.add([B, C])
    out.write_bytes(lines(A, B, C)[:-20])
    rotated = out.rename(out.with_name("alerts-monday.jsonl"))
    deliver(store, settings)
    assert (rotated.read_bytes(), out.read_bytes()) == (lines(A, B), lines(C))


def test_a_copy_of_the_file_takes_its_place(store, out, settings):
    deliver(store, settings, A)
    store.add([B, C])
    out.with_name("copy").write_bytes(lines(A, B))
    out.with_name("copy").replace(out)
    deliver(store, settings)
    assert out.read_bytes() == lines(A, B, C)


def test_a_full_disk_leaves_whole_lines_and_the_rest_follow_when_it_is_freed(store, out, settings):
    # The file starts large, so that it meets the limit and the store does not.
    notes = b"x" * 4_000_000 + b"\n"
    out.write_bytes(notes)
    with delivery(store, settings) as running:
        with no_room_past(len(notes + lines(A)) + 30):
            store.add([A, B, C])
            eventually(lambda: running.stats()[0].failures > 2)
            assert str(out) in running.stats()[0].error
            eventually(lambda: out.read_bytes() == notes + lines(A))
        assert running.drain(PATIENCE_S)
    assert out.read_bytes() == notes + lines(A, B, C)


WRITER = """
import pathlib, sys
from motifwatch.alerts.sinks.settings import FileSinkSettings
from motifwatch.alerts.store.store import Store
from tests.alerts.delivery.samples import alert, delivery

folder = pathlib.Path(sys.argv[1])
settings = FileSinkSettings(path=str(folder / "alerts.jsonl"))
with Store(folder / "alerts.db") as store, delivery(store, settings):
    first = max(store.counts().alerts - 20, 0)
    print("ready", flush=True)
    for start in range(first, 10**6, 7):
        store.add(alert(f"a{n}") for n in range(start, start + 7))
"""


def test_killed_at_random_moments_the_file_ends_equal_to_the_store(tmp_path, out, settings, pytestconfig):
    chance = random.Random(4)
    for _ in range(12):
        command = [sys.executable, "-c", WRITER, tmp_path]
        with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=pytestconfig.rootpath) as writer:
            try:
                assert writer.stdout.readline() == b"ready\n"
                time.sleep(chance.uniform(0, 0.1))
            finally:
                writer.kill()
    with Store(tmp_path / "alerts.db") as store:
        deliver(store, settings)
        stored = store.revisions()
    assert stored
    assert [each.id for each in stored] == [f"a{n}" for n in range(len(stored))]
    assert out.read_bytes() == lines(*stored)


def test_a_file_that_cannot_be_had_is_refused_at_the_start(tmp_path, settings):
    (first,) = open_sinks([settings])
    for path, cause in [
        (settings.path, "another sink"),
        (tmp_path, "directory"),
        (tmp_path / "a/b", "No such"),
    ]:
        with pytest.raises(InputError, match=cause):
            open_sinks([FileSinkSettings(path=str(path))])
    first.close()


def test_standard_output_gets_each_line_once(store, capfdbinary):
    deliver(store, FileSinkSettings(path="-"), A)
    deliver(store, FileSinkSettings(path="-"), A, B)
    assert capfdbinary.readouterr().out == lines(A, B)


def test_standard_output_carries_on_in_mid_line_after_a_failed_write(capfdbinary):
    (sink,) = open_sinks([FileSinkSettings(path="-")])
    with no_room_past(100), pytest.raises(SinkError, match="standard output"):
        sink.send([A])
    sink.send([A, B])
    assert capfdbinary.readouterr().out == lines(A, B)


def test_a_named_pipe_waits_for_its_reader(store, out, settings):
    os.mkfifo(out)
    with ThreadPoolExecutor() as pool, delivery(store, settings) as running:
        store.add([A, B])
        assert not running.drain(0.05)
        read = pool.submit(out.read_bytes)
        assert running.drain(PATIENCE_S)
    assert read.result() == lines(A, B)
