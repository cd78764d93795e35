"""Where a table's header and data lie, and which quantity and unit each column holds."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ...support.errors import Error
from ..account import Account, at_lines, listed, quoted
from ..condition_names import Condition, condition
from ..units import is_known, plain, same_unit
from .entries import is_number, is_value, starts_as_number
from .guesses import Guess, understood
from .headers import MEASURED, Column, known_unit, rejoined
from .sheets import MAX_COLUMNS, Grid, Row

EXAMPLE = "e11,e22,g12,s11,s22,s12"
_LEGEND = re.compile(r"(?i)\s*#\s*(?:col(?:umn)?\.?\s*(\d{1,4})|(\d{1,4}|first)\s*column)\s*[:=]\s*(.*)")
_PHRASE = re.compile(r"\S+(?: (?!_?([A-Z]{1,2})[:.]\1\d)\S+)*")  # up to two spaces, or the next variable of Abaqus
_MOST_HEADER_LINES = 6


class NoHeader(Error):
    """A sheet in which no row names a strain column."""


@dataclass(frozen=True)
class Layout:
    """`header` has a heading for each column. `start` counts the rows before the data."""

    grid: Grid
    head: list[Row]
    header: list[str]
    start: int
    top: int  # the header's first row
    units: Sequence[str] = ()  # for each column, what the file says apart from `header`
    given: bool = False  # the user named the columns
    own: Sequence[Sequence[str]] = ()  # then, the file's own rows of headings and units
    guess: Guess = Guess.NONE

    @cached_property
    def width(self) -> int:
        return _width(self.header)

    @cached_property
    def columns(self) -> dict[int, Column]:
        return understood(self.header, self.guess)

    @cached_property
    def conditions(self) -> dict[int, Condition]:
        """The columns of time, rates and parameters, each with the unit that the file gives it anywhere."""
        found = {i: meaning for i, heading in enumerate(self.header) if (meaning := condition(heading))}
        for row in self.own:
            found = {i: meaning.told(row[i]) if i < len(row) else meaning for i, meaning in found.items()}
        if not self.given:
            found |= {
                i: replace(found[i], unit=unit.strip("[]() "))
                for i, unit in enumerate(self.units)
                if i in found and not found[i].unit
            }
        return {i: meaning for i, meaning in found.items() if i not in self.measured}

    def holds(self, i: int, *quantities: str) -> bool:
        return i in self.columns and self.columns[i].quantity in quantities

    def title(self, i: int) -> str:
        return quoted(self.header[i]) if self.header[i].strip("_ ") else f"column {i + 1}"

    @cached_property
    def measured(self) -> list[int]:
        return [i for i, column in self.columns.items() if column.quantity in MEASURED]

    @property
    def merit(self) -> tuple[bool, int]:
        """Whether a row of numbers under these headings comes next, and how many of them are measurements."""
        row = next((row for _, row in self.head[self.start :] if not is_empty(row) and not is_comment(row)), [])
        fits = _width(row) <= self.width <= len(row) and any(starts_as_number(row[i]) for i in self.measured)
        return fits, len(self.measured)


def find_layout(grids: list[Grid], names: Sequence[str] | None, guess: Guess, account: Account) -> Layout:
    """The likeliest reading of a sheet. `names` stand in for the headings, but the file's units still hold."""
    heads = [(grid, grid.head()) for grid in grids]
    found = max((item for pair in heads for item in _headers(*pair, guess)), key=lambda item: item.merit, default=None)
    if names is not None:
        layout = replace(_given(heads, list(names), found, account), guess=guess)
    elif (unknown := _unknown_header(heads, found)) or found is None:
        among = f": it has {listed([*map(quoted, unknown)])}" if unknown else ""
        raise NoHeader(
            f"{account.where} has no header that names strain and stress, such as {EXAMPLE}{among}. "
            f'Add one, or name the columns with --columns {EXAMPLE} (in Python, columns="…").'
        )
    else:
        layout = found
    _report_titles(layout, account)
    return layout


def columns_with_units(layout: Layout, account: Account) -> dict[int, Column]:
    """The recognised columns, each with the unit from its heading or from the row below."""
    columns = dict(layout.columns)
    for i, unit in enumerate(layout.units):
        # A dash under a strain says that it is a ratio; under anything else it only fills the place.
        if i in layout.measured and plain(unit) and (plain(unit) != "-" or columns[i].quantity == "strain"):
            own = columns[i].unit
            if plain(own) and is_known(own) and is_known(unit) and not same_unit(own, unit):
                raise Error(
                    f"{account.where}: column {i + 1} is headed {quoted(layout.header[i])}, but the file gives its "
                    f"unit as {quoted(unit)}. Remove one of the two."
                )
            columns[i] = (
                columns[i]
                if plain(own) and is_known(own)
                else replace(columns[i], unit=re.sub(r"^[\[(]([^()]*)[\])]$", r"\1", unit))
            )
    first = columns.get(0, Column(""))
    if layout.header[0].lstrip().startswith("%") and first.quantity == "strain" and first.unit in ("", "%"):
        raise Error(
            f"{account.where}: the % in {quoted(layout.header[0])} may be a unit or a comment mark. "
            "Remove it, or put it last, as in 'strain [%]'."
        )
    if any("0" in column.index for column in columns.values()):  # components counted from 0
        shift = str.maketrans("0123", "1234")
        columns = {i: replace(column, index=column.index.translate(shift)) for i, column in columns.items()}
    return columns


def is_empty(row: list[str]) -> bool:
    """Blank, or a ruled line."""
    text = "".join(row).strip()
    return not text or (not text.strip("-=_*+|: ") and any(mark * 3 in entry for entry in row for mark in "-=_*"))


def is_comment(row: list[str]) -> bool:
    """Whether it starts with a # that is not one of a spreadsheet's errors."""
    first = row[0].strip()
    is_error = re.fullmatch(r"#[A-Z/0]+[!?]|#N/A|#NV", first) or (re.fullmatch("##+", first) and any(row[1:]))
    return first.startswith("#") and not is_error


def is_units(row: list[str], measured: Sequence[int]) -> bool:
    entries = [row[i].lstrip("# ") for i in measured if i < len(row)]
    numeric = any(starts_as_number(entry) and not is_known(entry) for entry in entries)
    bracketed = bool(entries) and all(re.fullmatch(r"\[.+\]|\(\D.*\)", entry.strip()) for entry in entries)
    return (
        bracketed
        or not numeric
        and any(plain(entry) and not starts_as_number(entry) and is_known(entry) for entry in entries)
    )


def _width(row: Sequence[str]) -> int:
    return next((len(row) - back for back, entry in enumerate(reversed(row)) if entry.strip()), 0)


def _mostly_numbers(row: list[str]) -> bool:
    filled = [entry for entry in row if entry.strip()]
    count = sum(is_value(entry) or entry.strip().lower() == "nan" for entry in filled)
    return 2 * count > len(filled) and not is_comment(row)


def _unknown_header(heads: list[tuple[Grid, list[Row]]], found: Layout | None) -> list[str]:
    """Headings that fit the numbers below them, where those that were `found` are only pieces of them."""
    if found and (found.merit[0] or found.grid.spaced is None):
        return []
    for grid, head in heads:
        rows = [row for _, row in head if not is_empty(row)]
        start = next((at for at, row in enumerate(rows) if _mostly_numbers(row)), 0)
        if start and 1 < _width(rows[start - 1]) == _width(rows[start]) and not (found and grid is found.grid):
            return [] if Layout(grid, head, rows[start - 1], 0, 0).measured else rows[start - 1]
    return []


def _headers(grid: Grid, head: list[Row], guess: Guess) -> Iterator[Layout]:
    """Each header that the first rows may hold."""
    for at, (_, row) in enumerate(head):
        named = len(row) <= MAX_COLUMNS and not all(map(is_value, row))
        if named and (layout := Layout(grid, head, row, at + 1, at, guess=guess)).measured:
            yield _with_units_row(layout)
            if grid.spaced is not None:
                yield _with_units_row(replace(layout, header=rejoined(row)))
    if grid.spaced is None:
        return
    legend = {at: match for at, line in enumerate(grid.spaced) if (match := _LEGEND.match(line))}
    names = {int((match[1] or match[2]).lower().replace("first", "1")): match[3].strip() for match in legend.values()}
    layouts = list(_aligned(grid, head))
    if names:
        header = [names.get(number) or "_" for number in range(1, max(names) + 1)]
        layouts.append(Layout(grid, head, header, max(legend) + 1, min(legend)))
    yield from (layout for item in layouts if (layout := replace(item, guess=guess)).measured)


def _with_units_row(layout: Layout) -> Layout:
    below = [at for at in range(layout.start, len(layout.head)) if not is_empty(layout.head[at][1])][:2]
    for at in below:
        row = layout.head[at][1]
        if is_units(row, layout.measured) and _width(row) <= layout.width <= len(row):
            return replace(layout, start=at + 1, units=[entry.lstrip("# ").strip() for entry in row])
        if any(map(starts_as_number, row)):
            break
    return layout


def _aligned(grid: Grid, head: list[Row]) -> Iterator[Layout]:
    """Headings of several words or lines, each given to the column of numbers that it stands over."""
    start = next((at for at, (_, row) in enumerate(head) if _mostly_numbers(row)), 0)
    lines = [line.expandtabs() for line in grid.spaced or []]
    if not start or len(head[start][1]) > 1000:
        return
    centres = [sum(word.span()) for word in re.finditer(r"\S+", lines[start])]
    above = [at for at in range(start) if not is_empty(head[at][1])][-_MOST_HEADER_LINES:]
    header = [""] * len(centres)
    for at in reversed(above):
        phrases = list(_PHRASE.finditer(re.sub(r"^(\s*)[#%](?= )", r"\1 ", lines[at])))[: len(centres) + 1]
        places = [min(range(len(centres)), key=lambda i: abs(centres[i] - sum(item.span()))) for item in phrases]
        if len(phrases) == len(centres):
            places = list(range(len(centres)))
        if len(set(places)) < len(places):
            return
        for i, phrase in zip(places, phrases, strict=True):
            header[i] = f"{phrase[0]} {header[i]}".strip()
        if all(header):
            is_report = header[0] == "X" and any(re.match(r"_?[A-Z]+:", heading) for heading in header)
            yield Layout(grid, head, ["X (time)" if is_report else header[0], *header[1:]], start, at)


def _given(heads: list[tuple[Grid, list[Row]]], names: list[str], found: Layout | None, account: Account) -> Layout:
    if found and found.merit[0] and found.width == len(names):
        own = {i: column.unit for i, column in columns_with_units(found, account).items() if i in found.measured}
        below = dict(enumerate(found.units))
        units = [own.get(i) or below.get(i) or _stated_unit(found.header[i]) for i in range(len(names))]
        return replace(found, header=names, units=units, given=True, own=[found.header, found.units])

    def merit(pair: tuple[Grid, list[Row]]) -> tuple[int, int]:
        counts = [(_width(row), sum(map(is_number, row[:1000]))) for _, row in pair[1]]
        return sum(count for width, count in counts if width == len(names)), sum(count for _, count in counts)

    grid, head = max(heads, key=merit)
    layout = Layout(grid, head, names, 0, 0, given=True)
    if (start := _first_data(layout)) is None:
        raise NoHeader(f"{account.where} has no rows of numbers. Check that it was saved in full.")
    above = [at for at in range(start) if not is_empty(head[at][1])][-2:]
    headings = {at: head[at][1] for at in above if _width(head[at][1]) <= len(names) <= len(head[at][1])}
    if grid.spaced is not None and len(headings) < len(above):
        headings |= {item.top: item.header for item in _aligned(grid, head) if item.width == len(names)}
    units = [next(filter(None, (_stated_unit(row[i]) for row in headings.values())), "") for i in range(len(names))]
    return replace(layout, start=start, top=min(headings, default=start), units=units, own=[*headings.values()])


def _first_data(layout: Layout) -> int | None:
    """The first row of numbers, sound or not; but numbers above a row of headings are a part of the title."""
    count, first, above = len(layout.header), None, list[str]()
    for at, (_, row) in enumerate(layout.head):
        measures = len(row) >= count and all(is_number(row[i]) for i in layout.measured)
        if measures and _width(row) <= count:
            is_headed = _width(above) == count and not any(is_value(entry) or entry.lower() == "nan" for entry in above)
            return at if first is None or is_headed else first
        if first is None and (measures or _mostly_numbers(row)):
            first = at
        above = above if is_empty(row) else row
    return first


def _stated_unit(heading: str) -> str:
    """Square brackets hold a unit, known or not; round ones may hold anything."""
    match = re.search(r"\[([^\]]*[^\]\d\s][^\]]*)\]\s*$", heading[:120])
    return known_unit(heading) or (match[1] if match else "")


def _report_titles(layout: Layout, account: Account) -> None:
    titles = [(line, row) for line, row in layout.head[: layout.top] if not is_empty(row)]
    if titles:
        account.note(f"skipped as titles, above the table: {at_lines([line for line, _ in titles])}.")
    if data := [line for line, row in titles if _width(row) == layout.width and all(map(is_number, filter(None, row)))]:
        account.warn(f"skipped numbers above the header, at {at_lines(data)}. If they are data, move the header up.")
    if any(layout.units) or any(column.unit for column in layout.columns.values()):
        return
    for line, row in titles + [item for item in layout.head[layout.start :][:3] if item[1] and is_comment(item[1])]:
        if re.search(r"(?i)\b[kmg]pa\b|\b[pk]si\b|n/mm|[(\[]%|strain\D{0,12}(%|percent)|microstrain", " ".join(row)):
            account.warn(
                f"line {line} names a unit, but for no one column, so it is not applied. "
                "Put it in the headings or in --columns, as in 'e11 [%],s11 [MPa]'."
            )
            return
