"""Spread for the error of a fitted stiffness, which the members of a GRU share and none can see.

It has parts in proportion to the deviator and to the pressure, each with zero mean over the members.
"""

import numpy as np

from umat_surrogate.support.arrays import Array
from umat_surrogate.surrogate.model import Model


def with_stiffness_spread(model: Model, size: float) -> Model:
    """Add a relative deviation of that `size` to the members' offsets of the stiffness."""
    spec, c = model.spec, model.spec.components
    scale = np.array(spec.stress_scale)[:, None]
    stress = (scale * np.linalg.solve(spec.to_stress, spec.gap_stiffness()))[:c]
    parts = np.tile(np.arange(c) > 0, (spec.outputs, 1))
    parts[0, 0] = True
    spread = (size * (_draws(model)[..., :c] * parts) @ stress / scale).reshape(model.members, -1)
    return model.with_top({"moduli": (model.weights.get(model.name("moduli"), 0) + spread).astype(np.float32)})


def _draws(model: Model) -> Array:
    """(members, outputs, components + 1) with zero mean and unit variance; uncorrelated, if the members allow."""
    members, columns = model.members, model.spec.components + 1
    draws = np.random.default_rng(0).normal(size=(model.spec.outputs, members, columns))
    draws -= draws.mean(axis=1, keepdims=True)
    draws = np.linalg.qr(draws)[0] if members > columns else draws / np.linalg.norm(draws, axis=1, keepdims=True)
    return np.sqrt(members - 1) * draws.swapaxes(0, 1)
