"""The watershed from markers on the current GPU."""

import numpy as np

from morphchain.algorithms.shared.gpu_rounds import Rounds
from morphchain.algorithms.shared.neighbours import Neighbourhood
from morphchain.compiling.gpu import fetched, load_cupy
from morphchain.compiling.gpu_kernels import THREADS, grid, typed
from morphchain.tiling.boxes import Array

_PENDING_BYTES = 4 * (1 + 4 * THREADS)  # a count, and a tile's pixels


def flood(
    image: Array, labels: Array, mask: Array, around: Neighbourhood, is_reversed: bool
) -> bool:
    """In place. Returns False if it gave up, and `labels` then still holds the markers."""
    cupy = load_cupy()
    if image.dtype.itemsize > 4:  # a level has 32 bits for the height, which suffice for its rank
        image = cupy.unique(image, return_inverse=True)[1].astype(np.int32).reshape(image.shape)
    heights, size = typed(image, is_reversed), image.size
    levels, parents = cupy.empty(size, np.uint64), cupy.empty(size, np.int32)
    relaxing, choosing = (Rounds(image.shape, around, 8, is_flood=True) for _ in range(2))
    launch = relaxing.kernels.launch
    launch("start_flood", size, *heights, mask, size, *typed(labels), levels, parents)
    is_relaxed = False
    for count in relaxing.batches():
        if not is_relaxed:
            relaxing.relax(count, levels, image, is_reversed)
            given = levels, parents, relaxing.schedule, relaxing.next
            launch("take_plain_parents", size, *given, grid(image.shape, around.ndim))
            choosing.next = 0  # its rounds so far have done nothing
        choosing.launch("choose_parents", count * 3 // 4, *given, shared_bytes=_PENDING_BYTES)
        last_relaxed, last_chosen = fetched(relaxing.last_due, choosing.last_due)
        if (is_relaxed := bool(last_relaxed < relaxing.next)) and last_chosen < choosing.next:
            launch("spread_labels", size, parents, size, *typed(labels))
            return True
    return False
