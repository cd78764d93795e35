"""A model's step: points are sorted into moving and resting, and go through the stages a register at a time."""

from typing import NamedTuple

import numpy as np

from ...support.arrays import Array
from ...support.jit import inner, kernel, part
from ...support.lanes import load, store, width
from .answers import Answers, Sums, add_networks, elastic_stress, ensemble_spread, judge, scatter, sum_registers, write
from .core import Clock, clock_registers, drag_core, mark_core
from .directions import Changes, change_registers, depart, direction_at, recall_departures
from .guesses import leave_guess
from .networks import Layers, hand_up, layer_registers, narrow, run, set_clock
from .plastic import Flow, flow_registers, flow_signals, linearise, mark_sliders, slide, take_terms
from .program import Program, Told
from .sliders import Increment, increment_registers
from .states import copy_rows, foresee, recall

_CHUNK = 64  # points sorted at a time; their state stays in the cache


class Work(NamedTuple):
    """All registers."""

    core: Clock
    flow_clock: Clock
    increment: Increment
    flow: Flow
    layers: Layers
    sums: Sums
    changes: Changes


@kernel
def step(program: Program, told: Told, state: Array, answers: Answers, start: int, stop: int) -> None:
    """Answer for points `start` to `stop`."""
    _with_registers(program, told, state, answers, start, stop)


@part
def _with_registers(program: Program, told: Told, state: Array, answers: Answers, start: int, stop: int) -> None:
    sizes, like, net, directions = program.sizes, program.weights, program.sliders, program.posterior.directions
    work = Work(
        clock_registers(like, sizes.components),
        clock_registers(like, sizes.components),
        increment_registers(net),
        flow_registers(like, sizes.components, sizes.features),
        layer_registers(like, sizes),
        sum_registers(like, sizes, directions),
        change_registers(net, directions),
    )
    _step(program, told, state, answers, start, stop, work)


@part
def _step(program: Program, told: Told, state: Array, answers: Answers, start: int, stop: int, work: Work) -> None:
    sizes, scales, frames, readout, net = (
        program.sizes,
        program.scales,
        program.frames,
        program.readout,
        program.sliders,
    )
    sliders_at, posterior, networks, weights = program.sliders_at, program.posterior, program.networks, program.weights
    c, w, trial, mix, strain = sizes.components, width(weights), answers.trial, readout.mix, told.strain
    core, flow_clock, increment, flow = work.core, work.flow_clock, work.increment, work.flow
    layers, sums, changes = work.layers, work.sums, work.changes
    clock, frozen = flow_clock if sizes.flow_clock else core, len(answers.offsets) > 0
    increment.verdict[:] = 1
    if len(told.terms) == 1 and sliders_at.strain >= 0:
        take_terms(program, told, np.zeros(1, np.int64), increment, flow)
    for first in range(start, stop, _CHUNK):
        moves = np.zeros(min(_CHUNK, stop - first), np.int64)
        if not frozen:
            copy_rows(state, trial, first, first + len(moves))
        if sizes.core_at >= 0 and not frozen:
            mark_core(scales, frames.basis, strain, state, first, moves)
        if sliders_at.strain >= 0 and not frozen:
            mark_sliders(program, told, state, np.arange(first, first + len(moves)), increment, flow, moves)
        for points, marks, moving in _blocks(moves, first, w):
            if frozen:
                _foresee_offsets(program, state, points[-1] + 1, points[-1] + 1 + w)
            slopes = moving and len(answers.tangent) > 0
            if sizes.core_at >= 0:
                drag_core(scales, frames.basis, strain, state, trial, points, marks, core)
            if sliders_at.strain >= 0:
                slide(program, told, state, trial, points, marks, moving, increment, flow, flow_clock)
                if len(told.guess):
                    leave_guess(net, increment, points, moving, answers.guess)
                if slopes:
                    linearise(net, increment)
                flow_signals(sizes, scales, frames, net, increment, slopes, flow, flow_clock)
            if posterior.directions and frozen:
                recall_departures(program, state, points, sums.departures)
            elif posterior.directions:
                depart(program, state, trial, points, moving, increment, flow, flow_clock, changes, sums.departures)
            elastic_stress(sizes, readout.gap_stiffness, clock.gap, sums)
            if sizes.flow_clock and sizes.outputs > c:
                zz = load(sums.stress, c * (c + 1) * w) + load(flow.plastic, c * w)
                for i in range(c if net.terms else 0):
                    zz += load(increment.zz, i * w) * load(sums.gap, i * w)
                store(sums.stress, c * (c + 1) * w, zz)

            for direction in range(0, (c if slopes else 1) * (sizes.networks > 0), 3):
                set_clock(sizes, clock, direction, layers)
                layers.mean[:] = 0
                for number in range(sizes.networks):
                    network = networks[number]
                    if number:
                        hand_up(sizes, networks[number - 1], network, layers)
                    elif network.handed:
                        narrow(flow.handed, c, c, direction, layers.first, sizes.base)
                    run(sizes, network, weights, mix, flow.features, state, trial, points, moving, slopes, layers)
                add_networks(sizes, readout.to_stress, layers.mean, direction, slopes, sums)
            if sizes.spread >= 0:  # it reads what the mean has read
                run(
                    sizes,
                    networks[sizes.spread],
                    weights,
                    mix,
                    flow.features,
                    state,
                    trial,
                    points,
                    moving,
                    False,
                    layers,
                )
            if frozen and sizes.gap_at >= 0:
                recall(state, points, sizes.gap_at, c, sums.gap, 0, w)
            if sizes.members > 1:
                ensemble_spread(sizes, readout, posterior, layers.each, sums)
            if frozen:
                for lane in range(len(points)):
                    for i in range(sizes.members * c):
                        answers.offsets[points[lane], i // c, i % c] = sums.offsets[i * w + lane]
                continue

            if sizes.variance >= 0:
                set_clock(sizes, core, 0, layers)
                layers.mean[:] = 0
                run(sizes, networks[-1], weights, mix, flow.features, state, trial, points, moving, False, layers)
                scatter(sizes, readout.to_variance, layers.own, points, sums, answers.aleatoric)
            write(sizes, sums, points, answers)
            for lane in range(len(points)):
                answers.dissipation[points[lane]] = flow.dissipation[lane]
            judge(sizes, program.limits, frames.basis, told, state, points, clock, increment.verdict, answers)


@inner
def _foresee_offsets(program: Program, state: Array, first: int, stop: int) -> None:
    net = program.sliders
    if program.sliders_at.strain >= 0:
        foresee(state, first, stop, program.sliders_at.strain, 2 * net.components + 1)
    for network in program.networks:
        foresee(state, first, stop, network.state_at, network.members * network.layers * network.hidden)
    for d in range(program.posterior.directions):
        foresee(state, first, stop, direction_at(program, d), net.components)


@part
def _blocks(moves: Array, first: int, size: int) -> list[tuple[Array, Array, bool]]:
    """Points that all rest or all move, `size` at a time, with their marks and which of the two it is."""
    blocks = []
    for moving in (False, True):
        points, marks, count = np.empty(len(moves), np.int64), np.empty(len(moves), np.int64), 0
        for row in range(len(moves)):
            if (moves[row] > 0) == moving:
                points[count], marks[count], count = first + row, moves[row], count + 1
        for at in range(0, count, size):
            blocks.append((points[at : min(at + size, count)], marks[at : min(at + size, count)], moving))
    return blocks
