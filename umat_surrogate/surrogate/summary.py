"""A model in words."""

from typing import Any

from ..materials.conventions import COMPONENTS
from ..support.grades import LEAST_COVERAGE
from .model import Model
from .parameters import in_words
from .stages.chain import n_state

_HEADLINE = ("path_error", "step_error", "field_error", "picp", "mpiw", "tll", "wasserstein")


def describe(model: Model) -> list[str]:
    spec, domain = model.spec, model.top.domain
    plane, units = f"; plane {spec.plane}" if spec.plane else "", spec.units or "the unit of the data"
    core = f", core radius {spec.core_radius:.3g}" if spec.clock == "strain" and not model.flow_clock else ""
    clock = "plastic flow" if model.flow_clock else spec.clock
    directions = f" over {model.direction_count} directions of the network" * bool(model.direction_count)
    lines = [
        f"Components {', '.join(COMPONENTS[spec.components])}{plane}; engineering shear; stress in {units}",
        f"Clock: {clock}{core}; {model.members} members{directions}; {n_state(model)} state variables",
    ]
    for number, level in enumerate(spec.levels):
        record = level.record
        source = f" of {simulation_in_words(record['simulation'])}" if "simulation" in record else ""
        lines.append(
            f"Level {number}: {architecture(model, number)}, on {record.get('trained_paths', '?')} paths{source}"
        )
        lines += [f"  {name}: {scores_in_words(scores)}" for name, scores in record.get("scores", {}).items()]
    if "choice" in model.top.record:
        lines.append(str(model.top.record["choice"]))
    if model.top.record.get("minutes"):
        lines.append(
            f"Training was shortened to {model.top.record['minutes']} minutes; without a limit it goes further."
        )
    lines.append(f"Trained domain: strain ({numbers(domain.low)}) to ({numbers(domain.high)})")
    if domain.rates:
        need = "Needs time, in seconds" if model.top.timed else "Has no rate, but flags others if it is told the time"
        lines.append(f"{need}; trained on flow at {domain.rates[0]:.2g} to {domain.rates[1]:.2g} a second")
    if spec.parameters:
        lines.append(f"Parameters: {in_words(spec.parameters)}")
    return lines + calibration(model)


def calibration(model: Model) -> list[str]:
    """How far the bands can be taken at their word; nothing for a model without any."""
    if model.members == 1:
        return []
    if model.calibrated:
        covered = model.top.record.get("scores", {}).get("held_out", {}).get("picp")
        if covered is not None and covered < LEAST_COVERAGE:
            return [
                f"Epistemic bands are too narrow: scaled by factors {numbers(model.calibration)}, a 95 % band still "
                f"holds only {100 * covered:.0f} % of the held-out stress. Train on more paths."
            ]
        return [f"Epistemic bands are calibrated, by factors {numbers(model.calibration)}."]
    if model.top.calibration is not None:
        return [
            "Epistemic bands are uncalibrated: the factors were fitted for the whole ensemble, not for this subset."
        ]
    return ["Epistemic bands are uncalibrated: that needs at least 5 held-out paths, without noise or repeated."]


def architecture(model: Model, number: int = -1) -> str:
    number %= len(model.spec.levels)
    level, parts = model.spec.levels[number], []
    if level.sliders:
        feeling = f" that feel {level.law}{' and rate' * level.timed}," * (level.law != "round")
        parts.append(f"plastic network of {level.sliders} sliders{feeling} and {level.modes} modes")
    kinds = {"variance": "VeBRNN", "members": "BRNN", "mean": "RNN"}
    if kind := next((name for role, name in kinds.items() if f"level{number}.{role}" in model.weights), None):
        kind = kind.replace("BRNN", "BNN").replace("RNN", "FNN") if model.spec.clock == "none" else kind
        parts.append(" ".join(filter(None, [kind, level.variant, f"{level.layers}x{level.hidden}"])))
    return " under a ".join(parts)


def numbers(values: Any) -> str:
    return ", ".join(f"{value + 0:.4g}" for value in values)


def scores_in_words(scores: dict[str, Any]) -> str:
    shown = (name for name in _HEADLINE if scores.get(name) is not None)
    return ", ".join(f"{name} {scores[name]:.3g}{' %' * name.endswith('error')}" for name in shown)


def simulation_in_words(simulation: dict[str, Any]) -> str:
    if simulation["method"] == "j2":
        return "J2"
    if simulation["method"] == "material":
        teacher = simulation["phase"][0]
        return str(teacher.get("identity", {}).get("name") or teacher.get("law", "J2"))
    section = " of a cross-section" * (simulation.get("components") == 6)
    clusters = f" with {'+'.join(map(str, simulation['clusters']))} clusters" if simulation["method"] == "sca" else ""
    layout = "a new layout per path" if simulation["cell"].get("per_path") else "one layout"
    unit = "voxels a side" if simulation["cell"].get("dimension") == 3 else "pixels"
    return f"{simulation['method'].upper()}{section}{clusters} at {simulation['pixels']} {unit}, {layout}"
