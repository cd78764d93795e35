"""What of a data set's time and parameters a model can learn. What it cannot is named, never dropped in silence."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from umat_surrogate.data.paths import Paths, in_parameter_units
from umat_surrogate.data.units import parameter_scale
from umat_surrogate.support.errors import Error, choices
from umat_surrogate.surrogate.parameters import MAX_PARAMETERS
from umat_surrogate.surrogate.slider_laws import LAWS

from .recipe import LevelRecipe

_ONE_RATE = 3.0  # rates within this factor of each other count as one
_DRIFT = 0.02  # of a parameter's size: a laboratory's temperature varies by less, and is no reason to ask for one


def usable(datasets: Sequence[Paths], lowest: LevelRecipe | None) -> list[Paths]:
    """With the time and the parameters that every set has and the model can use. `lowest` is None for a GRU alone."""
    names = [data.meta.get("source", f"Data set {number}") for number, data in enumerate(datasets, 1)]
    units = {name: unit for data in datasets[::-1] for name, unit in data.meta.get("parameter_units", {}).items()}
    datasets = [in_parameter_units(data, units) for data in datasets]
    learned, timed, kept = _learned(names, datasets, lowest), _keeps_time(names, datasets, lowest), []
    for data in datasets:
        meta = {key: value for key, value in data.meta.items() if key != "parameter_units" or learned}
        parameters = {name: data.parameters[name] for name in learned}
        kept.append(replace(data, time=data.time if timed else None, parameters=parameters, meta=meta))
    return kept


def _keeps_time(names: Sequence[str], datasets: Sequence[Paths], lowest: LevelRecipe | None) -> bool:
    """Sliders without a rate keep it too, to flag rates that the data did not have."""
    lacking = [name for name, data in zip(names, datasets, strict=True) if data.time is None or not np.ptp(data.time)]
    wanted = lowest is not None and lowest.timed is not False
    learns = wanted and lowest is not None and (lowest.law is None or LAWS[lowest.law].feels_time)
    for name, data in zip(names, datasets, strict=True):
        if (lacking or not learns) and shows_rates(data):
            why = f"{lacking[0]} has no time" if learns else "this recipe's model takes no time"
            warnings.warn(
                f"{name} has time, with holds or several rates; but {why}, so they are averaged.", stacklevel=3
            )
    return wanted and not lacking


def _learned(sources: Sequence[str], datasets: Sequence[Paths], lowest: LevelRecipe | None) -> list[str]:
    """The parameters that the recipe names; by default, all that really vary."""
    asked, learned = lowest.parameters if lowest else None, []
    known = sorted({name for data in datasets for name in data.parameters})
    for name in known if asked is None else dict.fromkeys(asked):
        if name not in known:
            raise Error(f"The recipe names the parameter {name!r}, which the data lacks. {choices(name, known)}")
        holders = [data for data in datasets if name in data.parameters]
        values = np.concatenate([data.parameters[name].ravel() for data in holders])
        unit = holders[0].meta.get("parameter_units", {}).get(name, "°C" if name == "temperature" else "")
        factor, offset = parameter_scale(unit, "K") or (1.0, 0.0)
        lacking = [source for source, data in zip(sources, datasets, strict=True) if name not in data.parameters]
        obstacle = f"{lacking[0]} has none" if lacking else ""
        if lowest is None:
            obstacle = "only a new plastic network can learn a parameter"
        elif not np.ptp(values) or (
            asked is None and factor * np.ptp(values) < _DRIFT * (factor * values + offset).max()
        ):
            obstacle = (
                "that is too little, unless a recipe names it in `parameters`" if asked is None else "it never varies"
            )
        if not obstacle:
            learned.append(name)
        elif asked is not None:
            raise Error(f"The recipe names the parameter {name!r}, but {obstacle}. Add such data, or remove it.")
        elif np.ptp(values):
            warnings.warn(
                f"The data has {name} from {values.min():g} to {values.max():g}, but {obstacle}. So the model will "
                "not know it, and the curves are averaged over it.",
                stacklevel=3,
            )
    if len(learned) > MAX_PARAMETERS:
        raise Error(
            f"The data's {', '.join(learned)} all vary, but a model has at most {MAX_PARAMETERS} parameters. "
            "Name those that matter in the recipe's lowest [[level]], as parameters = [...]."
        )
    return learned


def shows_rates(data: Paths) -> bool:
    """Whether the data could tell an effect of rate: it spends its time, and its strain, at different rates."""
    if data.time is None:
        return False
    moved, dt = np.linalg.norm(np.diff(data.strain, axis=1), axis=-1), np.diff(data.time)
    moved, dt = moved[dt > 0], dt[dt > 0]
    if not moved.any():
        return False
    slow, fast = (np.quantile(moved / dt, q, weights=w, method="inverted_cdf") for q, w in ((0.1, dt), (0.9, moved)))
    return bool(fast > _ONE_RATE * slow)
