"""How much the next round may simulate, and when there is none."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from umat_surrogate.support.arrays import Array
from umat_surrogate.support.errors import Error
from umat_surrogate.support.settings import positive

Reason = Literal["error", "budget", "stalled"]
FIRST_HELD_OUT = 8
_MOST_HELD_OUT = 60
_HELD_OUT_SHARE = 0.15  # of the learned paths' time
_GROWTH = 0.6  # a round's time over that of all before it
_LEAST_ROUND = 0.05  # the same, of one that is worth a refit
_PATIENCE, _GAIN = 4.0, 0.95  # that many times the simulation must leave less than this share of the error


@dataclass(frozen=True)
class Goal:
    budget: float | None  # minutes of one core
    error: float | None  # per cent

    def __post_init__(self) -> None:
        if self.budget is None and self.error is None:
            raise Error("learn needs to know when to stop. Give --budget in minutes, --error in per cent, or both.")
        positive(self, "budget", "error")

    def allowance(self, learned: float, held_out: float) -> float:
        """Seconds for the next round's paths, after those seconds so far; 0 if the budget is spent."""
        if self.budget is None:
            return _GROWTH * learned
        left = min(60 * self.budget - held_out, 60 * self.budget / (1 + _HELD_OUT_SHARE)) - learned
        if left < _LEAST_ROUND * learned:
            return 0.0
        return left if left < 1.5 * _GROWTH * learned else _GROWTH * learned

    def is_reached(self, errors: Array) -> bool:
        """By a standard error of the mean, since the paths are few and every round has another try."""
        return self.error is not None and bool(errors.mean() + standard_error(errors) <= self.error)


def standard_error(errors: Array) -> float:
    return float(errors.std() / np.sqrt(max(len(errors) - 1, 1)))


def more_held_out(learned: float, seconds: Array) -> int:
    """How many paths to add to those held out, which took these `seconds`."""
    return int(max(min(_HELD_OUT_SHARE * learned / max(seconds.mean(), 1e-9), _MOST_HELD_OUT) - len(seconds), 0))


def round_to_beat(seconds: Sequence[float]) -> int | None:
    """The place of the latest round that had far less simulation than the last, from each one's seconds in all."""
    return max((at for at, spent in enumerate(seconds[:-1]) if _PATIENCE * spent <= seconds[-1]), default=None)


def has_stalled(now: Array, then: Array) -> bool:
    """From the errors of two rounds on the same paths."""
    return bool(now.mean() > _GAIN * then.mean())
