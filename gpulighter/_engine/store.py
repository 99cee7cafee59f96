"""Reads kept between passes, while they fit: packed batches first, then the text of compressed files."""

import threading
from dataclasses import replace

from gpulighter._backends.base import Backend
from gpulighter._layout import Batch
from gpulighter._reads.blocks import Block
from gpulighter._reads.packing import batch_bytes

Key = tuple[int, int]  # input number and cell


class Store:
    def __init__(self, backend: Backend, host_budget: int) -> None:
        self._backend = backend
        self._lock = threading.Lock()
        self._host_budget = host_budget
        self._device_budget = backend.store_budget()
        self._host_bytes = self._device_bytes = self._text_bytes = 0
        self._has_given_up_text = False
        self.batches: dict[Key, list[Batch]] = {}
        self.blocks: dict[Key, Block] = {}

    def offer_batches(self, key: Key, batches: list[Batch]) -> list[Batch]:
        """Returns them as they are best used from now on."""
        size = sum(map(batch_bytes, batches))
        with self._lock:
            on_device = self._device_budget is not None and self._device_bytes + size <= self._device_budget
            if on_device:
                self._device_bytes += size
            elif self._host_bytes + size <= self._host_budget:
                self._host_bytes += size
                self._check_text()
            else:
                return batches
        self.batches[key] = kept = [self._backend.keep(batch) for batch in batches] if on_device else batches
        return kept

    def might_hold(self, compressed_bytes: int) -> bool:
        """Reads compress at least two to one."""
        return 2 * compressed_bytes <= self._host_budget

    def offer_block(self, key: Key, block: Block) -> None:
        with self._lock:
            self._text_bytes += block.data.nbytes + block.table.nbytes
            self._check_text()
            if not self._has_given_up_text:
                self.blocks[key] = replace(block, table=block.table.copy())

    def _check_text(self) -> None:
        """A stream has to be inflated from its start, so part of its text is worth nothing."""
        if self._host_bytes + self._text_bytes > self._host_budget:
            self._has_given_up_text = True
            self.blocks.clear()

    def shrink(self, host_budget: int) -> None:
        self._host_budget = host_budget
        self._check_text()
        if self._host_bytes > host_budget:
            self.drop_batches()

    def drop_batches(self) -> None:
        self.batches.clear()
        self._host_bytes = self._device_bytes = 0
