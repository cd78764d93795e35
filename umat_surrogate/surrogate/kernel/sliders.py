"""A plastic network's weights as the kernel takes them, and the registers of one increment."""

from typing import Any, NamedTuple

import numpy as np

from ...support.arrays import Array
from ...support.jit import inner, part
from ...support.lanes import broadcast, exp, load, registers, store, width
from ..slider_laws import Law
from ..stages.slider_weights import ACCURACY, SURFACE_ROUNDINGS, SliderWeights
from . import laws
from .products import product

TILE = 3  # rows and columns; the sums and their factors fit the sixteen registers of AVX2
TURNED = 4  # columns that are turned at a time


class Sliders(NamedTuple):
    """Flat matrices. A force or a slip has `components` rows for each slider."""

    sliders: int
    modes: int
    components: int
    terms: int  # of the parameters
    slack: float  # a force within this share of its limit is inside it
    accuracy: float
    law: Array  # see `laws.mark`
    rows: Array  # (forces, modes + components), and a few zeros
    by_modes: Array  # its first columns
    by_strain: Array  # its last columns
    gather: Array  # its transpose, then the read-out of zz
    firsts: Array  # of that transpose, each slider's first column
    grams: Array  # each slider's rows, squared: tile after tile, (sliders, its entries on and below the diagonal)
    constants: Array  # (sliders, those of the law)
    clock: Array  # (sliders,)
    features: Array  # (features, forces + sliders)
    trends: Array  # (the entries of `SliderShape.trend_blocks`, terms)


class Increment(NamedTuple):
    """Registers for one increment."""

    state: Array  # committed: forces, then accumulated slips
    after: Array  # the same, once the increment is
    strain: Array  # the increment
    earlier: Array  # the one that `modes` were found for, if they are a guess
    dt: Array
    terms: Array  # a one, then those of the parameters
    constants: Array  # from here on, the three `trend_blocks` at those parameters, end to end
    stretch: Array
    zz: Array
    elastic: Array  # the forces if nothing slipped
    force: Array  # the trial forces
    slip: Array
    first: Array  # from here on, one for each slider; see `Trial`
    rest: Array
    share: Array
    search_of_share: Array  # three each: its bounds, and whether it goes on
    slopes: Array  # those of `Slopes`, one after the other
    active: Array  # plain integers: some of the sliders
    modes: Array
    residual: Array
    base: Array  # the modes where the line search starts
    left: Array  # the residual there
    search: Array
    newton: Array
    turned: Array  # (active, `room`): each one's rows times its direction
    weighted: Array  # those times its weight
    skewed: Array  # (modes + components, sliders): what multiplies `firsts`
    half: Array  # the symmetric part of `matrix`, with room for whole tiles and one more row
    matrix: Array  # the same array, unless the law sets the first force apart
    factor: Array  # of the last Jacobian that each lane wanted
    verdict: Array  # 1 where the balance holds


def pack(weights: SliderWeights, law: Law, dtype: Any, trends: Array | None = None) -> Sliders:
    count, c, size = weights.rows.shape
    rows, modes = weights.rows.astype(float).reshape(count * c, size), size - c
    wide = np.pad(rows, ((0, 0), (0, TILE))).reshape(count, c, -1)
    squares, lower = wide.swapaxes(1, 2) @ wide, np.tri(size + TILE, dtype=bool)
    tiles = [np.s_[i : i + TILE, j : j + TILE] for i in range(0, size, TILE) for j in range(0, i + 1, TILE)]
    grams = np.concatenate([squares[:, tile[0], tile[1]][:, lower[tile]].ravel() for tile in tiles])
    gather = np.vstack([rows.T, weights.zz.reshape(1, -1)])
    matrices = (np.pad(rows.ravel(), (0, TURNED)), rows[:, :modes], rows[:, modes:], gather, rows[::c].T, grams)
    trends = np.zeros((0, 0)) if trends is None else trends
    arrays = (*matrices, weights.constants, weights.clock, weights.features, trends.T)
    limits = (SURFACE_ROUNDINGS * float(np.finfo(dtype).eps), ACCURACY[np.dtype(dtype).name])
    flat = (np.array(array, dtype, order="C").ravel() for array in arrays)
    return Sliders(count, modes, c, len(trends), *limits, laws.mark(law), *flat)


@inner
def room(size: int) -> int:
    """Columns, up to the end of the last tile."""
    return size + TURNED - 1


@part
def increment_registers(net: Sliders) -> Increment:
    like, count, n, size = net.rows, net.sliders, net.modes, net.modes + net.components
    forces, half = count * net.components, registers(like, (size + TILE) * (size + TILE + 1) // 2)
    matrix = registers(like, (size + 1) * size) if laws.apart(net) else half
    factor = registers(like, n * n if laws.apart(net) else n * (n + 1) // 2)
    c, w = net.components, width(like)
    varied, stretch_at = registers(like, len(net.constants) + c * c + c), len(net.constants) * w
    work = Increment(
        state=registers(like, forces + count),
        after=registers(like, forces + count),
        strain=registers(like, net.components),
        earlier=registers(like, net.components),
        dt=registers(like, 1),
        terms=registers(like, 1 + net.terms),
        constants=varied,
        stretch=varied[stretch_at:],
        zz=varied[stretch_at + c * c * w :],
        elastic=registers(like, forces),
        force=registers(like, forces),
        slip=registers(like, forces),
        first=registers(like, count),
        rest=registers(like, count),
        share=registers(like, count),
        search_of_share=registers(like, 3 * count),
        slopes=registers(like, 5 * count),
        active=np.zeros(count, np.int64),
        modes=registers(like, n),
        residual=registers(like, n),
        base=registers(like, n),
        search=registers(like, n),
        left=registers(like, n),
        newton=registers(like, n),
        turned=registers(like, room(size) * count),
        weighted=registers(like, room(size) * count),
        skewed=registers(like, size * count * laws.apart(net)),
        half=half,
        matrix=matrix,
        factor=factor,
        verdict=registers(like, 1),
    )
    work.terms[:w] = 1
    follow_terms(net, work)
    return work


@inner
def follow_terms(net: Sliders, work: Increment) -> None:
    """Set the constants, the stretch and the row of stress_zz from `work.terms`."""
    c, w, count, varied = net.components, width(net.rows), len(net.constants), work.constants
    product(net.trends, 0, count + c * c + c, net.terms, work.terms[w:], 1, varied)
    for i in range(count):
        value = broadcast(net.constants, i)
        store(varied, i * w, value * exp(load(varied, i * w)) if net.terms else value)
    for i in range(0, c * c * w, (c + 1) * w):
        store(work.stretch, i, load(work.stretch, i) + 1)
