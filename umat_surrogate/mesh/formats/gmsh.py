"""Gmsh's .msh, versions 2 and 4, as text or binary. meshio keeps only an entity's first physical group."""

import io
import re
from collections.abc import Iterator
from itertools import groupby, islice
from pathlib import Path

import numpy as np
from meshio.gmsh import gmsh_to_meshio_type

from ...support.arrays import Array
from ...support.errors import Error
from ...support.files import read_bytes, read_text
from ..kinds import TAKEN
from ..listing import MAX_MESH_BYTES, Listing, Numbering, by_value, joined, node_numbering, node_rows, size_of

_HEX_EDGES = [*range(8), 8, 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15]
_WEDGE_EDGES = [*range(6), 6, 9, 7, 12, 14, 13, 8, 10, 11]
_PYRAMID_EDGES = [*range(5), 5, 8, 10, 6, 7, 9, 11, 12]
_ORDERS = {
    "tetra10": [*range(8), 9, 8],
    "hexahedron20": _HEX_EDGES,
    "hexahedron27": [*_HEX_EDGES, 22, 23, 21, 24, 20, 25, 26],
    "wedge15": _WEDGE_EDGES,
    "wedge18": [*_WEDGE_EDGES, 15, 17, 16],
    "pyramid13": _PYRAMID_EDGES,
    "pyramid14": [*_PYRAMID_EDGES, 13],
}
_FORMAT = re.compile(rb"^[ \t]*\$MeshFormat\s+([\d.]+)\s+([01])\s+(\d+)[ \t\r]*\n", re.MULTILINE)
_SECTION = re.compile(rb"\$(\w+)[ \t\r]*\n")

_Run = tuple[int, int, Array]  # a type, a number of tags, and elements as their label, tags and nodes


def is_gmsh(path: Path) -> bool:
    """ANSYS has a .msh too."""
    with path.open("rb") as stream:
        head = stream.read(65536).replace(b"\0", b"")
    return b"$MeshFormat" in head or b"$NOD" in head.upper()


def read_gmsh(path: Path) -> Listing:
    content = read_bytes(path, MAX_MESH_BYTES)
    header = _FORMAT.search(content)
    if header is None or header[2] == b"0":
        content = read_text(path, MAX_MESH_BYTES).encode() + b"\n"
        header = _FORMAT.search(content)
    if header is None or not header[1].startswith((b"2", b"4")):
        raise Error(f"{path} is not in version 2 or 4 of Gmsh's format. Open it in Gmsh, and export it as 4.1.")
    return _Reader(path, content, header).listing


class _Numbers:
    """The numbers of one section, taken in turn."""

    def __init__(self, body: bytes, binary: dict[str, np.dtype] | None) -> None:
        self._body, self._binary, self._at = body, binary, 0
        self._words = [] if binary else body.split()

    def take(self, kind: str, count: int) -> Array:
        """`kind` is "int", "size" or "real"."""
        start, wanted = self._at, np.float64 if kind == "real" else np.int64
        self._at += count * (self._binary[kind].itemsize if self._binary else 1)
        if count < 0 or self._at > len(self._body if self._binary else self._words):
            raise ValueError("it holds fewer numbers than it announces")
        if self._binary:
            return np.frombuffer(self._body, self._binary[kind], count, start).astype(wanted)
        return np.fromiter(map(float if kind == "real" else int, self._words[start : self._at]), wanted, count)

    def rest(self) -> Array:
        return self.take("int", len(self._words) - self._at)

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def counted(self) -> list[int]:
        return self.take("int", self.one("size")).tolist()

    def labelled(self, count: int, width: int = 3) -> tuple[Array, Array]:
        """Each label, and then its values: a node's x, y and z in the older versions, or an element's data."""
        if not self._binary:
            rows = self.take("real", (1 + width) * count).reshape(-1, 1 + width)
            return rows[:, 0].astype(np.int64), rows[:, 1:]
        record = np.dtype([("label", self._binary["int"]), ("place", self._binary["real"], (width,))])
        records = np.frombuffer(self._body, record, max(count, 0), self._at)
        self._at += records.nbytes
        return records["label"].astype(np.int64), records["place"].astype(float)

    def end(self) -> None:
        if self._body[self._at :].strip() if self._binary else self._at < len(self._words):
            raise ValueError("it holds more numbers than it announces")


class _Reader:
    def __init__(self, path: Path, content: bytes, header: re.Match[bytes]) -> None:
        self.listing, self._version = Listing([path]), header[1].decode()
        self._binary: dict[str, np.dtype] | None = None
        if header[2] == b"1":
            order = "<" if content[header.end() : header.end() + 1] == b"\1" else ">"
            size = "i4" if header[3] == b"4" else "i8"
            self._binary = {
                kind: np.dtype(order + code) for kind, code in (("int", "i4"), ("size", size), ("real", "f8"))
            }
        self._old = self._version in ("4", "4.0")
        self._names: list[tuple[int, int, str]] = []
        self._physicals: dict[tuple[int, int], list[int]] = {}
        self._labels: list[Array] = []
        self._places: list[Array] = [np.zeros((0, 3))]
        second = self._version.startswith("2")
        readers = {
            "PhysicalNames": self._read_names,
            "Entities": self._read_entities,
            "PartitionedEntities": lambda body: self._read_entities(body, partitioned=True),
            "Nodes": self._read_nodes2 if second else self._read_nodes4,
            "ParametricNodes": self._read_parametric_nodes,
            "Elements": self._read_elements2 if second else self._read_elements4,
        }
        sections = [
            (name, body) for name, body in _sections(content, header.start(), path) if name in (*readers, "ElementData")
        ]
        for name, body in sorted((own for own in sections if own[0] in readers), key=lambda own: own[0] == "Elements"):
            if name == "Elements":
                self.listing.points = np.vstack(self._places)
                self._numbering = node_numbering(joined(self._labels), self.listing.points, path)
            try:
                readers[name](body)
            except (ValueError, OverflowError, IndexError) as error:
                raise Error(f"{path}: its ${name} section is damaged ({str(error)[:100]}). Export it again.") from error
        for body in (body for name, body in sections if name == "ElementData"):
            try:
                self._read_element_data(body)
            except (ValueError, OverflowError, IndexError) as error:
                self.listing.notes.append(f"{path}: an $ElementData is damaged ({str(error)[:100]}), and is left out.")
        if self._names and not self.listing.tags:
            self.listing.notes.append(
                f"{path} names physical groups, but has no element in any. Gmsh leaves them out of version 2 "
                "when it saves all elements; export version 4.1."
            )
        for dimension, tag, name in self._names:
            self.listing.groups[name].elements += self.listing.tags.get((dimension, tag), [])

    def _read_names(self, body: bytes) -> None:
        for line in body.decode(errors="replace").strip().splitlines()[1:]:
            if line.strip():
                dimension, tag, name = line.split(maxsplit=2)
                self._names.append((int(dimension), int(tag), name.strip().strip('"')))

    def _read_entities(self, body: bytes, partitioned: bool = False) -> None:
        numbers = _Numbers(body, self._binary)
        if partitioned:
            numbers.one("size")
            numbers.take("int", 2 * numbers.one("size"))
        for dimension, count in enumerate(numbers.take("size", 4)):
            for _ in range(count):
                tag, parent = numbers.one("int"), dimension
                if partitioned:
                    parent = numbers.take("int", 2)[0]
                    numbers.counted()
                numbers.take("real", 6 if dimension or self._old else 3)
                # A sign gives the orientation. A cut between partitions has the tags of the entity that it cuts.
                physicals = [abs(physical) for physical in numbers.counted()]
                self._physicals[dimension, tag] = physicals if parent == dimension else []
                if dimension:
                    numbers.counted()
        numbers.end()

    def _read_nodes4(self, body: bytes) -> None:
        numbers = _Numbers(body, self._binary)
        for _ in range(numbers.take("size", 2 if self._old else 4)[0]):
            dimension, _, parametric = numbers.take("int", 3).tolist()
            count, width = numbers.one("size"), 3 + (dimension if parametric else 0)
            if self._old:
                labels, places = numbers.labelled(count)
            else:
                labels, places = numbers.take("size", count), numbers.take("real", count * width).reshape(-1, width)
            self._labels.append(labels)
            self._places.append(places[:, [0, 1, 2]])
        numbers.end()

    def _read_elements4(self, body: bytes) -> None:
        numbers = _Numbers(body, self._binary)
        for _ in range(numbers.take("size", 2 if self._old else 4)[0]):
            dimension, entity, code = numbers.take("int", 3).tolist()
            count, width = numbers.one("size"), 1 + size_of(self._kind(code))
            records = numbers.take("int" if self._old else "size", count * width).reshape(-1, width)
            dimension, entity = (entity, dimension) if self._old else (dimension, entity)
            rows = self._add(code, records[:, 0], records[:, 1:])
            for tag in self._physicals.get((dimension, entity), []):
                self.listing.tags[dimension, tag].append(rows)
        numbers.end()

    def _read_nodes2(self, body: bytes) -> None:
        count, _, rest = body.lstrip().partition(b"\n")
        numbers = _Numbers(rest, self._binary)
        labels, places = numbers.labelled(int(count))
        numbers.end()
        self._labels.append(labels)
        self._places.append(places)

    def _read_parametric_nodes(self, body: bytes) -> None:
        if self._binary:
            raise ValueError("parametric nodes are read from text only")
        count, *lines = body.strip().splitlines()
        self._read_nodes2(b"\n".join([count, *(b" ".join(line.split()[:4]) for line in lines)]))

    def _read_elements2(self, body: bytes) -> None:
        count, _, rest = body.lstrip().partition(b"\n")
        numbers = _Numbers(rest, self._binary)
        runs = self._binary_runs(numbers, int(count)) if self._binary else self._text_runs(numbers.rest(), int(count))
        for (code, tags), pieces in groupby(runs, key=lambda run: run[:2]):
            records = joined(piece[2] for piece in pieces).reshape(-1, 1 + tags + size_of(self._kind(code)))
            rows = self._add(code, records[:, 0], records[:, 1 + tags :])
            for tag, members in by_value(np.abs(records[:, 1]), rows) if tags else []:
                if tag:
                    self.listing.tags[self.listing.blocks[-1].dimension, tag].append(members)

    def _read_element_data(self, body: bytes) -> None:
        """Its header has texts, reals and whole numbers, each after their count. Of several times, the last holds."""
        stream = io.BytesIO(body)
        lines = (line for line in iter(stream.readline, b"") if line.strip())
        texts, _, wholes = ([*islice(lines, int(next(lines, b"")))] for _ in range(3))
        numbers = _Numbers(stream.read(), self._binary)
        labels, values = numbers.labelled(int(wholes[2]), int(wholes[1]))
        numbers.end()
        rows = Numbering(joined(block.labels for block in self.listing.blocks)).rows(labels)
        self.listing.add_array(texts[0].decode(errors="replace").strip().strip('"'), rows[rows >= 0], values[rows >= 0])

    def _binary_runs(self, numbers: _Numbers, left: int) -> Iterator[_Run]:
        while left > 0:
            code, count, tags = np.abs(numbers.take("int", 3)).tolist()
            yield code, tags, numbers.take("int", count * (1 + tags + size_of(self._kind(code))))
            left -= count
        numbers.end()

    def _text_runs(self, values: Array, count: int) -> Iterator[_Run]:
        """Each record is a label, a type, the number of tags, the tags and the nodes."""
        at = 0
        while at < len(values):
            code, tags = int(values[at + 1]), int(values[at + 2])
            width, start = 3 + max(tags, 0) + size_of(self._kind(code)), at
            while at < len(values) and values[at + 1] == code and values[at + 2] == tags:
                at, count = at + width, count - 1
            yield code, max(tags, 0), np.delete(values[start:at].reshape(-1, width), [1, 2], axis=1)
        if count or at != len(values):
            raise ValueError("it does not hold the elements that it announces")

    def _kind(self, code: int) -> str:
        if code not in gmsh_to_meshio_type:
            raise Error(f"{self.listing.path} holds elements of Gmsh's type {code}. {TAKEN} Mesh it with one of these.")
        return gmsh_to_meshio_type[code]

    def _add(self, code: int, labels: Array, nodes: Array) -> Array:
        kind, rows = self._kind(code), node_rows(self._numbering, nodes, labels, self.listing.path)
        return self.listing.add(kind, rows[:, _ORDERS.get(kind, slice(None))], labels)


def _sections(content: bytes, at: int, path: Path) -> Iterator[tuple[str, bytes]]:
    while (found := _SECTION.search(content, at)) is not None:
        name, end = found[1].decode(), content.find(b"$End" + found[1], found.end())
        if end < 0:
            raise Error(f"{path} ends within its ${name[:40]} section. Copy or export it again.")
        yield name, content[found.end() : end]
        at = end + len(name) + 4
