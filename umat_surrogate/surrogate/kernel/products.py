"""Products of a matrix of weights with one register of points, and with three directions of their tangent.

A feature takes `SLOTS` registers of a work array: its value, then its three derivatives.
"""

from typing import Any

from ...support.arrays import Array
from ...support.jit import inner
from ...support.lanes import REGISTER_BYTES, broadcast, broadcast_pair, evens, fill, load, odds, prefetch, store, width

SLOTS = 4
_LONG, _STREAMED = 16, 2**18  # columns; and weights that no near cache holds
_AHEAD = 2048  # weights: a large ensemble streams from memory, in rows too short for the hardware to foresee


@inner
def product(weights: Array, at: int, rows: int, columns: int, x: Array, slots: int, out: Array) -> None:
    """out = matrix @ x for the row-major matrix at `at`. Entries of x and out are `slots` registers apart."""
    if columns >= _LONG and (REGISTER_BYTES < 64 or len(weights) > _STREAMED):
        _by_pairs(weights, at, rows, columns, x, slots, out)
        return
    step, zero, whole = slots * width(x), fill(x, 0), rows - rows % 8
    for row in range(0, whole, 8):
        first, second = at + row * columns, at + (row + 4) * columns
        a = b = (zero, zero, zero, zero)
        for k in range(columns):
            entry = load(x, k * step)
            a = _add_four(a, entry, weights, first + k, columns, 2 * columns, 3 * columns)
            b = _add_four(b, entry, weights, second + k, columns, 2 * columns, 3 * columns)
        for i in range(4):
            store(out, (row + i) * step, a[i])
            store(out, (row + 4 + i) * step, b[i])
    for row in range(whole, rows, 4):  # odd and even columns apart, so that eight sums are still under way
        first, left = at + row * columns, rows - 1 - row
        r1, r2, r3 = min(1, left), min(2, left), min(3, left)
        a = b = (zero, zero, zero, zero)
        for k in range(0, columns - 1, 2):
            a = _add_four(a, load(x, k * step), weights, first + k, r1 * columns, r2 * columns, r3 * columns)
            b = _add_four(b, load(x, (k + 1) * step), weights, first + k + 1, r1 * columns, r2 * columns, r3 * columns)
        if columns % 2:
            k = columns - 1
            a = _add_four(a, load(x, k * step), weights, first + k, r1 * columns, r2 * columns, r3 * columns)
        for i, place in enumerate((0, r1, r2, r3)):
            store(out, (row + place) * step, a[i] + b[i])


@inner
def _add_four(total: Any, factor: Any, weights: Array, at: int, second: int, third: int, fourth: int) -> Any:
    return (
        total[0] + factor * broadcast(weights, at),
        total[1] + factor * broadcast(weights, at + second),
        total[2] + factor * broadcast(weights, at + third),
        total[3] + factor * broadcast(weights, at + fourth),
    )


@inner
def _by_pairs(weights: Array, at: int, rows: int, columns: int, x: Array, slots: int, out: Array) -> None:
    """For long rows, where loads would set the pace: with narrow registers, or with weights that come from memory."""
    step, last = slots * width(x), rows - 1
    for row in range(0, rows, 6):
        # Two columns go at once, interleaved over two registers, and a pair of weights serves both. Rows past the
        # end repeat the last one.
        r0, r1, r2 = row, min(row + 1, last), min(row + 2, last)
        r3, r4, r5 = min(row + 3, last), min(row + 4, last), min(row + 5, last)
        s0 = s1 = s2 = s3 = s4 = s5 = (fill(x, 0), fill(x, 0))
        for k in range(0, columns - 1, 2):
            left, right = load(x, k * step), load(x, (k + 1) * step)
            halves, column = (evens(left, right), odds(left, right)), at + k
            prefetch(weights, at + row * columns + 6 * k + _AHEAD)
            prefetch(weights, at + row * columns + 6 * k + _AHEAD + 6)  # twelve float64 span two cache lines
            s0 = _add_pair(s0, broadcast_pair(weights, column + r0 * columns), halves)
            s1 = _add_pair(s1, broadcast_pair(weights, column + r1 * columns), halves)
            s2 = _add_pair(s2, broadcast_pair(weights, column + r2 * columns), halves)
            s3 = _add_pair(s3, broadcast_pair(weights, column + r3 * columns), halves)
            s4 = _add_pair(s4, broadcast_pair(weights, column + r4 * columns), halves)
            s5 = _add_pair(s5, broadcast_pair(weights, column + r5 * columns), halves)
        store(out, r0 * step, evens(*s0) + odds(*s0))
        store(out, r1 * step, evens(*s1) + odds(*s1))
        store(out, r2 * step, evens(*s2) + odds(*s2))
        store(out, r3 * step, evens(*s3) + odds(*s3))
        store(out, r4 * step, evens(*s4) + odds(*s4))
        store(out, r5 * step, evens(*s5) + odds(*s5))
    for row in range(rows if columns % 2 else 0):
        odd_one = broadcast(weights, at + (row + 1) * columns - 1) * load(x, (columns - 1) * step)
        store(out, row * step, load(out, row * step) + odd_one)


@inner
def _add_pair(total: Any, factor: Any, x: Any) -> Any:
    return total[0] + factor * x[0], total[1] + factor * x[1]


@inner
def dual_product(
    weights: Array, at: int, rows: int, columns: int, held: int, x: Array, slopes: bool, out: Array
) -> None:
    """`product` on features, for their values and, if `slopes`, their derivatives. The last `held` have none."""
    if not slopes:
        product(weights, at, rows, columns, x, SLOTS, out)
        return
    w = width(x)
    for row in range(0, rows, 3):
        # Twelve sums, three weights and one slot at a time fill the sixteen registers of AVX2.
        # Holding the four slots instead would take seventeen, and spill a sum to memory.
        second, third = min(row + 1, rows - 1), min(row + 2, rows - 1)
        a = b = c = d = (fill(x, 0), fill(x, 0), fill(x, 0))
        for k in range(columns - held):
            i = k * SLOTS * w
            prefetch(weights, at + row * columns + 3 * k + _AHEAD)
            column = _column(weights, at + k, row * columns, second * columns, third * columns)
            a = add_scaled(a, load(x, i), column)
            b = add_scaled(b, load(x, i + w), column)
            c = add_scaled(c, load(x, i + 2 * w), column)
            d = add_scaled(d, load(x, i + 3 * w), column)
        for k in range(columns - held, columns):
            column = _column(weights, at + k, row * columns, second * columns, third * columns)
            a = add_scaled(a, load(x, k * SLOTS * w), column)
        _store_feature(out, row, a[0], b[0], c[0], d[0])
        _store_feature(out, second, a[1], b[1], c[1], d[1])
        _store_feature(out, third, a[2], b[2], c[2], d[2])


@inner
def _column(weights: Array, at: int, first: int, second: int, third: int) -> Any:
    return broadcast(weights, at + first), broadcast(weights, at + second), broadcast(weights, at + third)


@inner
def add_scaled(total: Any, factor: Any, x: Any) -> Any:
    return total[0] + factor * x[0], total[1] + factor * x[1], total[2] + factor * x[2]


@inner
def _store_feature(out: Array, index: int, value: Any, first: Any, second: Any, third: Any) -> None:
    w = width(out)
    store(out, index * SLOTS * w, value)
    store(out, (index * SLOTS + 1) * w, first)
    store(out, (index * SLOTS + 2) * w, second)
    store(out, (index * SLOTS + 3) * w, third)
