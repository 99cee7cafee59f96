"""Streams with their own pinned and device buffers, so that one batch is copied while others are parsed or run."""

import contextlib
import threading
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

# A whole number of memory sectors, and enough for any element.
ALIGNMENT = 256


def _aligned(size: int) -> int:
    return (size // ALIGNMENT + 1) * ALIGNMENT


def _with_arrays_replaced(value: Any, replace: Callable[[NDArray[Any]], Any]) -> Any:
    if isinstance(value, np.ndarray):
        return replace(value)
    if isinstance(value, tuple):
        members = [_with_arrays_replaced(member, replace) for member in value]
        return type(value)(*members) if hasattr(value, "_fields") else tuple(members)
    return value


class _Buffer:
    """Bytes that grow in powers of two, as pinned allocations do anyway."""

    def __init__(self, allocate: Callable[[int], Any]) -> None:
        self._allocate = allocate
        self._bytes: Any = ()

    def first(self, size: int) -> Any:
        if len(self._bytes) < size:
            self._bytes = ()
            self._bytes = self._allocate(1 << (size - 1).bit_length())
        return self._bytes[:size]


class Channel:
    """One stream. What `upload` and `scratch` return is valid until the channel is taken again."""

    def __init__(self, cupy: Any) -> None:
        def pinned(size: int) -> NDArray[np.uint8]:
            return np.frombuffer(cupy.cuda.alloc_pinned_memory(size), np.uint8, size)

        self._on_device: Callable[[int], Any] = lambda size: cupy.empty(size, np.uint8)
        self.stream = cupy.cuda.Stream(non_blocking=True)
        self._outgoing, self._incoming = _Buffer(pinned), _Buffer(pinned)
        self._inputs, self._outputs = _Buffer(self._on_device), _Buffer(self._on_device)

    def upload(self, *values: Any) -> Any:
        """The values with every host array in them replaced by a device array, all sent in one copy."""
        arrays: list[NDArray[Any]] = []
        _with_arrays_replaced(values, arrays.append)
        size, offset = sum(_aligned(array.nbytes) for array in arrays), 0
        if size == 0:
            return values
        staged, on_device = self._outgoing.first(size), self._inputs.first(size)

        def stage(array: NDArray[Any]) -> Any:
            nonlocal offset
            place, offset = slice(offset, offset + array.nbytes), offset + _aligned(array.nbytes)
            np.copyto(staged[place].view(array.dtype), array.reshape(-1))
            return on_device[place].view(array.dtype)

        uploaded = _with_arrays_replaced(values, stage)
        on_device.set(staged, stream=self.stream)
        return uploaded

    def send(self, content: NDArray[np.uint8], place: Any) -> None:
        staged = self._outgoing.first(len(content))
        staged[:] = content
        place.set(staged, stream=self.stream)

    def scratch(self, *lengths: int) -> list[Any]:
        """Uninitialised device arrays of 64-bit words."""
        starts = np.cumsum([0, *(_aligned(8 * length) for length in lengths)]).tolist()
        whole = self._outputs.first(starts[-1])
        return [
            whole[start : start + 8 * length].view(np.int64) for start, length in zip(starts, lengths, strict=False)
        ]

    def download(self, *arrays: Any) -> list[NDArray[np.int64]]:
        """Host copies of device arrays of 64-bit words, once the stream has produced them."""
        starts = np.cumsum([0, *map(len, arrays)]).tolist()
        landing = self._incoming.first(_aligned(8 * starts[-1])).view(np.int64)
        landed = [landing[start : start + len(array)] for start, array in zip(starts, arrays, strict=False)]
        for array, place in zip(arrays, landed, strict=True):
            if len(array):
                array.get(stream=self.stream, out=place, blocking=False)
        self.stream.synchronize()
        return [place.copy() for place in landed]


class Channels:
    def __init__(self, cupy: Any) -> None:
        self._cupy = cupy
        self._lock = threading.Lock()
        self._idle: deque[Channel] = deque()
        self._all: list[Channel] = []

    @contextlib.contextmanager
    def take(self) -> Iterator[Channel]:
        """A channel whose earlier work is done, with its stream current. Work may be left running on it."""
        with self._lock:
            # The channel put back last is probably still busy, so there is always a spare.
            if len(self._idle) < 2:
                self._all.append(Channel(self._cupy))
                self._idle.appendleft(self._all[-1])
            channel = self._idle.popleft()
        try:
            channel.stream.synchronize()
            with channel.stream:
                yield channel
        finally:
            self._idle.append(channel)

    def wait(self) -> None:
        for channel in list(self._all):
            channel.stream.synchronize()
