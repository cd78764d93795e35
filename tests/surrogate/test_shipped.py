"""What the model cards promise."""

import numpy as np
import pytest

import umat_surrogate as us
from builders import ROOT, pulled, random_walk, shared
from umat_surrogate.materials.drive import subdivided
from umat_surrogate.materials.norms import path_error
from umat_surrogate.micro.generation import DataRecipe, simulate
from umat_surrogate.micro.strain_paths import Family
from umat_surrogate.surrogate.file import read_model
from umat_surrogate.validation.metrics import score
from umat_surrogate.validation.references import recorded_problem
from umat_training.recipe import read_recipe

GRUS = ["composite-v1", "composite-sve-v1"]
PLASTIC = ["composite", "composite-3d", "composite-sve", "carbon-epoxy", "glass-epoxy"]
EARLIER = ["composite-v3", "composite-3d-v2", "composite-sve-v3", "carbon-epoxy-v3"]
LOWER = {"composite-sve": ["composite-low", "composite-high"]}


def published(model, name):
    data = us.read_paths(shared(f"published/{name}.npz"))
    return score(us.drive(us.load(model), data.strain), data)


@pytest.mark.parametrize("name", ["dns_rve_id", "dns_rve_ood"])
def test_composite_on_the_published_paths(name):
    found = published("composite", name)
    assert found["path_error"] <= 1.5 and found["flagged_steps"] <= 0.02


def test_the_released_scattered_model_scores_what_it_scored():
    found = published("composite-sve-v1", "dns_sve_id")
    assert found["path_error"] == pytest.approx(2.61, abs=0.01)
    np.testing.assert_allclose(found["aleatoric_std"], found["true_aleatoric_std"], rtol=0.25)


def test_composite_sve_on_the_published_statistics():
    found = published("composite-sve", "dns_sve_id")
    assert found["path_error"] <= 2.5 and us.load("composite-sve").calibrated
    assert found["wasserstein"] <= 0.03 and found["flagged_steps"] <= 0.02
    np.testing.assert_allclose(found["aleatoric_std"][:2], found["true_aleatoric_std"][:2], rtol=0.1)


def test_composite_sve_has_the_scatter_of_its_own_cells():
    """The published cells scatter less in shear than ours, so they are no reference for that."""
    data = us.read_paths(ROOT / "training/data/composite-sve-high.npz")
    history = us.drive(us.load("composite-sve", dtype="float32"), data.strain, tangent=False)
    found, true = (
        np.linalg.norm(x[data.loaded], axis=0) for x in (history.aleatoric_std, history.stress - data.stress)
    )
    np.testing.assert_allclose(found, true, rtol=0.1)


@pytest.mark.slow
def test_composite_is_near_the_simulation_that_it_records():
    families = (Family("paper", 2), Family("structure", 2), Family("cyclic", 1, cycles=20, steps=164, amplitude=0.01))
    data = simulate(recorded_problem(read_model("composite")), DataRecipe(families, seed=2**30).strains(), workers=1)
    found = score(us.drive(us.load("composite"), data.strain), data)
    assert found["field_error"] < 1 and found["worst_field_error"] < 3 and not found["flagged_steps"]


@pytest.mark.parametrize(("name", "tolerance"), [("composite", 1e-3), ("composite-sve", 0.03)])
def test_elastic_stress_zz_is_that_of_the_cell(name, tolerance):
    """Small random cells are a little stiffer than the large one."""
    strain = np.concatenate([np.zeros((3, 1, 3)), 1e-4 * np.array([[[1, 1, 0]], [[1, 0, 0]], [[1, 0, 1]]])], axis=1)
    exact = us.drive(recorded_problem(read_model("composite")).material(), strain)
    np.testing.assert_allclose(us.drive(us.load(name), strain).stress_zz, exact.stress_zz, rtol=tolerance)


@pytest.mark.parametrize("earlier", EARLIER)
def test_the_posterior_leaves_the_stress_and_takes_at_most_four_times_the_state(earlier):
    old, new = us.load(earlier), us.load(earlier.rpartition("-")[0])
    then, now = (us.drive(x, random_walk(8, 20, old.components), time=np.arange(20.0)).stress for x in (old, new))
    assert np.linalg.norm(now - then) < 0.003 * np.linalg.norm(then)
    assert new.model.direction_count and new.n_state <= 4 * old.n_state and new.lean().n_state <= old.n_state


def test_carbon_epoxy_has_the_rule_of_mixtures_and_covers_what_its_card_says():
    material, reach = us.load("carbon-epoxy"), np.diag([0.05, 0.05, 0.015, 0.05, 0.05, 0.05])
    along = 1 / np.linalg.inv(material.model.top.stiffness)[2, 2]
    assert along == pytest.approx(0.55 * 230e3 + 0.45 * 3760, rel=0.005)
    strain = np.vstack([reach, -reach])[:, None] * np.linspace(0, 1, 21)[:, None]
    slow, fast, slower = (us.drive(material, strain, time=np.abs(strain).max(axis=2) / r) for r in (1e-5, 0.1, 1e-8))
    assert not (slow.status.any() or fast.status.any()) and slower.status[3:6, -1].all()
    assert fast.stress[4, -1, 4] > 1.2 * slow.stress[4, -1, 4] and -slow.stress[6, -1, 0] > 1.5 * slow.stress[0, -1, 0]


@pytest.mark.slow
def test_carbon_epoxy_is_near_the_simulation_that_it_records():
    problem, family = (
        recorded_problem(read_model("carbon-epoxy")),
        Family("structure", 3, 40, (0.05, 0.05, 0.015, 0.05, 0.05, 0.05), 0.02, rate=(1e-5, 0.1)),
    )
    data = simulate(problem, DataRecipe((family,), problem, 2**30).strains(), workers=1)
    found = score(us.drive(us.load("carbon-epoxy"), data.strain, time=data.time), data)
    assert found["path_error"] < 3 and not found["flagged_steps"]


@pytest.mark.parametrize("fraction", [0.25, 0.4, 0.55])
def test_glass_epoxy_has_the_rule_of_mixtures_and_flags_other_fractions(fraction):
    material, told = us.load("glass-epoxy"), us.Conditions(0.0, {"volume_fraction": [fraction, 0.15, 0.65]})
    found = material.update(np.full((3, 6), 1e-4), material.initial_state(3), conditions=told)
    along = 1 / np.linalg.inv(found.tangent[0])[2, 2]
    assert along == pytest.approx(fraction * 74e3 + (1 - fraction) * 3760, rel=0.02)
    assert found.status.tolist() == [0, 1, 1]


@pytest.mark.slow
def test_glass_epoxy_is_validated_at_the_fraction_that_it_is_fixed_at():
    found = us.validate(us.load("glass-epoxy", parameters={"volume_fraction": 0.3}), dns=True, paths=2, workers=1)
    assert found["path_error"] < 5 and (found.data.parameters["volume_fraction"] == 0.3).all()


def test_the_released_model_gives_the_stress_that_it_gave_and_now_flags_many_cycles():
    material, strain = us.load("composite-v1"), np.zeros((1, 81, 3))
    strain[0, :, 2] = 0.008 * np.tile([0, 1, 0, -1], 21)[:81]
    old, new = us.drive(material, strain), us.drive(us.load("composite"), strain)
    assert old.stress[0, -2, 2] == pytest.approx(-0.15293471739, abs=1e-9)
    assert not old.status[0, :12].any() and old.status[0, 30:].all() and not new.status.any()


@pytest.mark.parametrize("name", [*GRUS, "composite"])
def test_strain_far_beyond_the_trained_range_is_flagged_and_finite(name):
    far = 4 if name in GRUS else 10  # `composite` has learned paths to 0.4, and the others to 0.16
    strain = us.read_paths(shared("published/dns_rve_id.npz")).strain
    inside, outside, absurd = (us.drive(us.load(name), factor * strain) for factor in (1, far, 1e4))
    assert (outside.status == us.Status.UNRELIABLE).any(axis=1).mean() >= 0.95
    assert outside.epistemic_std.mean() >= 3 * inside.epistemic_std.mean()
    assert np.isfinite(absurd.stress).all() and np.isfinite(absurd.tangent).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", PLASTIC)
def test_audit(name, seed):
    material = us.load(name, threads=1)
    ranges = {item.name: (item.low, item.high) for item in material.model.spec.parameters}
    audit = us.check(material, paths=40, seed=seed, parameters=ranges)
    assert audit.passed, audit


@pytest.mark.parametrize("name", [*GRUS, "composite"])
def test_ten_times_finer_steps(name):
    material, paths = us.load(name), DataRecipe((Family("paper", 20), Family("structure", 20)), seed=2**30).strains()
    fine = us.drive(material, subdivided(paths.strain, 10), tangent=False).stress[:, ::10]
    assert path_error(us.drive(material, paths.strain).stress, fine, paths.loaded) <= 1


@pytest.mark.parametrize("name", [*GRUS, "composite"])
def test_rest_and_small_cycles_leave_nothing(name):
    strain = np.zeros((4, 801, 3))
    strain[1:] = (0.001 if name in GRUS else 0.0003) * np.tile([0, 1, 0, -1], 201)[:801, None] * np.eye(3)[:, None]
    history = us.drive(material := us.load(name), strain)
    assert not history.stress[0].any() and not history.stress[:, -1].any() and not history.epistemic_std[:, -1].any()
    assert not material.lean_state(history.state).any()
    assert history.stress[1:, 1].any(axis=1).all()


@pytest.mark.slow
def test_plate_does_not_depend_on_the_increments():
    curves = [
        us.fem.solve(us.fem.plate_with_hole(5), us.load("composite"), pulled(), [0, 1, -1], n).curve
        for n in (5, 20, 160)
    ]
    for end in (np.max, np.min):
        peaks = [abs(end(curve["force_y"])) for curve in curves]
        assert np.ptp(peaks) <= 0.01 * min(peaks)
    assert all(curve["iterations"][1:].mean() <= 5 for curve in curves)


def test_float32_reaches_its_default_tolerance():
    single, double = (
        us.fem.solve(us.fem.plate_with_hole(8), us.load("composite", dtype=dtype), pulled(), [0, 1, -1])
        for dtype in ("float32", "float64")
    )
    assert single.summary["cutbacks"] == 0
    np.testing.assert_allclose(single.curve["force_y"], double.curve["force_y"], atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", PLASTIC)
def test_the_committed_data_and_recipe_are_the_models_own(name):
    levels = read_model(name).spec.levels
    files = (*LOWER.get(name, [f"{name}-low"]), f"{name}-high")
    for level, file, recipe in zip(levels, files, read_recipe(name).level, strict=True):
        assert level.record["data"] == us.read_paths(ROOT / f"training/data/{file}.npz").digest()
        stated = {key: value for key, value in vars(recipe).items() if value is not None}
        assert (
            stated.items()
            >= {key: value for key, value in level.record["recipe"]["level"].items() if key in stated}.items()
        )
