"""The few directions of the plastic network's posterior that a model keeps, and the members that mix them.

A direction costs as much state as the network. So of many draws, those few combinations are kept whose spread is most
like that of all, over strain paths that are like the data's and unlike them; such paths need no simulation.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from umat_surrogate.data.paths import Paths, join
from umat_surrogate.support.arrays import Array
from umat_surrogate.surrogate.material import Surrogate
from umat_surrogate.surrogate.model import Model

from ..plastic.free_sliders import Network
from ..plastic.gauss_newton import Source
from ..plastic.posterior import LAG, direction, drawn_directions
from ..prediction import stepped, thinned
from ..symmetries import Symmetry

_DRAWS = 64
_PROBES, _PROBE_ROWS = 48, 4000  # paths of each kind, and rows of each
_CYCLES = 12
# A linearised network is too sure of loads far from its data. On the cycles, the directions aim at this many times the
# draws' deviation; being few, they reach about half of that.
_UNSEEN = 3.0
_MEMBERS = 16  # for a model that had none


def with_posterior(
    model: Model, sources: Sequence[Source], symmetry: Symmetry, count: int, seed: int, like: Model | None = None
) -> Model:
    """With `count` directions, whose spread on the first source's paths is as large as the network's misfit there.

    Given a model that it is to be `like`, it is as large as the spread of that one's directions.
    """
    rng, network = np.random.default_rng([seed, 2]), model.select(residual=False)
    draws, data = drawn_directions(network, sources, symmetry, _DRAWS, rng), thinned(sources[0].data, _PROBES)
    many = with_directions(network, draws, _DRAWS + 1)
    spread, error = _departures(many, data, rng)
    similar, cyclic = (_in_deviations(_departures(many, paths, rng)[0]) for paths in _probes(model, data, rng))
    chosen = _likest(np.concatenate([_in_deviations(spread), similar, cyclic / _UNSEEN]), count, rng)
    wanted = np.square(error if like is None else _departures(like, data, rng)[0]).sum()
    size = np.sqrt(wanted / np.square(spread @ chosen).sum()) if spread.any() else 0.0
    return with_directions(model, size * chosen.T @ draws, model.members)


def with_directions(model: Model, directions: Array, members: int) -> Model:
    """The members' variance gains each direction's square."""
    draws = np.random.default_rng(0).normal(size=(members, len(directions)))
    draws -= draws.mean(axis=0)
    # With too few members to keep the directions apart, each still has its own size.
    mixing = np.linalg.qr(draws)[0] if members > len(directions) else draws / np.linalg.norm(draws, axis=0)
    weights = {"directions": directions, "mixing": np.sqrt(members - 1) * mixing}
    return model.with_top({role: array.astype(np.float32) for role, array in weights.items()}, lag=LAG)


def resized(model: Model, factor: float) -> Model:
    return model.with_top({"directions": np.float32(factor) * model.weights[model.name("directions")]})


def with_added_spread(model: Model, nearby: Sequence[Model], step: float) -> Model:
    """One more direction for each model `nearby`, whose network lies `step` standard deviations from this one's."""
    here = Network.of(model)
    added = [direction(model, here, Network.of(other)) / step for other in nearby]
    directions = np.array([*model.weights.get(model.name("directions"), ()), *added])
    return with_directions(model, directions, model.members if model.members > 1 else _MEMBERS)


def mixed(data: Paths, rng: np.random.Generator) -> Paths:
    """Strain like that of `data`, which no network has seen: each path, and some of another at the same size."""
    other = data.strain[np.roll(np.arange(len(data)), rng.integers(1, max(len(data), 2)))]
    own, size = (np.abs(strain).max(axis=(1, 2), keepdims=True) for strain in (data.strain, other))
    strain = 0.8 * data.strain + 0.6 * other * own / size.clip(1e-300)
    return Paths(strain, lengths=data.lengths, time=data.time, parameters=data.parameters)


def _probes(model: Model, data: Paths, rng: np.random.Generator) -> list[Paths]:
    """New paths like the data's; and cycles, in any direction and at any of the parameters."""
    like, spec = join([mixed(data, rng) for _ in range(-(-_PROBES // len(data)))]), model.spec
    phase = np.linspace(0, _CYCLES, 8 * _CYCLES + 1)[:, None]
    mean, swing = rng.normal(size=(2, _PROBES, 1, spec.components)) * np.abs(data.strain).max(axis=(0, 1)) / 2
    strain = mean * phase.clip(max=1) + swing * np.sin(2 * np.pi * phase)
    strain *= 10 ** rng.uniform(-1.3, -0.2, (_PROBES, 1, 1))
    time = None
    if data.time is not None:
        durations = np.ptp(np.asarray(like.time)[:_PROBES], axis=1, keepdims=True) * 10 ** rng.uniform(
            -1, 1, (_PROBES, 1)
        )
        time = durations * phase.T / _CYCLES
    parameters = {item.name: rng.uniform(item.low, item.high, _PROBES) for item in spec.parameters}
    return [like, Paths(strain, time=time, parameters=parameters)]


def _departures(model: Model, data: Paths, rng: np.random.Generator) -> tuple[Array, Array]:
    """Of some rows' components: each direction's change of the stress, and any error; over the path's own stress."""
    model = model.with_top(calibration=(0.0,) * model.spec.outputs)  # no GRU's spread
    material, unmix = Surrogate(model, dtype="float32", threads=1), np.linalg.pinv(model.mixing)
    sampled = data.loaded & (rng.random(data.loaded.shape) * data.loaded.sum() < _PROBE_ROWS)
    stress, parts = np.zeros(data.strain.shape), []
    for step, active, response in stepped(material, data):
        stress[active, step], kept = response.stress, sampled[active, step]
        parts.append((unmix @ material.member_offsets(response.state[kept]), active[kept], np.full(kept.sum(), step)))
    found, path, row = map(np.concatenate, zip(*parts, strict=True))
    basis = model.spec.stress_basis.T
    sizes = np.square(np.nan_to_num(stress) @ basis).sum(axis=1) / data.lengths[:, None]
    weights = 1 / np.sqrt(sizes + sizes[:, -max(len(basis) - 1, 1) :].mean(axis=1, keepdims=True) + 1e-300)[path]
    error = 0 * stress if data.stress is None else stress - data.stress
    found, error = found @ basis * weights[:, None], error[path, row] @ basis * weights
    sound = np.isfinite(found).all(axis=(1, 2)) & np.isfinite(error).all(axis=1)
    return found[sound].swapaxes(1, 2).reshape(-1, found.shape[1]), error[sound].ravel()


def _in_deviations(departures: Array) -> Array:
    variance = np.square(departures).mean(axis=1)
    return departures[variance > 0] / np.sqrt(variance[variance > 0, None])


def _likest(rows: Array, count: int, rng: np.random.Generator) -> Array:
    """(draws, count): the combinations whose variance in each row is nearest to 1."""
    draws = rows.shape[1]
    start = rng.normal(size=(draws, count)) / np.sqrt(draws * count)

    def loss(flat: Array) -> tuple[float, Array]:
        """A Gaussian's surprise, which is worse for too little variance than for too much."""
        found = rows @ flat.reshape(draws, count)
        ratio = np.square(found).sum(axis=1, keepdims=True) + 0.02
        slope = rows.T @ (2 * found * (ratio - 1) / ratio**2)
        return float(np.mean(np.log(ratio) + 1 / ratio)), slope.ravel() / len(rows)

    if not len(rows):
        return start
    return minimize(loss, start.ravel(), jac=True, method="L-BFGS-B", options={"maxiter": 60}).x.reshape(draws, count)
