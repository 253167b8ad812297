"""A step's expressions as LLVM's intermediate code. What each operator and call means is left to numba."""

from __future__ import annotations

import ast
import builtins
import operator
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from numba import types
from numba.core.registry import cpu_target

_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.USub: operator.neg,
    ast.Invert: operator.invert,
    ast.Not: operator.not_,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
#: Each converts to those after it.
NUMBERS = {bool: types.boolean, int: types.int64, float: types.float64}


class Value(NamedTuple):
    kind: Any  # numba's type
    code: Any  # LLVM's value


def common_kind(a: Any, b: Any) -> Any:
    numbers = list(NUMBERS.values())
    if a in numbers and b in numbers:
        return max(a, b, key=numbers.index)
    if all(isinstance(kind, types.BaseTuple) for kind in (a, b)):
        return types.Tuple([common_kind(*pair) for pair in zip(a, b, strict=True)])
    if a != b:
        raise TypeError(f"{a} and {b} do not mix")
    return a


@cache
def _resolved(function: Any, kinds: tuple[Any, ...]) -> tuple[Any, Any]:
    typing = cpu_target.typing_context
    callee = typing.resolve_value_type(function)
    if (signature := typing.resolve_function_type(callee, kinds, {})) is None:
        raise TypeError(f"{function} does not take {kinds}")
    return callee, signature


class Expressions:
    """`variables` has each local's type, and its address as the code."""

    def __init__(self, context: Any, builder: Any, function: Callable[..., Any]) -> None:
        self.context, self.builder, self.variables = context, builder, dict[str, Value]()
        self._locals, self._globals = function.__code__.co_varnames, vars(builtins) | function.__globals__

    def value(self, node: ast.expr) -> Value:
        match node:
            case ast.Name(name) if name in self._locals:
                return Value(self.variables[name].kind, self.builder.load(self.variables[name].code))
            case ast.Name(name):
                return self.constant(self._globals[name])
            case ast.Constant(number):
                return self.constant(number)
            case ast.Attribute(owner, name):
                return self.field(self.value(owner), name)
            case ast.Subscript(array, index):
                return self.call(operator.getitem, self.value(array), self.value(index))
            case ast.UnaryOp(sign, operand):
                return self.operate(sign, self.value(operand))
            case ast.BinOp(left, sign, right):
                return self.operate(sign, self.value(left), self.value(right))
            case ast.Compare(left, signs, others):
                return self._compare(self.value(left), signs, others)
            case ast.BoolOp(sign, operands):
                return self._short_circuit(sign, operands)
            case ast.IfExp(test, then, otherwise):
                return self._choose(self.value(test), lambda: self.value(then), lambda: self.value(otherwise))
            case ast.Tuple(elements):
                kinds, codes = zip(*map(self.value, elements), strict=True)
                return Value(kind := types.Tuple(kinds), self.context.make_tuple(self.builder, kind, codes))
            case ast.Call(callee, arguments, []):
                return self.call(self._global(callee), *map(self.value, arguments))
        raise TypeError(f"a step cannot have {ast.unparse(node)}")

    def constant(self, number: Any) -> Value:
        return Value(kind := NUMBERS[type(number)], self.context.get_constant(kind, number))

    def cast(self, value: Value, kind: Any) -> Any:
        return self.context.cast(self.builder, value.code, value.kind, kind)

    def parts(self, value: Value) -> list[Value]:
        """Of a tuple."""
        return [Value(kind, self.builder.extract_value(value.code, k)) for k, kind in enumerate(value.kind)]

    def field(self, struct: Value, name: str) -> Value:
        read = self.context.get_getattr(struct.kind, name)
        return Value(struct.kind.field(name)[1], read(self.context, self.builder, *struct, name))

    def operate(self, sign: ast.AST, *operands: Value) -> Value:
        return self.call(_OPERATORS[type(sign)], *operands)

    def call(self, function: Any, *arguments: Value) -> Value:
        if function in (min, max):  # numba would compile a function for each pair of types
            first, second = arguments
            kind = common_kind(first.kind, second.kind)
            first, second = (Value(kind, self.cast(each, kind)) for each in arguments)
            is_second = self.call(operator.lt if function is min else operator.gt, second, first)
            return Value(kind, self.builder.select(is_second.code, second.code, first.code))
        callee, signature = _resolved(function, tuple(each.kind for each in arguments))
        codes = [self.cast(each, kind) for each, kind in zip(arguments, signature.args, strict=True)]
        return Value(signature.return_type, self.context.get_function(callee, signature)(self.builder, codes))

    def _global(self, node: ast.expr) -> Any:
        if isinstance(node, ast.Attribute):
            return getattr(self._global(node.value), node.attr)
        if not isinstance(node, ast.Name) or node.id in self._locals:
            raise TypeError(f"a step cannot call {ast.unparse(node)}")
        return self._globals[node.id]

    def _compare(self, left: Value, signs: list[ast.cmpop], others: list[ast.expr]) -> Value:
        holds = self.operate(signs[0], left, right := self.value(others[0]))
        if len(signs) == 1:
            return holds
        return self._choose(holds, lambda: self._compare(right, signs[1:], others[1:]), lambda: holds)

    def _short_circuit(self, sign: ast.boolop, operands: list[ast.expr]) -> Value:
        first = self.value(operands[0])
        if len(operands) == 1:
            return first
        ways = [lambda: self._short_circuit(sign, operands[1:]), lambda: first]
        return self._choose(first, *(ways if isinstance(sign, ast.And) else ways[::-1]))

    def _choose(self, test: Value, *ways: Callable[[], Value]) -> Value:
        """Only one of the two ways is taken: the first if the test holds."""
        builder, ends = self.builder, []
        *starts, after = (builder.append_basic_block() for _ in range(3))
        builder.cbranch(self.cast(test, types.boolean), *starts)
        for start, way in zip(starts, ways, strict=True):
            builder.position_at_end(start)
            ends.append((way(), builder.block))
        kind = common_kind(ends[0][0].kind, ends[1][0].kind)
        builder.position_at_end(after)
        chosen = builder.phi(self.context.get_value_type(kind))
        for value, end in ends:
            builder.position_at_end(end)
            chosen.add_incoming(self.cast(value, kind), builder.block)
            builder.branch(after)
        builder.position_at_end(after)
        return Value(kind, chosen)
