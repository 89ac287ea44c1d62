"""Sixteen float32 values that kernels handle as one.

LLVM's own vectoriser keeps a sweep's running cost in memory, and checks for overlapping arrays at each stop.
An explicit vector stays in registers, and LLVM splits it to fit whatever the processor has. A comparison
gives an integer with a bit for each lane.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from ..arrays import Floats
from .decorators import intrinsic

WIDTH = 16
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_INT32, _MASK = ir.IntType(32), ir.IntType(WIDTH)


class _VectorType(types.Type):  # type: ignore[misc]
    """numba's type for a vector."""

    def __init__(self) -> None:
        super().__init__(name="Vector")


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    """A vector stays a vector in LLVM."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


class WholeStore(ir.StoreInstr):  # type: ignore[misc]
    """Volatile. Else LLVM stores only the lanes that change, which is several times slower on AMD's processors."""

    def descr(self, text: list[str]) -> None:
        super().descr(text)
        text[-1] = text[-1].replace("store", "store volatile", 1)


register_model(_VectorType)(_VectorModel)
SIMD = _VectorType()


def simd_array(*shape: int) -> Floats:
    """Zeros of shape (*shape, WIDTH), with no row across two cache lines."""
    count = int(np.prod(shape)) * WIDTH
    raw = np.zeros(count + WIDTH, np.float32)
    skip = -raw.ctypes.data % (4 * WIDTH) // 4
    return raw[skip : skip + count].reshape(*shape, WIDTH)


def _row(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [args[1]])


def _shuffle(builder: Any, vector: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INT32, WIDTH), places))


@intrinsic
def read(typing: Any, array: Any, row: Any) -> Any:
    """`array[row]`, of a contiguous (rows, WIDTH) float32 array."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row(context, builder, signature, args), align=4)

    return SIMD(array, types.intp), build


@intrinsic
def write(typing: Any, array: Any, row: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _row(context, builder, signature, args), align=4).__class__ = WholeStore

    return types.void(array, types.intp, SIMD), build


@intrinsic
def pick(typing: Any, array: Any, rows: Any) -> Any:
    """In each lane, `array[rows[lane], lane]`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        rows, picked = builder.fptoui(args[1], ir.VectorType(_INT32, WIDTH)), args[1]
        for lane in range(WIDTH):
            row = builder.zext(builder.extract_element(rows, _INT32(lane)), ir.IntType(64))
            place = builder.add(builder.mul(row, row.type(WIDTH)), row.type(lane))
            picked = builder.insert_element(picked, builder.load(builder.gep(data, [place])), _INT32(lane))
        return picked

    return SIMD(array, SIMD), build


@intrinsic
def spread(typing: Any, number: Any) -> Any:
    """One number in every lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = builder.insert_element(cgutils.get_null_value(_VECTOR), args[0], _INT32(0))
        return _shuffle(builder, vector, [0] * WIDTH)

    return SIMD(types.float32), build


@intrinsic
def less(typing: Any, left: Any, right: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(builder.fcmp_ordered("<", *args), _MASK)

    return types.uint16(SIMD, SIMD), build


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, other: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.bitcast(args[0], ir.VectorType(ir.IntType(1), WIDTH)), args[1], args[2])

    return SIMD(types.uint16, SIMD, SIMD), build


def _binary(name: str, emit: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    def typer(typing: Any, left: Any, right: Any) -> Any:
        return SIMD(SIMD, SIMD), lambda context, builder, signature, args: emit(builder, *args)

    typer.__name__ = name
    return intrinsic(typer)


def _reduction(name: str, emit: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = args[0]
        for half in (8, 4, 2, 1):
            vector = emit(builder, vector, _shuffle(builder, vector, [lane ^ half for lane in range(WIDTH)]))
        return builder.extract_element(vector, _INT32(0))

    def typer(typing: Any, value: Any) -> Any:
        return types.float32(SIMD), build

    typer.__name__ = name
    return intrinsic(typer)


def _lesser(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), left, right)


add = _binary("add", ir.IRBuilder.fadd)
subtract = _binary("subtract", ir.IRBuilder.fsub)
multiply = _binary("multiply", ir.IRBuilder.fmul)
divide = _binary("divide", ir.IRBuilder.fdiv)
least = _binary("least", _lesser)
total = _reduction("total", ir.IRBuilder.fadd)
lowest = _reduction("lowest", _lesser)
