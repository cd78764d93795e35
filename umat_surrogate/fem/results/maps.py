"""The report's pictures of the structure."""

import numpy as np

from ...materials.wrappers import innermost
from ...support.arrays import Array
from ...support.grades import percent
from ...support.pages import Page, shown
from ..discretisation.assembly import Assembler
from ..model.axes import at_rest, stiffest_axis
from ..model.criteria import von_mises
from ..solvers.analysis import Analysis
from .checks import is_large
from .curves import place_panel
from .drawing import View
from .fields import element_axes, point_axes, point_parameters
from .margin_words import unit
from .material_checks import Summary, flagged_in_words
from .mesh_error import MeshError
from .record import Record


def supports_and_loads(page: Page, analysis: Analysis, views: list[View], summary: Summary) -> None:
    figures = []
    for view in views:
        figure, axes = place_panel(summary)
        view.paint(axes)
        for number, item in enumerate(analysis.loading.applied):
            view.mark(axes, item, f"C{number % 10}", str(number + 1))
        if len(analysis.loading.applied) <= 10:
            figure.legend(loc="outside right upper", fontsize=8, markerscale=1.6, frameon=False)
        figures.append(figure)
    if len(summary["regions"]) > 1:
        figure, axes = place_panel(summary, "Region")
        views[0].paint(axes, analysis.element_regions + 1, "cividis")
        figures.append(figure)
    hidden = " Marks on the far side show through." if len(views) > 1 else ""
    page.figure("Supports and loads", *figures, caption=f"Triangles hold; arrows show load factor 1.{hidden}")
    rows = [
        [
            number,
            load["label"],
            ", ".join(f"{key} = {value:g}" for key, value in load["values"].items()),
            _short(load["history"]),
        ]
        for number, load in enumerate(summary["loads"], 1)
    ]
    page.table("", ["", "On", "Sets", "Load factors"], rows)


def _short(history: list[float] | None) -> str:
    if history is not None and len(history) > 12:
        return f"{shown(history[:8])}, … {shown(history[-1])} ({len(history)} in all)"
    return shown(history)


def material_fields(page: Page, analysis: Analysis, view: View, summary: Summary) -> None:
    """The fibres' direction if any material is turned, and each parameter that is not the same throughout."""
    body, assembler, figures, caption = analysis.body, analysis.assembler, [], ""
    if (turns := point_axes(body)) is not None:
        instant = analysis.loading.schedule.duration(0)
        own = [stiffest_axis(at_rest(innermost(part.material), part.parameters, instant)) for part in body.portions]
        along = np.array(own)[analysis.element_regions] - 1
        figure, axes = place_panel(summary, "Fibres")
        view.hatch(axes, element_axes(turns, assembler)[np.arange(len(along)), :, along])
        figures.append(figure)
        caption = (
            "Strokes follow each material's stiffest axis, or its axis 1 if none stands out. "
            "Red is along x, green along y and blue along z."
        )
    for name, values in point_parameters(body).items():
        if not (values == values[0]).all():
            figure, axes = place_panel(summary, name)
            view.paint(axes, np.ma.masked_invalid(values[assembler.starts]))
            figures.append(figure)
    if figures:
        page.figure("The material over the part", *figures, caption=caption)


def step_fields(
    page: Page, heading: str, view: View, step: dict[str, Array], assembler: Assembler, summary: Summary
) -> None:
    units = f" [{unit('stress', summary)}]"
    known = "stress_zz" in step or step["stress"].shape[1] == 6 or summary["plane"] == "stress"
    maps = {
        f"von Mises {'Cauchy ' * is_large(summary)}stress{'' if known else ' (zz taken as 0)'}{units}": von_mises(
            step["stress"], step.get("stress_zz")
        )
    }
    for name in ("epistemic", "aleatoric"):
        if f"{name}_std" in step:
            maps[f"Largest {name} deviation{units}"] = step[f"{name}_std"].max(axis=1)
    figures = []
    for label, values in maps.items():
        figure, axes = place_panel(summary, label)
        means = assembler.means(values)
        view.paint(axes, means, "magma" if "deviation" in label else "viridis")
        figures.append(figure)
    if "displacement" in step and (largest := np.abs(step["displacement"]).max()):
        scale = max(float(f"{0.1 * view.size / largest:.1g}"), 1.0)
        figure, axes = place_panel(summary, f"Deformed shape, displacements × {scale:g}")
        view.paint(axes, moved=scale * step["displacement"].reshape(-1, summary["dimension"]))
        view.ghost(axes)
        figures.append(figure)
    page.figure(heading, *figures)


def mesh_map(page: Page, view: View, error: MeshError, summary: Summary) -> None:
    figure, axes = place_panel(summary, "Error of the stress [% of the largest]")
    view.paint(axes, (100 * error.by_element()).round(6), "magma")
    caption = (
        f"At step {error.step}, where the stress is largest, the elements' stress differs from the recovered one by "
        f"{percent(error.overall)} in the norm of energy. Refine the mesh where it is bright."
    )
    page.figure("The mesh's error", figure, caption=caption)


def flagged_map(page: Page, view: View, record: Record, assembler: Assembler, summary: Summary) -> None:
    figure, axes = place_panel(summary, "First step flagged (grey: never)")
    never = len(record.rows)
    first = np.where(record.first_flagged < 0, never, record.first_flagged)
    view.paint(axes, np.ma.masked_equal(np.minimum.reduceat(first, assembler.starts), never))
    page.figure("Where the material was UNRELIABLE", figure, caption=flagged_in_words(summary))
