"""An Abaqus or CalculiX deck as a listing, with what its sections and element types say."""

import re
from pathlib import Path

from ....support.errors import Error
from ...listing import Listing, some
from ..includes import Line
from ..omissions import left_out, note_materials
from .cards import fields
from .constraints import read_constraints
from .deck import SECTIONS, Deck
from .naming import Surfaces, name_groups
from .orientations import read_orientations
from .placing import Placed


def read_abaqus(path: Path) -> Listing:
    deck = Deck(path)
    placed = Placed(deck)
    surfaces = Surfaces(placed)
    name_groups(placed, surfaces)
    _read_sections(placed)
    read_orientations(placed, deck.includes)
    if placed.types_mean_something:
        _read_types(placed)
    _name_left_out(placed)
    read_constraints(placed, surfaces)
    placed.check_listed()
    placed.listing.notes += deck.notes()
    placed.listing.unused += deck.unused()
    return placed.listing


def _read_sections(placed: Placed) -> None:
    listing = placed.listing
    thicknesses: dict[float, Line] = {}
    materials, stated = [], False
    for owner, card in placed.cards(*SECTIONS):
        try:
            rows = placed.find(owner, "ELSET", card.parameters.get("ELSET", ""), card.line)
        except Error:
            listing.notes.append(f"{card.line}: this section names no element set of the deck, and is not used.")
            continue
        for block, source, _, _ in placed.by_block(rows):
            if block.dimension < placed.dimension:  # a section of the assembly, on an instance's elements
                listing.unused.append(left_out(card.line, block.type_name))
                continue
            if "COMPOSITE" in card.parameters:
                listing.unused.append(f"{card.line}: this section's layers are not used. Mesh each layer by itself.")
                continue
            materials.append(card.parameters.get("MATERIAL", "").upper())
            if block.dimension == 2 and source.type.plane != "axisymmetric":
                given = fields(card.data[0])[:1] if card.data else []
                stated |= any(given)
                # Abaqus takes a blank or a zero as 1.
                thicknesses.setdefault((card.data[0].real(given[0]) if given else 0) or 1.0, card.line)
    if len(thicknesses) > 1 or min(thicknesses, default=1) < 0:
        listed = some(f"{thickness:g}" for thickness in thicknesses)
        raise Error(
            f"{[*thicknesses.values()][-1]}: the sections' thicknesses are {listed}, and the solver takes one "
            "positive thickness. Give them all the same, or mesh the part as a solid."
        )
    listing.thickness = next(iter(thicknesses)) if stated else None
    note_materials(listing, materials)


def _read_types(placed: Placed) -> None:
    listing, dimension = placed.listing, placed.dimension
    path, pairs = listing.path, list(zip(listing.blocks, placed.sources, strict=True))
    types = [source.type for block, source in pairs if block.dimension == dimension]
    planes = {kind.plane: kind.name for kind in types if kind.plane}
    if len(planes) > 1:
        listed = " and ".join(f"{name} ({plane})" for plane, name in planes.items())
        raise Error(f"{path} mixes elements of different planes: {listed}. Give them all one kind.")
    listing.plane = next(iter(planes), None)
    # Gmsh writes its 9-node quadrilaterals as M3D9, and marks boundaries by elements, in sets named like these.
    own = [(block, source) for block, source in pairs if not re.fullmatch(r"(Line|Surface)\d+", source.set_name)]
    if shells := [s.type.name for b, s in own if s.type.family == "shell" and b.dimension == dimension]:
        listing.notes.append(
            f"{path}: the {some(shells)} elements are shells. They are solved as a plane, without bending."
        )
    if markers := [source.type.name for block, source in own if block.dimension < dimension]:
        listing.notes.append(
            f"{path}: the {some(markers)} elements have no section. They mark boundaries and carry no load."
        )


def _name_left_out(placed: Placed) -> None:
    idle, carrying = [], dict[str, Line]()
    for block in placed.left_out:
        if block.type.family in ("inert", "rigid"):
            idle += [] if block.type.name.startswith("DCOUP") else [block.type.name]
        else:
            carrying.setdefault(block.type.name, block.line)
    placed.listing.unused += [left_out(line, name) for name, line in carrying.items()]
    if idle:
        placed.listing.notes.append(
            f"{placed.listing.path}: the {some(idle)} elements are left out: there is no contact or inertia."
        )
