"""A job: a solve as TOML, or as a dict of the same form."""

import hashlib
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Literal, TypeVar

import skfem

from ..legacy.models import EARLIER_SUFFIXES
from ..materials.conditions import named
from ..materials.contract import Material, MaterialLike, is_material
from ..materials.laws.tables import law_of
from ..materials.rotation import Rotated
from ..mesh.reading import read_mesh
from ..mesh.topology import MixedMesh
from ..support.errors import Error
from ..support.files import PathLike, read_bytes
from ..support.settings import MAX_SETTINGS_BYTES, build, read_toml
from ..surrogate.file import shipped_models
from ..surrogate.material import load
from .discretisation.doubts import Notes
from .model.boundary import BodyForce, Boundary
from .model.limits import Limit
from .model.regions import Region
from .results.checkpoint import Stale
from .solver import Solution, Stopped, run
from .solvers.analysis import Problem

T = TypeVar("T")
_MODEL_OPTIONS = ("backend", "dtype", "members", "threads", "level", "residual")


@dataclass(frozen=True)
class _RegionTable:
    on: str | int | dict[str, tuple[float, float]]
    material: Any = None
    rotation: Any = None
    parameters: Any = None


@dataclass(frozen=True)
class _ModelTable:
    model: Any
    parameters: dict[str, Any] | None = None
    rotation: Any = None

    def __post_init__(self) -> None:
        for name, value in (self.parameters or {}).items():
            if isinstance(value, str | list):
                raise Error(
                    f'{name} must be a number here. For a field, give it to a [[region]], which may be on "all".'
                )


@dataclass(frozen=True)
class Job:
    """Keys of the type Any take a table or, from Python, the object itself."""

    mesh: Any
    material: Any = None
    boundary: tuple[Any, ...] = ()
    region: tuple[Any, ...] = ()
    fields: Any = None
    limit: tuple[Any, ...] = ()
    units: Any = None
    body_force: Any = None
    history: tuple[float, ...] = (0.0, 1.0)
    increments: int = 10
    time: tuple[float, ...] | None = None
    geometry: Literal["linear", "nonlinear"] = "linear"
    plane: Literal["strain", "stress", "axisymmetric"] | None = None
    thickness: float | None = None
    seams: Literal["join", "open"] | None = None
    order: int | bool | None = None
    bbar: bool | None = None
    tolerance: float | None = None
    uncertainty: Literal["first-order", "members", "none"] = "first-order"
    linear_solver: Literal["auto", "direct", "multigrid"] = "auto"
    backend: Literal["numba", "onnxruntime"] = "numba"
    dtype: Literal["float64", "float32"] | None = None
    members: int | None = None
    threads: int | None = None
    level: int | None = None
    residual: bool = True

    @property
    def model_options(self) -> dict[str, Any]:
        """For `load`: those that are not at their defaults."""
        return {name: vars(self)[name] for name in _MODEL_OPTIONS if vars(self)[name] != vars(Job)[name]}


def run_job(job: PathLike | Mapping[str, Any], out: PathLike | None = None, resume: bool = False) -> Solution:
    """Solve a job file, or a dict with the same keys, and write the results to the folder `out`.

    Paths in a file are relative to it. In a dict, `mesh`, `material` and the tables may also be objects.
    """
    if isinstance(job, Mapping):
        table, where, folder, title, source = job, "the job", Path(), "Solve", None
    elif isinstance(job, str | os.PathLike):
        table, where, folder, title = read_toml(job), str(job), Path(job).parent, Path(job).name
        source = {"file": str(job), "sha256": hashlib.sha256(read_bytes(job, MAX_SETTINGS_BYTES)).hexdigest()}
    else:
        raise Error(f"job is {job!r:.60}; give the path of a job file, or a dict with its keys.")
    settings, notes = build(Job, table, where), Notes()
    try:
        materials = _Materials(settings, folder)
        problem = _problem(settings, folder, materials, notes)
        try:
            return run(problem, out, resume, title, notes, source)
        except Stale:
            # The solve may have begun on the model that had this name in an earlier release.
            for suffix in EARLIER_SUFFIXES:
                if not (names := [name for name in sorted(materials.models) if name + suffix in shipped_models()]):
                    continue
                earlier = _Materials(settings, folder, suffix)
                try:
                    then = replace(problem, material=earlier(settings.material), regions=earlier.regions())
                except Error:
                    continue
                notes = Notes(
                    once_resumed=f'This solve began on the model that was then called "{names[0]}", and goes on with '
                    f'it. That model is now "{names[0]}{suffix}"; leave out --resume to start again on today\'s.'
                )
                with suppress(Stale):
                    return run(then, out, resume, title, notes, source)
            raise
    except Stopped:
        raise
    except Error as error:
        raise Error(f"{where}: {error}") from error


class _Materials:
    """A job's materials. A model is loaded once, however many regions name it."""

    def __init__(self, job: Job, folder: Path, suffix: str = "") -> None:
        self._job, self._folder, self._suffix = job, folder, suffix
        self.models: set[str] = set()
        self._loaded: dict[str, Material] = {}

    def __call__(self, given: Any, where: str = "material") -> MaterialLike | None:
        if given is None or is_material(given):
            return given
        if not isinstance(given, Mapping):
            return self._model(given, {}, where)
        if "model" in given:
            table = build(_ModelTable, given, where)
            try:
                model = self._model(table.model, table.parameters or {}, "model")
                return model if table.rotation is None else Rotated(model, table.rotation)
            except Error as error:
                raise Error(f"{where}: {error}") from error
        if "parameters" in given and "law" not in given:
            raise Error(f'{where} has parameters, but no model. Add its name or file, as in model = "glass-epoxy".')
        if "rotation" in given and str(given.get("law", "j2")).lower() == "j2":  # a solid serves every plane
            given = {"components": 6, **given}
        return law_of(given, where, self._folder)

    def regions(self) -> list[Region]:
        regions = []
        for number, item in enumerate(self._job.region, 1):
            table = item if isinstance(item, Region) else build(_RegionTable, item, f"region {number}")
            given = self._job.material if table.material is None else table.material
            if isinstance(given, Mapping) and "model" in given and isinstance(given.get("parameters"), Mapping):
                # A region's own parameters take the place of those at which the job fixes its model.
                left = {key: value for key, value in given["parameters"].items() if key not in named(table.parameters)}
                material = self({**given, "parameters": left}, f"region {number}: material")
            else:
                material = self(table.material, f"region {number}: material")
            regions.append(Region(table.on, material, table.rotation, table.parameters))
        return regions

    def _model(self, given: Any, parameters: Mapping[str, Any], where: str) -> Material:
        if not isinstance(given, str | os.PathLike):
            raise Error(
                f"{where} must be a model's name or file in quotes, or a table of a law's keys; got {given!r:.60}."
            )
        self.models.add(name := str(given))
        if (key := repr((name, parameters))) not in self._loaded:
            shipped = [item for item in (name + self._suffix, name) if item in shipped_models()]
            options: dict[str, Any] = self._job.model_options | ({"parameters": parameters} if parameters else {})
            self._loaded[key] = load(shipped[0] if shipped else _beside(self._folder, name), **options)
        return self._loaded[key]


def _problem(job: Job, folder: Path, materials: _Materials, notes: Notes) -> Problem:
    if job.material is None and not job.region:
        raise Error("the key 'material' is missing. Add it.")
    with notes.listening():
        boundaries = _tables(Boundary, job.boundary, "boundary")
        limits = _tables(Limit, job.limit, "limit")
        material, regions = materials(job.material), materials.regions()
    # One thread is all that a formula uses, so a limit on them is always met.
    if not materials.models and (unused := [name for name in job.model_options if name != "threads"]):
        notes.remark(f"The job sets {' and '.join(unused)}, which only a model can use; it names none. Leave that out.")
    if isinstance(job.mesh, str | os.PathLike):
        mesh = read_mesh(_beside(folder, job.mesh), seams=job.seams)
    elif isinstance(job.mesh, skfem.Mesh | MixedMesh):
        mesh = job.mesh
    else:
        raise Error(f"mesh must be text in quotes, the name of a file; got {job.mesh!r:.60}.")
    plain = {item.name: vars(job)[item.name] for item in fields(Problem) if item.name in vars(job)}
    built: dict[str, Any] = {"mesh": mesh, "material": material, "body_force": _body_forces(job.body_force)}
    if job.fields is not None:
        if not isinstance(job.fields, str | os.PathLike):
            raise Error(f"fields must be text in quotes, the name of a table by element; got {job.fields!r:.60}.")
        built["fields"] = _beside(folder, job.fields)
    return Problem(**plain | built, boundaries=boundaries, regions=regions, limits=limits)


def _body_forces(given: Any) -> list[BodyForce]:
    """From a vector, a table or several tables."""
    if given is None:
        return []
    if isinstance(given, Mapping | BodyForce):
        given = [given]
    elif not (isinstance(given, list | tuple) and all(isinstance(item, Mapping | BodyForce) for item in given)):
        given = [{"value": given}]
    return _tables(BodyForce, given, "body_force")


def _tables(kind: type[T], items: Any, key: str) -> list[T]:
    return [item if isinstance(item, kind) else build(kind, item, f"{key} {n}") for n, item in enumerate(items, 1)]


def _beside(folder: Path, name: Any) -> Path:
    return folder / str(name).replace("\\", "/")
