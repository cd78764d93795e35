"""A SIMD register as a numba type.

A kernel loads a `Lanes` value from a contiguous array, computes with it as with a scalar, and stores it.
Vectorisation is then certain, where LLVM's own gives up on loops that touch many arrays or call exp.
Offsets count elements from the array's start and are not checked: pad arrays with `padded`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from .arrays import Array
from .jit import part


def _register_bytes() -> int:
    features = numba.config.CPU_FEATURES  # type: ignore[attr-defined]
    if features is None:
        try:
            features = binding.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
    return 64 if "+avx512f" in features else 32


REGISTER_BYTES = _register_bytes()
MAX_WIDTH = 16
_EXP_LIMIT = 40.0  # exp(-40) is below float64's rounding, and its products are not subnormal in float32


def padded(n: int) -> int:
    """The next length that is a whole number of registers on any machine."""
    return -(-n // MAX_WIDTH) * MAX_WIDTH


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.count = 8 * REGISTER_BYTES // dtype.bitwidth
        super().__init__(name=f"Lanes({dtype}, {self.count})")

    @property
    def vector(self) -> Any:
        return ir.VectorType(ir.FloatType() if self.dtype.bitwidth == 32 else ir.DoubleType(), self.count)

    @property
    def integers(self) -> Any:
        return ir.VectorType(ir.IntType(self.dtype.bitwidth), self.count)


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, kind.vector)


def _spread(context: Any, builder: Any, value: Any, given: Any, kind: Lanes) -> Any:
    if isinstance(given, Lanes):
        return value
    scalar = context.cast(builder, value, given, kind.dtype)
    first = builder.insert_element(ir.Constant(kind.vector, None), scalar, ir.IntType(32)(0))
    return _shuffle(builder, first, first, [0] * kind.count)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = signature.args[0]
    offset = context.cast(builder, args[1], signature.args[1], types.intp)
    element = builder.gep(context.data_model_manager[array].get(builder, args[0], "data"), [offset])
    return builder.bitcast(element, Lanes(array.dtype).vector.as_pointer())


def _call(builder: Any, kind: Lanes, name: str, *args: Any) -> Any:
    signature = ir.FunctionType(kind.vector, [kind.vector] * len(args))
    full = f"llvm.{name}.v{kind.count}f{kind.dtype.bitwidth}"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, full), args)


def _shuffle(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order))


def _constant(kind: Lanes, value: float) -> Any:
    return ir.Constant(kind.vector, [value] * kind.count)


def _polynomial(builder: Any, kind: Lanes, x: Any, coefficients: list[float]) -> Any:
    result = _constant(kind, coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        result = _call(builder, kind, "fmuladd", result, x, _constant(kind, coefficient))
    return result


@intrinsic
def _width(_: Any, array: Any) -> Any:
    count = Lanes(array.dtype).count
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, count)


@intrinsic
def _load(_: Any, array: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return Lanes(array.dtype)(array, offset), emit


@intrinsic
def _store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=4)

    return (types.none(array, offset, value), emit) if value == Lanes(array.dtype) else None


@intrinsic
def _fill(_: Any, array: Any, value: Any) -> Any:
    kind = Lanes(array.dtype)
    return kind(array, value), lambda context, builder, _, args: _spread(context, builder, args[1], value, kind)


@intrinsic
def _broadcast(_: Any, array: Any, offset: Any) -> Any:
    kind = Lanes(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, args), kind.vector.element.as_pointer())
        return _spread(context, builder, builder.load(address), array.dtype, kind)

    return kind(array, offset), emit


@intrinsic
def _broadcast_pair(_: Any, array: Any, offset: Any) -> Any:
    kind = Lanes(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        two = ir.VectorType(kind.vector.element, 2)
        pair = builder.load(builder.bitcast(_address(context, builder, signature, args), two.as_pointer()), align=4)
        return _shuffle(builder, pair, pair, [lane % 2 for lane in range(kind.count)])

    return kind(array, offset), emit


@intrinsic
def _prefetch(_: Any, array: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = builder.bitcast(_address(context, builder, signature, args), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *map(cgutils.int32_t, (0, 2, 1))])  # for reading, into L2, data

    return types.none(array, offset), emit


@intrinsic
def _gather(_: Any, table: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        data = context.make_array(table)(context, builder, args[0]).data
        whole = builder.fptosi(args[1], ir.VectorType(ir.IntType(32), index.count))
        result = ir.Constant(index.vector, None)
        for lane in map(ir.IntType(32), range(index.count)):
            value = builder.load(builder.gep(data, [builder.extract_element(whole, lane)]))
            result = builder.insert_element(result, value, lane)
        return result

    return (index(table, index), emit) if index == Lanes(table.dtype) else None


def _transposed(builder: Any, kind: Lanes, rows: list[Any]) -> list[Any]:
    """A square of registers, by swapping ever larger blocks about its diagonal."""
    n = kind.count
    for size in (2**power for power in range(n.bit_length() - 1)):
        low = [n + i - size if i & size else i for i in range(n)]
        high = [n + i if i & size else i + size for i in range(n)]
        rows = [_shuffle(builder, rows[row & ~size], rows[row | size], high if row & size else low) for row in range(n)]
    return rows


def _turning(inwards: bool) -> Any:
    """An intrinsic that moves a square between some rows of a table and registers."""

    def typed(_: Any, table: Any, rows: Any, column: Any, array: Any, offset: Any, step: Any) -> Any:
        kind, integer = Lanes(array.dtype), types.intp

        def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
            own, listed, lanes = (context.make_array(t)(context, builder, args[i]) for t, i in places)
            line, last = builder.extract_value(own.shape, 1), builder.sub(listed.nitems, cgutils.intp_t(1))
            in_table, in_array = [], []
            for lane in map(cgutils.intp_t, range(kind.count)):
                place = builder.select(builder.icmp_signed("<", lane, last), lane, last)
                row = builder.load(builder.gep(listed.data, [place]))
                in_table.append(builder.gep(own.data, [builder.add(builder.mul(row, line), args[2])]))
                in_array.append(builder.gep(lanes.data, [builder.add(builder.mul(lane, args[5]), args[4])]))
            sources, targets = (in_table, in_array) if inwards else (in_array, in_table)
            pointer = kind.vector.as_pointer()
            square = _transposed(builder, kind, [builder.load(builder.bitcast(at, pointer), align=4) for at in sources])
            for value, at in zip(square[::-1], targets[::-1], strict=True):  # a repeated row gets its own lane last
                builder.store(value, builder.bitcast(at, pointer), align=4)

        places = (table, 0), (rows, 1), (array, 3)
        fits = table.dtype == array.dtype and table.layout == rows.layout == "C" and rows.dtype == integer
        return (types.none(table, rows, integer, array, integer, integer), emit) if fits else None

    return intrinsic(typed)


@intrinsic
def _any_differ(_: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("!=", *args), ir.IntType(a.count))
        return builder.icmp_unsigned("!=", bits, ir.IntType(a.count)(0))

    return types.boolean(a, b), emit


def _lanewise(emit: Callable[..., Any], arity: int) -> Any:
    """An intrinsic from `emit(builder, kind, *registers)`; scalar arguments are spread over the lanes."""

    def typed(*given: Any) -> Any:
        kinds = {item for item in given if isinstance(item, Lanes)}
        if len(kinds) != 1:
            return None
        kind = kinds.pop()

        def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
            spread = [_spread(context, builder, a, g, kind) for a, g in zip(args, given, strict=True)]
            return emit(builder, kind, *spread)

        return kind(*given), generate

    by_arity = {
        1: lambda _, a: typed(a),
        2: lambda _, a, b: typed(a, b),
        3: lambda _, a, b, c: typed(a, b, c),
        4: lambda _, a, b, c, d: typed(a, b, c, d),
    }
    return intrinsic(by_arity[arity])


def _pick(builder: Any, relation: str, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(relation, a, b), a, b)


def _exp(builder: Any, kind: Lanes, x: Any) -> Any:
    """2^n times a Taylor series on what remains of x. A NaN stays one."""
    single = kind.dtype.bitwidth == 32
    x = _pick(builder, "<", _constant(kind, _EXP_LIMIT), _pick(builder, ">", _constant(kind, -_EXP_LIMIT), x))
    mantissa, bias = (23, 127) if single else (52, 1023)
    # Adding 1.5 * 2^mantissa rounds to a whole number and leaves it, biased, in the low bits.
    rounder = _constant(kind, 1.5 * 2.0**mantissa + bias)
    shifted = _call(builder, kind, "fmuladd", x, _constant(kind, 1 / math.log(2)), rounder)
    n = builder.fsub(shifted, rounder, flags=("contract",))
    rest = _call(builder, kind, "fmuladd", n, _constant(kind, -math.log(2)), x)
    series = _polynomial(builder, kind, rest, [1 / math.factorial(k) for k in range(8 if single else 13)])
    shift = ir.Constant(kind.integers, [mantissa] * kind.count)
    power = builder.bitcast(builder.shl(builder.bitcast(shifted, kind.integers), shift), kind.vector)
    return builder.fmul(series, power, flags=("contract",))


def _log1p(builder: Any, kind: Lanes, x: Any, count: int = 0) -> Any:
    """2 atanh(x / (2 + x)) as a series, for x in [0, 1]."""
    flags = ("contract",)
    s = builder.fdiv(x, builder.fadd(x, _constant(kind, 2.0), flags=flags), flags=flags)
    terms = [2 / (2 * k + 1) for k in range(count or (7 if kind.dtype.bitwidth == 32 else 16))]
    return builder.fmul(s, _polynomial(builder, kind, builder.fmul(s, s, flags=flags), terms), flags=flags)


def _log(builder: Any, kind: Lanes, x: Any) -> Any:
    """The exponent of a positive x, and the series of `_log1p` for a mantissa within a factor of √2 from 1."""
    single, flags = kind.dtype.bitwidth == 32, ("contract",)
    mantissa, root = (23, 0x3F3504F3) if single else (52, 0x3FE6A09E667F3BCD)  # the bits of √½
    bits, shift = builder.bitcast(x, kind.integers), ir.Constant(kind.integers, [mantissa] * kind.count)
    exponent = builder.ashr(builder.sub(bits, ir.Constant(kind.integers, [root] * kind.count)), shift)
    rest = builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), kind.vector)
    small = exponent if single else builder.trunc(exponent, ir.VectorType(ir.IntType(32), kind.count))
    series = _log1p(builder, kind, builder.fsub(rest, _constant(kind, 1.0), flags=flags), 5 if single else 10)
    return _call(builder, kind, "fmuladd", builder.sitofp(small, kind.vector), _constant(kind, math.log(2)), series)


def _interleave(start: int) -> Any:
    def emit(builder: Any, kind: Lanes, a: Any, b: Any) -> Any:
        return _shuffle(builder, a, b, [i + side for i in range(start, kind.count, 2) for side in (0, kind.count)])

    return _lanewise(emit, 2)


def _overload_operator(operators: tuple[Any, ...], instruction: str) -> None:
    apply = _lanewise(lambda builder, _, a, b: getattr(builder, instruction)(a, b, flags=("contract",)), 2)

    def choose(a, b):  # type: ignore[no-untyped-def]  # numba compares this signature with the lambda's
        return (lambda a, b: apply(a, b)) if isinstance(a, Lanes) or isinstance(b, Lanes) else None

    for function in operators:
        overload(function)(choose)


_overload_operator((operator.add, operator.iadd), "fadd")
_overload_operator((operator.sub, operator.isub), "fsub")
_overload_operator((operator.mul, operator.imul), "fmul")
_overload_operator((operator.truediv,), "fdiv")

width: Any = _width  # width(array): the lanes of a register of that array's type
load: Any = _load  # load(array, offset)
store: Any = _store  # store(array, offset, value)
fill: Any = _fill  # fill(array, scalar): a register of that array's type
broadcast: Any = _broadcast  # broadcast(array, offset): that one element in every lane
broadcast_pair: Any = _broadcast_pair  # broadcast_pair(array, offset): that element and the next, in turns
evens = _interleave(0)  # evens(a, b): a0, b0, a2, b2, ...
odds = _interleave(1)  # odds(a, b): a1, b1, a3, b3, ...
prefetch: Any = _prefetch  # prefetch(array, offset): a hint, harmless past the end
gather: Any = _gather  # gather(table, index): table[int(index)] in each lane
# (table, rows, column, array, offset, step): a register's width of columns, as registers that are `step` apart. Each
# of the `rows` is a lane, and the last one stands for any that are missing.
columns_to_registers: Any = _turning(True)
registers_to_columns: Any = _turning(False)
any_differ: Any = _any_differ
exp = _lanewise(_exp, 1)
log = _lanewise(_log, 1)
log1p = _lanewise(_log1p, 1)
sqrt = _lanewise(lambda builder, kind, x: _call(builder, kind, "sqrt", x), 1)
floor = _lanewise(lambda builder, kind, x: _call(builder, kind, "floor", x), 1)
maximum = _lanewise(lambda builder, _, a, b: _pick(builder, ">", a, b), 2)  # b where a is NaN
minimum = _lanewise(lambda builder, _, a, b: _pick(builder, "<", a, b), 2)  # b where a is NaN
if_greater = _lanewise(lambda builder, _, x, y, a, b: builder.select(builder.fcmp_ordered(">", x, y), a, b), 4)
if_positive = _lanewise(
    lambda builder, kind, x, a, b: builder.select(builder.fcmp_ordered(">", x, _constant(kind, 0.0)), a, b), 3
)


@part
def registers(like: Array, count: int) -> Array:
    """Zeroed room for `count` registers of `like`'s type, starting on a cache line."""
    raw = np.zeros(count * width(like) + MAX_WIDTH, like.dtype)
    start = (-np.int64(raw.ctypes.data) % 64) // raw.itemsize
    return raw[start : start + count * width(like)]
