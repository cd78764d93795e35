"""What a material may be told besides its strain: the step of time, and parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Array
from ..support.errors import Error

TIME = "dt"  # the step of time, as `Material.needs` names it


@dataclass(frozen=True, eq=False)
class Conditions:
    """The step of time and the parameters of one `update`. Each value is a number, or one for each point.

    `dt` is the time since the committed state. With `dt = 0`, a material that has a rate answers elastically.
    A material reads each value as a float, or as a read-only array of shape (n,).

    `guess`, (n, `material.guesses`), only saves time: zeros, or the `guess` of an earlier answer at these points.

    >>> Conditions(dt=0.5, parameters={"temperature": [20, 80]}).at([1])
    Conditions(dt=0.5, parameters={'temperature': array([80.])})
    """

    dt: Any = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    guess: Array | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.dt is not None:
            object.__setattr__(self, "dt", _values(self.dt, TIME))
            if np.any(self.dt < 0):
                raise Error(f"dt is {np.min(self.dt):g}, but time cannot run backwards. Give a step of 0 or more.")
        given = named(self.parameters)
        object.__setattr__(self, "parameters", {name: _values(value, name) for name, value in given.items()})

    def at(self, points: Any) -> "Conditions":
        """The conditions of some of the points, chosen by an index, a mask or a slice."""

        def chosen(value: Any) -> Any:
            return value[points] if np.ndim(value) else value

        parameters = {name: chosen(value) for name, value in self.parameters.items()}
        return Conditions(chosen(self.dt), parameters, chosen(self.guess))


def conditions_at(conditions: Conditions | None, points: Any) -> Conditions | None:
    return None if conditions is None else conditions.at(points)


def given_conditions(dt: Any, parameters: Mapping[str, Any], guess: Array | None = None) -> Conditions | None:
    """None where there is nothing to tell, so that a material is then called as if conditions did not exist."""
    return None if dt is None and not parameters and guess is None else Conditions(dt, parameters, guess)


def checked_conditions(conditions: Any, n: int, needs: tuple[str, ...], material: str) -> Conditions | None:
    """The argument of `update` for n points, refused if it lacks what the material of that name `needs`."""
    if conditions is not None and not isinstance(conditions, Conditions):
        raise Error(f"conditions is {conditions!r:.60}; give us.Conditions(dt=..., parameters={{...}}), or None.")
    values = {} if conditions is None else {**conditions.parameters, TIME: conditions.dt}
    for name in needs:
        if values.get(name) is not None:
            continue
        if name == TIME:
            raise Error(
                f"{material} needs time, and was given none. Give time= to drive or solve, or the key time to a "
                "job; or conditions=us.Conditions(dt=...) to update."
            )
        raise Error(
            f"{material} needs the parameter {name!r}, and was not given it. Give parameters={{{name!r}: ...}} to "
            "drive or check, to a region or to us.Conditions."
        )
    for name, value in values.items():
        if np.ndim(value) and len(value) != n:
            raise Error(f"{name} has {len(value):,} values, for {n:,} points. Give one number, or one for each point.")
    return conditions


def named(parameters: Any) -> Mapping[str, Any]:
    """`parameters` as a user gave them, refused unless they are a table by name."""
    if parameters is None:
        return {}
    if not isinstance(parameters, Mapping) or not all(isinstance(name, str) for name in parameters):
        raise Error(f'parameters is {parameters!r:.60}; give values by name, as in {{"volume_fraction": 0.4}}.')
    if TIME in parameters:
        raise Error(f"A parameter cannot be called {TIME!r}: that is the step of time. Give it as time or dt.")
    return parameters


def finite_numbers(value: ArrayLike, name: str) -> Array:
    """A copy in float64."""
    try:
        if np.asarray(value).dtype.kind in "fiu" and np.isfinite(array := np.array(value, np.float64)).all():
            return array
    except (TypeError, ValueError, OverflowError):
        pass
    raise Error(f"{name} is {value!r:.60}; it must hold finite numbers only.")


def _values(value: ArrayLike, name: str) -> float | Array:
    array = finite_numbers(value, name)
    if array.ndim > 1:
        raise Error(f"{name} has shape {array.shape}. Give one number, or one for each point.")
    array.flags.writeable = False
    return array if array.ndim else float(array)
