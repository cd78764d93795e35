"""The settings of a trained model; docs/reference/model-file.md describes every field."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ..materials.conditions import TIME
from ..support.arrays import Array
from ..support.errors import Error
from ..support.settings import positive, within
from .layout import Shape, strain_basis, stress_basis
from .parameters import MAX_PARAMETERS, Parameter, term_count
from .slider_laws import LAWS, LawName
from .stages.slider_weights import MAX_FEATURES, MAX_MODES, MAX_SLIDERS, SliderShape

Clock = Literal["strain", "step", "none"]
Variant = Literal["residual-hidden", "residual-original", "nest-hidden", "nest-output"]
Matrix = tuple[tuple[float, ...], ...]

MAX_HIDDEN = 2048
MAX_LAYERS = 16
MAX_ENSEMBLE_BYTES = 2**30
NO_LIMIT = 1e30
SURFACE_ROUNDINGS = 4  # a strain within this many roundings of the core's surface is inside it
SAFE_INCREMENT = 0.8  # step_scale aims at this share of the largest trained increment


@dataclass(frozen=True)
class Domain:
    """What a level was trained on; a point beyond any of these is UNRELIABLE."""

    low: tuple[float, ...]  # Voigt strain
    high: tuple[float, ...]
    norm: float  # of the strain
    increment: float  # of the clock, in strain, in one call
    travel: float  # of the clock, in all
    spread: float  # norm of the calibrated epistemic deviation
    reversals: float = NO_LIMIT  # turns of the core's centre towards zero or away from it
    # If its data had time: the slowest and the fastest rate of the clock, and how far it may travel at others.
    rates: tuple[float, float, float] | None = None
    stress: Matrix | None = None  # the least of each component, then the most
    parameters: Matrix | None = None  # the same
    share: float | None = None  # the norm of the epistemic deviation, over that of the largest stress so far


@dataclass(frozen=True)
class Level:
    """One fidelity. It has a plastic network, a GRU (a mean, perhaps members and a variance network), or both."""

    hidden: int
    layers: int
    stiffness: Matrix  # (outputs, components), Voigt
    domain: Domain
    variant: Variant | None = None  # None for a GRU with nothing under it
    transfer: Matrix | None = None  # (outputs, outputs): g of the residual variants
    variance_hidden: int = 8
    variance_layers: int = 1
    calibration: tuple[float, ...] | None = None  # factor on the members' spread, per output
    record: dict[str, Any] = field(default_factory=dict)  # recipe, data and scores; no effect on stress
    sliders: int = 0  # 0 without a plastic network
    modes: int = 0
    features: int = 0  # of the sliders' state, that the GRU may read
    energy_scale: float = 1.0  # the plastic network's unit of energy per volume
    scatter: Literal["shared", "components"] = "shared"  # variances of the outputs, or of the stress components
    subset: bool = False  # these are only some of the members that were calibrated
    law: LawName = "round"  # of the sliders
    timed: bool = False  # whether they have a rate
    own_mean: bool = False  # whether the stress is that of the mean GRU, and not the members' average
    lag: float = 0.0  # of the posterior's directions; see `Law.sensitivities`

    def __post_init__(self) -> None:
        sizes, depths = (1, MAX_HIDDEN), (1, MAX_LAYERS)
        within(self, hidden=sizes, variance_hidden=sizes, layers=depths, variance_layers=depths)
        within(self, sliders=(0, MAX_SLIDERS), modes=(0, MAX_MODES), features=(0, MAX_FEATURES))
        positive(self, "energy_scale")
        within(self, lag=(0, 100))
        if self.own_mean and not (self.sliders and str(self.variant).startswith("residual")):
            raise Error("only a residual over a plastic network can have its own mean.")
        if self.timed and not (self.sliders and LAWS[self.law].feels_time):
            raise Error("only sliders with a law that has a rate can be timed.")


@dataclass(frozen=True)
class Spec:
    """Everything about a model but its weights."""

    components: Literal[1, 3, 6]
    has_zz: bool
    clock: Clock
    core_radius: float
    clock_scale: float
    strain_scale: float
    stress_scale: tuple[float, ...]
    levels: tuple[Level, ...] = ()
    plane: Literal["strain", "stress"] | None = None
    units: str = ""
    stiff_axis: Literal[0, 1, 2] | None = None  # that of fibres, counted from 0
    parameters: tuple[Parameter, ...] = ()

    def __post_init__(self) -> None:
        positive(self, "clock_scale", "strain_scale")
        within(self, core_radius=(0, np.inf))
        c, o = self.components, self.outputs
        within(self, stiff_axis=(0, c // 3))
        names = {item.name for item in self.parameters} - {TIME}
        if not len(self.parameters) == len(names) <= MAX_PARAMETERS:
            raise Error(f"a model has at most {MAX_PARAMETERS} parameters, each with a name of its own.")
        expected: list[tuple[str, Any, tuple[int, ...]]] = [("stress_scale", self.stress_scale, (o,))]
        for number, level in enumerate(self.levels):
            if (level.variant is None) != (number == 0 and not level.sliders):
                raise Error("every level needs a variant, but for a lowest one without sliders.")
            if bool(level.sliders) != bool(self.levels[0].sliders):
                raise Error("either every level has sliders, or none has.")
            if level.sliders and (self.clock != "strain" or not self.core_radius):
                raise Error("sliders need the strain clock and a core radius.")
            if self.parameters and not level.sliders:
                raise Error("only a plastic network has parameters.")
            expected += [("domain parameters", level.domain.parameters, (2, len(self.parameters)))]
            expected += [("stiffness", level.stiffness, (o, c)), ("transfer", level.transfer, (o, o))]
            expected += [("calibration", level.calibration, (o,))]
            expected += [("domain", (level.domain.low, level.domain.high), (2, c))]
            expected += [("domain stress", level.domain.stress, (2, c))]
        for name, value, shape in expected:
            if value is not None and np.array(value, object).shape != shape:
                raise Error(f"{name} must have shape {shape}.")

    @property
    def outputs(self) -> int:
        return self.components + self.has_zz

    @property
    def free_parameters(self) -> tuple[str, ...]:
        """The names of those that must be given."""
        return tuple(item.name for item in self.parameters if item.fixed is None)

    @property
    def base(self) -> int:
        """Inputs that every layer reads: direction and centre on the strain clock, else the strain."""
        return self.components * (2 if self.clock == "strain" else 1)

    @property
    def strain_basis(self) -> Array:
        return strain_basis(self.components)

    @property
    def stress_basis(self) -> Array:
        """Of the stress without zz. Its first row is the large stress that hardly flows."""
        return stress_basis(self.components, False, self.stiff_axis)

    @property
    def to_stress(self) -> Array:
        """From a network's outputs to Voigt stress, then zz."""
        return np.linalg.inv(stress_basis(self.components, self.has_zz, self.stiff_axis)) * self.stress_scale

    def gap_stiffness(self, level: int = -1) -> Array:
        """From the strain's offset within the core, in basis coordinates, to stress."""
        return np.array(self.levels[level].stiffness) @ np.linalg.inv(self.strain_basis)

    def shape(self, number: int) -> Shape:
        level = self.levels[number]
        reads = (level.variant or "").split("-")[-1]
        if level.sliders:
            handed = {"hidden": self.components + level.features, "output": self.components}.get(reads, 0)
        else:
            handed = self.levels[number - 1].hidden if reads == "hidden" else self.outputs * (reads == "output")
        return Shape(self.components, self.base, handed, level.hidden, level.layers, self.outputs)

    def slider_shape(self, number: int = -1) -> SliderShape:
        level = self.levels[number]
        sizes = (self.components, level.sliders, level.modes, level.features)
        return SliderShape(*sizes, LAWS[level.law], term_count(len(self.parameters)))

    def variance_shape(self, number: int) -> Shape:
        level = self.levels[number]
        return Shape(self.components, self.base, 0, level.variance_hidden, level.variance_layers, self.outputs)


def as_matrix(values: Array) -> Matrix:
    return tuple(map(tuple, np.asarray(values, float).tolist()))
