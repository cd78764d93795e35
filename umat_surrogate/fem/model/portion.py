"""One material at its integration points. A model's state is the largest array of a solve, and is held only once."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...materials.adapter import Adapter
from ...materials.conditions import given_conditions
from ...materials.contract import Material, Response, Status
from ...materials.wrappers import innermost, material_at, points_of
from ...support.arrays import Array
from ...support.errors import Error

BLOCK_BYTES = 2**23  # of state in one call; the allocator serves this much again without asking the system
SMALL_BYTES = 2**29  # of a state that may be held twice
ROUGH_POINTS = 2000  # fewer do not repay compiling or loading a second kernel
NO_STATE = np.zeros((0, 0))
Rows = Array | slice


class Block(NamedTuple):
    rows: slice  # of the portion's
    points: Rows  # of the structure's
    material: Material
    rough: Material
    parameters: Mapping[str, Any]


class Asked(NamedTuple):
    """The structure's `strain` after the time `dt`."""

    strain: Array
    dt: float | None
    tangent: bool = False
    rough: bool = False  # whether single precision will do


class Portion:
    """`points` are the structure's, and each of `parameters` is a number or one for each of them."""

    def __init__(self, material: Material, points: Array, parameters: Mapping[str, Any], many: bool) -> None:
        """Only in a structure of `many` points is the material ever rough."""
        if (turned := points_of(material)) not in (None, len(points)):
            raise Error(
                f"The material is Rotated by {turned:,} matrices, for {len(points):,} integration points. "
                "Give a matrix for each element as the rotation of a Region."
            )
        self.material, self.size, self.parameters = material, len(points), parameters
        self.rough, self.points = material.rough() if many else material, _compact(points)
        # Any other than a trained model may count on being asked about all of its points at once.
        self.divisible = material.strain_range is not None and not isinstance(innermost(material), Adapter)
        each = max(material.initial_state(1).nbytes, 1)
        self.large = self.divisible and each * self.size > SMALL_BYTES
        length = max(BLOCK_BYTES // each, 1) if self.divisible else self.size
        self.blocks = [self._block(slice(start, start + length), points) for start in range(0, self.size, length)]
        self._whole = Block(slice(None), self.points, material, self.rough, parameters)

    def keeps_trial(self, asked: Asked) -> bool:
        return not self.large and not (asked.rough and self.rough is not self.material)

    def trial(self, asked: Asked, state: Array | None, guess: Array | None) -> Iterator["Piece"]:
        """The answers; from rest, without a `state`. They have a state if it `keeps_trial`. `guess` is overwritten."""
        if not self.keeps_trial(asked):
            return self.answers(asked, state, guess)
        return iter([(self.points, self._answer(self._whole, asked, state, guess))])

    def answers(
        self, asked: Asked, state: Array | None, guess: Array | None, into: Array | None = None
    ) -> Iterator["Piece"]:
        """The same a block at a time, less the trial state, which goes `into` that array if there is one."""
        for block in self.blocks:
            answer = self._answer(block, asked, state, guess)
            if into is not None:
                into[block.rows] = answer.state
            yield block.points, replace(answer, state=NO_STATE)

    def _answer(self, block: Block, asked: Asked, state: Array | None, guess: Array | None) -> Response:
        strain = asked.strain[block.points]
        known = guess[block.rows] if guess is not None and block.material.guesses else None
        start = block.material.initial_state(len(strain)) if state is None else state[block.rows]
        arguments = strain, start, asked.tangent, given_conditions(asked.dt, block.parameters, known)
        material = block.rough if asked.rough else block.material
        answer = material.update(*arguments)
        if material is not block.material and (answer.status == Status.FAILED).any():
            answer = block.material.update(*arguments)
        if known is not None:
            known[:] = answer.guess
        return answer

    def _block(self, rows: slice, points: Array) -> Block:
        parameters = {name: value[rows] if np.ndim(value) else value for name, value in self.parameters.items()}
        material = material_at(self.material, rows)
        rough = material if self.rough is self.material else material.rough()
        return Block(rows, _compact(points[rows]), material, rough, parameters)


Piece = tuple[Rows, Response]  # some of the structure's points, and the answer there


def _compact(points: Array) -> Rows:
    """A slice, if these ascending points have no gap."""
    return slice(points[0], points[-1] + 1) if points[-1] - points[0] + 1 == len(points) else points
