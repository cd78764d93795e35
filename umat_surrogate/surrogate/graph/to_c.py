"""Print a graph as one C function for one point.

Slices and elementwise chains become index expressions, so that only what is used twice, or by a product, takes
memory. That memory is one array of the caller's, reused as values fall out of use. In it, the axis of
sliders or members runs fastest, so that every inner loop is long and fills vector registers. Each such loop is a
small function of its own: compilers take several times as long over one large function.
"""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...support.arrays import Array
from .c_loops import LANES, Factor, Index, Product, half_places, head, loops_over
from .evaluate import Evaluator
from .values import Value, ordered

_FORMULAS = {"add": "({} + {})", "subtract": "({} - {})", "multiply": "({} * {})", "divide": "({} / {})"}
_FORMULAS |= {"greater": "({} > {} ? 1.0 : 0.0)", "where": "us_where({}, {}, {})", "held": "{}", "spread": "{}"}
_FORMULAS |= {"sqrt": "sqrt({})", "floor": "floor({})", "maximum": "us_max({}, {})", "minimum": "us_min({}, {})"}
_FORMULAS |= {name: f"us_{name}({{}})" for name in ("exp", "log", "tanh", "sigmoid", "finite")}
_PLACE = r"@(\d+)@"  # stands for an address, until the blocks have been placed
_LONG = 8  # an axis this long is worth a loop

# What the printed functions call. Put it once before them.
PRELUDE = Path(__file__).with_name("prelude.c").read_text(encoding="utf-8")


class Function(NamedTuple):
    """`static void name(inputs..., outputs..., double *work)` with its tables, and the doubles that `work` needs."""

    source: str
    work: int


def c_function(name: str, inputs: Sequence[Value], outputs: Mapping[str, Value]) -> Function:
    """Arrays are row-major, and no two may overlap."""
    return _Printer(name, outputs).function(inputs)


@dataclass(eq=False)
class _Block:
    """Part of the work array, in use from one statement to another."""

    size: int
    first: int
    last: int
    start: int = 0


class _Form(NamedTuple):
    """How to read a value: the C expression at an index; and where it lies, if it is in memory."""

    at: Callable[[Index], str]
    memory: tuple[str | _Block, int, tuple[int, ...]] | None = None  # array, offset, strides


def _strides(shape: Sequence[int]) -> tuple[int, ...]:
    return tuple(prod(shape[axis + 1 :]) if size > 1 else 0 for axis, size in enumerate(shape))


def _fastest(shape: Sequence[int]) -> int:
    """The first long axis; failing that, the longest."""
    return max(range(len(shape)), key=lambda axis: min(shape[axis], _LONG), default=0)


def _layout(shape: Sequence[int], fastest: int) -> tuple[int, ...]:
    """Strides that are row-major, but for one axis that is moved to the end."""
    *others, last = _strides([*shape[:fastest], *shape[fastest + 1 :], shape[fastest]])
    return (*others[:fastest], last, *others[fastest:])


def _offset(index: Index, strides: Sequence[int]) -> str:
    terms, start = [], 0
    for item, stride in zip(index, strides, strict=True):
        if item.isdigit():
            start += int(item) * stride
        elif stride:
            terms.append(item if stride == 1 else f"{stride} * {item}")
    return " + ".join(terms + [str(start)] * bool(start or not terms))


def _number(value: float) -> str:
    """NaN, which not every compiler keeps, becomes 0: a caller tells failure from the status."""
    return repr(float(np.nan_to_num(value)))


def _unrolled(steps: Sequence[Value]) -> list[Value]:
    """With the steps of every loop among them."""
    return [*steps, *(item for x in steps if x.operation == "repeat" for item in _unrolled(x.detail.steps))]


class _Printer:
    def __init__(self, name: str, outputs: Mapping[str, Value]) -> None:
        self._name, self._outputs, self._constants = name, outputs, Evaluator(outputs).constants
        self._steps = [value for value in ordered(outputs.values()) if value.varies]
        every = _unrolled(self._steps)
        repeats = [value for value in every if value.operation == "repeat"]
        users = [value for value in every if value.operation != "repeat"]
        self._uses = Counter(argument for value in users for argument in value.arguments)
        self._uses.update([*outputs.values(), *(result for value in repeats for result in value.detail.results)])
        self._uses.update(item for value in repeats for item in value.arguments * 2)
        # What is broadcast would otherwise be computed once for each copy.
        self._uses.update(
            a for value in users for a in value.arguments if value.operation in _FORMULAS and a.size < value.size
        )
        symmetric = (value for value in users if value.operation == "factorise" and value.detail)
        self._halves = {term for value in symmetric for term in self._terms(*value.arguments)}
        self._forms: dict[Value, _Form] = {}
        self._tables: dict[bytes, tuple[str, Array]] = {}
        self._blocks: list[_Block] = []
        self._lines: list[str] = []
        self._places: list[tuple[str | _Block, int]] = []
        self._pieces: dict[tuple[str, int], str] = {}  # by statement and number of arrays
        self._smalls: dict[Value, Callable[[Index], str]] = {}  # exp(-|x|), by x
        self._results: dict[Value, list[_Form]] = {}

    def _terms(self, value: Value) -> list[Value]:
        """What is summed to give this matrix, and serves nothing else: half of it will do."""
        if self._uses[value] > 1:
            return []
        return (
            [x for a in value.arguments for x in self._terms(a)] if value.operation in ("add", "subtract") else [value]
        )

    def function(self, inputs: Sequence[Value]) -> Function:
        for value in inputs:
            self._forms[value] = self._in_memory(value.detail, 0, _strides(value.shape))
        for value in self._steps:
            if value.operation != "input":
                self._print(value)
        for name, value in self._outputs.items():
            self._assign(self._in_memory(name, 0, _strides(value.shape)), value.shape, self._form(value).at)
        work = self._place_blocks()
        arguments = [f"const double *{value.detail}" for value in inputs]
        arguments += [f"double *{name}" for name in [*self._outputs, "work"]]
        unread = [f"(void){value.detail};" for value in inputs if all(value is not step for step in self._steps)]
        body = "\n".join(f"    {line}" for line in unread + self._lines)
        body = re.sub(_PLACE + r"(\[?)", lambda found: self._address(int(found[1]), bool(found[2])), body)
        parts = [*(c_table(name, array) for name, array in self._tables.values()), *map(_piece, self._pieces.items())]
        return Function(f"{''.join(parts)}static void {self._name}({', '.join(arguments)})\n{{\n{body}\n}}\n", work)

    def _address(self, place: int, indexed: bool) -> str:
        array, start = self._places[place]
        name, start = (array, start) if isinstance(array, str) else ("work", array.start + start)
        return f"{name}[{start} + " if indexed else f"{name} + {start}"

    def _emit(self, statement: str, written: _Form, size: int) -> None:
        """Add a statement that runs over `size` numbers: in place if those are few, else as a call."""
        if size >= _LONG:
            target = re.findall(_PLACE, written.at(["0"] * len(written.memory[2] if written.memory else ())))
            places = list(dict.fromkeys(target + re.findall(_PLACE, statement)))
            text = re.sub(_PLACE, lambda found: f"p{places.index(found[1])}", statement)
            name = self._pieces.setdefault((text, len(places)), f"{self._name}_step{len(self._pieces)}")
            statement = f"{name}({', '.join(f'@{place}@' for place in places)});"
        self._lines.append(statement)

    def _place_blocks(self) -> int:
        placed: list[_Block] = []
        for block in self._blocks:
            for other in sorted((b for b in placed if b.last >= block.first), key=lambda b: b.start):
                if block.start + block.size <= other.start:
                    break
                block.start = max(block.start, other.start + other.size)
            placed.append(block)
        return max((block.start + block.size for block in placed), default=1)

    def _in_memory(self, array: str | _Block, start: int, strides: tuple[int, ...]) -> _Form:
        place = len(self._places)
        self._places.append((array, start))

        def at(index: Index) -> str:
            if isinstance(array, _Block):
                array.last = len(self._lines)
            return f"@{place}@[{_offset(index, strides)}]"

        return _Form(at, (array, start, strides))

    def _new(self, shape: Sequence[int], fastest: int | None = None) -> _Form:
        self._blocks.append(_Block(prod(shape) + -prod(shape) % LANES, len(self._lines), len(self._lines)))
        return self._in_memory(self._blocks[-1], 0, _layout(shape, _fastest(shape) if fastest is None else fastest))

    def _table(self, array: Array, fastest: int) -> _Form:
        laid = np.moveaxis(array, fastest, -1)
        name, _ = self._tables.setdefault(laid.tobytes(), (f"{self._name}_{len(self._tables)}", laid))
        return self._in_memory(name, 0, _layout(array.shape, fastest))

    def _form(self, value: Value) -> _Form:
        if value.varies:
            return self._forms[value]
        array = np.asarray(np.nan_to_num(self._constants[value]))
        if (array == array.flat[0]).all():
            return _Form(lambda _: f"({_number(array.flat[0])})")
        return self._table(array, _fastest(array.shape))

    def _assign(self, target: _Form, shape: Sequence[int], at: Callable[[Index], str]) -> _Form:
        heads, index = loops_over(shape, innermost=_fastest(shape))
        self._emit(f"{heads}{target.at(index)} = {at(index)};", target, prod(shape))
        return target

    def _copied(self, value: Value, fastest: int | None = None) -> _Form:
        source = self._form(value).at
        return self._assign(self._new(value.shape, fastest), value.shape, source)

    def _kept(self, value: Value) -> _Form:
        if value.varies and self._forms[value].memory is None:
            self._forms[value] = self._copied(value)
        return self._form(value)

    def _print(self, value: Value) -> None:
        if value.operation == "repeat":
            self._results[value] = self._repeat(value)
            return
        self._forms[value] = self._expression(value)
        if self._uses[value] > 1:
            self._kept(value)

    def _expression(self, value: Value) -> _Form:
        first, shape, detail = value.arguments[0], value.shape, value.detail
        if value.operation == "sqrt" and value.size >= _LONG:  # errno would keep a loop from being vectorised
            roots = self._copied(first)
            self._lines.append(f"us_roots(&{roots.at(['0'] * len(shape))}, {value.size});")
            return roots
        if value.operation == "softplus":  # its slope, a sigmoid, then needs no exponential of its own
            x = self._kept(first).at
            small = self._smalls[first] = self._assign(self._new(shape), shape, lambda i: f"us_exp(-fabs({x(i)}))").at
            return _Form(lambda index: f"(us_max(0, {x(index)}) + us_log1p({small(index)}))")
        if value.operation == "sigmoid" and first in self._smalls:
            x, small = self._form(first).at, self._smalls[first]
            return _Form(lambda index: f"(us_where({x(index)}, 1, {small(index)}) / (1 + {small(index)}))")
        if value.operation in _FORMULAS:
            forms = [(self._form(item).at, item.shape) for item in value.arguments]

            def at(index: Index) -> str:
                reads = (
                    read([i if n > 1 else "0" for i, n in zip(index[len(index) - len(s) :], s, strict=True)])
                    for read, s in forms
                )
                return _FORMULAS[value.operation].format(*reads)

            return _Form(at)
        match value.operation:
            case "result":
                return self._results[first][detail]
            case "cut":
                array, start, strides = self._kept(first).memory or ("", 0, ())
                return self._in_memory(array, start + detail[0] * strides[detail[2]], strides)
            case "reshape":
                return self._reshape(first, shape)
            case "sum":
                return self._sum(value)
            case "join":
                whole, offset = self._new(shape), 0
                array, _, strides = whole.memory or ("", 0, ())
                for item in value.arguments:
                    self._assign(
                        self._in_memory(array, offset * strides[detail], strides), item.shape, self._form(item).at
                    )
                    offset += item.shape[detail]
                return whole
            case "contract":
                return self._contract(value)
            case "factorise":
                factor, name = self._copied(first, 0), "us_factorise" if detail else "us_factorise_whole"
                self._emit(f"{name}(&{factor.at(['0', '0'])}, {shape[0]});", factor, _LONG)
                return factor
            case "orientation":
                pivots = self._forms[first].at
                return _Form(lambda _: f"us_orientation(&{pivots(['0', '0'])}, {first.shape[0]})")
            case "solve":
                result, (heads, index) = self._copied(value.arguments[1], len(shape) - 1), loops_over(shape[:-1])
                matrix, name = self._forms[first].at(["0", "0"]), "us_solve" if first.detail else "us_solve_whole"
                self._emit(f"{heads}{name}(&{matrix}, {shape[-1]}, &{result.at([*index, '0'])});", result, _LONG)
                return result
        raise NotImplementedError(value.operation)

    def _reshape(self, value: Value, shape: Sequence[int]) -> _Form:
        array, start, strides = self._kept(value).memory or ("", 0, ())
        steps = [stride for stride, size in zip(strides, value.shape, strict=True) if size > 1]
        if [size for size in shape if size > 1] == [size for size in value.shape if size > 1]:
            return self._in_memory(array, start, tuple(steps.pop(0) if size > 1 else 0 for size in shape))
        if steps != [stride for stride in _strides(value.shape) if stride]:
            array, start, _ = self._copied(value, len(value.shape) - 1).memory or ("", 0, ())
        view = self._in_memory(array, start, _strides(shape))
        return view if _strides(shape)[_fastest(shape)] == 1 else self._assign(self._new(shape), shape, view.at)

    def _sum(self, value: Value) -> _Form:
        source, axis = self._form(value.arguments[0]), value.detail % len(value.shape)
        count = value.arguments[0].shape[axis]

        def term(index: Index, item: str) -> str:
            return source.at([*index[:axis], item, *index[axis + 1 :]])

        if count < _LONG:
            return _Form(lambda index: f"({' + '.join(term(index, str(k)) for k in range(count))})")
        result, (heads, index) = self._new(value.shape), loops_over(value.shape)
        parts = LANES if count % LANES == 0 else 1  # sums that need not wait for each other
        terms = " ".join(f"s[{i}] += {term(index, f'(k + {i})')};" for i in range(parts))
        total = f"{result.at(index)} = {' + '.join(f's[{i}]' for i in range(parts))};"
        self._emit(
            f"{heads}{{ double s[{parts}] = {{0}}; {head('k', count, parts)}{{ {terms} }} {total} }}", result, count
        )
        return result

    def _factor(self, value: Value, axes: str, order: str) -> Factor:
        """A product's argument, with neighbours along the last letter of `order` side by side."""
        if not value.varies:  # a table is laid out in the order that it is read in
            order = "".join(letter for letter in order if letter in axes)
            return Factor(self._table(np.einsum(f"{axes}->{order}", self._constants[value]), len(order) - 1).at, order)
        axis, memory = axes.find(order[-1]), self._forms[value].memory
        if axis >= 0 and value.shape[axis] >= LANES and (memory is None or memory[2][axis] != 1):
            return Factor(self._copied(value, axis).at, axes)
        return Factor(self._kept(value).at, axes)

    def _contract(self, value: Value) -> _Form:
        left, right, letters = value.detail
        sizes = dict(zip(left + right, value.arguments[0].shape + value.arguments[1].shape, strict=True))
        inner, summed = letters[_fastest(value.shape)], "".join(letter for letter in left if letter not in letters)
        half = value in self._halves and len(letters) == 2 and len(summed) == 1 and sizes[inner] >= _LONG
        order = letters.replace(inner, "") + summed + inner
        factors = [
            self._half_table(np.einsum(f"{axes}->{order}", self._constants[item]), order)
            if half and not item.varies and len(axes) == 3
            else self._factor(item, axes, order)
            for item, axes in zip(value.arguments, (left, right), strict=True)
        ]
        first, second = sorted(factors, key=lambda factor: inner in factor.axes)
        result = self._new(value.shape)
        product = Product(first, second, Factor(result.at, letters), sizes, inner, summed)
        for statement in product.half() if half else product.whole():
            self._emit(statement, result, _LONG * (prod(sizes.values()) > 2 * _LONG))
        return result

    def _half_table(self, array: Array, order: str) -> Factor:
        """Of (column, term, row), only the half that is read, so that it takes less of the cache."""
        places = half_places(len(array))
        table = self._table(np.array([array[int(j), :, int(i) : int(i) + LANES] for i, j in places]), 2)
        return Factor(lambda index: table.at([str(places.index((index[2], index[0]))), index[1], "0"]), order)

    def _repeat(self, value: Value) -> list[_Form]:
        loop = value.detail
        carried = [self._copied(item) for item in value.arguments[: len(loop.carried)]]
        self._forms |= zip(loop.carried, carried, strict=True)
        began = len(self._lines)
        count, going = f"pass{began}", carried[0].at(["0"])  # a name of its own, as loops may lie within loops
        self._lines.append(f"for (int {count} = 0; {count} < {loop.limit} && {going} > 0; {count}++) {{")
        for step in loop.steps:
            self._print(step)
        blocks = {form.memory[0] for form in carried if form.memory}
        forms = [self._form(item) for item in loop.results]  # none may read what an earlier one has replaced
        forms = [
            x if x.memory and x.memory[0] not in blocks else self._copied(y)
            for x, y in zip(forms, loop.results, strict=True)
        ]
        for target, item, new in zip(carried, loop.results, forms, strict=True):
            self._assign(target, item.shape, new.at)
        self._lines[began + 1 :] = [f"    {line}" for line in self._lines[began + 1 :]]
        for block in self._blocks:  # what the loop reads from before it, the next pass needs again
            if block.first <= began <= block.last:
                block.last = len(self._lines)
        self._lines.append("}")
        return carried


def c_table(name: str, array: Array) -> str:
    items = [_number(value) for value in array.ravel().tolist()]
    rows = "".join(f"\n    {', '.join(items[i : i + 5])}," for i in range(0, len(items), 5))
    return f"US_ALIGNED static const double {name}[] = {{{rows}\n}};\n"


def _piece(item: tuple[tuple[str, int], str]) -> str:
    """A statement as a function, which writes to its first array."""
    (statement, count), name = item
    declared = ", ".join(f"{'const ' * bool(i)}double *__restrict p{i}" for i in range(count))
    return f"US_FUNCTION({name}, ({declared}), ({', '.join(f'p{i}' for i in range(count))}),\n    {statement})\n"
