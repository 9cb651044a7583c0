"""One generated kernel: a part with its schedule, its registers and the way to each array."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from morphchain.engines.cuda.generating.lanes import Access, Comparing, Lane
from morphchain.engines.cuda.generating.registers import MOST_REGISTERS, Registers, allocate
from morphchain.engines.cuda.generating.schedule import Computation, Read, Schedule, schedule
from morphchain.engines.cuda.hardware import SCHEDULERS, WARP, divide_up
from morphchain.program.parts import Input, Part
from morphchain.program.table import Mode, Op

THREADS = SCHEDULERS * WARP  # of a block, whose warps never meet

# A delay line moves its registers only once in so many turns, but the code grows as much.
_MOST_TURNS_UNROLLED = 4
_MOST_INSTRUCTIONS_UNROLLED = 2800

# These count a lane's instructions, and are fitted to those of the PTX.
_TO_FIND_A_ROW = 8
_TO_MOVE_A_PIXEL = 3
_TO_CONVERT_A_WORD = {"b": 36, "u": 1, "f": 4}

# These are fitted to what NVIDIA's assembler reports.
_REGISTERS_A_GATHERED_PIXEL = 2
_ROWS_TO_REORDER = 5


class Storage(NamedTuple):
    """How a call's image and result lie in memory. Each way has kernels of its own."""

    is_aligned: bool = True  # Their rows are whole runs, contiguous and aligned.
    is_packed: bool = False  # They are bools that take one bit each.


@dataclass(frozen=True, eq=False)
class Pass:
    """A part that is ready to be written as a kernel."""

    part: Part
    schedule: Schedule
    registers: Registers
    input_accesses: tuple[Access, ...]
    target_access: Access

    @classmethod
    def of(cls, part: Part, lane: Lane, storage: Storage, target_access: Access) -> "Pass":
        """Take a part through the compiler's first two stages."""
        steps = schedule(part, lane)
        accesses = tuple(_access_to(source, lane, storage) for source in part.inputs)
        return cls(part, steps, allocate(steps), accesses, target_access)

    @property
    def register_count(self) -> int:
        """An estimate, which includes the columns of the inputs that are read pixel by pixel."""
        gathered = sum(not access.is_whole for access in self.input_accesses)
        columns = gathered * self.schedule.lane.pixels
        return self.registers.total + _REGISTERS_A_GATHERED_PIXEL * columns

    @property
    def spilled_registers(self) -> int:
        """An estimate of those that each turn sends to memory, for want of room to reorder."""
        room = _ROWS_TO_REORDER * self.schedule.lane.registers
        return max(self.register_count + room - MOST_REGISTERS, 0)

    @property
    def accesses(self) -> list[Access]:
        """The access of each load of a turn, and then that of its store."""
        loads = self.schedule.loads.values()
        return [*(self.input_accesses[load.input] for load in loads), self.target_access]

    @cached_property
    def unrolled(self) -> int:
        """How many turns the loop's body has."""
        turns = _MOST_TURNS_UNROLLED
        while turns > 1 and turns * self._instructions_of_steps > _MOST_INSTRUCTIONS_UNROLLED:
            turns //= 2
        return turns

    @cached_property
    def instructions(self) -> float:
        """An estimate of the instructions of one turn."""
        kept_words = self.schedule.lane.words * sum(self.registers.delay_lines.values())
        return self._instructions_of_steps + kept_words / self.unrolled

    @cached_property
    def _instructions_of_steps(self) -> int:
        lane = self.schedule.lane
        count = sum(_to_compute(step, lane) for step in self.schedule.computations.values())
        count += sum(_to_read(read, lane) for read in self.schedule.reads)
        return count + sum(_to_transfer(access, lane) for access in self.accesses)


def _access_to(source: Input, lane: Lane, storage: Storage) -> Access:
    """Choose how an input is read. An array with no border is ours, and so always aligned."""
    mode = source.border.mode if source.border else None
    is_the_image = source.value == 0
    if lane.dtype.kind == "b" and (storage.is_packed or not is_the_image):
        return Access.PACKED_RUNS if mode in (None, Mode.CONSTANT) else Access.PACKED_PIXELS
    # A mirrored run begins one pixel beside an aligned one.
    if mode is None or (storage.is_aligned and mode is not Mode.MIRROR):
        return Access.RUNS
    return Access.PIXELS


def _to_compute(step: Computation, lane: Lane) -> int:
    if step.stencil.op is Op.SELECT:
        a_node = 4 if lane.dtype.kind == "f" else 2
        return a_node * len(step.stencil.nodes) * lane.registers
    a_term = 4 if step.stencil.op is Op.SUBTRACT else 1
    return a_term * (len(step.reads) - 1) * lane.registers


def _to_read(read: Read, lane: Lane) -> int:
    """Count the shuffles of a term, and the instructions that put its keys into place."""
    count = min(divide_up(abs(read.shift), lane.keys_a_word), lane.words + 1)
    if lane.comparing is Comparing.KEY_BY_KEY and (read.delay or read.shift):
        count += 2 * lane.words  # to pack the keys, and to unpack them
    elif read.shift % lane.keys_a_word:
        count += lane.words
    return int(count)


def _to_transfer(access: Access, lane: Lane) -> int:
    count = _TO_FIND_A_ROW
    if access in (Access.RUNS, Access.PIXELS):
        count += _TO_CONVERT_A_WORD[lane.dtype.kind] * lane.words
    return count if access.is_whole else count + _TO_MOVE_A_PIXEL * lane.pixels
