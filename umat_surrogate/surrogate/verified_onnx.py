"""A model's ONNX bytes, once onnxruntime has given the numba kernel's answers from those very bytes."""

import numpy as np
import onnx

from ..materials.conditions import TIME, Conditions
from ..support.errors import Error
from ..support.files import PathLike, atomic
from .file import model_bytes
from .material import Surrogate, session
from .model import Model

_TOLERANCE = {"float64": 1e-8, "float32": 2e-3}


def write_checked(model: Model, out: PathLike, dtype: str = "float64") -> None:
    content = checked_bytes(model, dtype)
    with atomic(out) as scratch:
        scratch.write_bytes(content)


def checked_bytes(model: Model, dtype: str = "float64") -> bytes:
    """The check takes a few steps, so that all but the first start from a non-zero state."""
    reference, dtype = Surrogate(model, threads=1), Surrogate(model, dtype=dtype).dtype
    content = model_bytes(model, dtype)
    onnx.checker.check_model(content)
    spec, runner, rng = model.spec, session(content, 1), np.random.default_rng(0)
    strain, state = np.zeros((7, spec.components), dtype), np.zeros((7, reference.n_state), dtype)
    names = [output.name for output in runner.get_outputs()]
    told = {TIME: np.geomspace(1e-3, 1e3, 7, dtype=dtype)} if model.reads_time else {}
    given = {x.name: rng.uniform(x.low, x.high, 7).astype(dtype) for x in spec.parameters if x.fixed is None}
    told |= {"parameters": np.column_stack([*given.values()])} if given else {}
    for _ in range(4):
        strain += max(spec.strain_scale / 10, 2 * spec.core_radius) * rng.standard_normal((7, spec.components))
        got = dict(zip(names, runner.run(None, {"strain": strain, "state": state, **told}), strict=True))
        expected, state = (
            vars(reference.update(strain, state, conditions=Conditions(told.get(TIME), given))),
            got["next_state"],
        )
        for name in set(names) - {"status", "step_scale"}:
            wanted = expected[name.removeprefix("next_")]
            scale = np.abs(expected["stress"] if name.endswith("std") else wanted).max()
            if not (difference := np.abs(got[name] - wanted).max()) <= _TOLERANCE[dtype] * scale:
                raise Error(
                    f"The exported graph's {name} differs from the kernel's by {difference:.3g}, so nothing was "
                    "written. Try --dtype float64, or another release of onnxruntime."
                )
    return content
