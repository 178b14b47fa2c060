import gzip
import os
import shutil

import pytest

from motifwatch.errors import InputError
from motifwatch.stream.files.follow import FollowedFile
from motifwatch.stream.formats.settings import InputSettings

HEADER = "src,dst,time\n"


def rows(*numbers):
    return "".join(f"a{number},b,2026-03-01T00:00:00Z\n" for number in numbers)


def append(path, text):
    with path.open("a") as file:
        file.write(text)


class Follower:
    def __init__(self, path, restarts=False, settings=None, **options):
        self.path, self.rejected = path, []
        self._open = lambda: FollowedFile(path, settings or InputSettings(), **options)
        self._restarts = restarts
        self.source = self._open()

    def read(self):
        """The numbers of the rows that have come since the last call."""
        if self._restarts:
            bookmark = self.source.bookmark()
            self.source.close()
            self.source = self._open()
            self.source.open(bookmark)
        numbers = []
        while polled := self.source.poll(0, 2):
            decoded = self.source.decode(polled[0])
            numbers += [int(name[1:]) for name in decoded.edges.src.strings()]
            self.rejected += [rejection.reason for rejection in decoded.rejected]
        return numbers


@pytest.fixture(params=[False, True], ids=["running", "restarted"])
def follower(request, tmp_path):
    made = Follower(tmp_path / "pay.csv", restarts=request.param)
    yield made
    made.source.close()


@pytest.fixture
def started(follower):
    append(follower.path, HEADER + rows(1, 2))
    assert follower.read() == [1, 2]
    return follower


def test_a_file_that_comes_byte_by_byte_gives_each_row_once_it_is_whole(follower):
    assert follower.read() == []
    assert "No such file" in follower.source.trouble()
    seen = []
    for character in HEADER + rows(1, 2, 3):
        append(follower.path, character)
        seen += follower.read()
        assert len(seen) == max(follower.path.read_text().count("\n") - 1, 0)
        assert follower.source.status()["pay.csv"].backlog == 0
    assert (seen, follower.rejected, follower.source.trouble()) == ([1, 2, 3], [], None)


def test_a_renamed_file_is_finished_before_its_successor_which_has_a_header_of_its_own(started):
    old = started.path.rename(started.path.with_name("pay.csv.1"))
    started.path.touch()
    append(old, rows(3))
    assert started.read() == [3]
    append(old, rows(4).rstrip())
    append(started.path, "time,dst,src\n2026-03-01T00:00:00Z,b,a5\n")
    assert (started.read(), started.rejected) == ([4, 5], [])


def test_several_rotations_at_once_are_read_in_order_even_compressed(started):
    append(started.path, rows(3))
    oldest, middle = started.path.with_name("pay.csv.2.gz"), started.path.with_name("pay.csv.1")
    oldest.write_bytes(gzip.compress(started.path.read_bytes()))
    middle.write_text(HEADER + rows(4))
    for age, path in enumerate([started.path, oldest, middle]):
        os.utime(path, (max(age, 1), max(age, 1)))
    started.path.unlink()
    append(started.path, HEADER + rows(5))
    assert started.read() == [3, 4, 5]


def test_copy_and_truncate_loses_nothing_even_if_the_file_has_grown_back(started):
    append(started.path, rows(3))
    shutil.copy(started.path, started.path.with_name("pay.csv.1"))
    started.path.write_text(HEADER + rows(4, 5, 6, 7))
    assert started.read() == [3, 4, 5, 6, 7]


def test_a_truncated_file_is_read_from_its_start_with_a_warning(started, caplog):
    started.path.write_text(HEADER + rows(7))
    assert started.read() == [7]
    assert "truncated or replaced" in caplog.text


def test_a_file_replaced_by_a_longer_copy_is_read_on(started):
    longer = started.path.with_name("upload")
    longer.write_text(HEADER + rows(1, 2, 3))
    longer.replace(started.path)
    assert started.read() == [3]


def test_a_compressed_file_is_read_as_it_grows(follower):
    for part, numbers in ((HEADER + rows(1, 2), [1, 2]), (rows(3), [3])):
        with gzip.open(follower.path, "at") as file:
            file.write(part)
        assert follower.read() == numbers


def test_a_compressed_file_is_read_up_to_where_its_writer_has_flushed(follower):
    with gzip.open(follower.path, "wt") as file:
        for part, numbers in ((HEADER + rows(1, 2), [1, 2]), (rows(3), [3])):
            print(part, end="", file=file, flush=True)
            assert follower.read() == numbers


def test_an_endless_line_is_one_rejected_record(tmp_path):
    follower = Follower(tmp_path / "pay.csv", settings=InputSettings(max_record_bytes=100))
    append(follower.path, HEADER + rows(1) + "x" * 50_000)
    assert follower.read() == [1]
    append(follower.path, "x" * 50_000 + "\n" + rows(2))
    assert (follower.read(), follower.rejected) == ([2], ["too_large"])


def test_at_the_end_a_last_line_needs_no_break_but_half_a_line_is_left_for_the_next_run(tmp_path):
    path = tmp_path / "pay.csv"
    path.write_text(HEADER + rows(1) + "a2,b")
    follower = Follower(path, restarts=True, to_the_end=True, resumable=True)
    assert (follower.read(), follower.rejected) == ([1], [])
    append(path, ",2026-03-01T00:00:00Z")
    assert follower.read() == [2]
    append(path, "\n" + rows(3))
    assert (follower.read(), follower.rejected) == ([3], [])


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (None, "does not exist"),
        (b"colour,shape\nred,round\n", r"pay\.csv"),
        (gzip.compress((HEADER + rows(*range(99))).encode())[:-20], "cut short"),
    ],
    ids=["missing", "no-edges", "cut-gzip"],
)
def test_what_cannot_be_read_to_the_end_is_refused(tmp_path, content, complaint):
    if content:
        (tmp_path / "pay.csv").write_bytes(content)
    with pytest.raises(InputError, match=complaint):
        Follower(tmp_path / "pay.csv", to_the_end=True).read()


def test_a_pipe_is_refused_rather_than_waited_for(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="not a plain file"):
        Follower(tmp_path / "pipe").read()
