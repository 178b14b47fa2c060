"""How well the monitor finds labelled rings, and what each method and each kind of evidence adds.

    MOTIFWATCH_DATA=... python -m benchmarks.detection [--ablation]

Alerts are judged as in `motifwatch backtest`. Only τ differs from the defaults, and the threshold where a
figure says so. Exits with status 1 if a figure misses its target.
"""

import argparse
import os
import sys
from functools import cache
from pathlib import Path

from benchmarks.measuring import Targets, print_table
from motifwatch.alerts.config import EVIDENCE, Config
from motifwatch.alerts.engine import Engine
from motifwatch.offline.backtest.judge import Judge
from motifwatch.offline.backtest.labels import read_labels
from motifwatch.offline.demo.bank import generate_bank
from motifwatch.stream.files.finished import read_labelled
from motifwatch.stream.formats.settings import InputSettings

PUBLIC = {
    "amlsim": ("labelled/amlsim.csv.gz", "20d"),
    "amlgentex": ("labelled/amlgentex.csv.gz", "24d"),
    "amlworld-patterns": ("labelled/amlworld-patterns.csv.gz", "7d"),
    "CollegeMsg": ("temporal/CollegeMsg.txt.gz", "1h"),
    "email": ("temporal/email-Eu-core-temporal.txt.gz", "1h"),
}
# Transactions, rings and seed.
BANKS = {"bank": (300_000, 40, 11), **{f"clean bank {n}": (1_000_000, 0, 10 + n) for n in (1, 2, 3)}}
SMALLEST_TARGET = 4
EDGES_AT_ONCE = 65_536


@cache
def load(name):
    """Its τ, its edges in order, and its labels."""
    if name in PUBLIC:
        file, tau = PUBLIC[name]
        path = Path(os.environ["MOTIFWATCH_DATA"], file)
        edges, columns, _ = read_labelled(path, InputSettings(), [], ["pattern", "typology"])
        rings, typologies = columns["pattern"], columns["typology"]
    else:
        transactions, planted, seed = BANKS[name]
        bank, tau = generate_bank(transactions, rings=planted, seed=seed), Config().tau
        edges, (rings, typologies) = bank.edges(), bank.labels()
    return tau, edges.sorted(), read_labels(edges, rings, typologies, Config(tau=tau).tau_us)


def figures(name, **settings):
    tau, edges, labels = load(name)
    config = Config(**{"tau": tau, **settings})
    engine, judge = Engine(config), Judge(labels.rings, labels.targets(SMALLEST_TARGET, config.window_us))
    for start in range(0, len(edges), EDGES_AT_ONCE):
        judge.add_alerts(engine.feed(edges.rows(start, start + EDGES_AT_ONCE)))
    judge.add_alerts(engine.flush())
    return judge.figures(days=1)


def share(value):
    return "–" if value is None else f"{value:.3f}"


def rings_found(found):
    """Targets or not."""
    return str(found.found + sum(typology.other_rings_found for typology in found.typologies.values()))


def report_defaults(targets):
    rows, given, every = [], {}, {}
    for name in ("amlsim", "amlgentex", "amlworld-patterns", "bank"):
        given[name], every[name] = figures(name), figures(name, min_score=0)
        rows.append(
            {
                "Data": name,
                "τ": load(name)[0],
                "Targets": str(sum(typology.targets for typology in given[name].typologies.values())),
                "Alerts": str(given[name].alerts),
                "Precision": share(given[name].precision),
                "Recall": share(given[name].recall),
                "Recall at score 0": share(every[name].recall),
                "Recall of the best N": share(every[name].recall_at_n),
            }
        )
    print_table("Labelled rings:", rows)
    targets.at_least("amlsim, precision", given["amlsim"].precision, 0.5)
    targets.at_least("amlsim, recall", given["amlsim"].recall, 0.6)
    targets.at_least("amlsim, recall of the best N", every["amlsim"].recall_at_n, 0.7)
    targets.at_least("amlgentex, recall of the best N", every["amlgentex"].recall_at_n, 0.3)
    targets.at_least("amlworld-patterns, recall at score 0", every["amlworld-patterns"].recall, 0.95)

    rows = []
    for name in ("clean bank 1", "clean bank 2", "clean bank 3", "CollegeMsg", "email"):
        (tau, edges, _), alerts = load(name), figures(name).alerts
        rows.append({"Data": name, "τ": tau, "Edges": f"{len(edges):,}", "Alerts": str(alerts)})
        targets.at_most(f"{name}, alerts", alerts, 10 if name in BANKS else len(edges) // 1000)
    print_table("Streams with no known ring:", rows)


def report_ablation():
    methods = Config().methods
    variants = {"Defaults": {}}
    variants |= {f"No `{off}`": {"methods": tuple(set(methods) - {off})} for off in methods}
    variants |= {f"Only `{method}`": {"methods": (method,)} for method in methods}
    variants |= {f"No `{off}`": {"evidence": tuple(set(EVIDENCE) - {off})} for off in EVIDENCE[:-1]}
    rows = []
    for title, settings in variants.items():
        amlsim, bank = figures("amlsim", **settings), figures("bank", **settings)
        rows.append(
            {
                "": title,
                "amlsim: precision, recall": f"{share(amlsim.precision)}, {share(amlsim.recall)}",
                "amlgentex: best N": share(figures("amlgentex", min_score=0, **settings).recall_at_n),
                "amlworld: recall at 0": share(figures("amlworld-patterns", min_score=0, **settings).recall),
                "Bank: rings found": rings_found(bank),
                "Delay, min": f"{bank.delay.p90_s / 60:.0f}" if bank.delay else "–",
                "At τ = 2d": rings_found(figures("bank", tau="2d", **settings)),
                "Clean bank: alerts": str(figures("clean bank 1", **settings).alerts),
            }
        )
        print(f"{len(rows)} of {len(variants)}", end="\r", file=sys.stderr)
    print_table("With one method or one kind of evidence turned off:", rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--ablation", action="store_true", help="turn each off in turn; takes 15 minutes")
    arguments = parser.parse_args()
    if not os.environ.get("MOTIFWATCH_DATA"):
        parser.error("MOTIFWATCH_DATA must name the folder of public data sets")
    if arguments.ablation:
        return report_ablation()
    targets = Targets()
    report_defaults(targets)
    return int(not targets.report())


if __name__ == "__main__":
    sys.exit(main())
