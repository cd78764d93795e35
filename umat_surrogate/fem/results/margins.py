"""What a solve's summary says of its limits, its largest stresses and its mesh."""

from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np

from ...materials.conventions import Z95
from ...support.arrays import Array
from ..solvers.analysis import Analysis
from ..solvers.gauges import Gauge
from ..solvers.watch import REACHED, STRESSES, Track
from .material_checks import Summary, models_of
from .mesh_error import MeshError

_CALIBRATED_TAIL = 0.025  # a band is scaled to hold 95 %; nothing is known of its shape further out
_NOTHING = 1e-7  # of a limit, or of the largest stress: what is less is rounding


def margins(
    analysis: Analysis, curve: dict[str, Array], summary: Summary, mesh: Callable[[int], MeshError]
) -> dict[str, Any]:
    """The summary's entries. `mesh` gives the error at a step."""
    watch, entries = analysis.watch, []
    for gauge, track in zip(watch.gauges, watch.tracks, strict=True):
        entry = _peak(analysis, gauge, track) | _ignorance(analysis, gauge, track, summary)
        entry["reached"] = _reached(track, curve, summary["peaks"][0]["load"], entry["band"] is not None)
        entry["mesh"] = mesh(track.step).of_peak(gauge) if track.used > _NOTHING else None
        if entry["mesh"] and entry["mesh"]["recovered"] is not None:
            entry["mesh"]["recovered"] *= entry["limit"]
        entries.append(entry)
    point, step = watch.most_stressed()
    found: dict[str, Any] = {"margins": entries, "largest_stresses": _largest_stresses(analysis), "mesh_error": None}
    if step in watch.kept and watch.peaks[:, 0, 0].any() and analysis.mean.progress.largest_force:
        overall = {"step": step, "overall": mesh(step).overall}
        found["mesh_error"] = overall | {"von_mises": {"point": point, **mesh(step).of_von_mises()}}
    return found


def least_probability(summary: Summary) -> float:
    """What the models' calibration bears: the tail that their band leaves or missed, and one held-out path."""
    models = models_of(summary)
    missed = [(1 - model["coverage"]) / 2 for model in models if model["coverage"] is not None]
    unseen = [1 / (model["held_out_paths"] + 1) for model in models if model.get("held_out_paths")]
    return min(max([_CALIBRATED_TAIL, *missed, *unseen]), 0.5)


def _peak(analysis: Analysis, gauge: Gauge, track: Track) -> dict[str, Any]:
    limit, row = gauge.limit, int(gauge.rows[track.row])
    mode, bound = limit.modes[track.mode] if track.used else next(m for m in limit.modes if np.isfinite(m[1]))
    at_points = limit.field in ("stress", "strain")
    places = analysis.assembler.positions if at_points else analysis.space.sites.positions
    return {
        "name": limit.label,
        "of": limit.of,
        "mode": mode,
        "fibre": None if gauge.fibres is None else int(gauge.fibres[track.row]) + 1,
        "limit": bound,
        "value": track.used * bound + 0.0,
        "used": track.used,
        "margin": _margin(track.used),
        "step": track.step,
        "point": row if at_points else None,
        "at": None if limit.field == "force" else places[row].tolist(),
    }


def _margin(used: float) -> float | None:
    return 1 / used - 1 if used > _NOTHING else None


def _ignorance(analysis: Analysis, gauge: Gauge, track: Track, summary: Summary) -> dict[str, Any]:
    """The band and the probabilities: the model's ignorance, and apart from it the material's scatter."""
    least, materials = least_probability(summary), analysis.materials
    found: dict[str, Any] = dict.fromkeys(["band", "margin_band", "probability", "scatter", "no_probability"])
    if not track.members:
        reason = 'uncertainty is "none"' if analysis.members > 1 else "the material has no ensemble"
    elif gauge.across and analysis.first_order and (gauge.limit.field == "stress") == (summary["plane"] == "strain"):
        reason = 'a component across the plane needs uncertainty = "members"'
    else:
        reason = ""
    if not reason:
        centre, deviation = float(np.mean(track.members)), float(np.std(track.members, ddof=1))
        low, high = min(max(centre - Z95 * deviation, 0.0), track.used), max(centre + Z95 * deviation, track.used)
        bound = _peak(analysis, gauge, track)["limit"]
        found |= {"band": sorted([low * bound, high * bound]), "margin_band": [_margin(high), _margin(low)]}
        found["probability"] = _probability(centre, deviation, least)
        found["probability"]["members"] = [sum(used >= REACHED for used in track.members), len(track.members)]
    if track.scatter:
        at = {key: track.scatter[key] for key in ("point", "step")}
        at["at"] = analysis.assembler.positions[at["point"]].tolist()
        found["scatter"] = _probability(track.scatter["used"], track.scatter["deviation"], least) | at
    if track.flagged or not all(material.calibrated for material in materials):
        reason = "the material was UNRELIABLE at the peak" if track.flagged else "the model's band is not calibrated"
        found |= {"probability": None, "scatter": None}
    return found | {"no_probability": reason or None}


def _probability(centre: float, deviation: float, least: float) -> dict[str, Any]:
    """That a normal share of the limit is above 1. Beyond `least` from either end, the value is only a bound."""
    chance = NormalDist().cdf((centre - 1) / deviation) if deviation > 1e-12 else float(centre >= REACHED)
    bound = "at most" if chance < least else "at least" if chance > 1 - least else None
    return {"value": min(max(chance, least), 1 - least), "bound": bound, "deviation": deviation}


def _reached(track: Track, curve: dict[str, Array], load: str, banded: bool) -> dict[str, Any] | None:
    """The load at which the limit is first reached; None if it is not."""
    if track.reached is None:
        return None
    steps, step = np.arange(len(track.curve)), int(np.ceil(track.reached))

    def at(place: float, column: str = "load_factor") -> float:
        return float(np.interp(place, steps, curve[column]))

    found = {"step": step, "load_factor": at(track.reached), "between": [at(max(step - 1, 0)), at(step)], "band": None}
    found |= {"load": load, "load_value": at(track.reached, load)}
    found["time"] = at(track.reached, "time") if "time" in curve else None
    if banded:
        _, centre, deviation = np.array(track.curve).T
        early, late = (_first_reaching(centre + sign * Z95 * deviation) for sign in (1, -1))
        early = track.reached if early is None else min(early, track.reached)
        found["band"] = [at(early), None if late is None else at(max(late, track.reached))]
    return found


def _first_reaching(used: Array) -> float | None:
    step = int((used >= 1).argmax())
    if used[step] < 1:
        return None
    return float(step - (used[step] - 1) / (used[step] - used[step - 1])) if step else 0.0


def _largest_stresses(analysis: Analysis) -> list[dict[str, Any]]:
    """For each material, von Mises and then each component's highest and lowest, less those that are 0."""
    found = []
    for number, peaks in enumerate(analysis.watch.peaks):
        for index, (name, (size, point, step)) in enumerate(zip(STRESSES, peaks, strict=True)):
            if size > _NOTHING * peaks[:, 0].max():
                entry = {"of": name, "value": float(size if index <= 6 else -size), "step": int(step)}
                entry |= {"point": int(point), "at": analysis.assembler.positions[int(point)].tolist()}
                found.append(entry | {"material": number + 1, "region": int(analysis.body.owner[int(point)]) + 1})
    return found
