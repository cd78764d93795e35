"""The plastic network along whole paths, forward and backward: the training twin of `stages.plastic`.

Arrays are (steps, features, lanes) for one register of paths. The backward pass differentiates the balance by the
implicit function theorem, and keeps each path's gradient apart.
"""

from typing import Any, NamedTuple

import numpy as np

from umat_surrogate.data.paths import Paths
from umat_surrogate.support.arrays import Array
from umat_surrogate.support.jit import inner, kernel
from umat_surrogate.support.lanes import REGISTER_BYTES, fill, load, registers, store, width
from umat_surrogate.surrogate.kernel import laws
from umat_surrogate.surrogate.kernel.balance import balance
from umat_surrogate.surrogate.kernel.guesses import scale_guess
from umat_surrogate.surrogate.kernel.jacobian import assemble, eliminate, substitute
from umat_surrogate.surrogate.kernel.products import product
from umat_surrogate.surrogate.kernel.returns import (
    CONSTANTS,
    FIRST,
    REST,
    SLIPPED,
    add_elastic,
    commit,
    find_slips,
    table_line,
    tabulate,
)
from umat_surrogate.surrogate.kernel.sliders import Increment, Sliders, follow_terms, increment_registers, pack
from umat_surrogate.surrogate.model import Model
from umat_surrogate.surrogate.parameters import term_table
from umat_surrogate.surrogate.spec import Spec

_TOLERANCE = {4: 3e-5, 8: 1e-12}  # of the balance, by the bytes of a number


class Trace(NamedTuple):
    """What happened in each step."""

    strain: Array  # the increment
    dt: Array
    terms: Array  # a one, then those of the parameters
    plastic: Array  # the increment of plastic strain, then of stress_zz
    moved: Array
    state: Array  # at the end of the step
    modes: Array
    force: Array  # the trial force
    share: Array


def packed(model: Model) -> Sliders:
    assert model.sliders is not None
    return pack(model.sliders, model.spec.slider_shape().law, np.float32, model.weights.get(model.name("trends")))


def lanes(net: Sliders) -> int:
    return REGISTER_BYTES // net.rows.itemsize


def told(spec: Spec, data: Paths, paths: Array, steps: int) -> tuple[Array | None, Array | None]:
    """`dt` and `terms` for `forward`, over the first rows of these paths."""
    dt = terms = None
    if spec.levels[-1].timed:
        time = np.asarray(data.time)[paths, :steps]
        dt = np.diff(time, prepend=time[:, :1]).T
    if spec.parameters:
        terms = terms_of(spec, data.select(paths))[:, :steps].transpose(1, 2, 0)
    return dt, terms


def terms_of(spec: Spec, data: Paths) -> Array:
    """(paths, steps, 1 + terms)."""
    table = term_table(spec.parameters, data.parameters)
    return np.broadcast_to(table, (*data.strain.shape[:2], table.shape[-1]))


def in_terms(matrices: Array, terms: Array | None, vectors: Array) -> Array:
    """The matrix that these terms make of `matrices`, on (..., steps, components, lanes)."""
    found = matrices[0] @ vectors
    for term in range(1, len(matrices)):
        if terms is not None and matrices[term].any():
            found += terms[:, [term]] * (matrices[term] @ vectors)
    return found


def forward(net: Sliders, strain: Array, dt: Array | None = None, terms: Array | None = None) -> Trace:
    """Follow total strain (steps, components, lanes) in the network's coordinates from the virgin state.

    `dt` is (steps, lanes), for a network that needs time; `terms` are needed by one that has parameters.
    """
    k, c, dtype, w = net.sliders, net.components, net.rows.dtype, lanes(net)
    sizes = (c + 1, 1, k * (c + 1), net.modes, k * c, k)
    increments = np.ascontiguousarray(np.diff(strain, axis=0, prepend=0), dtype)
    dt = np.ones((len(strain), w)) if dt is None else dt
    trace = Trace(
        increments,
        np.ascontiguousarray(dt[:, None], dtype),
        np.ones((len(strain), 1, w), dtype) if terms is None else np.ascontiguousarray(terms, dtype),
        *(np.empty((len(strain), size, w), dtype) for size in sizes),
    )
    _forward(net, trace, _TOLERANCE[net.rows.itemsize])
    return trace


def backward(net: Sliders, trace: Trace, by_plastic: Array, lag: float = 0.0) -> tuple[Array, Array, Array]:
    """Gradients by the rows, by the constants and by the total strain, each with axes (probes, ..., lanes).

    `by_plastic` (probes, steps, components, lanes) holds derivatives by each step's total plastic strain. The gradient
    by the constants is as in `Law.sensitivities`, once for each of the trace's terms.
    """
    probes, w, dtype = len(by_plastic), lanes(net), net.rows.dtype
    entries = net.by_modes.size + net.by_strain.size
    by_rows = np.zeros((probes, entries, w), dtype)
    by_constants = np.zeros((probes, (1 + net.terms) * net.constants.size, w), dtype)
    by_increment = np.ascontiguousarray(by_plastic[:, ::-1].cumsum(axis=1)[:, ::-1], dtype)
    _backward(net, trace, lag, by_increment, by_rows, by_constants)
    return by_rows, by_constants, -np.diff(by_increment, axis=1, append=0)


@inner
def _move(source: Array, source_at: int, target: Array, target_at: int, count: int) -> None:
    w = width(target)
    for i in range(count):
        store(target, (target_at + i) * w, load(source, (source_at + i) * w))


@inner
def _take_conditions(net: Sliders, trace: Trace, step: int, work: Increment) -> None:
    w = width(net.rows)
    store(work.dt, 0, load(trace.dt, step * w))
    if net.terms:
        for i in range(1, 1 + net.terms):
            store(work.terms, i * w, load(trace.terms, (step * (1 + net.terms) + i) * w))
        follow_terms(net, work)


@kernel
def _forward(net: Sliders, trace: Trace, tolerance: float) -> None:
    work, count, c, n = increment_registers(net), net.sliders, net.components, net.modes
    forces, plastic = count * c, registers(net.rows, c + 1)
    for step in range(len(trace.strain)):
        _move(work.strain, 0, work.earlier, 0, c)
        _move(trace.strain, step * c, work.strain, 0, c)
        _take_conditions(net, trace, step, work)
        scale_guess(net, work)
        balance(net, work, tolerance)
        store(trace.moved, step * width(plastic), commit(net, work)[0])
        product(net.gather, n * forces, c + 1, forces, work.slip, 1, plastic)
        _move(plastic, 0, trace.plastic, step * (c + 1), c + 1)
        _move(work.after, 0, work.state, 0, forces + count)
        _move(work.after, 0, trace.state, step * (forces + count), forces + count)
        _move(work.modes, 0, trace.modes, step * n, n)
        _move(work.force, 0, trace.force, step * forces, forces)
        _move(work.share, 0, trace.share, step * count, count)


@kernel
def _backward(net: Sliders, trace: Trace, lag: float, by_increment: Array, by_rows: Array, by_constants: Array) -> None:
    """`by_increment` comes in by each step's plastic increment, and goes out by its strain increment."""
    work, count, c, n = increment_registers(net), net.sliders, net.components, net.modes
    probes, steps, forces, size = len(by_rows), len(trace.strain), count * c, n + c
    like, w = net.rows, width(net.rows)
    by_state, by_slip, by_force = registers(like, probes * (forces + count)), work.after, registers(like, forces)
    inputs, multipliers, gathered = registers(like, size), registers(like, size), registers(like, size)
    table, slips = registers(like, count * table_line(net)), work.slip
    for step in range(steps - 1, -1, -1):
        _move(trace.force, step * forces, work.force, 0, forces)
        _move(trace.share, step * count, work.share, 0, count)
        _move(trace.modes, step * n, inputs, 0, n)
        _move(trace.strain, step * c, inputs, n, c)
        _take_conditions(net, trace, step, work)
        if step:
            _move(trace.state, step * (forces + count) - count, work.state, forces, count)
        else:
            work.state[:] = 0
        _linearise(net, work, lag, table)
        for probe in range(probes):
            own, sums = by_state[probe * (forces + count) * w :], by_constants[probe]
            _move(by_increment, (probe * steps + step) * c, multipliers, n, c)
            # Once without the balance's multipliers, to find them; then with them.
            product(net.by_strain, 0, forces, c, multipliers[n * w :], 1, by_slip)
            _through_sliders(net, work, table, by_slip, own, by_force, sums[:0])
            product(net.gather, 0, n, forces, by_force, 1, gathered)
            substitute(net, work.matrix, n, gathered, multipliers)
            product(net.rows, 0, forces, size, multipliers, 1, by_slip)
            _through_sliders(net, work, table, by_slip, own, by_force, sums)
            product(net.gather, n * forces, c, forces, by_force, 1, gathered)
            _move(gathered, 0, by_increment, (probe * steps + step) * c, c)
            _move(by_force, 0, by_state, probe * (forces + count), forces)
            for i in range(forces):
                force, slip, at = load(by_force, i * w), load(slips, i * w), (probe * forces + i) * size * w
                for j in range(0, size * w, w):
                    store(
                        by_rows, at + j, load(by_rows, at + j) + force * load(inputs, j) + slip * load(multipliers, j)
                    )


@inner
def _linearise(net: Sliders, work: Increment, lag: float, table: Array) -> None:
    """Factorise the Jacobian's transpose. `table` is that of `tabulate`."""
    n, w, matrix = net.modes, width(table), work.matrix
    add_elastic(net, work, 0, net.sliders)  # which is zero here
    find_slips(net, work)
    tabulate(net, work, lag, table)
    assemble(net, work, n, lag)
    for i in range(n * laws.apart(net)):
        for j in range(i):
            upper, lower = load(matrix, (j * n + i) * w), load(matrix, (i * n + j) * w)
            store(matrix, (j * n + i) * w, lower)
            store(matrix, (i * n + j) * w, upper)
    eliminate(net, matrix, n, n, n)


@inner
def _through_sliders(
    net: Sliders, work: Increment, table: Array, by_slip: Array, by_state: Array, by_force: Array, by_constants: Array
) -> None:
    """From the slips and the new state to the trial forces.

    Unless `by_constants` is empty, it is added to, and the accumulated slips of `by_state` go back a step.
    """
    c, count, w, force, constants = net.components, net.sliders, width(table), work.force, laws.constant_count(net)
    for k in range(count):
        start, at, slipped_at = k * c * w, k * table_line(net) * w, (count * c + k) * w
        rest, first = range(start + laws.apart(net) * w, start + c * w, w), load(by_slip, start) - load(by_state, start)
        projected, share = fill(table, 0), load(work.share, k * w)
        for i in rest:
            projected += (load(by_slip, i) - load(by_state, i)) * load(force, i)
        by = (first * load(work.first, k * w), projected, load(by_state, slipped_at))
        push = 2 * _pulled(net, table, at, REST, by)
        if laws.apart(net):
            store(by_force, start, load(by_state, start) + load(table, at) * first + _pulled(net, table, at, FIRST, by))
        for i in rest:
            kept = load(by_state, i)
            store(by_force, i, kept + share * (load(by_slip, i) - kept) + push * load(force, i))
        if len(by_constants):
            store(by_state, slipped_at, by[2] + _pulled(net, table, at, SLIPPED, by))
            for i in range(constants):
                pulled = _pulled(net, table, at, CONSTANTS + i, by)
                for term in range(1 + net.terms):
                    place = ((term * count + k) * constants + i) * w
                    store(by_constants, place, load(by_constants, place) + pulled * load(work.terms, term * w))


@inner
def _pulled(net: Sliders, table: Array, at: int, number: int, by: Any) -> Any:
    """The gradient by one input of a slider, from those `by` its two shares and its length."""
    w = width(table)
    at += (1 + 3 * number) * w
    total = by[1] * load(table, at + w) + by[2] * load(table, at + 2 * w)
    return total + by[0] * load(table, at) if laws.apart(net) else total
