"""Device arrays and pinned host memory."""

import weakref
from types import SimpleNamespace

import numpy as np

from ._device import MisuseError, current_stream, state

GARBAGE = 0xA5


class OutOfMemoryError(MemoryError):
    pass


class Allocation:
    def __init__(self, size):
        self.bytes = np.full(size, GARBAGE, np.uint8)
        self.address = self.bytes.ctypes.data
        self.views = {}  # the address and size of each view whose pointer was taken

    def holds(self, address):
        return self.address <= address <= self.address + len(self.bytes)


_allocations = weakref.WeakValueDictionary()
_pinned = weakref.WeakValueDictionary()


def _live(registry):
    return [found for reference in registry.valuerefs() if (found := reference()) is not None]


def used_bytes():
    return sum(len(allocation.bytes) for allocation in _live(_allocations))


def allocation_at(address):
    return next((allocation for allocation in _live(_allocations) if allocation.holds(address)), None)


def alloc_pinned_memory(size):
    memory = np.full(1 << (size - 1).bit_length(), GARBAGE, np.uint8)
    _pinned[id(memory)] = memory
    return memory.data


def _check_partner(device, host):
    if (host.shape, host.dtype) != (device.shape, device.dtype) or not host.flags.c_contiguous:
        raise MisuseError(f"a copy between {device.shape} {device.dtype} and {host.shape} {host.dtype}")
    if not any(0 <= host.ctypes.data - memory.ctypes.data < len(memory) for memory in _live(_pinned)):
        raise MisuseError("a copy with pageable memory would not overlap with other work")


class ndarray:  # noqa: N801
    def __init__(self, allocation, values):
        self._allocation, self._values = allocation, values
        self.dtype, self.shape, self.size = values.dtype, values.shape, values.size
        self.nbytes, self.flags = values.nbytes, values.flags

    @property
    def data(self):
        address = self._values.ctypes.data
        self._allocation.views[address] = self.nbytes
        return SimpleNamespace(ptr=address)

    def __len__(self):
        return len(self._values)

    def __getitem__(self, index):
        if not isinstance(index, slice):
            raise MisuseError("the host read an element of a device array")
        return ndarray(self._allocation, self._values[index])

    def _refuse(self, *args, **kwargs):
        raise MisuseError("the host touched a device array")

    __array__ = __setitem__ = __iter__ = __bool__ = __int__ = _refuse

    def view(self, dtype=None, type=None):
        return ndarray(self._allocation, self._values.view(dtype))

    def set(self, arr, stream=None):
        _check_partner(self, arr)
        state.uploaded += self.nbytes
        (stream or current_stream()).defer(lambda: np.copyto(self._values, arr))

    def get(self, stream=None, order="C", out=None, blocking=True):
        _check_partner(self, out)
        state.downloaded += self.nbytes
        stream = stream or current_stream()
        stream.defer(lambda: np.copyto(out, self._values))
        if blocking:
            stream.synchronize()
        return out


def empty(shape, dtype=float, order="C"):
    size = shape * np.dtype(dtype).itemsize
    if used_bytes() + size > state.memory:
        raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")
    allocation = Allocation(size)
    _allocations[id(allocation)] = allocation
    return ndarray(allocation, allocation.bytes.view(dtype))


def zeros(shape, dtype=float, order="C"):
    array = empty(shape, dtype)
    current_stream().defer(lambda: array._values.fill(0))
    return array


class MemoryPool:
    def free_all_blocks(self, stream=None):
        """Nothing is pooled here: an array's memory is free as soon as the array is gone."""


def get_default_memory_pool():
    return MemoryPool()
