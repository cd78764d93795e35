"""The command `learn`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from ..support.errors import require
from . import printing

SUMMARY = "simulate the paths that teach a model most, and train it; repeat it to resume"
EXAMPLES = ["recipe.toml --budget 30 --out learned", "recipe.toml --error 1.5 --out learned"]
_COLUMNS = "round  coarse paths  fine paths  held out  minutes  path_error"


def arguments(sub: ArgumentParser) -> None:
    sub.add_argument(
        "recipe", metavar="RECIPE", help="as for generate: a .toml file, or a shipped name such as dns-rve"
    )
    sub.add_argument("--budget", type=float, metavar="MINUTES", help="stop after this much simulation, on one core")
    sub.add_argument("--error", type=float, metavar="PERCENT", help="stop once path_error on new paths is below this")
    sub.add_argument("--coarse", type=int, metavar="PIXELS", help="of the cheap grid; 0 for none (0.4 of the recipe's)")
    sub.add_argument("--training", metavar="FILE", help="a .toml file of train's settings")
    sub.add_argument("--material", metavar="FILE.toml", help="simulate with this file's [material] table: a teacher")


def run(options: Namespace, settings: dict[str, Any]) -> None:
    require("torch", "train")
    from umat_training import learn

    named = {name: vars(options)[name] for name in ("budget", "error", "coarse", "training", "material")}
    printing.model(learn(options.recipe, options.out, progress=_show, **named, **settings).model)
    print(f"Model: {Path(options.out) / 'model.onnx'}   Report: {Path(options.out) / 'report.html'}")


def _show(row: dict[str, Any]) -> None:
    if row["round"] == 1:
        print(_COLUMNS)
    counts = "{round:5}  {coarse_paths:12}  {fine_paths:10}  {held_out_paths:8}".format(**row)
    print(f"{counts}  {row['minutes']:7.3g}  {row['error']:.2f} ± {row['standard_error']:.2f} %", flush=True)
