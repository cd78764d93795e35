"""How kernels are compiled and spread over cores."""

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext, suppress
from typing import Any

import numba
from numba.extending import overload

from .kernel_cache import KernelCache
from .kernel_parts import as_part

# No flag here assumes finite numbers: kernels must see a NaN to report it.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
}
_INNER: dict[str, Any] = _OPTIONS | {"_nrt": False}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, with a disk cache wherever one can be written."""
    compiled: Any = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):
        compiled._cache = KernelCache(function)
        compiled.compile = compiled._cache.guarding(compiled.compile)
    return compiled


def part(function: Callable[..., Any]) -> Any:
    """A function that only kernels call. It is cached with them."""
    return as_part(function, _OPTIONS)


def inner(function: Callable[..., Any]) -> Any:
    """A `part` that makes no array, and so need not count references, at two locks an array a call."""
    return as_part(function, _INNER)


def specialised(choose: Callable[..., Any]) -> Any:
    """A part of a kernel whose code `choose` gives, when it is compiled, from the types of its arguments."""

    def only_in_kernels(*_: Any) -> None:
        raise TypeError("Only a kernel can call this.")

    options: Any = _INNER | {"forceinline": True, "no_cpython_wrapper": True}
    overload(only_in_kernels, jit_options=options, strict=False)(choose)
    return only_in_kernels


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(
    work: Callable[[int, int], object], n: int, threads: int, grain: int, helpers: Executor | None = None
) -> None:
    """Call `work(start, stop)` over range(n), in pieces of whole multiples of `grain`. The caller takes its share.

    Plain threads that end with the call leave no OpenMP runtime behind, so a host may fork afterwards. Whoever makes
    many short calls lends its own `helpers`.
    """
    grains = -(-n // grain)
    if threads <= 1 or grains <= 1:
        work(0, n)
        return
    size = -(-grains // (16 * threads)) * grain
    waiting = deque(range(0, n, size))

    def take_turns() -> None:
        try:
            while (start := _next_of(waiting)) is not None:
                work(start, min(start + size, n))
        finally:
            waiting.clear()  # after an error or an interrupt, no more is begun

    with nullcontext(helpers) if helpers else ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(take_turns) for _ in range(min(threads, len(waiting)) - 1)]
        try:
            take_turns()
        finally:
            for other in others:
                other.result()


def _next_of(waiting: deque[int]) -> int | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None
