"""Headings that give strain or stress only in the light of the whole header.

They count where no plain heading gives that quantity, and only if they are the one candidate.
"""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from functools import lru_cache

from ...materials.conventions import COMPONENTS
from .entries import is_value
from .headers import QUALIFIERS, Column, recognise, without_unit

INSTRUMENTS = r"video|dic|optical|laser|clipon|clip|gauge|gage|extensometer|virtual|ave|lvdt"
_BESIDE = rf"(?:{QUALIFIERS[:-1]}|{INSTRUMENTS}|measured|corrected|specimen|global|overall|applied)*"
_STEMS = {
    "strain": re.compile(rf"{_BESIDE}(?:strains?|dehnung|epsilon|eps|ε|ln[uv]|hencky(?:strain)?){_BESIDE}"),
    "stress": re.compile(rf"{_BESIDE}(?:stress(?:es)?|spannung|sigma|sig|σ|s?cau(?:chy)?|t){_BESIDE}"),
}
_AVERAGE = re.compile(r"(?i)(?:avg|average|mean)\s*\((.*)\)(.*)")  # as ParaView heads a value over time
_INDEXED = re.compile(r"(.*?)[\s_.:-]*([1-3]{2}|[xyz]{2})")
_NUMBERED = (re.compile(r"(?P<number>\d)_(?P<stem>.*)"), re.compile(r"(?P<stem>.*?\D)[_:](?P<number>\d)"))
_NINE = [row + column for row in "123" for column in "123"]
_SHEAR_ALONE = {
    "strain": re.compile(rf"{_BESIDE}(?:inplane)?(?:shear{_BESIDE}strain|gamma|γ|scherung|schubdehnung)(?:γ|gamma)?"),
    "stress": re.compile(rf"{_BESIDE}(?:inplane)?(?:shear{_BESIDE}stress|tau|τ|sch(?:ub|er)spannung)(?:τ|tau)?"),
}


class Guess(IntEnum):
    """Which headings count: the plain ones; those that the whole header explains; those of a shear test too."""

    NONE = 0
    BY_HEADER = 1
    SHEAR = 2


def understood(header: Sequence[str], guess: Guess) -> dict[int, Column]:
    """The columns of a known meaning, by their places."""
    headings = {i: heading for i, heading in enumerate(header) if not is_value(heading)}
    columns = {i: column for i, heading in headings.items() if (column := recognise(heading))}
    if not guess:
        return columns
    families: dict[tuple[str, str], dict[int, tuple[Column, int | None]]] = {}
    for i, heading in headings.items():
        if found := _guess(heading):
            stem, column, number = found
            if i not in columns or number is not None:
                families.setdefault((column.quantity, stem), {})[i] = column, number
    for quantity in _STEMS:
        fitting = [
            placed for (own, stem), family in families.items() if own == quantity and (placed := _placed(stem, family))
        ]
        if len(fitting) == 1:
            plain = [column for i, column in columns.items() if column.quantity == quantity and i not in fitting[0]]
            if all(column.index != column.index[::-1] for column in plain):  # Txy is a plain heading, and Txx is not
                columns |= fitting[0]
    if guess == Guess.SHEAR:
        columns |= _of_a_shear_test(headings, columns)
    return dict(sorted(columns.items()))


def along_its_axis(columns: dict[int, Column]) -> tuple[dict[int, Column], str | None]:
    """A uniaxial test along any one axis as one along the first; and that axis, if the headings name it."""
    indices = {
        quantity: {column.index for column in columns.values() if column.quantity == quantity} - {""}
        for quantity in ("strain", "stress")
    }
    loaded, normals = indices["stress"] or indices["strain"], set(COMPONENTS[6][:3])
    if len(loaded) != 1 or not loaded | indices["strain"] <= normals:
        return columns, None
    (axis,) = loaded
    swap = {"11": axis, axis: "11"}
    return {i: replace(column, index=swap.get(column.index, column.index)) for i, column in columns.items()}, axis


def _of_a_shear_test(headings: dict[int, str], known: dict[int, Column]) -> dict[int, Column]:
    """A shear stress and strain that name no plane, unless the `known` columns make another test."""
    found, has = {}, {column.quantity for column in known.values()}
    for i, heading in headings.items():
        name, unit = without_unit(unicodedata.normalize("NFKC", heading[:120]).strip().lstrip("#").strip())
        word = re.sub(r"[\W_]+", "", name.lower())
        for quantity, pattern in _SHEAR_ALONE.items():
            if i not in known and pattern.fullmatch(word):
                shear = "tensor" if "tensor" in word else "engineering" if re.search("eng|gamma|γ", word) else None
                found[i] = Column(quantity, "12", shear, unit, last_resort=True)
    sheared = any(column.quantity == "stress" for column in found.values())
    return found if "stress" not in has and (sheared or "strain" not in has) else {}


def _placed(stem: str, family: dict[int, tuple[Column, int | None]]) -> dict[int, Column]:
    """A family's columns with their indices; none where the numbers leave the order of the components open."""
    numbers = [number for _, number in family.values() if number is not None]
    if not numbers:
        lone_t = stem == "t" and len(family) == 1 and not any(column.unit for column, _ in family.values())
        return {} if lone_t else {i: column for i, (column, _) in family.items()}
    first = min(numbers)
    if stem == "t" or len(numbers) < len(family):  # thermocouples are numbered so
        return {}
    if numbers != [0] and (first > 1 or sorted(numbers) != list(range(first, first + 9))):
        return {}
    return {i: replace(family[i][0], index=_NINE[number - first]) for i, number in zip(family, numbers, strict=True)}


@lru_cache(4096)
def _guess(heading: str) -> tuple[str, Column, int | None] | None:
    """The name that a heading shares with its tensor's other components; its meaning; and its number among them."""
    if len(heading) > 120 or "magnitude" in heading.lower():
        return None
    text = unicodedata.normalize("NFKC", heading).strip().lstrip("#").strip()
    if match := _AVERAGE.fullmatch(text):
        text = match[1] + match[2]
    text = re.sub(r"ln\(([UV])\)", r"ln\1", text)  # DAMASK's logarithmic strain
    name, unit = without_unit(re.sub(r"\s*[(\[](\d)[)\]]", r":\1", text, count=1))
    name, index, number = name.lower(), "", None
    if match := _NUMBERED[0].fullmatch(name) or _NUMBERED[1].fullmatch(name):
        name, number = match["stem"], int(match["number"])
    elif match := _INDEXED.fullmatch(name):
        name, index = match[1], match[2].translate(str.maketrans("xyz", "123"))
    stem = re.sub(r"[\W_]+", "", name)
    quantity = next((quantity for quantity, pattern in _STEMS.items() if pattern.fullmatch(stem)), None)
    is_t = not re.search("stress|spann|sig|σ|cau", stem)
    if quantity is None or (quantity == "stress" and is_t and (stem != "t" or not index)):
        return None
    if "shear" in stem and not index:
        return None
    shear = next((word for word in ("tensor", "mandel") if word in stem and quantity == "strain"), None)
    return stem, Column(quantity, index, shear, unit, compressive="compress" in stem), number
