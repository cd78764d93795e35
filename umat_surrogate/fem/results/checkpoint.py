"""A solve's checkpoint: its progress, with all that decides the result, so that only the same problem goes on."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...legacy import checkpoints
from ...materials.contract import Material
from ...materials.drive import drive
from ...materials.wrappers import material_at
from ...support.arrays import Array
from ...support.errors import Error, check_version
from ...support.files import read_arrays
from ..model.body import States
from ..solvers.analysis import LAW_TOLERANCE, Analysis
from ..solvers.stepping import Follower, Progress
from .folder import FORMAT_VERSION, read_step
from .record import Record

_PROGRESS = [item.name for item in fields(Progress) if item.name != "states"]
_RECORD = [item.name for item in fields(Record) if item.name not in ("rows", "figures")]


class Stale(Error):
    """The checkpoint is of another problem."""

    def __init__(self, path: Path, topics: list[str]) -> None:
        super().__init__(
            f"{path} belongs to another job: it differs in {' and in '.join(topics)}. "
            "Restore the job as it was, or leave out --resume to start again."
        )


class Checkpoints:
    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
        loading, materials = analysis.loading, analysis.materials
        timed, parameters = loading.schedule.times is not None, analysis.body.parameters
        facts = {
            "the elements": [analysis.kinematics.plane, analysis.kinematics.thickness, analysis.bbar],
            "the material": [_deciding(material.identity()) for material in materials],
            "the boundaries' names": loading.names,
            "the tolerance": analysis.tolerance,
            "the kind of uncertainty": [analysis.uncertainty, analysis.members],
            "the times": timed or None,
            "the geometry": None if analysis.geometry == "linear" else analysis.geometry,
            "the parameters": [sorted(table) for table in parameters] if any(parameters) else None,
            "the limits": [asdict(gauge.limit) for gauge in analysis.watch.gauges] or None,
        }
        self._facts = json.loads(json.dumps(facts, default=str))
        gauges = [loading.reaction_gauge.indices, loading.displacement_gauge.indices]
        # Numbers are kept, not hashed, since another machine may round them otherwise.
        self._numbers = {
            "the mesh": [analysis.space.nodes, analysis.space.connectivity],
            "the regions": [analysis.element_regions],
            "the supports or loads": [loading.fixed, loading.prescribed, loading.force, *gauges, loading.applied_total],
            "the load history": [loading.schedule.factors],
            "the material": [
                answers for pair in zip(materials, parameters, strict=True) for answers in _answers(*pair, timed)
            ],
            "the times": [np.asarray(loading.schedule.times)] if timed else [],
            "the parameters": [np.asarray(table[name]) for table in parameters for name in sorted(table)],
            "the constraints": []
            if loading.transform is None
            else [loading.transform @ np.cos(range(len(loading.fixed)))],
        }

    def content(self, record: Record) -> tuple[dict[str, Any], dict[str, Any]]:
        """The arrays and the metadata to store."""
        analysis = self._analysis
        arrays, tracks = analysis.watch.content()
        arrays |= {name: vars(record)[name] for name in _RECORD}
        for topic, (_, values) in enumerate(self._numbers.items()):
            arrays |= {f"problem.{topic}.{number}": value for number, value in enumerate(values)}
        for number, solver in enumerate(analysis.solvers):
            arrays |= {f"{number}.{name}": vars(solver.progress)[name] for name in _PROGRESS}
            for part, (state, lean) in enumerate(zip(solver.progress.states, solver.lean_states, strict=True)):
                arrays |= {f"{number}.state{part}": state, f"{number}.guess{part}": solver.guesses[part]}
                arrays |= {} if lean is state else {f"{number}.lean{part}": lean}
        if analysis.first_order is not None:
            arrays |= {f"linear.{name}": value for name, value in analysis.first_order.arrays.items()}
        return arrays, {"format_version": FORMAT_VERSION, "facts": self._facts, "limits": tracks, **record.plain()}

    def restore(self, path: Path) -> Record:
        """Bring the analysis to the checkpoint at `path`; raises Stale if that is of another problem."""
        arrays, meta = read_arrays(path)
        check_version(meta.get("format_version"), FORMAT_VERSION, path)
        early = meta["format_version"] == 1
        try:
            if any(array.dtype.kind not in "biuf" for array in arrays.values()):
                raise ValueError("it holds more than numbers")
            analysis, topics = self._analysis, self._differences(arrays, meta)
            if topics and analysis.at_model_default:
                # Earlier releases had that default for every material, and a solve goes on as it began.
                analysis.mean.structure.tolerance = self._facts["the tolerance"] = LAW_TOLERANCE
                topics = min(topics, self._differences(arrays, meta), key=len)
            if topics:
                raise Stale(path, topics)
            if early and self._analysis.watch.gauges:
                raise Stale(path, ["the limits"])
            arrays = checkpoints.migrated(self._analysis, arrays, len(meta["rows"])) if early else arrays
            if meta["format_version"] < 3:
                arrays, meta = checkpoints.without_figures(self._analysis, arrays, meta)
            record = self._resume(arrays, meta)
            if early and (
                topics := checkpoints.contradictions(self._analysis, record.rows, partial(read_step, path.parent))
            ):
                raise Stale(path, topics)
        except (KeyError, TypeError, ValueError, IndexError) as error:
            raise Error(f"{path} is damaged ({error!r}). Leave out --resume to start again.") from error
        return record

    def _differences(self, arrays: dict[str, Array], meta: dict[str, Any]) -> list[str]:
        if meta["format_version"] == 1:
            return checkpoints.differences(self._analysis, meta)
        topics = [topic for topic, fact in self._facts.items() if meta["facts"].get(topic) != fact]
        for index, (topic, values) in enumerate(self._numbers.items()):
            tolerance = 1e-11 if topic != "the material" else 1e-3 if self._analysis.single else 1e-7
            stored = [arrays.get(f"problem.{index}.{number}") for number in range(len(values))]
            if not all(_alike(then, now, tolerance) for then, now in zip(stored, values, strict=True)):
                topics.append(topic)
        return list(dict.fromkeys(topics))

    def _resume(self, arrays: dict[str, Array], meta: dict[str, Any]) -> Record:
        analysis = self._analysis
        for number, solver in enumerate(analysis.solvers):
            stored: dict[str, Any] = {name: arrays[f"{number}.{name}"][()] for name in _PROGRESS}
            states, lean_states, guesses = _states(solver, analysis.materials, arrays, f"{number}.")
            solver.resume(Progress(states=states, **stored), lean_states, guesses)
        if analysis.first_order is not None:
            analysis.first_order.arrays = {name: arrays[f"linear.{name}"] for name in analysis.first_order.arrays}
        analysis.watch.restore(arrays, meta.get("limits", []))
        figures = dict(meta["figures"]) | ({} if "limits" in meta else {"stresses_from": {"step": len(meta["rows"])}})
        return Record(**{name: arrays[name] for name in _RECORD}, rows=meta["rows"], figures=figures)


def _states(solver: Follower, materials: list[Material], arrays: dict[str, Array], prefix: str) -> Iterable[States]:
    """The whole states, the lean ones and the guesses.

    Earlier releases stored only the first, and with the band's part even where nothing needed it.
    """
    parts = []
    for part, fresh in enumerate(zip(solver.progress.states, solver.lean_states, solver.guesses, strict=True)):
        state, lean, material = arrays[f"{prefix}state{part}"], arrays.get(f"{prefix}lean{part}"), materials[part]
        if lean is None:
            whole = state.shape != fresh[1].shape and state.shape[1:] == material.initial_state(1).shape[1:]
            lean = np.array(material.lean_state(state)) if whole else state
        lean, guess = _like(lean, fresh[1]), _like(arrays.get(f"{prefix}guess{part}", fresh[2]), fresh[2])
        parts.append((lean if fresh[0] is fresh[1] else _like(state, fresh[0]), lean, guess))
    return zip(*parts, strict=True)


def _like(stored: Array, fresh: Array) -> Array:
    if stored.shape != fresh.shape:
        raise ValueError(f"a state has shape {stored.shape}")
    return np.require(stored, fresh.dtype if fresh.dtype.kind == "f" else None, ["C", "W"])


def _deciding(identity: dict[str, Any]) -> dict[str, Any]:
    """A model is known by its content, under whatever name."""
    return {
        key: value for key, value in identity.items() if key != "file" and (key != "name" or "sha256" not in identity)
    }


def _answers(material: Material, parameters: Mapping[str, Any], timed: bool) -> Array:
    """Stress on paths of several sizes that load, reverse and turn. A class of a user's own is known by these alone."""
    corners = [[0] * 6, [1, -0.3, 0.7, 0.2, -0.5, 0.4], [-2, 0.6, -1.4, -0.4, 1, -0.8], [0.4, 0.9, -0.6, 1, 0.3, -0.7]]
    paths = np.geomspace(1e-4, 0.1, 5)[:, None, None] * np.array(corners)[:, : material.components]
    # Any of the times at which a material could relax, and the parameters of its first point.
    time = np.geomspace(1e-6, 1e6, 5)[:, None] * np.arange(len(corners)) if timed else None
    first = {name: np.ravel(value)[0] for name, value in parameters.items() if material.reads(name)}
    return drive(
        material_at(material.lean(), np.zeros(len(paths), int)), paths, tangent=False, time=time, parameters=first
    ).stress


def _alike(then: Array | None, now: Array, tolerance: float) -> bool:
    if then is None or then.shape != now.shape:
        return False
    if now.dtype.kind != "f":
        return np.array_equal(then, now)
    return np.allclose(then, now, rtol=0, atol=tolerance * np.abs(np.nan_to_num(now)).max(), equal_nan=True)
