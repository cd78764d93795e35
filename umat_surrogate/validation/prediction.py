"""`predict`: a material along the paths of a data set."""

import inspect
import os
from pathlib import Path
from typing import Any

from ..data.converting import check_output
from ..data.paths import Paths, check_same_plane, in_parameter_units
from ..data.reading import as_paths, input_files, read_paths
from ..data.writing import write_table
from ..materials.adapter import adapted, warn_of_unread
from ..materials.conditions import TIME
from ..materials.contract import Material, MaterialLike
from ..materials.drive import History, drive
from ..support.errors import Error, choices
from ..support.files import PathLike
from ..support.outputs import check_apart, check_suffix
from ..surrogate.material import Surrogate, load


def predict(
    model: PathLike | MaterialLike, data: PathLike | Paths, out: PathLike | None = None, **reading: Any
) -> History:
    """Stress, deviations and status along the strain of `data`, as (paths, steps, ...); also as a .csv at `out`.

    `model` is a shipped name, a model file, a run's folder or any material. `reading` takes the options of
    `read_paths`. A short path repeats its last strain to the end of the arrays, but not in the file.

    >>> import umat_surrogate as us
    >>> shear = us.Paths(strain=[[[0, 0, 0], [0, 0, 0.01], [0, 0, 0.02]]])
    >>> us.predict("composite", shear, out="stress.csv").stress[0, :, 2].round(1).tolist()
    [0.0, 0.2, 0.3]
    """
    check_reading(reading)
    if out is not None:
        check_suffix(out, ".csv")
        check_output(out, [data])
    material, paths = paired(model, data, reading)
    if out is not None:
        check_apart(out, inputs(material, paths))
    history = answers(material, paths)
    if out is not None:
        write_table(out, paths, history, material.units, material.plane)
    return history


def answers(material: Material, paths: Paths) -> History:
    """The material along the paths, at their time and parameters."""
    source = paths.meta.get("source", "the data")
    for name in material.needs:
        if (paths.time if name == TIME else paths.parameters.get(name)) is None:
            what, column = ("time", "time [s]") if name == TIME else (f"the parameter {name!r}", name)
            raise Error(
                f"{material.identity().get('name', 'The material')} needs {what}, but {source} has none. "
                f"Add a column '{column}' to a table, or give it to us.Paths."
            )
    if isinstance(material, Surrogate):
        paths = in_parameter_units(paths, {x.name: x.unit for x in material.model.spec.parameters if x.unit})
    warn_of_unread(material, paths.parameters)  # a file's further column is no reason to refuse it
    given = {name: table for name, table in paths.parameters.items() if material.reads(name)}
    return drive(material, paths.strain, tangent=False, time=paths.time, parameters=given)


def as_material(model: PathLike | MaterialLike, components: int = 3) -> Material:
    return load(model) if isinstance(model, str | os.PathLike) else adapted(model, components)


def check_reading(options: dict[str, Any]) -> None:
    """Paths in memory ignore the options of `read_paths`, so a slip among them would go unnoticed."""
    known = list(inspect.signature(read_paths).parameters)[1:]
    for name in options.keys() - set(known):
        raise Error(f"There is no option '{name}'; those of a model go to us.load. {choices(name, known)}")


def paired(model: PathLike | MaterialLike, data: PathLike | Paths, reading: dict[str, Any]) -> tuple[Material, Paths]:
    """A material and paths that have the same components and plane."""
    paths = as_paths(data, **reading)
    material = as_material(model, paths.components)
    if paths.components != material.components:
        raise Error(
            f"{paths.meta.get('source', 'The data')} has {paths.components} strain components, but the model takes "
            f"{material.components}. Use data of the kind that it was trained on."
        )
    check_same_plane(("The model", material.plane), paths)
    return material, paths


def inputs(material: Material, data: Paths | None = None) -> list[Path]:
    """The files that a material and its paths came from, which no output may replace."""
    sources = (material.identity().get("file"), None if data is None else data.meta.get("source"))
    model, table = (Path(item) if item and os.path.lexists(item) else None for item in sources)
    return [*([model] if model else []), *(input_files(table) if table else [])]
