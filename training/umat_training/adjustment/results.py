"""What an adjustment found, as the plain numbers and sentences of metrics.json."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from umat_surrogate.materials.conventions import Z95
from umat_surrogate.support.arrays import Array
from umat_surrogate.support.grades import worst

from .checks import Finding, held_share
from .coupon import Coupon
from .factors import Factors
from .fitting import Fit, errors
from .likelihood import USUAL_SCATTER, specimen_deviations


@dataclass(frozen=True)
class Outcome:
    """The fields after `findings` are empty if the fit is refused."""

    factors: Factors
    coupons: list[Coupon]
    before: Array  # the answers of the model as it was
    fit: Fit
    findings: list[Finding]
    unseen: list[tuple[Array, Array]] = field(default_factory=list)
    gains: dict[str, float] = field(default_factory=dict)
    band: dict[str, float] = field(default_factory=dict)

    @property
    def refusals(self) -> list[str]:
        return [sentence for grade, sentence in self.findings if grade == "bad"]

    @property
    def scatter(self) -> float | None:
        """Of repeated specimens, as a share of their stress."""
        deviations, freedom = specimen_deviations(self.coupons, self.fit.run.answer)
        return float(np.sqrt(deviations @ deviations / freedom)) if freedom else None


def summary(outcome: Outcome) -> dict[str, Any]:
    """Errors, the scatter and the band are in per cent."""
    fit, scatter = outcome.fit, outcome.scatter
    tests = [_test(outcome, number) for number in range(len(outcome.coupons))]
    now, then = (np.sqrt(matrix.diagonal()) for matrix in (fit.covariance, fit.prior))
    factors = {
        item.name: {"factor": x, "low": x / reach, "high": x * reach, "told": max(1 - share, 0.0)}
        for item, x, reach, share in zip(
            outcome.factors.items,
            *(row.tolist() for row in (np.exp(fit.values), np.exp(Z95 * now), now / then)),
            strict=True,
        )
    }
    return {
        "verdict": _verdict(outcome, tests),
        "tests": tests,
        "factors": factors,
        "scatter": None if scatter is None else 100 * scatter,
        "band": outcome.band,
        "next_tests": [{"test": name, "narrows": 100 * gain} for name, gain in outcome.gains.items()],
    }


def _test(outcome: Outcome, number: int) -> dict[str, Any]:
    coupon, fit = outcome.coupons[number], outcome.fit
    answers = {"before": outcome.before[number], "after": fit.run.answer[number]}
    found: dict[str, Any] = {"name": coupon.name, "kind": coupon.kind, "notes": list(coupon.notes)}
    found |= {"left_out": None, "left_out_coverage": None}
    if outcome.unseen and np.isfinite(outcome.unseen[number][0]).all():
        answers["left_out"] = outcome.unseen[number][0]
        found["left_out_coverage"] = held_share(coupon, *outcome.unseen[number], fit.likelihood.scatter)
    return found | {name: float(100 * errors(coupon, answer)[1]) for name, answer in answers.items()}


def _verdict(outcome: Outcome, tests: list[dict[str, Any]]) -> dict[str, Any]:
    grade, reasons = worst(*(grade for grade, _ in outcome.findings)), [words for _, words in outcome.findings]
    if outcome.refusals:
        return {"grade": grade, "headline": "No factors fit these tests, so no model is written.", "reasons": reasons}
    before, after = (np.mean([test[name] for test in tests]) for name in ("before", "after"))
    headline = f"The model was {before:.1f} % off the test{'s' * (len(tests) > 1)}, and is now {after:.1f} % off."
    if unseen := [test["left_out"] for test in tests if test["left_out"] is not None]:
        reasons.append(f"A test that is left out of the fit is met within {np.mean(unseen):.1f} % on average.")
    else:
        reasons.append("With one test, none can be left out to check the model on other loads.")
    band = outcome.band
    reasons.append(
        f"The factors' 95 % band is ±{band['tested']:.2g} % along the tests and ±{band['multiaxial']:.2g} % on "
        f"multiaxial paths, where it was ±{band['untested']:.2g} % before any test. The model flags "
        f"{band['flagged']:.0f} % of those paths' steps."
    )
    if outcome.scatter is None:
        reasons.append(
            f"No test is repeated, so a specimen is taken to be within {100 * USUAL_SCATTER:g} % of the mean."
        )
    else:
        reasons.append(
            f"Repeated specimens scatter by {100 * outcome.scatter:.2g} %, which is now the model's scatter."
        )
    for name, gain in list(outcome.gains.items())[:1]:
        reasons.append(f"Next, test {name}: it would narrow the band by {100 * gain:.0f} %.")
    return {"grade": grade, "headline": headline + " But there are doubts." * (grade != "good"), "reasons": reasons}
