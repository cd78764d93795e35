"""A limit, with the points, nodes or boundary of a solve that it reads."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...materials.wrappers import innermost
from ...support.arrays import Array
from ...support.errors import Error, choices
from ..model.axes import Axes, stiffest_axis
from ..model.limits import PLY_CRITERIA, Limit
from ..model.places import extent, find_elements, find_place
from .readings import Fields

if TYPE_CHECKING:
    from .analysis import Analysis

_FIBRE_FIRST = np.array([[0, 1, 2, 3, 4, 5], [1, 2, 0, 5, 3, 4], [2, 0, 1, 4, 5, 3]])  # by the fibres' axis


@dataclass(frozen=True)
class Gauge:
    limit: Limit
    rows: Array  # of its field
    fibres: Array | None = None  # for each row of a ply's criterion, their axis from 0
    across: bool = False  # whether it is one component, across a plane solve's plane

    def used(self, fields: Fields) -> Array:
        """(rows, modes)."""
        return self.used_by(fields[self.limit.field][self.rows])

    def used_by(self, values: Array, which: Array | slice = np.s_[:]) -> Array:
        """(values, modes), for values of its field that stand in for `which` of its rows."""
        if self.fibres is not None:
            values = np.take_along_axis(values, _FIBRE_FIRST[self.fibres[which]], axis=1)
        return self.limit.used(values)


def gauge_of(limit: Limit, analysis: "Analysis", axes: Axes) -> Gauge:
    """Refuses a limit that this solve cannot read."""
    try:
        if limit.field in ("stress", "strain"):
            return _at_points(limit, analysis, axes)
        if (limit.component or 0) >= analysis.space.dimension:
            raise Error("The mesh is plane. Keep to x and y.")
        return Gauge(limit, _nodes(limit, analysis) if limit.field == "displacement" else _boundary(limit, analysis))
    except Error as error:
        raise Error(f"The limit {limit.label!r} cannot be read. {error}") from error


def _nodes(limit: Limit, analysis: "Analysis") -> Array:
    space = analysis.space
    nodes = np.arange(len(space.nodes)) if limit.on is None else find_place(space, limit.on).nodes
    if not len(nodes):
        raise Error(f"Its place holds no node. {extent(space)}.")
    return nodes


def _boundary(limit: Limit, analysis: "Analysis") -> Array:
    loading = analysis.loading
    if limit.on in loading.names:
        return np.array([1 + loading.names.index(str(limit.on))])
    if limit.on is None or limit.on == loading.driven.source.on:
        return np.array([0])
    known = choices(limit.on, loading.names) if loading.names else ""
    raise Error(f"A force is read on a boundary that has a `name`, and none has this one. {known}".strip())


def _at_points(limit: Limit, analysis: "Analysis", axes: Axes) -> Gauge:
    space, body, flat = analysis.space, analysis.body, analysis.kinematics.components == 3
    elements = np.arange(space.elements) if limit.on is None else find_elements(space, limit.on)
    points = np.flatnonzero(np.repeat(np.isin(np.arange(space.elements), elements), analysis.assembler.counts))
    normal = axes.turned_strain(np.tile(np.eye(6)[2], (len(body.owner), 1)))[points]
    across = flat and limit.component is not None and bool(np.abs(normal[:, limit.component]).max() > 0.5)
    fibres = np.zeros(len(body.materials), int)
    for number in np.unique(body.owner[points]):
        if flat and (across or limit.component is None):
            _check_known(limit, analysis, axes, number)
        if limit.of in PLY_CRITERIA:
            fibres[number] = (limit.fibre or stiffest_axis(axes.at_rest(number))) - 1
    return Gauge(limit, points, fibres[body.owner[points]] if limit.of in PLY_CRITERIA else None, across)


def _check_known(limit: Limit, analysis: "Analysis", axes: Axes, number: int) -> None:
    """A material of three components may not tell what happens across its plane."""
    material, plane = innermost(analysis.body.materials[number]), analysis.kinematics.plane
    if material.components == 6 or (plane == "strain") == (limit.field == "strain"):
        return
    if limit.field == "strain" or axes.at_rest(number).stress_zz is None:
        raise Error(
            f"It needs the {limit.field} across the plane, which {material.identity().get('name')} does not give. "
            "Use a material with 6 components, or limit the components 11, 22 and 12."
        )
