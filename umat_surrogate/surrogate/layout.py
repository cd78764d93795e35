"""Coordinates of strain and stress, and where each weight of a network sits in its flat vector."""

from dataclasses import dataclass
from functools import cache
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ..materials.conventions import shear_mask
from ..support.arrays import Array


def _tensor_basis(components: int) -> Array:
    """Rows: the mean normal part, then the deviatoric parts. Squares sum to half the tensor's square."""
    basis = np.eye(components)
    if components == 3:
        basis[:2, :2] = [[0.5, 0.5], [0.5, -0.5]]
    if components == 6:
        basis[:3, :3] = np.array([[1, 1, 1], [1, -1, 0], [1, 1, -2]]) / np.sqrt([[6], [4], [12]])
    return basis


@cache
def strain_basis(components: int) -> Array:
    """From Voigt strain to the coordinates whose Euclidean norm drives the core and the clock."""
    return _tensor_basis(components) * np.where(shear_mask(components), 0.5, 1.0)


@cache
def stress_basis(components: int, has_zz: bool, stiff_axis: int | None = None) -> Array:
    """From Voigt stress, then zz if present, to pressure, deviatoric parts and zz less pressure.

    Stress along a `stiff_axis` would swamp all of those. Then that comes first, and the other components as they are.
    """
    basis = np.eye(components + has_zz)
    if stiff_axis is not None:
        basis[[0, stiff_axis]] = basis[[stiff_axis, 0]]
        return basis
    basis[:components, :components] = _tensor_basis(components)
    if has_zz:
        basis[-1, :-1] = -basis[0, :-1]
    return basis


def size_of(blocks: list[tuple[int, ...]]) -> int:
    return sum(map(prod, blocks))


def blocks_of(flat: Any, blocks: list[tuple[int, ...]]) -> list[Any]:
    """Views of `flat`, (..., size), in these shapes: a numpy array, a torch tensor or a value of a graph."""
    sizes = [prod(block) for block in blocks]
    # torch differentiates one split much faster than many slices.
    pieces = np.split(flat, np.cumsum(sizes)[:-1], -1) if isinstance(flat, np.ndarray) else flat.split(sizes, -1)
    return [piece.reshape(*flat.shape[:-1], *block) for piece, block in zip(pieces, blocks, strict=True)]


class Layer(NamedTuple):
    """Gates are stacked as reset, update, candidate; `bias` ends with the candidate's recurrent one."""

    input: Any  # (..., 3 hidden, inputs)
    recurrent: Any  # (..., 3 hidden, hidden)
    bias: Any  # (..., 4 hidden)


class Weights(NamedTuple):
    layers: list[Layer]
    head: Any  # (..., outputs, components + layers * hidden): the core's centre, then every hidden state
    offset: Any  # (..., outputs)


@dataclass(frozen=True)
class Shape:
    """Every layer reads the `base` inputs; the first also `handed` features, the others the layer below."""

    components: int
    base: int
    handed: int
    hidden: int
    layers: int
    outputs: int

    @property
    def states(self) -> int:
        return self.layers * self.hidden

    @property
    def blocks(self) -> list[tuple[int, ...]]:
        h, blocks = self.hidden, list[tuple[int, ...]]()
        for layer in range(self.layers):
            blocks += [(3 * h, self.base + (h if layer else self.handed)), (3 * h, h), (4 * h,)]
        return [*blocks, (self.outputs, self.components + self.states), (self.outputs,)]

    @property
    def sizes(self) -> list[int]:
        return [block[0] * (block[1] if len(block) > 1 else 1) for block in self.blocks]

    @property
    def size(self) -> int:
        return sum(self.sizes)

    def unpack(self, flat: Any) -> Weights:
        parts = blocks_of(flat, self.blocks)
        return Weights([Layer(*parts[i : i + 3]) for i in range(0, 3 * self.layers, 3)], parts[-2], parts[-1])
