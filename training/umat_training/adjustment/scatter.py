"""The scatter of repeated specimens as the model's variance network."""

import numpy as np
import torch

from umat_surrogate.data.paths import stack
from umat_surrogate.support.arrays import Array
from umat_surrogate.support.lanes import padded
from umat_surrogate.surrogate.model import Model
from umat_surrogate.surrogate.spec import Spec

from ..gru.batches import path_batch
from ..gru.parameters import Parameters, run, tensor
from .band import driven
from .coupon import Coupon

_HIDDEN, _ITERATIONS, _LEARNING_RATE, _ROWS = 16, 400, 0.03, 37
_FLOOR = 0.25  # of the deviatoric stress: a component that passes through zero still scatters


def with_scatter(model: Model, scatter: float, tested: list[Coupon], probes: list[Coupon]) -> Model:
    """Each component's deviation is about that share of its stress. The `tested` paths weigh as much as all others."""
    model = model.without("variance", "correlation")
    spec, paths = (
        model.spec,
        [x.rows(np.linspace(0, len(x) - 1, _ROWS).round().astype(int)) for x in (*tested, *probes)],
    )
    stress = np.nan_to_num(driven(model.lean(), paths).stress)
    others = np.square(stress @ spec.stress_basis[-max(spec.components - 1, 1) :].T).mean(axis=-1, keepdims=True)
    others = np.maximum.accumulate(others, axis=1) + 1e-4 * others.mean()
    target = np.log((stress**2 + _FLOOR**2 * others) * (scatter / spec.stress_scale[0]) ** 2)
    weights = np.repeat([1 / len(tested), 1 / len(probes)], [len(tested), len(probes)])

    model = model.with_top(variance_hidden=_HIDDEN, variance_layers=1, scatter="components")
    found = _trained(model.spec, stack([x.strain for x in paths]), target, weights)
    if not model.networks:  # a variance network stands beside a mean one, which here adds nothing
        model = model.with_top(hidden=1, layers=1)
        return model.with_top({"variance": found, "mean": np.zeros((1, model.spec.shape(-1).size), np.float32)})
    return model.with_top({"variance": found})


def _trained(spec: Spec, strain: Array, target: Array, weights: Array) -> Array:
    """The weights whose outputs are the `target`, (paths, rows, components), by weighted least squares."""
    paths, shape = np.resize(np.arange(len(strain)), padded(len(strain))), spec.variance_shape(-1)
    mask = np.outer(np.arange(strain.shape[1]) > 0, (weights / np.bincount(paths))[paths]).astype(np.float32)
    coordinates = np.ascontiguousarray((strain[paths] @ spec.strain_basis.T).swapaxes(0, 1))
    batch = path_batch(spec, coordinates, "cpu", mask, target[paths].T, paths, None)
    free = Parameters.of(shape, spec.clock, "cpu", offset=True)
    shape.unpack(free.fixed).offset[:] = tensor(np.resize(target.mean(axis=(0, 1)), shape.outputs), "cpu")
    theta = free.initial(np.random.default_rng(0), 1).requires_grad_()
    optimiser = torch.optim.Adam([theta], _LEARNING_RATE)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, _ITERATIONS)
    for _ in range(_ITERATIONS):
        optimiser.zero_grad()
        outputs = run(shape, free.weights(theta), batch)[1][0, : spec.components]
        batch.by_path((outputs - batch.target) ** 2).mean().backward()
        optimiser.step()
        schedule.step()
    return free.array(theta)
