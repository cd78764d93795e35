"""The material inside your own scikit-fem Newton loop."""

import numpy as np
import skfem

import umat_surrogate as us

mesh = us.fem.plate_with_hole(divisions=8)
basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad1()), intorder=2)
top = basis.get_dofs(lambda x: np.isclose(x[1], 1)).all("u^2")
left = basis.get_dofs(lambda x: np.isclose(x[0], 0)).all("u^1")
bottom = basis.get_dofs(lambda x: np.isclose(x[1], 0)).all("u^2")
fixed = np.concatenate([top, left, bottom])

points = us.fem.MaterialPoints(basis, us.load("composite"))
u = basis.zeros()
force, stiffness = points.assemble(u)
for pull in np.linspace(0.002, 0.02, 10):
    for _ in range(20):
        step = basis.zeros()
        step[top] = pull - u[top]
        u += skfem.solve(*skfem.condense(stiffness, -force, x=step, D=fixed))
        force, stiffness = points.assemble(u)
        if np.linalg.norm(np.delete(force, fixed)) < 1e-8 * np.linalg.norm(force):
            break
    else:
        raise SystemExit(f"No convergence at {pull}; take smaller steps.")
    response = points.commit()

print(f"peak force {force[top].sum():.4f}; largest deviation {response.epistemic_std.max():.4f} MPa")
