"""Runs of bytes kept in large slabs, which move down from the card to host memory to the scratch file.

Slabs are few and large because a card rounds every allocation up, and because small pieces of the host's heap are
not given back to the system when the filters need the room.
"""

import contextlib
import mmap
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpulighter._backends.base import ALIGNMENT, GRAIN, Backend
from gpulighter._basics.units import rounded_up
from gpulighter._engine.scratch import Scratch

MAX_SLAB_BYTES = 256 << 20
# A slab is at most this share of its memory, so that little more than is needed has to leave.
SLAB_SHARE = 1 / 16
MOVED_BYTES = 4 << 20


def host_slab(size: int) -> NDArray[np.uint8] | None:
    try:
        pages = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
    except OSError:
        return None
    with contextlib.suppress(AttributeError, OSError):
        pages.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(pages, np.uint8)


class Room:
    """A share of one memory. A failed allocation means that it is full."""

    def __init__(self, limit: int, allocate: Callable[[int], Any]) -> None:
        self.limit, self.used, self._allocate = limit, 0, allocate
        self.lock = threading.Lock()

    def take(self, size: int) -> Any:
        if self.used + size > self.limit:
            return None
        if (memory := self._allocate(size)) is None:
            self.limit = self.used
        else:
            self.used += size
        return memory

    def take_slab(self, least: int) -> Any:
        """Slabs grow with what is held, so that a small job takes little."""
        size = min(max(self.used, GRAIN), round(SLAB_SHARE * self.limit), MAX_SLAB_BYTES, self.limit - self.used)
        size = max(size, least)
        return self.take(rounded_up(size, GRAIN) if self.used + size + GRAIN <= self.limit else size)


@dataclass(slots=True, eq=False)
class Slab:
    """In a room, or else at an offset of the scratch file, or else lost."""

    room: Room | None
    memory: Any
    used: int
    scratch_offset: int | None = None


class Spot(NamedTuple):
    slab: Slab
    offset: int
    size: int

    @property
    def is_lost(self) -> bool:
        return self.slab.room is None and self.slab.scratch_offset is None


class Shelf:
    """Any thread may put and get. Slabs move only while none does."""

    def __init__(self, backend: Backend, on_gpu: Room | None, on_host: Room, scratch: Scratch) -> None:
        self._backend, self._on_gpu, self._on_host, self._scratch = backend, on_gpu, on_host, scratch
        self._slabs: dict[Room, list[Slab]] = {room: [] for room in (on_gpu, on_host) if room}

    def _claim(self, room: Room, size: int) -> Spot | None:
        with room.lock:
            slabs = self._slabs[room]
            if not slabs or slabs[-1].used + size > len(slabs[-1].memory):
                if (memory := room.take_slab(rounded_up(size, ALIGNMENT))) is None:
                    return None
                slabs.append(Slab(room, memory, 0))
            spot = Spot(slabs[-1], slabs[-1].used, size)
            slabs[-1].used += rounded_up(size, ALIGNMENT)
            return spot

    def hold(self, content: Any) -> Spot | None:
        """In the first memory that has room."""
        for room in self._slabs:
            if spot := self._claim(room, len(content)):
                if room is self._on_gpu:
                    self._backend.write_slab(self.get(spot), content)
                else:
                    self.get(spot)[:] = self._backend.read_slab(content)
                return spot
        return None

    def spill(self, content: Any) -> Spot | None:
        offset = self._scratch.write(len(content), [self._backend.read_slab(content)])
        return None if offset is None else Spot(Slab(None, None, len(content), offset), 0, len(content))

    def get(self, spot: Spot) -> Any:
        """An array of the card or of the host."""
        if spot.slab.scratch_offset is None:
            return spot.slab.memory[spot.offset : spot.offset + spot.size]
        return self._scratch.read(spot.slab.scratch_offset + spot.offset, spot.size)

    def _pieces(self, slab: Slab) -> Iterator[NDArray[np.uint8]]:
        for start in range(0, slab.used, MOVED_BYTES):
            piece = slab.memory[start : min(start + MOVED_BYTES, slab.used)]
            yield self._backend.read_slab(piece)

    def lower(self, room: Room) -> bool:
        """Move the room's latest slab down, or lose it. False if there is none."""
        if not self._slabs.get(room):
            return False
        slab = self._slabs[room].pop()
        below = self._on_host.take(slab.used) if room is self._on_gpu else None
        if below is not None:
            for number, piece in enumerate(self._pieces(slab)):
                below[number * MOVED_BYTES :][: len(piece)] = piece
            self._slabs[self._on_host].append(slab)
        else:
            slab.scratch_offset = self._scratch.write(slab.used, self._pieces(slab))
        room.used -= len(slab.memory)
        slab.room, slab.memory = None if below is None else self._on_host, below
        return True

    def clear(self) -> None:
        """Spots in the scratch file must be forgotten."""
        for room, slabs in self._slabs.items():
            while slabs:
                slab = slabs.pop()
                room.used -= len(slab.memory)
                slab.room = slab.memory = None
        self._scratch.clear()
