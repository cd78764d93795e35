"""A value for each element: given outright, or by the name of an array in the mesh's file or of a table's column."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ...mesh.details import details
from ...mesh.fields import ElementFields
from ...support.arrays import Array
from ...support.errors import Error, choices
from ..discretisation.elements import Space, spot
from .element_table import ElementTable


class Sources:
    """Where a name is in both the `table` and the mesh's file, the table's column holds."""

    def __init__(self, space: Space, table: Path | None = None) -> None:
        self.space = space
        self.mesh = details(space.mesh).fields or ElementFields(
            np.arange(space.elements), np.zeros(space.elements, int)
        )
        self._table = None if table is None else ElementTable(table, self.mesh)
        self.table_is_idle = table is not None

    def element(self, number: int) -> str:
        return f"element {self.mesh.label(number)} near {spot(self.space.centres[number])}"

    def numbers(self, given: Any, what: str, elements: Array) -> Array:
        """A number, or one for each of `elements`."""
        if isinstance(given, str):
            if (values := self.named([given], elements)).shape[1] != 1:
                raise Error(f"{what} is {given!r}, which has {values.shape[1]} components. Name an array with one.")
            return values[:, 0]
        try:
            values = np.asarray(given)
        except (TypeError, ValueError, OverflowError):
            values = np.asarray(None)
        if values.dtype.kind not in "fiu" or not (values.ndim or np.isfinite(values)):
            raise Error(f"{what} is {given!r:.60}; it must hold finite numbers only, or be the name of an array.")
        if values.ndim > 1:
            raise Error(f"{what} has shape {values.shape}. Give one number, or one for each element.")
        values = np.array(self.each(values, what, elements) if values.ndim else values, np.float64)
        if (wild := ~np.isfinite(values)).any():
            raise Error(f"{what} is {values[wild][0]} in {self.element(elements[wild][0])}. Give a finite number.")
        return values

    def each(self, values: Array, what: str, elements: Array) -> Array:
        """The rows for `elements`, of one for each of them or for each of the mesh's."""
        if len(values) == len(elements):
            return values
        if len(values) == self.space.elements:
            return values[elements]
        lacking = f", so {self.element(elements[len(values)])} has none" if len(values) < len(elements) else ""
        whole = f", or for each of the mesh's {self.space.elements:,}" * (len(elements) < self.space.elements)
        raise Error(
            f"it has {len(elements):,} elements, but its {what} has shape {values.shape}{lacking}. "
            f"Give one, or one for each element{whole}."
        )

    def named(self, names: list[str], elements: Array) -> Array:
        """(elements, components): those arrays or columns, side by side."""
        parts = []
        for name in names:
            values, where = self._find(name)
            if (wild := ~np.isfinite(values[elements]).all(axis=1)).any():
                others = f", nor for {wild.sum() - 1:,} more" * bool(wild.sum() > 1)
                raise Error(
                    f"{where} has no {name!r} for {self.element(elements[wild.argmax()])}{others}. "
                    "Give each element of the region a finite number."
                )
            parts.append(values[elements])
        return np.hstack(parts)

    def _find(self, name: str) -> tuple[Array, object]:
        table, files = self._table, details(self.space.mesh).files
        if table is not None and (key := _match(name, table.header)) is not None:
            self.table_is_idle = False
            return table.column(key)[:, None], table.where
        if (key := _match(name, list(self.mesh.arrays))) is not None:
            return self.mesh.arrays[key], files[0]
        known = [*filter(None, table.header if table else ()), *self.mesh.arrays]
        cure = "Store it on the elements in the mesh's file, or give the job a table of them as its key fields."
        nor = f", and {table.where} no such column" if table else ""
        raise Error(f"the mesh's elements have no array {name!r:.80}{nor}. {choices(name, known) if known else cure}")


def _match(name: str, known: list[str]) -> str | None:
    """That name; or else the only one that differs from it in nothing but case, spaces and underscores."""
    alike = [key for key in known if re.sub(r"[\s_]", "", key).casefold() == re.sub(r"[\s_]", "", name).casefold()]
    return name if name in known else alike[0] if len(alike) == 1 else None
