"""From what a file lists to a mesh."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..support.arrays import Array
from ..support.errors import Error
from .contacts import TOUCHING, Contacts, find_contacts
from .details import Details, attach, give_names
from .elements import Elements, gather
from .fields import ElementFields, Frames
from .groups import Locator
from .kinds import MESHES, kind_of, name_of
from .links import Side
from .listing import Listing, Tie, joined, place
from .seams import Seams, check_sides, components, judge
from .topology import Batch, Mesh, MixedMesh, batches_of, row_keys, with_further_nodes


def build(listing: Listing, seams: Seams = None) -> Mesh:
    elements = gather(listing)
    mesh, number = _connect(elements)
    contacts = find_contacts(mesh, listing.path)
    pairs, bodies, ties = _to_join(mesh, elements, number, contacts, seams)
    if len(pairs):
        clusters = components(_corners(elements)[pairs], len(elements.points))
        merged = np.unique(clusters, return_index=True)[1][clusters]
        elements = replace(elements, batches=[replace(own, nodes=merged[own.nodes]) for own in elements.batches])
        mesh, number = _connect(elements)
        number, contacts = number[merged], find_contacts(mesh, listing.path)
    locator = Locator(mesh, elements, number)
    links = locator.links(ties)
    notes, unjoined = judge(mesh, contacts, elements, bodies, seams, _corners_of(mesh, *links.sides))
    named, unused = locator.named(), (*unjoined, *listing.unused)
    record = Details(
        node_sets=named.node_sets,
        plane=listing.plane if mesh.dim() == 2 else None,
        element_types=tuple(dict.fromkeys(b.type_name for b in listing.blocks if b.dimension == mesh.dim())),
        thickness=listing.thickness if mesh.dim() == 2 else None,
        files=tuple(dict.fromkeys(listing.files)),
        notes=(*notes, *named.notes, *listing.notes, *listing.regional, *unused),
        regional=tuple(listing.regional),
        unused=unused,
        ignore_case=listing.ignore_case,
        meanings=named.meanings,
        bending=np.flatnonzero(elements.bending),
        links=replace(links, loose_sets=named.loose_sets),
        fields=_fields(elements),
    )
    attach(mesh, record)
    give_names(mesh, named.boundaries, named.subdomains)
    return mesh


def _fields(elements: Elements) -> ElementFields:
    listing, count = elements.listing, len(elements.labels)

    def put(whole: Array, rows: Array, values: Any) -> None:
        for became in elements.of_row[rows].T:
            whole[became[became >= 0]] = np.broadcast_to(values, (len(rows), *whole.shape[1:]))[became >= 0]

    arrays = {}
    for name, pieces in listing.arrays.items():
        pieces = [piece for piece in pieces if (elements.of_row[piece[0], 0] >= 0).any()]
        if len({values.shape[1] for _, values in pieces}) == 1:
            arrays[name] = np.full((count, pieces[0][1].shape[1]), np.nan)
            for rows, values in pieces:
                put(arrays[name], rows, values)
    fields = ElementFields(elements.labels, elements.bodies, tuple(listing.bodies), arrays)
    if not listing.orientations:
        return fields
    axes, oriented = np.tile(np.eye(3), (count, 1, 1)), np.zeros(count, bool)
    cylinders = np.zeros((count, 2, 3)) if any(own.cylinders is not None for _, own in listing.orientations) else None
    for rows, own in listing.orientations:
        put(axes, rows, own.axes)
        put(oriented, rows, True)
        if cylinders is not None and own.cylinders is not None:
            put(cylinders, rows, own.cylinders)
    return replace(fields, orientation=Frames(axes, cylinders), oriented=oriented, fault=listing.orientation_fault)


def _corners(elements: Elements) -> Array:
    return np.unique(joined(batch.corners for batch in elements.batches))


def _corners_of(mesh: Mesh, *sides: Side) -> Array:
    nodes = joined([*(side.nodes for side in sides), mesh.facets[:, joined(side.facets for side in sides)]])
    return np.unique(nodes[nodes < mesh.nvertices])


def _connect(elements: Elements) -> tuple[Mesh, Array]:
    """The mesh, and its number for each of the points, or -1. Corners come first, in the file's order."""
    given, points, corners = elements.batches, elements.points, _corners(elements)
    number = np.full(len(points), -1)
    number[corners] = np.arange(len(corners))
    kind = given[0].kind
    make = MESHES.get(name_of(kind.shape, 1 + kind.quadratic)) if len(given) == 1 else None
    mesh: Mesh
    if make is None:
        own = [replace(batch, nodes=number[batch.corners]) for batch in given]
        own = with_further_nodes(own, len(corners)) if kind.quadratic else own
        mesh = MixedMesh(_places(elements, given, own, number), own)
    else:
        order = kind.nodes_at(make.elem.doflocs)
        given = [Batch(kind_of(make.elem), given[0].elements, given[0].nodes[:, order])]
        mesh = make(np.ascontiguousarray(points[corners].T), np.ascontiguousarray(number[given[0].corners].T))
        if kind.quadratic:
            mesh.doflocs = np.ascontiguousarray(_places(elements, given, batches_of(mesh), number).T)
    check_sides(mesh, elements)
    return mesh, number


def _places(elements: Elements, given: list[Batch], own: list[Batch], number: Array) -> Array:
    """The positions of the mesh's `own` nodes, from those `given` for the same elements; `number` gains them."""
    points = elements.points
    places = np.zeros((max(batch.nodes.max() for batch in own) + 1, points.shape[1]))
    for theirs, ours in zip(given, own, strict=True):
        places[ours.nodes] = points[theirs.nodes]
    for theirs, ours in zip(given, own, strict=True):
        further, slots = (batch.nodes[:, batch.kind.corners :] for batch in (theirs, ours))
        size = np.ptp(points[theirs.nodes], axis=1).max(axis=1, keepdims=True)
        astray = np.abs(places[slots] - points[further]).max(axis=2) > TOUCHING * size
        if astray.any():
            row, node = np.argwhere(astray)[0]
            raise Error(
                f"{elements.listing.path}: {elements.describe(ours.elements[row])}, shares its corners with a "
                f"neighbour but not its node at {place(points[further[row, node]])}. Remesh there."
            )
        number[further] = np.where(number[further] < 0, slots, number[further])
    return places


def _to_join(
    mesh: Mesh, elements: Elements, number: Array, contacts: Contacts, seams: Seams
) -> tuple[Array, Array, list[Tie]]:
    """The pairs of corners to merge, each element's body once they are, and the ties that merging does not serve."""
    doubled, unlike = contacts.doubled, []
    chosen = np.full(len(doubled), seams == "join")
    if elements.listing.ties:
        locator = Locator(mesh, elements, number)
    for tie in elements.listing.ties:
        one, two = locator.side(tie.secondary, outer=True), locator.side(tie.main, outer=True)
        tied = np.isin(doubled[:, 0], _corners_of(mesh, one)) & np.isin(doubled[:, 1], _corners_of(mesh, two))
        merged = components(doubled[tied], mesh.nvertices)
        if _within(mesh, merged, one, two) or _within(mesh, merged, two, one):
            chosen |= tied
        else:
            unlike.append(tie)
    twinned = contacts.twins >= 0
    links = elements.bodies[np.column_stack([contacts.own, contacts.other])[twinned][chosen]]
    bodies = components(links, len(elements.listing.bodies))[elements.bodies]
    return doubled[chosen], np.zeros_like(bodies) if seams == "join" else bodies, unlike


def _within(mesh: Mesh, merged: Array, part: Side, whole: Side) -> bool:
    """Whether, with corners `merged`, each of one side's corners and facets is the other side's too."""
    corners = [merged[_corners_of(mesh, side)] for side in (part, whole)]
    facets = [row_keys(merged[mesh.facets[:, side.facets].T]) for side in (part, whole)]
    return bool(len(corners[0]) and np.isin(corners[0], corners[1]).all() and np.isin(facets[0], facets[1]).all())
