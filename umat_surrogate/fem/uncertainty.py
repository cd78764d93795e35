"""The posterior carried to a structure's displacements and reactions, in two ways."""

from typing import Any

import numpy as np

from ..material import Array
from .linear import Factor
from .newton import Newton, Trial


class FirstOrder:
    """Each member's departure from the mean solution, linearised increment by increment.

    The growth of a member's stress offset is a load on the mean solution's tangent, whose factorisation
    Newton's method has just made. Summing increments keeps what flow has locked in when the load reverses.
    """

    def __init__(self, mean: Newton) -> None:
        self._points, self._gauge = mean.points, mean.loading.reaction_gauge
        ensemble: Any = mean.material
        self._material = ensemble
        shape = (mean.points.basis.N, ensemble.members)
        self.arrays = {
            "load": np.zeros(shape),
            "displacement": np.zeros(shape),
            "force": np.zeros((2, shape[1])),
        }

    def on_increment(self, trial: Trial, factor: Factor) -> None:
        arrays = self.arrays
        load = self._points.force(self._material.member_offsets(trial.response.state))
        growth = load - arrays["load"]
        change = -factor.solve(growth)
        arrays["displacement"] += change
        arrays["force"] += self._gauge @ (growth + factor.stiffness @ change)
        arrays["load"] = load

    def samples(self) -> tuple[Array, Array]:
        """Displacements (dofs, members) and resultants (2, members), up to a common shift."""
        return self.arrays["displacement"], self.arrays["force"]


def member_samples(members: list[Newton]) -> tuple[Array, Array]:
    """The same from members that each solved the structure."""
    displacements = [member.progress.displacement for member in members]
    forces = [member.loading.resultant(member.trial.internal, member.progress.load_factor) for member in members]
    return np.column_stack(displacements), np.column_stack(forces)
