"""A record of thousands of noisy rows as a few dozen, with every corner kept."""

from dataclasses import replace
from math import comb

import numpy as np
from scipy.interpolate import make_lsq_spline

from umat_surrogate.support.arrays import Array

from .coupon import Coupon

_SHORT, _EVEN, _CORNERS = 64, 32, 240  # rows: of a test that is kept whole; spread along any other; and at its bends
_FINE, _COARSE = 0.004, 0.03  # of a column's peak: a bend that is kept, and one that must be


def noise_of(values: Array) -> Array:
    """The deviation of each column's white noise. High differences are blind to a curve, and medians to its corners."""
    orders = [order for order in (2, 3, 4) if len(values) > 2 * order]
    found = [np.median(np.abs(np.diff(values, k, axis=0)), axis=0) / (0.6745 * comb(2 * k, k) ** 0.5) for k in orders]
    return np.min(found, axis=0) if found else np.zeros(values.shape[1:])


def thinned(coupon: Coupon) -> Coupon:
    """With its `noise`, which is less where a row stands for many."""
    noise = np.nan_to_num(noise_of(coupon.measured))
    if len(coupon) <= _SHORT:
        return replace(coupon, noise=np.broadcast_to(noise, coupon.measured.shape))
    table = np.hstack([coupon.strain, np.nan_to_num(coupon.measured)])
    scaled = table / np.r_[np.full(len(noise), np.abs(coupon.strain).max()), coupon.sizes]
    nodes, left = _corners(scaled, np.maximum(_FINE, 7 * noise_of(scaled)))
    if left > _COARSE:
        note = "It has too many cycles to follow, so only its first ones are used."
        return thinned((coupon if note in coupon.notes else coupon.noted(note)).rows(slice(len(coupon) * 2 // 3)))
    arc = np.r_[0, np.linalg.norm(np.diff(scaled[nodes], axis=0), axis=1).cumsum()]
    nodes = np.union1d(nodes, np.interp(np.linspace(0, arc[-1], _EVEN), arc, nodes).round().astype(int))
    # The broken line of least squares averages the noise, and rounds no corner.
    rows = np.arange(len(coupon), dtype=float)
    values = make_lsq_spline(rows, table, rows[np.r_[0, nodes, -1]], k=1).c * (nodes > 0)[:, None]
    strain, measured = np.hsplit(values, 2)
    counts = np.maximum(np.gradient(nodes) / 1.7, 1)
    measured = np.where(np.isnan(coupon.measured[-1]), np.nan, measured)
    return replace(coupon.rows(nodes), strain=strain, measured=measured, noise=noise / np.sqrt(counts)[:, None])


def _corners(table: Array, tolerance: Array) -> tuple[Array, float]:
    """The rows between which each column is straight, by Douglas and Peucker; and the largest bend that is lost."""

    def worst(first: int, last: int) -> tuple[float, int, float]:
        away = np.abs(table[first : last + 1] - np.linspace(table[first], table[last], last - first + 1))
        beyond = (away / tolerance).max(axis=1)
        return beyond.max(), first + int(beyond.argmax()), (away - tolerance).max()

    pieces = {(0, len(table) - 1): worst(0, len(table) - 1)}
    while len(pieces) < _CORNERS and max(pieces.values())[0] > 1:
        first, last = ends = max(pieces, key=pieces.__getitem__)
        middle = pieces.pop(ends)[1]
        pieces |= {ends: worst(*ends) for ends in ((first, middle), (middle, last))}
    return np.unique(list(pieces)), max(piece[2] for piece in pieces.values())
