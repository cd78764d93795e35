"""Paths from arrays that are named `strain`, `stress`, `time` and so on."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...materials.conventions import COMPONENTS
from ...support.arrays import Array
from ...support.errors import Error, check_version
from ..account import Account, listed, quoted
from ..checks import checked_meta
from ..components import assemble
from ..padding import checked_lengths, padded, real
from ..paths import FORMAT_VERSION, OF_ONE_READING, PER_STEP, SHEARS, Paths, as_fields
from ..tables.guesses import Guess, understood
from ..units import root, strain_factor, stress_factor, stress_unit
from .others import with_conditions, with_own_conditions
from .stored import Stored

_PLANE_TENSOR = ("11", "12", "21", "22")
_ORDERS = COMPONENTS | {4: ("11", "22", "33", "12"), 9: tuple(row + column for row in "123" for column in "123")}
_OTHERS = ("shear", "units", "plane", "lengths", "kind", "seconds")


def field_of(name: str) -> str | None:
    """The field of `Paths` that a name such as "Strain", "sigma" or "stress_MPa" stands for."""
    if name in PER_STEP:
        return name
    column = understood([name], Guess.BY_HEADER).get(0)
    is_field = column and column.quantity in PER_STEP and not column.index and not column.compressive
    return column.quantity if column and is_field and not column.last_resort and name != "E" else None


def paths_from(group: Mapping[str, Stored], meta: dict[str, Any], shear: str | None, account: Account) -> Paths:
    """The paths as they stand in the file, before `checked` adds unloaded rows."""
    path, version = account.where, meta.pop("format_version", 1)
    check_version(version, FORMAT_VERSION, path)
    names = _chosen(group, account)
    content = {field: read() for field, name in names.items() if (read := group[name].read)}
    arrays, lengths, order = _per_step(content, account)
    components = {4: 3, 9: 6}.get(len(order), len(order))
    stated = {name: _text(content, meta, name, path) for name in ("shear", "units", "plane")}
    units = _apply_units(arrays, {field: _unit(names[field], group) for field in arrays}, stated["units"], account)
    meta = {key: value for key, value in meta.items() if key not in (*OF_ONE_READING, "shear")}
    meta = checked_meta(meta | {"units": units, "plane": stated["plane"]}, components, path)

    account.note(
        f"{listed([quoted(names[field]) for field in arrays])} are read, with the components {', '.join(order)}."
    )
    stress_zz = arrays.pop("stress_zz", None)
    fields = {(name, index): values[..., at] for name, values in arrays.items() for at, index in enumerate(order)}
    conventions = dict.fromkeys(order, stated_shear(stated["shear"], account))
    arrays, plane = assemble(fields, components, conventions, shear, account, meta.get("plane"))
    if stress_zz is not None:
        arrays["stress_zz"] = stress_zz
    if plane:
        meta["plane"] = plane
    if meta.get("units") and stress_unit(meta["units"]).lower() == meta["units"].lower():
        meta["units"] = stress_unit(meta["units"])
    if "seconds" in content and (seconds := real(content["seconds"], "seconds", path)).size:
        meta.setdefault("seconds_per_path", float(seconds.mean()))
    data = Paths(**as_fields(arrays), lengths=lengths, kind=_kind(content, len(lengths), account), meta=meta)
    rest = {name: stored for name, stored in group.items() if name not in {names[field] for field in content}}
    if version > 1:
        data = with_own_conditions(data, rest, path)
    return with_conditions(data, rest, account)


def stated_shear(word: Any, account: Account) -> str | None:
    if word not in (None, *SHEARS):
        raise Error(
            f"{account.where}: shear is {quoted(str(word))}; it must be {listed(SHEARS).replace('and ', 'or ')}."
        )
    return word


def _chosen(group: Mapping[str, Stored], account: Account) -> dict[str, str]:
    """The name of the array that gives each field. Another name counts if it is alone, and of the right shape."""
    names = {name: name for name in (*PER_STEP, *_OTHERS) if name in group}
    for field in ("strain", "stress"):
        others = [name for name, stored in group.items() if field_of(name) == field and stored.read and stored.shape]
        if field == "stress":
            others = [name for name in others if group[name].shape == group[names["strain"]].shape]
        if field not in names and len(others) == 1:
            names[field] = others[0]
        if "strain" not in names or not group[names["strain"]].read:
            raise Error(f"{account.where}: {listed([*map(quoted, others)])} may each be the strain. Call one 'strain'.")
    return names


def _unit(name: str, group: Mapping[str, Stored]) -> str:
    column = understood([name], Guess.BY_HEADER).get(0)
    return group[name].unit or (column.unit if column else "")


def _apply_units(arrays: dict[str, Array], own: dict[str, str], stated: Any, account: Account) -> Any:
    """Bring arrays with units of their `own` to a plain ratio and to one unit of stress, which is returned."""
    units = stated or stress_unit(own.get("stress", "")) or stated
    for name, unit in own.items():
        if name == "strain":
            factor = strain_factor(unit)
        elif not stress_unit(unit):
            factor = 1.0
        else:
            factor = stress_factor((root(unit) or "?") if name == "stress_var" else unit, str(units))
        if factor is None:
            raise Error(f"{account.where}: the unit of '{name}', {quoted(unit)}, cannot be converted. Correct it.")
        if factor != 1:
            arrays[name] = arrays[name] * factor ** (1 + (name == "stress_var"))
            account.note(f"'{name}' is converted from {unit}.")
    return units


def _per_step(content: dict[str, Array], account: Account) -> tuple[dict[str, Array], Array, tuple[str, ...]]:
    """The arrays as (paths, steps, ...), the paths' lengths, and the order of the components."""
    path = account.where
    arrays = {name: real(content[name], name, path) for name in PER_STEP if name in content}
    saved = arrays["strain"].shape
    is_tensor = len(saved) == 4 and saved[2:] in ((2, 2), (3, 3))
    shape = (*saved[:2], saved[2] ** 2) if is_tensor else {1: (1, *saved, 1), 2: (1, *saved)}.get(len(saved), saved)
    if len(shape) != 3 or shape[2] not in _ORDERS or 0 in shape:
        raise Error(
            f"{path}: 'strain' has shape {saved}; it must be (paths, steps, 1, 3, 4 or 6 components), "
            "or (paths, steps, 2, 2) or (paths, steps, 3, 3). "
            "In MATLAB, a cell array may hold each path's (steps, components)."
        )
    if len(saved) == 3 and saved[1] in _ORDERS and not arrays["strain"][0].any() and arrays["strain"][:, 0].any():
        account.warn(
            f"'strain' is read as (paths, steps, components), but {saved} looks like (steps, components, paths)."
        )
    lengths = checked_lengths(np.atleast_1d(content.get("lengths", np.full(shape[0], shape[1]))), shape, path)
    for name, values in arrays.items():
        expected = saved[: 1 + (len(saved) > 2)] if name == "stress_zz" else saved
        if values.shape != expected and (1, *values.shape) != expected:
            raise Error(f"{path}: '{name}' has shape {values.shape}; to match 'strain' it must be {expected}.")
        arrays[name] = padded(values.reshape(shape[:2] if name == "stress_zz" else shape), lengths, name, path)
    order = _ORDERS[shape[2]]
    if len(order) == 4:  # four numbers whose middle two agree are a 2 × 2 tensor, row by row
        middles = [arrays[name][..., 1:3] for name in ("strain", "stress") if name in arrays]
        twins = middles[0].any() and all(np.allclose(pair[..., 0], pair[..., 1], 1e-6, 0) for pair in middles)
        order = _PLANE_TENSOR if is_tensor or twins else order
    return arrays, lengths, order


def _text(content: dict[str, Array], meta: dict[str, Any], name: str, path: str) -> Any:
    """A word that may be an array of its own or a part of the metadata."""
    if name not in content:
        return meta.get(name)
    if content[name].dtype.kind not in "US" or content[name].size != 1:
        raise Error(f"{path}: '{name}' must be one word of text. Correct it or leave it out.")
    word = _decoded(content[name]).item().strip()
    if meta.get(name) not in (None, word):
        raise Error(f"{path}: the array '{name}' and the metadata's '{name}' disagree. Remove one.")
    return word


def _kind(content: dict[str, Array], count: int, account: Account) -> Array | None:
    kind = np.atleast_1d(content["kind"]) if "kind" in content else None
    if kind is not None and (kind.shape != (count,) or kind.dtype.kind not in "USiufb"):
        account.warn(f"'kind' is not used, as it does not give each of the {count} paths one name.")
        return None
    return None if kind is None else _decoded(kind)


def _decoded(words: Array) -> Array:
    return np.char.decode(words, "utf-8", "replace") if words.dtype.kind == "S" else words.astype(str)
