"""Machine code for the stages of a sorting network, which keeps their wires in registers.

LLVM is called directly, since it needs milliseconds where Numba would need seconds. A stage is a
routine of a table's address and a row's length in bytes. The table holds the addresses of the
result, of the lines that pass values on to later stages, of the row to fetch ahead, and of the
window's rows. One place becomes other than 0 once a row holds NaN.
"""

from collections.abc import Iterator
from contextlib import nullcontext
from functools import lru_cache
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np
from numba import config

from morphchain.compiling import jit
from morphchain.compiling.numba_internals import compiler_lock, processor_features
from morphchain.compiling.vectors import VECTOR
from morphchain.planning.networks import Network, Wire
from morphchain.planning.ranks import Window

REGISTER = VECTOR // 8  # bytes
RESULT, LINES, MET_NAN, NEXT_ROW, ROWS = range(5)  # places in the table


class Code(NamedTuple):
    stages: Any  # their addresses
    columns: int  # how many lines the first stage writes
    lines: int
    engine: Any  # owns the code


@lru_cache(maxsize=64)
def code_for(window: Window, dtype: np.dtype[Any], pitch: int) -> Code:
    """`pitch` is the distance between lines, in bytes."""
    writer = _Writer(window.network, dtype, pitch, window.reach[-1])
    stages = sorted(set(writer.stage_of))
    functions = (line for stage in stages for line in writer.function(stage))
    text = "\n".join(["declare void @llvm.prefetch.p0(ptr, i32, i32, i32)", *functions])
    name = llvm.get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME
    features = processor_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    with jit.lock, compiler_lock or nullcontext():
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        target = llvm.Target.from_triple(llvm.get_process_triple())
        machine = target.create_target_machine(name, features, jit=True)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(text), machine)
        engine.finalize_object()
        addresses = np.array([engine.get_function_address(f"stage{stage}") for stage in stages])
    columns = sum(not writer.stage_of[value] for value in writer.line_of)
    return Code(addresses, columns, len(writer.line_of), engine)


class _Writer:
    def __init__(self, network: Network, dtype: np.dtype[Any], pitch: int, reach: int) -> None:
        self._network, self._dtype, self._pitch, self._reach = network, dtype, pitch, reach
        self.stage_of = [0] * len(network.rows) + [one.stage for one in network.comparisons]
        passed_on = {
            wire.value
            for one in network.comparisons
            for wire in (one.a, one.b)
            if self.stage_of[wire.value] < one.stage
        }
        self.line_of = {value: line for line, value in enumerate(sorted(passed_on))}
        self._lanes = REGISTER // dtype.itemsize
        lane = {"f4": "float", "f8": "double"}.get(dtype.str[1:], f"i{8 * dtype.itemsize}")
        self._vector = f"<{self._lanes} x {lane}>"

    def function(self, stage: int) -> Iterator[str]:
        """The last vector overlaps the one before, so that nothing beyond a row is touched."""
        flags = f"<{self._lanes} x i1>"
        tested = len(self._network.rows) if stage == 0 and self._dtype.kind == "f" else 0
        yield f"define void @stage{stage}(ptr %table, i64 %bytes, ptr %unused) nounwind {{"
        yield f"start: %last = sub i64 %bytes, {REGISTER}"
        for place in range(ROWS + len(self._network.rows) * (stage == 0)):
            yield f"%place{place} = getelementptr ptr, ptr %table, i64 {place}"
            yield f"%array{place} = load ptr, ptr %place{place}"
        yield "br label %loop"
        yield "loop: %x = phi i64 [0, %start], [%next, %loop]"
        yield f"%met0 = phi {flags} [zeroinitializer, %start], [%met{tested}, %loop]"
        yield f"%lines = getelementptr i8, ptr %array{LINES}, i64 %x"
        yield from self._prefetch(stage)
        yield from self._body(stage)
        for row in range(tested):
            own = _name(Wire(row, 0))
            yield f"%nan{row} = fcmp uno {self._vector} {own}, {own}"
            yield f"%met{row + 1} = or {flags} %met{row}, %nan{row}"
        yield f"%ahead = add i64 %x, {REGISTER}"
        yield "%fits = icmp slt i64 %ahead, %last"
        yield "%next = select i1 %fits, i64 %ahead, i64 %last"
        yield "%is_done = icmp eq i64 %x, %last"
        yield "br i1 %is_done, label %end, label %loop"
        yield f"end: %lanes = bitcast {flags} %met{tested} to i{self._lanes}"
        yield f"%any = icmp ne i{self._lanes} %lanes, 0"
        yield f"%flag = select i1 %any, ptr %table, ptr %array{MET_NAN}"
        yield f"store ptr %flag, ptr %place{MET_NAN}"
        yield "ret void }"

    def _prefetch(self, stage: int) -> Iterator[str]:
        """The first stage fetches the result's memory, and the last one the image's next row."""
        if stage in (0, self.stage_of[-1]):
            place, writes = (NEXT_ROW, 0) if stage else (RESULT, 1)
            yield f"%wanted = getelementptr i8, ptr %array{place}, i64 %x"
            yield f"call void @llvm.prefetch.p0(ptr %wanted, i32 {writes}, i32 3, i32 1)"

    def _body(self, stage: int) -> Iterator[str]:
        rows, vector, loaded = len(self._network.rows), self._vector, set()
        for value in (v for v, own in enumerate(self.stage_of) if own == stage):
            own = _name(Wire(value, 0))
            if value < rows:
                yield f"{own}.row = getelementptr i8, ptr %array{ROWS + value}, i64 %x"
                yield f"{own} = load {vector}, ptr {own}.row, align 1"
            else:
                takes_higher, a, b, _ = self._network.comparisons[value - rows]
                for wire in (a, b):
                    if self.stage_of[wire.value] < stage and wire not in loaded:
                        loaded.add(wire)
                        yield self._address(wire, wire.shift)
                        yield f"{_name(wire)} = load {vector}, ptr {_name(wire)}.line, align 1"
                yield from self._compare(own, takes_higher, _name(a), _name(b))
            if value in self.line_of:
                yield self._address(Wire(value, 0), 0 if stage else self._reach)
                yield f"store {vector} {own}, ptr {own}.line, align 1"
        if stage == self.stage_of[-1]:
            yield f"%result = getelementptr i8, ptr %array{RESULT}, i64 %x"
            yield f"store {vector} {own}, ptr %result, align 1"

    def _address(self, wire: Wire, shift: int) -> str:
        shift += self._reach if self.stage_of[wire.value] else 0  # so that all stores align alike
        offset = self.line_of[wire.value] * self._pitch + shift * self._dtype.itemsize
        return f"{_name(wire)}.line = getelementptr i8, ptr %lines, i64 {offset}"

    def _compare(self, own: str, takes_higher: bool, a: str, b: str) -> Iterator[str]:
        test = {"f": "fcmp o", "i": "icmp s", "u": "icmp u"}[self._dtype.kind]
        vector = self._vector
        yield f"{own}.wins = {test}{'gt' if takes_higher else 'lt'} {vector} {a}, {b}"
        yield f"{own} = select <{self._lanes} x i1> {own}.wins, {vector} {a}, {vector} {b}"


def _name(wire: Wire) -> str:
    return f"%v{wire.value}.{wire.shift}"
