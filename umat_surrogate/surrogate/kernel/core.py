"""What drives the GRUs for a block of points, and the elastic core as one such drive.

A quantity here takes 1 + components registers: its value, then its derivative by each strain component.
"""

from typing import NamedTuple

import numpy as np

from ...support.arrays import Array
from ...support.jit import part
from ...support.lanes import registers, width
from .program import Scales


class Clock(NamedTuple):
    inputs: Array
    time: Array
    gap: Array
    moved: Array  # values only
    pushed: Array
    inward: Array  # 1 where the core's centre moves towards zero at first, 2 where it still does at last


@part
def clock_registers(like: Array, c: int) -> Clock:
    slots = c + 1
    inputs, time, gap = registers(like, 2 * c * slots), registers(like, slots), registers(like, c * slots)
    return Clock(inputs, time, gap, registers(like, 1), registers(like, 1), registers(like, 1))


@part
def mark_core(scales: Scales, basis: Array, strain: Array, state: Array, first: int, moves: Array) -> None:
    """Set `moves` for those of the points from `first` whose strain lies outside the core."""
    c, radius = len(basis), scales.radius
    for row in range(len(moves)):
        distance = size = 0.0
        for i in range(c):
            offset = -np.float64(state[first + row, i])
            size += offset * offset
            for j in range(c):
                offset += basis[i, j] * strain[first + row, j]
            distance += offset * offset
        moves[row] |= 1 * (radius < 0 or np.sqrt(distance) > radius + scales.rounding * (radius + np.sqrt(size)))


@part
def drag_core(
    scales: Scales, basis: Array, strain: Array, state: Array, trial: Array, points: Array, moves: Array, clock: Clock
) -> None:
    """The play operator, in float64. `moves` is that of these points; `trial` may have no rows."""
    inputs, time, gap = clock.inputs, clock.time, clock.gap
    c, w, radius = len(basis), width(inputs), max(scales.radius, 0.0)
    quantity, offset = (c + 1) * w, np.empty(c)
    centre_at = c * quantity if scales.radius >= 0 else 0
    for lane in range(len(points)):
        point, flowing, distance, at_first, at_last, size = points[lane], moves[lane] & 1, 0.0, 0.0, 0.0, 0.0
        for i in range(c):
            value = -np.float64(state[point, i])
            for j in range(c):
                value += basis[i, j] * strain[point, j]
            offset[i], distance = value, distance + value * value
        distance = np.sqrt(distance)
        moved, inverse = distance - radius if flowing else 0.0, 1 / distance if flowing and distance > 0 else 0.0
        share = radius * inverse if flowing else 1.0
        for i in range(c):
            centre = state[point, i] + moved * inverse * offset[i] if flowing else np.float64(state[point, i])
            size += state[point, i] ** 2
            at_first, at_last = at_first + state[point, i] * offset[i], at_last + centre * offset[i]
            inputs[i * quantity + lane] = offset[i] * inverse if flowing else 0.0
            inputs[centre_at + i * quantity + lane], gap[i * quantity + lane] = (
                centre / scales.strain,
                share * offset[i],
            )
            if len(trial):
                trial[point, i] = centre
        time[lane] = moved / scales.clock if scales.radius >= 0 else 1.0
        clock.moved[lane] = clock.pushed[lane] = moved
        clock.inward[lane] = 2 if at_last < 0 else int(at_first < -0.5 * distance * np.sqrt(size))
        for j in range(c):
            at, along = (1 + j) * w + lane, 0.0
            for i in range(c):
                along += offset[i] * inverse * basis[i, j]
            time[at] = along / scales.clock if scales.radius >= 0 else 0.0
            for i in range(c):
                across = basis[i, j] - offset[i] * inverse * along
                inputs[i * quantity + at], gap[i * quantity + at] = across * inverse, share * across
                inputs[centre_at + i * quantity + at] = (basis[i, j] - share * across) / scales.strain
