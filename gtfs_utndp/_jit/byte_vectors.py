"""128 unsigned bytes that kernels handle as one value.

The lanes form 8 rows of 16 columns, so that a column can be summed, or its least taken, into one of the sixteen
floats of a `simd` vector. LLVM splits each operation to fit whatever the processor has.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from ..arrays import Ints
from .decorators import intrinsic
from .simd import SIMD, WIDTH, WholeStore

ROWS = 8
LANES = ROWS * WIDTH
CACHE_LINE_BYTES = 64
_BYTE = ir.IntType(8)
_INT32 = ir.IntType(32)
_VECTOR = ir.VectorType(_BYTE, LANES)


class _BytesType(types.Type):  # type: ignore[misc]
    """numba's type for a vector of bytes."""

    def __init__(self) -> None:
        super().__init__(name="Bytes")


class _BytesModel(models.PrimitiveModel):  # type: ignore[misc]
    """A vector stays a vector in LLVM."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


register_model(_BytesType)(_BytesModel)
_BYTES = _BytesType()


def byte_rows(count: int) -> Ints:
    """Make zeros of shape (count, LANES) that start on a cache line."""
    raw = np.zeros(count * LANES + CACHE_LINE_BYTES, np.uint8)
    skip = -raw.ctypes.data % CACHE_LINE_BYTES
    return raw[skip : skip + count * LANES].reshape(count, LANES)


def _row_address(context: Any, builder: Any, signature: Any, args: Any, row_type: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(builder.bitcast(data, row_type.as_pointer()), [args[1]])


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INT32, len(lanes)), lanes))


def _call(builder: Any, name: str, left: Any, right: Any) -> Any:
    """Call one of LLVM's own functions of two vectors."""
    kind = left.type
    full_name = f"llvm.{name}.v{kind.count}i{kind.element.width}"
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind, kind]), full_name)
    return builder.call(function, [left, right])


@intrinsic
def read(typing: Any, array: Any, row: Any) -> Any:
    """Read one row of a contiguous (rows, LANES) array."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row_address(context, builder, signature, args, _VECTOR), align=1)

    return _BYTES(array, types.intp), build


@intrinsic
def read_columns(typing: Any, array: Any, row: Any) -> Any:
    """Read one row of a contiguous (rows, WIDTH) array, and give each value to all the lanes of its column."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _row_address(context, builder, signature, args, ir.VectorType(_BYTE, WIDTH))
        return _shuffle(builder, builder.load(address, align=1), [lane % WIDTH for lane in range(LANES)])

    return _BYTES(array, types.intp), build


@intrinsic
def write(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """Write one row of a contiguous (rows, LANES) array."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _row_address(context, builder, signature, args, _VECTOR), align=1).__class__ = WholeStore

    return types.void(array, types.intp, _BYTES), build


@intrinsic
def spread(typing: Any, number: Any) -> Any:
    """Put a number from 0 to 255 in every lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = builder.insert_element(cgutils.get_null_value(_VECTOR), builder.trunc(args[0], _BYTE), _INT32(0))
        return _shuffle(builder, vector, [0] * LANES)

    return _BYTES(types.int64), build


@intrinsic
def any_less(typing: Any, left: Any, right: Any) -> Any:
    """Say whether the left is less than the right in any lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        excess = _call(builder, "usub.sat", args[1], args[0])
        name = f"llvm.vector.reduce.or.v{LANES}i8"
        either = cgutils.get_or_insert_function(builder.module, ir.FunctionType(_BYTE, [_VECTOR]), name)
        return builder.icmp_unsigned("!=", builder.call(either, [excess]), _BYTE(0))

    return types.boolean(_BYTES, _BYTES), build


@intrinsic
def where_at_most(typing: Any, left: Any, right: Any, chosen: Any, other: Any) -> Any:
    """Take `chosen` in the lanes where the left is at most the right, and `other` in the rest."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.icmp_unsigned("<=", args[0], args[1]), args[2], args[3])

    return _BYTES(_BYTES, _BYTES, _BYTES, _BYTES), build


def _lane_by_lane(name: str, llvm_name: str) -> Callable[..., Any]:
    def typer(typing: Any, left: Any, right: Any) -> Any:
        return _BYTES(_BYTES, _BYTES), lambda context, builder, signature, args: _call(builder, llvm_name, *args)

    typer.__name__ = name
    return intrinsic(typer)


def _by_column(name: str, llvm_name: str, bits: int) -> Callable[..., Any]:
    """Define an operation that folds the rows together, in integers of so many bits, and gives sixteen floats."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = builder.zext(args[0], ir.VectorType(ir.IntType(bits), LANES))
        while (half := vector.type.count // 2) >= WIDTH:
            low = _shuffle(builder, vector, list(range(half)))
            high = _shuffle(builder, vector, list(range(half, 2 * half)))
            vector = _call(builder, llvm_name, low, high)
        return builder.uitofp(vector, ir.VectorType(ir.FloatType(), WIDTH))

    def typer(typing: Any, value: Any) -> Any:
        return SIMD(_BYTES), build

    typer.__name__ = name
    return intrinsic(typer)


# A sum stops at 255, and a difference at 0.
add = _lane_by_lane("add", "uadd.sat")
subtract = _lane_by_lane("subtract", "usub.sat")
least = _lane_by_lane("least", "umin")
column_sums = _by_column("column_sums", "uadd.sat", 16)
column_minima = _by_column("column_minima", "umin", 8)
