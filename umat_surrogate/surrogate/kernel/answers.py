"""The read-out and the flags for a block of points."""

from typing import NamedTuple

import numpy as np

from ...materials.contract import FAILED_STEP_SCALE, Status
from ...support.arrays import Array
from ...support.jit import inner, part
from ...support.lanes import broadcast, exp, fill, load, registers, sqrt, store, width
from ..spec import SAFE_INCREMENT
from .core import Clock
from .products import SLOTS, product
from .program import Limits, Posterior, Readout, Sizes, Told

_OK, _UNRELIABLE, _FAILED = int(Status.OK), int(Status.UNRELIABLE), int(Status.FAILED)


class Answers(NamedTuple):
    """Arrays with a row per point. `tangent` may have no rows.

    If `offsets` (points, members, components) has rows, nothing moves: it gets the members' calibrated offsets from
    their mean at the committed state, and nothing else is written.
    """

    trial: Array
    stress: Array  # then zz
    tangent: Array
    epistemic: Array
    aleatoric: Array
    dissipation: Array
    step_scale: Array
    guess: Array  # as many rows as were told
    status: Array
    offsets: Array


class Sums(NamedTuple):
    """Registers."""

    stress: Array  # each output, then its derivative by every strain component
    mixed: Array  # features
    gap: Array
    offsets: Array
    result: Array
    spread: Array
    departures: Array  # along each direction of the network's posterior


@part
def sum_registers(like: Array, sizes: Sizes, directions: int) -> Sums:
    c, outputs = sizes.components, sizes.outputs
    stress, mixed = registers(like, outputs * (c + 1)), registers(like, outputs * SLOTS)
    offsets, result = registers(like, sizes.members * c), registers(like, outputs)
    return Sums(stress, mixed, registers(like, c), offsets, result, registers(like, c), registers(like, directions * c))


@inner
def elastic_stress(sizes: Sizes, gap_stiffness: Array, gap: Array, sums: Sums) -> None:
    c, w = sizes.components, width(gap)
    for slot in range(0, (c + 1) * w, w):
        product(gap_stiffness, 0, sizes.outputs, c, gap[slot:], c + 1, sums.stress[slot:])
    for i in range(c):
        store(sums.gap, i * w, load(gap, i * (c + 1) * w))


@inner
def add_networks(sizes: Sizes, to_stress: Array, mean: Array, direction: int, slopes: bool, sums: Sums) -> None:
    """Add the GRUs' stress, once, and its derivatives by the three components from `direction`."""
    c, outputs, w, stress = sizes.components, sizes.outputs, width(mean), sums.stress
    for slot in range(1 if direction else 0, 1 + min(3, c - direction) * slopes):
        product(to_stress, 0, outputs, outputs, mean[slot * w :], SLOTS, sums.mixed)
        for o in range(outputs):
            at = (o * (c + 1) + (direction + slot if slot else 0)) * w
            store(stress, at, load(stress, at) + load(sums.mixed, o * SLOTS * w))


@inner
def ensemble_spread(sizes: Sizes, readout: Readout, posterior: Posterior, each: Array, sums: Sums) -> None:
    """Each member's calibrated offset from the mean, and their standard deviation."""
    c, outputs, members, w = sizes.components, sizes.outputs, sizes.members, width(each)
    offsets, result, spread, calibrated = sums.offsets, sums.result, sums.spread, readout.calibrated
    spread[:] = offsets[:] = 0
    if sizes.gap_at >= 0:
        product(readout.elastic, 0, members * c, c, sums.gap, 1, offsets)
    for member in range(members if posterior.directions else 0):
        for i in range(c):
            total = load(offsets, (member * c + i) * w)
            for d in range(posterior.directions):
                total += broadcast(posterior.mixing, member * posterior.directions + d) * load(
                    sums.departures, (d * c + i) * w
                )
            store(offsets, (member * c + i) * w, total)
    for o in range(outputs):
        total = fill(each, 0)
        for i in range(o * w, members * outputs * w, outputs * w):
            total += load(each, i)
        for i in range(o * w, members * outputs * w, outputs * w):
            store(each, i, load(each, i) - total / members)
    for member in range(members):
        product(calibrated, 0, c, outputs, each[member * outputs * w :], 1, result)
        for i in range(c):
            offset = load(result, i * w) + load(offsets, (member * c + i) * w)
            store(offsets, (member * c + i) * w, offset)
            store(spread, i * w, load(spread, i * w) + offset * offset * (1 / max(members - 1, 1)))
    for i in range(c):
        store(spread, i * w, sqrt(load(spread, i * w)))


@inner
def scatter(sizes: Sizes, to_variance: Array, logarithms: Array, points: Array, sums: Sums, aleatoric: Array) -> None:
    w = width(logarithms)
    for o in range(sizes.outputs):
        store(sums.mixed, o * w, exp(load(logarithms, o * SLOTS * w)))
    product(to_variance, 0, sizes.components, sizes.outputs, sums.mixed, 1, sums.result)
    for lane in range(len(points)):
        for i in range(sizes.components):
            aleatoric[points[lane], i] = np.sqrt(sums.result[i * w + lane])


@inner
def write(sizes: Sizes, sums: Sums, points: Array, answers: Answers) -> None:
    c, w, stress, tangent = sizes.components, width(sums.stress), sums.stress, answers.tangent
    for lane in range(len(points)):
        point = points[lane]
        for o in range(sizes.outputs):
            answers.stress[point, o] = stress[o * (c + 1) * w + lane]
        for i in range(c):
            answers.epistemic[point, i] = sums.spread[i * w + lane]
            if sizes.gap_at >= 0:
                answers.trial[point, sizes.gap_at + i] = sums.gap[i * w + lane]
            for j in range(c if len(tangent) else 0):
                tangent[point, i, j] = stress[(i * (c + 1) + 1 + j) * w + lane]


@inner
def judge(
    sizes: Sizes,
    limits: Limits,
    basis: Array,
    told: Told,
    state: Array,
    points: Array,
    clock: Clock,
    balanced: Array,
    answers: Answers,
) -> None:
    """Status and step_scale, and the flags' state."""
    c, trial, stress, at, strain, dt = len(basis), answers.trial, answers.stress, sizes.flags_at, told.strain, told.dt
    for lane in range(len(points)):
        point, moved = points[lane], clock.moved[lane]
        trial[point, at] = state[point, at] + moved
        left, reversals, norm, spread = state[point, at + 1] > 0, max(-state[point, at + 1], 0), 0.0, 0.0
        if limits.reversals and moved > 0:  # their number is odd on the way in
            reversals += int((clock.inward[lane] > 0) != (reversals % 2 > 0)) + int(clock.inward[lane] == 1)
        for i in range(c):
            left |= strain[point, i] < limits.low[i] or strain[point, i] > limits.high[i]
            left |= stress[point, i] < limits.stress[0, i] or stress[point, i] > limits.stress[1, i]
            coordinate = 0.0
            for j in range(c):
                coordinate += basis[i, j] * strain[point, j]
            norm, spread = norm + coordinate**2, spread + answers.epistemic[point, i] ** 2
        sound = balanced[lane] > 0 and np.isfinite(norm) and np.isfinite(trial[point, at])
        for i in range(stress.shape[1]):
            sound &= np.isfinite(stress[point, i] * stress[point, i])
        left |= np.sqrt(norm) > limits.norm or moved > limits.increment or trial[point, at] > limits.travel
        left |= reversals > limits.reversals or told.outside[min(point, len(told.outside) - 1)]
        if len(dt):
            hurried = moved > limits.fastest * dt[point] if dt[point] > 0 else sizes.timed
            pushed = clock.pushed[lane] if sizes.timed else moved
            strayed = pushed if hurried else moved * (moved < limits.slowest * dt[point])
            trial[point, at + 2] = state[point, at + 2] + strayed
            left |= trial[point, at + 2] > limits.strayed
        trial[point, at + 1] = 1 if left else 0 - reversals
        widest = limits.spread
        if sizes.peak_at >= 0:
            size = 0.0
            for i in range(c):
                size += stress[point, i] ** 2
            trial[point, sizes.peak_at] = max(np.sqrt(size), state[point, sizes.peak_at])
            widest = min(widest, limits.share * trial[point, sizes.peak_at])
        answers.status[point] = _OK if not left and np.sqrt(spread) <= widest else _UNRELIABLE
        answers.step_scale[point] = SAFE_INCREMENT * limits.increment / moved if moved > limits.increment else 1.0
        if not sound:
            stress[point] = answers.epistemic[point] = answers.aleatoric[point] = answers.dissipation[point] = np.nan
            answers.status[point], answers.step_scale[point] = _FAILED, FAILED_STEP_SCALE
            for k in range(state.shape[1]):
                trial[point, k] = state[point, k]
            if len(answers.tangent):
                answers.tangent[point] = np.nan
