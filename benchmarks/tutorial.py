"""From the tutorial's picture to a validated model, by the tutorial's own commands."""

import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import RELEASE, ROOT, Row, release_folder


def followed(root, page, cache):
    """The seconds of each command on that page of the version at `root`, and the errors that it ends with."""
    text, seconds = (root / page).read_text().split("## 4.")[0], {}
    with tempfile.TemporaryDirectory() as folder:
        settings = {"cwd": folder, "check": True, "capture_output": True}
        paths = os.pathsep.join(map(str, (root, root / "training")))
        settings["env"] = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": paths}
        for language, block in re.findall(r"```(python|toml|sh)\n(.*?)```", text, re.DOTALL):
            if language == "python":
                subprocess.run([sys.executable, "-c", block], **settings)
            elif language == "toml":
                Path(folder, block.split()[1]).write_text(block)
            else:
                for _, *words in map(shlex.split, block.splitlines()):
                    start = time.perf_counter()
                    subprocess.run([sys.executable, "-m", "umat_surrogate", *words], **settings)
                    seconds[words[0]] = time.perf_counter() - start
        kinds = json.loads(Path(folder, "checked/metrics.json").read_text())["kinds"]
    return seconds, {kind: scores["path_error"] for kind, scores in kinds.items()}


def time_to_model():
    """On every core: with no kernel compiled yet, and then again."""
    with tempfile.TemporaryDirectory() as cache:
        for when in ("with nothing compiled", "the second time"):
            seconds, errors = followed(ROOT, "docs/tutorials/first-model.md", f"{cache}/now")
            before = sum(followed(release_folder(), "docs/tutorial.md", f"{cache}/then")[0].values())
            detail = ", ".join(f"`{name}` {value:.0f} s" for name, value in seconds.items())
            what = f"From a picture to a validated model, {when}, over release {RELEASE}'s"
            yield Row(what, sum(seconds.values()) / before, "×", f"{detail}; against {before:.0f} s")
    detail = ", ".join(f"{kind} {error:.2f}" for kind, error in errors.items())
    yield Row("Its `path_error` on the worst kind of path", max(errors.values()), " %", detail)
