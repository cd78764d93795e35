"""A deck's *Orientation and *Distribution, as the axes of each element.

A mesh is of use without them, so one that cannot be read is refused only when a job asks for it.
"""

import numpy as np

from ....support.arrays import Array
from ....support.errors import Error
from ...fields import Frames, about, spanned
from ...listing import joined, some
from ..includes import Includes, Line
from .cards import Card, fields
from .deck import SECTIONS
from .parts import direction, reals
from .placing import Placed

_SYSTEMS = ("RECTANGULAR", "ZRECTANGULAR", "CYLINDRICAL")


def read_orientations(placed: Placed, includes: Includes) -> None:
    listing, users = placed.listing, dict[tuple[str, str], tuple[Card, list[Array]]]()
    for owner, card in placed.cards(*SECTIONS):
        if name := card.parameters.get("ORIENTATION"):
            try:
                rows = placed.find(owner, "ELSET", card.parameters.get("ELSET", ""), card.line)
            except Error:  # it is noted when the sections are read
                continue
            users.setdefault((owner, name.upper()), (card, []))[1].append(rows)
    if not users:
        return
    reader = _Reader(placed, includes)
    for (owner, _), (section, pieces) in users.items():
        rows = np.unique(joined(pieces))
        try:
            frames = reader.frames(owner, section, rows)
        except Error as error:
            frames = Frames(np.full((1, 3, 3), np.nan))
            listing.orientation_fault = listing.orientation_fault or str(error)
        listing.orientations.append((rows, frames))
    names = some(section.parameters["ORIENTATION"] for section, _ in users.values())
    listing.notes.append(
        f'{listing.path}: the sections\' *Orientation ({names}) holds where a [[region]] has rotation = "orientation".'
    )


class _Reader:
    def __init__(self, placed: Placed, includes: Includes) -> None:
        self._placed, self._includes = placed, includes
        self._cards = {
            (card.keyword, owner, card.parameters.get("NAME", "").upper()): card
            for owner, card in placed.cards("ORIENTATION", "DISTRIBUTION")
        }

    def frames(self, owner: str, section: Card, rows: Array) -> Frames:
        """One for all of those rows of the listing, or one for each."""
        owner, card = self._named("ORIENTATION", owner, section.parameters["ORIENTATION"], section.line)
        options = card.options("NAME", "SYSTEM", "DEFINITION", "LOCALDIRECTIONS", "DISPERSION")
        system = _one_of(options.get("SYSTEM", "R"), _SYSTEMS, card.line)
        by_nodes = _one_of(options.get("DEFINITION", "C"), ("COORDINATES", "NODES"), card.line) == "NODES"
        if not card.data or not fields(card.data[0]):
            raise Error(f"{card.line}: this *Orientation has no data. Give its points on the next line.")
        line, (turn, shift) = card.data[0], self._placed.parts[owner].placement
        if by_nodes:
            places = [self._node(owner, word, line) for word in fields(line)[:3]]
            first, second, origin = np.array([*places, shift, shift][:3])[:, None]
        else:
            named = len(fields(line)) == 1
            given = self._distribution(owner, fields(line)[0], line, rows, 6) if named else reals(line, 9)[None]
            points = np.pad(given, ((0, 0), (0, 9 - given.shape[1]))).reshape(-1, 3, 3) @ turn.T + shift
            first, second, origin = points.swapaxes(0, 1)
        if system == "CYLINDRICAL":
            if len(first) > 1:
                raise Error(f"{line}: a cylindrical system takes two points of its axis, and no distribution.")
            frames = Frames(np.eye(3)[None], np.array([[first[0], direction(second[0] - first[0], line)]]))
        else:
            axes = spanned(first - origin, second - origin)
            if np.isnan(axes).any():
                whose = f" for {self._element(rows[np.isnan(axes[:, 0, 0]).argmax()])}" if len(axes) > 1 else ""
                raise Error(f"{line}: the points{whose} lie on one line with the origin, and give no axes. Move one.")
            frames = Frames(axes if system == "RECTANGULAR" else axes[..., [1, 2, 0]])
        if len(card.data) == 1 or len(words := fields(line := card.data[1])) < 2:
            return frames
        if (axis := line.whole(words[0] or "1", 1)) > 3:
            raise Error(f"{line}: the axis of a further turn is {axis}; it must be 1, 2 or 3.")
        named = words[1][0].isalpha()
        angle = self._distribution(owner, words[1], line, rows, 1)[:, 0] if named else line.real(words[1])
        return Frames(frames.axes @ about(axis - 1, angle), frames.cylinders)

    def _named(self, keyword: str, owner: str, name: str, line: Line) -> tuple[str, Card]:
        """The owner's own, or else the deck's."""
        for inner in (owner, *(inner for inner, _ in self._placed.parts[owner].readings(name.upper(), "", line))):
            for word in (name.upper(), name.upper().removeprefix(f"{inner}.")):
                if (keyword, inner, word) in self._cards:
                    return inner, self._cards[keyword, inner, word]
        raise Error(f"{line}: there is no *{keyword.title()} {name[:80]!r}. Define it, or correct the name.")

    def _node(self, owner: str, word: str, line: Line) -> Array:
        if len(rows := self._rows(owner, "NSET", word, line)) != 1:
            raise Error(f"{line}: {word[:80]!r} is not one node of the deck. Correct the line.")
        return self._placed.listing.points[rows[0]]

    def _rows(self, owner: str, kind: str, word: str, line: Line) -> Array:
        """A number that the deck lacks has none, and does not spoil the mesh."""
        part = self._placed.parts[owner]
        count, members = len(part.listed), part.find(kind, word, line)
        del part.listed[count:]
        return self._placed.rows(owner, kind, members)

    def _distribution(self, owner: str, name: str, line: Line, rows: Array, width: int) -> Array:
        """(rows, width). A line without a label is the default."""
        owner, card = self._named("DISTRIBUTION", owner, name, line)
        if not card.parameters.get("LOCATION", "ELEMENT").upper().startswith("E"):
            raise Error(f"{card.line}: an orientation needs a distribution with location=ELEMENT. Give it one.")
        lines = list(card.data)
        if "INPUT" in card.parameters:
            lines += self._includes.lines(self._includes.find(card.parameters["INPUT"], card.line))
        values, default = np.full((self._placed.listing.count, width), np.nan), np.full(width, np.nan)
        labels, numbered = [], []
        for own in lines:
            if own.text.lstrip().startswith("**") or not (words := fields(own)):
                continue
            if len(words) != width + 1:
                raise Error(f"{own}: this distribution needs an element and {width} numbers a line. Correct the line.")
            given = [own.real(word) for word in words[1:]]
            if words[0].isdecimal():
                labels.append(own.whole(words[0]))
                numbered.append(given)
            elif words[0]:
                values[self._rows(owner, "ELSET", words[0], own)] = given
            else:
                default[:] = given
        found = self._placed.each(owner, "ELSET", np.array(labels, np.int64))
        values[found[found >= 0]] = np.reshape(numbered, (-1, width))[found >= 0]
        chosen = np.where(np.isnan(values[rows]), default, values[rows])
        if (missing := np.isnan(chosen[:, 0])).any():
            raise Error(f"{card.line}: this has no line for {self._element(rows[missing.argmax()])}, and no default.")
        return chosen

    def _element(self, row: int) -> str:
        block, _, _, places = self._placed.by_block(np.array([row]))[0]
        return f"element {block.labels[places[0]]}"


def _one_of(word: str, known: tuple[str, ...], line: Line) -> str:
    for name in known:
        if word.strip() and name.startswith("".join(word.split()).upper()):
            return name
    raise Error(
        f"{line}: an *Orientation with {word[:40]!r} is not read. Write a rectangular or cylindrical one, by "
        "coordinates or nodes; or give the [[region]] another rotation."
    )
