"""A solve in words and pictures: the verdict with its checks, the margins, the curves, the maps."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ...support.pages import Page
from ..solvers.analysis import Analysis
from . import curves, maps, margin_tables, sentences
from .checks import is_large
from .drawing import View
from .folder import read_step
from .material_checks import Summary
from .mesh_error import MeshError
from .record import Record

_KINDS = {"strain": "plane strain", "stress": "plane stress", "axisymmetric": "axisymmetric about y", None: "solid"}


def report_html(
    folder: Path, analysis: Analysis, record: Record, summary: Summary, mesh_error: Callable[[int], MeshError]
) -> str:
    page = Page(summary["title"])
    verdict = sentences.verdict(summary)
    page.verdict(verdict.grade, verdict.headline, verdict.reasons)
    page.table("Checks", ["Check", "Grade", "Found"], [[c.name, c.grade, c.finding] for c in verdict.checks])
    page.text(sentences.not_checked(verdict))
    for note in summary["notes"]:
        if note not in summary["doubts"]:
            page.text(note, warning=True)
    worst = max([entry for entry in summary["margins"] if entry["at"]], key=lambda own: own["used"], default=None)
    centre, at = analysis.space.nodes.mean(axis=0), np.array((worst or summary["worst_point"])["at"])
    # A solid is seen from above, and from the side of its worst point.
    corner = [*np.where(at[:2] > centre[:2], 1, -1), 1]
    views = [View(analysis.space, np.multiply(corner, side).tolist()) for side in (1, -1)[: len(centre) - 1]]
    view = views[0]
    margin_tables.margins(page, analysis, view, record.curve, summary)
    margin_tables.largest_stresses(page, summary)
    curves.load_curves(page, record.curve, summary)
    curves.worst_point(page, folder, view, summary)
    maps.supports_and_loads(page, analysis, views, summary)
    maps.material_fields(page, analysis, view, summary)
    headline = summary["peaks"][0]
    for step in sorted({headline["step"], summary["steps"]}):
        which = f"Peak {headline['load'].split('_')[0]}" if step == headline["step"] else "Last step"
        heading = f"{which}: step {step}, load factor {record.rows[step]['load_factor']:g}"
        maps.step_fields(page, heading, view, read_step(folder, step), analysis.assembler, summary)
    if summary["mesh_error"]:
        maps.mesh_map(page, view, mesh_error(summary["mesh_error"]["step"]), summary)
    if summary["unreliable"]:
        maps.flagged_map(page, view, record, analysis.assembler, summary)
    _provenance(page, summary)
    return page.html()


def _provenance(page: Page, summary: Summary) -> None:
    thickness, job = summary["thickness"], summary["job"] or {}
    page.facts(
        "What was solved",
        {
            "Package": f"umat-surrogate {summary['version']}",
            "Job": job.get("file", "given from Python"),
            "Its SHA-256": job.get("sha256"),
            "Mesh": summary["mesh_files"],
            "Elements": f"{summary['element']}{' with B-bar' * summary['bbar']}, {summary['elements']:,} of them",
            "Geometry": sentences.LARGE if is_large(summary) else "linear: rotations and strains are small",
            "Kind": _KINDS[summary["plane"]] + (f", thickness {thickness:g}" if thickness else ""),
            "Solver": f"{summary['dofs']:,} unknowns; {summary['linear_solver']}; tolerance {summary['tolerance']:g}",
            "Effort": sentences.effort(summary),
            "Uncertainty": summary["uncertainty"],
            "On reading the mesh": " ".join(summary["mesh_notes"]),
        },
    )
    for number, region in enumerate(summary["regions"], 1):
        model = dict(region["model"])
        facts = {
            "Name": region["material"].get("name"),
            "File": model.pop("file", None),
            "SHA-256": model.pop("sha256", None),
        }
        facts |= {
            "Settings": ", ".join(
                f"{key} = {value}" for key, value in model.items() if key != "name" and value is not None
            ),
            "Axes": region["axes"]
            or [_turned(*item[1:]) for item in region["material"].get("wrappers", ()) if item[1:]],
            "Parameters": [
                f"{name} = {' to '.join(dict.fromkeys(f'{value:.4g}' for value in span))}"
                for name, span in region["parameters"].items()
            ],
            "Components": f"{region['components']}" + (f", plane {region['plane']}" if region["plane"] else ""),
            "Unit of stress": region["units"] or "that of the job's numbers",
            "Members": region["members"] if region["members"] > 1 else None,
        }
        share = f" of region {number}: {region['on']}, {100 * region['share']:.3g} % of the volume"
        page.facts("Material" + share * (len(summary["regions"]) > 1), facts)


def _turned(rotation: Any) -> str:
    return "a matrix for each point" if isinstance(rotation, dict) else str((np.round(rotation, 4) + 0).tolist())
