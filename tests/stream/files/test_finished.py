import csv
import errno
import gzip
import random
import tempfile
import tracemalloc
from decimal import Decimal

import numpy as np
import pytest

from motifwatch.core.edges import EdgeBatch
from motifwatch.errors import InputError, MotifwatchError
from motifwatch.stream.files import sorting
from motifwatch.stream.files.finished import FileStream, read_edges, read_labelled
from motifwatch.stream.formats import readers
from motifwatch.stream.formats.settings import InputSettings
from motifwatch.stream.formats.text import opening
from tests.stream.formats.reading import at, plain, read, write

DEFAULTS = InputSettings()


def shrink(monkeypatch, *, memory, run, page, block):
    sizes = {"MEMORY_BYTES": memory, "RUN_ROWS": run // 4, "SPILLED_RUN_ROWS": run, "PAGE_ROWS": page}
    for name, size in sizes.items():
        monkeypatch.setattr(sorting, name, size)
    monkeypatch.setattr(opening, "BLOCK_BYTES", block)
    monkeypatch.setattr(readers, "_HEAD_BYTES", block)


@pytest.mark.parametrize("memory", [0, 9000, 2**30])
@pytest.mark.parametrize("distinct_times", [1, 40, 10**6])
def test_unsorted_files_merge_into_canonical_order_in_memory_or_on_disk(
    tmp_path, monkeypatch, memory, distinct_times
):
    shrink(monkeypatch, memory=memory, run=100, page=8, block=500)
    pick = random.Random(1)
    rows = [
        (f"a{pick.randrange(9)}", "b", pick.randrange(distinct_times), pick.choice(["", f"t{n}"]))
        for n in range(500)
    ]
    copies = rows[:100]
    lines = [f"{src},{dst},{time},{id},{src}/{id}\n" for src, dst, time, id in rows + copies]
    paths = [
        write(tmp_path, "src,dst,time,id,label\n" + "".join(lines[part::2]), f"{part}.csv") for part in (0, 1)
    ]
    src, dst, times, ids = zip(*rows, *(row for row in copies if not row[3]), strict=True)
    expected = EdgeBatch.of(src, dst, np.array(times) * 10**6, id=ids).sorted()

    with FileStream(paths, DEFAULTS, batch_size=64, extra_columns=["label"]) as stream:
        batches = list(stream.with_extras())
    edges = EdgeBatch.concat([batch for batch, _ in batches])
    assert plain(edges, "src", "time", "id") == plain(expected, "src", "time", "id")
    assert [digest for batch, _ in batches for digest in batch.digests] == expected.digests.tolist()
    labels = [label for _, extras in batches for label in extras["label"].strings()]
    assert labels == [f"{src}/{id}" for src, id in plain(edges, "src", "id")]
    assert {len(batch) for batch, _ in batches[:-1]} == {64}
    assert (stream.report.rows, stream.report.duplicates) == (600, 600 - len(expected))


def test_memory_stays_below_the_size_of_the_edges(tmp_path, monkeypatch):
    shrink(monkeypatch, memory=2**18, run=2**13, page=2**7, block=2**15)
    times = np.random.default_rng(0).permutation(200_000).tolist()
    path = write(tmp_path, "".join(f"a{time} b {time}\n" for time in times))
    read_edges(write(tmp_path, "a b 2\na b 1\n", "loads the kernels"), DEFAULTS)
    tracemalloc.start()
    with FileStream(path, DEFAULTS, batch_size=1000, quiet=True) as stream:
        firsts = [int(batch.time[0]) for batch in stream]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert firsts == list(range(0, 200_000 * 10**6, 1000 * 10**6))
    assert peak < 200_000 * 80 / 2


def test_a_full_disk_is_a_failure_and_not_blamed_on_the_file(tmp_path, monkeypatch):
    def refuse(**_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(sorting, "MEMORY_BYTES", 0)
    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    with pytest.raises(MotifwatchError, match=r"No space left.*TMPDIR") as raised:
        read(tmp_path, "a b 1\n")
    assert raised.value.exit_status == 1


def test_equal_transfers_under_one_hash_are_two_edges_and_overlapping_exports_add_none(tmp_path, monkeypatch):
    shrink(monkeypatch, memory=2**30, run=4, page=2, block=40)
    text = "Txhash,From,To,UnixTimestamp\n" + "0xAA,a,b,1\n0xBB,a,b,2\n" * 3
    edges, report = read_edges([write(tmp_path, text, name) for name in "12"], DEFAULTS)
    assert sorted(edges.id.strings()) == [f"0x{hash}{n}" for hash in ("aa", "bb") for n in ("", "#2", "#3")]
    assert report.duplicates == 6


def test_labels_come_beside_the_edges(tmp_path):
    path = write(tmp_path, '{"src":"a","dst":"b","time":2,"type":7}\n{"src":"b","dst":"c","time":1}\n')
    edges, labels, _ = read_labelled(path, DEFAULTS, ["type"], ["typology"])
    assert (edges.kind.strings(), labels) == (["", ""], {"type": ["", "7"], "typology": ["", ""]})
    with pytest.raises(InputError, match=r"no column 'fraud'\. The columns are: src, dst, time"):
        read_labelled(path, DEFAULTS, ["fraud"])


def test_notices_and_rejected_rows_go_to_standard_error(tmp_path, capsys):
    path = write(tmp_path, "src,dst,step,amount\na,b,1,5\n" + "a,b,\x1b[2J\n" * 12)
    read_edges(path, DEFAULTS)
    lines = [line for line in capsys.readouterr().err.splitlines() if not line.startswith("Compiling")]
    assert "read as hours" in lines[0]
    assert lines[1].startswith(f"rejected: {path}, line 3: cannot read '\\x1b[2J' as a time")
    assert (len(lines), lines[-1].split(";")[0]) == (12, "rejected: 2 more rows")


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"nowhere\.csv: cannot open it: No such file"):
        read_edges(tmp_path / "nowhere.csv", DEFAULTS)


@pytest.mark.parametrize(
    ("name", "rows", "skipped", "rejected", "one_edge"),
    [
        ("amlworld.csv", 572, 0, 0, ("11:8000ECA90", "1120:8006AA910", at("2022-09-01"), 592571)),
        ("paysim.csv", 3000, 0, 0, ("C2013481049", "C810221553", at("1970-01-07T15:00"), 176732.38)),
        ("saml-d.csv", 1000, 0, 0, ("1782263940", "3455276355", at("2022-12-09T11:38:54"), 8822.67)),
        ("etherscan.csv", 482, 28, 0, ("0xf98c96b5d1", "0x003dc32fe9", 1507383978_000000, 0.5)),
        ("etherscan-erc20.csv", 428, 0, 0, ("0x3f5ce5fbfe", "0x003dc32fe9", 1515330124_000000, 939)),
        (
            "ethereum-etl-transactions.csv",
            298,
            0,
            1,
            ("0x64a018b23b", "0xef1c6e6770", 1683029999_000000, 7.4e18),
        ),
        (
            "ethereum-etl-token-transfers.jsonl",
            *(291, 0, 0, ("0x7054b0f980", "0x6b75d8af00", 1683029999_000000, 1.5018869857704244e29)),
        ),
    ],
)
def test_real_exports_need_no_flags(data, name, rows, skipped, rejected, one_edge):
    edges, report = read_edges(data / "exports" / name, DEFAULTS)
    assert (len(edges), report.skipped, report.rejected) == (rows - skipped - rejected, skipped, rejected)
    src, dst, *rest = one_edge
    assert any(a.startswith(src) and b.startswith(dst) and other == rest for a, b, *other in plain(edges))


def test_the_signed_stream_is_exact_to_the_microsecond(data):
    path = data / "temporal" / "soc-sign-bitcoinotc.csv.gz"
    with gzip.open(path, "rt") as lines:
        expected = [
            (a, b, int(Decimal(t) * 10**6), np.sign(int(r)), None) for a, b, r, t in csv.reader(lines)
        ]
    edges, _ = read_edges(path, DEFAULTS)
    assert sorted(plain(edges, "src", "dst", "time", "sign", "amount")) == sorted(expected)
