"""Streams with their own pinned and device buffers, so that one batch is copied while others are parsed or run."""

import contextlib
import threading
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpulighter._backends.base import ALIGNMENT
from gpulighter._basics.units import rounded_up

LEAST_ARENA_BYTES = 1 << 20


class StreamFullError(Exception):
    """A stream that was confined to one arena has no room for an array."""


class CudaStream:
    """A CUDA stream with its own buffers. The GPU arrays that it gives out are valid until the next `begin`.

    Every copy goes through one pinned buffer of a fixed size, in pieces if need be, so pinned memory has a known bound.
    """

    def __init__(self, cupy: Any, pinned_bytes: int) -> None:
        self._cupy = cupy
        self.handle = cupy.cuda.Stream(non_blocking=True)
        # Waiting for a stream would spin on a core.
        self._done = cupy.cuda.Event(block=True, disable_timing=True)
        # Not from CuPy's pool, which rounds sizes up and never gives them back.
        pinned = cupy.cuda.PinnedMemoryPointer(cupy.cuda.PinnedMemory(pinned_bytes), 0)
        self._staging, self._staged = np.frombuffer(pinned, np.uint8, pinned_bytes), 0
        self._arenas: list[Any] = []
        self._offset = self.used_bytes = 0
        self._limit: int | None = None

    @property
    def gpu_bytes(self) -> int:
        return sum(map(len, self._arenas))

    def mark(self) -> None:
        """Record an event behind the work that is queued so far."""
        self._done.record(self.handle)

    def wait_for_mark(self) -> None:
        self._done.synchronize()

    def wait(self) -> None:
        """Sleep until all queued work is done, after which the pinned buffer is free again."""
        self.mark()
        self.wait_for_mark()
        self._staged = 0

    def begin(self) -> None:
        """Wait for the last user's work, and free all arrays for a new one."""
        self.wait_for_mark()
        del self._arenas[:-1]
        self._staged = self._offset = self.used_bytes = 0
        self._limit = None

    def destroy(self) -> None:
        """Free the stream and the buffers now, while the GPU is known to work, whoever still refers to the stream."""
        self.wait()
        vars(self).clear()

    def confine(self, size: int) -> None:
        """Take all arrays until the next `begin` from one arena of this size. It must follow `begin` at once."""
        if not self._arenas or len(self._arenas[-1]) < size:
            self._arenas.clear()
            self._arenas.append(self._cupy.empty(size, np.uint8))
        self._limit = size

    @property
    def free_bytes(self) -> int:
        """What is left of a confined stream's arena."""
        assert self._limit is not None
        return self._limit - self.used_bytes

    @contextlib.contextmanager
    def temporarily(self) -> Iterator[None]:
        """Give back the arrays that a confined stream makes meanwhile. The stream's order makes their reuse safe."""
        offset, used_bytes = self._offset, self.used_bytes
        yield
        self._offset, self.used_bytes = offset, used_bytes

    def scratch(self, length: int, dtype: DTypeLike = np.int64) -> Any:
        """Return an uninitialised array on the GPU."""
        dtype = np.dtype(dtype)
        size = length * dtype.itemsize
        aligned = (size // ALIGNMENT + 1) * ALIGNMENT
        if self._limit is not None and aligned > self.free_bytes:
            raise StreamFullError
        return self._cupy.ndarray(length, dtype, self._room(size, aligned))

    def _room(self, size: int, aligned: int) -> Any:
        """Return a pointer to `size` bytes, which take up `aligned`.

        An outgrown arena stays until `begin`, and the next would hold all.
        """
        self.used_bytes += aligned
        if not self._arenas or self._offset + aligned > self._arenas[-1].size:
            self._arenas.append(self._cupy.empty(max(1 << self.used_bytes.bit_length(), LEAST_ARENA_BYTES), np.uint8))
            self._offset = 0
        start, self._offset = self._offset, self._offset + aligned
        return self._arenas[-1].data + start

    def fill(self, place: Any, read: Callable[[NDArray[np.uint8], int], int]) -> int:
        """Fill GPU bytes through `read(pinned buffer, offset)`, until it returns a short count. Return the total."""
        filled = 0
        while filled < len(place):
            size = min(len(place) - filled, len(self._staging))
            if self._staged + size > len(self._staging):
                self.wait()
            staged = self._staging[self._staged : self._staged + size]
            if count := read(staged, filled):
                place[filled : filled + count].set(staged[:count], stream=self.handle)
            self._staged, filled = self._staged + size, filled + count
            if count < size:
                break
        return filled

    def send(self, content: Any, place: Any) -> None:
        """Copy bytes of the host or of the GPU to the start of an array on the GPU."""

        def copy(staged: NDArray[np.uint8], start: int) -> int:
            staged[:] = content[start : start + len(staged)]
            return len(staged)

        if isinstance(content, np.ndarray):
            self.fill(place if len(place) == len(content) else place[: len(content)], copy)
        else:
            place.data.copy_from_device_async(content.data, len(content), self.handle)

    def upload(self, value: Any) -> Any:
        """Return the array, or the named tuple, with every host array replaced by a flat device array."""
        if isinstance(value, np.ndarray):
            place = self.scratch(value.size, value.dtype)
            self._send_array(value.ravel(), place)
            return place
        if isinstance(value, tuple):
            members: list[Any] = [member if isinstance(member, int) else self.upload(member) for member in value]
            return type(value)(*members)
        return value

    def _send_array(self, content: NDArray[Any], place: Any) -> None:
        """Copy a flat host array to one like it. Most are tiny, and go in one piece with the fewest calls."""
        start = rounded_up(self._staged, content.itemsize)
        if 0 < content.nbytes <= len(self._staging) - start:
            self._staged = start + content.nbytes
            staged = self._staging[start : self._staged].view(content.dtype)
            staged[:] = content
            place.set(staged, stream=self.handle)
        else:
            self.send(content.view(np.uint8), place.view(np.uint8))

    def zeros(self, length: int, dtype: DTypeLike = np.int64) -> Any:
        array = self.scratch(length, dtype)
        array.data.memset_async(0, array.nbytes, self.handle)
        return array

    def download(self, array: Any) -> NDArray[Any]:
        """Return a host copy, once the stream has produced it. The stream's order keeps it behind earlier uploads."""
        if array.nbytes <= len(self._staging):
            return self.download_all(array)[0]
        copy, landing = np.empty(array.size, array.dtype), self._staging.view(array.dtype)
        for start in range(0, len(copy), len(landing)):
            piece = array[start : start + len(landing)]
            piece.get(stream=self.handle, out=landing[: len(piece)], blocking=False)
            self.wait()
            copy[start : start + len(piece)] = landing[: len(piece)]
        return copy

    def download_all(self, *arrays: Any) -> list[NDArray[Any]]:
        """Return host copies of the arrays, with one wait if they fit the pinned buffer together."""
        landings, start = [], 0
        for array in arrays:
            if start + array.nbytes > len(self._staging):
                return list(map(self.download, arrays))
            landings.append(self._staging[start : start + array.nbytes].view(array.dtype))
            start += rounded_up(array.nbytes, 8)
        for array, landing in zip(arrays, landings, strict=True):
            if landing.size:
                array.get(stream=self.handle, out=landing, blocking=False)
        self.wait()
        return [landing.copy() for landing in landings]


class StreamPool:
    """Lends up to `most` streams to threads. It makes only one more than are in use at once.

    A thread waits while all are lent, so one that holds a stream must never wait for another that needs one.
    """

    def __init__(self, cupy: Any, most: int, pinned_bytes: int) -> None:
        self._cupy, self._most, self._pinned_bytes = cupy, most, pinned_bytes
        self._lock, self._not_lent = threading.Lock(), threading.Semaphore(most)
        self._idle: deque[CudaStream] = deque()
        self._all: list[CudaStream] = []
        self._held = threading.local()

    @property
    def held(self) -> CudaStream | None:
        """The stream that the calling thread has taken, if any."""
        return getattr(self._held, "stream", None)

    @contextlib.contextmanager
    def take(self) -> Iterator[CudaStream]:
        """Lend a stream whose earlier work is done, made current. Work may be left running on it."""
        with self._not_lent:
            stream = self._held.stream = self._longest_idle()
            try:
                stream.begin()
                with stream.handle:
                    yield stream
            finally:
                self._held.stream = None
                try:
                    stream.mark()
                finally:
                    self._idle.append(stream)

    def _longest_idle(self) -> CudaStream:
        """Take an idle stream, or a new one in place of the one that came back last, which is probably still busy."""
        with self._lock:
            if len(self._idle) < 2 and len(self._all) < self._most:
                self._all.append(CudaStream(self._cupy, self._pinned_bytes))
                return self._all[-1]
            return self._idle.popleft()

    @property
    def gpu_bytes(self) -> int:
        return sum(stream.gpu_bytes for stream in list(self._all))

    def wait(self) -> None:
        """Wait for all work that was left running."""
        for stream in list(self._all):
            stream.wait_for_mark()

    def clear(self) -> None:
        self._idle.clear()
        self._all.clear()
