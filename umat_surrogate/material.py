"""The protocol that every material follows.

Arrays are batch-first. Components are Voigt with engineering shear: (11), (11, 22, 12) or
(11, 22, 33, 12, 13, 23).
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import Error

Array = NDArray[Any]

COMPONENTS = {1: ("11",), 3: ("11", "22", "12"), 6: ("11", "22", "33", "12", "13", "23")}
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


@runtime_checkable
class Material(Protocol):
    """Total strain and a committed state in; stress, tangent and a trial state out."""

    def initial_state(self, n: int) -> Array:
        """The virgin state of n points: zeros of shape (n, n_state)."""
        ...

    def update(self, strain: ArrayLike, state: ArrayLike, tangent: bool = True) -> Response:
        """Answer for total strain (n, c). Changes neither its arguments nor the material."""
        ...


def shear_mask(components: int) -> Array:
    """True for the shear components."""
    return np.array([name[0] != name[1] for name in COMPONENTS[components]])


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


def settled(stress: Array, tangent: Array | None, trial: Array, committed: Array) -> Response:
    """The Response of a plane-strain simulation whose stress (n, 4) ends in zz and is NaN where it failed."""
    failed = ~np.isfinite(stress).all(axis=1)
    if failed.any():
        stress[failed] = np.nan
        trial[failed] = committed[failed]
        if tangent is not None:
            tangent[failed] = np.nan
    return Response(
        stress=np.ascontiguousarray(stress[:, :3]),
        stress_zz=stress[:, 3].copy(),
        tangent=tangent,
        state=trial,
        status=np.where(failed, Status.FAILED, Status.OK).astype(np.int8),
        step_scale=np.where(failed, FAILED_STEP_SCALE, 1.0),
    )
