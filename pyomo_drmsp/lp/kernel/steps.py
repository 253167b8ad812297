"""Functions that only compiled code calls.

`numba.njit` would optimise each and make machine code of it, and do both again for each of its callers.
A step stays LLVM's intermediate code until an entry point takes it in, which halves the time to compile.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any, TypeVar

from numba import types
from numba.core import codegen, compiler, compiler_machinery, typed_passes, untyped_passes
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Steps are plain loops over numbers, so most of numba's passes would find nothing to do.
_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    typed_passes.NopythonTypeInference,
    typed_passes.IRLegalization,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)


class _Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = compiler_machinery.PassManager("step")
        for each in _PASSES:
            manager.add_pass(each)
        manager.finalize()
        return [manager]


class _Unfinished(codegen.JITCodeLibrary):
    """Code that is only ever linked into other code."""

    def _optimize_functions(self, module: Any) -> None:
        """Left to the entry point."""

    def finalize(self) -> None:
        self._finalized = True

    def with_callees(self) -> list[Any]:
        """To link each step's callees into it would copy them again at every level."""
        return [self, *dict.fromkeys(self._linking_libraries)]


def _extremum(comparison: Callable[[Any, Any], bool]) -> Any:
    """`min` or `max` of two numbers. numba would compile a function for each pair of types."""

    def typed(typing: Any, first: Any, second: Any) -> Any:
        kind = typing.unify_types(first, second)

        def generate(context: Any, builder: Any, _: Any, pair: Any) -> Any:
            is_second = context.get_function(comparison, types.boolean(kind, kind))(builder, pair[::-1])
            return builder.select(is_second, pair[1], pair[0])

        return kind(kind, kind), generate

    return intrinsic(typed)


_BUILTINS = {"min": _extremum(operator.lt), "max": _extremum(operator.gt)}


@cache
def _compiled(function: Callable[..., Any], arguments: tuple[types.Type, ...]) -> Any:
    flags: Any = compiler.Flags()
    target = cpu_target.target_context
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.error_model, flags.nrt = "numpy", False
    library = _Unfinished(target.codegen(), function.__name__)
    function = FunctionType(function.__code__, _BUILTINS | function.__globals__, closure=function.__closure__)
    return compiler.compile_extra(
        cpu_target.typing_context, target, function, arguments, None, flags, {}, library, _Pipeline
    )


def step(function: _Function) -> _Function:
    """Arguments go by position, `min` and `max` take two, and nothing may be allocated."""

    class Typing(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return _compiled(function, tuple(map(types.unliteral, arguments))).signature

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code = _compiled(function, signature.args)
        context.add_linking_libs(code.library.with_callees())
        return context.call_internal(builder, code.fndesc, signature, arguments)

    infer_global(function, types.Function(Typing))
    return function
