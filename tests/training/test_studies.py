"""`study`, at toy size."""

import json
from dataclasses import replace

import numpy as np
import pytest

from umat_surrogate.data.paths import Paths
from umat_surrogate.surrogate.file import open_model
from umat_training.recipe import LevelRecipe, Recipe, find_recipe
from umat_training.studies.experiments import _name, _settings
from umat_training.studies.plan import read_plan, shipped_studies
from umat_training.trainer import resolved_levels

DATA = """
[quick.data]
in = { recipe = "dns-sve", count = 3, pixels = 12, seed = 9 }
layouts = { recipe = "dns-sve", count = 1, repeats = 6, pixels = 8 }
low = { recipe = "rom-sve-3", count = 30, pixels = 12, cost = 0.1 }
high = { recipe = "dns-sve", count = 8, pixels = 12 }
exact = { recipe = "rom-rve-3", count = 3, pixels = 24 }
"""


def results(folder):
    assert (folder / "figure.png").read_bytes().startswith(b"\x89PNG") and (folder / "report.html").exists()
    return json.loads((folder / "results.json").read_text())["rows"]


@pytest.mark.parametrize("scale", ["quick", "paper"])
@pytest.mark.parametrize("name", shipped_studies())
def test_shipped_studies_never_train_on_their_test_paths(name, scale):
    plan = read_plan(find_recipe(name, "study"), scale)
    trained = {plan.data[item].data_recipe().seed for series in plan.series for item in series.data}
    assert (plan.series or plan.clusters or plan.sizes) and not trained & {
        plan.data[item].data_recipe().seed for item in plan.test
    }


@pytest.mark.slow
def test_a_training_study_shares_low_levels_and_resumes(tmp_path, cli):
    series = '[[series]]\nlabel = "<two>"\ndata = ["low", "high"]\ncounts = [[30, 2], [30, 8]]\n'
    series += 'level = [{ kind = "rnn" }, { kind = "rnn" }]\n'
    (tmp_path / "s.toml").write_text(f'title = "Toy"\ntest = ["in"]\n{series}[quick.level]\niterations = 60\n{DATA}')
    arguments = ("study", tmp_path / "s.toml", "--seeds", 2, "--workers", 1, "--out", tmp_path)
    cli(*arguments)
    rows, files = results(tmp_path / "s"), {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.npz")}
    assert [(row["seed"], row["cost"]) for row in rows] == [(0, 5), (0, 11), (1, 5), (1, 11)]
    assert len(list((tmp_path / "runs").iterdir())) == 2 * 3 and len({row["path_error"] for row in rows}) == 4
    cli(*arguments)
    assert results(tmp_path / "s") == rows and all(path.stat().st_mtime_ns == time for path, time in files.items())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "metric"),
    [
        ('experiment = "clusters"\ntest = ["high"]\nclusters = [[1, 1], [20, 8]]', "path_error"),
        ('experiment = "cell-size"\ntest = ["layouts"]\nsizes = [0.025, 0.1]', "scatter"),
    ],
)
def test_error_falls_with_clusters_and_scatter_with_size(tmp_path, cli, settings, metric):
    (tmp_path / "s.toml").write_text(f'title = "Toy"\nmetrics = ["{metric}"]\n{settings}\n{DATA}')
    cli("study", tmp_path / "s.toml", "--workers", 1, "--out", tmp_path)
    first, second = results(tmp_path / "s")
    assert second[metric] < first[metric] / 1.5


def toy_study(folder, cli, name, settings, *series):
    """Rows of a one-seed study with barely trained networks. A series is its data, kinds and counts."""
    text = f'title = "Toy"\ntest = ["in"]\n{settings}\n'
    for data, kinds, counts in series:
        levels = ", ".join(f'{{ kind = "{kind}" }}' for kind in kinds)
        text += f'[[series]]\nlabel = "{"+".join(data)}"\ndata = {data}\ncounts = [{counts}]\nlevel = [{levels}]\n'
    level = 'iterations = 5\nvariance_iterations = 5\nevidence = "steps"\nmembers = 2\nburn_in = 0\nspacing = 1\n'
    (folder / f"{name}.toml").write_text(f'{text}[quick.shared]\nclock = "step"\n[quick.level]\n{level}{DATA}')
    cli("study", folder / f"{name}.toml", "--seeds", 1, "--workers", 1, "--out", folder)
    return results(folder / name)


@pytest.mark.slow
def test_a_study_without_stress_zz_does_not_take_the_run_that_fitted_it(tmp_path, cli):
    for name, settings in (("four", ""), ("three", "stress_zz = false")):
        toy_study(tmp_path, cli, name, settings, (["low"], ["rnn"], [4]))
    assert sorted(open_model(run).spec.outputs for run in (tmp_path / "runs").iterdir()) == [3, 4]


@pytest.mark.slow
def test_the_low_fidelity_alone_has_the_whole_share(tmp_path, cli):
    series = (["high"], ["rnn"], [3]), (["low", "high"], ["rnn", "rnn"], [10, 2]), (["low"], ["rnn"], [30])
    rows = toy_study(tmp_path, cli, "s", 'against = "low_share"', *series)
    assert [row["low_share"] for row in rows] == pytest.approx([0, 1 / 3, 1])


@pytest.mark.slow
def test_a_variance_is_compared_with_zero_only_where_no_path_has_noise(tmp_path, cli):
    metrics = 'metrics = ["wasserstein", "aleatoric_ratio", "aleatoric_std", "true_aleatoric_std"]'
    settings = f'{metrics}\n[quick]\ntest = ["exact", "in", "layouts"]'
    rows = toy_study(tmp_path, cli, "s", settings, (["exact"], ["vebrnn"], [3]), (["low"], ["vebrnn"], [4]))
    found = {(row["series"], row["test"]): row for row in rows}
    compared = {key for key, row in found.items() if row["wasserstein"] is not None}
    assert compared == {("exact", "exact"), ("exact", "layouts"), ("low", "layouts")}
    exact, noisy = found["exact", "exact"], found["low", "layouts"]
    assert exact["true_aleatoric_std"] == [0, 0, 0] and exact["aleatoric_ratio"] is None
    assert noisy["aleatoric_ratio"] == pytest.approx(sum(noisy["aleatoric_std"]) / sum(noisy["true_aleatoric_std"]))


@pytest.mark.parametrize("scale", ["quick", "paper"])
@pytest.mark.parametrize("name", ["budget-split", "budget-split-3", "budget-split-4"])
def test_every_split_spends_the_same_budget(name, scale):
    plan = read_plan(find_recipe(name, "study"), scale)
    costs = [
        np.dot(counts, [plan.data[item].cost for item in series.data])
        for series in plan.series
        for counts in series.counts
    ]
    assert max(costs) < 1.05 * min(costs)


@pytest.mark.parametrize(
    ("level", "released"),
    [
        (LevelRecipe(kind="rnn"), "6b2fbe93d9b1d038"),
        (LevelRecipe(kind="vebrnn", validation=0.2), "4c73ad82bebf2a00"),
        (LevelRecipe(kind="rnn", network="plastic"), "e7560639de39556a"),
    ],
)
def test_runs_keep_the_names_that_the_last_release_stored_them_under(level, released):
    recipe, data = Recipe(level=(level,)), Paths(np.zeros((2, 3, 3)), np.zeros((2, 3, 3)))
    (resolved,) = resolved_levels(recipe, [data], level.network == "plastic")
    assert _name(_settings(recipe, resolved)) == released
    assert _name(_settings(recipe, replace(resolved, correlated=False))) != released
