"""The tests that a user gives, as files, lists of them or arrays."""

import os
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from umat_surrogate.data.checks import checked
from umat_surrogate.data.paths import Paths, check_same_plane, in_parameter_units
from umat_surrogate.data.reading import input_files, read_coupons
from umat_surrogate.data.tables.coupons import ANGLE, TRANSVERSE
from umat_surrogate.materials.conditions import finite_numbers
from umat_surrogate.materials.conventions import COMPONENTS
from umat_surrogate.support.arrays import Array
from umat_surrogate.support.errors import Error
from umat_surrogate.support.settings import build, positive, read_toml, within
from umat_surrogate.surrogate.model import Model
from umat_surrogate.surrogate.parameters import check_given, in_words

from .coupon import Coupon, uniaxial
from .thinning import noise_of, thinned
from .trimming import trimmed

_READING = ("shear", "columns", "area", "gauge_length")
_COMPRESSION = re.compile(r"(?i)compress|druck")


@dataclass(frozen=True)
class Test:
    """What is told of a file's tests; docs/how-to/adjust.md describes each key."""

    file: Any = None  # or a folder, or `Paths`
    strain: Any = None
    stress: Any = None
    time: Any = None
    transverse_strain: Any = None
    name: str | None = None
    along: str | int | None = None
    angle: float | None = None
    across: str | int | None = None
    compression: bool | None = None
    rate: float | None = None
    parameters: dict[str, float] = field(default_factory=dict)
    units: str | None = None
    shear: str | None = None
    columns: Any = None
    area: Any = None
    gauge_length: Any = None

    def __post_init__(self) -> None:
        positive(self, "rate")
        within(self, angle=(-180, 180))
        arrays = [value is not None for value in (self.strain, self.stress, self.time, self.transverse_strain)]
        if not all(arrays[:2]) if self.file is None else any(arrays):
            raise Error("give either its file, or its strain and its stress.")


@dataclass(frozen=True)
class Given:
    coupons: list[Coupon] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    reading: list[str] = field(default_factory=list)  # how the files were understood
    unread: dict[str, list[float]] = field(default_factory=dict)  # each test's parameters that the model has not


def read_tests(model: Model, tests: Any, shared: Mapping[str, Any]) -> Given:
    """`shared` holds for each test that does not say otherwise."""
    given = Given()
    for number, test in enumerate(_listed(tests, dict(shared), given.files), 1):
        for label, paths in _parts(test, f"test {number}", given):
            paths = _in_units(model, test, paths, label)
            for i in range(len(paths)):
                name = f"{label}, path {i + 1}" if len(paths) > 1 else label
                try:
                    given.coupons.append(thinned(trimmed(_coupon(model, test, paths.select([i]), name, given))))
                except Error as error:
                    raise Error(f"{name}: {error}") from error
    if not given.coupons:
        raise Error("There is no test to adjust to. Give at least one file of strain and stress.")
    return given


def _listed(tests: Any, shared: dict[str, Any], files: list[Path]) -> Iterator[Test]:
    for number, item in enumerate(tests if isinstance(tests, list | tuple) else [tests], 1):
        if not (isinstance(item, str | os.PathLike) and Path(item).suffix.lower() == ".toml"):
            yield _told(item if isinstance(item, Mapping) else {"file": item}, shared, f"Test {number}")
            continue
        table = read_toml(item)
        if not isinstance(entries := table.pop("test", None), list):
            raise Error(f'{item} lists no test. Give each one a [[test]] table, with file = "NAME.csv".')
        files.append(Path(item))
        for place, entry in enumerate(entries, 1):
            test = _told(entry, shared | table, f"{item}: test {place}")
            yield replace(test, file=Path(item).parent / test.file) if isinstance(test.file, str) else test


def _told(own: Any, shared: dict[str, Any], where: str) -> Test:
    if isinstance(own, Mapping):
        placed = any(own.get(key) is not None for key in ("along", "angle"))
        own = {key: value for key, value in shared.items() if not (placed and key in ("along", "angle"))} | dict(own)
        own = {key: value for key, value in own.items() if value is not None}
    return build(Test, own, where)


def _parts(test: Test, label: str, given: Given) -> list[tuple[str, Paths]]:
    label = test.name or label
    if test.file is None:
        return [(label, checked(_from_arrays(test, label), label))]
    if isinstance(test.file, Paths):
        paths = checked(test.file)
        return [(test.name or Path(paths.meta.get("source", label)).name, paths)]
    given.files.extend(input_files(test.file))
    parts, sentences = read_coupons(test.file, **{key: vars(test)[key] for key in _READING})
    given.reading.extend(sentences)
    folders = [f"{Path(test.file)}{os.sep}", f"{Path(test.file).parent}{os.sep}"]
    names = [part.meta["source"].removeprefix(folders[0]).removeprefix(folders[1]) for part in parts]
    if test.name:
        names = [f"{test.name}, {name}" for name in names] if len(parts) > 1 else [test.name]
    return list(zip(names, parts, strict=True))


def _from_arrays(test: Test, label: str) -> Paths:
    keys = [key for key in ("strain", "stress", "time", TRANSVERSE) if vars(test)[key] is not None]
    arrays = {key: finite_numbers(vars(test)[key], f"{label}: {key}") for key in keys}
    for key, values in arrays.items():
        if values.ndim != 1 or values.shape != arrays["strain"].shape:
            raise Error(f"{label}: {key} has shape {values.shape}. Give lists of one length, with a number a row.")
    gauges = {TRANSVERSE: arrays[TRANSVERSE][None]} if TRANSVERSE in arrays else {}
    strain, stress = (arrays[key][None, :, None] for key in ("strain", "stress"))
    return Paths(strain, stress, time=arrays.get("time"), parameters=gauges)


def _in_units(model: Model, test: Test, paths: Paths, label: str) -> Paths:
    if paths.stress is None:
        raise Error(f"{label} has no stress. Name its column with --columns, or give --area for a column of force.")
    meta = {"source": label, **({"units": test.units} if test.units else {}), **paths.meta}
    units = {item.name: item.unit for item in model.spec.parameters if item.unit}
    return in_parameter_units(replace(paths, meta=meta).in_units(model.spec.units), units)


def _coupon(model: Model, test: Test, path: Paths, name: str, given: Given) -> Coupon:
    rows = path.lengths[0]
    columns = {key: values[0, :rows] for key, values in path.parameters.items()}
    angle = float(columns.pop(ANGLE)[0]) if ANGLE in columns else None
    angle = angle if test.angle is None and test.along is None else test.angle
    gauge = columns.pop(TRANSVERSE, None)
    if path.components == 1:
        coupon = _single(model, test, path, name, angle, gauge)
    else:
        coupon = _several(model, path, name, angle)
    if not (coupon.loaded.any() and all(np.ptp(values) for values in coupon.curve)):
        raise Error("its strain or its stress never changes. Check its columns with umat-surrogate info.")

    if test.compression and coupon.curve[1].sum() > 0:
        coupon = replace(coupon, strain=-coupon.strain, measured=-coupon.measured)
        if gauge is not None and coupon.measured[-1, ~coupon.loaded].clip(max=0).any():  # a compressed specimen widens
            coupon = replace(coupon, measured=np.where(coupon.loaded, coupon.measured, np.abs(coupon.measured)))
        coupon = coupon.noted("Its signs are turned, so that compression is negative.")
    elif test.compression is None and _COMPRESSION.search(name) and coupon.kind.startswith("tension"):
        warnings.warn(
            f"{name} is read as tension, as its stress is positive. If not, give compression = true.", stacklevel=2
        )

    time = None if path.time is None else path.time[0, :rows]
    if time is None and test.rate:
        time = _at_rate(coupon, test.rate)
    if time is None and model.top.timed:
        raise Error("this model has a rate, but the test has no time. Give a column of time, or its --rate, in 1/s.")
    return replace(coupon, time=time, parameters=_parameters(model, test, columns, rows, given))


def _single(model: Model, test: Test, path: Paths, name: str, angle: float | None, gauge: Array | None) -> Coupon:
    spec, rows, headed = model.spec, path.lengths[0], path.meta.get("along")
    # Headings name the specimen's own axes, if the user has placed it; and a model of one component has but one.
    if is_normal := headed and headed == headed[::-1]:
        headed = None if angle is not None or spec.components == 1 else headed
    across = path.meta.get("across") if is_normal and headed and test.along is None else None
    loaded, beside = uniaxial(spec, headed if test.along is None else test.along, angle, test.across or across)
    strain, measured = np.zeros((rows, spec.components)), np.full((rows, spec.components), np.nan)
    strain[:, loaded], measured[:, loaded] = path.strain[0, :rows, 0], np.asarray(path.stress)[0, :rows, 0]
    coupon = Coupon(name, np.arange(spec.components) == loaded, strain, measured, angle)
    if gauge is None:
        return coupon
    if spec.components == 1 or coupon.kind.startswith("shear") or not np.ptp(gauge):
        return coupon.noted("Its transverse strain is not used.")
    measured[:, beside] = gauge
    return coupon.noted(f"Its transverse gauge is read as strain {COMPONENTS[spec.components][beside]}.")


def _several(model: Model, path: Paths, name: str, angle: float | None) -> Coupon:
    """A component whose stress is only noise is free, and its strain is a gauge's."""
    c, rows = model.spec.components, path.lengths[0]
    if path.components > c:
        raise Error(f"it has {path.components} components, and the model {c}. Give only the loaded strain and stress.")
    if c == 3:
        check_same_plane(("The model", model.spec.plane), ("this test", path.plane))
    places = [COMPONENTS[c].index(own) for own in COMPONENTS[path.components]]
    strain, stress = np.zeros((2, rows, c))
    strain[:, places], stress[:, places] = path.strain[0, :rows], np.asarray(path.stress)[0, :rows]
    loaded = np.sqrt(np.mean(stress**2, axis=0)) > np.maximum(2 * noise_of(stress), 1e-3 * np.abs(stress).max())
    gauges = np.abs(strain).max(axis=0) > 0.02 * np.abs(strain).max()
    measured = np.where(loaded, stress, np.where(gauges, strain, np.nan))
    if c == 6 and path.plane == "strain":
        loaded[2], measured[:, 2] = True, np.nan if path.stress_zz is None else path.stress_zz[0, :rows]
    coupon = Coupon(name, loaded, strain * loaded, measured, angle)
    return coupon.noted("It is taken to be in plane stress.") if c > path.components and not path.plane else coupon


def _at_rate(coupon: Coupon, rate: float) -> Array:
    """Noise in the strain must not pass for travel, so a test that only advances is timed by its rows."""
    strain, travel = np.abs(coupon.curve[0]), np.r_[0, np.abs(np.diff(coupon.curve[0])).cumsum()]
    reach = np.maximum.accumulate(strain)
    if (travel[-1] > 1.02 * reach[-1]) and (reach - strain).max() < 0.05 * reach[-1]:
        travel = np.linspace(0, reach[-1], len(strain))
    return travel / rate


def _parameters(model: Model, test: Test, columns: dict[str, Array], rows: int, given: Given) -> dict[str, Array]:
    own = model.spec.parameters
    for name in columns.keys() - {item.name for item in own}:
        given.unread.setdefault(name, []).append(float(columns.pop(name).mean()))
    values = columns | {name: np.full(rows, value) for name, value in test.parameters.items()}
    if unknown := values.keys() - {item.name for item in own}:
        raise Error(f"this model has no parameter {min(unknown)!r}. It has {in_words(own)}.")
    if missing := [name for name in model.spec.free_parameters if name not in values]:
        raise Error(
            f"this model has {in_words(own)}, but the test does not give its {missing[0]}. Give a column of that "
            f"name, or --parameter {missing[0]}=VALUE (in Python, parameters={{{missing[0]!r}: ...}})."
        )
    check_given(own, values)
    return {name: values[name] for name in model.spec.free_parameters}
