"""Vectors of eight doubles for compiled code. LLVM maps them to whatever the processor has.

numba does not vectorise a search for the position of a minimum, and most of the kernel's time goes there.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from pyomo_drmsp.lp.kernel.checking import WORD, address_of, pointer_to
from pyomo_drmsp.lp.memory import LANES

_LLVM_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class Vector:
    """For annotations. Vectors exist only in compiled code."""


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Vector")


@register_model(_VectorType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, _LLVM_VECTOR)


VECTOR = _VectorType()
_POINTER = pointer_to(types.float64)


def _operation(result: Any, *operands: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn `emit(builder, *operands)` into a function that compiled code can call.

    `emit` gets a pointer and the index after it as one operand: the address of that vector.
    """

    def define(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            if operands and operands[0] == _POINTER:
                arguments = [_address(context, builder, *arguments[:2]), *arguments[2:]]
            value = emit(builder, *arguments)
            return context.get_dummy_value() if result is types.void else value

        typed = (result(*operands), generate)
        by_arity: list[Callable[..., Any]] = [
            lambda _: typed,
            lambda _, a: typed,
            lambda _, a, b: typed,
            lambda _, a, b, c: typed,
            lambda _, a, b, c, d: typed,
        ]
        return intrinsic(by_arity[len(operands)])

    return define


def _address(context: Any, builder: Any, pointer: Any, index: Any) -> Any:
    address = address_of(context, builder, pointer, index, WORD(LANES))
    return builder.bitcast(address, _LLVM_VECTOR.as_pointer())


def _shuffled(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, LANES), lanes))


def _intrinsic_call(builder: Any, name: str, *operands: Any) -> Any:
    kind = ir.FunctionType(_LLVM_VECTOR, [_LLVM_VECTOR] * len(operands))
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"{name}.v{LANES}f64"), operands)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _reduced(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for distance in (4, 2, 1):
        vector = combine(vector, _shuffled(builder, vector, [lane ^ distance for lane in range(LANES)]))
    return vector


@_operation(VECTOR, _POINTER, types.int64)
def load(builder: Any, address: Any) -> Any:
    return builder.load(address, align=8)


@_operation(types.void, _POINTER, types.int64, VECTOR)
def store(builder: Any, address: Any, vector: Any) -> None:
    builder.store(vector, address, align=8)


@_operation(VECTOR, types.float64)
def splat(builder: Any, number: Any) -> Any:
    return _shuffled(builder, builder.insert_element(_LLVM_VECTOR(None), number, _INDEX(0)), [0] * LANES)


@_operation(VECTOR)
def lane_numbers(_: Any) -> Any:
    return _LLVM_VECTOR([float(lane) for lane in range(LANES)])


@_operation(VECTOR, VECTOR, VECTOR, VECTOR)
def multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return _intrinsic_call(builder, "llvm.fmuladd", a, b, c)


@_operation(VECTOR, VECTOR)
def absolute(builder: Any, vector: Any) -> Any:
    return _intrinsic_call(builder, "llvm.fabs", vector)


@_operation(VECTOR, VECTOR, VECTOR, VECTOR, VECTOR)
def where_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


@_operation(types.int64, VECTOR, VECTOR)
def lanes_less(builder: Any, a: Any, b: Any) -> Any:
    """A mask with bit k set where `a < b` in lane k."""
    mask = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(LANES))
    return builder.zext(mask, ir.IntType(64))


@_operation(types.int64, types.int64)
def lowest_lane(builder: Any, lanes: Any) -> Any:
    return builder.cttz(lanes, ir.IntType(1)(0))


@_operation(types.int64, types.int64)
def highest_lane(builder: Any, lanes: Any) -> Any:
    return builder.sub(WORD(63), builder.ctlz(lanes, ir.IntType(1)(0)))


@_operation(VECTOR, VECTOR)
def least(builder: Any, vector: Any) -> Any:
    """The smallest of the eight numbers, copied to every lane."""
    return _reduced(builder, vector, lambda a, b: _smaller(builder, a, b))


@_operation(types.float64, VECTOR)
def total(builder: Any, vector: Any) -> Any:
    return builder.extract_element(_reduced(builder, vector, builder.fadd), _INDEX(0))


@_operation(types.int64, VECTOR, VECTOR)
def label_of_least(builder: Any, vector: Any, labels: Any) -> Any:
    """The smallest of the labels in whose lanes the vector is least."""

    def smaller(a: Any, b: Any) -> Any:
        return _smaller(builder, a, b)

    is_larger = builder.fcmp_ordered(">", vector, _reduced(builder, vector, smaller))
    candidates = builder.select(is_larger, _LLVM_VECTOR([1e15] * LANES), labels)
    label = builder.extract_element(_reduced(builder, candidates, smaller), _INDEX(0))
    return builder.fptosi(label, ir.IntType(64))


_binary = _operation(VECTOR, VECTOR, VECTOR)
add = _binary(lambda builder, a, b: builder.fadd(a, b))
subtract = _binary(lambda builder, a, b: builder.fsub(a, b))
multiply = _binary(lambda builder, a, b: builder.fmul(a, b))
divide = _binary(lambda builder, a, b: builder.fdiv(a, b))
minimum = _binary(_smaller)
