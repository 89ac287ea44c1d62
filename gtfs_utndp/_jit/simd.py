"""Sixteen float32 values that kernels handle as one vector, each in its own *lane*.

LLVM's own vectoriser keeps a sweep's running cost in memory, and checks for overlapping arrays at
each stop. An explicit vector stays in registers, and LLVM splits it to fit whatever the processor
has.

Two vectors can be added, subtracted, multiplied and divided with the usual operators, and `spread`
makes a vector of a number. `less` gives a mask, which is an integer with a bit for each lane, and
`where` chooses by one.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from ..arrays import Floats
from .decorators import inline, intrinsic

WIDTH = 16
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_INT32 = ir.IntType(32)
_MASK = ir.IntType(WIDTH)


class _VectorType(types.Type):  # type: ignore[misc]
    """numba's type for a vector."""

    def __init__(self) -> None:
        super().__init__(name="Vector")


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    """A vector stays a vector in LLVM."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


class WholeStore(ir.StoreInstr):  # type: ignore[misc]
    """Volatile.

    Else LLVM stores only the lanes that change, which is several times slower on AMD's processors.
    """

    def descr(self, text: list[str]) -> None:
        super().descr(text)
        text[-1] = text[-1].replace("store", "store volatile", 1)


register_model(_VectorType)(_VectorModel)
SIMD = _VectorType()


def simd_array(*shape: int) -> Floats:
    """Make zeros of shape (*shape, WIDTH), with no row across two cache lines."""
    count = int(np.prod(shape)) * WIDTH
    raw = np.zeros(count + WIDTH, np.float32)
    skip = -raw.ctypes.data % (4 * WIDTH) // 4
    return raw[skip : skip + count].reshape(*shape, WIDTH)


def _row(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [args[1]])


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INT32, WIDTH), lanes))


@intrinsic
def read(typing: Any, array: Any, row: Any) -> Any:
    """Read one row of a contiguous (rows, WIDTH) float32 array."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row(context, builder, signature, args), align=4)

    return SIMD(array, types.intp), build


@intrinsic
def write(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """Write a vector to one row of such an array."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(
            args[2], _row(context, builder, signature, args), align=4
        ).__class__ = WholeStore

    return types.void(array, types.intp, SIMD), build


@inline
def add_to(array: Floats, row: int, value: Any) -> None:
    """Add a vector to one row of an array."""
    write(array, row, read(array, row) + value)


@intrinsic
def pick(typing: Any, array: Any, rows: Any) -> Any:
    """Read `array[rows[lane], lane]` in each lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        rows = builder.fptoui(args[1], ir.VectorType(_INT32, WIDTH))
        picked = args[1]
        for lane in range(WIDTH):
            row = builder.zext(builder.extract_element(rows, _INT32(lane)), ir.IntType(64))
            offset = builder.add(builder.mul(row, row.type(WIDTH)), row.type(lane))
            picked = builder.insert_element(
                picked, builder.load(builder.gep(data, [offset])), _INT32(lane)
            )
        return picked

    return SIMD(array, SIMD), build


@intrinsic
def spread(typing: Any, number: Any) -> Any:
    """Put one number in every lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = builder.insert_element(cgutils.get_null_value(_VECTOR), args[0], _INT32(0))
        return _shuffle(builder, vector, [0] * WIDTH)

    return SIMD(types.float32), build


@intrinsic
def less(typing: Any, left: Any, right: Any) -> Any:
    """Give the mask of the lanes in which the left is less than the right."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(builder.fcmp_ordered("<", *args), _MASK)

    return types.uint16(SIMD, SIMD), build


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """Take `chosen` in the lanes of the mask, and `other` in the rest."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(
            builder.bitcast(args[0], ir.VectorType(ir.IntType(1), WIDTH)), args[1], args[2]
        )

    return SIMD(types.uint16, SIMD, SIMD), build


def _binary(name: str, emit: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    def typer(typing: Any, left: Any, right: Any) -> Any:
        return SIMD(SIMD, SIMD), lambda context, builder, signature, args: emit(builder, *args)

    typer.__name__ = name
    return intrinsic(typer)


def _reduction(name: str, emit: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    """Define a function that folds a vector's lanes into one number, half of them at a time."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = args[0]
        for half in (8, 4, 2, 1):
            vector = emit(
                builder, vector, _shuffle(builder, vector, [lane ^ half for lane in range(WIDTH)])
            )
        return builder.extract_element(vector, _INT32(0))

    def typer(typing: Any, value: Any) -> Any:
        return types.float32(SIMD), build

    typer.__name__ = name
    return intrinsic(typer)


def _lesser(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), left, right)


def _define_operator(symbol: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    """Let kernels use one of Python's operators on two vectors."""

    class Typing(ConcreteTemplate):  # type: ignore[misc]
        """Gives the operator's signature."""

        cases = (SIMD(SIMD, SIMD),)

    infer_global(symbol)(Typing)
    lower_builtin(symbol, SIMD, SIMD)(
        lambda context, builder, signature, args: emit(builder, *args)
    )


_define_operator(operator.add, ir.IRBuilder.fadd)
_define_operator(operator.sub, ir.IRBuilder.fsub)
_define_operator(operator.mul, ir.IRBuilder.fmul)
_define_operator(operator.truediv, ir.IRBuilder.fdiv)
least = _binary("least", _lesser)
total = _reduction("total", ir.IRBuilder.fadd)
lowest = _reduction("lowest", _lesser)
