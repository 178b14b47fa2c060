"""One backtest: the monitor as configured, the monitor with no threshold, and the fixed rules."""

from collections.abc import Callable, Iterator
from pathlib import Path

from msgspec.structs import replace

from motifwatch.alerts.config import Config, config_hash
from motifwatch.alerts.engine import Engine, compile_kernels
from motifwatch.alerts.spelling import counted
from motifwatch.alerts.stats import EngineStats
from motifwatch.core.edges import EdgeBatch
from motifwatch.errors import InputError
from motifwatch.offline.backtest.baseline import FixedRules
from motifwatch.offline.backtest.judge import Judge
from motifwatch.offline.backtest.labels import WATCHED_SHAPES, Labels, read_labels
from motifwatch.offline.backtest.report import SCHEMA_VERSION, Report
from motifwatch.offline.replay import run_engine, shortfalls
from motifwatch.stream.files.finished import read_labelled
from motifwatch.stream.settings import Settings
from motifwatch.stream.terminal import compile_notice, progress, tell
from motifwatch.times import DAY, format_duration

_THRESHOLDS = (0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 8.0, 10.0, 15.0, 20.0)
_USUAL_TYPOLOGY_COLUMN = "typology"
_EDGES_AT_ONCE = 65_536


def backtest_file(
    path: Path, settings: Settings, label_column: str, typology_column: str | None, min_accounts: int
) -> Report:
    config = settings.detection
    edges, labels = _read(path, settings, label_column, typology_column)
    targets = labels.targets(min_accounts, config.window_us)
    # The threshold also decides when an alert is first raised, so the configured one gets a run of its own.
    unfiltered = replace(config, min_score=0.0, daily_budget=None)
    as_given, every_candidate, rules = (Judge(labels.rings, targets) for _ in range(3))
    runs = 2 if config == unfiltered else 3
    with compile_notice(), progress("Backtesting", runs * len(edges)) as advance:
        compile_kernels()
        stats = _run_monitor(edges, config, as_given, advance)
        if config == unfiltered:
            every_candidate = as_given
        else:
            _run_monitor(edges, unfiltered, every_candidate, advance)
        fixed_rules = FixedRules(edges, config, advance)
        for claim in fixed_rules.claims():
            rules.add(claim)

    days = int(edges.time[-1] - edges.time[0]) / DAY
    notes = [*_label_notes(labels, len(targets), min_accounts), *shortfalls(stats)]
    if fixed_rules.cut_offs:
        notes.append(f"Searches of the fixed rules cut off by their budget: {fixed_rules.cut_offs:,} loop.")
    return Report(
        schema=SCHEMA_VERSION,
        file=path.name.encode(errors="replace").decode(),
        edges=len(edges),
        days=days,
        tau=format_duration(config.tau_us),
        window=format_duration(config.window_us),
        config=config_hash(config),
        labelled_edges=labels.edges,
        rings=len(labels.rings),
        targets=len(targets),
        monitor=as_given.figures(days, config.min_score),
        thresholds=[
            every_candidate.figures(days, score) for score in sorted({*_THRESHOLDS, config.min_score})
        ],
        baseline=rules.figures(days),
        curve=every_candidate.curve(),
        baseline_curve=rules.curve(),
        notes=notes,
    )


def _read(path: Path, settings: Settings, label: str, typology: str | None) -> tuple[EdgeBatch, Labels]:
    required, optional = ([label, typology], []) if typology else ([label], [_USUAL_TYPOLOGY_COLUMN])
    edges, columns, report = read_labelled(path, settings.input, required, optional)
    for field, column in report.files[0].columns.items():
        if column in required:
            raise InputError(f"--columns: {field}={column} would show the monitor the labels; leave it out")
    tell(report.summary())
    if not len(edges):
        raise InputError(
            f"{path}: there are no transactions to test on; `motifwatch inspect` shows how it reads"
        )
    typologies = columns[typology or _USUAL_TYPOLOGY_COLUMN]
    return edges, read_labels(edges, columns[label], typologies, settings.detection.tau_us)


def _run_monitor(
    edges: EdgeBatch, config: Config, judge: Judge, advance: Callable[[int], None]
) -> EngineStats:
    engine = Engine(config)
    batches = (edges.rows(start, start + _EDGES_AT_ONCE) for start in range(0, len(edges), _EDGES_AT_ONCE))
    for alerts in run_engine(engine, batches, advance):
        judge.add_alerts(alerts)
    return engine.stats()


def _label_notes(labels: Labels, targets: int, min_accounts: int) -> Iterator[str]:
    if not labels.rings:
        yield "No row is labelled, so every alert counts as a false one."
    elif not labels.are_ids:
        yield (
            f"The labels say only yes or no, on {counted(labels.edges, 'edge')}. Those that meet at an "
            "account within tau of each other were taken as one ring."
        )
    if targets < len(labels.rings):
        shapes = f", and is one of {', '.join(WATCHED_SHAPES)}" if labels.names_shapes else ""
        yield (
            f"A target has {min_accounts} or more accounts (--min-accounts) and fits in the window{shapes}. "
            "Alerts that match only other rings are set aside, and leave precision as it is."
        )
