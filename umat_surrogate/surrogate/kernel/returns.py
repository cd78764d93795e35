"""Every slider's return, on one register of points. `laws` has what each of them does."""

from typing import Any

import numpy as np

from ...support.arrays import Array
from ...support.jit import inner
from ...support.lanes import any_differ, broadcast, fill, if_positive, load, maximum, store, width
from ..slider_laws.law import REFINEMENTS
from . import laws
from .products import product
from .sliders import Increment, Sliders

WEIGHT, PACE, FIRST_PACE, SKEW, EXTRA = range(5)  # in `Increment.slopes`
FIRST, REST, SLIPPED, CONSTANTS = range(4)  # the inputs of `Law.sensitivities`


@inner
def trial(net: Sliders, work: Increment, k: int) -> Any:
    w = width(net.rows)
    slipped = load(work.state, (net.sliders * net.components + k) * w)
    return slipped, load(work.dt, 0), load(work.first, k * w), load(work.rest, k * w)


@inner
def start_elastic(net: Sliders, work: Increment, first: int, stop: int) -> None:
    """These sliders' forces if nothing slipped, from `work.state` and `work.strain`; and none yet from the modes."""
    c, elastic, state, force, w = net.components, work.elastic, work.state, work.force, width(work.force)
    product(net.by_strain, first * c * c, (stop - first) * c, c, work.strain, 1, elastic[first * c * w :])
    for i in range(first * c * w, stop * c * w, w):
        store(elastic, i, load(elastic, i) + load(state, i))
        store(force, i, fill(force, 0))


@inner
def add_elastic(net: Sliders, work: Increment, first: int, stop: int) -> None:
    """Make `work.force` these sliders' trial forces, and measure them."""
    force, elastic, w = work.force, work.elastic, width(work.force)
    step = net.components * w
    for k in range(first, stop):
        square, start = fill(force, 1e-30), k * step
        if laws.apart(net):
            value = load(force, start) + load(elastic, start)
            store(force, start, value)
            store(work.first, k * w, value)
        for i in range(start + laws.apart(net) * w, start + step, w):
            value = load(force, i) + load(elastic, i)
            store(force, i, value)
            square += value * value
        store(work.rest, k * w, square)


@inner
def any_passes(net: Sliders, work: Increment, first: int, stop: int) -> Any:
    """1 where one of these sliders would pass its limit at rest, if nothing slipped."""
    start_elastic(net, work, first, stop)
    add_elastic(net, work, first, stop)
    found, slack = fill(net.rows, 0), fill(net.rows, net.slack)
    for k in range(first, stop):
        found = maximum(found, laws.passes(net, work, k, trial(net, work, k) + (slack,))[0])
    return found


@inner
def find_shares(net: Sliders, work: Increment, pending: Any) -> None:
    """Each starts from the last one, and stays that where its lane is not `pending`."""
    shares, bounds, active, w, count = work.share, work.search_of_share, work.active, width(work.share), 0
    zero, slack, accuracy = fill(shares, 0), fill(shares, net.slack), fill(shares, net.accuracy)
    for k in range(net.sliders):
        last = load(shares, k * w)
        (share,) = laws.first_share(net, work, k, trial(net, work, k) + (slack, last))
        store(shares, k * w, if_positive(pending, share, last))
        if not laws.exact(net):
            going = if_positive(share, pending, 0)
            store(bounds, 3 * k * w, zero)
            store(bounds, (3 * k + 1) * w, zero + 1)
            store(bounds, (3 * k + 2) * w, going)
            active[np.uint64(count)] = k
            count += any_differ(going, zero)
    # One step for every slider in turn: the processor would wait on a single slider's chain of roots and divisions.
    for _ in range(REFINEMENTS):
        if not count:
            break
        left = 0
        for number in range(count):
            k = active[np.uint64(number)]
            at = 3 * k * w
            now = (accuracy, load(shares, k * w), load(bounds, at), load(bounds, at + w), load(bounds, at + 2 * w))
            share, low, high, going = laws.refined(net, work, k, trial(net, work, k) + now)
            store(shares, k * w, share)
            store(bounds, at, low)
            store(bounds, at + w, high)
            store(bounds, at + 2 * w, going)
            active[np.uint64(left)] = k
            left += any_differ(going, zero)
        count = left


@inner
def find_slips(net: Sliders, work: Increment) -> Any:
    """From the forces and the shares. Gives the squared sum of the forces that slip."""
    force, slip, w, scale = work.force, work.slip, width(work.slip), fill(work.slip, 0)
    step = net.components * w
    for k in range(net.sliders):
        share, square, start = load(work.share, k * w), load(work.rest, k * w), k * step
        if laws.apart(net):
            first = load(work.first, k * w)
            store(slip, start, first * laws.first_lost(net, work, k, trial(net, work, k) + (share,))[0])
            square += first * first
        for i in range(start + laws.apart(net) * w, start + step, w):
            store(slip, i, share * load(force, i))
        scale += if_positive(share, square, 0 * square)
    return scale


@inner
def find_slopes(net: Sliders, work: Increment, lag: float) -> int:
    """For the sliders that slip in any lane, which become the `active` ones; gives their number.

    `work.force` becomes the direction of `Slopes`.
    """
    active, slopes, w, slipping = work.active, work.slopes, width(work.slopes), 0
    for k in range(net.sliders):
        active[np.uint64(slipping)] = k
        slipping += any_differ(load(work.share, k * w), fill(slopes, 0))
    for number in range(slipping):
        k = active[np.uint64(number)]
        slider = trial(net, work, k) + (load(work.share, k * w),)
        if lag:
            found = laws.lagging_slopes(net, work, k, slider + (fill(slopes, lag),))
        else:
            found = laws.slopes(net, work, k, slider)
        store(slopes, (5 * k + WEIGHT) * w, found[WEIGHT])
        store(slopes, (5 * k + PACE) * w, found[PACE])
        if laws.apart(net):
            store(slopes, (5 * k + FIRST_PACE) * w, found[FIRST_PACE])
            store(slopes, (5 * k + SKEW) * w, found[SKEW])
            store(slopes, (5 * k + EXTRA) * w, found[EXTRA])
            store(work.force, k * net.components * w, found[-1])
    return slipping


@inner
def table_line(net: Sliders) -> int:
    return 1 + 3 * (CONSTANTS + laws.constant_count(net))


@inner
def tabulate(net: Sliders, work: Increment, lag: float, table: Array) -> None:
    """A `table_line` of registers for each slider: its `first_lost`, then its `sensitivities`."""
    w = width(table)
    for k in range(net.sliders):
        slider = trial(net, work, k) + (load(work.share, k * w),)
        found = laws.first_lost(net, work, k, slider) + laws.sensitivities(net, work, k, slider + (fill(table, lag),))
        for i in range(len(found)):
            store(table, (k * len(found) + i) * w, found[i])


@inner
def commit(net: Sliders, work: Increment) -> tuple[Any, Any]:
    """Fill `work.after`. Gives the slips' weighted length and the energy dissipated."""
    c, count, after, force, w = net.components, net.sliders, work.after, work.force, width(work.after)
    moved = dissipated = fill(after, 0)
    for k in range(count):
        slider = trial(net, work, k)
        first, rest, length, heat = laws.committed(net, work, k, slider + (load(work.share, k * w),))
        if laws.apart(net):
            store(after, k * c * w, first * load(work.first, k * w))
        for i in range((k * c + laws.apart(net)) * w, (k + 1) * c * w, w):
            store(after, i, rest * load(force, i))
        store(after, (count * c + k) * w, slider[0] + length)
        moved, dissipated = moved + length * broadcast(net.clock, k), dissipated + heat
    return moved, dissipated
