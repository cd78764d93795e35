"""Which arrays of a file belong together: those of one group, one struct, or one place in several cell arrays."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...support import hdf5
from ...support.errors import Error
from ...support.files import read_arrays
from ..account import Account, listed, natural, quoted
from ..condition_names import condition
from ..paths import PARAMETER, Paths
from ..tables.guesses import Guess, understood
from ..tables.table import Options
from .hdf5_files import hdf5_tree, matlab_tree
from .matlab import read_matlab
from .named import field_of, paths_from
from .stored import Stored
from .vectors import WORDS, read_vectors

ARRAY_FILES = (".h5", ".hdf5", ".hdf", ".mat")
_INSTANT = re.compile(r"(?i)(?:t|time|(?:time|load)?[\s_-]*step|inc|increment|frame)[\s_=-]*[\d.]+")
_MOST_HANDED_DOWN = 64  # arrays of an outer group; each is looked at again for every path
Group = dict[str, Stored]


def read_array_file(path: Path, options: Options, account: Account) -> list[tuple[Paths, Account]]:
    """The paths of each group that has a strain, as they stand in the file, and the account of that group."""
    if path.suffix.lower() == ".npz":
        content, meta = read_arrays(path)
        group = {name: Stored.of(values) for name, values in content.items()}
        return [(_read_group(group, meta, options, account, "strain" in group), account)]
    with _opened(path) as tree:
        groups = _grouped(tree)
        found = sorted((name for name, group in groups.items() if _has_strain(group)), key=natural)
        if not found:
            raise _no_strain(tree, account)
        if len(instants := [name for name in found if any(map(_INSTANT.fullmatch, name.split("/")))]) > 1:
            raise Error(
                f"{path} has a group for each step, as {listed([*map(quoted, instants)], 2)}, where one for each path "
                "is read. Stack the steps into one array, (paths, steps, components)."
            )
        used = {above for name in found for above in _lineage(name)}
        if idle := [f"{name}/{own}" for name, group in groups.items() if name not in used for own in group]:
            likely = [name for name in idle if re.search("(?i)strain|stress", name)]
            account.note(
                f"not used, as their groups have no strain: {listed([*map(quoted, likely or idle)])}.", bool(likely)
            )
        parts, handed = [], {name: _handed_down(groups.get(name, {}), len(found)) for name in used}
        for at, name in enumerate(found):
            own = account.at(f"{path}, group {quoted(name)}" if name else path)
            group = _with_inherited(groups[name], [handed[above] for above in _lineage(name)[1:]], at, len(found))
            parts.append((_read_group(group, {}, options, own), own))
        return parts


@contextmanager
def _opened(path: Path) -> Iterator[Mapping[str, Stored]]:
    is_matlab = path.suffix.lower() == ".mat"
    if is_matlab and not hdf5.is_hdf5(path):
        yield read_matlab(path)
        return
    with hdf5.opened(path) as file:
        by_matlab = is_matlab and any("MATLAB_class" in item.attrs for item in file.values())
        yield matlab_tree(file, path) if by_matlab else hdf5_tree(file, path)


def _grouped(tree: Mapping[str, Stored]) -> dict[str, Group]:
    """By the path that they describe: "strain/#2" and "stress/#2" are the strain and the stress of "#2"."""
    members: dict[str, Group] = {}
    for name, stored in tree.items():
        above, _, own = name.rpartition("/")
        members.setdefault(above, {})[own] = stored
    groups: dict[str, Group] = {}
    for above, group in members.items():
        top, _, parent = above.rpartition("/")
        is_quantity = bool(field_of(parent) or condition(parent))
        are_components = is_quantity and all(re.fullmatch(r"(?i)[1-3]{2}|[xyz]{2}|units?", own) for own in group)
        are_paths = is_quantity and not _has_strain(group)
        for own, stored in group.items():
            if f"{parent}/" == PARAMETER:
                place = top, PARAMETER + own
            elif is_quantity and own.lower() in ("unit", "units"):
                continue
            elif are_components:
                place = top, f"{parent}_{own}"
            elif own.startswith("#") or are_paths:
                place = f"{top}/{own}".lstrip("/"), parent
            else:
                place = above, own
            if (
                place[0] != above
                and not stored.unit
                and (told := group.get("units") or group.get("unit"))
                and told.read
            ):
                stored = replace(stored, unit=str(told.read()))
            groups.setdefault(place[0], {})[place[1]] = stored
    return groups


def _has_strain(group: Group) -> bool:
    names = [name for name, stored in group.items() if stored.shape and stored.read]
    measured = {column.quantity for column in understood(names, Guess.BY_HEADER).values()}
    return "strain" in measured or {"extension", "force"} <= measured or "strain" in map(field_of, names)


def _lineage(name: str) -> list[str]:
    """The group itself, and each that it lies in, outwards."""
    parts = name.split("/") if name else []
    return ["/".join(parts[:depth]) for depth in range(len(parts), -1, -1)]


def _handed_down(outer: Group, count: int) -> Group:
    """What an outer group says of the `count` paths below it. Vectors with a value for each are read once."""
    if _has_strain(outer):
        return {}
    names = sorted(outer, key=lambda name: not (condition(name) or name in WORDS))[:_MOST_HANDED_DOWN]
    return {
        name: replace(Stored.of(read()), unit=outer[name].unit)
        if (read := outer[name].read) and outer[name].shape == (count,)
        else outer[name]
        for name in names
    }


def _with_inherited(group: Group, outer: list[Group], at: int, count: int) -> Group:
    """The group at place `at` of `count`, with what the `outer` ones say of it."""
    inherited = {name: stored for above in reversed(outer) for name, stored in above.items() if name not in group}
    for name, stored in inherited.items():
        is_time = (meaning := condition(name)) and meaning.kind == "time"
        if stored.read and stored.shape == (count,) and not is_time:
            inherited[name] = replace(Stored.of(np.asarray(stored.read()[at])), unit=stored.unit)
    return group | inherited


def _read_group(
    group: Group, meta: dict[str, Any], options: Options, account: Account, as_arrays: bool = False
) -> Paths:
    strains = [stored for name, stored in group.items() if field_of(name) == "strain" and stored.read]
    if as_arrays or any(len(stored.shape) > 1 for stored in strains):
        if options.names or options.area or options.gauge_length:
            account.note("columns, area and gauge length apply to tables, not to this file.")
        return paths_from(group, meta, options.shear, account)
    if not _has_strain({name: stored for name, stored in group.items() if len(stored.shape) == 1}):
        raise _no_strain(group, account)
    return read_vectors(group, meta, options, account)


def _no_strain(arrays: Mapping[str, Stored], account: Account) -> Error:
    objects = [quoted(name) for name, stored in arrays.items() if not stored.read]
    cure = (
        f"Save {listed(objects)} as real arrays: objects, such as tables, are not opened." if objects else "Rename one."
    )
    return Error(
        f"{account.where} has no array 'strain'; it holds {listed([*map(quoted, arrays)]) or 'nothing'}. {cure}"
    )
