import sys

import pytest

from motifwatch.core.edges import EdgeBatch
from motifwatch.errors import InputError
from motifwatch.stream.files.finished import FileStream
from motifwatch.stream.formats.settings import InputSettings
from tests.stream.formats.iso_samples import camt053, details, entry, pacs002, pacs004, pacs008, transfer
from tests.stream.formats.reading import at, decode, hops, paid, plain, read, rejected, write

TWO = pacs008(transfer("t1", "a", "b", "1.234"), transfer("t2", "b", "c", 4))


def test_transfers_in_a_file_and_in_a_message(tmp_path):
    fields = ("id", "src", "dst", "time", "amount", "currency")
    expected = [
        ("t1", "a", "b", at("2026-03-16T10:00"), 1.234, "EUR"),
        ("t2", "b", "c", at("2026-03-16T10:00"), 4, "EUR"),
    ]
    assert sorted(plain(read(tmp_path, TWO, decimal="comma")[0], *fields)) == expected
    assert plain(decode(TWO.encode()).edges, *fields) == expected


@pytest.mark.parametrize("encoding", ["UTF-8", "UTF-16", "ISO-8859-2"])
def test_the_declared_encoding_holds(tmp_path, encoding):
    content = pacs008(transfer("t1", "Łukasz", "b", 5), encoding=encoding).encode(encoding)
    assert paid(tmp_path, content) == hops(decode(content).edges) == ["Łukasz>b 5"]


def test_statements(tmp_path):
    text = camt053(
        a=[
            entry("DBIT", 5, 1, details("Cdtr", "b", reference="rent")),
            entry("CRDT", 70, 2, details("Dbtr", "boss"), status="PDNG"),
            entry("DBIT", 9, 3, details("Cdtr", "c", 6), details("Cdtr", "d", 3)),
            entry("DBIT", 8, 4, details("Cdtr", "e", reference="oops")),
            entry("CRDT", 8, 5, details("Dbtr", "a", reference="oops"), reversal=True),
            entry("DBIT", 1, 6),
            entry("DBIT", 2, 7, details("Cdtr", "f"), status="<Cd>INFO</Cd>"),
            entry("DBIT", 5, 29, details("Cdtr", "b", reference="rent")),
        ],
        b=[entry("CRDT", 5, day, details("Dbtr", "a", reference="rent")) for day in (2, 30)],
    )
    edges, report = read(tmp_path, text)
    assert sorted(hops(edges)) == ["a>b 5", "a>b 5", "a>c 6", "a>d 3", "boss>a 70"]
    assert (rejected(report), report.duplicates, report.withdrawn, report.rows) == (
        [(6, "missing_field")],
        2,
        1,
        11,
    )


@pytest.mark.parametrize(
    ("later", "left"),
    [(pacs002("t1", "RJCT"), 1), (pacs004("t1"), 1), (pacs002("t1", "ACSC"), 2)],
    ids=range(3),
)
def test_a_rejection_or_a_return_withdraws_its_transfer(tmp_path, later, left):
    with FileStream(
        [write(tmp_path, later, "later"), write(tmp_path, TWO)], InputSettings(), quiet=True
    ) as stream:
        assert sorted(EdgeBatch.concat(list(stream)).id.strings()) == ["t1", "t2"][-left:]


@pytest.mark.parametrize(
    ("text", "reason", "message"),
    [
        (TWO.replace("<Document", '<!DOCTYPE d [<!ENTITY e "e">]><Document'), "not_xml", "document type"),
        (TWO.replace("<Document", '<!DOCTYPE d SYSTEM "local.dtd"><Document'), "not_xml", "document type"),
        (TWO[:-30], "not_xml", "not well formed"),
        ("<html><body>Sign in</body></html>", "not_xml", "no ISO 20022"),
        ("<a>" * 100, "too_deep", "max_depth"),
        (TWO.replace("t2", "x" * 5000), "too_large", "max_record_bytes"),
        (TWO.replace("<ChrgBr>", f"<!--{'x' * 300_000}--><ChrgBr>"), "too_large", "max_record_bytes"),
    ],
    ids=range(7),
)
def test_what_is_refused(tmp_path, text, reason, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, max_record_bytes=4000)
    assert [fault.reason for fault in decode(text.encode(), max_record_bytes=4000).rejected] == [reason]


def test_the_limit_is_on_a_payment_and_not_on_the_file(tmp_path):
    text = pacs008(*(transfer(n, "a", "b", 5) for n in range(300)))
    assert len(read(tmp_path, text, max_record_bytes=1000)[0]) == 300


def test_without_the_extra_the_install_command_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "defusedxml.ElementTree", None)
    with pytest.raises(InputError, match="pip install defusedxml"):
        read(tmp_path, TWO)
    assert "pip install defusedxml" in decode(TWO.encode()).rejected[0].detail
