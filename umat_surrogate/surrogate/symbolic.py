"""Array expressions that record themselves as ONNX nodes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

OPSET = 17
IR_VERSION = 8


class Graph:
    """Collects nodes; Python numbers and numpy arrays among their inputs become constants of `dtype`."""

    def __init__(self, dtype: str) -> None:
        self.dtype = np.dtype(dtype)
        self.element = helper.np_dtype_to_tensor_dtype(self.dtype)
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[onnx.TensorProto] = []
        self._inputs: list[onnx.ValueInfoProto] = []
        self._outputs: list[onnx.ValueInfoProto] = []

    def input(self, name: str, *shape: int) -> "Node":
        self._inputs.append(helper.make_tensor_value_info(name, self.element, ["points", *shape]))
        return Node(self, name)

    def output(self, name: str, node: "Node", *shape: int, element: int | None = None) -> None:
        self._nodes.append(helper.make_node("Identity", [node.name], [name]))
        self._outputs.append(helper.make_tensor_value_info(name, element or self.element, ["points", *shape]))

    def constant(self, value: Any, dtype: Any = None, name: str | None = None) -> "Node":
        name = name or f"c{len(self._constants)}"
        self._constants.append(numpy_helper.from_array(np.asarray(value, dtype or self.dtype), name))
        return Node(self, name, np.shape(value))

    def integers(self, *values: int) -> "Node":
        return self.constant(values, np.int64)

    def apply(self, operator: str, *inputs: Any, **attributes: Any) -> "Node":
        names = [(item if isinstance(item, Node) else self.constant(item)).name for item in inputs]
        output = f"n{len(self._nodes)}"
        self._nodes.append(helper.make_node(operator, names, [output], **attributes))
        return Node(self, output)

    def join(self, nodes: Sequence["Node"], axis: int = -1) -> "Node":
        return self.apply("Concat", *nodes, axis=axis)

    def model(self, name: str) -> onnx.ModelProto:
        graph = helper.make_graph(self._nodes, name, self._inputs, self._outputs, self._constants)
        opsets = [helper.make_opsetid("", OPSET)]
        return helper.make_model(graph, opset_imports=opsets, ir_version=IR_VERSION, producer_name=name)


def _binary(operator: str, reflected: bool = False) -> Any:
    def method(self: "Node", other: Any) -> "Node":
        return self.graph.apply(operator, *((other, self) if reflected else (self, other)))

    return method


class Node:
    """A value in a graph. Only constants know their `shape`."""

    __array_ufunc__ = None

    def __init__(self, graph: Graph, name: str, shape: tuple[int, ...] = ()) -> None:
        self.graph, self.name, self.shape = graph, name, shape

    __add__, __radd__ = _binary("Add"), _binary("Add", True)
    __sub__, __rsub__ = _binary("Sub"), _binary("Sub", True)
    __mul__, __rmul__ = _binary("Mul"), _binary("Mul", True)
    __truediv__, __rtruediv__ = _binary("Div"), _binary("Div", True)
    __matmul__, __gt__, __lt__ = _binary("MatMul"), _binary("Greater"), _binary("Less")
    __or__ = _binary("Or")

    def __call__(self, operator: str, *others: Any, **attributes: Any) -> "Node":
        return self.graph.apply(operator, self, *others, **attributes)

    def cut(self, start: int, stop: int, axis: int = -1) -> "Node":
        return self("Slice", *(self.graph.integers(value) for value in (start, stop, axis)))

    def split(self, sizes: Sequence[int], axis: int = -1) -> list["Node"]:
        ends = np.cumsum(sizes)
        return [self.cut(end - size, end, axis) for size, end in zip(sizes, ends, strict=True)]

    def reshape(self, *shape: int) -> "Node":
        """A 0 keeps that axis as it is."""
        return self("Reshape", self.graph.integers(*shape))

    def permute(self, *order: int) -> "Node":
        return self("Transpose", perm=order)

    def sum(self, axis: int = -1, keepdims: bool = True) -> "Node":
        return self("ReduceSum", self.graph.integers(axis), keepdims=int(keepdims))

    def norm(self) -> "Node":
        return (self * self).sum()("Sqrt")

    def number(self) -> "Node":
        return self("Cast", to=self.graph.element)
