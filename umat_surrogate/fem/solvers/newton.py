"""Newton's method with a line search, for one increment."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...materials.contract import Response, Status
from ...support.arrays import Array
from ..discretisation.assembly import Deformation
from ..model.body import Body, States, Trials
from ..model.portion import Asked
from .linear import System
from .structure import About, Structure, stress_of

MAX_ITERATIONS = 25
_BACKTRACKS = 5
_LOOSEST_SOLVE = 0.03
_ROUNDING = 1e-5  # a rough residual below this is found again in double precision; up to ten times it, it is unsure
_FAR = 2e-3  # a residual after which the next one is still well above that
_ROUGH_ITERATIONS = 5  # after these, single precision may be what holds an increment up
_NO_STRAIN = 1e-10  # of the displacement over the structure's size: the rounding of a rigid motion's strain


class Rejected(Exception):
    """An increment that must be tried again, `scale` times as long."""

    def __init__(self, reason: str, scale: float = 0.5) -> None:
        super().__init__(reason)
        self.scale = scale


@dataclass(frozen=True)
class Trial:
    """The structure at one displacement."""

    displacement: Array
    deformation: Deformation
    response: Response
    states: Trials  # empty unless it is in balance, so that a solve holds two sets at most
    internal: Array  # less what the loads have gained by following the structure
    residual: Array
    norm: float  # of the residual; infinite if a point FAILED or is inside out
    error: float  # the same over the largest internal force so far
    imbalance: float  # of all loads and reactions; infinite until `error` is within the tolerance
    strained: bool  # False if the structure only moves as a rigid body
    rough: bool = False  # whether it is in single precision

    @property
    def strain(self) -> Array:
        return self.deformation.strain


@dataclass
class Effort:
    iterations: int = 0
    cutbacks: int = 0
    residuals: list[float] = field(default_factory=list)  # of the last increment, relative
    on_iteration: Callable[["Effort"], None] | None = None


@dataclass
class Increment:
    """From the committed `states` to the load factors `goal`, in the time `dt`. Its `body` is a lean one."""

    structure: Structure
    body: Body
    states: States
    goal: Array
    dt: float | None
    largest_force: float = 0.0  # so far: the norm of the nodal forces
    largest_resultant: float = 0.0
    largest_displacement: float = 0.0  # its norm
    stress: Array | None = None  # that it starts from
    guesses: States | None = None  # for the materials' inner solves, which every trial overwrites
    earlier: Sequence[tuple[Trial, float]] = ()  # uncommitted trials that lead to `states`, each with its time
    _tangent: Array | None = None  # that was last solved with
    _about: About | None = None  # the same, if it is near enough to the balanced state to stand for it

    def solve(self, guess: Array, effort: Effort) -> Trial:
        """The balanced state, or Rejected."""
        trial, errors = self.evaluate(self.structure.admissible(guess, self.goal), True, rough=True), list[float]()
        effort.residuals, highest = errors, np.inf
        while True:
            if not np.isfinite(trial.norm):
                if inverted := self._inverted(trial.deformation):
                    raise Rejected(f"elements turned inside out at {inverted} integration points")
                failed = trial.response.status == Status.FAILED
                raise Rejected(f"the material failed at {failed.sum()} integration points", 0.25)
            errors.append(trial.error)
            if effort.on_iteration is not None:
                effort.on_iteration(effort)
            if trial.states:
                break
            latest = min(errors[-1 - self.structure.large :])
            if len(errors) > MAX_ITERATIONS or (len(errors) > 7 and latest > 0.7 * min(errors[:-6])):
                if np.isfinite(trial.imbalance):
                    raise Rejected(f"loads and reactions stayed {trial.imbalance:.1e} of their size out of balance")
                raise Rejected(f"Newton's method stalled at a relative residual of {errors[-1]:.1e}")
            self._tangent = self._about = None
            effort.iterations += 1
            about = self._linearised(trial)
            step = self.structure.response(self.tangent(trial), trial.residual, self._solve_tolerance(errors), about)
            # A step that turns a slender part also stretches it, which the next one undoes: the residual may rise once.
            allowed, highest = max(trial.norm, highest) if self.structure.large else trial.norm, trial.norm
            allowed *= 10 if trial.rough and trial.error < 10 * _ROUNDING else 1
            self._about = about if len(errors) > 1 else None
            further = not self._about_to_converge(errors)
            rough = further and len(errors) < _ROUGH_ITERATIONS and errors[-1] > _FAR
            trial = self._search(trial, *step, allowed, further, rough)
        scale = float(np.min(trial.response.step_scale))
        if scale < 1:
            raise Rejected("the material asks for ever smaller increments", max(scale, 0.1))
        return trial

    def tangent(self, trial: Trial) -> Array:
        """The one that the last iteration solved with; failing that, the trial's own."""
        if self._tangent is None:
            response = trial.response
            if response.tangent is None:
                response = self.body.update(Asked(trial.strain, self.dt, True, True), self.states, self.guesses)[0]
            self._tangent = np.asarray(response.tangent)
        return self._tangent

    def system(self, trial: Trial) -> System:
        """The stiffness of that tangent."""
        if self._about is None:
            self._about = self.structure.about(trial.deformation, trial.response.stress, self.goal)
        return self.structure.system(self.tangent(trial), self._about)

    def evaluate(
        self, displacement: Array, tangent: bool, deformation: Deformation | None = None, rough: bool = False
    ) -> Trial:
        """Single precision serves a `rough` one, unless it turns out to be near balance."""
        if not (rough and self.body.rough):
            return self._trial(displacement, tangent, deformation, False)
        trial = self._trial(displacement, tangent, deformation, True)
        if trial.error > max(self.structure.tolerance, _ROUNDING) or not np.isfinite(trial.norm):
            return trial
        exact = self._trial(displacement, False, trial.deformation, False)
        return replace(exact, response=replace(exact.response, tangent=trial.response.tangent))

    def _trial(self, displacement: Array, tangent: bool, deformation: Deformation | None, rough: bool) -> Trial:
        structure, tolerance = self.structure, self.structure.tolerance
        deformation = deformation or structure.assembler.deform(displacement)
        inverted = self._inverted(deformation)
        strain = np.zeros_like(deformation.strain) if inverted else deformation.strain  # no material need answer that
        response, states = self.body.update(Asked(strain, self.dt, tangent, rough), self.states, self.guesses)
        internal, load = deformation.force(response.stress), structure.loading.force @ self.goal
        internal -= structure.follower_force(deformation, self.goal)
        residual, size = structure.unbalanced(load - internal), float(np.linalg.norm(internal))
        sound = np.isfinite(size) and not inverted and not (response.status == Status.FAILED).any()
        norm, nodal = float(np.linalg.norm(residual)) if sound else np.inf, max(self.largest_force, size)
        # A structure that moves and does not strain has no force to measure its residual by, only their rounding.
        moved = max(np.abs(displacement).max(), self.largest_displacement / np.sqrt(displacement.size))
        strained = bool(
            not sound
            or self.largest_force
            or structure.unbalanced(load).any()
            or np.abs(strain).max() * structure.extent > _NO_STRAIN * moved
        )
        error = imbalance = 0.0
        if strained and norm:
            error, imbalance = float(np.float64(norm) / nodal), np.inf
            if error <= tolerance:
                resultant = max(self.largest_resultant, structure.resultant(internal, self.goal))
                imbalance = structure.imbalance(residual, resultant, nodal)
        trial = Trial(displacement, deformation, response, (), internal, residual, norm, error, imbalance, strained)
        if rough:
            return replace(trial, rough=True)
        return replace(trial, states=states) if imbalance <= structure.balance else trial

    def _inverted(self, deformation: Deformation) -> int:
        return 0 if deformation.inverted is None else int((deformation.inverted & self.structure.solid).sum())

    def _linearised(self, trial: Trial) -> About | None:
        """The geometric stiffness leaves out the stress of the last step's false stretch, as a mixed method would.

        That vanishes with the square of the step, but in a slender part it can be many times the buckling load.
        """
        if not self.structure.large:
            return None
        stress, overshoot = trial.response.stress, trial.deformation.overshoot
        if overshoot is not None:
            stress = stress - stress_of(self.tangent(trial), overshoot)
        elif self.stress is not None:
            stress = self.stress
        return self.structure.about(trial.deformation, stress, self.goal)

    def _solve_tolerance(self, errors: list[float]) -> float:
        """An iterative solve need be no better than the next residual can be (Eisenstat and Walker), or need be."""
        attainable = 0.3 * (errors[-1] / errors[-2]) ** 2 if len(errors) > 1 else 1.0
        return min(max(attainable, 0.3 * self.structure.tolerance / errors[-1]), _LOOSEST_SOLVE)

    def _about_to_converge(self, errors: list[float]) -> bool:
        """Whether the next iteration is likely the last, and so needs no tangent."""
        quadratic = errors[-1] * (errors[-1] / errors[-2]) ** 2 if len(errors) > 1 else np.inf
        return errors[-1] <= self.structure.tolerance**0.65 or 2 * quadratic <= self.structure.tolerance

    def _search(self, start: Trial, step: Array, strain: Array, allowed: float, tangent: bool, rough: bool) -> Trial:
        """Halve the step until the residual's norm is below `allowed`; failing that, take the best that was seen."""
        best = None
        for halvings in range(_BACKTRACKS + 1):
            share = 0.5**halvings
            moved, deformed = start.displacement + share * step, start.deformation.further(share * step, share * strain)
            trial = self.evaluate(moved, tangent and not halvings, deformed, rough)
            if trial.norm < allowed:
                return trial
            best = trial if best is None or trial.norm < best.norm else best
        return best or trial
