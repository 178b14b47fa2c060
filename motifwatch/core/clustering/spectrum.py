"""MOSC's two mixed-order matrices, and their leading eigenvectors."""

from contextlib import nullcontext, suppress
from functools import cache, partial
from importlib import import_module
from typing import Any, Literal, NamedTuple, cast

import numpy as np
from threadpoolctl import ThreadpoolController

from motifwatch.core.arrays import Floats, Ints
from motifwatch.core.clustering.entries import Entries
from motifwatch.core.jit.kernels import lean_kernel

Variant = Literal["gl", "rw"]

LARGEST_DENSE = 150
_NEVER_THREADED = 25  # rows; LAPACK divides a larger problem, and that wakes the threads


class Matrix(NamedTuple):
    """A square sparse matrix. Values at the same place add up."""

    size: int
    rows: Ints
    columns: Ints
    values: Floats

    @staticmethod
    def symmetric(size: int, ends: Ints, other_ends: Ints, weights: Floats) -> "Matrix":
        rows, columns = np.concatenate((ends, other_ends)), np.concatenate((other_ends, ends))
        return Matrix(size, rows, columns, np.concatenate((weights, weights)))

    def row_sums(self) -> Floats:
        return np.bincount(self.rows, self.values, self.size).astype(np.float64, copy=False)

    def sparse(self) -> Any:
        from scipy.sparse import csr_array

        return csr_array((self.values, (self.rows, self.columns)), shape=(self.size, self.size))


def motif_matrix(entries: Entries, variant: Variant) -> Matrix:
    """For GL, the weight of the entries that each pair shares (W_T). For RW, the averaged tensor (A)."""
    size = len(entries.degrees)
    sizes = entries.offsets[1:] - entries.offsets[:-1]
    room = min(int(sizes @ (sizes - 1)), size * size)
    matrix = Matrix(size, np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room))
    filled = _fill_rows(matrix, entries, variant == "rw", np.zeros(size), np.zeros(size))
    return Matrix(size, matrix.rows[:filled], matrix.columns[:filled], matrix.values[:filled])


def mixed_matrix(motifs: Matrix, edges: Matrix, mix: float, variant: Variant) -> Matrix:
    """W_X = (1 − λ) W_T + λ W for GL, and H = (1 − λ) A + λ D⁻¹ W for RW."""
    edge_values = edges.values / edges.row_sums()[edges.rows] if variant == "rw" else edges.values
    return Matrix(
        motifs.size,
        np.concatenate((motifs.rows, edges.rows)),
        np.concatenate((motifs.columns, edges.columns)),
        np.concatenate(((1 - mix) * motifs.values, mix * edge_values)),
    )


def embedding(mixed: Matrix, variant: Variant, count: int, rough: bool = False) -> tuple[Floats, Floats]:
    """The `count` largest eigenvalues, falling, and their vectors as columns. No row may be all zero.

    For GL these are of D^-½ W_X D^-½, whose largest are the normalised Laplacian's smallest, and the
    vectors come back multiplied by D^-½.
    """
    scale = np.ones(mixed.size)
    if variant == "gl":
        scale = mixed.row_sums() ** -0.5
        mixed = mixed._replace(values=mixed.values * scale[mixed.rows] * scale[mixed.columns])
    # BLAS threads spin while they wait, which on a busy machine costs far more than they save.
    if mixed.size <= max(LARGEST_DENSE, 2 * count + 2):
        cells = np.bincount(mixed.rows * mixed.size + mixed.columns, mixed.values, mixed.size**2)
        dense = cells.reshape(mixed.size, mixed.size)
        with blas_libraries(sparse=False).limit(limits=1) if mixed.size > _NEVER_THREADED else nullcontext():
            values, vectors = np.linalg.eigh(dense) if variant == "gl" else np.linalg.eig(dense)
    else:
        with blas_libraries(sparse=True).limit(limits=1):
            values, vectors = _sparse_eigenvectors(mixed, variant, count, rough)
    leading = np.argsort(-values.real, kind="stable")[:count]
    values, vectors = values[leading], vectors[:, leading]
    # H is not symmetric. The two parts of a complex pair span the same plane as the pair does.
    real: Floats = np.where(values.imag < 0, vectors.imag, vectors.real) * scale[:, None]
    return values.real, real * np.sign(real[np.abs(real).argmax(axis=0), np.arange(len(leading))])


@cache
def blas_libraries(*, sparse: bool) -> Any:
    """The first `sparse` call takes a third of a second, so a service makes it before it is ready."""
    if sparse:
        import_module("scipy.sparse.linalg")  # it brings a BLAS of its own
    return ThreadpoolController().select(user_api="blas")


def _sparse_eigenvectors(matrix: Matrix, variant: Variant, count: int, rough: bool) -> tuple[Any, Any]:
    from scipy.sparse import linalg

    solve, which = (linalg.eigsh, "LA") if variant == "gl" else (linalg.eigs, "LR")
    first = np.random.default_rng(0).random(matrix.size) + 0.5
    basis = min(matrix.size, max(3 * count, 32))
    attempt = partial(solve, matrix.sparse(), count, which=which, v0=first, ncv=basis)
    # A long chain has almost no gap between its eigenvalues, and a rough vector still sweeps it well.
    for tolerance, restarts in ((1e-3, 3),) if rough else ((1e-8, 200), (1e-4, 200)):
        with suppress(linalg.ArpackError):
            return cast(tuple[Any, Any], attempt(tol=tolerance, maxiter=restarts))
    return cast(tuple[Any, Any], attempt(tol=0.02))


@lean_kernel
def _fill_rows(matrix: Matrix, entries: Entries, as_walk: bool, shared: Floats, moves: Floats) -> int:
    """Row i of A: draw any vertex k; if it shares entries with i, move to a third member of one of them."""
    offsets, members, weights, starts, incident, _ = entries
    filled = 0
    for row in range(matrix.size):
        first = filled
        for entry in incident[starts[row] : starts[row + 1]]:
            for other in members[offsets[entry] : offsets[entry + 1]]:
                if other != row:
                    if shared[other] == 0.0:
                        matrix.rows[filled], matrix.columns[filled] = row, other
                        filled += 1
                    shared[other] += weights[entry]
        if as_walk:
            for entry in incident[starts[row] : starts[row + 1]]:
                group = members[offsets[entry] : offsets[entry + 1]]
                for drawn in group:
                    for other in group:
                        if drawn != row and other != row and (other != drawn or len(group) == 2):
                            moves[other] += weights[entry] / shared[drawn] / max(len(group) - 2, 1)
        for place in range(first, filled):
            column = matrix.columns[place]
            matrix.values[place] = moves[column] / matrix.size if as_walk else shared[column]
            shared[column] = moves[column] = 0.0
    return filled
