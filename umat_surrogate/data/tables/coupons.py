"""What a coupon's table may hold besides a uniaxial strain and stress: shear alone, a gauge across, an angle."""

import re
import unicodedata
from dataclasses import dataclass, replace

import numpy as np

from ...support.arrays import Array
from ...support.errors import Error
from ..account import Account, quoted
from ..units import plain, strain_factor
from .columns import Layout
from .headers import Column, known_unit, without_unit
from .rows import Body

TRANSVERSE, ANGLE = "transverse_strain", "angle"  # the parameters of a path that carry them
ANY_SHEAR = "shear"  # as the direction of a test whose headings name no plane
_ACROSS = re.compile(r"(?i)transvers|lateral|(?<![a-z])(?:trans|lat|hoop|radial|width)(?![a-z])|quer|breiten")
_STRAIN = re.compile(r"(?i)strain|dehnung|epsilon|(?<![a-z])(?:eps|e)(?![a-z])|ε")
_DERIVED = re.compile(r"(?i)plasti|elasti|rate|ratio|poisson")
_ANGLE = re.compile(r"(?i)(?:(?:off.?axis|fib(?:re|er)|ply|load(?:ing)?).?)?(?:angle|winkel|theta|θ)(?:.?deg\w*)?")


@dataclass(frozen=True)
class Extras:
    """`columns` are those of a uniaxial test along the first axis. The others are given by their places."""

    columns: dict[int, Column]
    shear: Column | None  # the strain of a shear test, as it was headed
    transverse: dict[int, str]  # at most one, with its unit
    angle: list[int]

    def across(self, layout: Layout) -> str | None:
        """The component of the transverse gauge, if its heading names one."""
        return next((layout.columns[i].index for i in self.transverse if i in layout.columns), None)

    @classmethod
    def of(cls, layout: Layout, columns: dict[int, Column]) -> "Extras":
        angle = [i for i, heading in enumerate(layout.header) if _ANGLE.fullmatch(_parted(heading)[0])][:1]
        indices = {
            quantity: {column.index for column in columns.values() if column.quantity == quantity}
            for quantity in ("strain", "stress")
        }
        loaded = indices["stress"] or indices["strain"]
        if len(loaded) == 1 and (index := min(loaded)) != index[::-1]:
            wanted = index if index in indices["strain"] else ""
            kept = {i: item for i, item in columns.items() if item.quantity != "strain" or item.index == wanted}
            strain = next((item for item in kept.values() if item.quantity == "strain"), Column("strain"))
            uniaxial = {i: replace(item, index="") for i, item in kept.items()}
            return cls(uniaxial, replace(strain, index=index, last_resort=_names_no_plane(columns)), {}, angle)
        if not loaded <= {"", "11"}:
            return cls(columns, None, {}, angle)
        strains = {i: item for i, item in columns.items() if item.quantity == "strain"}
        gauges = {i: item.unit for i, item in strains.items() if item.index in ("22", "33")}
        kept = {i: item for i, item in columns.items() if i not in strains or item.index in ("", "11")}
        for i, heading in enumerate(layout.header):
            is_gauge = _ACROSS.search(heading) and _STRAIN.search(heading) and not _DERIVED.search(heading)
            if is_gauge and i not in columns:
                below = layout.units[i] if i < len(layout.units) else ""
                gauges[i] = _parted(heading)[1] or known_unit(heading) or below
        return cls(kept, None, dict(list(gauges.items())[:1]), angle)

    def parameters(self, layout: Layout, body: Body, rows: Array, account: Account) -> dict[str, Array]:
        """`rows` has the body's row for each (path, step)."""
        found = {}
        for i, unit in self.transverse.items():
            if (factor := strain_factor(unit)) is None:
                raise Error(
                    f"{account.where}: the unit of {layout.title(i)} is {quoted(unit)}. Give the transverse strain in "
                    "%, mm/m, microstrain or as a ratio, or skip it with --columns."
                )
            found[TRANSVERSE] = (body.values[i] * np.where(body.percent[i], 1e-2, factor))[rows]
            how = f"in {unit}" if factor != 1 else "a plain ratio"
            account.note(f"column {i + 1}, {layout.title(i)}, is the transverse strain, {how}.")
        for i in (i for i in self.angle if i in body.texts):
            values = body.numbers(body.texts[i])[rows]
            # An angle that changes along a test is a twist. It may stand in a path's first row alone.
            if np.isfinite(values[:, 0]).all() and ((values == values[:, :1]) | np.isnan(values)).all():
                unit = _parted(layout.header[i])[1] or (layout.units[i] if i < len(layout.units) else "")
                degrees = np.degrees(values[:, :1]) if plain(unit).lower().startswith("rad") else values[:, :1]
                found[ANGLE] = np.broadcast_to(degrees, rows.shape)
                account.note(f"column {i + 1}, {layout.title(i)}, is the angle of the test.")
        return found


def _names_no_plane(columns: dict[int, Column]) -> bool:
    return all(item.last_resort for item in columns.values() if item.index != item.index[::-1])


def _parted(heading: str) -> tuple[str, str]:
    return without_unit(unicodedata.normalize("NFKC", heading[:120]).strip().lstrip("#").strip())
