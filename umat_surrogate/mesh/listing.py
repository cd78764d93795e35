"""What a reader finds in a file, in the same form for every format."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..support.arrays import Array
from ..support.errors import Error
from .details import Plane
from .fields import Frames

MAX_MESH_BYTES = 2**30
MAX_ELEMENTS = 2_000_000
# The dimension and the corners of each shape. A kind is a shape, followed by its number of nodes if it has more.
_SHAPES = {
    **{"vertex": (0, 1), "line": (1, 2), "triangle": (2, 3), "quad": (2, 4), "polygon": (2, 0)},
    **{"tetra": (3, 4), "pyramid": (3, 5), "wedge": (3, 6), "hexahedron": (3, 8)},
}


def shape_of(kind: str) -> str:
    return kind.rstrip("0123456789")


def size_of(kind: str) -> int:
    """The number of nodes."""
    return int(kind.removeprefix(shape_of(kind)) or _SHAPES[kind][1])


@dataclass(frozen=True)
class Block:
    """Elements of one kind. Kinds have meshio's names, and nodes come in VTK's order."""

    kind: str
    nodes: Array  # (elements, nodes of each): rows of the listing's points
    labels: Array  # (elements,): the numbers that the file gives them
    type_name: str  # the file's own word for the kind
    body: int = 0  # its place in the listing's bodies
    bending: bool = False  # whether the file chose a linear element that bends rightly, such as C3D8I

    @property
    def dimension(self) -> int:
        return _SHAPES.get(shape_of(self.kind), (3, 0))[0]

    @property
    def corners(self) -> int:
        return _SHAPES.get(shape_of(self.kind), (3, 0))[1] or self.nodes.shape[1]


@dataclass
class Group:
    """What goes by one name. Elements are counted through all blocks, whatever their dimension."""

    elements: list[Array] = field(default_factory=list)
    nodes: list[Array] = field(default_factory=list)
    faces: list[tuple[Array, Array]] = field(default_factory=list)  # elements, and the corners of a face of each
    skins: list[Array] = field(default_factory=list)  # elements, standing for their free faces

    @property
    def size(self) -> int:
        return sum(map(len, [*self.elements, *self.nodes, *self.skins, *(rows for rows, _ in self.faces)]))

    def add(self, other: "Group") -> None:
        for name, pieces in vars(other).items():
            vars(self)[name].extend(list(pieces))


@dataclass(frozen=True)
class Equation:
    """The sum of `factors` times the displacements of `nodes` along `axes` is zero."""

    where: str  # the file and the place in it, for a message
    nodes: Array  # (terms,): rows of the listing's points, which need belong to no element
    axes: Array  # (terms,): 0 to 2 are displacements, and 3 to 5 the rotations of a coupling's reference node
    factors: Array
    rigid: bool = False  # whether it stands for a rigid link from its first node to its last, to first order


@dataclass(frozen=True)
class Tie:
    """The nodes of `secondary` follow the faces of `main`, which may be meshed otherwise."""

    where: str
    secondary: Group
    main: Group
    tolerance: float | None = None  # nodes further from `main` stay free; by default a tenth of a face's size


@dataclass(frozen=True)
class Coupling:
    """A reference node, with displacements and rotations, that stands for the nodes of a group.

    In a rigid coupling they follow it. Otherwise it follows their weighted mean, and its load is spread over them.
    """

    where: str
    reference: int  # a row of the listing's points
    group: Group  # nodes, faces, or elements, which stand for all their nodes
    rigid: bool
    axes: tuple[int, ...] = (0, 1, 2, 3, 4, 5)  # of the nodes if it is rigid, and else of the reference node
    weights: Array | None = None  # one for each of `joined(group.nodes)`; by default by area, or else equal


@dataclass
class Listing:
    files: list[Path]
    points: Array = field(default_factory=lambda: np.zeros((0, 3)))  # (nodes, 2 or 3)
    blocks: list[Block] = field(default_factory=list)
    groups: dict[str, Group] = field(default_factory=lambda: defaultdict(Group))
    # Elements by (dimension, number): each dimension has numbers of its own.
    tags: dict[tuple[int, int], list[Array]] = field(default_factory=lambda: defaultdict(list))
    # Values on elements, in pieces: their rows, and (rows, components). Then the same for the axes of their material.
    arrays: dict[str, list[tuple[Array, Array]]] = field(default_factory=lambda: defaultdict(list))
    orientations: list[tuple[Array, Frames]] = field(default_factory=list)  # one for all rows, or one for each
    orientation_fault: str = ""  # why some of those are NaN
    bodies: list[str] = field(default_factory=lambda: [""])  # instances, which the format itself keeps apart
    ties: list[Tie] = field(default_factory=list)
    equations: list[Equation] = field(default_factory=list)
    couplings: list[Coupling] = field(default_factory=list)
    # A sentence for each thing in the file that bears on the structure and is not used. No such solve is trusted.
    unused: list[str] = field(default_factory=list)
    regional: list[str] = field(default_factory=list)  # the same for what a job's regions can make up for
    meanings: dict[str, tuple[str, ...]] = field(default_factory=dict)
    ignore_case: bool = False
    lists_once: bool = False  # other formats repeat an element for each group that it is in
    plane: Plane | None = None
    thickness: float | None = None
    notes: list[str] = field(default_factory=list)
    count: int = 0  # of elements

    @property
    def path(self) -> Path:
        return self.files[0]

    def add(
        self,
        kind: str,
        nodes: Array,
        labels: Array | None = None,
        type_name: str = "",
        body: int = 0,
        bending: bool = False,
    ) -> Array:
        """Append a block, and return its elements' rows."""
        rows = self.count + np.arange(len(nodes))
        if len(nodes):
            self.blocks.append(Block(kind, nodes, rows if labels is None else labels, type_name or kind, body, bending))
        self.count += len(nodes)
        return rows

    def add_array(self, name: str, rows: Array, values: Array) -> None:
        """Keep it if it has numbers for each of those elements."""
        if len(rows) and np.shape(values)[:1] == (len(rows),) and np.asarray(values).dtype.kind in "fiu":
            self.arrays[name].append((rows, np.reshape(values, (len(rows), -1))))


class Numbering:
    """The rows of things that a file gives numbers to, in any order and with gaps."""

    def __init__(self, labels: Array) -> None:
        self._order = np.argsort(labels, kind="stable")
        self._sorted = labels[self._order]

    def rows(self, labels: Array) -> Array:
        """The first row with each label, or -1."""
        if not len(self._sorted):
            return np.full(np.shape(labels), -1)
        places = np.searchsorted(self._sorted, labels).clip(max=len(self._sorted) - 1)
        return np.where(self._sorted[places] == labels, self._order[places], -1)


def node_numbering(labels: Array, points: Array, where: object) -> Numbering:
    numbering = Numbering(labels)
    first = points[numbering.rows(labels)]
    moved = ((first != points) & np.isfinite(points)).any(axis=1)
    if moved.any():
        row = moved.argmax()
        raise Error(
            f"{where}: node {labels[row]} is defined twice, at {place(first[row])} and {place(points[row])}. "
            "Give each node a number of its own."
        )
    return numbering


def node_rows(numbering: Numbering, nodes: Array, labels: Array, where: object) -> Array:
    """The rows of the nodes (elements, nodes of each) of the elements with these labels."""
    rows = numbering.rows(nodes)
    if (rows < 0).any():
        element, node = np.argwhere(rows < 0)[0]
        raise Error(
            f"{where}: element {labels[element]} names node {nodes[element, node]}, which is not defined. "
            "Check that the file is whole."
        )
    return rows


def joined(arrays: Iterable[Array]) -> Array:
    return np.concatenate([np.zeros(0, np.int64), *(np.ravel(array) for array in arrays)])


def by_value(values: Array, rows: Array) -> list[tuple[int, Array]]:
    """Each value that occurs, with the rows that have it."""
    values = np.reshape(values, len(rows))
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return list(zip(map(int, distinct), np.split(rows[order], starts[1:]), strict=False))


def place(point: Array) -> str:
    return "(" + ", ".join(f"{value + 0.0:.7g}" for value in point) + ")"


def some(words: Iterable[str], most: int = 30) -> str:
    """The distinct words, for a message."""
    distinct = list(dict.fromkeys(words))
    return ", ".join(distinct[:most]) + (f" and {len(distinct) - most:,} more" if len(distinct) > most else "")
