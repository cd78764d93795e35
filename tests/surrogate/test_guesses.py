"""A guess for the inner solve saves time, and changes no answer."""

import numpy as np
import pytest

import umat_surrogate as us


def flowing(material, seed):
    rng, c = np.random.default_rng(seed), material.components
    first = rng.normal(0, 0.01, (37, c)) * (rng.random((37, 1)) > 0.2)
    return first * 1.3 + rng.normal(0, 1e-3, (37, c)), material.update(first, material.initial_state(37)).state


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("plane_stress", [False, True])
def test_no_guess_changes_an_answer(seed, plane_stress):
    material = us.PlaneStress(us.load("composite-3d")) if plane_stress else us.load("composite")
    (strain, state), shape = flowing(material, seed), (37, material.guesses)
    expected = material.update(strain, state)
    nearby = material.update(0.99 * strain, state, conditions=us.Conditions(guess=np.zeros(shape))).guess
    assert expected.guess is None and nearby.any()
    wild = np.random.default_rng(seed).normal(size=shape)
    for guess in (nearby, wild, 1e200 * wild, np.nan * wild):
        given = guess.copy()
        found = material.update(strain, state, conditions=us.Conditions(guess=given))
        np.testing.assert_array_equal(given, guess)
        np.testing.assert_array_equal(found.status, expected.status)
        np.testing.assert_allclose(found.stress, expected.stress, atol=1e-9)
        np.testing.assert_allclose(found.tangent, expected.tangent, atol=1e-5)


def test_a_guess_of_another_shape_is_refused():
    material = us.load("composite")
    with pytest.raises(us.Error, match=r"guess has shape \(1, 2\).*\(1, 15\)"):
        material.update([[0, 0, 0.01]], material.initial_state(1), conditions=us.Conditions(guess=np.zeros((1, 2))))
