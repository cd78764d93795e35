"""What one model went through in a finished solve: the material for a replay or a refinement."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...data.paths import Paths
from ...materials.contract import Material, Status
from ...materials.drive import drive, subdivided
from ...materials.rotation import stress_turn
from ...support.arrays import Array
from ...support.errors import Error
from ...support.files import PathLike
from .fields import stored_axes, stored_parameters, stored_regions
from .folder import POINT_FIELDS, read_geometry, read_step, read_summary, whole

_DECIDING = ("sha256", "level", "members", "residual", "member")  # of a model's identity


@dataclass(frozen=True)
class ModelPoints:
    """The integration points of a solve that are made of one model. Methods count along `points`."""

    folder: Path
    model: Material
    steps: int  # reported, after the unloaded one
    points: Array  # (n,), numbers among all of the solve's points
    weights: Array  # (n,), the volume that each stands for
    wrapped: bool  # whether the structure saw other axes or components than the model, anywhere
    named: bool  # whether the solve recorded its model, as format 1 did not
    other: str | None  # the solve's own model in words, if it is known to be another

    def doubt(self) -> Array:
        """(n,): each point's largest epistemic deviation (or strain, if it has none); flagged points rank first."""
        doubt, flagged = np.zeros(len(self.points)), np.zeros(len(self.points), bool)
        for number in range(self.steps + 1):
            step = read_step(self.folder, number)
            doubt = np.maximum(doubt, np.linalg.norm(step.get("epistemic_std", step["strain"])[self.points], axis=1))
            flagged |= step["status"][self.points] != Status.OK
        return doubt + flagged * doubt.max()

    def paths(self, which: Array, at_least: int = 1) -> Paths:
        """The strain that the model saw at these points, with the solve's time and parameters.

        Each step is cut into equal parts, so that there are `at_least` that many in all.
        """
        points, name = self.points[which], "model_strain" if self.wrapped else "strain"
        stored = self._stored(points, name, "time")
        strain, parts = stored[name][..., : self.model.components].astype(float), -(-at_least // self.steps)
        time = subdivided(stored["time"][..., None], parts)[0, :, 0] if "time" in stored else None
        tables = {name: values[points] for name, values in stored_parameters(read_geometry(self.folder)).items()}
        parameters = {name: values for name, values in tables.items() if np.isfinite(values).all()}
        return Paths(subdivided(strain, parts), time=time, parameters=parameters)

    def histories(self, which: Array) -> dict[str, Array]:
        """What the solve had at these points: strain, stress, status and any of stress_zz and the deviations.

        All are (len(which), steps + 1, ...), in the model's own components and axes. A solve keeps no stress 13 or 23
        of a solid model in a plane, and its deviations cannot be turned back. The model gives those again; and if it
        is not the solve's, there are no deviations.
        """
        stored = self._stored(self.points[which], *POINT_FIELDS)
        if not self.wrapped:
            return stored
        paths = self.paths(which)
        read = {name: values for name, values in paths.parameters.items() if self.model.reads(name)}
        again = drive(self.model, paths.strain, tangent=False, time=paths.time, parameters=read)
        axes = stored_axes(read_summary(self.folder), read_geometry(self.folder), self.points[which])
        turn = stress_turn(axes, self.model.components).swapaxes(1, 2)  # of a row, to the structure's axes
        stress = np.nan_to_num(again.stress) @ turn
        if stress.shape[2] == stored["stress"].shape[2]:
            stress = stored["stress"]
        else:
            stress[..., [0, 1, 3]], stress[..., 2] = stored["stress"], stored["stress_zz"]
        fields = {"strain": paths.strain, "stress": stress @ np.linalg.inv(turn), "status": stored["status"]}
        if self.model.components == 3 and "stress_zz" in stored:
            fields["stress_zz"] = stored["stress_zz"]
        deviations = {name: vars(again)[name] for name in ("epistemic_std", "aleatoric_std") if not self.other}
        return fields | {name: value for name, value in deviations.items() if value is not None}

    def _stored(self, points: Array, *names: str) -> dict[str, Array]:
        """Those of the arrays that there are, as (points, steps + 1, ...); the time as (1, steps + 1)."""
        steps = [
            {name: step[name][points if name != "time" else [0]] for name in names if name in step}
            for step in map(partial(read_step, self.folder, conjugate=True), range(self.steps + 1))
        ]
        return {name: np.stack([step[name] for step in steps], axis=1) for name in steps[-1] if name in steps[0]}


def model_points(folder: PathLike, model: Material) -> ModelPoints:
    """The points of the solve in `folder` that are made of `model`.

    If none is, and only one of the solve's materials can be meant, those are taken: a refined model is checked on
    the solve of the model before it.
    """
    summary, geometry = read_summary(folder), read_geometry(folder)
    if not summary["steps"]:
        raise Error(f"The solve in {folder} stopped before its first step, so there is no history to use.")
    regions = summary.get("regions") or [{"model": {"name": "?"}, "components": 3, "plane": None, "wrapped": False}]
    chosen = _regions_of(model, regions, folder)
    points = np.flatnonzero(np.isin(stored_regions(geometry), chosen))
    wrapped = any(regions[number].get("material", {}).get("wrappers") for number in chosen)
    named, sizes = "regions" in summary, geometry["weights"].ravel()[points]
    other = _other(regions[chosen[0]]["model"], model.identity()) if named else None
    return ModelPoints(whole(folder), model, summary["steps"], points, sizes, wrapped, named, other)


def _other(solved: dict[str, Any], given: dict[str, Any]) -> str | None:
    differing = [key for key in _DECIDING if solved.get(key) != given.get(key)]
    if not differing:
        return None
    if "sha256" not in solved:
        return str(solved["name"])
    return f"{solved['name']} with " + ", ".join(f"{key} = {solved.get(key)!s:.12}" for key in differing)


def _regions_of(model: Material, regions: list[dict[str, Any]], folder: PathLike) -> list[int]:
    fitting = {
        number: region["model"]
        for number, region in enumerate(regions)
        if region["components"] == model.components and len({region["plane"], model.plane} - {None}) < 2
    }
    learned = {number: identity["sha256"] for number, identity in fitting.items() if "sha256" in identity}
    if own := [number for number, digest in learned.items() if digest == model.identity().get("sha256")]:
        return own
    candidates = learned or {number: repr(identity) for number, identity in fitting.items()}
    if len(set(candidates.values())) == 1:
        return list(candidates)
    found = "; ".join(
        dict.fromkeys(f"{item['model']['name']} ({_kind(item['components'], item['plane'])})" for item in regions)
    )
    raise Error(
        f"No part of the solve in {folder} is made of this model ({_kind(model.components, model.plane)}); it has "
        f"{found}. Give a model that the solve used."
    )


def _kind(components: int, plane: str | None) -> str:
    return f"{components} components" + (f", plane {plane}" if plane else "")
