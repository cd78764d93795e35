"""A solve's summary as sentences, for the terminal and the report."""

from typing import Any


def describe(summary: dict[str, Any]) -> tuple[str, str, str]:
    """The effort, the peak force, and how far the material can be trusted."""
    effort = (
        f"{summary['steps']} steps on {summary['elements']:,} elements ({summary['points']:,} integration points) took "
        f"{summary['iterations']} Newton iterations and {summary['cutbacks']} cut-backs."
    )
    force = f"Peak force_{summary['axis']} {summary['peak_force']:.5g} at step {summary['peak_step']}"
    if summary["peak_force_std"] is not None:
        force += f", with epistemic deviation {summary['peak_force_std']:.2g} ({summary['uncertainty']})"
    trust = "No point was flagged UNRELIABLE."
    if flagged := summary["unreliable"]:
        (x0, x1), (y0, y1) = flagged["x"], flagged["y"]
        trust = (
            f"{100 * flagged['share']:.3g} % of the area ({flagged['points']:,} points) was flagged UNRELIABLE, "
            f"from step {flagged['first_step']} (load factor {flagged['first_load_factor']:g}), "
            f"within x {x0:.3g} to {x1:.3g} and y {y0:.3g} to {y1:.3g}. "
            "Check it with validate --replay, or improve the model with refine."
        )
    return effort, force + ".", trust
