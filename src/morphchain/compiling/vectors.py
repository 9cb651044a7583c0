"""Vectors of pixels as one value, which LLVM maps to the widest vectors the CPU has.

Left to itself, LLVM's vectoriser keeps to half of an AVX-512 register, and adds overlap checks and
remainder loops that cost more than a short stencil. A vector of bool pixels holds one bit each.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import models, register_model

from morphchain.compiling.jit import intrinsic
from morphchain.compiling.memory import BYTE, INT, WORD, load, store
from morphchain.compiling.numba_internals import processor_features

# Eight registers' worth, in bytes: enough to hide a term's bookkeeping, too few to spill.
VECTOR = 512 if config.CPU_NAME is None and "+avx512bw" in processor_features() else 256
REGISTER = VECTOR // 8
STRETCH = 32  # pixels


class VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, pixel: Any) -> None:
        self.pixel = pixel
        super().__init__(name=f"Vector({pixel})")


def _llvm_type(pixel: Any) -> Any:
    if pixel == types.boolean:
        return ir.VectorType(WORD, VECTOR // 8)
    floats = {types.float32: ir.FloatType(), types.float64: ir.DoubleType()}
    return ir.VectorType(
        floats.get(pixel, ir.IntType(pixel.bitwidth)), VECTOR * 8 // pixel.bitwidth
    )


def register_type(pixel: Any) -> Any:
    return ir.VectorType(_llvm_type(pixel).element, REGISTER * 8 // pixel.bitwidth)


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: VectorType) -> None:
        super().__init__(manager, vector, _llvm_type(vector.pixel))


def splat(builder: Any, scalar: Any, kind: Any) -> Any:
    first = builder.insert_element(kind(ir.Undefined), scalar, WORD(0))
    return builder.shuffle_vector(first, first, ir.VectorType(INT, kind.count)(None))


def _call(builder: Any, name: str, *arguments: Any) -> Any:
    kind = arguments[0].type
    signature = ir.FunctionType(kind, [kind] * len(arguments))
    name = f"llvm.{name}.v{kind.count}{kind.element}"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


@intrinsic
def read_vector(_: Any, address: Any, skipped_bits: Any, pixel: Any) -> Any:
    """The vector at an address. Only packed pixels can start within a byte."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = _llvm_type(pixel.dtype)
        vector = load(builder, arguments[0], kind)
        if pixel.dtype != types.boolean:
            return vector
        before = builder.block
        with builder.if_then(builder.icmp_unsigned("!=", arguments[1], WORD(0))):
            following = load(builder, builder.add(arguments[0], WORD(8)), kind)
            shift = splat(builder, arguments[1], kind)
            rest = builder.sub(splat(builder, WORD(64), kind), shift)
            shifted = builder.or_(builder.lshr(vector, shift), builder.shl(following, rest))
            within = builder.block
        either = builder.phi(kind)
        either.add_incoming(vector, before)
        either.add_incoming(shifted, within)
        return either

    return VectorType(pixel.dtype)(types.int64, types.int64, pixel), emit


@intrinsic
def write_vector(_: Any, address: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        store(builder, *arguments)

    return types.void(types.int64, vector), emit


def _lanewise(operation: Callable[[Any, Any, Any, Any], Any]) -> Callable[..., Any]:
    def definition(_: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return operation(builder, a.pixel, *arguments)

        return a(a, b), emit

    definition.__name__ = operation.__name__
    return intrinsic(definition)


def extreme(builder: Any, pixel: Any, a: Any, b: Any, comparison: str) -> Any:
    if isinstance(pixel, types.Integer):
        compare = builder.icmp_signed if pixel.signed else builder.icmp_unsigned
        return builder.select(compare(comparison, b, a), b, a)
    # A comparison with NaN is false, which lets a NaN in `b` through; one in `a` needs a test.
    winner = builder.select(builder.fcmp_ordered(comparison, a, b), a, b)
    return builder.select(builder.fcmp_ordered("ord", a, a), winner, a)


@_lanewise
def minimum(builder: Any, pixel: Any, a: Any, b: Any) -> Any:
    return builder.and_(a, b) if pixel == types.boolean else extreme(builder, pixel, a, b, "<")


@_lanewise
def maximum(builder: Any, pixel: Any, a: Any, b: Any) -> Any:
    return builder.or_(a, b) if pixel == types.boolean else extreme(builder, pixel, a, b, ">")


@_lanewise
def subtract(builder: Any, pixel: Any, a: Any, b: Any) -> Any:
    if pixel == types.boolean:
        return builder.xor(a, builder.and_(a, b))
    if isinstance(pixel, types.Float):
        return builder.fsub(a, b)
    return _call(builder, "ssub.sat" if pixel.signed else "usub.sat", a, b)


@_lanewise
def fill(builder: Any, pixel: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.icmp_unsigned("==", b, b.type(None)), a, b)


@_lanewise
def agree(builder: Any, pixel: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.icmp_unsigned("==", a, b), a, a.type(None))


@_lanewise
def exclusive_or(builder: Any, pixel: Any, a: Any, b: Any) -> Any:
    words = _llvm_type(types.boolean)
    either = builder.xor(builder.bitcast(a, words), builder.bitcast(b, words))
    return builder.bitcast(either, a.type)


@intrinsic
def are_identical(_: Any, a: Any, b: Any) -> Any:
    """In every bit."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = _llvm_type(types.boolean)
        differences = builder.xor(*(builder.bitcast(vector, words) for vector in arguments))
        name = f"llvm.vector.reduce.or.v{words.count}i64"
        merge = cgutils.get_or_insert_function(builder.module, ir.FunctionType(WORD, [words]), name)
        return builder.icmp_unsigned("==", builder.call(merge, [differences]), WORD(0))

    return types.boolean(a, b), emit


@intrinsic
def filled(_: Any, word: Any, pixel: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = splat(builder, arguments[0], _llvm_type(types.boolean))
        return builder.bitcast(words, _llvm_type(pixel.dtype))

    return VectorType(pixel.dtype)(types.int64, pixel), emit


def _shift(step: int) -> Callable[..., Any]:
    """Gives each lane the pixel at this step from it. The one that comes in at the end is given."""

    def definition(_: Any, vector: Any, entering: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pixels, count = arguments[0], arguments[0].type.count
            lanes = [at if 0 <= at < count else count for at in range(step, count + step)]
            other = builder.insert_element(pixels.type(ir.Undefined), arguments[1], WORD(0))
            return builder.shuffle_vector(pixels, other, ir.VectorType(INT, count)(lanes))

        return vector(vector, vector.pixel), emit

    definition.__name__ = "from_left" if step < 0 else "from_right"
    return intrinsic(definition)


from_left, from_right = _shift(-1), _shift(1)


@intrinsic
def choose(_: Any, tested: Any, high: Any, low: Any) -> Any:
    """One node of a diagram."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        x, if_true, if_false = arguments
        if tested.pixel == types.boolean:
            return builder.xor(if_false, builder.and_(x, builder.xor(if_true, if_false)))
        both = extreme(builder, tested.pixel, x, if_true, "<")
        return extreme(builder, tested.pixel, both, if_false, ">")

    return tested(tested, high, low), emit


def _by_depth(on_floats: str, on_integers: str) -> Callable[..., Any]:
    """Adds or subtracts the lanes of a word. For integers they are unsigned, and saturate."""

    def definition(_: Any, vector: Any, depth: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pixels, kind = arguments[0], arguments[0].type
            lanes = builder.bitcast(splat(builder, arguments[1], _llvm_type(types.boolean)), kind)
            if isinstance(vector.pixel, types.Float):
                return getattr(builder, on_floats)(pixels, lanes)
            signed = getattr(vector.pixel, "signed", False)
            sign = splat(builder, kind.element(signed << kind.element.width - 1), kind)
            return builder.xor(_call(builder, on_integers, builder.xor(pixels, sign), lanes), sign)

        return vector(vector, types.int64), emit

    definition.__name__ = on_floats
    return intrinsic(definition)


raised = _by_depth("fadd", "uadd.sat")
lowered = _by_depth("fsub", "usub.sat")


@intrinsic
def lower_stretch(_: Any, target: Any, source: Any, pixel: Any) -> Any:
    """Lowers STRETCH pixels at one address to those at another."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind = ir.VectorType(_llvm_type(pixel.dtype).element, STRETCH)
        own, other = (load(builder, address, kind) for address in arguments[:2])
        store(builder, arguments[0], extreme(builder, pixel.dtype, own, other, "<"))

    return types.void(types.int64, types.int64, pixel), emit


@intrinsic
def pack_word(_: Any, word: Any, pixels: Any) -> Any:
    """Writes the 64 bools at the address `pixels` to the address `word`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        bools = load(builder, arguments[1], ir.VectorType(BYTE, 64))
        bits = builder.icmp_unsigned("!=", bools, bools.type(None))
        store(builder, arguments[0], builder.bitcast(bits, WORD))

    return types.void(types.int64, types.int64), emit


@intrinsic
def unpack_word(_: Any, pixels: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        bits = builder.bitcast(load(builder, arguments[1], WORD), ir.VectorType(ir.IntType(1), 64))
        store(builder, arguments[0], builder.zext(bits, ir.VectorType(BYTE, 64)))

    return types.void(types.int64, types.int64), emit
