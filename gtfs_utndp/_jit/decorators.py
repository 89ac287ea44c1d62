"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import intrinsic as numba_intrinsic

from .cache import keep_on_disk
from .helpers import register

F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing. Without numba's runtime they count no references, which would otherwise
# cost two atomic operations for each array that they touch.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def _compiled(function: F, **options: Any) -> F:
    dispatcher = numba.njit(nogil=True, **_OPTIONS | options)(function)
    keep_on_disk(dispatcher)
    return cast(F, dispatcher)


def kernel(function: F) -> F:
    """Compile a function that Python calls. It is cached on disk, and releases the GIL."""
    return _compiled(function)


def bindable(function: F) -> F:
    """Compile a kernel that others can call through a `Bound`."""
    return _compiled(function, no_cfunc_wrapper=False)


def helper(function: F) -> F:
    """Let kernels call a function."""
    register(function, _OPTIONS)
    return function


def inline(function: F) -> F:
    """Let kernels inline a function, for which a real call would cost more than its work."""
    register(function, _OPTIONS | {"forceinline": True})
    return function


def intrinsic(typer: Callable[..., Any]) -> Callable[..., Any]:
    """Define an operation directly in LLVM."""
    return cast(Callable[..., Any], numba_intrinsic(typer))


@intrinsic
def lowest_bit(typing: Any, word: Any) -> Any:
    """Give the position of the lowest set bit of a 64-bit word."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], context.get_constant(numba.types.boolean, True))

    return numba.types.int64(word), build
