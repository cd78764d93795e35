"""A model's stages in the order that they run, and their steps as one graph."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from ...materials.contract import FAILED_STEP_SCALE, Status
from ..graph import values as v
from ..graph.derivative import derivative
from ..graph.values import Value
from ..model import Model
from ..parameters import values_of
from .core import Core
from .directions import Directions
from .flags import Flags, Peak
from .gru import Gru
from .plastic import Plastic
from .readout import Readout
from .stage import Signals, Stage

SCALARS = ("stress_zz", "dissipation", "status", "step_scale", "dt")  # those with one number a point


def stages(model: Model, dtype: str = "float64", member: int | None = None) -> list[Stage]:
    clock, chain = "flow" if model.flow_clock else "core", list[Stage]()
    if clock == "core" or model.variance is not None:
        chain.append(Core(model.spec, dtype))
    if model.top.sliders:
        chain.append(Plastic(model, dtype))
    if model.spread is not None:  # first, since a single GRU hands its own state on
        chain.append(Gru(model.spread, clock, "spread"))
    chain += [Gru(network, clock) for network in model.networks]
    if model.variance is not None:  # scatter grows with any strain, whether or not anything flows
        chain.append(Gru(model.variance, "core", "variance"))
    if model.direction_count:
        chain.append(Directions(model, member is not None))
    chain += [Readout(model, member, clock), Flags(model.top.domain, clock, model.top.timed)]
    return chain + ([Peak(model.top.domain.share)] if model.top.domain.share and model.members > 1 else [])


def state_slices(model: Model) -> dict[str, slice]:
    """Each stage's part of the state, by name and in the state's order.

    The core and the flags come first. What only the band needs comes last, so the state of `Model.lean` leads.
    """
    band = ["gap", *([model.spread.name] if model.spread else []), "directions", "peak"]
    ranks, slices, start = {"core": -2, "flags": -1} | {name: 1 + i for i, name in enumerate(band)}, {}, 0
    for stage in sorted(stages(model), key=lambda stage: ranks.get(stage.name, 0)):
        slices[stage.name] = slice(start, start := start + stage.states)
    return slices


def n_state(model: Model) -> int:
    return sum(stage.states for stage in stages(model))


class Step(NamedTuple):
    strain: Value
    state: Value
    dt: Value  # (1,); only a model that knows of time reads it
    parameters: Value  # those that are not fixed
    elastic: Value | None  # the plastic network's elastic strain, in its own coordinates
    outputs: dict[str, Value]  # "next_state", and the fields of `Response` that the model has


def trace(
    model: Model, dtype: str = "float64", member: int | None = None, tangent: bool = True, zz_row: bool = False
) -> Step:
    """One step. With `zz_row`, the tangent of a model that has stress_zz ends in a row for that."""
    c, slices = model.spec.components, state_slices(model)
    strain, state, dt = v.given("strain", c), v.given("state", n_state(model)), v.given("dt", 1)
    free = model.spec.free_parameters
    given = v.given("parameters", len(free))
    values = values_of(model.spec.parameters, {name: given.cut(i, i + 1) for i, name in enumerate(free)})
    parameters = [item if isinstance(item, Value) else v.lifted([item]) for item in values]
    signals = Signals(strain, v.times(model.spec.strain_basis, strain), dt, parameters)
    trial = {
        stage.name: stage.step(signals, state.cut(slices[stage.name].start, slices[stage.name].stop))
        for stage in stages(model, dtype, member)
    }
    fields = signals.fields
    stress, status, scale = (fields.pop(name) for name in ("stress", "status", "step_scale"))
    outputs = {"stress": stress.cut(0, c)}
    if tangent:
        slope = derivative(stress if zz_row else outputs["stress"], strain)
        outputs["tangent"] = v.contract("ji,jk->ik", slope, np.eye(c))
    if model.spec.has_zz:
        outputs["stress_zz"] = stress.cut(c, c + 1)
    sound = reduce(v.minimum, signals.sound, v.finite(v.join([stress, strain]).square_norm()))
    outputs = {name: v.where(sound, value, np.nan) for name, value in (outputs | fields).items()}
    outputs["next_state"] = v.where(sound, v.join([trial[name] for name in slices]), state)
    outputs["status"] = v.where(sound, status, float(Status.FAILED))
    outputs["step_scale"] = v.where(sound, scale, FAILED_STEP_SCALE)
    return Step(strain, state, dt, given, signals.network.elastic if signals.network else None, outputs)
