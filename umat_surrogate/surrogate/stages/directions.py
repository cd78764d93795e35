"""The plastic network's posterior: the network, linearised along a few directions in the space of its weights.

Each direction keeps its own change of the sliders' state, and takes one linear solve with the mean's Jacobian. A
slider takes up a change of its limit only as it slips, over a `lag`, so that no member's stress has a jump.
"""

from dataclasses import dataclass

from ..graph import values as v
from ..graph.values import Value, contract, where
from ..model import Model
from .slider_weights import DirectionState
from .stage import Signals


@dataclass(frozen=True)
class Directions:
    model: Model
    differentiable: bool  # as a member needs it
    name = "directions"

    @property
    def states(self) -> int:
        return self.model.direction_count * sum(self.model.spec.slider_shape().direction_states)

    def step(self, signals: Signals, state: Value) -> Value:
        model, shape, mean = self.model, self.model.spec.slider_shape(), signals.network
        assert mean is not None
        d, k, c, n, size = model.direction_count, shape.sliders, shape.components, shape.modes, shape.law.size
        name = model.name("directions")
        rows, by_term = shape.unpack_directions(v.stored(name, model.weights[name]))
        constants, basis = contract("dfi,f->di", by_term, mean.terms).split([k * size, c * c])
        last = DirectionState._make(state.reshape(d, self.states // d).split(shape.direction_states))
        (by_modes, by_strain), basis = mean.rows.split([n, c]), basis.reshape(d, c, c)
        strain = contract("dij,j->di", basis, mean.reference)
        pushed = contract("kij,dj->dki", by_strain, strain)
        force = last.forces.reshape(d, k, c) + pushed + contract("dkij,j->dki", rows, mean.inputs)
        others = [last.slipped.reshape(d, k, 1), *constants.reshape(d, k, size).split([1] * size)]
        varied = mean.balance.varied(mean.force, mean.share, model.top.lag, others)
        turned = contract("dkij,ki->dj", rows, mean.balance.slip(mean.force, mean.share))
        if n:
            factor = mean.balance.jacobian(by_modes, mean.force, mean.share, model.top.lag)

            def load(force: Value) -> Value:
                return contract("kij,dki->dj", by_modes, varied(force)[0]) + turned.cut(0, n)

            modes = v.solve(factor, load(force))
            if self.differentiable:  # one more step from the solution has its derivative
                modes = v.held(modes)
                modes = modes + v.solve(factor, load(force + contract("kij,dj->dki", by_modes, modes)) - modes)
            force = force + contract("kij,dj->dki", by_modes, modes)
        slip, length = varied(force)
        plastic = last.plastic + contract("kij,dki->dj", by_strain, slip) + turned.cut(n, n + c)
        stress = contract("dij,i->dj", basis, mean.elastic) + contract("ij,di->dj", mean.stretch, strain - plastic)
        signals.departures = contract("ij,dj->di", model.from_network, stress)
        forces = where(mean.flowing, (force - slip - pushed).reshape(d, k * c), last.forces)
        slipped = last.slipped + length.reshape(d, k)
        return v.join(DirectionState(signals.departures, plastic, forces, slipped)).reshape(self.states)
