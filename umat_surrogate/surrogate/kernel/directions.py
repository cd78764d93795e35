"""The plastic network's posterior on one register of points; `stages.directions` is its plain twin."""

from typing import NamedTuple

from ...support.arrays import Array
from ...support.jit import inner, part
from ...support.lanes import fill, load, registers, store, width
from . import laws
from .core import Clock
from .jacobian import assemble, eliminate, substitute
from .plastic import Flow
from .products import product
from .program import Program
from .returns import CONSTANTS, FIRST, REST, SLIPPED, table_line, tabulate
from .sliders import Increment, Sliders
from .states import keep, recall


class Changes(NamedTuple):
    """Registers for one direction at a time."""

    table: Array  # see `tabulate`
    inputs: Array  # the mean's modes, then its increment of strain
    state: Array  # a `DirectionState`
    varied: Array  # of the constants, then of the stretch
    strain: Array
    fixed: Array  # three for each slider: what its accumulated slip and its constants add to its `sensitivities`
    pushed: Array  # the forces of `strain`
    force: Array
    slip: Array
    length: Array
    turned: Array  # the rows' change, on the mean's slips
    load: Array
    modes: Array


@part
def change_registers(net: Sliders, directions: int) -> Changes:
    like, k, c, size = net.rows, net.sliders * (directions > 0), net.components, net.modes + net.components
    return Changes(
        table=registers(like, k * table_line(net)),
        inputs=registers(like, size),
        state=registers(like, 2 * c + k * (c + 1)),
        varied=registers(like, k * laws.constant_count(net) + c * c),
        strain=registers(like, c),
        fixed=registers(like, 3 * k),
        pushed=registers(like, k * c),
        force=registers(like, k * c),
        slip=registers(like, k * c),
        length=registers(like, k),
        turned=registers(like, size),
        load=registers(like, size),
        modes=registers(like, size),
    )


@inner
def _states(net: Sliders) -> int:
    return 2 * net.components + net.sliders * (net.components + 1)


@inner
def direction_at(program: Program, d: int) -> int:
    """Where that direction's state starts."""
    return program.sizes.directions_at + d * _states(program.sliders)


@inner
def recall_departures(program: Program, state: Array, points: Array, departures: Array) -> None:
    c, w = program.sizes.components, width(departures)
    for d in range(program.posterior.directions):
        recall(state, points, direction_at(program, d), c, departures, d * c * w, w)


@inner
def depart(
    program: Program,
    state: Array,
    trial: Array,
    points: Array,
    flowing: bool,
    work: Increment,
    flow: Flow,
    clock: Clock,
    own: Changes,
    departures: Array,
) -> None:
    """Each direction's change of the stress, after the mean's step. Unless `flowing`, only that is kept."""
    net, posterior = program.sliders, program.posterior
    c, n, w, count, columns = net.components, net.modes, width(departures), len(net.constants), 1 + net.terms
    skipped, kept = 0 if flowing else count, _states(net) if flowing else 2 * c
    if flowing:
        tabulate(net, work, posterior.lag, own.table)
        assemble(net, work, n, posterior.lag)
        eliminate(net, work.matrix, n, n, n)
        for i in range(n + c):
            store(own.inputs, i * w, load(work.modes, i * w) if i < n else load(work.strain, (i - n) * w))
    for d in range(posterior.directions):
        at, first = direction_at(program, d), (d * (count + c * c) + skipped) * columns
        recall(state, points, at, kept, own.state, 0, w)
        product(posterior.by_term, first, count + c * c - skipped, columns, work.terms, 1, own.varied[skipped * w :])
        for i in range(c):
            total = fill(departures, 0)
            for j in range(c):
                total += load(own.varied, (count + i * c + j) * w) * load(flow.reference, j * w)
            store(own.strain, i * w, total)
        if flowing:
            _follow(program, d, work, own)
        for j in range(c):
            total = fill(departures, 0)
            for i in range(c):
                elastic = load(flow.total, i * w) - load(flow.plastic, i * w)
                change = load(own.strain, i * w) - load(own.state, (c + i) * w)
                total += load(own.varied, (count + i * c + j) * w) * elastic
                total += load(work.stretch, (i * c + j) * w) * change
            store(own.load, j * w, total)
        product(posterior.to_stress, 0, c, c, own.load, 1, own.state)
        keep(own.state, 0, w, trial, points, at, kept)
        for i in range(c):
            store(departures, (d * c + i) * w, load(own.state, i * w))
        for lane in range(len(points) if flowing else 0):
            for k in range(at + c, at + kept if clock.moved[lane] == 0 else at):
                trial[points[lane], k] = state[points[lane], k]


@inner
def _follow(program: Program, d: int, work: Increment, own: Changes) -> None:
    """Advance `own.state`, but for its stress."""
    net, posterior, state, force, table = program.sliders, program.posterior, own.state, own.force, own.table
    c, n, w, forces, size = (
        net.components,
        net.modes,
        width(state),
        net.sliders * net.components,
        net.modes + net.components,
    )
    constants, forces_at, slipped_at = laws.constant_count(net), 2 * c * w, (2 * c + forces) * w
    product(posterior.rows, d * forces * size, forces, size, own.inputs, 1, force)
    product(posterior.gather, d * forces * size, size, forces, work.slip, 1, own.turned)
    product(net.by_strain, 0, forces, c, own.strain, 1, own.pushed)
    for i in range(0, forces * w, w):
        store(force, i, load(force, i) + load(own.pushed, i) + load(state, forces_at + i))
    for k in range(net.sliders):
        for o in range(3):
            at = (k * table_line(net) + 1 + o) * w
            total = load(table, at + 3 * SLIPPED * w) * load(state, slipped_at + k * w)
            for i in range(constants):
                total += load(table, at + 3 * (CONSTANTS + i) * w) * load(own.varied, (k * constants + i) * w)
            store(own.fixed, (3 * k + o) * w, total)
    if n:
        _slips(net, work, own)
        product(net.gather, 0, n, forces, own.slip, 1, own.load)
        for i in range(0, n * w, w):
            store(own.load, i, load(own.load, i) + load(own.turned, i))
        substitute(net, work.matrix, n, own.load, own.modes)
        product(net.by_modes, 0, forces, n, own.modes, 1, own.slip)
        for i in range(0, forces * w, w):
            store(force, i, load(force, i) + load(own.slip, i))
    _slips(net, work, own)
    product(net.gather, n * forces, c, forces, own.slip, 1, own.load)
    for i in range(0, c * w, w):
        store(state, c * w + i, load(state, c * w + i) + load(own.load, i) + load(own.turned, n * w + i))
    for i in range(0, forces * w, w):
        store(state, forces_at + i, load(force, i) - load(own.slip, i) - load(own.pushed, i))
    for i in range(0, net.sliders * w, w):
        store(state, slipped_at + i, load(state, slipped_at + i) + load(own.length, i))


@inner
def _slips(net: Sliders, work: Increment, own: Changes) -> None:
    """The changes of the slips and of their lengths, from `own.force`."""
    c, w, table, change = net.components, width(own.force), own.table, own.force
    for k in range(net.sliders):
        start, at = k * c * w, k * table_line(net) * w
        rest, along = range(start + laws.apart(net) * w, start + c * w, w), fill(table, 0)
        for i in rest:
            along += load(work.force, i) * load(change, i)
        by_first, by_rest, along = at + (1 + 3 * FIRST) * w, at + (1 + 3 * REST) * w, 2 * along
        share = load(own.fixed, (3 * k + 1) * w) + load(table, by_rest + w) * along
        length = load(own.fixed, (3 * k + 2) * w) + load(table, by_rest + 2 * w) * along
        if laws.apart(net):
            first = load(change, start)
            lost = load(own.fixed, 3 * k * w) + load(table, by_rest) * along + load(table, by_first) * first
            share, length = share + load(table, by_first + w) * first, length + load(table, by_first + 2 * w) * first
            store(own.slip, start, load(table, at) * first + lost * load(work.first, k * w))
        for i in rest:
            store(own.slip, i, load(work.share, k * w) * load(change, i) + share * load(work.force, i))
        store(own.length, k * w, length)
