"""From a model and a few tests to the adjusted model and its report."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from umat_surrogate.materials.contract import Status
from umat_surrogate.materials.conventions import Z95
from umat_surrogate.support.errors import Error
from umat_surrogate.support.files import PathLike, save_arrays
from umat_surrogate.support.locks import locked
from umat_surrogate.support.outputs import Folder, json_text
from umat_surrogate.surrogate.file import as_model, description, digest
from umat_surrogate.surrogate.material import Surrogate, load
from umat_surrogate.surrogate.model import Model
from umat_surrogate.surrogate.verified_onnx import checked_bytes

from ..trainer import one_core
from . import checks
from .band import driven, with_band, with_limits
from .factors import Factors
from .fitting import deviation, fitted, left_out
from .next_test import candidates, gains
from .probes import as_strain_paths, multiaxial, relative_slopes
from .report import report
from .results import Outcome, summary
from .rig import Rig
from .scatter import with_scatter
from .sources import Given, read_tests

_MODEL, _REPORT = ("model.onnx", "model.npz"), ("report.html", "metrics.json")


def adjust(model: Any, tests: Any, out: PathLike, **settings: Any) -> Surrogate:
    """Fit a model to a few tests of the real material, and return it. `out` gets model.onnx and a report.

    `model` is a name, a file, a run or a loaded material. `tests` is one or a list of: a file, a folder, `Paths`, a
    .toml file of [[test]] tables, or a dict like such a table. A test is along axis 1 unless told. `settings` hold for
    every test that does not say otherwise: `along`, `angle`, `rate`, `parameters`, the options of `read_paths`, and
    the other keys in docs/how-to/adjust.md.
    """
    old, out = as_model(model), Path(out)
    checks.check_model(old)
    origin, given = old.origin.name if old.origin else "A model", read_tests(old, tests, settings)
    with locked(out, "adjust"), one_core():
        folder = Folder(out, "adjust", [*given.files, *([old.origin.file] if old.origin else [])])
        folder.claim(*_MODEL, *_REPORT)
        outcome = _fitted(old, given)
        outcome, new = (outcome, None) if outcome.refusals else _built(outcome)
        result = summary(outcome)
        texts = dict(zip(_REPORT, (report(outcome, result, origin, given.reading), json_text(result)), strict=True))
        if new is None:
            folder.remove(*_MODEL)  # an earlier one would pass for this report's
            folder.write_texts(texts)
            raise Error(f"{result['verdict']['headline']} {' '.join(outcome.refusals)} See {out / _REPORT[0]}.")
        new = new.with_top(record=_record(old, origin, result))
        with folder.writing_together(*_MODEL, *texts) as (graph, arrays, *pages):
            graph.write_bytes(checked_bytes(new))
            save_arrays(arrays, new.weights, description(new), False)
            for page, text in zip(pages, texts.values(), strict=True):
                page.write_text(text, encoding="utf-8", errors="backslashreplace")
    for _, sentence in outcome.findings:
        warnings.warn(sentence, stacklevel=2)
    return load(out.resolve() / _MODEL[0])


def _fitted(old: Model, given: Given) -> Outcome:
    factors, coupons = Factors(old), given.coupons
    for coupon in coupons:
        checks.check_reach(old, coupon)
    rig = Rig(factors, coupons)
    before = rig.run(np.zeros(len(factors)))
    for coupon, answer in zip(coupons, before.answer, strict=True):
        checks.check_size(old, coupon, answer)
    fit = fitted(rig)
    findings = checks.of_the_fit(factors, coupons, fit) + checks.of_the_loading(
        old, coupons, before.flagged, given.unread
    )
    return Outcome(factors, coupons, before.answer, fit, findings)


def _built(outcome: Outcome) -> tuple[Outcome, Model]:
    """The model with its band, and all that is then known."""
    factors, coupons, fit = outcome.factors, outcome.coupons, outcome.fit
    planned, probes = Rig(factors, candidates(factors.model, coupons)), multiaxial(factors.model, coupons)
    plans, tested = planned.run(fit.values), as_strain_paths(Rig(factors, coupons), fit.run)
    usual = [*tested, *as_strain_paths(planned, plans)]
    slopes, along_usual = (relative_slopes(Rig(factors, paths), fit.values) for paths in (probes, usual))
    model = with_limits(with_band(factors, fit, np.vstack([slopes, along_usual])), factors.model, probes)
    if outcome.scatter:
        model = with_scatter(model, outcome.scatter, tested, probes)

    own = [fit.slopes[i, 1 : len(x), x.main] / np.sqrt(np.mean(x.curve[1][1:] ** 2)) for i, x in enumerate(coupons)]
    cases = {
        "tested": (np.vstack(own), fit.covariance),
        "multiaxial": (slopes, fit.covariance),
        "untested": (slopes, fit.prior),
    }
    band = {name: float(100 * Z95 * np.sqrt(np.mean(deviation(*case) ** 2))) for name, case in cases.items()}
    band["flagged"] = float(100 * np.mean(driven(model, probes).status[:, 1:] != Status.OK))
    unseen = left_out(factors, coupons, fit)
    findings = outcome.findings + checks.of_those_left_out(coupons, unseen, fit.likelihood.scatter)
    return replace(
        outcome, findings=findings, unseen=unseen, gains=gains(planned, plans, fit, slopes), band=band
    ), model


def _record(old: Model, origin: str, result: dict[str, Any]) -> dict[str, Any]:
    """The simulation and its scores are no longer this material's, so nothing may validate, refine or zoom by them."""
    kept = {key: value for key, value in old.top.record.items() if key in ("recipe", "trained_paths", "seed")}
    factors = {name: found["factor"] for name, found in result["factors"].items()}
    words = f"Adjusted from {origin}. {result['verdict']['headline']} Its band also holds what the tests cannot tell."
    adjusted = {
        "from": origin,
        "sha256": digest(old),
        "tests": [x["name"] for x in result["tests"]],
        "factors": factors,
    }
    return kept | {"adjusted": adjusted, "choice": words}
