"""The size of the plastic network's posterior, where no exact held-out paths show it.

Two networks are fitted on halves of the paths. Half their difference is as large as the error that chance leaves in
a network fitted on all, so the posterior gets a spread of that size.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from umat_surrogate.data.paths import Paths, join
from umat_surrogate.surrogate.model import Model

from ..prediction import predict, thinned
from .directions import mixed, resized
from .references import repeated
from .scaling import likeliest_size

PAIRS = 2
FEWEST = 4  # paths
_PROBES = 100


def with_network_spread(model: Model, data: Paths, fit: Callable[[Paths, int], Model], seed: int, noisy: bool) -> Model:
    """`fit(paths, number)` gives the network that those paths alone would.

    The posterior comes with the size of the misfit, which is an error too unless the paths are `noisy`.
    """
    rng, groups, draws = np.random.default_rng(seed), repeated(data), []
    probes = mixed(thinned(data, _PROBES), rng)
    mean = predict(model, probes).stress
    for pair in range(PAIRS):
        order = [groups[i] for i in rng.permutation(len(groups))]
        halves = (data.select(np.sort(np.concatenate(order[side::2]))) for side in range(2))
        first, second = (predict(fit(half, 2 * pair + side), probes).stress for side, half in enumerate(halves))
        draws.append(replace(probes, stress=mean + (first - second) / 2))
    size = likeliest_size(model, join(draws))
    return model if size is None else resized(model, size if noisy else max(size, 1.0))
