"""From the networks' outputs to stress and its two deviations."""

from dataclasses import dataclass

import numpy as np

from ..graph import values as v
from ..graph.values import Value, contract, times
from ..model import Model
from .stage import Signals

LOG_LIMIT = 40.0


@dataclass(frozen=True)
class Readout:
    """Where members differ in stiffness, the state keeps the gap, so that it alone gives their offsets."""

    model: Model
    member: int | None
    clock: str
    name = "gap"

    @property
    def states(self) -> int:
        return 0 if self.model.elastic_offsets is None else self.model.spec.components

    def step(self, signals: Signals, state: Value) -> Value:
        model, spec, fields = self.model, self.model.spec, signals.fields
        c, gap, outputs = spec.components, signals.clocks[self.clock].gap, signals.outputs
        mixed = None if model.adds_members else self.member
        stress = times(model.gap_stiffness(mixed), gap)
        if signals.plastic_zz is not None and spec.has_zz:
            stress = stress + signals.plastic_zz * np.eye(c + 1)[c]
        if outputs is not None:
            stress = stress + contract("mij,mj->i", spec.to_stress * model.mix(mixed)[:, None], outputs)
        signals.mean = stress.cut(0, c)
        if model.members > 1:
            offsets = self._offsets(signals, gap)
            fields["epistemic_std"] = v.sqrt((offsets * offsets).sum(-2).reshape(c) / (model.members - 1))
            if mixed != self.member:
                own = contract("mi,m->i", offsets, np.eye(model.members)[self.member])
                stress = stress + times(np.eye(spec.outputs, c), own)
        fields["stress"] = stress
        if signals.log_variances is not None:
            variances = v.exp(v.minimum(v.maximum(signals.log_variances, -LOG_LIMIT), LOG_LIMIT))
            fields["aleatoric_std"] = v.sqrt(times(model.to_variance, variances))
        return gap if self.states else state

    def _offsets(self, signals: Signals, gap: Value) -> Value:
        """(members, components), from their mean."""
        model, c, parts = self.model, self.model.spec.components, []
        if (own := signals.spread) is not None:
            parts.append(contract("ij,mj->mi", model.spec.to_stress[:c] * model.calibration, own - own.mean(-2)))
        if (elastic := model.elastic_offsets) is not None:
            parts.append(contract("mij,j->mi", elastic[:, :c], gap))
        if signals.departures is not None:
            parts.append(contract("md,di->mi", model.mixing, signals.departures))
        return sum(parts[1:], parts[0])
