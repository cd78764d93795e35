"""One test of one specimen, and where it lies in the model's axes."""

from dataclasses import dataclass, field, replace

import numpy as np

from umat_surrogate.data.tables.coupons import ANY_SHEAR
from umat_surrogate.materials.conventions import COMPONENTS
from umat_surrogate.support.arrays import Array
from umat_surrogate.support.errors import Error, choices
from umat_surrogate.surrogate.spec import Spec


@dataclass(frozen=True, eq=False)
class Coupon:
    """Arrays are (rows, components), in the specimen's axes. Row 0 is unloaded.

    A `loaded` component follows its `strain`, and its stress is measured. Any other has no stress, and its strain
    may be measured. What is not `measured` is NaN.
    """

    name: str
    loaded: Array  # (components,)
    strain: Array
    measured: Array
    angle: float | None = None  # of the specimen's axes, in degrees
    time: Array | None = None
    parameters: dict[str, Array] = field(default_factory=dict)
    noise: Array = None  # type: ignore[assignment]  # the deviation of what is measured; none by default
    slack_doubt: Array = None  # type: ignore[assignment]  # (rows,): the stress that a deviation of the slack makes
    notes: tuple[str, ...] = ()
    recorded: tuple[Array, Array] | None = None  # the main strain and stress, with the rows that were left out

    def __post_init__(self) -> None:
        for name, shape in (("noise", self.strain.shape), ("slack_doubt", len(self))):
            if getattr(self, name) is None:
                object.__setattr__(self, name, np.zeros(shape))

    def __len__(self) -> int:
        return len(self.strain)

    @property
    def channels(self) -> Array:
        """The components that are measured."""
        return np.flatnonzero(np.isfinite(self.measured[-1]))

    @property
    def main(self) -> int:
        """The component that takes the most work."""
        work = np.abs(self.strain).max(axis=0) * np.abs(np.nan_to_num(self.measured)).max(axis=0)
        return int(np.where(self.loaded, work, -1).argmax())

    @property
    def curve(self) -> tuple[Array, Array]:
        return self.strain[:, self.main], self.measured[:, self.main]

    @property
    def sizes(self) -> Array:
        """(components,): the peak of each channel, but at least a fifth of the main stress or strain."""
        strain, stress = (np.abs(values).max() for values in self.curve)
        return np.maximum(np.abs(np.nan_to_num(self.measured)).max(axis=0), np.where(self.loaded, stress, strain) / 5)

    @property
    def travel(self) -> Array:
        return np.r_[0, np.linalg.norm(np.diff(self.strain, axis=0), axis=1).cumsum()]

    @property
    def kind(self) -> str:
        names, strain = COMPONENTS[len(self.loaded)], self.curve[0]
        name, sign = names[self.main], np.sign(strain[np.argmax(np.abs(strain) > np.abs(strain).max() / 4)])
        if self.loaded.sum() > 1:
            words = "strain in " + ", ".join(np.array(names)[self.loaded])
        elif name[0] != name[1]:
            words = f"shear {name}"
        else:
            words = ("tension" if sign > 0 else "compression") + f" along {name[0]}" * (self.angle is None)
        return words if self.angle is None else f"{words} at {self.angle:g}°"

    def rows(self, kept: Array | slice) -> "Coupon":
        arrays = {name: vars(self)[name] for name in ("strain", "measured", "time", "noise", "slack_doubt")}
        parameters = {name: values[kept] for name, values in self.parameters.items()}
        return replace(self, **{k: v[kept] for k, v in arrays.items() if v is not None}, parameters=parameters)

    def noted(self, sentence: str) -> "Coupon":
        return replace(self, notes=(*self.notes, sentence))


def ply_plane(spec: Spec) -> tuple[int, int]:
    """An angle turns from the first of these axes to the second: from the fibres, if there are any."""
    first = spec.stiff_axis or 0
    return first, int(first == 0)


def axes(spec: Spec, angle: float | None) -> Array:
    """The model's axes in the specimen's, as `Rotated` takes them."""
    (a, b), turn, matrix = ply_plane(spec), np.radians(angle or 0), np.eye(3)
    matrix[[a, a, b, b], [a, b, a, b]] = np.cos(turn), np.sin(turn), -np.sin(turn), np.cos(turn)
    return matrix


def component(spec: Spec, given: str | int, key: str) -> int:
    """The place of a component such as 2, "22", "13" or "shear", which is that in the plane of angles."""
    names, text = COMPONENTS[spec.components], str(given)
    if text == ANY_SHEAR:
        text = "".join(str(axis + 1) for axis in ply_plane(spec))
    if (name := "".join(sorted(text * (2 if len(text) == 1 else 1)))) not in names:
        known = [*names, *[ANY_SHEAR] * (len(names) > 1)]
        raise Error(f"{key} is {given!r}, which this model does not have. {choices(given, known)}")
    return names.index(name)


def uniaxial(spec: Spec, along: str | int | None, angle: float | None, across: str | int | None) -> tuple[int, int]:
    """The component that is loaded, and that of a gauge across it. A model of one component has no second."""
    if angle is not None and spec.components == 1:
        raise Error("a model of one component has no directions. Leave the angle out.")
    first, second = ply_plane(spec) if angle is not None else (0, 1)
    loaded = first if along is None else component(spec, along, "along")
    name = COMPONENTS[spec.components][loaded]
    if angle is not None and along is not None and name[0] == name[1]:
        raise Error(f"it has both along = {along!r} and an angle. Give one of the two.")
    gauge = (second if loaded == first else 0) if across is None else component(spec, across, "across")
    if gauge == loaded:
        raise Error(f"across is {across!r}, which is the direction of the load. Give that of the transverse gauge.")
    return loaded, gauge


def repeats(coupons: list[Coupon]) -> list[list[int]]:
    """The places of the specimens of each different test."""
    groups: list[list[int]] = []
    for number, coupon in enumerate(coupons):
        if group := next((group for group in groups if _alike(coupons[group[0]], coupon)), None):
            group.append(number)
        else:
            groups.append([number])
    return groups


def _alike(first: Coupon, second: Coupon) -> bool:
    """The same loading at about the same pace, for as long as both specimens last."""
    if first.kind != second.kind or not all(
        np.isclose(values.mean(), second.parameters[name].mean(), rtol=0.02)
        for name, values in first.parameters.items()
    ):
        return False
    marks = np.linspace(0, min(first.travel[-1], second.travel[-1]), 50)
    one, other = (np.array([np.interp(marks, x.travel, column) for column in x.strain.T]) for x in (first, second))
    if np.abs(one - other).max() > 0.2 * np.abs(one).max():
        return False
    if first.time is None or second.time is None:
        return True
    # The time to a quarter of the way tells the rate, and the mean pace tells a hold.
    paces = [
        [np.interp(marks[12], x.travel, t), t[-1] / x.travel[-1]]
        for x, t in ((first, first.time), (second, second.time))
    ]
    return bool((np.max(paces, axis=0) <= 2.5 * np.min(paces, axis=0)).all())
