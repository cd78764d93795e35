"""Training the plastic network, and choosing between it and the GRU alone."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import umat_surrogate as us
import umat_training
from builders import j2_paths, random_plastic, random_walk, slider_state
from umat_surrogate.materials.laws.j2 import J2, MATRIX
from umat_surrogate.materials.norms import field_error
from umat_surrogate.micro.generation import DataRecipe
from umat_surrogate.micro.strain_paths import Family
from umat_surrogate.surrogate.graph.evaluate import Evaluator
from umat_surrogate.surrogate.slider_laws import LAWS
from umat_surrogate.surrogate.stages.chain import n_state, trace
from umat_training import runs
from umat_training.optimisation import loop
from umat_training.plastic.free_sliders import FreeSliders
from umat_training.plastic.gauss_newton import Misfit, Source
from umat_training.plastic.sliders import backward, forward, lanes, packed
from umat_training.recipe import LevelRecipe, Recipe
from umat_training.symmetries import Symmetry
from umat_training.trainer import asked_network

QUICK = {"iterations": 40, "members": 4, "burn_in": 2, "spacing": 2}
SMALL = {"sliders": 6, "modes": 2, "network_iterations": 150}


def error(material, data):
    return field_error(us.drive(material, data.strain).stress, data.stress, data.loaded)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("components", [1, 3, 6])
def test_the_tuned_pass_has_the_gradients_that_torch_finds_in_the_stage(components, law):
    model, c = random_plastic(components, variant=None, law=law, timed=LAWS[law].feels_time), components
    net, into = packed(model), model.slider_basis @ model.spec.strain_basis
    strain, probe = random_walk(lanes(net), 7, c, 0.01), np.random.default_rng(1).normal(size=(lanes(net), 7, c))
    dt = 10 ** np.random.default_rng(2).uniform(-3, 3, (7, lanes(net)))
    weights, leaf = (
        torch.tensor(x.astype(float), requires_grad=True) for x in (model.weights["level0.plastic"], strain)
    )
    step = Evaluator(trace(model, tangent=False).outputs, torch, torch.float64, {"level0.plastic": weights})
    state, total = torch.zeros(len(strain), n_state(model), dtype=torch.float64), 0
    for k in range(7):
        state = step(strain=leaf[:, k], state=state, dt=torch.tensor(dt[k, :, None]))["next_state"]
        total = total + (slider_state(model, state).plastic[:, :c] * torch.tensor(probe[:, k])).sum()
    by_weights, by_strain = (x.numpy() for x in torch.autograd.grad(total, (weights, leaf)))
    expected = model.spec.slider_shape().unpack(by_weights[0])
    scale = np.where(LAWS[law].scaled, model.sliders.constants, 1)  # those are by their logarithms
    rows, constants, by_total = backward(
        net, forward(net, into @ strain.transpose(1, 2, 0), dt), probe.transpose(1, 2, 0)[None]
    )
    pairs = [(rows.sum(-1), expected.rows), (constants.sum(-1), expected.constants * scale)]
    for found, wanted in [*pairs, (by_total[0].transpose(2, 0, 1) @ into, by_strain)]:
        np.testing.assert_allclose(found.ravel(), wanted.ravel(), atol=2e-3 * np.abs(wanted).max())


def test_the_gradient_by_the_free_numbers_is_that_of_the_loss():
    free = FreeSliders(3, 5, 3, fits_stiffness=True)
    model = random_plastic(3, variant=None, sliders=5, modes=3)
    misfit = Misfit(model, [Source(j2_paths())], free, Symmetry(((1,), (2,))))
    theta = free.initial(np.random.default_rng(0))

    def at(point):
        return misfit.gradient(free.settled(point), np.random.default_rng(1), 16)

    gradient = at(theta)[1]
    for part in np.split(np.arange(free.size), [90, 126, 146]):  # rows, springs, hardening, stiffness
        move = 2e-3 * np.isin(np.arange(free.size), part) * gradient / np.linalg.norm(gradient[part])
        assert (at(theta + move)[0] - at(theta - move)[0]) / 2 == pytest.approx(gradient @ move, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_law_learned_without_cycles_holds_through_them(tmp_path, seed):
    law = J2(200e3, 0.3, 300.0, kinematic=1e4)
    data, level = j2_paths(law, amplitude=0.01, seed=seed), QUICK | SMALL | {"network_iterations": 400}
    material = umat_training.train(data, tmp_path, {"seed": seed, "level": [level]})
    strain = DataRecipe((Family("cyclic", 8, amplitude=0.002, cycles=50),), seed=seed).strains().strain
    exact, found = us.drive(law, strain), us.drive(material, strain)
    assert error(material, us.Paths(strain, exact.stress)) < 3 and material.calibrated
    assert np.linalg.norm(found.stress_zz - exact.stress_zz) < 0.05 * np.linalg.norm(exact.stress_zz)
    assert found.dissipation.sum() == pytest.approx(exact.dissipation.sum(), rel=0.1)


@pytest.mark.slow
def test_a_solid(tmp_path):
    law, strain = replace(MATRIX, components=6), random_walk(80, 20, 6, 0.006)
    data = us.Paths(strain, us.drive(law, strain).stress)
    material = umat_training.train(data.select(slice(60)), tmp_path, {"level": [QUICK | SMALL]})
    assert error(material, data.select(slice(60, None))) < 3


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["residual-hidden", "residual-original", "nest-hidden", "nest-output"])
def test_a_few_exact_paths_refit_what_many_cheap_ones_taught(tmp_path, variant):
    low, high, test = j2_paths(J2(90.0, 0.3, 0.42, 0.42, 0.4), 100), j2_paths(count=6, seed=1), j2_paths(seed=2)
    top = QUICK | {"variant": variant, "network_iterations": 60}
    if variant.startswith("nest"):
        top |= {"iterations": 300, "hidden": 12, "layers": 1, "chains": 1}
    material = umat_training.train([low, high], tmp_path, {"level": [SMALL, top]})
    cheap, alone = (error(us.load(tmp_path, **options), test) for options in ({"level": 0}, {"residual": False}))
    assert alone < cheap / 4 and error(material, test) < (cheap if variant.startswith("nest") else 1.3 * alone)


@pytest.mark.slow
def test_scatter_is_learned_over_the_network_and_a_gru_level_leaves_it_frozen(tmp_path):
    data = j2_paths()
    noisy = replace(data, stress_var=np.ones_like(data.stress) * [0.04, 0.04, 0.0025])
    top = QUICK | {"kind": "vebrnn", "rounds": 1, "variance_iterations": 100}
    material = umat_training.train([data, noisy], tmp_path, {"level": [SMALL, top]})
    found = us.drive(material, data.strain).aleatoric_std[data.loaded].mean(axis=0)
    np.testing.assert_allclose(found, [0.2, 0.2, 0.05], rtol=0.1)
    np.testing.assert_array_equal(material.model.sliders.rows, material.model.select(0).sliders.rows)


def bar(softening=0.0, compression=1.0, count=80, seed=0):
    """A bar whose strength falls as it flows, or differs in compression."""
    rng = np.random.default_rng(seed)
    corners = np.pad(rng.uniform(-0.04, 0.04, (count, 3)), ((0, 0), (1, 0)))
    strain = np.array([np.interp(np.linspace(0, 3, 37), range(4), path) for path in corners])
    stress, flowed = np.zeros_like(strain), np.zeros(count)
    for step in range(1, 37):
        trial, limit = stress[:, step - 1] + 100 * (strain[:, step] - strain[:, step - 1]), np.exp(-softening * flowed)
        stress[:, step] = trial.clip(-compression * limit, limit)
        flowed += np.abs(trial - stress[:, step]) / 100
    return us.Paths(strain[..., None], stress[..., None])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "count", "chosen", "limit"),
    [
        ({}, 80, "the plastic network", 2),
        ({"softening": 20}, 80, "the GRU alone", 12),
        ({"softening": 20}, 20, "the GRU alone", 12),
        ({"compression": 2}, 80, "sliders that feel pressure", 8),
    ],
)
def test_held_out_paths_choose_the_network(tmp_path, cli, law, count, chosen, limit):
    """So short a training leaves the GRU 7 to 10 % off. The bar without its softening is 60 % off."""
    bar(**law, count=count).write(tmp_path / "bar.npz")
    (tmp_path / "quick.toml").write_text(
        "[[level]]\niterations = 300\nchains = 1\nmembers = 2\nburn_in = 1\nspacing = 1\n"
    )
    printed = cli("train", tmp_path / "bar.npz", "--recipe", tmp_path / "quick.toml", "--out", tmp_path / "run")
    assert f"Chose {chosen}" in printed and f"{count // 5} held-out paths" in printed
    assert error(us.load(tmp_path / "run"), bar(**law, seed=1)) < limit


def test_what_a_recipe_asks_for():
    def asked(*levels, **shared):
        return asked_network(Recipe(level=tuple(LevelRecipe(**level) for level in levels), **shared))

    assert asked() is asked({"iterations": 5}) is None
    assert asked({"hidden": 4}) == asked({}, {"kind": "rnn"}) == asked(clock="step") == "gru"
    assert asked({"modes": 0}, {"hidden": 4}) == asked({}, {"network": "plastic", "kind": "brnn"}) == "plastic"
    with pytest.raises(us.Error, match="cannot stand on a GRU"):
        asked({"layers": 1}, {"network": "plastic"})


def test_an_interrupted_fit_ends_as_an_unbroken_one(tmp_path, monkeypatch):
    data, recipe = j2_paths(), {"level": [QUICK | SMALL | {"network_iterations": 60, "iterations": 5}]}
    whole, save, count = umat_training.train(data, tmp_path / "whole", recipe), runs.Run.save, iter(range(1000))

    def save_then_stop(*arguments):
        save(*arguments)
        if next(count) == 25:
            raise KeyboardInterrupt

    monkeypatch.setattr(loop, "CHECKPOINT_SECONDS", -1)
    monkeypatch.setattr(runs.Run, "save", save_then_stop)
    with pytest.raises(KeyboardInterrupt):
        umat_training.train(data, tmp_path / "broken", recipe)
    assert umat_training.train(data, tmp_path / "broken", recipe).identity()["sha256"] == whole.identity()["sha256"]


TINY = {"level": [{"sliders": 2, "modes": 1, "iterations": 30, "kind": "rnn"}]}


def test_no_checkpoint_serves_other_data(tmp_path):
    data = j2_paths(count=10)
    umat_training.train(data, tmp_path, TINY)
    umat_training.train(replace(data, meta={"seconds_per_path": 3.0}), tmp_path, TINY)
    for change in (
        {"stress_zz": 2 * data.stress_zz},
        {"stress_zz": None},
        {"stress_var": np.ones_like(data.stress)},
        {"kind": np.array(["a", "b"] * 5)},
        {"meta": {"units": "GPa"}},
        {"meta": {"stiffness": MATRIX.elastic_stiffness.tolist()}},
    ):
        with pytest.raises(us.Error, match="other data or settings"):
            umat_training.train(replace(data, **change), tmp_path, TINY)


def test_a_run_that_was_cut_short_is_not_taken_for_the_full_one(tmp_path):
    data = j2_paths(count=10)
    short, again = (umat_training.train(data, tmp_path / "run", TINY, minutes=1e-6) for _ in range(2))
    assert short.identity() == again.identity() and short.model.top.record["minutes"] == 1e-6
    with pytest.warns(UserWarning, match="cut short"):
        full = umat_training.train(data, tmp_path / "run", TINY)
    assert full.identity()["sha256"] == umat_training.train(data, tmp_path / "other", TINY).identity()["sha256"]


def test_training_loses_no_file_and_mixes_no_planes_or_units(tmp_path):
    data = replace(j2_paths(count=10), meta={"units": "MPa", "plane": "strain"})
    data.write(tmp_path / "model.npz")
    for source, message in ((tmp_path / "model.npz", "is an input"), (data, "not written by train")):
        with pytest.raises(us.Error, match=message):
            umat_training.train(source, tmp_path, TINY)
    with pytest.raises(us.Error, match="plane stress"):
        umat_training.train([data, replace(data, stress_zz=None, meta={"plane": "stress"})], tmp_path / "planes")
    material = umat_training.train(data, tmp_path / "run", TINY | {"units": "kPa"})
    assert material.units == "kPa" and material.model.top.stiffness[2][2] == pytest.approx(1e3 * MATRIX.shear, rel=0.02)
