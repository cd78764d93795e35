"""A penalty on strain cycles that give back more work than they took. It needs no simulation."""

import numpy as np
import torch
from torch import Tensor

from umat_surrogate.data.paths import Paths
from umat_surrogate.surrogate.spec import Spec

from ..plastic.flow import Flow
from ..plastic.sliders import terms_of
from .batches import Batch, path_batch

_PATHS, _APPROACH, _CYCLE = 32, 20, 24


def cycle_batch(spec: Spec, data: Paths, rng: np.random.Generator, device: str, flow: Flow | None) -> Batch:
    """Part of a training path, then a closed triangle or a line there and back. `target` is the strain."""
    c, chosen = spec.components, rng.integers(len(data), size=_PATHS)
    ends = rng.random(_PATHS) ** 2 * (data.lengths[chosen] - 1)
    rows = np.round(np.linspace(0, 1, _APPROACH)[:, None] * ends).astype(int)
    approach = data.strain[chosen, rows] @ spec.strain_basis.T * rng.choice([-1.0, 1.0], (_PATHS, 1))
    corners = rng.normal(size=(2, _PATHS, c))
    corners[..., 0] *= np.where(rng.random(_PATHS) < 0.3, 8.0, 1.0)  # volume changes dissipate least
    corners /= np.linalg.norm(corners, axis=-1, keepdims=True)
    corners[1] = np.where(rng.random((_PATHS, 1)) < 0.4, corners[0] * rng.uniform(-1, 1, (_PATHS, 1)), corners[1])
    corners *= spec.core_radius * np.exp(rng.uniform(0, np.log(20), (_PATHS, 1)))
    phase = np.linspace(0, 3, _CYCLE + 1)[1:, None, None]
    cycle = sum(np.clip(1 - np.abs(phase - k - 1), 0, 1) * corners[k] for k in range(2))
    strain = np.concatenate([approach, approach[-1] + cycle])
    mask = np.ones(strain.shape[:2], np.float32)
    pace = 1.0 if data.time is None else np.median(np.diff(data.time)[data.loaded[:, 1:]])
    flowed = None
    if flow:
        terms = terms_of(spec, data.select(chosen))[:, 0, 1:] * mask[..., None]
        flowed = flow(strain, np.dstack([pace * mask.cumsum(axis=0), terms]))
    return path_batch(spec, strain, device, mask, strain.transpose(2, 0, 1).astype(np.float32), chosen, flowed)


def negative_work(spec: Spec, stress: Tensor, batch: Batch, modulus: float) -> Tensor:
    """Each member's mean negative work over the cycles, relative to their elastic energy at `modulus`."""
    c = spec.components
    conjugate = stress.new_tensor(np.linalg.inv(spec.strain_basis).T @ spec.to_stress[:c])
    stress = (conjugate @ stress).unflatten(-1, batch.mask.shape)[..., _APPROACH - 1 :, :]
    strain = batch.target.unflatten(-1, batch.mask.shape)[:, _APPROACH - 1 :]
    work = ((stress[..., 1:, :] + stress[..., :-1, :]) / 2 * strain.diff(dim=1)).sum((1, 2))
    energy = modulus * ((strain - strain[:, :1]) ** 2).sum(0).amax(0)
    return torch.relu(-work / energy).mean(-1)
