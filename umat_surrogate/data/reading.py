"""`read_paths`: whatever a user keeps strain-stress paths in."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..support.errors import Error, choices
from ..support.files import PathLike, unreadable
from .account import Account, listed, natural, quoted
from .arrays.groups import ARRAY_FILES, read_array_file
from .checks import checked
from .paths import SHEARS, Paths, join
from .tables.columns import EXAMPLE, NoHeader, is_empty
from .tables.headers import MEASURED, recognise
from .tables.quantities import Size
from .tables.sheets import WORKBOOKS, sheets
from .tables.table import Options, read_table

_REPORTS = (".rpt", ".res", ".hres")  # solvers give these names to other files too
SUFFIXES = (".npz", ".csv", ".tsv", ".txt", ".dat", *WORKBOOKS, *_REPORTS)
PICKLES = (".pickle", ".pkl")
_OTHER_FORMATS = {
    ".npy": "holds one array, without a name. Save an .npz file: numpy.savez(FILE, strain=…, stress=…).",
    **dict.fromkeys([".parquet", ".json"], "is not read. Save its arrays as .npz or .csv."),
    **dict.fromkeys([".xls", ".xlsb", ".ods", ".numbers"], "is a kind of workbook that is not read. Save it as .xlsx."),
    **dict.fromkeys([".zip", ".gz", ".7z"], "is packed. Unpack it, and give the file or the folder."),
    ".odb": "is Abaqus's own database. Write strain and stress as a report (.rpt) or a .csv file.",
}


def read_paths(
    source: PathLike,
    *,
    shear: str | None = None,
    columns: str | Sequence[str] | None = None,
    area: float | str | None = None,
    gauge_length: float | str | None = None,
) -> Paths:
    """Paths from an .npz, HDF5 or MATLAB file, a text table, a workbook, or a folder of them.

    docs/how-to/your-data.md has the rules.

    `shear` is "tensor", "engineering" or "mandel", for a file that does not say. `columns` names a table's columns,
    as in "e11,e22,g12,s11,s22,s12"; `_` skips one. `area` (mm²) and `gauge_length` (mm) turn a test machine's force
    and extension into stress and strain; as text they may have another unit, as in "2 in".

    The result's `meta["reading"]` says, in sentences, how the file was understood.

    >>> from pathlib import Path
    >>> import umat_surrogate as us
    >>> _ = Path("test.csv").write_text("Strain [%],Stress [MPa]\\n0,0\\n0.1,200\\n0.5,250\\n")
    >>> paths = us.read_paths("test.csv")
    >>> paths.strain.ravel().tolist(), paths.meta["units"]
    ([0.0, 0.001, 0.005], 'MPa')
    """
    options, account = _options(shear, columns, area, gauge_length), Account(str(source))
    with np.errstate(all="ignore"):  # a value that overflows is refused by `checked`
        parts = _parts(source, options, account)
        paths = checked(join(parts), source) if len(parts) > 1 else parts[0]
    return replace(paths, meta={**paths.meta, "source": str(source), "reading": account.close()})


def read_coupons(source: PathLike, **reading: Any) -> tuple[list[Paths], list[str]]:
    """The tests of each file or sheet apart, and how they were understood. `reading` is as for `read_paths`.

    A table may also hold a shear strain and stress alone. `meta["along"]` has the component that its headings name,
    or "shear". A gauge across the specimen is the parameter "transverse_strain", with any component that it names in
    `meta["across"]`; and a column of angles is the parameter "angle".
    """
    options, account = replace(_options(**reading), coupon=True), Account(str(source))
    with np.errstate(all="ignore"):
        return _parts(source, options, account), account.close()


def _options(shear: Any = None, columns: Any = None, area: Any = None, gauge_length: Any = None) -> Options:
    if shear not in (None, *SHEARS):
        raise Error(f"shear is {shear!r}. {choices(shear, SHEARS)}")
    return Options(shear, _names(columns), Size.parse(area, "area", 2), Size.parse(gauge_length, "gauge_length", 1))


def _parts(source: PathLike, options: Options, account: Account) -> list[Paths]:
    files = input_files(source)
    in_folder = files != [Path(source)]
    if in_folder and (others := sorted(quoted(path.name) for path in set(_listing(Path(source))) - set(files))):
        account.warn(
            f"skipped {listed(others)}: only {', '.join(SUFFIXES)} files directly in the folder are read, "
            f"or else its {', '.join(ARRAY_FILES)} files."
        )
    if not (parts := [part for file in files for part in _read_file(file, options, in_folder, account)]):
        raise Error(f"The folder {source} holds no table of strain and stress. Check the path.")
    return parts


def as_paths(source: PathLike | Paths, **options: Any) -> Paths:
    """`source` read with the options of `read_paths`, or checked if it is in memory already."""
    return checked(source) if isinstance(source, Paths) else read_paths(source, **options)


def input_files(source: PathLike | Paths) -> list[Path]:
    """The files that `source` stands for, in the order in which they are read."""
    if isinstance(source, Paths):
        return []
    if not isinstance(source, str | os.PathLike):
        raise Error(f"Data must be a file, a folder or us.Paths(strain, stress); got {type(source).__name__}.")
    if not os.path.isdir(source):  # noqa: PTH112 (Path.is_dir raises for a name that is too long)
        return [Path(source)]
    listing = [path for path in _listing(Path(source)) if not path.is_dir()]
    # Beside tables, an HDF5 or MATLAB file is most often a solver's own, or a copy of them.
    for suffixes in (SUFFIXES, ARRAY_FILES):
        if files := [path for path in listing if path.suffix.lower() in suffixes]:
            return files
    raise Error(f"The folder {source} holds no {', '.join(SUFFIXES + ARRAY_FILES)} file. Check the path.")


def _listing(folder: Path) -> list[Path]:
    """A folder's content, with numbers in their natural order, less hidden files and those that describe it."""
    aside = (".", "~$", "readme", "licen", "thumbs.db", "desktop.ini", "__macosx")
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.lower().startswith(aside))
    except OSError as error:
        raise unreadable(folder, error) from error
    return sorted(paths, key=lambda path: natural(path.name))


def _names(columns: str | Sequence[str] | None) -> list[str] | None:
    if columns is None:
        return None
    names = columns.split(",") if isinstance(columns, str) else columns
    if not all(isinstance(name, str) for name in names):
        raise Error(f"columns must be names, as in {EXAMPLE}.")
    if not any(column and column.quantity in MEASURED for column in map(recognise, names)):
        raise Error(f"--columns names no strain. Give a name for each column, as in {EXAMPLE}, with _ for one to skip.")
    return [name.strip() or "_" for name in names]


def _read_file(path: Path, options: Options, in_folder: bool, account: Account) -> Iterator[Paths]:
    suffix = path.suffix.lower()
    if suffix in PICKLES:
        raise Error(
            f"{path} is a pickle, and opening one can run any code. If you trust its source, convert it once: "
            f"umat-surrogate convert {path} --trust-pickle --out DATA.npz"
        )
    if suffix in _OTHER_FORMATS and not _is_text(path):
        raise Error(f"{path} {_OTHER_FORMATS[suffix]}")
    if suffix in (".npz", *ARRAY_FILES):
        yield from (_finished(paths, own) for paths, own in read_array_file(path, options, account.at(path)))
        return
    failures, found = [], False
    for name, grids in sheets(path):
        try:
            yield _finished(read_table(grids, options, account.at(name)), account.at(name))
            found = True
        except NoHeader as error:  # a workbook may have a sheet of notes
            failures.append(error)
            if not all(is_empty(row) for _, row in grids[0].head()):
                account.at(name).warn(
                    "skipped, as no table of strain was found in it. If it has one, check its header."
                )
    if not found and not (in_folder and suffix in _REPORTS):
        raise failures[0] if failures else Error(f"{path} has no sheet of data. Check the file.")


def _is_text(path: Path) -> bool:
    """Test machines name their text exports .xls."""
    try:
        with path.open("rb") as stream:
            start = stream.read(512)
    except OSError as error:
        raise unreadable(path, error) from error
    return path.suffix.lower() == ".xls" and not start.startswith((b"\xd0\xcf", b"PK", b"<"))


def _finished(paths: Paths, account: Account) -> Paths:
    result = checked(replace(paths, meta={**paths.meta, "source": account.where}))
    if added := np.count_nonzero(result.lengths - paths.lengths):
        account.note(f"an unloaded first row is added to {added:,} of {len(paths):,} paths.")
    return result
