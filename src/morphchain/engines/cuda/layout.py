"""Chooses how a part lies on a GPU: its strip, the length of a round, and the warps of a block."""

from collections.abc import Sequence
from functools import lru_cache, reduce
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from morphchain.engines.cuda import instruction_counts
from morphchain.engines.cuda.assembly import Layout, shared_bytes
from morphchain.engines.cuda.hardware import Capacity, PixelUnits
from morphchain.engines.cuda.schedule import timing
from morphchain.program.line import (
    Numbers,
    along_line,
    input_halos,
    padded_shape,
    pitches,
    round_up,
)
from morphchain.program.parts import Part

# The choices, each along an axis of its own. Cross-sections of strips take the last axis.
_WAVES = np.array([1, 2, 3]).reshape(-1, 1, 1, 1)
_WARPS = np.array([32, 16, 8]).reshape(-1, 1, 1)
_VECTORS = np.array([1, 2, 3, 4, 6, 8, 12]).reshape(-1, 1)
_MOST_CROSS_SECTIONS = 2000
_MOST_SIZES_AN_AXIS = 96

_SHARED_UNIT = 128  # in which the driver hands out shared memory
_ROUNDS_TO_START = 4  # what a block takes to copy its tables
_ENOUGH_WARPS = 20  # to hide each other's waits
_MOST_IDLE_PLACES = 0.15  # of the last wave
_CYCLES_A_LAUNCH = 1 << 27  # a GPU that drives a display kills a launch after a few seconds
_LONGEST_LINE = 1 << 28  # positions are 32-bit numbers


class Choice(NamedTuple):
    layout: Layout
    cycles: float  # an estimate, for all strips
    strips_a_launch: int


@lru_cache(maxsize=1024)
def choose(
    part: Part, shape: tuple[int, ...], dtype: np.dtype[Any], capacity: Capacity
) -> Choice | None:
    """The quickest layout by estimate, or None if none fits the shared memory."""
    layouts = _Layouts(part, shape, dtype, capacity)
    a_wave, places = layouts.cycles_a_wave(), layouts.places
    is_full = layouts.resident * layouts.warps >= _ENOUGH_WARPS
    is_full = is_full & (-layouts.strips % places <= _MOST_IDLE_PLACES * places)
    cycles = a_wave * -(-layouts.strips // places) * np.where(is_full, 1, 1.2)
    best = np.unravel_index(cycles.argmin(), cycles.shape)
    if cycles[best] == np.inf:
        return None

    def of_best(numbers: Numbers) -> int:
        return int(np.broadcast_to(numbers, cycles.shape)[best])

    layout = Layout(tuple(map(of_best, layouts.strip)), of_best(_VECTORS), of_best(layouts.warps))
    waves_a_launch = max(_CYCLES_A_LAUNCH // of_best(a_wave), 1)
    return Choice(layout, float(cycles[best]), waves_a_launch * of_best(places))


class _Layouts:
    """All that are worth pricing. Each number is an array over the choices that it depends on."""

    def __init__(
        self, part: Part, shape: tuple[int, ...], dtype: np.dtype[Any], capacity: Capacity
    ) -> None:
        self.part, self.shape, self.dtype, self.capacity = part, shape, dtype, capacity
        self.units, self.tasks = PixelUnits.of(dtype), instruction_counts.of_vector(part, dtype)
        self.lows, halo = input_halos(part, self.units.run)
        # Along the line's slowest axis a strip may have any size, which is left to fill the waves.
        free = next((axis for axis, size in enumerate(shape) if size + part.halo[axis] > 1), 0)
        multiples = [1] * (len(shape) - 1) + [self.units.sector]
        self.strip = _cross_sections(shape, multiples, free)
        self.pitch = pitches(padded_shape(self.strip, halo, self.units.sector))
        self.segment = _VECTORS * self.units.vector
        self.leads, lengths = timing(part, self.pitch, self.segment, self.units)
        self.shared_bytes = shared_bytes(part, dtype, _VECTORS, sum(lengths))

        self.warps = np.minimum(_WARPS, len(self.tasks) * _VECTORS)
        taken = round_up(self.shared_bytes, _SHARED_UNIT) + capacity.reserved_bytes
        most = np.clip(capacity.warps // self.warps, 1, capacity.blocks)
        self.resident = np.clip(capacity.shared_bytes // taken, 1, most)  # blocks a multiprocessor
        self.places = self.resident * capacity.multiprocessors

        columns = prod(-(-n // self.strip[axis]) for axis, n in enumerate(shape) if axis != free)
        bands = np.maximum(_WAVES * self._fewest_waves() * self.places // columns, 1)
        self.strip[free] = round_up(-(-shape[free] // bands), multiples[free])
        self.strips = columns * -(-shape[free] // self.strip[free])

    def _fewest_waves(self) -> int:
        """So that a wave is short enough for one launch."""
        pixels = prod(self.shape) / self.capacity.multiprocessors
        cycles = pixels / self.units.vector * sum(task.instructions for task in self.tasks)
        return int(max(cycles / _CYCLES_A_LAUNCH, 4 * pixels / _LONGEST_LINE)) + 1

    def cycles_a_wave(self) -> Numbers:
        """Infinite for what does not fit."""
        starts = zip(self.leads, self.lows, strict=False)
        filling = reduce(np.maximum, (lead - along_line(low, self.pitch) for lead, low in starts))
        length = along_line([size - 1 for size in self.strip], self.pitch) + 1
        # While the pipeline fills, only some of its tasks run.
        rounds = -(-length // self.segment) + 0.6 * filling / self.segment + _ROUNDS_TO_START
        fits = (self.shared_bytes <= self.capacity.block_bytes) & (length + filling < _LONGEST_LINE)
        return np.where(fits, rounds * self._cycles_a_round(), np.inf)

    def _cycles_a_round(self) -> Numbers:
        """The longest of three bounds, and a little more where two are close."""
        instructions, waits = zip(*self.tasks, strict=True)
        blocks = np.minimum(self.resident, -(-self.strips // self.capacity.multiprocessors))
        borders = self.units.vector / self.strip[-1] * (len(self.pitch) > 1)
        borders *= np.minimum(2 * self.strip[-1] / self.shape[-1], 1)
        a_vector = (
            sum(instructions)
            + np.minimum(borders, self.units.transfers) * instruction_counts.BORDER
        )
        issuing = blocks * _VECTORS * a_vector / instruction_counts.INSTRUCTIONS_A_CYCLE
        moved_bytes = (len(self.part.inputs) + 1) * self.segment * self.dtype.itemsize
        moving = blocks * moved_bytes / instruction_counts.BYTES_A_CYCLE
        waiting = np.maximum(max(waits), _VECTORS * sum(waits) / self.warps)
        return np.sqrt(issuing**2 + moving**2 + waiting**2)


def _cross_sections(shape: Sequence[int], multiples: Sequence[int], free: int) -> list[Numbers]:
    """For each axis, its sizes in many strips. Each size cuts the axis evenly."""
    axes = sum(
        size > multiple
        for size, multiple in zip(shape[free + 1 :], multiples[free + 1 :], strict=True)
    )
    most = min(max(int(_MOST_CROSS_SECTIONS ** (1 / max(axes, 1))), 2), _MOST_SIZES_AN_AXIS)

    def sizes(axis: int) -> NDArray[np.int64]:
        whole = -(-shape[axis] // multiples[axis]) if axis != free else 1
        counts = np.rint(whole ** np.linspace(0, 1, most)).astype(np.int64)
        return np.unique(-(-whole // counts)) * multiples[axis]

    return [grid.ravel() for grid in np.meshgrid(*map(sizes, range(len(shape))))]
