"""What a model's frozen plastic network hands to its GRU along a batch of paths, as `stages.plastic` does."""

import numpy as np

from umat_surrogate.support.arrays import Array
from umat_surrogate.surrogate.model import Model
from umat_surrogate.surrogate.stages.plastic import saturated, to_handed

from .free_sliders import Network
from .sliders import forward, in_terms, lanes, packed


class Flow:
    def __init__(self, model: Model) -> None:
        assert model.sliders is not None
        self._model, self._net, self._features = model, packed(model), model.sliders.features
        self._bases, self._to_handed = Network.of(model).bases, to_handed(model)

    def __call__(self, strain: Array, told: Array) -> dict[str, Array]:
        """Fields of a `Batch`, ending in (steps, paths), from basis coordinates (steps, paths, components).

        `told` is (steps, paths, .): the time, which only a timed network reads, then any terms of the parameters.
        """
        spec, c, w = self._model.spec, strain.shape[2], lanes(self._net)
        dt, bases = np.diff(told[..., 0], axis=0, prepend=told[:1, :, 0]), self._bases
        terms = np.concatenate([np.ones_like(told[..., :1]), told[..., 1:]], axis=2).swapaxes(1, 2)
        total, parts = in_terms(bases, terms, strain.swapaxes(1, 2)), []
        for start in range(0, total.shape[2], w):
            columns = np.s_[..., start : start + w]
            trace = forward(self._net, total[columns], dt[columns] if self._model.top.timed else None, terms[columns])
            # The committed state is that of the last flow.
            last = np.maximum.accumulate(np.arange(1, len(total) + 1)[:, None, None] * (trace.moved > 0))
            each = np.pad(self._features @ trace.state, ((1, 0), (0, 0), (0, 0)))
            committed = np.take_along_axis(each, np.pad(last[:-1], ((1, 0), (0, 0), (0, 0))), axis=0)
            parts.append((trace.plastic, trace.moved, committed))
        change, moved, features = (np.concatenate(part, axis=2) for part in zip(*parts, strict=True))
        plastic = change.cumsum(axis=0, dtype=float)
        stress = in_terms(bases.swapaxes(1, 2), terms, total - plastic[:, :c])
        gap, fields = np.linalg.inv(bases[0].T @ bases[0]) @ stress, {}
        handed = saturated(np.concatenate([self._to_handed @ gap, features], axis=1), np.sqrt)[
            :, : spec.shape(-1).handed
        ]
        if self._model.flow_clock:
            direction = change[:, :c] * spec.core_radius / np.where(moved > 0, moved, 1)
            centre = saturated(plastic[:, :c] * spec.core_radius / spec.strain_scale, np.sqrt)
            fields = {"inputs": np.concatenate([direction, centre], axis=1), "gap": gap}
            if spec.has_zz:
                rows = self._model.weights.get(self._model.name("trends"), np.zeros((0, c)))[:, -c:]
                zz = plastic[:, c:] + (terms[:, 1:] * (rows @ gap)).sum(axis=1, keepdims=True)
                fields["plastic_zz"] = zz / spec.stress_scale[-1]
        fields = {name: value.swapaxes(0, 1) for name, value in fields.items()}
        fields |= {"time": moved[:, 0] / spec.clock_scale} if self._model.flow_clock else {}
        return fields | ({"handed": handed.swapaxes(0, 1)[None]} if handed.size else {})
