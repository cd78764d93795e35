"""Following a load history: a predictor, automatic cut-back, and error control in time."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from ...materials.conditions import TIME
from ...materials.contract import Response
from ...support.arrays import Array
from ...support.errors import Error
from ..model.body import Body, States
from ..model.portion import Asked
from .linear import Singular, System
from .newton import Effort, Increment, Rejected, Trial
from .structure import Structure

SMALLEST_INCREMENT = 1e-5  # of a reported step
# Creep and relaxation begin at the pace of the loading before them, however long the step that they begin in.
_EARLIEST = 1e-8  # of a reported step: in time, the smallest increment is a share of what is done, or of this
_TIME_ERROR = 1e-4  # that one increment may make, of the largest stress or displacement so far
_TIME_ERROR_OF_LOAD = 0.02  # and besides, of what the load moves in it
_PREDICTOR = 1e-4  # the tolerance of its iterative solve
_TIGHTEST_GUESSED = 1e-10  # of tolerances: the last digits of an answer depend on where its inner solve began
_ILL_CONDITIONED = 1e6  # forces that cancel in a residual, over those that are left


@dataclass
class Progress:
    """All that the next increment depends on; a checkpoint stores exactly this.

    The load factors, one for each history, move along straight lines; lengths are measured along those.
    """

    displacement: Array
    states: States
    factors: Array
    heading: Array  # of the last increment, of unit length
    velocity: Array  # displacement per length in the last increment
    share: float = 1.0  # of a reported step, to try next
    largest_force: float = 0.0  # this and the other largest are norms
    stride: float = 0.0  # the length of the last increment
    bend: Array | float = 0.0  # the second divided difference of the displacement, since the last turn
    largest_resultant: float = 0.0
    largest_stress: float = 0.0
    largest_displacement: float = 0.0

    def turns(self, factors: Array) -> bool:
        change = factors - self.factors
        return bool(change @ self.heading < (1 - 1e-9) * np.linalg.norm(change))

    def extrapolated(self, factors: Array) -> Array:
        """The displacement further on, on a parabola through the last three solutions."""
        length = np.linalg.norm(factors - self.factors)
        return self.displacement + length * (self.velocity + (length + self.stride) * self.bend)

    def record(self, displacement: Array, factors: Array) -> None:
        stride = float(np.linalg.norm(factors - self.factors))
        if not stride:  # a hold says nothing of how the structure follows its load
            self.displacement = displacement
            return
        velocity = (displacement - self.displacement) / stride
        self.bend = 0.0 if self.turns(factors) else (velocity - self.velocity) / (stride + self.stride)
        self.heading = (factors - self.factors) / stride
        self.displacement, self.factors, self.velocity, self.stride = displacement, factors, velocity, stride


class Follower:
    """Follows equilibrium for one body. Nothing is committed until an increment has converged."""

    def __init__(self, structure: Structure, body: Body) -> None:
        self.structure, self.body, loading = structure, body, structure.loading
        # Called with each converged increment and its states, its tangent and stiffness, and whether the load turned.
        self.on_increment: Callable[[Trial, States, Array, System, bool], None] | None = None
        self.on_iteration: Callable[[Effort], None] | None = None
        self.effort, self.done = Effort(), 1.0  # of the last `advance`, and the share of it that was reached
        self._instant = loading.schedule.duration(0)
        self.has_rate = self._instant is not None and any(
            material.reads(TIME) and material.clock != "step" for material in body.materials
        )
        zeros, unloaded = np.zeros(structure.assembler.unknowns), np.zeros(loading.force.shape[1])
        states, self.guesses = body.initial_states(), body.lean.initial_guesses()
        self.progress = Progress(zeros, states, unloaded, unloaded, zeros)
        self.lean_states = body.initial_lean_states(states)  # the committed ones, for iterations
        self._stress = np.zeros((structure.weights.size, structure.assembler.components))  # last committed
        self.trial = self._standing(True)
        if not np.isfinite(self.trial.norm):
            raise Rejected("the material fails")
        # The elastic response to each history's loads predicts the first increment and every turn.
        system = structure.system(np.asarray(self.trial.response.tangent))
        unbalanced = loading.force - system.stiffness @ loading.prescribed
        self._elastic = loading.prescribed + system.solve(unbalanced, max(1e-2 * structure.tolerance, 1e-13))
        self.diagonal = system.stiffness.diagonal()
        cancelling = np.linalg.norm(self.diagonal[:, None] * self._elastic, axis=0)
        if not np.isfinite(cancelling).all():
            raise Error("The loads or the stiffness are too large to compute with. Check their values and units.")
        left = np.linalg.norm(system.stiffness @ self._elastic, axis=0)
        structure.ill_conditioned |= bool((cancelling > _ILL_CONDITIONED * left).any())

    def resume(self, progress: Progress, lean_states: States, guesses: States) -> None:
        self.progress, self.lean_states, self.guesses = progress, lean_states, guesses
        self.trial = self._standing(False)
        self._stress = self.trial.response.stress

    def fork(self) -> "Follower":
        """One that goes on from here by itself, in increments that only convergence decides."""
        other = copy(self)
        other.body, other.lean_states = self.body.lean, self.body.lean.spare(self.lean_states)
        other.progress = replace(self.progress, states=other.lean_states, share=1.0)
        other.on_increment, other.has_rate, other.guesses = None, False, tuple(map(np.copy, self.guesses))
        return other

    def elastic_tangent(self) -> Array:
        return np.asarray(self.from_rest(np.zeros_like(self.trial.strain), self._instant, True).tangent)

    def from_rest(self, strain: Array, dt: float | None, tangent: bool = False) -> Response:
        return self.body.lean.update(Asked(strain, dt, tangent), None)[0]

    def increment(self, goal: Array, dt: float | None, start: Progress | None = None) -> Increment:
        """From where it stands; or from `start`, whose states are lean ones."""
        now = start or replace(self.progress, states=self.lean_states)
        peaks = now.largest_force, now.largest_resultant, now.largest_displacement
        guesses = self.guesses if self.structure.tolerance >= _TIGHTEST_GUESSED else None
        return Increment(self.structure, self.body.lean, now.states, goal, dt, *peaks, self._stress, guesses)

    def predicted(self, goal: Array) -> Array:
        now = self.progress
        if not now.turns(goal):
            return now.extrapolated(goal)
        structure, change = self.structure, goal - now.factors
        if not (structure.large and now.displacement.any()):
            return now.displacement + self._elastic @ change
        # The elastic response is that of the structure as it stands.
        about = structure.about(self.trial.deformation, self.trial.response.stress, now.factors)
        system, prescribed = structure.system(self.elastic_tangent(), about), structure.loading.prescribed @ change
        load = structure.loading.force @ change + structure.follower_force(self.trial.deformation, change)
        return now.displacement + prescribed + system.solve(load - system.stiffness @ prescribed, _PREDICTOR)

    def advance(self, target: Array, duration: float | None = None, smallest: float = SMALLEST_INCREMENT) -> Effort:
        """Go to the load factors `target` in the time `duration`; raises Rejected if the smallest increment fails."""
        effort, now = Effort(on_iteration=self.on_iteration), self.progress
        self.effort, self.done, start, timed = effort, 0.0, now.factors, bool(self.has_rate and duration)
        while (now.factors != target).any() or (duration and self.done < 1):
            reach = 1.0 if 1 - self.done <= now.share * (1 + 1e-9) else self.done + now.share
            goal, length = target if reach == 1 else start + reach * (target - start), reach - self.done
            increment, room = self.increment(goal, None if duration is None else length * duration), np.inf
            try:
                trial = increment.solve(self.predicted(goal), effort)
                if timed:
                    increment, trial, room = self._checked_in_time(increment, trial, reach, effort)
                if room >= 1:
                    self._accept(increment, trial)
            except (Rejected, Singular) as rejection:
                reason, scale = str(rejection), rejection.scale if isinstance(rejection, Rejected) else 0.5
                effort.cutbacks += 1
            else:
                if room >= 1:
                    growth = min(1.5 if len(effort.residuals) <= 8 else 1.0, max(0.85 * room, 1.0))
                    self.done, now.share = reach, min(now.share * growth, 1.0)
                    continue
                reason, scale = "the material's answer depends on the step of time", max(0.85 * room, 0.1)
            now.share = length * scale
            if now.share < smallest * (max(self.done, _EARLIEST) if timed and (start == target).all() else 1.0):
                raise Rejected(reason)
        self.done = 1.0
        return effort

    def _standing(self, tangent: bool) -> Trial:
        now = self.progress
        trial = replace(self.increment(now.factors, self._instant), guesses=None).evaluate(now.displacement, tangent)
        response = self.body.with_band(Asked(trial.strain, self._instant), now.states, trial.response)
        return replace(trial, response=response, states=())

    def _accept(self, increment: Increment, trial: Trial) -> None:
        now, body, prepared = self.progress, self.body, None
        if self.on_increment is not None:  # either of these can fail, and a commit is final
            prepared = increment.tangent(trial), increment.system(trial)
        waited = 0.0  # a rough band takes both halves at once: they differ by less than an error in time may
        for reached, dt in [*increment.earlier, (trial, increment.dt)]:
            asked = Asked(reached.strain, dt)
            lean = self.lean_states = body.lean.commit(asked, self.lean_states, reached.states, self.guesses)
            if body.rough and reached is not trial:
                waited += dt or 0.0
                continue
            asked = asked._replace(dt=dt and dt + waited)
            response, now.states = body.commit_band(asked, now.states, reached.response, lean, self.guesses)
        trial = replace(trial, response=response, states=())
        if self.on_increment is not None and prepared is not None:
            self.on_increment(trial, now.states, *prepared, now.turns(increment.goal))
        self._record(now, trial, increment.goal)
        self.trial, self._stress = trial, trial.response.stress

    def _record(self, now: Progress, trial: Trial, goal: Array) -> Progress:
        now.record(trial.displacement, goal)
        now.largest_displacement = max(now.largest_displacement, float(np.linalg.norm(trial.displacement)))
        if trial.strained:
            now.largest_force = max(now.largest_force, float(np.linalg.norm(trial.internal)))
            now.largest_resultant = max(now.largest_resultant, self.structure.resultant(trial.internal, goal))
            now.largest_stress = max(now.largest_stress, self.structure.norm(trial.response.stress))
        return now

    def _checked_in_time(
        self, whole: Increment, trial: Trial, reach: float, effort: Effort
    ) -> tuple[Increment, Trial, float]:
        """Solve an increment again in two halves. Gives what to keep, and how much longer it could have been.

        A hold keeps the halves. A load that moves keeps the user's increment, if that is good enough.
        """
        structure, now, residuals, half = self.structure, self.progress, effort.residuals, (whole.dt or 0.0) / 2
        middle = (now.factors + whole.goal) / 2
        first = self.increment(middle, half).solve((now.displacement + trial.displacement) / 2, effort)
        lean = self.body.lean
        states = lean.commit(Asked(first.strain, half), lean.spare(self.lean_states), first.states, self.guesses)
        second = self.increment(whole.goal, half, self._record(replace(now, states=states), first, middle))
        second.earlier = [(first, half)]
        halved, effort.residuals = second.solve(trial.displacement, effort), residuals
        peaks = self._record(replace(now), halved, whole.goal)
        if not peaks.largest_stress:
            return whole, trial, np.inf
        error = max(
            structure.norm(halved.response.stress - trial.response.stress) / peaks.largest_stress,
            np.linalg.norm(halved.displacement - trial.displacement) / peaks.largest_displacement,
        )
        moved = np.linalg.norm(self._elastic @ (whole.goal - now.factors)) / peaks.largest_displacement
        # A material forgets: an error long before the next reported step has faded by then.
        allowed = max(_TIME_ERROR * min(reach ** (-1 / 3), 50), 3 * structure.tolerance) + _TIME_ERROR_OF_LOAD * moved
        room = float(np.sqrt(allowed / error)) if error else np.inf
        return (whole, trial, room) if moved else (second, halved, room)
