"""Mini-batches of paths: negated, thinned or subdivided, and passed through the elastic core or the plastic network."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from umat_surrogate.data.paths import Paths
from umat_surrogate.support.arrays import Array
from umat_surrogate.support.jit import kernel
from umat_surrogate.support.lanes import padded
from umat_surrogate.surrogate.model import Model
from umat_surrogate.surrogate.spec import Spec

from ..optimisation.lengths import LengthGroups
from ..plastic.flow import Flow
from ..plastic.sliders import terms_of
from ..recipe import Recipe
from ..symmetries import flips, signs

# (longest stride, pieces per step) of a batch. Seeing one path at several resolutions is what makes the
# model independent of the solver's increments.
_RESOLUTIONS = ((1, 1),) * 10 + ((2, 1), (2, 1), (2, 1), (3, 1), (6, 1), (1, 2))
_STRAIGHT = 0.04  # a skipped row lies within this share of the chord's length from the chord


@dataclass(frozen=True)
class Batch:
    """Arrays are (features, steps * paths), but `time` and `mask`, which are (steps, paths)."""

    inputs: Tensor
    gap: Tensor  # the elastic part of the strain
    time: Tensor
    mask: Tensor  # 1 where `target` holds data
    target: Tensor
    paths: Array  # the path in each column
    handed: Tensor | None = None  # (1, features, steps * paths): what the GRU reads of the plastic network
    plastic_zz: Tensor | None = None  # as the GRU's last output
    core: "Batch | None" = None  # the same paths on the elastic core, where these are on the plastic network

    @property
    def on_core(self) -> "Batch":
        return self.core or self

    def by_path(self, values: Tensor) -> Tensor:
        """The sum over a path's rows of data, for `values` whose last axis is steps * paths."""
        return (values.unflatten(-1, self.mask.shape) * self.mask).sum(-2)


class Batches:
    """Draws from `data` with `target` (paths, steps, features), in basis coordinates, which turn with the strain.

    They are for the top GRU of `model` if that is given, and else for any GRU on the elastic core. If `grouped`,
    the paths of a batch are of like length.
    """

    def __init__(
        self,
        spec: Spec,
        data: Paths,
        target: Array,
        recipe: Recipe,
        device: str = "cpu",
        model: Model | None = None,
        grouped: bool = True,
    ) -> None:
        self.flow = Flow(model) if model is not None and model.top.sliders else None
        self._groups = LengthGroups(data.lengths) if grouped and np.ptp(np.log2(data.lengths)) >= 1 else None
        self._spec, self._lengths, self._device = spec, data.lengths.astype(np.int64), device
        self._strain = data.strain @ spec.strain_basis.T
        self._flips = flips(recipe, model.top.record.get("simulation") if model else None)
        timed = model is not None and model.top.timed
        self._time = np.asarray(data.time)[..., None] if timed else np.zeros((0, 1, 1))
        self._terms = terms_of(spec, data)[..., 1:].copy() if self.flow and spec.parameters else np.zeros((0, 1, 0))
        self._target = np.ascontiguousarray(target, np.float32)
        self._recipe, self._paths = recipe, np.arange(len(data))
        self._resolutions = _RESOLUTIONS if recipe.resample and spec.clock == "strain" else _RESOLUTIONS[:1]
        self.rows = int(self._lengths.sum())

    def __len__(self) -> int:
        return len(self._paths)

    def among(self, paths: Array) -> "Batches":
        """Batches of these paths alone, which keep their numbers."""
        part = copy(self)
        part._paths, part.rows = paths, int(self._lengths[paths].sum())
        part._groups = LengthGroups(self._lengths[paths]) if self._groups else None
        return part

    def draw(self, rng: np.random.Generator, size: int) -> Batch:
        size = min(size, padded(len(self)))
        paths = self._groups.draw(rng, size) if self._groups else rng.choice(len(self), size, replace=size > len(self))
        turned = rng.choice([-1.0, 1.0], (size, 1)) if self._recipe.negate else 1.0
        turned = turned * signs(self._flips, rng.choice([-1.0, 1.0], (size, len(self._flips))), self._spec.components)
        stride, pieces = self._resolutions[rng.integers(len(self._resolutions))]
        return self._make(paths, turned, stride, pieces, rng.integers(1, stride + 1, size))

    def whole(self, size: int = 256, coarsest: bool = False, most: int | None = None) -> list[Batch]:
        """Every path as it is, or thinned as far as training thins it; or the first few batches."""
        stride = max(self._resolutions)[0] if coarsest else 1
        alike = self._groups.groups if self._groups else [np.arange(len(self))]
        groups = [part for group in alike for part in np.array_split(group, -(-len(group) // size))]
        return [
            self._make(paths, np.ones((len(paths), self._spec.components)), stride, 1, np.full(len(paths), stride))
            for paths in groups[:most]
        ]

    def _make(self, paths: Array, signs: Array, stride: int, pieces: int, first: Array) -> Batch:
        paths = self._paths[paths]
        rows = _kept_rows(self._strain, self._time, self._lengths, paths, stride, first)
        columns = padded(len(paths))
        shape = ((rows.shape[1] - 1) * pieces + 1, columns)
        strain, target = (
            np.zeros((*shape, self._spec.components)),
            np.zeros((self._target.shape[2], *shape), np.float32),
        )
        mask = np.zeros(shape, np.float32)
        _fill(self._strain, self._target, paths, rows, signs, pieces, strain, target, mask)
        told = [np.zeros((*shape, table.shape[2])) for table in (self._time, self._terms)]
        for table, found in zip((self._time, self._terms), told, strict=True):
            if len(table):
                unturned = np.ones((len(paths), table.shape[2]))
                _fill(table, self._target[..., :0].copy(), paths, rows, unturned, pieces, found, target, mask)
        flow = self.flow(strain, np.concatenate(told, axis=2)) if self.flow else None
        return path_batch(self._spec, strain, self._device, mask, target, np.resize(paths, columns), flow)


def path_batch(
    spec: Spec, strain: Array, device: str, mask: Array, target: Array, paths: Array, flow: dict[str, Array] | None
) -> Batch:
    """A batch from strain (steps, paths, components) in basis coordinates, and from what `Flow` makes of it."""
    inputs = np.zeros((spec.base, *mask.shape), np.float32)
    gap, time = np.zeros((spec.components, *mask.shape), np.float32), np.ones_like(mask)
    if spec.clock == "strain":
        _play(strain, spec.core_radius, spec.clock_scale, spec.strain_scale, inputs, gap, time)
    else:
        inputs[:] = strain.transpose(2, 0, 1) / spec.strain_scale

    def tensors(**arrays: Array) -> dict[str, Any]:
        flat = {name: a.reshape(*a.shape[:-2], mask.size) if a.ndim > 2 else a for name, a in arrays.items()}
        return {name: torch.from_numpy(np.ascontiguousarray(a, np.float32)).to(device) for name, a in flat.items()}

    core = Batch(paths=paths, **tensors(inputs=inputs, gap=gap, time=time, mask=mask, target=target))
    return replace(core, core=core, **tensors(**flow)) if flow else core


@kernel
def _kept_rows(strain: Array, time: Array, lengths: Array, paths: Array, stride: int, first: Array) -> Array:
    """The rows of each path to step through, then -1. Rows are skipped only where the path runs straight.

    If there is `time`, it must also keep its speed, and so no row of a hold is skipped.
    """
    rows, longest = np.full((len(paths), strain.shape[1]), -1), 1
    for column, path in enumerate(paths):
        at, count = 0, 1
        rows[column, 0] = 0
        while at < lengths[path] - 1:
            end = min(at + (stride if at else first[column]), lengths[path] - 1)
            while end > at + 1 and not _straight(
                strain[path], time[path, :, 0] if len(time) else time[:, 0, 0], at, end
            ):
                end -= 1
            rows[column, count], at, count = end, end, count + 1
        longest = max(longest, count)
    return rows[:, :longest].copy()


@kernel
def _straight(strain: Array, time: Array, start: int, end: int) -> bool:
    reached = 0.0
    for row in range(start + 1, end):
        chord = along = square = 0.0
        for i in range(strain.shape[1]):
            whole, part = strain[end, i] - strain[start, i], strain[row, i] - strain[start, i]
            chord, along, square = chord + whole * whole, along + whole * part, square + part * part
        if not reached <= along <= chord or square * chord - along**2 > (_STRAIGHT * chord) ** 2 or square > chord:
            return False
        if len(time):
            span, elapsed = time[end] - time[start], time[row] - time[start]
            if not abs(elapsed * chord - along * span) < _STRAIGHT * chord * span:
                return False
        reached = along
    return True


@kernel
def _fill(
    source: Array,
    values: Array,
    paths: Array,
    rows: Array,
    signs: Array,
    pieces: int,
    strain: Array,
    target: Array,
    mask: Array,
) -> None:
    for column, path in enumerate(paths):
        before, sign = 0, signs[column]
        for k in range(rows.shape[1]):
            row = rows[column, k] if rows[column, k] >= 0 else before
            for back in range(pieces if k else 1):
                for i in range(source.shape[2]):
                    end, start = source[path, row, i], source[path, before, i]
                    strain[k * pieces - back, column, i] = sign[i] * (end - back / pieces * (end - start))
            mask[k * pieces, column] = rows[column, k] >= 0
            for i in range(values.shape[2]):  # zz goes with the pressure
                target[i, k * pieces, column] = values[path, row, i] * sign[i % len(sign)]
            before = row


@kernel
def _play(
    strain: Array,
    radius: float,
    clock_scale: float,
    strain_scale: float,
    inputs: Array,
    gap: Array,
    time: Array,
) -> None:
    """`stages.core` along whole paths."""
    steps, paths, c = strain.shape
    centre = np.zeros((paths, c))
    for step in range(steps):
        for path in range(paths):
            distance = 0.0
            for i in range(c):
                distance += (strain[step, path, i] - centre[path, i]) ** 2
            distance = np.sqrt(distance)
            moved = distance - radius if distance > radius * (1 + 1e-9) else 0.0
            time[step, path] = moved / clock_scale
            for i in range(c):
                direction = (strain[step, path, i] - centre[path, i]) / distance if moved else 0.0
                centre[path, i] += moved * direction
                inputs[i, step, path], inputs[c + i, step, path] = direction, centre[path, i] / strain_scale
                gap[i, step, path] = strain[step, path, i] - centre[path, i]
