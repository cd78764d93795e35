"""The choice of paths, their expected cost, and the rules that end the rounds."""

from itertools import islice

import numpy as np
import pytest

import umat_surrogate as us
from builders import random_plastic
from umat_surrogate.micro.generation import read_data_recipe
from umat_training.learning.costs import Simulated, expected_seconds
from umat_training.learning.design import Grid, best_first, covariance
from umat_training.learning.learner import affordable
from umat_training.learning.picking import most_useful
from umat_training.learning.simulator import Simulator
from umat_training.learning.stopping import Goal, more_held_out, round_to_beat

PRIOR, DISCREPANCY = 2.0, 0.1


def variance_left(target, observed):
    """A Gaussian process's own formula, from the kernel between rows; `observed` has pairs of rows and a grid."""
    rows = np.concatenate([target, *(some for some, _ in observed)])
    fine = np.concatenate([np.ones(len(target)), *(np.full(len(some), grid) for some, grid in observed)])
    kernel, n = rows @ rows.T * (PRIOR + DISCREPANCY * np.outer(fine, fine)), len(target)
    explained = kernel[:n, n:] @ np.linalg.solve(kernel[n:, n:] + np.eye(len(rows) - n), kernel[n:, :n])
    return np.trace(kernel[:n, :n] - explained)


def test_each_pick_is_the_one_that_trying_them_all_finds():
    rng = np.random.default_rng(0)
    target, rows, known = rng.normal(size=(5, 7)), rng.normal(size=(12, 2, 7)), rng.normal(size=(2, 1, 2, 7))
    costs = {Grid.COARSE: rng.uniform(1, 2, 12), Grid.FINE: rng.uniform(3, 6, 12)}
    costs[Grid.COARSE][:3] = costs[Grid.FINE][2:5] = np.inf
    picks = list(best_first(covariance(PRIOR, DISCREPANCY, dict(zip(Grid, known, strict=True))), target, rows, costs))
    observed, free = [(known[grid, 0], grid) for grid in Grid], set(range(12))
    for pick in picks:
        now = variance_left(target, observed)
        merits = {
            (path, grid): (now - variance_left(target, [*observed, (rows[path], grid)])) / costs[grid][path]
            for path in free
            for grid in Grid
        }
        assert pick == max(merits, key=merits.get)
        observed.append((rows[pick[0]], pick[1]))
        free.remove(pick[0])
    assert free == {2} and {grid for _, grid in picks} == set(Grid)


def rays(directions, size=0.03):
    return us.Paths(np.linspace(0, size, 8)[:, None] * np.array(directions, float)[:, None])


@pytest.fixture(scope="module")
def network():
    return random_plastic(variant=None)


def test_a_network_asks_for_what_it_has_not_seen_and_will_be_asked(network):
    seen, wanted, beside = [1, -1, 0], [0, 0, 2], [1, 1, 0]
    known, candidates, costs = {Grid.FINE: rays([seen] * 8)}, rays([seen, beside, wanted]), {Grid.FINE: np.ones(3)}
    for target, best in ((wanted, 2), (beside, 1)):
        order = most_useful(network, known, candidates, costs, rays([seen, target] * 4), np.random.default_rng(0))
        assert [path for path, _ in order][::2] == [best, 0]


def test_the_fine_grid_is_picked_as_far_as_the_grids_differ_and_it_is_cheap(network):
    known, candidates, target = (rays(np.random.default_rng(n).normal(size=(n, 3))) for n in (20, 60, 30))

    def fine_paths(gap, price):
        costs, rng = {Grid.COARSE: np.ones(60), Grid.FINE: np.full(60, price)}, np.random.default_rng(0)
        order = most_useful(network, {Grid.COARSE: known}, candidates, costs, target, rng, 0.01, gap)
        return sum(grid for _, grid in islice(order, 20))

    assert fine_paths(0.0, 5.0) == 0 and fine_paths(0.2, 5.0) >= fine_paths(0.2, 500.0) + 5


@pytest.fixture
def simulator(tmp_path):
    paths = [{"kind": "structure", "count": 30, "steps": 10}, {"kind": "cyclic", "count": 10, "steps": 40}]
    return Simulator(read_data_recipe({"paths": paths}), None, tmp_path)


def test_paths_are_drawn_in_the_recipes_proportions_and_never_twice(simulator):
    first, again, other = (simulator.drawn(name, 8) for name in ("a", "a", "b"))
    assert first.lengths.tolist() == [11] * 6 + [41] * 2 and first.digest() == again.digest()
    assert not {path.tobytes() for path in first.strain} & {path.tobytes() for path in other.strain}
    assert simulator.recipes[Grid.COARSE].simulation.pixels == 80


def test_costs_follow_the_grid_the_steps_and_their_size(simulator):
    def true(paths, factor):
        travelled = np.linalg.norm(np.diff(paths.strain, axis=1), axis=2).sum(axis=1)
        return factor * (paths.lengths - 1) * (travelled / (paths.lengths - 1)) ** 0.4

    factors, new = {Grid.COARSE: 1, Grid.FINE: 7}, simulator.drawn("new", 20)
    done = {Grid.COARSE: simulator.drawn("coarse", 40), Grid.FINE: simulator.drawn("fine", 3)}
    found = expected_seconds({grid: Simulated(some, true(some, factors[grid])) for grid, some in done.items()}, new)
    for grid, factor in factors.items():
        np.testing.assert_allclose(found[grid], true(new, factor), rtol=0.06)


def test_a_round_passes_over_a_path_that_is_too_dear():
    costs = {Grid.COARSE: np.ones(5), Grid.FINE: np.full(5, 6.0)}
    order = [(0, Grid.FINE), (1, Grid.FINE), (2, Grid.COARSE), (3, Grid.COARSE), (4, Grid.COARSE)]
    assert affordable(iter(order), costs, 8.5).tolist() == [[0, 1], [2, 0], [3, 0]]
    assert not len(affordable(iter(order), costs, 0.5))


def test_rounds_and_held_out_paths_together_spend_the_budget():
    goal, learned, held_out, spent = Goal(10, None), 20.0, np.full(8, 2.0), []
    while seconds := goal.allowance(learned, held_out.sum()):
        spent.append(learned := learned + seconds)
        held_out = np.r_[held_out, np.full(more_held_out(learned, held_out), 2.0)]
    assert 590 < learned + held_out.sum() <= 600 and len(held_out) > 30 and len(spent) < 10
    assert 4 <= learned / spent[round_to_beat(spent)] < 8 and round_to_beat(spent[:2]) is None


def test_an_error_is_not_reached_by_the_luck_of_a_few_paths():
    few = np.array([0.2, 1.6, 0.2, 1.6])
    assert not Goal(None, 1.0).is_reached(few) and Goal(None, 1.0).is_reached(np.tile(few, 25))
