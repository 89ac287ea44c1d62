"""Calling a kernel by its address.

The caller is then compiled without it: once for all kernels of that shape, and at the same time as
they are.
"""

from __future__ import annotations

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from .bundle import Bundle, BundleType
from .cached_property import ThreadSafeCachedProperty
from .decorators import intrinsic

_RESULTS = {"None": types.none, "bool": types.boolean, "float": types.float64}


class Bound(Bundle):
    """A `bindable` kernel with its first argument, as `functools.partial` would hold them."""

    kernel: Any
    state: Any
    """A bundle."""
    examples: tuple[Any, ...]
    """Of the other arguments: bundles and numbers."""

    @property
    def signature(self) -> tuple[Any, ...]:
        return tuple(map(numba.typeof, (self.state, *self.examples)))

    @ThreadSafeCachedProperty
    def _numba_type_(self) -> Any:
        """What a caller must know: the result's type, then those of the arguments that it gives."""
        result = _RESULTS[self.kernel.py_func.__annotations__["return"]]
        kinds = (result, *self.signature[1:])
        return BundleType("Bound", tuple((str(index), kind) for index, kind in enumerate(kinds)))

    @ThreadSafeCachedProperty
    def _words(self) -> Any:
        """The address of the compiled kernel, and that of its first argument."""
        self.kernel.compile(self.signature)
        compiled = self.kernel.overloads[self.signature]
        assert types.unliteral(compiled.signature.return_type) == self._numba_type_.members[0][1]
        address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_cfunc_wrapper_name)
        return np.array([address, self.state._address], np.int64)


@intrinsic
def call(typing: Any, bound: Any, arguments: Any) -> Any:
    """Call a `Bound` with a tuple of its other arguments."""
    result, *kinds = (kind for _, kind in bound.members)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, state = (
            builder.load(builder.gep(args[0], [ir.IntType(64)(word)])) for word in range(2)
        )
        given = zip(cgutils.unpack_tuple(builder, args[1]), signature.args[1], kinds, strict=True)
        values = [
            builder.inttoptr(state, args[0].type),
            *(context.cast(builder, *each) for each in given),
        ]
        shape = ir.FunctionType(context.get_value_type(result), [value.type for value in values])
        return builder.call(builder.inttoptr(address, shape.as_pointer()), values)

    return result(bound, arguments), build
