"""Derivatives in forward mode, as more values of the same graph. A slope has the direction as its first axis."""

from collections.abc import Callable
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from . import values as v
from .values import Value

_FLAT = {"greater", "finite", "floor", "held", "factorise", "orientation", "repeat", "result"}


def derivative(output: Value, by: Value) -> Value:
    """d output / d by, with shape (len(by), *output.shape), for a vector `by`."""
    (directions,) = by.shape
    slopes: dict[Value, Value] = {by: v.lifted(np.eye(directions))}
    for value in v.ordered([output]):
        known = [slopes.get(argument) for argument in value.arguments]
        if (value.operation, value.detail is not None) == ("held", True) and known[0] is not None:  # see `renamed`
            slopes[value] = known[0]
        elif value.operation not in _FLAT and any(slope is not None for slope in known):
            slopes[value] = v.spread(_slope(value, known, directions), (directions, *value.shape))
    return slopes[output]


def pointwise(output: Value, by: Value) -> Value:
    """d output / d by, entry by entry, where only elementwise operations lead from one to the other."""
    slopes: dict[Value, Value] = {by: v.lifted(1.0)}
    for value in v.ordered([output]):
        known = [slopes.get(argument) for argument in value.arguments]
        if value.operation not in _FLAT and any(slope is not None for slope in known):
            slopes[value] = _slope(value, known, 1)
    return slopes.get(output, v.lifted(0.0))


def _slope(value: Value, slopes: list[Any], directions: int) -> Value:
    arguments, detail, first = value.arguments, value.detail, slopes[0]
    match value.operation:
        case "cut":
            return first.cut(*detail)
        case "reshape":
            return first.reshape(directions, *value.shape)
        case "sum":
            return first.sum(detail)
        case "join":
            zeros = (np.zeros((directions, *argument.shape)) for argument in arguments)
            return v.join([zero if slope is None else slope for slope, zero in zip(slopes, zeros, strict=True)], detail)
        case "solve":
            return v.solve(arguments[0], slopes[1])
        case "contract":
            left, right, result = detail
            terms = [] if first is None else [v.contract(f"D{left},{right}->D{result}", first, arguments[1])]
            if slopes[1] is not None:
                terms.append(v.contract(f"{left},D{right}->D{result}", arguments[0], slopes[1]))
            return reduce(add, terms)
        case "where":
            return v.where(arguments[0], *(0.0 if slope is None else slope for slope in slopes[1:]))
        case "maximum" | "minimum":
            a, b = arguments if value.operation == "maximum" else arguments[::-1]
            return v.where(a > b, *(0.0 if slope is None else slope for slope in slopes))
    terms = []
    for slope, factor in zip(slopes, _factors(value), strict=True):
        if slope is not None:
            terms.append(slope if factor is None else slope * factor)
    return reduce(add, terms)


def _factors(value: Value) -> list[Any]:
    """An elementwise operation's derivative by each argument; None stands for 1."""
    a, b = value.arguments[0], value.arguments[-1]
    rules: dict[str, Callable[[], list[Any]]] = {
        "add": lambda: [None, None],
        "spread": lambda: [None, None],
        "subtract": lambda: [None, -1.0],
        "multiply": lambda: [b, a],
        "divide": lambda: [inverse := 1 / b, -value * inverse],
        "exp": lambda: [value],
        "log": lambda: [1 / a],
        "sqrt": lambda: [0.5 * (1 / value)],
        "tanh": lambda: [1 - value * value],
        "sigmoid": lambda: [value * (1 - value)],
        "softplus": lambda: [v.sigmoid(a)],
    }
    return rules[value.operation]()
