"""Named arrays and numbers that kernels receive as one pointer.

numba passes a named tuple by value, some eight words for each array, at every call between kernels,
which slows both the calls and the compiling. A `Bundle` writes its arrays' addresses and shapes
once into a block of words, and a kernel reads a field when it needs it.
"""

from __future__ import annotations

import struct
from dataclasses import dataclass, fields
from typing import Any, dataclass_transform

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)
from numba.np.arrayobj import populate_array

from .cached_property import ThreadSafeCachedProperty

_WORD = ir.IntType(64)


@dataclass_transform(frozen_default=True)
class Bundle:
    """A set of values that a kernel takes as one pointer.

    Subclasses are frozen dataclasses of C-contiguous arrays, floats, ints, bools and other bundles.
    """

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False)(cls)

    def _values(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]

    def __getstate__(self) -> dict[str, Any]:
        """Addresses mean nothing in another process."""
        return self._values()

    @ThreadSafeCachedProperty
    def _numba_type_(self) -> Any:
        members = tuple((name, numba.typeof(value)) for name, value in self._values().items())
        return BundleType(type(self).__name__, members)

    @ThreadSafeCachedProperty
    def _words(self) -> Any:
        """Lay the fields out in memory.

        An array is its address and shape, a bundle is its address, and a number is its bits.
        """
        words: list[int] = []
        for name, value in self._values().items():
            if isinstance(value, np.ndarray):
                if not value.flags.c_contiguous:
                    raise TypeError(f"{type(self).__name__}.{name} must be C-contiguous.")
                words += [value.ctypes.data, *value.shape]
            elif isinstance(value, Bundle):
                words.append(value._address)
            else:
                words.append(
                    struct.unpack("q", struct.pack("d", value))[0]
                    if isinstance(value, float)
                    else value
                )
        return np.array(words, np.int64)

    @ThreadSafeCachedProperty
    def _address(self) -> int:
        return int(self._words.ctypes.data)


class BundleType(types.Type):  # type: ignore[misc]
    """numba's type for a bundle: its class's name and its members' types."""

    def __init__(self, kind: str, members: tuple[tuple[str, Any], ...]) -> None:
        self.kind = kind
        self.members = members
        super().__init__(name=kind)

    @property
    def key(self) -> Any:
        return self.kind, self.members


class _BundleModel(models.PrimitiveModel):  # type: ignore[misc]
    """A bundle is a pointer to its words."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _WORD.as_pointer())


class _Fields(AttributeTemplate):  # type: ignore[misc]
    """Types `bundle.name`."""

    key = BundleType

    def generic_resolve(self, bundle: Any, name: str) -> Any:
        return dict(bundle.members).get(name)


def _unbox(bundle: Any, instance: Any, unboxer: Any) -> Any:
    """Turn a Python bundle into the pointer that a kernel receives."""
    address = unboxer.pyapi.object_getattr_string(instance, "_address")
    builder = unboxer.builder
    pointer = cgutils.alloca_once(unboxer.builder, _WORD.as_pointer())
    with builder.if_then(cgutils.is_not_null(builder, address)):
        builder.store(
            builder.bitcast(unboxer.pyapi.long_as_voidptr(address), _WORD.as_pointer()), pointer
        )
        unboxer.pyapi.decref(address)
    return NativeValue(builder.load(pointer), is_error=unboxer.pyapi.c_api_error())


def _read_field(context: Any, builder: Any, bundle: Any, pointer: Any, name: str) -> Any:
    """Emit the code for `bundle.name`, which rebuilds an array or a number from the words."""
    offset = 0
    for member_name, member in bundle.members:
        if member_name == name:
            break
        offset += 1 + getattr(member, "ndim", 0)

    def word(index: int, kind: Any = _WORD) -> Any:
        loaded = builder.load(
            builder.bitcast(builder.gep(pointer, [_WORD(offset + index)]), kind.as_pointer())
        )
        # The words never change, so LLVM may lift this load out of any loop.
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))
        return loaded

    if isinstance(member, types.Boolean):
        return builder.trunc(word(0), ir.IntType(1))
    if isinstance(member, types.Integer):
        return context.cast(builder, word(0), types.int64, member)
    if not isinstance(member, types.Array):
        return word(0, context.get_value_type(member))
    array = context.make_array(member)(context, builder)
    shape = [word(1 + axis) for axis in range(member.ndim)]
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(member.dtype)))]
    for extent in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], extent))
    populate_array(
        array, word(0, array.data.type), shape, strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()


register_model(BundleType)(_BundleModel)
infer_getattr(_Fields)
unbox(BundleType)(_unbox)
lower_getattr_generic(BundleType)(_read_field)
