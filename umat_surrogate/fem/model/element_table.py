"""A table with a row for each element, as a text file or a workbook's first sheet that has one."""

import re
from pathlib import Path

import numpy as np

from ...data.account import quoted
from ...data.tables.columns import is_comment, is_empty
from ...data.tables.entries import numbers, starts_as_number
from ...data.tables.sheets import Grid, Row, sheets
from ...mesh.fields import ElementFields
from ...support.arrays import Array
from ...support.errors import Error

_ELEMENT = re.compile(r"(?i)[\s#]*(?:(?:element|elem|el|cell)[\s_.-]*(?:id|no|nr|number|label|tag|#)?|e?id)[\s.]*")
_LABEL = re.compile(r"(?:(.*[^\d\s].*)\.)?([1-9]\d{0,2}(?:[,\s'’]\d{3})+|\d{1,18})(?:[.,]0{1,2})?")


class ElementTable:
    """Its columns are turned into numbers when they are asked for, so others may hold anything."""

    def __init__(self, path: Path, mesh: ElementFields) -> None:
        self.where, grid, (top, header) = _find_header(path)
        self.header = [entry.strip() for entry in header]
        column = next(i for i, entry in enumerate(header) if _ELEMENT.fullmatch(entry))
        self._rows = [
            (line, row)
            for line, row in grid.rows()
            if line > top and not (is_empty(row) or is_comment(row) or row == header)
        ]
        if self._rows and not any(map(starts_as_number, self._rows[0][1])):  # of units
            del self._rows[0]
        keys = list(zip(mesh.bodies.tolist(), mesh.labels.tolist(), strict=True))
        known = set(keys)
        bodies = {name.upper(): number for number, name in enumerate(mesh.instances)}
        bodies |= {"": int(mesh.bodies[0])} if not np.ptp(mesh.bodies) else {}
        found: dict[tuple[int, int], int] = {}
        for number, (line, row) in enumerate(self._rows):
            if len(row) < len(header) and any(self.header[len(row) :]) or "".join(row[len(header) :]).strip():
                raise Error(
                    f"{self.where}, line {line}: the row has {len(row)} values, but there are {len(header)} columns. "
                    "Correct or delete it."
                )
            parts = _LABEL.fullmatch(row[column].strip())
            key = parts and (bodies.get((parts[1] or "").upper(), -1), int(re.sub(r"\D", "", parts[2])))
            if key is None or key not in known:
                raise Error(f"{self.where}, line {line}: the mesh has no element {quoted(row[column])}. {_cure(mesh)}")
            if found.setdefault(key, number) != number:
                raise Error(
                    f"{self.where}, line {line}: element {row[column].strip()} is also on line "
                    f"{self._rows[found[key]][0]}. Give each element one row."
                )
        self._of_element = np.array([found.get(key, -1) for key in keys])

    def column(self, name: str) -> Array:
        """(elements of the mesh,); NaN where one has no row, or an empty entry. 45 % is 0.45."""
        if self.header.count(name) > 1:
            raise Error(f"{self.where} has several columns {name!r}. Rename all but one.")
        at, values = self.header.index(name), np.full(len(self._rows) + 1, np.nan)
        filled = [number for number, (_, row) in enumerate(self._rows) if row[at].strip()]
        given, percent = numbers(
            [self._rows[number][1][at] for number in filled],
            lambda i: f"{self.where}, line {self._rows[filled[i]][0]}, column {quoted(name)}",
        )
        values[filled] = np.where(percent, given / 100, given)
        return values[self._of_element]


def _find_header(path: Path) -> tuple[str, Grid, Row]:
    for where, grids in sheets(path):
        for grid in grids:
            for line, row in grid.head():
                if sum(bool(entry.strip()) for entry in row) > 1 and any(map(_ELEMENT.fullmatch, row)):
                    return where, grid, (line, row)
    raise Error(f'{path} has no header with a column "element" and another. Add one, as in: element,volume_fraction')


def _cure(mesh: ElementFields) -> str:
    span = f"Its elements are numbered from {mesh.labels.min()} to {mesh.labels.max()}"
    if np.ptp(mesh.bodies):
        return f"{span}, and are written with their instance, as {mesh.instances[mesh.bodies[0]]}.{mesh.labels[0]}."
    return f"{span}. Correct or delete the row."
