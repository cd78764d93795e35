"""The slider laws on registers. Each function is printed from `slider_laws` when a kernel is compiled for that law.

A kernel calls one as `f(net, work, k, values)` for slider k. `values` is a tuple of registers: those of a `Trial` after
its constants, then the method's other arguments. The result is a tuple too.
"""

from collections.abc import Callable
from inspect import getmodule, signature
from typing import Any

import numpy as np

from ...support.arrays import Array
from ...support.jit import specialised
from .. import slider_laws
from ..graph import derivative, to_lanes, values
from ..slider_laws.law import Law, Trial

# The cache of kernels follows names of modules, and so sees an edit to any of these.
_SOURCES = (derivative, slider_laws.law, *(getmodule(law) for law in slider_laws.LAWS.values()))


def mark(law: Law) -> Array:
    """An empty array whose type names the law, so that numba compiles a kernel for each law apart."""
    return np.zeros(0, [(law.name, np.int64)])


def printed(method: Callable[..., Any], left_out: int = 0) -> Any:
    """That method of `Law`, with so many of its last arguments at their defaults."""

    def choose(net: Any, work: Any, k: Any, given: Any) -> Any:
        law, count = _law(net), len(Trial._fields) - 1
        constants = [values.given("constant") for _ in range(law.size)]
        others = [values.given("given") for _ in range(count + len(signature(method).parameters) - 2 - left_out)]
        place = f"load(work.constants, ({law.size} * k + {{}}) * width(net.rows))"
        inputs = {item: place.format(i) for i, item in enumerate(constants)}
        inputs |= {item: f"given[{i}]" for i, item in enumerate(others)}
        found = getattr(law, method.__name__)(Trial(constants, *others[:count]), *others[count:])
        head = f"{law.name}_{method.__name__}{left_out}(net, work, k, given)"
        return to_lanes.function(head, found, inputs, "net.constants")

    return specialised(choose)


def printed_alone(function: Callable[[list[values.Value]], Any], count: int) -> Any:
    """A function of a list of `count` values, which needs no law, as `f(net, values)`."""

    def choose(net: Any, given: Any) -> Any:
        inputs = {values.given("given"): f"given[{i}]" for i in range(count)}
        return to_lanes.function("formula(net, given)", function(list(inputs)), inputs, "net.constants")

    return specialised(choose)


def _attribute(name: str) -> Any:
    """`f(net)` is that attribute of the law, as a constant."""

    def choose(net: Any) -> Any:
        value = getattr(_law(net), name)
        return lambda net: value

    return specialised(choose)


def _law(net: Any) -> Law:
    (name,) = net.field("law").dtype.fields
    return slider_laws.LAWS[name]


apart, exact, constant_count = map(_attribute, ("apart", "exact", "size"))
passes, first_share, refined = printed(Law.passes), printed(Law.first_share), printed(Law.refined)
first_lost, slopes, committed = printed(Law.first_lost), printed(Law.slopes, 1), printed(Law.committed)
lagging_slopes, sensitivities = printed(Law.slopes), printed(Law.sensitivities)
