"""The part of CuPy that morphchain uses, on host memory, and stricter than the real thing.

Kernels and copies run as late as the waits allow, so a missing wait gives wrong pixels.
"""

import ctypes
import math
import os
import threading
import weakref
from collections import Counter, deque
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import partial, partialmethod
from math import prod
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from emulator import host_build, nvrtc_build


@dataclass
class Machine:
    """What a test may set, and what it may look at afterwards."""

    gpus: int = 2
    memory_limit: float = math.inf
    compiler_works: bool = True
    downward: bool = False  # the order in which threads run
    seed: int = 0  # shuffles threads and blocks, and in PTX switches warps at each access
    own_kernels_compile: bool = True  # those behind CuPy's own operations
    starts: bool = True  # else the GPU is too full to make a context on
    pinning_works: bool = True
    launching_works: bool = True
    multiprocessors: int = 3
    architecture: int = 86
    kilohertz: int = 1_725_000
    cache_bytes: int = 4 << 20
    bus_bits: int = 256
    memory_kilohertz: int = 7_000_000
    float64_slowdown: int = 64  # against float32
    shared_bytes: int = 99 << 10  # for a block
    runs_ptx: bool = False  # NVRTC's output, instead of what g++ makes of the source
    sampling: int = 1  # of PTX, run only one block in so many: that gives counts, but no image
    samples: int = 0  # of PTX, run about so many blocks of a launch, and leave the others to g++
    counted: list = field(default_factory=list)  # for each launch of PTX
    arrays: weakref.WeakValueDictionary = field(default_factory=weakref.WeakValueDictionary)
    allocated: int = 0
    failed_allocations: int = 0
    waits: int = 0  # for the device, by the host
    own_launches: int = 0  # of CuPy's kernels: at least so many
    bus_bytes: int = 0
    compilations: int = 0
    launches: list = field(default_factory=list)  # (kernel, device, blocks)
    copies: list = field(default_factory=list)  # (direction, shape, whether pinned)
    most_busy_streams: int = 0
    streams: list = field(default_factory=list)
    default_streams: dict = field(default_factory=dict)
    pinned: weakref.WeakValueDictionary = field(default_factory=weakref.WeakValueDictionary)
    process: int | None = None  # that has used CUDA
    thread: threading.local = field(default_factory=threading.local)

    @property
    def current(self):
        return getattr(self.thread, "gpu", 0)


class _Counted(NamedTuple):
    blocks: int
    threads: int
    shared_bytes: int
    registers: int
    counts: Counter
    name: str


machine = Machine()
_lock = threading.RLock()
_libc = ctypes.CDLL(None) if os.name == "posix" else None


class OutOfMemoryError(MemoryError):
    pass


class _CUDAError(RuntimeError):
    __module__ = "cupy_backends.cuda.api.runtime"

    def __init__(self, status, text):
        super().__init__(text)
        self.status = status


class _CompileError(Exception):
    __module__ = "cupy.cuda.compiler"


class Stream:
    def __init__(self, *, non_blocking=False):
        assert non_blocking, "a blocking stream would take turns with the default one"
        self._gpu, self._machine = machine.current, machine
        self._waiting, self._done = deque(), 0
        self._captured = None  # the actions of a graph, while one is captured
        self.ptr = id(self)
        machine.streams.append(self)

    def begin_capture(self):
        self._captured = []

    def is_capturing(self):
        return self._captured is not None

    def end_capture(self):
        actions = self._captured
        self._captured = None
        return _Graph(actions)

    def _refuse_in_a_capture(self, what):
        if self.is_capturing():
            raise RuntimeError(f"the current stream is capturing, so {what} are disallowed")

    def _enqueue(self, action):
        assert self._machine is machine
        if self.is_capturing():
            self._captured.append(action)
            return
        self._waiting.append(action)
        busy = sum(bool(stream._waiting) for stream in machine.streams)
        machine.most_busy_streams = max(machine.most_busy_streams, busy)

    def _run(self, until=math.inf):
        self._refuse_in_a_capture("waits, and in this stand-in CuPy's own kernels,")
        with _lock:
            while self._waiting and self._done < until:
                action = self._waiting.popleft()
                self._done += 1
                action()

    def record(self):
        with _lock:
            return partial(self._run, self._done + len(self._waiting))

    def wait_event(self, event):
        self._enqueue(event)

    def synchronize(self):
        machine.waits += 1
        self._run()

    def __enter__(self):
        assert self._gpu == machine.current, "a stream was used on another device"
        _entered().append(self)
        return self

    def __exit__(self, *error):
        _entered().pop()


class _Graph:
    """Captured launches. As on a GPU, they know only addresses, and keep no array alive."""

    def __init__(self, actions):
        self._actions = actions

    def launch(self):
        for action in self._actions:
            get_current_stream()._enqueue(action)


class _MemoryPool:
    """Every array has memory of its own here, so a pool has nothing to do."""

    malloc = None

    def free_all_blocks(self):
        pass


def _using_allocator(allocator=None):
    return nullcontext()


def _entered():
    return vars(machine.thread).setdefault(f"streams of {machine.current}", [])


def get_current_stream():
    with _lock:
        if machine.current not in machine.default_streams:
            machine.default_streams[machine.current] = Stream(non_blocking=True)
    return (_entered() or [machine.default_streams[machine.current]])[-1]


def _poisoned(size):
    """Memory that ends exactly where the array does, for AddressSanitizer to guard."""
    pointer = ctypes.c_void_p()
    _libc.posix_memalign(ctypes.byref(pointer), ctypes.c_size_t(256), ctypes.c_size_t(size or 1))
    ctypes.memset(pointer, 0xCD, size)
    return pointer, (ctypes.c_ubyte * size).from_address(pointer.value)


def _allocate(size):
    """As from CuPy's pool: memory is lent again at once, but only to later work on its stream."""
    owner, stream = machine, get_current_stream()
    with _lock:
        if owner.allocated + size > owner.memory_limit:
            owner.failed_allocations += 1
            raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")
        owner.allocated += size
    pointer, buffer = _poisoned(size)
    owner.arrays[pointer.value] = buffer

    def free():
        with _lock:
            owner.allocated -= size
            if stream._waiting:
                stream._waiting.append(partial(_release, pointer, size))
            else:
                _release(pointer, size)

    weakref.finalize(buffer, free)
    return buffer


def _release(pointer, size):
    ctypes.memset(pointer, 0xDD, size)
    _libc.free(pointer)


def alloc_pinned_memory(size):
    if not machine.pinning_works:
        raise _CUDAError(2, "cudaErrorMemoryAllocation: out of memory")
    pointer, buffer = _poisoned(size := max(1 << (size - 1).bit_length(), 512))  # as CuPy rounds
    machine.pinned[pointer.value] = buffer
    weakref.finalize(buffer, _release, pointer, size)
    return buffer


def _copy_later(direction, target, source):
    """A copy that knows only addresses: it keeps neither array alive."""
    assert (target.shape, target.dtype) == (source.shape, source.dtype)
    assert target.flags.c_contiguous
    assert source.flags.c_contiguous
    host = source if direction == "up" else target
    if not host.size:
        return
    pinned = host.ctypes.data in machine.pinned
    machine.copies.append((direction, host.shape, pinned))
    machine.bus_bytes += host.nbytes
    stream = get_current_stream()
    stream._refuse_in_a_capture("transfers")
    stream._enqueue(partial(ctypes.memmove, target.ctypes.data, source.ctypes.data, host.nbytes))
    if not pinned:
        stream.synchronize()


class ndarray:
    def __init__(self, hidden, gpu, owner=None):
        self._hidden, self._gpu, self._owner = hidden, gpu, owner or hidden.ctypes.data

    shape = property(lambda self: self._hidden.shape)
    strides = property(lambda self: self._hidden.strides)
    dtype = property(lambda self: self._hidden.dtype)
    ndim = property(lambda self: self._hidden.ndim)
    T = property(lambda self: self.transpose())
    size = property(lambda self: self._hidden.size)
    flags = property(lambda self: self._hidden.flags)
    device = property(lambda self: Device(self._gpu))
    data = property(lambda self: SimpleNamespace(ptr=self._hidden.ctypes.data))
    __cuda_array_interface__ = property(lambda self: self._hidden.__array_interface__)

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __array_function__(self, function, types, arguments, keywords):
        if function is np.where:
            return where(*arguments)
        if function is np.stack:
            return _placed(np.stack([array._on_current_device() for array in arguments[0]]))
        assert function is np.concatenate
        arrays, axis = arguments
        return _placed(np.concatenate([array._on_current_device() for array in arrays], axis))

    def __len__(self):
        return len(self._hidden)

    def __bool__(self):
        raise TypeError("the host waited for a device value")

    def _memory(self):
        assert self._gpu == machine.current, "an array was used while another device was current"
        return self._hidden

    def _on_current_device(self, compiles=True):
        """For CuPy's own operations, which run at once, after what their stream holds."""
        if compiles and not machine.own_kernels_compile:
            raise _CompileError('cannot open source file "cuda_fp16.h"')
        machine.own_launches += compiles
        get_current_stream()._run()
        return self._memory()

    def __dlpack__(self, *, stream):
        """The consumer's stream waits for the current one, of whichever device is current."""
        stream.wait_event(get_current_stream().record())
        return self

    def get(self, *, out=None, blocking=True):
        if out is None:
            assert blocking
            machine.waits += 1
            machine.bus_bytes += self._hidden.nbytes
            machine.copies.append(("down", self.shape, False))
            return self._on_current_device(compiles=False).copy()
        _copy_later("down", out, self._memory() if self._hidden.flags.c_contiguous else self.get())
        if blocking:
            get_current_stream().synchronize()
        return out

    def set(self, arr):
        _copy_later("up", self._memory(), arr)

    def transpose(self, *axes):
        return ndarray(self._hidden.transpose(*axes), self._gpu, self._owner)

    def reshape(self, *shape):
        result = self._hidden.reshape(*shape)
        is_view = not result.size or np.may_share_memory(result, self._hidden)
        return ndarray(result, self._gpu, self._owner) if is_view else self.copy().reshape(*shape)

    def swapaxes(self, axis1, axis2):
        return ndarray(self._hidden.swapaxes(axis1, axis2), self._gpu, self._owner)

    def view(self, dtype=None):
        return ndarray(self._hidden.view(dtype), self._gpu, self._owner)

    def astype(self, dtype):
        pixels = self._on_current_device()
        if pixels.dtype == np.float32:  # CuPy's own kernels flush denormals too
            pixels = np.where(np.abs(pixels) < np.finfo(np.float32).tiny, np.float32(0), pixels)
        with np.errstate(invalid="ignore"):
            return _placed(pixels.astype(dtype))

    def copy(self):
        return _placed(self._on_current_device().copy())

    def _elementwise(self, function, *others):
        assert not any(isinstance(other, np.ndarray) for other in others), "a host array was used"
        operands = (
            x._on_current_device() if isinstance(x, ndarray) else x for x in (self, *others)
        )
        with np.errstate(all="ignore"):
            return _placed(np.asarray(function(*operands)))

    __lshift__ = partialmethod(_elementwise, np.left_shift)
    __and__ = partialmethod(_elementwise, np.bitwise_and)
    __or__ = partialmethod(_elementwise, np.bitwise_or)
    __invert__ = partialmethod(_elementwise, np.invert)
    __ne__ = partialmethod(_elementwise, np.not_equal)
    __xor__ = partialmethod(_elementwise, np.bitwise_xor)
    __le__ = partialmethod(_elementwise, np.less_equal)
    __gt__ = partialmethod(_elementwise, np.greater)

    __ge__ = partialmethod(_elementwise, np.greater_equal)
    __eq__ = partialmethod(_elementwise, np.equal)
    __add__ = partialmethod(_elementwise, np.add)
    __sub__ = partialmethod(_elementwise, np.subtract)
    __mul__ = __rmul__ = partialmethod(_elementwise, np.multiply)
    __abs__ = partialmethod(_elementwise, np.abs)
    __hash__ = __array_ufunc__ = None

    def _in_place(self, function, other):
        """Python's own fallback would make a new array, and leave the views of this one behind."""
        result = self._elementwise(function, other)._hidden
        np.copyto(self._on_current_device(), result, casting="same_kind")
        return self

    __iadd__ = partialmethod(_in_place, np.add)
    __isub__ = partialmethod(_in_place, np.subtract)
    __imul__ = partialmethod(_in_place, np.multiply)
    __iand__ = partialmethod(_in_place, np.bitwise_and)
    __ior__ = partialmethod(_in_place, np.bitwise_or)
    __ixor__ = partialmethod(_in_place, np.bitwise_xor)

    def min(self, axis=None, keepdims=False):
        return self._elementwise(partial(np.min, axis=axis, keepdims=keepdims))

    def max(self, axis=None, keepdims=False):
        return self._elementwise(partial(np.max, axis=axis, keepdims=keepdims))

    def ravel(self):
        return self._elementwise(np.ravel)

    def nonzero(self):
        machine.waits += 1
        return tuple(map(_placed, self._on_current_device().nonzero()))

    def fill(self, value):
        self._on_current_device().fill(value)

    def sum(self, axis=None, dtype=None):
        return self._elementwise(partial(np.sum, axis=axis, dtype=dtype))

    def item(self):
        return self.get().item()

    def any(self, axis=None):
        return self._elementwise(partial(np.any, axis=axis))

    def __getitem__(self, key):
        part = self._hidden[key._on_current_device() if isinstance(key, ndarray) else key]
        is_view = part.size == 0 or np.may_share_memory(part, self._hidden)
        return (
            ndarray(part, self._gpu, self._owner) if is_view else self._elementwise(lambda _: part)
        )

    def __setitem__(self, key, value):
        assert isinstance(value, ndarray), "a host array was assigned to a device array"
        self._on_current_device()[key] = value._on_current_device()


def empty(shape, dtype=float, order="C"):
    dtype = np.dtype(dtype)
    assert dtype.isnative
    buffer = _allocate(int(prod(shape) if np.iterable(shape) else shape) * dtype.itemsize)
    return ndarray(np.ndarray(shape, dtype, buffer, order=order), machine.current)


def empty_like(prototype, dtype=None):
    order = "F" if np.isfortran(prototype._hidden) else "C"
    return empty(prototype.shape, prototype.dtype if dtype is None else dtype, order)


def asarray(a):
    assert isinstance(a, np.ndarray)
    get_current_stream()._refuse_in_a_capture("transfers")
    machine.bus_bytes += a.nbytes
    return _placed(a)


def ascontiguousarray(a):
    return a if a.flags.c_contiguous else a.copy()


def _placed(a):
    array = empty(a.shape, a.dtype.newbyteorder("="), "F" if np.isfortran(a) else "C")
    array._hidden[...] = a
    return array


def isfinite(x, /):
    return x._elementwise(np.isfinite)


def isin(element, test_elements):
    return element._elementwise(np.isin, test_elements)


def maximum(x1, x2, /):
    return x1._elementwise(np.maximum, x2)


def minimum(x1, x2, /):
    return x1._elementwise(np.minimum, x2)


def subtract(x1, x2, /, out):
    out[...] = x1 - x2
    return out


def fmax(x1, x2, /):
    return x1._elementwise(np.fmax, x2)


def fmin(x1, x2, /):
    return x1._elementwise(np.fmin, x2)


def where(condition, x=None, y=None):
    return condition._elementwise(np.where, x, y)


def pad(array, pad_width, mode):
    return array._elementwise(partial(np.pad, pad_width=pad_width, mode=mode))


def zeros(shape, dtype=float):
    """By a memset, which is no kernel of CuPy's."""
    return _placed(np.zeros(shape, dtype))


def arange(start, stop, step, dtype):
    return _placed(np.arange(start, stop, step, dtype))


def unique(ar, return_index=False, return_inverse=False):
    machine.waits += 1
    return tuple(map(_placed, np.unique(ar._on_current_device(), return_index, return_inverse)))


def from_dlpack(array):
    """The result owns its first pixel, whatever allocation that lies in."""
    given = array.__dlpack__(stream=get_current_stream())
    return ndarray(given._hidden, given._gpu)


def may_share_memory(a, b):
    return a._owner == b._owner and np.may_share_memory(a._hidden, b._hidden)


def byte_bounds(a):
    return np.lib.array_utils.byte_bounds(a._hidden)


class Device:
    def __init__(self, device=None):
        self.id = machine.current if device is None else device
        assert 0 <= self.id < machine.gpus
        machine.process = machine.process or os.getpid()
        if machine.process != os.getpid():
            raise _CUDAError(3, "cudaErrorInitializationError: initialization error")

    @property
    def attributes(self):
        """Those of sm_86, unless the machine says otherwise."""
        return {
            "ClockRate": machine.kilohertz,
            "GlobalMemoryBusWidth": machine.bus_bits,
            "L2CacheSize": machine.cache_bytes,
            "MemoryClockRate": machine.memory_kilohertz,
            "MaxBlocksPerMultiprocessor": 16,
            "MaxRegistersPerMultiprocessor": 65536,
            "MaxSharedMemoryPerBlock": min(48 << 10, machine.shared_bytes),
            "MaxSharedMemoryPerBlockOptin": machine.shared_bytes,
            "MaxSharedMemoryPerMultiprocessor": machine.shared_bytes + 1024,
            "MaxThreadsPerMultiProcessor": 1536,
            "MultiProcessorCount": machine.multiprocessors,
            "ReservedSharedMemoryPerBlock": 1024,
            "SingleToDoublePrecisionPerfRatio": machine.float64_slowdown,
        }

    def __enter__(self):
        if not machine.starts:
            raise _CUDAError(2, "cudaErrorMemoryAllocation: out of memory")
        self._previous, machine.thread.gpu = machine.current, self.id
        return self

    def __exit__(self, *error):
        machine.thread.gpu = self._previous


class RawModule:
    def __init__(self, code=None, *, options=()):
        assert isinstance(options, tuple)
        self._code, self._options = code, options
        self._compiled_for = set()  # As in CuPy, one compilation serves all its kernels on a GPU.

    def get_function(self, name):
        if not machine.compiler_works:
            raise OSError("libnvrtc.so.12: cannot open shared object file")
        if machine.current not in self._compiled_for:
            self._compiled_for.add(machine.current)
            machine.compilations += 1
        return RawKernel(self._code, name, self._options)


class RawKernel:
    def __init__(self, code, name, options=()):
        self._code, self._name, self._options, self._gpu = code, name, options, machine.current
        self._parameters = list(host_build.parameters(code, name))
        self._shared_bytes = 48 << 10  # which every GPU gives without being asked

    @property
    def max_dynamic_shared_size_bytes(self):
        return self._shared_bytes

    @max_dynamic_shared_size_bytes.setter
    def max_dynamic_shared_size_bytes(self, size):
        assert self._gpu == machine.current, "a kernel was set up on another device"
        assert size <= machine.shared_bytes
        self._shared_bytes = size

    @property
    def num_regs(self):
        assert self._gpu == machine.current, "a kernel was asked on another device"
        if not machine.runs_ptx:
            return 64
        return self._compiled().registers(self._name)

    def __call__(self, grid, block, args, *, shared_mem=0):
        (blocks,), (threads,) = grid, block
        assert 1 <= blocks < 2**31
        assert 1 <= threads <= 1024
        assert 0 <= shared_mem <= self._shared_bytes
        assert self._gpu == machine.current, "a kernel was launched on another device"
        assert len(args) == len(self._parameters), "wrong number of arguments"
        scalars = [_checked(a, *kind) for a, kind in zip(args, self._parameters, strict=True)]
        machine.launches.append((self._name, self._gpu, blocks))
        if not machine.launching_works:
            raise _CUDAError(719, "CUDA_ERROR_LAUNCH_FAILED")
        shape = blocks, threads, shared_mem, machine.downward, machine.seed
        if machine.runs_ptx:
            # The first array of `stream` is a table, which all threads read from the cache.
            table = scalars[0] if self._name == "stream" else None
            arrays = [(at, at + len(a), at != table) for at, a in machine.arrays.items()]
            launch = partial(self._run_ptx, shape, scalars, arrays)
        else:
            launch = partial(host_build.launch, self._code, self._name, shape, scalars)
        get_current_stream()._enqueue(launch)

    def _compiled(self):
        return nvrtc_build.build(self._code, self._options, machine.architecture)

    def _run_ptx(self, shape, scalars, arrays):
        from emulator import ptx_decoding, ptx_execution

        compiled, shape = self._compiled(), ptx_execution.Launch(*shape)
        kernel = ptx_decoding.decode(compiled.ptx, self._name)
        if machine.samples:
            # An odd step does not meet the same columns in every row.
            step, counts = shape.blocks // machine.samples | 1, Counter()
            blocks = range(step // 2, shape.blocks, step)
            for start, block in zip([-1, *blocks], [*blocks, shape.blocks], strict=True):
                host_build.launch(self._code, self._name, shape, scalars, range(start + 1, block))
                if block < shape.blocks:
                    counts += ptx_execution.launch(kernel, shape, scalars, arrays, [block])
        else:
            blocks = range(shape.blocks)[:: machine.sampling]
            counts = ptx_execution.launch(kernel, shape, scalars, arrays, blocks)
        counts = Counter({name: n * shape.blocks / len(blocks) for name, n in counts.items()})
        registers = compiled.registers(self._name)
        machine.counted.append(_Counted(*shape[:3], registers, counts, self._name))


def _checked(argument, expected, is_pointer):
    if isinstance(expected, np.dtype):  # a struct
        assert (type(argument), argument.size) == (np.ndarray, 1)
        assert argument.itemsize == expected.itemsize
        # It is a view of the record that was filled in, or of words if the struct has only those.
        is_of_words = all(expected[name].base == np.int64 for name in expected.names)
        assert argument.base.dtype == (np.int64 if is_of_words else expected)
        assert not argument.dtype.names, "CuPy is slow to pass a struct that has fields"
        return argument
    if not is_pointer:
        assert type(argument) is expected, f"{argument!r} was passed for {expected.__name__}"
        return argument
    if type(argument) is np.uintp and not argument:
        return argument
    assert isinstance(argument, ndarray), "a pointer must be a device array"
    assert expected is None or argument.dtype == expected, (
        f"{argument.dtype} was passed for {expected.__name__}*"
    )
    flags = argument._memory().flags
    assert flags.c_contiguous, "a view loses its strides"
    assert flags.aligned
    return np.uintp(argument.data.ptr)


def _device_count():
    if not machine.gpus:
        raise _CUDAError(100, "cudaErrorNoDevice: no CUDA-capable device is detected")
    return machine.gpus


def _properties(device, /):
    major, minor = divmod(machine.architecture, 10)
    return {"name": b"Stand-in", "major": major, "minor": minor, "totalGlobalMem": 24 * 10**9}


def _free_and_total():
    total = min(_properties(0)["totalGlobalMem"], machine.memory_limit)
    return total - machine.allocated, total


def get_default_memory_pool():
    def set_limit(size):
        machine.memory_limit = size

    return SimpleNamespace(
        total_bytes=lambda: machine.allocated, get_limit=lambda: 0, set_limit=set_limit
    )


cuda = SimpleNamespace(
    Device=Device,
    MemoryPool=_MemoryPool,
    Stream=Stream,
    alloc_pinned_memory=alloc_pinned_memory,
    get_current_stream=get_current_stream,
    runtime=SimpleNamespace(
        getDeviceCount=_device_count, getDeviceProperties=_properties, memGetInfo=_free_and_total
    ),
    using_allocator=_using_allocator,
)
