"""Whether a point is still within what the model was trained on.

The state is the distance that the clock has travelled, then a mark: 1 once the point has left, else minus the number
of its reversals. A model whose data had time also keeps how far it has travelled at rates that it was not trained on.
"""

from dataclasses import dataclass
from typing import Any

from ..graph import values as v
from ..graph.values import Value, where
from ..spec import NO_LIMIT, SAFE_INCREMENT, Domain
from .stage import Signals


@dataclass(frozen=True)
class Flags:
    domain: Domain
    clock: str
    timed: bool
    name = "flags"

    @property
    def states(self) -> int:
        return 2 + (self.timed or bool(self.domain.rates))

    def step(self, signals: Signals, state: Value) -> Value:
        domain, strain, moved = self.domain, signals.strain, signals.clocks[self.clock].moved
        travelled, mark, strayed = state.split([1, 1, self.states - 2])
        travelled, reversals = travelled + moved, v.maximum(-mark, 0.0)
        if domain.reversals < NO_LIMIT and signals.inward is not None:  # their number is odd on the way in
            odd, (first, last) = reversals - 2 * v.floor(reversals / 2), signals.inward
            reversals = reversals + (moved > 0) * (where(first, 1 - odd, odd) + where(last, 1 - first, first))
        too_far = moved > domain.increment
        left = (mark > 0) | _outside(strain, domain.low, domain.high) | too_far
        left = left | (v.sqrt(signals.coordinates.square_norm()) > domain.norm)
        if domain.stress:  # a load that is reversed may stay within the strains of one that is not
            left = left | _outside(signals.mean, *domain.stress)
        if domain.parameters:
            left = left | _outside(v.join(signals.parameters), *domain.parameters)
        if domain.rates:
            (slowest, fastest, allowed), pushed = domain.rates, signals.clocks[self.clock].pushed or moved
            # Too fast, the error lies in the flow that does not happen; too slow, in that which does.
            # Without a rate of its own, a model takes dt = 0 to say nothing.
            hurried = where(signals.dt, moved > fastest * signals.dt, float(self.timed))
            strayed = strayed + where(hurried, pushed, where(moved < slowest * signals.dt, moved, 0.0))
            left = left | (strayed > allowed)
        unreliable = left = left | (travelled > domain.travel) | (reversals > domain.reversals)
        if "epistemic_std" in signals.fields:
            unreliable = left | (v.sqrt(signals.fields["epistemic_std"].square_norm()) > domain.spread)
        signals.fields["status"] = unreliable
        signals.fields["step_scale"] = where(too_far, SAFE_INCREMENT * domain.increment / moved, 1.0)
        signals.sound.append(v.finite(travelled))
        return v.join([travelled, where(left, 1.0, 0 - reversals), strayed])


@dataclass(frozen=True)
class Peak:
    """Flags a band that is wide beside the largest stress so far, which is the state."""

    share: float
    name = "peak"
    states = 1

    def step(self, signals: Signals, state: Value) -> Value:
        assert signals.mean is not None
        peak, fields = v.maximum(v.sqrt(signals.mean.square_norm()), state), signals.fields
        fields["status"] = fields["status"] | (v.sqrt(fields["epistemic_std"].square_norm()) > self.share * peak)
        return peak


def _outside(values: Any, low: Any, high: Any) -> Value:
    return ((values < low) | (values > high)).sum() > 0
