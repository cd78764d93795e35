"""Whole solves: J2 beside other packages, FE², and growth."""

import runpy
import subprocess
import sys
import tempfile
import tracemalloc
from pathlib import Path

import felupe
import numpy as np
import torch
import torchfem

import umat_surrogate as us
from common import PLATE, Row, assert_close, best_times
from umat_surrogate.fem import plate_with_hole, solve

DIVISIONS = 56  # 50,176 integration points


def solve_beside_peers():
    """Linear hardening and plain quadrilaterals, which all three have, to the peak in ten steps.

    With much weaker hardening felupe diverges and torch-fem cuts back, so the three would solve different problems.
    """
    mesh, law, forces = plate_with_hole(DIVISIONS), us.micro.J2(100.0, 0.3, 0.5, 10.0), {}
    nodes, cells, (x, y) = mesh.p.T.copy(), mesh.t.T[:, ::-1].copy(), mesh.p
    top, factors = y > 1 - 1e-9, np.linspace(0, 1, 11)
    held, driven = np.column_stack([x == 0, y == 0]), np.column_stack([0 * top, top]) > 0

    def ours():
        forces["ours"] = solve(mesh, law, PLATE, bbar=False).curve["force_y"][1:]

    def with_felupe():
        from scipy.sparse.linalg import splu

        def solver(matrix, right):  # our own settings of SuperLU, which beat felupe's default
            options = {"diag_pivot_thresh": 1e-3, "options": {"SymmetricMode": True}}
            return splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", **options).solve(right)

        field = felupe.FieldContainer(
            [felupe.FieldPlaneStrain(felupe.RegionQuad(felupe.Mesh(nodes, cells, "quad")), dim=2)]
        )
        solid = felupe.SolidBody(felupe.LinearElasticPlasticIsotropicHardening(E=100.0, nu=0.3, sy=0.5, K=10.0), field)
        boundaries = {"held": felupe.Boundary(field[0], mask=held), "move": felupe.Boundary(field[0], mask=driven)}
        step = felupe.Step([solid], {boundaries["move"]: 0.02 * factors[1:]}, boundaries)
        results = step.generate(x0=field, tol=1e-8, verbose=0, solver=solver, maxiter=30)
        forces["felupe"] = [result.fun.reshape(-1, 2)[top, 1].sum() for result in results]

    def with_torch_fem():
        torch.set_default_dtype(torch.float64)
        torch.set_num_threads(1)
        material = torchfem.materials.IsotropicPlasticityPlaneStrain(
            100.0, 0.3, lambda q: 0.5 + 10.0 * q, lambda q: 10.0 + 0 * q
        )
        model = torchfem.Planar(torch.tensor(nodes), torch.tensor(cells).long(), material)
        model.constraints[:] = torch.tensor(held | driven)
        model.displacements[top, 1] = 0.02
        result = model.solve(torch.tensor(factors), 30, atol=1e-10, method="direct", return_intermediate=True)
        forces["torch-fem"] = result[1][1:, top, 1].sum(1).numpy()
        torch.set_default_dtype(torch.float32)

    solve(plate_with_hole(2), law, PLATE)
    own, *others = best_times(ours, with_felupe, with_torch_fem, repeats=1, warm=False)
    for name, seconds in zip(("felupe", "torch-fem"), others, strict=True):
        assert_close(forces[name], forces["ours"], 1e-4)
        yield Row(f"Plate of 50,176 points with J2, over {name}", seconds / own, "×", f"{own:.1f} and {seconds:.1f} s")


def solve_growth():
    material = us.load("composite")

    def measure(divisions, increments):
        with tempfile.TemporaryDirectory() as out:
            tracemalloc.start()
            (seconds,) = best_times(
                lambda: solve(plate_with_hole(divisions), material, PLATE, [0, 1], increments, out=out),
                repeats=1,
                warm=False,
            )
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        return seconds, peak

    measure(2, 2)
    (small, small_peak), (large, large_peak), (_, long_peak) = measure(18, 10), measure(57, 10), measure(18, 100)
    yield Row(
        "Solve with output, 10× the points: time",
        large / small,
        "×",
        f"{small:.1f} and {large:.1f} s, under tracemalloc",
    )
    yield Row(
        "The same: peak memory of arrays",
        large_peak / small_peak,
        "×",
        f"{small_peak / 1e6:.0f} and {large_peak / 1e6:.0f} MB",
    )
    yield Row("10× the steps: peak memory of arrays", long_peak / small_peak, "×", "")


def demo():
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "umat_surrogate", "demo", "--out", out]
        (seconds,) = best_times(lambda: subprocess.run(command, check=True, capture_output=True), repeats=1)
    yield Row("`demo`, second run", seconds, " s", "")


def fe2():
    compare = runpy.run_path(str(Path(__file__).parents[1] / "solver_examples/fe2.py"))["compare"]
    found = compare(divisions=4, increments=4, history=(0, 1), threads=1)
    yield Row("The surrogate over FE² at 200 pixels, on 256 points", found["speed_up"], "×", "")
    detail = (
        f"field error {found['field_error_percent']:.2f} %; the band holds {found['steps_in_band']:.0%} of the steps"
    )
    yield Row("Its largest force error, of the peak", found["force_error_percent"], " %", detail)
