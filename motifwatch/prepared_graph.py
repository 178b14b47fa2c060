"""A user's graph, in whichever form, made ready for the clustering methods."""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from datetime import datetime, timedelta
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from motifwatch.core.arrays import Ints
from motifwatch.core.clustering.motif_tensor import MotifTensor, Signs, Timing
from motifwatch.core.clustering.signed import THEORIES
from motifwatch.core.clustering.static_graph import StaticGraph
from motifwatch.core.edges import NO_DURATION, EdgeBatch
from motifwatch.core.motifs import Motif, Order
from motifwatch.core.texts import Texts
from motifwatch.errors import InputError
from motifwatch.times import LONGEST_DURATION, SECOND, parse_duration, to_microseconds

_FORMS = "a scipy sparse matrix, a NetworkX graph or a list of (src, dst) pairs"


class Contents(NamedTuple):
    """What a `PreparedGraph` holds, kept off the class so that it is no part of the public interface."""

    accounts: list[Any]
    """By vertex."""
    vertices: dict[Any, int]
    tensor: MotifTensor


class PreparedGraph:
    """A graph and a motif, prepared once for any number of calls, from any number of threads.

    `graph` is one of:

    - a square scipy sparse matrix: a value at (i, j) is an edge from account i to account j, with its sign;
    - a NetworkX graph, whose edges may have `time`, `duration` and `sign`; an undirected edge goes both ways;
    - edges, each `(src, dst)`, `(src, dst, time)` or `(src, dst, {"time": …, "duration": …, "sign": …})`;
    - a pandas table with columns of those names, or else with two or three columns in that order.

    A time is a datetime or a number of seconds, and a duration a timedelta or a number of seconds. They
    count only if `tau`, `delta` or `order` is given; those not given are then 4d, 0 and `time`.
    `signed` is `balance` or `status`: stable cliques weigh 1, unstable ones 0 and the rest `undecided`.
    A wrong value raises `ValueError`.

    >>> from motifwatch import hosploc
    >>> graph = PreparedGraph([tuple(pair) for pair in "ab bc ca cd de ef fd".split()], "triangle")
    >>> [sorted(hosploc(graph, seed).accounts) for seed in "af"]
    [['a', 'b', 'c'], ['d', 'e', 'f']]
    """

    def __init__(
        self,
        graph: Any,
        motif: Motif | str = "triangle",
        *,
        tau: str | timedelta | None = None,
        delta: str | timedelta | None = None,
        order: str | None = None,
        signed: str | None = None,
        undecided: float = 0.5,
    ) -> None:
        motif = motif if isinstance(motif, Motif) else Motif(motif)
        timing = read_timing(tau, delta, order)
        signs = _read_signs(signed, undecided, motif)
        accounts, numbered = _read_graph(graph)
        if signs and len(numbered.sign) and not numbered.sign.any():
            raise InputError(
                "signed: no edge has a sign; give each one, or name a column with --columns sign=NAME"
            )
        vertices = {account: vertex for vertex, account in enumerate(accounts)}
        self._contents = Contents(accounts, vertices, MotifTensor(numbered, motif, timing, signs))

    def __repr__(self) -> str:
        return (
            f"<PreparedGraph of {len(self._contents.accounts):,} accounts, for {self._contents.tensor.motif}>"
        )


def contents(graph: PreparedGraph) -> Contents:
    return graph._contents


def read_timing(
    tau: str | timedelta | None, delta: str | timedelta | None, order: str | None
) -> Timing | None:
    if tau is None and delta is None and order is None:
        return None
    return Timing(
        parse_duration("4d" if tau is None else tau, "tau"),
        parse_duration(delta or "0", "delta"),
        Order.parse(order or "time"),
    )


def _read_signs(theory: str | None, undecided: float, motif: Motif) -> Signs | None:
    if theory is None:
        return None
    if theory not in THEORIES:
        raise InputError(f"signed: {theory!r} is unknown; use {' or '.join(THEORIES)}")
    if motif.family != "clique" or motif.size < 3:
        raise InputError(f"signed: {theory} is about triangles; use triangle or clique:K, not {motif}")
    if not 0 <= undecided <= 1:
        raise InputError(f"undecided: {undecided} is out of range; use a weight from 0 to 1")
    return Signs(theory, undecided)


def _read_graph(graph: Any) -> tuple[list[Any], StaticGraph]:
    if isinstance(graph, EdgeBatch):
        return _read_batch(graph)
    if hasattr(graph, "tocoo"):
        return _read_matrix(graph)
    if hasattr(graph, "is_directed") and hasattr(graph, "nodes"):
        edges = list(graph.edges(data=True))
        if not graph.is_directed():
            edges += [(dst, src, attributes) for src, dst, attributes in edges]
        return _read_edges(edges, graph.nodes)
    if hasattr(graph, "itertuples"):
        return _read_edges(_table_rows(graph), ())
    if isinstance(graph, np.ndarray):
        return _read_edges(graph.tolist(), ())
    if isinstance(graph, str | bytes | Mapping) or not isinstance(graph, Iterable):
        raise InputError(f"graph: cannot read a {type(graph).__name__}; pass {_FORMS}")
    return _read_edges(graph, ())


def _table_rows(table: Any) -> Iterable[Any]:
    if not {"src", "dst"} <= set(table.columns):
        return list(table.itertuples(index=False, name=None))
    return [(row["src"], row["dst"], row) for row in table.to_dict("records")]


def _in_order(accounts: Iterable[Any]) -> list[Any]:
    """Ties go by this order, so it must not depend on that of the edges. Account 9 comes before 10."""
    return sorted(accounts, key=lambda account: (len(text := str(account)), text, type(account).__name__))


def _read_batch(batch: EdgeBatch) -> tuple[list[Any], StaticGraph]:
    ends = Texts.concat([batch.src, batch.dst])
    _, firsts, which = np.unique(ends.keys(), return_index=True, return_inverse=True)
    names = ends.take(firsts).strings()
    accounts = _in_order(names)
    src, dst = _numbered(names, accounts)[which].reshape(2, -1)
    return accounts, StaticGraph(
        len(accounts), src, dst, batch.time, batch.duration, batch.sign.astype(np.int64)
    )


def _read_matrix(matrix: Any) -> tuple[list[Any], StaticGraph]:
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"graph: a matrix of shape {matrix.shape} is not square; pass an adjacency matrix")
    cells = matrix.tocoo(copy=True)
    cells.sum_duplicates()
    signs = (cells.data > 0).astype(np.int64) - (cells.data < 0)
    src, dst, signs = (column[signs != 0].astype(np.int64) for column in (cells.row, cells.col, signs))
    size = int(matrix.shape[0])
    return list(range(size)), StaticGraph(
        size, src, dst, np.zeros_like(src), np.full_like(src, NO_DURATION), signs
    )


def _read_edges(edges: Iterable[Any], lone_accounts: Iterable[Hashable]) -> tuple[list[Any], StaticGraph]:
    rows = list(_rows(edges))
    src, dst, *columns = ([row[field] for row in rows] for field in range(5))
    try:
        accounts = _in_order({*lone_accounts, *src, *dst})
    except TypeError as error:
        raise InputError(
            f"graph: an account must be hashable, such as a string or a number: {error}"
        ) from None
    ends = _numbered([*src, *dst], accounts).reshape(2, -1)
    return accounts, StaticGraph(len(accounts), *ends, *(np.array(column, np.int64) for column in columns))


def _numbered(names: list[Any], accounts: list[Any]) -> Ints:
    numbers = {account: number for number, account in enumerate(accounts)}
    return np.fromiter(map(numbers.__getitem__, names), np.int64, len(names))


def _rows(edges: Iterable[Any]) -> Iterator[tuple[Any, Any, int, int, int]]:
    for number, edge in enumerate(edges):
        try:
            src, dst, *rest = [] if isinstance(edge, str | bytes | Mapping) else list(edge)
            (extra,) = rest or ({},)
        except (TypeError, ValueError):
            raise InputError(f"graph: cannot read edge {number}, {edge!r}; pass {_FORMS}") from None
        fields = extra if isinstance(extra, Mapping) else {"time": extra}
        time, duration, sign = fields.get("time"), fields.get("duration"), fields.get("sign") or 0
        if not isinstance(sign, Real):
            raise InputError(f"graph: the sign of edge {number} is {sign!r}; use a number, such as 1 or -1")
        yield (
            src,
            dst,
            0 if time is None else _microseconds(time, f"the time of edge {number}"),
            NO_DURATION if duration is None else _microseconds(duration, f"the duration of edge {number}"),
            (float(sign) > 0) - (float(sign) < 0),
        )


def _microseconds(value: Any, place: str) -> int:
    if isinstance(value, datetime):
        return to_microseconds(value)
    seconds = value.total_seconds() if isinstance(value, timedelta) else value
    if isinstance(seconds, Real) and math.fabs(seconds) * SECOND <= 10 * LONGEST_DURATION:
        return round(float(seconds) * SECOND)
    raise InputError(f"graph: {place} is {value!r}; use a datetime, a timedelta or a number of seconds")
