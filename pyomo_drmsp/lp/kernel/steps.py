"""Functions that only compiled code calls.

`numba.njit` would analyse each, optimise it and make machine code of it, and do the last two again for each
caller. Steps are plain loops over numbers, so `statements` writes them straight into their entry point.
"""

from __future__ import annotations

import ast
import inspect
import sys
from collections.abc import Callable
from functools import cache
from types import SimpleNamespace
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core import callconv
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from pyomo_drmsp.lp.kernel.checking import pointer_to
from pyomo_drmsp.lp.kernel.expressions import NUMBERS, Value
from pyomo_drmsp.lp.kernel.simd import VECTOR
from pyomo_drmsp.lp.kernel.statements import Statements

_Function = TypeVar("_Function", bound=Callable[..., Any])

_RESULTS = {"None": types.none, "Vector": VECTOR, "Pointer": pointer_to(types.float64)}
_RESULTS |= {number.__name__: kind for number, kind in NUMBERS.items()}


def step(function: _Function) -> _Function:
    """For a function at the top of its module, whose result is annotated.

    Arguments go by position, `min` and `max` take two, and nothing may be allocated. Loops run over a
    `range` or a tuple. A variable keeps the type of its first value.
    """
    _source(function.__module__)  # now, while the file is what was imported

    class Typing(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return _result(function.__annotations__["return"])(*map(types.unliteral, arguments))

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        callee, convention = _written(context, builder.module, function, signature), context.call_conv
        status, result = convention.call_function(
            builder, callee, signature.return_type, signature.args, arguments
        )
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return result

    infer_global(function, types.Function(Typing))
    return function


def _result(annotation: str) -> Any:
    if annotation.startswith("tuple["):
        return types.Tuple([_RESULTS[part] for part in annotation.removeprefix("tuple[")[:-1].split(", ")])
    return _RESULTS[annotation]


@cache
def _source(module: str) -> str:
    return inspect.getsource(sys.modules[module])


@cache
def _definitions(module: str) -> dict[str, ast.FunctionDef]:
    return {node.name: node for node in ast.parse(_source(module)).body if isinstance(node, ast.FunctionDef)}


def _written(context: Any, module: Any, function: Callable[..., Any], signature: Any) -> Any:
    """By numba's calling convention, through which the checked mode raises its errors."""
    name = context.mangler(f"{function.__module__}.{function.__name__}", signature.args)
    if name in module.globals:
        return module.globals[name]
    # LLVM's passes over the whole entry point follow, and make those over each function needless.
    context.active_code_library._optimize_functions = lambda _: None
    context = context.subtarget(
        fndesc=SimpleNamespace(qualname=function.__name__),
        error_model=callconv.create_error_model("numpy", context),
    )
    convention, definition = context.call_conv, _definitions(function.__module__)[function.__name__]
    written = ir.Function(module, convention.get_function_type(signature.return_type, signature.args), name)
    written.linkage = "linkonce_odr"  # as "internal", all are inlined, and LLVM takes twice as long
    builder = ir.IRBuilder(written.append_basic_block())
    statements = Statements(context, builder, function, signature.return_type)
    given = convention.decode_arguments(builder, signature.args, written)
    for argument, kind, code in zip(definition.args.args, signature.args, given, strict=True):
        statements.assign(argument.arg, Value(kind, code))
    statements.run(definition.body)
    if not builder.block.is_terminated:
        statements.leave()
    return written
