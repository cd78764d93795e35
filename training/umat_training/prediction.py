"""A model along a data set, as training needs it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from umat_surrogate.data.paths import Paths
from umat_surrogate.materials.conditions import TIME, Conditions
from umat_surrogate.materials.contract import Response
from umat_surrogate.materials.drive import History, drive
from umat_surrogate.support.arrays import Array
from umat_surrogate.surrogate.material import Surrogate
from umat_surrogate.surrogate.model import Model

from .optimisation.lengths import LengthGroups


def predict(model: Model, data: Paths) -> History:
    """`drive`, but short paths are not stepped through their padding."""
    material, fields = Surrogate(model, dtype="float32", threads=1), dict[str, Any]()
    for group in LengthGroups(data.lengths).groups:
        steps = data.lengths[group].max()
        rows = np.minimum(np.arange(data.strain.shape[1]), steps - 1)
        time = data.time[group, :steps] if data.time is not None and material.reads(TIME) else None
        given = {name: table[group, :steps] for name, table in data.parameters.items() if material.reads(name)}
        history = drive(material, data.strain[group, :steps], tangent=False, time=time, parameters=given)
        for name, value in vars(history).items():
            if value is not None:
                value = value if name == "state" else value[:, rows]
                fields.setdefault(name, np.empty((len(data), *value.shape[1:]), value.dtype))[group] = value
    return History(**fields)


def stepped(material: Surrogate, data: Paths) -> Iterator[tuple[int, Array, Response]]:
    """Each row's number, the paths that reach it, and the answer for those."""
    state = material.initial_state(len(data))
    for step in range(1, data.lengths.max()):
        active = np.flatnonzero(data.lengths > step)
        dt = None if data.time is None else data.time[active, step] - data.time[active, step - 1]
        given = {name: table[active, step] for name, table in data.parameters.items() if material.reads(name)}
        response = material.update(data.strain[active, step], state[active], False, Conditions(dt, given))
        yield step, active, response
        state[active] = response.state


def thinned(data: Paths, most: int) -> Paths:
    """Every so many paths."""
    return data.select(slice(None, None, -(-len(data) // most)))
