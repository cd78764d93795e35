"""Noisy paths: a posterior that counts them, each component's scatter, and calibration through the noise."""

from dataclasses import replace

import numpy as np
import pytest

import umat_surrogate as us
import umat_training
from builders import j2_paths, random_model, random_walk
from umat_surrogate.data.paths import join
from umat_surrogate.materials.laws.j2 import J2
from umat_surrogate.micro.cells.layouts import Cell, _deviate, balanced_layouts
from umat_surrogate.micro.generation import simulate
from umat_surrogate.micro.problem import Problem
from umat_surrogate.surrogate.material import Surrogate
from umat_surrogate.surrogate.model import Model
from umat_surrogate.validation.metrics import score
from umat_training.calibration.references import of_specimens
from umat_training.calibration.scaling import calibrated
from umat_training.optimisation import loop
from umat_training.optimisation.samplers import SAMPLERS

NOISY = {"kind": "vebrnn", "hidden": 4, "layers": 1, "batch": 16, "iterations": 150, "learning_rate": 3e-2}
NOISY |= {"variance_iterations": 100, "rounds": 1, "burn_in": 5, "spacing": 5, "holdout": 0.0}


def specimens(data, scatter, seed):
    """Each path from a specimen of its own stiffness and strength."""
    factors = 1 + scatter * np.random.default_rng(seed).normal(size=(len(data), 1, 1))
    return us.Paths(data.strain, factors * data.stress)


def offset_line(count, seed):
    """Stress is strain, plus one unit draw for a whole path. So the line's height has the deviation 1/√count."""
    rng = np.random.default_rng(seed)
    strain = np.pad(rng.uniform(-5, 5, (count, 30, 1)), ((0, 0), (1, 0), (0, 0)))
    return us.Paths(strain, strain + rng.normal(size=(count, 1, 1)))


def height_deviation(folder, seed, **level):
    data, level = offset_line(32, seed), NOISY | {"batch": 32, "loss": "squared", "iterations": 300} | level
    material = umat_training.train(data, folder, {"clock": "none", "seed": seed, "level": [level]})
    heights = material.member_offsets(material.update(data.strain[:, 1], material.initial_state(32)).state).mean(axis=0)
    return heights.std(ddof=1) * np.sqrt(32) / (data.stress - data.strain).std()


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "sampler"), list(enumerate(SAMPLERS)))
def test_each_sampler_finds_the_posterior_of_an_offset_that_whole_paths_share(tmp_path, seed, sampler):
    """Halving the paths gives its variance once, and a chain that has mixed gives it once more.

    pSGLD and independent Gaussians add more than that. The deviation of 64 members is itself uncertain by 9 %.
    """
    assert 1 < height_deviation(tmp_path, seed, sampler=sampler, chains=64, members=64) < 2.3


@pytest.mark.slow
def test_one_chain_is_tempered_to_that_posterior_and_counting_steps_is_far_too_narrow(tmp_path):
    single = {"chains": 1, "members": 40, "sampler": "hmc", "burn_in": 20, "spacing": 1}
    # One chain's 40 draws leave its deviation uncertain by a fifth.
    assert 0.6 < np.mean([height_deviation(tmp_path / str(seed), seed, **single) for seed in range(3)]) < 1.5
    assert height_deviation(tmp_path / "steps", 0, **single, evidence="steps") < 0.35


@pytest.mark.slow
@pytest.mark.parametrize("network", [{}, {"sliders": 4, "modes": 1, "network_iterations": 100, "iterations": 40}])
def test_the_raw_band_holds_the_true_mean_and_narrows_with_paths(tmp_path, network):
    """Ten specimens give a rough idea of their own scatter, so that width is a mean over three sets."""
    test, widths = j2_paths(count=30, steps=20, seed=9), {10: [], 160: []}
    for count, seed in [(10, 10), (10, 11), (10, 12), (160, 160)]:
        data = specimens(j2_paths(count=count, steps=20, seed=seed), 0.15, seed)
        material = umat_training.train(
            data, tmp_path / str(seed), {"level": [NOISY | {"hidden": 8, "iterations": 300, "burn_in": 90} | network]}
        )
        history = us.drive(material, test.strain, tangent=False)
        found = score(history, test)
        widths[count].append(found["mpiw"])
        assert found["picp"] > 0.8 and not material.calibrated and history.epistemic_std[:, 1].all()
    # So small a GRU keeps some error of its own, and narrows only to about 0.4.
    assert np.mean(widths[160]) < (0.5 if network else 0.6) * np.mean(widths[10])


@pytest.mark.parametrize("correlation", [-0.9, 0.9])
def test_each_component_has_its_own_scatter_and_rotation_knows_their_correlation(tmp_path, correlation):
    data, std = j2_paths(J2(100.0, 0.3), count=400, steps=15), np.array([0.3, 0.03, 0.1])
    covariance = np.outer(std, std) * [[1, correlation, 0], [correlation, 1, 0], [0, 0, 1]]
    noise = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, data.loaded.shape)
    noisy = us.Paths(data.strain, data.stress + noise * data.loaded[..., None])
    level = NOISY | {
        "chains": 1,
        "members": 2,
        "variance_iterations": 400,
        "stiffness": J2(100.0, 0.3).elastic_stiffness.tolist(),
    }
    umat_training.train(noisy, tmp_path / "run", {"core_radius": 10.0, "level": [level | {"iterations": 1}]})
    us.export(tmp_path / "run", tmp_path / "model.onnx")
    material = us.load(tmp_path / "model.onnx")
    history = us.drive(material, data.strain)
    np.testing.assert_allclose(history.aleatoric_std[data.loaded].mean(axis=0), std, rtol=0.1)
    turn = np.array([[0.5, 0.5, -1], [0.5, 0.5, 1], [0.5, -0.5, 0]])  # of stress, by 45 degrees
    turned = us.drive(us.Rotated(material, np.array([[1, -1], [1, 1]]) / np.sqrt(2)), data.strain).aleatoric_std
    np.testing.assert_allclose(
        turned[data.loaded].mean(axis=0), np.sqrt(np.diag(turn @ covariance @ turn.T)), rtol=0.06
    )


@pytest.mark.slow
def test_noise_that_two_components_share_leaves_their_difference_certain_unless_taken_as_independent(tmp_path):
    rng = np.random.default_rng(0)
    strain = np.pad(rng.uniform(-1, 1, (30, 10, 3)), ((0, 0), (1, 0), (0, 0)))
    noise = rng.normal(size=strain.shape) @ [[0.3, 0.3, 0], [0.03, -0.03, 0], [0, 0, 0.3]]

    def deviation(correlated):
        level = NOISY | {"evidence": "steps", "chains": 1, "members": 30, "spacing": 10, "correlated": correlated}
        recipe = {"clock": "none", "level": [level | {"step_size": 3e-3}]}
        material = umat_training.train(us.Paths(strain, strain + noise), tmp_path / str(correlated), recipe)
        offsets = material.member_offsets(material.update(strain[:, 1], material.initial_state(30)).state)
        return (offsets @ [1, -1, 0]).std()

    assert deviation(True) < 0.7 * deviation(False)  # from 0.3 to 0.55 of it, by the seed


@pytest.mark.parametrize("clock", ["strain", "step"])
@pytest.mark.parametrize("scatter", ["shared", "components"])
def test_the_covariance_has_the_deviations_of_the_step(clock, scatter):
    model = random_model(clock, [], [True])
    head = np.random.default_rng(0).normal(size=(3, 4 + model.variance.shape.states)).astype(np.float32)
    material = Surrogate(model.with_top({"correlation": head}, scatter=scatter))
    history = us.drive(material, random_walk(5, 6))
    covariance = material.aleatoric_covariance(history.state)
    np.testing.assert_allclose(np.sqrt(covariance.diagonal(axis1=1, axis2=2)), history.aleatoric_std[:, -1], rtol=1e-6)
    assert np.linalg.eigvalsh(covariance).min() > 0 and covariance[:, 0, 1].all()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("wrong", [1, 5])
def test_repeats_tell_a_narrow_band_from_noise(seed, wrong):
    """The truth is drawn from the model's own members, `wrong` times as far from their mean."""
    model, rng = random_model("strain", [], [True]), np.random.default_rng(seed)
    model = Model(model.spec, model.weights).with_top(calibration=None)
    strain = random_walk(60, 8, seed=seed)
    history = us.drive(Surrogate(model), strain)
    truth = history.stress + wrong * history.epistemic_std * rng.normal(size=(60, 1, 3))
    size = 2 * np.median(history.epistemic_std / history.aleatoric_std)  # so the noise is twice the raw spread
    draws = [truth + size * history.aleatoric_std * rng.normal(size=(60, 1, 3)) for _ in range(4)]
    found, coverage = calibrated(model, of_specimens(us.Paths(np.tile(strain, (4, 1, 1)), np.concatenate(draws))))
    band = us.drive(Surrogate(found), strain).epistemic_std
    assert band.sum() / history.epistemic_std.sum() == pytest.approx(wrong, rel=0.3) and 0.88 < coverage < 0.99


def test_repeated_specimens_are_held_out_together_and_calibrate(tmp_path):
    data = j2_paths(count=30, steps=10)
    noisy = specimens(data.select(np.r_[:30, :6, :6]), 0.1, 0)
    material = umat_training.train(noisy, tmp_path, {"level": [NOISY | {"holdout": 0.2, "members": 4}]})
    record = material.model.top.record
    assert material.calibrated and (record["trained_paths"], record["scores"]["held_out"]["paths"]) == (24, 6)


@pytest.mark.slow
def test_random_cells_get_more_layouts_to_calibrate_on(tmp_path):
    cell = {"size": 0.02, "volume_fraction_std": 0.03, "per_path": True}
    data = us.generate({"simulation": {"pixels": 12, "cell": cell}, "paths": [{"count": 25, "steps": 6}]}, workers=1)
    for layouts in (4, 0):
        level = NOISY | {"holdout": 0.2, "members": 4, "layouts": layouts}
        material = umat_training.train(data, tmp_path / str(layouts), {"level": [level]})
        assert material.calibrated == bool(layouts)
        assert (material.model.top.record["scores"]["held_out"]["picp"] is None) == (not layouts)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scatter", "network"), [(0.3, {}), (0.15, {"sliders": 4, "network_iterations": 400, "iterations": 1})]
)
@pytest.mark.parametrize("seed", [0, 1])
def test_scatter_in_the_pressure_alone_does_not_lower_its_mean(tmp_path, scatter, network, seed):
    data, pressure = j2_paths(count=8, steps=12), np.outer([0.5, 0.5, 0], [1, 1, 0])
    both = join(
        [us.Paths(data.strain, data.stress + data.stress @ pressure * change) for change in (-scatter, scatter)]
    )
    level = NOISY | {"variance_iterations": 5, "chains": 1, "members": 2, "step_size": 1e-9} | network
    umat_training.train(both, tmp_path, {"level": [level], "resample": False, "seed": seed})
    material = us.load(tmp_path, residual=not network)
    found, true = us.drive(material, data.strain).stress @ pressure, data.stress @ pressure
    # Each path counts alike, or the largest one's own misfit would stand for the bias.
    ratios = (found * true).sum(axis=(1, 2)) / (true**2).sum(axis=(1, 2))
    assert ratios.mean() == pytest.approx(1, abs=0.1 * scatter)


def test_balanced_layouts_have_the_mean_and_the_scatter_of_the_volume_fraction():
    cell, rng = Cell(size=0.05, volume_fraction_std=0.05, per_path=True), np.random.RandomState(0)
    sets = [balanced_layouts(rng, 4) for _ in range(12)]
    fractions = np.array([[cell.microstructure(layout).image(100).mean() for layout in item] for item in sets])
    assert fractions.mean(axis=1).std() < 0.005 and fractions.std() == pytest.approx(0.05, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(("repeats", "rest"), [(2, 0.0), (3, 0.0), (4, 0.1)])
def test_balanced_repeats_give_the_variance_of_one_draw(monkeypatch, repeats, rest):
    """The volume fraction changes a modulus by 10 %, and all else by `rest`."""

    def material(problem, layout=0):
        return J2(100 * (1 + 0.1 * _deviate(layout) + rest * np.random.default_rng(layout).normal()), 0.0)

    monkeypatch.setattr(Problem, "material", material)
    stretch = us.Paths(np.tile([[0, 0, 0], [1e-3, 0, 0]], (500, 1, 1)))
    found = simulate(Problem(cell=Cell(per_path=True)), stretch, repeats=repeats, balanced=True, workers=1)
    assert found.stress_var[:, 1, 0].mean() / 0.1**2 == pytest.approx(0.1**2 + rest**2, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_validation_keeps_a_network_from_learning_the_noise_and_resumes(tmp_path, monkeypatch, seed):
    rng = np.random.default_rng(seed)
    strain = np.pad(rng.uniform(-1, 1, (2, 40, 3, 3)), ((0, 0), (0, 0), (1, 0), (0, 0)))
    data = us.Paths(strain[0], strain[0] + rng.normal(size=strain[0].shape) * (strain[0] != 0))

    def error(name, **level):
        level |= {"kind": "rnn", "hidden": 24, "layers": 1, "iterations": 150, "learning_rate": 3e-2}
        level |= {"weight_decay": 0.0, "holdout": 0.0}
        material = umat_training.train(data, tmp_path / name, {"clock": "step", "seed": seed, "level": [level]})
        return (us.drive(material, strain[1]).stress - strain[1]).std()

    kept = error("kept", validation=0.2)
    assert kept < 0.6 * error("last")
    calls, step = iter(range(1000)), loop.adam_step

    def step_or_stop(*arguments):
        if next(calls) == 200:
            raise KeyboardInterrupt
        step(*arguments)

    monkeypatch.setattr(loop, "CHECKPOINT_SECONDS", -1)
    monkeypatch.setattr(loop, "adam_step", step_or_stop)
    with pytest.raises(KeyboardInterrupt):
        error("stopped", validation=0.2)
    assert error("stopped", validation=0.2) == kept


@pytest.mark.parametrize("network", [{"hidden": 4, "layers": 1}, {"sliders": 2, "modes": 1}])
def test_a_fitted_stiffness_has_a_band_in_the_elastic_range(tmp_path, network):
    data = j2_paths(count=2)
    data = replace(data, stress=data.stress * np.random.default_rng(0).normal(1, 0.02, data.stress.shape))
    level = {"iterations": 30, "members": 4, "burn_in": 1, "spacing": 1} | network
    material = umat_training.train(data, tmp_path, {"level": [level]})
    answer = material.update([[1e-5, 0, 1e-5]], material.initial_state(1))
    assert (answer.epistemic_std > 1e-3 * np.abs(answer.stress)).all()
