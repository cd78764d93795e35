"""A region's `rotation`, in any of its forms, as the material's axes in each of its elements.

A system gives each element three directions. Without more, those are the material's axes. A ply is laid into the
system: its fibres at an angle, in the plane of two of the directions.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ...materials.rotation import checked_rotation, in_space
from ...mesh.fields import Frames, about, spanned
from ...support.arrays import Array
from ...support.errors import Error
from ...support.settings import build
from ..discretisation.doubts import Notes
from .sources import Sources

DECK, CYLINDRICAL = "orientation", "cylindrical"
_LISTS = ("origin", "axis", "angles", "thicknesses")
_STRADDLING = 0.1  # of a ply's thickness: how far one of its elements may reach into the next
# By the axis of its fibres: a material's axes, in terms of the fibres, the direction beside them and the normal.
_PLY = {1: np.eye(3), 2: about(2, -90), 3: np.eye(3)[:, [1, 2, 0]]}


@dataclass(frozen=True)
class _Table:
    system: Any = None
    origin: tuple[float, ...] | None = None
    axis: tuple[float, ...] | None = None
    angle: Any = None
    angles: tuple[float, ...] | None = None
    thicknesses: tuple[float, ...] | None = None
    normal: Literal[1, 2, 3] | None = None
    fibre: Literal[1, 2, 3] | None = None

    def __post_init__(self) -> None:
        if (self.origin is not None or self.axis is not None) and not self.names(CYLINDRICAL):
            raise Error(f'origin and axis are a cylinder\'s. Add system = "{CYLINDRICAL}", or leave them out.')
        for name in ("origin", "axis"):
            if (point := vars(self)[name]) is not None and len(point) not in (2, 3):
                raise Error(f"{name} has {len(point)} numbers. Give x, y and z.")
        if self.angle is not None and self.angles is not None:
            raise Error("angle is that of one ply, and angles are a laminate's. Keep one.")
        if self.angles is not None and not self.angles:
            raise Error("angles is empty. Give one for each ply, in degrees.")
        shares = self.thicknesses
        if shares is not None and (len(shares) != len(self.angles or ()) or min(shares, default=0) <= 0):
            raise Error("thicknesses needs a number above 0 for each of the angles.")

    def names(self, word: str) -> bool:
        return isinstance(self.system, str) and self.system.lower() == word

    @property
    def lays_a_ply(self) -> bool:
        return any(value is not None for value in (self.angle, self.angles, self.normal, self.fibre))


@dataclass(frozen=True)
class Orientation:
    frames: Frames  # one for all of a region's elements, or one for each
    words: str  # for the report
    size: int = 3  # of its matrices

    def at_points(self, elements: Array, places: Array, name: Callable[[int], str]) -> Array:
        """One matrix; or one for each point, of which these are the rows among the region's elements and the places."""
        frames = self.frames
        if len(frames.axes) > 1:
            frames = frames[elements]
        axes = frames.at(_padded(places))
        if (lost := np.isnan(axes[:, 0, 0])).any():
            raise Error(
                f"{name(int(lost.argmax()))} has an integration point on the cylinder's axis, where no direction is "
                "radial. Move the axis, or give that element a region of its own."
            )
        return axes[0 if len(axes) == 1 else slice(None), : self.size, : self.size]


def oriented(
    given: Any, sources: Sources, elements: Array, stiffest: Callable[[], int], revolved: bool, notes: Notes
) -> Orientation:
    """`stiffest` tells the material's stiffest axis; a `revolved` mesh is the section of a body of revolution."""
    table = _Table(given)
    if isinstance(given, Mapping):
        lists = {key: value.tolist() for key, value in given.items() if key in _LISTS and isinstance(value, np.ndarray)}
        table = build(_Table, {**given, **lists}, "rotation")
    system, of_fibres = _system(table, sources, elements, revolved)
    if not (table.lays_a_ply or of_fibres):
        if table.names(DECK) and (fibre := stiffest()) != 1:
            notes.doubt(
                f"The material's fibres lie along its axis {fibre}, so they follow axis {fibre} of the mesh's "
                f'orientation. To lay them along its axis 1, give rotation = {{ system = "{DECK}", fibre = {fibre} }}; '
                "to keep this, give fibre = 1."
            )
        return system
    wall = table.names(CYLINDRICAL) and table.normal in (None, 1)
    normal = 0 if wall else (table.normal or 3) - 1
    zero, ninety = np.eye(3)[[2, 1]] if wall else np.delete(np.eye(3), normal, axis=0)
    if table.angles is not None:
        angle = np.array(table.angles)[_plies(table, system.frames, normal, sources, elements)]
        laid = f"plies at {', '.join(f'{value:g}' for value in table.angles)} degrees"
    else:
        angle = sources.numbers(0 if table.angle is None else table.angle, "angle", elements)
        laid = f"fibres at {' to '.join(dict.fromkeys(f'{x:.4g}' for x in (angle.min(), angle.max())))} degrees"
    fibre = table.fibre or stiffest()
    axes = system.frames.axes @ (spanned(zero, ninety) @ about(2, angle) @ _PLY[fibre])
    if (cylinders := system.frames.cylinders) is not None:
        cylinders = np.broadcast_to(cylinders, (len(axes), 2, 3))
    return Orientation(Frames(axes, cylinders), f"{system.words}; {laid}, along the material's axis {fibre}")


def _system(table: _Table, sources: Sources, elements: Array, revolved: bool) -> tuple[Orientation, bool]:
    """Also whether its first direction is that of the fibres."""
    given = table.system
    if given is None:
        return Orientation(Frames(np.eye(3)[None]), "x, y and z"), False
    if table.names(CYLINDRICAL):
        origin, axis = map(_padded, (table.origin or (0, 0), table.axis or ((0, 1) if revolved else (0, 0, 1))))
        if not 0 < (length := np.linalg.norm(axis)) < np.inf:
            raise Error(f"rotation: axis is {list(table.axis or ())}, which is no direction. Give the cylinder's.")
        words = f"cylindrical, about {axis.tolist()} through {origin.tolist()}"
        return Orientation(Frames(np.eye(3)[None], np.array([[origin, axis / length]])), words), False
    if table.names(DECK) and not sources.mesh.arrays:
        return Orientation(_of_deck(sources, elements), "the deck's *Orientation"), False
    names = [given] if isinstance(given, str) else given
    if not (isinstance(names, list | tuple) and names and all(isinstance(name, str) for name in names)):
        return _matrices(given, "a matrix for each element", sources, elements), False
    values, words = sources.named(list(names), elements), f"from {', '.join(names)}"
    if (width := values.shape[1]) in (4, 9):
        return _matrices(values.reshape(-1, *[int(width**0.5)] * 2), words, sources, elements), False
    if width not in (2, 3, 6):
        raise Error(
            f"rotation is {given!r:.80}, with {width} numbers for each element. Name a matrix (4 or 9), the fibres' "
            'direction (2 or 3), or that and another in the ply\'s plane (6). An angle is { angle = "name" }.'
        )
    first = _padded(values[:, :3])
    if width < 6 and any(value is not None for value in (table.angle, table.angles, table.normal)):
        raise Error(f"rotation: {given!r:.80} is one direction, which gives no plane for an angle. Name a second one.")
    # A plane material must keep z as its normal. Any other will do for a ply that is alike all round its fibres.
    upright = np.abs(first[:, 2:]) > np.abs(first[:, :2]).max(axis=1, keepdims=True)
    axes = spanned(first, values[:, 3:] if width == 6 else np.cross(np.where(upright, [0, 1, 0], [0, 0, 1]), first))
    if (lost := np.isnan(axes[:, 0, 0])).any():
        raise Error(
            f"rotation {values[lost.argmax()].tolist()} of {sources.element(elements[lost.argmax()])} gives no axes. "
            "A direction cannot be zero, nor two of them parallel."
        )
    return Orientation(Frames(axes), words), True


def _matrices(given: Any, words: str, sources: Sources, elements: Array) -> Orientation:
    try:
        matrices = np.array(given, np.float64)
    except (TypeError, ValueError, OverflowError):
        matrices = given
    if getattr(matrices, "ndim", None) in (0, 1):
        raise Error(
            f"rotation has shape {matrices.shape}; give a 2×2 or 3×3 matrix whose columns are the material's axes. "
            "An angle is { angle = 45 }, and a laminate { angles = [0, 90] }."
        )
    if getattr(matrices, "ndim", None) == 3:
        matrices = sources.each(matrices, "rotation", elements)
    matrices = checked_rotation(matrices, lambda row: sources.element(elements[row]))
    size = matrices.shape[-1]
    if matrices.ndim == 3:
        return Orientation(Frames(in_space(matrices)), words, size)
    # As it was given, since a checkpoint knows a material by it.
    whole = np.eye(3)
    whole[:size, :size] = matrices
    return Orientation(Frames(whole[None]), str((np.round(matrices, 4) + 0).tolist()), size)


def _of_deck(sources: Sources, elements: Array) -> Frames:
    mesh = sources.mesh
    if mesh.orientation is None or mesh.oriented is None or not mesh.oriented[elements].any():
        raise Error("the mesh's file gives none of its elements an *Orientation. Give another rotation, or none.")
    frames = mesh.orientation[elements]
    if (lost := np.isnan(frames.axes[:, 0, 0])).any():
        raise Error(f"{sources.element(elements[lost.argmax()])} has no axes. {mesh.fault}")
    return frames


def _plies(table: _Table, frames: Frames, normal: int, sources: Sources, elements: Array) -> Array:
    """Each element's ply, from 0. The plies fill the region along that direction of the system, or along the radius."""
    space, count = sources.space, len(table.angles or ())
    if count == 1:
        return np.zeros((), int)
    corners = _padded(space.nodes[space.mesh.t[:, elements]])  # (corners, elements, 3)
    normals = frames.at(corners.mean(axis=0))[:, :, normal]
    if frames.cylinders is not None and frames.cylinders[:, 1].any(axis=1).all() and _along(frames.axes[:, 0, normal]):
        depths = np.linalg.norm(frames.radial(corners), axis=-1) * np.sign(frames.axes[0, 0, normal])
    elif _along(normals @ normals[0]):
        depths = corners @ normals[0]
    else:
        raise Error(
            "its plies are neither flat nor on a cylinder, so angles cannot stack them. Give each ply a region of its "
            "own, or give an angle for each element."
        )
    if np.ptp(depths) <= space.slack:
        raise Error(
            "its plies are stacked across the plane of the mesh, which has no elements that way. Mesh the laminate as "
            "a solid; or, if the mesh is a section through it, give the normal."
        )
    shares = np.array(table.thicknesses or [1.0] * count)
    ends = np.append(0, np.cumsum(shares)) / shares.sum()
    # In plies, so that 1.5 is the middle of the second.
    depths = np.interp((depths - depths.min()) / np.ptp(depths), ends, np.arange(count + 1))
    plies = depths.mean(axis=0).astype(int).clip(max=count - 1)
    if (across := (np.abs(depths - plies - 0.5) > 0.5 + _STRADDLING).any(axis=0)).any():
        raise Error(
            f"{sources.element(elements[across.argmax()])} reaches from ply {plies[across.argmax()] + 1} of {count} "
            "into another. Mesh each ply with layers of its own, or correct thicknesses or normal."
        )
    return plies


def _along(cosines: Array) -> bool:
    return bool((np.abs(cosines) > 1 - 1e-5).all())


def _padded(vectors: Any) -> Array:
    """With a z of zero, if they have none."""
    given = np.asarray(vectors, float)
    return np.pad(given, [(0, 0)] * (given.ndim - 1) + [(0, 3 - given.shape[-1])])
