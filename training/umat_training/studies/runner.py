"""Run studies, and write each one's results, figure and report."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from umat_surrogate.support.errors import Error, choices
from umat_surrogate.support.locks import locked
from umat_surrogate.support.outputs import Folder, json_text
from umat_surrogate.support.pages import Page

from ..legacy import study_files
from ..recipe import find_recipe
from . import experiments
from .plan import Plan, read_plan, shipped_studies

_LABELS = {
    "cost": "Cost of the data, in DNS-RVE paths",
    "low_share": "Share of the cost spent on the low fidelity",
    "size": "Side of the cell",
    "scatter": "Deviation over stress [%]",
    "path_error": "path_error [%]",
    "step_error": "step_error [%]",
    "aleatoric_ratio": "Aleatoric deviation over the true one",
    "relative_cost": "Time per path over the DNS's",
}
_FILES = ("results.json", "report.html", "figure.png")
_STYLES = ("-", "--", ":", "-.")


def run_studies(
    name: str,
    out: Path,
    scale: str = "quick",
    seeds: int = 3,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Iterator[Path]:
    """Run one study, or "all", and yield each one's folder. Studies in one `out` share data and runs."""
    if scale not in ("quick", "paper"):
        raise Error(f"scale is {scale!r}. {choices(scale, ('quick', 'paper'))}")
    if seeds < 1:
        raise Error(f"seeds is {seeds}; it must be at least 1.")
    paths = [find_recipe(item, "study") for item in (shipped_studies() if name == "all" else [name])]
    for path, plan in [(path, read_plan(path, scale)) for path in paths]:
        with locked(out, "study"):
            _run_study(path, plan, out, scale, seeds, {"workers": workers, "scheduler": scheduler})
        yield out / path.stem


def _run_study(path: Path, plan: Plan, out: Path, scale: str, seeds: int, where: dict[str, Any]) -> None:
    folder = Folder(out / path.stem, "study", [path], partial(study_files, results=_FILES))
    folder.claim(*_FILES)
    experiment, x = {
        "training": (experiments.training, plan.against),
        "clusters": (experiments.clusters, "clusters"),
        "cell-size": (experiments.cell_size, "size"),
    }[plan.experiment]
    rows = experiment(plan, out, seeds, where)
    points = _points(rows, x, plan.metrics)
    figure, page = _figure(points, x, plan.metrics), Page(plan.title)
    page.text(f"Scale: {scale}. Points are means over the repeats; bars span them.")
    page.figure("Figure", figure)
    means = [
        [*line, at, *(np.mean(v) if v else None for v in values)]
        for line in points
        for at, values in points[line].items()
    ]
    page.table("Means", ["series", "test", x, *plan.metrics], means)
    with folder.writing_together(*_FILES) as (results, report, picture):
        results.write_text(json_text({"title": plan.title, "scale": scale, "rows": rows}), encoding="utf-8")
        report.write_text(page.html(), encoding="utf-8")
        figure.savefig(picture, format="png", dpi=110)


def _points(rows: experiments.Rows, x: str, metrics: tuple[str, ...]) -> dict[tuple[str, str], dict[float, Any]]:
    """By series and test set, then by x: the repeats of each metric, averaged over any components."""
    points: dict[tuple[str, str], dict[float, Any]] = defaultdict(lambda: defaultdict(lambda: [[] for _ in metrics]))
    for row in rows:
        for repeats, metric in zip(points[row["series"], row["test"]][row[x]], metrics, strict=True):
            repeats += [] if row.get(metric) is None else [float(np.mean(row[metric]))]
    return points


def _figure(points: dict[tuple[str, str], dict[float, Any]], x: str, metrics: tuple[str, ...]) -> Figure:
    figure = Figure(figsize=(4.2 * len(metrics) + 3.2, 3.8), layout="constrained")
    series, tests = (list(dict.fromkeys(line[i] for line in points)) for i in range(2))
    handles = {}
    for number, (axes, metric) in enumerate(
        zip(figure.subplots(1, len(metrics), squeeze=False)[0], metrics, strict=True)
    ):
        for (label, test), line in points.items():
            found = [
                (at, np.mean(v[number]), min(v[number]), max(v[number])) for at, v in sorted(line.items()) if v[number]
            ]
            if found:
                at, mean, low, high = np.array(found).T
                style = {
                    "color": f"C{series.index(label)}",
                    "linestyle": _STYLES[tests.index(test) % 4],
                    "marker": ".",
                }
                bars = np.maximum([mean - low, high - mean], 0)
                handles[f"{label} ({test})".replace("$", r"\$")] = axes.errorbar(at, mean, bars, capsize=2, **style)
        axes.set(xlabel=_LABELS.get(x, x), ylabel=_LABELS.get(metric, metric))
        axes.set_xscale("log" if x in ("cost", "clusters") else "linear")
        axes.set_yscale("log" if metric == "relative_cost" else "linear")
        axes.grid(alpha=0.3)
    figure.legend(handles.values(), handles.keys(), loc="outside right upper", fontsize=8)
    return figure
