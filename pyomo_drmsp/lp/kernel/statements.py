"""A step's statements as LLVM's intermediate code."""

from __future__ import annotations

import ast
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from numba import types
from numba.core import cgutils

from pyomo_drmsp.lp.kernel.expressions import Expressions, Value, common_kind


class Statements(Expressions):
    def __init__(self, context: Any, builder: Any, function: Callable[..., Any], result: Any) -> None:
        super().__init__(context, builder, function)
        self._result, self._file = result, function.__code__.co_filename
        self._loops: list[tuple[Any, Any]] = []  # the blocks to which each continues and breaks

    def run(self, body: list[ast.stmt], then: Any = None) -> None:
        """Goes on to the block `then`, unless the body has left for another."""
        for node in body:
            if self.builder.block.is_terminated:
                return
            try:
                self._statement(node)
            except Exception as error:
                error.add_note(f"in {self._file}, line {node.lineno}")
                raise
        if then is not None and not self.builder.block.is_terminated:
            self.builder.branch(then)

    def assign(self, name: str, value: Value) -> None:
        if name not in self.variables:
            address = cgutils.alloca_once(self.builder, self.context.get_value_type(value.kind))
            self.variables[name] = Value(value.kind, address)
        kind, address = self.variables[name]
        self.builder.store(self._widened(value, kind), address)

    def leave(self, code: Any = None) -> None:
        code = self.context.get_constant_null(self._result) if code is None else code
        returned = self.context.get_return_value(self.builder, self._result, code)
        self.context.call_conv.return_value(self.builder, returned)

    def _widened(self, value: Value, kind: Any) -> Any:
        if common_kind(kind, value.kind) != kind:
            raise TypeError(f"{value.kind} does not fit into {kind}")
        return self.cast(value, kind)

    def _statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Expr(ast.Constant(str())):
                pass
            case ast.Expr(expression):
                self.value(expression)
            case ast.Assign(targets, expression):
                value = self.value(expression)
                for target in targets:
                    self._store(target, value)
            case ast.AugAssign(target, sign, expression):
                read, write = self._place(target)
                write(self.operate(sign, read(), self.value(expression)))
            case ast.Return(expression):
                self.leave(expression and self._widened(self.value(expression), self._result))
            case ast.If(test, then, otherwise):
                *starts, after = (self.builder.append_basic_block() for _ in range(3))
                self.builder.cbranch(self.cast(self.value(test), types.boolean), *starts)
                for start, body in zip(starts, (then, otherwise), strict=True):
                    self.builder.position_at_end(start)
                    self.run(body, after)
                self.builder.position_at_end(after)
            case ast.While(test, body, []):
                self._loop(lambda: self.cast(self.value(test), types.boolean), body)
            case ast.For(target, ast.Call(ast.Name("range"), arguments, []), body, []):
                self._count(
                    target, [self._widened(self.value(each), types.int64) for each in arguments], body
                )
            case ast.For(target, ast.Tuple() as elements, body, []):
                self._unroll(target, self.parts(self.value(elements)), body)
            case ast.Continue() | ast.Break():
                self.builder.branch(self._loops[-1][isinstance(node, ast.Break)])
            case _:
                raise TypeError(f"a step cannot have {ast.unparse(node)}")

    def _store(self, target: ast.expr, value: Value) -> None:
        if isinstance(target, ast.Tuple):
            for element, part in zip(target.elts, self.parts(value), strict=True):
                self._store(element, part)
        else:
            self._place(target)[1](value)

    def _place(self, target: ast.expr) -> tuple[Callable[[], Value], Callable[[Value], object]]:
        """How to read it and to write it."""
        match target:
            case ast.Name(name):
                return partial(self.value, target), partial(self.assign, name)
            case ast.Subscript(array, index):
                element = self.value(array), self.value(index)
                return partial(self.call, operator.getitem, *element), partial(
                    self.call, operator.setitem, *element
                )
            case ast.Attribute(owner, name):
                struct = self.value(owner)
                return partial(self.field, struct, name), partial(self._set_field, struct, name)
        raise TypeError(f"a step cannot assign to {ast.unparse(target)}")

    def _set_field(self, struct: Value, name: str, value: Value) -> None:
        write = self.context.get_setattr(name, types.void(struct.kind, value.kind))
        write(self.builder, (struct.code, value.code))

    def _loop(
        self, goes_on: Callable[[], Any], body: list[ast.stmt], begin: Callable[[], None] = lambda: None
    ) -> None:
        head, inside, after = (self.builder.append_basic_block() for _ in range(3))
        self.builder.branch(head)
        self.builder.position_at_end(head)
        self.builder.cbranch(goes_on(), inside, after)
        self.builder.position_at_end(inside)
        begin()
        self._turn(body, head, after)
        self.builder.position_at_end(after)

    def _turn(self, body: list[ast.stmt], following: Any, after: Any) -> None:
        self._loops.append((following, after))
        self.run(body, following)
        self._loops.pop()

    def _count(self, target: ast.expr, arguments: list[Any], body: list[ast.stmt]) -> None:
        builder, zero, one = self.builder, self.constant(0).code, self.constant(1).code
        start, stop, stride = [zero, *arguments, one] if len(arguments) == 1 else [*arguments, one][:3]
        counter = cgutils.alloca_once_value(builder, start)

        def goes_on() -> Any:
            below, above = (builder.icmp_signed(sign, builder.load(counter), stop) for sign in "<>")
            return builder.select(builder.icmp_signed(">", stride, zero), below, above)

        def begin() -> None:
            self._store(target, Value(types.int64, builder.load(counter)))
            builder.store(builder.add(builder.load(counter), stride, flags=["nsw"]), counter)

        self._loop(goes_on, body, begin)

    def _unroll(self, target: ast.expr, values: list[Value], body: list[ast.stmt]) -> None:
        blocks = [self.builder.append_basic_block() for _ in values]
        for value, following in zip(values, blocks, strict=True):
            self._store(target, value)
            self._turn(body, following, blocks[-1])
            self.builder.position_at_end(following)
