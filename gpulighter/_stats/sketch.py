"""A fixed-size sketch of the k-mer spectrum: exact counts for the k-mers in a shrinking part of the hash space."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from gpulighter._tuning.survey import SKETCH_CAPACITY

# Taking in new hashes means rewriting the table, so this many wait for each of its entries.
PENDING_PER_ENTRY = 2
PIECE_GROWTH = 3
# Each try at overfilling the table asks for 2^this times as many hashes as the last, starting from the capacity.
TRIAL_BITS = 2
# Longer reads count as this long.
LONGEST_COUNTED = 2047


class Sketch:
    """Counts the hashes whose top `zero_bits` bits are zero.

    That number rises just until they fit the capacity, so the result does not depend on the order of the input.
    """

    def __init__(self, zero_bits: int = 0, capacity: int = SKETCH_CAPACITY) -> None:
        self.zero_bits, self.capacity = zero_bits, capacity
        self._hashes = np.empty(0, np.uint64)
        self._counts = np.empty(0, np.int64)
        self._pending: list[NDArray[np.uint64]] = []
        self._pending_size = 0

    def add(self, hashes: NDArray[np.int64]) -> None:
        """Count these hashes. They are merged into the table only once enough are waiting."""
        waiting, piece_size = hashes.view(np.uint64), self.capacity
        # The start of a large array may raise the level so far that little of the rest has to be sorted.
        while len(waiting):
            piece_size *= PIECE_GROWTH
            self._pending.append(waiting[:piece_size])
            self._pending_size += len(self._pending[-1])
            if self._pending_size >= self.capacity + PENDING_PER_ENTRY * len(self._hashes):
                self._compact()
            waiting = waiting[piece_size:]

    def add_enough(self, hashes_for: Callable[[int], NDArray[np.int64]], total: int) -> None:
        """Count about `total` hashes, of which `hashes_for(zero_bits)` lists those with so many top bits zero.

        If a small part of the hash space already overfills the table, the rest could never stay, and is not asked for.
        """
        for zero_bits in range((total // self.capacity).bit_length() - 1 - TRIAL_BITS, self.zero_bits, -TRIAL_BITS):
            trial = Sketch(zero_bits, self.capacity)
            trial.add(hashes_for(zero_bits))
            trial._compact()
            if trial.zero_bits > zero_bits:
                self.merge(trial)
                return
        self.add(hashes_for(self.zero_bits))

    def merge(self, other: "Sketch") -> None:
        if len(other._hashes) or other.zero_bits > self.zero_bits:
            self.zero_bits = max(self.zero_bits, other.zero_bits)
            self._absorb(other._hashes, other._counts)
        for hashes in other._pending:
            self.add(hashes.view(np.int64))

    def counts(self) -> NDArray[np.int64]:
        """Return the occurrences of each sketched k-mer."""
        self._compact()
        return self._counts

    def sibling_counts(self) -> NDArray[np.int64]:
        """Return for each k-mer the count of a sibling that outnumbers it, or 0.

        Siblings differ in the lowest two bits.
        """
        counts = self.counts()
        if len(counts) == 0:
            return counts
        starts = _run_starts(self._hashes >> np.uint64(2))
        # Of siblings that tie, the last wins.
        ranks = counts * len(counts) + np.arange(len(counts))
        best = np.repeat(np.maximum.reduceat(ranks, starts), np.diff(starts, append=len(counts)))
        return np.where(best == ranks, 0, best // len(counts))

    def _compact(self) -> None:
        """Merge the waiting hashes into the table."""
        if self._pending_size:
            hashes = np.concatenate(self._pending)
            hashes = np.sort(hashes[hashes <= self.largest])
            starts = _run_starts(hashes)
            self._absorb(hashes[starts], np.diff(starts, append=len(hashes)))
        self._pending, self._pending_size = [], 0

    def _absorb(self, hashes: NDArray[np.uint64], counts: NDArray[np.int64]) -> None:
        """Merge sorted, distinct hashes and their counts into the table. The sketched space shrinks until they fit."""
        # More newcomers than the capacity can never stay, and it is cheaper to know before merging.
        self._raise_zero_bits(hashes)
        kept = np.searchsorted(hashes, self.largest, "right")
        hashes, counts = np.concatenate([self._hashes, hashes[:kept]]), np.concatenate([self._counts, counts[:kept]])
        if len(hashes) == 0:
            return
        order = np.argsort(hashes, kind="stable")
        hashes = hashes[order]
        starts = _run_starts(hashes)
        hashes, counts = hashes[starts], np.add.reduceat(counts[order], starts)
        self._raise_zero_bits(hashes)
        kept = np.searchsorted(hashes, self.largest, "right")
        self._hashes, self._counts = hashes[:kept], counts[:kept]

    def _raise_zero_bits(self, distinct: NDArray[np.uint64]) -> None:
        while len(distinct) > self.capacity and distinct[self.capacity] <= self.largest:
            self.zero_bits += 1

    @property
    def largest(self) -> np.uint64:
        """The largest hash that is still counted."""
        return np.uint64((1 << 64 - self.zero_bits) - 1)


class Sketches:
    """Two sketches: of the k-mers, and of the reads' middles, which recur only if reads start at the same base."""

    def __init__(self, zero_bits: tuple[int, int] = (0, 0), capacity: int = SKETCH_CAPACITY) -> None:
        self.kmers, self.middles = Sketch(zero_bits[0], capacity), Sketch(zero_bits[1])
        self.kmers_by_length = np.zeros(LONGEST_COUNTED + 1, np.int64)  # of their read; all of them, not a sample

    @property
    def both_zero_bits(self) -> tuple[int, int]:
        return self.kmers.zero_bits, self.middles.zero_bits

    def merge(self, other: "Sketches") -> None:
        self.kmers.merge(other.kmers)
        self.middles.merge(other.middles)
        self.kmers_by_length += other.kmers_by_length


def _run_starts(ordered: NDArray[np.uint64]) -> NDArray[np.intp]:
    """Return the index at which each distinct value of a sorted array first occurs."""
    return np.flatnonzero(np.concatenate([[len(ordered) > 0], ordered[1:] != ordered[:-1]]))
