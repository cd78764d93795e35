"""`learn`, from a recipe to a model."""

import json
import shutil

import numpy as np
import pytest
from distributed import LocalCluster

import umat_surrogate as us
import umat_training
from umat_surrogate.micro import simulation
from umat_training.learning import learner

CELL = """
check_grid = false
[simulation]
pixels = 20
cell = { size = 0.02 }
[[paths]]
kind = "structure"
count = 30
steps = 16
amplitude = 0.04
min_amplitude = 0.01
"""
LAW = {"simulation": {"method": "j2"}, "paths": [{"kind": "structure", "steps": 12, "amplitude": 0.04}]}
LOWEST = {"sliders": 6, "modes": 2, "network_iterations": 150}
TOP = {"network_iterations": 40, "iterations": 10, "members": 4, "burn_in": 0, "spacing": 2}


class Stop(Exception):
    pass


@pytest.fixture(autouse=True)
def steady_costs(monkeypatch):
    """A second for each path of 20 pixels, in place of the clock's, so that no test depends on the machine's speed."""

    def completed(function, tasks, *where):
        for key, piece in run(function, tasks, *where):
            problem = tasks[key][0].problem
            seconds = (problem.pixels / 20) ** 2 if problem.has_cell else 1.0
            calls.append(len(piece["seconds"]))
            yield key, piece | {"seconds": np.full(calls[-1], seconds)}

    run, calls = simulation.completed, []
    monkeypatch.setattr(simulation, "completed", completed)
    for name, count in (("OFFERED", 64), ("TARGETS", 32)):
        monkeypatch.setattr(learner, name, count)
    return calls


def metrics(folder):
    return json.loads((folder / "metrics.json").read_text())


def table(**levels):
    return "".join("[[level]]\n" + "".join(f"{k} = {v}\n" for k, v in level.items()) for level in levels.values())


@pytest.mark.slow
def test_a_budget_buys_paths_on_both_grids_and_an_ordinary_model(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cell.toml").write_text(CELL.replace("check_grid = false", ""))
    (tmp_path / "small.toml").write_text(table(lowest=LOWEST, top=TOP))
    printed = cli(
        *[
            "learn",
            "cell.toml",
            "--budget",
            "0.7",
            "--coarse",
            "10",
            "--training",
            "small.toml",
            "--workers",
            "1",
            "--out",
            "out",
        ]
    )
    found = metrics(tmp_path / "out")
    (first, *_, last), data = found["rounds"], [us.read_paths(f"out/{name}.npz") for name in ("coarse", "fine", "test")]
    assert found["stopped_by"] == "budget" and "until the budget was spent" in printed
    assert f"{first['error']:.2f} ± " in printed
    assert [item.meta["simulation"]["pixels"] for item in data] == [10, 20, 20] and "grid_error" in data[1].meta
    assert (
        38 < len(data[0]) / 4 + len(data[1]) + len(data[2]) == pytest.approx(60 * last["minutes"])
        and last["minutes"] <= 0.7
    )
    assert last["fine_paths"] > first["fine_paths"]
    strains = [path.tobytes() for item in data for path in item.strain]
    assert len(set(strains)) == len(strains)

    model, coarse_alone = us.load("out/model.onnx"), us.load("out", level=0)
    assert model.model.calibrated and model.model.top.record["trained_paths"] == len(data[1])
    fresh = us.generate("cell.toml", workers=1)
    assert us.validate(model, fresh)["field_error"] < min(5, 0.7 * us.validate(coarse_alone, fresh)["field_error"])
    assert "20 × 20 pixels" in cli(*["validate", "out", "--dns", "--paths", "3", "--workers", "1", "--out", "checked"])


@pytest.mark.slow
def test_a_run_that_is_stopped_ends_as_an_unbroken_one_and_a_larger_budget_goes_on(tmp_path, steady_costs):
    def learn(name, budget=0.7, recipe=LAW, **more):
        training = {"level": [TOP | LOWEST]}
        return umat_training.learn(recipe, tmp_path / name, budget=budget, training=training, workers=1, **more)

    def stop(row):
        if row["round"] == 2:
            raise Stop

    whole, paths = learn("whole"), sum(steady_costs)
    with pytest.raises(Stop):
        learn("broken", progress=stop)
    resumed = learn("broken")
    assert sum(steady_costs) == 2 * paths
    for name, weights in whole.model.weights.items():
        np.testing.assert_array_equal(resumed.model.weights[name], weights)

    before = metrics(tmp_path / "whole")["rounds"]
    learn("whole", 1.0)
    after = metrics(tmp_path / "whole")["rounds"]
    assert after[: len(before)] == before and sum(steady_costs) == paths + round(60 * after[-1]["minutes"]) > 2 * paths
    learn("whole", 0.5)
    assert metrics(tmp_path / "whole")["rounds"] == after
    with pytest.raises(us.Error, match="other data or settings.*seed"):
        learn("whole", recipe=LAW | {"seed": 1})


@pytest.mark.slow
def test_it_stops_at_the_wanted_error_or_says_that_it_cannot_get_there(tmp_path):
    material = umat_training.learn(LAW, tmp_path / "a", error=4, training={"level": [TOP | LOWEST]}, workers=1)
    assert metrics(tmp_path / "a")["stopped_by"] == "error"
    assert us.validate(material, us.generate(LAW, workers=1))["path_error"] < 6

    too_small = {"level": [TOP | {"sliders": 1, "modes": 0, "network_iterations": 200}]}
    with pytest.warns(UserWarning, match="not safely below 1e-05 %. More paths do not help"):
        umat_training.learn(LAW, tmp_path / "b", error=1e-5, budget=60, training=too_small, workers=1)
    assert metrics(tmp_path / "b")["stopped_by"] == "stalled"


@pytest.mark.slow
def test_a_parameter_is_learned_over_its_whole_range_on_a_cluster(tmp_path):
    paths = [LAW["paths"][0] | {"min_amplitude": 0.02, "parameters": {"volume_fraction": [0.1, 0.4]}}]
    recipe = {"simulation": {"pixels": 20, "cell": {"size": 0.04}}, "paths": paths, "check_grid": False}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, dashboard_address=None) as cluster:
        how = {"training": {"level": [LOWEST, TOP]}, "scheduler": cluster.scheduler_address}
        model = umat_training.learn(recipe, tmp_path, budget=0.8, coarse=16, **how)
    assert [(item.name, item.low, item.high) for item in model.model.spec.parameters] == [("volume_fraction", 0.1, 0.4)]
    fresh = us.generate(recipe | {"paths": [paths[0] | {"count": 12}]}, workers=1)
    told, middle = (
        us.drive(model, fresh.strain, parameters=given).stress
        for given in (fresh.parameters, {"volume_fraction": 0.25})
    )
    assert np.linalg.norm(told - fresh.stress) < 0.6 * np.linalg.norm(middle - fresh.stress)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("cell.toml", "--budget in minutes, --error in per cent"),
        ("cell.toml --budget 0", "budget is 0.0; it must be above 0"),
        ("cell.toml --error nan", "error"),
        ("cell.toml --error 1 --coarse 20", "from 2 to 19"),
        ("rom-rve-3 --error 1 --coarse 20", 'only method = "dns"'),
        ("dns-rve --budget 0.01", "the first round alone takes about"),
        ("cell.toml --error 1 --training gru.toml", "asks for the GRU alone"),
        ("cell.toml --error 1 --coarse 10 --training one.toml", "two grids. Give two"),
    ],
)
def test_bad_settings_are_refused_before_any_work(tmp_path, monkeypatch, cli, steady_costs, arguments, message):
    monkeypatch.chdir(tmp_path)
    for name, text in {"cell": CELL, "gru": table(top={"hidden": 4}), "one": table(top=LOWEST)}.items():
        (tmp_path / f"{name}.toml").write_text(text)
    assert message in cli("learn", *arguments.split(), "--out", "out", code=2)
    assert not steady_costs and not (tmp_path / "out").exists()


def test_a_users_file_is_not_lost(tmp_path):
    shutil.copy(__file__, tmp_path / "fine.npz")
    with pytest.raises(us.Error, match="fine.npz was not written by learn"):
        umat_training.learn(LAW, tmp_path, error=1)
