"""Exodus II, through netCDF4: blocks with their attributes, and sets. Results in the file are passed over."""

from itertools import chain, repeat
from pathlib import Path
from typing import Any

import numpy as np

from ...support import hdf5
from ...support.apart import damaged, watched
from ...support.arrays import Array
from ...support.errors import Error
from ...support.files import read_bytes
from ..kinds import TAKEN
from ..listing import MAX_MESH_BYTES, Group, Listing, by_value, shape_of, size_of
from .omissions import left_out, not_used
from .sets import Labelled, name_sets

WHAT = "an Exodus II file"
# By the first three letters of a block's type.
_SHAPES = {"HEX": "hexahedron", "TET": "tetra", "WED": "wedge", "PYR": "pyramid", "QUA": "quad", "TRI": "triangle"}
_LINES_AND_POINTS = ("BAR", "BEA", "TRU", "ROD", "EDG", "LIN", "SPH", "CIR", "POI", "SPR")
_HEX_EDGES, _WEDGE_EDGES = [*range(12), 16, 17, 18, 19, 12, 13, 14, 15], [*range(9), 12, 13, 14, 9, 10, 11]
_ORDERS = {
    "hexahedron20": _HEX_EDGES,
    "hexahedron27": [*_HEX_EDGES, 23, 24, 25, 26, 21, 22, 20],
    "wedge15": _WEDGE_EDGES,
    "wedge18": [*_WEDGE_EDGES, 15, 16, 17],
}
# The corners of sides 1, 2 and so on.
_SIDES = {
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "013 123 032 021",
    "pyramid": "014 124 234 304 0321",
    "wedge": "0143 1254 0352 021 345",
    "hexahedron": "0154 1265 2376 0473 0321 4567",
}


def read_exodus(path: Path) -> Listing:
    import netCDF4

    if hdf5.is_hdf5(path):
        with hdf5.opened(path, "the mesh"):  # refuses links to other files
            pass
    with watched(path.stat().st_size):
        try:
            with netCDF4.Dataset(path.resolve()) as file:
                file.set_auto_maskandscale(False)
                file.set_auto_chartostring(False)
                _check_whole(file, path)
                return _Reader(file, path).listing
        except (OSError, RuntimeError, ValueError, AttributeError, IndexError) as error:
            raise damaged(path, WHAT, getattr(error, "strerror", None) or error) from error
        except KeyError as error:
            raise damaged(path, WHAT, f"it lacks {error}") from error


def _check_whole(file: Any, path: Path) -> None:
    """The library reads zeros past the end of a classic file. A copy that goes on with other bytes shows that."""
    import netCDF4

    fixed = {
        name: variable
        for name, variable in file.variables.items()
        if variable.size and not any(file.dimensions[axis].isunlimited() for axis in variable.dimensions)
    }
    size = sum(int(variable.size) * np.dtype(variable.dtype).itemsize for variable in fixed.values())
    if size > MAX_MESH_BYTES:
        raise Error(
            f"{path} unpacks to {size / 2**30:.1f} GiB; the limit is {MAX_MESH_BYTES // 2**30} GiB. Coarsen it."
        )
    if file.data_model.startswith("NETCDF3"):
        content = read_bytes(path, MAX_MESH_BYTES)
        if size > len(content):
            raise ValueError("it ends early")
        with netCDF4.Dataset("copy", memory=content + b"\xff" * (2**16 + len(content) - size)) as copy:
            copy.set_auto_maskandscale(False)
            copy.set_auto_chartostring(False)
            for name, variable in fixed.items():
                last = (-1,) * variable.ndim
                if np.asarray(variable[last]).tobytes() != np.asarray(copy[name][last]).tobytes():
                    raise ValueError("it ends early")


class _Reader:
    def __init__(self, file: Any, path: Path) -> None:
        self._file, self._variables = file, file.variables
        if "coord" in self._variables:
            points = self._variables["coord"][:].T
        else:
            points = np.column_stack([self._variables[f"coord{axis}"][:] for axis in "xyz"[: self._count("num_dim")]])
        if (np.abs(points) > 9.9e36).any():  # netCDF's mark for what was never written
            raise ValueError("its coordinates were not written")
        self.listing = Listing([path], np.asarray(points, float), lists_once=True)
        self._blocks: list[int] = []  # for each of the file's, its place among the listing's, or -1
        self._starts = [0]  # of the file's blocks, among the file's elements
        regions = self._read_blocks()
        for index, number, name in self._sets("els", "num_elem_sets"):
            rows = self._rows[self._places(f"elem_els{index}", len(self._rows))]
            regions.append(("elemset", number, name, Group([rows[rows >= 0]])))
        boundaries = [
            ("sideset", number, name, self._sides(index)) for index, number, name in self._sets("ss", "num_side_sets")
        ]
        for index, number, name in self._sets("ns", "num_node_sets"):
            boundaries.append(("nodeset", number, name, Group(nodes=[self._places(f"node_ns{index}", len(points))])))
        name_sets(self.listing, regions, boundaries)
        if self._count("num_nodes_global") > len(points):
            self.listing.unused.append(not_used(path, "the other pieces of a decomposed mesh", "Join them with epu."))

    def _count(self, dimension: str) -> int:
        return len(self._file.dimensions.get(dimension, ()))

    def _sets(self, prefix: str, dimension: str) -> list[tuple[int, int, str]]:
        """Each one's index in the names of its arrays, its number, and its name."""
        count = self._count(dimension)
        numbers = self._variables[f"{prefix}_prop1"][:].tolist() if f"{prefix}_prop1" in self._variables else None
        names = self._names(f"{prefix}_names")
        if count > 100_000:
            raise ValueError(f"it announces {count:,} blocks or sets")
        return [(at + 1, numbers[at] if numbers else at + 1, names[at] if names else "") for at in range(count)]

    def _names(self, variable: str) -> list[str]:
        letters = self._variables[variable][:] if variable in self._variables else []
        return [row.tobytes().partition(b"\0")[0].decode(errors="replace").strip() for row in letters]

    def _places(self, name: str, count: int) -> Array:
        """An array that counts from 1, as rows. An empty set has none."""
        rows = np.asarray(self._variables[name][:] if name in self._variables else [], np.int64) - 1
        if ((rows < 0) | (rows >= count)).any():
            raise ValueError(f"its {name} names a node, an element or a side that it does not have")
        return rows

    def _read_blocks(self) -> list[Labelled]:
        listing, regions = self.listing, list[Labelled]()
        blocks = [own for own in self._sets("eb", "num_el_blk") if f"connect{own[0]}" in self._variables]
        types = [str(self._variables[f"connect{index}"].elem_type).upper().strip("\0 ") for index, _, _ in blocks]
        solid = any(name.startswith(("HEX", "TET", "WED", "PYR")) for name in types)
        labels = self._variables["elem_num_map"][:] if "elem_num_map" in self._variables else None
        rows = [np.zeros(0, np.int64)]
        for (index, number, name), type_name in zip(blocks, types, strict=True):
            nodes = self._places(f"connect{index}", len(listing.points))
            places = self._starts[-1] + np.arange(len(nodes))
            self._starts.append(self._starts[-1] + len(nodes))
            kind = self._kind(type_name, nodes.shape[-1])
            if not kind or solid and shape_of(kind) in ("quad", "triangle"):
                listing.unused.append(left_out(f"{listing.path}, block {name or number}", type_name))
                rows.append(np.full(len(nodes), -1))
                self._blocks.append(-1)
                continue
            self._blocks.append(len(listing.blocks))
            own = places + 1 if labels is None else labels[places]
            rows.append(listing.add(kind, nodes[:, _ORDERS.get(kind, slice(None))], own, type_name))
            regions.append(("block", number, name, Group([rows[-1]])))
            if f"attrib{index}" in self._variables:
                titles = chain(self._names(f"attrib_name{index}"), repeat(""))
                for at, (values, title) in enumerate(zip(self._variables[f"attrib{index}"][:].T, titles, strict=False)):
                    listing.add_array(title or f"attribute:{at + 1}", rows[-1], values)
        if self._starts[-1] != self._count("num_elem"):
            raise ValueError(f"it announces {self._count('num_elem'):,} elements, and holds {self._starts[-1]:,}")
        if not solid and any("SHELL" in name for name in types):
            listing.notes.append(
                f"{listing.path}: its elements are shells. They are solved as a plane, without bending."
            )
        self._rows = np.concatenate(rows)
        return regions

    def _kind(self, type_name: str, size: int) -> str:
        """Nothing for a line or a point."""
        if type_name.startswith(_LINES_AND_POINTS) or type_name.startswith("SHELL") and size < 3:
            return ""
        shape = (
            ("triangle" if size in (3, 6) else "quad") if type_name.startswith("SHELL") else _SHAPES.get(type_name[:3])
        )
        if shape is None:
            raise Error(
                f"{self.listing.path} holds elements of type {type_name[:40]}. {TAKEN} Mesh it with one of these."
            )
        return shape if size == size_of(shape) else f"{shape}{size}"

    def _sides(self, index: int) -> Group:
        group, places = Group(), self._places(f"elem_ss{index}", len(self._rows))
        numbers = self._places(f"side_ss{index}", 6)
        if len(numbers) != len(places):
            raise ValueError(f"its side set {index} has more elements than sides, or fewer")
        blocks = np.searchsorted(self._starts, places, side="right") - 1
        for key, own in by_value(6 * blocks + numbers, places):
            at, side = divmod(key, 6)
            if self._blocks[at] < 0:
                continue
            block = self.listing.blocks[self._blocks[at]]
            # A shell's first two sides are its faces. A triangle among three coordinates counts as one.
            if "SHELL" in block.type_name or block.corners == 3 and self.listing.points.shape[1] == 3:
                side -= 2
            sides = _SIDES[shape_of(block.kind)].split()
            if side >= len(sides):
                raise ValueError(f"its side set {index} names a side that a {block.type_name} does not have")
            if side >= 0:
                corners = block.nodes[own - self._starts[at]][:, [int(digit) for digit in sides[side]]]
                group.faces.append((self._rows[own], corners))
        return group
