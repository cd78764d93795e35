"""Solids: growth to a million unknowns, and J2 beside other solvers.

`python benchmarks/solid.py UNKNOWNS [MODEL [UNCERTAINTY [INCREMENTS]]]` prints the figures of one solve as JSON.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import skfem

import umat_surrogate as us
from common import Row, assert_close, best_times
from umat_surrogate.fem import Boundary, plate_with_hole, solve
from umat_surrogate.fem.discretisation.elements import Space

MODEL = "composite-3d"
LOADS = [Boundary("xmin", ux=0), Boundary("ymin", uy=0), Boundary("zmin", uz=0), Boundary("ymax", uy=0.02)]


def slab(unknowns):
    """An eighth of a thick plate with a hole, in hexahedra, with about that many unknowns."""
    divisions = round(((unknowns / 1.5) ** (1 / 3) - 1) / 2)
    flat = plate_with_hole(divisions)
    layers = max(round(unknowns / 3 / flat.nvertices), 2)
    nodes = np.vstack([np.tile(flat.p, layers), np.repeat(np.linspace(0, 0.5, layers), flat.nvertices)])
    a, b, c, d = np.hstack([flat.t + layer * flat.nvertices for layer in range(layers - 1)])
    up = flat.nvertices
    return skfem.MeshHex1(nodes, np.array([c + up, c, b + up, d + up, b, d, a + up, a]))


def one_solve(unknowns, model=MODEL, uncertainty="first-order", increments=10):
    """So many steps of a tenth of the load, with all files written. Flow starts at the hole in the first."""
    material, history = us.load(model), [0, int(increments) / 10]
    solve(slab(3000), material, LOADS, increments=2, linear_solver="multigrid")  # loads the compiled kernels
    with tempfile.TemporaryDirectory() as out:
        start = time.perf_counter()
        summary = solve(
            slab(unknowns), material, LOADS, history, int(increments), uncertainty=uncertainty, out=out
        ).summary
        seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"seconds": seconds, "bytes": peak, **{key: summary[key] for key in ("dofs", "iterations", "linear_solver")}}


def solid_growth(sizes=(10_000, 100_000), model=MODEL, uncertainty="first-order", increments=10):
    """Each size has a process of its own, so that the peak memory is that solve's."""
    commands = [[sys.executable, __file__, str(size), model, uncertainty, str(increments)] for size in sizes]
    small, large = (json.loads(subprocess.run(item, check=True, stdout=subprocess.PIPE).stdout) for item in commands)
    each = [run["seconds"] / run["iterations"] for run in (small, large)]
    detail = f"{each[0]:.2f} and {each[1]:.2f} s; {large['linear_solver']}"
    yield Row(f"An iteration, {large['dofs']:,} over {small['dofs']:,} unknowns", each[1] / each[0], "×", detail)
    detail = f"{large['seconds']:.0f} s in {large['iterations']} iterations"
    yield Row(f"Peak memory of the larger solve, with uncertainty {uncertainty!r}", large["bytes"] / 1e9, " GB", detail)


def largest_solids():
    """It needs 16 GB."""
    for size, uncertainty in ((300_000, "first-order"), (1_000_000, "none")):
        yield from solid_growth((size // 10, size), uncertainty=uncertainty, increments=3)


def solid_beside_peers(unknowns=30_000, increments=4):
    """Linear hardening, plain hexahedra and one thread on all sides. torch-fem gets the faster of its solvers."""
    import torch
    import torchfem

    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from calculix_decks import reactions, write_deck

    mesh, law, forces = slab(unknowns), us.micro.J2(100.0, 0.3, 0.5, 20.0), {}
    x, y, z = mesh.p
    top, factors = y > 1 - 1e-9, np.linspace(0, 1, increments + 1) / 2

    def ours():
        forces["ours"] = solve(mesh, law, LOADS, factors, 1, bbar=False, tolerance=1e-6).curve["force_y"][1:]

    def with_calculix():
        with tempfile.TemporaryDirectory() as folder:
            deck = write_deck(Path(folder) / "slab.inp", mesh, law, LOADS, factors[[0, -1]], increments, residual=1e-4)
            forces["CalculiX"] = reactions(deck)[:, 1]

    def with_torch_fem(method):
        torch.set_default_dtype(torch.float64)
        torch.set_num_threads(1)
        material = torchfem.materials.IsotropicPlasticity3D(
            100.0, 0.3, lambda q: 0.5 + 20.0 * q, lambda q: 20.0 + 0 * q
        )
        elements = Space(mesh).vtk_elements()
        model = torchfem.Solid(torch.tensor(mesh.p.T.copy()), torch.tensor(elements), material)
        model.constraints[:] = torch.tensor(np.column_stack([x < 1e-9, (y < 1e-9) | top, z < 1e-9]))
        model.displacements[top, 1] = 0.02
        result = model.solve(torch.tensor(factors), 30, rtol=1e-6, stol=1e-6, method=method, return_intermediate=True)
        forces["torch-fem"] = result[1][1:, top, 1].sum(1).numpy()
        torch.set_default_dtype(torch.float32)

    solve(slab(300), law, LOADS, linear_solver="multigrid")
    runs = ours, with_calculix, lambda: with_torch_fem("cg"), lambda: with_torch_fem("direct")
    own, calculix, *torches = best_times(*runs, repeats=1, warm=False)
    for name, seconds in (("CalculiX", calculix), ("torch-fem", min(torches))):
        assert_close(forces[name], forces["ours"], 1e-3)
        what = f"Solid of {3 * mesh.nvertices:,} unknowns with J2, over {name}"
        yield Row(what, seconds / own, "×", f"{own:.1f} and {seconds:.1f} s")


if __name__ == "__main__":
    print(json.dumps(one_solve(int(sys.argv[1]), *sys.argv[2:])))
