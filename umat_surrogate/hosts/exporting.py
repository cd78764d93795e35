"""Write a model for other programs: as ONNX, or as C with the Abaqus UMAT entry point."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..support.errors import Error
from ..support.files import PathLike
from ..support.outputs import check_apart, check_suffix
from ..surrogate.file import as_model
from ..surrogate.material import Surrogate
from ..surrogate.verified_onnx import write_checked
from .c_source import write_c


def export(
    model: Any,
    out: PathLike,
    *,
    dtype: str = "float64",
    level: int | None = None,
    members: int | None = None,
    residual: bool = True,
    parameters: Mapping[str, float] | None = None,
) -> list[Path]:
    """Write `out`, an .onnx or a .c file, and return the files written.

    `model` is a shipped name, a file, a run's folder or a loaded material; for a .c file, also a list of those.
    Beside a .c file goes its `*_material.inp`, with the lines for the input deck.
    `dtype` is that of the ONNX graph. The other options are those of `load`.

    >>> import umat_surrogate as us
    >>> [path.name for path in us.export("composite", "umat.c")]
    ['umat.c', 'umat_material.inp']
    """
    suffix, sources = check_suffix(out, ".onnx", ".c"), model if isinstance(model, list | tuple) else [model]
    if not sources:
        raise Error(f"There is no model to write to {out}. Give at least one.")
    if len(sources) > 1 and suffix != ".c":
        raise Error(f"{out} holds one model, but {len(sources)} were given. Only a .c file can hold several.")
    if any(isinstance(source, Surrogate) and "member" in source.identity() for source in sources):
        raise Error("One member of an ensemble cannot be exported. Give the material that it came from.")
    models = [as_model(source).select(level, members, residual, parameters) for source in sources]
    check_apart(out, [item.origin.file for item in models if item.origin])
    if suffix == ".c":
        return [Path(out), write_c(models, out)]
    write_checked(models[0], out, dtype)
    return [Path(out)]
