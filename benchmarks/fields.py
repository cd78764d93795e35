"""A solve with a rotation and a fibre fraction for each element, beside one with the same throughout."""

import numpy as np
from scipy.spatial.transform import Rotation

import umat_surrogate as us
from common import Row, best_times, peak_bytes
from solid import LOADS, slab
from umat_surrogate.fem import Region, solve


def solver(mesh, material, varied, found):
    """The fields vary by a few degrees and a few per cent, so that both solves have as much to do."""
    rng, turn, fraction = np.random.default_rng(0), Rotation.from_euler("x", 40, degrees=True), 0.4
    if varied:
        turn = Rotation.from_rotvec(rng.normal(0, 0.03, (mesh.nelements, 3))) * turn
        fraction = rng.uniform(0.38, 0.42, mesh.nelements)
    regions = [Region("all", None, turn.as_matrix(), {"volume_fraction": fraction})]

    def work():
        found[varied] = solve(mesh, material, LOADS, [0, 0.5], 2, time=[0, 10], regions=regions).summary["iterations"]

    return work


def fields(unknowns=3000):
    material, found = us.load("glass-epoxy", threads=1), {}
    small, mesh = slab(unknowns // 4), slab(unknowns)
    peaks = [peak_bytes(solver(x, material, True, found)) / x.nelements for x in (slab(300), small, mesh)][1:]
    varied, uniform = best_times(*(solver(mesh, material, x, found) for x in (True, False)), repeats=2, warm=False)
    detail = f"{varied:.1f} s in {found[True]} iterations; {uniform:.1f} s in {found[False]}"
    yield Row(f"Fields on {mesh.nelements:,} elements, over uniform values", varied / uniform, "×", detail)
    detail = f"{peaks[1] / 1e3:.0f} and {peaks[0] / 1e3:.0f} kB"
    yield Row(f"Its memory for an element, over that of {small.nelements:,} elements", peaks[1] / peaks[0], "×", detail)
