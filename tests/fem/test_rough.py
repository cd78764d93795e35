"""What a solve saves on a trained model does not show: single precision, guesses, and the default tolerance."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from scipy.spatial.transform import Rotation

import umat_surrogate as us
from structures import block, interrupted, symmetry
from umat_surrogate.fem import Boundary, Region, plate_with_hole, run_job, solve
from umat_surrogate.fem.model import body, portion
from umat_surrogate.surrogate.material import Surrogate

PULLED = [*symmetry(2), Boundary("ymax", uy=0.02)]


@pytest.fixture(autouse=True)
def many(monkeypatch):
    """A small mesh goes the way of a big one."""
    monkeypatch.setattr(body, "ROUGH_POINTS", 0)


@pytest.fixture(params=["small", "large"])
def size(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(portion, "SMALL_BYTES", 0)
        monkeypatch.setattr(portion, "BLOCK_BYTES", 100_000)
    return request.param


@pytest.fixture
def precisions(monkeypatch):
    """Those in which a model has answered."""
    seen, update = set(), Surrogate.update
    monkeypatch.setattr(Surrogate, "update", lambda self, *more: seen.add(self.dtype) or update(self, *more))
    return seen


def plate(material, **settings):
    return solve(plate_with_hole(2), material, PULLED, [0, 1, -0.5], 5, **settings)


def assert_near(found, tight):
    def apart(one, other):
        return np.abs(one - other).max() / np.abs(other).max()

    assert apart(found.curve["force_y"], tight.curve["force_y"]) < 1e-5
    assert apart(found.response.stress, tight.response.stress) < 3e-4
    # A band is linearised with the last iteration's tangent, which a looser solve takes from further away.
    assert apart(found.curve["force_y_std"], tight.curve["force_y_std"]) < 0.02
    assert apart(found.response.epistemic_std, tight.response.epistemic_std) < 0.01
    assert found.response.stress.dtype == found.response.epistemic_std.dtype == np.float64


def test_the_default_solve_is_as_good_as_a_tight_one_in_double_precision(size, precisions):
    tight = plate(us.load("composite", dtype="float64"), tolerance=1e-10)
    assert precisions == {"float64"}
    found = plate(us.load("composite"))
    assert precisions == {"float32", "float64"} and found.summary["tolerance"] == 1e-5
    assert found.summary["iterations"] < 0.8 * tight.summary["iterations"]
    assert_near(found, tight)
    np.testing.assert_array_equal(found.response.status, tight.response.status)


def test_the_reaction_of_a_slender_part_is_as_good():
    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, 30, 31), np.linspace(0, 1, 4))
    loads = [Boundary("xmin", ux=0, uy=0), Boundary("xmax", uy=10.0)]
    found, tight = (
        solve(mesh, us.load("composite"), loads, [0, 1, 0], 6, geometry="nonlinear", tolerance=given).curve["force_y"]
        for given in (None, 1e-10)
    )
    assert np.abs(found - tight).max() < 1e-5 * np.abs(tight).max()


def test_a_given_tolerance_is_met_in_double_precision(size):
    found, tight = (plate(us.load("composite", dtype=dtype), tolerance=1e-11) for dtype in (None, "float64"))
    assert found.residuals[-1] <= 1e-11
    np.testing.assert_allclose(found.response.stress, tight.response.stress, atol=1e-8)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_jobs_precision_is_obeyed(dtype, precisions):
    run_job({"mesh": plate_with_hole(1), "material": "composite", "dtype": dtype, "boundary": PULLED, "increments": 2})
    assert precisions == {dtype}


def test_a_law_keeps_its_own_tolerance():
    assert plate(us.micro.J2(100, 0.3, 0.5, 5)).summary["tolerance"] == 1e-8


@pytest.mark.parametrize("plane", ["stress", "strain"])
def test_through_wrappers_and_beside_a_law(plane, size):
    turns, law = Rotation.random(8, random_state=0).as_matrix(), us.micro.J2(100, 0.3, 0.5, 5, components=6)

    def run(material, **settings):
        regions = [Region({"x": [0, 0.5]}, material, turns)]
        return solve(block("quad", 4), law, PULLED, [0, 1, 0], 3, regions=regions, plane=plane, **settings)

    assert_near(run(us.load("composite-3d")), run(us.load("composite-3d", dtype="float64"), tolerance=1e-9))


@pytest.mark.slow
def test_a_ply_that_is_held_relaxes_alike():
    loads = [*symmetry(3), Boundary("ymax", uy=0.015)]
    found, tight = (
        solve(block("hex", 2), us.load("carbon-epoxy", dtype=dtype), loads, [0, 1, 1], 2, time=[0, 5, 500], **more)
        for dtype, more in ((None, {}), ("float64", {"tolerance": 1e-9}))
    )
    assert tight.curve["force_y"][-1] < 0.97 * tight.curve["force_y"].max()
    assert_near(found, tight)


@pytest.mark.parametrize("name", ["composite", "composite-3d"])
def test_the_last_state_gives_the_last_stress_to_all_digits(name):
    material = us.load(name) if name == "composite" else us.PlaneStress(us.load(name))
    found = plate(material)
    again = material.update(found.strain, found.response.state)
    np.testing.assert_allclose(again.stress, found.response.stress, atol=1e-9)


@pytest.mark.parametrize("uncertainty", ["none", "first-order"])
def test_a_resumed_solve_ends_on_the_same_bits(tmp_path, monkeypatch, size, uncertainty):
    material = us.load("composite")
    interrupted(monkeypatch, lambda: plate(material, out=tmp_path, uncertainty=uncertainty))
    resumed = plate(material, out=tmp_path, uncertainty=uncertainty, resume=True)
    straight = plate(material, uncertainty=uncertainty)
    np.testing.assert_array_equal(resumed.displacement, straight.displacement)
    np.testing.assert_array_equal(resumed.response.state, straight.response.state)


def test_a_solve_that_began_at_the_earlier_default_tolerance_keeps_it(tmp_path, monkeypatch):
    interrupted(monkeypatch, lambda: plate(us.load("composite", dtype="float64"), out=tmp_path, tolerance=1e-8))
    with pytest.raises(us.Error, match=r"it differs in the tolerance\."):
        plate(us.load("composite"), out=tmp_path, resume=True, tolerance=1e-5)
    resumed = plate(us.load("composite"), out=tmp_path, resume=True)
    assert resumed.summary["tolerance"] == 1e-8 and resumed.residuals[-1] <= 1e-8


def test_where_single_precision_fails_double_answers(monkeypatch):
    expected, update = plate(us.load("composite", dtype="float64")), Surrogate.update

    def failing(self, *arguments):
        answer = update(self, *arguments)
        failed = replace(answer, stress=answer.stress * np.nan, status=0 * answer.status + us.Status.FAILED)
        return failed if self.dtype == "float32" else answer

    monkeypatch.setattr(Surrogate, "update", failing)
    found = plate(us.load("composite"))
    assert not found.summary["cutbacks"]
    assert_near(found, expected)
