"""Teach a model new paths while it keeps its own answers on those that it knew.

Rehearsing against the old model needs none of the old data, and keeps the members' spread and its calibration.
"""

from dataclasses import replace

import numpy as np
from torch import Tensor

from umat_surrogate.data.paths import Paths, join
from umat_surrogate.materials.drive import subdivided
from umat_surrogate.micro.generation import DataRecipe
from umat_surrogate.micro.problem import Problem
from umat_surrogate.surrogate.model import Model
from umat_surrogate.surrogate.parameters import values_of
from umat_surrogate.validation.references import recorded_families

from ..calibration.directions import with_posterior
from ..calibration.domain import union, with_domain
from ..gru.batches import Batches
from ..gru.parameters import Below, Parameters, run, tensor
from ..gru.task import path_levels, relative_error
from ..optimisation.loop import Loop
from ..optimisation.samplers import State
from ..plastic.fitting import fit_network
from ..plastic.gauss_newton import Source
from ..prediction import predict
from ..recipe import Recipe
from ..scales import full_stress
from ..symmetries import Symmetry, flips

_REHEARSED_PATHS = 500  # of each kind
_REHEARSAL_WEIGHT = 3.0
_BATCH = 16
_RATE = 1e-2  # for a small residual; a network that carries the whole stress gets a fifth of it


def retrain(old: Model, problem: Problem, data: Paths, loop: Loop, iterations: int) -> Model:
    """Refit the plastic network and its posterior, if there is one, and then each GRU that gives stress."""
    spec = old.spec
    old = replace(old, spec=replace(spec, parameters=tuple(replace(x, fixed=None) for x in spec.parameters)))
    values = values_of(spec.parameters, data.parameters)
    data = replace(data, parameters={item.name: value for item, value in zip(spec.parameters, values, strict=True)})
    recorded = old.top.record.get("recipe", {})
    symmetries = Recipe(negate=bool(recorded.get("negate")), mirror=bool(recorded.get("mirror")))
    familiar, new = familiar_paths(old, problem, _REHEARSED_PATHS, loop.seed), old
    loop.store.budget.weight = old.flow_clock + bool(old.networks)
    if old.flow_clock:
        sources = [Source(data), Source(_answered(old.select(residual=False), familiar), _REHEARSAL_WEIGHT)]
        isotropic = bool(recorded.get("level", {}).get("isotropic"))
        symmetry = Symmetry(flips(symmetries, old.top.record.get("simulation")), isotropic)
        new = fit_network(old, sources, loop, -(-iterations // 4), 1.0, warm=True, symmetry=symmetry)
        if old.direction_count:
            new = with_posterior(new, sources[::-1], symmetry, old.direction_count, loop.seed, like=old)
    if old.networks:
        share = 4 if old.flow_clock else 1
        new = _with_members(new, data, _answered(old, familiar), symmetries, loop, -(-iterations // share))
    # A later refinement rehearses these paths too. After the strain come any time and parameters that the model has.
    kept = np.dstack([data.strain.round(5), *[np.asarray(data.time)] * old.top.timed, *data.parameters.values()])
    kept = kept[:, :: max(data.strain.shape[1] // 25, 1)]
    record = {**old.top.record, "refined_on": [*old.top.record.get("refined_on", []), *kept.tolist()], "scores": {}}
    new = new.with_top(record=record, domain=union(old.top.domain, with_domain(new, data, symmetries).top.domain))
    return replace(new, spec=replace(new.spec, parameters=spec.parameters))


def familiar_paths(model: Model, problem: Problem, count: int, seed: int) -> Paths:
    """Strain like that which the model has learned: about `count` paths of each kind, and fewer of long ones."""
    families = recorded_families(model)
    most = max(family.count for family in families)
    counts = (count * min(1, 100 / family.steps) * min(1, 2 * family.count / most) for family in families)
    families = [replace(family, count=max(round(share), 1)) for family, share in zip(families, counts, strict=True)]
    c, timed, names = model.spec.components, model.top.timed, [item.name for item in model.spec.parameters]
    earlier = []
    for path in model.top.record.get("refined_on", []):
        table = subdivided(np.array([path]), 4)
        given = {name: table[..., c + timed + number] for number, name in enumerate(sorted(names))}
        earlier.append(Paths(table[..., :c], time=table[..., c] if timed else None, parameters=given))
    drawn, rng = DataRecipe(tuple(families), problem, seed).strains(), np.random.default_rng(seed)
    given = {item.name: rng.uniform(item.low, item.high, len(drawn)) for item in model.spec.parameters}
    return join([replace(drawn, time=drawn.time if timed else None, parameters=given), *earlier * (count // 100)])


def _answered(model: Model, paths: Paths) -> Paths:
    history = predict(model, paths)
    return replace(paths, stress=history.stress, stress_zz=history.stress_zz)


def _with_members(model: Model, data: Paths, known: Paths, symmetries: Recipe, loop: Loop, iterations: int) -> Model:
    spec, top, below = model.spec, model.networks[-1], Below(model, "cpu")
    sets = [(paths, full_stress(paths, spec.has_zz) @ np.linalg.inv(spec.to_stress).T) for paths in (data, known)]
    batches = [Batches(spec, paths, values, symmetries, model=model) for paths, values in sets]
    levels = [tensor(path_levels(values, paths, np.array(spec.stress_scale)), "cpu") for paths, values in sets]
    start, elastic = tensor(top.weights, "cpu"), tensor(np.linalg.solve(spec.to_stress, spec.gap_stiffness()), "cpu")
    size = np.sqrt((top.shape.unpack(top.weights).head ** 2).mean(axis=(0, 2)) * top.shape.hidden)
    parameters = replace(Parameters.of(top.shape, spec.clock, "cpu", size), fixed=start)

    def loss(state: State, rng: np.random.Generator) -> Tensor:
        weights, (new, rehearsal) = parameters.weights(state["theta"]), (item.draw(rng, _BATCH) for item in batches)
        handed, supplied = below(new)
        error = run(top.shape, weights, new, handed)[1] + supplied + elastic @ new.gap - new.target
        handed = below(rehearsal)[0]
        change = run(top.shape, weights, rehearsal, handed)[1] - run(top.shape, start, rehearsal, handed)[1]
        return relative_error(error, new, levels[0]) + _REHEARSAL_WEIGHT * relative_error(change, rehearsal, levels[1])

    rate = _RATE if top.transfer.any() or model.flow_clock else _RATE / 5
    state = loop.minimise("mean", iterations, 1.0, lambda _: {"theta": 0 * start}, loss, rate, True, top.shape.blocks)
    weights = parameters.array(state["theta"])
    return model.with_top({"mean": weights[:1], top.name.split(".")[1]: weights})
