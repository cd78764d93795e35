"""The formats that meshio reads, among them VTK's usual files."""

import io
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import redirect_stderr, redirect_stdout
from itertools import pairwise
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from ...support.arrays import Array
from ...support.errors import Error
from ...support.files import read_bytes, read_text
from ..kinds import KINDS, TAKEN
from ..listing import MAX_MESH_BYTES, Listing, by_value, some
from .omissions import not_used

_TAG_ARRAYS = ("gmsh:physical", "medit:ref", "CellEntityIds")  # in these, 0 and below mean no tag
_MOST_VALUES = 1000  # an array with more is a numbering, not a grouping
_PIECE = re.compile(rb"<Piece\b")
_SHAPES = {"CURVE": "line", "TRIANGLE": "triangle", "QUADRILATERAL": "quad", "TETRAHEDRON": "tetra"}
# meshio reads a file of these formats for ever if it is cut short. Each has its name there, and whether it is text.
_ENDLESS = {
    **dict.fromkeys([".dat", ".tec"], ("tecplot", True)),
    **dict.fromkeys([".post", ".dato"], ("permas", True)),
    **{".off": ("off", True), ".su2": ("su2", True)},
    **{".mdpa": ("mdpa", False), ".ply": ("ply", False), ".msh": ("ansys", False)},
}
# What these formats may hold beside the mesh, and meshio passes over.
_CONSTRAINTS = {
    **dict.fromkeys([".post", ".dato"], r"^[ \t]*(\$(?:MPC|CONTACT|PRETENSION|ROTB))"),
    ".mdpa": r"^[ \t]*Begin[ \t]+(\w*Constraints?)\b",
}
# What meshio takes as a .wkt file. Its own pattern is ambiguous, and needs exponential time to refuse a damaged one.
_NUMBER = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)"
_CORNER = rf"\s*{_NUMBER}(?:\s+{_NUMBER}){{2,3}}\s*"
_TIN = re.compile(rf"\s*TIN\s*\(\s*(?:\(\s*\((?:{_CORNER},){{3}}{_CORNER}\)\s*\)\s*(?:,\s*)?)*\)")


class _Ending(io.FileIO):
    """A file that raises if it is read at its end time and again."""

    _empty_reads = 0

    def readinto(self, buffer: Any) -> int:
        count = super().readinto(buffer) or 0
        self._empty_reads += not count
        if self._empty_reads > 100:
            raise EOFError
        return count


def read_other(path: Path) -> Listing:
    printed = io.StringIO()
    # meshio reports a bad file by printing and exiting, or by whatever its parser happens to raise.
    try:
        with redirect_stdout(printed), redirect_stderr(printed), tempfile.TemporaryDirectory() as folder:
            listing = Listing([path])
            for piece in _pieces(path, Path(folder) / path.name):
                _add(listing, _read(piece))
    except Error:
        raise
    except (Exception, SystemExit) as error:
        reason = " ".join((printed.getvalue() if isinstance(error, SystemExit) else str(error)).split())
        raise Error(
            f"Cannot read the mesh {path} ({reason[:300] or 'it ends early'}). Export it again, as .msh or .vtu."
        ) from error
    if (skipped := re.search(r"cannot\s+handle\s+\(type\s+(\d+)", printed.getvalue())) is not None:
        raise Error(f"{path} holds elements of VTK's type {skipped[1]}. {TAKEN} Mesh it with one of these.")
    if path.suffix.lower() in _CONSTRAINTS:
        found = re.findall(_CONSTRAINTS[path.suffix.lower()], read_text(path, MAX_MESH_BYTES), re.I | re.M)
        listing.unused += [not_used(path, some(found))] if found else []
    return listing


def _read(path: Path) -> meshio.Mesh:
    if path.suffix.lower() == ".wkt" and not _TIN.match(read_text(path, MAX_MESH_BYTES)):
        raise ValueError("it is not a whole TIN of triangles, in numbers without exponents")
    if path.suffix.lower() not in _ENDLESS:
        return meshio.read(path)
    name, text = _ENDLESS[path.suffix.lower()]
    with io.BufferedReader(_Ending(path)) as stream:
        return meshio.read(io.TextIOWrapper(stream, errors="replace") if text else stream, name)


def _add(listing: Listing, source: meshio.Mesh) -> None:
    if any(np.any(flags) for flags in source.cell_data.get("vtkGhostType", [])):
        raise ValueError("it has hidden or ghost cells")
    offset, count = len(listing.points), len(source.points)
    points = np.asarray(source.points, float)
    listing.points = np.vstack([listing.points, points]) if offset else points
    names = {tuple(np.ravel(value)): name for name, value in source.field_data.items()}
    for number, block in enumerate(source.cells):
        if block.type.startswith("polyhedron"):
            raise Error(f"{listing.path} holds polyhedra. {TAKEN} Mesh it with one of these.")
        rows = listing.add(*plain_kind(block.type, offset + np.asarray(block.data, np.int64)))
        if len(rows):
            add_arrays(listing, rows, {key: arrays[number] for key, arrays in source.cell_data.items()}, names)
        for name, members in source.cell_sets.items():
            if not name.startswith("gmsh:") and number < len(members) and members[number] is not None:
                listing.groups[name].elements.append(rows[np.asarray(members[number], int)])
    for name, members in source.point_sets.items():
        listing.groups[name].nodes.append(offset + np.arange(count)[np.asarray(members, int)])


def add_arrays(listing: Listing, rows: Array, arrays: Mapping[str, Array], names: Mapping[Any, str]) -> None:
    """Keep the last block's arrays, and group it by those of whole numbers. `names` are by (tag, dimension)."""
    dimension = listing.blocks[-1].dimension
    for key, values in arrays.items():
        listing.add_array(key, rows, values)
    whole = {
        key: np.ravel(values)
        for key, values in arrays.items()
        if key != "vtkGhostType"
        and np.size(values) == len(rows)
        and (key in _TAG_ARRAYS or np.asarray(values).dtype.kind in "iu")
    }
    known = [key for key in _TAG_ARRAYS if key in whole]
    for key in known or whole:
        if not known and len(np.unique(whole[key])) > _MOST_VALUES:
            continue
        for tag, members in by_value(whole[key], rows):
            if not known and len(whole) > 1:
                listing.groups[f"{key}:{tag}"].elements.append(members)
            elif tag >= bool(known):
                listing.tags[dimension, tag].append(members)
                if (tag, dimension) in names:
                    listing.groups[names[tag, dimension]].elements.append(members)


def plain_kind(kind: str, nodes: Array) -> tuple[str, Array]:
    """VTK has other names for some of the usual kinds."""
    size = nodes.shape[-1]
    if kind == "pixel":
        return "quad", nodes[:, [0, 1, 3, 2]]
    if kind == "voxel":
        return "hexahedron", nodes[:, [0, 1, 3, 2, 4, 5, 7, 6]]
    if kind == "polygon":
        return {3: "triangle", 4: "quad"}.get(size, kind), nodes
    if kind.startswith("VTK_LAGRANGE_"):
        shape = kind.removeprefix("VTK_LAGRANGE_")
        shape = _SHAPES.get(shape, shape.lower())
        return shape if shape in KINDS and KINDS[shape].size == size else f"{shape}{size}", nodes
    return kind, nodes


def _pieces(path: Path, scratch: Path) -> Iterator[Path]:
    """The file in forms that meshio reads whole. It takes only plain text, and the last piece of a .vtu."""
    content = read_bytes(path, MAX_MESH_BYTES)
    unclean = content.startswith((b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff"))
    unclean |= b"\r" in content and b"\n" not in content and b"\0" not in content
    if unclean:
        content = read_text(path, MAX_MESH_BYTES).encode()
    end = content.find(b"</UnstructuredGrid>") if path.suffix.lower() == ".vtu" else 0
    starts = [found.start() for found in _PIECE.finditer(content, 0, max(end, 0))]
    if len(starts) > 1:
        for start, stop in pairwise([*starts, end]):
            scratch.write_bytes(content[: starts[0]] + content[start:stop] + content[end:])
            yield scratch
    elif unclean:
        scratch.write_bytes(content)
        yield scratch
    else:
        yield path
