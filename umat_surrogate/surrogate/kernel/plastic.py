"""The plastic network's stage for a block of points. Quantities have their derivatives, as in `core`."""

from typing import NamedTuple

import numpy as np

from ...support.arrays import Array
from ...support.jit import inner, part
from ...support.lanes import any_differ, broadcast, fill, if_positive, load, maximum, registers, sqrt, store, width
from . import laws
from .balance import balance
from .core import Clock
from .guesses import take_guess
from .jacobian import assemble, eliminate, place
from .products import product
from .program import Frames, Program, Scales, Sizes, Told
from .returns import FIRST_PACE, PACE, any_passes, commit
from .sliders import Increment, Sliders, follow_terms, room
from .states import keep, recall

_MARKED = 16  # sliders looked at together; where points flow, the first few tell


class Flow(NamedTuple):
    """What else the plastic network gives."""

    elastic: Array  # strain, in its own coordinates
    handed: Array
    features: Array  # from here on, values only
    reference: Array  # strain, before the parameters stretch it
    total: Array  # and after
    basis: Array  # from Voigt strain to that
    plastic: Array  # strain, then its stress_zz
    change: Array  # of those
    dissipation: Array


@part
def flow_registers(like: Array, c: int, features: int) -> Flow:
    elastic, handed, total = registers(like, c * (c + 1)), registers(like, c * (c + 1)), registers(like, c)
    plastic, change = registers(like, c + 1), registers(like, c + 1)
    values = (registers(like, features), registers(like, c), total, registers(like, c * c))
    return Flow(elastic, handed, *values, plastic, change, registers(like, 1))


@inner
def take_terms(program: Program, told: Told, points: Array, work: Increment, flow: Flow) -> None:
    """The network at these points' parameters; or at those of all points, if `told` has one row of them."""
    net, basis, w, c = program.sliders, program.frames.slider_basis, width(flow.total), program.sliders.components
    for lane in range(w):
        row = points[min(lane, len(points) - 1)] if len(told.terms) > 1 else 0
        for f in range(1, 1 + net.terms):
            work.terms[f * w + lane] = told.terms[row, f]
    follow_terms(net, work)
    for i in range(c):
        for j in range(c):
            entry = fill(flow.basis, 0)
            for k in range(i, c):
                entry += load(work.stretch, (i * c + k) * w) * basis[k, j]
            store(flow.basis, (i * c + j) * w, entry)


@inner
def _take_strain(program: Program, told: Told, state: Array, points: Array, work: Increment, flow: Flow) -> None:
    """The total strain in the network's coordinates, and its increment since the last flow."""
    basis, total, w, c = program.frames.slider_basis, flow.total, width(flow.total), program.sliders.components
    if len(told.terms) > 1:
        take_terms(program, told, points, work, flow)
    work.strain[:] = 0
    for lane in range(len(points)):
        for i in range(c):
            coordinate = 0.0
            for j in range(c):
                coordinate += basis[i, j] * told.strain[points[lane], j]
            total[i * w + lane] = flow.reference[i * w + lane] = coordinate
    for i in range(c if program.sliders.terms else 0):
        stretched = fill(total, 0)
        for j in range(i, c):
            stretched += load(work.stretch, (i * c + j) * w) * load(flow.reference, j * w)
        store(total, i * w, stretched)
    for lane in range(len(points)):
        for i in range(c):
            work.strain[i * w + lane] = total[i * w + lane] - state[points[lane], program.sliders_at.strain + i]


@inner
def mark_sliders(
    program: Program, told: Told, state: Array, points: Array, work: Increment, flow: Flow, moves: Array
) -> None:
    """Set `moves` for those of the points, however many, in which a slider would pass its limit."""
    net, at, w = program.sliders, program.sliders_at, width(flow.total)
    c, count, passed = net.components, net.sliders, flow.dissipation
    for start in range(0, len(points), w):
        block, found = points[start : start + w], fill(passed, 0)
        _take_strain(program, told, state, block, work, flow)
        for first in range(0, count, _MARKED):
            stop = min(first + _MARKED, count)
            recall(state, block, at.forces + first * c, (stop - first) * c, work.state, first * c * w, w)
            recall(state, block, at.slipped + first, stop - first, work.state, (count * c + first) * w, w)
            found = maximum(found, any_passes(net, work, first, stop))
            if not any_differ(found, fill(passed, 1)):
                break
        store(passed, 0, found)
        for lane in range(len(block)):
            moves[start + lane] |= 2 * (passed[lane] > 0)


@inner
def slide(
    program: Program,
    told: Told,
    state: Array,
    trial: Array,
    points: Array,
    moves: Array,
    flowing: bool,
    work: Increment,
    flow: Flow,
    clock: Clock,
) -> None:
    """The plastic network's step. `moves` is that of these points. Unless `flowing`, nothing is solved or kept."""
    net, scales, at, plastic, change = program.sliders, program.scales, program.sliders_at, flow.plastic, flow.change
    c, n, w, forces = net.components, net.modes, width(net.rows), net.sliders * net.components
    change[:] = flow.dissipation[:] = clock.moved[:] = clock.pushed[:] = work.dt[:] = 0
    work.verdict[:] = 1
    _take_strain(program, told, state, points, work, flow)
    recall(state, points, at.plastic, c + 1, plastic, 0, w)
    if not flowing:
        return
    size = forces + net.sliders
    for lane in range(len(points)):
        work.dt[lane] = told.dt[points[lane]] if program.sizes.timed else 1.0
    recall(state, points, at.forces, size, work.state, 0, w)
    product(net.features, 0, len(net.features) // size, size, work.state, 1, flow.features)
    for i in range(0, len(flow.features), w):
        value = load(flow.features, i)
        store(flow.features, i, value / sqrt(1 + value * value))
    take_guess(net, work, points, told.guess)
    balance(net, work, scales.tolerance)
    moved, dissipated = commit(net, work)
    store(clock.moved, 0, moved)
    store(flow.dissipation, 0, scales.energy * dissipated)
    product(net.gather, n * forces, c + 1, forces, work.slip, 1, change)
    square = fill(change, 0)
    for i in range(0, c * w, w):
        square += load(work.strain, i) * load(work.strain, i)
    store(clock.pushed, 0, scales.radius * sqrt(square))
    for i in range(0, (c + 1) * w, w):
        store(plastic, i, load(plastic, i) + load(change, i))
    keep(flow.total, 0, w, trial, points, at.strain, c)
    keep(plastic, 0, w, trial, points, at.plastic, c + 1)
    keep(work.after, 0, w, trial, points, at.forces, size)
    for lane in range(len(points)):
        clock.pushed[lane] *= moves[lane] > 1
        for k in range(at.strain, at.forces + size if clock.moved[lane] == 0 else at.strain):
            trial[points[lane], k] = state[points[lane], k]


@inner
def linearise(net: Sliders, work: Increment) -> None:
    """Leave in `work.matrix`, after the modes, the tangent; and in its last row, the slope of the weighted flow."""
    size, w, matrix, slopes = net.modes + net.components, width(net.rows), work.matrix, work.slopes
    slipping = assemble(net, work, size, 0.0)
    for j in range(size):
        total = fill(matrix, 0)
        for number in range(slipping):
            k = work.active[np.uint64(number)]
            slope = load(slopes, (5 * k + PACE) * w) * load(work.turned, (number * room(size) + j) * w)
            if laws.apart(net):
                slope += load(slopes, (5 * k + FIRST_PACE) * w) * broadcast(net.firsts, j * net.sliders + k)
            total += broadcast(net.clock, k) * slope
        store(matrix, place(net, size, size, j) * w, total)
    eliminate(net, matrix, net.modes, size, size + 1)


@inner
def flow_signals(
    sizes: Sizes,
    scales: Scales,
    frames: Frames,
    net: Sliders,
    work: Increment,
    softened: bool,
    flow: Flow,
    clock: Clock,
) -> None:
    """The gap, the clock and what the GRU reads. The slopes are elastic unless `work.matrix` has `softened` them."""
    c, basis, elastic, handed, inputs = sizes.components, flow.basis, flow.elastic, flow.handed, clock.inputs
    modes, size, matrix = net.modes, net.modes + c, work.matrix
    w, zero, moved = width(elastic), fill(elastic, 0), load(clock.moved, 0)
    quantity, per_flow, per_strain = (c + 1) * w, 1 / if_positive(moved, moved, 1), scales.radius / scales.strain
    store(clock.time, 0, moved * (1 / scales.clock))
    for j in range(c):
        slope = zero
        for k in range(c if softened else 0):
            slope += load(matrix, place(net, size, size, modes + k) * w) * load(basis, (k * c + j) * w)
        store(clock.time, (1 + j) * w, slope * (1 / scales.clock))
    for i in range(c):
        at, plastic = i * quantity, load(flow.plastic, i * w)
        direction, centre = load(flow.change, i * w) * per_flow * scales.radius, plastic * per_strain
        damping = 1 / sqrt(1 + centre * centre)
        store(elastic, at, load(flow.total, i * w) - plastic)
        store(inputs, at, direction)
        store(inputs, c * quantity + at, centre * damping)
        for j in range(c):
            slope = zero if softened else load(basis, (i * c + j) * w)
            for k in range(c if softened else 0):
                slope += load(matrix, place(net, size, modes + i, modes + k) * w) * load(basis, (k * c + j) * w)
            slot, flowed = at + (1 + j) * w, load(basis, (i * c + j) * w) - slope
            store(elastic, slot, slope)
            turn = flowed * scales.radius - direction * load(clock.time, (1 + j) * w) * scales.clock
            store(inputs, slot, turn * per_flow)
            store(inputs, c * quantity + slot, flowed * per_strain * damping * damping * damping)
    for slot in range(0, quantity, w):
        for i in range(c - 1 if net.terms else -1, -1, -1):  # the stretch's transpose, in place
            stress = zero
            for j in range(i + 1):
                stress += load(work.stretch, (j * c + i) * w) * load(elastic, j * quantity + slot)
            store(elastic, i * quantity + slot, stress)
        product(frames.to_gap, 0, c, c, elastic[slot:], c + 1, clock.gap[slot:])
        product(frames.to_handed, 0, c, c, elastic[slot:], c + 1, handed[slot:])
    for at in range(0, c * quantity, quantity):
        value = load(handed, at)
        damping = 1 / sqrt(1 + value * value)
        store(handed, at, value * damping)
        for slot in range(at + w, at + quantity, w):
            store(handed, slot, load(handed, slot) * damping * damping * damping)
