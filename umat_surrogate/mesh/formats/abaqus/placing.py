"""A deck's instances and assembly, placed in one listing."""

from contextlib import suppress

import numpy as np

from ....support.arrays import Array
from ....support.errors import Error
from ...listing import Block, Listing, Numbering, joined, node_rows, place
from ..includes import Line
from .cards import Card
from .deck import SECTIONS, Deck
from .parts import ElementBlock, Members, Part

_LEFT_OUT = -2  # the row of an element that the deck has and the listing has not


class Placed:
    """The listing's nodes and elements, and the way to them from the deck's numbers. An owner is an instance, or ""."""

    def __init__(self, deck: Deck) -> None:
        self.listing = Listing(deck.files, bodies=[], ignore_case=True, lists_once=True)
        self.parts = {**deck.assembly.instances, "": deck.assembly}
        # meshio picks types by their shape alone, such as R3D3 for any triangle and CAX4P for any quadrilateral.
        self.types_mean_something = "written by meshio" not in deck.heading
        self.sources: list[ElementBlock] = []  # one for each of the listing's blocks
        self.left_out: list[ElementBlock] = []
        self._rows: dict[tuple[str, str], tuple[Numbering, Array]] = {}  # by owner and kind of set
        self._place()
        self._starts = np.cumsum([0, *(len(block.labels) for block in self.sources)])
        self.dimension = max((block.dimension for block in self.listing.blocks), default=0)

    def cards(self, *keywords: str) -> list[tuple[str, Card]]:
        return [(owner, card) for owner, part in self.parts.items() for card in part.later if card.keyword in keywords]

    def rows(self, owner: str, kind: str, members: Members) -> Array:
        """The listing's rows. A generated range may pass over numbers that do not exist."""
        rows = joined(self.each(inner or owner, kind, labels) for inner, labels in members.items())
        return rows[rows >= 0]

    def each(self, owner: str, kind: str, labels: Array) -> Array:
        """The row of each of the owner's numbers; negative where the listing has none."""
        numbering, rows = self._rows[owner, kind]
        found = numbering.rows(labels)
        found[found >= 0] = rows[found[found >= 0]]
        return found

    def find(self, owner: str, kind: str, word: str, line: Line) -> Array:
        """The rows of a number or a set."""
        return self.rows(owner, kind, self.parts[owner].find(kind, word, line))

    def by_block(self, rows: Array) -> list[tuple[Block, ElementBlock, Array, Array]]:
        """For each block with some of these elements: it, its source, their rows, and their places in it."""
        numbers = np.searchsorted(self._starts, rows, side="right") - 1
        pieces = [(number, rows[numbers == number]) for number in np.unique(numbers)]
        return [(self.listing.blocks[at], self.sources[at], own, own - self._starts[at]) for at, own in pieces]

    def check_listed(self) -> None:
        """Numbers that were written out must exist."""
        for owner, part in self.parts.items():
            for kind, members, line in part.listed:
                for inner, labels in members.items():
                    missing = labels[self._rows[inner or owner, kind][0].rows(labels) < 0]
                    if len(missing):
                        vague = len(self.parts) > 1 and not inner + owner
                        hint = " If it belongs to an instance, name that." if vague else ""
                        what = "node" if kind == "NSET" else "element"
                        raise Error(f"{line}: {what} {missing[0]} is not defined. Check that the deck is whole.{hint}")

    def _place(self) -> None:
        listing, points, numbers = self.listing, [], []
        types = {block.type for part in self.parts.values() for block in part.blocks if len(block.labels)}
        tools = self.types_mean_something and any(kind.family in ("continuum", "shell") for kind in types)
        top = max((kind.dimension for kind in types), default=0)
        offset = 0
        for body, (owner, part) in enumerate(self.parts.items()):
            where = f"{listing.path}{part.name and f', instance {part.name}'}"
            labels, places = self._nodes(part, where)
            numbering, rows, sectioned = Numbering(labels), [], _sectioned(part)
            for block in (block for block in part.blocks if len(block.labels)):
                kind = block.type
                # Without a section, an element of a lower dimension only marks a boundary.
                carrying = kind.dimension < top and (sectioned.rows(block.labels) >= 0).any()
                if not kind.kind or kind.family == "rigid" and (tools or kind.dimension < 2) or carrying:
                    self.left_out.append(block)
                    rows.append(np.full(len(block.labels), _LEFT_OUT))
                    continue
                nodes = node_rows(numbering, block.nodes, block.labels, block.line)
                nodes = _ends_first(nodes, places) if kind.family == "line" else nodes
                rows.append(listing.add(kind.kind, offset + nodes, block.labels, kind.name, body, kind.bending))
                self.sources.append(block)
            elements = joined(block.labels for block in part.blocks)
            distinct, counts = np.unique(elements, return_counts=True)
            # Abaqus refuses this too: it comes of joining files that were each numbered from 1.
            if (counts > 1).any():
                raise Error(f"{where}: element {distinct[counts.argmax()]} is defined twice. Renumber one of them.")
            self._rows[owner, "NSET"] = numbering, offset + np.arange(len(labels))
            self._rows[owner, "ELSET"] = Numbering(elements), joined(rows)
            listing.bodies.append(part.name)
            points.append(places)
            numbers.append(labels)
            offset += len(places)
        listing.points, self._labels = np.vstack(points), joined(numbers)
        self._ends = np.cumsum([len(labels) for labels in numbers])

    def label(self, row: int) -> str:
        """A node as the deck writes it."""
        body = self.listing.bodies[np.searchsorted(self._ends, row, side="right")]
        return f"{body}{body and '.'}{self._labels[row]}"

    def _nodes(self, part: Part, where: str) -> tuple[Array, Array]:
        """A node's last definition holds, as in Abaqus and CalculiX. Its first gives its turn among the rows."""
        labels, places = part.nodes()
        if not len(labels):
            return labels, places
        last = places[::-1][Numbering(labels[::-1]).rows(labels)]
        moved = np.abs(last - places).max(axis=1) > 1e-9 * np.ptp(places, axis=0).max()
        if moved.any():
            row, others = moved.argmax(), len(np.unique(labels[moved])) - 1
            self.listing.notes.append(
                f"{where}: node {labels[row]} is defined twice, at {place(places[row])} and {place(last[row])}"
                f"{f', and so are {others:,} more' if others else ''}. The last definition holds."
            )
        return labels, last


def _sectioned(part: Part) -> Numbering:
    """The elements that have a section."""
    labels = []
    for card in (card for card in part.later if card.keyword in SECTIONS):
        with suppress(Error):  # it is noted when the sections are read
            labels.append(part.find("ELSET", card.parameters.get("ELSET", ""), card.line).get("", joined([])))
    return Numbering(joined(labels))


def _ends_first(nodes: Array, places: Array) -> Array:
    """Abaqus lists a line's middle node second, and some writers last. It is the one opposite the longest chord."""
    if nodes.shape[1] == 2:
        return nodes
    chords = np.linalg.norm(places[np.roll(nodes, 1, axis=1)] - places[np.roll(nodes, -1, axis=1)], axis=2)
    return np.take_along_axis(nodes, chords.argsort(axis=1), axis=1)
