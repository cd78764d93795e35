"""Parameters in training, and a band that knows what its data did not show."""

from dataclasses import replace

import numpy as np
import pytest

import umat_surrogate as us
import umat_training
from builders import ROOT, j2_paths
from umat_surrogate.data.paths import join
from umat_surrogate.materials.laws.j2 import J2
from umat_surrogate.validation.metrics import score
from umat_training.conditions import usable
from umat_training.recipe import LevelRecipe

QUICK = {"sliders": 6, "modes": 2, "law": "round", "iterations": 20, "burn_in": 2, "spacing": 2, "hidden": 2}


def warm_paths(temperatures, count, seed=0):
    """A metal that loses half of its stiffness, and more of its strength, from 20 to 220 degrees."""
    parts = []
    for number, temperature in enumerate(temperatures):
        share = (temperature - 20) / 200
        law = J2(100 * (1 - 0.5 * share), 0.3, 0.5 * np.exp(-share), 0.5 * np.exp(-share), 0.4)
        data = j2_paths(law, count, steps=20, seed=100 * seed + number)
        parts.append(replace(data, parameters={"temperature": temperature}))
    return join(parts)


def scores(material, data):
    return score(us.predict(material, data), data)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_parameter_is_learned_and_between_sparse_values_the_band_widens(tmp_path, seed):
    recipe = {"seed": seed, "level": [QUICK | {"network_iterations": 300}]}
    dense = umat_training.train(warm_paths(np.linspace(20, 220, 20), 3, seed), tmp_path / "dense", recipe)
    sparse = umat_training.train(warm_paths([20, 220], 30, seed), tmp_path / "sparse", recipe)
    end, middle, beyond = (warm_paths([temperature], 20, 9) for temperature in (20, 120, 260))
    assert dense.needs == ("temperature",) and scores(dense, beyond)["flagged_steps"] == 1
    for data in (end, middle):
        found = scores(dense, data)
        assert found["field_error"] < 2.5 and found["stress_zz_error"] < 5 and found["flagged_steps"] < 0.2
    widths = [scores(material, middle)["mpiw"] / scores(material, end)["mpiw"] for material in (dense, sparse)]
    assert widths[1] > 3 * widths[0] and scores(sparse, middle)["missed_steps"] < 0.01


def test_what_is_a_parameter_and_what_is_named_and_left():
    data, level = j2_paths(count=4, steps=3), LevelRecipe()
    drifting, warm = (replace(data, parameters={"temperature": np.linspace(21, high, 4)}) for high in (23, 80))
    kelvins = replace(data, parameters={"temperature": 300.0}, meta={"parameter_units": {"temperature": "K"}})
    low, high = usable([replace(warm, meta={"parameter_units": {"temperature": "°C"}}), kelvins], level)
    assert low.parameters and np.allclose(high.parameters["temperature"], 26.85)
    assert usable([drifting], LevelRecipe(parameters=("temperature",)))[0].parameters
    assert not usable([warm], LevelRecipe(parameters=()))[0].parameters and not usable([kelvins], level)[0].parameters
    for datasets, lowest, words in [
        ([drifting], level, "21 to 23, but that is too little"),
        ([warm, data], level, "Data set 2 has none"),
        ([warm], None, "only a new plastic network"),
    ]:
        with pytest.warns(UserWarning, match=words):
            assert not usable(datasets, lowest)[0].parameters
    with pytest.raises(us.Error, match=r"'temprature', which the data lacks.*temperature"):
        usable([warm], LevelRecipe(parameters=("temprature",)))
    with pytest.raises(us.Error, match="at most 4 parameters"):
        usable([replace(data, parameters=dict.fromkeys("abcde", np.arange(4.0)))], level)


def test_a_model_of_one_rate_flags_a_load_a_thousand_times_as_slow(tmp_path):
    data = j2_paths(count=6, steps=20)
    time = np.linalg.norm(np.diff(data.strain, axis=1, prepend=0), axis=2).cumsum(axis=1) / 1e-3
    level = QUICK | {"kind": "rnn", "network_iterations": 50}
    material = umat_training.train(replace(data, time=time), tmp_path, {"level": [level]})
    flagged = [us.drive(material, data.strain, time=x).status[:, -1] for x in (None, time, 1000 * time)]
    assert material.needs == () and not (flagged[0].any() or flagged[1].any()) and flagged[2].mean() > 0.6


@pytest.mark.slow
def test_the_band_covers_cycles_that_the_model_never_saw(tmp_path):
    data = us.read_paths(ROOT / "training/data/composite-high.npz")
    level = {"law": "round", "network_iterations": 400, "iterations": 20, "burn_in": 2, "spacing": 2, "hidden": 2}
    material = umat_training.train(data.select(np.flatnonzero(data.kind == "paper")[:49]), tmp_path, {"level": [level]})
    found = scores(material, data.select(np.flatnonzero(data.kind == "cyclic")[:40]))
    assert found["mean_field_error"] > 2 and found["picp"] > 0.85 and found["missed_steps"] < 0.01
