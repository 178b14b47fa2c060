"""Putting a pseudonym in an account's place in payments, the ledger, the reader's memory and dead letters."""

import dataclasses
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import msgspec
import numpy as np
from msgspec.structs import replace

from motifwatch.core.arrays import Bools
from motifwatch.core.texts import Texts
from motifwatch.stream.buffer import ReorderBuffer
from motifwatch.stream.dead_letters import LetterLine
from motifwatch.stream.detailed_edges import DetailedEdges
from motifwatch.stream.formats.cells import replaced
from motifwatch.stream.formats.reports import Reports
from motifwatch.stream.ledger.columns import PAYMENTS, WITHDRAWALS, Table, first_seq, payments_of, table_of
from motifwatch.stream.ledger.writer import LedgerWriter
from motifwatch.stream.order import Doubt
from motifwatch.stream.reconciling.reconciler import Reconciler, Remembered
from motifwatch.stream.service.intake.reader_memory import ReaderMemory
from motifwatch.stream.state.disk import write_whole
from motifwatch.stream.state.frames import pack_edges, unpack_edges
from motifwatch.stream.upkeep.pseudonym import Pseudonym


def scrub_payments(payments: DetailedEdges, pseudonym: Pseudonym) -> tuple[DetailedEdges, int]:
    """Returns them, as the same object if nothing changed, and how many are the account's own.

    Its own lose their further columns. In the others' ids and further columns, only the id is replaced.
    """
    edges = payments.edges
    pays, is_paid = pseudonym.rows_of_account(edges.src), pseudonym.rows_of_account(edges.dst)
    own = pays | is_paid
    columns = {
        "src": _filled(edges.src, pays, pseudonym.name),
        "dst": _filled(edges.dst, is_paid, pseudonym.name),
    }
    columns |= {"id": pseudonym.in_texts(edges.id, own), "kind": pseudonym.in_texts(edges.kind, own)}
    details = {
        name: pseudonym.in_texts(_filled(texts, own, ""), own) for name, texts in payments.details.items()
    }
    unchanged = [texts is getattr(edges, name) for name, texts in columns.items()]
    if all(unchanged) and all(texts is payments.details[name] for name, texts in details.items()):
        return payments, 0
    return DetailedEdges(dataclasses.replace(edges, **columns), details), int(own.sum())  # type: ignore[arg-type]


def scrub_ledger(ledger: LedgerWriter, pseudonym: Pseudonym) -> int:
    """Returns the number of the account's payments."""
    count = 0

    def scrub(table: Table) -> Table | None:
        nonlocal count
        payments = payments_of(table)
        scrubbed, own = scrub_payments(payments, pseudonym)
        if scrubbed is payments:
            return None
        rewritten = table_of(scrubbed, first_seq(table))
        if "after" in table.column_names:
            return rewritten.append_column("after", table["after"])
        count += own
        return rewritten

    for name in (PAYMENTS, WITHDRAWALS):
        ledger.folders[name].rewrite(scrub)
    return count


def scrub_memory(memory: ReaderMemory, pseudonym: Pseudonym) -> int:
    """The edges that still wait to be taken. Returns the number of the account's own."""
    buffered, count = scrub_payments(DetailedEdges.concat(memory.buffer.runs()), pseudonym)
    memory.buffer = ReorderBuffer()
    memory.buffer.add(buffered)
    stages, sides = (
        [Reports(scrub_payments(DetailedEdges(run.edges), pseudonym)[0].edges, run.facts) for run in runs]
        for runs in memory.reconciler.snapshot()
    )
    memory.reconciler = Reconciler()
    memory.reconciler.remember(Remembered(stages, sides))

    def scrub(doubt: Doubt) -> Doubt:
        nonlocal count
        edge, own = scrub_payments(unpack_edges(doubt.edge), pseudonym)
        count += own
        is_clean = not (own or _is_in_record(doubt.payload, pseudonym))
        return replace(doubt, edge=pack_edges(edge), payload=doubt.payload if is_clean else None)

    order = memory.place.order
    tracks = {
        name: replace(track, doubts=tuple(map(scrub, track.doubts))) for name, track in order.tracks.items()
    }
    memory.place = replace(memory.place, order=replace(order, tracks=tracks))
    return count


def scrub_letters(path: Path, pseudonym: Pseudonym) -> int:
    """A letter whose record names the account loses that record, memos and all. Returns how many did."""
    count = sum(_scrubbed_line(line, pseudonym) != line for line in _lines(path))
    if count:
        write_whole(path.resolve(), (_scrubbed_line(line, pseudonym) for line in _lines(path)), hidden=True)
    return count


def is_waiting(memory: ReaderMemory, pseudonym: Pseudonym) -> bool:
    """Whether the account is in an edge that was not taken: a buffered, doubtful or failed one."""
    doubts = [
        unpack_edges(doubt.edge) for track in memory.place.order.tracks.values() for doubt in track.doubts
    ]
    reports = [DetailedEdges(run.edges) for runs in memory.reconciler.snapshot() for run in runs]
    _, count = scrub_payments(DetailedEdges.concat(memory.buffer.runs() + doubts + reports), pseudonym)
    return count > 0


def is_in_letters(files: list[Path], pseudonym: Pseudonym) -> bool:
    return any(_scrubbed_line(line, pseudonym) != line for file in files for line in _lines(file))


def _filled(texts: Texts, rows: Bools, value: str) -> Texts:
    return replaced(texts, np.flatnonzero(rows), Texts.of([value] * int(rows.sum()))) if rows.any() else texts


def _is_in_record(payload: bytes | None, pseudonym: Pseudonym) -> bool:
    """In a binary record, the bytes around an id are lengths and tags, which may look like letters."""
    text = (payload or b"").decode(errors="replace")
    is_binary = "\0" in text or "\ufffd" in text
    return pseudonym.is_in(text) or (is_binary and pseudonym.account in text)


def _scrubbed_line(line: bytes, pseudonym: Pseudonym) -> bytes:
    with suppress(ValueError):
        letter = msgspec.json.decode(line, type=LetterLine)
        if not (_is_in_record(letter.payload, pseudonym) or pseudonym.is_in(letter.detail)):
            return line
        erased = LetterLine(
            letter.schema, letter.partition, letter.offset, letter.reason, "its record was erased"
        )
        return msgspec.json.encode(erased) + b"\n"
    return b"" if _is_in_record(line, pseudonym) else line


def _lines(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from file
