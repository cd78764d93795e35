"""The GRUs for a block of points, with three directions of their tangent at a time."""

from typing import Any, NamedTuple

from ...support.arrays import Array
from ...support.jit import inner, part
from ...support.lanes import broadcast, fill, load, registers, store, width
from .core import Clock
from .gates import gates
from .products import SLOTS, dual_product, product
from .program import READS_HIDDEN, READS_OUTPUT, Sizes
from .states import keep, recall


class Layers(NamedTuple):
    """Registers. A feature takes `SLOTS` of them."""

    first: Array  # features: the base inputs, then what the stage below hands up
    deeper: Array  # features: the base inputs, then the layer below
    head: Array  # features: the last base inputs, then every layer
    time: Array
    driven: Array
    recalled: Array
    old: Array
    own: Array  # features: one member's outputs
    below: Array  # features: the outputs of the network below, after the transfer
    mean: Array  # features: a network's outputs, mixed over its members
    each: Array  # the last network's outputs, member by member


@part
def layer_registers(like: Array, sizes: Sizes) -> Layers:
    widest, outputs = sizes.widest, sizes.outputs
    return Layers(
        registers(like, SLOTS * (sizes.base + widest)),
        registers(like, SLOTS * (sizes.base + widest)),
        registers(like, SLOTS * (sizes.components + widest)),
        registers(like, SLOTS),
        registers(like, SLOTS * 3 * widest),
        registers(like, 3 * widest),
        registers(like, widest),
        registers(like, SLOTS * outputs),
        registers(like, SLOTS * outputs),
        registers(like, SLOTS * outputs),
        registers(like, sizes.members * outputs),
    )


@inner
def _copy(source: Array, source_at: int, target: Array, target_at: int, features: int) -> None:
    w = width(source)
    for i in range(features * SLOTS):
        store(target, (target_at * SLOTS + i) * w, load(source, (source_at * SLOTS + i) * w))


@inner
def narrow(source: Array, c: int, count: int, direction: int, target: Array, target_at: int) -> None:
    """Quantities with every derivative as features with those from `direction` on."""
    w = width(source)
    for i in range(count):
        for slot in range(SLOTS):
            origin = min(direction + slot, c) if slot else 0
            store(target, ((target_at + i) * SLOTS + slot) * w, load(source, (i * (c + 1) + origin) * w))


@inner
def set_clock(sizes: Sizes, clock: Clock, direction: int, work: Layers) -> None:
    c, base = sizes.components, sizes.base
    narrow(clock.inputs, c, base, direction, work.first, 0)
    narrow(clock.time, c, 1, direction, work.time, 0)
    _copy(work.first, 0, work.deeper, 0, base)
    _copy(work.first, base - c, work.head, 0, c)


@inner
def hand_up(sizes: Sizes, below: Any, network: Any, work: Layers) -> None:
    """Give `network` what it reads of the GRU that has just run."""
    if network.reads == READS_HIDDEN:
        _copy(work.head, sizes.components + (below.layers - 1) * below.hidden, work.first, sizes.base, network.handed)
    elif network.reads == READS_OUTPUT:
        _copy(work.mean, 0, work.first, sizes.base, network.handed)


@inner
def run(
    sizes: Sizes,
    network: Any,
    weights: Array,
    mix: Array,
    held: Array,
    state: Array,
    trial: Array,
    points: Array,
    flowing: bool,
    slopes: bool,
    work: Layers,
) -> None:
    """Every member of one network, mixed into `work.mean`. At rest the hidden states stand, and only the heads run."""
    c, outputs, base, hidden, layers = sizes.components, sizes.outputs, sizes.base, network.hidden, network.layers
    first, deeper, head, time, driven, old = work.first, work.deeper, work.head, work.time, work.driven, work.old
    recalled, own, below, mean, each = work.recalled, work.own, work.below, work.mean, work.each
    w, at, state_at = width(weights), network.weights_at, network.state_at
    feature, mixes = SLOTS * w, network.members > 1 and sizes.spread < 0
    dual_product(weights, at, outputs, outputs, 0, mean, slopes, below)
    for i in range(network.held):
        store(first, (base + network.handed - network.held + i) * feature, load(held, i * w))
    mean[:] = 0
    at += outputs * outputs
    for member in range(network.members):
        for layer in range(layers):
            fixed, new_at = 0 if layer else network.held, (c + layer * hidden) * feature
            columns = base + (hidden if layer else network.handed)
            recurrent_at = at + 3 * hidden * columns
            bias_at = recurrent_at + 3 * hidden * hidden
            if flowing:
                if layer:
                    _copy(head, c + (layer - 1) * hidden, deeper, base, hidden)
                recall(state, points, state_at, hidden, old, 0, w)
                dual_product(weights, at, 3 * hidden, columns, fixed, deeper if layer else first, slopes, driven)
                product(weights, recurrent_at, 3 * hidden, hidden, old, 1, recalled)
                gates(weights, bias_at, hidden, driven, recalled, old, time, slopes, head[new_at:])
                keep(head, new_at, feature, trial, points, state_at, hidden)
            else:
                recall(state, points, state_at, hidden, head, new_at, feature)
            at, state_at = bias_at + 4 * hidden, state_at + hidden
        dual_product(weights, at, outputs, c + layers * hidden, 0, head, slopes, own)
        at += outputs * (c + layers * hidden)
        for o in range(outputs):
            store(own, o * feature, load(own, o * feature) + broadcast(weights, at + o))
            share = broadcast(mix, member * outputs + o) if mixes else fill(own, 1)
            store(each, (member * outputs + o) * w, load(own, o * feature))
            for i in range(o * feature, (o + 1) * feature if slopes else o * feature + 1, w):
                store(mean, i, load(mean, i) + share * (load(own, i) + load(below, i)))
        at += outputs
