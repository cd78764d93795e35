"""The example jobs run as written, and show what they say."""

import subprocess
import sys

import numpy as np
import pytest

import umat_surrogate as us
from builders import ROOT
from umat_surrogate.fem import read_results

pytestmark = pytest.mark.slow
EXAMPLES = ROOT / "solver_examples"


@pytest.fixture
def run(cli, tmp_path):
    def results(name):
        assert cli("solve", EXAMPLES / name, "--out", tmp_path).startswith("This result can be trusted")
        assert (tmp_path / "report.html").read_text().count("<img") >= 7
        return read_results(tmp_path)

    return results


def test_the_brackets_preload_stays_while_its_tip_cycles(run, tmp_path):
    subprocess.run([sys.executable, EXAMPLES / "bracket_mesh.py"], cwd=tmp_path, check=True)
    assert (tmp_path / "bracket.msh").read_text() == (EXAMPLES / "bracket.msh").read_text()
    curve = run("bracket.toml").curve
    np.testing.assert_allclose(curve["force_z_foot"][6:], 1.5, rtol=1e-5)
    np.testing.assert_allclose(curve["force_x_foot"], -curve["force_x"], atol=1e-5)
    going, returning = curve["force_x"][[21, 27]]  # at no displacement of the tip
    assert going > returning + 0.05


def test_the_wound_pipes_plies_carry_the_pressure_by_their_share_of_fibres(run, tmp_path):
    subprocess.run([sys.executable, EXAMPLES / "wound_pipe_mesh.py"], cwd=tmp_path, check=True)
    for name in ("wound_pipe.msh", "wound_pipe.csv"):
        assert (tmp_path / name).read_text() == (EXAMPLES / name).read_text()
    results = run("wound_pipe.toml")
    (x, y, _), fibres, stress = results.points.T, results.axes[:, :, 2], results.fields(5)["stress"]
    ply, around = (np.hypot(x, y) - 40).astype(int), np.column_stack([-y, x, 0 * x]) / np.hypot(x, y)[:, None]
    helix = np.degrees(np.arctan((fibres * around).sum(axis=1) / fibres[:, 2]))
    np.testing.assert_allclose(helix, np.array([55, -55, -55, 55])[ply], atol=1e-3)
    np.testing.assert_allclose(results.parameters["volume_fraction"], 0.56 - 0.04 * ply)
    hoop = np.einsum("ni,ijn,nj->n", around, us.Voigt(6).stress_tensor(stress), around)
    assert np.average(hoop, weights=results.weights / np.hypot(x, y)) == pytest.approx(20 * 40 / 4, rel=0.01)
    assert hoop[ply == 0].mean() > 1.2 * hoop[ply == 3].mean()


def test_the_round_bars_stress_adds_up_to_the_force_in_each_material(run):
    results = run("round_bar.toml")
    force, stress = results.curve["force_y"][8], results.fields(8)["stress"][:, 1]
    assert results.weights @ stress == pytest.approx(2 * force, rel=1e-5)  # the bar is 2 long
    assert results.curve["force_y"][-1] < -0.1 * force  # it has flowed
    hooke = np.isclose(
        results.fields(8)["stress"][:, :3] @ [-0.3, 1, -0.3], 300 * results.fields(8)["strain"][:, 1], 1e-4
    )
    assert hooke[results.points[:, 1] > 1.1].all() and not hooke[results.points[:, 1] < 0.9].any()


def test_the_sheet_is_free_of_stress_across_its_thickness(run):
    results = run("sheet.toml")
    fields, force = results.fields(8), results.curve["force_y"][8]
    assert not fields["stress_zz"].any() and results.curve["force_y"][-1] < -0.1 * force
    assert fields["stress"][results.points[:, 1] > 1.5, 1].mean() == pytest.approx(force / 0.05, rel=0.02)
