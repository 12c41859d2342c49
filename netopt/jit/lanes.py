"""Long sums on the vector units, in an order that is the same on every processor.

Term j goes to lane j mod LANES. Each lane adds its terms from left to right, and the lanes are then
added by halves. A processor with narrower vectors just needs more instructions for the same sums.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 16

_AHEAD = 1024
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def _add_by_halves(builder: Any, lanes: Any) -> Any:
    while (half := lanes.type.count // 2) > 0:
        places = ir.VectorType(ir.IntType(32), half)
        low, high = (
            builder.shuffle_vector(lanes, lanes, places(list(range(start, start + half))))
            for start in (0, half)
        )
        lanes = builder.fadd(low, high)
    return builder.extract_element(lanes, ir.IntType(32)(0))


def _load(context: Any, builder: Any, kind: Any, array: Any, start: Any) -> Any:
    """LANES entries of an array, from `start` on."""
    array = context.make_array(kind)(context, builder, array)
    if kind.layout == "C" and kind.dtype == types.float64:
        address = builder.bitcast(builder.gep(array.data, [start]), _VECTOR.as_pointer())
        return builder.load(address, align=8)
    lanes = _VECTOR(None)
    for lane in range(LANES):
        index = builder.add(start, start.type(lane))
        entry = builder.load(cgutils.get_item_pointer(context, builder, kind, array, [index]))
        entry = context.cast(builder, entry, kind.dtype, types.float64)
        lanes = builder.insert_element(lanes, entry, ir.IntType(32)(lane))
    return lanes


def _prefetch(context: Any, builder: Any, kind: Any, array: Any, start: Any) -> None:
    """Ask for the memory further on, since the array is often one row of a large matrix."""
    data, word = context.make_array(kind)(context, builder, array).data, ir.IntType(32)
    hint = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
    prefetch = cgutils.get_or_insert_function(builder.module, hint, "llvm.prefetch.p0")
    for lane in range(0, LANES, 8):
        ahead = builder.gep(data, [builder.add(start, start.type(_AHEAD + lane))])
        builder.call(
            prefetch, [builder.bitcast(ahead, cgutils.voidptr_t), word(0), word(2), word(1)]
        )


def _lane_sum(term: Callable[[Any, Any, Any], Any]) -> Any:
    """A compiled function of (a, b, length) that adds up the terms before `length`, which must be
    a multiple of LANES."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums, length = cgutils.alloca_once_value(builder, _VECTOR(None)), values[2]
        with cgutils.for_range_slice(builder, length.type(0), length, length.type(LANES)) as (j, _):
            a, b = (_load(context, builder, signature.args[k], values[k], j) for k in (0, 1))
            _prefetch(context, builder, signature.args[0], values[0], j)
            builder.store(builder.fadd(builder.load(sums), term(builder, a, b)), sums)
        return _add_by_halves(builder, builder.load(sums))

    return intrinsic(lambda _, a, b, length: (types.float64(a, b, types.int64), generate))


def _squared_difference(builder: Any, a: Any, b: Any) -> Any:
    difference = builder.fsub(a, b)
    return builder.fmul(difference, difference)


sum_of_firsts = _lane_sum(lambda _, a, b: a)
sum_of_products = _lane_sum(lambda builder, a, b: builder.fmul(a, b))
sum_of_squared_differences = _lane_sum(_squared_difference)
