"""Array expressions that record themselves.

Shapes are those of one point; a back end adds the axis of points to whatever `varies`. Operators broadcast as
numpy's do. Truth values are the numbers 0 and 1.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import count
from math import prod
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

Shape = tuple[int, ...]
_numbers = count()
_made: "WeakValueDictionary[Any, Value]" = WeakValueDictionary()  # so that no back end computes one thing twice


def _binary(operation: str, reflected: bool = False) -> Any:
    return lambda self, other: elementwise(operation, *((other, self) if reflected else (self, other)))


class Value:
    """The result of `operation` on `arguments`; `detail` is whatever else that operation needs."""

    __array_ufunc__ = None

    def __init__(
        self,
        operation: str,
        arguments: Sequence["Value"],
        shape: Iterable[int],
        detail: Any = None,
        varies: bool = False,
    ) -> None:
        self.operation, self.arguments, self.shape, self.detail = operation, tuple(arguments), tuple(shape), detail
        self.varies: bool = varies or any(argument.varies for argument in arguments)
        self.number = next(_numbers)  # arguments come before their results

    __add__, __radd__ = _binary("add"), _binary("add", True)
    __sub__, __rsub__ = _binary("subtract"), _binary("subtract", True)
    __mul__, __rmul__ = _binary("multiply"), _binary("multiply", True)
    __truediv__, __rtruediv__ = _binary("divide"), _binary("divide", True)
    __gt__, __lt__ = _binary("greater"), _binary("greater", True)

    def __neg__(self) -> "Value":
        return 0.0 - self

    def __or__(self, other: Any) -> "Value":
        return maximum(self, other)

    @property
    def size(self) -> int:
        return prod(self.shape)

    def cut(self, start: int, stop: int, axis: int = -1) -> "Value":
        shape = list(self.shape)
        shape[axis] = stop - start
        return self if tuple(shape) == self.shape else Value("cut", [self], shape, (start, stop, axis))

    def split(self, sizes: Sequence[int], axis: int = -1) -> list["Value"]:
        ends = np.cumsum(sizes).tolist()
        return [self.cut(end - size, end, axis) for size, end in zip(sizes, ends, strict=True)]

    def reshape(self, *shape: int) -> "Value":
        assert prod(shape) == self.size
        return self if shape == self.shape else Value("reshape", [self], shape)

    def sum(self, axis: int = -1) -> "Value":
        """The axis, which counts from the end, stays with length 1."""
        shape = list(self.shape)
        shape[axis] = 1
        return self if tuple(shape) == self.shape else Value("sum", [self], shape, axis)

    def mean(self, axis: int = -1) -> "Value":
        return self.sum(axis) * (1 / self.shape[axis])

    def square_norm(self) -> "Value":
        return (self * self).sum()


def given(name: str, *shape: int) -> Value:
    return Value("input", [], shape, name, varies=True)


def stored(name: str, array: Any) -> Value:
    """Weights, which a file keeps by name and in float32."""
    return Value("weights", [], np.shape(array), (name, array))


def lifted(item: Any) -> Value:
    if isinstance(item, Value):
        return item
    constant = Value("constant", [], np.shape(item), np.asarray(item, float))
    return constant if constant.shape else _made.setdefault(float(item).hex(), constant)


def elementwise(operation: str, *items: Any) -> Value:
    values = [lifted(item) for item in items]
    shape = np.broadcast_shapes(*(value.shape for value in values))
    # The axis of points will come first, so whatever varies needs the full rank.
    padded = [v.reshape(*(1,) * (len(shape) - len(v.shape)), *v.shape) if v.varies else v for v in values]
    return _made.setdefault((operation, *(value.number for value in values)), Value(operation, padded, shape))


def _named(operation: str) -> Callable[..., Value]:
    return lambda *items: elementwise(operation, *items)


exp, log, sqrt, tanh, floor = map(_named, ("exp", "log", "sqrt", "tanh", "floor"))
sigmoid, softplus, maximum, minimum = map(_named, ("sigmoid", "softplus", "maximum", "minimum"))
where = _named("where")  # where(truth, if_so, if_not)
finite = _named("finite")


def held(value: Value) -> Value:
    """The same numbers, without a derivative: a new variable."""
    return Value("held", [value], value.shape)


def renamed(value: Value) -> Value:
    """The same numbers with the same `derivative`, as a variable of its own for `pointwise`."""
    return Value("held", [value], value.shape, "renamed")


def spread(item: Any, shape: Shape) -> Value:
    value = lifted(item)
    return value if value.shape == shape else elementwise("spread", value, np.zeros(shape))


def join(items: Sequence[Any], axis: int = -1) -> Value:
    values = [value for value in map(lifted, items) if value.size]
    shape = list(values[0].shape)
    shape[axis] = sum(value.shape[axis] for value in values)
    return values[0] if len(values) == 1 else Value("join", values, shape, axis)


def contract(rule: str, first: Any, second: Any) -> Value:
    """numpy's einsum of two arrays. A letter that is summed over stands in both."""
    values, (left, right, result) = [lifted(first), lifted(second)], rule.replace("->", ",").split(",")
    sizes = dict(zip(left + right, values[0].shape + values[1].shape, strict=True))
    assert values[0].shape == tuple(sizes[letter] for letter in left)
    return Value("contract", values, [sizes[letter] for letter in result], (left, right, result))


def times(matrix: Any, vector: Any) -> Value:
    return contract("ij,j->i", matrix, vector)


def factorised(matrix: Value, symmetric: bool = True) -> Value:
    """A matrix that needs no pivoting, in the form that `solve` takes. It has no derivative."""
    return Value("factorise", [matrix], matrix.shape, symmetric)


def orientation(factor: Value) -> Value:
    """(1,): the sign of the determinant of a matrix that was `factorised` as not symmetric."""
    return Value("orientation", [factor], (1,))


def solve(factor: Value, right: Value) -> Value:
    """Solve for each vector along the last axis of `right`."""
    return Value("solve", [factor, right], right.shape)


def repeat(body: Callable[..., Sequence[Value]], start: Sequence[Value], limit: int) -> list[Value]:
    """Replace the values by `body(*values)` while the first of them is true, at most `limit` times.

    The values at the start must vary. The results have no derivative. A body may hold loops of its own.
    """
    carried = [Value("carried", [], value.shape, varies=True) for value in start]
    results = list(body(*carried))
    reached = ordered(results)
    inside = set(carried)
    for value in reached:
        if any(argument in inside for argument in value.arguments):
            inside.add(value)
    steps = [value for value in reached if value in inside and value.operation != "carried"]
    needed = {item for value in steps for item in value.arguments} | set(results)
    outside = sorted(needed - inside, key=lambda value: value.number)
    loop = Value("repeat", [*start, *outside], (), Loop(carried, steps, results, limit))
    return [Value("result", [loop], value.shape, number) for number, value in enumerate(start)]


class Loop:
    def __init__(self, carried: list[Value], steps: list[Value], results: list[Value], limit: int) -> None:
        self.carried, self.steps, self.results, self.limit = carried, steps, results, limit


def ordered(outputs: Iterable[Value]) -> list[Value]:
    """All that the outputs need, arguments first. A loop's own steps are in its `detail`."""
    found, pending = set[Value](), list(outputs)
    while pending:
        if (value := pending.pop()) not in found:
            found.add(value)
            pending += value.arguments
    return sorted(found, key=lambda value: value.number)
