"""The plastic networks of each round, and the model that the last ones become. The stages are those of `train`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from umat_surrogate.data.paths import Paths
from umat_surrogate.micro.strain_paths import Family
from umat_surrogate.support.errors import Error
from umat_surrogate.surrogate.model import Model
from umat_surrogate.surrogate.parameters import Parameter

from ..conditions import usable
from ..fidelity import Fidelity
from ..plastic.fitting import fit_network
from ..recipe import LevelRecipe, Recipe
from ..runs import Run
from ..scales import model_spec
from ..slider_choice import best_sliders
from ..trainer import _check, _check_size, asked_network, resolved_levels

_WARM = 3  # a round's refit takes that many times fewer iterations than a fit from nothing


@dataclass(frozen=True, eq=False)
class _Whole(Fidelity):
    """It learns all of its paths, which were picked for that. Others, drawn at random, calibrate and score it."""

    held_out: Paths | None = None

    @cached_property
    def parts(self) -> tuple[Paths, Paths | None]:
        return self.data, self.held_out

    def refitted(self, earlier: Model) -> Model:
        """The lowest level's network, from that of the round before."""
        iterations, record = -(-(self.recipe.network_iterations or 1) // _WARM), self.begin(_bare(earlier)).top.record
        model, free = earlier.with_top(record=record), not self._elastic(earlier, -2).exact
        how: dict[str, Any] = {"warm": True, "fits_stiffness": free, "symmetry": self._symmetry(model)}
        return fit_network(model, self._sources([]), self._loop(model), iterations, 1.0, **how)


class Networks:
    """`fitted` holds one for each grid, the coarse one first; the fine one is a refit of it."""

    def __init__(self, recipe: Recipe, grids: int, families: Sequence[Family], run: Run) -> None:
        if asked_network(recipe) == "gru":
            raise Error(
                "learn picks its paths by the plastic network, but the training recipe asks for the GRU alone. "
                'Give its lowest [[level]] network = "plastic", or use generate and train.'
            )
        if len(recipe.level) not in (0, grids):
            raise Error(
                f"The training recipe has {len(recipe.level)} [[level]] tables, but learn simulates on "
                f"{'two grids. Give two, the coarse one first' if grids > 1 else 'one grid. Give one'}."
            )
        self._recipe, self._run = replace(recipe, level=recipe.level or (LevelRecipe(),) * grids), run
        self.fitted, self.reasons, self._families = list[Model](), list[str](), families

    def fit(self, datasets: Sequence[Paths], name: str) -> None:
        if not self.fitted:
            self._choose_sliders(self._usable(datasets))
        levels = self._levels(datasets, name)
        self.fitted = [levels[0].refitted(self.fitted[0])]
        for level in levels[1:]:
            self.fitted.append(level.with_network(level.begin(self.fitted[-1]), 1.0, [levels[0].data]))

    def finished(self, datasets: Sequence[Paths], held_out: Paths, name: str) -> Model:
        """With its residual, its band, its domain and its scores."""
        levels, model = self._levels(datasets, name), _bare(self.fitted[0])
        levels[-1] = replace(levels[-1], held_out=self._usable([*datasets, held_out])[-1])
        for number, (level, network) in enumerate(zip(levels, self.fitted, strict=True)):
            spec = replace(model.spec, levels=(*model.spec.levels, network.top))
            model = level.with_gru(Model(spec, network.weights | model.weights))
            model = level.finished(model, [item.data for item in levels[:number]])
        return model.with_top(record={**model.top.record, "held_out_paths": len(held_out)})

    def _choose_sliders(self, datasets: list[Paths]) -> None:
        """As `train` does, on a part of the first paths. Later rounds keep the choice, and the model's scales."""
        _check(datasets, self._recipe, "cpu")
        spec = model_spec(self._recipe, datasets)
        spec = replace(spec, parameters=tuple(map(self._as_drawn, spec.parameters)))
        self._recipe = self._changed(parameters=tuple(item.name for item in spec.parameters))

        def lowest(**changes: Any) -> Fidelity:
            recipe = self._changed(**changes)
            levels = resolved_levels(recipe, datasets, True)
            _check_size(spec, levels)
            return Fidelity(datasets[0], recipe, levels[0], self._run, always_holds_out=True)

        best = best_sliders(spec, lowest, 1.0, 0.0)
        self._recipe, self.fitted, self.reasons = self._changed(**best.changes), [best.model], best.reasons

    def _as_drawn(self, parameter: Parameter) -> Parameter:
        """Over the recipe's whole range, which the first few paths do not span."""
        ends = np.hstack([(family.parameters or {})[parameter.name] for family in self._families])
        return replace(parameter, low=float(ends.min()), high=float(ends.max()))

    def _changed(self, **changes: Any) -> Recipe:
        return replace(self._recipe, level=(replace(self._recipe.level[0], **changes), *self._recipe.level[1:]))

    def _usable(self, datasets: Sequence[Paths]) -> list[Paths]:
        converted = [data.in_units(self._recipe.units or "") for data in datasets]
        return usable(converted, self._recipe.level[0])

    def _levels(self, datasets: Sequence[Paths], name: str) -> list[_Whole]:
        datasets = self._usable(datasets)
        levels = zip(datasets, resolved_levels(self._recipe, datasets, True), strict=True)
        return [_Whole(data, self._recipe, level, self._run, suffix=name) for data, level in levels]


def _bare(model: Model) -> Model:
    return Model(replace(model.spec, levels=()), {})
