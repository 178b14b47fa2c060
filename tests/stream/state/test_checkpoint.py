import io
import json
import resource
import zlib
from base64 import b64decode
from contextlib import contextmanager

import numpy as np
import pytest

from motifwatch.errors import InputError, MotifwatchError
from motifwatch.stream.dead_letters import DeadLetterFile, Letter
from motifwatch.stream.state import frames
from motifwatch.stream.state.checkpoint import StateFolder
from motifwatch.stream.state.frames import DamagedFrameError, frame_pieces, read_frame

RECORD = np.dtype([("flag", "i1"), ("pair", "i4", (2,)), ("time", "i8")], align=True)
ARRAYS = {
    "records": np.ones(3, RECORD),
    "grid": np.eye(2)[:, ::-1],
    "none": np.zeros((0, 4)),
    "one": np.array(7),
}


def test_arrays_come_back_with_their_types_and_shapes():
    content, arrays = read_frame(io.BytesIO(b"".join(frame_pieces("x", ARRAYS))), str)
    assert content == "x"
    for name, array in ARRAYS.items():
        np.testing.assert_array_equal(arrays[name], array, strict=True)
    assert arrays["records"].dtype.isalignedstruct


def test_any_changed_or_missing_byte_is_noticed():
    frame = b"".join(frame_pieces("x", ARRAYS))
    for at in range(len(frame)):
        for damaged in (frame[:at], frame[:at] + bytes([frame[at] ^ 0x42]) + frame[at + 1 :]):
            with pytest.raises(DamagedFrameError):
                read_frame(io.BytesIO(damaged), str)


def write_steps(folder, steps, checkpoints=()):
    with StateFolder(folder) as state:
        state.load(int)
        list(state.replay(int))
        for step in steps:
            state.append(step, {}, durable=False)
            if step in checkpoints:
                state.write_checkpoint(state.cut(), step, {})


def recovered(folder):
    with StateFolder(folder) as state:
        checkpoint = state.load(int)
        return checkpoint and checkpoint[0], [step for step, _ in state.replay(int)]


def damage(path, at=-6):
    data = bytearray(path.read_bytes())
    data[at] ^= 1
    path.write_bytes(data)


def test_two_checkpoints_are_kept_with_the_steps_since_the_older(tmp_path):
    write_steps(tmp_path, range(1, 9), checkpoints=(2, 4, 6))
    kept = sorted(path.name.replace("0", "") for path in tmp_path.iterdir())
    assert kept == ["checkpoint-4", "checkpoint-6", "journal-4", "journal-6", "lock"]
    assert recovered(tmp_path) == (6, [7, 8])


def test_a_damaged_checkpoint_falls_back_and_the_one_before_is_then_kept(tmp_path, caplog):
    write_steps(tmp_path, range(1, 9), checkpoints=(2, 4, 6))
    damage(tmp_path / "checkpoint-000000000006")
    assert recovered(tmp_path) == (4, [5, 6, 7, 8])
    assert "checkpoint-000000000006 is damaged" in caplog.text
    write_steps(tmp_path, [9], checkpoints=[9])
    damage(tmp_path / "checkpoint-000000000009")
    assert recovered(tmp_path) == (4, [5, 6, 7, 8, 9])


def test_the_first_checkpoint_falls_back_to_the_journal_alone(tmp_path):
    write_steps(tmp_path, [1, 2], checkpoints=[2])
    damage(tmp_path / "checkpoint-000000000002")
    assert recovered(tmp_path) == (None, [1, 2])


def test_with_no_sound_checkpoint_it_refuses_and_touches_nothing(tmp_path):
    write_steps(tmp_path, range(1, 7), checkpoints=(2, 4, 6))
    for path in tmp_path.glob("checkpoint-*"):
        damage(path)
    before = sorted(tmp_path.iterdir())
    with pytest.raises(MotifwatchError, match=r"no sound checkpoint.*backup"):
        recovered(tmp_path)
    assert sorted(tmp_path.iterdir()) == before


def test_a_step_torn_by_a_crash_is_dropped_without_a_word(tmp_path, caplog):
    write_steps(tmp_path, [1, 2, 3])
    journal = tmp_path / "journal-000000000000"
    journal.write_bytes(journal.read_bytes()[:-3])
    write_steps(tmp_path, [30, 40])
    assert recovered(tmp_path) == (None, [1, 2, 30, 40])
    assert not caplog.text


def test_the_steps_after_a_damaged_one_are_dropped_too(tmp_path, caplog):
    write_steps(tmp_path, [1, 2])
    write_steps(tmp_path, [3, 4])
    damage(tmp_path / "journal-000000000000")
    assert recovered(tmp_path) == (None, [1])
    assert "is damaged" in caplog.text
    write_steps(tmp_path, [20])
    assert recovered(tmp_path) == (None, [1, 20])


def test_a_newer_format_is_refused_rather_than_taken_for_damage(tmp_path, monkeypatch):
    with monkeypatch.context() as newer:
        newer.setattr(frames, "FORMAT_VERSION", frames.FORMAT_VERSION + 1)
        write_steps(tmp_path, [1], checkpoints=[1])
    with pytest.raises(InputError, match="upgrade motifwatch"):
        recovered(tmp_path)


def test_a_state_folder_has_one_user_at_a_time(tmp_path):
    with StateFolder(tmp_path), pytest.raises(MotifwatchError, match="another `motifwatch run`"):
        StateFolder(tmp_path)
    assert recovered(tmp_path) == (None, [])


@contextmanager
def files_of_at_most(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_writes_that_ran_out_of_room_leave_nothing_behind_when_tried_again(tmp_path):
    large = {"zeros": np.zeros(2**20)}
    with StateFolder(tmp_path) as state:
        state.append(1, {}, durable=True)
        with files_of_at_most(2**22):
            with pytest.raises(OSError, match="too large"):
                state.append(2, large, durable=True)
            with pytest.raises(OSError, match="too large"):
                state.write_checkpoint(1, 1, large)
        state.append(2, large, durable=True)
    assert recovered(tmp_path) == (None, [1, 2])
    assert not list(tmp_path.glob("checkpoint*"))


def test_a_dead_letter_gives_its_bytes_back():
    payloads = [b"caf\xc3\xa9\n\x1b[31m", b"\xff\x00", b"", None]
    lines = [json.loads(Letter("t/0", 5, "not_json", "why", payload).to_json()) for payload in payloads]
    assert lines[0] == {
        "schema": 1,
        "partition": "t/0",
        "offset": 5,
        "reason": "not_json",
        "detail": "why",
        "value": "café\n\x1b[31m",
        "checksum": zlib.crc32(payloads[0]),
    }
    assert (b64decode(lines[1]["value_base64"]), lines[2]["value"]) == (b"\xff\x00", "")
    assert lines[3].keys().isdisjoint({"value", "value_base64"})


def test_after_a_crash_no_dead_letter_is_written_twice_or_left_torn(tmp_path):
    path = tmp_path / "dead.jsonl"
    letters = [Letter("t/0", offset, "empty", "why", b"") for offset in (0, 1, 2, 3, 1)]
    before = DeadLetterFile(path)
    before.write(letters[:1])
    checkpointed = before.size()
    before.write(letters[1:4])
    path.write_bytes(path.read_bytes()[:-9])
    after = DeadLetterFile(path)
    after.square(checkpointed)
    after.write(letters[1:])
    assert [json.loads(line)["offset"] for line in path.read_text().splitlines()] == [0, 1, 2, 3, 1]


def test_a_compressed_frame_of_several_blocks_reads_back():
    arrays = {"large": np.arange(1_500_000) // 7, "empty": np.zeros(0), "small": np.ones((2, 3))}
    frame = b"".join(frames.frame_pieces(0, arrays, compressed=True))
    _, again = frames.read_frame(io.BytesIO(frame), int)
    assert len(frame) < arrays["large"].nbytes / 4
    assert all(np.array_equal(again[name], array) for name, array in arrays.items())
