"""A verdict is the worst of named checks, and each of them can fail."""

import json
from dataclasses import replace

import numpy as np
import pytest

import umat_surrogate as us
from builders import pulled
from structures import HARDENING, block, clamped, symmetry
from umat_surrogate.fem import Boundary, Region, Stopped, plate_with_hole, read_mesh, solve
from umat_surrogate.fem.results.sentences import describe
from umat_surrogate.fem.solvers import measures
from umat_surrogate.materials.laws.j2 import J2
from umat_surrogate.mesh.details import attach, details
from umat_surrogate.surrogate.file import as_model
from umat_surrogate.surrogate.material import Surrogate


def checks(solution):
    return {check["name"]: check for check in solution.summary["verdict"]["checks"]}


def failed(solution):
    """The checks that are not good; the verdict must be the worst of them."""
    found = {name: check["grade"] for name, check in checks(solution).items() if check["grade"] != "good"}
    verdict = solution.summary["verdict"]
    assert verdict["grade"] == min(found.values(), default="good")
    assert ("can be trusted" in verdict["headline"]) == (not found)
    return found


def beam(end, length=100, elements=20, material=None, **settings):
    """Of unit depth, with EI = 10,000."""
    mesh, law = block("quad", (elements, 1), (length, 1)), material or J2(12e4, 0.0)
    return solve(mesh, law, [clamped("xmin", name="root"), end], increments=2, order=2, plane="stress", **settings)


def tube(outer, share, **settings):
    """Of bore 1, under that share of its limit pressure."""
    mesh = block("quad", (8, 1), (outer - 1, 0.1)).translated((1, 0))
    loads = [Boundary("ymin", uy=0), Boundary("ymax", uy=0), Boundary("xmin", pressure=share * 2 * np.log(outer))]
    return solve(mesh, J2(1000.0, 0.3, np.sqrt(3)), loads, plane="axisymmetric", **settings)


def recording(**changes):
    model = as_model("composite")
    record = {key: value for key, value in (model.top.record | changes).items() if value is not None}
    return Surrogate(model.with_top(record=record))


@pytest.mark.parametrize("length", [2000, 5000, 20_000])
@pytest.mark.parametrize("solver", ["direct", pytest.param("multigrid", marks=pytest.mark.slow)])
@pytest.mark.filterwarnings("ignore:Multigrid did not converge")
def test_a_slender_cantilevers_reaction_is_its_load(length, solver):
    load = 1e-2 / length
    solution = beam(Boundary("xmax", fy=load / 100), length, 500, linear_solver=solver)
    assert solution.curve["force_y_root"][-1] == pytest.approx(-load / 100, rel=1e-4)
    assert solution.curve["displacement_y"][-1] == pytest.approx(load / 100 * length**3 / 3e4, rel=1e-3)
    assert "balance" not in failed(solution)


@pytest.mark.parametrize("place", [{"y": (0.75, 1)}, {"x": (0.25, 0.75), "y": (0.25, 0.75)}], ids=["grip", "inclusion"])
def test_a_rigid_region_passes_its_force_on_and_its_rounding_is_told(place):
    def pull(young):
        loads = [Boundary("xmin", ux=0), Boundary("ymin", uy=0, name="base"), Boundary("ymax", uy=0.02)]
        return solve(block("quad", 8), HARDENING, loads, increments=2, regions=[Region(place, J2(young, 0.3))])

    stiff, rigid = pull(1e8), pull(1e15)
    np.testing.assert_allclose(
        [rigid.curve["force_y"], -rigid.curve["force_y_base"]], [stiff.curve["force_y"]] * 2, 1e-5
    )
    assert not failed(stiff)
    try:
        absurd = pull(1e19)
    except Stopped:
        return
    assert failed(absurd)["rounding"] == "bad"
    np.testing.assert_allclose(absurd.curve["force_y"], stiff.curve["force_y"], 1e-5)


def test_a_tolerance_on_the_norm_does_not_let_a_slender_part_out_of_balance():
    law = J2(12e4, 0.0, 20.0, 2e4)
    solution = beam(Boundary("xmax", fy=0.06), material=law, tolerance=1e-4)
    assert solution.curve["force_y_root"][-1] == pytest.approx(-0.06, rel=1e-3) and solution.summary["iterations"]


@pytest.mark.filterwarnings("ignore:tolerance")
def test_balance_fails_where_a_loose_tolerance_leaves_the_reaction_off():
    loads = [Boundary("xmin", ux=0), Boundary("ymin", uy=0, name="base"), Boundary("ymax", ty=0.6)]
    solution = solve(plate_with_hole(2), HARDENING, loads, increments=1, tolerance=0.5)
    off = abs(solution.curve["force_y_base"][-1] / 0.6 + 1)
    assert off > 0.02 and checks(solution)["balance"]["figure"] >= off * 0.99
    assert failed(solution).items() >= {"balance": "bad", "warnings": "doubtful"}.items()


@pytest.mark.parametrize(("load", "grade"), [(0.1, None), (0.8, "doubtful"), (3, "bad")])
def test_rotation_tells_how_far_a_cantilevers_tip_would_move_back(load, grade):
    solution = beam(Boundary("xmax", fy=load))
    assert failed(solution).get("rotation") == grade
    assert checks(solution)["rotation"]["figure"] == pytest.approx(load / 5, rel=0.3 if grade is None else 0.02)


@pytest.mark.parametrize(("deflection", "grade"), [(0.05, None), (0.5, "doubtful"), (1, "bad")])
def test_rotation_fails_at_small_angles_where_held_ends_make_a_membrane(deflection, grade):
    assert failed(beam(Boundary("xmax", ux=0, uy=deflection))).get("rotation") == grade


def test_rotation_fails_where_a_column_leans_under_its_load_and_is_remembered_after_unloading():
    assert "rotation" in failed(beam(Boundary("xmax", fx=-1.5, fy=0.02), history=[0, 1, 0]))
    assert "rotation" not in failed(beam(Boundary("xmax", fy=0.02), history=[0, 1, 0]))


@pytest.mark.parametrize(("strain", "grade"), [(0.05, None), (0.15, "doubtful"), (0.5, "bad")])
def test_strain_fails_where_the_bulk_is_not_small(strain, grade):
    solution = solve(block("quad", 2), J2(100.0, 0.3), [*symmetry(2), Boundary("ymax", uy=strain)], increments=1)
    assert failed(solution) == ({"strain": grade} if grade else {})
    assert checks(solution)["strain"]["figure"] == pytest.approx(strain)


@pytest.mark.parametrize("outer", [1.1, 2])
def test_collapse_is_told_within_a_tenth_of_the_limit_load(outer):
    assert not failed(tube(outer, 0.85))
    for history in ([0, 1], [0, 1, 0]):
        near = tube(outer, 0.96, history=history)
        assert failed(near) == {"collapse": "doubtful"} and checks(near)["collapse"]["figure"] < 0.045


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.7, 0.86, 0.9, 0.93, 0.95, 0.98])
def test_the_quick_signs_of_a_reserve_miss_no_collapse_that_solving_for_it_finds(share, monkeypatch):
    def grades():
        law, pull = J2(100.0, 0.3, 0.5), [*symmetry(2), Boundary("ymax", ty=0.38 * share)]
        parts = [tube(1.1, share), tube(2, share), beam(Boundary("xmax", fy=0.0117 * share), 10, 10, law)]
        parts.append(solve(plate_with_hole(4, 0.25), law, pull, plane="stress"))
        return [checks(part)["collapse"]["grade"] for part in parts]

    quick = grades()
    for sign in ("_stress_keeps_pace", "_nearly_balanced"):
        monkeypatch.setattr(measures, sign, lambda *_: False)
    assert quick == grades()
    assert share < 0.95 or "doubtful" in quick


def test_a_vessel_gets_its_curve_against_pressure_up_to_the_last_converged_load(tmp_path):
    with pytest.raises(Stopped) as stop:
        tube(2, 1.3, increments=4, out=tmp_path)
    results, limit = us.fem.read_results(tmp_path), 2 * np.log(2)
    pressure, moved = results.curve["pressure"], results.curve["displacement_normal"]
    assert pressure[-1] == pytest.approx(limit, rel=0.01) == results.summary["peak_pressure"]
    assert moved[1] / pressure[1] == pytest.approx(1.3 * (0.4 + 4) / 3 / 1000, rel=0.01)  # Lamé
    printed, page = "\n".join(describe(results.summary)), (tmp_path / "report.html").read_text()
    for text in (printed, page, repr(stop.value.solution).capitalize()):
        assert f"eak pressure {pressure[-1]:.5g}" in text and "eak force" not in text
    assert failed(stop.value.solution)["convergence"] == "bad"
    for check in json.loads((tmp_path / "summary.json").read_text())["verdict"]["checks"]:
        assert all(check["name"] in text and check["finding"] in text for text in (printed, page))
    assert all("Not checked: " in text and "buckling" in text for text in (printed, page))


@pytest.mark.filterwarnings("ignore")
def test_what_the_mesh_file_holds_and_the_solve_leaves_out_is_never_trusted(tmp_path):
    square = "*Node\n1, 0, 0\n2, 1, 0\n3, 1, 1\n4, 0, 1\n*Element, type=CPE4\n1, 1, 2, 3, 4\n"
    (tmp_path / "mesh.inp").write_text(square)
    mesh = read_mesh(tmp_path / "mesh.inp")
    assert checks(solve(mesh, HARDENING, pulled()))["mesh_file"]["grade"] == "good"
    attach(mesh, replace(details(mesh), regional=("Its sections have two materials.",)))
    assert failed(solve(mesh, HARDENING, pulled())) == {"mesh_file": "doubtful"}
    assert not failed(solve(mesh, None, pulled(), regions=[Region({"x": (0, 1)}, HARDENING)]))
    attach(mesh, replace(details(mesh), regional=(), unused=("*Contact Pair is not used.",)))
    solution = solve(mesh, HARDENING, pulled())
    assert failed(solution) == {"mesh_file": "doubtful"} and "*Contact" in solution.summary["verdict"]["reasons"][0]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, {}),
        ({"scores": {"held_out": {"field_error": 21.0, "picp": 0.95}}}, {"held_out_error": "bad"}),
        ({"scores": {"held_out": {"field_error": 1.0, "picp": 0.78}}}, {"coverage": "doubtful"}),
        ({"scores": {}}, {"held_out_error": "doubtful"}),
        ({"grid_error": 1.0}, {}),
        ({"grid_error": 9.0}, {"grid_error": "doubtful"}),
    ],
)
def test_the_models_own_record_counts_in_a_turned_region_too(changes, expected):
    region = Region({"y": (0.5, 1)}, recording(**changes), [[0, -1], [1, 0]])
    solution = solve(block("quad", 2), us.load("composite"), pulled(), increments=2, regions=[region])
    assert failed(solution) == expected
    assert ("21 %" in solution.summary["verdict"]["reasons"][0]) == (expected.get("held_out_error") == "bad")


def test_a_wide_band_fails_and_one_that_was_not_worked_out_is_named():
    model = as_model("composite")
    wide = Surrogate(model.with_top({"mixing": 30 * model.weights[model.name("mixing")]}))
    assert failed(solve(block("quad", 1), wide, pulled(), increments=2))["band"] == "doubtful"
    blind = solve(block("quad", 1), us.load("composite"), pulled(), increments=2, uncertainty="none")
    assert "band" not in checks(blind) and "the band" in " ".join(blind.summary["verdict"]["not_checked"])


@pytest.mark.parametrize(
    ("changes", "refinable"),
    [({}, True), ({"simulation": None}, False), ({"simulation": {"phase": [{"law": "own"}]}}, False)],
)
def test_flags_fail_and_refine_is_advised_only_where_it_can_serve(changes, refinable):
    solution = solve(block("quad", 4), recording(**changes), pulled(0.6), increments=3)
    assert failed(solution)["flags"] == "bad"
    assert ("refine" in "\n".join(describe(solution.summary))) == refinable
