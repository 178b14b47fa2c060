"""One backtest: the monitor as configured, the monitor with no threshold, and the fixed rules."""

from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta
from pathlib import Path

from msgspec.structs import replace

from motifwatch.alerts.alert import Alert
from motifwatch.alerts.config import Config, config_hash
from motifwatch.alerts.engine import Engine, compile_kernels
from motifwatch.alerts.spelling import counted, span
from motifwatch.alerts.stats import EngineStats
from motifwatch.core.edges import EdgeBatch
from motifwatch.errors import InputError
from motifwatch.offline.backtest.baseline import FixedRules
from motifwatch.offline.backtest.judge import Judge
from motifwatch.offline.backtest.labels import WATCHED_SHAPES, Labels, Ring, read_labels
from motifwatch.offline.backtest.planting import choosing
from motifwatch.offline.backtest.planting.planter import plant
from motifwatch.offline.backtest.report import SCHEMA_VERSION, Report
from motifwatch.offline.replay import run_engine, shortfalls
from motifwatch.stream.files.finished import read_labelled
from motifwatch.stream.settings import Settings
from motifwatch.stream.terminal import progress, tell
from motifwatch.times import DAY, format_duration

_THRESHOLDS = (0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 8.0, 10.0, 15.0, 20.0)
_USUAL_TYPOLOGY_COLUMN = "typology"
_USUAL_DAILY_BUDGET = 10
_EDGES_AT_ONCE = 65_536


def backtest_file(
    path: Path, settings: Settings, label_column: str, typology_column: str | None, min_accounts: int
) -> Report:
    config = settings.detection
    edges, labels = _read(path, settings, label_column, typology_column)
    targets = labels.targets(min_accounts, config.window_us)
    notes = list(_label_notes(labels, len(targets), min_accounts))
    with progress("Backtesting", _runs(config) * len(edges)) as advance:
        return _compare(path, edges, labels, targets, config, notes, advance)[0]


def backtest_planted(
    path: Path, settings: Settings, count: int, taus_us: Sequence[int], seed: int, budget: float | None
) -> Report:
    """With no `taus_us`, some around the configured τ are tried."""
    config = settings.detection
    if not config.tau_us or 0 in taus_us:
        raise InputError("--plant: a tau of 0 leaves a ring no time; use 1h or 4d, say")
    own, _, reading = read_labelled(path, settings.input, [])
    _check_reading(path, own, reading.summary())
    planted = plant(own, count, config, seed)
    rings = list(planted.disguises)
    labels = Labels(rings, len(planted.edges) - len(own), are_ids=True, names_shapes=False)
    taus_us = sorted({config.tau_us, *(taus_us or (max(config.tau_us // 4, 1), 2 * config.tau_us))})
    work = (_runs(config) - 1) * len(planted.edges) + len(taus_us) * (len(planted.edges) + len(own))
    with progress("Backtesting", work) as advance:
        report, at_given_tau = _compare(path, planted.edges, labels, set(rings), config, [], advance)
        runs = []
        for tau_us in taus_us:
            unfiltered, judge = _unfiltered(choosing.with_tau(config, tau_us)), at_given_tau
            if tau_us != config.tau_us:
                _run_monitor(planted.edges, unfiltered, judge := Judge(rings, set(rings)), advance)
            candidates = choosing.candidates_of(_revisions(Engine(unfiltered), own, advance))
            runs.append(choosing.TauRun(unfiltered, judge.best_scores(), candidates))

    if budget is None:
        budget = config.daily_budget or _USUAL_DAILY_BUDGET
    best, chosen = choosing.choose(runs, config, count, report.days, budget)
    thresholds = sorted({*_THRESHOLDS, config.min_score, chosen.min_score})
    planting = choosing.Planting(
        seed=seed,
        pace=format_duration(planted.pace_us),
        outcomes=[choosing.outcome(run, score, count, report.days) for run in runs for score in thresholds],
        daily_budget=budget,
        chosen=chosen,
        kinds=choosing.shares({ring: ring.typology for ring in rings}, best, chosen.min_score),
        disguises=choosing.shares(planted.disguises, best, chosen.min_score),
        just_under=choosing.just_under(best, chosen.min_score),
    )
    note = (
        "Precision counts every alert on the file's own payments as false, so it is a lower bound. "
        f"The planted rings take up to {span(timedelta(microseconds=planted.pace_us))}, and the slow ones "
        "twice that; real rings may differ from them in any way."
    )
    return replace(report, planting=planting, notes=[note, *report.notes])


def _unfiltered(config: Config) -> Config:
    return replace(config, min_score=0.0, daily_budget=None)


def _runs(config: Config) -> int:
    return 2 if config == _unfiltered(config) else 3


def _compare(
    path: Path,
    edges: EdgeBatch,
    labels: Labels,
    targets: set[Ring],
    config: Config,
    notes: list[str],
    advance: Callable[[int], None],
) -> tuple[Report, Judge]:
    """The report, and the judge of the run with no threshold."""
    as_given, every_candidate, rules = (Judge(labels.rings, targets) for _ in range(3))
    compile_kernels()
    # The threshold also decides when an alert is first raised, so the configured one gets a run of its own.
    stats = _run_monitor(edges, config, as_given, advance)
    if config == _unfiltered(config):
        every_candidate = as_given
    else:
        _run_monitor(edges, _unfiltered(config), every_candidate, advance)
    fixed_rules = FixedRules(edges, config, advance)
    for claim in fixed_rules.claims():
        rules.add(claim)

    days = int(edges.time[-1] - edges.time[0]) / DAY
    notes = [*notes, *shortfalls(stats)]
    if fixed_rules.cut_offs:
        notes.append(f"Searches of the fixed rules cut off by their budget: {fixed_rules.cut_offs:,} loop.")
    report = Report(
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
    return report, every_candidate


def _read(path: Path, settings: Settings, label: str, typology: str | None) -> tuple[EdgeBatch, Labels]:
    required, optional = ([label, typology], []) if typology else ([label], [_USUAL_TYPOLOGY_COLUMN])
    edges, columns, report = read_labelled(path, settings.input, required, optional)
    for field, column in report.files[0].columns.items():
        if column in required:
            raise InputError(f"--columns: {field}={column} would show the monitor the labels; leave it out")
    _check_reading(path, edges, report.summary())
    typologies = columns[typology or _USUAL_TYPOLOGY_COLUMN]
    return edges, read_labels(edges, columns[label], typologies, settings.detection.tau_us)


def _check_reading(path: Path, edges: EdgeBatch, summary: str) -> None:
    tell(summary)
    if not len(edges):
        raise InputError(
            f"{path}: there are no transactions to test on; `motifwatch inspect` shows how it reads"
        )


def _run_monitor(
    edges: EdgeBatch, config: Config, judge: Judge, advance: Callable[[int], None]
) -> EngineStats:
    engine = Engine(config)
    judge.add_alerts(_revisions(engine, edges, advance))
    return engine.stats()


def _revisions(engine: Engine, edges: EdgeBatch, advance: Callable[[int], None]) -> Iterator[Alert]:
    batches = (edges.rows(start, start + _EDGES_AT_ONCE) for start in range(0, len(edges), _EDGES_AT_ONCE))
    for alerts in run_engine(engine, batches, advance):
        yield from alerts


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
