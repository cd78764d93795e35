"""The command's arguments."""

from argparse import ArgumentParser, RawDescriptionHelpFormatter

from .. import __version__
from . import adjusting, learning

_MODEL = "a shipped name, such as composite, an .onnx file or a run's folder"
_DATA = "an .npz, .csv, .tsv, .txt, .xlsx, .h5 or .mat file, or a folder of them"
_EXAMPLES = {
    "demo": ["--out out/demo"],
    "solve": ["job.toml --out results"],
    "generate": ["recipe.toml --out data.npz"],
    "train": ["cheap.npz exact.csv --out run --minutes 10"],
    "export": ["run --out model.onnx", "model.onnx --out umat.c"],
    "predict": ["composite paths.csv --out stress.csv"],
    "validate": ["model.onnx test.csv --out checked", "composite --replay results --out replayed"],
    "zoom": ["results --out zoomed", "results --at 0.3 0 --step 10 --out zoomed"],
    "refine": ["composite results --out refined"],
    "adjust": adjusting.EXAMPLES,
    "learn": learning.EXAMPLES,
    "study": ["data-size --out studies"],
    "convert": ["coupon.csv --area 20 --gauge-length 50 --out coupon.npz"],
    "info": ["composite", "tests.xlsx --shear engineering"],
}


def parser() -> ArgumentParser:
    top = ArgumentParser(
        prog="umat-surrogate",
        description="A Bayesian recurrent network as a user material.",
        epilog=_example("demo"),
        formatter_class=RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="version", version=__version__)
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(
        name: str, summary: str, out: str | None, reads: bool = False, simulates: bool = False
    ) -> ArgumentParser:
        sub = commands.add_parser(
            name,
            help=summary,
            description=summary,
            epilog=_example(name),
            formatter_class=RawDescriptionHelpFormatter,
            allow_abbrev=False,  # so that a flag added later cannot break a script
        )
        if out:
            sub.add_argument("--out", required=True, metavar=out, help="where to write")
        if reads:
            sub.add_argument("--shear", choices=["tensor", "engineering", "mandel"], help="for data that does not say")
            sub.add_argument("--columns", metavar="NAMES", help="for a table without a header: e11,e22,g12,s11,s22,s12")
            sub.add_argument("--area", metavar="A", help='of the specimen, for a column of force: in mm², or "0.2 in2"')
            sub.add_argument("--gauge-length", metavar="L", help='for a column of extension: in mm, or "2 in"')
        if simulates:
            sub.add_argument("--workers", type=int, metavar="N", help="processes on this machine (default: all cores)")
            sub.add_argument("--scheduler", metavar="ADDRESS", help="simulate on this dask cluster instead")
        return sub

    command("demo", "solve a plate with a hole through a few cycles, and zoom into its worst point", "DIR")

    sub = command("solve", "solve a job file; writes curve.csv, a VTU series and report.html", "DIR")
    sub.add_argument("job", metavar="JOB.toml")
    sub.add_argument("--resume", action="store_true", help="go on from the checkpoint in DIR")

    sub = command("generate", "simulate strain paths with DNS or SCA; repeat it to resume", "DATA.npz", simulates=True)
    sub.add_argument("recipe", metavar="RECIPE", help="a .toml file, or a shipped name such as dns-sve")

    sub = command("train", "train a model; repeat it to resume", "RUN", reads=True)
    sub.add_argument("data", nargs="+", metavar="DATA", help=f"one per fidelity, lowest first: {_DATA}")
    sub.add_argument("--recipe", metavar="FILE", help="a .toml file of settings, or a shipped name such as paper")
    sub.add_argument("--minutes", type=float, metavar="N", help="shorten every stage to finish in this time")
    sub.add_argument("--device", default="cpu", help="cpu (default) or cuda")

    sub = command("export", "write a run or a model as .onnx, or as .c with the Abaqus UMAT entry point", "FILE")
    sub.add_argument("model", nargs="+", metavar="MODEL", help=f"{_MODEL}; a .c file can hold several")
    sub.add_argument("--dtype", choices=["float64", "float32"], default="float64", help="of the ONNX graph")
    _selection(sub)

    sub = command("predict", "write stress and uncertainty along given paths", "FILE.csv", reads=True)
    sub.add_argument("model", metavar="MODEL", help=_MODEL)
    sub.add_argument("data", metavar="DATA", help=_DATA)
    _selection(sub)

    sub = command("validate", "score a model; writes metrics.json and report.html", "DIR", reads=True, simulates=True)
    sub.add_argument("model", metavar="MODEL", help=_MODEL)
    sub.add_argument("data", nargs="?", metavar="DATA", help=_DATA)
    sub.add_argument("--dns", action="store_true", help="against new simulations of the model's micro-problem")
    sub.add_argument("--replay", metavar="RESULTS", help="against simulations of a finished solve's strain histories")
    sub.add_argument("--material", metavar="FILE.toml", help="simulate with this file's [material] table: a teacher")
    sub.add_argument("--paths", type=int, metavar="N", help="how many to simulate (default: some minutes' worth)")
    sub.add_argument("--seed", type=int, default=0, help="of the new paths, or of the choice of points (0)")
    _selection(sub)

    sub = command("zoom", "look inside the material at one point of a solve; writes report.html", "DIR")
    sub.add_argument("results", metavar="RESULTS", help="the folder of a finished solve")
    sub.add_argument("--point", type=int, metavar="N", help="an integration point (default: the worst)")
    sub.add_argument("--at", type=float, nargs="+", metavar="X", help="the point nearest to this place: X Y, or X Y Z")
    sub.add_argument("--step", type=int, metavar="N", help="the step to show (default: the point's worst)")
    sub.add_argument("--pixels", type=int, metavar="N", help="of the cell's grid; with it, no step is left out")
    sub.add_argument("--model", metavar="MODEL", help="the solve's model, if it has moved")
    sub.add_argument("--material", action="append", metavar="FILE.toml", help="its [material] is a UMAT in the cell")

    sub = command("refine", "improve a model where a solve found it weak; writes model.onnx", "DIR", simulates=True)
    sub.add_argument("model", metavar="MODEL", help=_MODEL)
    sub.add_argument("results", metavar="RESULTS", help="the folder of a finished solve")
    sub.add_argument("--paths", type=int, default=24, metavar="N", help="histories to simulate and learn (24)")
    sub.add_argument("--test-paths", type=int, default=24, metavar="N", help="other histories to score on (24)")
    sub.add_argument("--select", choices=["active", "random"], default="active", help="how to pick them (active)")
    sub.add_argument("--iterations", type=int, default=1000, metavar="N", help="of retraining (1000)")
    sub.add_argument("--minutes", type=float, metavar="N", help="time budget of the retraining")
    sub.add_argument("--seed", type=int, default=0, help="of the choice of points, and of the retraining (0)")
    sub.add_argument("--material", metavar="FILE.toml", help="simulate with this file's [material] table: a teacher")

    adjusting.arguments(command("adjust", adjusting.SUMMARY, "DIR", reads=True))
    learning.arguments(command("learn", learning.SUMMARY, "DIR", simulates=True))

    sub = command("study", "run one of the paper's experiments; repeat it to resume", "DIR", simulates=True)
    sub.add_argument("recipe", metavar="STUDY", help="a .toml file, a shipped name such as data-size, or all")
    sub.add_argument("--scale", choices=["quick", "paper"], default="quick", help="default: quick")
    sub.add_argument("--seeds", type=int, default=3, metavar="N", help="repeats of each training (3)")

    sub = command("convert", "write data as .npz or .csv", "FILE", reads=True)
    sub.add_argument("data", nargs="+", metavar="DATA", help=_DATA)
    sub.add_argument("--trust-pickle", action="store_true", help="open pandas pickles, which can run any code")

    sub = command("info", "say what a model, run, data set or solve holds, and how a table is read", None, reads=True)
    sub.add_argument("file", metavar="FILE", help="a model, a run's or a solve's folder, or data")
    return top


def _example(command: str) -> str:
    return "\n".join(["example:", *(f"  umat-surrogate {command} {arguments}" for arguments in _EXAMPLES[command])])


def _selection(sub: ArgumentParser) -> None:
    sub.add_argument("--level", type=int, metavar="K", help="a lower fidelity of the model; 0 is the lowest")
    sub.add_argument("--members", type=int, metavar="N", help="keep this many of the ensemble")
    sub.add_argument("--parameter", action="append", metavar="NAME=VALUE", help="fix one of the model's parameters")
    sub.add_argument(
        "--no-residual", dest="residual", action="store_false", help="the plastic network alone: a symmetric tangent"
    )
