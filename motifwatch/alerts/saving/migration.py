"""Opening an engine that was saved in format 1 or 2.

Their window is read out as payments and matched again. Their history knew which pairs had dealt, but not for
how much: such a pair is usual at any amount until its next payment has left the window.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import msgspec
import numpy as np

from motifwatch.alerts.alert import Held
from motifwatch.alerts.saving.snapshot import Saved
from motifwatch.alerts.tracking.cases import Case, LastRevision
from motifwatch.alerts.tracking.load import Load
from motifwatch.core.arrays import Bools, Bytes, Ints, Records
from motifwatch.core.edges import EdgeBatch
from motifwatch.core.matching.matches import FLOW
from motifwatch.core.texts import Texts
from motifwatch.core.window.history import PAST_ACCOUNT, PAST_PAIR, History, history_of, past_pair_key
from motifwatch.core.window.layout import pair_key
from motifwatch.core.window.payments import Payment
from motifwatch.core.window.storage import texts_at

_TERMS = (
    *("shape", "history", "order", "speed", "amounts", "size", "threshold"),
    *("flow", "network", "associates", "conductance", "precedent", "watchlist"),
)
_CUT_OFFS = ("loop", "fan-in", "fan-out", "star", "scatter-gather", "gather-scatter", "shape", "tensor")
_PAGE_EDGES = 64
_FINDING_POINTS = 8  # the place of that field


class _Told(msgspec.Struct, array_like=True):
    score: float
    accounts: int
    payments: int
    held: Held | None


class _Ring(msgspec.Struct, array_like=True):
    number: int
    founded: int
    payments: list[list[Any]]
    """Each began with its digest and its occurrence, as a pair."""
    parts: msgspec.Raw
    motifs: dict[int, str]
    score: float
    best: list[Any] | None
    stage_points: float
    last_seen: int
    conductance: float
    methods: list[str]
    seeds: list[str]
    feeders: list[str]
    id: str
    revision: int
    raised_at: int
    warming_up: bool
    delivered: bool
    told: _Told | None


class _OldTracker(msgspec.Struct):
    rings: dict[int, _Ring]
    next_number: int
    load: Load
    held: int
    cut_offs: int


class _OldScanner(msgspec.Struct):
    scans: dict[str, int]
    seconds: dict[str, float]
    cut_offs: int


class _OldSaved(msgspec.Struct):
    version: int
    first_us: int | None
    clock_us: int | None
    flags: dict[str, bool]
    early_snoozes: dict[str, int]
    scanner: _OldScanner
    tracker: _OldTracker


class OldWindow(NamedTuple):
    """What the matcher is to be given."""

    edges: EdgeBatch
    """In canonical order."""
    digests: Ints
    """As they were: they also cover an edge's duration and sign, which were not kept."""
    excluded: Bools
    history: History
    tally: dict[str, int]


def migrate(arrays: Mapping[str, Records], saved: Saved) -> OldWindow:
    """Fill in `saved`, which is that of a new engine."""
    old = msgspec.msgpack.decode(arrays["saved"].tobytes(), type=_OldSaved)
    saved.flags, saved.early_snoozes, saved.schedule.clock_us = old.flags, old.early_snoozes, old.clock_us
    saved.scanner.scans, saved.scanner.seconds = old.scanner.scans, old.scanner.seconds
    tracker, tally, scoring = saved.tracker, arrays["graph.tally"][0], arrays["scoring.state"][0]
    tracker.stream_start, tracker.next_number, tracker.load = (
        old.first_us,
        old.tracker.next_number,
        old.tracker.load,
    )
    tracker.held, tracker.cut_offs = old.tracker.held, old.tracker.cut_offs
    tracker.cases = {number: _case_of(ring) for number, ring in old.tracker.rings.items() if ring.id}
    for number, case in tracker.cases.items():
        saved.schedule.to_mark_in_alert += _flows_of(case.payments).tobytes()
        if case.last_revision and case.last_revision.payments < len(case.payments):
            tracker.pending_revisions.add(number)
    saved.earlier_cut_offs |= dict(zip(_CUT_OFFS, tally["cut_offs"].tolist(), strict=True))
    saved.earlier_cut_offs["hosploc"] = int(scoring["probe_cut_offs"])
    saved.earlier_cut_offs["scoring"] = int(scoring["cut_offs"]) + old.scanner.cut_offs

    window = {name.removeprefix("graph.window."): array for name, array in arrays.items()}
    slots, batch = (_edges_of_format_1 if old.version == 1 else _edges_of_format_2)(window)
    edges, digests = window["edges"][slots], window["details"]["digest"][slots]
    order = np.lexsort((digests, batch.time))
    history = _history_before(arrays, batch.where(edges["novel"]))
    counts = {name: int(tally[name]) for name in ("edges", "duplicates", "self_loops", "evicted")}
    return OldWindow(batch.take(order), digests[order], edges["inert"][order], history, counts)


def _case_of(ring: _Ring) -> Case:
    points = dict(zip(_TERMS, ring.best[_FINDING_POINTS] if ring.best else (), strict=False))
    points = {term: value for term, value in (points | {"stages": ring.stage_points}).items() if value}
    kept = ("id", "motifs", "conductance", "methods", "seeds", "last_seen", "revision", "raised_at")
    return Case(
        number=ring.number,
        payments=[Payment(digest + number, number, *rest) for (digest, number), *rest in ring.payments],
        score=sum(points.values()),
        points=points,
        changed_at=ring.last_seen,
        warming_up=ring.warming_up,
        delivered=ring.delivered,
        last_revision=LastRevision(ring.told.score, ring.told.payments, ring.told.held)
        if ring.told
        else None,
        **{name: getattr(ring, name) for name in kept},
    )


def _flows_of(payments: list[Payment]) -> Records:
    """One for each, with what it takes to find the payment in the window."""
    flows = np.zeros(len(payments), FLOW)
    payers = Texts.of([payment.src for payment in payments]).keys().tolist()
    payees = Texts.of([payment.dst for payment in payments]).keys().tolist()
    flows["pair"] = [pair_key(payer, payee, False) for payer, payee in zip(payers, payees, strict=True)]
    flows["src"], flows["dst"] = payers, payees
    flows["first"] = flows["last"] = [payment.time for payment in payments]
    return flows


def _edges_of_format_1(window: Mapping[str, Records]) -> tuple[Ints, EdgeBatch]:
    """Edges lay in any free slot, linked by `successor`, with one buffer for all text."""
    successors, slot = window["edges"]["successor"].tolist(), int(window["state"][0]["oldest"])
    slots = np.empty(window["state"][0]["edges"], np.int64)
    for place in range(len(slots)):
        slots[place], slot = slot, successors[slot]
    details, accounts = window["details"][slots], window["accounts"]
    lengths = details["text_length"].astype(np.int64)
    starts = details["text_start"][:, None] + lengths.cumsum(axis=1) - lengths
    names = _texts(window["text"], accounts["text_start"], accounts["text_length"] * (accounts["edges"] > 0))
    return slots, _batch(window, slots, names, starts, lengths, details["stated_time"])


def _edges_of_format_2(window: Mapping[str, Records]) -> tuple[Ints, EdgeBatch]:
    """Edges filled pages in the order of arrival, as their text did its buffer.

    A fourth text held the time that an edge gave, if that was not the one it was taken at.
    """
    state, accounts = window["state"][0], window["accounts"]
    pages, skipped = [int(state["oldest"]) // _PAGE_EDGES], int(state["oldest"]) % _PAGE_EDGES
    while len(pages) * _PAGE_EDGES < skipped + state["edges"] and state["edges"]:
        pages.append(int(window["pages"]["next"][pages[-1]]))
    slots = (np.array(pages)[:, None] * _PAGE_EDGES + np.arange(_PAGE_EDGES)).ravel()[skipped:][
        : state["edges"]
    ]
    lengths = window["details"]["text_length"][slots].astype(np.int64)
    starts = state["text_used"] - state["text_live"] + lengths.cumsum().reshape(lengths.shape) - lengths
    times, stated = window["edges"]["time"][slots], lengths[:, 3] > 0
    times[stated] = window["text"][starts[stated, 3][:, None] + np.arange(8)].view("<i8").ravel()
    names = _texts(window["names"], accounts["name_start"], accounts["name_length"] * (accounts["edges"] > 0))
    return slots, _batch(window, slots, names, starts, lengths, times)


def _batch(
    window: Mapping[str, Records], slots: Ints, names: Texts, starts: Ints, lengths: Ints, times: Ints
) -> EdgeBatch:
    src, dst = (names.take(ends.astype(np.int64)) for ends in window["edges"]["end"][slots].T)
    id, currency, kind = (_texts(window["text"], starts[:, field], lengths[:, field]) for field in range(3))
    return EdgeBatch.of(
        src, dst, times, id=id, amount=window["details"]["amount"][slots], currency=currency, kind=kind
    )


def _texts(data: Bytes, starts: Records, lengths: Records) -> Texts:
    return texts_at(data, starts, starts + lengths)


def _history_before(arrays: Mapping[str, Records], first_dealings: EdgeBatch) -> History:
    """The old history took in a payment when it came, so the window's first dealings are taken out again."""
    ends = first_dealings.src.keys(), first_dealings.dst.keys()
    in_window = [past_pair_key(src, dst) for src, dst in zip(*(keys.tolist() for keys in ends), strict=True)]
    old_pairs = arrays["history.pairs"]
    old_pairs = old_pairs[(old_pairs["key"] != 0) & ~np.isin(old_pairs["key"], np.array(in_window, np.int64))]
    pairs = np.zeros(len(old_pairs), PAST_PAIR)
    pairs["key"], pairs["last"], pairs["total"] = old_pairs["key"], old_pairs["last"], np.inf

    rows = np.flatnonzero(arrays["history.accounts"]["key"])
    rows = rows[arrays["history.accounts"]["key"][rows].argsort()]
    old_accounts, habits = arrays["history.accounts"][rows], arrays["history.habits"][rows]
    accounts = np.zeros(len(rows), PAST_ACCOUNT)
    accounts["key"], accounts["last"], accounts["first"] = (
        old_accounts["key"],
        old_accounts["last"],
        habits["first"],
    )
    for side, keys in enumerate(ends):
        counted = np.bincount(accounts["key"].searchsorted(keys | 1), minlength=len(rows))[: len(rows)]
        accounts["new_counterparties"][:, side] = np.maximum(0, habits["found"][:, side] - counted)
    return history_of(pairs, accounts)
