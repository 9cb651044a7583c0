"""Raw memory for compiled code. Addresses compile far sooner than arrays, and for any layout."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from morphchain.compiling.jit import intrinsic

BYTE, INT, WORD = ir.IntType(8), ir.IntType(32), ir.IntType(64)


def load(builder: Any, address: Any, kind: Any) -> Any:
    return builder.load(builder.inttoptr(address, kind.as_pointer()), align=1, typ=kind)


def store(builder: Any, address: Any, value: Any) -> None:
    builder.store(value, builder.inttoptr(address, value.type.as_pointer()), align=1)


def _on_integers(emit: Callable[..., Any], result: Any, count: int) -> tuple[Any, Any]:
    """An intrinsic's signature and emitter, from `emit(builder, *arguments)`."""
    return result(*[types.int64] * count), lambda _, builder, __, values: emit(builder, *values)


def rows_of(table: np.dtype[Any]) -> Callable[..., Any]:
    """A function that reads and writes an address as a row of this table."""
    row = numba.from_dtype(table)

    @intrinsic
    def row_at(_: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(row))

        return row(types.int64), emit

    return row_at


@intrinsic
def size_of(_: Any, pixel: Any) -> Any:
    return types.int64(pixel), lambda *_: WORD(pixel.dtype.bitwidth // 8)


@intrinsic
def peek(_: Any, address: Any, pixel: Any) -> Any:
    """The bits of the pixel at an address."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.zext(load(builder, arguments[0], ir.IntType(pixel.dtype.bitwidth)), WORD)

    return types.int64(types.int64, pixel), emit


@intrinsic
def pixels_at(_: Any, address: Any, pixel: Any) -> Any:
    """A pointer to index, for a loop that LLVM should vectorise."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(pixel))

    return pixel(types.int64, pixel), emit


@intrinsic
def poke(_: Any, address: Any, bits: Any, pixel: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        store(builder, arguments[0], builder.trunc(arguments[1], ir.IntType(pixel.dtype.bitwidth)))

    return types.void(types.int64, types.int64, pixel), emit


@intrinsic
def copy_bytes(_: Any, target: Any, source: Any, count: Any) -> Any:
    def emit(builder: Any, target: Any, source: Any, count: Any) -> None:
        pointers = (builder.inttoptr(address, BYTE.as_pointer()) for address in (target, source))
        cgutils.raw_memcpy(builder, *pointers, count, 1)

    return _on_integers(emit, types.void, 3)


@intrinsic
def prefetch(_: Any, address: Any) -> Any:
    """Starts bringing a line into the second-level cache. Any address is safe."""

    def emit(builder: Any, address: Any) -> None:
        signature = ir.FunctionType(ir.VoidType(), [BYTE.as_pointer(), INT, INT, INT])
        function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        builder.call(
            function, [builder.inttoptr(address, BYTE.as_pointer()), INT(0), INT(2), INT(1)]
        )

    return _on_integers(emit, types.void, 1)


@intrinsic
def add_atomically(_: Any, address: Any, number: Any) -> Any:
    """Adds to a word that threads share, and returns what it was."""

    def emit(builder: Any, address: Any, number: Any) -> Any:
        word = builder.inttoptr(address, WORD.as_pointer())
        return builder.atomic_rmw("add", word, number, "monotonic")

    return _on_integers(emit, types.int64, 2)


@intrinsic
def call(_: Any, routine: Any, workspace: Any, argument: Any) -> Any:
    """Calls the routine at an address."""

    def emit(builder: Any, routine: Any, workspace: Any, argument: Any) -> None:
        signature = ir.FunctionType(ir.VoidType(), [WORD, WORD, BYTE.as_pointer()])
        function = builder.inttoptr(routine, signature.as_pointer())
        builder.call(function, [workspace, argument, BYTE.as_pointer()(None)])

    return _on_integers(emit, types.void, 3)


# Numba compiles `min` and `max` as functions of their own, and `//` corrects for signs.
@intrinsic
def least(_: Any, a: Any, b: Any) -> Any:
    return _on_integers(lambda ll, a, b: ll.select(ll.icmp_signed("<", a, b), a, b), types.int64, 2)


@intrinsic
def most(_: Any, a: Any, b: Any) -> Any:
    return _on_integers(lambda ll, a, b: ll.select(ll.icmp_signed(">", a, b), a, b), types.int64, 2)


@intrinsic
def is_pair_less(_: Any, high: Any, low: Any, other_high: Any, other_low: Any) -> Any:
    """1 or 0, with no branch. The low words are not negative."""

    def emit(builder: Any, *words: Any) -> Any:
        double = ir.IntType(128)
        a, b, c, d = (builder.zext(word, double) for word in words)
        pairs = (builder.or_(builder.shl(high, double(64)), low) for high, low in ((a, b), (c, d)))
        return builder.zext(builder.icmp_signed("<", *pairs), WORD)

    return _on_integers(emit, types.int64, 4)


@intrinsic
def quotient(_: Any, a: Any, b: Any) -> Any:
    """Of two numbers that are not negative."""
    return _on_integers(lambda ll, a, b: ll.udiv(a, b), types.int64, 2)


@intrinsic
def peek_word(_: Any, address: Any) -> Any:
    return _on_integers(lambda ll, address: load(ll, address, WORD), types.int64, 1)


@intrinsic
def poke_word(_: Any, address: Any, word: Any) -> Any:
    return _on_integers(store, types.void, 2)


@intrinsic
def funnel(_: Any, high: Any, low: Any, shift: Any) -> Any:
    """The 64 bits of two words that start at bit `shift % 64` of the low one."""

    def emit(builder: Any, *arguments: Any) -> Any:
        signature = ir.FunctionType(WORD, [WORD] * 3)
        function = cgutils.get_or_insert_function(builder.module, signature, "llvm.fshr.i64")
        return builder.call(function, arguments)

    return _on_integers(emit, types.int64, 3)


@intrinsic
def low_bits(_: Any, count: Any) -> Any:
    """A word with this many ones at its low end, for any count."""

    def emit(builder: Any, count: Any) -> Any:
        some = builder.sub(builder.shl(WORD(1), builder.and_(count, WORD(63))), WORD(1))
        some = builder.select(builder.icmp_signed("<", count, WORD(0)), WORD(0), some)
        return builder.select(builder.icmp_signed(">", count, WORD(63)), WORD(-1), some)

    return _on_integers(emit, types.int64, 1)


@intrinsic
def count_bits(_: Any, word: Any) -> Any:
    return _on_integers(lambda ll, word: ll.ctpop(word), types.int64, 1)


@intrinsic
def trailing_zeros(_: Any, word: Any) -> Any:
    """Of a word that is not 0, as for the next."""
    return _on_integers(lambda ll, word: ll.cttz(word, ir.IntType(1)(1)), types.int64, 1)


@intrinsic
def leading_zeros(_: Any, word: Any) -> Any:
    return _on_integers(lambda ll, word: ll.ctlz(word, ir.IntType(1)(1)), types.int64, 1)


@intrinsic
def at(_: Any, index: Any) -> Any:
    """An index that is not negative, which saves Numba the test for counting from the end."""
    return _on_integers(lambda _, index: index, types.uint64, 1)


@intrinsic
def wide(_: Any, number: Any) -> Any:
    """Any integer as int64. Numba's `int` would keep its type."""
    return _on_integers(lambda _, number: number, types.int64, 1)


@intrinsic
def pointer_to(_: Any, array: Any) -> Any:
    """A null pointer to an array's type of pixel, as `peek` and `pixels_at` take."""
    pointer = types.CPointer(array.dtype)
    return pointer(array), lambda context, *_: context.get_constant_null(pointer)
