"""Pictures of a structure: a plane mesh as it lies, and a solid's surface from a corner."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize, to_rgba
from matplotlib.ticker import MaxNLocator

from ...support.arrays import Array
from ..discretisation.elements import Space
from ..model.applied import Applied
from ..model.boundary import BodyForce, Boundary
from ..model.places import Facets

_OUTLINES = {6: [0, 3, 1, 4, 2, 5], 9: [0, 4, 1, 5, 2, 6, 3, 7]}
_PLAIN = "#d9dee4"
_MARKS, _ARROWS = 250, 14  # at most, for one boundary
_STROKES = 5000  # at most


class View:
    """`corner` has a sign for each axis: the side from which a solid is seen, with z up."""

    def __init__(self, space: Space, corner: Sequence[float] = (1, -1, 1)) -> None:
        self._space = space
        self.size = float(np.ptp(space.nodes, axis=0).max())
        if space.dimension == 2:
            self._screen, self._elements = np.eye(2), np.arange(space.elements)
            self._outlines = space.connectivity[:, _OUTLINES.get(space.connectivity.shape[1], slice(None))]
            return
        self._eye = np.array([0.5, 0.7, 0.5]) * corner
        right = np.cross([0, 0, 1], self._eye)
        self._screen = np.column_stack([axis / np.linalg.norm(axis) for axis in (right, np.cross(self._eye, right))])
        outer = Facets.of(space, space.mesh.boundary_facets())
        self._elements, self._outlines = outer.elements, outer.nodes(space, corners=True)

    def paint(
        self, axes: Any, values: Array | None = None, colours: str = "viridis", moved: Array | None = None
    ) -> None:
        """The structure, with a value for each element (masked ones stay plain), and its nodes `moved` by so much."""
        nodes = self._space.nodes + (0 if moved is None else moved)
        order, light = self._visible(nodes)
        faces = np.tile(to_rgba(_PLAIN), (len(order), 1))
        if values is not None:
            low, high, palette = values.min(), values.max(), colormaps[colours].with_extremes(bad=_PLAIN)
            counted = values.dtype.kind == "i"
            if counted:
                low, high, palette = low - 0.5, high + 0.5, palette.resampled(min(high - low + 1, 256))
            scale = ScalarMappable(Normalize(low, high), palette)
            ticks = MaxNLocator(6, integer=counted, min_n_ticks=1)
            axes.figure.colorbar(scale, ax=axes, shrink=0.8, ticks=ticks)
            faces, light = scale.to_rgba(values[self._elements[order]]), 0.6 + 0.4 * light
        faces[:, :3] *= light[:, None]
        edges = faces if values is not None or len(order) > 4000 else "#7f8b99"
        polygons: Any = (nodes @ self._screen)[self._outlines[order]]
        self._show(axes, PolyCollection(polygons, facecolors=faces, edgecolors=edges, linewidths=0.3))

    def hatch(self, axes: Any, directions: Array) -> None:
        """A direction (elements, 3) as the colour of each, and as strokes of the part that lies in its faces."""
        nodes = self._space.nodes
        order, light = self._visible(nodes)
        corners, along = nodes[self._outlines[order]], directions[self._elements[order]]
        faces = (0.45 + 0.5 * np.abs(along)) * (0.6 + 0.4 * light[:, None])
        along = along[:, : self._space.dimension]
        if self._space.dimension == 3:
            normals = self._normals(nodes)[order]
            along = along - normals * (along * normals).sum(axis=1, keepdims=True)
        middles = corners.mean(axis=1, keepdims=True)
        reach = 0.4 * np.ptp(corners @ along[..., None], axis=1)[..., None]
        strokes = middles + reach * along[:, None] * np.resize([1, -1], corners.shape[1])[:, None]
        # Each stroke is drawn straight after its face, so that nearer faces hide both.
        shown = np.column_stack([np.ones(len(order), bool), np.arange(len(order)) % (1 + len(order) // _STROKES) == 0])
        polygons: Any = np.stack([corners, strokes], axis=1)[shown] @ self._screen
        colours = np.stack([faces, np.full_like(faces, 0.1)], axis=1)[shown]
        self._show(axes, PolyCollection(polygons, facecolors=colours, edgecolors=colours, linewidths=0.4))

    def ghost(self, axes: Any) -> None:
        """The edges of the structure at rest: its outline in a plane, and the creases of a solid."""
        space = self._space
        if space.dimension == 2:
            edges = space.mesh.facets[:, space.mesh.boundary_facets()].T
        else:
            pairs = np.sort(np.stack([self._outlines, np.roll(self._outlines, 1, axis=1)], axis=2), axis=2).reshape(
                -1, 2
            )
            order = np.lexsort(pairs.T)
            order = order[pairs[order, 0] != pairs[order, 1]]
            pairs, normals = pairs[order], self._normals(space.nodes)[order // self._outlines.shape[1]]
            creased = (pairs[1:] == pairs[:-1]).all(axis=1) & ((normals[1:] * normals[:-1]).sum(axis=1) < 0.8)
            edges = pairs[1:][creased]
        lines = np.pad((space.nodes @ self._screen)[edges], ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
        axes.plot(*lines.reshape(-1, 2).T, color="#1c2530", linewidth=0.5, alpha=0.6)

    def mark(self, axes: Any, item: Applied, colour: str, label: str) -> None:
        """Triangles where a boundary holds, and arrows for what it applies."""
        places = self._space.sites.positions[item.nodes]
        held = not all(np.isnan(piece.displacement).all() for piece in item.pieces)
        shown = places[np.unique(np.linspace(0, len(places) - 1, _MARKS).round().astype(int))] @ self._screen
        size = 7 if len(places) < 4 else 3.5 if held else 2
        axes.plot(*shown.T, "^" if held else "o", color=colour, markersize=size, markeredgewidth=0, label=label)
        places, directions = arrows(item, places)
        if len(places):
            tails, shafts = places @ self._screen, 0.12 * self.size * directions @ self._screen
            if isinstance(item.source, Boundary) and (item.source.pressure or 0) > 0:
                tails -= shafts  # it pushes from outside
            style = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.006, "zorder": 3}
            axes.quiver(*tails.T, *shafts.T, color=colour, **style)
            axes.update_datalim(np.vstack([tails, tails + shafts]))
            axes.autoscale_view()

    def ring(self, axes: Any, position: Array) -> None:
        axes.plot(*(position @ self._screen), "o", markersize=11, markerfacecolor="none", markeredgecolor="crimson")

    def _show(self, axes: Any, polygons: PolyCollection) -> None:
        axes.add_collection(polygons)
        axes.autoscale_view()
        axes.set_aspect("equal")
        axes.locator_params(nbins=5)
        if self._space.dimension == 3:
            self._triad(axes)

    def _normals(self, nodes: Array) -> Array:
        corners = nodes[self._outlines]
        normals = np.cross(corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1])
        outwards = corners.mean(axis=1) - nodes[self._space.mesh.t.T[self._elements]].mean(axis=1)
        normals *= np.sign((normals * outwards).sum(axis=1, keepdims=True))
        return normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)

    def _visible(self, nodes: Array) -> tuple[Array, Array]:
        """The outlines that face the eye, the furthest first, and the light on each."""
        if self._space.dimension == 2:
            return self._elements, np.ones(len(self._elements))
        facing = self._normals(nodes) @ self._eye
        front = np.flatnonzero(facing > 0)
        order = front[np.argsort(nodes[self._outlines[front]].mean(axis=1) @ self._eye)]
        lamp = self._eye * [0.3, 0.8, 1.6]
        return order, 0.7 + 0.3 * (self._normals(nodes)[order] @ lamp / np.linalg.norm(lamp)).clip(0)

    def _triad(self, axes: Any) -> None:
        axes.set_axis_off()
        for name, direction in zip("xyz", self._screen, strict=True):
            arrow = {"arrowstyle": "<-", "color": "#55616e", "shrinkA": 0, "shrinkB": 0}
            place = {"xycoords": "figure points", "textcoords": "offset points", "ha": "center", "va": "center"}
            axes.annotate(name, (32, 32), 26 * direction, arrowprops=arrow, fontsize=8, **place)


def arrows(item: Applied, places: Array) -> tuple[Array, Array]:
    """Where to draw what is applied at nodes in these places, evenly over all of it; and its unit directions.

    Nodal forces would mislead: they follow the elements' sizes, and point backwards at a quadratic element's corners.
    """
    if item.tractions is not None and item.force.any():
        places, vectors = item.tractions
    elif isinstance(item.source, BodyForce):
        vectors = np.tile(item.source.value, (len(places), 1))
    else:
        vectors = item.force if item.force.any() else np.tile(np.nan_to_num(item.displacement), (len(places), 1))
    lengths = np.linalg.norm(vectors, axis=1)
    distances, chosen = np.where(lengths > 0, np.inf, 0.0), list[int]()
    while len(chosen) < _ARROWS and distances.any():
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(places - places[chosen[-1]], axis=1))
    return places[chosen], vectors[chosen] / lengths[chosen, None]
