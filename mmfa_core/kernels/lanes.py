# mypy: disable-error-code="untyped-decorator"
"""Short vectors that stay in the processor's registers, for use inside kernels.

The compiler keeps a running sum in memory unless it is told that the sum is one value. These operations tell it,
and LLVM maps them to whatever vector width the machine has. They check no bounds.
"""

from __future__ import annotations

from math import factorial, log
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from mmfa_core.arrays import Floats
from mmfa_core.kernels.compiled import kernel


class Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Lanes({dtype}, {count})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), lanes.count))


def _address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any, lanes: Lanes) -> Any:
    first = builder.gep(context.make_array(array_type)(context, builder, array).data, [offset])
    return builder.bitcast(first, context.get_value_type(lanes).as_pointer())


@intrinsic(prefer_literal=True)
def load(typing: Any, array: Any, offset: Any, count: Any) -> Any:
    """`array.flat[offset : offset + count]` of a contiguous array; `count` is a constant."""
    lanes = Lanes(array.dtype, count.literal_value)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, values[0], values[1], lanes), align=4)

    return lanes(array, types.intp, count), generate


@intrinsic
def store(typing: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """`array.flat[offset : offset + len(lanes)] = lanes`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, values[0], values[1], lanes), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, lanes), generate


@intrinsic
def prefetch(typing: Any, array: Any, offset: Any) -> Any:
    """Start to bring `array.flat[offset]` into the cache. An offset beyond the array is harmless."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        for_reading, into_every_level, as_data = map(cgutils.int32_t, (0, 3, 1))
        builder.call(hint, [builder.bitcast(first, cgutils.voidptr_t), for_reading, into_every_level, as_data])
        return context.get_dummy_value()

    return types.none(array, types.intp), generate


@intrinsic
def filled(typing: Any, like: Any, number: Any) -> Any:
    """`number` in every lane of a vector like `like`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        empty = ir.Constant(context.get_value_type(like), ir.Undefined)
        first = builder.insert_element(empty, values[1], cgutils.int32_t(0))
        return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(cgutils.int32_t, like.count), None))

    return like(like, like.dtype), generate


@intrinsic
def add(typing: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fadd(*values, flags=["contract"])

    return left(left, right), generate


@intrinsic
def multiply(typing: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fmul(*values, flags=["contract"])

    return left(left, right), generate


@intrinsic
def larger(typing: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values), *values)

    return left(left, right), generate


@intrinsic
def smaller(typing: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *values), *values)

    return left(left, right), generate


@intrinsic
def reciprocal(typing: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fdiv(ir.Constant(values[0].type, [1.0] * lanes.count), values[0])

    return lanes(lanes), generate


@intrinsic
def exp(typing: Any, lanes: Any) -> Any:
    """Of numbers up to 0, and no less than exp(-60), since subnormal numbers are slow. libm has no vector form."""
    bits, digits = lanes.dtype.bitwidth, np.finfo(str(lanes.dtype))
    terms = 8 if bits == 32 else 14  # of the series, for full precision within ±log(2) / 2

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        floats, integers = values[0].type, ir.VectorType(ir.IntType(bits), lanes.count)

        def constant(number: float, kind: Any = floats) -> Any:
            return ir.Constant(kind, [number] * lanes.count)

        def fused(left: Any, right: Any, plus: Any) -> Any:
            return builder.fadd(builder.fmul(left, right, flags=["contract"]), plus, flags=["contract"])

        held = builder.select(builder.fcmp_ordered("<", values[0], constant(-60.0)), constant(-60.0), values[0])
        # exp x = 2ⁿ exp(x - n log 2), for the nearest n
        n = builder.fptosi(fused(held, constant(1 / log(2)), constant(-0.5)), integers)
        power = builder.shl(builder.add(n, constant(digits.maxexp - 1, integers)), constant(digits.nmant, integers))
        rest = fused(builder.sitofp(n, floats), constant(-log(2)), held)
        series = constant(0.0)
        for term in reversed(range(terms)):
            series = fused(series, rest, constant(1 / factorial(term)))
        return builder.fmul(series, builder.bitcast(power, floats))

    return lanes(lanes), generate


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """The sum of the lanes, of which there are a power of two."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (vector,) = values
        while (half := vector.type.count // 2) > 0:
            picks = (ir.Constant(ir.VectorType(cgutils.int32_t, half), [*range(n, n + half)]) for n in (0, half))
            vector = builder.fadd(*(builder.shuffle_vector(vector, vector, pick) for pick in picks))
        return builder.extract_element(vector, cgutils.int32_t(0))

    return lanes.dtype(lanes), generate


@kernel
def aligned(rows: int, width: int, like: Floats) -> Floats:
    """Zeros (rows, width) of the same type, starting on a cache line."""
    room = np.zeros(rows * width + 16, like.dtype)
    first = (-np.int64(room.ctypes.data) & 63) // room.itemsize
    return room[first : first + rows * width].reshape(rows, width)
