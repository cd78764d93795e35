"""One GRU in place of the members' average, so that the stress needs none of them."""

from dataclasses import replace

import numpy as np
import torch

from umat_surrogate.surrogate.model import Model

from .parameters import run, tensor
from .task import LevelFit

_BATCHES = 16
_RIDGE = 1e-5


def with_own_mean(model: Model, level: LevelFit) -> Model:
    """Of the members, that one whose states tell the average best, with its head fitted to that by least squares."""
    shape, members, c = model.spec.shape(-1), model.weights[model.name("members")], model.spec.components
    weights, sums = tensor(members, level.device), 0.0
    # With these heads, a network's outputs are what its own head reads.
    count = c + shape.states
    reading = np.zeros((len(members), size := shape.size + (count - shape.outputs) * (count + 1)), np.float32)
    reading[:, : size - count * (count + 1)] = members[:, : sum(shape.sizes[:-2])]
    open_shape = replace(shape, outputs=count)
    open_shape.unpack(reading).head[:] = np.eye(count)
    batches = level.batches.whole(32)
    for batch in batches[:: -(-len(batches) // _BATCHES)]:
        handed = level.below(batch)[0]
        average = run(shape, weights, batch, handed)[1].mean(0).expand(len(members), -1, -1)
        table = torch.cat([run(open_shape, tensor(reading, level.device), batch, handed)[1], average], 1)
        table = (table * (batch.mask / level.levels[batch.paths].norm(dim=1)).flatten()).double()
        sums = sums + (table @ table.mT).cpu().numpy()
    normal, right = np.split(np.asarray(sums)[:, :count], [count], axis=2)
    ridge = _RIDGE * np.trace(normal, axis1=1, axis2=2)[:, None, None] / count + 1e-300
    heads = np.linalg.solve(normal + ridge * np.eye(count), right)
    best = int((heads * right).sum(axis=(1, 2)).argmax())
    mean = members[best : best + 1].copy()
    shape.unpack(mean).head[:] = heads[best].T
    return model.with_top({"mean": mean}, own_mean=True)
