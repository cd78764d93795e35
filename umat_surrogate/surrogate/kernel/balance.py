"""The plastic network's increment on one register of points; `stages.slider_balance` is its plain twin."""

from typing import Any

import numpy as np

from ...support.jit import inner
from ...support.lanes import any_differ, fill, if_positive, load, minimum, store, width
from ..stages import searches
from ..stages.slider_weights import EVALUATIONS
from . import laws
from .jacobian import assemble, eliminate, substitute
from .products import product
from .returns import add_elastic, find_shares, find_slips, start_elastic
from .sliders import Increment, Sliders

_descending = laws.printed_alone(lambda tried: searches.descending(searches.Tried(*tried)), len(searches.Tried._fields))
_following = laws.printed_alone(lambda tried: searches.following(searches.Tried(*tried)), len(searches.Tried._fields))
_bounded = laws.printed_alone(lambda lengths: searches.bounded(*lengths), 2)


@inner
def balance(net: Sliders, work: Increment, tolerance: float) -> None:
    """Find the modes and the slips, from `work.state`, `strain`, `dt` and `modes`. No lane depends on another."""
    modes, base, left, search, newton, residual = (
        work.modes,
        work.base,
        work.left,
        work.search,
        work.newton,
        work.residual,
    )
    n, w, forces, zero = net.modes, width(modes), net.sliders * net.components, fill(modes, 0)
    start_elastic(net, work, 0, net.sliders)
    guessed = False
    for j in range(0, n * w, w):
        guessed |= any_differ(load(modes, j), zero)
        store(search, j, zero)
        store(left, j, zero)
    work.share[:] = 0
    step, best, before, pending = zero, zero + np.inf, zero, zero + 1
    for evaluation in range(EVALUATIONS):
        if evaluation or guessed:
            product(net.by_modes, 0, forces, n, modes, 1, work.force)
        add_elastic(net, work, 0, net.sliders)
        find_shares(net, work, pending)
        scale = find_slips(net, work)
        product(net.gather, 0, n, forces, work.slip, 1, residual)
        error = slope = overlap = base_error = base_slope = zero
        for j in range(0, n * w, w):
            value, then, move = load(modes, j) - load(residual, j), load(left, j), load(search, j)
            store(residual, j, value)
            error, slope, overlap = error + value * value, slope + value * move, overlap + value * then
            base_error, base_slope = base_error + then * then, base_slope + then * move
        excess = error - tolerance * tolerance * scale
        # An overflow makes `excess` infinite or NaN, and this sum NaN.
        store(work.verdict, 0, if_positive(1 + 0 * excess, if_positive(excess, 0, 1), 0))
        pending = if_positive(excess, 1, 0)
        if not any_differ(pending, zero):
            return
        tried = (step, error, best, slope, overlap, base_error, base_slope)
        accepted, shorter = _following(net, tried) if laws.apart(net) else _descending(net, tried)
        # The last factor shrinks the error about twice less than it just has. If that is enough, it serves again.
        fresh = if_positive(tolerance * tolerance * scale * before - 8 * error * error, 0, accepted * pending)
        before = if_positive(fresh, error, 0)
        if any_differ(fresh, zero):
            assemble(net, work, n, 0.0)
            eliminate(net, work.matrix, n, n, n)
            for i in range(0, len(work.factor), w):
                store(work.factor, i, if_positive(fresh, load(work.matrix, i), load(work.factor, i)))
        substitute(net, work.factor, n, residual, newton)
        whole = _oriented_step(net, work, step) if laws.apart(net) else zero + 1
        step, best = if_positive(accepted, whole, step * shorter), minimum(error, best)
        for j in range(0, n * w, w):
            origin = if_positive(accepted, load(modes, j), load(base, j))
            move = if_positive(accepted, 0 - load(newton, j), load(search, j))
            store(base, j, origin)
            store(search, j, move)
            store(left, j, if_positive(accepted, load(residual, j), load(left, j)))
            store(modes, j, if_positive(pending, origin + step * move, load(modes, j)))


@inner
def _oriented_step(net: Sliders, work: Increment, step: Any) -> Any:
    """The share of `work.newton` to take after that `step`, with the sign of the determinant."""
    w = width(work.search)
    sign, last, now = fill(work.search, 1), fill(work.search, 0), fill(work.search, 0)
    for j in range(0, net.modes * w, w):
        sign = if_positive(load(work.factor, j * (net.modes + 1)), sign, 0 - sign)
        last, now = (
            last + load(work.search, j) * load(work.search, j),
            now + load(work.newton, j) * load(work.newton, j),
        )
    return sign * _bounded(net, (if_positive(step * step, step * step * last, 1e30), now))[0]
