"""`adjust`, from a machine's files to a model. The real material is a simulation, or a model with known factors."""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest

import umat_surrogate as us
import umat_training
from builders import ROOT, random_plastic, random_walk
from umat_surrogate.surrogate.material import Surrogate
from umat_training.adjustment.factors import Factors

UNIAXIAL = ["strain"] + ["stress"] * 5
RAMP = np.linspace(0, 0.06, 41)


def changed(name, **factors):
    known = Factors(us.load(name).model)
    return Surrogate(known.applied(np.log([factors.get(x.name.replace(" ", "_"), 1) for x in known.items])).lean())


def pulled(material, strain=RAMP):
    return us.drive(material, strain[None, :, None] * np.eye(6)[0], control=UNIAXIAL)


@pytest.fixture(scope="module")
def real():
    return changed("composite-3d", stiffness=1.15, yield_stress=1.3, saturating_hardening=1.3, linear_hardening=1.3)


@pytest.mark.parametrize("components", [1, 3, 6])
def test_the_factors_on_every_stress_scale_the_whole_response(components):
    model = random_plastic(components, variant=None)
    factors, strain = Factors(model), random_walk(4, 20, components)
    before, after = (us.drive(Surrogate(factors.applied(x * factors.every_stress)), strain) for x in (0, np.log(1.5)))
    np.testing.assert_allclose(before.stress, us.drive(Surrogate(model), strain).stress, atol=1e-5)
    np.testing.assert_allclose(after.stress, 1.5 * before.stress, atol=1e-5)
    assert before.dissipation.any()


def test_a_stiffer_matrix_leaves_the_slope_under_pressure_to_the_soft_particles():
    """Once the matrix flows, the bulk modulus is the phases' harmonic mean, which grows 1.03 times."""
    strain = np.r_[0, np.geomspace(1e-5, 0.1, 50)][None, :, None] * [1, 1, 1, 0, 0, 0]
    plain, stiffer = (us.drive(changed("composite-3d", stiffness=x), strain).stress[0, :, 0] for x in (1, 1.2))
    assert stiffer[1] / plain[1] == pytest.approx(1.2, abs=1e-3)
    assert 1 < np.diff(stiffer)[-1] / np.diff(plain)[-1] < 1.1


@pytest.mark.slow
def test_a_machines_files_give_a_model_that_exports_and_a_report(real, tmp_path, cli):
    history, rng = pulled(real, np.linspace(0, 0.06, 301)), np.random.default_rng(0)
    (tmp_path / "tests").mkdir()
    for number, scale in enumerate((0.97, 1, 1.03)):
        strain = np.r_[0, 0.001, 0.002 + history.strain[0, :, 0], 0.0625, 0.063]
        stress = np.r_[0, 0, scale * history.stress[0, :, 0], 0.02, 0] + rng.normal(0, 0.003, len(strain))
        rows = [f"{100 * e:.4f};{1000 * s:.1f}".replace(".", ",") for e, s in zip(strain, stress, strict=True)]
        (tmp_path / f"tests/bar{number}.csv").write_text("\r\n".join(["Strain [%];Stress [kPa]", *rows]), "utf-8-sig")
    printed = cli("adjust", "composite-3d", tmp_path / "tests", "--out", tmp_path / "out")
    assert printed.count("Slack at the start") == printed.count("Rupture") == 3 and "Next, test" in printed
    result, page = json.loads((tmp_path / "out/metrics.json").read_text()), (tmp_path / "out/report.html").read_text()
    assert all(test["after"] < 4 < 15 < test["before"] and test["left_out"] < 6 for test in result["tests"])
    stiffness, band = result["factors"]["stiffness"], result["band"]
    assert stiffness["low"] < 1.15 < stiffness["high"] and result["scatter"] == pytest.approx(3, abs=0.5)
    assert band["tested"] < band["multiaxial"] < band["untested"] / 2 and page.count("<img") == 3

    material, strain = us.load(tmp_path / "out/model.onnx"), random_walk(20, 30, 6)
    scores = us.validate(material, us.Paths(strain, us.drive(real, strain).stress))
    assert scores["field_error"] < 4 and scores["picp"] > 0.9 and not scores["missed_steps"]
    end = pulled(material)
    assert end.aleatoric_std[0, -1, 0] == pytest.approx(0.03 * end.stress[0, -1, 0], rel=0.4)
    cli("export", tmp_path / "out/model.onnx", "--out", tmp_path / "umat.c")
    assert "already adjusted" in cli("adjust", tmp_path / "out", tmp_path / "tests", "--out", tmp_path / "b", code=2)
    assert "no micro-problem" in cli("validate", tmp_path / "out", "--dns", "--out", tmp_path / "c", code=2)


@pytest.mark.parametrize(
    ("strain", "stress", "message"),
    [(1, 1000, "another unit"), (100, 1, "per cent"), (1, -1, "one sign")],
)
def test_a_unit_that_cannot_be_right_gives_no_model(real, tmp_path, strain, stress, message):
    test = {"strain": strain * RAMP, "stress": stress * pulled(real).stress[0, :, 0]}
    with pytest.raises(us.Error, match=message):
        umat_training.adjust("composite-3d", test, tmp_path)
    assert not (tmp_path / "model.onnx").exists()


@pytest.mark.slow
def test_tests_that_no_factors_can_fit_give_a_report_and_no_model(real, tmp_path):
    stress = pulled(real).stress[0, :, 0]
    tests = [{"strain": RAMP, "stress": 0.6 * stress}, {"strain": -RAMP, "stress": -1.6 * stress}]
    with pytest.raises(us.Error, match="No factors fit.*alike in tension and compression"):
        umat_training.adjust("composite-3d", tests, tmp_path)
    assert (tmp_path / "report.html").exists() and not (tmp_path / "model.onnx").exists()


def test_a_recurrent_network_alone_is_refused(tmp_path):
    with pytest.raises(us.Error, match="no yield stress or hardening"):
        umat_training.adjust("composite-v1", {"strain": RAMP, "stress": RAMP}, tmp_path)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This model is plane strain")
@pytest.mark.parametrize("components", [1, 3])
def test_a_model_of_fewer_components_meets_its_test(tmp_path, components):
    model = random_plastic(components, variant=None)
    factors, control = Factors(model), UNIAXIAL[:components]
    strain = RAMP[None, :, None] * np.eye(components)[0] / 2
    stress = us.drive(Surrogate(factors.applied(0.2 * factors.every_stress)), strain, control=control).stress
    material = umat_training.adjust(Surrogate(model), {"strain": RAMP / 2, "stress": stress[0, :, 0]}, tmp_path)
    np.testing.assert_allclose(us.drive(material, strain, control=control).stress[0, 1:, 0], stress[0, 1:, 0], 0.02)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["relaxation", "creep"])
def test_a_hold_tells_the_rate_at_the_tests_own_fraction(tmp_path, kind):
    ply, given = changed("glass-epoxy", rate_sensitivity=1.7), {"volume_fraction": 0.45}
    time, load = np.r_[np.linspace(0, 2, 21), np.geomspace(2.2, 2000, 20)], np.minimum(np.arange(41) / 20, 1)
    control, size = (UNIAXIAL, 0.02) if kind == "relaxation" else (["stress"] * 6, 105)
    held = us.drive(ply, size * load[None, :, None] * np.eye(6)[0], control=control, time=time, parameters=given)
    test = {"strain": held.strain[0, :, 0], "stress": held.stress[0, :, 0], "time": time}
    with pytest.raises(us.Error, match="does not give its volume_fraction"):
        umat_training.adjust("glass-epoxy", test, tmp_path)
    material = umat_training.adjust("glass-epoxy", test, tmp_path, parameters=given)
    rate = json.loads((tmp_path / "metrics.json").read_text())["factors"]["rate sensitivity"]
    assert 1 < rate["low"] < 1.7 < rate["high"] and material.needs == ("dt", "volume_fraction")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:At pixels")
def test_one_noisy_test_of_a_stronger_matrix_carries_over_to_multiaxial_paths(monkeypatch):
    monkeypatch.setattr(sys, "path", [str(ROOT / "benchmarks"), *sys.path])
    import adjusting

    case = replace(adjusting.STRONGER, pixels=16)
    tests, scored = adjusting.real_material(case, paths=8)
    found, _ = adjusting.adjusted(case, tests, scored, seed=0)
    assert found["mean_field_error"] < 3.5 < 10 < us.validate(case.model, scored)["mean_field_error"]
    assert found["picp"] > 0.85
