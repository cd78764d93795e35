"""What every material that is made of another shares."""

from abc import abstractmethod
from copy import copy
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Array
from .contract import Material, Response, checked_arguments

W = TypeVar("W", bound="Wrapper")


class Wrapper(Material):
    """A material made of another, `inner`, from which it takes all that passes through unchanged."""

    def __init__(self, inner: Material) -> None:
        self._hold(inner)

    def _hold(self, inner: Material) -> None:
        self.inner = inner
        self.units, self.clock, self.strain_range = inner.units, inner.clock, inner.strain_range
        self.symmetric, self.costly_tangent = inner.symmetric, inner.costly_tangent
        self.members, self.calibrated, self.needs = inner.members, inner.calibrated, inner.needs
        self.guesses = inner.guesses

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(repr, [self.inner, *self._arguments()]))})"

    def reads(self, name: str) -> bool:
        return self.inner.reads(name)

    def identity(self) -> dict[str, Any]:
        inner, kind = self.inner.identity(), type(self).__name__
        wrappers = [*inner.get("wrappers", []), [kind, *self._arguments()]]
        return {**inner, "name": f"{kind}({inner.get('name', '')})", "wrappers": wrappers}

    @property
    def points(self) -> int | None:
        """How many points it is made for, if they differ from each other."""
        return points_of(self.inner)

    def at(self: W, points: Any) -> W:
        """The material of some of those points, chosen by an index, a mask or a slice."""
        return self if self.points is None else self.around(material_at(self.inner, points))

    def around(self: W, inner: Material) -> W:
        """The same wrapper around another material of as many components."""
        if inner is self.inner:
            return self
        other = copy(self)
        other._hold(inner)
        return other

    def lean(self) -> Material:
        return self.around(self.inner.lean())

    def lean_state(self, state: Array) -> Array:
        return self.inner.lean_state(state)

    def rough(self) -> Material:
        return self.around(self.inner.rough())

    def member(self, number: int) -> Material:
        return self.around(self.inner.member(number))

    @abstractmethod
    def inward(self, strain: Array, state: Array) -> tuple[Array, Array]:
        """The inner material's strain and state, for a committed `state` and the `strain` that led to it."""

    def _arguments(self) -> list[Any]:
        return []

    def _scatter(self, answer: Response, transfer: Array) -> Array | None:
        """The aleatoric deviation of `transfer` times the inner material's stress."""
        std = answer.aleatoric_std
        if std is None or (covariance := self.inner.aleatoric_covariance(answer.state)) is None:
            return transferred_std(std, transfer)
        failed = 0 * std.sum(axis=1, keepdims=True)
        return np.sqrt((transfer @ covariance * transfer).sum(axis=2).clip(0)) + failed

    def _checked(self, strain: ArrayLike) -> Array:
        """The strain alone; the state is the inner material's to judge."""
        rows = len(strain) if hasattr(strain, "__len__") and getattr(strain, "ndim", 1) else 0  # type: ignore[arg-type]
        return checked_arguments(strain, np.empty((rows, 0)), self.components, 0)[0]


def points_of(material: Material) -> int | None:
    return material.points if isinstance(material, Wrapper) else None


def material_at(material: Material, points: Any) -> Material:
    return material.at(points) if isinstance(material, Wrapper) else material


def innermost(material: Material) -> Material:
    return innermost(material.inner) if isinstance(material, Wrapper) else material


def transferred_std(std: Array | None, transfer: Array, before: Array | None = None, after: Array | None = None) -> Any:
    """The deviation of `transfer` times a stress whose own is `std`, (n, c).

    Components are correlated as the members' offsets (n, members, c) are, `before` and `after` the transfer.
    Whatever the members do not account for is taken to be independent between components.
    """
    if std is None:
        return None
    variance, shared = np.square(std, dtype=np.float64), 0.0
    if before is not None and after is not None:
        spread = _variance(before)
        share = np.divide(variance, spread, out=np.full_like(spread, np.inf), where=spread > 0).min(axis=1)[:, None]
        share = np.where(np.isfinite(share), share, 0.0)
        variance, shared = np.maximum(variance - share * spread, 0.0), share * _variance(after)
    return np.sqrt(shared + (transfer**2 @ variance[..., None])[..., 0])


def _variance(offsets: Array) -> Any:
    """Over the members, as products, since numpy sums slowly along a middle axis."""
    shares = np.full(offsets.shape[1], 1 / offsets.shape[1])
    centred = offsets - (shares @ offsets)[:, None]
    return shares @ np.square(centred, out=centred)
