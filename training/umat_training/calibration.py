"""After training: the factor on the ensemble's spread, and the domain that the model may be trusted in."""

import numpy as np

from umat_surrogate.material import Array
from umat_surrogate.paths.dataset import Paths
from umat_surrogate.paths.driver import History, drive
from umat_surrogate.surrogate.material import Surrogate
from umat_surrogate.surrogate.model import Domain, Model
from umat_surrogate.validation.metrics import Z95

from .batches import Batches

MIN_PATHS = 5  # rows of one path err together, so fewer say nothing about coverage
_MARGIN = 1.1


def predict(model: Model, data: Paths) -> History:
    return drive(Surrogate(model, dtype="float32", threads=1), data.strain, tangent=False)


def calibrated(model: Model, held_out: Paths) -> Model:
    """The model with a factor per output such that the 95 % band covers 95 % of `held_out`."""
    material = Surrogate(model.with_top(calibration=None), dtype="float32", threads=1)
    state, c = material.initial_state(len(held_out)), model.spec.components
    to_stress = model.spec.to_stress[:c, :c]
    errors, spreads = [], []
    for step in range(held_out.strain.shape[1]):
        response = material.update(held_out.strain[:, step], state, tangent=False)
        state, rows = response.state, held_out.loaded[:, step]
        offsets = material.member_offsets(state[rows]) @ np.linalg.inv(to_stress).T
        errors.append((response.stress - np.asarray(held_out.stress)[:, step])[rows])
        spreads.append(offsets.transpose(0, 2, 1) @ offsets / (model.members - 1))
    error, covariance = np.concatenate(errors), np.concatenate(spreads)
    factors = _factor(error @ np.linalg.inv(to_stress).T, np.einsum("nii->ni", covariance), axis=0)
    scaled = to_stress * factors
    factors *= _factor(error, np.einsum("ij,njk,ik->ni", scaled, covariance, scaled), axis=None)
    return model.with_top(calibration=tuple(np.resize(factors, model.spec.outputs).tolist()))


def _factor(error: Array, variance: Array, axis: int | None) -> Array:
    """Rows without spread lie in the virgin core, which no factor changes."""
    spread = variance.min(axis=1) > 0
    if not spread.any():
        return np.ones(error.shape[1])
    return np.quantile(np.abs(error[spread]) / np.sqrt(variance[spread]), 0.95, axis=axis) / Z95


def with_domain(model: Model, data: Paths, negate: bool, resample: bool) -> Model:
    """The model with limits a little beyond all that `data` holds."""
    spec = model.spec
    low, high = data.strain.min(axis=(0, 1)), data.strain.max(axis=(0, 1))
    if negate:
        low, high = np.minimum(low, -high), np.maximum(high, -low)
    pad = (_MARGIN - 1) * (high - low) / 2 + spec.core_radius
    coordinates = data.strain @ spec.strain_basis.T
    steps = np.linalg.norm(np.diff(coordinates, axis=1), axis=-1)
    increment, travel = steps.max(), steps.sum(axis=1).max()
    if spec.clock == "strain":
        thinned = Batches(spec, data, data.strain, True, False, resample, "cpu").whole(coarsest=True)
        times = np.concatenate([batch.time[batch.mask > 0].numpy() for batch in thinned])
        increment = max(increment, spec.clock_scale * np.quantile(times, 0.9))
    if spec.clock == "none":
        increment = travel = 1e30
    deviation = predict(model, data.select(slice(None, None, -(-len(data) // 500)))).epistemic_std
    spread = 0.0 if deviation is None else 2 * np.quantile(np.linalg.norm(deviation, axis=-1), 0.999)
    domain = Domain(
        low=tuple((low - pad).tolist()),
        high=tuple((high + pad).tolist()),
        norm=float(_MARGIN * np.linalg.norm(coordinates, axis=-1).max()),
        increment=float(_MARGIN * increment),
        travel=float(_MARGIN * travel),
        spread=float(spread),
    )
    return model.with_top(domain=domain)
