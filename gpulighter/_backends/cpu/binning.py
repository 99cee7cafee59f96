"""Decides when the CPU's passes sort their look-ups into bins, and holds the memory for that."""

import contextlib
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from gpulighter._backends.cpu.pages import zeroed_words
from gpulighter._kernels.bins import BINS, BYTES_AHEAD, Bins, empty_bins
from gpulighter._layout import LENGTH_MASK, TILE_ROWS, Batch, Filter

# In smaller filters, dealing out costs more than it saves.
BINNED_FROM_BYTES = 4_000_000_000
# Larger bins meet each page table more often while it is cached. A capacity is an odd number of cache lines, so that
# the bins' ends do not compete for the same few.
MIN_CAPACITY, MAX_CAPACITY, TWO_LINES = 12_296, 98_312, 16
FULL_SHARE = 0.95
# For each entry: a hash, its bits and its part of the batches that wait; and about the text that holds one k-mer.
ENTRY_BYTES, TEXT_BYTES_PER_ENTRY = 10, 2.7
NO_BINS = Bins(np.empty(0, np.int64), np.empty(0, np.uint8), np.empty(0, np.int64), 0)


def _split_to_fit(batch: Batch, k: int, room: float) -> Iterator[tuple[Batch, int]]:
    """Yield the batch with the number of its k-mers, or its halves if it has more than `room`, down to single tiles."""
    kmers, half = int(np.maximum((batch.rows & LENGTH_MASK) - k + 1, 0).sum()), (len(batch.tiles) - 1) // 2
    if kmers <= room or not half:
        yield batch, kmers
        return
    cut = half * TILE_ROWS
    for tiles, rows in ((batch.tiles[: half + 1], batch.rows[:cut]), (batch.tiles[half:], batch.rows[cut:])):
        yield from _split_to_fit(batch._replace(tiles=tiles, rows=rows, count=len(rows)), k, room)


def rounds(batches: Iterable[Batch], k: int, capacity: int) -> Iterator[tuple[list[Batch], bool]]:
    """Yield groups of batches whose k-mers fill the bins, each with whether they all fit."""
    waiting: list[Batch] = []
    held, room = 0, FULL_SHARE * BINS * capacity
    for batch, kmers in (piece for whole in batches for piece in _split_to_fit(whole, k, room)):
        if waiting and held + kmers > room:
            yield waiting, held <= room
            waiting, held = [], 0
        waiting.append(batch)
        held += kmers
    yield waiting, held <= room


class BinPool:
    """A set of bins for each thread at work, if Bloom filters of this size call for any."""

    def __init__(self, filter_bytes: int, threads: int, spare_bytes: int = 0) -> None:
        more = spare_bytes // (threads * BINS * ENTRY_BYTES * TWO_LINES) * TWO_LINES
        self._capacity = min(MIN_CAPACITY + more, MAX_CAPACITY) if filter_bytes >= BINNED_FROM_BYTES else 0
        self.host_bytes = threads * BINS * self._capacity * ENTRY_BYTES
        self.text_bytes = round(BINS * self._capacity * TEXT_BYTES_PER_ENTRY)  # that fill one thread's
        self._idle: deque[tuple[Bins, Filter | None]] = deque()

    @contextlib.contextmanager
    def taken(self, inserting_into: Filter | None) -> Iterator[Bins]:
        """Lend a set of bins. Inserts may stay in them until `finish`, which must be called between two passes."""
        if not self._capacity:
            yield NO_BINS
            return
        try:
            bins = self._idle.pop()[0]
        except IndexError:
            entries, counts = BINS * self._capacity + BYTES_AHEAD, np.zeros(BINS, np.int64)
            bins = Bins(zeroed_words(8 * entries), np.empty(entries, np.uint8), counts, self._capacity)
        yield bins
        self._idle.append((bins, inserting_into))

    def finish(self) -> None:
        """Make the inserts that still wait.

        The next pass gets the same memory, so the system need not clear it again.
        """
        for bins, bloom in self._idle:
            if bloom is not None:
                empty_bins(bloom, bins)
            bins.counts[:] = 0
        self._idle = deque((bins, None) for bins, _ in self._idle)
