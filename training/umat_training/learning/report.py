"""What `learn` says of its rounds."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from umat_surrogate.data.paths import Paths
from umat_surrogate.support.pages import BAND, LINE, Page
from umat_surrogate.surrogate.model import Model
from umat_surrogate.validation.figures import add_paths, new_axes

from ..prediction import predict
from .stopping import Goal, Reason


def outcome(reason: Reason, goal: Goal, last: Mapping[str, Any]) -> str:
    why = {
        "error": f"the error was below {goal.error or 0:g} %",
        "budget": "the budget was spent",
        "stalled": "more paths no longer lowered the error",
    }[reason]
    coarse = f"{last['coarse_paths']} coarse and " if last["coarse_paths"] else ""
    return (
        f"Learned {coarse}{last['fine_paths']} fine paths in {last['round']} round{'s' * (last['round'] > 1)} and "
        f"{last['minutes']:.3g} minutes of simulation, until {why}. The plastic network's path_error is "
        f"{last['error']:.2g} ± {last['standard_error']:.1g} % on {last['held_out_paths']} random paths."
    )


def html(summary: str, rounds: Sequence[Mapping[str, Any]], model: Model, held_out: Paths) -> str:
    page, axes = Page("Active learning"), new_axes("Simulation [minutes of one core]", "path_error [%]", (5.0, 3.3))
    minutes, error, doubt = (np.array([row[key] for row in rounds]) for key in ("minutes", "error", "standard_error"))
    axes.errorbar(minutes, error, doubt, color=LINE, ecolor=BAND, marker="o")
    axes.set(xlim=(0, None), ylim=(0, None))
    page.text(summary)
    page.figure("The error of each round", axes.figure, caption="On the random paths that were held out by then.")
    page.table("Rounds", [key.replace("_", " ") for key in rounds[0]], [list(row.values()) for row in rounds])
    held_out = held_out.in_units(model.spec.units)
    add_paths(page, predict(model, held_out), held_out, model.spec.units)
    return page.html()
