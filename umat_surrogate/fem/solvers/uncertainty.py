"""The posterior carried to a structure's displacements and reactions, in two ways."""

import numpy as np

from ...materials.conventions import shear_mask
from ...support.arrays import Array
from ..model.body import States
from .linear import System
from .newton import Trial
from .stepping import Follower

_TOLERANCE = 1e-2  # of an iterative solve, whose residual the next increment takes up; a band needs no more digits
_TURNS = 4  # that a point remembers


class FirstOrder:
    """Each member's departure from the mean solution, linearised about it.

    A member's stress offset loads the mean solution's tangent, which Newton's method has just prepared. The departure
    that follows has a stress of its own, which depends on history. A point keeps what flow had locked in when the
    load turned, and goes on from there along its tangent. Once it is as soft again as it was then, all that had
    slipped is slipping again, and that turn is forgotten. For sliders that are loaded along one line this is exact.
    """

    def __init__(self, mean: Follower) -> None:
        self._assembler, self._gauge = mean.structure.assembler, mean.structure.loading.reaction_gauge
        self._mean, self._body = mean, mean.body
        points, c, members = self._assembler.weights.size, self._assembler.components, mean.body.members
        nodal, gauged = np.zeros((self._assembler.unknowns, members)), np.zeros((self._gauge.shape[0], members))
        self.offsets: Array | None = None  # the members' in the last increment, where Cauchy's stress needs them
        self.arrays = {
            "displacement": nodal,
            "force": gauged,
            "tangent": np.zeros((0, c, c)),  # of the last increment, until a turn has taken it up
            # For each remembered turn, in no order. The firmness is infinite where a point has none in that place.
            "firmness": np.zeros((0, points)),
            "strain": np.zeros((0, points, members, c), np.float32),
            "stress": np.zeros((0, points, members, c), np.float32),
            # What is counted from: zeros, except after a checkpoint of format 1, which kept no more of the past.
            "base_load": nodal,
            "base_displacement": nodal,
            "base_force": gauged,
        }

    def on_increment(self, trial: Trial, states: States, tangent: Array, system: System, turns: bool) -> None:
        now = self.arrays
        if turns and len(now["tangent"]):
            self._remember()
        offsets = self._body.member_offsets(states)
        self.offsets = offsets if self._mean.structure.large else None
        if not (offsets.any() or now["displacement"].any()):
            return
        firmness = _firmness(tangent)
        if len(now["firmness"]):
            offsets = offsets + self._locked_in(tangent, firmness)
        load = trial.deformation.force(offsets) - now["base_load"]
        displacement = now["displacement"] - now["base_displacement"]
        displacement -= system.solve(load + system.stiffness @ displacement, _TOLERANCE)
        now["force"] = now["base_force"] + self._gauge @ (load + system.stiffness @ displacement)
        now["displacement"], now["tangent"] = now["base_displacement"] + displacement, tangent
        now["firmness"][now["firmness"] >= firmness] = np.inf

    def samples(self) -> tuple[Array, Array]:
        """All sites' displacements and all gauges' forces, with a column for each member, up to a common shift."""
        return self._mean.trial.deformation.assembler.nodal(self.arrays["displacement"]), self.arrays["force"]

    def departures(self, states: States) -> tuple[Array, Array]:
        """Of strain and of stress, (points, members, components), at the states of the last increment."""
        now = self.arrays
        strain = self._mean.trial.deformation.change(now["displacement"] - now["base_displacement"])
        stress, tangent = self._body.member_offsets(states), now["tangent"]
        if len(tangent):
            stress = stress + strain @ tangent.swapaxes(1, 2)
            if len(now["firmness"]):
                stress += self._locked_in(tangent, _firmness(tangent))
        return strain, stress

    def _locked_in(self, tangent: Array, firmness: Array) -> Array:
        """The departure's stress at no strain, (points, members, c), from the last turn that each point remembers."""
        now, points = self.arrays, np.arange(len(tangent))
        softer = np.where(now["firmness"] < firmness, now["firmness"], -np.inf)
        turn = softer.argmax(axis=0)
        stress = now["stress"][turn, points] - now["strain"][turn, points] @ tangent.swapaxes(1, 2)
        stress[np.isinf(softer[turn, points])] = 0.0
        return stress

    def _remember(self) -> None:
        """Keep the last increment as a turn."""
        now = self.arrays
        tangent, firmness = now["tangent"], _firmness(now["tangent"])
        strain = self._mean.trial.deformation.change(now["displacement"] - now["base_displacement"])
        stress = strain @ tangent.swapaxes(1, 2)
        if len(now["firmness"]):
            stress += self._locked_in(tangent, firmness)
        if len(now["firmness"]) < _TURNS and np.isfinite(now["firmness"]).all(axis=0).any():
            for name, blank in (("firmness", np.inf), ("strain", 0), ("stress", 0)):
                now[name] = np.insert(now[name], 0, blank, axis=0)
        # Take a free place; or else that of the turn nearest below another, which serves the narrowest range.
        kept = now["firmness"]
        others = np.vstack([kept, firmness])[:, None]
        gaps = np.where(others > kept, others, np.inf).min(axis=0) - np.where(np.isinf(kept), 0, kept)
        place, points = np.where(np.isinf(kept), -1, gaps).argmin(axis=0), np.arange(len(tangent))
        for name, value in (("firmness", firmness), ("strain", strain), ("stress", stress)):
            now[name][place, points] = value
        now["tangent"] = tangent[:0]


def _firmness(tangent: Array) -> Array:
    """The trace of the tangent as a tensor, which falls as more of the material slips."""
    return np.diagonal(tangent, axis1=1, axis2=2) @ (1.0 + shear_mask(tangent.shape[1]))


def member_samples(members: list[Follower]) -> tuple[Array, Array]:
    """The same from members that each solved the structure."""
    structure = members[0].structure
    displacements = [structure.assembler.placed(member.progress.displacement) for member in members]
    forces = [structure.gauged(own.trial.displacement, own.trial.internal, own.progress.factors) for own in members]
    return np.column_stack(displacements), np.column_stack(forces)
