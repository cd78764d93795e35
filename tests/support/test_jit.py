"""What kernels are built from: parts, registers and threads."""

import threading
import time
from typing import NamedTuple

import numpy as np
import pytest

from umat_surrogate.support.jit import in_threads, inner, kernel, part
from umat_surrogate.support.lanes import MAX_WIDTH, width
from umat_surrogate.support.locks import in_turn
from umat_surrogate.surrogate.kernel.states import keep, recall


class Pair(NamedTuple):
    factor: float
    values: np.ndarray


class Pairs(NamedTuple):
    first: Pair
    second: Pair


@inner
def add_to(target, source, times):
    for i in range(len(target.values)):
        target.values[i] += times * source.factor * source.values[i]


@part
def added(pairs):
    add_to(pairs.first, pairs.second, 1)
    add_to(pairs.first, pairs.second, 2)
    return pairs.first.values


@kernel
def sums(count):
    total = np.zeros(3)
    for number in range(count):
        total = added(Pairs(Pair(0.0, total.copy()), Pair(float(number), np.arange(3.0))))
    return total


def test_a_part_reads_the_named_tuple_of_each_call_and_may_give_back_its_arrays():
    np.testing.assert_array_equal(sums(1000), 3 * sum(range(1000)) * np.arange(3))
    assert len(add_to.signatures) <= 1  # and none if it came from the cache


@kernel
def there_and_back(state, points, at, count, lanes, trial):
    recall(state, points, at, count, lanes, 0, 2 * width(lanes))
    keep(lanes, 0, 2 * width(lanes), trial, points, at, count)
    return width(lanes)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rows_of_state_go_to_registers_and_back_and_nothing_else_is_touched(dtype):
    rng = np.random.default_rng(0)
    state, lanes = rng.random((40, 50)).astype(dtype), np.zeros(100 * MAX_WIDTH, dtype)
    w = there_and_back(state, np.arange(1), 0, 0, lanes, state.copy())
    for count in range(1, 51):
        points, at, trial = rng.permutation(40)[: rng.integers(1, w + 1)], rng.integers(51 - count), 0 * state
        there_and_back(state, points, at, count, lanes, trial)
        wanted, expected = np.ix_(points, range(at, at + count)), 0 * state
        np.testing.assert_array_equal(lanes.reshape(-1, 2 * w)[:count, : len(points)].T, state[wanted])
        expected[wanted] = state[wanted]
        np.testing.assert_array_equal(trial, expected)


@pytest.mark.parametrize("n", [0, 1, 7, 1000])
def test_threads_cover_every_point_once_and_end_with_the_call(n):
    pieces, before = [], threading.active_count()
    in_threads(lambda start, stop: pieces.append(range(start, stop)), n, 3, 2)
    assert sorted(i for piece in pieces for i in piece) == list(range(n)) and threading.active_count() <= before


def test_an_error_in_another_thread_reaches_the_caller():
    failed = threading.Event()

    def work(start, stop):
        if threading.current_thread() is threading.main_thread():
            failed.wait(30)
        else:
            failed.set()
            raise ValueError("in a helper")

    with pytest.raises(ValueError, match="in a helper"):
        in_threads(work, 10, 2, 1)


def test_a_turn_waits_for_the_one_before_but_not_for_ever(tmp_path):
    order, file = [], tmp_path / "turn"

    def second():
        with in_turn(file, 60):
            order.append("second")

    with in_turn(file, 0):
        (thread := threading.Thread(target=second)).start()
        with in_turn(file, 0.1):
            order.append("impatient")
        time.sleep(0.1)
        order.append("first")
    thread.join()
    assert order == ["impatient", "first", "second"] and not file.exists()
