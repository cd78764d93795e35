"""Print a graph as ONNX, in primitive operators and with a dynamic batch."""

from collections.abc import Mapping, Sequence
from itertools import count
from math import prod
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from .values import Value, ordered

OPSET = 17
IR_VERSION = 8
_OPERATORS = {"add": "Add", "subtract": "Sub", "multiply": "Mul", "divide": "Div", "spread": "Add", "held": "Identity"}
_OPERATORS |= {"exp": "Exp", "log": "Log", "sqrt": "Sqrt", "tanh": "Tanh", "floor": "Floor"}
_OPERATORS |= {"sigmoid": "Sigmoid", "maximum": "Max", "minimum": "Min"}


def onnx_model(
    outputs: Mapping[str, Value],
    dtype: str,
    weights: Mapping[str, Any],
    flat: Sequence[str] = (),
    optional: Sequence[str] = (),
) -> onnx.ModelProto:
    """The file holds all `weights`, used or not. Inputs and outputs of shape (1,) lose that axis if named in `flat`.

    A flat input that is `optional` is zero unless it is given.
    """
    proto = _Printer(dtype).model(outputs, weights, flat)
    for item in (item for item in proto.graph.input if item.name in optional):
        item.type.tensor_type.shape.dim[0].dim_param = "points_or_1"
        proto.graph.initializer.append(numpy_helper.from_array(np.zeros(1, dtype), item.name))
    return proto


class _Printer:
    def __init__(self, dtype: str) -> None:
        self._dtype, self._element = np.dtype(dtype), helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
        self._nodes: list[onnx.NodeProto] = []
        self._constants: dict[tuple[Any, ...], onnx.TensorProto] = {}
        self._names: dict[Value, Any] = {}
        self._truths: dict[Value, str] = {}
        self._pivots: dict[Value, list[str]] = {}
        self._counter, self._points = count(), ""

    def model(self, outputs: Mapping[str, Value], weights: Mapping[str, Any], flat: Sequence[str]) -> onnx.ModelProto:
        values = ordered(outputs.values())
        given = [value for value in values if value.operation == "input"]
        inputs = [self._declared(value.detail, () if value.detail in flat else value.shape) for value in given]
        self._points = self._node("Shape", inputs[0].name, end=1)
        for value in values:
            self._names[value] = self._print(value)
        for name in sorted(weights.keys() - {value.detail[0] for value in values if value.operation == "weights"}):
            self._node("Identity", name)  # onnxruntime warns of weights that no node reads
        declared = []
        for name, value in outputs.items():
            shape, element = (
                () if name in flat else value.shape,
                TensorProto.INT8 if name == "status" else self._element,
            )
            result = self._reshaped(self._names[value], [0, *shape])
            self._nodes.append(helper.make_node("Cast", [result], [name], to=element))
            declared.append(self._declared(name, shape, element))
        kept = [numpy_helper.from_array(np.asarray(array, np.float32), name) for name, array in sorted(weights.items())]
        graph = helper.make_graph(self._nodes, "umat-surrogate", inputs, declared, [*kept, *self._constants.values()])
        opsets = [helper.make_opsetid("", OPSET)]
        return helper.make_model(graph, opset_imports=opsets, ir_version=IR_VERSION, producer_name=graph.name)

    def _declared(self, name: str, shape: Sequence[int], element: int | None = None) -> onnx.ValueInfoProto:
        return helper.make_tensor_value_info(name, element or self._element, ["points", *shape])

    def _constant(self, numbers: Any, dtype: Any = None) -> str:
        with np.errstate(over="ignore"):
            array = np.asarray(numbers, dtype or self._dtype)
        key = (array.dtype.str, array.shape, array.tobytes())
        if key not in self._constants:
            self._constants[key] = numpy_helper.from_array(array, f"c{len(self._constants)}")
        return self._constants[key].name

    def _integers(self, *numbers: int) -> str:
        return self._constant(numbers, np.int64)

    def _node(self, operator: str, *inputs: Any, **attributes: Any) -> str:
        names = [item if isinstance(item, str) else self._constant(item) for item in inputs]
        self._nodes.append(helper.make_node(operator, names, [f"n{next(self._counter)}"], **attributes))
        return self._nodes[-1].output[0]

    def _reshaped(self, name: str, shape: Sequence[int]) -> str:
        """A 0 keeps that axis as it is, and -1 takes the rest."""
        return self._node("Reshape", name, self._integers(*shape))

    def _cut(self, name: str, start: int, stop: int, axis: int) -> str:
        return self._node("Slice", name, *map(self._integers, (start, stop, axis)))

    def _truth(self, value: Value) -> str:
        return self._truths.get(value) or self._node("Greater", self._names[value], 0.0)

    def _print(self, value: Value) -> Any:
        names, detail, node = [self._names[argument] for argument in value.arguments], value.detail, self._node
        if value.operation in _OPERATORS:
            return node(_OPERATORS[value.operation], *names)
        match value.operation:
            case "input":
                return self._reshaped(detail, [0, *value.shape])
            case "constant":
                return self._constant(detail)
            case "weights":
                return node("Cast", detail[0], to=self._element)
            case "greater" | "finite":
                pair = names if value.operation == "greater" else [np.inf, node("Abs", *names)]
                self._truths[value] = node("Greater", *pair)
                return node("Cast", self._truths[value], to=self._element)
            case "where":
                return node("Where", self._truth(value.arguments[0]), *names[1:])
            case "softplus":  # onnxruntime has none in float64
                small = node("Exp", node("Neg", node("Abs", *names)))
                return node("Add", node("Max", *names, 0.0), node("Log", node("Add", small, 1.0)))
            case "cut":
                return self._cut(names[0], *detail)
            case "reshape":
                return self._reshaped(names[0], [0] * value.varies + list(value.shape))
            case "sum":
                return node("ReduceSum", *names, self._integers(detail), keepdims=1)
            case "join":
                parts = [self._per_point(item) if value.varies else self._names[item] for item in value.arguments]
                return node("Concat", *parts, axis=detail)
            case "contract":
                return self._contract(value)
            case "factorise":
                matrix = names[0] if detail else node("Transpose", *names, perm=[0, 2, 1])
                inverse, self._pivots[value] = self._inverse(matrix, value.shape[0])
                return inverse
            case "orientation":
                signs = node("Sign", node("Concat", *self._pivots[value.arguments[0]], axis=-1))
                return node("ReduceProd", signs, axes=[-1], keepdims=0)
            case "solve":
                right = self._reshaped(names[1], [0, value.size // value.shape[-1], value.shape[-1]])
                return self._reshaped(node("MatMul", right, names[0]), [0, *value.shape])
            case "repeat":
                return self._loop(value)
            case "result":
                return names[0][detail]
        raise NotImplementedError(value.operation)

    def _per_point(self, value: Value) -> str:
        if value.varies:
            return self._names[value]
        return self._node(
            "Expand", self._names[value], self._node("Concat", self._points, self._integers(*value.shape), axis=0)
        )

    def _contract(self, value: Value) -> str:
        """One batched matrix product. The points join the rows where only one factor varies."""
        items = zip((*value.arguments, value), value.detail, strict=True)
        (a, left), (b, right), (_, result) = ((item, "P" * item.varies + letters) for item, letters in items)
        if b.varies and not a.varies:
            a, left, b, right = b, right, a, left
        sizes = dict(zip(left.lstrip("P") + right.lstrip("P"), a.shape + b.shape, strict=True)) | {"P": -1}
        batch = [letter for letter in left if letter in right and letter in result]
        summed = [letter for letter in left if letter not in result]
        rows, columns = [x for x in left if x not in right], [x for x in right if x not in left]

        def turned(name: str, have: Sequence[str], wanted: Sequence[str]) -> str:
            order = [have.index(letter) for letter in wanted]
            return name if order == sorted(order) else self._node("Transpose", name, perm=order)

        def matrices(item: Value, letters: str, *groups: list[str]) -> str:
            shape = [max(prod(sizes[letter] for letter in group), -1) for group in groups[0 if batch else 1 :]]
            return self._reshaped(turned(self._names[item], letters, sum(groups, [])), shape)

        found = self._node("MatMul", matrices(a, left, batch, rows, summed), matrices(b, right, batch, summed, columns))
        letters = batch + rows + columns
        return turned(self._reshaped(found, [sizes[letter] for letter in letters]), letters, result)

    def _inverse(self, matrix: str, size: int) -> tuple[str, list[str]]:
        """Gauss-Jordan elimination in place, in the order of the rows. Gives the pivots too."""
        node, pivots = self._node, []
        for k, unit in enumerate(np.eye(size)):
            row, column = self._cut(matrix, k, k + 1, -2), self._cut(matrix, k, k + 1, -1)
            pivots.append(self._cut(row, k, k + 1, -1))
            scaled = node("Div", node("Add", row, unit), pivots[-1])
            matrix = node("Sub", matrix, node("Mul", node("Sub", column, unit[:, None]), scaled))
        return matrix, pivots

    def _loop(self, value: Value) -> list[str]:
        loop, node, outer = value.detail, self._node, self._nodes

        def any_of(name: str) -> str:
            return node("Greater", node("ReduceSum", name, keepdims=0), 0.0)

        start = [self._names[item] for item in value.arguments[: len(loop.carried)]]
        first, self._nodes = any_of(start[0]), []
        self._names |= {item: f"n{next(self._counter)}" for item in loop.carried}
        for step in loop.steps:
            self._names[step] = self._print(step)
        going, results = self._truth(loop.carried[0]), []
        for old, new in zip(loop.carried, loop.results, strict=True):
            mask = self._reshaped(going, [0, *[1] * len(old.shape)])
            results.append(node("Where", mask, self._names[new], self._names[old]))
        again = helper.make_tensor_value_info(any_of(results[0]), TensorProto.BOOL, [])
        kinds = (TensorProto.INT64, TensorProto.BOOL)
        controls = [helper.make_tensor_value_info(f"n{next(self._counter)}", kind, []) for kind in kinds]
        inputs = [self._declared(self._names[item], item.shape) for item in loop.carried]
        outputs = [self._declared(name, item.shape) for name, item in zip(results, loop.carried, strict=True)]
        body, self._nodes = helper.make_graph(self._nodes, "loop", controls + inputs, [again, *outputs]), outer
        names = [f"n{next(self._counter)}" for _ in start]
        outer.append(helper.make_node("Loop", [self._constant(loop.limit, np.int64), first, *start], names, body=body))
        return names
