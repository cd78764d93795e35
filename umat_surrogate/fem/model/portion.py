"""One material at its integration points. A model's state is the largest array of a solve, and is held only once."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...materials.adapter import Adapter
from ...materials.conditions import given_conditions
from ...materials.contract import Material, Response
from ...materials.wrappers import innermost, material_at, points_of
from ...support.arrays import Array
from ...support.errors import Error

BLOCK_BYTES = 2**23  # of state in one call; the allocator serves this much again without asking the system
SMALL_BYTES = 2**29  # of a state that may be held twice
NO_STATE = np.zeros((0, 0))
Rows = Array | slice


class Block(NamedTuple):
    rows: slice  # of the portion's
    points: Rows  # of the structure's
    material: Material
    parameters: Mapping[str, Any]


class Portion:
    """`points` are the structure's, and each of `parameters` is a number or one for each of them."""

    def __init__(self, material: Material, points: Array, parameters: Mapping[str, Any]) -> None:
        if (turned := points_of(material)) not in (None, len(points)):
            raise Error(
                f"The material is Rotated by {turned:,} matrices, for {len(points):,} integration points. "
                "Give a matrix for each element as the rotation of a Region."
            )
        self.material, self.size, self.parameters = material, len(points), parameters
        self.points = _compact(points)
        # Any other than a trained model may count on being asked about all of its points at once.
        self.divisible = material.strain_range is not None and not isinstance(innermost(material), Adapter)
        each = max(material.initial_state(1).nbytes, 1)
        self.large = self.divisible and each * self.size > SMALL_BYTES
        length = max(BLOCK_BYTES // each, 1) if self.divisible else self.size
        self.blocks = [self._block(slice(start, start + length), points) for start in range(0, self.size, length)]

    def trial(self, strain: Array, state: Array | None, tangent: bool, dt: float | None) -> Iterator["Piece"]:
        """The answers to the structure's `strain`; from rest, without a `state`. Those of a large one have no state."""
        if self.large:
            return self.answers(strain, state, tangent, dt)
        state = self.material.initial_state(self.size) if state is None else state
        answer = self.material.update(strain[self.points], state, tangent, given_conditions(dt, self.parameters))
        return iter([(self.points, answer)])

    def answers(
        self, strain: Array, state: Array | None, tangent: bool, dt: float | None, into: Array | None = None
    ) -> Iterator["Piece"]:
        """The same a block at a time, less the trial state, which goes `into` that array if there is one."""
        for rows, points, material, parameters in self.blocks:
            own = strain[points]
            start = material.initial_state(len(own)) if state is None else state[rows]
            answer = material.update(own, start, tangent, given_conditions(dt, parameters))
            if into is not None:
                into[rows] = answer.state
            yield points, replace(answer, state=NO_STATE)

    def _block(self, rows: slice, points: Array) -> Block:
        parameters = {name: value[rows] if np.ndim(value) else value for name, value in self.parameters.items()}
        return Block(rows, _compact(points[rows]), material_at(self.material, rows), parameters)


Piece = tuple[Rows, Response]  # some of the structure's points, and the answer there


def _compact(points: Array) -> Rows:
    """A slice, if these ascending points have no gap."""
    return slice(points[0], points[-1] + 1) if points[-1] - points[0] + 1 == len(points) else points
