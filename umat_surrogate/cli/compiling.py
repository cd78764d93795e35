"""A model's kernels, compiled on another core while a command does other work."""

import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager

from ..support.apart import python_for


@contextmanager
def kernels_meanwhile() -> Iterator[None]:
    """They go to the cache on disk, where training, and then `export` or `validate`, finds them."""
    from ..support.jit import cores

    quiet = subprocess.DEVNULL
    try:
        command, env = python_for(_compile)
        child = subprocess.Popen(command, env=env, stdin=quiet, stdout=quiet, stderr=quiet) if cores() > 1 else None
    except OSError:
        child = None
    try:
        yield
        if child is not None:
            child.wait()
    finally:
        if child is not None:
            child.kill()
            child.wait()


def _compile() -> None:
    """A kernel depends on the kind of slider and on the precision, and not on a model's weights."""
    from ..support.kernel_cache import KernelCache
    from ..surrogate.kernel.step import step
    from ..surrogate.material import load

    for dtype in ("float32", "float64") if isinstance(step._cache, KernelCache) else ():
        material = load("composite", dtype=dtype, threads=1)
        material.update([[0, 0, 0]], material.initial_state(1))
    os._exit(0)
