"""What is refused before a fit, and what is doubted or refused after it."""

import numpy as np

from umat_surrogate.materials.conventions import Z95
from umat_surrogate.support.arrays import Array
from umat_surrogate.support.errors import Error
from umat_surrogate.support.grades import ERROR_LIMITS, Grade, graded
from umat_surrogate.surrogate.model import Model

from .coupon import Coupon, repeats
from .factors import Factors
from .fitting import Fit, errors, misfits
from .likelihood import specimen_deviations

Finding = tuple[Grade, str]
_FARTHEST = 4.0  # times the model's stiffness or stress, either way
_BEYOND = 2.0  # times the trained strain
_UNUSUAL = 3.5  # deviations of a factor's prior
_SCATTER_LIMITS = (0.1, 0.2)
_UNITS = "Name the units in its headings, as in 'Strain [%]' and 'Stress [ksi]', and check --area and --gauge-length."


def check_model(model: Model) -> None:
    if not model.flow_clock:
        raise Error(
            "A recurrent network carries this model's stress, so it has no yield stress or hardening to adjust. "
            'Take a model whose plastic network does, such as "composite", or train one with sliders.'
        )
    if "adjusted" in model.top.record:
        raise Error(
            f"This model is already adjusted. Adjust {model.top.record['adjusted'].get('from', 'its original')} "
            "to the old tests and the new together, so that all of them count."
        )


def check_reach(model: Model, coupon: Coupon) -> None:
    trained, reach = np.abs([model.top.domain.low, model.top.domain.high]).max(), np.abs(coupon.strain).max()
    if reach > _BEYOND * trained:
        raise Error(
            f"{coupon.name}: its strain reaches {reach:.3g}, and the model was trained up to {trained:.2g}. If the "
            "strain is in per cent or microstrain, say so in its heading, as in 'Strain [%]'. Else cut the test short."
        )


def check_size(model: Model, coupon: Coupon, answer: Array) -> None:
    """`answer` is that of the model as it is."""
    measured, own = coupon.curve[1], answer[: len(coupon), coupon.main]
    if not np.isfinite(own).all():
        raise Error(f"{coupon.name}: the model fails in this test. Check its strain and time with umat-surrogate info.")
    if measured @ own <= 0:
        raise Error(f"{coupon.name}: its stress falls as its strain rises. Give both with one sign, tension positive.")
    early = slice(1 + int(np.argmax(np.abs(measured) >= 0.4 * np.abs(measured).max())))
    for what, rows in (("at first", early), ("over the test", slice(None))):
        ratio = np.linalg.norm(measured[rows]) / max(float(np.linalg.norm(own[rows])), 1e-300)
        if not 1 / _FARTHEST <= ratio <= _FARTHEST:
            fibres, unit = model.spec.stiff_axis, f" in {model.spec.units}" * bool(model.spec.units)
            placed = (
                "" if fibres is None else f" The model's fibres lie along {fibres + 1}: an --angle counts from them."
            )
            raise Error(
                f"{coupon.name}: read as {coupon.kind}, its stress is {what} {ratio:.3g} times the model's{unit}. "
                f"That is another unit or another material. {_UNITS}{placed}"
            )


def of_the_fit(factors: Factors, coupons: list[Coupon], fit: Fit) -> list[Finding]:
    found: list[Finding] = []
    for coupon, answer, misfit in zip(coupons, fit.run.answer, misfits(coupons, fit.run.answer), strict=True):
        # However noisy a test seems, its noise excuses only so much.
        gauge, stress = 100 * np.maximum(misfit, errors(coupon, answer) - 0.1 - fit.likelihood.scatter)
        if (grade := graded(stress, ERROR_LIMITS)) != "good":
            found.append(
                (grade, f"{coupon.name} is still {stress:.1f} % off. {_cause(factors.model, coupon, coupons)}")
            )
        if (grade := graded(gauge / 2, ERROR_LIMITS)) != "good":
            cure = "Check its unit and its sign, give its direction as `across`, or skip it with --columns."
            found.append((grade, f"The transverse strain of {coupon.name} is still {gauge:.1f} % off. {cure}"))
    deviations, freedom = specimen_deviations(coupons, fit.run.answer)
    if freedom and (grade := graded(fit.likelihood.scatter, _SCATTER_LIMITS)) != "good":
        odd = int(np.abs(deviations).argmax())
        words = f"Repeats of one test scatter by {100 * fit.likelihood.scatter:.0f} %, most of all {coupons[odd].name}."
        found.append((grade, f"{words} Check its area, and give the angle of any test that lies in another direction."))
    for item, value, usual in zip(factors.items, fit.values, np.sqrt(factors.prior.diagonal()), strict=True):
        if abs(value) > _UNUSUAL * usual:
            words = f"The {item.name} had to be multiplied by {np.exp(value):.2g}, which is far from the simulation."
            found.append(("doubtful", f"{words} Check the units and the gauge, or simulate closer constituents."))
    return found


def of_the_loading(
    model: Model, coupons: list[Coupon], flagged: Array, unread: dict[str, list[float]]
) -> list[Finding]:
    """`flagged` is that of the model as it was."""
    found = [
        f"{coupon.name} leaves the strains, stresses or rates that the model was trained on, in "
        f"{own[1 : len(coupon)].mean():.0%} of its rows. They are fitted, but the new model flags them too."
        for coupon, own in zip(coupons, flagged, strict=True)
        if own[1 : len(coupon)].mean() > 0.25
    ]
    for name, values in unread.items():
        if np.ptp(values) > 0.1 * np.abs(values).max():
            found.append(
                f"The tests differ in {name}, from {min(values):.4g} to {max(values):.4g}, which this model does not "
                "have. They are fitted as one material; adjust to each value apart."
            )
    if model.spec.plane == "strain" and any(x.loaded.sum() == 1 and "shear" not in x.kind for x in coupons):
        found.append(
            "This model is plane strain, so each specimen is taken to be held along axis 3. A slender one is not, and "
            "is weaker by some 15 %: for such tests, adjust a model of six components."
        )
    return [("doubtful", sentence) for sentence in found]


def held_share(coupon: Coupon, answer: Array, deviation: Array, scatter: float) -> float:
    """Of the test's rows, those in a band that also has its specimen's scatter and its noise."""
    own, spread, noise = (values[1:, coupon.main] for values in (answer, deviation, coupon.noise))
    return float(
        np.mean(np.abs(own - coupon.curve[1][1:]) <= Z95 * np.sqrt(spread**2 + noise**2 + (scatter * own) ** 2))
    )


def of_those_left_out(coupons: list[Coupon], unseen: list[tuple[Array, Array]], scatter: float) -> list[Finding]:
    found: list[Finding] = []
    for coupon, (answer, deviation) in zip(coupons, unseen, strict=False):
        error, held = 100 * errors(coupon, answer, noise=False)[1], held_share(coupon, answer, deviation, scatter)
        if not (error <= ERROR_LIMITS[0] or held >= 0.5):
            words = (
                f"Fitted without {coupon.name}, the model is {error:.1f} % off it, and its band holds {held:.0%} of it."
            )
            found.append(("doubtful", f"{words} So the band may be too narrow for other loads that were not tested."))
    return found


def _cause(model: Model, coupon: Coupon, coupons: list[Coupon]) -> str:
    kinds = {other.kind.split()[0] for other in coupons}
    if coupon.time is not None and not model.top.timed:
        return "This model has no rate, so it can neither creep nor relax. If the material does, train one with time."
    if {"tension", "compression"} <= kinds and model.top.law == "round":
        return "This model is alike in tension and compression. If the material is not, simulate it with a polymer."
    if len(repeats(coupons)) > 1:
        return "The tests may contradict each other: check the direction, the sign and the area of each."
    return "Its curve has a shape that this model cannot take, such as a yield plateau, damage or stiffening."
