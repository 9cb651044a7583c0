"""Finds neighbours in a flattened array, for compiled code. `shape` is that of one item."""

from morphchain.algorithms.shared.neighbours import Table
from morphchain.compiling.jit import helper
from morphchain.compiling.memory import quotient


@helper
def moved(index: int, offset: Table, shape: Table, axes: int) -> int:
    """The index at an offset along the first `axes` axes, or -1 if that lies outside the item.

    With all the axes it counts pixels, and without the last it counts rows.
    """
    rest, stride = index, 1
    for axis in range(axes - 1, -1, -1):
        above = quotient(rest, shape[axis])
        if not 0 <= rest - above * shape[axis] + offset[axis] < shape[axis]:
            return -1
        index += offset[axis] * stride
        rest, stride = above, stride * shape[axis]
    return index


@helper
def is_interior(index: int, reach: Table, shape: Table, axes: int) -> bool:
    """Whether all within reach lies inside the item."""
    for axis in range(axes - 1, -1, -1):
        above = quotient(index, shape[axis])
        if not reach[axis] <= index - above * shape[axis] < shape[axis] - reach[axis]:
            return False
        index = above
    return True
