"""A model's named parameters, and the terms through which they reach its plastic network."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from ..materials.conditions import finite_numbers, named
from ..support.arrays import Array
from ..support.errors import Error

MAX_PARAMETERS = 4
_REACH = 1.5  # half-ranges from the middle, beyond which no trend is followed


@dataclass(frozen=True)
class Parameter:
    """`low` and `high` scale it to ±1. One that is `fixed` need not be given."""

    name: str
    low: float
    high: float
    unit: str = ""
    fixed: float | None = None

    def __post_init__(self) -> None:
        if not self.low < self.high:
            raise Error(f"the parameter {self.name!r} must have a range.")

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2

    def __str__(self) -> str:
        where = f"{self.low:.3g} to {self.high:.3g}" if self.fixed is None else f"fixed at {self.fixed:g}"
        return f"{self.name} ({where}{f' {self.unit}' * bool(self.unit)})"


def terms(library: Any, parameters: Sequence[Parameter], values: Sequence[Any]) -> list[Any]:
    """Chebyshev's polynomials of the scaled values: the `smooth_terms`, then those of degree 3 and 4.

    The last are for the band alone, which so widens between values that lie far apart. `library` has minimum and
    maximum for the kind of array given.
    """
    scaled = [
        library.minimum(library.maximum(2 * (value - item.middle) / (item.high - item.low), -_REACH), _REACH)
        for item, value in zip(parameters, values, strict=True)
    ]
    squares = [2 * z * z - 1 for z in scaled]
    cubes = [z * (2 * square - 1) for z, square in zip(scaled, squares, strict=True)]
    return [*scaled, *squares, *(a * b for a, b in combinations(scaled, 2)), *cubes, *(2 * x * x - 1 for x in squares)]


def smooth_terms(parameters: int) -> int:
    return parameters * (parameters + 3) // 2


def term_count(parameters: int) -> int:
    return smooth_terms(parameters) + 2 * parameters


def term_table(parameters: Sequence[Parameter], given: Mapping[str, Any]) -> Array:
    """(..., 1 + terms): a one, then the `terms`, for values by name of any one shape."""
    found = terms(np, parameters, values_of(parameters, given))
    return np.stack(np.broadcast_arrays(1.0, *found), axis=-1)


def values_of(parameters: Sequence[Parameter], given: Mapping[str, Any]) -> list[Any]:
    return [given[item.name] if item.fixed is None else item.fixed for item in parameters]


def check_given(parameters: Sequence[Parameter], given: Mapping[str, Any]) -> None:
    """A model that has parameters takes all of those, and no others."""
    for name in given if parameters else ():
        _known(parameters, name)
    for item in parameters:
        if item.fixed is None and item.name not in given:
            raise Error(
                f"This model needs the parameter {item.name!r}, and was not given it. It has {in_words(parameters)}. "
                f"Give parameters={{{item.name!r}: ...}} to load or drive, to a region or to us.Conditions."
            )
        if item.fixed is not None and not np.allclose(given.get(item.name, item.fixed), item.fixed, 1e-6, 0):
            raise Error(
                f"This model has {item}, but was given another value. Load it without fixing that, or give none."
            )


def fixed_at(parameters: Sequence[Parameter], given: Any) -> tuple[Parameter, ...]:
    values = {name: finite_numbers(value, name) for name, value in named(given).items()}
    for name, value in values.items():
        _known(parameters, name)
        if value.ndim:
            raise Error(f"A model is fixed at one {name}. Give one for each point to a region or to us.Conditions.")
    return tuple(replace(item, fixed=float(values[item.name])) if item.name in values else item for item in parameters)


def in_words(parameters: Sequence[Parameter]) -> str:
    return ", ".join(map(str, parameters)) or "none"


def _known(parameters: Sequence[Parameter], name: str) -> None:
    if all(item.name != name for item in parameters):
        raise Error(f"This model has no parameter {name!r}. It has {in_words(parameters)}.")
