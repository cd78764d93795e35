"""The plastic network: sliders that pass load to each other through modes (docs/explanation/method.md).

For any normalised weights it is elastic at first, and no history from rest gains work. `slider_laws` has what one
slider does. The state is that of the last flow: forces keep their digits where large slips would not, and elastic
steps change nothing.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import parameters
from ..graph import values as v
from ..graph.values import Value, contract, sqrt, times, where
from ..layout import blocks_of
from ..model import Model
from .slider_balance import Balance
from .slider_weights import SliderState
from .stage import Clock, Signals, Solved

HANDED_SCALE = 0.5  # on the stress that the GRU reads, before it saturates


@dataclass(frozen=True)
class Plastic:
    model: Model
    dtype: str

    @property
    def name(self) -> str:
        return self.model.name("plastic")

    @property
    def states(self) -> int:
        return sum(self.model.spec.slider_shape().states)

    def step(self, signals: Signals, state: Value) -> Value:
        model, spec, shape = self.model, self.model.spec, self.model.spec.slider_shape()
        k, c, n = shape.sliders, shape.components, shape.modes
        weights = shape.unpack(v.stored(self.name, model.weights[self.name]).reshape(shape.size))
        last, reference = SliderState._make(state.split(shape.states)), times(model.slider_basis, signals.coordinates)
        terms, constants, stretch, strain, zz = v.lifted([1.0]), weights.constants, v.lifted(np.eye(c)), reference, None
        if spec.parameters:
            terms = v.join([terms, *parameters.terms(v, spec.parameters, signals.parameters)])
            trends = v.stored(model.name("trends"), model.weights[model.name("trends")])
            growth, more, zz = blocks_of(contract("fi,f->i", trends, terms.cut(1, terms.size)), shape.trend_blocks)
            constants, stretch = constants * v.exp(growth), stretch + more
            strain = times(stretch, reference)
        (by_modes, by_strain), increment = weights.rows.split([n, c]), strain - last.strain
        dt = signals.dt.reshape(1, 1) if model.top.timed else v.lifted(1.0)
        balance = Balance(shape.law, constants.split([1] * shape.law.size), last.slipped.reshape(k, 1), dt, self.dtype)
        elastic = last.forces.reshape(k, c) + contract("kij,j->ki", by_strain, increment)
        force, share, modes, balanced = balance.solved(by_modes, elastic)
        signals.sound += balanced
        found = shape.law.committed(balance.trial(force), share)
        flow = contract("kij,ki->j", v.join([by_strain, weights.zz.reshape(k, c, 1)]), balance.slip(force, share))
        moved = (weights.clock * found.length.reshape(k)).sum()
        plastic, flowing, pushed = last.plastic + flow, moved > 0, None
        if model.top.timed:
            jump = where(balance.passes(elastic).reshape(k).sum(), sqrt(v.held(increment).square_norm()), 0.0)
            pushed = spec.core_radius * jump

        stress = left = strain - plastic.cut(0, c)
        inputs = v.join([*modes, increment])
        signals.network = Solved(balance, weights.rows, terms, stretch, reference, left, inputs, force, share, flowing)
        if spec.parameters:
            stress = contract("ij,i->j", stretch, left)
        gap = times(np.linalg.inv(model.slider_basis), stress)
        direction = flow.cut(0, c) * (spec.core_radius / where(flowing, moved, 1.0))
        inputs = v.join([direction, saturated(plastic.cut(0, c) * (spec.core_radius / spec.strain_scale))])
        signals.clocks["flow"] = Clock(inputs, moved / spec.clock_scale, moved, gap, pushed)
        signals.handed["output"] = signals.handed["hidden"] = saturated(times(to_handed(model), gap))
        if shape.features:  # of the committed state, like the GRU's own memory, so they cost the tangent nothing
            features = saturated(times(weights.features, state.cut(shape.starts().forces, self.states)))
            signals.handed["hidden"] = v.join([signals.handed["output"], features])
        if model.flow_clock:
            signals.plastic_zz = plastic.cut(c, c + 1) if zz is None else plastic.cut(c, c + 1) + (zz * gap).sum()
            signals.fields["dissipation"] = model.top.energy_scale * found.dissipated.reshape(k).sum()
        forces = balance.scaled(force, found.first, found.rest).reshape(k * c)
        return where(
            flowing, v.join(SliderState(strain, plastic, forces, last.slipped + found.length.reshape(k))), state
        )

    def locked_energy(self, state: Value) -> Value:
        """Per volume, (1,): what the forces that remain at zero stress store in the sliders and the plain springs."""
        shape = self.model.spec.slider_shape()
        k, c, n = shape.sliders, shape.components, shape.modes
        rows = shape.unpack(self.model.weights[self.name][0].astype(float)).rows
        last = SliderState._make(state.split(shape.states))
        remaining = last.forces.reshape(k, c) - contract(
            "kij,j->ki", rows[..., n:], last.strain - last.plastic.cut(0, c)
        )
        springs = np.linalg.cholesky(np.eye(n + c) - np.einsum("kia,kib->ab", rows, rows))
        stretch = contract("kia,ki->a", rows @ np.linalg.inv(springs).T, remaining)
        return self.model.top.energy_scale / 2 * (remaining.square_norm().sum(-2).reshape(1) + stretch.square_norm())


def to_handed(model: Model) -> np.ndarray:
    """From the gap to the scaled stress that the GRU reads."""
    spec = model.spec
    return HANDED_SCALE * np.linalg.solve(spec.to_stress, spec.gap_stiffness())[: spec.components]


def saturated(x: Any, root: Any = sqrt) -> Any:
    """Within ±1. `root` is the square root for that kind of array."""
    return x / root(1 + x * x)
