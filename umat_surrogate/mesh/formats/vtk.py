"""VTK's files through VTK itself: those of its newer versions, its other data sets, and files in several pieces."""

import re
from collections.abc import Iterator
from html import unescape
from pathlib import Path
from typing import Any

import numpy as np

from ...support import hdf5
from ...support.apart import damaged, watched
from ...support.errors import Error
from ...support.files import read_bytes
from ..kinds import TAKEN
from ..listing import MAX_ELEMENTS, MAX_MESH_BYTES, Listing, by_value, size_of
from .includes import Includes, Line
from .others import add_arrays, plain_kind

WHAT = "a VTK file"
_KINDS = {
    **{1: "vertex", 3: "line", 5: "triangle", 7: "polygon", 8: "pixel", 9: "quad", 10: "tetra", 11: "voxel"},
    **{12: "hexahedron", 13: "wedge", 14: "pyramid", 21: "line3", 22: "triangle6", 23: "quad8", 24: "tetra10"},
    **{25: "hexahedron20", 26: "wedge15", 27: "pyramid13", 28: "quad9", 29: "hexahedron27", 32: "wedge18"},
}
# Lagrange's cells have these types, and Bézier's the next seven.
_ANY_ORDER = dict(enumerate(["line", "triangle", "quad", "tetra", "hexahedron", "wedge", "pyramid"], 68))
_REFUSED = {6: "triangle strips", 41: "sets of points", 42: "polyhedra"}
_MARKS = (0, 2, 4)  # empty cells, and runs of points or lines
_GHOST_OR_HIDDEN = 1 | 32
_PIECE = re.compile(rb"<(?:Piece|DataSet)\b[^<>]*?\b(?:Source|file)\s*=\s*[\"']([^\"'<>]+)")


def read_vtk(path: Path) -> Listing:
    import vtkmodules.vtkFiltersCore  # noqa: F401  # slow to load, which must not count against the file
    from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow

    includes, complaints = Includes(path), vtkStringOutputWindow()
    _find_pieces(includes, path)
    listing, reader = Listing(includes.files), _reader(path)
    vtkOutputWindow.SetInstance(complaints)
    with watched(sum(file.stat().st_size for file in includes.files)):
        reader.SetFileName(str(path))
        reader.Update()
        # VTK raises nothing, and goes on with what it has read so far.
        if said := complaints.GetOutput().strip():
            said = said if isinstance(said, str) else said.decode(errors="replace")  # it may quote the file
            raise damaged(path, WHAT, re.sub(r"\w+ \(0x\w+\): ", "", said.split("\n\n")[0].partition("\n")[2] or said))
        points = [np.zeros((0, 3))]
        for names, data in _leaves(reader.GetOutputDataObject(0), ()):
            first = listing.count
            points.append(_add(listing, data, sum(map(len, points))))
            for name in names:
                listing.groups[name].elements.append(np.arange(first, listing.count))
    listing.points = np.vstack(points)
    return listing


def _find_pieces(includes: Includes, path: Path, depth: int = 0) -> None:
    """The files that VTK will open are held to the limits of included files."""
    if path.suffix.lower().startswith((".pvt", ".vtm")):
        if depth > 1:
            raise Error(f"{includes.files[0]}: its pieces have pieces of their own. Save it as one .vtu.")
        content = read_bytes(path, MAX_MESH_BYTES)
        for found in _PIECE.finditer(content):
            line = Line("", path, content.count(b"\n", 0, found.start()) + 1)
            _find_pieces(includes, includes.find(unescape(found[1].decode(errors="replace")), line), depth + 1)


def _reader(path: Path) -> Any:
    if hdf5.is_hdf5(path):
        from vtkmodules.vtkIOHDF import vtkHDFReader

        with hdf5.opened(path, "the mesh"):  # refuses links to other files
            return vtkHDFReader()
    if path.suffix.lower() == ".vtk":
        from vtkmodules.vtkIOLegacy import vtkDataSetReader

        reader = vtkDataSetReader()
        reader.ReadAllScalarsOn()
        reader.ReadAllFieldsOn()
        return reader
    from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader, vtkXMLMultiBlockDataReader

    return vtkXMLMultiBlockDataReader() if path.suffix.lower() == ".vtm" else vtkXMLGenericDataObjectReader()


def _leaves(data: Any, names: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each data set, with the names of the blocks that it is in."""
    if data is None:
        return
    if data.IsA("vtkDataSet"):
        yield names, data
    elif data.IsA("vtkMultiBlockDataSet"):
        for at in range(data.GetNumberOfBlocks()):
            name = data.GetMetaData(at).Get(data.NAME()) if data.HasMetaData(at) else None
            yield from _leaves(data.GetBlock(at), (*names, name) if name else names)
    elif data.IsA("vtkPartitionedDataSet"):
        for at in range(data.GetNumberOfPartitions()):
            yield from _leaves(data.GetPartition(at), names)
    else:
        raise ValueError(f"it holds a {data.GetClassName()}, which is no mesh")


def _add(listing: Listing, data: Any, offset: int) -> np.ndarray:
    """Append a data set's cells, and return its points."""
    from vtkmodules.util.numpy_support import vtk_to_numpy

    count = data.GetNumberOfCells()
    if listing.count + count > 2 * MAX_ELEMENTS:  # faces that mark boundaries are among them
        raise Error(f"{listing.path} has {listing.count + count:,} cells; the limit is {MAX_ELEMENTS:,}. Coarsen it.")
    if not count:
        return np.zeros((0, 3))
    grid = _unstructured(data)
    cells, fields, count = grid.GetCells(), grid.GetCellData(), grid.GetNumberOfCells()
    starts, nodes = (
        vtk_to_numpy(own).astype(np.int64) for own in (cells.GetOffsetsArray(), cells.GetConnectivityArray())
    )
    types = np.fromiter(map(grid.GetCellType, range(count)), np.int64, count)
    numeric = [own for own in map(fields.GetArray, range(fields.GetNumberOfArrays())) if own is not None]
    arrays = {own.GetName() or "": vtk_to_numpy(own) for own in numeric if own.GetNumberOfTuples() == count}
    sizes, points = np.diff(starts), vtk_to_numpy(grid.GetPoints().GetData()).astype(float)
    if len(sizes) != count or (sizes < 0).any() or ((nodes < 0) | (nodes >= len(points))).any():
        raise damaged(listing.path, WHAT, "its cells name points that it does not have")
    shown = np.flatnonzero(np.asarray(arrays.get("vtkGhostType", 0 * types), int) & _GHOST_OR_HIDDEN == 0)
    for key, own in by_value(256 * sizes[shown] + types[shown], shown):
        size, code = divmod(key, 256)
        if code not in _MARKS:
            kind = _kind(code, size, listing.path)
            rows = listing.add(*plain_kind(kind, offset + nodes[starts[own, None] + np.arange(size)]), labels=own)
            add_arrays(listing, rows, {name: values[own] for name, values in arrays.items()}, {})
    return points


def _unstructured(data: Any) -> Any:
    if data.IsA("vtkUnstructuredGrid"):
        return data
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    converter = vtkAppendFilter()
    converter.SetOutputPointsPrecision(converter.DOUBLE_PRECISION)
    converter.AddInputData(data)
    converter.Update()
    return converter.GetOutput()


def _kind(code: int, size: int, path: Path) -> str:
    if code in _ANY_ORDER:
        return _ANY_ORDER[code] + ("" if size == size_of(_ANY_ORDER[code]) else str(size))
    # The further points of a Bézier cell do not lie on it.
    if code - 7 in _ANY_ORDER and size == size_of(_ANY_ORDER[code - 7]):
        return _ANY_ORDER[code - 7]
    if code not in _KINDS:
        name = _REFUSED.get(code, "Bézier cells" if code - 7 in _ANY_ORDER else "cells of another shape or order")
        raise Error(f"{path} holds elements of VTK's type {code} ({name}). {TAKEN} Mesh it with one of these.")
    if code != 7 and size != ({8: 4, 11: 8}.get(code) or size_of(_KINDS[code])):
        raise damaged(path, WHAT, f"a cell of type {code} has {size} points")
    return _KINDS[code]
