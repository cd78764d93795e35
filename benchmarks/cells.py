"""Simulations of cells: beside the last release, cross-sections beside planes and cubes, and memory.

Usage: python benchmarks/cells.py [NAME ...]. The first run of `cells_beside_release` compiles that release's kernels.
"""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

import umat_surrogate as us
from common import RELEASE, ROOT, Row, assert_close, beside_release, best_times
from umat_surrogate.micro.strain_paths import Family

CURVE = [(0, 30), (0.002, 45), (0.006, 60), (0.015, 73), (0.04, 83), (1, 180)]
# Runs in either version: for each line of settings, the CPU time of a path and its stress.
WORKER = """
import json, sys, time, warnings
import umat_surrogate as us
warnings.simplefilter("ignore")
for line in sys.stdin:
    kind, size, dimension, pixels, strain = json.loads(line)
    material = getattr(us.micro, kind)(us.micro.Microstructure.random(size, dimension=dimension), pixels)
    material.elastic_stiffness
    start = time.process_time()
    stress = us.drive(material, strain, tangent=False).stress
    print(json.dumps([time.process_time() - start, stress.tolist()]), flush=True)
"""


def path(components, steps, amplitude=0.05, seed=0):
    return Family("paper", steps=steps, amplitude=amplitude).path(np.random.RandomState(seed), components)[None]


def ply(fraction=0.55):
    epoxy = us.micro.Polymer(3760, 0.39, CURVE, 1.35, 0.3, 0.04, 1e-6)
    cell = us.micro.Microstructure.random(0.046, fraction, radius=0.0035, radius_std=0)
    return cell, [epoxy, us.micro.J2(74e3, 0.2)]


def cells_beside_release():
    with beside_release(WORKER) as quickest:
        for what, *settings, strain in (
            ("A plane DNS of 200²", "Dns", 0.1, 2, 200, path(3, 30)),
            ("A plane DNS of 32²", "Dns", 0.03, 2, 32, path(3, 100)),
            ("A DNS of 48³", "Dns", 0.035, 3, 48, path(6, 6)),
            ("A DNS of 16³", "Dns", 0.02, 3, 16, path(6, 50)),
            ("A plane SCA of 18 clusters", "Sca", 0.03, 2, 64, path(3, 300)),
            ("A solid SCA of 18 clusters", "Sca", 0.02, 3, 16, path(6, 100)),
        ):
            (seconds, stress), (before, expected) = quickest([*settings, strain.tolist()], 5)
            assert_close(stress, expected, 1e-3)
            apart = np.abs(np.subtract(stress, expected)).max() / np.abs(expected).max()
            detail = f"{seconds:.3f} and {before:.3f} s; the stress differs by {apart:.0e}"
            yield Row(f"{what}: a path, over release {RELEASE}'s", seconds / before, "×", detail)


def sections():
    cell, phases = ply()

    def iteration(material, conditions=None):
        """In the middle of a path, where most of the matrix flows."""
        strain = path(material.components, 20)[:, :8]
        state = us.drive(material, strain[:, :-1], time=np.arange(7)).state
        following = material.update(strain[:, -1], state, False, conditions).state[0]
        grid = material._elastic({}).grid.working_copy(1)
        old = state[0, : material._splits[0]].reshape(material._state_shape)
        displacement, force = np.split(following, material._splits)[1], grid.nodal()

        def run():
            grid.balance(displacement, strain[0, -1], old, force, conditions)
            grid.solve(force)

        return run

    for pixels in (48, 200):
        section, plane = us.micro.Dns(cell, pixels, phases, components=6), us.micro.Dns(cell, pixels)
        polymer, j2 = best_times(iteration(section, us.Conditions(1.0)), iteration(plane), repeats=200)
        detail = f"{1e9 * polymer / pixels**2:.0f} and {1e9 * j2 / pixels**2:.0f} ns a pixel"
        yield Row(
            f"An iteration of a polymer cross-section of {pixels}², over a plane J2 one", polymer / j2, "×", detail
        )

    cube = us.micro.Microstructure.from_image(np.dstack([cell.image(48)] * 48))
    strain, seconds, stresses = path(6, 10, 0.02), [], []
    for material, repeats in ((us.micro.Dns(cube, 48, phases), 1), (us.micro.Dns(cell, 48, phases, components=6), 5)):
        us.drive(material, strain[:, :2] / 100, time=[0, 1])
        start = time.process_time()
        stresses += [us.drive(material, strain, time=np.arange(11)).stress for _ in range(repeats)]
        seconds.append((time.process_time() - start) / repeats)
    assert_close(stresses[-1], stresses[0], 1e-2)
    detail = f"{seconds[0]:.2f} and {seconds[1]:.3f} s"
    yield Row("A path of the extruded cube of 48³, over its cross-section's", seconds[0] / seconds[1], "×", detail)


def section_memory():
    cell, phases = ply()
    peaks = {}
    for pixels in (16, 128, 512):
        tracemalloc.start()
        material = us.micro.Dns(cell, pixels, phases, components=6, tolerance=0.03)
        us.drive(material, 0.01 * np.outer([0, 1], np.ones(6))[None], time=[0, 1])
        peaks[pixels] = tracemalloc.get_traced_memory()[1] / pixels**2
        tracemalloc.stop()
    detail = f"{peaks[512]:.0f} and {peaks[128]:.0f} bytes"
    yield Row("Peak memory for a pixel of a cross-section, at 512² over 128²", peaks[512] / peaks[128], "×", detail)


def umat_phase():
    cell, constants, strain = us.micro.Microstructure.random(), [100, 0.3, 0.5, 2], path(3, 10)
    with tempfile.TemporaryDirectory() as scratch:
        source, library = ROOT / "solver_examples/von_mises_umat.f90", Path(scratch, "libumat.so")
        subprocess.run(["gfortran", "-O2", "-fstack-arrays", "-shared", "-fPIC", source, "-o", library], check=True)
        laws = us.Umat(library, constants, 1, components=3), us.micro.J2(*constants)
    runs = [partial(us.drive, us.micro.Dns(cell, 100, [law, us.micro.J2(15, 0.19)]), strain) for law in laws]
    assert_close(*(run().stress for run in runs), 2e-3)
    theirs, ours = best_times(*runs, repeats=2, warm=False)
    detail = f"{theirs:.2f} and {ours:.2f} s; one compiled loop over the phase's points in each iteration"
    yield Row("A path of 100² pixels with a von Mises `us.Umat` as its matrix, over `J2`", theirs / ours, "×", detail)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("cells_beside_release", "sections", "section_memory", "umat_phase"):
        for row in globals()[name]():
            print(row, flush=True)
