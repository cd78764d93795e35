"""Models as one C file with the Abaqus UMAT entry point."""

import re
from collections.abc import Sequence
from pathlib import Path

from ..legacy.folders import deck_files
from ..materials.contract import FAILED_STEP_SCALE
from ..support.files import PathLike, atomic
from ..support.locks import locked
from ..support.outputs import Folder
from ..surrogate.graph.to_c import PRELUDE, c_function, c_table
from ..surrogate.model import Model
from ..surrogate.parameters import MAX_PARAMETERS
from ..surrogate.stages.chain import n_state
from . import deck
from .routine import KEPT, Routine


def write_c(models: Sequence[Model], out: PathLike) -> Path:
    """Write the source, and beside it the deck, whose path is returned. Neither is replaced unless both can be."""
    deck.refuse_mixed_units(models)
    routines = [Routine(*pair) for pair in zip(deck.material_names(models), models, strict=True)]
    lines, side = deck.input_deck(routines), Path(out).with_name(Path(out).stem + deck.SUFFIX)
    inputs = [model.origin.file for model in models if model.origin]
    source = _source(routines, lines)
    with locked(side.parent, "export", wait=10), atomic(out) as scratch:
        folder = Folder(side.parent, "export", inputs, deck_files)
        scratch.write_text(source, encoding="utf-8")
        if not (side.is_file() and side.read_bytes() == lines.encode()):  # as in a copy without the folder's journal
            folder.write_text(side.name, lines)
    return side


def _source(routines: Sequence[Routine], lines: str) -> str:
    """Of a model's own text, only its names and units enter, as `deck` has cleaned them."""
    definitions, rows = zip(*(_definition(routine, f"model{i}") for i, routine in enumerate(routines)), strict=True)
    parts = {
        "DECK": deck.as_comment(lines),
        "PRELUDE": PRELUDE,
        "MODELS": "\n".join([*definitions, "static const Model MODELS[] = {", *rows, "};"]),
        "NAMES": '"' + ", ".join(routine.name for routine in routines) + '"',
        "KEPT": str(KEPT),
        "MAX_PARAMETERS": str(MAX_PARAMETERS),
        "FAILED_STEP_SCALE": repr(FAILED_STEP_SCALE),
    }
    template = Path(__file__).with_name("umat.c").read_text(encoding="utf-8")
    return re.sub(r"@(\w+)@", lambda found: parts[found[1]], template)


def _definition(routine: Routine, symbol: str) -> tuple[str, str]:
    """The model's function and tables, and its row of MODELS."""
    step, model = routine.step, routine.model
    function = c_function(symbol, [step.strain, step.state, step.dt, step.parameters], routine.results())
    tables = {f"{symbol}_elastic": routine.elastic, f"{symbol}_unlearned": routine.unlearned}
    sizes, elements = routine.serves
    numbers = [routine.components, routine.outputs, n_state(model), function.work, sum(1 << n for n in sizes)]
    numbers += [int(routine.plane_stress), int("dissipation" in step.outputs), int(model.top.timed)]
    numbers += [len(routine.parameters)]
    texts = [f'"{text}"' for text in (routine.name, elements, ", ".join(deck.parameter_names(routine)))]
    row = ", ".join([*texts, symbol, *map(str, numbers), *tables])
    return function.source + "".join(c_table(*item) for item in tables.items()), f"    {{{row}}},"
