"""A model packed into the records that the kernel takes."""

from typing import NamedTuple

import numpy as np

from ...support.arrays import Array
from ..layout import size_of
from ..model import Model
from ..spec import NO_LIMIT, SURFACE_ROUNDINGS
from ..stages.chain import state_slices
from ..stages.plastic import to_handed
from ..stages.slider_weights import SliderShape, SliderState, tolerance
from .sliders import Sliders, pack

READS_HIDDEN, READS_OUTPUT = 1, 2
# A GRU's record. Of what it is `handed`, `held` features come from the committed state, and have no slope.
_NETWORK = ("weights_at", "state_at", "members", "hidden", "layers", "reads", "handed", "held")


class Told(NamedTuple):
    """Rows for the points. The last two may have one row for all."""

    strain: Array
    dt: Array  # no rows, unless the model knows of time
    guess: Array  # see `guesses`; or no rows
    terms: Array  # see `term_table`
    outside: Array  # whether the parameters are beyond those of the data


class Sizes(NamedTuple):
    components: int
    outputs: int
    base: int
    members: int
    networks: int  # that give stress
    spread: int  # the number of the network that gives only the band, or -1
    variance: int  # likewise
    widest: int
    features: int
    flow_clock: bool
    timed: bool
    # Where each stage's state starts, or -1 without that stage. The core's comes first.
    core_at: int
    flags_at: int
    gap_at: int
    directions_at: int
    peak_at: int


class Scales(NamedTuple):
    radius: float  # negative where the clock ticks once a call
    clock: float
    strain: float
    energy: float
    rounding: float
    tolerance: float


class Limits(NamedTuple):
    low: Array
    high: Array
    stress: Array  # (2, components)
    norm: float
    increment: float
    travel: float
    spread: float
    reversals: float  # 0 where they are not counted
    slowest: float
    fastest: float
    strayed: float
    share: float


class Frames(NamedTuple):
    """Matrices from Voigt strain, in float64; and flat ones from the plastic network's elastic strain."""

    basis: Array
    slider_basis: Array
    to_gap: Array
    to_handed: Array


class Readout(NamedTuple):
    """Flat matrices."""

    gap_stiffness: Array
    to_stress: Array
    calibrated: Array  # from a member's outputs less their mean
    elastic: Array  # from the gap to every member's offset
    to_variance: Array
    mix: Array


class Posterior(NamedTuple):
    """Flat matrices. The first three hold one direction after the other."""

    directions: int
    lag: float
    rows: Array
    gather: Array  # the transposes of those
    by_term: Array  # (constants + components², 1 + terms)
    to_stress: Array
    mixing: Array


class Program(NamedTuple):
    sizes: Sizes
    scales: Scales
    limits: Limits
    frames: Frames
    readout: Readout
    sliders: Sliders
    sliders_at: SliderState  # where each part of their state starts; the first is -1 without them
    posterior: Posterior
    networks: Array  # of records
    weights: Array  # each network's transfer matrix, then its members


def compile_model(model: Model, dtype: str, member: int | None = None) -> Program:
    spec, top, c, domain = model.spec, model.top, model.spec.components, model.top.domain
    starts = {name: part.start for name, part in state_slices(model).items() if part.stop > part.start}

    def flat(*arrays: Array) -> Array:
        return np.concatenate([np.zeros(0), *(np.ravel(array) for array in arrays)], dtype=dtype)

    networks, weights, rows = [*model.networks, *filter(None, [model.spread, model.variance])], list[Array](), []
    for network in networks:
        shape, reads = network.shape, {"hidden": READS_HIDDEN, "output": READS_OUTPUT}.get(network.reads, 0)
        held = top.features if top.sliders and reads == READS_HIDDEN else 0
        places = (sum(part.size for part in weights), starts[network.name])
        rows.append((*places, len(network.weights), shape.hidden, shape.layers, reads, shape.handed, held))
        weights += [network.transfer, network.weights]
    widest = max([spec.outputs, *(max(network.shape.states, network.shape.handed) for network in networks)])
    stages = (starts.get(name, -1) for name in ("core", "flags", "gap", "directions", "peak"))
    radius = spec.core_radius if spec.clock == "strain" else -1.0
    scales = (radius, spec.clock_scale, spec.strain_scale, top.energy_scale, SURFACE_ROUNDINGS * np.finfo(dtype).eps)
    limits = (
        domain.norm,
        domain.increment,
        domain.travel,
        domain.spread,
        domain.reversals * (domain.reversals < NO_LIMIT),
        *(domain.rates or (0, NO_LIMIT, NO_LIMIT)),
        domain.share or 0,
    )
    stress = np.array(domain.stress or np.outer([-np.inf, np.inf], np.ones(c)), float)
    basis, sliders = model.slider_basis if top.sliders else np.eye(c), spec.slider_shape()
    none = SliderShape(c, 1, 0, 0, sliders.law)
    to_gap, elastic = np.linalg.inv(basis), model.elastic_offsets
    sampled = model.name("members") in model.weights
    readout = [model.gap_stiffness(member), spec.to_stress, spec.to_stress[:c] * model.calibration * sampled]
    readout += [np.zeros(0) if elastic is None else elastic[:, :c], model.to_variance, model.mix(member)]
    count = model.direction_count
    changes, by_term = sliders.unpack_directions(
        model.weights.get(model.name("directions"), np.zeros((0, size_of(sliders.direction_blocks))))
    )
    to_stress = model.from_network if count else np.zeros(0)
    posterior = (changes, changes.transpose(0, 3, 1, 2), by_term.swapaxes(1, 2), to_stress, model.mixing)
    return Program(
        Sizes(
            c,
            spec.outputs,
            spec.base,
            model.members,
            len(model.networks),
            len(model.networks) if model.spread else -1,
            len(networks) - 1 if model.variance else -1,
            widest,
            top.features,
            model.flow_clock,
            top.timed,
            *stages,
        ),
        Scales._make(map(float, (*scales, tolerance(sliders.law, dtype)))),
        Limits(np.array(domain.low, float), np.array(domain.high, float), stress, *map(float, limits)),
        Frames(spec.strain_basis.copy(), basis @ spec.strain_basis, flat(to_gap), flat(to_handed(model) @ to_gap)),
        Readout(*map(flat, readout)),
        pack(
            model.sliders or none.unpack(np.zeros(none.size)),
            sliders.law,
            dtype,
            model.weights.get(model.name("trends")),
        ),
        sliders.starts(starts.get(model.name("plastic"), -1)),
        Posterior(count, float(top.lag), *map(flat, posterior)),
        np.array(rows, [(name, np.int64) for name in _NETWORK]),
        flat(*weights),
    )
