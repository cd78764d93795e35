"""A trained model as plain settings and arrays; docs/reference/model-file.md describes every field."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..support.arrays import Array
from ..support.errors import Error
from .layout import Shape, blocks_of, size_of
from .parameters import fixed_at
from .spec import NO_LIMIT, Level, Spec
from .stages.slider_weights import MAX_DIRECTIONS, SliderWeights, energy_basis, is_sound

_RECURRENT = ("mean", "members", "variance", "correlation", "moduli", "elastic")
_STIFFNESS = ("moduli", "elastic")  # the members' own offsets, and those of earlier releases' calibration
_POSTERIOR = ("directions", "mixing")  # of the plastic network


class Network(NamedTuple):
    """`len(weights)` GRUs of one shape, side by side."""

    name: str
    shape: Shape
    weights: Array  # (members, shape.size)
    reads: str  # of the stage below: "hidden", "output" or neither
    transfer: Array  # (outputs, outputs), zero unless this is the residual of another GRU


class Origin(NamedTuple):
    """The file that a model was read from."""

    name: str
    file: str
    sha256: str


@dataclass(frozen=True, eq=False)
class Model:
    """`weights` are named "level<k>.<role>". A level has "plastic", "mean" or both; the other roles need one."""

    spec: Spec
    weights: dict[str, Array]
    origin: Origin | None = None  # None once it has been changed in memory

    def __post_init__(self) -> None:
        spec, c = self.spec, self.spec.components
        for number, level in enumerate(spec.levels):
            size, has = (
                spec.shape(number).size,
                {role for role in _RECURRENT if f"level{number}.{role}" in self.weights},
            )
            members = max(len(np.atleast_1d(self.weights.get(f"level{number}.members", 0))), 1)
            shapes = {"plastic": (1, spec.slider_shape(number).size), "mean": (1, size), "members": (members, size)}
            shapes |= {"variance": (1, spec.variance_shape(number).size)}
            shapes |= {"correlation": (c * (c - 1) // 2, c + spec.variance_shape(number).states + 1)}
            shapes |= dict.fromkeys(_STIFFNESS, (members, spec.outputs * c))
            needed, shape = (
                {*has, "plastic" if level.sliders else "mean", *["mean"] * bool(has)},
                spec.slider_shape(number),
            )
            if spec.parameters:
                shapes["trends"] = (shape.terms, size_of(shape.trend_blocks))
                needed.add("trends")
            if any(f"level{number}.{role}" in self.weights for role in _POSTERIOR):
                rows, count = np.atleast_2d(self.weights.get(f"level{number}.mixing", 0)).shape[:2]
                count = min(max(count, 1), MAX_DIRECTIONS) * bool(level.sliders)
                shapes["mixing"] = (members if "members" in has else max(rows, 2), count)
                shapes["directions"] = (count, size_of(shape.direction_blocks))
                needed |= {*_POSTERIOR}
            for role in needed:
                array, (rows, columns) = self.weights.get(f"level{number}.{role}", np.zeros(0)), shapes[role]
                if array.shape != (rows, columns) or not np.isfinite(array).all():
                    raise Error(f"the weights 'level{number}.{role}' must be {rows} x {columns} finite numbers.")
            if level.sliders:
                sliders = shape.unpack(self.weights[f"level{number}.plastic"][0])
                if not (is_sound(sliders, shape.law) and np.linalg.eigvalsh(level.stiffness[:c]).min() > 0):
                    raise Error(f"the plastic network of level {number} has no convex energy, or no sound law.")
            if spec.parameters:
                growth, stretch, _ = blocks_of(self.weights[f"level{number}.trends"], shape.trend_blocks)
                if growth[..., ~shape.law.scaled].any() or np.tril(stretch, -1).any():
                    raise Error(f"the parameters of level {number} change what they must not.")

    @property
    def top(self) -> Level:
        return self.spec.levels[-1]

    def name(self, role: str) -> str:
        """Of the top level's weights in that role."""
        return f"level{len(self.spec.levels) - 1}.{role}"

    @property
    def members(self) -> int:
        roles = [name for role in ("mixing", "members") if (name := self.name(role)) in self.weights]
        return len(self.weights[roles[0]]) if roles else 1

    @property
    def direction_count(self) -> int:
        return len(self.weights.get(self.name("directions"), ()))

    @property
    def mixing(self) -> Array:
        """(members, directions): how far along each a member lies from the mean."""
        mixing = self.weights.get(self.name("mixing"), np.zeros((self.members, 0))).astype(float)
        return mixing - mixing.mean(axis=0)

    @property
    def adds_members(self) -> bool:
        """Whether a member is the mean plus its offset, and not another mix of the networks that give the stress."""
        return self.spread is not None or self.direction_count > 0

    @property
    def reads_time(self) -> bool:
        """A model without a rate still flags rates that its data did not have, if it is told the time."""
        return self.top.timed or bool(self.top.domain.rates)

    @property
    def calibration(self) -> Array:
        return np.array(self.top.calibration or [1.0] * self.spec.outputs)

    @property
    def calibrated(self) -> bool:
        return self.top.calibration is not None and not self.top.subset

    @property
    def sliders(self) -> SliderWeights | None:
        return self.spec.slider_shape().unpack(self.weights[self.name("plastic")][0]) if self.top.sliders else None

    @property
    def slider_basis(self) -> Array:
        """From the coordinates of `strain_basis` to the plastic network's, in which the stiffness is 1."""
        spec = self.spec
        stiffness = np.linalg.solve(spec.strain_basis.T, spec.gap_stiffness()[: spec.components])
        return energy_basis(stiffness, self.top.energy_scale)

    @property
    def from_network(self) -> Array:
        """From stress in the plastic network's coordinates to Voigt stress."""
        return self.spec.gap_stiffness()[: self.spec.components] @ np.linalg.inv(self.slider_basis)

    @property
    def flow_clock(self) -> bool:
        """Whether the plastic network carries the stress, and the GRU, if any, advances with its flow."""
        return bool(self.top.sliders) and not (self.networks and str(self.top.variant).startswith("nest"))

    @cached_property
    def networks(self) -> list[Network]:
        """The GRUs that give stress: each lower level's mean, then the top level's members or its own mean.

        A residual thus meets exactly the hidden states that it was trained on, whether or not the level below
        is Bayesian. A level with a plastic network needs none below it: its network has been refitted.
        """
        networks, last = [], len(self.spec.levels) - 1
        for number, level in list(enumerate(self.spec.levels))[last if self.top.sliders else 0 :]:
            name = f"level{number}.members"
            if number < last or level.own_mean or name not in self.weights:
                name = f"level{number}.mean"
            if name in self.weights:
                transfer = np.array(level.transfer or np.zeros((self.spec.outputs,) * 2))
                reads = (level.variant or "").split("-")[-1]
                networks.append(Network(name, self.spec.shape(number), self.weights[name], reads, transfer))
        return networks

    @property
    def spread(self) -> Network | None:
        """The members, where they give only the band."""
        name = self.name("members")
        apart = self.top.own_mean and name in self.weights
        return self.networks[-1]._replace(name=name, weights=self.weights[name]) if apart else None

    @property
    def variance(self) -> Network | None:
        """The top level's variance network; its outputs are logarithms of variances."""
        name, none = self.name("variance"), np.zeros((self.spec.outputs,) * 2)
        return (
            Network(name, self.spec.variance_shape(-1), self.weights[name], "", none) if name in self.weights else None
        )

    @property
    def to_variance(self) -> Array:
        """From the variance network's variances to those of the stress components."""
        spec = self.spec
        if self.top.scatter == "components":
            return np.eye(spec.components, spec.outputs) * spec.stress_scale[0] ** 2
        return spec.to_stress[: spec.components] ** 2

    @property
    def elastic_offsets(self) -> Array | None:
        """Each member's stiffness less the mean, (members, outputs, components), from the gap to stress.

        This is the part of the band that grows with the stress.
        """
        factors = (self.calibration[:, None], self.top.calibration is not None)
        parts = [
            factor * self.weights[name].astype(float).reshape(self.members, self.spec.outputs, -1)
            for role, factor in zip(_STIFFNESS, factors, strict=True)
            if (name := self.name(role)) in self.weights
        ]
        return self.spec.to_stress @ (sum(parts) - np.mean(sum(parts), axis=0)) if parts else None

    def gap_stiffness(self, member: int | None = None) -> Array:
        offsets = self.elastic_offsets
        return self.spec.gap_stiffness() + (0 if member is None or offsets is None else offsets[member])

    def mix(self, member: int | None = None) -> Array:
        """Weights (members, outputs) that make the mean, or one member with its offset calibrated."""
        count = len(self.networks[-1].weights) if self.networks else 1
        mean = np.full((count, self.spec.outputs), 1 / count)
        if member is None:
            return mean
        return mean + self.calibration * (np.eye(self.members)[:, [member]] - mean)

    def with_top(self, weights: dict[str, Array] | None = None, **changes: Any) -> "Model":
        """A copy whose top level has these fields, and these weights by role, changed."""
        levels = (*self.spec.levels[:-1], replace(self.top, **changes))
        named = {self.name(role): value for role, value in (weights or {}).items()}
        return Model(replace(self.spec, levels=levels), {**self.weights, **named})

    def without(self, *roles: str) -> "Model":
        dropped = {self.name(role) for role in roles}
        return Model(self.spec, {name: value for name, value in self.weights.items() if name not in dropped})

    def lean(self) -> "Model":
        """The same stress, without what only the band needs."""
        if not self.adds_members:
            return self
        return replace(self.without(*_POSTERIOR, *("members", *_STIFFNESS) * self.top.own_mean), origin=self.origin)

    def select(
        self, level: int | None = None, members: int | None = None, residual: bool = True, parameters: Any = None
    ) -> "Model":
        """The model up to fidelity `level` (0 is the lowest), with `members` evenly spaced members.

        Without `residual`, it is that level's plastic network alone. `parameters` are values to fix, by name.
        """
        count = len(self.spec.levels)
        if level is not None and not (isinstance(level, int | np.integer) and -count <= level < count):
            raise Error(f"level is {level!r}; this model has levels 0 to {count - 1}, lowest first.")
        if not isinstance(residual, bool | np.bool_):
            raise Error(f"residual is {residual!r}; it must be true or false.")
        kept = count if level is None else level % count + 1
        prefixes = tuple(f"level{number}." for number in range(kept))
        weights = {name: value for name, value in self.weights.items() if name.startswith(prefixes)}
        spec = replace(self.spec, levels=self.spec.levels[:kept], parameters=fixed_at(self.spec.parameters, parameters))
        model = Model(spec, weights)
        model = model if residual else model._network_alone()
        return replace(model._subset(members), origin=self.origin)

    def _subset(self, members: int | None) -> "Model":
        if members is None or members == self.members:
            return self
        if not (isinstance(members, int | np.integer) and 1 <= members <= self.members):
            raise Error(f"members is {members!r}; this model has {self.members}. Ask for 1 to {self.members}.")
        model = self.lean() if members == 1 else self
        chosen, roles = np.arange(members) * self.members // members, ("members", "mixing", *_STIFFNESS)
        subset = {role: model.weights[name][chosen] for role in roles if (name := self.name(role)) in model.weights}
        return model.with_top(subset, subset=True)

    def _network_alone(self) -> "Model":
        if not self.top.sliders:
            raise Error("This model is a GRU alone, with no plastic network under it. Leave `residual` out.")
        domain = self.top.domain
        if not self.flow_clock:  # these limits were the GRU's
            domain = replace(domain, increment=NO_LIMIT, reversals=NO_LIMIT)
        model = self.without(*_RECURRENT, *_POSTERIOR)
        record = {**self.top.record, "scores": {}} if self.networks else self.top.record
        return model.with_top(calibration=None, domain=domain, record=record)
