"""A material turned in space."""

import hashlib
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Array
from ..support.errors import Error
from .adapter import adapted
from .conditions import Conditions
from .contract import Material, MaterialLike, Response
from .conventions import COMPONENTS
from .wrappers import Wrapper, material_at, points_of, transferred_std

_SKEW = 2e-3  # a rotation typed to three decimals is this far from orthonormal


class Rotated(Wrapper, built_in=True):
    """A material turned in space. The columns of `rotation`, 2×2 or 3×3, are its axes in global coordinates.

    A 2×2 matrix turns a solid about z. A plane material can only turn in its plane. With a matrix for each point,
    (n, 2, 2) or (n, 3, 3), the material answers for those n points.

    >>> import umat_surrogate as us
    >>> material = us.load("composite")
    >>> turned = us.Rotated(material, [[0, -1], [1, 0]])  # its axis 1 lies along y
    >>> along_y = turned.update([[0, 0.01, 0]], turned.initial_state(1)).stress[0, 1]
    >>> along_1 = material.update([[0.01, 0, 0]], material.initial_state(1)).stress[0, 0]
    >>> print(abs(along_y - along_1) < 1e-9)
    True
    """

    def __init__(self, material: MaterialLike, rotation: ArrayLike) -> None:
        given = checked_rotation(rotation)
        super().__init__(adapted(material, 3 if given.shape[-1] == 2 else 6))
        self.rotation, self.components, self.plane = given, self.inner.components, self.inner.plane
        if self.components not in (3, 6):
            raise Error(f"Rotated needs a material of 3 or 6 components, but this one has {self.components}.")
        if given.ndim == 3 and points_of(self.inner) not in (None, len(given)):
            raise Error(
                f"rotation has {len(given):,} matrices, but the material is already turned at "
                f"{points_of(self.inner):,} points. Give one matrix, or as many."
            )
        axes = in_space(given)
        if self.components == 3:
            check_flat(axes)
        self.turn = stress_turn(axes, self.components)

    @property
    def points(self) -> int | None:
        return len(self.rotation) if self.rotation.ndim == 3 else super().points

    def at(self, points: Any) -> "Rotated":
        if self.rotation.ndim == 2:
            return super().at(points)
        some = copy(self)
        some.inner, some.rotation, some.turn = material_at(self.inner, points), self.rotation[points], self.turn[points]
        return some

    def initial_state(self, n: int) -> Array:
        return self.inner.initial_state(n)

    def update(
        self, strain: ArrayLike, state: ArrayLike, tangent: bool = True, conditions: Conditions | None = None
    ) -> Response:
        strain = self._checked(strain)
        turn, back = self._turns(len(strain))
        with np.errstate(invalid="ignore", over="ignore"):
            answer = self.inner.update(_times(strain, turn), state, tangent, conditions)
            has_spread = self.members > 1 and answer.epistemic_std is not None
            offsets = self.inner.member_offsets(answer.state) if has_spread else None
            turned = None if offsets is None else offsets @ back
            return replace(
                answer,
                stress=_times(answer.stress, back),
                tangent=None if answer.tangent is None else turn @ answer.tangent @ back,
                epistemic_std=transferred_std(answer.epistemic_std, turn, offsets, turned),
                aleatoric_std=self._scatter(answer, turn),
            )

    def inward(self, strain: Array, state: Array) -> tuple[Array, Array]:
        return _times(strain, self._turns(len(strain))[0]), state

    def member_offsets(self, state: Array) -> Array:
        return self.inner.member_offsets(state) @ self._turns(len(state))[1]

    def aleatoric_covariance(self, state: Array) -> Array | None:
        own, (turn, back) = self.inner.aleatoric_covariance(state), self._turns(len(state))
        return None if own is None else turn @ own @ back

    def _turns(self, n: int) -> tuple[Array, Array]:
        """`turn` and its transpose, for n points."""
        if self.turn.ndim == 3 and len(self.turn) != n:
            raise Error(f"rotation has {len(self.turn):,} matrices, for {n:,} points. Give one, or one for each point.")
        return self.turn, self.turn.swapaxes(-1, -2)

    def _arguments(self) -> list[Any]:
        if self.rotation.ndim == 2:
            return [self.rotation.tolist()]
        # Rounded, since the last digits of a computed rotation differ between machines.
        rounded = np.rint(1e7 * self.rotation).astype("<i4")
        return [{"points": len(rounded), "sha256": hashlib.sha256(rounded.tobytes()).hexdigest()}]


def checked_rotation(rotation: ArrayLike, name: Callable[[int], str] = "point {}".format) -> Array:
    """One matrix or several, in float64. `name` says whose the matrix of a row is."""
    form = "give a 2×2 or 3×3 matrix whose columns are the material's axes"
    try:
        given = np.array(rotation, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise Error(f"rotation is not an array of numbers; {form}.") from None
    if given.shape[-2:] not in ((2, 2), (3, 3)) or given.ndim > 3:
        raise Error(f"rotation has shape {given.shape}; {form}, as in [[cos, -sin], [sin, cos]], or a list of them.")
    matrices = given.reshape(-1, *given.shape[-2:])

    def first(faulty: Any) -> str:
        row = int(faulty.argmax())
        return f"rotation {matrices[row].tolist()}" + (f" of {name(row)}" if given.ndim == 3 else "")

    with np.errstate(invalid="ignore", over="ignore"):
        skew = np.abs(matrices.swapaxes(1, 2) @ matrices - np.eye(given.shape[-1]))
    if (faulty := ~(skew <= _SKEW).all(axis=(1, 2))).any():
        raise Error(f"{first(faulty)} is not orthonormal; {form}, of unit length and at right angles.")
    if (faulty := np.linalg.det(matrices) < 0).any():
        raise Error(f"{first(faulty)} is a reflection. Reverse one of its columns.")
    return given


def in_space(rotation: Array) -> Array:
    """(..., 3, 3), and orthonormal to rounding, from checked rotations."""
    axes, size = np.broadcast_to(np.eye(3), (*rotation.shape[:-2], 3, 3)).copy(), rotation.shape[-1]
    axes[..., :size, :size] = rotation
    for _ in range(3):  # each of Newton's steps to the nearest rotation squares the error
        if np.abs(error := axes.swapaxes(-1, -2) @ axes - np.eye(3)).max(initial=0) > 1e-15:
            axes -= axes @ error / 2
    return axes


def check_flat(axes: Array, name: Callable[[int], str] = "point {}".format) -> None:
    """Refuse rotations (..., 3, 3) of a plane material that turn its third axis away from z."""
    if (tilted := np.abs(axes[..., :2, 2]).max(axis=-1) > 1e-9).any():
        raise Error(
            f"{f'The rotation of {name(int(tilted.argmax()))}' if tilted.ndim else 'This rotation'} tilts a plane "
            "material out of its plane. Give a 2×2 matrix, or rotate a six-component material and wrap that in "
            "PlaneStrain or PlaneStress."
        )


def stress_turn(axes: Array, components: int) -> Array:
    """(..., c, c): global stress from the material's. As work is the same, its transpose takes strain the other way."""
    pairs = [[int(digit) - 1 for digit in name] for name in COMPONENTS[components]]
    entries = np.ascontiguousarray(np.moveaxis(axes, (-2, -1), (0, 1)))
    turn = [
        [entries[i, k] * entries[j, m] + (k != m) * entries[j, k] * entries[i, m] for k, m in pairs] for i, j in pairs
    ]
    return np.ascontiguousarray(np.moveaxis(np.array(turn), (0, 1), (-2, -1)))


def axes_of(material: Material) -> Array | None:
    """(3, 3) or (points, 3, 3): the innermost material's axes in global coordinates; None if it is not turned."""
    axes = None
    while isinstance(material, Wrapper):
        if isinstance(material, Rotated):
            axes = in_space(material.rotation) if axes is None else axes @ in_space(material.rotation)
        material = material.inner
    return axes


def _times(rows: Array, matrix: Array) -> Array:
    """Each row times the matrix, or times its own."""
    return rows @ matrix if matrix.ndim == 2 else np.einsum("ni,nij->nj", rows, matrix)
