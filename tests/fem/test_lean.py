"""A material with a lean self: the same results as without one, from one whole call for each increment."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import umat_surrogate as us
from structures import block, interrupted, symmetry
from umat_surrogate.fem import Boundary, Limit, Region, plate_with_hole, solve
from umat_surrogate.fem.model import portion
from umat_surrogate.materials.adapter import adapted

LAW = us.micro.J2(100.0, 0.3, 0.5, 5.0, components=6)
CREEPING = us.micro.Polymer(100.0, 0.3, [(0, 0.5), (1, 5)], rate_sensitivity=0.05, reference_rate=1e-5)
PULLED = [*symmetry(2), Boundary("ymax", uy=0.02)]
SHARES = np.array([-0.02, 0.005, 0.015])


class Plain(us.Material, built_in=True):
    """A law that counts its calls, and passes for a learned one."""

    components, strain_range = 6, 1.0

    def __init__(self, law, calls):
        self.law, self.calls, self.needs = law, calls, law.needs

    def initial_state(self, n):
        return self.law.initial_state(n)

    def update(self, strain, state, tangent=True, conditions=None):
        self.calls["lean"] += len(strain)
        return self.law.update(strain, state, tangent, conditions)


class Whole(us.Material, built_in=True):
    """Its band grows with the sum of all committed stresses, so a commit too many or too few shows."""

    components, members, strain_range = 6, 3, 1.0

    def __init__(self, law=LAW):
        self.law, self.calls, self.needs = law, Counter(), law.needs

    def identity(self):
        return {"name": "banded"}

    def initial_state(self, n):
        return np.pad(self.law.initial_state(n), ((0, 0), (0, 6)))

    def update(self, strain, state, tangent=True, conditions=None):
        self.calls["tangent" if tangent else "whole"] += len(strain)
        answer = self.law.update(strain, state[:, :-6], tangent, conditions)
        trial = np.hstack([answer.state, state[:, -6:] + answer.stress * (conditions is None or conditions.dt > 0)])
        std = self.member_offsets(trial).std(axis=1, ddof=1)
        return replace(answer, state=trial, epistemic_std=std, status=np.maximum(answer.status, std.max(axis=1) > 0.05))

    def member_offsets(self, state):
        return SHARES[:, None] * state[:, None, -6:]


class Leaning(Whole, built_in=True):
    def lean(self):
        return Plain(self.law, self.calls)

    def lean_state(self, state):
        return state[:, :-6]


class Own(Leaning):
    """The same as a user's class."""


def assert_alike(one, other):
    for name, column in other.curve.items():
        np.testing.assert_allclose(one.curve[name], column, rtol=1e-7, atol=1e-10, err_msg=name)
    for name in ("stress", "state", "epistemic_std", "status"):
        np.testing.assert_allclose(vars(one.response)[name], vars(other.response)[name], atol=1e-9, err_msg=name)


@pytest.fixture(params=["small", "large"])
def size(request, monkeypatch):
    """A large state is never held twice, and goes in blocks."""
    if request.param == "large":
        monkeypatch.setattr(portion, "SMALL_BYTES", 0)
        monkeypatch.setattr(portion, "BLOCK_BYTES", 2500)


@pytest.mark.parametrize("kind", [Leaning, Own])
def test_the_whole_material_runs_once_for_each_increment_and_never_for_a_tangent(kind, size):
    material = kind()
    lean, whole = (solve(plate_with_hole(2), own, PULLED, [0, 1, -0.5], 3) for own in (material, Whole()))
    assert_alike(lean, whole)
    assert lean.summary["cutbacks"] == 0 and lean.curve["force_y_std"][-1] > 0 and lean.summary["unreliable"]
    assert material.calls["whole"] == 7 * lean.summary["points"] and not material.calls["tangent"]


@pytest.mark.parametrize("plane", ["stress", "strain"])
def test_through_wrappers_and_beside_another_material(plane, size):
    mesh = block("quad", 4)
    turns = Rotation.random(8, random_state=0).as_matrix()

    def run(material):
        regions = [Region({"y": [0, 0.5]}, material, turns)]
        return solve(mesh, LAW, PULLED, [0, 1, 0], 2, regions=regions, plane=plane, limits=[Limit("von_mises", 0.6)])

    material = Leaning()
    lean, whole = run(material), run(Whole())
    assert_alike(lean, whole)
    assert lean.summary["margins"][0]["band"] == pytest.approx(whole.summary["margins"][0]["band"])
    assert material.calls["whole"] == 5 * 32 and not material.calls["tangent"]


def test_a_hold_commits_both_of_its_halves(size):
    lean, whole = (
        solve(block("quad", 1), kind(CREEPING), PULLED, [0, 1, 1], 1, time=[0, 1, 20]) for kind in (Leaning, Whole)
    )
    assert_alike(lean, whole)
    assert lean.curve["force_y"][2] < 0.97 * lean.curve["force_y"][1]


def test_trying_a_higher_load_leaves_the_state_as_it_was(size):
    loads, weak = [*symmetry(2), Boundary("ymax", ty=0.56)], replace(LAW, hardening=0.0)
    lean, whole = (solve(block("quad", 2), kind(weak), loads, increments=2) for kind in (Leaning, Whole))
    assert lean.summary["figures"]["collapse"]["figure"] < 0.1
    assert_alike(lean, whole)
    plain = solve(block("quad", 2), weak, loads, increments=2)
    np.testing.assert_allclose(lean.response.state[:, :-6], plain.response.state, atol=1e-6)


def test_without_uncertainty_only_the_lean_one_runs_and_is_stored(size):
    material = Leaning()
    blind, plain = (
        solve(plate_with_hole(2), own, PULLED, increments=3, uncertainty="none", tolerance=1e-8)
        for own in (material, LAW)
    )
    assert set(material.calls) == {"lean"} and blind.response.epistemic_std is None
    np.testing.assert_allclose(blind.response.state, plain.response.state, atol=1e-12)
    assert 'the band (uncertainty = "none")' in blind.summary["verdict"]["not_checked"]
    assert blind.summary["regions"][0]["model"] == material.identity()


@pytest.mark.parametrize("uncertainty", ["none", "first-order"])
def test_a_checkpoint_of_the_whole_state_goes_on(tmp_path, monkeypatch, uncertainty):
    def run(material, **more):
        return solve(plate_with_hole(1), material, PULLED, increments=4, uncertainty=uncertainty, **more)

    interrupted(monkeypatch, lambda: run(Whole(), out=tmp_path))
    resumed, straight = run(Leaning(), out=tmp_path, resume=True), run(Leaning())
    np.testing.assert_allclose(resumed.response.state, straight.response.state, atol=1e-9)


def test_a_subclass_that_changes_the_answer_does_not_inherit_its_parents_lean():
    class Doubled(Leaning):
        def update(self, strain, state, tangent=True, conditions=None):
            return super().update(2 * strain, state, tangent, conditions)

    material = adapted(Doubled())
    assert material.lean() is material and material.lean_state(material.initial_state(1)).shape == (1, 12)


def test_a_whole_material_that_fails_where_its_lean_one_does_not_is_refused():
    class Brittle(Leaning, built_in=True):
        def update(self, strain, state, tangent=True, conditions=None):
            return super().update(np.where(strain > 0.015, np.nan, strain), state, tangent, conditions)

    with pytest.raises(us.Error, match=r"failed at 4 integration points at which its lean\(\) had an answer"):
        solve(block("quad", 1), Brittle(), PULLED, increments=2)
