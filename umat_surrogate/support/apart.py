"""Reading a file in a process of its own, so that a native library which crashes or hangs ends only that."""

import faulthandler
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from .errors import Error
from .files import unreadable

Result = TypeVar("Result")
# What a library may take over a file: so much, and so much more for each of its bytes.
SECONDS, SECONDS_PER_BYTE = 10.0, 1e-6
MEMORY, MEMORY_PER_BYTE = 2**31, 40
_is_child = False


def apart(read: Callable[[Path], Result], path: Path, what: str) -> Result:
    """`read(path)`, for a function at the top of its module. `what` the file should be goes into a refusal."""
    command, env = python_for(_serve)
    with tempfile.TemporaryDirectory() as folder:
        # Not multiprocessing, which would run an unguarded script again. The answer goes through a file of our own,
        # since libraries print.
        answer = Path(folder) / "answer"
        child = subprocess.run(
            command,
            input=pickle.dumps((read, path, what, answer)),
            capture_output=True,
            env=env | {"TMPDIR": folder},
        )
        if child.returncode and b"Traceback (most recent call last)" in child.stderr:
            last = child.stderr.decode(errors="replace").strip().splitlines()[-1][:300]
            raise Error(f"Cannot read {path}: the process that reads it failed ({last}). Check the installation.")
        if child.returncode or not answer.exists():
            fate = "did not finish" if b"Timeout (" in child.stderr else "crashed"
            raise damaged(path, what, f"the library that reads it {fate}")
        with answer.open("rb") as stream:
            result = pickle.load(stream)
    if isinstance(result, Error):
        raise result
    return result


def translated(read: Callable[[Path], Result], path: Path, what: str) -> Result:
    """`read(path)` in this process. Libraries raise whatever their parsers happen to; here that becomes an `Error`."""
    try:
        return read(path)
    except Error:
        raise
    except MemoryError as error:
        raise damaged(path, what, "it asks for far more memory than a file of its size can need") from error
    except OSError as error:
        raise unreadable(path, error) from error
    except Exception as error:
        raise damaged(path, what, error) from error


def damaged(path: object, what: str, reason: object) -> Error:
    return Error(f"Cannot read {path} as {what}: {' '.join(str(reason).split())[:300]}. Copy or export it again.")


@contextmanager
def watched(size: int) -> Iterator[None]:
    """Within `apart`, bound the time and, where the system can, the memory of native work on `size` bytes."""
    if not _is_child:
        yield
        return
    with ExitStack() as undo:
        if sys.platform == "linux":
            import resource

            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            limits = resource.getrlimit(resource.RLIMIT_DATA)
            used = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            with suppress(ValueError):  # the user's own limit is lower
                resource.setrlimit(resource.RLIMIT_DATA, (used + MEMORY + MEMORY_PER_BYTE * size, limits[1]))
            undo.callback(resource.setrlimit, resource.RLIMIT_DATA, limits)
        # This timer needs no interpreter, so it ends a library that never returns.
        faulthandler.dump_traceback_later(SECONDS + SECONDS_PER_BYTE * size, exit=True)
        undo.callback(faulthandler.cancel_dump_traceback_later)
        yield


def python_for(function: Callable[[], None]) -> tuple[list[str], dict[str, str]]:
    """The command and the environment that run a function at the top of its module, on one thread."""
    name, folders = function.__name__, os.pathsep.join(str(Path(folder).resolve()) for folder in sys.path)
    env = os.environ | dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1") | {"PYTHONPATH": folders}
    return [sys.executable, "-P", "-c", f"from {function.__module__} import {name}; {name}()"], env


def _serve() -> None:
    global _is_child
    _is_child = True
    read, path, what, answer = pickle.load(sys.stdin.buffer)
    try:
        result = translated(read, path, what)
    except Error as error:
        result = error
    with answer.open("wb") as stream:
        pickle.dump(result, stream, pickle.HIGHEST_PROTOCOL)
    os._exit(0)  # a library may crash while it is unloaded
