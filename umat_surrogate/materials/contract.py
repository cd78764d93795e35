"""The contract that every material follows. Arrays are batch-first, with the components of `conventions`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Array
from ..support.errors import Error
from .conditions import Conditions
from .conventions import COMPONENTS

FAILED_STEP_SCALE = 0.25
MAX_STATE_BYTES = 16 * 2**30


class Status(IntEnum):
    """How far one point's answer can be trusted; larger is worse."""

    OK = 0
    UNRELIABLE = 1
    FAILED = 2


@dataclass(frozen=True)
class Response:
    """A material's answer at n points with c components.

    A FAILED point has NaN stress and tangent, and its trial state is the committed one.
    """

    stress: Array  # (n, c)
    tangent: Array | None  # (n, c, c), d stress[i] / d strain[j]
    state: Array  # (n, n_state), the trial state; to commit is to keep it
    status: Array  # (n,) of Status
    step_scale: Array  # (n,); below 1, retry with an increment this much smaller
    stress_zz: Array | None = None  # (n,)
    epistemic_std: Array | None = None  # (n, c)
    aleatoric_std: Array | None = None  # (n, c)
    dissipation: Array | None = None  # (n,), per volume, in this increment; None where a material cannot tell
    guess: Array | None = None  # (n, guesses), where the conditions held one: for the next call at these points


class Material(ABC):
    """Total strain and a committed state in; stress, tangent and a trial state out.

    The attributes are all that callers rely on. A class of your own needs only `initial_state` and `update`; it
    need not derive from this one, and its `update` need not take `conditions`.
    """

    components: int  # 1, 3 or 6; for a class that does not say, those of the mesh or the path, else 3
    plane: str | None = None  # with 3 components: "strain", "stress", or None if not known
    units: str = ""  # of stress
    symmetric: bool = False  # whether the tangent always is
    costly_tangent: bool = False  # whether to leave the tangent out unless it is asked for
    clock: str | None = None  # "step" if the material advances once a call, and so depends on the increments
    strain_range: float | None = None  # the size of strain that a learned material was trained to
    members: int = 1  # of the posterior ensemble; above 1, `member` and `member_offsets` work
    calibrated: bool = True  # whether the ensemble's spread was scaled to errors on held-out paths
    needs: tuple[str, ...] = ()  # of the conditions: "dt" for time, and the names of parameters
    guesses: int = 0  # numbers a point, from which an inner solve can start; see `Conditions`

    _built_in: ClassVar[bool] = False

    def __init_subclass__(cls, built_in: bool = False, **options: Any) -> None:
        """A `built_in` class keeps the whole contract, so its answers go unchecked. No subclass inherits that."""
        super().__init_subclass__(**options)
        cls._built_in = built_in

    @classmethod
    def __subclasshook__(cls, other: type) -> Any:
        return True if cls is Material and is_material(other) else NotImplemented

    @abstractmethod
    def initial_state(self, n: int) -> Array:
        """The virgin state of n points: zeros of shape (n, n_state)."""

    @abstractmethod
    def update(
        self, strain: ArrayLike, state: ArrayLike, tangent: bool = True, conditions: Conditions | None = None
    ) -> Response:
        """Answer for total strain (n, c). Changes neither its arguments nor the material."""

    def reads(self, name: str) -> bool:
        """Whether the parameter of that name, or "dt", can change an answer."""
        return name in self.needs

    def identity(self) -> dict[str, Any]:
        """Plain JSON that tells this material from any other, for reports and checkpoints.

        "name" is for people. A model also has "file", the one entry that does not decide its answers, and "sha256".
        """
        return {"name": type(self).__name__}

    def lean(self) -> "Material":
        """The same stress and tangent without the band, for iterations. It is itself where that saves nothing."""
        return self

    def lean_state(self, state: Array) -> Array:
        """The part of a state that `lean` takes."""
        return state

    def rough(self) -> "Material":
        """The same in single precision, for work whose last digits do not show. It is itself where that may not be."""
        return self

    def member(self, number: int) -> "Material":
        """One posterior member as a material with the same state, its offset from the mean calibrated."""
        raise Error(f"{type(self).__name__} has no ensemble, so it has no member {number}.")

    def member_offsets(self, state: Array) -> Array:
        """Each member's calibrated stress less the mean at a committed state: (n, members, components)."""
        raise Error(f"{type(self).__name__} has no ensemble.")

    def aleatoric_covariance(self, state: Array) -> Array | None:
        """Of the scatter at a committed state: (n, components, components). None where no correlation is known."""
        return None


MaterialLike: TypeAlias = Material | Any  # what `is_material` accepts, and `adapter.adapted` makes a whole Material of


def is_material(candidate: Any) -> bool:
    """Whether it has the methods for which the contract has no default."""
    return all(callable(getattr(candidate, name, None)) for name in Material.__abstractmethods__)


def virgin_state(n: int, n_state: int, dtype: Any = np.float64) -> Array:
    """Zeros of shape (n, n_state), refused before allocation if beyond the memory limit."""
    if isinstance(n, bool) or not isinstance(n, int | np.integer) or n < 0:
        raise Error(f"initial_state takes the number of points, a whole number from 0; got {n!r}.")
    size = int(n) * n_state * np.dtype(dtype).itemsize
    if size > MAX_STATE_BYTES:
        raise Error(
            f"The state of {n:,} points needs {size / 2**30:,.0f} GiB; the limit is "
            f"{MAX_STATE_BYTES // 2**30} GiB. Use fewer points, fewer members or float32."
        )
    return np.zeros((n, n_state), dtype)


def checked_arguments(
    strain: ArrayLike, state: ArrayLike, components: int, n_state: int, dtype: Any = np.float64
) -> tuple[Array, Array]:
    """The arguments of `update` as contiguous arrays: strain in float64, state in `dtype`."""
    try:
        strain, state = np.ascontiguousarray(strain, np.float64), np.ascontiguousarray(state, dtype)
    except (TypeError, ValueError) as error:
        raise Error(f"strain and state must be arrays of numbers: {error}") from error
    if strain.ndim != 2 or strain.shape[1] != components:
        raise Error(
            f"strain has shape {strain.shape}; this material takes (n, {components}), a row per point "
            f"with components ({', '.join(COMPONENTS[components])})."
        )
    if state.shape != (len(strain), n_state):
        raise Error(
            f"state has shape {state.shape}, but {len(strain)} points of this material need "
            f"{(len(strain), n_state)}. Start from material.initial_state({len(strain)})."
        )
    return strain, state
