"""The checked mode: with `DRMSP_CHECKED=1`, an index outside its array raises an IndexError.

A pointer then carries its array's start, length and name. Without the variable it is a bare address,
and the functions here emit no check.
"""

from __future__ import annotations

import operator
from typing import Any

from llvmlite import ir
from numba import carray, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, overload, register_model, type_callable

from pyomo_drmsp.lp.memory import IS_CHECKED

WORD = ir.IntType(64)


class CheckedPointer(types.Type):
    def __init__(self, dtype: types.Type) -> None:
        self.dtype = dtype
        super().__init__(name=f"checked {dtype}*")


@register_model(CheckedPointer)
class _Model(models.StructModel):
    def __init__(self, manager: Any, kind: CheckedPointer) -> None:
        members = [
            ("start", types.CPointer(kind.dtype)),
            ("position", types.int64),
            ("length", types.int64),
            ("name", types.voidptr),
        ]
        super().__init__(manager, kind, members)


def pointer_to(dtype: types.Type) -> types.Type:
    return CheckedPointer(dtype) if IS_CHECKED else types.CPointer(dtype)


def checked_pointer(context: Any, builder: Any, start: Any, length: Any, name: str) -> Any:
    label = context.insert_const_string(builder.module, name)
    return cgutils.make_anonymous_struct(builder, [start, WORD(0), length, label])


def address_of(context: Any, builder: Any, pointer: Any, index: Any, count: Any) -> Any:
    """The address of `pointer[index]`, from which `count` elements are about to be used."""
    if not IS_CHECKED:
        return builder.gep(pointer, [index])
    return builder.gep(
        builder.extract_value(pointer, 0), [_position(context, builder, pointer, index, count)]
    )


def moved(context: Any, builder: Any, pointer: Any, count: Any) -> Any:
    """As in C, a pointer may stand just past its array's end."""
    if not IS_CHECKED:
        return builder.gep(pointer, [count])
    return builder.insert_value(pointer, _position(context, builder, pointer, count, WORD(0)), 1)


def _position(context: Any, builder: Any, pointer: Any, index: Any, count: Any) -> Any:
    _, base, length, name = cgutils.unpack_tuple(builder, pointer, 4)
    position = builder.add(base, index)
    # Compared without sign, a negative number is too large.
    is_outside = builder.or_(
        builder.icmp_unsigned(">", position, length),
        builder.icmp_unsigned(">", count, builder.sub(length, position)),
    )
    message = f"{context.fndesc.qualname} reaches %s[%lld:%lld], but that array has %lld elements"
    with builder.if_then(is_outside, likely=False):
        # numba's own exceptions need its allocator to carry numbers, and steps run without that.
        python = context.get_python_api(builder)
        state = python.gil_ensure()
        python.err_format("PyExc_IndexError", message, name, position, builder.add(position, count), length)
        python.gil_release(state)
        context.call_conv.return_exc(builder)
    return position


def _is_indexing(pointer: Any, index: Any) -> bool:
    return isinstance(pointer, CheckedPointer) and isinstance(index, types.Integer)


@type_callable(operator.getitem)
def _type_of_load(_: Any) -> Any:
    return lambda pointer, index: (
        pointer.dtype(pointer, types.int64) if _is_indexing(pointer, index) else None
    )


@type_callable(operator.setitem)
def _type_of_store(_: Any) -> Any:
    def signature(pointer: Any, index: Any, value: Any) -> Any:
        return types.void(pointer, types.int64, pointer.dtype) if _is_indexing(pointer, index) else None

    return signature


@lower_builtin(operator.getitem, CheckedPointer, types.int64)
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    pointer, index = arguments
    return builder.load(address_of(context, builder, pointer, index, WORD(1)))


@lower_builtin(operator.setitem, CheckedPointer, types.int64, types.Any)
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    pointer, index, value = arguments
    builder.store(value, address_of(context, builder, pointer, index, WORD(1)))


def _bare_pointer(_: Any, pointer: Any, index: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return address_of(context, builder, *arguments)

    return types.CPointer(pointer.dtype)(pointer, types.int64, types.int64), generate


_bare: Any = intrinsic(_bare_pointer)


@overload(carray)
def _as_array(pointer: Any, count: Any) -> Any:
    if not isinstance(pointer, CheckedPointer):
        return None

    def as_array(pointer: Any, count: Any) -> Any:
        return carray(_bare(pointer, 0, count), count)

    return as_array
