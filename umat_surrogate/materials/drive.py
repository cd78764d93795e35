"""The point driver: a material along given paths, under strain or mixed control."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Array
from ..support.errors import Error, choices
from .adapter import adapted, warn_of_unread
from .conditions import Conditions, finite_numbers, given_conditions, named
from .contract import FAILED_STEP_SCALE, Material, MaterialLike, Response, Status
from .conventions import COMPONENTS

_FIELDS = ("stress", "tangent", "status", "step_scale", "stress_zz", "epistemic_std", "aleatoric_std", "dissipation")
_ITERATIONS = 60


@dataclass(frozen=True)
class History:
    """The fields of `Response` with axes (paths, steps, ...). A path is NaN from its first FAILED step."""

    strain: Array
    stress: Array
    status: Array
    step_scale: Array
    state: Array  # (paths, n_state), the last committed one
    tangent: Array | None = None
    stress_zz: Array | None = None
    epistemic_std: Array | None = None
    aleatoric_std: Array | None = None
    dissipation: Array | None = None


def drive(
    material: MaterialLike,
    strain: ArrayLike,
    *,
    tangent: bool | None = None,
    control: Sequence[str] | None = None,
    time: ArrayLike | None = None,
    parameters: Mapping[str, ArrayLike] | None = None,
) -> History:
    """Step `material` through `strain`, (paths, steps, components), whose row 0 is unloaded.

    `control` says "strain" or "stress" for each component; a stress-controlled column of `strain` holds the
    target stress, so ("strain", "stress", "stress") with zeros there is a uniaxial-stress test.
    The tangent is recorded unless the material says that it is costly (`Dns`); `tangent` overrides that.
    `time` is that of each row: (paths, steps) or (steps,). A parameter is a number, (paths,) or (paths, steps).

    >>> import numpy as np
    >>> import umat_surrogate as us
    >>> steel = us.micro.J2(200_000, 0.3, yield_stress=250, components=6)
    >>> path = np.linspace(0, 0.01, 11)[None, :, None] * np.eye(6)[0]
    >>> us.drive(steel, path, control=["strain"] + ["stress"] * 5).stress[0, [1, -1], 0].round(3)
    array([200., 250.])
    """
    try:
        targets = np.asarray(strain, np.float64)
    except (TypeError, ValueError) as error:
        raise Error(f"strain must be an array of numbers, (paths, steps, components): {error}") from error
    if targets.ndim != 3 or not targets.shape[1]:
        raise Error(f"strain has shape {targets.shape}; give (paths, steps, components), or strain[None].")
    if targets[:, 0].any():
        raise Error("Row 0 of every path must be unloaded. Put a row of zeros first.")
    free = _stress_controlled(control, targets.shape[2])
    material = adapted(material, targets.shape[2])
    if tangent is None:
        tangent = not material.costly_tangent
    steps_of_time = None if time is None else _steps_of_time(time, *targets.shape[:2])
    tables = {name: _per_row(value, name, *targets.shape[:2]) for name, value in named(parameters).items()}

    state, strains = material.initial_state(len(targets)), targets.copy()
    failed = np.zeros(len(targets), bool)
    fields: dict[str, Any] = {}
    for step in range(targets.shape[1]):
        dt = None if steps_of_time is None else steps_of_time[:, step]
        conditions = given_conditions(dt, {name: table[:, step] for name, table in tables.items()})
        if free.any() and step:
            strains[:, step, free] = strains[:, step - 1, free]
            meet_stress(material, strains[:, step], state, targets[:, step], free, conditions)
        response = material.update(np.where(failed[:, None], np.nan, strains[:, step]), state, tangent, conditions)
        failed |= response.status == Status.FAILED
        state = response.state
        for name in _FIELDS:
            if (value := getattr(response, name)) is not None:
                if name not in fields:
                    fields[name] = np.empty((*targets.shape[:2], *value.shape[1:]), value.dtype)
                fields[name][:, step] = value
    warn_of_unread(material, tables)  # last, since a material may refuse them itself
    return History(strain=strains, state=state, **fields)


def subdivided(strain: Array, times: int) -> Array:
    """The same paths, (paths, steps, components), with each increment cut into `times` equal ones."""
    fractions = (np.arange(times) / times)[:, None]
    inner = strain[:, :-1, None] + fractions * np.diff(strain, axis=1)[:, :, None]
    return np.concatenate([inner.reshape(len(strain), -1, strain.shape[2]), strain[:, -1:]], axis=1)


def _steps_of_time(time: ArrayLike, paths: int, steps: int) -> Array:
    """(paths, steps); that of row 0 is zero."""
    times = finite_numbers(time, "time")
    if times.shape not in ((steps,), (1, steps), (paths, steps)):
        raise Error(f"time has shape {times.shape}; give the time of each row, ({paths}, {steps}) or ({steps},).")
    times = np.broadcast_to(times, (paths, steps))
    differences = np.diff(times, axis=1, prepend=times[:, :1])
    if (differences < 0).any():
        path, row = np.argwhere(differences < 0)[0]
        raise Error(
            f"time runs backwards in path {path}, from {times[path, row - 1]:g} to {times[path, row]:g} at row {row}. "
            "Give the time since the start, not its steps."
        )
    return differences


def _per_row(value: ArrayLike, name: str, paths: int, steps: int) -> Array:
    table = finite_numbers(value, name)
    if table.shape not in ((), (paths,), (paths, steps)):
        raise Error(f"{name} has shape {table.shape}; give a number, ({paths},) or ({paths}, {steps}).")
    return np.broadcast_to(table[:, None] if table.ndim == 1 else table, (paths, steps))


def _stress_controlled(control: Sequence[str] | None, components: int) -> Array:
    if control is None:
        return np.zeros(components, bool)
    if isinstance(control, str) or len(control) != components:
        names = ", ".join(COMPONENTS.get(components, ()))
        raise Error(f'control must list "strain" or "stress" for each of the components ({names}).')
    for word in control:
        if word not in ("strain", "stress"):
            raise Error(f"control holds {word!r}. {choices(word, ('strain', 'stress'))}")
    return np.array([word == "stress" for word in control])


def meet_stress(
    material: Material,
    strain: Array,
    state: Array,
    target: Array,
    free: Array,
    conditions: Conditions | None,
    tolerance: float = 1e-10,
) -> Response:
    """Newton's method with backtracking on the `free` strains, in place; they are NaN where it fails.

    `free` marks components, for all points or for each. Returns the last response, which is the one at the solution
    for the points that have one.
    """
    tolerance = tolerance if state.dtype == np.float64 else max(tolerance, 1e-4)
    free = np.broadcast_to(free, strain.shape)
    step, last = np.zeros(strain.shape), np.full(len(strain), np.inf)
    for _ in range(_ITERATIONS):
        response: Response = material.update(strain, state, True, conditions)
        moduli = np.nan_to_num(np.asarray(response.tangent, np.float64))
        residual = (response.stress - target) * free
        error = np.linalg.norm(residual, axis=1)
        scale = np.linalg.norm(response.stress, axis=1) + 1e-2 * np.abs(moduli @ strain[..., None]).max(axis=(1, 2))
        done = error <= tolerance * scale
        if (done | np.isnan(strain).any(axis=1)).all():
            break
        better = error < last
        newton = (np.linalg.pinv(moduli * free[:, None] * free[..., None]) @ residual[..., None])[..., 0]
        # Where the residual grew, go back to a quarter of the last step.
        move = np.where(better[:, None], -newton, (FAILED_STEP_SCALE - 1) * step)
        step = np.where(better[:, None], move, FAILED_STEP_SCALE * step)
        strain += np.where(free & ~done[:, None], move, 0.0)
        last = np.where(better, error, last)
    strain[free & ~done[:, None]] = np.nan
    return response
