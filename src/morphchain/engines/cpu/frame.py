"""The block of memory in which one thread works: its tables first, then maps and rings.

Every place in it is a byte offset from its start, so one template serves all threads.
"""

from enum import Enum, auto

from morphchain.engines.cpu.blocks import BLOCK
from morphchain.engines.cpu.memory import rows_of
from morphchain.engines.views import VIEW
from morphchain.program.decisions import NODE
from morphchain.program.schedule import AXIS, record


class Storage(Enum):
    """How an array holds its pixels. On a tile's line, bool is always bits."""

    PIXELS = auto()
    BITS = auto()
    BOOLS = auto()
    SUMS = auto()
    COUNTS = auto()  # sums of bool


HEADER = record(
    "tickets",  # counts the tiles that the threads have taken, in the template alone
    "tiles",
    "table_bytes",
    "enter_tile",  # the routine's address
    "axes",
    "axes_end",
    "instructions",
    "instructions_end",
    "views",
    "target_view",
    "maps",
    "pixel_bytes",  # in an array
    "chunk",  # in pixels
    "chunk_bytes",  # in a ring
    "position",  # of this round on the tile's line
    "end",  # of the result's last pixel
    # Twice an AHEAD. For a 1-D array its steps mean nothing, which does a prefetch no harm.
    *("next_read", "read_end", "read_gap", "read_stride"),
    *("next_write", "write_end", "write_gap", "write_stride"),
    "prefetch_step",
    "slots",  # for the nodes of a diagram, and for the bools of a row's last word
    "lowest",  # words of these pixels
    "highest",
)
# What the coming rounds will touch: an address, its row's end, and the steps to the next row.
AHEAD = record("at", "end", "gap", "stride")
# Runs in the rounds from position `begin` to `overrun` past the end, writing a chunk at `head`.
INSTRUCTION = record(
    *("routine", "begin", "overrun", "head", "advance", "ring", "ring_end"),
    *("cursors", "cursors_end", "nodes", "nodes_end"),
    *("lead", "views", "maps"),  # for those that read an array
    *("unused", "halo"),  # pixels of its rows: those before the halo, and the halo of both sides
)
# A term's place in its source's ring. If that value is carried, `head` is where it is written.
CURSOR = record("at", "skipped_bits", "end", "length", "depth", "head")

# A block that starts near a ring's end runs on into a copy of the first, and a word beyond it.
GUARD = BLOCK + 64

AXIS_BYTES, VIEW_BYTES, NODE_BYTES = AXIS.itemsize, VIEW.itemsize, NODE.itemsize
INSTRUCTION_BYTES, CURSOR_BYTES = INSTRUCTION.itemsize, CURSOR.itemsize

READS_AHEAD, WRITES_AHEAD = (8 * (HEADER.names or ()).index(n) for n in ("next_read", "next_write"))

ahead_at = rows_of(AHEAD)
header_at = rows_of(HEADER)
axis_at = rows_of(AXIS)
view_at = rows_of(VIEW)
instruction_at = rows_of(INSTRUCTION)
node_at = rows_of(NODE)
cursor_at = rows_of(CURSOR)
