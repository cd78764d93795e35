"""Making and reading data, and training on it."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import skfem
import torch
from scipy import sparse
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

import umat_surrogate as us
from common import Row, assert_close, best_times
from umat_surrogate.data.writing import write_table
from umat_surrogate.materials.laws.j2 import MATRIX, PARTICLES
from umat_surrogate.micro.grid import dot
from umat_surrogate.micro.strain_paths import paper_path
from umat_surrogate.support.jit import cores
from umat_surrogate.surrogate.layout import Shape
from umat_training.gru.fused import fused_sequence
from umat_training.gru.plain import network, plain_sequence
from umat_training.trainer import one_core


def finite_element_cell(cell, pixels, path):
    """The periodic cell on B-bar quadrilaterals, by Newton's method with a direct solver to the DNS's tolerance."""
    axis = np.arange(pixels + 1.0)
    mesh = skfem.MeshQuad1.init_tensor(axis, axis)
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad1()), intorder=2)
    points = us.fem.MaterialPoints(basis, MATRIX)
    soft = np.repeat(cell.image(pixels)[tuple(mesh.p[:, mesh.t].mean(axis=1).astype(int))] == 1, 4)
    x, y = np.round(basis.doflocs).astype(int) % pixels
    periodic = sparse.csr_matrix(
        (np.ones(basis.N), (np.arange(basis.N), 2 * (x * pixels + y) + np.arange(basis.N) % 2))
    )[:, 2:]
    state, u, change, stresses = points.state, np.zeros(periodic.shape[1]), 0.0, [np.zeros(3)]

    def balance(mean, u):
        strain = points.strain(periodic @ u) + mean
        response = MATRIX.update(strain, state)
        response.stress[soft], response.tangent[soft] = (
            strain[soft] @ PARTICLES.elastic_stiffness,
            PARTICLES.elastic_stiffness,
        )
        return response, periodic.T @ points.force(response.stress)

    for mean in path[1:]:
        before, u = u, u + change
        response, residual = balance(mean, u)
        while np.linalg.norm(residual) > 1e-3 * pixels * response.stress[:, 2].std():
            stiffness = (periodic.T @ points.stiffness(response.tangent) @ periodic).tocsc()
            step = splu(
                stiffness, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=1e-3, options={"SymmetricMode": True}
            ).solve(residual)
            for _ in range(8):
                response, trial = balance(mean, u - step)
                if np.linalg.norm(trial) < np.linalg.norm(residual):
                    break
                step /= 2
            u, residual = u - step, trial
        state, change = response.state, u - before
        stresses.append(response.stress.mean(axis=0))
    return np.array(stresses)


def dns():
    """Each side's accuracy is its distance from a far finer DNS. Ours gets the coarsest grid that is as good."""
    cell, path = us.micro.Microstructure.random(0.05), paper_path(np.random.RandomState(0), 0.1, 50)
    found = {}

    def ours(pixels):
        return us.drive(us.micro.Dns(cell, pixels), path[None], tangent=False).stress[0]

    def error(stress):
        return 100 * np.linalg.norm(stress - exact) / np.linalg.norm(exact)

    with threadpool_limits(1):
        exact = ours(400)
        (theirs,) = best_times(lambda: found.update(fe=finite_element_cell(cell, 64, path)), repeats=1, warm=False)
        assert_close(found["fe"], exact, 5e-2)
        pixels = 400
        for coarser in (200, 160, 128, 100, 80, 64, 48, 40, 32):
            if error(ours(coarser)) > error(found["fe"]):
                break
            pixels = coarser
        (seconds,) = best_times(lambda: ours(pixels))
    detail = f"{seconds:.2f} s at {pixels} pixels, {error(ours(pixels)):.2f} % off; "
    detail += f"{theirs:.0f} s at 64, {error(found['fe']):.2f} % off"
    yield Row("A DNS path, over Newton on scikit-fem at equal accuracy", theirs / seconds, "×", detail)


def voxels():
    """One iteration of the DNS is a balance and a solve of the reference medium."""

    def iteration(material, times=1, threads=1):
        grid = material._elastic({}).grid.working_copy(threads)
        mean = np.linspace(0.02, -0.01, grid.components)
        displacement, force, plastic = grid.nodal(), grid.nodal(), grid.field(grid.phases.state_rows)

        def run():
            for _ in range(times):
                grid.balance(displacement, mean, plastic, force)
                dot(grid.solve(force), force)

        return run

    square = us.micro.Dns(us.micro.Microstructure.random(), 200)
    cube = us.micro.Dns(us.micro.Microstructure.random(0.035, dimension=3), 48)
    # Six of the square's take as long as one of the cube's, so that an interruption is as likely in each.
    pixel, voxel, shared = best_times(iteration(square, 6), iteration(cube), iteration(cube, 1, cores()), repeats=100)
    pixel, voxel, shared = 1e9 * pixel / 6 / 200**2, 1e9 * voxel / 48**3, 1e9 * shared / 48**3
    yield Row(
        "A DNS iteration: a voxel at 48³ over a pixel at 200²",
        voxel / pixel,
        "×",
        f"{voxel:.0f} and {pixel:.0f} ns",
    )
    yield Row(f"The same cube on {cores()} threads, over one", voxel / shared, "×", f"{shared:.0f} ns a voxel")
    strain = np.linspace(0, 1, 7)[None, :, None] * np.linspace(0.02, -0.01, 6)
    cubes = (us.micro.Dns(us.micro.Microstructure.random(0.035, dimension=3), 48, threads=n) for n in (1, cores()))
    one, every = best_times(*(partial(us.drive, cube, strain, tangent=False) for cube in cubes), repeats=15)
    yield Row("The same for a whole path", one / every, "×", f"{one:.2f} and {every:.2f} s")


def training():
    shape = Shape(3, 6, 0, 32, 2, 4)
    weights, inputs, time = (
        (torch.randn(1, shape.size) / 10).requires_grad_(),
        torch.randn(6, 3200),
        torch.rand(100, 32),
    )

    def gradient(sequence):
        output = network(shape, weights, inputs, None, lambda _, layer, x: sequence(layer, x, time))[1]
        return torch.autograd.grad(output.square().mean(), weights)[0]

    with one_core():
        assert_close(gradient(fused_sequence), gradient(plain_sequence), 1e-4)
        fused, plain = best_times(lambda: gradient(fused_sequence), lambda: gradient(plain_sequence), repeats=20)
    yield Row(
        "Fused training pass at 2×32, batch 32, over the plain loop",
        plain / fused,
        "×",
        f"{fused * 1e3:.1f} and {plain * 1e3:.0f} ms",
    )


def reading():
    times = []
    with tempfile.TemporaryDirectory() as folder:
        for count in (1000, 10_000):
            strain, table = np.random.default_rng(0).normal(size=(count, 101, 3)), Path(folder) / "data.csv"
            strain[:, 0] = 0
            write_table(table, us.Paths(strain, strain))
            assert_close(us.read_paths(table).stress, strain, 1e-9)
            times += best_times(lambda path=table: us.read_paths(path), repeats=2, warm=False)
    yield Row(
        "Reading a CSV, 10,000 over 1,000 paths", times[1] / times[0], "×", f"{times[0]:.2f} and {times[1]:.1f} s"
    )
