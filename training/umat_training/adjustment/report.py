"""The page of an adjustment."""

from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from umat_surrogate.materials.conventions import COMPONENTS, Z95
from umat_surrogate.support.pages import BAND, LINE, Page
from umat_surrogate.validation.figures import bracketed, finished, new_axes

from .fitting import deviation
from .results import Outcome

_MOST_PICTURES, _MOST_DOTS = 24, 2000


def report(outcome: Outcome, result: dict[str, Any], origin: str, reading: list[str]) -> str:
    page, tests = Page(f"{origin}, adjusted to tests"), result["tests"]
    page.verdict(**result["verdict"])
    page.table(
        "The tests",
        ["Test", "Read as", "Error before", "After", "When left out", "Then in the band"],
        [
            [x["name"], x["kind"], *(_per_cent(x[key]) for key in ("before", "after", "left_out"))]
            + [_per_cent(x["left_out_coverage"], 100, 0)]
            for x in tests
        ],
    )
    page.text("An error is that of the stress along the measured strain, as a relative L2 norm. It includes the noise.")
    page.table(
        "The factors",
        ["Factor", "Value", "95 % between", "Narrowed by", "It multiplies"],
        [
            [
                item.name,
                f"{x['factor']:.2f}",
                f"{x['low']:.2f} and {x['high']:.2f}",
                _per_cent(x["told"], 100, 0),
                item.meaning,
            ]
            for item, x in zip(outcome.factors.items, result["factors"].values(), strict=True)
        ],
    )
    page.text("Tests often tell a sum of factors better than each. What they cannot tell stays in the model's band.")
    if result["next_tests"]:
        rows = [[x["test"].capitalize(), _per_cent(x["narrows"], 1, 0)] for x in result["next_tests"]]
        page.table(
            "Which test would tell most", ["One more specimen in", "Narrows the band on multiaxial paths by"], rows
        )
    worst_first = sorted(range(len(tests)), key=lambda number: -tests[number]["after"])
    for number in sorted(worst_first[:_MOST_PICTURES]):
        coupon = outcome.coupons[number]
        page.figure(f"{coupon.name}: {coupon.kind}", *_figures(outcome, number), caption=" ".join(coupon.notes))
    if reading:
        page.heading("How the files were read")
        for sentence in reading:
            page.text(sentence)
    return page.html()


def _per_cent(value: float | None, factor: float = 1, digits: int = 1) -> str:
    return "" if value is None else f"{factor * value:.{digits}f} %"


def _figures(outcome: Outcome, number: int) -> list[Figure]:
    """Each channel over the strain; over time too if the test slows down, as in creep and relaxation."""
    coupon, fit, spec = outcome.coupons[number], outcome.fit, outcome.factors.model.spec
    rows, names, main = slice(len(coupon)), COMPONENTS[spec.components], coupon.main
    before, after = outcome.before[number, rows], fit.run.answer[number, rows]
    reach = Z95 * deviation(fit.slopes[number, rows], fit.covariance)
    across = (
        (f"Strain {names[main]}", coupon.curve[0])
        if coupon.loaded.sum() == 1
        else ("Travel of the strain", coupon.travel)
    )
    views = [(*across, channel) for channel in coupon.channels]
    if coupon.time is not None and np.interp(coupon.time[-1] / 2, coupon.time, coupon.travel) > 0.7 * coupon.travel[-1]:
        views.append(("Time (s)", coupon.time, main))
    figures = []
    for label, x, channel in views:
        what = (
            f"Stress {names[channel]}{bracketed(spec.units)}" if coupon.loaded[channel] else f"Strain {names[channel]}"
        )
        axes, low, high = new_axes(label, what), *(after[:, channel] + sign * reach[:, channel] for sign in (-1, 1))
        if coupon.notes and coupon.recorded and channel == main and label.startswith("Strain"):
            some = slice(None, None, 1 + len(coupon.recorded[0]) // _MOST_DOTS)
            axes.plot(
                *(values[some] for values in coupon.recorded), ".", color="0.75", markersize=2, label="As recorded"
            )
        corners = np.array([[x[:-1], x[1:], x[1:], x[:-1]], [low[:-1], low[1:], high[1:], high[:-1]]])
        axes.add_collection(PolyCollection(list(corners.T), color=BAND, label="95 % band"))  # a cycle turns back
        axes.plot(x, coupon.measured[:, channel], "k.", markersize=3, label="Test")
        axes.plot(x, before[:, channel], "--", color="0.4", linewidth=1, label="Before")
        axes.plot(x, after[:, channel], color=LINE, label="After")
        if outcome.unseen:
            axes.plot(x, outcome.unseen[number][0][:, channel], ":", color="#d9622b", label="When left out")
        figures.append(finished(axes))
    return figures
