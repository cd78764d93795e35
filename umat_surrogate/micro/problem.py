"""A micro-problem as plain settings, so that recipes, data files and models can all record it."""

import math
import warnings
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any, Literal

from ..materials.adapter import adapted
from ..materials.contract import Material, MaterialLike
from ..materials.laws.j2 import J2, MATRIX, PARTICLES
from ..materials.laws.tables import LAWS
from ..materials.plane import PlaneStrain
from ..support.errors import Error
from .cells.images import Reading
from .cells.layouts import Cell
from .cells.microstructure import DEFAULT_SIDE, check_side
from .dns import Dns
from .phase_records import Absent, are_alike, is_recordable, name_of, phase_of, phase_record
from .sca import Sca

FRACTION = "volume_fraction"  # the parameter that a random cell reads
_SECONDS_PER_EFFORT = 5e-7
_TEACHER_EFFORT = 6000  # a guess, which puts some sixteen paths into a task
# Half-done runs are found by their record's digest, so a setting that a release lacked is left out at this value.
_DEFAULTS_LEFT_OUT_OF_RECORDS: dict[str, Any] = {
    **dict.fromkeys(["cycles", "dtype", "rate", "holds", "hold_time", "parameters", "shape", "packed_at"]),
    **dict.fromkeys(item.name for item in fields(Reading)),
    "check_grid": True,
    "dimension": 2,
    "balanced": False,
}


def recorded(settings: Any) -> Any:
    """A problem or recipe as plain data. What a release could state keeps its record, and so its digest."""
    if isinstance(settings, tuple):
        return tuple(map(recorded, settings))
    if not is_dataclass(settings):
        return settings
    items = {item.name: getattr(settings, item.name) for item in fields(settings)}
    if isinstance(settings, Problem):
        items["phase"] = tuple(map(phase_record, settings.phase))
        if settings.method != "material" and settings.components in (0, settings.usual_components):
            del items["components"]
    if isinstance(settings, Cell) and settings.labels is not None:
        del items["values"]  # by now they only name the phases
    left_out = _DEFAULTS_LEFT_OUT_OF_RECORDS
    return {name: recorded(value) for name, value in items.items() if name not in left_out or value != left_out[name]}


@dataclass(frozen=True)
class Problem:
    """What is simulated, and how. The methods "material" and "j2" take the first phase alone, in place of a cell.

    A phase is a material or a table of a law's constants. No table loads a UMAT here, since it may come from a file.
    """

    method: Literal["dns", "sca", "j2", "material"] = "dns"
    pixels: int = 0  # the longest side; by default 200, and in three dimensions an image's own or 48
    clusters: tuple[int, ...] = (12, 6)
    cell: Cell = field(default_factory=Cell)
    phase: tuple[Any, ...] = (MATRIX, PARTICLES)
    components: int = 0  # 6 makes a plane cell a cross-section; by default `usual_components`
    dtype: Literal["float32", "float64"] | None = None  # of a DNS; by default the one that its cell needs

    def __post_init__(self) -> None:
        cell = self.cell
        if not self.phase:
            raise Error("there is no phase; add a [[simulation.phase]] table.")
        object.__setattr__(self, "phase", tuple(phase_of(item, f"phase {n}") for n, item in enumerate(self.phase, 1)))
        if self.method == "j2" and not isinstance(self.phase[0], J2):
            raise Error(f'method is "j2", but the first phase is {name_of(self.phase[0])}. Set method = "material".')
        if cell.image is not None:  # a file's dimension is not known until it is embedded
            return
        if cell.labels is None:
            object.__setattr__(self, "pixels", self.pixels or DEFAULT_SIDE[cell.dimension])
            check_side(self.pixels, cell.dimension)
        else:
            image = cell.microstructure()
            object.__setattr__(self, "pixels", self.pixels or image.default_pixels)
            image.grid(self.pixels)
        self._settle_components()

    def _settle_components(self) -> None:
        usual = self.usual_components
        solid = any(type(phase) is J2 and phase.components == 6 for phase in self.phase)
        if solid and usual == 3 and not self.components and self.method != "material":
            raise Error(
                "a phase has components = 6, but the cell is flat. Set components = 6 in [simulation] for a "
                "cross-section of fibres, or dimension = 3 in [simulation.cell]."
            )
        object.__setattr__(self, "components", self.components or usual)
        possible = (6,) if self.cell.dimension == 3 else (1, 3, 6) if self.method == "material" else (3, 6)
        if self.components not in possible:
            raise Error(f"components is {self.components}; here it must be {' or '.join(map(str, possible))}.")

    @property
    def usual_components(self) -> int:
        return 6 if self.cell.dimension == 3 else 3 if self.has_cell else adapted(self.phase[0]).components

    @property
    def has_cell(self) -> bool:
        return self.method in ("dns", "sca")

    @property
    def used_phases(self) -> tuple[MaterialLike, ...]:
        return self.phase if self.has_cell else self.phase[:1]

    @property
    def needs(self) -> tuple[str, ...]:
        """What its paths must bring: "dt" for time, and the names of parameters."""
        return tuple(dict.fromkeys(name for phase in self.used_phases for name in adapted(phase).needs))

    def reads(self, name: str) -> bool:
        """Whether the parameter of that name, or "dt", can change a stress."""
        random = self.has_cell and self.cell.labels is None and self.cell.image is None
        return (name == FRACTION and random) or any(adapted(phase).reads(name) for phase in self.used_phases)

    @property
    def recordable(self) -> bool:
        """False with a UMAT or a user's class, which a record only names."""
        return all(map(is_recordable, self.used_phases))

    @property
    def grid(self) -> tuple[int, ...]:
        cell = self.cell
        return (self.pixels,) * cell.dimension if cell.labels is None else cell.microstructure().grid(self.pixels)

    @property
    def effort(self) -> int:
        """The work of one step, in units of a pixel's."""
        if self.method == "dns":
            return math.prod(self.grid) * (1 if self.components == 3 else 3)
        if self.method == "material":
            teacher = self.phase[0]
            return max(_TEACHER_EFFORT, 3 * teacher.labels.size if isinstance(teacher, Dns) else 0)
        return 100 if self.method == "j2" else 2500 * self.components**2 // 9

    def seconds(self, steps: int) -> float:
        """Roughly what a path of that many steps takes on one core; good to a factor of about three."""
        return _SECONDS_PER_EFFORT * self.effort * steps

    def taught_by(self, teacher: MaterialLike | None) -> "Problem":
        """A recorded problem with the `teacher` that it could only name: as that phase, or in place of the cell."""
        if teacher is None:
            return self
        teacher = phase_of(teacher, "The teacher")
        if self.has_cell and not self.recordable:
            own = [not is_recordable(phase) and name_of(phase) == name_of(teacher) for phase in self.phase]
            if any(own):
                fits = [named and are_alike(phase, teacher) for named, phase in zip(own, self.phase, strict=True)]
                if not any(fits):
                    raise Error(f"The cell was simulated with another {name_of(teacher)} than this. Give that one.")
                phases = tuple(teacher if fit else phase for fit, phase in zip(fits, self.phase, strict=True))
                return replace(self, phase=phases)
        if not self.has_cell and not are_alike(self.phase[0], teacher):
            warnings.warn(
                f"This teacher is not the one that made the model's data, {adapted(self.phase[0]).identity()!s:.200}.",
                stacklevel=2,
            )
        return Problem("material", phase=(teacher,), components=self.components)

    def material(self, layout: int = 0) -> Material:
        for phase in self.used_phases:
            if isinstance(phase, Absent):
                raise phase.refusal()
        if not self.has_cell:
            return self._alone()
        cell, pixels, components = self.cell.microstructure(layout), self.pixels or None, self.components or None
        if self.method == "sca":
            return Sca(cell, pixels, self.clusters, phases=self.phase, components=components)
        return Dns(cell, pixels, phases=self.phase, components=components, dtype=self.dtype)

    def _alone(self) -> Material:
        law = self.phase[0]
        if type(law) in LAWS.values() and self.components != 1:
            return law.with_components(self.components)
        material = adapted(law, self.components)
        if (material.components, self.components) == (6, 3):
            return PlaneStrain(material)
        if material.components != self.components:
            raise Error(
                f"{name_of(law)} has {material.components} components, but {self.components} are asked for. "
                "Give a material with those, or remove components from [simulation]."
            )
        return material
