"""The part of CuPy that morphchain uses, on host memory, and stricter than the real thing."""

import ctypes
import math
import weakref
from dataclasses import dataclass, field
from functools import partial, partialmethod
from types import SimpleNamespace

import numpy as np

from emulator import host_build


@dataclass
class Machine:
    """What a test may set, and what it may look at afterwards."""

    gpus: int = 2
    memory_limit: float = math.inf
    compiler_works: bool = True
    downward: bool = False  # the order in which threads run
    current: int = 0
    allocated: int = 0
    failed_allocations: int = 0
    waits: int = 0  # for the device, by the host
    compilations: int = 0
    launches: list = field(default_factory=list)  # (kernel, device, blocks)


machine = Machine()
_libc = ctypes.CDLL(None)


class OutOfMemoryError(MemoryError):
    pass


def _allocate(size):
    """Poisoned memory that ends exactly where the array does, for AddressSanitizer to guard."""
    owner = machine
    if owner.allocated + size > owner.memory_limit:
        owner.failed_allocations += 1
        raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")
    pointer = ctypes.c_void_p()
    _libc.posix_memalign(ctypes.byref(pointer), ctypes.c_size_t(256), ctypes.c_size_t(size or 1))
    buffer = (ctypes.c_ubyte * size).from_address(pointer.value)
    ctypes.memset(pointer, 0xCD, size)
    owner.allocated += size

    def free():
        owner.allocated -= size
        _libc.free(pointer)

    weakref.finalize(buffer, free)
    return buffer


class ndarray:
    def __init__(self, hidden, gpu):
        self._hidden, self._gpu = hidden, gpu

    shape = property(lambda self: self._hidden.shape)
    strides = property(lambda self: self._hidden.strides)
    dtype = property(lambda self: self._hidden.dtype)
    ndim = property(lambda self: self._hidden.ndim)
    size = property(lambda self: self._hidden.size)
    device = property(lambda self: Device(self._gpu))
    data = property(lambda self: SimpleNamespace(ptr=self._hidden.ctypes.data))
    __cuda_array_interface__ = property(lambda self: self._hidden.__array_interface__)

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __bool__(self):
        raise TypeError("the host waited for a device value")

    def _on_current_device(self):
        assert self._gpu == machine.current, "an array was used while another device was current"
        return self._hidden

    def get(self):
        machine.waits += 1
        return self._on_current_device().copy()

    def transpose(self, *axes):
        return ndarray(self._hidden.transpose(*axes), self._gpu)

    def view(self, dtype=None):
        return ndarray(self._hidden.view(dtype), self._gpu)

    def astype(self, dtype):
        pixels = self._on_current_device()
        if pixels.dtype == np.float32:  # CuPy's own kernels flush denormals too
            pixels = np.where(np.abs(pixels) < np.finfo(np.float32).tiny, np.float32(0), pixels)
        return asarray(pixels.astype(dtype))

    def copy(self):
        return asarray(self._on_current_device().copy())

    def _elementwise(self, function, *others):
        assert not any(isinstance(other, np.ndarray) for other in others), "a host array was used"
        operands = (
            x._on_current_device() if isinstance(x, ndarray) else x for x in (self, *others)
        )
        return asarray(np.asarray(function(*operands)))

    __lshift__ = partialmethod(_elementwise, np.left_shift)
    __and__ = partialmethod(_elementwise, np.bitwise_and)
    __or__ = partialmethod(_elementwise, np.bitwise_or)
    __invert__ = partialmethod(_elementwise, np.invert)
    __ne__ = partialmethod(_elementwise, np.not_equal)
    __xor__ = partialmethod(_elementwise, np.bitwise_xor)
    __le__ = partialmethod(_elementwise, np.less_equal)
    __gt__ = partialmethod(_elementwise, np.greater)

    def min(self):
        return self._elementwise(np.min)

    def max(self):
        return self._elementwise(np.max)

    def sum(self, axis=None, dtype=None):
        return self._elementwise(partial(np.sum, axis=axis, dtype=dtype))

    def item(self):
        return self.get().item()

    def any(self, axis=None):
        return self._elementwise(partial(np.any, axis=axis))

    def __getitem__(self, key):
        part = self._hidden[key._on_current_device() if isinstance(key, ndarray) else key]
        is_view = part.size == 0 or np.may_share_memory(part, self._hidden)
        return ndarray(part, self._gpu) if is_view else self._elementwise(lambda _: part)

    def __setitem__(self, key, value):
        assert isinstance(value, ndarray), "a host array was assigned to a device array"
        self._on_current_device()[key] = value._on_current_device()


def empty(shape, dtype=float, order="C"):
    dtype = np.dtype(dtype)
    assert dtype.isnative
    buffer = _allocate(int(np.prod(shape)) * dtype.itemsize)
    return ndarray(np.ndarray(shape, dtype, buffer, order=order), machine.current)


def empty_like(prototype, dtype=None):
    order = "F" if np.isfortran(prototype._hidden) else "C"
    return empty(prototype.shape, prototype.dtype if dtype is None else dtype, order)


def asarray(a):
    assert isinstance(a, np.ndarray)
    array = empty(a.shape, a.dtype.newbyteorder("="), "F" if np.isfortran(a) else "C")
    array._hidden[...] = a
    return array


def isfinite(x, /):
    return x._elementwise(np.isfinite)


def maximum(x1, x2, /):
    return x1._elementwise(np.maximum, x2)


def histogram(x, bins=10, range=None):
    return tuple(map(asarray, np.histogram(x._on_current_device(), bins, range)))


def from_dlpack(array):
    return array.__dlpack__()


def may_share_memory(a, b):
    return np.may_share_memory(a._hidden, b._hidden)


class Device:
    def __init__(self, device=None):
        self.id = machine.current if device is None else device
        assert 0 <= self.id < machine.gpus

    attributes = property(lambda self: {"MultiProcessorCount": 3})

    def __enter__(self):
        self._previous, machine.current = machine.current, self.id
        return self

    def __exit__(self, *error):
        machine.current = self._previous


class RawModule:
    def __init__(self, code=None, *, options=()):
        assert isinstance(options, tuple)
        self._code = code

    def get_function(self, name):
        if not machine.compiler_works:
            raise OSError("libnvrtc.so.12: cannot open shared object file")
        machine.compilations += 1
        return RawKernel(self._code, name)


class RawKernel:
    def __init__(self, code, name):
        self._code, self._name, self._gpu = code, name, machine.current
        self._parameters = list(host_build.parameters(code, name))

    def __call__(self, grid, block, args, *, shared_mem=0):
        (blocks,), (threads,) = grid, block
        assert 1 <= blocks < 2**31
        assert 1 <= threads <= 1024
        assert 0 <= shared_mem <= 48 << 10
        assert self._gpu == machine.current, "a kernel was launched on another device"
        assert len(args) == len(self._parameters), "wrong number of arguments"
        scalars = [_checked(a, *kind) for a, kind in zip(args, self._parameters, strict=True)]
        machine.launches.append((self._name, self._gpu, blocks))
        where = blocks, threads, shared_mem, machine.downward
        host_build.launch(self._code, self._name, *where, scalars)


def _checked(argument, expected, is_pointer):
    if not is_pointer:
        assert type(argument) is expected, f"{argument!r} was passed for {expected.__name__}"
        return argument
    assert isinstance(argument, ndarray), "a pointer must be a device array"
    assert argument.dtype == expected, f"{argument.dtype} was passed for {expected.__name__}*"
    flags = argument._on_current_device().flags
    assert flags.c_contiguous, "a view loses its strides"
    assert flags.aligned
    return np.uintp(argument.data.ptr)


def _device_count():
    if not machine.gpus:
        raise RuntimeError("cudaErrorNoDevice: no CUDA-capable device is detected")
    return machine.gpus


cuda = SimpleNamespace(Device=Device, runtime=SimpleNamespace(getDeviceCount=_device_count))
