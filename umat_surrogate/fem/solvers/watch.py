"""The largest stresses of a solve, and how near it comes to each limit, kept up from step to step."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import brentq

from ...materials.contract import Status
from ...materials.conventions import COMPONENTS
from ...materials.wrappers import innermost
from ...support.arrays import Array
from ...support.errors import Error
from ..model.axes import Axes
from ..model.criteria import von_mises
from ..model.limits import Limit
from .gauges import Gauge, gauge_of
from .readings import Fields, fields_of, members_fields, scatter_of

if TYPE_CHECKING:
    from .analysis import Analysis

REACHED = 1 - 1e-9  # of a limit
_HIGHER = 1 + 1e-9  # times a peak: one that only rounding lifts stays at its first step
STRESSES = ("von_mises", *(f"stress_{name}" for name in 2 * COMPONENTS[6]))  # the highest of each, then the lowest


@dataclass
class Track:
    """One limit so far, in shares of it. All is plain JSON."""

    used: float = 0.0  # at the peak, which the next four describe
    step: int = 0
    row: int = 0  # of the gauge's
    mode: int = 0
    flagged: bool = False
    scatter: dict[str, Any] | None = None  # where scatter comes nearest: "used", its "deviation", "point" and "step"
    reached: float | None = None  # the step, with the fraction of it, at which the limit was first reached
    members: list[float] = field(default_factory=list)  # each one's own peak
    curve: list[list[float]] = field(default_factory=list)  # at each step: the largest; the members' mean, deviation


class Watch:
    """`peaks`, (materials, STRESSES, 3), has the size, the point and the step of each largest stress.

    `kept` has the fields of the steps at which the mesh is to be judged, if it `keeps` any.
    """

    def __init__(self, analysis: "Analysis", limits: Sequence[Limit]) -> None:
        if not isinstance(limits, list | tuple) or not all(isinstance(limit, Limit) for limit in limits):
            raise Error(f"limits is {limits!r:.60}; give a list of us.fem.Limit.")
        body = analysis.body
        self._axes = Axes(body, analysis.kinematics.plane, analysis.loading.schedule.duration(0))
        self.gauges = [gauge_of(limit, analysis, self._axes) for limit in limits]
        self.tracks, self.keeps, self.kept = [Track() for _ in limits], bool(limits), dict[int, Fields]()
        # Regions of one material count together, however each is turned.
        names = [repr(innermost(material).identity()) for material in body.materials]
        kinds = np.array([list(dict.fromkeys(names)).index(name) for name in names])[body.owner]
        self._points = [np.flatnonzero(kinds == kind) for kind in range(kinds.max() + 1)]
        self.peaks = np.zeros((len(self._points), len(STRESSES), 3))

    def add(self, analysis: "Analysis", step: int, turning: bool) -> None:
        """Take in the step at which the analysis stands; `turning` if the load turns or ends there."""
        if any(self._axes.tilted) and not (self.gauges or turning):  # its stress costs a call of the material
            return
        mean = analysis.mean
        stress = self._axes.stress(mean.trial.strain, mean.trial.response, mean.progress.states)
        self._add_stresses(stress, step)
        if self.gauges or (self.keeps and self.most_stressed()[1] == step):
            self.kept[step] = fields_of(mean, self._axes, stress)
        if self.gauges:
            self._add_limits(analysis, step)
        needed = {self.most_stressed()[1], step, *(track.step for track in self.tracks)}
        self.kept = {number: fields for number, fields in self.kept.items() if number in needed}

    def most_stressed(self) -> tuple[int, int]:
        """The point and the step of the largest von Mises stress."""
        _, point, step = self.peaks[self.peaks[:, 0, 0].argmax(), 0]
        return int(point), int(step)

    def content(self) -> tuple[dict[str, Array], list[dict[str, Any]]]:
        """For a checkpoint."""
        kept = {f"kept.{step}.{name}": value for step, own in self.kept.items() for name, value in own.items()}
        return kept | {"stress_peaks": self.peaks}, [asdict(track) for track in self.tracks]

    def restore(self, arrays: dict[str, Array], tracks: list[dict[str, Any]]) -> None:
        self.peaks = arrays.get("stress_peaks", self.peaks).reshape(self.peaks.shape).copy()
        self.tracks = [Track(**track) for track, _ in zip(tracks, self.gauges, strict=True)]
        for key in (key for key in arrays if key.startswith("kept.")):
            _, step, name = key.split(".")
            self.kept.setdefault(int(step), {})[name] = arrays[key]

    def _add_stresses(self, stress: Array, step: int) -> None:
        for peaks, points in zip(self.peaks, self._points, strict=True):
            own = np.asfortranarray(stress if len(self._points) == 1 else stress[points])
            equivalent, columns = von_mises(own), np.arange(6)
            top, highest, lowest = equivalent.argmax(), own.argmax(axis=0), own.argmin(axis=0)
            sizes = np.r_[equivalent[top], own[highest, columns], -own[lowest, columns]]
            found = np.column_stack([sizes, points[np.r_[top, highest, lowest]], np.full(len(sizes), step)])
            np.copyto(peaks, found, where=found[:, :1] > _HIGHER * peaks[:, :1])

    def _add_limits(self, analysis: "Analysis", step: int) -> None:
        fields, wanted = self.kept[step], {gauge.limit.field for gauge in self.gauges}
        members = members_fields(analysis, self._axes, fields, wanted)
        largest = np.array([[gauge.used(own).max() for gauge in self.gauges] for own in members])
        changes = scatter_of(analysis.mean, self._axes) if "stress" in wanted else []
        flagged = analysis.mean.trial.response.status != Status.OK
        for number, (gauge, track) in enumerate(zip(self.gauges, self.tracks, strict=True)):
            used = gauge.used(fields)
            track.curve.append([float(used.max())])
            if len(largest):
                own = largest[:, number]
                track.curve[-1] += [float(own.mean()), float(own.std(ddof=1))]
                track.members = np.maximum(own, track.members or 0.0).tolist()
            if track.reached is None and used.max() >= REACHED:
                track.reached = step - 1 + _crossing(gauge, self.kept[step - 1], fields) if step else 0.0
            if used.max() > _HIGHER * track.used:
                track.used, track.step = float(used.max()), step
                track.row, track.mode = map(int, np.unravel_index(used.argmax(), used.shape))
                at_points = gauge.limit.field in ("stress", "strain")
                track.flagged = bool(flagged[gauge.rows[track.row]] if at_points else flagged.any())
            if changes and gauge.limit.field == "stress":
                found = _nearest_by_scatter(gauge, fields["stress"], changes, step)
                track.scatter = min(filter(None, (track.scatter, found)), key=_distance, default=None)


def _nearest_by_scatter(gauge: Gauge, stress: Array, changes: list[Array], step: int) -> dict[str, Any] | None:
    """The point that is the fewest deviations of its scatter below the limit; None if none scatters."""

    def used(change: Array | float) -> Array:
        return gauge.used({"stress": stress + change}).max(axis=1)

    mean, deviation = used(0.0), np.linalg.norm([used(change) - used(-change) for change in changes], axis=0) / 2
    if not deviation.any():
        return None
    row = np.divide(1 - mean, deviation, out=np.full(len(mean), np.inf), where=deviation > 0).argmin()
    return {"used": float(mean[row]), "deviation": float(deviation[row]), "point": int(gauge.rows[row]), "step": step}


def _distance(scatter: dict[str, Any]) -> float:
    return (1 - scatter["used"]) / scatter["deviation"]


def _crossing(gauge: Gauge, before: Fields, after: Fields) -> float:
    """The share of a step at which a limit is reached, if its field moves along a straight line."""
    start, end = (fields[gauge.limit.field][gauge.rows] for fields in (before, after))
    return float(brentq(lambda t: gauge.used_by((1 - t) * start + t * end).max() - REACHED, 0, 1, xtol=1e-10))
