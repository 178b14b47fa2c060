import bz2
import csv
import gzip
import io
import lzma
import zipfile

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from motifwatch.errors import InputError
from motifwatch.stream.formats import readers
from motifwatch.stream.formats.text import opening
from motifwatch.stream.formats.values.identifiers import account_id
from tests.stream.formats.reading import at, plain, read, rejected

CLEAN = "from,to,time,amount\n007,Zoë,2026-03-01 09:12:00,1234.5\nZoë,7,2026-03-13 16:40:00,20\n"
EDGES = [("007", "Zoë", at("2026-03-01T09:12"), 1234.5), ("Zoë", "7", at("2026-03-13T16:40"), 20.0)]


def zipped(data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("export.csv", data)
    return buffer.getvalue()


VARIANTS = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed accent": CLEAN.replace("ë", "e\u0308", 1),
    "no-break space": CLEAN.replace("Zoë", "Zoë\xa0", 1),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line break": CLEAN.rstrip(),
    "blank rows": CLEAN.replace("\n", "\n\n  \n,,,\n"),
    "titles": "Statement\nFrom,2026-03-01,To,2026-03-31\n\n" + CLEAN,
    "comments": "# made today\n" + CLEAN + "# the end\n",
    "commented header": "# " + CLEAN,
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", "|"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "empty fields past the header": CLEAN.replace("5\n", '5,,""\n'),
    "guarded zeros": CLEAN.replace("007", '"=""007"""'),
    "no header": CLEAN.partition("\n")[2],
    "german bank": "Buchungstag;Uhrzeit;Auftraggeber;Empfänger;Betrag\n01.03.2026;09:12;007;Zoë;1.234,50 €\n"
    "13.03.2026;16:40;Zoë;7;20,00 €\n".encode("cp1252"),
    "american bank": 'Payer,Payee,Date,Amount\n007,Zoë,3/1/2026 9:12 AM,"$1,234.50"\n'
    "Zoë,7,3/13/2026 4:40 PM,$20\n",
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_gives_the_clean_files_edges(tmp_path, name):
    edges, report = read(tmp_path, VARIANTS[name])
    assert plain(edges) == EDGES
    assert report.rows == 2


def test_a_guessed_code_page_is_announced_and_another_is_asked_for(tmp_path):
    assert "Windows-1252" in read(tmp_path, VARIANTS["cp1252"])[1].notices[0]
    russian = CLEAN.replace("Zoë", "Зоя").encode("cp1251")
    with pytest.raises(InputError, match=r"line 2.*not UTF-8.*--encoding"):
        read(tmp_path, russian)
    assert read(tmp_path, russian, encoding="cp1251")[0].dst.at(0) == "Зоя"


BAD_ROWS = (
    'src,dst,time,amount\na,b,1,5\na,,2,5\n"two\nlines",b,3,5\na,b,soon,5\na,b,5,1,000\na,b,6,NaN\n'
    f'"a,b,7,5\n{"x" * 300},b,8,5\na,b,9,5,{"y" * 5000}\n#12,b,10,5\na,b,11\nTotal,,,99\n'
)


@pytest.mark.parametrize("block", [7, 2**21])
def test_bad_rows_are_reported_by_line_and_cost_no_other_row(tmp_path, monkeypatch, block):
    monkeypatch.setattr(opening, "BLOCK_BYTES", block)
    monkeypatch.setattr(readers, "_HEAD_BYTES", 40)
    edges, report = read(tmp_path, BAD_ROWS, max_record_bytes=1000)
    assert plain(edges, "src", "amount") == [("a", 5), ("two\nlines", 5), ("#12", 5), ("a", None)]
    assert rejected(report) == [
        (3, "missing_field"),
        (6, "bad_time"),
        (7, "bad_row"),
        (8, "bad_number"),
        (9, "bad_row"),
        (10, "id_too_long"),
        (11, "too_large"),
        (14, "missing_field"),
    ]


def test_strict_stops_at_the_first_bad_row(tmp_path):
    with pytest.raises(InputError, match="line 3: dst is empty"):
        read(tmp_path, BAD_ROWS, strict=True)


def test_a_stray_quote_in_a_column_that_is_not_read_loses_nothing(tmp_path):
    edges, _ = read(tmp_path, 'src,dst,memo,time\na,b,"Big Joe,1\nb,c,"quoted" word,2\nc,a,5" disk,3\n')
    assert edges.src.strings() == ["a", "b", "c"]


CELLS = st.text('ab7 ,;"\n\té', min_size=1, max_size=6).map(lambda text: f"x{text}x")


@settings(derandomize=True, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck))
@given(
    st.lists(st.tuples(CELLS, CELLS, CELLS), min_size=1, max_size=8),
    st.sampled_from(",;\t|"),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.integers(1, 30),
)
def test_what_the_csv_module_writes_is_read_back_wherever_blocks_end(
    tmp_path, monkeypatch, rows, delimiter, line_end, quoting, block
):
    monkeypatch.setattr(opening, "BLOCK_BYTES", block)
    monkeypatch.setattr(readers, "_HEAD_BYTES", 40)
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=line_end, quoting=quoting)
    writer.writerows([("src", "memo", "dst", "time"), *((*row, time) for time, row in enumerate(rows))])
    edges, _ = read(tmp_path, text.getvalue())
    assert plain(edges, "src", "dst") == [(account_id(src), account_id(dst)) for src, _, dst in rows]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("% konect\n# snap\n1  2\t0\n 2 3 1289241911.72836 \n", [(0, None, 0), (1289241911728360, None, 0)]),
        ("1\t2\t5\n2 3 6\n3\t4\t7\n", [(5_000_000, None, 0), (6_000_000, None, 0), (7_000_000, None, 0)]),
        ("6,2,4,1289241911\n6,5,-10,1289241941\n", [(1289241911e6, None, 1), (1289241941e6, None, -1)]),
        ("# from, to, time\n1 2 5\n", [(5_000_000, None, 0)]),
        ("a,b,250.5,1289241911\n", [(1289241911e6, 250.5, 0)]),
        ("a;b;1289241911;2,5\n", [(1289241911e6, 2.5, 0)]),
        ("a b 2026-03-01 09:12:00 7\n", [(at("2026-03-01T09:12"), 7, 0)]),
    ],
)
def test_columns_without_a_header_are_told_by_their_values(tmp_path, text, expected):
    assert plain(read(tmp_path, text)[0], "time", "amount", "sign") == expected


@pytest.mark.parametrize("text", ["1289241911 5 6\n", "t1,a,b,1289241911,5\n", "1,2,300,400\n"])
def test_columns_that_the_values_do_not_show_are_asked_for(tmp_path, text):
    with pytest.raises(InputError, match="--columns src=1,dst=2,time=3"):
        read(tmp_path, text)


@pytest.mark.parametrize("header", ["", "wann,wer,wem\n"])
def test_positions_name_columns_with_or_without_a_header(tmp_path, header):
    edges, report = read(tmp_path, header + "9,a,b\n10,b,c\n", columns={"src": "2", "dst": "3", "time": "1"})
    assert plain(edges, "src", "dst", "time") == [("a", "b", 9_000_000), ("b", "c", 10_000_000)]
    assert report.rows == 2


@pytest.mark.parametrize(
    "text",
    [
        "t u\nu v\n",
        "source,target\nt,u\nu,v\n",
        "# FromNodeId\tToNodeId\nt\tu\nu\tv\n",
        "t u {'weight': 1}\nu v {'weight': 2}\n",
    ],
)
def test_a_static_graph_needs_no_times(tmp_path, text):
    edges, _ = read(tmp_path, text, need_time=False)
    assert sorted(plain(edges, "src", "dst", "time")) == [("t", "u", 0), ("u", "v", 0)]
    with pytest.raises(InputError, match="time"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(CLEAN.encode())[:-12], "damaged or cut short"),
        (gzip.compress(CLEAN.encode())[:10] + b"\xff" * 40, "damaged or cut short"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "save it as xlsx"),
        (bytes(range(256)) * 9, "not text"),
        ("<?xml version='1.0'?><Document/>", "XML"),
        (CLEAN.encode("utf-16")[:-1], "not utf-16 throughout"),
        ("src,dst,time\na,b,soon\n", "line 2: cannot read 'soon' as a time"),
    ],
    ids=["cut gzip", "garbled gzip", "xls", "binary", "xml", "cut utf-16", "no good row"],
)
def test_an_unusable_file_is_refused_with_its_name_and_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"input: .*{cause}"):
        read(tmp_path, content)


def test_an_account_of_too_many_digits_is_rejected_among_others_of_digits(tmp_path):
    edges, report = read(tmp_path, "src,dst,time\n11,12,1\n123456789,12,2\n", max_id_bytes=8)
    assert (plain(edges, "src"), rejected(report)) == ([("11",)], [(3, "id_too_long")])


@pytest.mark.parametrize("text", ["", "\n# nothing\n", "src,dst,time\n", "[]"])
def test_a_file_without_rows_says_so(tmp_path, text):
    edges, report = read(tmp_path, text)
    assert (len(edges), len(report.notices)) == (0, 1)


def test_accounts_that_a_spreadsheet_reformatted_are_pointed_out(tmp_path):
    assert "'1.23457E+11'" in read(tmp_path, "src,dst,time\n1.23457E+11,b,1\n")[1].notices[0]


def test_a_first_edge_that_may_be_a_header_is_pointed_out(tmp_path):
    _, report = read(tmp_path, "person,friend\nann,bo\nbo,cy\n", need_time=False)
    assert "'person | friend', is read as an edge" in report.notices[0]
