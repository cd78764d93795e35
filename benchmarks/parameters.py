"""Default training over a fibre fraction, for docs/how-to/parameters.md.

Usage: python benchmarks/parameters.py OUT [CELL ...]. It measures errors, not time, and resumes.
"""

import sys
from pathlib import Path

import umat_surrogate as us
import umat_training

MATRIX = {"young": 3760, "poisson": 0.39, "yield_stress": 50, "hardening": 120, "exponent": 0.4}
CELL = {"size": 0.046, "radius": 0.0035, "radius_std": 0, "seed": 3}
CELLS = {"own-layouts": CELL, "one-layout": CELL | {"packed_at": 0.58}}
SIMULATION = {"components": 6, "pixels": 48, "phase": [MATRIX, {"young": 74000, "poisson": 0.2}]}


def paths(cell, count, fraction, seed):
    family = {"kind": "structure", "count": count, "steps": 40, "amplitude": 0.05, "min_amplitude": 0.005}
    family["parameters"] = {"volume_fraction": fraction}
    recipe = {"seed": seed, "check_grid": False, "simulation": SIMULATION | {"cell": cell}, "paths": [family]}
    return us.generate(recipe, workers=1)


if __name__ == "__main__":
    for name in sys.argv[2:] or CELLS:
        material = umat_training.train(paths(CELLS[name], 160, [0.2, 0.58], 0), Path(sys.argv[1], name))
        for seed, fraction in enumerate((0.25, 0.4, 0.55), 1):
            found = us.validate(material, paths(CELLS[name], 20, fraction, seed))
            print(name, fraction, {key: round(found[key], 3) for key in ("mean_field_error", "path_error", "picp")})
