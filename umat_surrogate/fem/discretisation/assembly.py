"""From nodes to integration points and back: strain, internal force and stiffness."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ...support.arrays import Array
from ...support.jit import kernel
from ...support.lanes import prefetch
from .elements import Samples
from .kinematics import Kinematics


class Group:
    """Elements of one kind. `points` picks theirs from all the mesh's."""

    def __init__(self, samples: Samples, kinematics: Kinematics, bbar: bool, points: Array | slice) -> None:
        self.points, self.weights = points, np.ascontiguousarray(kinematics.weights(samples))
        self.bbar, self.slots = bbar, np.zeros(0, np.int32)  # for each pair of an element's nodes, its block
        operator = kinematics.operator(samples, bbar)
        self.operator = operator.reshape(len(operator), -1, operator.shape[3])
        self.gradients = samples.gradients.mean(axis=1)
        self.nodes = samples.connectivity.astype(np.int64)
        dofs = self.nodes[:, :, None] * kinematics.dimension + np.arange(kinematics.dimension)
        self.dofs = np.ascontiguousarray(dofs.reshape(len(dofs), -1))

    def own(self, values: Array, *shape: int) -> Array:
        return np.require(values[self.points], np.float64, ["C", "W"]).reshape(*self.weights.shape, *shape)


class Assembler:
    """Points run over elements, then over each one's integration points. Matrices have a block for a pair of sites.

    With a `transform`, the displacement of all sites is that matrix times the unknowns, and forces and stiffnesses
    are those on the unknowns.
    """

    def __init__(
        self,
        samples: Sequence[Samples],
        kinematics: Kinematics,
        bbar: bool,
        sites: int,
        transform: sparse.csr_matrix | None = None,
    ) -> None:
        self.dimension, self.components = kinematics.dimension, kinematics.components
        self.unknowns = sites * self.dimension
        self.counts = np.zeros(sum(len(own.elements) for own in samples), int)  # of each element's points
        for own in samples:
            self.counts[own.elements] = own.sizes.shape[1]
        self.starts, self.groups = np.cumsum(self.counts) - self.counts, []
        only_simplices = all(own.simplex for own in samples)
        for own in samples:
            points = (self.starts[own.elements, None] + np.arange(own.sizes.shape[1])).ravel()
            relaxed = bbar and not own.modes and own.simplex == only_simplices
            self.groups.append(Group(own, kinematics, relaxed, points if len(samples) > 1 else slice(None)))
        # (elements, points of one), or (points,) if elements differ in their number of points.
        self.weights = self.gathered([group.weights.ravel() for group in self.groups])
        if not np.ptp(self.counts):
            self.weights = self.weights.reshape(len(self.counts), -1)
        self.volumes = np.add.reduceat(self.weights.ravel(), self.starts)
        shares, size = self.weights.ravel() / np.repeat(self.volumes, self.counts), self.weights.size
        self._averaging = sparse.csr_matrix((shares, np.arange(size), np.append(self.starts, size)))
        self.positions = self.gathered([own.positions.reshape(own.sizes.size, -1) for own in samples])

        keys = [(group.nodes[:, :, None] * sites + group.nodes[:, None]).ravel() for group in self.groups]
        pairs, slots = np.unique(np.concatenate(keys) if len(keys) > 1 else keys[0], return_inverse=True)
        for group, part in zip(self.groups, np.split(slots, np.cumsum([*map(len, keys)])), strict=False):
            group.slots = part.reshape(*group.nodes.shape, -1).astype(np.int32)
        starts = np.searchsorted(pairs, np.arange(sites + 1) * sites)
        self.graph = self._graph = sparse.csr_matrix((np.ones(len(pairs)), pairs % sites, starts), (sites, sites))
        self._transform = transform
        if transform is not None:
            self._use(transform)
            self.graph = self._joined(transform, self._graph)

    def placed(self, displacement: Array) -> Array:
        """As `nodal`, for the whole displacement and not a change of it."""
        return self.nodal(displacement)

    def nodal(self, displacement: Array) -> Array:
        """The displacement of every site, the dependent ones too, from the unknowns; one field or a column each."""
        return displacement if self._transform is None else self._transform @ displacement

    def on_unknowns(self, force: Array) -> Array:
        """What a force on every site does to the unknowns."""
        return force if self._transform is None else self._transform.T @ force

    def deform(self, displacement: Array) -> "Deformation":
        return Deformation(self, self.strain(displacement))

    def means(self, values: Array) -> Array:
        """Each element's mean of values (points,) or (points, columns)."""
        return self._averaging @ values

    def strain(self, displacement: Array) -> Array:
        """(points, components) of a displacement (unknowns,), or (points, fields, components) of (unknowns, fields)."""
        fields = self.nodal(displacement).reshape(self.unknowns, -1)
        parts = [group.operator @ fields[group.dofs] for group in self.groups]
        strain = self.gathered([part.reshape(-1, self.components, fields.shape[1]) for part in parts])
        return strain.swapaxes(1, 2) if displacement.ndim == 2 else strain.reshape(-1, self.components)

    def spin(self, displacement: Array) -> Array:
        """(points, dimension, dimension): the skew part of the displacement's gradient, as each element's mean."""
        moved, parts = self.nodal(displacement), []
        for group in self.groups:
            gradient = moved[group.dofs].reshape(group.gradients.shape).swapaxes(1, 2) @ group.gradients
            parts.append(np.repeat((gradient - gradient.swapaxes(1, 2)) / 2, group.weights.shape[1], axis=0))
        return self.gathered(parts)

    def force(self, stress: Array) -> Array:
        """Nodal force (unknowns,) of stress (points, components), or (unknowns, fields) of (points, fields, ...)."""
        force = np.zeros((self.unknowns, np.size(stress) // (self.weights.size * self.components)))
        for group in self.groups:
            _scatter_force(group.operator, group.weights, group.own(stress, -1, self.components), group.dofs, force)
        return self.on_unknowns(force[:, 0] if stress.ndim == 2 else force)

    def stiffness(self, tangent: Array) -> sparse.bsr_matrix:
        """The stiffness of tangents (points, components, components), with a block for each entry of `graph`."""
        blocks = self.blocks()
        for group in self.groups:
            moduli = group.own(tangent, self.components, self.components)
            scatter_stiffness(group.operator, group.weights, moduli, group.slots, blocks)
        return self.matrix(blocks)

    def blocks(self) -> Array:
        """Zeros: a stiffness's block for each pair of sites that share an element."""
        return np.zeros((self._graph.nnz, self.dimension, self.dimension))

    def slots(self, nodes: Array) -> Array:
        """(facets, nodes, nodes): which of those blocks joins each pair of these nodes, (facets, nodes)."""
        return np.searchsorted(_pairs(self._graph), nodes[:, :, None] * np.int64(self._graph.shape[0]) + nodes[:, None])

    def matrix(self, blocks: Array, turning: sparse.bsr_matrix | None = None) -> sparse.bsr_matrix:
        """The stiffness on the unknowns, from those blocks and any on the rotations of couplings."""
        stiffness = self._matrix(blocks, self._graph)
        if self._transform is None:
            return stiffness
        reduced = self._blocks.T @ ((stiffness if turning is None else stiffness + turning) @ self._blocks)
        blocks = np.zeros((self.graph.nnz, self.dimension, self.dimension))
        blocks[np.searchsorted(_pairs(self.graph), _pairs(reduced))] = reduced.data
        return self._matrix(blocks, self.graph)

    def _use(self, transform: sparse.csr_matrix) -> None:
        self._transform, self._blocks = transform, transform.tobsr((self.dimension, self.dimension))

    def _joined(self, transform: sparse.csr_matrix, graph: sparse.csr_matrix) -> sparse.csr_matrix:
        """The graph of the unknowns, from that of all sites."""
        blocks = transform.tobsr((self.dimension, self.dimension))
        follows = sparse.csr_matrix((np.ones(len(blocks.indices)), blocks.indices, blocks.indptr), graph.shape)
        joined = (follows.T @ graph @ follows + sparse.identity(graph.shape[0])).tocsr()
        joined.sort_indices()
        joined.data[:] = 1.0
        return joined

    def _matrix(self, blocks: Array, graph: sparse.csr_matrix) -> sparse.bsr_matrix:
        return sparse.bsr_matrix((blocks, graph.indices, graph.indptr), (self.unknowns, self.unknowns))

    def gathered(self, parts: list[Array]) -> Array:
        """One array over all points, from one for each group."""
        if len(parts) == 1:
            return parts[0]
        whole = np.empty((self.counts.sum(), *parts[0].shape[1:]))
        for group, part in zip(self.groups, parts, strict=True):
            whole[group.points] = part
        return whole


class Deformation:
    """The structure at one displacement: its `strain`, and how that and the forces change from there.

    With small rotations they change alike everywhere. `large.py` has the other case.
    """

    inverted: Array | None = None  # (points,): which are inside out
    volume: Array | None = None
    overshoot: Array | None = None  # of the strain, beyond what the step to here gave to first order

    def __init__(self, assembler: Assembler, strain: Array) -> None:
        self.assembler, self.strain = assembler, strain

    def further(self, step: Array, strain: Array) -> "Deformation":
        """After a step whose `change` is that strain.

        What the step does is added to what there is. Worked out from the whole displacement, it would lose in rounding
        the small corrections that a slender or a very stiff part needs for its balance.
        """
        return Deformation(self.assembler, self.strain + strain)

    def change(self, displacement: Array) -> Array:
        """Of the strain, to first order, with the shapes of `Assembler.strain`."""
        return self.assembler.strain(displacement)

    def force(self, stress: Array) -> Array:
        return self.assembler.force(stress)

    def stiffness(self, tangent: Array) -> sparse.bsr_matrix:
        return self.assembler.stiffness(tangent)


def _pairs(matrix: sparse.csr_matrix | sparse.bsr_matrix) -> Array:
    """A number for each entry of a square matrix, which ascends along its rows."""
    rows = len(matrix.indptr) - 1
    return np.repeat(np.arange(rows, dtype=np.int64) * rows, np.diff(matrix.indptr)) + matrix.indices


@kernel
def _scatter_force(operator: Array, weights: Array, stress: Array, dofs: Array, force: Array) -> None:
    elements, points, fields, components = stress.shape
    weighted, local = np.empty((points * components, fields)), np.empty((dofs.shape[1], fields))
    for element in range(elements):
        for point in range(points):
            for field in range(fields):
                for i in range(components):
                    weighted[point * components + i, field] = weights[element, point] * stress[element, point, field, i]
        np.dot(operator[element].T, weighted, local)
        for i in range(dofs.shape[1]):
            for field in range(fields):
                force[dofs[element, i], field] += local[i, field]


@kernel
def scatter_stiffness(operator: Array, weights: Array, tangent: Array, slots: Array, blocks: Array) -> None:
    elements, points, components = tangent.shape[:3]
    nodes, dimension, size = slots.shape[1], blocks.shape[1], operator.shape[2]
    stressed, local = np.empty((points * components, size)), np.empty((size, size))
    for element in range(elements):
        for slot in slots[element].flat:  # they lie far apart, and arrive while the element is worked out
            prefetch(blocks, np.int64(slot) * dimension**2)
            prefetch(blocks, (np.int64(slot) + 1) * dimension**2 - 1)
        for point in range(points):
            first = point * components
            for i in range(components):
                row = stressed[first + i]
                for k in range(size):
                    row[k] = 0.0
                for j in range(0, components, 3):
                    moduli, weight = tangent[element, point, i], weights[element, point]
                    m0, m1, m2 = weight * moduli[j], weight * moduli[j + 1], weight * moduli[j + 2]
                    b0, b1, b2 = (
                        operator[element, first + j],
                        operator[element, first + j + 1],
                        operator[element, first + j + 2],
                    )
                    for k in range(size):
                        row[k] += m0 * b0[k] + m1 * b1[k] + m2 * b2[k]
        np.dot(operator[element].T, stressed, local)
        for a in range(nodes):
            for b in range(nodes):
                slot = slots[element, a, b]
                for i in range(dimension):
                    for j in range(dimension):
                        blocks[slot, i, j] += local[a * dimension + i, b * dimension + j]
