"""What a study file says, laid over what all studies of a scale share."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from umat_surrogate.micro.generation import DataRecipe, read_data_recipe
from umat_surrogate.support.errors import Error, choices
from umat_surrogate.support.settings import build, read_toml

from ..recipe import LevelRecipe, Recipe, find_recipe

_SCALES = Path(__file__).parents[1] / "recipes" / "study" / "scales"


@dataclass(frozen=True)
class Source:
    """A data recipe with changes. `cost` is that of a path, in DNS-RVE paths."""

    recipe: str
    count: int
    cost: float = 1.0
    pixels: int | None = None
    amplitude: float | None = None
    repeats: int = 1
    seed: int | None = None
    balanced: bool = False

    def data_recipe(self) -> DataRecipe:
        base = read_data_recipe(find_recipe(self.recipe, "data"))
        family = replace(base.paths[0], count=self.count, amplitude=self.amplitude or base.paths[0].amplitude)
        simulation = replace(base.simulation, pixels=self.pixels or base.simulation.pixels)
        seed = base.seed if self.seed is None else self.seed
        return replace(
            base, paths=(family,), simulation=simulation, repeats=self.repeats, seed=seed, balanced=self.balanced
        )


@dataclass(frozen=True)
class Series:
    """One line of a figure: a model trained for each entry of `counts`, which gives the paths per fidelity."""

    label: str
    data: tuple[str, ...]
    counts: tuple[tuple[int, ...], ...]
    level: tuple[dict[str, Any], ...]
    shared: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if {len(self.level), *map(len, self.counts)} != {len(self.data)}:
            raise Error("data, level and each entry of counts must list the same fidelities.")


@dataclass(frozen=True)
class Network:
    """Settings under which every series of a study is run once more. `lowest` is for the lowest level only."""

    label: str
    shared: dict[str, Any] = field(default_factory=dict)
    level: dict[str, Any] = field(default_factory=dict)
    lowest: dict[str, Any] = field(default_factory=dict)

    def applied(self, series: Series) -> Series:
        levels = tuple(self.level | (self.lowest if not i else {}) | own for i, own in enumerate(series.level))
        return replace(series, label=f"{self.label}: {series.label}", shared=self.shared | series.shared, level=levels)


@dataclass(frozen=True)
class Plan:
    title: str
    experiment: Literal["training", "clusters", "cell-size"] = "training"
    against: Literal["cost", "low_share"] = "cost"
    metrics: tuple[str, ...] = ("path_error",)
    test: tuple[str, ...] = ("in", "out")
    seeds: int | None = None  # at most this many
    stress_zz: bool = True  # whether the models fit it
    series: tuple[Series, ...] = ()
    networks: tuple[str, ...] = ()  # names in `network`
    network: dict[str, Network] = field(default_factory=dict)
    clusters: tuple[tuple[int, ...], ...] = ()
    sizes: tuple[float, ...] = ()
    data: dict[str, Source] = field(default_factory=dict)
    shared: dict[str, Any] = field(default_factory=dict)
    level: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in (*self.test, *(name for series in self.series for name in series.data)):
            if name not in self.data:
                raise Error(f"there is no data set '{name}'. {choices(name, self.data)}")
        for name in self.networks:
            if name not in self.network:
                raise Error(f"there is no network '{name}'. {choices(name, self.network)}")
        for series in self.lines:
            self.recipe(series, 0)
            for counts in series.counts:
                if not all(
                    1 <= count <= self.data[name].count for name, count in zip(series.data, counts, strict=True)
                ):
                    raise Error(f"'{series.label}' asks for {counts} paths, which its data sets do not have.")

    @property
    def lines(self) -> list[Series]:
        """Every series, on each of the networks."""
        return [self.network[name].applied(item) for name in self.networks for item in self.series] or [*self.series]

    def is_low_alone(self, series: Series) -> bool:
        """Whether the series has just the data that another takes as its lowest fidelity."""
        return any(len(other.data) > 1 and other.data[:1] == series.data for other in self.series)

    def recipe(self, series: Series, seed: int) -> Recipe:
        levels = tuple(build(LevelRecipe, self.level | level, series.label) for level in series.level)
        return replace(build(Recipe, self.shared | series.shared, series.label), level=levels, seed=seed)


def read_plan(path: Path, scale: str) -> Plan:
    """The study's top-level keys, then its [quick] or [paper] table, over the scale's own file."""
    study, table = read_toml(path), read_toml(_SCALES / f"{scale}.toml")
    own = {name: study.pop(name, {}) for name in ("quick", "paper")}[scale]
    for layer in (study, own):
        for key, value in layer.items():
            table[key] = table[key] | value if isinstance(table.get(key), dict) and isinstance(value, dict) else value
    return build(Plan, table, path)


def shipped_studies() -> list[str]:
    return sorted(path.stem for path in _SCALES.parent.glob("*.toml"))
