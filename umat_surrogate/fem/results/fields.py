"""What differs from point to point before any load: the materials' axes and parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...materials.contract import Material
from ...materials.rotation import Rotated, axes_of, checked_rotation, in_space
from ...materials.wrappers import innermost
from ...support.arrays import Array
from ..discretisation.assembly import Assembler
from ..model.body import Body
from .folder import AXES, PARAMETER


def point_axes(body: Body) -> Array | None:
    """(points, 3, 3), in float32: the columns are each innermost material's axes. None if no material is turned."""
    turns = [axes_of(material) for material in body.materials]
    if all(turn is None for turn in turns):
        return None
    axes = np.empty((len(body.owner), 3, 3), np.float32)
    for portion, turn in zip(body.portions, turns, strict=True):
        axes[portion.points] = np.eye(3) if turn is None else turn
    return axes


def point_parameters(body: Body) -> dict[str, Array]:
    """Each (points,), with NaN where the material has none of that name."""
    fields: dict[str, Array] = {}
    for portion in body.portions:
        for name, value in own_parameters(portion.material, portion.parameters).items():
            fields.setdefault(name, np.full(len(body.owner), np.nan))[portion.points] = value
    return fields


def own_parameters(material: Material, given: Mapping[str, Any]) -> dict[str, Any]:
    """Those that a region gives, and those at which its model is fixed."""
    identity = innermost(material).identity()
    return {**(identity.get("parameters", {}) if "sha256" in identity else {}), **given}


def element_axes(axes: Array, assembler: Assembler) -> Array:
    """(elements, 3, 3): the mean over each one's points, with columns of unit length."""
    means = assembler.means(axes.reshape(-1, 9)).reshape(-1, 3, 3)
    return means / np.linalg.norm(means, axis=1, keepdims=True).clip(1e-30)


def stored_regions(geometry: Mapping[str, Array]) -> Array:
    """(points,): the number of each one's region in a solve's folder."""
    weights = geometry["weights"]
    counts = geometry.get("counts", np.array(weights.shape[-1]))  # of each element's points
    return np.repeat(geometry.get("regions", np.zeros(len(weights), int)), counts)


def stored_axes(summary: Mapping[str, Any], geometry: Mapping[str, Array], points: Array) -> Array:
    """(points, 3, 3). Earlier releases had one rotation for a region, and kept it in the summary alone."""
    if AXES in geometry:
        return in_space(geometry[AXES][points])
    axes, regions = np.tile(np.eye(3), (len(points), 1, 1)), stored_regions(geometry)[points]
    for number, region in enumerate(summary.get("regions") or ()):
        for kind, *arguments in region.get("material", {}).get("wrappers", ()):
            if kind == Rotated.__name__:
                axes[regions == number] = in_space(checked_rotation(*arguments)) @ axes[regions == number]
    return axes


def stored_parameters(geometry: Mapping[str, Array]) -> dict[str, Array]:
    return {name.removeprefix(PARAMETER): own for name, own in geometry.items() if name.startswith(PARAMETER)}
