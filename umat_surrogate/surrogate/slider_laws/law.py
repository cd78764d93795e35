"""What all slider laws share: the hardening, the return to the limit, and that return's derivatives.

A slider under too large a trial force loses a `share` of it, from 0 to 1, and the force that is lost is its slip.
Each slip so lies along its force, and none can gain work. Everything here is entry by entry.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from ...support.arrays import Array
from ..graph.derivative import pointwise
from ..graph.values import Value, held, maximum, minimum, sqrt, where

HARDENING = 4  # every law's first constants: y, H, Q and t
REFINEMENTS = 60  # of a share, at most


class Constant(NamedTuple):
    """One that a law adds, as the free number that training moves: where it starts, and its range."""

    name: str
    start: tuple[float, float]  # of the first slider and the last; the others lie between
    low: float
    high: float
    kind: Literal["", "sensitivity", "rate"] = ""  # both belong to time, and are logarithms


class Trial(NamedTuple):
    """A slider, and its force if it did not slip."""

    constants: Sequence[Value]
    slipped: Value  # in all, before this increment
    dt: Value
    first: Value  # the first force, for a law that sets it `apart`
    rest: Value  # the squared length of the others


class Return(NamedTuple):
    """A slider that has lost some share of its force."""

    first_lost: Any  # the first force loses this many times that share
    first_kept: Any  # and keeps this many times what the others keep
    length: Value  # of the slip
    strength: Value  # that it needs for its force, over the share that is kept
    limit: Value
    excess: Value


class Slopes(NamedTuple):
    """d slip / d force = share I + weight d dᵀ + (skew d + extra e) eᵀ, and d length / d force = pace d + first_pace e.

    e is the first unit vector, and d is the trial force with its first entry replaced by `first`.
    """

    weight: Value
    pace: Value
    first_pace: Value
    skew: Value
    extra: Value
    first: Value


class Committed(NamedTuple):
    """The new force is the trial force times `first` and `rest`."""

    first: Value
    rest: Value
    length: Value
    dissipated: Value


def hardened(constants: Sequence[Value], slipped: Value) -> Value:
    """The limit at rest: y + H α + Q α / (α + t)."""
    first, linear, saturation, half = constants[:HARDENING]
    return first + slipped * (linear + saturation * (1 / (slipped + half)))


class Law(ABC):
    name: str
    added: tuple[Constant, ...] = ()
    apart = False  # whether the first force has a part of its own, which makes the tangent unsymmetric
    exact = False  # whether `estimate` needs no refining

    @property
    def size(self) -> int:
        return HARDENING + len(self.added)

    @property
    def feels_time(self) -> bool:
        return any(constant.kind == "rate" for constant in self.added)

    @property
    def scaled(self) -> Array:
        """Which constants are sizes: parameters multiply those, and their changes are relative ones."""
        return np.array([True] * HARDENING + [bool(constant.kind) for constant in self.added])

    @abstractmethod
    def strength(self, constants: Sequence[Value], first: Value, rest: Value) -> Value:
        """What a force asks of the limit. Twice the force asks twice as much."""

    @abstractmethod
    def estimate(self, trial: Trial, strength: Value, limit: Value, previous: Value) -> Value:
        """The share, where `strength` is above the `limit` at rest. `previous` is that of a force nearby, or 0."""

    def limit(self, trial: Trial, length: Value) -> Value:
        return hardened(trial.constants, trial.slipped + length)

    def dilatancy(self, constants: Sequence[Value]) -> Any:
        """How much more readily the first force slips than the others."""
        return 1.0

    def from_free(self, free: Array) -> Array:
        """The added constants, (..., added). Any free numbers give some that the law `admits`."""
        return np.exp(free)

    def to_free(self, added: Array) -> Array:
        return np.log(added.clip(1e-30))

    def admits(self, constants: Array) -> bool:
        """Whether constants (sliders, size) keep the law's promises."""
        return bool(constants[:, [0, 3]].min() > 0 <= constants[:, :HARDENING].min())

    def returned(self, trial: Trial, share: Value) -> Return:
        lost, kept, square = 1.0, 1.0, trial.rest
        if self.apart:
            ratio = self.dilatancy(trial.constants)
            kept = 1 / (1 - share + ratio * share)
            lost = ratio * kept
            square = square + (lost * trial.first) * (lost * trial.first)
        length, strength = share * sqrt(square), self.strength(trial.constants, kept * trial.first, trial.rest)
        limit = self.limit(trial, length)
        return Return(lost, kept, length, strength, limit, (1 - share) * strength - limit)

    def passes(self, trial: Trial, slack: Any) -> Value:
        """Whether the force is beyond the limit at rest, by more than the share `slack` that rounding explains."""
        strength, limit = self._at_rest(trial)
        # Not limit * (1 + slack): onnxruntime drops a factor that is 1 in float32.
        return strength - limit > slack * self._scale(trial, limit)

    def first_share(self, trial: Trial, slack: Any, previous: Value) -> Value:
        share = where(self.passes(trial, slack), self.estimate(trial, *self._at_rest(trial), previous), 0.0)
        return where(trial.dt, share, 0.0) if self.feels_time else share

    def refined(self, trial: Trial, accuracy: Any, share: Value, low: Value, high: Value, going: Value) -> list[Value]:
        """The last four arguments after a step of Newton's method that stays between `low` and `high`.

        `going` ends with a step from an excess below the share `accuracy` of the limit, which leaves its square.
        """
        found = self.returned(trial, share)
        low, high = where(found.excess, share, low), where(found.excess, high, share)
        step = found.excess * (1 / pointwise(found.excess, share))
        new = where(
            low > share - step, 0.5 * (low + high), where(share - step > high, 0.5 * (low + high), share - step)
        )
        rough = _size(found.excess) > accuracy * self._scale(trial, found.limit)
        moving = _size(new - share) > accuracy * accuracy * share
        return [where(going, new, share), low, high, where(rough, where(moving, going, 0.0), 0.0)]

    def settled(self, trial: Trial, share: Value) -> Value:
        """One more step from the solution changes no digit, but has the solution's derivative."""
        share = held(share)
        excess = self.returned(trial, share).excess
        return where(share, minimum(share - excess / held(where(share, pointwise(excess, share), 1.0)), 1.0), 0.0)

    def first_lost(self, trial: Trial, share: Value) -> Value:
        return share * self.returned(trial, share).first_lost

    def slopes(self, trial: Trial, share: Value, lag: Any = None) -> Slopes:
        found, lost = self.returned(trial, share), self.first_lost(trial, share)
        (by_first, length_by_first), (by_rest, length_by_rest) = (
            self._through(found, share, [share, found.length], by, lag) for by in (trial.first, trial.rest)
        )
        weight, pace, first = 2 * by_rest, 2 * length_by_rest, pointwise(lost, share) * trial.first
        parts = (weight, pace, length_by_first - pace * first, by_first - weight * first, lost - share, first)
        return Slopes._make(where(share, part, 0.0) for part in parts)

    def sensitivities(self, trial: Trial, share: Value, lag: Any) -> list[Value]:
        """The first force's lost share, the others' and the length, by `first`, `rest`, `slipped` and each constant.

        For a `scaled` constant, they are by its logarithm.
        """
        found, inputs = self.returned(trial, share), (trial.first, trial.rest, trial.slipped, *trial.constants)
        outputs, relative = [self.first_lost(trial, share), share, found.length], [False] * 3 + [*self.scaled]
        return [
            where(share, slope * by if scaled else slope, 0.0)
            for by, scaled in zip(inputs, relative, strict=True)
            for slope in self._through(found, share, outputs, by, lag)
        ]

    def committed(self, trial: Trial, share: Value) -> Committed:
        """The force is put on its limit, and so keeps its digits where the slip is large."""
        found = self.returned(trial, share)
        rest = where(share, found.limit / where(share, found.strength, 1.0), 1.0)
        first = rest * found.first_kept
        work = (
            first * found.first_lost * trial.first * trial.first + rest * trial.rest
            if self.apart
            else rest * trial.rest
        )
        return Committed(where(share, first, 1.0), rest, found.length, share * work)

    def _at_rest(self, trial: Trial) -> tuple[Value, Value]:
        return self.strength(trial.constants, trial.first, trial.rest), hardened(trial.constants, trial.slipped)

    def _scale(self, trial: Trial, limit: Value) -> Value:
        """Of the terms that make up an excess."""
        return limit + _size(trial.first) if self.apart else limit

    def _through(self, found: Return, share: Value, outputs: Sequence[Value], by: Value, lag: Any) -> list[Value]:
        """Derivatives while the share follows, so that the excess stays zero.

        With a `lag`, a change of the excess dies away instead, over a slip of that many times the limit.
        """
        steepness = pointwise(found.excess, share)
        follows = -pointwise(found.excess, by) * (
            1 / (steepness if lag is None else steepness - lag * found.limit / share)
        )
        return [pointwise(output, by) + pointwise(output, share) * follows for output in outputs]


def _size(x: Value) -> Value:
    return maximum(x, -x)
