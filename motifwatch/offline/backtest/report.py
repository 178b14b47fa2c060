"""The result of a backtest, and the words and tables that the terminal and the page both show."""

from collections.abc import Iterator
from datetime import timedelta
from typing import NamedTuple

import msgspec

from motifwatch.alerts.spelling import amounts, counted, moment, span
from motifwatch.offline.backtest.judge import Figures, Point, TypologyFigures
from motifwatch.offline.backtest.planting.choosing import Planting, Share

SCHEMA_VERSION = 1

_NOTHING = "–"
_UNSEEN = TypologyFigures(0, 0, None, 0, None, 0, 0)


class Report(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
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
    planting: Planting | None = None
    """With `--plant`."""


class Table(NamedTuple):
    """The first column names the rows, and the others are figures."""

    title: str
    header: list[str]
    rows: list[list[str]]


class Advice(NamedTuple):
    """How a report with planted rings ends."""

    summary: str
    settings: list[str]
    """Lines for the configuration file."""
    sample_title: str
    sample: list[tuple[str, str]]
    """Each candidate's heading, and its reason."""


def headline(report: Report) -> str:
    marked = counted(report.rings, "ring")
    rings = f"The labels mark {marked}, with {counted(report.targets, 'target')} among them."
    if report.planting:
        rings = f"{report.labelled_edges:,} of them are planted, in {marked}."
    return (
        f"{counted(report.edges, 'edge')} over {span(timedelta(days=report.days))}, with tau {report.tau} "
        f"and window {report.window}. {rings}"
    )


def tables(report: Report) -> Iterator[Table]:
    yield _overall(report)
    yield _by_typology(report)
    yield _by_threshold(report)
    if report.targets:
        yield _by_threshold_and_typology(report)
    if report.targets < report.rings:
        yield _other_rings(report)
    if planting := report.planting:
        yield _by_tau_and_threshold(planting)
        yield _found_of("Kind", planting.kinds)
        yield _found_of("Disguise", planting.disguises)


def advice(report: Report) -> Advice | None:
    if not (planting := report.planting):
        return None
    chosen = planting.chosen
    summary = (
        f"For a budget of {planting.daily_budget:g} a day (--budget), these settings "
        f"find {chosen.found:,} of {counted(report.rings, 'planted ring')}. On the file as it is they raise "
        f"{counted(chosen.alerts, 'alert')}, which is {chosen.alerts_per_day:,.2f} a day."
    )
    settings = [f'tau = "{chosen.tau}"', f'window = "{chosen.window}"', f"min_score = {chosen.min_score:g}"]
    sample = []
    for each in planting.just_under:
        facts = [each.typology, amounts(each.moved), f"from {moment(each.first_seen)} UTC"]
        sample.append((f"Score {each.score:.2f}: {', '.join(filter(None, facts))}", each.reason))
    title = "Just under that threshold, in the file's own payments. If these matter, lower it."
    return Advice(summary, settings, title if sample else "Nothing in the file scores under that.", sample)


def _by_tau_and_threshold(planting: Planting) -> Table:
    header = ["Score ≥"]
    rows: dict[float, list[str]] = {}
    for tau in dict.fromkeys(outcome.tau for outcome in planting.outcomes):
        header += [f"Found, tau {tau}", "Alerts per day"]
    for outcome in planting.outcomes:
        row = rows.setdefault(outcome.min_score, [f"{outcome.min_score:g}"])
        row += [f"{outcome.found:,}", f"{outcome.alerts_per_day:,.2f}"]
    return Table("Planted rings found, against alerts on the file as it is", header, list(rows.values()))


def _found_of(name: str, shares: dict[str, Share]) -> Table:
    rows = [[group, f"{share.planted:,}", f"{share.found:,}"] for group, share in shares.items()]
    return Table(f"By {name.lower()}, with the chosen settings", [name, "Planted", "Found"], rows)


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
