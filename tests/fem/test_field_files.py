"""A job's fields, from a mesh's arrays, a table by element and a deck's *Orientation."""

import shutil
import warnings

import meshio
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import umat_surrogate as us
from calculix_decks import reactions
from umat_surrogate.fem import Boundary, Region, read_mesh, run_job, solve
from umat_surrogate.fem.discretisation.doubts import Notes
from umat_surrogate.fem.discretisation.elements import Space
from umat_surrogate.fem.model.orientation import oriented
from umat_surrogate.fem.model.sources import Sources

pytestmark = pytest.mark.filterwarnings("ignore:.*(Orientation|keywords were not used)")
PLY = us.micro.Orthotropic((140, 10, 14), (0.3, 0.25, 0.4), (5, 6, 3))
TURNS, SHARES = Rotation.random(3, random_state=0).as_matrix(), np.array([0.25, 0.5, 0.375])
POINTS = np.array([[x, y, z] for x in range(4) for y, z in ((1, 0), (2, 0), (2, 1), (1, 1))], float)
CUBES = 4 * np.arange(3)[:, None] + np.arange(8)
HELD = [Boundary("xmax", ux=0.01, uy=0, uz=0), Boundary("xmin", ux=0, uy=0, uz=0)]
NODES = "*Node\n" + "".join(f"{n}, {x}, {y}, {z}\n" for n, (x, y, z) in enumerate(POINTS, 1))
# The elements' numbers are not their places in the file.
ELEMENTS = "*Element, type=C3D8, elset=Bar\n" + "".join(
    f"{label}, {', '.join(map(str, cube + 1))}\n" for label, cube in zip((30, 10, 20), CUBES, strict=True)
)
SECTION = "*Solid Section, elset=Bar, material=M, orientation=O\n"
SPREAD = "".join(f"{n}, {', '.join(f'{x:.10f}' for x in TURNS[at].T[:2].ravel())}\n" for n, at in ((10, 1), (30, 0)))
DISTRIBUTION = "*Distribution, name=D, location=ELEMENT, table=T"


def written(folder, text, name="bar.inp"):
    (folder / name).write_text(text)
    return folder / name


def axes_in(path, rotation, table=None, stiffest=1):
    """At the elements' centres."""
    space = Space(read_mesh(path))
    every = np.arange(space.elements)
    orientation = oriented(rotation, Sources(space, table), every, lambda: stiffest, False, Notes())
    return np.broadcast_to(orientation.at_points(every, space.centres, str), (space.elements, 3, 3))


def column(folder, text, name="share", deck=NODES + ELEMENTS):
    space = Space(read_mesh(written(folder, deck)))
    return Sources(space, written(folder, text, "fields.csv")).numbers(name, name, np.arange(space.elements))


@pytest.mark.parametrize(
    "name, options",
    [
        ("bar.vtu", {}),
        ("bar.vtk", {}),
        ("bar.xdmf", {}),
        ("bar.msh", {"file_format": "gmsh22", "binary": True}),
        ("bar.msh", {"file_format": "gmsh", "binary": True}),
    ],
)
def test_a_meshs_arrays_are_matrices_directions_angles_and_numbers(tmp_path, name, options):
    arrays = {"axes": TURNS.reshape(3, 9), "fibres": 2 * TURNS[..., 0], "beside": TURNS[..., 1] + TURNS[..., 0]}
    cells = {key: [values] for key, values in (arrays | {"share": SHARES}).items()}
    meshio.Mesh(POINTS, [("hexahedron", CUBES)], cell_data=cells).write(path := tmp_path / name, **options)
    np.testing.assert_allclose(axes_in(path, "axes", stiffest=3), TURNS, atol=1e-12)
    np.testing.assert_allclose(axes_in(path, ["fibres", "beside"]), TURNS, atol=1e-12)
    np.testing.assert_allclose(axes_in(path, "fibres", stiffest=3)[..., 2], TURNS[..., 0], atol=1e-12)
    np.testing.assert_allclose(axes_in(path, {"angle": "share"})[:, 1, 0], np.sin(np.radians(SHARES)))
    with pytest.raises(us.Error, match="with 1 numbers for each element.*An angle is"):
        axes_in(path, "share")
    with pytest.raises(us.Error, match="no array 'axis'. Did you mean 'axes'"):
        axes_in(path, "axis")
    with pytest.raises(us.Error, match=r"of element \d near \(0.5, 1.5, 0.5\) gives no axes"):
        axes_in(path, ["fibres", "fibres"])


def test_element_data_follows_gmshs_numbers_past_boundaries_and_into_both_halves_of_a_quadrilateral(tmp_path):
    text = (
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n5\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n5 2 0 0\n$EndNodes\n"
        "$Elements\n3\n4 1 0 1 2\n9 3 0 1 2 3 4\n7 2 0 2 5 3\n$EndElements\n"
        '$ElementData\n1\n"fibre content"\n1\n0.0\n3\n0\n1\n3\n7 0.5\n4 99\n9 0.25\n$EndElementData\n'
    )
    sources = Sources(Space(read_mesh(written(tmp_path, text, "plate.msh"))))
    assert sources.numbers("fibre content", "", np.arange(3)).tolist() == [0.25, 0.25, 0.5]
    with pytest.warns(UserWarning, match=r"an \$ElementData is damaged"):
        assert read_mesh(written(tmp_path, text.replace("9 0.25\n", ""), "plate.msh")).nelements == 3


def test_the_attributes_of_exodus_blocks_are_arrays(tmp_path):
    netcdf = pytest.importorskip("netCDF4")
    meshio.Mesh(POINTS, [("hexahedron", CUBES)]).write(path := tmp_path / "bar.exo")
    with netcdf.Dataset(path, "a") as file:
        file.createDimension("num_att_in_blk1", 2)
        values = file.createVariable("attrib1", "f8", ("num_el_in_blk1", "num_att_in_blk1"))
        values[:] = np.column_stack([SHARES, -SHARES])
        names = file.createVariable("attrib_name1", "S1", ("num_att_in_blk1", "len_string"))
        names[:] = np.frombuffer(b"share".ljust(names.size, b"\0"), "S1").reshape(names.shape)
    np.testing.assert_array_equal(
        Sources(Space(read_mesh(path))).named(["share", "attribute:2"], np.arange(3)).T, [SHARES, -SHARES]
    )


@pytest.mark.parametrize(
    "text",
    [
        "element,share\n10,0.5\n20,0.375\n30,0.25\n",
        "Fibre content\n\nNote;Element ID;Share\n;-;%\nrich;10;50 %\n;30;25 %\n;20;37,5 %\n;;\n",
        "# element  share\n30 2.5e-1\n# the middle\n10 .5\n20.0 0.375",
    ],
)
def test_a_table_goes_by_the_files_numbers(tmp_path, text):
    np.testing.assert_array_equal(column(tmp_path, text), SHARES)


@pytest.mark.parametrize(
    "text, message",
    [
        ("element,share\n10,0.5\n30,0.25\n", r"fields.csv has no 'share' for element 20 near \(2.5, 1.5, 0.5\)"),
        ("element,share\n10,0.5\n20,\n30,0.25\n", "no 'share' for element 20"),
        ("element,share\n0,0.5\n", "line 2: the mesh has no element '0'. Its elements are numbered from 10 to 30"),
        ("element,share\n10,0.5\n10,0.6\n", "line 3: element 10 is also on line 2"),
        ("element,share\n10,0,5\n", "line 2: the row has 3 values, but there are 2 columns"),
        ("element,share\n10,high\n", "line 2, column 'share': 'high' is not a finite number"),
        ("element,share,share\n10,1,2\n", "several columns 'share'"),
        ("element,shares\n10,1\n", "no such column. Did you mean 'shares'"),
        ("10,0.5\n", 'no header with a column "element"'),
    ],
)
def test_a_wrong_table_is_refused_with_its_line_or_element(tmp_path, text, message):
    with pytest.raises(us.Error, match=message):
        column(tmp_path, text)


def test_a_job_reads_its_table_beside_itself_and_doubts_one_that_it_does_not_use(tmp_path):
    written(tmp_path, NODES + ELEMENTS)
    written(tmp_path, "element,turn\n10,45\n20,-10\n30,80\n", "fields.csv")
    job = (
        'mesh = "bar.inp"\nfields = "fields.csv"\nincrements = 1\n'
        'material = { law = "orthotropic", young = [140, 10, 14], poisson = [0.3, 0.25, 0.4], shear = [5, 6, 3] }\n'
        'boundary = [{ on = "xmax", ux = 0.01, uy = 0, uz = 0 }, { on = "xmin", ux = 0, uy = 0, uz = 0 }]\n'
    )
    found = run_job(written(tmp_path, job + '[[region]]\non = "all"\nrotation.angle = "turn"', "job.toml"))
    turns = Rotation.from_euler("z", [[80], [45], [-10]], degrees=True).as_matrix()
    given = solve(read_mesh(tmp_path / "bar.inp"), PLY, HELD, increments=1, regions=[Region("all", None, turns)])
    np.testing.assert_allclose(found.response.stress, given.response.stress, atol=1e-12)
    with pytest.warns(UserWarning, match="No region names a column of .*fields.csv"):
        run_job(written(tmp_path, job, "job.toml"))


ORIENTATIONS = {
    "rectangular": "*Orientation, name=O\n1., 1., 0.5, -1., 2., 0.\n",
    "turned further": "*Orientation, name=O\n1., 1., 0.5, -1., 2., 0.\n2, 25.\n",
    "cylindrical": "*Orientation, name=O, system=CYLINDRICAL\n0., -0.5, 0., 0.3, -0.4, 1.\n",
    "distribution": f"{DISTRIBUTION}\n, 0., 1., 0., 0., 0., 1.\n{SPREAD}*Orientation, name=O\nD\n",
}


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
@pytest.mark.parametrize("kind", ORIENTATIONS)
def test_a_decks_orientation_gives_calculixs_force(tmp_path, kind):
    rest = (
        "*Nset, nset=Far\n13, 14, 15, 16\n*Nset, nset=Near\n1, 2, 3, 4\n*Material, name=M\n"
        "*Elastic, type=ENGINEERING CONSTANTS\n140., 10., 14., 0.3, 0.25, 0.4, 5., 6.\n3.\n"
        f"{SECTION}*Step\n*Static\n*Boundary\nNear, 1, 3\nFar, 2, 3\nFar, 1, 1, 0.01\n"
        "*Node Print, nset=Far, totals=ONLY\nRF\n*End Step\n"
    )
    deck = written(tmp_path, NODES + ELEMENTS + ORIENTATIONS[kind] + rest)
    solution = solve(read_mesh(deck), PLY, HELD, increments=1, regions=[Region("Bar", None, "orientation")], bbar=False)
    theirs = reactions(deck)[-1]
    np.testing.assert_allclose([solution.curve[f"force_{x}"][1] for x in "xyz"], theirs, atol=2e-6 * theirs[0])
    assert not solution.summary["mesh_unused"]


def test_an_instance_takes_its_parts_orientation_and_numbers_along(tmp_path):
    written(tmp_path, ", 0., 1., 0., 0., 0., 1.\n" + SPREAD, "axes.ori")
    placed = "*Instance, name=A, part=P\n*End Instance\n*Instance, name=B, part=P\n9, 9, 9\n0, 0, 0, 1, 2, 2, 40\n"
    turn = Rotation.from_rotvec(40 * np.array([1, 2, 2]) / 3, degrees=True).as_matrix()

    def deck(orientation):
        part = f"*Part, name=P\n{NODES}{ELEMENTS}{orientation}{SECTION}*End Part\n"
        return f"{part}*Assembly, name=All\n{placed}*End Instance\n*End Assembly\n"

    by_nodes = "*Orientation, name=O, definition=nodes, system=z rectangular\n2, 4, 1\n"
    for orientation, first in (
        (f"{DISTRIBUTION}, input=axes.ori\n*Orientation, name=O\nD\n3, 0.\n", TURNS[0]),
        (ORIENTATIONS["cylindrical"], None),
        ("*Orientation, name=O\n5, 6, 5, 5, 5, 9, 5, 5, 5\n", np.eye(3)[:, [1, 2, 0]]),
        (by_nodes, np.eye(3)[:, [2, 0, 1]]),
    ):
        axes = axes_in(written(tmp_path, deck(orientation)), "orientation")
        np.testing.assert_allclose(axes[3:], turn @ axes[:3], atol=1e-9)
        assert first is None or np.allclose(axes[0], first)
    rows = "".join(f"{name}.{n},{sign * n}\n" for name, sign in (("b", -1), ("A", 1)) for n in (10, 20, 30))
    assert column(tmp_path, "element,share\n" + rows, deck=deck(by_nodes)).tolist() == [30, 10, 20, -30, -10, -20]
    with pytest.raises(us.Error, match="written with their instance, as A.30"):
        column(tmp_path, "element,share\n10,1\n", deck=deck(by_nodes))


@pytest.mark.parametrize(
    "orientation, message",
    [
        ("", r"there is no \*Orientation 'O'"),
        ("*Orientation, name=O, system=SPHERICAL\n0, 0, 0, 0, 0, 1\n", "line 22: .*'SPHERICAL' is not read"),
        ("*Orientation, name=O\n1, 0, 0, 2, 0, 0\n", "line 23: the points lie on one line"),
        (f"{DISTRIBUTION}\n{SPREAD}*Orientation, name=O\nD\n", "no line for element 20, and no default"),
        (f"{DISTRIBUTION}, input=lost.ori\n*Orientation, name=O\nD\n", "no file 'lost.ori'"),
    ],
)
def test_an_orientation_that_cannot_be_read_is_refused_only_when_it_is_asked_for(tmp_path, orientation, message):
    assert read_mesh(deck := written(tmp_path, NODES + ELEMENTS + orientation + SECTION)).nelements == 3
    with pytest.raises(us.Error, match=f"element 30 near .* has no axes.*{message}"):
        axes_in(deck, "orientation")


def test_a_solve_that_passes_over_the_decks_orientation_or_may_mistake_its_fibres_is_doubted(tmp_path):
    mesh = read_mesh(written(tmp_path, NODES + ELEMENTS + ORIENTATIONS["rectangular"] + SECTION))
    along_3 = us.micro.Orthotropic((10, 14, 140), (0.4, 0.3 / 14, 0.025), (3, 5, 6))  # the same ply

    def run(material, rotation=None):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return solve(mesh, material, HELD, increments=1, regions=[Region("Bar", material, rotation)])

    assert "*Orientation of element 30 near (0.5, 1.5, 0.5) is not used" in run(PLY).summary["mesh_unused"][0]
    assert not run(us.micro.J2(1, 0.3)).summary["mesh_unused"]
    assert "fibres lie along its axis 3" in run(along_3, "orientation").summary["doubts"][0]
    laid, plain = run(along_3, {"system": "orientation", "fibre": 3}), run(PLY, "orientation")
    np.testing.assert_allclose(laid.response.stress, plain.response.stress, atol=1e-12)
    assert not laid.summary["doubts"]
