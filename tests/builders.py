"""Small random models and paths for tests."""

import signal as signals
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import umat_surrogate as us
from umat_surrogate.fem import Boundary
from umat_surrogate.materials.laws.j2 import MATRIX
from umat_surrogate.micro.generation import DataRecipe
from umat_surrogate.micro.strain_paths import Family
from umat_surrogate.surrogate.layout import blocks_of, size_of
from umat_surrogate.surrogate.model import Model
from umat_surrogate.surrogate.parameters import Parameter
from umat_surrogate.surrogate.slider_laws import LAWS
from umat_surrogate.surrogate.spec import Domain, Level, Spec, as_matrix
from umat_surrogate.surrogate.stages.chain import state_slices
from umat_surrogate.surrogate.stages.slider_weights import SPRING, SliderState, SliderWeights, flattened, normalised

ROOT = Path(__file__).parents[1]


def shared(name):
    """A file of other people's data, which is kept beside the checkout."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the outside data set {name} is not beside this checkout")
    return path


def random_model(clock="strain", variants=(), bayesian=(True,), components=3, hidden=5, layers=2, members=3, seed=0):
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
            transfer=as_matrix(rng.normal(0, 0.5, (outputs, outputs))) if "residual" in str(variant) else None,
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


def random_plastic(
    components=3,
    sliders=5,
    modes=3,
    variant="residual-hidden",
    variance=True,
    seed=0,
    law="round",
    timed=False,
    directions=0,
    own_mean=None,
    parameters=0,
    paced=False,
    **sizes,
):
    """An untrained plastic network, under a GRU unless `variant` is None. Its parameters are "a", "b", from 1 to 3."""
    rng, c, size = np.random.default_rng(seed), components, modes + components
    base = random_model(components=c, seed=seed, **sizes)
    domain = replace(base.top.domain, increment=1e30, rates=(1e-4, 1e-1, 0.02) if timed or paced else None)
    level = replace(
        base.top, sliders=sliders, modes=modes, features=2, energy_scale=4e-4, domain=domain, law=law, timed=timed
    )
    spec = replace(base.spec, levels=(replace(level, variant=variant or "residual-hidden"),))
    free = np.vstack([rng.normal(size=(sliders * c, size)), rng.normal(0, 10 ** rng.uniform(-2, 0), (size, size))])
    rows = normalised(free)[: sliders * c].reshape(sliders, c, size) * np.sqrt(1 - SPRING)
    hardening = rng.lognormal([-0.5, -5, -1, 1], [0.7, 2, 1, 2], (sliders, 4))
    readouts = (
        rng.normal(0, 0.1, (sliders, c)),
        rng.uniform(2e-4, 1e-3, sliders),
        rng.normal(size=(2, sliders * (c + 1))),
    )
    own = LAWS[law].added  # anywhere in their ranges, and often at the ends
    free = [
        rng.normal(np.linspace(*x.start, sliders), 5 if x.kind == "rate" else 2, sliders).clip(x.low, x.high)
        for x in own
    ]
    added = LAWS[law].from_free(np.reshape(free, (-1, sliders)).T) * [timed or x.kind != "sensitivity" for x in own]
    weights = {"level0.plastic": flattened(SliderWeights(rows, np.column_stack([hardening, added]), *readouts))}
    if variant is not None:
        shapes = {"mean": (1, spec.shape(0).size), "members": (base.members, spec.shape(0).size)}
        shapes |= {"elastic": (base.members, spec.outputs * c)}
        shapes |= {"variance": (1, spec.variance_shape(0).size)} if variance else {}
        weights |= {f"level0.{role}": rng.normal(0, 0.4, shape).astype(np.float32) for role, shape in shapes.items()}
    spec = replace(spec, parameters=tuple(Parameter(name, 1.0, 3.0) for name in "ab"[:parameters]))
    shape = spec.slider_shape()
    if parameters:
        weights["level0.trends"] = rng.normal(0, 0.05, (shape.terms, size_of(shape.trend_blocks))).astype(np.float32)
        growth, stretch, _ = blocks_of(weights["level0.trends"], shape.trend_blocks)
        growth[:], stretch[:] = 3 * growth * shape.law.scaled, np.triu(stretch) / 2
        domain = replace(domain, parameters=((1.0,) * parameters, (3.0,) * parameters))
    model = Model(spec, weights).with_top(domain=domain)
    if directions:
        changes = rng.normal(0, 0.01, (directions, size_of(shape.direction_blocks)))
        posterior = {"directions": changes, "mixing": rng.normal(size=(base.members, directions))}
        posterior = {role: array.astype(np.float32) for role, array in posterior.items()}
        own_mean = variant is not None and own_mean is not False
        model = model.with_top(posterior, lag=0.25, own_mean=own_mean, domain=replace(domain, share=1.0))
    return model


def random_parameters(model, *shape, seed=0):
    """Some are outside their range."""
    rng = np.random.default_rng(seed)
    return {name: rng.uniform(0.9, 3.1, shape) for name in model.spec.free_parameters}


def slider_state(model, state):
    """The plastic network's parts of a state, which may be a tensor."""
    shape, first = model.spec.slider_shape(), state_slices(model)[model.name("plastic")].start
    return SliderState._make(
        state[:, at : at + size] for at, size in zip(shape.starts(first), shape.states, strict=True)
    )


def random_walk(paths, steps, components=3, size=0.003, seed=0):
    """Paths whose increments range from far inside the elastic core to well beyond it."""
    rng = np.random.default_rng(seed)
    increments = rng.normal(0, size, (paths, steps, components)) * rng.choice([0.02, 1.0], (paths, steps, 1))
    increments[:, 0] = 0
    return increments.cumsum(axis=1)


def central_differences(material, strain, state, step=1e-7, **told):
    columns = [
        material.update(strain + shift, state, tangent=False, **told).stress
        - material.update(strain - shift, state, tangent=False, **told).stress
        for shift in step * np.eye(strain.shape[1])
    ]
    return np.stack(columns, axis=-1) / (2 * step)


def command(*arguments):
    return [sys.executable, "-m", "umat_surrogate", *map(str, arguments)]


def kill_when(condition, *arguments, signal=signals.SIGKILL):
    """Run the command in a process of its own, and end it as soon as `condition()` holds."""
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    # A shell's background job ignores Ctrl-C, and its children would inherit that.
    options["preexec_fn"] = lambda: signals.signal(signals.SIGINT, signals.SIG_DFL)
    with subprocess.Popen(command(*arguments), **options) as process:
        deadline = time.monotonic() + 200
        while not condition() and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.005)
        assert process.poll() is None, f"the command ended before it could be killed: {process.stderr.read()}"
        process.send_signal(signal)
        return process.communicate()[1]


def read_curve(folder):
    return np.genfromtxt(folder / "curve.csv", delimiter=",", names=True)


def pulled(uy=0.02):
    """The supports and the load of the quarter plate."""
    return [Boundary("xmin", ux=0), Boundary("ymin", uy=0), Boundary("ymax", uy=uy)]


def j2_paths(law=MATRIX, count=60, steps=30, amplitude=0.05, seed=0):
    """Data from a law that is known, without the record of that law."""
    strain = DataRecipe((Family("structure", count, steps, amplitude, amplitude / 8),), seed=seed).strains().strain
    history = us.drive(law, strain)
    return us.Paths(strain, history.stress, history.stress_zz)
