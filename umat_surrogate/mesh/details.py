"""What a mesh's file said that scikit-fem has no place for, and how its names are looked up."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np

from ..support.arrays import Array
from ..support.errors import Error
from .fields import ElementFields
from .links import Links
from .topology import Mesh, MixedMesh

Plane = Literal["strain", "stress", "axisymmetric"]
Among = Literal["boundaries", "subdomains"]
_SIDES = {axis + end for axis in "xyz" for end in ("min", "max")}
_COPIED = (
    "This mesh is a copy of one whose file has constraints, or more that bears on the structure, and a copy has none "
    "of that. Solve the mesh as read_mesh gives it."
)


@dataclass(frozen=True)
class Details:
    """`node_sets` holds columns of `mesh.p`; those from `mesh.nvertices` on are a quadratic mesh's other nodes."""

    node_sets: Mapping[str, Array] = field(default_factory=dict)
    plane: Plane | None = None  # what the element types say
    element_types: tuple[str, ...] = ()  # in the file's own words
    thickness: float | None = None
    files: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()  # those of the notes that name something which bears on the structure and is not used
    regional: tuple[str, ...] = ()  # the same for what a job's regions can make up for, such as several materials
    ignore_case: bool = False
    meanings: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # of a name that has several, in full
    bending: Array = field(default_factory=lambda: np.zeros(0, int))  # the elements of a type that bends rightly
    links: Links = field(default_factory=Links)
    fields: ElementFields | None = None


class _Names(dict[str, Array]):
    """The boundaries or subdomains of a mesh that is not the whole structure without its record.

    scikit-fem's copies of a mesh drop the record and keep these, which so tell that it was lost.
    """


def details(mesh: Mesh) -> Details:
    """The record of a mesh from `read_mesh`; an empty one for any other."""
    record = vars(mesh).get("_details", Details())
    if "_details" not in vars(mesh) and any(isinstance(own, _Names) for own in (mesh.boundaries, mesh.subdomains)):
        record = Details(notes=(_COPIED,), unused=(_COPIED,))
    # `mesh.node_sets` is public and holds corners only, and a caller may have set or changed it.
    node_sets, corners = {}, mesh.nvertices
    for name, nodes in vars(mesh).get("node_sets", {}).items():
        read = record.node_sets.get(name, np.zeros(0, int))
        node_sets[name] = read if np.array_equal(read[read < corners], nodes) else np.asarray(nodes, int)
    return replace(record, node_sets=node_sets)


def give_names(mesh: Mesh, boundaries: dict[str, Array], subdomains: dict[str, Array]) -> None:
    """In place, as a copy would have to find its facets again; and after `attach`."""
    record, hidden = details(mesh), "" if isinstance(mesh, MixedMesh) else "_"
    for name, named in (("boundaries", boundaries), ("subdomains", subdomains)):
        setattr(mesh, hidden + name, _Names(named) if record.links or record.unused else named or None)


def attach(mesh: Mesh, record: Details) -> None:
    corners = mesh.nvertices
    vars(mesh).update(node_sets={name: own[own < corners] for name, own in record.node_sets.items()}, _details=record)


def names(mesh: Mesh, among: Among = "boundaries") -> list[str]:
    """The names to offer in a message. Those that a preprocessor made for itself work, but are not offered."""
    return [key for key in _keys(mesh, among) if not key.startswith("_") and "._" not in key]


def find_name(mesh: Mesh, name: str | int, among: Among = "boundaries") -> str | None:
    """The key that a user's name or tag stands for, or None.

    It is a key of `mesh.subdomains`, or of `mesh.boundaries` and `details(mesh).node_sets`, which need not both
    have it. A name with several meanings warns if one of them is the usual one, and is refused if none is.
    """
    record, keys, wanted = details(mesh), _keys(mesh, among), str(name)
    fold = record.ignore_case and wanted not in _SIDES

    def match(known: list[str]) -> str | None:
        return wanted if wanted in known else next((k for k in known if fold and k.upper() == wanted.upper()), None)

    key, shared = match(keys), match(list(record.meanings))
    meanings = [meaning for meaning in record.meanings.get(shared or "", ()) if meaning in keys]
    if len(meanings) > 1:
        listed = ", ".join(map(repr, meanings))
        if key is None:
            raise Error(f"{name!r} has several meanings in the mesh. Write one of {listed}.")
        warnings.warn(
            f"{name!r} has several meanings in the mesh, and is taken as {meanings[0]!r}. "
            f"To be sure, write one of {listed}.",
            stacklevel=2,
        )
    return meanings[0] if key is None and meanings else key


def _keys(mesh: Mesh, among: Among) -> list[str]:
    if among == "subdomains":
        return list(mesh.subdomains or {})
    return list({**(mesh.boundaries or {}), **vars(mesh).get("node_sets", {})})
