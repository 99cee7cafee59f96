"""Counts every k-mer within a memory budget, by taking the k-mer space in as many partitions as that needs."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from gpulighter._backends.base import BUCKET_BYTES, FilterId
from gpulighter._backends.cpu.backend import CpuBackend
from gpulighter._backends.cpu.pages import zeroed_words
from gpulighter._basics.journal import log
from gpulighter._blocks.base import LoadedBlock
from gpulighter._blocks.host.block import HostBlock
from gpulighter._blocks.inputs import Input, Part, text_bytes
from gpulighter._engine.engine import Engine
from gpulighter._engine.threads import in_order
from gpulighter._layout import QUALITY_SCORES
from gpulighter._methods.counting.table import ENTRY_WORDS, Table, Weighting, count_rows, insert_keys, tally_counts

Result = TypeVar("Result")

KERNELS = ("gpulighter._methods.counting.table",)
ENTRY_BYTES = 8 * ENTRY_WORDS
LOAD = 0.6
MIN_SLOTS, MAX_SLOTS = 1 << 14, 2**32 - 1
# Slots that a thread scans at a time, and the memory that takes at most.
SLICE_SLOTS = 1 << 17
SLICE_BYTES = 64 * SLICE_SLOTS
# SciPy, which the fits need.
LIBRARY_BYTES = 60_000_000
MAX_PARTITIONS = 256

ONE_EACH = Weighting(np.zeros(QUALITY_SCORES, np.int64), np.ones(1, np.int64), 0)


class _OverflowError(Exception):
    pass


class KmerCounter:
    """Owns the count table, and leaves room for a filter B of `filter_buckets`."""

    def __init__(
        self,
        engine: Engine,
        inputs: Sequence[Input],
        k: int,
        weighting: Weighting,
        expected_kmers: float,
        filter_buckets: int,
    ) -> None:
        self._engine, self._inputs, self._weighting, self.k = engine, inputs, weighting, k
        engine.store.drop_batches()
        wanted = max(math.ceil(expected_kmers / LOAD), MIN_SLOTS)
        filter_bytes = filter_buckets * BUCKET_BYTES
        engine.budget.require(
            filter_bytes + wanted // MAX_PARTITIONS * ENTRY_BYTES, "the Bloom filter and the smallest count table"
        )
        left = engine.budget.usable - filter_bytes
        left = max(left - LIBRARY_BYTES - engine.threads * SLICE_BYTES, left // 4)
        self._most_slots = min(max(left // ENTRY_BYTES, MIN_SLOTS), MAX_SLOTS)
        self._table: Table | None = None
        self._size_for(wanted)

    def _size_for(self, slots: int) -> None:
        """Choose the number of partitions and the table's size, for this many slots in all."""
        self.partitions = math.ceil(slots / self._most_slots)
        self._slots, self._table = math.ceil(slots / self.partitions), None
        self._engine.make_room(self._engine.budget.usable - self.spare_bytes)
        if self.partitions > 1:
            log.info("counting in %d passes to stay within memory", self.partitions)

    @property
    def spare_bytes(self) -> int:
        return (self._most_slots - self._slots) * ENTRY_BYTES

    def _count(self, partition: int) -> Table:
        """Count one partition's k-mers in a pass over the reads. Raise _OverflowError if the table fills up."""
        entries = self._table.entries if self._table else zeroed_words(self._slots * ENTRY_BYTES)
        if self._table:
            entries.fill(0)
        table = Table(entries, self._slots, self.k, partition, self.partitions)

        def count_block(input_file: Input, _cell: int, block: LoadedBlock) -> None:
            assert isinstance(block, HostBlock)
            for packed in input_file.batches(block.parsed, with_qualities=True):
                if count_rows(packed.batch, packed.qualities, self._weighting, table):
                    raise _OverflowError

        with (
            self._engine.journal.stage("count", text_bytes(self._inputs)),
            self._engine.each_block(
                [Part(input_file) for input_file in self._inputs], count_block, needs_host=True
            ) as blocks,
        ):
            for _ in blocks:
                pass
        return table

    def tables(self) -> Iterator[Table]:
        """Yield each partition's table in turn, starting with the one still in memory.

        Each overwrites the one before.
        """
        first = self._table.partition if self._table else 0
        for partition in [*range(first, self.partitions), *range(first)]:
            if self._table is None or self._table.partition != partition:
                self._table = self._count(partition)
            yield self._table

    def scan(self, table: Table, work: Callable[[NDArray[np.int64]], Result]) -> Iterator[Result]:
        """Run `work` on slices of the table's entries, in threads."""
        entries = table.entries.reshape(-1, ENTRY_WORDS)
        tasks = (partial(work, entries[start : start + SLICE_SLOTS]) for start in range(0, table.slots, SLICE_SLOTS))
        with in_order(tasks, self._engine.threads) as results:
            yield from results

    def histogram(self, width: int, bins: int, also: Callable[[Table, bool], None] | None = None) -> NDArray[np.int64]:
        """Return the number of k-mers by count, with all higher counts in the last bin.

        Call this first, since it enlarges the table until the k-mers fit. `also` sees each table, and whether it is the
        first of an attempt.
        """

        def of_slice(entries: NDArray[np.int64]) -> NDArray[np.int64]:
            kmers = np.zeros(bins, np.int64)
            tally_counts(entries, len(entries), width, kmers, bins - 1)
            return kmers

        while True:
            total = np.zeros(bins, np.int64)
            try:
                for number, table in enumerate(self.tables()):
                    total += sum(self.scan(table, of_slice))
                    if also:
                        also(table, number == 0)
                return total
            except _OverflowError:
                self._size_for(2 * self._slots * self.partitions)

    def trust(self, keys: NDArray[np.int64]) -> None:
        """Insert the k-mers with these keys into filter B."""
        assert isinstance(self._engine.backend, CpuBackend)
        insert_keys(keys, len(keys), self.k, self._engine.backend.filter(FilterId.TRUSTED))


def counted_at_least(entries: NDArray[np.int64], lowest: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return the keys and counts of some of a table's entries."""
    chosen = entries[entries[:, 1] >= max(lowest, 1)]
    return chosen[:, 0] - 1, chosen[:, 1].copy()
