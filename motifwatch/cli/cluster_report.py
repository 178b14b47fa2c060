"""What `motifwatch cluster` does with its flags, and what it prints."""

import json
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from motifwatch import methods
from motifwatch.core.clustering.comparison import compare
from motifwatch.core.clustering.local import POOR_CUT, WIDEST_SUPPORT
from motifwatch.core.clustering.measures import conductances
from motifwatch.core.clustering.spectrum import Variant
from motifwatch.core.edges import EdgeBatch
from motifwatch.core.motifs import Motif
from motifwatch.errors import InputError
from motifwatch.offline.truth import Truth
from motifwatch.prepared_graph import Contents, PreparedGraph, contents, read_timing
from motifwatch.printing import printable
from motifwatch.stream.files.finished import read_edges
from motifwatch.stream.formats.settings import InputSettings
from motifwatch.stream.formats.values.identifiers import account_id
from motifwatch.stream.terminal import progress, tell
from motifwatch.times import format_duration

Report = dict[str, Any]


class ClusterRequest(NamedTuple):
    method: str
    motif: str | None
    timing: dict[str, Any]
    ignore_time: bool
    signed: str | None
    undecided: float
    settings: dict[str, Any]
    """The method's own flags, by the names of its function's arguments."""


class Method(NamedTuple):
    run: Callable[..., Any]
    settings: tuple[str, ...]
    heeds_time: bool
    """Without being told to by --tau, --delta or --order."""


def _mosc(variant: Variant, graph: PreparedGraph, **settings: Any) -> Any:
    return methods.mosc_and_mix(contents(graph), variant, **settings)


_WALK = ("phi", "c1", "xi", "t_max", "support", "epsilon")
_MOSC = ("clusters", "mix", "criterion", "random_state")
METHODS = {
    "hosploc": Method(methods.hosploc, ("seed", "b", *_WALK), False),
    "motloc": Method(methods.motloc, ("seed", "b", "alpha", *_WALK), True),
    "hosgrap": Method(methods.hosgrap, ("clusters", "random_state", *_WALK), False),
    "nibble": Method(methods.nibble, ("seed", "b", *_WALK), False),
    "psmc": Method(methods.psmc, (), True),
    "psmc+": Method(methods.psmc_plus, (), False),
    "mosc-gl": Method(partial(_mosc, "gl"), _MOSC, True),
    "mosc-rw": Method(partial(_mosc, "rw"), _MOSC, True),
}


def report(file: Path, reading: InputSettings, request: ClusterRequest, truth: Path | None) -> Report:
    if request.method not in METHODS:
        raise InputError(f"--method: {request.method!r} is unknown; use {', '.join(METHODS)}")
    method = METHODS[request.method]
    settings = _settings(request, method)
    true = Truth(truth, reading.encoding) if truth else None
    prepared = _read_graph(file, reading, request, method)
    graph = contents(prepared)
    groups = true.groups(graph.vertices) if true and graph.accounts else None
    with progress("Finding motifs", len(graph.tensor.graph.src)) as graph.tensor.advance:
        found = method.run(prepared, **settings)
    found, mix = found if isinstance(found, tuple) else (found, None)
    clusters = found if isinstance(found, list) else [found] if found else []
    timing = graph.tensor.timing
    result: Report = {
        "method": request.method,
        "motif": graph.tensor.motif.name,
        "tau": format_duration(timing.tau_us) if timing else None,
        "exact": graph.tensor.is_exact,
        "mix": mix,
        "note": _note(graph, clusters, settings),
        "clusters": [{"accounts": found.accounts, "conductance": found.conductance} for found in clusters],
    }
    if clusters:
        _add_measures(result, graph, groups, settings.get("seed"))
    return result


def print_report(result: Report, as_json: bool) -> None:
    if as_json:
        print(json.dumps(result, allow_nan=False))
        return
    within = f" within {result['tau']}" if result["tau"] else ""
    mix = "" if result["mix"] is None else f", mix {result['mix']:g}"
    print(printable(f"{result['method']} on {result['motif']}{within}{mix}"))
    if result["note"]:
        print(printable(result["note"]))
    for number, cluster in enumerate(result["clusters"], 1):
        print(f"\nCluster {number}: {_figures(cluster | {'accounts': len(cluster['accounts'])})}")
        spelled = (
            json.dumps(name, ensure_ascii=False) if " " in name else name for name in cluster["accounts"]
        )
        print(printable(" ".join(spelled)))
    if "truth" in result:
        print(f"\nAgainst the true groups: {_figures(result['truth'])}")


def _figures(figures: Report) -> str:
    return ", ".join(
        f"{name.replace('_', ' ')} {value:{',' if isinstance(value, int) else '.4f'}}"
        for name, value in figures.items()
        if value is not None
    )


def _settings(request: ClusterRequest, method: Method) -> dict[str, Any]:
    settings = {}
    for name, value in request.settings.items():
        if name in method.settings:
            settings[name] = value
        else:
            tell(f"--{name.replace('_', '-')} is ignored: {request.method} has no such setting.")
    if "seed" in method.settings:
        if "seed" not in settings:
            raise InputError(f"{request.method} starts from an account; name it with --seed ACCOUNT")
        settings["seed"] = account_id(settings["seed"])
    for name in {"mix", "epsilon"} & settings.keys():
        with suppress(ValueError):
            settings[name] = float(settings[name])
    return settings


def _read_graph(file: Path, reading: InputSettings, request: ClusterRequest, method: Method) -> PreparedGraph:
    motif = Motif(request.motif or "triangle")
    timing, signed = request.timing, request.signed
    if read_timing(*map(timing.get, ("tau", "delta", "order"))) and request.ignore_time:
        raise InputError("--ignore-time sets --tau, --delta and --order aside; leave out one or the other")
    if request.method == "nibble":
        if timing or signed or (request.motif and motif.name != "edge"):
            tell("Nibble walks on plain edges: --motif, times and signs are ignored.")
        motif, timing, signed = Motif("edge"), {}, None
    batch = _read_edges(
        file, reading, bool(timing) or (request.method == "motloc" and not request.ignore_time)
    )
    if {"tau", "order"} & timing.keys() and len(batch) and not batch.time.any():
        tell("The edges have no times, so all count as simultaneous; name a column with --columns time=NAME.")
    if method.heeds_time and not request.ignore_time and batch.time.any():
        timing = {"order": "time"} | timing
    return PreparedGraph(batch, motif, signed=signed, undecided=request.undecided, **timing)


def _read_edges(file: Path, reading: InputSettings, wants_time: bool) -> EdgeBatch:
    """A third column of small numbers may be weights, so it is taken for times only when they are wanted."""
    if wants_time and file.is_file():
        with suppress(InputError):
            return read_edges([file], reading)[0]
    return read_edges([file], reading, need_time=False)[0]


def _note(graph: Contents, clusters: list[methods.Cluster], settings: dict[str, Any]) -> str | None:
    """Why the answer is empty, or is not quite what was asked for."""
    tensor = graph.tensor
    if not len(tensor.graph.pairs):
        return "The file has no edge between two accounts."
    motif = f"{'stable or undecided ' if tensor.signs else ''}{tensor.motif}"
    motif += f" within {format_duration(tensor.timing.tau_us)}" if tensor.timing else ""
    advice = "try another --motif" + (", a longer --tau or --ignore-time" if tensor.timing else "")
    is_one_cut = len(clusters) == 1 and "clusters" not in settings
    if not is_one_cut and not len(tensor.entries.weights):
        return f"The graph has no {motif}{', so edges alone decided' if clusters else ''}; {advice}."
    if not clusters and "seed" in settings:
        if not tensor.entries.degrees[methods.vertex_of(graph, settings["seed"])]:
            return f"Account {settings['seed']} lies in no {motif}; {advice}, or another --seed."
        advice = "raise --phi, --c1 or --support, or leave out --b"
        return f"No cut around {settings['seed']} meets the conditions; {advice}."
    if len(clusters) < settings.get("clusters", 0):
        return f"Only {len(clusters)} of the {settings['clusters']} parts could be found."
    if not tensor.is_exact:
        return f"Too many entries of {motif} to list: hub–leaf pairs stand for them, in conductance too."
    is_narrow = "seed" in settings and not {"support", "epsilon"} & settings.keys()
    if is_narrow and clusters[0].conductance > POOR_CUT and len(tensor.entries.members) > WIDEST_SUPPORT:
        return f"No good cut lies near {settings['seed']}; --support {WIDEST_SUPPORT} looks further."
    return None


def _add_measures(result: Report, graph: Contents, groups: list[set[str]] | None, seed: str | None) -> None:
    clusters = result["clusters"]
    labels = np.full(len(graph.accounts), len(clusters))
    for number, cluster in enumerate(clusters):
        labels[[graph.vertices[account] for account in cluster["accounts"]]] = number
    by_cluster = {"edge_conductance": conductances(graph.tensor.graph.edges, labels).tolist()}
    if groups is not None:
        known = [{graph.vertices[name] for name in group} for group in groups]
        vertex = None if seed is None else methods.vertex_of(graph, seed)
        measured, result["truth"] = compare(graph.tensor.graph, labels, len(clusters), known, vertex)
        by_cluster |= measured
    for number, cluster in enumerate(clusters):
        cluster |= {name: values[number] for name, values in by_cluster.items()}
