"""The nodes, elements and sets of one part, instance or assembly, by the deck's own numbers."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ....support.arrays import Array
from ....support.errors import Error
from ...listing import Numbering, joined
from ..includes import Line
from .cards import Card, fields
from .element_types import ElementType, element_records, element_type

MAX_SET_SIZE = 10_000_000  # numbers that one line may generate
MAX_MEMBERS = 100_000_000  # numbers that a deck may generate or copy in all

# Numbers, by the instance that they belong to; "" is the part that has the set.
Members = dict[str, Array]


@dataclass
class Set:
    name: str  # as first written
    pieces: list[Members]
    unsorted: bool = False  # the order matters to *Nfill and *Equation, and is ascending unless the deck says so
    _tidy: bool = False

    def add(self, members: Members) -> None:
        self.pieces.append(members)
        self._tidy = False

    def members(self) -> Members:
        if not self._tidy:
            union = _union(self.pieces)
            self.pieces = [union if self.unsorted else {owner: np.sort(own) for owner, own in union.items()}]
            self._tidy = True
        return self.pieces[0]


@dataclass(frozen=True)
class ElementBlock:
    type: ElementType
    labels: Array
    nodes: Array
    line: Line
    set_name: str
    data: tuple[Line, ...] = ()  # of elements whose nodes were not read: these may lie in instances


class Budget:
    """Keeps a short deck from generating or copying without end."""

    def __init__(self) -> None:
        self._spent = 0

    def spend(self, count: int, line: Line, most: int = MAX_MEMBERS) -> None:
        self._spent += count
        if count > most or self._spent > MAX_MEMBERS:
            raise Error(
                f"{line}: this makes {count:,} numbers; the limit is {most:,} for one line, and {MAX_MEMBERS:,} for "
                "a deck. Give only the numbers that the mesh has."
            )


@dataclass
class Part:
    name: str
    budget: Budget
    node_labels: list[Array] = field(default_factory=list)
    node_places: list[Array] = field(default_factory=list)
    blocks: list[ElementBlock] = field(default_factory=list)
    sets: dict[str, dict[str, Set]] = field(default_factory=lambda: {"NSET": {}, "ELSET": {}})  # by NAME
    listed: list[tuple[str, Members, Line]] = field(default_factory=list)  # numbers written out, which must exist
    later: list[Card] = field(default_factory=list)  # cards that may name sets defined after them
    instances: dict[str, "Part"] = field(default_factory=dict)  # by NAME
    system: tuple[Array, Array] = field(default_factory=lambda: (np.zeros(3), np.eye(3)))  # origin; axes as rows
    placement: tuple[Array, Array] = field(default_factory=lambda: (np.eye(3), np.zeros(3)))  # a turn, then a shift
    surplus: dict[str, Line] = field(default_factory=dict)  # by type, the first element with more nodes than it takes

    def copy(self, name: str, line: Line) -> "Part":
        sizes = [len(numbers) for sets in self.sets.values() for s in sets.values() for numbers in s.members().values()]
        sizes += [3 * len(labels) for labels in self.node_labels] + [block.nodes.size for block in self.blocks]
        # Each array and line costs time of its own, however small it is.
        lines = len(sizes) + len(self.listed) + sum(1 + len(card.data) for card in self.later)
        self.budget.spend(sum(sizes) + 100 * lines, line)
        sets = {kind: {k: replace(s, pieces=list(s.pieces)) for k, s in own.items()} for kind, own in self.sets.items()}
        labels, places, blocks = list(self.node_labels), list(self.node_places), list(self.blocks)
        return Part(name, self.budget, labels, places, blocks, sets, list(self.listed), list(self.later))

    def nodes(self) -> tuple[Array, Array]:
        """Labels (nodes,) and places (nodes, 3)."""
        return joined(self.node_labels), np.vstack([np.zeros((0, 3)), *self.node_places])

    def placed(self, local: Array) -> Array:
        """Points of the current *System, in the part's own axes."""
        return self.system[0] + local @ self.system[1]

    def add_nodes(self, labels: Array, places: Array) -> None:
        self.node_labels.append(labels)
        self.node_places.append(places)

    def add_to_set(self, kind: str, name: str | None, members: Members, unsorted: bool = False) -> None:
        if name:
            own = self.sets[kind].setdefault(name.upper(), Set(name, []))
            own.unsorted = unsorted
            own.add(members)

    def find(self, kind: str, word: str, line: Line, instance: str = "") -> Members:
        """What a word stands for: a number or a set, either of which may follow an instance's name and a dot."""
        for owner, rest in self.readings(word.upper(), instance.upper(), line):
            sets = (self.instances[owner] if owner else self).sets[kind]
            if rest in sets:
                members = sets[rest].members()
                self.budget.spend(sum(map(len, members.values())), line)
                return {inner or owner: numbers for inner, numbers in members.items()}
            if rest.isdecimal():
                self.listed.append((kind, {owner: np.array([line.whole(rest)])}, line))
                return self.listed[-1][1]
        raise Error(
            f"{line}: there is no {'node' if kind == 'NSET' else 'element'} set {word[:80]!r} at this point of the "
            "deck. Define it first; a set of an instance is written Instance.Set."
        )

    def read_nodes(self, card: Card) -> None:
        options = card.options("NSET", "SYSTEM", "INPUT")
        labels, places = [], []
        for line in card.data:
            words = (line.text + ",,,").split(",", 4)  # coordinates that are left out are zero
            if not words[0].strip() and not fields(line):
                continue
            if len(words[0].split()) > 1 or ";" in words[0]:
                raise Error(f"{line}: a node needs its number, x and y, with commas between them. Correct the line.")
            labels.append(line.whole(words[0]))
            places.append((line.real(words[1]), line.real(words[2]), line.real(words[3])))
        local = _rectangular(np.array(places).reshape(-1, 3), options.get("SYSTEM", "R").upper()[:1], card.line)
        self.add_nodes(np.array(labels, np.int64), self.placed(local))
        self.add_to_set("NSET", options.get("NSET"), {"": self.node_labels[-1]})

    def read_system(self, card: Card) -> None:
        """The origin, a point on the local x axis, and one in the local x-y plane, for the nodes that follow."""
        card.options()
        origin, axes = reals(card.data[0], 3) if card.data else np.zeros(3), np.eye(3)
        if card.data and len(fields(card.data[0])) > 3:
            along = reals(card.data[0], 6)[3:] - origin
            if len(card.data) > 1:
                normal = np.cross(along, reals(card.data[1], 3) - origin)
            else:  # the local z is then the global one
                along[2], normal = 0, axes[2]
            along, normal = direction(along, card.line), direction(normal, card.line)
            axes = np.array([along, np.cross(normal, along), normal])
        self.system = origin, axes

    def read_elements(self, card: Card) -> None:
        known = "TYPE", "ELSET", "INPUT", "OFFSET", "SOLIDELEMENTNUMBERING"
        options = card.options(*known, required="TYPE", refused=("FILE",))
        kind, lines = element_type(options["TYPE"], card.line), [line for line in card.data if line.text.strip(", \t")]
        if kind.kind:
            rows, surplus = element_records(lines, kind)
            if surplus is not None:
                self.surplus.setdefault(kind.name, surplus)
        else:
            rows = np.array([[line.whole(line.text.split(",")[0])] for line in lines], np.int64).reshape(-1, 1)
        unread = () if kind.kind else tuple(lines)
        self.blocks.append(ElementBlock(kind, rows[:, 0], rows[:, 1:], card.line, options.get("ELSET", ""), unread))
        self.add_to_set("ELSET", options.get("ELSET"), {"": rows[:, 0]})

    def read_set(self, card: Card, kind: str) -> None:
        options = card.options(*{kind, "ELSET"}, "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED", required=kind)
        instance = options.get("INSTANCE", "")
        owner, pieces = next(self.readings("", instance.upper(), card.line))[0], []
        if kind == "NSET" and "ELSET" in options:
            pieces.append(self.nodes_of(self.find("ELSET", options["ELSET"], card.line, instance), card.line))
        for line in card.data:
            words = [word for word in fields(line) if word]
            if "GENERATE" in options and words:
                pieces.append({owner: self._range(words, line)})
                continue
            if numbers := [line.whole(word) for word in words if word.isdecimal()]:
                pieces.append({owner: np.array(numbers)})
                self.listed.append((kind, pieces[-1], line))
            pieces += [self.find(kind, word, line, instance) for word in words if not word.isdecimal()]
        self.add_to_set(kind, options[kind], _union(pieces), "UNSORTED" in options)

    def move(self, lines: list[Line]) -> None:
        """An instance is moved by its first line, and then turned about the axis of its second."""
        if len(lines) > 2 or any(len(fields(line)) > most for line, most in zip(lines, (3, 7), strict=False)):
            raise Error(f"{lines[0]}: an instance takes a line with its move, then one with its turn. Correct them.")
        # The origin and the axes' ends go along, to tell the placement.
        places = np.vstack([self.nodes()[1], np.eye(4, 3)]) + (reals(lines[0], 3) if lines else 0)
        if len(lines) == 2 and (turn := reals(lines[1], 7))[6]:
            axis, angle = direction(turn[3:6] - turn[:3], lines[1]), np.radians(turn[6])
            # Quarter turns come out exact, so that sides stay at one coordinate.
            cosine, sine = (value if turn[6] % 90 else np.round(value) for value in (np.cos(angle), np.sin(angle)))
            arms = places - turn[:3]
            along = np.outer(arms @ axis, axis)
            places = turn[:3] + along + cosine * (arms - along) + sine * np.cross(axis, arms)
        self.node_labels, self.node_places = [joined(self.node_labels)], [places[:-4]]
        self.placement = (places[-4:-1] - places[-1]).T, places[-1]

    def readings(self, word: str, instance: str, line: Line) -> Iterator[tuple[str, str]]:
        if instance and instance not in self.instances:
            raise Error(f"{line}: there is no instance {instance[:80]!r} at this point of the deck. Define it first.")
        yield instance, word
        yield "", word
        pieces = word.split(".")[:20]
        for start in (0, 1):  # the assembly's name may come first
            for end in range(start + 1, len(pieces)):
                if (owner := ".".join(pieces[start:end])) in self.instances:
                    yield owner, ".".join(pieces[end:])

    def _range(self, words: list[str], line: Line) -> Array:
        first, last, step = (*(line.whole(word, 1) for word in words), 1, 1)[:3]
        if len(words) not in (2, 3) or last < first:
            raise Error(f"{line}: with generate, a line has the first number, the last and the step. Correct it.")
        self.budget.spend((last - first) // step + 1, line, MAX_SET_SIZE)
        return np.arange(first, last + 1, step)

    def nodes_of(self, elements: Members, line: Line) -> Members:
        found = {}
        for owner, labels in elements.items():
            blocks, wanted = (self.instances[owner] if owner else self).blocks, Numbering(labels)
            found[owner] = joined(block.nodes[wanted.rows(block.labels) >= 0] for block in blocks)
            self.budget.spend(len(found[owner]), line)
        return found


def reals(line: Line, count: int) -> Array:
    """The first `count` fields; those left out are zero."""
    return np.array([line.real(word) for word in (fields(line) + [""] * count)[:count]])


def direction(vector: Array, line: Line) -> Array:
    if not 0 < np.linalg.norm(vector) < np.inf:
        raise Error(f"{line}: these points give no direction. Move them apart.")
    return vector / np.linalg.norm(vector)


def _union(pieces: list[Members]) -> Members:
    """Each number once, in the order of its first mention."""
    union = {}
    for owner in dict.fromkeys(owner for piece in pieces for owner in piece):
        numbers = joined(piece[owner] for piece in pieces if owner in piece)
        union[owner] = numbers[np.sort(np.unique(numbers, return_index=True)[1])]
    return union


def _rectangular(places: Array, system: str, line: Line) -> Array:
    if system == "R":
        return places
    if system not in ("C", "S"):
        raise Error(f"{line}: the system of coordinates is unknown. Write system=R, C or S.")
    radius, around, height = places[:, 0], np.radians(places[:, 1]), places[:, 2]
    if system == "S":
        radius, height = radius * np.cos(np.radians(height)), radius * np.sin(np.radians(height))
    return np.column_stack([radius * np.cos(around), radius * np.sin(around), height])
