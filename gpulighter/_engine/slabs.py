"""Keeps runs of bytes in large slabs, which move down from the GPU to host memory to the scratch file.

Slabs are few and large because a GPU rounds every allocation up, and because small pieces of the host's heap are not
given back to the system when the Bloom filters need the room.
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
    """Return host memory that goes back to the system as soon as it is freed, or None if there is none."""
    try:
        pages = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
    except OSError:
        return None
    with contextlib.suppress(AttributeError, OSError):
        pages.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(pages, np.uint8)


class MemoryPool:
    """A share of one memory. A failed allocation means that it is full."""

    def __init__(self, limit: int, allocate: Callable[[int], Any]) -> None:
        self.limit, self.used, self._allocate = limit, 0, allocate
        self.lock = threading.Lock()

    def take(self, size: int) -> Any:
        """Allocate `size` bytes, or return None if they do not fit."""
        if self.used + size > self.limit:
            return None
        if (memory := self._allocate(size)) is None:
            self.limit = self.used
        else:
            self.used += size
        return memory

    def take_slab(self, least: int) -> Any:
        """Allocate a slab of at least `least` bytes. Slabs grow with what is held, so that a small job takes little."""
        size = min(max(self.used, GRAIN), round(SLAB_SHARE * self.limit), MAX_SLAB_BYTES, self.limit - self.used)
        size = max(size, least)
        return self.take(rounded_up(size, GRAIN) if self.used + size + GRAIN <= self.limit else size)


@dataclass(slots=True, eq=False)
class Slab:
    """One large allocation. It lies in a pool, or else at an offset of the scratch file, or else it is lost."""

    pool: MemoryPool | None
    memory: Any
    used: int
    scratch_offset: int | None = None


class Location(NamedTuple):
    """Where a run of bytes lies in a slab."""

    slab: Slab
    offset: int
    size: int

    @property
    def is_lost(self) -> bool:
        return self.slab.pool is None and self.slab.scratch_offset is None


class TieredStorage:
    """Slabs on the GPU, on the host and in a scratch file.

    Any thread may put and get; slabs move only while none does.
    """

    def __init__(self, backend: Backend, on_gpu: MemoryPool | None, on_host: MemoryPool, scratch: Scratch) -> None:
        self._backend, self._on_gpu, self._on_host, self._scratch = backend, on_gpu, on_host, scratch
        self._slabs: dict[MemoryPool, list[Slab]] = {pool: [] for pool in (on_gpu, on_host) if pool}

    def _claim(self, pool: MemoryPool, size: int) -> Location | None:
        """Reserve `size` bytes in the pool's last slab, or in a new one."""
        with pool.lock:
            slabs = self._slabs[pool]
            if not slabs or slabs[-1].used + size > len(slabs[-1].memory):
                if (memory := pool.take_slab(rounded_up(size, ALIGNMENT))) is None:
                    return None
                slabs.append(Slab(pool, memory, 0))
            location = Location(slabs[-1], slabs[-1].used, size)
            slabs[-1].used += rounded_up(size, ALIGNMENT)
            return location

    def hold(self, content: Any) -> Location | None:
        """Copy the bytes to the first memory that has room, and return where, or None."""
        for pool in self._slabs:
            if location := self._claim(pool, len(content)):
                if pool is self._on_gpu:
                    self._backend.write_slab(self.get(location), content)
                else:
                    self.get(location)[:] = self._backend.read_slab(content)
                return location
        return None

    def spill(self, content: Any) -> Location | None:
        """Write the bytes to the scratch file, and return where, or None."""
        offset = self._scratch.write(len(content), [self._backend.read_slab(content)])
        return None if offset is None else Location(Slab(None, None, len(content), offset), 0, len(content))

    def get(self, location: Location) -> Any:
        """Return the bytes at a location, as an array on the GPU or on the host."""
        if location.slab.scratch_offset is None:
            return location.slab.memory[location.offset : location.offset + location.size]
        return self._scratch.read(location.slab.scratch_offset + location.offset, location.size)

    def _pieces(self, slab: Slab) -> Iterator[NDArray[np.uint8]]:
        for start in range(0, slab.used, MOVED_BYTES):
            piece = slab.memory[start : min(start + MOVED_BYTES, slab.used)]
            yield self._backend.read_slab(piece)

    def lower(self, pool: MemoryPool) -> bool:
        """Move the pool's latest slab one tier down, or lose it if nothing takes it. Return False if there is none."""
        if not self._slabs.get(pool):
            return False
        slab = self._slabs[pool].pop()
        below = self._on_host.take(slab.used) if pool is self._on_gpu else None
        if below is not None:
            for number, piece in enumerate(self._pieces(slab)):
                below[number * MOVED_BYTES :][: len(piece)] = piece
            self._slabs[self._on_host].append(slab)
        else:
            slab.scratch_offset = self._scratch.write(slab.used, self._pieces(slab))
        pool.used -= len(slab.memory)
        slab.pool, slab.memory = None if below is None else self._on_host, below
        return True

    def clear(self) -> None:
        """Free everything. The caller must forget its locations in the scratch file."""
        for pool, slabs in self._slabs.items():
            while slabs:
                slab = slabs.pop()
                pool.used -= len(slab.memory)
                slab.pool = slab.memory = None
        self._scratch.clear()
