"""Timing and the table that every benchmark adds to."""

import json
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

import umat_surrogate as us
from umat_surrogate.fem import Boundary

RELEASE = "f501813"
ROOT = Path(__file__).parents[1]
PLATE = [Boundary("xmin", ux=0), Boundary("ymin", uy=0), Boundary("ymax", uy=0.02)]


class Row(NamedTuple):
    what: str
    value: float
    unit: str
    detail: str

    def __str__(self):
        return f"| {self.what} | {self.value:,.{0 if self.value >= 100 else 2}f}{self.unit} | {self.detail} |"


def best_times(*functions, repeats=5, warm=True):
    """The least time of each function, taken in turns so that a busy moment hits all alike."""
    best = [np.inf] * len(functions)
    for function in functions if warm else ():
        function()
    for _ in range(repeats):
        for i, function in enumerate(functions):
            start = time.perf_counter()
            function()
            best[i] = min(best[i], time.perf_counter() - start)
    return best


def release_folder():
    """A copy of the last release, in which Python finds that version's packages."""
    folder = Path(tempfile.gettempdir()) / f"umat-surrogate-{RELEASE}"
    if not (folder / "training").is_dir():
        folder.mkdir(exist_ok=True)
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
        subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
    return folder


@contextmanager
def beside_release(worker):
    """Runs that program in this version and in the last release, on one thread each.

    It answers each line of JSON with one of its seconds and its result. What is yielded takes such a line's
    settings and a number of turns, and gives each version's quickest answer.
    """
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    now, then = (
        subprocess.Popen([sys.executable, "-c", worker], cwd=at, env=one_thread, **pipes)
        for at in (ROOT, release_folder())
    )

    def quickest(settings, repeats):
        answers = [], []
        for _ in range(repeats):
            for process, own in zip((now, then), answers, strict=True):
                print(json.dumps(settings), file=process.stdin, flush=True)
                own.append(json.loads(process.stdout.readline()))
        return map(min, answers)

    with now, then:
        yield quickest


def peak_bytes(function):
    """The most memory that Python and numpy held during a call."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def flowing(material, n):
    """Strain and a non-zero state at which every point flows."""
    rng = np.random.default_rng(0)
    direction = rng.normal(size=(n, 3))
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    state = material.update(0.01 * direction, material.initial_state(n), tangent=False).state
    return 0.014 * direction + rng.normal(0, 2e-4, (n, 3)), state


def assert_close(a, b, tolerance):
    difference = np.abs(np.asarray(a) - np.asarray(b)).max() / np.abs(np.asarray(b)).max()
    if not difference <= tolerance:
        raise us.Error(f"The two sides differ by {difference:.2g}, so their times say nothing.")
