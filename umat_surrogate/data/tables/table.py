"""One table of strain and stress as Paths."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...support.arrays import Array
from ...support.errors import Error
from ..account import Account
from ..components import as_engineering, assemble
from ..paths import Paths, as_fields, stack
from ..timing import conditions_from
from .columns import Layout, columns_with_units, find_layout
from .coupons import ANGLE, ANY_SHEAR, Extras
from .guesses import Guess, along_its_axis, understood
from .headers import Column, recognise
from .others import loading, records, report_unused
from .quantities import Size, by_unit, in_common_units, select
from .rows import read_body
from .sheets import Grid
from .splitting import split


@dataclass(frozen=True)
class Options:
    """What the user tells of a file; see `read_paths`."""

    shear: str | None = None
    names: Sequence[str] | None = None
    area: Size | None = None
    gauge_length: Size | None = None
    coupon: bool = False  # see `read_coupons`


def read_table(grids: list[Grid], options: Options, account: Account) -> Paths:
    """The paths as they stand in the table, before `checked` adds unloaded rows."""
    draft = Account(account.where)
    layout = find_layout(grids, options.names, Guess.SHEAR if options.coupon else Guess.BY_HEADER, draft)
    try:
        paths = _read(layout, options, draft)
    except Error as error:
        # A guessed column may be a channel that was not connected. The plain headings may do without it.
        if layout.columns == understood(layout.header, Guess.NONE):
            raise
        draft = Account(account.where)
        try:
            paths = _read(find_layout(grids, options.names, Guess.NONE, draft), options, draft)
        except Error:
            raise error from None
    account.adopt(draft)
    return paths


def _read(layout: Layout, options: Options, account: Account) -> Paths:
    columns, axis = along_its_axis(columns_with_units(layout, account))
    extras = Extras.of(layout, columns) if options.coupon else Extras(columns, None, {}, [])
    columns = extras.columns
    if axis and not options.coupon:
        account.note_setting("the axis of the test", [axis])
        if axis != "11":
            account.note(f"the test is along {axis}, which is read as the one component, 11.")
    if all(column.index in ("", "11") for column in columns.values()):
        columns = {i: by_unit(column) for i, column in columns.items()}
    sizes = options.area, options.gauge_length
    selection = select(columns, layout.header, *sizes, account)
    flags = [i for i, column in columns.items() if column.quantity == "plane" and selection.components == 3][:1]
    used = {*selection.columns.values(), *selection.spare.values(), *flags, *extras.transverse}
    body = read_body(layout, sorted(used), account)

    fields, units = in_common_units(selection, columns, layout.header, body, sizes, account)
    stated = {index: columns[i].shear for (quantity, index), i in selection.columns.items() if quantity == "strain"}
    arrays, plane = assemble(
        fields, selection.components, stated, options.shear, account, _flag(body.values, flags, account)
    )
    if extras.shear:
        axis = _converted_shear(extras.shear, arrays, options.shear, account)
    guessed = any(not recognise(layout.header[i]) for key, i in selection.columns.items() if key[0] == "strain")
    if guessed and not arrays["strain"].any():
        raise Error(f"{account.where}: its strain is zero throughout. Name the columns with --columns.")
    pieces, labels = split(layout, body, arrays["strain"], arrays.get("stress"), account, not options.coupon)
    rows, lengths = stack(pieces), np.array([*map(len, pieces)])
    arrays = {name: values[rows] for name, values in arrays.items()}
    given, told = conditions_from(records(layout, body, rows), loading(layout, body, rows, arrays, lengths), account)
    sources = {quantity: layout.columns[i].quantity for (quantity, _), i in selection.columns.items()}
    timed = given["time"] is not None
    given["parameters"] |= extras.parameters(layout, body, rows, account)
    angles = extras.angle if ANGLE in given["parameters"] else []
    for i in angles:
        body.texts.pop(i)  # tests may differ in it
    report_unused(layout, body, rows, [*labels, *angles], sources, timed, account)
    meta: dict[str, Any] = {"units": units, "plane": plane, "parameter_units": told}
    meta |= {"along": axis, "across": extras.across(layout)} if options.coupon else {}
    return Paths(**as_fields(arrays) | given, lengths=lengths, meta={key: item for key, item in meta.items() if item})


def _converted_shear(strain: Column, arrays: dict[str, Array], given: str | None, account: Account) -> str:
    """The plane of a shear test, whose `arrays` then hold engineering shear."""
    if strain.last_resort and not (strain.shear or given):
        given = "engineering"
        account.warn("its shear strain is taken to be γ, as test machines give it. If it is γ/2, give --shear tensor.")
    as_engineering(arrays, strain.shear, given, account)
    return ANY_SHEAR if strain.last_resort else "".join(sorted(strain.index))


def _flag(values: dict[int, Array], flags: list[int], account: Account) -> str | None:
    """The plane that a column `plane_stress` states."""
    if not flags:
        return None
    stated = set(values[flags[0]].tolist())
    if stated not in ({0}, {1}):
        raise Error(
            f"{account.where}: 'plane_stress' must be 1 in every row, or 0 in every row. Keep the planes apart."
        )
    return "stress" if stated == {1} else "strain"
