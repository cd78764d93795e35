"""Smoothed-aggregation multigrid as a preconditioner, for one load or a block of them.

pyamg finds the coarse spaces once, on the elastic stiffness; later tangents are only projected onto them. The cycle
is a kernel, since pyamg's takes one vector at a time and only in the precision of the matrix. It works on 3 x 3
blocks in float32, as memory sets its pace.
"""

from dataclasses import dataclass

import numpy as np
import pyamg
from scipy import sparse
from scipy.sparse.linalg import splu

from ...support.arrays import Array
from ...support.jit import kernel
from ...support.lanes import prefetch

_COARSEST = 150  # aggregates
_AHEAD = 4  # rows
_DRIFT = 0.1  # of the coarse levels' stiffness, beyond which they are projected again


class Blocks:
    """A matrix of 3 x 3 blocks. Vectors are (3 * rows, columns), of the matrix's type."""

    def __init__(self, matrix: sparse.bsr_matrix, dtype: type) -> None:
        matrix = matrix.tobsr((3, 3))
        matrix.sort_indices()
        self._starts, self._columns = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32, copy=False)
        self._blocks: Array = np.ascontiguousarray(matrix.data, dtype)

    def __matmul__(self, vectors: Array) -> Array:
        return self._times(self._starts[:-1], self._starts[1:], vectors)

    def _times(self, starts: Array, stops: Array, vectors: Array) -> Array:
        product = np.empty((3 * len(starts), vectors.shape[1]), self._blocks.dtype)
        _rows(starts, stops, self._columns, self._blocks, self._blocks[:0], vectors, vectors, product, False)
        return product


class _Smoother(Blocks):
    """Block Gauss-Seidel: forwards before the coarse correction, and backwards after it."""

    def __init__(self, matrix: sparse.bsr_matrix) -> None:
        super().__init__(matrix, np.float32)
        rows = np.repeat(np.arange(len(self._starts) - 1), np.diff(self._starts))
        self._diagonal = np.flatnonzero(rows == self._columns).astype(np.int32)
        diagonal = self._blocks[self._diagonal].astype(float)
        self._inverses = np.linalg.inv(diagonal + 1e-6 * diagonal * np.eye(3)).astype(np.float32)

    def forwards(self, force: Array) -> tuple[Array, Array]:
        """A sweep from zero, and the force that it leaves unbalanced. Each needs half of the matrix."""
        guess = np.zeros_like(force)
        _rows(
            self._starts[:-1], self._diagonal, self._columns, self._blocks, self._inverses, guess, force, guess, False
        )
        return guess, -self._times(self._diagonal + 1, self._starts[1:], guess)

    def backwards(self, guess: Array, force: Array) -> None:
        starts = self._starts
        _rows(starts[:-1], starts[1:], self._columns, self._blocks, self._inverses, guess, force, guess, True)


@dataclass(frozen=True)
class _Transfer:
    prolongation: sparse.bsr_matrix
    up: Blocks
    down: Blocks


class Multigrid:
    """V-cycles for matrices of one pattern, whose entries are of about unit size."""

    def __init__(self, matrix: sparse.bsr_matrix, motions: Array) -> None:
        """`motions`, (unknowns, modes), are the rigid ones, which the coarse spaces must hold."""
        # pyamg draws on numpy's global generator; a solve should neither depend on it nor disturb it.
        generator = np.random.get_state()
        np.random.seed(0)
        try:
            levels = pyamg.smoothed_aggregation_solver(
                matrix, motions, max_coarse=_COARSEST, improve_candidates=None, presmoother=None, postsmoother=None
            ).levels
        finally:
            np.random.set_state(generator)
        self._transfers = [
            _Transfer(level.P, Blocks(level.P, np.float32), Blocks(level.R, np.float32)) for level in levels[:-1]
        ]
        self._keep([_regular(level.A) for level in levels], matrix.diagonal())

    def use(self, matrix: sparse.bsr_matrix) -> None:
        """Precondition this matrix from now on."""
        diagonal = matrix.diagonal()
        if self._transfers and np.abs(diagonal / self._diagonal - 1).mean() < _DRIFT:
            self._smoothers[0] = _Smoother(matrix)
            return
        matrices = [matrix]
        for transfer in self._transfers:
            matrices.append(_regular(transfer.prolongation.T @ (matrices[-1] @ transfer.prolongation)))
        self._keep(matrices, diagonal)

    def __call__(self, force: Array) -> Array:
        return self._cycle(0, force.astype(np.float32)).astype(np.float64)

    def _keep(self, matrices: list[sparse.bsr_matrix], diagonal: Array) -> None:
        self._smoothers = [_Smoother(matrix) for matrix in matrices[:-1]]
        self._coarsest, self._diagonal = splu(matrices[-1].tocsc(), permc_spec="MMD_AT_PLUS_A"), diagonal

    def _cycle(self, level: int, force: Array) -> Array:
        if level == len(self._smoothers):
            return np.ascontiguousarray(self._coarsest.solve(force.astype(float)), np.float32)
        smoother, transfer = self._smoothers[level], self._transfers[level]
        guess, unbalanced = smoother.forwards(force)
        guess += transfer.up @ self._cycle(level + 1, transfer.down @ unbalanced)
        smoother.backwards(guess, force)
        return guess


def _regular(matrix: sparse.bsr_matrix) -> sparse.bsr_matrix:
    """An aggregate that is held, or is a line of nodes, lacks some rigid motions, and so has empty rows."""
    diagonal = matrix.diagonal()
    empty = np.abs(diagonal) <= 1e-14 * np.abs(diagonal).max()
    return matrix + sparse.diags(empty * 1.0).tobsr(matrix.blocksize) if empty.any() else matrix


@kernel
def _rows(
    starts: Array,
    stops: Array,
    columns: Array,
    blocks: Array,
    inverses: Array,
    vectors: Array,
    force: Array,
    out: Array,
    backwards: bool,
) -> None:
    """Row by row, the product of blocks `starts` to `stops` with `vectors`, into `out`.

    Given the `inverses` of the diagonal blocks, `out` gains the step that balances `force` instead.
    """
    width, single = vectors.shape[1], vectors.reshape(-1)
    sums = np.zeros((3, width), blocks.dtype)
    zero = sums[0, 0]
    for count in range(len(starts)):
        row = len(starts) - 1 - count if backwards else count
        # Half rows, and rows taken backwards, are runs too short for the processor to foresee.
        later = max(row - _AHEAD, 0) if backwards else min(row + _AHEAD, len(starts) - 1)
        for ahead in range(9 * np.int64(starts[later]), 9 * np.int64(stops[later]), 64 // blocks.itemsize):
            prefetch(blocks, ahead)
        if width == 1:
            s0 = s1 = s2 = zero
            for entry in range(np.uint64(starts[row]), np.uint64(stops[row])):
                at = np.uint64(3 * columns[entry])
                x0, x1, x2 = single[at], single[at + np.uint64(1)], single[at + np.uint64(2)]
                s0 += blocks[entry, 0, 0] * x0 + blocks[entry, 0, 1] * x1 + blocks[entry, 0, 2] * x2
                s1 += blocks[entry, 1, 0] * x0 + blocks[entry, 1, 1] * x1 + blocks[entry, 1, 2] * x2
                s2 += blocks[entry, 2, 0] * x0 + blocks[entry, 2, 1] * x1 + blocks[entry, 2, 2] * x2
            sums[0, 0], sums[1, 0], sums[2, 0] = s0, s1, s2
        else:
            sums[:] = zero
            for entry in range(starts[row], stops[row]):
                first = 3 * columns[entry]
                for i in range(3):
                    b0, b1, b2 = blocks[entry, i, 0], blocks[entry, i, 1], blocks[entry, i, 2]
                    for k in range(width):
                        sums[i, k] += b0 * vectors[first, k] + b1 * vectors[first + 1, k] + b2 * vectors[first + 2, k]
        for k in range(width):
            if len(inverses):
                r0, r1 = force[3 * row, k] - sums[0, k], force[3 * row + 1, k] - sums[1, k]
                r2 = force[3 * row + 2, k] - sums[2, k]
                for i in range(3):
                    out[3 * row + i, k] += (
                        inverses[row, i, 0] * r0 + inverses[row, i, 1] * r1 + inverses[row, i, 2] * r2
                    )
            else:
                for i in range(3):
                    out[3 * row + i, k] = sums[i, k]
