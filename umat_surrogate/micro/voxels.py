"""The grid in three dimensions.

Strain and stress are never held whole. One sweep along x takes a few slices of voxels at a time from displacement to
force while they are in the cache, and threads share out the slices.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from scipy import fft

from ..support.arrays import Array
from ..support.jit import in_threads, inner, kernel
from ..support.lanes import load, padded, store, width
from .grid import Grid, Stressing, add_up, inverse_square, wave_vectors
from .phases.materials import Phases
from .phases.placed import aligned_zeros

_VOXELS_PER_THREAD = 25_000  # fewer do not repay starting it
_VOXELS_AT_A_TIME = 8000
_VOXELS_IN_CACHE = 40_000


class Voxels(Grid):
    """Nodal fields are seen as (3, x, y z), and each slice across x is a block."""

    def __init__(self, labels: Array, edges: Array, phases: Phases, dtype: Any) -> None:
        super().__init__(labels, edges, phases, dtype, len(labels), 3)
        self._per_edge = (0.25 / edges).astype(dtype)

    def solve(self, force: Array) -> Array:
        if self.points <= _VOXELS_IN_CACHE:  # where a call costs as much as a transform
            together = fft.rfftn(force.reshape(3, *self.sides), axes=(1, 2, 3))
            _weigh(*together.reshape(3, -1).view(self.dtype), self._weights)
            return fft.irfft(fft.ifft2(together, axes=(1, 2), overwrite_x=True), self.sides[2]).reshape(-1)
        # Each thread takes its slices across x, then its rows across y, then its slices again.
        result, threads = np.empty((3, *self.sides), self.dtype), len(self._rooms)
        by_x, by_y = (_shares(side, threads) for side in self.sides[:2])
        slices, rows = dict[int, Array](), dict[int, Array]()

        def forwards(thread: int) -> None:
            slices[thread] = fft.rfft2(force.reshape(result.shape)[:, by_x[thread]])

        def along_x(thread: int) -> None:
            own = _joined([slices[x][:, :, by_y[thread]] for x in range(threads)], 1)
            own = fft.fft(own, axis=1, overwrite_x=True)
            _weigh(*own.reshape(3, -1).view(self.dtype), self._weights_by_y[thread])
            rows[thread] = fft.ifft(own, axis=1, overwrite_x=True)

        def backwards(thread: int) -> None:
            own = _joined([rows[y][:, by_x[thread]] for y in range(threads)], 2)
            result[:, by_x[thread]] = fft.irfft(fft.ifft(own, axis=2, overwrite_x=True), self.sides[2])

        for stage in (forwards, along_x, backwards):
            self._on_each_thread(stage)
        return result.reshape(-1)

    def strain(self, displacement: Array, mean: Array) -> Array:
        strain, nodes = self.field(6), self._slices(displacement)
        _gradients(nodes, self.sides[2], self._per_edge, mean, self._room_for_edges(), 0, True, strain)
        return strain[..., : self.phases.points].swapaxes(0, 1).reshape(6, -1)

    def _sweep(self, displacement: Array, mean: Array, force: Array, stressing: Stressing) -> Array:
        (slices, _, n), threads, per_edge = self.sides, len(self._rooms), self._per_edge
        nodes, forces, sums = self._slices(displacement), self._slices(force), np.empty((slices, 7))
        seams = {}

        def work(thread: int) -> None:
            start, stop, _ = _shares(slices, threads)[thread].indices(slices)
            edges, room, stress, other = self._rooms[thread]
            behind = other[0, :0]
            for first in range(start, stop, len(room)):
                count = min(len(room), stop - first)
                strain, own = room[:count], stress[:count]
                _gradients(nodes, n, per_edge, mean, edges, first, first == start, strain)
                stressing(slice(first, first + count), strain, own)
                _forces(own, behind, n, per_edge, first, strain[0], forces, sums)  # the strain is spent
                if first == start:
                    opening = own[:1].copy()
                behind, stress, other = own[-1], other, stress
            seams[thread] = start, opening, behind

        self._on_each_thread(work)
        # A thread's first slice of nodes also needs the stress behind it, which was another's to find.
        for thread, (start, opening, _) in seams.items():
            _forces(opening, seams[(thread - 1) % threads][2], n, per_edge, start, self._rooms[0][1][0], forces, sums)
        return sums.sum(axis=0)

    def _invert_medium(self) -> None:
        waves, shear = wave_vectors(self.sides, self.edges, half=True).reshape(3, -1), self.medium.shear
        inverse = inverse_square(waves)
        # The inverse stiffness is a multiple of the identity less an outer product: the factor, then the vector.
        vector = np.sqrt(1 / shear - 1 / self.medium.longitudinal) * waves * inverse
        self._weights = (np.vstack([inverse / shear, vector])).astype(self.dtype)

    def _make_room(self, threads: int) -> None:
        threads = max(1, min(threads, self.points // _VOXELS_PER_THREAD, min(self.sides[:2]) // 4))
        count = min(max(_VOXELS_AT_A_TIME // self.phases.points, 1), self.sides[0])
        rooms = aligned_zeros((threads, 3, count, 6, self.phases.size), self.dtype)
        self._rooms = [(self._room_for_edges(), *room) for room in rooms]
        self._helpers = ThreadPoolExecutor(threads - 1) if threads > 1 else None  # they end with this working copy
        weights = self._weights.reshape(4, *self.sides[:2], -1)
        self._weights_by_y = [weights[:, :, rows].reshape(4, -1) for rows in _shares(self.sides[1], threads)]

    def _on_each_thread(self, work: Callable[[int], None]) -> None:
        in_threads(lambda thread, _: work(thread), len(self._rooms), len(self._rooms), 1, self._helpers)

    def _room_for_edges(self) -> Array:
        return aligned_zeros((2, 6, self.phases.size + padded(self.sides[2])), self.dtype)

    def _slices(self, nodal: Array) -> Array:
        return nodal.reshape(3, self.sides[0], -1)


def _shares(n: int, threads: int) -> list[slice]:
    return [slice(thread * n // threads, (thread + 1) * n // threads) for thread in range(threads)]


def _joined(pieces: list[Array], axis: int) -> Array:
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis)


@kernel
def _weigh(x: Array, y: Array, z: Array, weights: Array) -> None:
    """Force to displacement, in place, in the spectra of the three components seen as real numbers."""
    direct, a, b, c = weights[0], weights[1], weights[2], weights[3]
    for i in range(len(direct)):
        for k in range(2 * i, 2 * i + 2):
            at = np.uint64(k)
            along = a[i] * x[at] + b[i] * y[at] + c[i] * z[at]
            x[at] = direct[i] * x[at] - a[i] * along
            y[at] = direct[i] * y[at] - b[i] * along
            z[at] = direct[i] * z[at] - c[i] * along


@kernel
def _gradients(
    displacement: Array, n: int, per_edge: Array, mean: Array, edges: Array, first: int, fresh: bool, strain: Array
) -> None:
    """The strain of the slices from `first`, whose rows are n long. Unless `fresh`, `edges` is the last call's."""
    for i in range(first - fresh, first + len(strain)):
        _edges(displacement, n, (i + 1) % displacement.shape[1], edges[(i + 1) % 2])
        if i >= first:
            _gradient(edges[i % 2], edges[(i + 1) % 2], n, per_edge, mean, strain[i - first])


@kernel
def _forces(
    stress: Array, behind: Array, n: int, per_edge: Array, first: int, corners: Array, force: Array, sums: Array
) -> None:
    """The force on the slices of nodes from `first`, and the sums. An empty `behind` leaves the first force out.

    `corners` is scratch space, of a slice's shape.
    """
    for i in range(len(stress)):
        if i or len(behind):
            _divergence(stress[i], stress[i - 1] if i else behind, n, per_edge, corners, force, first + i)
        add_up(stress[i], force.shape[2], 2, sums[first + i])


@inner
def _edges(displacement: Array, n: int, i: int, edges: Array) -> None:
    """Each component's sum and difference over the z-edges of one slice of nodes, the first row repeated last."""
    area = displacement.shape[2]
    for axis in range(3):
        nodes, both, rise = displacement[axis, i], edges[2 * axis], edges[2 * axis + 1]
        following = nodes[1:]
        for k in range(len(following)):
            both[k], rise[k] = following[k] + nodes[k], following[k] - nodes[k]
        for first in range(0, area, n):
            last = first + n - 1
            both[last], rise[last] = nodes[first] + nodes[last], nodes[first] - nodes[last]
        for k in range(n):
            both[area + k], rise[area + k] = both[k], rise[k]


@inner
def _derivatives(near: Array, far: Array, at: int, row: int, n: int) -> tuple:
    """Four times one component's derivatives by x, y and z."""
    a, b, c, d = load(near, at), load(near, at + n), load(far, at), load(far, at + n)
    at += row
    return (c - a) + (d - b), (b - a) + (d - c), load(near, at) + load(near, at + n) + load(far, at) + load(far, at + n)


@inner
def _gradient(near: Array, far: Array, n: int, per_edge: Array, mean: Array, strain: Array) -> None:
    """strain (6, padded y z) = mean + the symmetric gradient between two slices' `_edges`, with engineering shear."""
    row, size = near.shape[1], strain.shape[1]
    by_x, by_y, by_z = per_edge[0], per_edge[1], per_edge[2]
    m11, m22, m33, m12, m13, m23 = mean[0], mean[1], mean[2], mean[3], mean[4], mean[5]
    for k in range(0, size, width(strain)):
        xx, xy, xz = _derivatives(near, far, k, row, n)
        yx, yy, yz = _derivatives(near, far, 2 * row + k, row, n)
        zx, zy, zz = _derivatives(near, far, 4 * row + k, row, n)
        store(strain, k, m11 + by_x * xx)
        store(strain, size + k, m22 + by_y * yy)
        store(strain, 2 * size + k, m33 + by_z * zz)
        store(strain, 3 * size + k, m12 + (by_y * xy + by_x * yx))
        store(strain, 4 * size + k, m13 + (by_z * xz + by_x * zx))
        store(strain, 5 * size + k, m23 + (by_z * yz + by_y * zy))


@inner
def _divergence(here: Array, behind: Array, n: int, per_edge: Array, corners: Array, force: Array, i: int) -> None:
    """The out-of-balance force on the nodes between two slices of stress: minus the transpose of `_gradient`."""
    area, size = force.shape[2], here.shape[1]
    for axis, (by_x, by_y, by_z) in enumerate(((0, 3, 4), (3, 1, 5), (4, 5, 2))):
        # What each pair of voxels gives to its four corners in y and z.
        for k in range(0, size, width(here)):
            x = per_edge[0] * (load(here, by_x * size + k) - load(behind, by_x * size + k))
            y = per_edge[1] * (load(here, by_y * size + k) + load(behind, by_y * size + k))
            z = per_edge[2] * (load(here, by_z * size + k) + load(behind, by_z * size + k))
            store(corners, k, x + y + z)
            store(corners, size + k, x - y + z)
            store(corners, 2 * size + k, x + y - z)
            store(corners, 3 * size + k, x - y - z)
        for side in range(2):
            own, before, out = corners[2 * side], corners[2 * side + 1], corners[4 + side]
            _add(own[:n], before[area - n :], out)
            _add(own[n:area], before, out[n:])
        own, before, out = corners[4], corners[5], force[axis, i]
        _add(own[1:area], before, out[1:])
        for j in range(0, area, n):
            out[j] = own[j] + before[j + n - 1]


@inner
def _add(a: Array, b: Array, out: Array) -> None:
    for k in range(len(a)):
        out[k] = a[k] + b[k]
