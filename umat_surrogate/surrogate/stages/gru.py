"""The GRU on a clock, for every member side by side. Its update gate is raised to the time that has passed."""

from dataclasses import dataclass
from itertools import groupby
from typing import Any, Literal

from ..graph import values as v
from ..graph.values import Value, contract
from ..model import Network
from .stage import Signals


def advance(library: Any, driven: Any, recalled: Any, inner_bias: Any, old: Any, time: Any) -> Any:
    """The new state, given the three gates' products with the input (bias included) and with the `old` state.

    `library` has sigmoid, tanh, exp and softplus for the kind of array given.
    """
    reset = library.sigmoid(driven[0] + recalled[0])
    candidate = library.tanh(driven[2] + reset * (recalled[2] + inner_bias))
    keep = library.exp(-time * library.softplus(-(driven[1] + recalled[1])))
    return old + (1 - keep) * (candidate - old)


@dataclass(frozen=True)
class Gru:
    network: Network
    clock: str
    gives: Literal["stress", "spread", "variance"] = "stress"  # the last as logarithms

    @property
    def name(self) -> str:
        return self.network.name

    @property
    def states(self) -> int:
        return len(self.network.weights) * self.network.shape.states

    def step(self, signals: Signals, state: Value) -> Value:
        network, clock = self.network, signals.clocks[self.clock]
        shape, members, h = network.shape, len(network.weights), network.shape.hidden
        weights, hidden = shape.unpack(v.stored(self.name, network.weights)), list[Value]()
        shared = [clock.inputs, *filter(None, [signals.handed.get(network.reads)])]
        for layer, old in zip(
            weights.layers, state.reshape(members, shape.states).split([h] * shape.layers), strict=True
        ):
            bias, inner_bias = layer.bias.split([3 * h, h])
            driven = _product(layer.input, [clock.inputs, hidden[-1]] if hidden else shared) + bias
            recalled = _product(layer.recurrent, [old])
            hidden.append(advance(v, driven.split([h] * 3), recalled.split([h] * 3), inner_bias, old, clock.time))
        centre = clock.inputs.cut(shape.base - shape.components, shape.base)
        outputs = _product(weights.head, [centre, *hidden]) + weights.offset
        if self.gives == "variance":
            signals.log_variances = outputs.reshape(shape.outputs)
        elif self.gives == "spread":
            signals.spread = outputs
        else:
            if signals.outputs is not None and network.transfer.any():
                outputs = outputs + v.times(network.transfer, signals.handed["output"])
            signals.outputs, signals.spread = outputs, signals.spread or (outputs if members > 1 else None)
            if members == 1:
                signals.handed = {"hidden": hidden[-1].reshape(h), "output": outputs.reshape(shape.outputs)}
        return v.join(hidden).reshape(self.states)


def _product(matrix: Value, inputs: list[Value]) -> Value:
    """Each member's matrix on the inputs, end to end."""
    runs = groupby((part for item in inputs for part in _parts(item)), lambda part: (part.shape[:-1], _has_slope(part)))
    parts = [v.join(list(run)) for _, run in runs]
    blocks = matrix.split([part.shape[-1] for part in parts])
    rules = ("mij,j->mi" if len(part.shape) == 1 else "mij,mj->mi" for part in parts)
    first, *rest = map(contract, rules, blocks, parts)
    return sum(rest, first)


def _parts(item: Value) -> list[Value]:
    """What was joined is taken apart again, so that a part without a slope costs the tangent nothing."""
    return list(item.arguments) if item.operation == "join" else [item]


def _has_slope(item: Value) -> bool:
    return any(value.operation == "input" and value.detail == "strain" for value in v.ordered([item]))
