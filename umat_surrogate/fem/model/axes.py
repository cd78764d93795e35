"""Stress and strain in each point's own material axes, with all six components."""

from collections.abc import Mapping
from copy import copy
from typing import Any

import numpy as np

from ...materials.conditions import given_conditions
from ...materials.contract import Material, Response
from ...materials.rotation import axes_of, stress_turn
from ...materials.wrappers import innermost, material_at
from ...support.arrays import Array
from .body import Body, States, inward

_DOUBLED = np.array([1, 1, 1, 2, 2, 2])
_STANDS_OUT = 1.1  # times the stiffness along any other axis


class Axes:
    """`instant` is the time of an increment in which nothing creeps: 0, or None in a solve without time."""

    def __init__(self, body: Body, plane: str | None, instant: float | None) -> None:
        self._body, self._instant = body, instant
        self.points = [own.points for own in body.portions]
        # (1 or points, 6, 6): what takes a row of strain to the innermost material's axes.
        self._turns = [
            None if axes is None else stress_turn(axes.reshape(-1, 3, 3), 6) for axes in map(axes_of, body.materials)
        ]
        # Held in a plane, a tilted material has stresses 13 and 23, which are not in its answer.
        self.tilted = [
            plane == "strain" and turn is not None and bool((np.abs(turn[:, 2, :3]).max(axis=1) < 1 - 1e-9).any())
            for turn in self._turns
        ]

    def of(self, member: Body) -> "Axes":
        """Those of one of the body's members, which is turned alike."""
        other = copy(self)
        other._body = member
        return other

    def stress(self, strain: Array, response: Response, states: States) -> Array:
        """(points, 6), from the answer to a strain, and the states that were committed then."""
        stress = self.turned_stress(whole(response.stress, response.stress_zz))
        for number in np.flatnonzero(self.tilted):
            points, material = self.points[number], self._body.materials[number]
            conditions = given_conditions(self._instant, self._body.parameters[number])
            model, (own, state) = innermost(material), inward(material, strain[points], states[number])
            stress[points] = model.lean().update(own, model.lean_state(state), False, conditions).stress
        return stress

    def strain(self, strain: Array, states: States) -> Array:
        """(points, 6), with engineering shear. A solid material in plane stress has its strain across the plane."""
        own = np.empty((len(strain), 6))
        for material, points, state in zip(self._body.materials, self.points, states, strict=True):
            own[points] = whole(inward(material, strain[points], state)[0])
        return own

    def turned_strain(self, strain: Array) -> Array:
        """(points, 6), from the structure's axes."""
        own = strain.copy()
        for points, turn in zip(self.points, self._turns, strict=True):
            if turn is not None:
                own[points] = strain[points] @ turn[0] if len(turn) == 1 else (strain[points, None] @ turn)[:, 0]
        return own

    def turned_stress(self, stress: Array) -> Array:
        plain = all(turn is None for turn in self._turns)
        return stress if plain else self.turned_strain(stress * _DOUBLED) / _DOUBLED

    def at_rest(self, number: int) -> Response:
        """The first answer of that material, in its own axes, at its first point."""
        return at_rest(innermost(self._body.materials[number]), self._body.parameters[number], self._instant)


def at_rest(material: Material, parameters: Mapping[str, Any], instant: float | None) -> Response:
    """Its first answer at its first point."""
    material = material_at(material.lean(), slice(1))
    first = {name: np.ravel(value)[0] for name, value in parameters.items()}
    strain, state = np.zeros((1, material.components)), material.initial_state(1)
    return material.update(strain, state, True, given_conditions(instant, first))


def stiffest_axis(answer: Response) -> int:
    """The one, from 1, which is stiffer than both others; 1 if none is."""
    moduli = np.asarray(answer.tangent)[0].diagonal()
    normal = moduli[: 3 if len(moduli) == 6 else 2]
    return int(normal.argmax()) + 1 if normal.max() > _STANDS_OUT * np.sort(normal)[-2:][0] else 1


def whole(values: Array, across: Array | None = None) -> Array:
    """(points, 6) from a plane's three components and the one `across` it, or from all six."""
    if values.shape[1] == 6:
        return np.asarray(values, float)
    six = np.zeros((len(values), 6))
    six[:, :2], six[:, 2], six[:, 3] = values[:, :2], 0.0 if across is None else across, values[:, 2]
    return six
