"""A deck's cards, sorted into its parts, its instances and its assembly."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from ....support.errors import Error, choices
from ...listing import some
from ..includes import Includes, Line
from ..omissions import not_used
from .cards import Card, fields, read_cards
from .generating import element_grids, node_fills, node_lines
from .keywords import bears_on_structure
from .parts import Budget, Part

MAX_INSTANCES = 10_000
_READERS: dict[str, Callable[[Part, Card], None]] = {
    "NODE": Part.read_nodes,
    "SYSTEM": Part.read_system,
    "ELEMENT": Part.read_elements,
    "NSET": partial(Part.read_set, kind="NSET"),
    "ELSET": partial(Part.read_set, kind="ELSET"),
    "NGEN": node_lines,
    "NFILL": node_fills,
    "ELGEN": element_grids,
}
SECTIONS = (
    "SOLIDSECTION",
    "SHELLSECTION",
    "SHELLGENERALSECTION",
    "MEMBRANESECTION",
    "BEAMSECTION",
    "BEAMGENERALSECTION",
)
_CONSTRAINTS = ("TIE", "EQUATION", "MPC", "RIGIDBODY", "COUPLING", "KINEMATIC", "DISTRIBUTING")
_LATER: tuple[str, ...] = (
    "SURFACE",
    "TRANSFORM",
    *_CONSTRAINTS,
    "KINEMATICCOUPLING",
    "DISTRIBUTINGCOUPLING",
    *SECTIONS,
)
_LATER += ("ORIENTATION", "DISTRIBUTION")
_FRAMES = ("PART", "ENDPART", "INSTANCE", "ENDINSTANCE", "ASSEMBLY", "ENDASSEMBLY", "HEADING", "PREPRINT")
# Without these the mesh would be another one.
_REFUSED = ("NCOPY", "NMAP", "ELCOPY", "IMPERFECTION", "IMPORT", "SYMMETRICMODELGENERATION")


class Deck:
    """`assembly` holds the instances, and all that lies outside any part."""

    def __init__(self, path: Path) -> None:
        includes = self.includes = Includes(path)
        self.path, self.files, self.heading = path, includes.files, ""
        self.assembly = self._current = Part("", Budget())
        self._parts: dict[str, Part] = {}
        self._idle: dict[str, str] = {}  # parts without an instance
        self._opened: Card | None = None
        self._unused: dict[str, str] = {}
        self._bearing: dict[str, Card] = {}  # those of the unused that bear on the structure
        self._strays: dict[str, Line] = {}
        self._in_step = False
        for card in read_cards(includes):
            card.strays = self._strays
            self._take(card)
        if self._opened is not None:
            raise Error(f"{self._opened.line}: this *{self._opened.written} has no end. Check that the deck is whole.")
        if not self.assembly.instances:  # a part that was exported alone
            self.assembly.instances, self._idle = self._parts, {}

    def notes(self) -> list[str]:
        notes = []
        if self._idle:
            notes.append(f"{self.path}: parts without an instance are left out: {some(self._idle.values())}.")
        if self._unused:
            notes.append(
                f"{self.path}: these keywords were not used: {some(self._unused.values(), 100)}. "
                "Materials, supports and loads come from the job alone."
            )
        parts = (*self._parts.values(), *self.assembly.instances.values(), self.assembly)
        surplus = {name: line for part in parts for name, line in part.surplus.items()}
        notes += [
            f"{line}: {name} elements have more nodes than they take. The rest are ignored, as in CalculiX."
            for name, line in surplus.items()
        ]
        if self._strays:
            notes.append(f"{next(iter(self._strays.values()))}: unknown parameters are ignored: {some(self._strays)}.")
        return notes

    def unused(self) -> list[str]:
        cards = list(self._bearing.values())
        return [not_used(cards[0].line, some(f"*{card.written}" for card in cards))] if cards else []

    def _take(self, card: Card) -> None:
        known = (*_READERS, *_LATER, *_FRAMES, *_REFUSED)
        keyword = card.keyword
        if keyword not in known and len(keyword) >= 4:  # Abaqus lets a keyword be cut short
            keyword = next((full for full in known if full.startswith(keyword)), keyword)
        if keyword in _READERS:
            _READERS[keyword](self._current, card)
        elif keyword in _LATER and not (self._in_step and keyword in _CONSTRAINTS):
            self._current.later.append(replace(card, written=keyword))
        elif keyword in _REFUSED:
            raise Error(f"{card.line}: *{card.written} is not read. Write the deck with all its nodes and elements.")
        elif keyword in ("PART", "INSTANCE"):
            self._open(card, keyword)
        elif keyword in ("ENDPART", "ENDINSTANCE"):
            if self._opened is not None and keyword == "ENDINSTANCE":
                self._current.move(self._opened.data)
            self._current, self._opened = self.assembly, None
        elif keyword == "HEADING":
            self.heading += " ".join(line.text for line in card.data)
        elif keyword not in _FRAMES:
            self._pass_over(card)
        if keyword.startswith("END") and keyword in _FRAMES or keyword in ("PART", "ASSEMBLY"):
            for line in card.data:
                if fields(line) and fields(line)[0].isdecimal():
                    raise Error(f"{line}: *{card.written} takes no data. Put the keyword for this line before it.")

    def _pass_over(self, card: Card) -> None:
        if card.keyword in ("STEP", "ENDSTEP"):
            self._in_step = card.keyword == "STEP"
        if bears_on_structure(card, self._in_step):
            self._bearing.setdefault(card.keyword, card)
        else:
            self._unused.setdefault(card.keyword, f"*{card.written}")

    def _open(self, card: Card, keyword: str) -> None:
        if self._opened is not None:
            raise Error(f"{card.line}: the *{self._opened.written} before has not ended. Add its *End line.")
        options = card.options("NAME", "PART", required="NAME", refused=("INSTANCE", "LIBRARY"))
        name, known = options["NAME"], self._parts if keyword == "PART" else self.assembly.instances
        if name.upper() in known:
            raise Error(f"{card.line}: there is already such a {keyword.lower()}, {name!r}. Rename one.")
        if len(known) == MAX_INSTANCES:
            raise Error(f"{card.line}: the limit is {MAX_INSTANCES:,} parts or instances. Merge some.")
        if keyword == "PART":
            self._current, self._idle[name.upper()] = Part(name, self.assembly.budget), name
        else:
            part = options.get("PART", "")
            if part.upper() not in self._parts:
                offer = choices(part, [own.name for own in self._parts.values()]) if self._parts else "Define it first."
                raise Error(f"{card.line}: there is no part {part!r}. {offer}")
            self._current = self._parts[part.upper()].copy(name, card.line)
            self._idle.pop(part.upper(), None)
        known[name.upper()], self._opened = self._current, card
