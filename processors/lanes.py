"""Sixteen numbers that a kernel treats as one: sixteen footprints, or sixteen channels.

Numba vectorises only an innermost loop, and ours are often too short to pay for their own start and
end. A value of this type is an LLVM vector, which becomes whatever registers the machine has. It
takes + - * / with its like or with a number, and each lane's result depends on that lane alone.

Only kernels can call the intrinsics.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba.core import cgutils, types
from numba.core.types.containers import UniTuple
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from processors.arrays import Float, kernel

LANES = 16
Lanes = Any  # to a type checker

_CACHE_LINE = 64  # bytes
_ROUNDER = 1.5 * 2**23  # a single this large has no fraction
_I32 = ir.IntType(32)
_INTEGERS = ir.VectorType(_I32, LANES)
_Function = TypeVar("_Function", bound=Callable[..., Any])


def inlined(function: _Function) -> _Function:
    """A `kernel` that becomes part of its caller, so that its lanes stay in registers."""
    return cast(_Function, numba.njit(error_model="numpy", forceinline=True)(function))


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


def _model(manager: Any, lanes: _Lanes) -> Any:
    element = manager.lookup(lanes.dtype).get_value_type()
    return models.PrimitiveModel(manager, lanes, ir.VectorType(element, LANES))


register_model(_Lanes)(_model)


def _intrinsic(typing: Callable[..., Any]) -> Any:
    """`typing` takes the arguments' types, and returns a signature and what emits the code."""
    return intrinsic(typing)


def _spread(context: Any, builder: Any, value: Any, kind: Any, lanes: _Lanes) -> Any:
    """A number, or lanes of either precision, as `lanes`."""
    vector = context.get_value_type(lanes)
    if kind == lanes:
        return value
    if isinstance(kind, _Lanes):
        return (builder.fpext if lanes.dtype == types.float64 else builder.fptrunc)(value, vector)
    number = context.cast(builder, value, kind, lanes.dtype)
    first = builder.insert_element(vector(None), number, _I32(0))
    return builder.shuffle_vector(first, first, _INTEGERS(None))


def _elementwise(emit: Callable[..., Any], *kinds: Any) -> Any:
    """The result has the precision of the first argument that is lanes."""
    lanes = next(kind for kind in kinds if isinstance(kind, _Lanes))

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        pairs = zip(values, kinds, strict=True)
        return emit(builder, *(_spread(context, builder, *pair, lanes) for pair in pairs))

    return lanes(*kinds), generate


def _define(operators: tuple[Any, Any], instruction: str) -> None:
    def emit(builder: Any, x: Any, y: Any) -> Any:
        return getattr(builder, instruction)(x, y, flags=["contract"])

    def result(x: Any, y: Any) -> Any:
        return next((kind for kind in (x, y) if isinstance(kind, _Lanes)), None)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _elementwise(emit, *signature.args)[1](context, builder, signature, values)

    for one in operators:
        type_callable(one)(lambda _: result)
        for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
            lower_builtin(one, *kinds)(generate)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv, operator.itruediv), "fdiv")


@_intrinsic
def least(_: Any, x: Any, y: Any) -> Any:
    """The smaller; `y` if either is NaN."""
    return _elementwise(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y), x, y)


@_intrinsic
def most(_: Any, x: Any, y: Any) -> Any:
    """The larger; `y` if either is NaN."""
    return _elementwise(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y), x, y)


@_intrinsic
def if_positive(_: Any, test: Any, x: Any, y: Any) -> Any:
    """`x` where `test` is above zero; `y` where it is not, or is NaN."""

    def emit(builder: Any, test: Any, x: Any, y: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", test, test.type(None)), x, y)

    return _elementwise(emit, test, x, y)


@_intrinsic
def if_known(_: Any, test: Any, x: Any, y: Any) -> Any:
    """`x` where `test` is a number; `y` where it is NaN."""
    return _elementwise(lambda b, t, x, y: b.select(b.fcmp_ordered("ord", t, t), x, y), test, x, y)


@_intrinsic
def if_set(_: Any, flags: Any, bit: Any, x: Any) -> Any:
    """`x` where lanes of flags have this bit; 0 where they have not."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        masked = builder.and_(values[0], _spread(context, builder, values[1], bit, flags))
        has = builder.icmp_unsigned("!=", masked, masked.type(None))
        return builder.select(has, values[2], values[2].type(None))

    return x(flags, bit, x), generate


@_intrinsic
def sqrt(_: Any, x: Any) -> Any:
    """Of singles."""

    def emit(builder: Any, x: Any) -> Any:
        kind, name = ir.FunctionType(x.type, [x.type]), f"llvm.sqrt.v{LANES}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [x])

    return _elementwise(emit, x)


@_intrinsic
def total(_: Any, x: Any) -> Any:
    """The sum of the lanes."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        [x] = values
        for apart in (8, 4, 2, 1):
            order = _INTEGERS([lane ^ apart for lane in range(LANES)])
            x = builder.fadd(x, builder.shuffle_vector(x, x, order))
        return builder.extract_element(x, _I32(0))

    return x.dtype(x), generate


@_intrinsic
def plus_multiples(_: Any, sums: Any, x: Any, factors: Any, first: Any) -> Any:
    """Each of a tuple of sums, plus `x` times its own number: factors.flat[first] and on."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        data, new = context.make_array(factors)(context, builder, values[2]).data, []
        for k, old in enumerate(cgutils.unpack_tuple(builder, values[0])):
            number = builder.load(builder.gep(builder.gep(data, [values[3]]), [_I32(k)]))
            factor = _spread(context, builder, number, factors.dtype, x)
            product = builder.fmul(values[1], factor, flags=["contract"])
            new.append(builder.fadd(old, product, flags=["contract"]))
        return context.make_tuple(builder, sums, new)

    return sums(sums, x, factors, types.intp), generate


@_intrinsic
def any_positive(_: Any, x: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        positive = builder.fcmp_ordered(">", values[0], values[0].type(None))
        bits = builder.bitcast(positive, ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(x), generate


@_intrinsic
def _split(_: Any, x: Any) -> Any:
    """Positive normal singles, as a mantissa within a factor of root 2 of 1, and a power of 2."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits, shift = builder.bitcast(values[0], _INTEGERS), _INTEGERS([23] * LANES)
        power = builder.ashr(builder.sub(bits, _INTEGERS([0x3F3504F3] * LANES)), shift)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(power, shift)), values[0].type)
        parts = mantissa, builder.sitofp(power, values[0].type)
        return context.make_tuple(builder, signature.return_type, parts)

    return UniTuple(x, 2)(x), generate


@_intrinsic
def _scaled(_: Any, x: Any, power: Any) -> Any:
    """Singles times 2 to a whole power, where the result is a normal number."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        exponent = builder.shl(builder.fptosi(values[1], _INTEGERS), _INTEGERS([23] * LANES))
        bits = builder.add(builder.bitcast(values[0], _INTEGERS), exponent)
        return builder.bitcast(bits, values[0].type)

    return x(x, power), generate


@_intrinsic
def first_of(_: Any, count: Any) -> Any:
    """1 in so many lanes from the first, and 0 in the rest."""
    lanes = _Lanes(types.float32)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        vector = context.get_value_type(lanes)
        limit = _spread(context, builder, values[0], count, lanes)
        return builder.uitofp(builder.fcmp_ordered("<", vector([*range(LANES)]), limit), vector)

    return lanes(count), generate


@_intrinsic
def zeros(_: Any) -> Any:
    """In single precision."""
    lanes = _Lanes(types.float32)
    return lanes(), lambda context, *_: context.get_value_type(lanes)(None)


def _address(context: Any, builder: Any, kinds: Any, values: Any, down: int = 0) -> Any:
    """Of the lanes at (array, row + down, column)."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    row, column = (context.cast(builder, values[i], kinds[i], types.intp) for i in (1, 2))
    place = [builder.add(row, row.type(down)), column]
    pointer = cgutils.get_item_pointer(context, builder, kinds[0], array, place)
    return builder.bitcast(pointer, context.get_value_type(_Lanes(kinds[0].dtype)).as_pointer())


@_intrinsic
def load(_: Any, array: Any, row: Any, column: Any) -> Any:
    """array[row, column : column + LANES] of a C-ordered array. Nothing checks the bounds."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, values), align=2)

    return _Lanes(array.dtype)(array, row, column), generate


@_intrinsic
def store(_: Any, array: Any, row: Any, column: Any, x: Any) -> Any:
    """The reverse of `load`. The array may also be of flags, and `x` whole numbers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if isinstance(array.dtype, types.Integer):
            whole = builder.fptosi(values[3], _INTEGERS)
            value = builder.trunc(whole, context.get_value_type(_Lanes(array.dtype)))
        else:
            value = _spread(context, builder, values[3], x, _Lanes(array.dtype))
        builder.store(value, _address(context, builder, signature.args, values), align=2)

    return types.void(array, row, column, x), generate


@inlined
def get(array: Float, n: int) -> Lanes:
    """The nth LANES numbers of an array. Unlike `load`, it needs no stride at run time."""
    return load(array, 0, n * LANES)


@inlined
def put(array: Float, n: int, x: Lanes) -> None:
    """The reverse of `get`."""
    store(array, 0, n * LANES, x)


@inlined
def in_lane(array: Float, n: int, lane: int) -> float:
    """One number of what `get` gives."""
    return array[0, np.uint64(n * LANES + lane)]  # type: ignore[no-any-return]


@_intrinsic
def _transpose(_: Any, source: Any, i: Any, j: Any, target: Any, k: Any, m: Any) -> Any:
    """The square of singles at source[i, j] to target[k, m].

    It is read in fours, so that only squares of four are shuffled, which every processor does well.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        reads, writes = (
            [
                _address(context, builder, signature.args[part], values[part], n)
                for n in range(LANES)
            ]
            for part in (slice(3), slice(3, 6))
        )
        reads = [
            builder.bitcast(one, ir.VectorType(ir.FloatType(), 4).as_pointer()) for one in reads
        ]

        def joined(parts: list[Any]) -> Any:
            if len(parts) == 1:
                return parts[0]
            size, half = 4 * len(parts), len(parts) // 2
            order = ir.VectorType(_I32, size)([*range(size)])
            return builder.shuffle_vector(joined(parts[:half]), joined(parts[half:]), order)

        def mixed(x: Any, y: Any, *four: int) -> Any:
            order = [first + lane for first in range(0, LANES, 4) for lane in four]
            return builder.shuffle_vector(x, y, _INTEGERS(order))

        rows, y = [], LANES  # the first lane of a shuffle's second vector
        for column in range(LANES // 4):
            fours = [builder.load(builder.gep(one, [_I32(column)]), align=4) for one in reads]
            a, b, c, d = (joined(fours[n::4]) for n in range(4))
            for n in (0, 2):
                upper, lower = (mixed(*two, n, y + n, n + 1, y + n + 1) for two in ((a, b), (c, d)))
                rows += [mixed(upper, lower, at, at + 1, y + at, y + at + 1) for at in (0, 2)]
        for row, address in zip(rows, writes, strict=True):
            builder.store(row, address, align=4)

    return types.void(source, i, j, target, k, m), generate


@kernel
def turn(
    source: Float, i: int, j: int, target: Float, k: int, m: int, rows: int, columns: int
) -> None:
    """Transpose so many rows and columns of singles, from source[i, j] to target[k, m]."""
    if min(rows, columns) < LANES:
        for row in range(rows):
            for column in range(columns):
                target[np.uint64(k + column), np.uint64(m + row)] = source[
                    np.uint64(i + row), np.uint64(j + column)
                ]
        return
    for down in range(0, rows, LANES):
        for across in range(0, columns, LANES):
            row, column = min(down, rows - LANES), min(across, columns - LANES)
            _transpose(source, i + row, j + column, target, k + column, m + row)


@inlined
def log(x: Lanes) -> Lanes:
    """Natural logarithm of positive normal singles, to 1e-6, by a Chebyshev fit."""
    mantissa, power = _split(x)
    y = mantissa - 1
    z = y * y
    high = (0.20525444 - 0.1857384 * y) + 0.11657806 * z
    series = (1.000001 - 0.50000877 * y) + z * ((0.33313563 - 0.24920336 * y) + z * high)
    return power * 0.6931471805599453 + y * series


@inlined
def exp(x: Lanes) -> Lanes:
    """Of singles, to a part in a million, between exp(-40) and exp(60). NaN gives the latter."""
    x = most(least(x, 60), -40)
    power = (x * 1.4426950408889634 + _ROUNDER) - _ROUNDER
    r = x - power * 0.6931471805599453
    z = r * r
    high = (1 / 24 + r * (1 / 120)) + z * (1 / 720)
    return _scaled((1 + r) + z * ((0.5 + r * (1 / 6)) + z * high), power)


@inlined
def exp2(x: Lanes) -> Lanes:
    """2 to the power of singles, to a part in a million, between -58 and 86. NaN gives the last."""
    x = most(least(x, 86), -58)
    power = (x + _ROUNDER) - _ROUNDER
    r = x - power
    high = 0.055507304 + r * (0.009671538 + r * 0.0013264727)
    return _scaled(1 + r * (0.69314698 + r * (0.24022242 + r * high)), power)


def scratch(rows: int, vectors: int = 1, dtype: type = np.float32) -> Float:
    """(rows, vectors * LANES), starting on a cache line. This one is for use outside kernels."""
    size, count = np.dtype(dtype).itemsize, rows * vectors * LANES
    memory: Float = np.empty(count + _CACHE_LINE // size, dtype)
    skip = -memory.ctypes.data % _CACHE_LINE // size
    return memory[skip : skip + count].reshape(rows, -1)
