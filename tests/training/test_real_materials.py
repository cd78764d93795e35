"""Pressure, rate, fibres and symmetry in training."""

from dataclasses import replace

import numpy as np
import pytest

import umat_surrogate as us
import umat_training
from builders import j2_paths, random_plastic
from umat_surrogate.materials.laws.j2 import MATRIX
from umat_surrogate.materials.norms import field_errors
from umat_surrogate.micro.data_recipe import read_data_recipe
from umat_surrogate.micro.problem import recorded
from umat_surrogate.surrogate.layout import strain_basis, stress_basis
from umat_surrogate.surrogate.summary import calibration
from umat_training.gru.batches import Batches
from umat_training.recipe import LevelRecipe, Recipe
from umat_training.scales import elasticity, model_spec
from umat_training.symmetries import Symmetry, flips, may_be_isotropic

CURVE = ((0, 30), (0.002, 45), (0.006, 60), (0.015, 73), (0.04, 83), (1, 180))
EPOXY = us.micro.Polymer(3760, 0.39, CURVE, 1.35, 0.3, 0.04, 1e-6)
QUICK = {"iterations": 20, "members": 4, "burn_in": 2, "spacing": 2}
TINY = {"level": [{"sliders": 2, "modes": 1, "iterations": 20, "kind": "rnn", "law": "round"}]}


def taught(law, count, seed, steps=30):
    family = {"kind": "structure", "count": count, "steps": steps, "amplitude": 0.05, "rate": [1e-5, 0.1]}
    return us.generate({"seed": seed, "paths": [family]}, material=law, workers=1)


def error(material, data):
    return field_errors(us.drive(material, data.strain, time=data.time).stress, data.stress, data.loaded).mean()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("sensitivity", [0.04, 0.0])
def test_held_out_paths_choose_pressure_and_rate_only_where_it_acts(tmp_path, seed, sensitivity):
    law = us.PlaneStrain(replace(EPOXY, rate_sensitivity=sensitivity))
    level = QUICK | {"sliders": 10, "modes": 5, "network_iterations": 300}
    material = umat_training.train(taught(law, 100, seed), tmp_path, {"seed": seed, "level": [level]})
    test, said = taught(law, 40, 99), material.model.top.record["choice"]
    assert material.needs == ("dt",) * bool(sensitivity) and "Chose sliders that feel pressure" in said
    assert error(material, test) < 4
    if sensitivity:
        ramp = np.linspace(0, 0.03, 31)[None, :, None] * [0, 0, 1]
        flagged = [us.drive(material, ramp, time=ramp[..., 2] / rate).status.any() for rate in (1e-3, 1e-9, 1e3)]
        assert flagged == [False, True, True]


@pytest.mark.slow
def test_time_that_has_no_effect_gives_a_model_that_needs_none(tmp_path):
    material = umat_training.train(taught(MATRIX, 60, 0), tmp_path, {"level": [QUICK | {"network_iterations": 300}]})
    assert material.needs == () and material.model.top.law == "round"


def test_what_cannot_be_learned_is_named(tmp_path):
    data = taught(MATRIX, 10, 0)
    with pytest.warns(UserWarning, match="holds or several rates; but this recipe's model takes no time"):
        umat_training.train(data, tmp_path / "time", TINY)
    warm = replace(data, time=None, parameters={"temperature": np.linspace(20, 80, 10)})
    with pytest.warns(UserWarning, match="temperature from 20 to 80"):
        umat_training.train(warm, tmp_path / "warm", {"level": [{"kind": "rnn", "hidden": 2, "iterations": 2}]})
    with pytest.raises(us.Error, match="has no time"):
        umat_training.train(replace(data, time=None), tmp_path / "none", {"level": [{"timed": True}]})


def test_thinning_loses_no_row_of_a_hold():
    strain = np.r_[np.linspace(0, 0.03, 25), np.full(8, 0.03)][None, :, None] * [1.0, 0, 1]
    data = us.Paths(strain, time=np.r_[np.linspace(0, 1, 25), 1 + np.geomspace(0.1, 1e4, 8)])
    rows, model = np.arange(33.0)[None, :, None], random_plastic(law="pressure", timed=True)
    batches = Batches(model.spec, data, rows, Recipe(), model=model)
    batches.flow = None  # which rows are kept does not depend on the network
    (batch,) = batches.whole(coarsest=True)
    assert batch.target[0, batch.mask.flatten() > 0].tolist() == [0, 6, 12, 18, *range(24, 33)]


@pytest.mark.parametrize("components", [3, 6])
def test_an_isotropic_law_turns_with_its_strain(components):
    law, c, rng = replace(MATRIX, components=components), components, np.random.default_rng(0)
    strain, turns = rng.normal(0, 0.02, (8, 2, c)) * [[0], [1]], Symmetry(isotropic=True).turns(rng, 8, c)
    turned = strain @ strain_basis(c).T @ turns.mT @ np.linalg.inv(strain_basis(c)).T
    before, after = (us.drive(law, item).stress @ stress_basis(c, False).T for item in (strain, turned))
    np.testing.assert_allclose(after, before @ turns.mT, atol=1e-10)
    assert np.abs(turns - np.eye(c)).max() > 1 and may_be_isotropic(law.elastic_stiffness, None)
    assert not may_be_isotropic(law.elastic_stiffness * (1 + 0.1 * np.diag(np.arange(c) == c - 1)), None)
    assert not may_be_isotropic(law.elastic_stiffness, {"method": "dns"})


def test_a_cross_section_has_its_mirror_unless_a_phase_is_turned():
    ply = read_data_recipe("carbon-epoxy").simulation
    tilted = us.Rotated(ply.phase[1], [[1, 0, 0], [0, 0.8, -0.6], [0, 0.6, 0.8]])
    assert flips(Recipe(), recorded(ply)) == ((4, 5),)
    assert flips(Recipe(), recorded(replace(ply, phase=(ply.phase[0], tilted)))) == ()
    assert flips(Recipe(), recorded(read_data_recipe("composite-3d-low").simulation)) == ()


def test_a_fibres_stress_is_kept_apart():
    fibres = us.micro.Orthotropic((9e3, 130e3, 9e3), (0.02, 0.4, 0.3), (5e3, 3e3, 5e3))
    assert model_spec(Recipe(), [taught(fibres, 20, 0)]).stiff_axis == 1
    assert model_spec(Recipe(), [j2_paths()]).stiff_axis is None


@pytest.mark.parametrize("seed", range(3))
def test_the_elastic_stress_zz_is_exact_though_most_steps_flow(seed):
    data = replace(j2_paths(seed=seed, amplitude=0.2), meta={"stiffness": MATRIX.elastic_stiffness.tolist()})
    lame = MATRIX.elastic_stiffness[0, 1]
    np.testing.assert_allclose(elasticity(data, True, LevelRecipe()).stiffness[3], [lame, lame, 0], atol=1e-3 * lame)


def test_a_band_that_covers_too_little_is_not_called_calibrated():
    def said(covered):
        return calibration(random_plastic().with_top(record={"scores": {"held_out": {"picp": covered}}}))[0]

    assert "are calibrated" in said(0.93) and "too narrow" in said(0.78) and "calibrated" not in said(0.78)


@pytest.mark.parametrize("backend", ["numba", "onnxruntime"])
def test_a_model_of_tension_alone_flags_the_load_reversed_within_its_strains(tmp_path, backend):
    steel, ends = us.micro.J2(200e3, 0.3, 300.0, kinematic=2e3, components=6), np.linspace(0.02, 0.05, 4)
    pulls = us.drive(
        steel, np.outer(ends, np.linspace(0, 1, 60))[..., None] * np.eye(6)[0], control=["strain"] + ["stress"] * 5
    )
    umat_training.train(
        us.Paths(pulls.strain[..., :1], pulls.stress[..., :1]),
        tmp_path,
        {"level": [TINY["level"][0] | {"iterations": 200}]},
    )
    there_and_back = np.r_[np.linspace(0, 0.04, 41), np.linspace(0.04, 0.02, 41)][None, :, None]
    history = us.drive(us.load(tmp_path, backend=backend), there_and_back)
    reversed_ = history.stress[0, :, 0] < -100
    assert not history.status[0, :42].any() and reversed_.any() and history.status[0, reversed_].all()
