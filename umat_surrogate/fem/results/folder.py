"""The names in a solve's folder, and reading its summary and the integration points' histories back."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ...support.arrays import Array
from ...support.errors import Error, check_version
from ...support.files import PathLike, read_arrays, read_text
from .sentences import describe, in_brief

FORMAT_VERSION = 3
POINT_FIELDS = ("strain", "stress", "status", "stress_zz", "epistemic_std", "aleatoric_std")
PARAMETER = "parameter."  # in the geometry, before a name: its value at each point, NaN where it has none
AXES = "axes"  # in the geometry, if any material is turned: (points, 3, 3), whose columns are its axes
CONJUGATE = "conjugate_"  # in a step with large rotations, before a name: the material's own, beside Cauchy's
ASIDE = "unfinished"  # the subfolder in which a solve runs while its folder holds a finished one


def history_name(step: int) -> str:
    return f"history/step_{step:04d}.npz"


def vtu_name(step: int) -> str:
    return f"step_{step:04d}.vtu"


def whole(folder: PathLike) -> Path:
    """The folder; or its subfolder, if a solve was killed while it moved its finished files up from there."""
    home = Path(folder)
    return home / ASIDE if not (home / "summary.json").exists() and (home / ASIDE / "summary.json").exists() else home


def read_summary(folder: PathLike) -> dict[str, Any]:
    path = whole(folder) / "summary.json"
    if not path.is_file():
        raise Error(f"{folder} holds no finished solve (no summary.json). Give a solve's --out folder, or --resume it.")
    try:
        summary = dict(json.loads(read_text(path, 2**26)))
    except (ValueError, TypeError, RecursionError) as error:
        raise Error(f"{path} is damaged ({error}). Solve again.") from error
    check_version(summary.get("format_version"), FORMAT_VERSION, path)
    try:
        range(summary["steps"]), describe(summary), in_brief(summary)
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise Error(f"{path} is damaged, or is not the summary of a solve ({error!r}). Solve again.") from error
    return summary


def read_geometry(folder: PathLike) -> dict[str, Array]:
    """nodes; cells, which are the elements in VTK's order; and the integration points' weights and places.

    The weights are (elements, points of one), or (points,) if the elements' `counts` of points differ.
    """
    return _arrays(whole(folder) / "history" / "mesh.npz", "nodes", "cells", "weights", "points")


def read_step(folder: PathLike, step: int, conjugate: bool = False) -> dict[str, Array]:
    """With `conjugate`, the stress and its deviations are those that the material gave for the strain."""
    arrays = _arrays(whole(folder) / history_name(step), "strain", "stress", "status")
    return {name: arrays.get(CONJUGATE * conjugate + name, value) for name, value in arrays.items()}


def read_histories(
    folder: PathLike, points: Array, steps: int | None = None, conjugate: bool = False
) -> dict[str, Array]:
    """Every stored field of these integration points, as (points, steps + 1, ...), in the structure's axes."""
    stored = [
        {name: value[points] for name, value in read_step(folder, step, conjugate).items() if name in POINT_FIELDS}
        for step in range(1 + (read_summary(folder)["steps"] if steps is None else steps))
    ]
    return {name: np.stack([step[name] for step in stored], axis=1) for name in stored[-1] if name in stored[0]}


def _arrays(path: Path, *needed: str) -> dict[str, Array]:
    arrays = read_arrays(path)[0]
    if missing := [name for name in (*needed, *arrays) if name not in arrays or not arrays[name].ndim]:
        raise Error(f"{path} is damaged: it has no array {missing[0]}. Solve again.")
    return arrays
