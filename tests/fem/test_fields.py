"""Rotations and parameters that differ from element to element: their answers, their results, and their refusals."""

from dataclasses import replace

import meshio
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import umat_surrogate as us
from structures import block, clamped, cylinder, interrupted, symmetry
from umat_surrogate.fem import Boundary, Limit, Region, read_results, solve
from umat_surrogate.fem.results import report
from umat_surrogate.fem.results.histories import model_points

E1, E2, NU, G = 140.0, 10.0, 0.3, 5.0
PLY = us.micro.Orthotropic((E2, E2, E1), (0.4, NU * E2 / E1, NU * E2 / E1), (E2 / 2.8, G, G))  # fibres along 3
SAME_PLY = us.micro.Orthotropic((E1, E2, E2), (NU, NU, 0.4), (G, G, E2 / 2.8))  # and along 1
PULLED = [*symmetry(3), Boundary("xmax", ux=0.01)]


class Scaled:
    """A law whose stress is that many times its parameter."""

    components, needs = 6, ("share",)

    def __init__(self, law=PLY):
        self.law = law

    def initial_state(self, n):
        return self.law.initial_state(n)

    def update(self, strain, state, tangent=True, conditions=None):
        answer, share = self.law.update(strain, state), np.broadcast_to(conditions.parameters["share"], len(strain))
        return replace(answer, stress=share[:, None] * answer.stress, tangent=share[:, None, None] * answer.tangent)


@pytest.fixture
def unreported(tmp_path, monkeypatch):
    """A folder for a solve, whose report takes no time."""
    monkeypatch.setattr(report, "report_html", lambda *_: "")
    return tmp_path


def random_fields(count):
    return Rotation.random(count, random_state=1).as_matrix(), np.linspace(0.5, 2, count)


def in_plane(degrees):
    """A ply's stiffness in plane stress, as laminate theory writes it."""
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    turn = np.array([[c * c, s * s, c * s], [s * s, c * c, -c * s], [-2 * c * s, 2 * c * s, c * c - s * s]])
    return turn.T @ np.linalg.inv([[1 / E1, -NU / E1, 0], [-NU / E1, 1 / E2, 0], [0, 0, 1 / G]]) @ turn


@pytest.mark.parametrize(
    "kind, plane", [("hex", None), ("quad", "stress"), ("quad", "strain"), ("tri", "axisymmetric")]
)
def test_fields_give_what_a_region_for_each_element_gives(kind, plane):
    mesh = block(kind, 2, jitter=0.2)
    mesh = mesh.with_subdomains({str(number): np.array([number]) for number in range(mesh.nelements)})
    (turns, shares), loads = random_fields(mesh.nelements), [*symmetry(mesh.dim()), Boundary("ymax", uy=0.01)]
    each = [Region(str(n), None, turns[n], {"share": shares[n]}) for n in range(mesh.nelements)]
    one, many = (
        solve(mesh, Scaled(), loads, increments=1, regions=regions, plane=plane, limits=[Limit("stress_33", 1.0)])
        for regions in ([Region("all", None, turns, {"share": shares})], each)
    )
    np.testing.assert_allclose(one.response.stress, many.response.stress, atol=1e-9)
    assert one.summary["margins"][0]["used"] == pytest.approx(many.summary["margins"][0]["used"])


def test_a_region_takes_its_own_elements_values_or_the_whole_meshs():
    mesh, (turns, shares) = block("hex", 2), random_fields(8)
    high = mesh.p[2, mesh.t].mean(axis=0) > 0.5
    own, whole = (
        solve(
            mesh,
            PLY,
            PULLED,
            increments=1,
            regions=[Region({"z": [0.5, 1]}, Scaled(), turns[at], {"share": shares[at]})],
        )
        for at in (high, slice(None))
    )
    np.testing.assert_array_equal(own.response.stress, whole.response.stress)


def test_a_hoop_wound_tube_under_pressure_is_lekhnitskiis():
    """In plane stress the displacement goes as the radius to the powers ±k, with k² the ratio of the moduli."""
    k, radii = np.sqrt(E1 / E2), np.array([1.0, 2.0])
    stiffness = in_plane(90)  # radial, hoop
    radial = np.column_stack([(stiffness[0, 0] * m + stiffness[0, 1]) * radii ** (m - 1) for m in (k, -k)])
    exact = np.linalg.solve(radial, [-1, 0]).sum()
    wound, loads = Region("all", rotation={"system": "cylindrical", "angle": 90}), [Boundary("bore", pressure=1)]
    errors = [
        solve(cylinder("quad", 2, n), PLY, loads + symmetry(2), increments=1, regions=[wound], plane="stress").curve[
            "displacement_normal"
        ][1]
        / exact
        - 1
        for n in (3, 6)
    ]
    assert abs(errors[1]) < 5e-4 and abs(errors[1]) < abs(errors[0]) / 10


def test_a_positive_winding_angle_is_a_right_handed_helix_about_any_axis(unreported):
    origin, axis = np.array([3.0, -1.0, 0.5]), np.array([1.0, 2.0, 2.0]) / 3
    helix = {"system": "cylindrical", "origin": origin, "axis": 6 * axis, "angle": 30}
    solve(block("hex", 1), PLY, PULLED, increments=1, regions=[Region("all", rotation=helix)], out=unreported)
    results = read_results(unreported)
    velocity = np.cross(axis, results.points - origin)  # of a right-handed spin
    expected = np.sqrt(0.75) * axis + 0.5 * velocity / np.linalg.norm(velocity, axis=1, keepdims=True)
    np.testing.assert_allclose(results.axes[:, :, 2], expected, atol=1e-6)


def test_a_body_of_revolution_is_wound_about_y_from_the_inside_out(unreported):
    mesh, wound = block("quad", (2, 1)).translated((1, 0)), {"system": "cylindrical", "angles": [90, 0]}
    loads = [Boundary("xmin", pressure=1), Boundary("ymin", uy=0)]
    solve(mesh, PLY, loads, increments=1, regions=[Region("all", rotation=wound)], plane="axisymmetric", out=unreported)
    results = read_results(unreported)
    expected = np.where(results.points[:, :1] < 1.5, [0, 0, 1], [0, 1, 0])
    np.testing.assert_allclose(np.abs(results.axes[:, :, 2]), expected, atol=1e-7)


@pytest.mark.parametrize("material", [PLY, SAME_PLY])
def test_a_list_of_angles_is_laminate_theorys_laminate(material):
    """Far from the edges of a wide plate, which are held, each ply is in plane stress at the plate's strain."""
    angles, shares, mesh = [30, -60, 0], [1, 2, 1], block("hex", (1, 1, 4), (1, 1, 1e-5))
    loads = [Boundary("xmax", ux=0.01, uy=0), Boundary("xmin", ux=0, uy=0), Boundary("zmin", uz=0)]
    laminate = Region("all", rotation={"angles": angles, "thicknesses": shares})
    solution = solve(mesh, material, loads, increments=1, regions=[laminate], bbar=False)
    expected = [in_plane(angle)[:, 0] * 0.01 for angle in np.repeat(angles, shares)]
    order = np.argsort(mesh.p[2, mesh.t].mean(axis=0))
    np.testing.assert_allclose(solution.response.stress[::8][order][:, [0, 1, 3]], expected, atol=1e-7)


@pytest.mark.parametrize("fibre", [1, 2])
def test_a_plane_material_takes_an_angle_for_each_element(fibre):
    moduli = (
        ((E1, E2, E2), (NU, NU, 0.4), (G, G, 3)) if fibre == 1 else ((E2, E1, E2), (NU * E2 / E1, 0.4, NU), (G, 3, G))
    )
    sheet, mesh = us.PlaneStress(us.micro.Orthotropic(*moduli)), block("quad", (1, 2))
    loads, fan = [Boundary("xmax", ux=0.01, uy=0), clamped("xmin")], Region("all", rotation={"angle": [20, -70]})
    stress = solve(mesh, sheet, loads, increments=1, regions=[fan]).response.stress
    np.testing.assert_allclose(stress[::4], [0.01 * in_plane(angle)[:, 0] for angle in (20, -70)], atol=1e-9)


@pytest.mark.parametrize("plane", ["stress", "strain"])
def test_the_results_show_the_fields_and_a_replay_follows_them(tmp_path, plane):
    mesh, (turns, shares), material = block("quad", 2), random_fields(4), Scaled()
    regions, loads = [Region("all", None, turns, {"share": shares})], [*symmetry(2), Boundary("ymax", uy=0.01)]
    solve(mesh, material, loads, increments=2, regions=regions, plane=plane, out=tmp_path)
    results, cells = read_results(tmp_path), meshio.read(tmp_path / "step_0001.vtu").cell_data
    np.testing.assert_allclose(results.axes, np.repeat(turns, 4, axis=0), atol=1e-6)
    np.testing.assert_array_equal(results.parameters["share"], np.repeat(shares, 4))
    np.testing.assert_allclose(np.stack([cells[f"axis_{n}"][0] for n in (1, 2, 3)], axis=2), turns, atol=1e-6)
    np.testing.assert_allclose(cells["parameter_share"][0], shares, rtol=1e-6)
    page = (tmp_path / "report.html").read_text()
    assert "The material over the part" in page and "share = 0.5 to 2" in page

    which = np.array([13, 2, 7])
    seen = model_points(tmp_path, us.Rotated(material, np.eye(3)).inner)
    paths, stress = seen.paths(which), seen.histories(which)["stress"]
    np.testing.assert_array_equal(paths.parameters["share"][:, 0], shares[which // 4])
    np.testing.assert_allclose(stress, us.drive(material, paths.strain, parameters=paths.parameters).stress, atol=1e-6)


def test_a_solve_goes_on_only_with_the_same_field(unreported, monkeypatch):
    def run(turns, **more):
        return solve(block("hex", 2), PLY, PULLED, increments=3, regions=[Region("all", None, turns)], **more)

    turns = random_fields(8)[0]
    interrupted(monkeypatch, lambda: run(turns, out=unreported))
    with pytest.raises(us.Error, match="differs in the material"):
        run(turns[[0, 1, 2, 3, 4, 5, 7, 6]], out=unreported, resume=True)
    np.testing.assert_allclose(run(turns, out=unreported, resume=True).curve["force_x"], run(turns).curve["force_x"])


def spoilt(value):
    turns = random_fields(8)[0]
    turns[5] = value
    return turns


@pytest.mark.parametrize(
    "rotation, shares, message",
    [
        (spoilt(2 * np.eye(3)), 1, r"of element 5 near \(0.\d5, 0.\d5, 0.\d5\) is not orthonormal"),
        (spoilt(np.nan), 1, "of element 5 near .* is not orthonormal"),
        (spoilt(-np.eye(3)), 1, "of element 5 near .* is a reflection"),
        (random_fields(7)[0], 1, r"'all': it has 8 elements, but its rotation has shape \(7, 3, 3\), so element 7 "),
        (None, np.ones(6), r"its share has shape \(6,\), so element 6 near .* has none"),
        (None, [1, 1, 1, np.inf, 1, 1, 1, 1], "share is inf in element 3 near"),
        (None, "vf", "no array 'vf'. Store it"),
        ([0, 90], 1, r"a laminate \{ angles = \[0, 90\] \}"),
        ("orientation", 1, r"gives none of its elements an \*Orientation"),
        ({"angles": [0, 45, 90]}, 1, r"element \d near .* reaches from ply 1 of 3 into another"),
        ({"angles": [0, 90], "thicknesses": [1]}, 1, "thicknesses needs a number above 0 for each"),
        ({"angle": 0, "angles": [0]}, 1, "Keep one"),
        ({"angel": 0}, 1, "Did you mean 'angle'"),
        ({"axis": [1, 0, 0]}, 1, 'Add system = "cylindrical"'),
        ({"system": "cylindrical", "axis": [0, 0, 0]}, 1, "no direction"),
        ({"system": "cylindrical", "axis": [1, 1, 1]}, 1, "element 0 near .* on the cylinder's axis"),
        ({"system": random_fields(8)[0], "angles": [0, 90]}, 1, "neither flat nor on a cylinder"),
    ],
)
def test_a_wrong_field_is_refused_with_its_element(rotation, shares, message):
    with pytest.raises(us.Error, match=message):
        solve(block("hex", 2), Scaled(), PULLED, regions=[Region("all", None, rotation, {"share": shares})])


def test_what_a_plane_cannot_hold_is_refused():
    def run(material, rotation):
        loads = [*symmetry(2), Boundary("ymax", uy=0.01)]
        solve(
            block("quad", 2), material, loads, regions=[Region("all", None, rotation)] if rotation is not None else []
        )

    turns = np.array([np.eye(3), np.eye(3), random_fields(1)[0][0], np.eye(3)])
    with pytest.raises(us.Error, match="element 2 near .* tilts a plane material"):
        run(us.PlaneStrain(PLY), turns)
    with pytest.raises(us.Error, match="stacked across the plane of the mesh"):
        run(PLY, {"angles": [0, 90]})
    with pytest.raises(us.Error, match="4 matrices, for 16 integration points. Give a matrix for each element"):
        run(us.Rotated(PLY, turns), None)


def test_rotated_turns_each_point_as_a_tensor_turns():
    turns, strain = random_fields(5)[0], np.random.default_rng(0).normal(size=(5, 3, 3))
    strain, (i, j) = strain + strain.swapaxes(1, 2), np.array([[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]])
    material, doubled = us.Rotated(PLY, turns), np.where(i == j, 1, 2)
    answer = material.update(strain[:, i, j] * doubled, material.initial_state(5))
    own = np.zeros((5, 3, 3))
    inside = (turns.swapaxes(1, 2) @ strain @ turns)[:, i, j] * doubled
    own[:, i, j] = own[:, j, i] = PLY.update(inside, PLY.initial_state(5)).stress
    np.testing.assert_allclose(answer.stress, (turns @ own @ turns.swapaxes(1, 2))[:, i, j], atol=1e-10)
    np.testing.assert_allclose(np.einsum("nij,nj->ni", answer.tangent, strain[:, i, j] * doubled), answer.stress)
    with pytest.raises(us.Error, match="5 matrices, for 4 points"):
        material.update(np.zeros((4, 6)), material.initial_state(4))
