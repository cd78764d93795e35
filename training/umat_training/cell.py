"""The cell in plain torch: the definition that the fused pass, numba, ONNX and C are all held to.

Features come before points: a layer's arrays are (members, features, points), and a sequence flattens
(steps, paths) into its last axis.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import softplus

from umat_surrogate.surrogate.layout import Layer, Shape
from umat_surrogate.surrogate.model import BOOKKEEPING, SURFACE_ROUNDINGS, Model, Network, Spec

Recurrence = Callable[[int, Layer, Tensor], Tensor]  # (layer number, its weights, its inputs) to its states


class Core(NamedTuple):
    centre: Tensor  # (components, points)
    gap: Tensor  # strain less centre
    inputs: Tensor  # (base, points)
    time: Tensor  # (points,)


def play(spec: Spec, strain: Tensor, centre: Tensor) -> Core:
    """The elastic core and the clock, for strain in basis coordinates."""
    if spec.clock != "strain":
        return Core(strain, 0 * strain, strain / spec.strain_scale, torch.ones_like(strain[0]))
    offset, radius = strain - centre, spec.core_radius
    square = (offset**2).sum(0)
    rounding = SURFACE_ROUNDINGS * torch.finfo(strain.dtype).eps * (radius + (centre**2).sum(0).sqrt())
    flowing = square > (radius + rounding) ** 2
    distance = torch.where(flowing, square, 1.0).sqrt()  # guarded, so that gradients stay finite at rest
    moved, direction = flowing * (distance - radius), flowing * offset / distance
    centre = centre + moved * direction
    return Core(centre, strain - centre, torch.cat([direction, centre / spec.strain_scale]), moved / spec.clock_scale)


def gru(layer: Layer, driven: Tensor, old: Tensor, time: Tensor) -> Tensor:
    """One step of a layer, given its input's product `driven`; the update gate is raised to `time`."""
    hidden = old.shape[1]
    bias, inner_bias = layer.bias[..., None].split([3 * hidden, hidden], 1)
    x_reset, x_update, x_candidate = (driven + bias).split(hidden, 1)
    h_reset, h_update, inner = (layer.recurrent @ old).split(hidden, 1)
    candidate = torch.tanh(x_candidate + torch.sigmoid(x_reset + h_reset) * (inner + inner_bias))
    keep = torch.exp(-time * softplus(-(x_update + h_update), threshold=40))
    return old + (1 - keep) * (candidate - old)


def plain_sequence(layer: Layer, inputs: Tensor, time: Tensor) -> Tensor:
    """A layer's states along virgin paths; `time` is (steps, paths)."""
    states = [inputs.new_zeros(len(layer.bias), layer.recurrent.shape[-1], time.shape[1])]
    for driven, elapsed in zip((layer.input @ inputs).split(time.shape[1], -1), time, strict=True):
        states.append(gru(layer, driven, states[-1], elapsed))
    return torch.cat(states[1:], -1)


def network(
    shape: Shape, flat: Tensor, base: Tensor, handed: Tensor | None, recur: Recurrence
) -> tuple[list[Tensor], Tensor]:
    """Every layer's states and the head's output, for weights `flat` (members, size)."""
    weights, states = shape.unpack(flat), list[Tensor]()
    for number, layer in enumerate(weights.layers):
        below = states[-1] if states else handed
        inputs = base[None] if below is None else torch.cat([base.expand(len(below), -1, -1), below], 1)
        states.append(recur(number, layer, inputs))
    direct, *heads = weights.head.split([shape.components] + [shape.hidden] * shape.layers, -1)
    output = direct @ base[-shape.components :] + weights.offset[..., None]
    for head, state in zip(heads, states, strict=True):
        output = torch.baddbmm(output, head, state)
    return states, output


class Step(torch.nn.Module):
    """One step of a whole model. Takes and returns batch-first arrays, as a Material does."""

    def __init__(self, model: Model, dtype: torch.dtype = torch.float64) -> None:
        super().__init__()
        self.spec, self.stages, self.variance = model.spec, model.stages, model.variance
        arrays = {"basis": model.spec.strain_basis, "to_stress": model.spec.to_stress}
        arrays |= {"elastic": model.spec.gap_stiffness(), "calibration": model.calibration}
        for stage in filter(None, [*self.stages, self.variance]):
            arrays |= {stage.name: stage.weights, f"{stage.name}.transfer": stage.transfer}
        self.arrays = {name: torch.tensor(value, dtype=dtype) for name, value in arrays.items()}

    def forward(self, strain: Tensor, state: Tensor) -> dict[str, Tensor]:
        """stress (then zz), the deviations that the model has, the core's centre and the hidden states."""
        arrays, c = self.arrays, self.spec.components
        core = play(self.spec, arrays["basis"] @ strain.T, state[:, :c].T)
        kept: list[Tensor] = []

        def run(stage: Network, handed: Tensor | None) -> tuple[Tensor, Tensor]:
            members, shape = len(stage.weights), stage.shape
            old = state[:, stage.state_start : stage.state_start + members * shape.states]
            old = old.T.reshape(members, shape.layers, shape.hidden, -1)
            states, output = network(
                shape,
                arrays[stage.name],
                core.inputs,
                handed,
                lambda number, layer, inputs: gru(layer, layer.input @ inputs, old[:, number], core.time),
            )
            kept.append(torch.cat(states, 1).flatten(0, 1))
            return states[-1], output

        hidden, output = run(self.stages[0], None)
        for stage in self.stages[1:]:
            hidden, own = run(stage, {"hidden": hidden, "output": output}.get(stage.reads))
            output = own + arrays[f"{stage.name}.transfer"] @ output
        to_stress = arrays["to_stress"]
        result = {"stress": to_stress @ output.mean(0) + arrays["elastic"] @ core.gap, "centre": core.centre}
        if len(output) > 1:
            result["epistemic_std"] = ((to_stress[:c] * arrays["calibration"]) @ output).std(0)
        if self.variance is not None:
            result["aleatoric_std"] = (to_stress[:c] ** 2 @ run(self.variance, None)[1][0].exp()).sqrt()
        return {name: value.T for name, value in (result | {"hidden": torch.cat(kept)}).items()}

    def with_tangent(self, strain: Tensor, state: Tensor) -> dict[str, Tensor]:
        """`forward` with the tangent by autograd, and a "state" to go on from."""
        c = self.spec.components
        strain = strain.detach().requires_grad_()
        result = self(strain, state)
        rows = [torch.autograd.grad(result["stress"][:, i].sum(), strain, retain_graph=i < c - 1)[0] for i in range(c)]
        result = {name: value.detach() for name, value in result.items()}
        trial = torch.cat([result["centre"], state[:, c : c + BOOKKEEPING], result["hidden"]], 1)
        return result | {"tangent": torch.stack(rows, 1), "state": trial}
