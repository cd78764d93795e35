"""The input-deck lines that go with an exported C file, and the names of its materials."""

import re
import textwrap
import unicodedata
import warnings
from collections.abc import Sequence

from ..data.units import stress_factor
from ..materials.conventions import COMPONENTS
from ..support.errors import Error
from ..surrogate.model import Model
from .routine import Routine

SUFFIX = "_material.inp"
_LONGEST_NAME = 60  # of the 80 characters, some are left for CalculiX's prefix and for a number
_TEMPERATURE = "temperature"
_HOURGLASS_SHARE = 0.005  # of the shear modulus: Abaqus's own default


def material_names(models: Sequence[Model]) -> list[str]:
    """Labels that Abaqus accepts and that are safe in C, whatever the models' files are called."""
    if len(models) == 1:
        return ["SURROGATE"]
    wanted, names = [_label(model.origin.name if model.origin else "") for model in models], list[str]()
    for label in wanted:
        numbered = (f"{label}_{number}" for number in range(2, len(models) + 2))
        names.append(next(x for x in numbered if x not in wanted + names) if label in names else label)
    if names != wanted:
        warnings.warn(f"Some models have the same name. In the order given, they are {', '.join(names)}.", stacklevel=2)
    return names


def _label(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name.removesuffix(".onnx")).upper()
    label = re.sub("[^A-Z0-9]", "_", "".join(x for x in letters if not unicodedata.combining(x)))
    label = label.strip("_")[:_LONGEST_NAME]
    return label if re.match("(?!ABQ_|ABAQUS)[A-Z]", label) else f"MODEL_{label}".rstrip("_")


def input_deck(routines: Sequence[Routine]) -> str:
    lines = []
    for number, routine in enumerate(routines, 1):
        lines += [
            _unit_line(routine),
            *_condition_lines(routine),
            *_material(routine, number),
            *_section_advice(routine),
        ]
    return "\n".join(lines) + "\n"


def refuse_mixed_units(models: Sequence[Model]) -> None:
    """A solver has one system of units, and no way to learn of a material's."""
    sources = [(_label(model.origin.name if model.origin else ""), model.spec.units) for model in models]
    known = [source for source in sources if source[1]]
    for name, unit in known:
        if stress_factor(unit, known[0][1]) != 1:
            raise Error(
                f"{known[0][0]} gives stress in {known[0][1]:.40}, and {name} in {unit:.40}, but a solver has one "
                "system of units. Train them on data in the same unit (`Paths.in_units`), or export them apart."
            )
    if known and (unknown := [name for name, unit in sources if not unit]):
        warnings.warn(
            f"{unknown[0]} records no unit. Check that it is {known[0][1]:.40}, as the others'.", stacklevel=4
        )


def parameter_names(routine: Routine) -> list[str]:
    return [_harmless(item.name) for item in routine.parameters]


def _harmless(text: str) -> str:
    """A user's text, fit for a deck's comment, a C comment and a C string."""
    text = unicodedata.normalize("NFKD", text).replace("μ", "u").replace("°", "deg ")
    return re.sub(r"[^A-Za-z0-9/^.() -]", "_", text)[:40]


def _condition_lines(routine: Routine) -> list[str]:
    model, count, lines = routine.model, len(routine.parameters), []
    if (rates := model.top.domain.rates) and not model.top.timed:
        lines += [f"It has no rate, but flags flow outside {rates[0]:.2g} to {rates[1]:.2g} a second, by DTIME."]
    for item in model.spec.parameters:
        name, unit = _harmless(item.name), f" {_harmless(item.unit)}".rstrip()
        if item.fixed is not None:
            lines += [f"Its {name} is fixed at {item.fixed:g}{unit}."]
            continue
        place = 2 + routine.parameters.index(item)
        lines += [
            f"Constant {place} is {name}, from {item.low:.3g} to {item.high:.3g}{unit}. SET IT: below is the middle."
        ]
        lines += [f"Constant {place + count} says where {name} is read: 0 is PROPS({place}), -1 TEMP, and n PREDEF(n)."]
    lines += ["Thermal expansion is not modelled."] * any(item.name == _TEMPERATURE for item in model.spec.parameters)
    return [f"** {line}" for line in lines]


def _unit_line(routine: Routine) -> str:
    unit = _harmless(routine.model.spec.units) or "the unit of its data, which was not recorded"
    time = ", and takes time in seconds" * routine.model.top.timed
    return f"** {routine.name} gives stress in {unit}{time}. The rest of the deck must use the same."


def _material(routine: Routine, number: int) -> list[str]:
    """Abaqus holds a description to its rules for labels: a letter first, no full stop, and blanks only in quotes."""
    reported = [
        f'{kind.upper()}{component}, "{kind} standard deviation of S{component}"'
        for kind in ("epistemic", "aleatoric")
        for component in COMPONENTS[routine.components]
    ]
    reported.append('TRUST, "is 0 if OK and 1 if UNRELIABLE and 2 if FAILED"')
    constants = [f"{number}.", *(f"{item.middle:.4g}" for item in routine.parameters)]
    constants += ["-1." if item.name == _TEMPERATURE else "0." for item in routine.parameters]
    lines = [f"*MATERIAL, NAME={routine.name}", f"*USER MATERIAL, CONSTANTS={len(constants)}, UNSYMM"]
    lines += [", ".join(constants[start : start + 8]) for start in range(0, len(constants), 8)]
    return [*lines, "*DEPVAR", str(routine.variables), *(f"{i}, {line}" for i, line in enumerate(reported, 1))]


def _section_advice(routine: Routine) -> list[str]:
    """As comments: these keywords belong to a section, and Abaqus refuses them anywhere else."""
    if routine.components == 1:
        return []
    shear = routine.shear_modulus
    lines = ["Reduced-integration elements of first order, and modified tetrahedra and triangles,"]
    lines += ["need these two lines after their section:"]
    lines += ["*HOURGLASS STIFFNESS", f"{_HOURGLASS_SHARE * shear:.6g}"]
    if 3 in routine.serves[0]:
        lines[-1] += f", , {0.75 * _HOURGLASS_SHARE * shear:.6g}"  # against a shell's bending modes
        lines += ["Shells also need these, with each number multiplied by the thickness:"]
        lines += ["*TRANSVERSE SHEAR STIFFNESS", f"{5 / 6 * shear:.6g}, {5 / 6 * shear:.6g}, 0."]
    return [f"** {line}" for line in lines]


def as_comment(deck: str) -> str:
    return textwrap.indent(deck.rstrip(), " *   ")
