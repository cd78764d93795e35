"""The plastic network's posterior at run time, against whole networks at nearby weights."""

from dataclasses import replace

import numpy as np
import pytest

import umat_surrogate as us
from builders import central_differences, random_parameters, random_plastic, random_walk
from umat_surrogate.surrogate.layout import blocks_of
from umat_surrogate.surrogate.material import Surrogate
from umat_surrogate.surrogate.stages.slider_weights import flattened
from umat_training.calibration.directions import with_added_spread

SMALL = {"sliders": 5, "hidden": 2, "layers": 1}
LAWS = [{}, {"parameters": 2}, {"law": "pressure", "timed": True, "components": 6, "parameters": 1}]


def told(model, paths, steps):
    return {"time": np.geomspace(1, 1e3, steps), "parameters": random_parameters(model, paths)}


def moved(model, step, seed):
    """With every weight that decides the stress changed a little."""
    rng, shape, weights = np.random.default_rng(seed), model.spec.slider_shape(), model.sliders
    rows, constants = (x * (1 + step * rng.normal(size=x.shape)) for x in weights[:2])
    changed = {"plastic": flattened(weights._replace(rows=rows, constants=constants))}
    if model.spec.parameters:
        trends = changed["trends"] = model.weights["level0.trends"].copy()
        for block in blocks_of(trends, shape.trend_blocks)[:2]:
            block += step * rng.normal(size=block.shape) * (block != 0)
    scale = 1 + step * rng.normal(size=shape.components)
    return model.with_top(changed, stiffness=tuple(map(tuple, _scaled(model, scale).tolist())))


def _scaled(model, scale):
    stiffness = np.array(model.top.stiffness)
    stiffness[: len(scale)] *= np.outer(scale, scale)
    return stiffness


@pytest.mark.parametrize("law", LAWS, ids=str)
def test_a_direction_is_the_change_of_stress_towards_a_nearby_network(law):
    model, step = random_plastic(variant=None, **SMALL | law), 1e-4
    inside = model.sliders._replace(rows=0.99 * model.sliders.rows)  # so that any small change is still convex
    model = model.with_top({"plastic": flattened(inside)})
    nearby = [moved(model, step, seed) for seed in range(2)]
    linearised = with_added_spread(model, nearby, step).with_top(lag=0.0)
    strain, conditions = random_walk(20, 12, model.spec.components, 0.01), told(model, 20, 12)
    mean, *others = (us.drive(Surrogate(x), strain, tangent=False, **conditions) for x in (linearised, *nearby))
    expected = np.sqrt(sum(((other.stress - mean.stress) / step) ** 2 for other in others))
    off = np.abs(mean.epistemic_std - expected).max(axis=(1, 2)) / expected.max(axis=(1, 2))
    assert np.median(off) < 0.01 and np.quantile(off, 0.8) < 0.03  # a few paths cross a limit between the two


@pytest.mark.parametrize("law", LAWS, ids=str)
def test_the_lean_material_has_the_same_answer_from_the_start_of_the_state(law):
    material = Surrogate(random_plastic(directions=2, **SMALL | law))
    strain, conditions = random_walk(9, 8, material.components, 0.01), told(material.model, 9, 8)
    whole, lean = (us.drive(x, strain, **conditions) for x in (material, material.lean()))
    assert lean.epistemic_std is None and lean.state.shape[1] < whole.state.shape[1] / 2
    for name in ("stress", "tangent"):
        np.testing.assert_allclose(getattr(lean, name), getattr(whole, name), atol=1e-12)
    np.testing.assert_allclose(lean.state[:, 2:], material.lean_state(whole.state)[:, 2:], atol=1e-12)


@pytest.mark.parametrize("backend", ["numba", "onnxruntime"])
def test_members_are_materials_that_spread_as_the_band_says(backend):
    material = Surrogate(random_plastic(directions=2, **SMALL), backend)
    strain = random_walk(10, 7, size=0.01)
    mean = us.drive(material, strain[:, :-1])
    members = [material.member(number) for number in range(material.members)]
    stress = np.array([us.drive(member, strain[:, :-1], tangent=False).stress for member in members])
    np.testing.assert_allclose(stress.mean(axis=0), mean.stress, atol=1e-10)
    np.testing.assert_allclose(stress.std(axis=0, ddof=1), mean.epistemic_std, atol=1e-10)
    tangent = members[1].update(strain[:, -1], mean.state).tangent
    np.testing.assert_allclose(tangent, central_differences(members[1], strain[:, -1], mean.state), atol=0.02)
    assert np.abs(tangent - material.update(strain[:, -1], mean.state).tangent).max() > 0.5


def test_a_members_stress_has_no_jump_where_a_slider_begins_to_slip():
    material = Surrogate(random_plastic(variant=None, directions=2, **SMALL))

    def largest_change(points):
        strain = np.linspace(0, 0.03, points)[:, None] * [0.5, -0.3, 1]
        offsets = material.member_offsets(material.update(strain, material.initial_state(points), False).state)
        return np.abs(np.diff(offsets, axis=0)).max()

    assert largest_change(20_000) < 0.2 * largest_change(2000)


@pytest.mark.parametrize("backend", ["numba", "onnxruntime"])
def test_a_band_that_is_wide_beside_the_largest_stress_so_far_is_flagged(backend):
    model, strain = random_plastic(variant=None, directions=2, **SMALL), random_walk(30, 9)
    model = model.with_top(domain=replace(model.top.domain, spread=1e30))
    free = us.drive(Surrogate(model), strain)
    peak = np.maximum.accumulate(np.linalg.norm(free.stress, axis=2), axis=1)[:, 1:]
    share = np.linalg.norm(free.epistemic_std, axis=2)[:, 1:] / peak
    limit = 1.001 * np.median(share)
    found = us.drive(Surrogate(model.with_top(domain=replace(model.top.domain, share=limit)), backend), strain)
    assert not free.status.any() and (found.status[:, 1:] == (share > limit)).all()
