"""Small random models and paths for tests."""

from pathlib import Path

import numpy as np
import pytest

from umat_surrogate.surrogate.model import Domain, Level, Model, Spec, as_matrix

ROOT = Path(__file__).parents[1]


def shared(name):
    """A file of other people's data, which is kept beside the checkout."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the outside data set {name} is not beside this checkout")
    return path


def random_model(
    clock="strain", variants=(), bayesian=(True,), components=3, hidden=5, layers=2, members=3, seed=0
):
    """Untrained weights, with a level for each entry of `bayesian`."""
    rng = np.random.default_rng(seed)
    outputs = components + (components == 3)
    domain = Domain((-0.05,) * components, (0.05,) * components, 0.06, 0.02, 0.5, 50.0)
    levels = tuple(
        Level(
            hidden=hidden + number,
            layers=layers,
            stiffness=as_matrix((clock == "strain") * (60 * np.eye(outputs, components) + 10)),
            domain=domain,
            variant=variant,
            transfer=as_matrix(rng.normal(0, 0.5, (outputs, outputs)))
            if "residual" in str(variant)
            else None,
            variance_hidden=3,
            calibration=tuple(rng.uniform(1, 2, outputs)),
        )
        for number, variant in enumerate((None, *variants))
    )
    scales = tuple(rng.uniform(0.3, 2, outputs))
    plane = "strain" if components == 3 else None
    spec = Spec(components, components == 3, clock, 0.0015, 0.003, 0.1, scales, levels, plane, "MPa")
    weights = {}
    for number, sampled in enumerate(bayesian):
        sizes = {"mean": (1, spec.shape(number).size)}
        if sampled:
            sizes |= {
                "members": (members, sizes["mean"][1]),
                "variance": (1, spec.variance_shape(number).size),
            }
        for role, size in sizes.items():
            weights[f"level{number}.{role}"] = rng.normal(0, 0.4, size).astype(np.float32)
    return Model(spec, weights)


def random_walk(paths, steps, components=3, size=0.003, seed=0):
    """Paths whose increments range from far inside the elastic core to well beyond it."""
    rng = np.random.default_rng(seed)
    increments = rng.normal(0, size, (paths, steps, components)) * rng.choice([0.02, 1.0], (paths, steps, 1))
    increments[:, 0] = 0
    return increments.cumsum(axis=1)
