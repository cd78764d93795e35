"""The exported C of a model with parameters and a posterior, against the Python material."""

import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import umat_surrogate as us
from builders import ROOT, random_plastic, random_walk
from umat_calls import Umat
from umat_surrogate.surrogate.material import Surrogate
from umat_surrogate.surrogate.parameters import Parameter

DTIME, TEMP, DTEMP, PREDEF, DPRED, PROPS, NPROPS = 13, 14, 15, 16, 17, 23, 24
FRACTION = 'fraction */ "%s"\n'
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def model():
    model = random_plastic(6, 5, 2, parameters=2, directions=2, paced=True, hidden=2, layers=1, variance=False)
    parameters = (Parameter(FRACTION, 1.0, 3.0), Parameter("temperature", 1.0, 3.0, "°C"))
    return replace(model, spec=replace(model.spec, parameters=parameters))


@pytest.fixture(scope="module")
def umat(model, tmp_path_factory):
    return Umat(model, tmp_path_factory.mktemp("umat"))


def constants(*values):
    return {PROPS: np.array(values, float), NPROPS: np.array([len(values)], np.int32)}


def deck_constants(umat):
    line = re.search(r"CONSTANTS=5, UNSYMM\n(.*)", (umat.folder / "umat_material.inp").read_text())[1]
    return constants(*map(float, line.split(",")))


@pytest.mark.parametrize("source", ["PROPS", "the deck's", "PREDEF"])
@pytest.mark.parametrize("dt", [1.0, 1e6])
def test_each_source_gives_pythons_stress_band_and_flag(umat, model, source, dt):
    strain, temperature = random_walk(1, 8, 6, 0.008, seed=1), np.linspace(1.2, 2.8, 8)
    given = {FRACTION: 2.0, "temperature": temperature[None]}
    expected = us.drive(Surrogate(model), strain, time=dt * np.arange(8), parameters=given)
    point = umat.point(6)
    for step in range(1, 8):
        before, change = temperature[step - 1], temperature[step] - temperature[step - 1]
        told = {
            "PROPS": constants(1, 2, temperature[step]),
            "the deck's": deck_constants(umat) | {TEMP: np.array([before]), DTEMP: np.array([change])},
            "PREDEF": constants(1, 9, 9, 3, 1) | {PREDEF: np.array([before, 9, 2]), DPRED: np.array([change, 9, 0])},
        }[source]
        point.to(strain[0, step], given=told | {DTIME: np.array([dt])})
        np.testing.assert_allclose(point.stress, expected.stress[0, step], atol=1e-9)
        np.testing.assert_allclose(point.ddsdde, expected.tangent[0, step], atol=1e-6)
        np.testing.assert_allclose(point.statev[:6], expected.epistemic_std[0, step], atol=1e-9)
        assert point.statev[12] == expected.status[0, step]


def test_the_stored_energy_is_that_of_the_points_own_stiffness(umat, model):
    point, strain = umat.point(6), 1e-5 * np.arange(6.0)
    point.to(strain, given=constants(1, 1, 3))
    network = Surrogate(model.select(residual=False, parameters={FRACTION: 1, "temperature": 3}))
    stress = network.update([strain], network.initial_state(1)).stress[0]
    assert point.sse[0] == pytest.approx(stress @ strain / 2, rel=1e-6)


def test_the_deck_says_how(umat):
    deck = (umat.folder / "umat_material.inp").read_text()
    assert "Constant 3 is temperature, from 1 to 3 deg C" in deck and "PREDEF" in deck and "*/" not in deck
    assert "Thermal expansion is not modelled" in deck and "It has no rate" in deck


@pytest.mark.parametrize(
    ("values", "words"), [((1, 2), "parameters as constants: fraction"), ((1, 2, 2, 0.5), "-1 for TEMP")]
)
def test_a_missing_parameter_stops_the_job(umat, values, words):
    script = (
        "import ctypes, numpy as np; from umat_calls import Point\n"
        f"point = Point(ctypes.CDLL({str(umat.folder / 'libumat.so')!r}).umat_, 6, 'A', 999)\n"
        f"point.to(np.zeros(6), given={{23: np.array({values}, float), 24: np.array([{len(values)}], np.int32)}})"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT / "tests", capture_output=True, text=True)
    assert done.returncode and words in done.stderr
