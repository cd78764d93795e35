"""Every setting of a training run; docs/how-to/training.md explains each."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from umat_surrogate.micro.generation import RECIPES
from umat_surrogate.support import settings
from umat_surrogate.support.errors import Error
from umat_surrogate.support.files import PathLike
from umat_surrogate.support.settings import build, positive, read_toml, within
from umat_surrogate.surrogate.slider_laws import LAWS, LawName
from umat_surrogate.surrogate.spec import MAX_HIDDEN, MAX_LAYERS, Clock, Matrix, Variant
from umat_surrogate.surrogate.stages.slider_weights import MAX_MODES, MAX_SLIDERS

SamplerName = Literal["psgld", "sgld", "langevin", "hmc", "vi"]
SHIPPED = Path(__file__).parent / "recipes"


@dataclass(frozen=True)
class LevelRecipe:
    """One fidelity. A setting left at None is chosen from the data and the level's place."""

    kind: Literal["rnn", "brnn", "vebrnn"] | None = None
    variant: Variant = "residual-hidden"
    transfer: Literal["identity", "linear"] = "identity"
    hidden: int | None = None
    layers: int | None = None
    stiffness: Matrix | None = None
    holdout: float = 0.2
    batch: int = 32
    loss: Literal["relative", "squared"] = "relative"
    optimiser: Literal["soap", "adam"] = "soap"
    iterations: int | None = None
    learning_rate: float = 1e-2
    decay: bool = True
    weight_decay: float = 2.0
    stability: float = 0.0
    variance_hidden: int = 8
    variance_layers: int = 1
    variance_iterations: int = 2000
    variance_learning_rate: float = 1e-2
    rounds: int = 2
    sampler: SamplerName = "psgld"
    step_size: float | None = None
    chains: int | None = None
    members: int = 16
    burn_in: int = 200
    spacing: int = 200
    network: Literal["plastic", "gru"] | None = None
    sliders: int | None = None
    modes: int | None = None
    network_iterations: int | None = None
    evidence: Literal["paths", "steps"] = "paths"
    layouts: int = 8
    validation: float = 0.0
    correlated: bool = True
    law: LawName | None = None
    timed: bool | None = None
    isotropic: bool | None = None
    directions: int = 4
    parameters: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        count, sizes, depths = (1, np.inf), (1, MAX_HIDDEN), (1, MAX_LAYERS)
        within(self, hidden=sizes, layers=depths, variance_hidden=sizes, variance_layers=depths)
        within(self, holdout=(0, 0.9), batch=(1, 4096), burn_in=(0, np.inf), members=(2, 10_000))
        within(self, iterations=count, variance_iterations=count, rounds=count, spacing=count, chains=(1, 256))
        within(self, stability=(0, np.inf), weight_decay=(0, 100))
        positive(self, "learning_rate", "variance_learning_rate", "step_size")
        within(self, sliders=(1, MAX_SLIDERS), modes=(0, MAX_MODES), network_iterations=count)
        within(self, layouts=(0, 1000), validation=(0, 0.5), directions=(0, 32))
        if self.layouts % 2:
            raise Error(f"layouts is {self.layouts}; it must be even, or 0 for none.")
        if self.network == "gru" and self.names_network:
            raise Error(
                'sliders, modes, law, timed, isotropic, parameters and network_iterations are for network = "plastic". '
                "Remove them, or change it."
            )
        if self.timed and self.law and not LAWS[self.law].feels_time:
            raise Error(f'The law "{self.law}" has no rate, so it cannot be timed. Remove either.')

    @property
    def names_size(self) -> bool:
        return any(value is not None for value in (self.sliders, self.modes, self.network_iterations))

    @property
    def names_network(self) -> bool:
        return self.names_size or bool(self.law or self.timed or self.isotropic or self.parameters)

    @property
    def counts_noisy_paths(self) -> bool:
        return self.kind == "vebrnn" and self.evidence == "paths"

    @property
    def asks_for(self) -> str | None:
        """The network that this level names or implies. A size or a kind on its own means the GRU."""
        if self.network or self.names_network:
            return self.network or "plastic"
        return "gru" if self.kind or self.hidden or self.layers else None


@dataclass(frozen=True)
class Recipe:
    """What all fidelities share, and a [[level]] table for each, lowest first."""

    clock: Clock = "strain"
    core_radius: float | None = None
    clock_scale: float | None = None
    strain_scale: float | None = None
    stress_scale: tuple[float, ...] | None = None
    plane: Literal["strain", "stress"] | None = None
    units: str | None = None
    negate: bool = False
    mirror: bool = False
    resample: bool = True
    seed: int = 0
    level: tuple[LevelRecipe, ...] = ()

    def __post_init__(self) -> None:
        positive(self, "core_radius", "clock_scale", "strain_scale")
        within(self, seed=(0, 2**32 - 1))
        if self.stress_scale is not None and min(self.stress_scale, default=0) <= 0:
            raise Error("stress_scale must list numbers above 0.")


def find_recipe(name: PathLike, group: str) -> Path:
    """A file, or the shipped recipe of that name in `group`: "data", "train" or "study"."""
    return settings.find_recipe(name, RECIPES if group == "data" else SHIPPED / group)


def read_recipe(name: PathLike) -> Recipe:
    path = find_recipe(name, "train")
    return build(Recipe, read_toml(path), path)
