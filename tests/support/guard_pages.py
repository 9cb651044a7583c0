"""Calls every function on arrays that begin or end at a page which may not be touched.

Compiled code works with raw addresses, so a stray read or write ends this process.
"""

import ctypes
import faulthandler
import mmap
import sys
import warnings
from itertools import product

import numpy as np
from every_function import CASES, Scene

import morphchain as mc

# Single rows and columns, sides that fill no whole vector, and one image that goes in strips.
SHAPES = (1, 1), (3, 5), (31, 33), (70, 101), (1, 1501), (1501, 1), (701, 1003)
LARGE = mc.footprint("disk", 12)


def guarded(array, at_the_end):
    size = -(-array.nbytes // mmap.PAGESIZE) * mmap.PAGESIZE
    memory = mmap.mmap(-1, size + 2 * mmap.PAGESIZE)
    start = ctypes.addressof(ctypes.c_char.from_buffer(memory))
    for page in start, start + mmap.PAGESIZE + size:
        assert not ctypes.CDLL(None).mprotect(ctypes.c_void_p(page), mmap.PAGESIZE, 0)
    offset = mmap.PAGESIZE + (size - array.nbytes if at_the_end else 0)
    copy = np.frombuffer(memory, array.dtype, array.size, offset).reshape(array.shape)
    copy[...] = array
    return copy


def try_everything():
    for shape, at_the_end in product(SHAPES, (False, True)):
        scene = Scene.of(shape)
        for case in CASES:
            print(case.name, shape, flush=True)
            images = [guarded(image, at_the_end) for image in case.images(scene)]
            result = case(*images)
            if "out" in case.parameters:
                case(*images, out=guarded(result, at_the_end))
        for function, image in (
            (mc.median, scene.gray),
            (mc.opening, scene.gray),
            (mc.opening, scene.mask),
        ):
            function(guarded(image, at_the_end), LARGE, guarded(image, at_the_end))


def stray():
    """Shows that the pages do guard."""
    image = guarded(np.zeros((9, 9), "u2"), at_the_end=True)
    mc.erosion(np.lib.stride_tricks.as_strided(image, (10, 9)))


if __name__ == "__main__":
    faulthandler.enable()
    warnings.simplefilter("ignore")
    stray() if "--stray" in sys.argv else try_everything()
