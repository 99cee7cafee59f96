"""Reads kept between passes: packed batches for learning, and for the output the text of files that cannot be split."""

import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpulighter._backends.base import STORE_SHARE, Backend
from gpulighter._basics.journal import Journal
from gpulighter._engine.scratch import Scratch
from gpulighter._engine.slabs import Room, Shelf, Spot, host_slab
from gpulighter._layout import Batch, Kept
from gpulighter._reads.compression.codecs import quickly_compressed, quickly_decompressed
from gpulighter._reads.parsing.blocks import Block
from gpulighter._reads.parsing.scan import PADDING, Text

Key = tuple[int, int]  # input number and cell


class _KeptBatch(NamedTuple):
    spot: Spot
    slots: int
    rows: int


class _KeptText(NamedTuple):
    spot: Spot
    is_compressed: bool


class Store:
    """Whatever it cannot keep is read again from the input, so no result depends on it."""

    def __init__(self, backend: Backend, host_bytes: int, folder: Path, journal: Journal) -> None:
        self._backend = backend
        self._gpu_bytes = backend.store_budget()
        self._on_gpu, self._on_host = Room(self._gpu_bytes, backend.new_slab), Room(host_bytes, host_slab)
        self._text_scratch = Scratch(folder, journal)
        self._batch_shelf = Shelf(backend, self._on_gpu, self._on_host, Scratch(folder, journal))
        self._text_shelf = Shelf(backend, None, self._on_host, self._text_scratch)
        self._batches: dict[Key, list[_KeptBatch]] = {}
        self._texts: dict[Key, _KeptText] = {}

    @property
    def host_bytes(self) -> int:
        return self._on_host.limit

    def offer_batches(self, key: Key, batches: list[Batch]) -> list[Batch | Kept]:
        """Keep the batches if there is room. Return them as they are best used now: from the GPU, if they are on it."""
        entries, best = [], list[Batch | Kept](batches)
        for number, kept in enumerate(map(self._backend.compacted, batches)):
            content = kept.words.view(np.uint8)
            if not (spot := self._batch_shelf.hold(content) or self._batch_shelf.spill(content)):
                return best
            entries.append(_KeptBatch(spot, kept.slots, kept.count))
            if spot.slab.room is self._on_gpu:
                best[number] = self._fetched(entries[-1], kept.first_read)
        if entries:
            self._batches[key] = entries
        return best

    def _fetched(self, entry: _KeptBatch, first_read: int) -> Kept:
        return Kept(self._batch_shelf.get(entry.spot).view(np.int64), entry.slots, entry.rows, first_read)

    def has_batches(self, key: Key) -> bool:
        return key in self._batches and not any(entry.spot.is_lost for entry in self._batches[key])

    def batches(self, key: Key, first_read: int) -> Iterator[Kept]:
        return (self._fetched(entry, first_read) for entry in self._batches[key])

    def offer_text(self, key: Key, block: Block) -> None:
        padded = block.data[: block.size + PADDING]
        if spot := self._text_shelf.hold(padded):
            self._texts[key] = _KeptText(spot, False)
        elif self._text_scratch.is_usable:
            spot = self._text_shelf.spill(np.frombuffer(quickly_compressed(padded), np.uint8))
            self._texts.update({key: _KeptText(spot, True)} if spot else {})

    def has_text(self, key: Key) -> bool:
        return key in self._texts and not self._texts[key].spot.is_lost

    def text(self, key: Key) -> Text:
        """Not a copy: whoever changes it must `forget` it."""
        spot, is_compressed = self._texts[key]
        padded = self._text_shelf.get(spot)
        padded = np.frombuffer(bytearray(quickly_decompressed(padded)), np.uint8) if is_compressed else padded
        return Text(padded, len(padded) - PADDING, len(padded), True)

    def forget(self, key: Key) -> None:
        self._batches.pop(key, None)
        self._texts.pop(key, None)

    def shrink(self, host_bytes: int) -> None:
        """Give up only what exceeds the new limit."""
        room = self._on_host
        room.limit = host_bytes
        for shelf in (self._text_shelf, self._batch_shelf):
            while room.used > room.limit and shelf.lower(room):
                pass

    def _beside(self, filter_bytes: int) -> int:
        return max(self._gpu_bytes - round(STORE_SHARE * filter_bytes), 0)

    def would_crowd(self, filter_bytes: int) -> bool:
        """Whether the batches on the GPU, or as many again, would be in the way of filters of this size."""
        return self._gpu_bytes > 0 and 2 * self._on_gpu.used >= self._beside(filter_bytes)

    def set_aside(self, filter_bytes: int) -> None:
        """From now on, put batches on the GPU only where they leave room for filters of this size."""
        with self._on_gpu.lock:
            self._on_gpu.limit = self._beside(filter_bytes)

    def leave_gpu(self, until: Callable[[], bool]) -> None:
        """Move batches off the card, a slab at a time."""
        while not until():
            if not self._batch_shelf.lower(self._on_gpu):
                break
            self._on_gpu.limit = self._on_gpu.used

    def leave_disk(self, output: Path, size: int) -> None:
        """Scratch text must not take the room that an output needs."""
        if self._text_scratch.shares_disk_with(output) and shutil.disk_usage(output).free < size:
            self._texts.clear()
            self._text_shelf.clear()

    def drop_batches(self) -> None:
        self._batches.clear()
        self._batch_shelf.clear()

    def close(self) -> None:
        self.drop_batches()
        self._texts.clear()
        self._text_shelf.clear()
