"""Models on disk: the .onnx file, and the names of the shipped ones."""

import hashlib
import json
import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from google.protobuf.message import DecodeError

from ..legacy.models import earliest_fields, upgraded_spec
from ..materials.conventions import COMPONENTS
from ..support.arrays import Array
from ..support.errors import Error, check_version, choices
from ..support.files import PathLike, read_arrays, read_bytes
from ..support.settings import build
from .graph.to_onnx import onnx_model
from .model import Model, Origin
from .spec import MAX_ENSEMBLE_BYTES, Spec
from .stages.chain import SCALARS, n_state, trace

FORMAT_VERSION = 3
_KEY = "umat_surrogate"
_SHIPPED = Path(__file__).parents[1] / "models"


def shipped_models() -> list[str]:
    return sorted(path.stem for path in _SHIPPED.glob("*.onnx"))


def locate(name: PathLike) -> Path:
    """The file of a shipped model's name, or the path itself."""
    if str(name) in shipped_models():
        return _SHIPPED / f"{name}.onnx"
    if Path(name).is_dir():
        raise Error(f"{name} is a folder, but not that of a training run. Give the .onnx file in it.")
    if not Path(name).exists():
        raise Error(f"{name}: no such model file, nor a shipped model. {choices(name, shipped_models())}")
    return Path(name)


def read_model(name: PathLike) -> Model:
    """The settings and weights of a model file. Its graph is not run."""
    path = locate(name)
    cure = "Copy it again, or write it with umat-surrogate export."
    try:
        content = read_bytes(path, MAX_ENSEMBLE_BYTES + 2**26)
        proto = onnx.load_model_from_string(content)
        properties = {entry.key: entry.value for entry in proto.metadata_props}
        if _KEY not in properties:
            raise Error(f"{path} is truncated, or is not a umat-surrogate model: it has no metadata. {cure}")
        meta = dict(json.loads(properties[_KEY]))
        weights = {
            tensor.name: np.frombuffer(tensor.raw_data, "<f4").reshape(tensor.dims)
            for tensor in proto.graph.initializer
            if tensor.name.startswith("level")
        }
    except (DecodeError, ValueError, TypeError, RecursionError) as error:
        raise Error(f"{path} is truncated, damaged or not an ONNX file. {cure}") from error
    label = str(name) if str(name) in shipped_models() else path.name
    origin = Origin(label, str(path.resolve()), hashlib.sha256(content).hexdigest())
    return replace(from_parts(meta, weights, path), origin=origin)


def is_run(folder: Path) -> bool:
    return (folder / "model.npz").is_file() or (folder.is_dir() and any(folder.glob("level[0-9]*-*.npz")))


def open_model(source: PathLike) -> Model:
    """The model of a finished run, of an .onnx file or of a shipped name."""
    folder = Path(source)
    if str(source) in shipped_models():
        return read_model(source)
    if (folder / "model.npz").is_file():
        weights, meta = read_arrays(folder / "model.npz")
        model = from_parts(meta, weights, folder / "model.npz")
        return replace(model, origin=Origin(folder.resolve().name, str(folder.resolve() / "model.npz"), digest(model)))
    if is_run(folder):
        raise Error(f"The run in {folder} has not finished. Repeat its train command to go on from where it stopped.")
    return read_model(source)


def as_model(source: Any) -> Model:
    """The model behind a loaded material, or in a run, a file or a shipped name."""
    from .material import Surrogate

    if isinstance(source, Model | Surrogate):
        return source if isinstance(source, Model) else source.model
    if not isinstance(source, str | os.PathLike):
        raise Error(
            f'This needs a trained model, but got {source!r:.60}. Give a name such as "composite", an .onnx file, '
            "the folder of a run, or what us.load returns."
        )
    return open_model(source)


def digest(model: Model) -> str:
    """SHA-256 of the settings and the weights."""
    result = hashlib.sha256(json.dumps(asdict(model.spec, dict_factory=earliest_fields), sort_keys=True).encode())
    for _, array in sorted(model.weights.items()):
        result.update(np.ascontiguousarray(array, "<f4").tobytes())
    return result.hexdigest()


def from_parts(meta: dict[str, Any], weights: dict[str, Array], where: object) -> Model:
    check_version(meta.get("format_version"), FORMAT_VERSION, where)
    spec = build(Spec, meta.get("model"), where)
    try:
        if not spec.levels:
            raise Error("it has no level.")
        return Model(upgraded_spec(spec) if meta["format_version"] == 1 else spec, weights)
    except Error as error:
        raise Error(f"{where} is damaged: {error} Export it again.") from error


def description(model: Model) -> dict[str, Any]:
    """The JSON that goes with a model's weights."""
    return {
        "format_version": FORMAT_VERSION,
        "component_names": COMPONENTS[model.spec.components],
        "shear": "engineering",
        "n_state": n_state(model),
        "parameter_names": model.spec.free_parameters,
        "model": asdict(model.spec),
    }


def step_graph(model: Model, dtype: str, member: int | None = None, tangent: bool = True) -> onnx.ModelProto:
    """Inputs strain, state and any dt and parameters; outputs next_state and the model's other fields of `Response`."""
    optional = [] if model.top.timed else ["dt"]
    return onnx_model(trace(model, dtype, member, tangent).outputs, dtype, model.weights, SCALARS, optional)


def model_bytes(model: Model, dtype: str = "float64") -> bytes:
    """The content of the .onnx file, whose graph computes in `dtype`."""
    proto = step_graph(model, dtype)
    onnx.helper.set_model_props(proto, {_KEY: json.dumps(description(model), allow_nan=False)})
    return proto.SerializeToString()
