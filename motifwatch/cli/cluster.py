"""`motifwatch cluster`: one clustering method on a whole file."""

from pathlib import Path
from typing import Annotated, Any

import typer

from motifwatch.cli import options

_WALKS = "HOSPLOC, MOTLOC, HOSGRAP and Nibble"
_PARTITIONS = "MOSC and HOSGRAP"


def _option(flag: str, metavar: str | None, description: str, panel: str | None = None) -> Any:
    return typer.Option(flag, metavar=metavar, help=description, rich_help_panel=panel)


@options.reads_input
def cluster(
    file: options.File,
    method: Annotated[
        str,
        _option("--method", "METHOD", "hosploc, motloc, hosgrap, nibble, psmc, psmc+, mosc-gl or mosc-rw."),
    ],
    motif: Annotated[
        str | None,
        _option("--motif", "MOTIF", "Such as loop:4, clique:5, star:5 or 'a->b, b->c'. Default: triangle."),
    ] = None,
    seed: Annotated[
        str | None, _option("--seed", "ACCOUNT", "Where hosploc, motloc and nibble start.")
    ] = None,
    tau: options.Tau = None,
    delta: options.Delta = None,
    order: options.Order = None,
    ignore_time: Annotated[
        bool, _option("--ignore-time", None, "Find motifs among all edges, whenever they happened.")
    ] = False,
    signed: Annotated[
        str | None, _option("--signed", "THEORY", "Weigh triangles by their signs: balance or status.")
    ] = None,
    undecided: Annotated[
        float,
        _option("--undecided", "X", "With --signed, the weight of one that is neither stable nor unstable."),
    ] = 0.5,
    truth: Annotated[
        Path | None,
        _option(
            "--truth", "FILE", "Compare with true groups: lines of 'account group', or a group to a line."
        ),
    ] = None,
    as_json: options.Json = False,
    phi: Annotated[
        float | None, _option("--phi", "X", "The highest conductance to accept. Default: 1.", _WALKS)
    ] = None,
    b: Annotated[
        int | None,
        _option("--b", "N", "A cluster has an edge volume of 2^b or more. Default: any b.", _WALKS),
    ] = None,
    c1: Annotated[
        float | None,
        _option("--c1", "X", "Lowers the density that the walk must keep. Default: 140.", _WALKS),
    ] = None,
    xi: Annotated[
        float | None, _option("--xi", "X", "Raises the density that the walk must keep. Default: 1.", _WALKS)
    ] = None,
    alpha: Annotated[
        float | None, _option("--alpha", "X", "MOTLOC's chance of not restarting. Default: 0.95.", _WALKS)
    ] = None,
    t_max: Annotated[
        int | None, _option("--t-max", "N", "The last step. Default: when the cut stops improving.", _WALKS)
    ] = None,
    support: Annotated[
        int | None,
        _option(
            "--support", "N", "The memberships that a step keeps. Default: from 10000, as needed.", _WALKS
        ),
    ] = None,
    epsilon: Annotated[
        str | None, _option("--epsilon", "X|paper", "Truncate by density rather than by support.", _WALKS)
    ] = None,
    clusters: Annotated[
        int | None, _option("--clusters", "N", "How many parts. Default: 2.", _PARTITIONS)
    ] = None,
    mix: Annotated[
        str | None,
        _option("--mix", "X|auto", "MOSC's share of edges, from 0 to 1. Default: 0.5.", _PARTITIONS),
    ] = None,
    criterion: Annotated[
        str | None,
        _option(
            "--criterion",
            "NAME",
            "MOSC's cut: edge-conductance (the default for 2 parts), edge-ncut, edge-expansion, "
            "triangle-conductance, triangle-ncut, triangle-expansion, triangle-nassociation or k-means.",
            _PARTITIONS,
        ),
    ] = None,
    random_state: Annotated[
        int | None, _option("--random-state", "N", "Seeds the random choices. Default: 0.", _PARTITIONS)
    ] = None,
    config: options.ConfigFile = None,
    *,
    input_flags: options.Flags,
) -> None:
    """Find clusters that keep a motif whole, by one of the published methods."""
    from motifwatch.cli.cluster_report import ClusterRequest, print_report, report
    from motifwatch.stream.settings import load_settings

    reading = load_settings(config).input.with_flags(**input_flags)
    walk = {"phi": phi, "b": b, "c1": c1, "xi": xi, "t_max": t_max, "support": support, "epsilon": epsilon}
    partition = {"clusters": clusters, "mix": mix, "criterion": criterion, "random_state": random_state}
    request = ClusterRequest(
        method=method.lower(),
        motif=motif,
        timing=_given({"tau": tau, "delta": delta, "order": order}),
        ignore_time=ignore_time,
        signed=signed,
        undecided=undecided,
        settings=_given({"seed": seed, "alpha": alpha, **walk, **partition}),
    )
    print_report(report(file, reading, request, truth), as_json)


def _given(flags: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}
