"""Each operation in terms of minimum and maximum filters, as scikit-image composes them."""

from functools import partial, reduce
from itertools import chain

from morphchain.program.lowering import Builder, Footprint
from morphchain.program.table import Op


def _mirrored(footprint: Footprint) -> Footprint:
    return tuple(element.mirrored for element in footprint)


def erosion(build: Builder, footprint: Footprint) -> int:
    return build.filtered((Op.MIN, footprint))


def dilation(build: Builder, footprint: Footprint) -> int:
    return build.filtered((Op.MAX, footprint))


def opening(build: Builder, footprint: Footprint) -> int:
    return build.filtered((Op.MIN, footprint), (Op.MAX, _mirrored(footprint)))


def closing(build: Builder, footprint: Footprint) -> int:
    return build.filtered((Op.MAX, footprint), (Op.MIN, _mirrored(footprint)))


def binary_dilation(build: Builder, footprint: Footprint) -> int:
    return dilation(build, _mirrored(footprint))


def binary_closing(build: Builder, footprint: Footprint) -> int:
    return closing(build, _mirrored(footprint))


def white_tophat(build: Builder, footprint: Footprint) -> int:
    return _residue(build, build.image(), opening(build, footprint))


def black_tophat(build: Builder, footprint: Footprint) -> int:
    return _residue(build, closing(build, footprint), build.image())


def _residue(build: Builder, upper: int, lower: int) -> int:
    # The two differ for bool only where a border rule lets `lower` exceed `upper`.
    return build.pixelwise(Op.XOR if build.conditions.binary else Op.SUBTRACT, upper, lower)


def gradient(build: Builder, footprint: Footprint) -> int:
    return build.pixelwise(Op.SUBTRACT, dilation(build, footprint), erosion(build, footprint))


def supremum_of_openings(build: Builder, *footprints: Footprint) -> int:
    return reduce(partial(build.pixelwise, Op.MAX), (opening(build, f) for f in footprints))


def infimum_of_closings(build: Builder, *footprints: Footprint) -> int:
    return reduce(partial(build.pixelwise, Op.MIN), (closing(build, f) for f in footprints))


def internal_gradient(build: Builder, footprint: Footprint) -> int:
    return build.pixelwise(Op.SUBTRACT, build.image(), erosion(build, footprint))


def external_gradient(build: Builder, footprint: Footprint) -> int:
    return build.pixelwise(Op.SUBTRACT, dilation(build, footprint), build.image())


def laplacian(build: Builder, footprint: Footprint) -> int:
    gradients = external_gradient(build, footprint), internal_gradient(build, footprint)
    return build.pixelwise(Op.SUBTRACT, *gradients)


def _alternating(build: Builder, first: Op, second: Op, footprints: tuple[Footprint, ...]) -> int:
    filters = (
        ((first, f), (second, _mirrored(f)), (second, f), (first, _mirrored(f))) for f in footprints
    )
    return build.filtered(*chain.from_iterable(filters))


def openings_and_closings(build: Builder, *footprints: Footprint) -> int:
    return _alternating(build, Op.MIN, Op.MAX, footprints)


def closings_and_openings(build: Builder, *footprints: Footprint) -> int:
    return _alternating(build, Op.MAX, Op.MIN, footprints)
