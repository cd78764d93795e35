"""Solves on a trained model, beside those on the law that it would replace, and beside the last release."""

import runpy
from functools import partial

import numpy as np
import skfem

import umat_surrogate as us
from cells import ply
from common import PLATE, RELEASE, ROOT, Row, assert_close, beside_release, best_times
from solid import LOADS, slab
from umat_surrogate.fem import Boundary, Region, plate_with_hole, solve
from umat_surrogate.fem.solvers.analysis import MODEL_TOLERANCE

FITTED = (58, 0.27, 0.36, 0.4, 0.4)  # J2, in the composite's place
HISTORY = [0, 1, -0.5]
# Runs in either version, at its own defaults: for each line of settings, the time of a solve and its force.
WORKER = """
import json, sys, time
import numpy as np, skfem, umat_surrogate as us
for line in sys.stdin:
    nodes, cells, held, material, history, increments = json.loads(line)
    mesh = (skfem.MeshQuad1 if len(nodes) == 2 else skfem.MeshHex1)(np.array(nodes), np.array(cells))
    loads = [us.fem.Boundary(f"{axis}min", **{f"u{axis}": 0}) for axis in held] + [us.fem.Boundary("ymax", uy=0.02)]
    material = us.load(material, threads=1) if isinstance(material, str) else us.micro.J2(*material)
    start = time.perf_counter()
    force = us.fem.solve(mesh, material, loads, history, increments).curve["force_y"]
    print(json.dumps([time.perf_counter() - start, force.tolist()]), flush=True)
"""


def beside_law(what, solved, model, law, force="force_y", repeats=5):
    """One thread on both sides, and a model's default tolerance. `solved` takes a material and settings."""
    material, found = us.load(model, threads=1), {}

    def run(name, material, **settings):
        found[name] = solved(material, **settings)

    runs = [partial(run, "bands", material), partial(run, "none", material, uncertainty="none")]
    runs.append(partial(run, "law", law, tolerance=MODEL_TOLERANCE))
    bands, bare, plain = best_times(*runs, repeats=repeats, warm=False)
    own, other = (found[name].summary["iterations"] for name in ("bands", "law"))
    detail = f"{bands:.1f} s in {own} iterations; {plain:.1f} s in {other}"
    yield Row(f"{what} with bands, over {type(law).__name__}", bands / plain, "×", detail)
    yield Row('The same with `uncertainty = "none"`', bare / plain, "×", f"{bare:.1f} s")
    tight = solved(us.load(model, dtype="float64"), tolerance=1e-9).curve
    apart = [np.abs(found["bands"].curve[key] - tight[key]).max() / tight[key].max() for key in (force, f"{force}_std")]
    detail = f"its deviation differs by {apart[1]:.0e} of the largest"
    yield Row("Its force, from that in double precision at 1e-9", 1e6 * apart[0], " ppm of the peak", detail)


def solve_beside_j2():
    solved = partial(solve, plate_with_hole(28), boundaries=PLATE, history=HISTORY, increments=10)
    yield from beside_law("Plate of 12,544 points", solved, "composite", us.micro.J2(*FITTED))


def solid_beside_j2(unknowns=30_000):
    mesh = slab(unknowns)
    solved, what = partial(solve, mesh, boundaries=LOADS, increments=5), f"Solid of {3 * mesh.nvertices:,} unknowns"
    yield from beside_law(what, solved, "composite-3d", us.micro.J2(*FITTED), repeats=3)


def laminate_beside_polymer(sizes=((16, 8), (40, 20))):
    """The tutorial's coupon, which is pulled and then held; and the same on a finer mesh."""
    job = runpy.run_path(str(ROOT / "solver_examples/laminate_fe2.py"))["JOB"]
    settings = {name: job[name] for name in ("history", "time", "increments")}
    settings["boundaries"] = [Boundary(**table) for table in job["boundary"]]
    settings["regions"] = [Region(**table) for table in job["region"]]
    for (along, across), repeats in zip(sizes, (3, 1), strict=False):
        grid = np.linspace(0, 20, along + 1), np.linspace(0, 10, across + 1), [0, 0.25, 0.5]
        solved, what = partial(solve, skfem.MeshHex.init_tensor(*grid), **settings), f"{16 * along * across:,} points"
        yield from beside_law(f"Laminate of {what}", solved, "carbon-epoxy", ply()[1][0], "force_x", repeats)


def solves_beside_release():
    """Each version has its own `composite`, whose forces differ a little."""
    plate, solid = plate_with_hole(28), slab(30_000)
    with beside_release(WORKER) as quickest:
        for what, mesh, repeats, *settings in (
            ("The plate on J2", plate, 9, "xy", FITTED, HISTORY, 10),
            ("The plate on `composite`", plate, 3, "xy", "composite", HISTORY, 10),
            ("The solid on J2", solid, 5, "xyz", FITTED, [0, 1], 5),
            ("The solid on `composite-3d`", solid, 2, "xyz", "composite-3d", [0, 1], 5),
        ):
            (seconds, force), (before, expected) = quickest([mesh.p.tolist(), mesh.t.tolist(), *settings], repeats)
            assert_close(force, expected, 1e-2 if isinstance(settings[1], str) else 1e-6)
            yield Row(f"{what}, over release {RELEASE}'s", seconds / before, "×", f"{seconds:.2f} and {before:.2f} s")
