"""A model's parameters at run time."""

from dataclasses import replace

import numpy as np
import pytest

import umat_surrogate as us
from builders import central_differences, random_parameters, random_plastic, random_walk
from umat_surrogate.materials.drive import subdivided
from umat_surrogate.surrogate.material import Surrogate, session
from umat_surrogate.surrogate.parameters import Parameter

SMALL = {"sliders": 5, "hidden": 2, "layers": 1, "variance": False, "directions": 2}
STRAIN = random_walk(6, 8, size=0.004)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return us.export(random_plastic(parameters=2, **SMALL), tmp_path_factory.mktemp("model") / "m.onnx")[0]


def test_fixing_a_parameter_is_giving_it_for_each_point_and_survives_an_export(file, tmp_path, cli):
    given = us.drive(us.load(file), STRAIN, parameters={"a": 1.5, "b": np.linspace(1, 3, 6)})
    cli("export", file, "--parameter", "a=1.5", "--out", tmp_path / "fixed.onnx")
    for material in (us.load(file, parameters={"a": 1.5}), us.load(tmp_path / "fixed.onnx", backend="onnxruntime")):
        found = us.drive(material, STRAIN, parameters={"b": np.linspace(1, 3, 6)})
        assert material.needs == ("b",) and material.identity()["parameters"] == {"a": 1.5}
        np.testing.assert_allclose(found.stress, given.stress, atol=1e-10)
        np.testing.assert_allclose(found.epistemic_std, given.epistemic_std, atol=1e-10)
    other = us.drive(us.load(file), STRAIN, parameters={"a": 2.5, "b": np.linspace(1, 3, 6)})
    assert np.abs(other.stress - given.stress).max() > 0.01 * np.abs(given.stress).max()
    assert "a (fixed at 1.5), b (1 to 3)" in cli("info", tmp_path / "fixed.onnx")
    inputs = session((tmp_path / "fixed.onnx").read_bytes(), 1).get_inputs()
    assert {item.name: item.shape[1] for item in inputs}["parameters"] == 1


@pytest.mark.parametrize(
    ("fixed", "given", "words"),
    [
        (None, {"a": 2}, r"needs the parameter 'b'.*It has a \(1 to 3\), b \(1 to 3\)"),
        (None, {"a": 2, "b": 2, "c": 2}, r"no parameter 'c'. It has a \(1 to 3\), b"),
        ({"c": 2}, {}, r"no parameter 'c'. It has a \(1 to 3\), b"),
        ({"a": [1, 2]}, {}, "fixed at one a"),
        ({"a": np.nan}, {}, "finite numbers"),
        ({"a": 2, "b": 2}, {"a": 3}, r"a \(fixed at 2\), but was given another"),
    ],
)
def test_a_missing_or_unknown_parameter_is_refused_with_the_models_own(file, fixed, given, words):
    with pytest.raises(us.Error, match=words):
        us.drive(us.load(file, parameters=fixed), STRAIN, parameters=given)


def test_a_model_without_parameters_cannot_be_fixed(cli, tmp_path):
    with pytest.raises(us.Error, match=r"no parameter 'volume_fraction'\. It has none"):
        us.load("composite", parameters={"volume_fraction": 0.4})
    assert "NAME=VALUE" in cli("export", "composite", "--parameter", "0.4", "--out", tmp_path / "m.onnx", code=2)


@pytest.mark.parametrize("backend", ["numba", "onnxruntime"])
def test_outside_its_range_a_point_is_flagged_for_good_and_stays_finite(file, backend):
    values = np.full((3, 4), 2.0)
    values[1:, 2] = 3.2, -1e9
    found = us.drive(
        us.load(file, backend=backend, residual=False), 0.1 * STRAIN[:3, :4], parameters={"a": values, "b": 2}
    )
    assert found.status.tolist() == [[0, 0, 0, 0], [0, 0, 1, 1], [0, 0, 1, 1]] and np.isfinite(found.tangent).all()


@pytest.mark.parametrize("seed", range(3))
def test_at_any_values_the_tangent_is_exact_and_no_cycle_from_rest_gains_work(seed):
    material = Surrogate(random_plastic(variant=None, parameters=2, seed=seed, sliders=5))
    given, corners = random_parameters(material.model, 20, seed=seed), random_walk(20, 4, size=0.02, seed=seed)
    loop = np.concatenate([corners, 0 * corners[:, :1]], axis=1)
    history = us.drive(material, subdivided(loop, 30), parameters=given)
    work = ((history.stress[:, 1:] + history.stress[:, :-1]) * np.diff(history.strain, axis=1)).sum(axis=(1, 2))
    assert work.min() > -1e-12 and work.max() > 1e-3
    conditions, strain = us.Conditions(parameters=given), 0.9 * corners[:, -1]
    expected = central_differences(material, strain, history.state, conditions=conditions)
    np.testing.assert_allclose(material.update(strain, history.state, True, conditions).tangent, expected, atol=1e-4)


def test_a_files_parameter_is_converted_to_the_models_unit_and_a_further_column_is_named():
    model = random_plastic(parameters=1, **SMALL)
    model = replace(model, spec=replace(model.spec, parameters=(Parameter("temperature", 1.0, 3.0, "°C"),)))
    given, units = {"temperature": 275.15, "humidity": 0.5}, {"parameter_units": {"temperature": "K"}}
    with pytest.warns(UserWarning, match="no parameter 'humidity'"):
        found = us.predict(Surrogate(model), us.Paths(STRAIN, parameters=given, meta=units))
    np.testing.assert_allclose(found.stress, us.drive(Surrogate(model), STRAIN, parameters={"temperature": 2}).stress)
