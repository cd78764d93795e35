"""XDMF, also as FEniCS writes it: one grid for the mesh, and one more for each set of tags on it."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from meshio.xdmf.common import xdmf_idx_to_meshio_type, xdmf_to_meshio_type

from ...support import hdf5
from ...support.arrays import Array
from ...support.errors import Error
from ...support.files import read_bytes, read_text
from ..kinds import TAKEN
from ..listing import MAX_MESH_BYTES, Listing, size_of
from .includes import beside
from .med import stored_array
from .others import add_arrays

_KINDS = {name.upper(): kind for name, kind in xdmf_to_meshio_type.items()}


def read_xdmf(path: Path) -> Listing:
    try:
        return _Reader(path).listing
    except (ElementTree.ParseError, ValueError, LookupError, TypeError, OverflowError, SyntaxError) as error:
        raise Error(f"Cannot read the mesh {path} ({str(error)[:200]}). Export it again.") from error


class _Reader:
    def __init__(self, path: Path) -> None:
        self.listing, self._root = Listing([path]), ElementTree.fromstring(read_text(path, MAX_MESH_BYTES).lstrip())
        geometries: list[Array] = []
        offset = 0
        for grid in _grids(self._root):
            # A grid without a geometry of its own includes the mesh's.
            if (geometry := grid.find("Geometry")) is not None:
                points = self._points(geometry)
                same = [number for number, known in enumerate(geometries) if np.array_equal(known, points)]
                offset = sum(map(len, geometries[: same[0]] if same else geometries))
                geometries += [] if same else [points]
            if (topology := grid.find("Topology")) is not None:
                self._read_grid(grid, topology, offset)
        if geometries:
            self.listing.points = np.vstack(geometries)

    def _points(self, geometry: Element) -> Array:
        layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        if layout in ("X_Y", "X_Y_Z"):
            return np.column_stack([self._data(item).ravel() for item in geometry.findall("DataItem")]).astype(float)
        if layout not in ("XY", "XYZ"):
            raise ValueError(f"its geometry is {layout}, not a list of nodes")
        return self._data(geometry.find("DataItem")).astype(float).reshape(-1, len(layout))

    def _read_grid(self, grid: Element, topology: Element, offset: int) -> None:
        name = topology.get("TopologyType", topology.get("Type", ""))
        if name.upper() not in (*_KINDS, "MIXED"):
            raise Error(f"{self.listing.path} holds elements of type {name!r}. {TAKEN} Mesh it with one of these.")
        numbers = self._data(topology.find("DataItem")).astype(np.int64).ravel()
        kind = _KINDS.get(name.upper())
        blocks = [(kind, numbers.reshape(-1, size_of(kind)))] if kind else _mixed(numbers)
        arrays = {}
        for attribute in (own for own in grid.findall("Attribute") if own.get("Center") == "Cell"):
            if attribute.get("AttributeType", "Scalar") == "Scalar":
                arrays[attribute.get("Name", "")] = self._data(attribute.find("DataItem")).ravel()
            else:
                with suppress(Error, ValueError, LookupError):  # it names no elements, so the mesh can do without it
                    arrays[attribute.get("Name", "")] = self._data(attribute.find("DataItem")).astype(float)
        total, start = sum(len(nodes) for _, nodes in blocks), 0
        names = {
            (int(entry.text or ""), int(entry.attrib["dim"])): entry.attrib["key"]
            for information in grid.findall("Information")
            if (information.text or "").lstrip().startswith("<main")  # meshio's list of Gmsh's physical names
            for entry in ElementTree.fromstring((information.text or "").strip())
        }
        for kind, nodes in blocks:
            rows = self.listing.add(kind, nodes - int(topology.get("BaseOffset", 0)) + offset)
            if len(rows):
                own = {key: values[start : start + len(rows)] for key, values in arrays.items() if len(values) == total}
                add_arrays(self.listing, rows, own, names)
            start += len(rows)

    def _data(self, item: Element | None) -> Array:
        if item is not None and "Reference" in item.attrib:
            target = (item.text or "").strip() if item.get("Reference") == "XML" else item.attrib["Reference"]
            item = self._root.find("./" + target.removeprefix("/Xdmf/"))
        if item is None or item.get("ItemType", "Uniform") != "Uniform":
            raise ValueError("an array is missing, or is not stored whole")
        text, storage = (item.text or "").strip(), item.get("Format", "XML")
        letter = {"Int": "i", "UInt": "u", "Char": "i", "UChar": "u", "Float": "f"}[
            item.get("DataType", item.get("NumberType", "Float"))
        ]
        stored = np.dtype(f"{'>' if item.get('Endian') == 'Big' else '<'}{letter}{int(item.get('Precision', 4))}")
        if storage == "XML":
            values = np.array(text.split(), float).astype(stored if letter == "f" else np.int64)
        else:
            name, _, inner = text.rpartition(":") if storage == "HDF" else (text, "", "")
            path = beside(name, [self.listing.path.parent], self.listing.path)
            self.listing.files.append(path)
            if storage == "HDF":
                with hdf5.opened(path, "the mesh") as file:
                    values = stored_array(file[inner])
            else:
                count = np.prod([int(size) for size in item.attrib["Dimensions"].split()])
                values = np.frombuffer(read_bytes(path, MAX_MESH_BYTES), stored, count, int(item.get("Seek", 0)))
        return values.reshape([int(size) for size in item.get("Dimensions", "-1").split()])


def _grids(root: Element) -> Iterator[Element]:
    """Of a series in time, the first step."""
    waiting = root.findall("Domain/Grid")
    while waiting:
        grid = waiting.pop(0)
        waiting[:0] = grid.findall("Grid")[: 1 if grid.get("CollectionType") == "Temporal" else None]
        yield grid


def _mixed(numbers: Array) -> list[tuple[str, Array]]:
    """Each element is its type's code and then its nodes; points and lines have their count in between."""
    runs: list[tuple[str, list[Array]]] = []
    at = 0
    while at < len(numbers):
        kind = xdmf_idx_to_meshio_type.get(int(numbers[at]))
        if kind is None or kind == "line" and numbers[at + 1] != 2:
            raise ValueError(f"it has a polygon or another element of the code {numbers[at]}")
        at += 2 if kind in ("vertex", "line") else 1
        if not runs or runs[-1][0] != kind:
            runs.append((kind, []))
        runs[-1][1].append(numbers[at : at + size_of(kind)].reshape(size_of(kind)))
        at += size_of(kind)
    return [(kind, np.array(rows)) for kind, rows in runs]
