"""The domain that a model may be trusted in: a little beyond all that its data holds."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
from scipy.stats import chi2

from umat_surrogate.data.paths import Paths
from umat_surrogate.support.arrays import Array
from umat_surrogate.surrogate.material import Surrogate
from umat_surrogate.surrogate.model import Model
from umat_surrogate.surrogate.spec import NO_LIMIT, Domain, as_matrix
from umat_surrogate.surrogate.stages.chain import state_slices

from ..gru.batches import Batches
from ..prediction import predict, stepped, thinned
from ..recipe import Recipe
from ..symmetries import flips

_MARGIN = 1.1
_STRESS_MARGIN = 0.15  # of a component's range
_PARAMETER_MARGIN = 0.025  # of its range
_WRONG = 0.05  # an error, over the largest stress so far
_RATE_MARGINS = np.array([1 / 3, 3])
_FLOW_MARGIN = 3.0  # a plastic network holds through long histories; only its hardening is extrapolated


def with_domain(model: Model, data: Paths, recipe: Recipe, lower: Sequence[Paths] = ()) -> Model:
    """The parameters' range takes in that of the `lower` fidelities, from which the network has its trends."""
    spec = model.spec
    low, high = _box(data.strain, model, recipe)
    pad = (_MARGIN - 1) * (high - low) / 2 + spec.core_radius
    coordinates = data.strain @ spec.strain_basis.T
    steps = np.linalg.norm(np.diff(coordinates, axis=1), axis=-1)

    # Where no limit is reached, the flags' state ends with the clock's travel and the number of reversals.
    far = (NO_LIMIT,) * spec.components
    open_ended = Domain(tuple(-x for x in far), far, NO_LIMIT, NO_LIMIT, NO_LIMIT, NO_LIMIT, NO_LIMIT / 2)
    counter = model.select(residual=False) if model.flow_clock else model.select(members=1)
    counter = counter.with_top(domain=open_ended)
    travelled, marks = predict(counter, data).state[:, state_slices(counter)["flags"]].T[:2]
    increment, travel, reversals = steps.max(), _MARGIN * steps.sum(axis=1).max(), np.ceil(-_MARGIN * marks.min()) + 2
    if model.flow_clock:
        increment, travel, reversals = NO_LIMIT, _FLOW_MARGIN * max(travelled.max(), travel), NO_LIMIT
    elif spec.clock == "strain":
        batches = Batches(spec, data, data.strain, recipe).whole(coarsest=True)
        times = np.concatenate([batch.time[batch.mask > 0].numpy() for batch in batches])
        increment = max(increment, spec.clock_scale * np.quantile(times, 0.9))
    elif spec.clock == "none":
        increment = travel = reversals = NO_LIMIT

    sample = thinned(data, 500)
    spread = _widest_spread(model, sample) if model.members > 1 else 0.0
    limits = (_MARGIN * np.linalg.norm(coordinates, axis=-1).max(), _MARGIN * increment, travel, spread, reversals)
    found: list[Any] = [tuple((low - pad).tolist()), tuple((high + pad).tolist()), *map(float, limits)]
    low, high = _box(np.asarray(data.stress), model, recipe)
    pad = _STRESS_MARGIN * np.maximum(high - low, np.median(high - low))
    domain = replace(Domain(*found), stress=as_matrix(np.array([low - pad, high + pad])))
    if model.top.timed or (data.time is not None and model.flow_clock):
        domain = replace(domain, rates=_rates(counter, sample))
    if spec.parameters:
        values = [np.concatenate([part.parameters[x.name].ravel() for part in (data, *lower)]) for x in spec.parameters]
        ends = np.array([[end(own) for own in values] for end in (np.min, np.max)])
        ends += np.outer([-1, 1], [_PARAMETER_MARGIN * (x.high - x.low) for x in spec.parameters])
        domain = replace(domain, parameters=as_matrix(ends))
    share = widest_share(spec.components) if model.direction_count else None
    return model.with_top(domain=replace(domain, share=share))


def _widest_spread(model: Model, data: Paths) -> float:
    """Few paths lie at the ends of a parameter's range, where the band is widest. So others are moved there too."""
    few, found = thinned(data, 100), []
    ends = [{x.name: end(data.parameters[x.name])} for x in model.spec.parameters for end in (np.min, np.max)]
    for paths in (data, *(replace(few, parameters={**few.parameters, **end}) for end in ends)):
        deviation = np.asarray(predict(model, paths).epistemic_std)[paths.loaded]
        found.append(2 * np.quantile(np.linalg.norm(deviation, axis=-1), 0.999))
    return float(max(found))


def widest_share(components: int) -> float:
    """The deviation's norm at which one step in twenty is wrong, if the parts of the deviator err alike."""
    parts = max(components - 1, 1)
    return float(_WRONG / np.sqrt(chi2.ppf(0.95, parts) / parts))


def _box(values: Array, model: Model, recipe: Recipe) -> tuple[Array, Array]:
    """The least and the most of each component of a strain or a stress, on the mirrored paths too."""
    low, high = values.min(axis=(0, 1)), values.max(axis=(0, 1))
    if recipe.mirror:
        low, high = np.minimum(low, [low[1], low[0], -high[2]]), np.maximum(high, [high[1], high[0], -low[2]])
    for shears in flips(replace(recipe, mirror=False), model.top.record.get("simulation")):
        high[list(shears)] = np.maximum(high, -low)[list(shears)]
        low[list(shears)] = -high[list(shears)]
    return (np.minimum(low, -high), np.maximum(high, -low)) if recipe.negate else (low, high)


def _rates(model: Model, data: Paths) -> tuple[float, float, float]:
    """The rates between which nearly all of the clock's travel lies, and twice the most that a path travels at others.

    Flow begins slowly, and a hold ends so. Little flow at an unseen rate can change the stress but little.
    """
    material, at = Surrogate(model, dtype="float32", threads=1), state_slices(model)["flags"].start
    dt = np.diff(np.asarray(data.time))
    moved = np.zeros(dt.shape)
    for step, active, response in stepped(material, data):
        moved[active, step - 1], response.state[:, at] = response.state[:, at] * (dt[active, step - 1] > 0), 0
    rate = moved / np.where(dt > 0, dt, 1)
    slowest, fastest = np.quantile(rate, [0.01, 0.999], weights=moved + 1e-300, method="inverted_cdf") * _RATE_MARGINS
    strayed = (moved * ((rate < slowest) | (rate > fastest))).sum(axis=1).max()
    return float(slowest), float(fastest), float(max(2 * strayed, model.spec.core_radius / 2))


def union(first: Domain, second: Domain) -> Domain:
    limits = {item.name: max(vars(first)[item.name], vars(second)[item.name]) for item in fields(Domain)[2:7]}
    for name in ("stress", "parameters"):
        if (one := vars(first)[name]) and (other := vars(second)[name]):
            limits[name] = (tuple(map(min, one[0], other[0])), tuple(map(max, one[1], other[1])))
    if first.rates and second.rates:
        limits["rates"] = (min(first.rates[0], second.rates[0]), *map(max, first.rates[1:], second.rates[1:]))
    return replace(
        first, low=tuple(map(min, first.low, second.low)), high=tuple(map(max, first.high, second.high)), **limits
    )
