"""Another material end to end, with scales and core found from its data. Usage: python steel.py [OUT] [ITERATIONS]"""

import subprocess
import sys
from pathlib import Path

import numpy as np

import umat_surrogate as us
from umat_surrogate.fem import Boundary, plate_with_hole, solve

out = Path(sys.argv[1] if len(sys.argv) > 1 else "out/steel")
out.mkdir(parents=True, exist_ok=True)
(out / "train.toml").write_text(f"[[level]]\niterations = {sys.argv[2] if len(sys.argv) > 2 else 3000}\nspacing = 25\n")
for arguments in (
    ["generate", Path(__file__).with_name("steel.toml"), "--out", out / "steel.npz"],
    ["train", out / "steel.npz", "--out", out / "run", "--recipe", out / "train.toml"],
    ["export", out / "run", "--out", out / "steel.onnx"],
):
    subprocess.run([sys.executable, "-m", "umat_surrogate", *arguments], check=True)

boundaries = [Boundary("xmin", ux=0), Boundary("ymin", uy=0), Boundary("ymax", uy=0.004)]
law = us.micro.J2(young=200e3, poisson=0.3, yield_stress=300, kinematic=10e3)
learned, exact = (
    solve(plate_with_hole(8), material, boundaries, [0, 1, -1, 1], 15).curve["force_y"]
    for material in (us.load(out / "steel.onnx"), law)
)
print(f"force error {100 * np.abs(learned - exact).max() / np.abs(exact).max():.2f} % of the peak")
