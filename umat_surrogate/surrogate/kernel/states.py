"""Between the points' rows of state and registers."""

import numpy as np

from ...support.arrays import Array
from ...support.jit import inner
from ...support.lanes import columns_to_registers, load, prefetch, registers_to_columns, store, width


@inner
def recall(state: Array, points: Array, at: int, count: int, target: Array, target_at: int, step: int) -> None:
    """Turn the points' rows of state into registers, `step` elements apart."""
    w = width(target)
    if count >= w:
        for first in range(0, count, w):
            k = min(first, count - w)  # the last square overlaps the one before
            columns_to_registers(state, points, at + k, target, target_at + k * step, step)
        return
    for lane in range(len(points)):
        for k in range(count):
            target[np.uint64(target_at + k * step + lane)] = state[np.uint64(points[lane]), np.uint64(at + k)]


@inner
def keep(source: Array, source_at: int, step: int, trial: Array, points: Array, at: int, count: int) -> None:
    w = width(source)
    if count >= w:
        for first in range(0, count, w):
            k = min(first, count - w)
            registers_to_columns(trial, points, at + k, source, source_at + k * step, step)
        return
    for lane in range(len(points)):
        for k in range(count):
            trial[np.uint64(points[lane]), np.uint64(at + k)] = source[np.uint64(source_at + k * step + lane)]


@inner
def foresee(state: Array, first: int, stop: int, at: int, count: int) -> None:
    """Have these columns of these rows fetched, where only a few of a long row are read."""
    for row in range(first, min(stop, len(state))):
        for k in range(at, at + count + width(state) - 1, width(state)):
            prefetch(state, row * state.shape[1] + k)


@inner
def copy_rows(state: Array, trial: Array, first: int, stop: int) -> None:
    """As one run of memory, which the processor fetches far ahead; the stages then find both in its cache."""
    w, start, end = width(state), first * state.shape[1], stop * state.shape[1]
    for i in range(start, end - w + 1, w):
        store(trial, i, load(state, i))
    for i in range(end - (end - start) % w, end):
        trial.flat[i] = state.flat[i]
