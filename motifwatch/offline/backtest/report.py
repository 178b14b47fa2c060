"""The result of a backtest, and the words and tables that the terminal and the page both show."""

from collections.abc import Iterator
from datetime import timedelta
from typing import NamedTuple

import msgspec

from motifwatch.alerts.spelling import counted, span
from motifwatch.offline.backtest.judge import Figures, Point, TypologyFigures

SCHEMA_VERSION = 1

_NOTHING = "–"
_UNSEEN = TypologyFigures(0, 0, None, 0, None, 0, 0)


class Report(msgspec.Struct, frozen=True, kw_only=True):
    """What `--json` prints."""

    schema: int
    file: str
    edges: int
    days: float
    tau: str
    window: str
    config: str
    labelled_edges: int
    rings: int
    targets: int
    monitor: Figures
    """A run with the settings as given."""
    thresholds: list[Figures]
    """A run that let every candidate through, cut at several scores, from 0 up."""
    baseline: Figures
    curve: list[Point]
    baseline_curve: list[Point]
    notes: list[str]


class Table(NamedTuple):
    """The first column names the rows, and the others are figures."""

    title: str
    header: list[str]
    rows: list[list[str]]


def headline(report: Report) -> str:
    return (
        f"{counted(report.edges, 'edge')} over {span(timedelta(days=report.days))}, with tau {report.tau} "
        f"and window {report.window}. The labels mark {counted(report.rings, 'ring')}, "
        f"with {counted(report.targets, 'target')} among them."
    )


def tables(report: Report) -> Iterator[Table]:
    yield _overall(report)
    yield _by_typology(report)
    yield _by_threshold(report)
    if report.targets:
        yield _by_threshold_and_typology(report)
    if report.targets < report.rings:
        yield _other_rings(report)


def _overall(report: Report) -> Table:
    runs = {
        f"Monitor, score ≥ {report.monitor.min_score:g}": report.monitor,
        "Every candidate": report.thresholds[0],
        "Fixed rules": report.baseline,
    }
    names = ["Alerts", "Alerts per day", "Targets found", "Recall", "Precision"]
    names += [f"Recall of the best {report.targets:,}", "Delay, median", "Delay, 90th percentile"]
    names += ["Alerts set aside"]
    columns = [
        [*_load_and_yield(run), _ratio(run.recall_at_n), *_delays(run), f"{run.set_aside:,}"]
        for run in runs.values()
    ]
    return Table("Overall", ["", *runs], [list(row) for row in zip(names, *columns, strict=True)])


def _by_typology(report: Report) -> Table:
    rows = []
    for name in sorted(report.monitor.typologies.keys() | report.baseline.typologies.keys()):
        ours, theirs = (run.typologies.get(name, _UNSEEN) for run in (report.monitor, report.baseline))
        if ours.targets or ours.alerts or theirs.alerts:
            cells = [(_ratio(run.recall), f"{run.alerts:,}", _ratio(run.precision)) for run in (ours, theirs)]
            rows.append([name, f"{ours.targets:,}", *cells[0], *cells[1]])
    figures = ["Recall", "Alerts", "Precision"]
    header = ["Typology", "Targets", *figures, *(f"Rules' {name.lower()}" for name in figures)]
    return Table("By typology", header, rows)


def _by_threshold(report: Report) -> Table:
    rows = [[f"{run.min_score:g}", *_load_and_yield(run), _delays(run)[0]] for run in report.thresholds]
    header = ["Score ≥", "Alerts", "Per day", "Found", "Recall", "Precision", "Median delay"]
    return Table("By threshold", header, rows)


def _by_threshold_and_typology(report: Report) -> Table:
    names = [name for name, figures in report.monitor.typologies.items() if figures.targets]
    rows = [[name, *(_ratio(run.typologies[name].recall) for run in report.thresholds)] for name in names]
    header = ["Score ≥", *(f"{run.min_score:g}" for run in report.thresholds)]
    return Table("Recall by typology and threshold", header, rows)


def _other_rings(report: Report) -> Table:
    runs = report.monitor, report.thresholds[0], report.baseline
    rows = [
        [name, f"{figures.other_rings:,}", *(f"{run.typologies[name].other_rings_found:,}" for run in runs)]
        for name, figures in report.monitor.typologies.items()
        if figures.other_rings
    ]
    header = ["Typology", "Rings", "Monitor", "Every candidate", "Fixed rules"]
    return Table("Rings that are no targets, and how many were found", header, rows)


def _load_and_yield(run: Figures) -> list[str]:
    per_day = f"{run.alerts_per_day:,.2f}"
    return [f"{run.alerts:,}", per_day, f"{run.found:,}", _ratio(run.recall), _ratio(run.precision)]


def _delays(run: Figures) -> list[str]:
    if run.delay is None:
        return [_NOTHING, _NOTHING]
    return [
        span(timedelta(seconds=abs(seconds))) + (" early" if seconds <= -1 else "")
        for seconds in (run.delay.median_s, run.delay.p90_s)
    ]


def _ratio(share: float | None) -> str:
    return _NOTHING if share is None else f"{share:.2f}"
