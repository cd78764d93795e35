"""A file's tensor components as the package's: 1, 3 or 6 of them, with engineering shear."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from ..materials.conventions import COMPONENTS
from ..support.arrays import Array
from ..support.errors import Error
from .account import Account, listed
from .checks import NO_STRESS

Key = tuple[str, str]  # a quantity and an index, as in ("strain", "21")
_ROUNDING = 1e-6  # of the largest strain
# What turns each convention's shear strain into γ, and its shear stress into σ.
_FACTORS = {"tensor": (2.0, 1.0), "engineering": (1.0, 1.0), "mandel": (math.sqrt(2), 1 / math.sqrt(2))}


def count_components(keys: Collection[Key], where: str, among: str) -> int:
    """1, 3 or 6. `among` lists the file's own names, for the message about a missing one."""
    found = {(quantity, _upper(index)) for quantity, index in keys}
    present = {index for _, index in found}
    stresses = {index for quantity, index in found if quantity == "stress"}
    uniaxial = present <= {"11"} or (stresses == {"11"} and "12" not in present)
    components = 1 if uniaxial else 6 if present & {"13", "23"} else 3
    for quantity in ("strain", "stress") if stresses else ("strain",):
        if missing := [index for index in COMPONENTS[components] if (quantity, index) not in found]:
            raise Error(
                f"{where} has no column for {quantity} {', '.join(missing)} among: {among}. "
                "Add or rename it, or name the columns with --columns."
            )
    return components


def assemble(
    fields: Mapping[Key, Array],
    components: int,
    stated: Mapping[str, str | None],
    given: str | None,
    account: Account,
    plane: str | None = None,
) -> tuple[dict[str, Array], str | None]:
    """The arrays of Paths, with the components last, and the plane that they show.

    `stated` has the shear convention of each index whose own name or file tells it; `given` is the user's.
    `plane` is the one that the file states.
    """
    full = {("strain", "12"), ("strain", "21")} <= fields.keys()
    fields, names = _symmetric(fields, account), COMPONENTS[components]
    stated = {_upper(index): shear for index, shear in stated.items() if shear}
    arrays = {}
    for quantity in ("strain", "stress", "stress_var"):
        if missing := [index for index in names if (quantity, index) not in fields]:
            if len(missing) < len(names):
                account.warn(f"{quantity} is left out, as it lacks {listed(missing)}.")
        else:
            arrays[quantity] = np.stack([fields[quantity, index] for index in names], axis=-1)

    conventions: dict[str, list[str]] = {}
    for at, index in enumerate(names):
        if index != index[::-1]:
            needed = np.abs(arrays["strain"][..., at]).max() > 1e-12 * np.abs(arrays["strain"]).max()
            own = stated.get(index) or ("tensor" if full and given != "engineering" else None)
            if shear := _convention(own, given, needed, full, account):
                conventions.setdefault(shear, []).append(index)
                for quantity, values in arrays.items():
                    strain_factor, stress_factor = _FACTORS[shear]
                    values[..., at] *= {"strain": strain_factor, "stress": stress_factor}.get(
                        quantity, stress_factor**2
                    )
    effects = {"tensor": "doubled to γ", "engineering": "γ already", "mandel": "converted to γ, as is its stress to σ"}
    for shear, indices in conventions.items():
        account.note(f"strain {listed(indices)} is {shear} shear, {effects[shear]}.")
    return arrays, _plane(fields, arrays, plane, account) if components == 3 else None


def as_engineering(arrays: dict[str, Array], stated: str | None, given: str | None, account: Account) -> None:
    """Convert, in place, the arrays of a test whose one component is a shear."""
    shear = str(_convention(stated, given, True, False, account))
    for quantity, factor in zip(("strain", "stress"), _FACTORS[shear], strict=True):
        if quantity in arrays:
            arrays[quantity] *= factor
    account.note(f"this is a shear test, whose strain is {shear} shear.")


def _convention(stated: str | None, given: str | None, needed: bool, full: bool, account: Account) -> str | None:
    """The convention that a file states, else the one that the user gave."""
    if stated and given and stated != given:
        account.warn(f"it states {stated} shear, so '{given}' does not apply to it.")
    elif full and not stated:
        account.warn("a full tensor holds tensor shear as a rule, but it is read as engineering shear, as told.")
    if needed and not (stated or given):
        raise Error(
            f"{account.where} does not tell whether its shear strain is tensor (ε12), engineering (γ12 = 2 ε12, as "
            "Abaqus writes E12 and LE12) or Mandel (√2 ε12). Give --shear tensor, --shear engineering or "
            '--shear mandel (in Python, shear="…").'
        )
    return stated or given


def _plane(fields: Mapping[Key, Array], arrays: dict[str, Array], stated: str | None, account: Account) -> str | None:
    """What the components 33 show. The stress among them goes into `arrays`, unless the strain is free."""
    strain, stress = fields.get(("strain", "33")), fields.get(("stress", "33"))
    strained = strain is not None and np.abs(strain).max() > _ROUNDING * np.abs(arrays["strain"]).max()
    in_plane = np.abs(arrays.get("stress", np.zeros(3)))
    stressed = stress is not None and np.abs(stress).max() > NO_STRESS * in_plane.max()
    if strained and stressed:
        raise Error(
            f"{account.where} is neither plane strain nor plane stress: its strain 33 and stress 33 both vary. "
            "Give all six components, with zeros for 13 and 23."
        )
    if (stated == "strain" and strained) or (stated == "stress" and stressed):
        raise Error(
            f"{account.where} is marked as plane {stated}, but its {stated} 33 is not zero. Correct one of the two."
        )
    if stress is not None and not strained:
        arrays["stress_zz"] = stress
    if stated:
        plane, reason = stated, "the file states"
    elif strained:
        plane, reason = "stress", "strain 33 is not zero"
    elif stressed or (strain is not None and stress is None):
        plane, reason = "strain", "stress 33 is not zero" if stressed else "strain 33 is zero"
    elif stress is None or in_plane[..., :2].max() <= 100 * NO_STRESS * in_plane.max():  # pure shear is both
        return None
    elif strain is None:
        plane, reason = "stress", "stress 33 is zero"
    elif _is_uncoupled(arrays["strain"], arrays["stress"]):
        plane, reason = "strain", "strain 33 is zero"
    else:
        account.warn(
            "strain 33 and stress 33 are both zero, so the plane is unknown. Leave out the one that is filler."
        )
        return None
    account.note(f"plane {plane}, as {reason}.")
    return plane


def _is_uncoupled(strain: Array, stress: Array) -> bool:
    """Whether the normal stresses lie along their strains, as with a Poisson's ratio of 0."""
    cross = stress[..., 0] * strain[..., 1] - stress[..., 1] * strain[..., 0]
    return bool(np.abs(cross).max() <= NO_STRESS * np.abs(stress).max() * np.abs(strain).max())


def _symmetric(fields: Mapping[Key, Array], account: Account) -> dict[Key, Array]:
    """One of each pair such as 12 and 21, which must agree."""
    peaks: dict[str, float] = {}
    for (quantity, _), values in fields.items():
        peaks[quantity] = max(peaks.get(quantity, 0.0), np.abs(values).max())
    upper: dict[Key, Array] = {}
    for quantity, index in sorted(fields):
        values = fields[quantity, index]
        if np.abs(upper.setdefault((quantity, _upper(index)), values) - values).max() > 1e-4 * peaks[quantity]:
            raise Error(
                f"{account.where}: {quantity} {index[::-1]} and {index} differ, so this is not a symmetric tensor. "
                "Export the small strain and the Cauchy stress, not a gradient or a Piola stress."
            )
    return upper


def _upper(index: str) -> str:
    return "".join(sorted(index))
