"""The fields that limits read, in the mean solution and in each member's."""

from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING

import numpy as np

from ...support.arrays import Array
from ..model.axes import Axes, whole
from .newton import Trial
from .stepping import Follower

if TYPE_CHECKING:
    from .analysis import Analysis

# "stress" and "strain", (points, 6), in the material's axes; "displacement" and the nodes' "internal" force, (sites,
# dimension); and each gauge's "force", (gauges, dimension).
Fields = dict[str, Array]


def fields_of(follower: Follower, axes: Axes, stress: Array | None = None) -> Fields:
    """Where the follower stands. `stress` is its own, if that is known already."""
    trial, now, structure = follower.trial, follower.progress, follower.structure
    vectors = {
        "displacement": structure.assembler.placed(trial.displacement),
        "internal": trial.internal,
        "force": structure.gauged(trial.displacement, trial.internal, now.factors),
    }
    return {
        "stress": axes.stress(trial.strain, trial.response, now.states) if stress is None else stress,
        "strain": axes.strain(trial.strain, now.states),
        **{name: value.reshape(-1, structure.assembler.dimension) for name, value in vectors.items()},
    }


def members_fields(analysis: "Analysis", axes: Axes, mean: Fields, wanted: Collection[str]) -> Iterator[Fields]:
    """Each member's `wanted` fields: from its own solve, or the mean's and its departure of first order."""
    if analysis.first_order is None:
        for member in analysis.solvers[1:]:
            yield fields_of(member, axes.of(member.body))
        return
    displacements, forces = analysis.first_order.samples()
    moved = {"displacement": displacements, "force": forces}
    if {"stress", "strain"} & {*wanted}:
        strains, stresses = analysis.first_order.departures(analysis.mean.progress.states)
    for number in range(displacements.shape[1]):
        departure = {name: value[:, number].reshape(mean[name].shape) for name, value in moved.items()}
        if "stress" in wanted:
            departure["stress"] = stress_change(analysis.mean.trial, axes, stresses[:, number])
        if "strain" in wanted:
            departure["strain"] = axes.turned_strain(whole(strains[:, number]))
        yield {name: mean[name] + departure[name] for name in wanted}


def stress_change(trial: Trial, axes: Axes, change: Array) -> Array:
    """A small change of the structure's stress, (points, components), in the material's axes.

    A plane material's members tell nothing of the stress across the plane, so that keeps its share of the other two.
    """
    across, stress = trial.response.stress_zz, trial.response.stress
    if across is not None:
        total = stress[:, 0] + stress[:, 1]
        share = np.divide(across, total, out=np.zeros(len(total)), where=total != 0).clip(0, 0.5)
        across = share * (change[:, 0] + change[:, 1])
    return axes.turned_stress(whole(change, across))


def scatter_of(follower: Follower, axes: Axes) -> list[Array]:
    """Independent changes of the stress, (points, 6), each of one deviation of the material's scatter."""
    deviations = follower.trial.response.aleatoric_std
    if deviations is None or not deviations.any():
        return []
    factors = deviations[:, :, None] * np.eye(deviations.shape[1])
    for material, points, state in zip(follower.body.materials, axes.points, follower.progress.states, strict=True):
        if (covariance := material.aleatoric_covariance(state)) is not None:
            variances, directions = np.linalg.eigh(covariance)
            factors[points] = directions * np.sqrt(variances.clip(0))[:, None]
    return [stress_change(follower.trial, axes, change) for change in np.moveaxis(factors, 2, 0)]
