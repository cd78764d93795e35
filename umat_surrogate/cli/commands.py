"""One function per subcommand: from arguments to a public function, and from its result to a few lines."""

from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..data.reading import read_paths
from ..materials.contract import Material
from ..support.errors import Error, require
from ..surrogate.file import is_run, open_model
from . import adjusting, learning, printing
from .compiling import kernels_meanwhile


def demo(options: Namespace) -> None:
    from ..fem.demo import run_demo
    from ..validation.zoom.workflow import zoom

    _solved(lambda: run_demo(options.out))
    print()
    printing.zoom(zoom(options.out, Path(options.out) / "zoom"))


def solve(options: Namespace) -> None:
    from ..fem import run_job

    _solved(lambda: run_job(options.job, options.out, options.resume))


def generate(options: Namespace) -> None:
    from ..micro.generation import generate

    printing.data(generate(options.recipe, options.out, **_where(options)))
    print(f"Wrote {options.out}")


def train(options: Namespace) -> None:
    with kernels_meanwhile():
        require("torch", "train")
        from umat_training import train

        settings = _named(options, "minutes", "device") | _reading(options)
        printing.model(train(options.data, options.out, options.recipe, **settings).model)
    print(f"Next: umat-surrogate export {options.out} --out MODEL.onnx")


def export(options: Namespace) -> None:
    from ..hosts.exporting import export

    models = options.model if len(options.model) > 1 else options.model[0]
    written = export(models, options.out, dtype=options.dtype, **_selection(options))
    for source in options.model:
        printing.bands(source, **_selection(options))
    print(f"Wrote {' and '.join(map(str, written))}")


def predict(options: Namespace) -> None:
    from ..validation.prediction import predict

    material = _material(options)
    history = predict(material, options.data, options.out, **_reading(options))
    printing.bands(material)
    printing.prediction(history, options.out)


def validate(options: Namespace) -> None:
    from ..validation.compare import validate

    settings = _named(options, "dns", "replay", "material", "paths", "seed") | _where(options) | _reading(options)
    result = validate(_material(options), options.data, options.out, **settings)
    printing.validation(result, options.out)
    if result.failed:
        raise Error(
            f"The model FAILED on {result['failed_paths']:.0%} of the paths, so it has not been validated. "
            "Check the unit and the size of the strain with umat-surrogate info."
        )


def zoom(options: Namespace) -> None:
    from ..validation.zoom.workflow import zoom

    settings = _named(options, "point", "at", "step", "pixels", "model", "material")
    printing.zoom(zoom(options.results, options.out, **settings))


def refine(options: Namespace) -> None:
    require("torch", "train")
    from umat_training import refine

    settings = _named(options, "paths", "test_paths", "select", "iterations", "minutes", "seed", "material") | _where(
        options
    )
    printing.refinement(refine(options.model, options.results, options.out, **settings), options.out)


def adjust(options: Namespace) -> None:
    adjusting.run(options, _reading(options) | _parameters(options))


def learn(options: Namespace) -> None:
    learning.run(options, _where(options))


def study(options: Namespace) -> None:
    require("torch", "train")
    from umat_training import study

    for folder in study(options.recipe, options.out, **_named(options, "scale", "seeds"), **_where(options)):
        print(f"Wrote {folder / 'report.html'}")


def convert(options: Namespace) -> None:
    from ..data.converting import convert

    printing.data(convert(options.data, options.out, trust_pickle=options.trust_pickle, **_reading(options)))
    print(f"Wrote {options.out}")


def info(options: Namespace) -> None:
    path = Path(options.file)
    if (path / "summary.json").is_file():
        from ..fem.results.folder import read_summary

        printing.solve(read_summary(path), path)
    elif is_run(path) or path.suffix.lower() == ".onnx" or not (path.suffix or path.exists()):
        printing.model(open_model(options.file))
    else:
        printing.data(read_paths(options.file, **_reading(options)))


_ALL = (demo, solve, zoom, generate, train, learn, refine, adjust, study, export, predict, validate, convert, info)
COMMANDS = {command.__name__: command for command in _ALL}


def _solved(run: Callable[[], Any]) -> None:
    from ..fem import Stopped

    try:
        solution = run()
    except Stopped as stop:
        printing.solve(stop.solution.summary, str(stop.solution.folder))
        raise
    printing.solve(solution.summary, solution.folder)


def _material(options: Namespace) -> Material:
    from ..surrogate.material import load

    return load(options.model, **_selection(options))


def _named(options: Namespace, *names: str) -> dict[str, Any]:
    return {name: vars(options)[name] for name in names}


def _selection(options: Namespace) -> dict[str, Any]:
    return _named(options, "level", "members", "residual") | _parameters(options)


def _parameters(options: Namespace) -> dict[str, Any]:
    return {"parameters": dict(map(_pair, options.parameter or ()))}


def _pair(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    with suppress(ValueError):
        if name.strip():
            return name.strip(), float(value)
    raise Error(f"--parameter is {text!r:.60}. Give NAME=VALUE, as in volume_fraction=0.4.")


def _reading(options: Namespace) -> dict[str, Any]:
    given = _named(options, "shear", "columns", "area", "gauge_length")
    return {name: value for name, value in given.items() if value is not None}


def _where(options: Namespace) -> dict[str, Any]:
    return _named(options, "workers", "scheduler")
