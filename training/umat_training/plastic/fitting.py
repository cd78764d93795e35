"""Fit or refit the top level's plastic network, and then its linear read-outs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from umat_surrogate.data.paths import Paths
from umat_surrogate.support.arrays import Array
from umat_surrogate.surrogate.layout import size_of
from umat_surrogate.surrogate.model import Model
from umat_surrogate.surrogate.parameters import smooth_terms
from umat_surrogate.surrogate.spec import Spec, as_matrix
from umat_surrogate.surrogate.stages.slider_weights import SliderWeights, flattened

from ..optimisation.lengths import LengthGroups
from ..optimisation.loop import Loop
from ..optimisation.samplers import State
from ..prediction import thinned
from ..scales import zz_stiffness
from ..symmetries import Symmetry
from .free_sliders import FreeSliders, Network
from .gauss_newton import Descent, Misfit, Source
from .sliders import forward, in_terms, lanes, packed, terms_of, told

_BATCH, _NOISY_BATCH = 16, 64  # the latter for a refit, which would otherwise lose more to noise than it gains
_READOUT_PATHS = 400
_TOLD_APART = 0.1  # of a term, which lies within ±1
_MATRIX_BULK = {1: 1.0, 3: 2.0, 6: 2.5}  # the root of a polymer's stiffness in volume over that in shear


def fit_network(
    model: Model,
    sources: Sequence[Source],
    loop: Loop,
    iterations: int,
    time_weight: float,
    *,
    warm: bool,
    known: Sequence[Source] = (),
    fits_stiffness: bool = False,
    symmetry: Symmetry,
) -> Model:
    """If `warm`, start from the model's own network, and disturb its answers on the `known` paths least."""
    spec, top, c = model.spec, model.top, model.spec.components
    free = FreeSliders.of(spec, fits_stiffness or bool(spec.parameters), _told_terms(model, [*sources, *known]))
    misfit, metric = (Misfit(model, s, free, symmetry) for s in (sources, [*sources, *known]))
    batch = min(_NOISY_BATCH if warm and misfit.noisy else _BATCH, sum(len(source.data) for source in sources))
    descent, before = Descent(misfit, metric, batch, loop.seed, warm), model.sliders
    assert before is not None

    def start(rng: np.random.Generator) -> State:
        theta = free.from_model(model) if warm else free.initial(rng, _slow_rate(model, sources), _matrix_strain(model))
        return {name: torch.tensor(value) for name, value in descent.start(theta).items()}

    def advance(state: State, rng: np.random.Generator, progress: float) -> torch.Tensor:
        arrays = {name: value.numpy() for name, value in state.items()}
        loss = descent.step(arrays, rng, progress)
        state.update({name: torch.tensor(value) for name, value in arrays.items()})
        return torch.tensor(loss)

    theta = replace(loop, device="cpu").run("plastic", iterations, time_weight, start, advance)["theta"].numpy()
    weights, stiffness = free.weights(theta), np.array(top.stiffness)
    network = free.network(theta, model.slider_basis)
    if free.fits_stiffness:
        into = network.bases[0] @ spec.strain_basis
        stiffness[:c] = top.energy_scale * into.T @ into
        stiffness[c:] = zz_stiffness(sources[0].data, stiffness[:c]) if spec.has_zz else 0
    weights = weights._replace(clock=weights.clock * spec.core_radius, features=before.features)
    model = model.with_top({"plastic": flattened(weights)} | _trends(network.trends), stiffness=as_matrix(stiffness))
    return with_zz(model, sources) if spec.has_zz else model


def untrained(spec: Spec) -> dict[str, Array]:
    """Valid weights, by role, for a level that is yet to be fitted."""
    shape, free = spec.slider_shape(), FreeSliders.of(spec, False)
    weights = free.weights(free.initial(np.random.default_rng(0)))._replace(features=np.zeros(shape.blocks[-1]))
    return {"plastic": flattened(weights)} | _trends(np.zeros((shape.terms, size_of(shape.trend_blocks)), np.float32))


def with_features(model: Model, data: Paths) -> Model:
    """The GRU will read the main patterns of the sliders' forces, and how far they have slipped in all."""
    weights, count = _sliders(model), model.top.features
    k, c = weights.zz.shape
    state = np.concatenate([rows["state"] for rows in _follow(model, data)])
    forces, slipped = state[:, : k * c], state[:, k * c :] @ weights.clock
    # Leave out what an elastic step changes: the stress tells that.
    by_strain = weights.rows[..., -c:].reshape(k * c, c).astype(float)
    sizes = np.repeat(np.sqrt((forces**2).reshape(-1, k, c).sum(axis=2).mean(axis=0)) + 1e-9, c)
    rest = (np.eye(k * c) - by_strain @ np.linalg.pinv(by_strain)) / sizes
    values, vectors = np.linalg.eigh(rest.T @ (forces.T @ forces / len(forces)) @ rest)
    main = (rest @ vectors / np.sqrt(values.clip(0) + 1e-4 * values.max() + 1e-12))[:, ::-1].T[: count - 1]
    features = np.zeros((count, k * (c + 1)))
    features[: len(main), : k * c] = 0.7 * main
    features[-1, k * c :] = weights.clock / (np.quantile(slipped, 0.8) + model.spec.core_radius)
    return model.with_top({"plastic": flattened(weights._replace(features=features))})


def with_zz(model: Model, sources: Sequence[Source]) -> Model:
    """What the slips and the parameters add to the elastic stress_zz: least squares, each path over its stress."""
    weights, elastic = _sliders(model), np.array(model.top.stiffness[-1])
    fitted, c = _told_terms(model, sources), model.spec.components
    normal = np.zeros((weights.zz.size + len(fitted) * c + 1,) * 2)
    for source in sources:
        parts = _follow(model, source.data)
        for rows in parts:
            gap = rows["elastic"] @ model.spec.strain_basis.T / model.spec.core_radius
            varied = [rows["terms"][:, [1 + term]] * gap for term in fitted]
            table = np.column_stack([rows["slip"], *varied, rows["zz"] - rows["elastic"] @ elastic])
            table *= rows["weight"][:, None]
            normal += table.T @ table * source.share / len(parts)
    matrix = normal[:-1, :-1]
    zz = np.linalg.solve(matrix + (1e-7 * matrix.diagonal().max() + 1e-300) * np.eye(len(matrix)), normal[:-1, -1])
    trends = Network.of(model).trends
    trends[fitted, -c:] = zz[weights.zz.size :].reshape(-1, c) / model.spec.core_radius
    return model.with_top({"plastic": flattened(weights._replace(zz=zz[: weights.zz.size]))} | _trends(trends))


def _trends(array: Array) -> dict[str, Array]:
    return {"trends": array} if len(array) else {}


def _told_terms(model: Model, sources: Sequence[Source]) -> list[int]:
    """The smooth terms that the data can tell from those before them, and any that the model follows already.

    Two temperatures say nothing of a curve between them.
    """
    spec, growth = model.spec, Network.of(model).growth
    if not spec.parameters:
        return []
    table = np.concatenate([terms_of(spec, data)[data.loaded] for data in (thinned(s.data, 400) for s in sources)])
    kept = [0]
    for column in range(1, 1 + smooth_terms(len(spec.parameters))):
        own = table[:, column] - table[:, kept] @ np.linalg.lstsq(table[:, kept], table[:, column], rcond=None)[0]
        if own.std() > _TOLD_APART or growth[column - 1].any():
            kept.append(column)
    return [column - 1 for column in kept[1:]]


def _slow_rate(model: Model, sources: Sequence[Source]) -> float:
    """Well below those at which the data is strained, in the network's unit of strain."""
    if not model.top.timed:
        return 1.0
    data = sources[0].data
    moved = np.linalg.norm(np.diff(data.strain, axis=1) @ model.spec.strain_basis.T, axis=-1) / model.spec.core_radius
    dt = np.diff(np.asarray(data.time))
    used = (dt > 0) & (moved > 0)
    return 0.1 * float(np.quantile(moved[used] / dt[used], 0.05, weights=moved[used], method="inverted_cdf"))


def _matrix_strain(model: Model) -> Array | None:
    """From the network's coordinates to those that an isotropic matrix would have; no direction grows by it.

    Sliders that read these start with their first force along the pressure, and leave a fibre's stretch to the springs.
    """
    spec, c = model.spec, model.spec.components
    if spec.stiff_axis is None and not spec.slider_shape().law.apart:
        return None
    isotropic = np.diag(np.r_[_MATRIX_BULK[c], np.ones(c - 1)]) / spec.core_radius
    left, sizes, right = np.linalg.svd(isotropic @ np.linalg.inv(model.slider_basis))
    return left * sizes.clip(max=1) @ right


def _sliders(model: Model) -> SliderWeights:
    assert model.sliders is not None
    return model.sliders


def _follow(model: Model, data: Paths) -> list[dict[str, Array]]:
    """For each register of paths, a table of their loaded rows."""
    data, net, c = thinned(data, _READOUT_PATHS), packed(model), model.spec.components
    into, w, tables = Network.of(model).bases @ model.spec.strain_basis, lanes(net), []
    for group in LengthGroups(data.lengths).groups:
        for start in range(0, len(group), w):
            paths = np.resize(group[start : start + w], w)
            steps = data.lengths[paths].max()
            strain, used = data.strain[paths, :steps].transpose(1, 2, 0), data.loaded[paths, :steps].T
            dt, terms = told(model.spec, data, paths, steps)
            total = in_terms(into, terms, strain)
            trace, stress = forward(net, total, dt, terms), np.asarray(data.stress)[paths, :steps]
            elastic = total - trace.plastic[:, :c].cumsum(axis=0, dtype=float)
            size = np.sqrt((stress**2).sum(axis=(1, 2)))
            columns = {
                "state": trace.state,
                "slip": (trace.force - trace.state[:, : net.sliders * c]).cumsum(axis=0, dtype=float),
                "elastic": np.linalg.solve(into[0].T @ into[0], in_terms(into.swapaxes(1, 2), terms, elastic)),
                "terms": trace.terms,
            }
            table = {name: value.swapaxes(1, 2)[used] for name, value in columns.items()}
            table["weight"] = np.broadcast_to(1 / np.where(size > 0, size, np.inf), used.shape)[used]
            tables.append(table | ({} if data.stress_zz is None else {"zz": data.stress_zz[paths, :steps].T[used]}))
    return tables
