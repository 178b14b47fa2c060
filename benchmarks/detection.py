"""How well the monitor finds rings, and what each method adds.

    MOTIFWATCH_DATA=... python -m benchmarks.detection
    python -m benchmarks.detection --ablation FILE:TAU ...

Alerts are judged as in `motifwatch backtest`. Only τ differs from the defaults, and the threshold where a
figure says so. Exits with status 1 if a figure misses its target. The files of an ablation name their rings
in a column `pattern`, and every ring of four or more accounts is a target.
"""

import argparse
import csv
import os
import sys
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from benchmarks.measuring import Targets, isolated, print_table
from motifwatch.alerts.config import Config
from motifwatch.alerts.engine import Engine
from motifwatch.alerts.scanning import clusters, components, ties
from motifwatch.core.jit.kernels import lean_kernel
from motifwatch.offline.backtest.judge import Judge
from motifwatch.offline.backtest.labels import read_labels
from motifwatch.offline.backtest.planting.planter import plant
from motifwatch.offline.demo.bank import generate_bank
from motifwatch.stream.files.finished import read_labelled
from motifwatch.stream.formats.settings import InputSettings

PUBLIC = {
    "DGD": ("real/erc20-dgd.csv.gz", "4d"),
    "CRO": ("real/erc20-cro.csv.gz", "4d"),
    "xblock": ("real/xblock.csv.gz", "4d"),
    "amlsim": ("labelled/amlsim.csv.gz", "20d"),
    "amlgentex": ("labelled/amlgentex.csv.gz", "24d"),
    "amlworld-patterns": ("labelled/amlworld-patterns.csv.gz", "7d"),
    "CollegeMsg": ("temporal/CollegeMsg.txt.gz", "1h"),
    "email": ("temporal/email-Eu-core-temporal.txt.gz", "1h"),
}
# Transactions, rings and seed.
BANKS = {"bank": (300_000, 48, 11), **{f"clean bank {n}": (1_000_000, 0, 10 + n) for n in (1, 2, 3)}}
SMALLEST_TARGET = 4
PLANTED = 70
EDGES_AT_ONCE = 65_536


def read(path, tau):
    edges, columns, _ = read_labelled(path, InputSettings(), [], ["pattern", "typology"])
    return (
        tau,
        edges.sorted(),
        read_labels(edges, columns["pattern"], columns["typology"], Config(tau=tau).tau_us),
    )


@cache
def load(name):
    """Its τ, its edges in order, and its labels."""
    if name in PUBLIC:
        return read(Path(os.environ["MOTIFWATCH_DATA"], PUBLIC[name][0]), PUBLIC[name][1])
    transactions, planted, seed = BANKS[name]
    bank, config = generate_bank(transactions, rings=planted, seed=seed), Config()
    return config.tau, bank.edges().sorted(), read_labels(bank.edges(), *bank.labels(), config.tau_us)


def revisions(edges, config):
    engine = Engine(config)
    for start in range(0, len(edges), EDGES_AT_ONCE):
        yield from engine.feed(edges.rows(start, start + EDGES_AT_ONCE))
    yield from engine.flush()


def judged(edges, config, rings, targets):
    judge = Judge(rings, targets)
    judge.add_alerts(list(revisions(edges, config)))
    return judge.figures(days=1)


def figures(name, **settings):
    tau, edges, labels = load(name)
    config = Config(**{"tau": tau, **settings})
    return judged(edges, config, labels.rings, labels.targets(SMALLEST_TARGET, config.window_us))


def planted_figures(name, seed):
    planted = plant(load(name)[1], PLANTED, Config(), seed)
    return judged(planted.edges, Config(), list(planted.disguises), set(planted.disguises))


def named_shares(bests):
    """For each number of best alerts on xblock: the shares of its phishers and of its controls that they
    name."""
    latest = {alert.id: alert for alert in revisions(load("xblock")[1], Config(min_score=3))}.values()
    ranked = sorted(
        (alert for alert in latest if not alert.merged_into), key=lambda alert: (-alert.score, alert.id)
    )
    with Path(os.environ["MOTIFWATCH_DATA"], "real/xblock-labels.csv").open() as file:
        rows = list(csv.DictReader(file))
    groups = [{row["account"] for row in rows if row["phishing"] == label} for label in "10"]
    for best in bests:
        named = {account.id for alert in ranked[:best] for account in alert.accounts}
        yield best, ranked[best - 1].score, *(len(group & named) / len(group) for group in groups)


def share(value):
    return "–" if value is None else f"{value:.2f}"


def report_real(targets):
    rows = []
    for name in ("DGD", "CRO"):
        edges, alerts, runs = (
            load(name)[1],
            figures(name).alerts,
            [planted_figures(name, seed) for seed in range(3)],
        )
        recall, at_n = (sum(getattr(run, figure) for run in runs) / 3 for figure in ("recall", "recall_at_n"))
        rows.append(
            {
                "Data": name,
                "Alerts": str(alerts),
                "Planted: recall": share(recall),
                "Of the best N": share(at_n),
            }
        )
        targets.at_most(f"{name}, alerts", alerts, len(edges) // 1000)
    print_table(f"Real traffic, alone and with {PLANTED} rings from `backtest --plant`:", rows)
    rows = []
    for best, score, phishers, controls in named_shares((100, 200, 300, 450, 600)):
        rows.append(
            {
                "Best alerts": str(best),
                "Score": f"{score:.1f}",
                "Phishers": share(phishers),
                "Controls": share(controls),
            }
        )
        if best == 300:
            targets.at_least("xblock, phishers", phishers, 0.5)
            targets.at_most("xblock, controls", controls, phishers / 2)
    print_table("xblock:", rows)


def report_simulated(targets):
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
    targets.at_least("amlsim, precision", given["amlsim"].precision, 0.9)
    targets.at_least("amlsim, recall", given["amlsim"].recall, 0.8)
    targets.at_least("amlgentex, recall of the best N", every["amlgentex"].recall_at_n, 0.25)
    targets.at_least("amlworld-patterns, recall at score 0", every["amlworld-patterns"].recall, 0.95)

    rows = []
    for name in ("clean bank 1", "clean bank 2", "clean bank 3", "CollegeMsg", "email"):
        (tau, edges, _), alerts = load(name), figures(name).alerts
        rows.append({"Data": name, "τ": tau, "Edges": f"{len(edges):,}", "Alerts": str(alerts)})
        targets.at_most(f"{name}, alerts", alerts, 10 if name in BANKS else len(edges) // 1000)
    print_table("Streams with no known ring:", rows)


@lean_kernel
def tie_every_flow(tensor, slot, view, search):
    entry = tensor.entries[slot]
    for member in range(entry.first_flow, entry.first_flow + entry.flows):
        tensor.members[member].ties[view] = ties.BEYOND


def ablated(files, settings, is_uncut, is_untied):
    """A table's row. It changes the detector for good, so call it in a process of its own."""
    if is_uncut:
        clusters.CUT_RULE = clusters.CUT_RULE._replace(light=0.0)
    if is_untied:
        components.work_out_ties = tie_every_flow
    row = {}
    for path, tau in files:
        _, edges, labels = read(Path(path), tau)
        targets = {ring for ring in labels.rings if len(ring.accounts) >= SMALLEST_TARGET}
        found = judged(edges, Config(tau=tau, **settings), labels.rings, targets)
        row[Path(path).stem] = f"{share(found.recall)}, {share(found.recall_at_n)}, {found.alerts}"
    return row


def report_ablation(files):
    uncut = {"methods": ("hosploc", "psmc")}
    variants = {
        "Defaults": ({}, False, False),
        "Plain connected components": (uncut, True, True),
        "Components of tied entries, uncut": (uncut, True, False),
        **{f"Only `{method}`": ({"methods": (method,)}, False, False) for method in Config().methods},
        "No `relay`": ({"motifs": tuple(set(Config().motifs) - {"relay"})}, False, False),
    }
    rows = []
    for title, (settings, is_uncut, is_untied) in variants.items():
        # The kernels with other ties must not get into the usual cache, nor come from it.
        with (
            TemporaryDirectory() as cache,
            patch.dict(os.environ, {"MOTIFWATCH_CACHE": cache} if is_untied else {}),
        ):
            rows.append({"": title} | isolated(ablated, files, settings, is_uncut, is_untied))
        print(rows[-1], file=sys.stderr)
    print_table("Recall, recall of the best N, and alerts:", rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--ablation", nargs="+", metavar="FILE:TAU", type=lambda text: text.rsplit(":", 1))
    arguments = parser.parse_args()
    if arguments.ablation:
        return report_ablation(arguments.ablation)
    if not os.environ.get("MOTIFWATCH_DATA"):
        parser.error("MOTIFWATCH_DATA must name the folder of public data sets")
    targets = Targets()
    report_real(targets)
    report_simulated(targets)
    return int(not targets.report())


if __name__ == "__main__":
    sys.exit(main())
