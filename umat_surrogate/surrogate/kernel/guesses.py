"""Where a point's balance starts. A guess is the modes of an earlier one, then its increment of strain."""

from ...support.arrays import Array
from ...support.jit import inner
from ...support.lanes import fill, load, maximum, minimum, store, width
from .sliders import Increment, Sliders

_LONGEST = 2.0  # times the earlier increment
_TINY = 1e-30


@inner
def take_guess(net: Sliders, work: Increment, points: Array, guess: Array) -> None:
    """Without a guess, the balance starts from zeros."""
    w = width(work.modes)
    work.modes[:] = 0
    if len(guess):
        for lane in range(len(points)):
            for j in range(net.modes):
                work.modes[j * w + lane] = guess[points[lane], j]
            for i in range(net.components):
                work.earlier[i * w + lane] = guess[points[lane], net.modes + i]
        scale_guess(net, work)


@inner
def scale_guess(net: Sliders, work: Increment) -> None:
    """Take the modes as many times as `work.strain` is `work.earlier`."""
    w = width(work.modes)
    overlap = square = fill(work.modes, _TINY)
    for i in range(0, net.components * w, w):
        overlap += load(work.earlier, i) * load(work.strain, i)
        square += load(work.earlier, i) * load(work.earlier, i)
    scale = minimum(maximum(overlap / square, 0), _LONGEST)
    for j in range(0, net.modes * w, w):
        store(work.modes, j, scale * load(work.modes, j))


@inner
def leave_guess(net: Sliders, work: Increment, points: Array, flowing: bool, guess: Array) -> None:
    w = width(work.modes)
    for lane in range(len(points)):
        found = flowing and work.verdict[lane] > 0
        for j in range(net.modes):
            guess[points[lane], j] = work.modes[j * w + lane] if found else 0
        for i in range(net.components):
            guess[points[lane], net.modes + i] = work.strain[i * w + lane] if found else 0
