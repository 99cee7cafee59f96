"""Streams with their own pinned and device buffers, so that one batch is copied while others are parsed or run."""

import contextlib
import threading
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpulighter._backends.base import ALIGNMENT

LEAST_ARENA_BYTES = 1 << 20


def _aligned(size: int) -> int:
    return (size // ALIGNMENT + 1) * ALIGNMENT


class Channel:
    """One stream. Its device arrays are valid until `begin`.

    Every copy goes through one pinned buffer of a fixed size, in pieces if need be, so pinned memory has a known bound.
    """

    def __init__(self, cupy: Any, pinned_bytes: int) -> None:
        self._cupy = cupy
        self.stream = cupy.cuda.Stream(non_blocking=True)
        # Waiting for a stream would spin on a core.
        self._done = cupy.cuda.Event(block=True, disable_timing=True)
        # Not from CuPy's pool, which rounds sizes up and never gives them back.
        pinned = cupy.cuda.PinnedMemoryPointer(cupy.cuda.PinnedMemory(pinned_bytes), 0)
        self._staging, self._staged = np.frombuffer(pinned, np.uint8, pinned_bytes), 0
        self._arenas: list[Any] = []
        self._offset = self.used_bytes = 0

    @property
    def card_bytes(self) -> int:
        return sum(map(len, self._arenas))

    def mark(self) -> None:
        self._done.record(self.stream)

    def wait_for_mark(self) -> None:
        self._done.synchronize()

    def wait(self) -> None:
        self.mark()
        self.wait_for_mark()
        self._staged = 0

    def begin(self) -> None:
        self.wait_for_mark()
        del self._arenas[:-1]
        self._staged = self._offset = self.used_bytes = 0

    def _room(self, size: int) -> Any:
        """An arena that is outgrown stays until `begin`, and the next would have held everything."""
        self.used_bytes += _aligned(size)
        if not self._arenas or self._offset + _aligned(size) > len(self._arenas[-1]):
            self._arenas.append(self._cupy.empty(max(1 << self.used_bytes.bit_length(), LEAST_ARENA_BYTES), np.uint8))
            self._offset = 0
        start, self._offset = self._offset, self._offset + _aligned(size)
        return self._arenas[-1][start : start + size]

    def send(self, content: NDArray[np.uint8], place: Any) -> None:
        for start in range(0, len(content), len(self._staging)):
            piece = content[start : start + len(self._staging)]
            if self._staged + len(piece) > len(self._staging):
                self.wait()
            staged = self._staging[self._staged : self._staged + len(piece)]
            staged[:] = piece
            place[start : start + len(piece)].set(staged, stream=self.stream)
            self._staged += len(piece)

    def upload(self, value: Any) -> Any:
        """The array, or the named tuple, with every host array replaced by a flat device array."""
        if isinstance(value, np.ndarray):
            place = self._room(value.nbytes)
            self.send(value.ravel().view(np.uint8), place)
            return place.view(value.dtype)
        return type(value)(*map(self.upload, value)) if isinstance(value, tuple) else value

    def scratch(self, length: int) -> Any:
        """Uninitialised 64-bit words."""
        return self._room(8 * length).view(np.int64)

    def download(self, words: Any) -> NDArray[np.int64]:
        """A host copy, once the stream has produced them. The stream's order keeps it behind earlier uploads."""
        copy, landing = np.empty(len(words), np.int64), self._staging.view(np.int64)
        for start in range(0, len(words), len(landing)):
            piece = words[start : start + len(landing)]
            piece.get(stream=self.stream, out=landing[: len(piece)], blocking=False)
            self.wait()
            copy[start : start + len(piece)] = landing[: len(piece)]
        return copy


class Channels:
    """At most one more than the threads that use them at once."""

    def __init__(self, cupy: Any, pinned_bytes: int) -> None:
        self._cupy, self._pinned_bytes = cupy, pinned_bytes
        self._lock = threading.Lock()
        self._idle: deque[Channel] = deque()
        self._all: list[Channel] = []

    @contextlib.contextmanager
    def take(self) -> Iterator[Channel]:
        """A channel whose earlier work is done, with its stream current. Work may be left running on it."""
        with self._lock:
            # The channel put back last is probably still busy, so there is always a spare.
            if len(self._idle) < 2:
                self._all.append(Channel(self._cupy, self._pinned_bytes))
                self._idle.appendleft(self._all[-1])
            channel = self._idle.popleft()
        try:
            channel.begin()
            with channel.stream:
                yield channel
        finally:
            channel.mark()
            self._idle.append(channel)

    @property
    def card_bytes(self) -> int:
        return sum(channel.card_bytes for channel in list(self._all))

    def wait(self) -> None:
        """For all that was left running."""
        for channel in list(self._all):
            channel.wait_for_mark()

    def clear(self) -> None:
        self._idle.clear()
        self._all.clear()
