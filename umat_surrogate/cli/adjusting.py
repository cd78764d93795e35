"""The command `adjust`."""

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from ..support.errors import require

SUMMARY = "fit a model to a few tests of the real material; writes model.onnx and report.html"
EXAMPLES = ["composite-3d tension.csv --out adjusted", "carbon-epoxy tests.toml --out adjusted"]


def arguments(sub: ArgumentParser) -> None:
    sub.add_argument("model", metavar="MODEL", help="a shipped name, an .onnx file or a run's folder")
    sub.add_argument(
        "tests", nargs="+", metavar="TESTS", help="files or folders of tests, or a .toml file that lists them"
    )
    sub.add_argument("--along", metavar="COMPONENT", help="what is loaded: 11 (default), 22, 13 and so on, or shear")
    sub.add_argument("--angle", type=float, metavar="DEGREES", help="of the load from the fibres, or else from axis 1")
    sub.add_argument("--rate", type=float, metavar="R", help="of the strain, in 1/s, for tests without time")
    sub.add_argument("--compression", action="store_true", default=None, help="the tests count compression as positive")
    sub.add_argument(
        "--parameter", action="append", default=[], metavar="NAME=VALUE", help="of the model, in the tests"
    )


def run(options: Namespace, settings: dict[str, Any]) -> None:
    require("torch", "train")
    from umat_training import adjust

    settings = settings | {name: vars(options)[name] for name in ("along", "angle", "rate", "compression")}
    adjust(options.model, options.tests, options.out, **settings)
    out = Path(options.out)
    result = json.loads((out / "metrics.json").read_text(encoding="utf-8"))
    print(result["verdict"]["headline"], *result["verdict"]["reasons"], sep="\n  ")
    for test in result["tests"]:
        print(f"{test['name']}, {test['kind']}: {test['before']:.1f} % off before, {test['after']:.1f} % after")
        for note in test["notes"]:
            print(f"  {note}")
    print(f"New model: {out / 'model.onnx'}   Report: {out / 'report.html'}")
