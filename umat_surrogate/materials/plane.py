"""A solid material in a plane: in plane strain, or in plane stress."""

import math
from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Array
from ..support.errors import Error
from .adapter import adapted
from .conditions import TIME, Conditions, checked_conditions, conditions_at, given_conditions
from .contract import FAILED_STEP_SCALE, Material, MaterialLike, Response, Status, checked_arguments
from .wrappers import Wrapper, material_at, transferred_std

_INSIDE, _OUTSIDE = np.array([0, 1, 3]), np.array([2, 4, 5])  # a solid's components, as seen from the plane
_ITERATIONS = 60
_SHORTEST_STEP = 1 / 64
# For a double and a single state: the relative stress to aim for, and what will do where noise stops the descent.
_TOLERANCES = {8: (1e-11, 1e-6), 4: (2e-6, 2e-3)}


class PlaneStrain(Wrapper, built_in=True):
    """A six-component material held at zero strain 33, 13 and 23. Its stress 33 becomes `stress_zz`."""

    components = 3
    plane = "strain"

    def __init__(self, solid: MaterialLike) -> None:
        super().__init__(_solid(solid, "PlaneStrain"))

    def initial_state(self, n: int) -> Array:
        return self.inner.initial_state(n)

    def update(
        self, strain: ArrayLike, state: ArrayLike, tangent: bool = True, conditions: Conditions | None = None
    ) -> Response:
        answer = self.inner.update(_embedded(self._checked(strain)), state, tangent, conditions)
        return replace(
            answer,
            stress=answer.stress[:, _INSIDE],
            stress_zz=answer.stress[:, 2].copy(),
            tangent=None if answer.tangent is None else _block(answer.tangent, _INSIDE, _INSIDE),
            epistemic_std=None if answer.epistemic_std is None else answer.epistemic_std[:, _INSIDE],
            aleatoric_std=None if answer.aleatoric_std is None else answer.aleatoric_std[:, _INSIDE],
        )

    def inward(self, strain: Array, state: Array) -> tuple[Array, Array]:
        return _embedded(strain), state

    def member_offsets(self, state: Array) -> Array:
        return self.inner.member_offsets(state)[..., _INSIDE]

    def aleatoric_covariance(self, state: Array) -> Array | None:
        whole = self.inner.aleatoric_covariance(state)
        return None if whole is None else _block(whole, _INSIDE, _INSIDE)


class PlaneStress(Wrapper, built_in=True):
    """A six-component material whose strains 33, 13 and 23 are solved for, so that those stresses vanish.

    The tangent is the consistent one. A point whose solve does not converge is FAILED. Deviations and
    `member_offsets` relieve each member along the mean's tangent, which is approximate once flow has a history;
    `member` solves for its own strains.

    >>> import umat_surrogate as us
    >>> sheet = us.PlaneStress(us.micro.J2(200_000, 0.3, components=6))
    >>> response = sheet.update([[0.001, -0.0003, 0]], sheet.initial_state(1))  # the strain of uniaxial stress
    >>> print(response.stress[0, 0].round(6))
    200.0
    """

    components = 3
    plane = "stress"

    def __init__(self, solid: MaterialLike) -> None:
        super().__init__(_solid(solid, "PlaneStress"))

    def _hold(self, inner: Material) -> None:
        super()._hold(inner)
        virgin, self._lean = inner.initial_state(1), inner.lean()
        self._shape, self._inner_dtype, self._width = virgin.shape[1:], virgin.dtype, virgin.size
        self._dtype = np.dtype(np.float32 if virgin.dtype == np.float32 else np.float64)
        # After the solid's state: its six strains, then six numbers a member. Those are its last offset out of the
        # plane, and what relieving that has so far done to its offset in the plane.
        self.n_state = self._width + 6 + (6 * self.members if self.members > 1 else 0)
        self._known: tuple[dict[str, Any], tuple[Array, Array]] | None = None  # `_elastic`'s last question and answer

    def initial_state(self, n: int) -> Array:
        inner = self.inner.initial_state(n)
        state = np.zeros((n, self.n_state), self._dtype)
        state[:, : self._width] = inner.reshape(n, self._width)
        return state

    def solid_strain(self, state: Array) -> Array:
        """All six strains at a state, (n, 6); column 2 is the thickness strain."""
        return state[:, self._width : self._width + 6].astype(np.float64)

    def update(
        self, strain: ArrayLike, state: ArrayLike, tangent: bool = True, conditions: Conditions | None = None
    ) -> Response:
        strain, state = checked_arguments(strain, state, 3, self.n_state, self._dtype)
        conditions = checked_conditions(conditions, len(strain), (), "PlaneStress")
        if self.points not in (None, len(strain)):
            raise Error(f"rotation has {self.points:,} matrices, for {len(strain):,} points. Give one for each point.")
        with np.errstate(all="ignore"):
            coupling, stiffness = self._elastic(conditions, len(strain))
            whole = self.solid_strain(state)
            whole[:, _OUTSIDE] += np.einsum("...ij,...j->...i", coupling, strain - whole[:, _INSIDE])
            whole[:, _INSIDE] = strain
            committed = self._inner_state(state)
            start = committed if self._lean is self.inner else self.inner.lean_state(committed)
            answer, converged = self._relieve(whole, start, conditions, stiffness)
            moduli = np.asarray(answer.tangent, np.float64)
            if self._lean is not self.inner:
                answer = self.inner.update(whole, committed, False, _following(conditions, answer))
            # From a change of stress at fixed strain to what remains of it in the plane, once relieved.
            transfer = np.zeros((len(strain), 3, 6))
            transfer[:, :, _INSIDE] = np.eye(3)
            transfer[:, :, _OUTSIDE] = -_block(moduli, _INSIDE, _OUTSIDE) @ _compliance(moduli)
            stress = np.einsum("nij,nj->ni", transfer, answer.stress)
            failed = ~(converged & np.isfinite(stress).all(axis=1))

            trial = state.copy()
            trial[:, : self._width] = answer.state.reshape(len(state), self._width)
            trial[:, self._width : self._width + 6] = whole
            before = after = None
            if self.members > 1:
                before = self.inner.member_offsets(answer.state)
                ledger = self._ledger(state)
                growth = before[..., _OUTSIDE] - ledger[..., :3]
                relief = ledger[..., 3:] + growth @ transfer[:, :, _OUTSIDE].swapaxes(1, 2)
                ledger = np.concatenate([before[..., _OUTSIDE], relief], axis=2)
                trial[:, self._width + 6 :] = ledger.reshape(len(state), 6 * self.members)
                after = before[..., _INSIDE] + relief
            values = {
                "stress": stress,
                "tangent": transfer @ moduli[:, :, _INSIDE] if tangent else None,
                "stress_zz": np.zeros(len(strain)),
                "epistemic_std": transferred_std(answer.epistemic_std, transfer, before, after),
                "aleatoric_std": self._scatter(answer, transfer),
                "dissipation": None if answer.dissipation is None else answer.dissipation.astype(np.float64),
            }
        for value in values.values():
            if value is not None:
                value[failed] = np.nan
        trial[failed] = state[failed]
        return Response(
            state=trial,
            status=np.where(failed, Status.FAILED, answer.status).astype(np.int8),
            step_scale=np.where(failed, np.fmin(answer.step_scale, FAILED_STEP_SCALE), answer.step_scale),
            guess=answer.guess,
            **values,
        )

    def inward(self, strain: Array, state: Array) -> tuple[Array, Array]:
        whole = self.solid_strain(state)
        whole[:, _INSIDE] = strain
        return whole, self._inner_state(state)

    def at(self, points: Any) -> "PlaneStress":
        some = super().at(points)
        some.n_state = self.n_state  # a member's is longer than its solid asks for
        return some

    def lean(self) -> Material:
        return self.around(self._lean)

    def lean_state(self, state: Array) -> Array:
        if self._lean is self.inner:
            return state
        own = self.inner.lean_state(self._inner_state(state))
        end = self._width + 6 + (6 * self._lean.members if self._lean.members > 1 else 0)
        parts = own.reshape(len(state), math.prod(own.shape[1:])), state[:, self._width : end]
        return np.concatenate(parts, axis=1, dtype=np.float32 if own.dtype == np.float32 else np.float64)

    def member(self, number: int) -> Material:
        member = PlaneStress(self.inner.member(number))
        member.n_state = member._width + self.n_state - self._width  # the ledger rides along unused
        return member

    def member_offsets(self, state: Array) -> Array:
        state = np.asarray(state)
        return self.inner.member_offsets(self._inner_state(state))[..., _INSIDE] + self._ledger(state)[..., 3:]

    def _inner_state(self, state: Array) -> Array:
        return np.asarray(state[:, : self._width], self._inner_dtype).reshape(len(state), *self._shape)

    def _ledger(self, state: Array) -> Array:
        return state[:, self._width + 6 :].reshape(len(state), self.members, 6)

    def _elastic(self, conditions: Conditions | None, n: int) -> tuple[Array, Array]:
        """The virgin strains out of the plane for unit ones in it, (1 or n, 3, 3), and the virgin stiffness's size."""
        parameters = {} if conditions is None else conditions.parameters
        dt, known = None if conditions is None or conditions.dt is None else 0.0, self._known
        asked = {**parameters, TIME: dt}
        if not (
            known and known[0].keys() == asked.keys() and all(np.array_equal(known[0][k], asked[k]) for k in asked)
        ):
            differ = self.points is not None or any(map(np.ndim, parameters.values()))
            known = self._known = asked, self._virgin(given_conditions(dt, parameters), n if differ else 1)
        return known[1]

    def _virgin(self, conditions: Conditions | None, n: int) -> tuple[Array, Array]:
        answer = self._lean.update(np.zeros((n, 6)), self._lean.initial_state(n), True, conditions)
        moduli = np.asarray(answer.tangent, np.float64)
        coupling = -_compliance(moduli) @ _block(moduli, _OUTSIDE, _INSIDE)
        return np.nan_to_num(coupling, posinf=0, neginf=0), np.abs(np.nan_to_num(moduli)).max(axis=(1, 2))

    def _relieve(
        self, strain: Array, state: Array, conditions: Conditions | None, stiffness: Array
    ) -> tuple[Response, Array]:
        """Newton's method with backtracking on `strain` (n, 6), in place: the answer there, and where it converged."""
        tight, loose = _TOLERANCES[self._dtype.itemsize]
        n = len(strain)
        rows, converged = np.arange(n), np.zeros(n, bool)
        last, direction, length = np.full(n, np.inf), np.zeros((n, 3)), np.ones(n)
        answer = latest = _owned(self._lean.update(strain, state, True, conditions))
        floor = np.broadcast_to(1e-2 * stiffness, n)
        for iteration in range(_ITERATIONS):
            residual = latest.stress[:, _OUTSIDE].astype(np.float64)
            error = np.where(latest.status == Status.FAILED, np.nan, np.linalg.norm(residual, axis=1))
            scale = np.linalg.norm(latest.stress, axis=1) + floor[rows] * np.abs(strain[rows]).max(axis=1)
            better = error < (1 - length[rows] / 4) * last[rows]
            final = iteration == _ITERATIONS - 1
            converged[rows] = done = error <= np.where(better & (not final), tight, loose) * scale
            # At a kink no step along the old direction may help; a short one crosses it, and the next can.
            onward = better | (np.isfinite(error) & (length[rows] <= _SHORTEST_STEP))
            going = ~done & (onward | (np.isfinite(last[rows]) & (length[rows] > _SHORTEST_STEP)))
            if final or not going.any():
                break
            fresh, back = going & onward, rows[going & ~onward]
            moduli = np.asarray(latest.tangent, np.float64)[fresh]
            direction[rows[fresh]] = -np.einsum("nij,nj->ni", _compliance(moduli), residual[fresh])
            last[rows[fresh]], length[rows[fresh]] = error[fresh], 1.0
            length[back] /= 2
            rows, signs = rows[going], np.where(onward[going], 1.0, -1.0)
            strain[np.ix_(rows, _OUTSIDE)] += (signs * length[rows])[:, None] * direction[rows]
            some = material_at(self._lean, rows)
            latest = some.update(strain[rows], state[rows], True, conditions_at(_following(conditions, answer), rows))
            for field in fields(Response):
                if (value := getattr(answer, field.name)) is not None:
                    value[rows] = getattr(latest, field.name)
        return answer, converged


def _solid(material: MaterialLike, wrapper: str) -> Material:
    solid = adapted(material, 6)
    if solid.components != 6:
        raise Error(
            f"{wrapper} takes a material of 6 components, but this one has {solid.components}. "
            'Pass a solid, such as J2(..., components=6) or us.load("composite-3d").'
        )
    return solid


def _following(conditions: Conditions | None, answer: Response) -> Conditions | None:
    """Those of the next call, which starts from this answer."""
    return conditions if conditions is None or answer.guess is None else replace(conditions, guess=answer.guess)


def _embedded(strain: Array) -> Array:
    whole = np.zeros((len(strain), 6))
    whole[:, _INSIDE] = strain
    return whole


def _owned(answer: Response) -> Response:
    """A copy that may be written to: a material may hand back its arguments, or arrays of its own."""
    values = {field.name: getattr(answer, field.name) for field in fields(Response)}
    return Response(**{name: None if value is None else np.array(value) for name, value in values.items()})  # type: ignore[arg-type]


def _block(moduli: Array, rows: Array, columns: Array) -> Array:
    return moduli[:, rows[:, None], columns]


def _compliance(moduli: Array) -> Array:
    """The inverse of the stiffness out of the plane, (n, 3, 3); by cofactors, so that one bad point stops no other."""
    block = _block(moduli, _OUTSIDE, _OUTSIDE)
    size = np.abs(block).max(axis=(1, 2), keepdims=True)
    block = block / size + 1e-15 * np.eye(3)
    cofactors = np.cross(block[:, [1, 2, 0]], block[:, [2, 0, 1]])
    return cofactors.swapaxes(1, 2) / (size * (block[:, 0] * cofactors[:, 0]).sum(axis=1)[:, None, None])
