"""A vector of 16 floats for use inside kernels.

Our loops are too short for LLVM's vectoriser, whose set-up and remainder code would cost more than
the work. LLVM maps this type onto whatever the processor has: one AVX-512 register, two AVX2 ones,
four NEON ones. Addresses are flat offsets into C-ordered float32 arrays, and are not checked.
"""

import ctypes
import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.internals import cgutils

LANES = 16
HALF = LANES // 2
# Whether a vector fits one register. Elsewhere, a loop that holds more than about six of them spills to memory.
ROOMY = "+avx512f" in (
    binding.get_host_cpu_features().flatten() if config.CPU_FEATURES is None else config.CPU_FEATURES
)

_INT = ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_HALF_FLOATS = ir.VectorType(ir.FloatType(), HALF)
_INTS = ir.VectorType(_INT, LANES)


def padded(length: int) -> int:
    """The next multiple of the vector's width."""
    return -(-length // LANES) * LANES


def aligned_zeros(*shape: int) -> Array:
    """A float32 array that starts on a cache line, so that no vector straddles two.

    A vector of room follows it, for loops that add whole vectors: a masked store is slow on AMD's AVX2.
    """
    size = math.prod(shape)
    store = np.zeros(size + 2 * LANES, np.float32)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(store.data)) // store.itemsize % LANES
    return store[start : start + size].reshape(shape)


def roomy_empty(*shape: int) -> Array:
    """An unset float32 array with a vector of room after it, for loops that fill it in order."""
    return np.empty(math.prod(shape) + LANES, np.float32)[:-LANES].reshape(shape)


def pad_columns(matrix: Array) -> Array:
    """An aligned float32 copy, with zero columns added up to a whole number of vectors."""
    result = aligned_zeros(len(matrix), padded(matrix.shape[1]))
    result[:, : matrix.shape[1]] = matrix
    return result


class VectorType(types.Type):
    """numba's name for the vector."""


_vector = VectorType("float32x16")
# For annotations: a vector exists only in compiled code.
Vector = Any


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _instruction(result: Any, *arguments: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make `emit(builder, *values)` callable from kernels. None stands for an array, passed as a pointer."""

    def define(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            plain = [
                context.make_array(kind)(context, builder, value).data if wanted is None else value
                for wanted, kind, value in zip(arguments, signature.args, values, strict=True)
            ]
            value = emit(builder, *plain)
            return context.get_dummy_value() if result is types.none else value

        def typer(*given: Any) -> Any:
            kinds = [kind if wanted is None else wanted for wanted, kind in zip(arguments, given, strict=True)]
            return result(*kinds), generate

        # numba reads the number of arguments off the function's signature.
        by_count = {
            1: lambda context, a: typer(a),
            2: lambda context, a, b: typer(a, b),
            3: lambda context, a, b, c: typer(a, b, c),
            4: lambda context, a, b, c, d: typer(a, b, c, d),
            6: lambda context, a, b, c, d, e, f: typer(a, b, c, d, e, f),
        }
        return intrinsic(by_count[len(arguments)])

    return define


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _address(builder: Any, data: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), _FLOATS.as_pointer())


def _repeat(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
    first = builder.insert_element(empty, value, _INT(0))
    return builder.shuffle_vector(first, empty, ir.Constant(_INTS, None))


def _lanes(start: int, stop: int) -> Any:
    return ir.Constant(ir.VectorType(_INT, stop - start), list(range(start, stop)))


def _first_lanes(builder: Any, count: Any) -> Any:
    return builder.icmp_signed("<", _lanes(0, LANES), _repeat(builder, count))


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _fold(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for distance in (8, 4, 2, 1):
        partners = ir.Constant(_INTS, [lane ^ distance for lane in range(LANES)])
        vector = combine(vector, builder.shuffle_vector(vector, vector, partners))
    return builder.extract_element(vector, _INT(0))


@_instruction(_vector, types.float32)
def splat(builder: Any, value: Any) -> Any:
    """splat(value): the value in every lane."""
    return _repeat(builder, value)


@_instruction(_vector, None, types.intp)
def splat_at(builder: Any, data: Any, offset: Any) -> Any:
    """splat_at(array, offset): one element in every lane."""
    return _repeat(builder, builder.load(builder.gep(data, [offset])))


@_instruction(_vector, None, types.intp)
def load(builder: Any, data: Any, offset: Any) -> Any:
    """load(array, offset): 16 consecutive elements."""
    return builder.load(_address(builder, data, offset), align=4)


@_instruction(types.none, None, types.intp, _vector)
def store(builder: Any, data: Any, offset: Any, vector: Any) -> None:
    """store(array, offset, vector)."""
    builder.store(vector, _address(builder, data, offset), align=4)


@_instruction(types.none, None, types.intp, _vector)
def store_half(builder: Any, data: Any, offset: Any, vector: Any) -> None:
    """store_half(array, offset, vector): its first HALF lanes. The compiler drops the work on the others."""
    half = builder.shuffle_vector(vector, vector, _lanes(0, HALF))
    builder.store(half, builder.bitcast(builder.gep(data, [offset]), half.type.as_pointer()), align=4)


@_instruction(_vector, None, types.intp, types.int32)
def load_first(builder: Any, data: Any, offset: Any, count: Any) -> Any:
    """load_first(array, offset, count): at most `count` elements, then zeros."""
    where, lanes = _address(builder, data, offset), _first_lanes(builder, count)
    zeros = ir.Constant(_FLOATS, None)
    return _call(builder, "llvm.masked.load.v16f32.p0", _FLOATS, where, _INT(4), lanes, zeros)


@_instruction(_vector, None, types.intp, types.int32)
def load_half(builder: Any, data: Any, offset: Any, count: Any) -> Any:
    """load_half(array, offset, count): like `load_first` for at most HALF elements, which span fewer cache lines."""
    where = builder.bitcast(builder.gep(data, [offset]), _HALF_FLOATS.as_pointer())
    lanes, zeros = _first_lanes(builder, count), ir.Constant(_HALF_FLOATS, None)
    lanes = builder.shuffle_vector(lanes, lanes, _lanes(0, HALF))
    half = _call(builder, "llvm.masked.load.v8f32.p0", _HALF_FLOATS, where, _INT(4), lanes, zeros)
    return builder.shuffle_vector(half, zeros, _lanes(0, LANES))


def _rows(builder: Any, data: Any, offset: Any, stride: Any, side: int) -> list[Any]:
    """Pointers to the rows of a square."""
    starts = (builder.add(offset, builder.mul(stride, stride.type(row))) for row in range(side))
    row_type = ir.VectorType(ir.FloatType(), side).as_pointer()
    return [builder.bitcast(builder.gep(data, [start]), row_type) for start in starts]


@_instruction(types.none, None, types.intp, types.intp, None, types.intp, types.intp)
def transpose_square(builder: Any, source: Any, at: Any, stride: Any, target: Any, to: Any, to_stride: Any) -> None:
    """transpose_square(source, offset, stride, target, offset, stride), for a side of HALF."""
    rows = [builder.load(where, align=4) for where in _rows(builder, source, at, stride, HALF)]
    # Rows one, two and four apart swap blocks of that width.
    for apart in (1, 2, 4):
        firsts = [i + (HALF - apart) * bool(i & apart) for i in range(HALF)]
        picks = [ir.Constant(ir.VectorType(_INT, HALF), [i + shift for i in firsts]) for shift in (0, apart)]
        rows = [builder.shuffle_vector(rows[i & ~apart], rows[i | apart], picks[bool(i & apart)]) for i in range(HALF)]
    for row, where in zip(rows, _rows(builder, target, to, to_stride, HALF), strict=True):
        builder.store(row, where, align=4)


@_instruction(_vector, None, types.intp, types.intp)
def load_square(builder: Any, data: Any, offset: Any, stride: Any) -> Any:
    """load_square(array, offset, stride): four elements from each of four rows that are `stride` apart."""
    rows = [builder.load(where, align=4) for where in _rows(builder, data, offset, stride, 4)]
    halves = (builder.shuffle_vector(*pair, _lanes(0, 8)) for pair in (rows[:2], rows[2:]))
    return builder.shuffle_vector(*halves, _lanes(0, LANES))


@_instruction(types.none, None, types.intp, types.intp, _vector)
def store_square(builder: Any, data: Any, offset: Any, stride: Any, vector: Any) -> None:
    """store_square(array, offset, stride, vector): the reverse of `load_square`."""
    for row, where in enumerate(_rows(builder, data, offset, stride, 4)):
        builder.store(builder.shuffle_vector(vector, vector, _lanes(4 * row, 4 * row + 4)), where, align=4)


@_instruction(_vector, _vector, _vector)
def maximum(builder: Any, a: Any, b: Any) -> Any:
    """maximum(a, b), lane by lane."""
    return _larger(builder, a, b)


@_instruction(_vector, _vector)
def absolute(builder: Any, vector: Any) -> Any:
    """absolute(vector), lane by lane."""
    return _larger(builder, vector, builder.fneg(vector))


@_instruction(_vector, _vector, _vector, _vector, _vector)
def if_larger(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """if_larger(a, b, then, otherwise): lane by lane, `then` where a > b."""
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


@_instruction(types.float32, _vector, types.intp)
def lane(builder: Any, vector: Any, index: Any) -> Any:
    """lane(vector, index): one of its values."""
    return builder.extract_element(vector, index)


@_instruction(_vector, _vector)
def root(builder: Any, vector: Any) -> Any:
    """root(vector): the square root of each lane."""
    return _call(builder, "llvm.sqrt.v16f32", _FLOATS, vector)


@_instruction(types.float32, _vector)
def lane_sum(builder: Any, vector: Any) -> Any:
    """lane_sum(vector), always added in the same order."""
    return _fold(builder, vector, builder.fadd)


@_instruction(types.float32, _vector)
def lane_max(builder: Any, vector: Any) -> Any:
    """lane_max(vector): the largest lane."""
    return _fold(builder, vector, functools.partial(_larger, builder))


@_instruction(types.intp, _vector, _vector)
def at_least(builder: Any, a: Any, b: Any) -> Any:
    """at_least(a, b): an integer whose bit i says whether a[i] >= b[i]."""
    flags = builder.bitcast(builder.fcmp_ordered(">=", a, b), ir.IntType(LANES))
    return builder.zext(flags, cgutils.intp_t)


@_instruction(types.intp, types.intp)
def count_bits(builder: Any, bits: Any) -> Any:
    """count_bits(bits): how many are set."""
    return builder.ctpop(bits)


@_instruction(types.intp, types.intp)
def lowest_bit(builder: Any, bits: Any) -> Any:
    """lowest_bit(bits): the position of the lowest one that is set."""
    return builder.cttz(bits, ir.IntType(1)(0))


def _define_operator(symbol: Any, opcode: str) -> None:
    @type_callable(symbol)
    def result_type(context: Any) -> Any:
        return lambda a, b: _vector if a == b == _vector else None

    @lower_builtin(symbol, VectorType, VectorType)
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # "contract" lets a product and a sum become one fused instruction.
        return getattr(builder, opcode)(*values, flags=("contract",))


for _symbol, _opcode in (
    (operator.add, "fadd"),
    (operator.iadd, "fadd"),
    (operator.sub, "fsub"),
    (operator.isub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _define_operator(_symbol, _opcode)
