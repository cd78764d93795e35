"""Vectors of one length, such as `time`, `e11` and `force`, as the columns of a table."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...support.arrays import Array
from ...support.errors import Error
from ..account import Account, listed, quoted
from ..condition_names import condition
from ..paths import Paths
from ..tables.guesses import Guess, understood
from ..tables.headers import MEASURED, recognise
from ..tables.sheets import Grid, Row
from ..tables.table import Options, read_table
from .named import field_of, stated_shear
from .stored import Stored

MAX_NUMBERS = 20_000_000
WORDS = ("shear", "units", "plane")
_BLOCK = 1_000  # rows turned into text at a time


def read_vectors(group: Mapping[str, Stored], meta: dict[str, Any], options: Options, account: Account) -> Paths:
    """The table's line 1 has the first number of each vector."""
    told = meta | {name: _word(stored) for name, stored in group.items() if name in WORDS}
    columns = _columns({name: stored for name, stored in group.items() if name not in WORDS}, told, account)
    length = len(next(iter(columns.values())))
    if told.get("plane") in ("strain", "stress"):
        columns["plane_stress"] = np.full(length, int(told["plane"] == "stress"))

    def rows() -> Iterator[Row]:
        yield 0, list(columns)
        for start in range(0, length, _BLOCK):
            block = (_texts(values[start : start + _BLOCK]) for values in columns.values())
            yield from enumerate(map(list, zip(*block, strict=True)), start + 1)

    shear = stated_shear(told.get("shear"), account)
    if shear and options.shear not in (None, shear):
        account.warn(f"it states {shear} shear, so '{options.shear}' does not apply to it.")
    return read_table([Grid(rows)], replace(options, shear=shear or options.shear), account)


def _columns(group: Mapping[str, Stored], told: dict[str, Any], account: Account) -> dict[str, Array]:
    """By their headings, with the measurements first. A single number fills its column."""
    names = [name for name, stored in group.items() if len(stored.shape) == 1 and stored.read]
    known = understood(names, Guess.BY_HEADER)
    measured = {names[i]: column for i, column in known.items() if column.quantity in MEASURED}
    first = next(iter(measured), names[0])
    (length,) = group[first].shape
    if uneven := [name for name in measured if group[name].shape != (length,)]:
        raise Error(f"{account.where}: {quoted(uneven[0])} and {quoted(first)} differ in length. Correct one of them.")
    numbers = [name for name, stored in group.items() if not stored.shape and not recognise(name)]
    chosen = dict.fromkeys([*measured, *(name for name in names if group[name].shape == (length,)), *numbers])
    if length * len(chosen) > MAX_NUMBERS:
        raise Error(
            f"{account.where}: its vectors pass the limit of {MAX_NUMBERS:,} numbers. "
            "Save 'strain' and 'stress' as (paths, steps, components)."
        )
    columns, read = {}, {name: reader for name in chosen if (reader := group[name].read)}
    for name, reader in read.items():
        is_bare = name in measured and measured[name].quantity == "stress" and not measured[name].unit
        unit = group[name].unit or (is_bare and told.get("units"))
        columns[f"{name} [{unit}]" if unit else name] = np.broadcast_to(reader(), length)
    if others := [name for name in group if name not in read]:
        doubtful = any(group[name].shape and (condition(name) or recognise(name) or field_of(name)) for name in others)
        account.note(f"not used, as they are no vectors of {length:,}: {listed([*map(quoted, others)])}.", doubtful)
    return columns


def _texts(values: Array) -> list[str]:
    return [item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in values.tolist()]


def _word(stored: Stored) -> str | None:
    return _texts(stored.read().ravel())[0].strip() if stored.read and math.prod(stored.shape) == 1 else None
