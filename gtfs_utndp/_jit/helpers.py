"""Functions that only kernels call.

numba would optimise each and turn it into machine code, do so again inside every caller, and do it
all once more for each width of integer and each constant that it is passed. Here a helper is only
translated, and LLVM sees it once, as part of a kernel.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

from numba import types
from numba.core import codegen, compiler
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin


class _Draft(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Code that is linked into others, and never run by itself."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _widened(kind: Any) -> Any:
    """Give integers of all widths one type.

    An unsigned one stays so, since as an index it needs no check for its sign.
    """
    kind = types.unliteral(kind)
    if not isinstance(kind, types.Integer) or kind == types.uint64:
        return kind
    return types.int64 if kind.signed else types.uint32


def register(function: Callable[..., Any], options: dict[str, Any]) -> None:
    """Let kernels call a function. To Python it stays as it is."""

    @cache
    def translated(arguments: tuple[Any, ...]) -> Any:
        flags = compiler.Flags()
        target = cpu_target.target_context
        cpu_target.options.parse_as_flags(
            flags, options | {"nopython": True, "no_cpython_wrapper": True}
        )
        flags.no_compile = True
        draft = _Draft(target.codegen(), function.__qualname__)
        return compiler.compile_extra(
            cpu_target.typing_context, target, function, arguments, None, flags, {}, draft
        )

    class Typing(AbstractTemplate):  # type: ignore[misc]
        """Gives a call's signature."""

        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return None if keywords else translated(tuple(map(_widened, arguments))).signature

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        helper = translated(signature.args)
        context.add_linking_libs([helper.library])
        return context.call_internal(builder, helper.fndesc, signature, arguments)

    infer_global(function, types.Function(Typing))
    lower_builtin(function, types.VarArg(types.Any))(call)
