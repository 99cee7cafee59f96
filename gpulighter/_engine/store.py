"""Reads kept between passes: packed batches for learning, and for the output the text of files that cannot be split."""

import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpulighter._backends.base import STORE_SHARE, Backend
from gpulighter._basics.journal import Journal
from gpulighter._engine.scratch import Scratch
from gpulighter._engine.slabs import Location, MemoryPool, TieredStorage, host_slab
from gpulighter._layout import Batch, KeptBatch
from gpulighter._reads.compression.codecs import quickly_compressed, quickly_decompressed
from gpulighter._reads.parsing.blocks import Block
from gpulighter._reads.parsing.scan import PADDING, Text

Key = tuple[int, int]  # input number and cell


class _StoredBatch(NamedTuple):
    location: Location
    slots: int
    rows: int


class _StoredText(NamedTuple):
    location: Location
    is_compressed: bool


class Store:
    """Keeps reads between passes. Whatever it cannot keep is read again from the input, so no result depends on it."""

    def __init__(self, backend: Backend, host_bytes: int, folder: Path, journal: Journal) -> None:
        self._backend = backend
        self._gpu_bytes = backend.store_budget()
        self._on_gpu, self._on_host = MemoryPool(self._gpu_bytes, backend.new_slab), MemoryPool(host_bytes, host_slab)
        self._text_scratch = Scratch(folder, journal)
        self._batch_storage = TieredStorage(backend, self._on_gpu, self._on_host, Scratch(folder, journal))
        self._text_storage = TieredStorage(backend, None, self._on_host, self._text_scratch)
        self._batches: dict[Key, list[_StoredBatch]] = {}
        self._texts: dict[Key, _StoredText] = {}

    @property
    def host_bytes(self) -> int:
        return self._on_host.limit

    def offer_batches(self, key: Key, batches: list[Batch]) -> list[Batch | KeptBatch]:
        """Keep the batches if there is room. Return them, or their copies on the GPU where that saves an upload."""
        entries, best = [], list[Batch | KeptBatch](batches)
        for number, kept in enumerate(map(self._backend.compacted, batches)):
            content = kept.words.view(np.uint8)
            if not (location := self._batch_storage.hold(content) or self._batch_storage.spill(content)):
                return best
            entries.append(_StoredBatch(location, kept.slots, kept.count))
            if location.slab.pool is self._on_gpu and isinstance(content, np.ndarray):
                best[number] = self._fetched(entries[-1], kept.first_read)
        if entries:
            self._batches[key] = entries
        return best

    def _fetched(self, entry: _StoredBatch, first_read: int) -> KeptBatch:
        return KeptBatch(self._batch_storage.get(entry.location).view(np.int64), entry.slots, entry.rows, first_read)

    def has_batches(self, key: Key) -> bool:
        return key in self._batches and not any(entry.location.is_lost for entry in self._batches[key])

    def batches(self, key: Key, first_read: int) -> Iterator[KeptBatch]:
        return (self._fetched(entry, first_read) for entry in self._batches[key])

    def offer_text(self, key: Key, block: Block) -> None:
        """Keep a block's text in memory if there is room, or else compressed in the scratch file."""
        padded = block.data[: block.size + PADDING]
        if location := self._text_storage.hold(padded):
            self._texts[key] = _StoredText(location, False)
        elif self._text_scratch.is_usable:
            location = self._text_storage.spill(np.frombuffer(quickly_compressed(padded), np.uint8))
            self._texts.update({key: _StoredText(location, True)} if location else {})

    def has_text(self, key: Key) -> bool:
        return key in self._texts and not self._texts[key].location.is_lost

    def text(self, key: Key) -> Text:
        """Return a block's kept text. It may not be a copy, so whoever changes it must `forget` it."""
        location, is_compressed = self._texts[key]
        padded = self._text_storage.get(location)
        padded = np.frombuffer(bytearray(quickly_decompressed(padded)), np.uint8) if is_compressed else padded
        return Text(padded, len(padded) - PADDING, len(padded), True)

    def forget(self, key: Key) -> None:
        self._batches.pop(key, None)
        self._texts.pop(key, None)

    def shrink(self, host_bytes: int) -> None:
        """Set a new limit on host memory, and move down only what exceeds it."""
        pool = self._on_host
        pool.limit = host_bytes
        for storage in (self._text_storage, self._batch_storage):
            while pool.used > pool.limit and storage.lower(pool):
                pass

    def _beside(self, filter_bytes: int) -> int:
        """Return the GPU memory that batches may take beside Bloom filters of this size."""
        return max(self._gpu_bytes - round(STORE_SHARE * filter_bytes), 0)

    def would_crowd(self, filter_bytes: int) -> bool:
        """Return whether the batches on the GPU, or as many again, would be in the way of filters of this size."""
        return self._gpu_bytes > 0 and 2 * self._on_gpu.used >= self._beside(filter_bytes)

    def set_aside(self, filter_bytes: int) -> None:
        """Leave room on the GPU for Bloom filters of this size, when further batches are put there."""
        with self._on_gpu.lock:
            self._on_gpu.limit = self._beside(filter_bytes)

    def leave_gpu(self, until: Callable[[], bool]) -> None:
        """Move batches off the GPU, a slab at a time, until `until()` is true or none is left."""
        while not until():
            if not self._batch_storage.lower(self._on_gpu):
                break
            self._on_gpu.limit = self._on_gpu.used

    def leave_disk(self, output: Path, size: int) -> None:
        """Drop the scratch text if it takes the disk space that an output of this size needs."""
        if self._text_scratch.shares_disk_with(output) and shutil.disk_usage(output).free < size:
            self._texts.clear()
            self._text_storage.clear()

    def drop_batches(self) -> None:
        self._batches.clear()
        self._batch_storage.clear()

    def close(self) -> None:
        self.drop_batches()
        self._texts.clear()
        self._text_storage.clear()
