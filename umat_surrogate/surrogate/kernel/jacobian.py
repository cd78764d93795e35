"""The plastic network's Jacobian on one register of points, and solves with it. Modes come first, then strain.

A symmetric matrix is packed as its lower triangle, row after row. Where the law sets the first force apart, the
matrix is not symmetric, and whole rows follow each other.
"""

from typing import Any

import numpy as np

from ...support.arrays import Array
from ...support.jit import inner
from ...support.lanes import broadcast, fill, load, sqrt, store, width
from . import laws
from .products import add_scaled, product
from .returns import EXTRA, SKEW, WEIGHT, find_slopes
from .sliders import TILE, TURNED, Increment, Sliders, room


@inner
def place(net: Sliders, size: int, row: int, column: int) -> int:
    """Of an entry of a matrix with `size` columns, in registers."""
    return row * size + column if laws.apart(net) else _packed(row, column)


@inner
def _packed(row: int, column: int) -> int:
    return max(row, column) * (max(row, column) + 1) // 2 + min(row, column)


@inner
def assemble(net: Sliders, work: Increment, size: int, lag: float) -> int:
    """`work.matrix` = I - Σ Wᵀ M W over the first `size` columns of the rows W. Gives the number of `work.active`.

    M is a slider's d slip / d force. A slider at rest would add exact zeros, so it is left out.
    """
    slipping = find_slopes(net, work, lag)
    _turn(net, work, size, slipping)
    _symmetric_part(net, work, size, slipping)
    if laws.apart(net):
        _add_skew_part(net, work, size, slipping)
    return slipping


@inner
def eliminate(net: Sliders, matrix: Array, pivots: int, size: int, rows: int) -> None:
    """Factorise the first `pivots` of `size` columns, their diagonal inverted. The rest is the Schur complement."""
    if laws.apart(net):
        _gauss(matrix, pivots, size, rows)
    else:
        _cholesky(matrix, pivots, rows)


@inner
def substitute(net: Sliders, matrix: Array, size: int, right: Array, out: Array) -> None:
    """Solve with the factor that `eliminate` left."""
    if laws.apart(net):
        _substitute_gauss(matrix, size, right, out)
    else:
        _substitute_cholesky(matrix, size, right, out)


@inner
def _symmetric_part(net: Sliders, work: Increment, size: int, slipping: int) -> None:
    grams, active, matrix = net.grams, work.active, work.half
    across, turned, weighted = work.share, work.turned, work.weighted
    w, zero, at = width(matrix), fill(matrix, 0), 0
    line = room(size) * w
    for i in range(0, size, TILE):
        first = i * (i + 1) // 2 * w
        second, third = first + (i + 1) * w, first + (2 * i + 3) * w
        for j in range(0, i * w, TILE * w):
            a = b = c = (zero, zero, zero)
            for number in range(slipping):
                k = active[np.uint64(number)]
                share, gram = load(across, k * w), at + 9 * k
                a, b = add_scaled(a, share, _three(grams, gram)), add_scaled(b, share, _three(grams, gram + 3))
                c = add_scaled(c, share, _three(grams, gram + 6))
                row, column = number * line + i * w, number * line + j
                right = (load(turned, column), load(turned, column + w), load(turned, column + 2 * w))
                a, b = add_scaled(a, load(weighted, row), right), add_scaled(b, load(weighted, row + w), right)
                c = add_scaled(c, load(weighted, row + 2 * w), right)
            for start, sums in ((first + j, a), (second + j, b), (third + j, c)):
                store(matrix, start, 0 - sums[0])
                store(matrix, start + w, 0 - sums[1])
                store(matrix, start + 2 * w, 0 - sums[2])
            at += 9 * net.sliders
        a = b = (zero, zero, zero)  # the tile on the diagonal: its first two rows, and its last
        for number in range(slipping):
            k = active[np.uint64(number)]
            share, gram, row = load(across, k * w), at + 6 * k, number * line + i * w
            a, b = add_scaled(a, share, _three(grams, gram)), add_scaled(b, share, _three(grams, gram + 3))
            right = (load(turned, row), load(turned, row + w), load(turned, row + 2 * w))
            middle, b = load(weighted, row + w), add_scaled(b, load(weighted, row + 2 * w), right)
            a = (a[0] + load(weighted, row) * right[0], a[1] + middle * right[0], a[2] + middle * right[1])
        store(matrix, first + i * w, 1 - a[0])
        store(matrix, second + i * w, 0 - a[1])
        store(matrix, second + (i + 1) * w, 1 - a[2])
        store(matrix, third + i * w, 0 - b[0])
        store(matrix, third + (i + 1) * w, 0 - b[1])
        store(matrix, third + (i + 2) * w, 1 - b[2])
        at += 6 * net.sliders


@inner
def _add_skew_part(net: Sliders, work: Increment, size: int, slipping: int) -> None:
    skewed, matrix, half, count, w = work.skewed, work.matrix, work.half, net.sliders, width(work.matrix)
    for i in range(0, size * count * w * (slipping < count), w):
        store(skewed, i, fill(skewed, 0))
    for number in range(slipping):
        k = work.active[np.uint64(number)]
        skew, extra = load(work.slopes, (5 * k + SKEW) * w), load(work.slopes, (5 * k + EXTRA) * w)
        for i in range(size):
            turned = load(work.turned, (number * room(size) + i) * w)
            store(skewed, (i * count + k) * w, skew * turned + extra * broadcast(net.firsts, i * count + k))
    for i in range(size):
        product(net.firsts, 0, size, count, skewed[i * count * w :], 1, matrix[i * size * w :])
        for j in range(size):
            at = (i * size + j) * w
            store(matrix, at, load(half, _packed(i, j) * w) - load(matrix, at))


@inner
def _three(grams: Array, at: int) -> Any:
    return broadcast(grams, at), broadcast(grams, at + 1), broadcast(grams, at + 2)


@inner
def _turn(net: Sliders, work: Increment, size: int, slipping: int) -> None:
    """Fill `work.turned` and `weighted`."""
    c, columns, rows, direction = net.components, net.modes + net.components, net.rows, work.force
    active, turned, weighted, w, zero = work.active, work.turned, work.weighted, width(rows), fill(rows, 0)
    for number in range(slipping):
        k = active[np.uint64(number)]
        weight = load(work.slopes, (5 * k + WEIGHT) * w)
        for j in range(0, size, TURNED):  # columns past the end are read from the next row, and never used
            s0 = s1 = s2 = s3 = zero
            for i in range(k * c, (k + 1) * c):
                unit, at = load(direction, i * w), i * columns + j
                s0, s1 = s0 + unit * broadcast(rows, at), s1 + unit * broadcast(rows, at + 1)
                s2, s3 = s2 + unit * broadcast(rows, at + 2), s3 + unit * broadcast(rows, at + 3)
            at = (number * room(size) + j) * w
            for offset, value in enumerate((s0, s1, s2, s3)):
                store(turned, at + offset * w, value)
                store(weighted, at + offset * w, weight * value)


@inner
def _cholesky(matrix: Array, pivots: int, size: int) -> None:
    w = width(matrix)
    for j in range(size):
        column, inverse = j * (j + 1) // 2 * w, fill(matrix, 1)
        for i in range(j, size):
            row = i * (i + 1) // 2 * w
            value = load(matrix, row + j * w)
            for k in range(0, min(j, pivots) * w, w):
                value -= load(matrix, row + k) * load(matrix, column + k)
            if i == j and j < pivots:
                inverse, value = 1 / sqrt(value), fill(matrix, 1)
            store(matrix, row + j * w, value * inverse)


@inner
def _substitute_cholesky(matrix: Array, size: int, right: Array, out: Array) -> None:
    w = width(matrix)
    for i in range(size):
        row, value = i * (i + 1) // 2 * w, load(right, i * w)
        for k in range(0, i * w, w):
            value -= load(matrix, row + k) * load(out, k)
        store(out, i * w, value * load(matrix, row + i * w))
    for i in range(size - 1, -1, -1):
        row = i * (i + 1) // 2 * w
        value = load(out, i * w) * load(matrix, row + i * w)
        store(out, i * w, value)
        for k in range(0, i * w, w):
            store(out, k, load(out, k) - load(matrix, row + k) * value)


@inner
def _gauss(matrix: Array, pivots: int, size: int, rows: int) -> None:
    """Without pivoting. The lower factor has a unit diagonal."""
    w = width(matrix)
    line = size * w
    for j in range(pivots):
        pivot = j * line
        inverse = 1 / load(matrix, pivot + j * w)
        store(matrix, pivot + j * w, inverse)
        for row in range(pivot + line, rows * line, line):
            share = load(matrix, row + j * w) * inverse
            store(matrix, row + j * w, share)
            for k in range((j + 1) * w, line, w):
                store(matrix, row + k, load(matrix, row + k) - share * load(matrix, pivot + k))


@inner
def _substitute_gauss(matrix: Array, size: int, right: Array, out: Array) -> None:
    w = width(matrix)
    for i in range(size):
        value = load(right, i * w)
        for k in range(0, i * w, w):
            value -= load(matrix, i * size * w + k) * load(out, k)
        store(out, i * w, value)
    for i in range(size - 1, -1, -1):
        value = load(out, i * w)
        for k in range((size - 1) * w, i * w, -w):
            value -= load(matrix, i * size * w + k) * load(out, k)
        store(out, i * w, value * load(matrix, i * (size + 1) * w))
