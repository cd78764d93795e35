"""One fidelity on top of the others: its plastic network, its GRU, and its calibration."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from umat_surrogate.data.paths import Paths
from umat_surrogate.surrogate.layout import stress_basis
from umat_surrogate.surrogate.model import Model
from umat_surrogate.surrogate.spec import Domain, Level, Spec, as_matrix
from umat_surrogate.validation.metrics import score
from umat_surrogate.validation.references import recorded_problem

from .calibration.directions import with_posterior
from .calibration.domain import with_domain
from .calibration.network_spread import FEWEST, PAIRS, with_network_spread
from .calibration.references import Means, of_layouts, of_specimens, repeated
from .calibration.scaling import MIN_PATHS, calibrated
from .calibration.stiffness_spread import with_stiffness_spread
from .gru.cooperative import cooperative
from .gru.own_mean import with_own_mean
from .gru.task import LevelFit
from .holdout import scattered, split, split_repeats
from .legacy import Begun
from .optimisation.loop import Loop
from .plastic.fitting import fit_network, untrained, with_features
from .plastic.gauss_newton import Source
from .prediction import predict, thinned
from .recipe import LevelRecipe, Recipe
from .runs import Run, content
from .scales import Elasticity, elasticity
from .symmetries import Symmetry, flips

_RECORDED = ("simulation", "paths", "seed", "repeats", "seconds_per_path", "phases", "grid_error", "grid_check")
_FEATURES = 12
_STIFFNESS_DOUBT = (0.005, 0.2)  # limits of a fitted stiffness's relative deviation
_MOST_SIMULATED = 60  # held-out paths that get more layouts
_HALVES, _LAYOUTS = 0.8, 0.5  # shares of a time budget


@dataclass(frozen=True, eq=False)
class Fidelity:
    """A data set with its resolved recipe. A `suffix` keeps a trial's checkpoints apart."""

    data: Paths
    shared: Recipe
    recipe: LevelRecipe
    run: Run
    device: str = "cpu"
    begun: Begun = Begun.NOW
    suffix: str = ""
    always_holds_out: bool = False  # even too few paths to calibrate on

    @cached_property
    def parts(self) -> tuple[Paths, Paths | None]:
        holdout, seed = self.recipe.holdout, self.shared.seed
        if self._single_draws and self.recipe.counts_noisy_paths and (found := split_repeats(self.data, holdout, seed)):
            return found
        return split(self.data, holdout, seed, self.always_holds_out)

    @property
    def time_weight(self) -> float:
        """Of `finished`, where a GRU's is 1."""
        return _HALVES * self._fits_halves + _LAYOUTS * self._simulates

    def begin(self, below: Model) -> Model:
        """`below` with this level on top, untrained."""
        spec, number, (training, _) = below.spec, len(below.spec.levels), self.parts
        record = {"recipe": self._settings, "data": self.data.digest(), "trained_paths": len(training)}
        record |= {"held_out_paths": len(self.data) - len(training)}
        record |= {key: self.data.meta[key] for key in _RECORDED if key in self.data.meta}
        stiffness = self._elastic(below).stiffness
        level = replace(blank(spec, self.recipe), stiffness=as_matrix(stiffness), record=record)
        if self.recipe.kind == "vebrnn" and self.begun > Begun.FIRST_RELEASE:
            level = replace(level, scatter="components")
        if level.sliders:
            shear = (
                stress_basis(spec.components, False) @ stiffness[: spec.components] @ np.linalg.inv(spec.strain_basis)
            )[-1, -1]
            energy = below.top.energy_scale if number else (1 + (spec.components > 1)) * shear * spec.core_radius**2
            level = replace(level, energy_scale=float(energy))
        spec = replace(spec, levels=(*spec.levels, level))
        if not level.sliders:
            return Model(
                spec, {**below.weights, f"level{number}.mean": np.zeros((1, spec.shape(number).size), np.float32)}
            )
        network = untrained(spec)
        network = {role: below.weights[below.name(role)] for role in network} if number else network
        return Model(spec, below.weights | {f"level{number}.{role}": array for role, array in network.items()})

    def with_network(self, model: Model, time_weight: float, lower: list[Paths]) -> Model:
        if self.recipe.network_iterations is None:
            return model
        return fit_network(
            model,
            self._sources(lower)[:1],
            self._loop(model),
            self.recipe.network_iterations,
            time_weight,
            warm=len(model.spec.levels) > 1,
            known=self._sources(lower)[1:],
            fits_stiffness=not self._elastic(model, -2).exact,
            symmetry=self._symmetry(model),
        )

    def with_gru(self, model: Model) -> Model:
        if self.recipe.hidden is None:
            return model
        if model.top.sliders:
            elastic, model = Elasticity(np.array(model.top.stiffness), True), with_features(model, self.parts[0])
            model = model.with_top({"mean": np.zeros((1, model.spec.shape(-1).size), np.float32)})
        else:
            elastic = self._elastic(model, -2)
        level = LevelFit(model, self.parts[0], elastic, self.shared, self.recipe, self._loop(model))
        model = cooperative(level)
        return with_own_mean(model, level) if model.flow_clock and model.members > 1 else model

    def finished(self, model: Model, lower: list[Paths]) -> Model:
        """With the uncertainty that its members share, its calibration, its domain and its scores."""
        (training, held_out), coverage = self.parts, None
        model = raw = self._with_shared_spread(model, lower)
        if model.members > 1 and (means := self._means(model)):
            model, coverage = calibrated(model, means)
            held_out = means.data if coverage is not None else held_out
        model = with_domain(model, training, self.shared, lower)
        scores = {"training": _scores(model, thinned(training, 200))}
        if held_out is not None:
            scores["held_out"] = _scores(model, held_out)
        # One noisy draw per path cannot tell whether a band holds the true mean.
        for found in scores.values() if self._single_draws else ():
            found |= {"picp": None, "tll": None}
        if held_out is not None and coverage is not None:
            # These paths fitted the band, so only the crossed figure says anything of it.
            scores["held_out"] |= {"picp": coverage, "tll": None}
            scores["held_out_raw"] = _scores(raw.with_top(domain=model.top.domain), held_out)
        return model.with_top(record={**model.top.record, "scores": scores})

    def _sources(self, lower: list[Paths]) -> list[Source]:
        """This level's paths, then those that its network was fitted on before."""
        return [Source(self.parts[0], noisy=self._noisy), *(Source(item, 1 / len(lower)) for item in lower)]

    def _symmetry(self, model: Model) -> Symmetry:
        return Symmetry(flips(self.shared, model.top.record.get("simulation")), bool(self.recipe.isotropic))

    @property
    def _noisy(self) -> bool:
        return self._single_draws or self._sampled_means

    @property
    def _single_draws(self) -> bool:
        unknown = self.recipe.kind == "vebrnn" and "simulation" not in self.data.meta
        return self.data.stress_var is None and (scattered(self.data) or unknown)

    @property
    def _sampled_means(self) -> bool:
        """Whether each path is the mean of a known number of independent draws."""
        known = "repeats" in self.data.meta and "balanced" not in self.data.meta
        return self.data.stress_var is not None and known and self.recipe.counts_noisy_paths

    @property
    def _simulates(self) -> bool:
        wanted = self.recipe.layouts > 0 and self.recipe.counts_noisy_paths and self._single_draws
        return wanted and scattered(self.data) and self.parts[1] is not None

    @property
    def _fits_halves(self) -> bool:
        """Exact held-out paths show the network's error itself; otherwise halves of the data must."""
        recipe, exact = self.recipe, self.parts[1] is not None and not self._noisy
        bayesian = recipe.kind != "rnn" and recipe.evidence == "paths" and recipe.variant.startswith("residual")
        bayesian = bayesian and recipe.directions > 0
        return bayesian and bool(recipe.network_iterations) and not exact and len(repeated(self.parts[0])) >= FEWEST

    def _means(self, model: Model) -> Means | None:
        """What to calibrate on."""
        held_out = self.parts[1]
        if held_out is None:
            return None
        if self._simulates:
            count = np.clip(len(self.data) // self.recipe.layouts, MIN_PATHS, _MOST_SIMULATED)
            paths = held_out.select(np.random.RandomState(self.shared.seed).permutation(len(held_out))[:count])
            return of_layouts(recorded_problem(model), paths, self.recipe.layouts, self._loop(model), _LAYOUTS)
        if self._single_draws:
            return of_specimens(held_out) if self.recipe.counts_noisy_paths else None
        return Means(held_out, held_out.stress_var / self.data.meta["repeats"] if self._sampled_means else None)

    def _with_shared_spread(self, model: Model, lower: list[Paths]) -> Model:
        """The GRUs stand on one plastic network or one stiffness, and cannot tell how uncertain that is."""
        spec, training = model.spec, self.parts[0]
        if model.members == 1:
            return model
        if model.flow_clock and self.recipe.directions:
            count = min(self.recipe.directions, model.members - 1)
            model = with_posterior(model, self._sources(lower), self._symmetry(model), count, self.shared.seed)
            if not self._fits_halves:
                return model
            below = model.select(-2) if len(spec.levels) > 1 else Model(replace(spec, levels=()), {})
            recipe = replace(
                self.recipe, holdout=0.0, network_iterations=-(-(self.recipe.network_iterations or 1) // 2)
            )

            def fit(data: Paths, number: int) -> Model:
                half = replace(self, data=data, recipe=recipe, suffix=f"half{number}")
                return half.with_network(half.begin(below), _HALVES / (2 * PAIRS), lower)

            return with_network_spread(model, training, fit, self.shared.seed, self._noisy)
        if spec.clock != "strain" or self.recipe.evidence == "steps":
            return model
        guess = elasticity(training, spec.has_zz, self.recipe)
        if guess.exact:
            return model
        # Two estimates of the stiffness, from the stiffest increments and from training, differ by about their error.
        c = spec.components
        change = np.linalg.solve(guess.stiffness[:c], model.top.stiffness[:c]) - np.eye(c)
        return with_stiffness_spread(model, np.clip(np.linalg.norm(change) / np.sqrt(c), *_STIFFNESS_DOUBT))

    @property
    def _settings(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self.shared).items() if key != "level"} | {
            "level": asdict(self.recipe)
        }

    def _elastic(self, model: Model, below: int = -1) -> Elasticity:
        """From this level's data. A refit that must find the stiffness starts from that of level `below`."""
        spec = model.spec
        if spec.clock != "strain":
            return Elasticity(np.zeros((spec.outputs, spec.components)), True)
        found = elasticity(self.parts[0], spec.has_zz, self.recipe)
        found = found._replace(exact=found.exact and not spec.parameters)
        if self.recipe.sliders and len(spec.levels) >= -below and not found.exact:
            return Elasticity(np.array(spec.levels[below].stiffness), False)
        return found

    def _loop(self, model: Model) -> Loop:
        spec, number = model.spec, len(model.spec.levels) - 1
        origin = {
            "recipe": self._settings,
            "data": self.data.digest(),
            "first_release": self.begun == Begun.FIRST_RELEASE,
        }
        origin["chooses_law"] = self.begun == Begun.NOW
        origin |= content(self.data) | {
            "stress_zz in every level": spec.has_zz,
            "units": spec.units,
            "plane": spec.plane,
        }
        if number:
            origin["below"] = {key: spec.levels[-2].record.get(key) for key in ("recipe", "data")}
        return Loop(self.run, f"level{number}", origin, self.shared.seed, self.device, self.suffix)


def blank(spec: Spec, recipe: LevelRecipe) -> Level:
    zero, variant = (0.0,) * spec.components, recipe.variant if spec.levels or recipe.sliders else None
    over_gru = variant and variant.startswith("residual") and not recipe.sliders
    return Level(
        hidden=recipe.hidden or 1,
        layers=recipe.layers or 1,
        stiffness=(zero,) * spec.outputs,
        domain=Domain(zero, zero, 0.0, 0.0, 0.0, 0.0),
        variant=variant,
        transfer=as_matrix(np.eye(spec.outputs)) if over_gru else None,
        variance_hidden=recipe.variance_hidden,
        variance_layers=recipe.variance_layers,
        sliders=recipe.sliders or 0,
        modes=recipe.modes or 0,
        features=min(_FEATURES, (recipe.sliders or 0) * spec.components + 1) if recipe.sliders else 0,
        law=recipe.law or "round",
        timed=bool(recipe.timed),
    )


def _scores(model: Model, data: Paths) -> dict[str, Any]:
    return score(predict(model, data), data)
