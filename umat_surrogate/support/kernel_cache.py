"""A disk cache of kernels that knows all that went into each.

numba stamps a kernel with the time and size of its own file. But it compiles in the functions and constants of other
files too, and pip leaves the cache behind, so an upgrade or an edit could run old code.
"""

import gc
import hashlib
import secrets
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from enum import EnumMeta
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted

from .locks import in_turn
from .numba_release import require_internals

# isort: split
# Only now, so that a numba without them is refused by name.
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.compiler_lock import global_compiler_lock

_HOME = __name__.rpartition(".")[0]
_ALWAYS = ("jit.py", "kernel_parts.py", "lanes.py")  # the compiler's options, and operators that no kernel names
_STARTED = time.time()
_LONGEST_WAIT = 120.0  # seconds


class KernelCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        require_internals(self, "_cache_file", "_impl")
        require_internals(self._impl, "filename_base")
        self._module, self._held = function.__module__, ExitStack()

    def guarding(self, compile: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """A kernel's `compile`, which keeps its turn among processes until it has saved."""

        def guarded(sig: Any) -> Any:
            with global_compiler_lock, self._held:
                return compile(sig)

        return guarded

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Not before the first call, when the kernel's module is whole. numba always tries to load before it saves.
        self._cache_file = _Files(self.cache_path, self._impl.filename_base, fingerprint(self._module))
        if (found := super().load_overload(sig, target_context)) is not None:
            return found
        # Another process may be compiling this very kernel.
        name = f"{self._impl.filename_base}.{hashlib.sha256(str(sig).encode()).hexdigest()[:12]}.lock"
        self._held.enter_context(in_turn(Path(self.cache_path, name), _LONGEST_WAIT))
        if gc.isenabled():  # compiling makes millions of objects, and would search them all for cycles many times
            gc.disable()
            self._held.callback(gc.enable)
        return super().load_overload(sig, target_context)


class _Files(IndexDataCacheFile):
    """One kernel's index, and a file of code for each signature, under a name that is never used again.

    numba numbers these files from 1, and writes the index first. So a process that is killed between the two, or two
    that compile at once, can leave an index that points to older code, or to another signature's.
    """

    def __init__(self, folder: str, base: str, stamp: str) -> None:
        super().__init__(folder, base, stamp)
        self._folder, self._base = Path(folder), base

    def _data_name(self, number: int) -> str:
        return f"{self._base}.{secrets.token_hex(6)}.nbc"

    def save(self, key: Any, data: Any) -> None:
        super().save(key, data)
        listed = set(self._load_index().values())
        for file in self._folder.glob(f"{self._base}.*.nbc"):
            if file.name not in listed:
                with suppress(OSError):
                    file.unlink()


@cache
def fingerprint(module: str) -> str:
    """Of a module's text and constants, and those of every module from which it can reach compiled code."""
    packages = {name.partition(".")[0] for name in (module, _HOME)}  # training's kernels call the runtime's
    found, waiting = {}, [module]
    while waiting:
        if (name := waiting.pop()) in found:
            continue
        names = {key: value for key, value in vars(sys.modules[name]).items() if not key.startswith("__")}
        constants = {key: constant for key, value in names.items() if (constant := _constant(value)) is not None}
        found[name] = _text(sys.modules[name].__file__) + repr(sorted(constants.items())).encode()
        homes = (home for value in names.values() for home in _homes(value))
        waiting += [home for home in homes if home.partition(".")[0] in packages and not home.startswith(_HOME)]
    texts = [*(_text(Path(__file__).with_name(name)) for name in _ALWAYS), *(found[name] for name in sorted(found))]
    return hashlib.sha256(b"\0".join(texts)).hexdigest()


def _homes(value: Any) -> list[str]:
    """The modules whose code a kernel may take in through this global."""
    if isinstance(value, ModuleType):
        return [value.__name__]
    if isinstance(value, tuple):
        return [home for item in value for home in _homes(item)]
    if is_jitted(value):
        return [value.py_func.__module__]
    home = sys.modules.get(getattr(value, "__module__", None) or "")
    # An intrinsic or an overloaded function looks like any other, but its module has imported from numba.
    if home and callable(value) and any(_from_numba(item) for item in vars(home).values()):
        return [home.__name__]
    return []


def _from_numba(value: Any) -> bool:
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
    return isinstance(name, str) and name.partition(".")[0] == "numba"


def _constant(value: Any) -> Any:
    """What numba would freeze of a global, as plain data; None for anything else."""
    if isinstance(value, np.ndarray):
        return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, tuple):
        return [_constant(item) for item in value]
    if isinstance(value, EnumMeta):
        return repr(list(value))
    if isinstance(value, type):
        return getattr(value, "_fields", None)
    return repr(value) if isinstance(value, int | float | complex | str | np.generic) else None


def _text(path: Any) -> bytes:
    if not path:
        return b""
    text = Path(path).read_bytes()
    # This process may hold the code from before an edit, which must not be kept as that of the new text.
    return secrets.token_bytes() if _STARTED < Path(path).stat().st_mtime <= time.time() else text
