"""`solve`: run an analysis through its history, and write what it finds as it goes."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import skfem
from threadpoolctl import threadpool_limits

from ..materials.contract import MaterialLike, Response
from ..mesh.details import details
from ..mesh.topology import Mesh
from ..support.arrays import Array
from ..support.errors import Error
from ..support.files import PathLike
from ..support.locks import locked
from .discretisation.doubts import Notes
from .discretisation.elements import Space
from .model.boundary import BodyForce, Boundary
from .model.limits import Limit
from .model.regions import Region
from .results.folder import ASIDE
from .results.margins import margins
from .results.material_checks import how_to_improve
from .results.mesh_error import MeshError
from .results.output import Output
from .results.record import Record, summarise
from .results.sentences import in_brief, verdict
from .solvers.analysis import Analysis, Problem, Step
from .solvers.newton import Effort, Rejected
from .solvers.progress import Meter
from .solvers.survey import survey


@dataclass(frozen=True, repr=False, eq=False)
class Solution:
    """The force curve, and the fields at its last step."""

    curve: dict[str, Array]  # the columns of curve.csv
    summary: dict[str, Any]  # summary.json
    _space: Space
    displacement: Array  # (basis.N,); reshaped like `nodes`, a row for each node
    displacement_std: Array | None
    strain: Array  # (points, components), element by element
    response: Response
    residuals: list[float]  # relative, at each iteration of the last increment
    folder: Path | None = None  # that holds its files

    def __repr__(self) -> str:
        return f"<Solution: {in_brief(self.summary)}>"

    @property
    def nodes(self) -> Array:
        """(nodes, dimension), with any that a higher order added."""
        return self._space.nodes

    @cached_property
    def basis(self) -> skfem.CellBasis:
        """Made when first asked for: on a solid it is larger than all that the solve itself needs of the mesh."""
        return self._space.basis()


class Stopped(Error):
    """The solve could not go on. `solution` holds the steps that converged."""

    def __init__(self, message: str, solution: Solution) -> None:
        super().__init__(message)
        self.solution = solution


def solve(
    mesh: Mesh,
    material: MaterialLike | None,
    boundaries: Sequence[Boundary],
    history: Sequence[float] = (0.0, 1.0),
    increments: int = 10,
    *,
    regions: Sequence[Region] = (),
    body_force: Sequence[float] | BodyForce | Sequence[BodyForce] | None = None,
    plane: str | None = None,
    thickness: float | None = None,
    order: int | None = None,
    bbar: bool | None = None,
    tolerance: float | None = None,
    uncertainty: str = "first-order",
    linear_solver: str = "auto",
    time: Sequence[float] | None = None,
    geometry: str = "linear",
    limits: Sequence[Limit] = (),
    units: Mapping[str, str] | None = None,
    out: PathLike | None = None,
    resume: bool = False,
    title: str = "Solve",
) -> Solution:
    """Follow the load factors in `history`, reporting `increments` steps per segment.

    With `out`, results and checkpoints stream to that folder, and `resume` goes on from the last checkpoint
    there. The other arguments are a job's keys, which docs/how-to/solve.md explains.

    >>> import skfem
    >>> import umat_surrogate as us
    >>> held = [us.fem.Boundary("xmin", ux=0), us.fem.Boundary("ymin", uy=0), us.fem.Boundary("ymax", uy=0.002)]
    >>> steel = us.micro.J2(200_000, 0.3, yield_stress=250)
    >>> solution = us.fem.solve(skfem.MeshQuad(), steel, held, history=[0, 1], increments=4, plane="stress")
    >>> solution.curve["force_y"][1:].round(2).tolist()
    [100.0, 200.0, 250.0, 250.0]
    """
    problem = Problem(
        mesh,
        material,
        list(boundaries),
        history,
        increments,
        list(regions),
        body_force,
        plane,
        thickness,
        order,
        bbar,
        tolerance,
        uncertainty,
        linear_solver,
        time,
        geometry,
        limits=limits,
        units=units,
    )
    return run(problem, out, resume, title, Notes())


def run(
    problem: Problem, out: PathLike | None, resume: bool, title: str, notes: Notes, job: dict[str, str] | None = None
) -> Solution:
    """`solve`, for a caller with `notes` of its own, and with the "file" and "sha256" of its `job`."""
    with locked(out, "solve"):
        return _run(problem, out, resume, title, notes, job)


def _run(
    problem: Problem, out: PathLike | None, resume: bool, title: str, notes: Notes, job: dict[str, str] | None
) -> Solution:
    if resume and out is None:
        notes.remark("resume does nothing without out, the folder that holds the checkpoint.")
    # Idle BLAS threads spin on the cores that the material wants, and SuperLU gains nothing from them.
    # What overflows is dealt with where it shows, as a number that is not finite.
    with threadpool_limits(1), np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        analysis = Analysis(problem, notes)
        sources = [*(material.identity() for material in analysis.materials), job or {}]
        inputs = [*details(problem.mesh).files, *(source["file"] for source in sources if source.get("file"))]
        inputs += [problem.fields] if problem.fields else []
        analysis.watch.keeps |= out is not None
        output = None if out is None else Output(out, analysis, inputs)
        record = (output and output.begin(resume)) or Record.empty(analysis.assembler.weights.size)
        step, reason = _follow(analysis, record, output)

    summary: dict[str, Any] = summarise(analysis, record) | {"title": title, "job": job, "stopped": None}
    summary["stored"] = out is not None
    mesh_error = cache(partial(MeshError, analysis))
    summary |= margins(analysis, record.curve, summary, mesh_error)
    if reason is not None:
        summary["stopped"] = _why_stopped(summary, reason)
        if output is not None and output.destination(True, summary["steps"]) != Path(str(out)):
            summary["stopped"] += f" They lie in the subfolder {ASIDE}, and the earlier solve stays as it was."
    summary["verdict"] = asdict(verdict(summary))
    folder = None if output is None else output.finish(record, summary, mesh_error)
    fields = step.displacement, step.displacement_std, step.strain, analysis.with_state(step), step.residuals
    solution = Solution(record.curve, summary, analysis.space, *fields, folder)
    if reason is not None:
        raise Stopped(summary["stopped"], solution)
    return solution


def _follow(analysis: Analysis, record: Record, output: Output | None) -> tuple[Step, str | None]:
    """The last step that was reached, and why there is no further one if there should be."""
    factors = analysis.loading.schedule.factors
    step = analysis.reading(max(len(record.rows) - 1, 0), Effort())
    with Meter(max(len(record.rows) - 1, 0), len(factors) - 1) as meter:
        for solver in analysis.solvers:
            solver.on_iteration = meter.iteration
        for number in range(len(record.rows), len(factors)):
            reason = None
            try:
                step = analysis.advance(number)
            except Rejected as rejection:
                reason = _where_stopped(analysis, number, rejection)
                if (last := analysis.last_converged(number)) is None:
                    return step, reason
                step = last
            record.add(step)
            analysis.watch.add(analysis, number, reason is not None or number in analysis.loading.schedule.turns)
            survey(analysis, number, record.figures, stopped=reason is not None)
            if output is not None:
                output.add(step, record)
            if reason is not None:
                return step, reason
            meter.reach(len(record.rows) - 1)
    return step, None


def _where_stopped(analysis: Analysis, step: int, rejection: Rejected) -> str:
    schedule = analysis.loading.schedule
    place = f"load factor {analysis.reached(schedule.factors[step]):.5g}"
    if schedule.times is not None:
        left = 1 - min(solver.done for solver in analysis.solvers)
        place += f", time {schedule.times[step] - left * (schedule.duration(step) or 0.0):.5g}"
    return (
        f"The solve stopped at {place}, on the way to step {step} of {len(schedule.factors) - 1}: {rejection}, "
        "even in the smallest increment."
    )


def _why_stopped(summary: dict[str, Any], where: str) -> str:
    cause = "The load may be more than the structure carries; if so, drive it by displacement."
    if summary["unreliable"]:
        cause = f"A material can turn unstable where it is UNRELIABLE. {how_to_improve(summary)}"
    return f"{where} {cause} Steps 0 to {summary['steps']} are kept, the last at the last load that converged."
