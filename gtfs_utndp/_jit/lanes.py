"""128 bytes that kernels handle as one value: 128 lanes of 8 bits, or 64 of 16, all unsigned.

Lanes of 8 bits form 8 rows of 16 columns, so that a column can be summed, or its least taken, into
one of the sixteen floats of a `simd` vector. LLVM splits each operation to fit whatever the
processor has.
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
BYTE_LANES = ROWS * WIDTH
WORD_LANES = BYTE_LANES // 2
CACHE_LINE_BYTES = 64
_INT32 = ir.IntType(32)


class _LanesType(types.Type):  # type: ignore[misc]
    """numba's type for a vector of integers of so many bits."""

    def __init__(self, bits: int) -> None:
        self.bits = bits
        super().__init__(name=f"Lanes{bits}")

    def in_llvm(self) -> Any:
        return ir.VectorType(ir.IntType(self.bits), 8 * BYTE_LANES // self.bits)


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    """A vector stays a vector in LLVM."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.in_llvm())


register_model(_LanesType)(_LanesModel)
_BYTES = _LanesType(8)
_WORDS = _LanesType(16)


def byte_rows(count: int) -> Ints:
    """Make zeros of shape (count, BYTE_LANES) that start on a cache line."""
    raw = np.zeros(count * BYTE_LANES + CACHE_LINE_BYTES, np.uint8)
    skip = -raw.ctypes.data % CACHE_LINE_BYTES
    return raw[skip : skip + count * BYTE_LANES].reshape(count, BYTE_LANES)


def word_rows(count: int) -> Ints:
    """Make zeros of shape (count, WORD_LANES) that start on a cache line."""
    return byte_rows(count).view(np.uint16)


def _row_address(context: Any, builder: Any, signature: Any, args: Any, row_type: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(builder.bitcast(data, row_type.as_pointer()), [args[1]])


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(
        vector, vector, ir.Constant(ir.VectorType(_INT32, len(lanes)), lanes)
    )


def _call(builder: Any, name: str, result_type: Any, *vectors: Any) -> Any:
    """Call one of LLVM's own functions of vectors."""
    kind = vectors[0].type
    signature = ir.FunctionType(result_type, [kind] * len(vectors))
    full_name = f"llvm.{name}.v{kind.count}i{kind.element.width}"
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, full_name), vectors
    )


@intrinsic
def read(typing: Any, array: Any, row: Any) -> Any:
    """Read one row of an array from `byte_rows` or `word_rows`."""
    kind = _LanesType(array.dtype.bitwidth)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(
            _row_address(context, builder, signature, args, kind.in_llvm()), align=1
        )

    return kind(array, types.intp), build


@intrinsic
def read_columns(typing: Any, array: Any, row: Any) -> Any:
    """Read a row of a contiguous (rows, WIDTH) array of bytes.

    Each byte goes to all the lanes of its column.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _row_address(
            context, builder, signature, args, ir.VectorType(ir.IntType(8), WIDTH)
        )
        return _shuffle(
            builder, builder.load(address, align=1), [lane % WIDTH for lane in range(BYTE_LANES)]
        )

    return _BYTES(array, types.intp), build


@intrinsic
def write(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """Write one row of an array from `byte_rows` or `word_rows`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _row_address(context, builder, signature, args, value.in_llvm())
        builder.store(args[2], address, align=1).__class__ = WholeStore

    return types.void(array, types.intp, value), build


@intrinsic
def any_less(typing: Any, left: Any, right: Any) -> Any:
    """Say whether the left is less than the right in any lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        excess = _call(builder, "usub.sat", args[0].type, args[1], args[0])
        either = _call(builder, "vector.reduce.or", excess.type.element, excess)
        return builder.icmp_unsigned("!=", either, either.type(0))

    return types.boolean(left, left), build


@intrinsic
def count_at_most(typing: Any, left: Any, right: Any) -> Any:
    """Count the 16-bit lanes in which the left is at most the right."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ctpop(
            builder.bitcast(builder.icmp_unsigned("<=", *args), ir.IntType(WORD_LANES))
        )

    return types.int64(_WORDS, _WORDS), build


@intrinsic
def where_at_most(typing: Any, left: Any, right: Any, chosen: Any, other: Any) -> Any:
    """Take `chosen` in the lanes where the left is at most the right, and `other` in the rest."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.icmp_unsigned("<=", args[0], args[1]), args[2], args[3])

    return left(left, left, left, left), build


def _spreading(name: str, kind: _LanesType) -> Callable[..., Any]:
    """Define an operation that puts one number, which must fit, in every lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = cgutils.get_null_value(kind.in_llvm())
        vector = builder.insert_element(
            vector, builder.trunc(args[0], ir.IntType(kind.bits)), _INT32(0)
        )
        return _shuffle(builder, vector, [0] * vector.type.count)

    def typer(typing: Any, number: Any) -> Any:
        return kind(types.int64), build

    typer.__name__ = name
    return intrinsic(typer)


def _lane_by_lane(name: str, llvm_name: str) -> Callable[..., Any]:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, llvm_name, args[0].type, *args)

    def typer(typing: Any, left: Any, right: Any) -> Any:
        return left(left, left), build

    typer.__name__ = name
    return intrinsic(typer)


def _by_column(name: str, llvm_name: str, bits: int) -> Callable[..., Any]:
    """Define an operation that folds rows of bytes together, and gives sixteen floats.

    It works in integers of so many bits.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = builder.zext(args[0], ir.VectorType(ir.IntType(bits), BYTE_LANES))
        while (half := vector.type.count // 2) >= WIDTH:
            low = _shuffle(builder, vector, list(range(half)))
            high = _shuffle(builder, vector, list(range(half, 2 * half)))
            vector = _call(builder, llvm_name, low.type, low, high)
        return builder.uitofp(vector, ir.VectorType(ir.FloatType(), WIDTH))

    def typer(typing: Any, value: Any) -> Any:
        return SIMD(_BYTES), build

    typer.__name__ = name
    return intrinsic(typer)


spread_byte = _spreading("spread_byte", _BYTES)
spread_word = _spreading("spread_word", _WORDS)
# A sum stops at the largest value that a lane holds, and a difference at 0.
add = _lane_by_lane("add", "uadd.sat")
subtract = _lane_by_lane("subtract", "usub.sat")
least = _lane_by_lane("least", "umin")
column_sums = _by_column("column_sums", "uadd.sat", 16)
column_minima = _by_column("column_minima", "umin", 8)
