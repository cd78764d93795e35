"""What a solve remembers of its steps, and the summary that it makes of them."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ... import __version__
from ...materials.contract import Material, Status
from ...materials.wrappers import innermost
from ...mesh.details import details
from ...support.arrays import Array, largest_in_rows
from ...surrogate.material import Surrogate
from ..model.applied import Applied
from ..model.boundary import BodyForce, describe_where
from ..solvers.analysis import Analysis, Step
from ..solvers.survey import Figures
from .fields import own_parameters
from .peaks import peaks


@dataclass
class Record:
    """The curve's rows, and for each integration point the worst that it has been through."""

    first_flagged: Array  # the step; -1 for never
    largest_strain: Array  # of any component
    largest_deviation: Array
    rows: list[dict[str, float]] = field(default_factory=list)
    figures: Figures = field(default_factory=dict)

    @classmethod
    def empty(cls, points: int) -> "Record":
        return cls(np.full(points, -1), np.zeros(points), np.zeros(points))

    def add(self, step: Step) -> None:
        self.first_flagged[(step.response.status != Status.OK) & (self.first_flagged < 0)] = len(self.rows)
        np.maximum(self.largest_strain, largest_in_rows(step.strain), out=self.largest_strain)
        if step.response.epistemic_std is not None:
            np.maximum(self.largest_deviation, largest_in_rows(step.response.epistemic_std), out=self.largest_deviation)
        # A curve that an earlier release began keeps its columns.
        self.rows.append({name: step.row[name] for name in (self.rows[0] if self.rows else step.row)})

    def plain(self) -> dict[str, Any]:
        """What is not an array."""
        return {"rows": self.rows, "figures": self.figures}

    @property
    def curve(self) -> dict[str, Array]:
        return {name: np.array([row[name] for row in self.rows]) for name in self.rows[0]}

    def worst_point(self) -> tuple[int, str]:
        """The point that deserves a look, and why."""
        size, why = self.largest_strain, "the most strained"
        if self.largest_deviation.any():
            size, why = self.largest_deviation, "the most uncertain"
        if (flagged := self.first_flagged >= 0).any():
            return int(np.where(flagged, size, -1).argmax()), f"{why} of those flagged UNRELIABLE"
        return int(size.argmax()), why


def summarise(analysis: Analysis, record: Record) -> dict[str, Any]:
    curve, space, kinematics = record.curve, analysis.space, analysis.kinematics
    axis = max(kinematics.axes, key=lambda name: np.abs(curve[f"force_{name}"]).max())
    peak = int(np.abs(curve[f"force_{axis}"]).argmax())
    (worst, why), said, driving = record.worst_point(), details(space.mesh), peaks(analysis, curve)
    # What the file says of single regions is the job's to say, if it has any.
    unused = [*said.unused, *(said.regional if analysis.parts[0].label == "all" else ()), *analysis.unoriented]
    pressures = [abs(entry["peak"]) for entry in driving if entry["load"].startswith("pressure")]
    return {
        "version": __version__,
        "steps": len(record.rows) - 1,
        "elements": space.elements,
        "points": analysis.assembler.weights.size,
        "dofs": space.unknowns,
        "element": space.name,
        "bbar": analysis.bbar,
        "dimension": space.dimension,
        "geometry": analysis.geometry,
        "stress_measure": "Cauchy" if analysis.geometry == "nonlinear" else "small-strain",
        "plane": kinematics.plane,
        "thickness": kinematics.thickness,
        "mesh_files": [path.name for path in said.files],
        "mesh_notes": list(said.notes),
        "mesh_unused": unused,
        "regions": _regions(analysis),
        "loads": [_load(analysis, item) for item in analysis.loading.applied],
        "driven": analysis.loading.driven.source.label,
        "units": analysis.body.units,
        "named_units": asdict(analysis.units),
        "tolerance": analysis.tolerance,
        "linear_solver": analysis.linear.name,
        "iterations": int(curve["iterations"].sum()),
        "cutbacks": int(curve["cutbacks"].sum()),
        "uncertainty": analysis.uncertainty,
        "axis": axis,
        "peaks": driving,
        "peak_pressure": max(pressures, default=None),
        "peak_step": peak,
        "peak_force": record.rows[peak][f"force_{axis}"],
        "peak_force_std": record.rows[peak].get(f"force_{axis}_std"),
        "widest_band": _widest_band(analysis, curve, axis, driving[0]),
        "reactions": _reactions(analysis, curve),
        "largest_strain": float(record.largest_strain.max()),
        "worst_point": {"point": worst, "at": analysis.assembler.positions[worst].tolist(), "why": why},
        "unreliable": _unreliable(analysis, record),
        "figures": {name: item for name, item in record.figures.items() if name != "surveyed"},
        "ignores_time": "time" in curve and not analysis.mean.has_rate,
        "notes": analysis.notes.texts,
        "doubts": analysis.notes.doubts,
    }


def _regions(analysis: Analysis) -> list[dict[str, Any]]:
    weights, regions = analysis.assembler.volumes, []
    for part, material, axes in zip(analysis.parts, analysis.materials, analysis.axes_in_words, strict=True):
        model, parameters = innermost(material), own_parameters(material, part.parameters)
        regions.append(
            {
                "on": part.label,
                "share": float(weights[part.elements].sum() / weights.sum()),
                "material": material.identity(),
                "model": model.identity(),
                "components": model.components,
                "plane": analysis.kinematics.plane if model.components == 3 else None,
                "units": model.units,
                "members": model.members,
                "wrapped": model is not material,
                "axes": axes,
                "parameters": {name: [float(np.min(own)), float(np.max(own))] for name, own in parameters.items()},
                "record": _own_record(model),
            }
        )
    return regions


def _own_record(model: Material) -> dict[str, Any] | None:
    """How a trained model did on held-out paths and its data on a finer grid; errors are in per cent."""
    if not isinstance(model, Surrogate):
        return None
    record = model.model.top.record
    held_out = record.get("scores", {}).get("held_out", {})
    phases = record["simulation"].get("phase", [{}]) if "simulation" in record else []  # a user's own is only named
    return {
        "held_out_error": held_out.get("field_error"),
        "held_out_paths": held_out.get("paths"),
        "coverage": held_out.get("picp") if model.members > 1 else None,
        "grid_error": record.get("grid_error"),
        "simulated": bool(phases) and all(phase.get("law") not in ("own", "umat") for phase in phases),
    }


def _load(analysis: Analysis, item: Applied) -> dict[str, Any]:
    source = item.source
    values = (
        source.given if not isinstance(source, BodyForce) else dict(zip(("bx", "by", "bz"), source.value, strict=False))
    )
    return {
        "label": source.label,
        "on": "all" if source.on is None else describe_where(source.on),
        "values": {key: float(value) for key, value in values.items()},
        "history": analysis.loading.schedule.corners(source) if item.drives else None,
    }


def _widest_band(analysis: Analysis, curve: dict[str, Array], axis: str, headline: dict[str, Any]) -> float | None:
    """The largest deviation of the driven boundary's force or displacement, over the largest value of the same."""
    if f"force_{axis}_std" not in curve:
        return None
    progress, shares = analysis.mean.progress, [0.0]
    for kind, scale in (("force", progress.largest_force), ("displacement", np.abs(progress.displacement).max())):
        # Round a bore, for one, the mean cancels by symmetry, and says nothing.
        if (size := np.abs(curve[f"{kind}_{axis}"]).max()) > 1e-2 * scale:
            shares.append(float(curve[f"{kind}_{axis}_std"].max() / size))
    if not headline["load"].startswith("force"):
        for name in (headline["load"], headline["motion"]):
            if f"{name}_std" in curve and (size := np.abs(curve[name]).max()) > 1e-9 * np.ptp(analysis.space.nodes):
                shares.append(float(curve[f"{name}_std"].max() / size))
    return max(shares)


def _reactions(analysis: Analysis, curve: dict[str, Array]) -> dict[str, Any]:
    """Each named boundary's force, when that was largest."""
    reactions = {}
    for name in analysis.loading.names:
        columns = [f"force_{axis}_{name}" for axis in analysis.kinematics.axes]
        if columns[0] in curve:
            step = int(np.linalg.norm([curve[column] for column in columns], axis=0).argmax())
            reactions[name] = {"step": step, "force": [float(curve[column][step]) for column in columns]}
            if f"{columns[0]}_std" in curve:
                reactions[name]["force_std"] = [float(curve[f"{column}_std"][step]) for column in columns]
    return reactions


def _unreliable(analysis: Analysis, record: Record) -> dict[str, Any] | None:
    weights, flagged = analysis.assembler.weights.ravel(), record.first_flagged >= 0
    if not flagged.any():
        return None
    first, where = int(record.first_flagged[flagged].min()), analysis.assembler.positions[flagged].T
    return {
        "share": float(weights[flagged].sum() / weights.sum()),
        "points": int(flagged.sum()),
        "first_step": first,
        "first_load_factor": record.rows[first]["load_factor"],
        **{axis: [float(row.min()), float(row.max())] for axis, row in zip("xyz", where, strict=False)},
    }
