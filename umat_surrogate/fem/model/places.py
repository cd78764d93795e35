"""What an `on` means in a mesh: nodes, facets or elements."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from skfem.generic_utils import OrientedBoundary

from ...mesh.details import details, find_name, names
from ...mesh.topology import padded
from ...support.arrays import Array
from ...support.errors import Error, choices
from ..discretisation.elements import Space
from .boundary import Where


@dataclass(frozen=True)
class Facets:
    """Edges in a plane or faces in a solid, each as one side of an element."""

    elements: Array
    sides: Array

    @classmethod
    def of(cls, space: Space, numbers: Array, neighbour: Array | int = 0) -> "Facets":
        elements = space.mesh.f2t[neighbour, numbers]
        return cls(elements, (space.mesh.t2f[:, elements] == numbers).argmax(axis=0))

    def __len__(self) -> int:
        return len(self.elements)

    def __getitem__(self, which: Array | slice) -> "Facets":
        return Facets(self.elements[which], self.sides[which])

    def by_side(self, space: Space) -> Iterator[tuple[int, int, Array, Array]]:
        """For each batch's number and each side of its elements: which facets those are, and their rows in it."""
        for number, batch in enumerate(space.batches):
            mine, rows = batch.among(self.elements)
            for side in np.unique(self.sides[mine]).tolist():
                chosen = self.sides[mine] == side
                yield number, side, mine[chosen], rows[chosen]

    def nodes(self, space: Space, corners: bool = False) -> Array:
        """(facets, nodes of the largest), in the order of `Kind.facet`. A smaller facet repeats its last node."""
        parts = []
        for number, side, which, rows in self.by_side(space):
            kind, local = space.batches[number].kind.facet(side)
            parts.append(
                (which, space.batches[number].nodes[rows[:, None], local[: kind.corners if corners else None]])
            )
        return padded(parts) if parts else np.zeros((0, 1), int)


@dataclass(frozen=True)
class Place:
    nodes: Array  # sites, so also nodes that only constraints use
    facets: Facets  # those that lie there whole
    box: Array | None = None  # (2, dimension), if it is one: it may cut other facets
    name: str | None = None  # in the mesh
    two_sided: bool = False  # whether it has a facet between two elements, and does not say which is meant


def find_place(space: Space, on: Where, turning: bool = False) -> Place:
    """A box means the loose nodes in it if it holds none of the mesh's, and its reference nodes if it is `turning`."""
    mesh, sites = space.mesh, space.sites
    if isinstance(on, Mapping):
        box = _box(space, on)
        nodes, facets = _within(space, box)
        if turning or not len(nodes):
            others = sites.turning if turning else np.arange(sites.first_loose, sites.first_turn)
            if (others := others[_inside(sites.positions[others], box, space.slack)]).size:
                return Place(others, facets[:0])
        return Place(nodes, facets, box)
    if (key := find_name(mesh, on)) is not None:
        listed: Any = (mesh.boundaries or {}).get(key, np.zeros(0, int))
        numbers, oriented = np.asarray(listed, int), isinstance(listed, OrientedBoundary)
        inner = mesh.f2t[1, numbers] >= 0
        facets = Facets.of(space, numbers, listed.ori * inner if oriented else 0)
        said = details(mesh)
        nodes = np.union1d(facets.nodes(space), with_added_nodes(space, said.node_sets.get(key)))
        nodes = np.append(nodes, sites.first_loose + said.links.loose_sets.get(key, nodes[:0]))
        return Place(nodes, facets, name=key, two_sided=bool(inner.any()) and not oriented)
    if on not in sides(space):
        raise Error(f"The mesh has no boundary {on!r}. {choices(on, [*names(mesh), *sides(space)])}")
    axis, end = str(on)[0], np.min if str(on).endswith("min") else np.max
    level = float(end(space.nodes[:, "xyz".index(axis)]))
    return Place(*_within(space, _box(space, {axis: (level, level)})))


def find_elements(space: Space, on: Where) -> Array:
    """Those of an element set or physical group, those whose centres lie in a box, or "all"."""
    if isinstance(on, Mapping):
        elements = np.flatnonzero(_inside(space.centres, _box(space, on), space.slack))
    elif (key := find_name(space.mesh, on, "subdomains")) is not None:
        elements = np.unique(np.asarray((space.mesh.subdomains or {})[key], int))
    elif on == "all":
        elements = np.arange(space.elements)
    elif known := names(space.mesh, "subdomains"):
        raise Error(f"The mesh has no element set {on!r}. {choices(on, known)}")
    else:
        raise Error(f"The mesh has no element set {on!r}, nor any other. Give a box, as in {{ x = [0, 1] }}, or 'all'.")
    if not len(elements):
        raise Error(f"The region {on!r} is empty: it holds no element's centre. {extent(space)}.")
    return elements


def sides(space: Space) -> list[str]:
    return [axis + end for axis in "xyz"[: space.dimension] for end in ("min", "max")]


def extent(space: Space) -> str:
    spans = [f"{axis} {row.min():g} to {row.max():g}" for axis, row in zip("xyz", space.nodes.T, strict=False)]
    return f"The mesh spans {', '.join(spans[:-1])} and {spans[-1]}"


def _box(space: Space, spans: Mapping[str, tuple[float, float]]) -> Array:
    if "z" in spans and space.dimension == 2:
        raise Error(f"The box {spans!r} names z, but the mesh is plane. Keep to x and y.")
    return np.array([sorted(spans.get(axis, (-np.inf, np.inf))) for axis in "xyz"[: space.dimension]], float).T


def _inside(positions: Array, box: Array, slack: float) -> Array:
    return ((positions >= box[0] - slack) & (positions <= box[1] + slack)).all(axis=-1)


def _within(space: Space, box: Array) -> tuple[Array, Facets]:
    inside, outer = _inside(space.nodes, box, space.slack), space.mesh.boundary_facets()
    return np.flatnonzero(inside), Facets.of(space, outer[inside[space.mesh.facets[:, outer]].all(axis=0)])


def with_added_nodes(space: Space, nodes: Array | None) -> Array:
    """A node set, with the nodes between its own that the file did not have."""
    if nodes is None:
        return np.zeros(0, int)
    if space.order == 1:
        return np.unique(nodes[nodes < len(space.nodes)])
    inside = np.zeros(len(space.nodes), bool)
    inside[nodes[nodes < len(inside)]] = True
    listed = inside[space.mesh.nvertices :].any()  # the set says for itself which mid-side nodes it holds
    for batch in space.batches:
        between = ~(~inside[batch.corners] @ batch.kind.parents.T)
        if listed:
            between &= batch.kind.parents.sum(axis=1) > 2
        inside[batch.nodes[between]] = True
    return np.flatnonzero(inside)
