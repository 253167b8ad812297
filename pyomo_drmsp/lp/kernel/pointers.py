"""Lets compiled code use a `Struct` by its address: `lp.price[j]` becomes two plain loads."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol, TypeVar, cast

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

from pyomo_drmsp.lp.kernel.checking import WORD, CheckedPointer, checked_pointer, moved, pointer_to
from pyomo_drmsp.lp.memory import IS_CHECKED, Struct

_Element = TypeVar("_Element")


class PointerTo(Protocol[_Element]):
    """What a Struct's array is in compiled code: flat, with no length, slices or negative wrap-around."""

    def __getitem__(self, index: int, /) -> _Element: ...

    def __setitem__(self, index: int, value: _Element, /) -> None: ...


Pointer = PointerTo[float]
IntPointer = PointerTo[int]


class StructAddress(types.Type):
    def __init__(self, struct: str) -> None:
        self.struct = struct
        super().__init__(name=f"{struct}*")

    def field(self, name: str) -> tuple[int, types.Type]:
        word, kind = Struct.kinds[self.struct].fields[name]
        if kind in Struct.kinds:
            return word, StructAddress(kind)
        if kind in ("int", "float"):
            return word, types.int64 if kind == "int" else types.float64
        return word, pointer_to(types.float64 if kind == "Floats" else types.int64)


@register_model(StructAddress)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: StructAddress) -> None:
        super().__init__(manager, kind, WORD.as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructAddress

    def generic_resolve(self, struct: StructAddress, name: str) -> types.Type:  # type: ignore[override]
        return struct.field(name)[1]


def _field_address(context: Any, builder: Any, struct: StructAddress, table: Any, name: str) -> Any:
    word, kind = struct.field(name)
    return builder.bitcast(builder.gep(table, [WORD(word)]), context.get_value_type(kind).as_pointer())


@lower_getattr_generic(StructAddress)
def _read(context: Any, builder: Any, struct: StructAddress, table: Any, name: str) -> Any:
    word, kind = struct.field(name)
    if not isinstance(kind, CheckedPointer):
        value = builder.load(_field_address(context, builder, struct, table, name))
        if not isinstance(kind, types.Number):  # only Python sets it, so a loop need not read it again
            value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value
    start, length = (
        builder.load(builder.gep(table, [WORD(k)]))
        for k in (word, word + len(Struct.kinds[struct.struct].fields))
    )
    start = builder.inttoptr(start, context.get_value_type(kind.dtype).as_pointer())
    return checked_pointer(context, builder, start, length, f"{struct.struct}.{name}")


@lower_setattr_generic(StructAddress)
def _write(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    struct, given = signature.args
    kind = struct.field(name)[1]
    if not isinstance(kind, types.Number):  # nothing would keep the memory alive
        raise TypeError(f"compiled code can set only numbers, and {struct.struct}.{name} is none")
    value = context.cast(builder, arguments[1], given, kind)
    builder.store(value, _field_address(context, builder, struct, arguments[0], name))


def viewer(struct: type[Struct]) -> Any:
    """A function for compiled code that turns an address into that kind of Struct."""

    def view(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], WORD.as_pointer())

        return StructAddress(struct.__name__)(types.int64), generate

    return intrinsic(view)


@intrinsic
def _offset(_: Any, pointer: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return moved(context, builder, *arguments)

    return pointer(pointer, types.int64), generate


@intrinsic
def _call(_: Any, address: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        values = [builder.extract_value(given[1], k) for k in range(len(arguments))]
        if IS_CHECKED:
            _call_and_pass_errors_on(context, builder, given[0], tuple(arguments), values)
        else:
            kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
            builder.call(builder.inttoptr(given[0], kind.as_pointer()), values)
        return context.get_dummy_value()

    return types.void(types.int64, arguments), generate


def _call_and_pass_errors_on(context: Any, builder: Any, address: Any, kinds: Any, values: Any) -> None:
    """By numba's own calling convention, which `compiling.entry_point` gives a checked callback."""
    convention = context.call_conv
    function = builder.inttoptr(address, convention.get_function_type(types.void, kinds).as_pointer())
    status, _ = convention.call_function(builder, function, types.void, kinds, values)
    with builder.if_then(status.is_error, likely=False):
        convention.return_status_propagate(builder, status)


class _Offset(Protocol):
    def __call__(self, pointer: PointerTo[_Element], count: int, /) -> PointerTo[_Element]: ...


#: `offset(pointer, count)`: the pointer moved on by so many elements.
offset = cast(_Offset, _offset)
#: `call(address, arguments)`: call a compiled callback that returns nothing.
call = cast(Callable[[int, tuple[object, ...]], None], _call)
