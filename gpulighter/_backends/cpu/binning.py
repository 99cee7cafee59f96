"""When the CPU's filter passes go through bins, and the memory for them."""

import contextlib
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from gpulighter._backends.cpu.pages import zeroed_words
from gpulighter._kernels.bins import BINS, ENTRIES_AHEAD, Bins, empty_bins
from gpulighter._layout import LENGTH_MASK, Batch, Filter

# In smaller filters, dealing out costs more than it saves.
BINNED_FROM_BYTES = 4_000_000_000
# An odd number of cache lines, so that the bins' ends do not compete for the same few.
CAPACITY = 12_296
FULL_SHARE = 0.95
BINS_BYTES = 9 * BINS * CAPACITY
# So much text has about the k-mers that fill the bins.
TEXT_BYTES = 1 << 23
NO_BINS = Bins(np.empty(0, np.int64), np.empty(0, np.uint8), np.empty(0, np.int64), 0)


def rounds(batches: Iterable[Batch], k: int) -> Iterator[tuple[list[Batch], bool]]:
    """As many batches at a time as the bins hold the k-mers of, and whether they do."""
    waiting: list[Batch] = []
    held, room = 0, FULL_SHARE * BINS * CAPACITY
    for batch in batches:
        kmers = int(np.maximum((batch.rows & LENGTH_MASK) - k + 1, 0).sum())
        if waiting and held + kmers > room:
            yield waiting, held <= room
            waiting, held = [], 0
        waiting.append(batch)
        held += kmers
    yield waiting, held <= room


class BinPool:
    """Bins for each thread that is at work on filters of this size, if they call for any."""

    def __init__(self, filter_bytes: int) -> None:
        self.is_used = filter_bytes >= BINNED_FROM_BYTES
        self._idle: deque[tuple[Bins, Filter | None]] = deque()

    @contextlib.contextmanager
    def taken(self, inserting_into: Filter | None) -> Iterator[Bins]:
        """Inserts may stay in them until `finish`, which must come between two passes."""
        if not self.is_used:
            yield NO_BINS
            return
        try:
            bins = self._idle.pop()[0]
        except IndexError:
            entries = BINS * CAPACITY + ENTRIES_AHEAD
            bins = Bins(zeroed_words(8 * entries), np.empty(entries, np.uint8), np.zeros(BINS, np.int64), CAPACITY)
        yield bins
        self._idle.append((bins, inserting_into))

    def finish(self) -> None:
        while self._idle:
            bins, bloom = self._idle.pop()
            if bloom is not None:
                empty_bins(bloom, bins)
