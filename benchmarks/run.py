"""Print the table of docs/reference/performance.md. Usage: python benchmarks/run.py [NAME ...], on a quiet machine."""

import sys

import adjusting
import array_files
import beside_laws as laws
import cells
import checks
import crate
import elements
import fields
import images
import margins
import material_point as point
import mesh_files
import rotations
import simulation
import solid
import structure
import tutorial
import umat
import zoom

BENCHMARKS = [
    *(point.models, point.slider_laws, point.peers, point.efficiency, point.threads, point.growth),
    *(umat.umat, umat.own_umat),
    *(structure.solve_beside_peers, structure.solve_growth, structure.demo),
    *(solid.solid_growth, solid.largest_solids, solid.solid_beside_peers),
    *(laws.solve_beside_j2, laws.solid_beside_j2, laws.laminate_beside_polymer, laws.solves_beside_release),
    *(simulation.dns, simulation.voxels, crate.crate, simulation.training, simulation.reading, structure.fe2),
    *(cells.cells_beside_release, cells.sections, cells.section_memory, cells.umat_phase),
    rotations.large_rotations,
    *(zoom.zoom, fields.fields, adjusting.adjusting),
    *(checks.checks, margins.margins_cost, margins.margins_fe2),
    *(elements.one_shape, elements.locking),
    array_files.array_growth,
    mesh_files.mesh_growth,
    *(images.reading_images, images.grid_check),
    tutorial.time_to_model,
]

if __name__ == "__main__":
    known = {benchmark.__name__: benchmark for benchmark in BENCHMARKS}
    if not set(sys.argv[1:]) <= known.keys():
        sys.exit(f"Choose from: {', '.join(known)}")
    print("| What | Measured | Detail |\n|---|---|---|")
    for name in sys.argv[1:] or known:
        for row in known[name]():
            print(row, flush=True)
