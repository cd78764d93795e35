"""What a mesh's file says of each element: its number, its arrays, and the axes of its material."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..support.arrays import Array

_ON_THE_AXIS = 1e-9  # of the distance from the system's origin


@dataclass(frozen=True)
class Frames:
    """Systems of axes, each rectangular or cylindrical.

    The columns of `axes` are directions in x, y and z; or, about a cylinder, in its radial, hoop and axial directions.
    """

    axes: Array  # (n, 3, 3)
    cylinders: Array | None = None  # (n, 2, 3): a point of the axis, and its direction, which is zero if there is none

    def __getitem__(self, rows: Any) -> "Frames":
        return Frames(self.axes[rows], None if self.cylinders is None else self.cylinders[rows])

    def radial(self, places: Array) -> Array:
        """(..., n, 3): from each cylinder's axis to `places` of that shape."""
        assert self.cylinders is not None
        arms, along = places - self.cylinders[:, 0], self.cylinders[:, 1]
        return arms - (arms * along).sum(axis=-1, keepdims=True) * along

    def at(self, places: Array) -> Array:
        """(n, 3, 3): the axes in x, y and z, each at its own place. NaN on a cylinder's axis."""
        if self.cylinders is None:
            return self.axes
        radial, (origin, along) = self.radial(places), self.cylinders.swapaxes(0, 1)
        radial[np.linalg.norm(radial, axis=1) <= _ON_THE_AXIS * np.linalg.norm(places - origin, axis=1)] = 0
        return (
            np.where(along.any(axis=1)[:, None, None], spanned(radial, np.cross(along, radial)), np.eye(3)) @ self.axes
        )


@dataclass(frozen=True)
class ElementFields:
    """NaN stands where an element has no value."""

    labels: Array  # the file's numbers; the halves of a quadrilateral share one
    bodies: Array  # each element's place among the `instances`
    instances: tuple[str, ...] = ("",)
    arrays: Mapping[str, Array] = field(default_factory=dict)  # each (elements, components)
    orientation: Frames | None = None  # a deck's
    oriented: Array | None = None  # whether each element's section names one
    fault: str = ""  # why an element that is `oriented` has no axes

    def label(self, element: int) -> str:
        instance = self.instances[self.bodies[element]]
        return f"{self.labels[element]}{instance and f' of {instance}'}"


def spanned(first: Array, second: Array) -> Array:
    """(..., 3, 3): axes of which 1 is along `first` and 2 is towards `second`; NaN where those span no plane."""
    with np.errstate(all="ignore"):
        first, second = (own / np.linalg.norm(own, axis=-1, keepdims=True) for own in (first, second))
        third = np.cross(first, second)
        sine = np.linalg.norm(third, axis=-1, keepdims=True)
        third /= np.where(sine > 1e-6, sine, np.nan)
    return np.stack([first + 0 * third, np.cross(third, first), third], axis=-1)


def about(axis: int, degrees: Any) -> Array:
    """(..., 3, 3): right-handed turns about that axis, from 0. Quarter turns are exact."""
    angle, i, j = np.radians(degrees), (axis + 1) % 3, (axis + 2) % 3
    cosine, sine = (np.where(np.mod(degrees, 90), value, np.round(value)) for value in (np.cos(angle), np.sin(angle)))
    turns = np.zeros((*np.shape(angle), 3, 3))
    turns[..., axis, axis], turns[..., i, i], turns[..., j, j] = 1, cosine, cosine
    turns[..., j, i], turns[..., i, j] = sine, -sine
    return turns
