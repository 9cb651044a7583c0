"""The memory in which one thread works: its tables first, then its border maps and rings.

Every place in it is a byte offset from its start, so one template serves all threads.
The manual's architecture page draws it.
"""

from enum import Enum, auto

from morphchain.compiling.memory import rows_of
from morphchain.compiling.vectors import VECTOR
from morphchain.engines.cpu.schedule import AXIS
from morphchain.engines.operands import VIEW
from morphchain.program.node_tables import NODE
from morphchain.program.table import record


class Storage(Enum):
    """How an array holds its pixels. On a strip's line, bool is always bits."""

    PIXELS = auto()
    BITS = auto()  # one bit a bool
    BOOLS = auto()  # one byte a bool
    SUMS = auto()  # not the pixels, but their sums
    COUNTS = auto()  # the same for bool


# What the coming rounds will touch in an array: an address, the end of its row, the distance from
# there to the next row, and that between rows. A prefetch of any address is harmless.
AHEAD = record("at", "end", "gap", "stride")

HEADER = record(
    *(f"read_{name}" for name in AHEAD.names or ()),
    *(f"write_{name}" for name in AHEAD.names or ()),
    *("prefetches", "prefetch_step"),  # for each vector computed, and the bytes between them
    "strips_taken",  # by all threads; counted in the template, which they share
    "strips",
    "rounds_a_turn",  # after so many a thread returns to Python, which may then stop it
    "is_paused",
    "table_bytes",  # what a thread copies from the template
    "enter_strip",  # the routine's address
    *("axes", "axes_end", "tasks", "tasks_end", "views", "target_view", "maps"),  # places
    "pixel_bytes",  # in an array
    "channels",  # that lie side by side in its rows
    "segment",  # in pixels
    "segment_bytes",  # in a ring
    "position",  # of this round on the strip's line
    "end",  # of the result's last pixel
    "slots",  # the place for the nodes of a diagram, and for the bools of a row's last word
    "lowest",  # a word of the lowest pixels
    "highest",
)

# What a round does for one value: read an input, compute a stencil, or write the result.
TASK = record(
    "routine",  # its address
    *("begin", "overrun"),  # it runs from position `begin` to `overrun` past the end
    *("head", "advance"),  # where it writes this round's segment, and how far that moves on
    *("ring", "ring_end", "cursors", "cursors_end", "nodes", "nodes_end"),  # places
    # The rest is for those that read an array.
    "lead",  # the segment's start on the array's own line, less the round's position
    *("views", "maps"),  # places
    "unused",  # the pixels at a row's start that only align it
    "halo",  # the pixels that a row has beyond those and the strip
)

# How far a term has read in the ring of its source.
CURSOR = record(
    "at",
    "skipped_bits",  # of the byte there, for packed pixels
    *("end", "length"),  # of the ring
    "depth",  # minus the term's height, in every pixel of a word
    "head",  # where to write the source, if it is carried in registers; else 0
)

# How far a pass has come along one periodic line. All but `points` are bytes.
PASS = record(
    *("step", "points"),
    "at",  # from the ring's start
    "waiting",  # beyond there, and ready for this pass
    "due",  # how many must wait before it goes on
)

# A vector that starts near a ring's end runs on into a copy of the first, and a word beyond it.
GUARD = VECTOR + 64

AHEAD_BYTES, AXIS_BYTES, VIEW_BYTES = AHEAD.itemsize, AXIS.itemsize, VIEW.itemsize
NODE_BYTES, TASK_BYTES, CURSOR_BYTES = NODE.itemsize, TASK.itemsize, CURSOR.itemsize
STRIPS_TAKEN, IS_PAUSED, CHANNELS = (
    8 * (HEADER.names or ()).index(n) for n in ("strips_taken", "is_paused", "channels")
)

PASS_BYTES = PASS.itemsize
ahead_at = rows_of(AHEAD)
header_at = rows_of(HEADER)
axis_at = rows_of(AXIS)
view_at = rows_of(VIEW)
task_at = rows_of(TASK)
node_at = rows_of(NODE)
cursor_at = rows_of(CURSOR)
pass_at = rows_of(PASS)
