"""Lets compiled code use a `Struct` by its address: `lp.price[j]` becomes two plain loads."""

from __future__ import annotations

from typing import Any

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

from pyomo_drmsp.lp.memory import Struct

_WORD = ir.IntType(64)


class StructAddress(types.Type):
    def __init__(self, struct: str) -> None:
        self.struct = struct
        super().__init__(name=f"{struct}*")

    def field(self, name: str) -> tuple[int, types.Type]:
        structs = {struct.__name__: struct for struct in Struct.__subclasses__()}
        word, kind = structs[self.struct].fields[name]
        if kind in structs:
            return word, StructAddress(kind)
        if kind in ("int", "float"):
            return word, types.int64 if kind == "int" else types.float64
        return word, types.CPointer(types.float64 if kind == "Floats" else types.int64)


@register_model(StructAddress)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: StructAddress) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructAddress

    def generic_resolve(self, struct: StructAddress, name: str) -> types.Type:  # type: ignore[override]
        return struct.field(name)[1]


def _field_address(context: Any, builder: Any, struct: StructAddress, table: Any, name: str) -> Any:
    word, kind = struct.field(name)
    return builder.bitcast(builder.gep(table, [_WORD(word)]), context.get_value_type(kind).as_pointer())


@lower_getattr_generic(StructAddress)
def _read(context: Any, builder: Any, struct: StructAddress, table: Any, name: str) -> Any:
    return builder.load(_field_address(context, builder, struct, table, name))


@lower_setattr_generic(StructAddress)
def _write(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    struct, given = signature.args
    value = context.cast(builder, arguments[1], given, struct.field(name)[1])
    builder.store(value, _field_address(context, builder, struct, arguments[0], name))


def viewer(struct: type[Struct]) -> Any:
    """A function for compiled code that turns an address into that kind of Struct."""

    def view(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], _WORD.as_pointer())

        return StructAddress(struct.__name__)(types.int64), generate

    return intrinsic(view)


@intrinsic
def _offset(_: Any, pointer: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return pointer(pointer, types.int64), generate


@intrinsic
def _call(_: Any, address: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        values = [builder.extract_value(given[1], k) for k in range(len(arguments))]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(given[0], kind.as_pointer()), values)
        return context.get_dummy_value()

    return types.void(types.int64, arguments), generate


#: `offset(pointer, count)`: the pointer moved on by so many elements.
offset: Any = _offset
#: `call(address, arguments)`: call a compiled callback that returns nothing.
call: Any = _call
