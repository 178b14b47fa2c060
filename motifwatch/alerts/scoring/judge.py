"""Owns the scoring kernels' arrays, runs them over a graph, and collects their findings."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from motifwatch.alerts.config import Config
from motifwatch.alerts.scanning.findings import Finding, Payment
from motifwatch.alerts.scoring import model
from motifwatch.alerts.scoring.model import KINDS, NEVER, TERMS, Scorer
from motifwatch.alerts.scoring.probes import probe
from motifwatch.alerts.scoring.stream import SUSPECTS_PER_EDGE, watch_rows
from motifwatch.alerts.tracking.rings import SURE
from motifwatch.core.arrays import NONE, Records, enlarged
from motifwatch.core.counting import plan
from motifwatch.core.counting.arrivals import ARRIVAL, Arrivals
from motifwatch.core.counting.graph import MotifGraph
from motifwatch.core.counting.storage import account_names, edge_statements
from motifwatch.core.counting.window import NOVEL
from motifwatch.core.motifs import Motif, Order
from motifwatch.core.table import KEY, table_for, table_of
from motifwatch.core.texts import Texts
from motifwatch.errors import InputError

FLOOR_MARGIN = SURE - model.NOTABLE
"""Findings this far under the threshold are kept, since they may be stages of a ring that passes it."""
_FINDINGS_PER_CALL = 256
_COUNTED_FINDINGS = 1 << 15
_MARKED_ACCOUNTS = 1 << 15


class Judge:
    def __init__(self, config: Config, graph: MotifGraph) -> None:
        self._graph = graph
        self._watched: Collection[int] = ()
        state = np.zeros(1, model.STATE)
        state["local_due"] = state["window_due"] = NEVER
        state["ripe"] = NONE
        self.scorer = Scorer(
            settings=_settings_of(config, graph.motifs),
            state=state,
            amounts=np.zeros((model.CURRENCY_ROWS, model.AMOUNT_BINS)),
            precedents=np.zeros((model.FAMILIES, model.SCORE_BINS)),
            counted=np.zeros(_COUNTED_FINDINGS, model.COUNTED),
            marks=np.zeros(_MARKED_ACCOUNTS, model.MARK),
            watched=np.zeros(0, KEY),
            watched_index=table_for(None, 0),
            suspects=np.zeros(0, model.SUSPECT),
            suspect_index=table_for(None, 0),
            found=np.zeros(_FINDINGS_PER_CALL, model.FINDING),
            found_edges=np.zeros(4 * model.EDGES_PER_FINDING, np.int32),
        )
        loops = [motif for motif in graph.motifs if motif.family == "loop"]
        searches = plan.plan_searches(graph.motifs, config.window_us, Order.ANY, config.search_budget)
        every_edge = searches[: bool(loops)]
        every_edge["widest"] = 0  # no search of like amounts follows a probe
        first_time = every_edge.copy()
        first_time["lanes"] = NOVEL
        self._probe_searches = np.concatenate([first_time, every_edge])

    @property
    def due(self) -> int:
        """The next boundary at which bundles wait to be scored, or NEVER."""
        state = self.scorer.state[0]
        return int(min(state["local_due"], state["window_due"]))

    @property
    def found_at(self) -> int:
        """The boundary that the findings last collected belong to."""
        return int(self.scorer.state[0]["found_at"])

    def watch(self, arrivals: Arrivals, start: int, until: int) -> tuple[int, list[Finding]]:
        """Take rows up to the first findings, or up to `until`. Returns the next row, and the findings."""
        self._make_room()
        row, outcome = watch_rows(self._graph.graph, self.scorer, arrivals, start, until)
        self._graph.make_room(outcome)
        return row, self._collect()

    def settle(self, until: int) -> list[Finding]:
        """The findings of the next boundary up to `until` that has any. It may take several calls."""
        # `watch` settles before a row that it stops at. A kernel for this alone would take long to compile.
        stop = np.zeros(1, ARRIVAL)
        stop["time"] = until
        return self.watch(Arrivals(stop, np.zeros(0, np.uint8)), 0, until)[1]

    def probe(self, accounts: list[str], *, flagged: bool, known: bool, unknown: bool) -> list[Finding]:
        """See `probes.probe`. Around a `flagged` account, old acquaintances are searched as well."""
        searches, findings = self._probe_searches[: 1 + flagged], []
        for key in Texts.of(accounts).keys().tolist():
            self._make_room()
            probe(self._graph.graph, self.scorer, searches, key, known, unknown)
            findings += self._collect()
        return findings

    def set_watched(self, keys: Collection[int]) -> None:
        self._watched, watched = keys, np.fromiter(keys, np.int64, len(keys)).view(KEY)
        index = table_of(watched, np.arange(len(watched)))
        self.scorer = self.scorer._replace(watched=watched, watched_index=index)

    def watched_among(self, accounts: list[str]) -> list[str]:
        keys = Texts.of(accounts).keys().tolist()
        return [account for account, key in zip(accounts, keys, strict=True) if key in self._watched]

    def arrays(self) -> dict[str, Records]:
        return {name: getattr(self.scorer, name) for name in model.LASTING}

    def restore(self, arrays: Mapping[str, Records]) -> None:
        self.scorer = self.scorer._replace(**{name: arrays[name] for name in model.LASTING})

    def _make_room(self) -> None:
        needed = int(self.scorer.state[0]["suspects"]) + SUSPECTS_PER_EDGE
        if needed > len(self.scorer.suspects):
            suspects = enlarged(self.scorer.suspects, 2 * needed)
            index = table_for(self.scorer.suspect_index, len(suspects))
            self.scorer = self.scorer._replace(suspects=suspects, suspect_index=index)

    def _collect(self) -> list[Finding]:
        state = self.scorer.state[0]
        if not state["found"]:
            return []
        slots = self.scorer.found_edges[: state["found_edges"]].tolist()
        distinct = list(dict.fromkeys(slots))
        payments = dict(zip(distinct, self._payments(distinct), strict=True))
        findings = []
        for record in self.scorer.found[: state["found"]].tolist():
            key, kind, motif, hub, sink, first, edges, approaches, leaves, usual, points = record
            own = [payments[slot] for slot in dict.fromkeys(slots[first : first + edges])]
            ends = [slot for slot in (hub, sink) if slot != NONE]
            family = "star" if kind == model.IDENTITY else KINDS[kind]
            findings.append(
                Finding(
                    key=key,
                    kind=KINDS[kind],
                    motif=f"{family}:{leaves + len(ends)}" if ends else self._graph.motifs[motif].name,
                    anchors=account_names(self._graph.graph.window, ends) if ends else [],
                    payments=own,
                    approaches=[payments[slot] for slot in slots[first + edges : first + edges + approaches]],
                    leaves=leaves,
                    usual=usual,
                    points=points.tolist(),
                    score=float(points.sum()),
                    last_seen=max(payment.time for payment in own),
                )
            )
        state["found"] = state["found_edges"] = 0
        return findings

    def _payments(self, slots: list[int]) -> list[Payment]:
        window = self._graph.graph.window
        edges, details = window.edges[slots], window.details[slots]
        names = account_names(window, edges["end"].ravel().tolist())
        columns = (details[name].tolist() for name in ("digest", "amount"))
        rows = zip(
            *columns,
            names[::2],
            names[1::2],
            edge_statements(window, slots),
            edges["novel"].tolist(),
            strict=True,
        )
        return [
            Payment(
                (digest, occurrence),
                id,
                src,
                dst,
                time,
                None if math.isnan(amount) else amount,
                currency,
                kind,
                novel,
            )
            for digest, amount, src, dst, (id, currency, kind, time, occurrence), novel in rows
        ]


def _settings_of(config: Config, motifs: list[Motif]) -> Records:
    settings = np.zeros(1, model.SETTINGS)
    for name in ("tau", "window", "history", "scan_every", "window_scan_every"):
        settings[name] = getattr(config, f"{name}_us")
    settings["floor"] = config.min_score - FLOOR_MARGIN
    settings["enabled"] = [term == "shape" or term in config.evidence for term in TERMS]
    settings["motif"] = NONE
    for number, motif in sorted(enumerate(motifs), key=lambda numbered: -numbered[1].size):
        for family in ("fan-in", "fan-out") if motif.family == "star" else (motif.family,):
            if family in KINDS:
                settings["motif"][0, KINDS.index(family)] = number
                settings["size"][0, KINDS.index(family)] = motif.size
    thresholds = sorted(set(config.reporting_thresholds))
    if len(thresholds) > model.MOST_THRESHOLDS:
        raise InputError(f"reporting_thresholds: name at most {model.MOST_THRESHOLDS}")
    settings["thresholds"] = len(thresholds)
    settings["threshold_levels"][0, : len(thresholds)] = np.log(thresholds).astype(np.float32)
    return settings
