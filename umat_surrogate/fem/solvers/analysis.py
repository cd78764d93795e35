"""A structure under a load history: the mean solution with its uncertainty, one reported step at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...materials.adapter import warn_of_unread
from ...materials.contract import MaterialLike, Response, Status
from ...materials.wrappers import innermost
from ...mesh.details import details
from ...mesh.topology import Mesh
from ...support.arrays import Array
from ...support.errors import Error, choices
from ..discretisation import doubts
from ..discretisation.assembly import Assembler
from ..discretisation.elements import Space
from ..discretisation.kinematics import GEOMETRIES
from ..discretisation.large import LargeAssembler, LargeDeformation
from ..discretisation.locking import Locking
from ..model.body import Body
from ..model.boundary import BodyForce, Boundary, body_forces, finite
from ..model.following import Following
from ..model.limits import Limit
from ..model.loading import Loading
from ..model.regions import Region, check_voids, choose_kinematics, divide, fitted, is_void, unoriented
from ..model.sources import Sources
from ..model.units import named_units
from .cauchy import cauchy
from .linear import LinearSolver, Singular
from .newton import Effort, Rejected
from .pressures import pressure_gauges
from .stepping import Follower
from .structure import Structure
from .uncertainty import FirstOrder, member_samples
from .watch import Watch

UNCERTAINTIES = ("first-order", "members", "none")
LAW_TOLERANCE, MODEL_TOLERANCE, FLOAT32_TOLERANCE = 1e-8, 1e-5, 1e-4
_MODEL_BALANCE = 3e-6  # so that the reactions of a slender part, too, are right to that default


@dataclass(frozen=True)
class Problem:
    """The arguments of `solve` that decide its result."""

    mesh: Mesh
    material: MaterialLike | None
    boundaries: Sequence[Boundary]
    history: Sequence[float]
    increments: int
    regions: Sequence[Region]
    body_force: Any
    plane: str | None
    thickness: float | None
    order: int | None
    bbar: bool | None
    tolerance: float | None
    uncertainty: str
    linear_solver: str
    time: Sequence[float] | None = None
    geometry: str = "linear"
    limits: Sequence[Limit] = ()
    units: Any = None
    fields: Path | None = None  # a table by element

    def __post_init__(self) -> None:
        if self.uncertainty not in UNCERTAINTIES:
            raise Error(f"uncertainty is {self.uncertainty!r}. {choices(self.uncertainty, UNCERTAINTIES)}")
        if not (isinstance(self.geometry, str) and self.geometry in GEOMETRIES):
            raise Error(f"geometry is {self.geometry!r:.40}. {choices(self.geometry, GEOMETRIES)}")
        if self.tolerance is not None and not (finite(self.tolerance) and 0 < self.tolerance < 1):
            raise Error(f"tolerance is {self.tolerance!r:.40}; it is relative, and must lie between 0 and 1.")
        for boundary in self.boundaries:
            if not isinstance(boundary, Boundary):
                raise Error(f"boundaries holds {boundary!r:.60}; give a list of us.fem.Boundary.")


@dataclass(frozen=True)
class Step:
    """One reported step. Point arrays run over elements, then their integration points."""

    row: dict[str, float]  # of curve.csv
    displacement: Array
    displacement_std: Array | None
    strain: Array
    response: Response  # less its state
    residuals: list[float]
    conjugate: Response | None = None  # with large rotations: the material's own answer, beside Cauchy's stress


class Analysis:
    """Everything that a solve carries from step to step."""

    def __init__(self, problem: Problem, notes: doubts.Notes) -> None:
        self.notes, self.geometry = notes, problem.geometry
        with notes.listening():
            self._discretise(problem)
        body = self.body
        self.units = named_units(problem.units, body.units)
        doubts.advise_on_materials(notes, self.materials, problem.uncertainty)
        self.single = any(material.initial_state(1).dtype == np.float32 for material in body.materials)
        trained = any(material.strain_range is not None for material in body.materials)
        default = FLOAT32_TOLERANCE if self.single else MODEL_TOLERANCE if trained else LAW_TOLERANCE
        tolerance = float(problem.tolerance or default)
        self.at_model_default = not problem.tolerance and default == MODEL_TOLERANCE
        doubts.advise_on_tolerance(notes, tolerance, 1e-7 if self.single else 1e-15)
        self.uncertainty = problem.uncertainty if body.members > 1 else "none"
        motions = self.kinematics.motions(self.space.sites)
        pressed = self.loading.pressed if self.geometry == "nonlinear" else []
        self.linear = LinearSolver(
            self.assembler.graph,
            self.loading.fixed,
            motions,
            body.symmetric and not pressed,
            problem.linear_solver,
            len(self.space.nodes),
        )

        following = Following(self.kinematics, pressed) if pressed else None
        structure = Structure(self.assembler, self.loading, self.linear, motions, tolerance, following)
        if self.at_model_default:
            structure.loosest_balance = _MODEL_BALANCE
        structure.solid = ~np.array([*map(is_void, body.materials)])[body.owner]
        if self.geometry == "nonlinear" and self.kinematics.plane == "stress":
            doubts.advise_on_sheets(notes, [innermost(material) for material in body.materials], bool(pressed))
        self.pressures = pressure_gauges(self.loading)
        members = map(body.member, range(body.members)) if self.uncertainty == "members" else []
        try:
            self.solvers = [Follower(structure, item) for item in (body, *members)]
        except (Rejected, Singular) as error:
            raise Error(f"At zero load {error}. Check the material, and parts that hang on a single node.") from error
        moduli = np.asarray(self.mean.trial.response.tangent)
        self.locking = Locking(self.space, self.kinematics, self.assembler, self.bbar, moduli, self.element_regions)
        if any(own.large for own in body.lean.portions):  # the first step has no room to spare for it
            self.mean.trial = replace(self.mean.trial, response=replace(self.mean.trial.response, tangent=None))
        self.first_order = FirstOrder(self.mean) if self.uncertainty == "first-order" else None
        if self.first_order is not None:
            self.mean.on_increment = self.first_order.on_increment
        self.watch = Watch(self, problem.limits)

    @property
    def mean(self) -> Follower:
        return self.solvers[0]

    @property
    def tolerance(self) -> float:
        return self.mean.structure.tolerance

    def advance(self, step: int) -> Step:
        """Go on to that reported step; raises Rejected if that cannot be done."""
        schedule = self.loading.schedule
        effort, *_ = [solver.advance(schedule.factors[step], schedule.duration(step)) for solver in self.solvers]
        return self.reading(step, effort)

    def last_converged(self, step: int) -> Step | None:
        """Where the solve stands after `advance(step)` failed, as a step of its own; None if it got nowhere."""
        mean, duration = self.mean, self.loading.schedule.duration(step)
        if not 0 < mean.done < 1:
            return None
        try:
            for member in self.solvers[1:]:
                member.advance(mean.progress.factors, None if duration is None else mean.done * duration)
        except Rejected:
            return None
        return self.reading(step, mean.effort, mean.done)

    def reading(self, step: int, effort: Effort, done: float = 1.0) -> Step:
        """The step at which the solvers stand, which is `done` of the way to that reported one."""
        schedule, target = self.loading.schedule, self.mean.progress.factors
        if self.linear.fell_back:
            self.notes.remark("Multigrid did not converge, so the solve went on with the slower direct solver.")
        trial, gauge, weights = self.mean.trial, self.loading.site_gauge, self.assembler.weights.ravel()
        gauged = self.mean.structure.gauged(trial.displacement, trial.internal, target)
        placed = self.assembler.placed(trial.displacement)
        readings = {(0, ""): gauged, (1, ""): gauge @ placed}
        displacement, spread, displacements = placed[: self.space.unknowns], None, None
        if self.uncertainty != "none":
            samples, forces = self.first_order.samples() if self.first_order else member_samples(self.solvers[1:])
            displacements = samples[: self.space.unknowns]
            spread = displacements.std(axis=1, ddof=1)
            readings |= {(0, "_std"): forces.std(axis=1, ddof=1), (1, "_std"): (gauge @ samples).std(axis=1, ddof=1)}
        driven, *named = (
            {
                f"{kinds[kind]}_{axis}{suffix}{spread_of}": float(values[number * self.space.dimension + i])
                for (kind, spread_of), values in readings.items()
                for i, axis in enumerate(axes)
            }
            for number, (suffix, kinds, axes) in enumerate(self.loading.gauges)
        )
        row = {"load_factor": float(target[0]), **driven, "iterations": effort.iterations, "cutbacks": effort.cutbacks}
        row["unreliable_share"] = float(weights @ (trial.response.status != Status.OK) / weights.sum())
        for columns in named:
            row |= columns
        if schedule.times is not None:
            row["time"] = float(schedule.times[step] - (1 - done) * (schedule.duration(step) or 0.0))
        for suffix, pressed in self.pressures.items():
            row[f"pressure{suffix}"] = float(pressed.pressure * target[pressed.history])
            row[f"displacement_normal{suffix}"] = float(pressed.displacement(displacement))
            if displacements is not None:
                row[f"displacement_normal{suffix}_std"] = float(pressed.displacement(displacements).std(ddof=1))
        if not isinstance(trial.deformation, LargeDeformation):
            return Step(row, displacement, spread, trial.strain, trial.response, effort.residuals)
        offsets = self.first_order.offsets if self.first_order else None
        true = cauchy(trial.deformation, trial.response, self.body, self.mean.progress.states, offsets)
        return Step(row, displacement, spread, trial.strain, true, effort.residuals, trial.response)

    def reached(self, target: Array) -> float:
        """The last load factor that converged on the way to `target`, which may lie between reported steps."""
        return float(
            max((solver.progress.factors for solver in self.solvers), key=lambda at: np.abs(at - target).sum())[0]
        )

    def with_state(self, step: Step) -> Response:
        states = self.body.exact_states(self.mean.progress.states, self.mean.lean_states)
        return replace(step.response, state=self.body.joined(states))

    def _discretise(self, problem: Problem) -> None:
        notes = self.notes
        if isinstance(problem.order, bool):
            notes.doubt(f"order is {str(problem.order).lower()}, which is taken as {int(problem.order)}. Give 1 or 2.")
        space = self.space = Space(problem.mesh, problem.order)
        sources = Sources(space, problem.fields)
        self.parts = divide(sources, problem.material, problem.regions)
        given = [part.material for part in self.parts]
        said = details(space.mesh)
        kinematics = self.kinematics = choose_kinematics(
            space.dimension, given, problem.plane, problem.thickness, said, notes
        )
        kinematics.check(space.nodes, space.slack)
        for material in given:  # one that does not fit is a deeper fault than any of the loads
            fitted(material, kinematics)
        orientations = [part.orientation(sources, kinematics, notes) for part in self.parts]
        self.axes_in_words = [orientation and orientation.words for orientation in orientations]
        self.unoriented = unoriented(sources, self.parts)
        if sources.table_is_idle:
            notes.doubt(f"No region names a column of {problem.fields}, so that table changes nothing. Name one.")
        needed = kinematics.needs_bbar(space.simplex) and not space.bending.all()
        self.bbar = needed if problem.bbar is None else bool(problem.bbar)
        doubts.advise_on_elements(notes, space, kinematics, self.bbar)

        samples = space.samples()
        loads: list[Boundary | BodyForce] = [*problem.boundaries, *body_forces(problem.body_force)]
        large = self.geometry == "nonlinear"
        self.loading = Loading(
            space, kinematics, samples, loads, problem.history, problem.increments, notes, problem.time, large
        )
        check_voids(space, self.parts, self.loading.force)
        self.element_regions = np.zeros(space.elements, np.int32)
        for number, part in enumerate(self.parts):
            self.element_regions[part.elements] = number
        shared = samples, kinematics, self.bbar, len(space.sites), self.loading.transform
        self.assembler = LargeAssembler(*shared, arms=self.loading.arms) if large else Assembler(*shared)
        points = self.assembler.counts
        materials = [
            part.placed(orientation, sources, kinematics, self.assembler)
            for part, orientation in zip(self.parts, orientations, strict=True)
        ]
        for material, part in zip(materials, self.parts, strict=True):
            warn_of_unread(material, part.parameters)
        parameters = [part.point_parameters(points) for part in self.parts]
        whole = Body(materials, np.repeat(self.element_regions, points), parameters)
        # The materials as they were given, which the results name; and the body that runs.
        self.materials, self.members = materials, whole.members
        self.body = whole.lean if problem.uncertainty == "none" else whole
