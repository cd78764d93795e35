"""Which point of a solve is looked into, at which step, and with which model."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...fem.model.criteria import von_mises
from ...fem.results.fields import stored_regions
from ...fem.results.folder import read_geometry, read_step
from ...fem.results.reading import Results
from ...materials.conditions import finite_numbers
from ...materials.contract import MaterialLike
from ...micro.problem import Problem
from ...support.arrays import Array
from ...support.errors import Error
from ...support.files import PathLike
from ...surrogate.material import Surrogate
from ..prediction import as_material
from .models import NoCell, recognised, recorded_cell, solved_with


@dataclass(frozen=True)
class Choice:
    point: int  # among all of the solve's integration points
    step: int | None  # None for that of the point's largest stress
    why: str
    model: Surrogate
    problem: Problem
    notes: list[str] = field(default_factory=list)


def choose(solve: Results, point: Any, at: ArrayLike | None, model: PathLike | MaterialLike | None) -> Choice:
    """The given point or place, or else the worst among the points that have a cell."""
    if point is not None and at is not None:
        raise Error("Give the point by its number (--point) or by its place (--at), not both.")
    if not solve.summary["steps"]:
        raise Error(f"The solve in {solve.folder} stopped before its first step, so there is no history to use.")
    geometry = read_geometry(solve.folder)
    counts = np.broadcast_to(geometry.get("counts", np.array(geometry["weights"].shape[-1])), len(solve.elements))
    element = np.repeat(np.arange(len(counts)), counts)
    regions = stored_regions(geometry)
    given = _nearest(solve, at, element) if at is not None else None if point is None else _numbered(solve, point)
    cells = _cells(solve, model)
    usable = np.array([not isinstance(cell, NoCell) for cell in cells])[regions]
    step, notes = None, list[str]()
    if given is not None:
        point, why = given, "as given" if at is None else f"the nearest to {in_brackets(np.ravel(at))}"
    elif not usable.any():
        point, why = 0, ""
    elif limit := _smallest_margin(solve.summary, usable, notes):
        point, step, why = limit["point"], limit["step"], f"that of the smallest margin, to {limit['name']}"
    else:
        (point, step), why = _most_stressed(solve, usable, notes), "that of the largest von Mises stress"
    if isinstance(cell := cells[regions[point]], Error):
        raise cell
    return Choice(int(point), step, why, cell[0], cell[1], [*cell[2], *notes])


def in_brackets(place: ArrayLike) -> str:
    return f"({', '.join(f'{x + 0:.4g}' for x in np.ravel(place))})"


def _cells(solve: Results, given: Any) -> list[tuple[Surrogate, Problem, list[str]] | Error]:
    """For each region: its model, that model's cell and what there is to say of them; or why there are none."""
    identities = [region["model"] for region in solve.summary.get("regions", [])] or [None]
    model = None if given is None else as_material(given)
    if model is not None and not isinstance(model, Surrogate):
        raise Error(f"{model!r:.80} records no cell to look into. Give a trained model, without any wrapper.")
    own = model and model.identity()["sha256"]
    digests = [identity and identity.get("sha256") for identity in identities]
    found: dict[str, Any] = {}
    for identity, digest in zip(identities, digests, strict=True):
        if (key := json.dumps(identity)) in found:
            continue
        notes: list[str] = []
        try:
            # A given model stands for itself; or else for the solve's other models; or else for whatever there is.
            if model and (digest == own or (own not in digests and (digest or not any(digests)))):
                used = model
            elif identity is None:
                used = recognised(solve.folder, solve.summary["steps"], notes)
            else:
                used = solved_with(identity, solve.folder, notes)
            found[key] = used, recorded_cell(used, notes), notes
        except Error as refusal:
            found[key] = refusal
    return [found[json.dumps(identity)] for identity in identities]


def _numbered(solve: Results, point: Any) -> int:
    if isinstance(point, bool) or not isinstance(point, int | np.integer) or not 0 <= point < len(solve.points):
        raise Error(
            f"There is no point {point!r:.40}; the solve has points 0 to {len(solve.points) - 1}. A place goes to --at."
        )
    return int(point)


def _nearest(solve: Results, at: ArrayLike, element: Array) -> int:
    place, dimension = finite_numbers(at, "--at"), solve.points.shape[1]
    if place.shape != (dimension,):
        raise Error(f"--at is {at!r:.60}; a place in this solve has {dimension} coordinates.")
    distances = np.hypot.reduce(solve.points - place, axis=1)
    point = int(distances.argmin())
    nodes = solve.elements[element[point]]
    if distances[point] > np.linalg.norm(np.ptp(solve.nodes[nodes[nodes >= 0]], axis=0)):
        raise Error(
            f"{in_brackets(place)} is not in the part, whose nearest point is at {in_brackets(solve.points[point])}. "
            "Give a place in the unloaded mesh, in its units."
        )
    return point


def _smallest_margin(summary: dict[str, Any], usable: Array, notes: list[str]) -> dict[str, Any] | None:
    """Of the limits that are nearest to being reached at a point with a cell. One on a force has no point."""
    placed = [limit for limit in summary.get("margins") or [] if None not in (limit.get("point"), limit.get("margin"))]
    for rank, limit in enumerate(sorted(placed, key=lambda limit: limit["margin"])):
        if usable[limit["point"]]:
            return limit
        if not rank:
            notes.append(f"The solve's smallest margin, to {limit['name']}, is in a material without a cell.")
    return None


def _most_stressed(solve: Results, usable: Array, notes: list[str]) -> tuple[int, int | None]:
    """The point; and the step, if the solve's summary has it."""
    largest = np.zeros(len(usable))
    listed = [entry for entry in solve.summary.get("largest_stresses", []) if entry["of"] == "von_mises"]
    for entry in listed:
        largest[entry["point"]] = entry["value"]
    for step in range(1, 0 if listed else solve.summary["steps"] + 1):  # an earlier release listed none
        stored = read_step(solve.folder, step)
        np.fmax(largest, von_mises(stored["stress"].astype(float), stored.get("stress_zz")), out=largest)
    if not usable[largest.argmax()]:
        notes.append("The solve's largest stress is in a material without a cell. This is the largest in one with.")
    point = int(np.where(usable, largest, -1).argmax())
    return point, next((entry["step"] for entry in listed if entry["point"] == point), None)
