"""One function for each clustering method.

Each takes a graph in any form that `PreparedGraph` reads, and a motif, which defaults to the triangle; or
a `PreparedGraph`, which saves finding the motifs again. A wrong value raises `ValueError`.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from datetime import timedelta
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any, Literal, TypedDict, Unpack

import numpy as np

from motifwatch.core.arrays import Ints
from motifwatch.core.clustering import entries, mosc
from motifwatch.core.clustering import psmc as peeling
from motifwatch.core.clustering.hosgrap import hosgrap as hosgrap_labels
from motifwatch.core.clustering.local import WalkSettings
from motifwatch.core.clustering.measures import conductances
from motifwatch.core.clustering.spectrum import Variant
from motifwatch.core.motifs import Motif
from motifwatch.errors import InputError
from motifwatch.prepared_graph import Contents, PreparedGraph, contents

MOTLOC_ALPHA = 0.95


@dataclass(frozen=True)
class Cluster:
    accounts: tuple[Any, ...]
    conductance: float
    """The motif's cut / min(vol C, vol C̄): 0 if it holds every entry, and 1 if it touches none."""


class WalkOptions(TypedDict, total=False):
    phi: float
    b: int
    c1: float
    xi: float
    t_max: int
    epsilon: float | Literal["paper"]
    support: int


def hosploc(
    graph: Any, seed: Hashable, *, motif: Motif | str | None = None, **walk: Unpack[WalkOptions]
) -> Cluster | None:
    """The cluster around `seed` that breaks few motifs, by a high-order random walk (Zhou et al., 2017).

    None if the seed lies in no entry of the motif, or no cut meets these conditions:

    - `phi` (1): the highest conductance to accept;
    - `b` (any): the cluster's accounts have at least 2^b edge ends;
    - `c1` (140) and `xi` (1): the walk must keep a density of ξ / (c1 (l + 2) 2^b) there.

    The walk runs to step `t_max`, by default until the cut stops improving. Each step keeps its densest
    accounts until they have `support` memberships; by default 10,000, and more as the cluster outgrows
    them. `epsilon`, a number or `"paper"`, truncates as the paper does instead.

    >>> two_cliques = [tuple(pair) for pair in "ab ac ad bc bd cd de ef eg eh fg fh gh".split()]
    >>> sorted(hosploc(two_cliques, "a").accounts)
    ['a', 'b', 'c', 'd']
    """
    prepared = _prepared(graph, motif)
    settings = _walk_settings(walk)
    return _named(prepared, prepared.tensor.search.around(vertex_of(prepared, seed), settings))


def motloc(
    graph: Any,
    seed: Hashable,
    *,
    motif: Motif | str | None = None,
    tau: str | timedelta | None = None,
    delta: str | timedelta | None = None,
    order: str | None = None,
    alpha: float = MOTLOC_ALPHA,
    **walk: Unpack[WalkOptions],
) -> Cluster | None:
    """As `hosploc`, on temporal motifs, by a walk that restarts with chance 1 − `alpha` (Zhou et al., 2018).

    `tau`, `delta` and `order` default to 4d, 0 and `time`, and on a `PreparedGraph` are its own.

    >>> hops = [(*pair, second) for second, pair in enumerate("ab bc ca cd de ef fd".split())]
    >>> sorted(motloc(hops, "a", motif="loop:3", tau="1m").accounts)
    ['a', 'b', 'c']
    """
    _check("alpha", alpha, 0 < alpha <= 1 if isinstance(alpha, Real) else False, "a chance above 0, up to 1")
    timing = {
        "tau": tau,
        "delta": delta,
        "order": order if isinstance(graph, PreparedGraph) else order or "time",
    }
    prepared = _prepared(graph, motif, **timing)
    settings = _walk_settings(walk)._replace(alpha=alpha)
    return _named(prepared, prepared.tensor.search.around(vertex_of(prepared, seed), settings))


def nibble(graph: Any, seed: Hashable, **walk: Unpack[WalkOptions]) -> Cluster | None:
    """As `hosploc`, by a lazy walk on edges and with edge conductance: the papers' baseline.

    >>> two_cliques = [tuple(pair) for pair in "ab ac ad bc bd cd de ef eg eh fg fh gh".split()]
    >>> sorted(nibble(two_cliques, "h").accounts)
    ['e', 'f', 'g', 'h']
    """
    prepared = _prepared(graph, None)
    settings = _walk_settings(walk)
    return _named(prepared, prepared.tensor.edge_search.around(vertex_of(prepared, seed), settings))


def hosgrap(
    graph: Any,
    clusters: int = 2,
    *,
    motif: Motif | str | None = None,
    random_state: int = 0,
    **walk: Unpack[WalkOptions],
) -> list[Cluster]:
    """A partition, best part first, by `hosploc` from random seeds (Zhou et al., 2020). It draws `b` itself.

    It has fewer parts than `clusters` if no further cut passes `phi`, and none if the graph has no motif.

    >>> two_cliques = [tuple(pair) for pair in "ab ac ad bc bd cd de ef eg eh fg fh gh".split()]
    >>> sorted("".join(sorted(part.accounts)) for part in hosgrap(two_cliques))
    ['abcd', 'efgh']
    """
    if "b" in walk:
        raise InputError("b: HOSGRAP draws it at random for each cut; leave it out")
    settings = _walk_settings(walk)
    _check_partition(clusters, random_state)
    prepared = _prepared(graph, motif)
    tensor = prepared.tensor
    if not len(tensor.entries.weights):
        return []
    return _parts(
        prepared, hosgrap_labels(tensor.graph.edges, tensor.entries, clusters, settings, random_state)
    )


def psmc(graph: Any, *, motif: Motif | str | None = None) -> Cluster | None:
    """A cut of low motif conductance, by peeling (Lin et al., 2024). None if the graph has no motif.

    >>> two_cliques = [tuple(pair) for pair in "ab ac ad bc bd cd de ef eg eh fg fh gh".split()]
    >>> cluster = psmc(two_cliques)
    >>> len(cluster.accounts), cluster.conductance
    (4, 0.0)
    """
    prepared = _prepared(graph, motif)
    tensor = prepared.tensor
    if tensor.is_static_clique and tensor.signs is None:
        return _named(prepared, peeling.psmc_on_cliques(tensor.graph.adjacency, tensor.motif.size))
    return _named(prepared, peeling.psmc(tensor.entries))


def psmc_plus(graph: Any, *, motif: Motif | str | None = None) -> Cluster | None:
    """As `psmc`, with estimated numbers of cliques. It takes cliques only, without times or signs.

    >>> two_cliques = [tuple(pair) for pair in "ab ac ad bc bd cd de ef eg eh fg fh gh".split()]
    >>> cluster = psmc_plus(two_cliques)
    >>> len(cluster.accounts), cluster.conductance
    (4, 0.0)
    """
    prepared = _prepared(graph, motif)
    tensor = prepared.tensor
    if not tensor.is_static_clique or tensor.signs is not None:
        raise InputError(
            "PSMC+ bounds the numbers of plain cliques; for other motifs, times or signs use PSMC"
        )
    return _named(prepared, peeling.psmc_plus(tensor.graph.adjacency, tensor.motif.size))


def mosc_gl(
    graph: Any,
    clusters: int = 2,
    *,
    motif: Motif | str | None = None,
    mix: float | Literal["auto"] = 0.5,
    criterion: str | None = None,
    random_state: int = 0,
) -> list[Cluster]:
    """A partition, best part first, by the Laplacian of edges and motifs together (Ge, Lu and Peng, 2018).

    `mix` is λ, the share of the edges. Two clusters come from a sweep on `criterion`: `edge-conductance`
    (the default), `edge-ncut`, `edge-expansion`, `motif-conductance`, `motif-ncut`, `motif-expansion` or
    `motif-nassociation`. Other numbers come from `k-means`. A graph without edges has no parts.

    >>> two_cliques = [tuple(pair) for pair in "ab ac ad bc bd cd de ef eg eh fg fh gh".split()]
    >>> sorted("".join(sorted(part.accounts)) for part in mosc_gl(two_cliques))
    ['abcd', 'efgh']
    """
    return mosc_and_mix(_prepared(graph, motif), "gl", clusters, mix, criterion, random_state)[0]


def mosc_rw(
    graph: Any,
    clusters: int = 2,
    *,
    motif: Motif | str | None = None,
    mix: float | Literal["auto"] = 0.5,
    criterion: str | None = None,
    random_state: int = 0,
) -> list[Cluster]:
    """As `mosc_gl`, by a random walk that mixes edges and motifs.

    >>> two_cliques = [tuple(pair) for pair in "ab ac ad bc bd cd de ef eg eh fg fh gh".split()]
    >>> sorted("".join(sorted(part.accounts)) for part in mosc_rw(two_cliques))
    ['abcd', 'efgh']
    """
    return mosc_and_mix(_prepared(graph, motif), "rw", clusters, mix, criterion, random_state)[0]


def mosc_and_mix(
    graph: Contents,
    variant: Variant,
    clusters: int = 2,
    mix: float | Literal["auto"] = 0.5,
    criterion: str | None = None,
    random_state: int = 0,
) -> tuple[list[Cluster], float | None]:
    """Either MOSC, and the λ that it used."""
    _check_partition(clusters, random_state)
    _check("mix", mix, mix == "auto" or (isinstance(mix, Real) and 0 <= mix <= 1), "0 to 1, or auto")
    criterion = _criterion(criterion, clusters)
    edges = graph.tensor.graph.edges
    if not len(edges.weights):
        return [], None
    _check(
        "clusters", clusters, clusters <= len(graph.accounts), f"at most the {len(graph.accounts)} accounts"
    )
    mixes = mosc.AUTOMATIC_MIXES if mix == "auto" else (float(mix),)
    labels, chosen = mosc.mosc(edges, graph.tensor.entries, variant, clusters, mixes, criterion, random_state)
    return _parts(graph, labels), chosen


def vertex_of(graph: Contents, seed: Hashable) -> int:
    if not isinstance(seed, Hashable) or seed not in graph.vertices:
        nearest = next((account for account in graph.accounts if str(account) == str(seed)), None)
        hint = "check its spelling" if nearest is None else f"did you mean {nearest!r}?"
        raise InputError(f"seed: {seed!r} is not among the graph's {len(graph.accounts):,} accounts; {hint}")
    return graph.vertices[seed]


def _prepared(graph: Any, motif: Motif | str | None, **timing: Any) -> Contents:
    if not isinstance(graph, PreparedGraph):
        return contents(PreparedGraph(graph, motif or "triangle", **timing))
    for name, value in {"motif": motif, **timing}.items():
        if value is not None:
            raise InputError(f"{name}: a PreparedGraph has its own; pass it to PreparedGraph instead")
    return contents(graph)


def _named(graph: Contents, found: entries.VertexCluster | None) -> Cluster | None:
    return found and Cluster(_accounts(graph, found.vertices), found.conductance)


def _accounts(graph: Contents, vertices: Ints) -> tuple[Any, ...]:
    return tuple(map(graph.accounts.__getitem__, vertices.tolist()))


def _parts(graph: Contents, labels: Ints) -> list[Cluster]:
    members = np.split(labels.argsort(kind="stable"), np.bincount(labels).cumsum()[:-1])
    parts = zip(conductances(graph.tensor.entries, labels).tolist(), members, strict=True)
    ranked = sorted(parts, key=lambda part: (part[0], part[1][0]))
    return [Cluster(_accounts(graph, vertices), conductance) for conductance, vertices in ranked]


def _check(name: str, value: object, is_right: bool, wanted: str) -> None:
    if not is_right:
        raise InputError(f"{name}: {value!r} is out of range; use {wanted}")


def _check_whole(name: str, value: Any, least: int, most: float = math.inf) -> None:
    wanted = f"a whole number from {least}" + (f" to {most:,}" if most < math.inf else "")
    _check(name, value, isinstance(value, Integral) and least <= int(value) <= most, wanted)


def _check_partition(clusters: int, random_state: int) -> None:
    _check_whole("clusters", clusters, 1)
    _check_whole("random_state", random_state, 0)


def _walk_settings(options: WalkOptions) -> WalkSettings:
    for name, value in options.items():
        number = float(value) if isinstance(value, Real) else math.nan
        match name:
            case "phi":
                _check(name, value, 0 <= number <= 1, "a conductance from 0 to 1")
            case "c1":
                _check(name, value, 0 < number < math.inf, "a number above 0")
            case "xi":
                _check(name, value, 0 <= number < math.inf, "0 or more")
            case "epsilon":
                _check(name, value, value == "paper" or 0 <= number < 1, "0 or more and under 1, or paper")
            case "b":
                _check_whole(name, value, 0, 62)
            case "t_max":
                _check_whole(name, value, 1, 10**9)
            case "support":
                _check_whole(name, value, 1)
            case _:
                raise TypeError(f"{name!r} is not a setting; use {', '.join(WalkOptions.__annotations__)}")
    return WalkSettings(**options)


def _criterion(name: str | None, clusters: int) -> str:
    if name is None:
        return mosc.CRITERIA[0] if clusters == 2 else mosc.K_MEANS
    known = (*mosc.CRITERIA, mosc.K_MEANS)
    criterion = str(name).lower().replace("triangle", "motif")
    if criterion not in known:
        nearest = get_close_matches(criterion, known, n=1)
        hint = f"did you mean {nearest[0]}? Use" if nearest else "use"
        raise InputError(f"criterion: {name!r} is unknown; {hint} {', '.join(known)}")
    if clusters != 2 and criterion != mosc.K_MEANS:
        raise InputError(f"criterion: a sweep gives 2 clusters, not {clusters}; leave it out to use k-means")
    return criterion
