"""The CPU back end: each calling thread runs a kernel on its own batch."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from gpulighter._backends.base import (
    BUCKET_BYTES,
    BUCKET_WORDS,
    MAX_CELL_BYTES,
    Corrections,
    FilterId,
    batch_from,
    correction_task,
    expected_edits,
    expected_finds,
    filter_in,
    joined_marks,
    split_marks,
    unpacked_words,
)
from gpulighter._backends.cpu import binning
from gpulighter._backends.cpu.pages import zeroed_words
from gpulighter._kernels import buckets as bucket_kernels
from gpulighter._kernels.bins import empty_bins
from gpulighter._kernels.fast_path import fast_path_rows
from gpulighter._kernels.greedy import greedy_rows
from gpulighter._kernels.kmer_sizes import search_rows
from gpulighter._kernels.lookups import deal_rows_to_bins, look_up_bins
from gpulighter._kernels.sample import sample_rows
from gpulighter._kernels.shorten import shorten_rows
from gpulighter._kernels.survey import survey_rows
from gpulighter._kernels.trust import trust_rows
from gpulighter._kernels.unpack import unpack_words
from gpulighter._layout import (
    COUNTERS,
    EDIT_COUNT,
    Batch,
    CorrectionTask,
    CorrectRule,
    Filter,
    KeptBatch,
    Results,
    SampleRule,
    ShortRule,
    TrustRule,
)
from gpulighter._reads.parsing.compact import compacted
from gpulighter._reads.parsing.packing import PackedBatch

MIN_CELL_MIB = 4
# Larger blocks take only this share of what is offered for them, since the filters will need the same memory.
TAKEN_SHARE = 1 / 4
# For a byte of a block's text: the text, its table and rows, its output, and a share of a block that waits.
HOST_BYTES_PER_TEXT_BYTE = 4


def unpacked(batch: Batch | KeptBatch) -> Batch:
    """Return the batch, unpacked first if it was kept in compact form."""
    if isinstance(batch, Batch):
        return batch
    words = np.empty(unpacked_words(batch), np.int64)
    unpack_words(batch, words)
    return batch_from(batch, words)


def _adaptive_rows(marks: NDArray[np.uint8], task: CorrectionTask, results: Results) -> None:
    """Correct a batch by the fast path, and then search the rows that it leaves."""
    hard = np.empty(task.batch.count, np.int64)
    fast_path_rows(task, results, hard, split_marks(marks, task.batch.count)[0])
    search_rows(task, results, hard)


def run_correction(task: CorrectionTask, kernel: Callable[[CorrectionTask, Results], None]) -> Corrections:
    """Run a correction kernel, again with more room if its edits did not fit."""
    capacity = expected_edits(task.batch)
    while True:
        counts, verdicts = np.zeros(COUNTERS, np.int64), np.zeros(task.batch.count, np.int64)
        results = Results(counts, verdicts, np.empty(capacity, np.int64), capacity)
        kernel(task, results)
        if counts[EDIT_COUNT] <= capacity:
            return Corrections(results.edits[: counts[EDIT_COUNT]], verdicts)
        capacity = int(counts[EDIT_COUNT])


class CpuBackend:
    name = "CPU"
    filters_in_host_memory = True

    def __init__(self, threads: int = 1, host_bytes: int = 0) -> None:
        """Choose the block size. `host_bytes` is the memory on offer for blocks above the minimum size."""
        self._threads = threads
        affordable = MIN_CELL_MIB + (int(TAKEN_SHARE * host_bytes) // (threads * HOST_BYTES_PER_TEXT_BYTE) >> 20)
        cell_mib = min(affordable, MAX_CELL_BYTES >> 20)
        self._cell_bytes = cell_mib << 20
        self.host_bytes = threads * HOST_BYTES_PER_TEXT_BYTE * (cell_mib - MIN_CELL_MIB) << 20
        self._table = np.empty(0, np.int64)
        self._filter_ids: tuple[FilterId, ...] = ()
        self._bins = binning.BinPool(0, 1)

    @property
    def cells_per_call(self) -> int:
        return max(self._bins.text_bytes // self.cell_bytes(self._threads), 1)

    def host_bytes_for(self, filter_bytes: int, spare_bytes: int = 0) -> int:
        return filter_bytes + binning.BinPool(filter_bytes, self._threads, spare_bytes).host_bytes

    def workers(self, threads: int) -> int:
        return threads

    def cell_bytes(self, threads: int) -> int:
        return self._cell_bytes

    def store_budget(self) -> int:
        """Return 0, since the CPU has no memory but the host's."""
        return 0

    def new_slab(self, size: int) -> NDArray[np.uint8]:
        return np.empty(size, np.uint8)

    def write_slab(self, place: NDArray[np.uint8], content: NDArray[np.uint8]) -> None:
        place[:] = content

    def read_slab(self, place: NDArray[np.uint8]) -> NDArray[np.uint8]:
        return place

    def compacted(self, batch: Batch) -> KeptBatch:
        return compacted(batch)

    def refusal(self, filter_bytes: int) -> None:
        """Refuse nothing, since the host's memory has a budget of its own."""

    def allocate(self, buckets: int, filter_ids: tuple[FilterId, ...], spare_bytes: int = 0) -> None:
        self.close()
        self._table, self._filter_ids = (
            zeroed_words(buckets * len(filter_ids) * BUCKET_BYTES, self._threads),
            filter_ids,
        )
        self._bins = binning.BinPool(self._table.nbytes, self._threads, spare_bytes)

    def filter(self, filter_id: FilterId, has_weak_tier: bool = False) -> Filter:
        return filter_in(self._table, self._filter_ids, filter_id, has_weak_tier)

    def release_sampled(self) -> None:
        """Move filter B's buckets together in place, which halves its share of the cache."""
        trusted = self.filter(FilterId.TRUSTED)
        bucket_kernels.read_buckets(trusted, 0, trusted.buckets, self._table)
        self._table, self._filter_ids = self._table[: trusted.buckets * BUCKET_WORDS], (FilterId.TRUSTED,)

    def replace_sampled(self) -> None:
        bucket_kernels.clear_buckets(self.filter(FilterId.SAMPLED))
        self._filter_ids = (FilterId.SHORT, FilterId.TRUSTED)

    def read_buckets(self, filter_id: FilterId, start: int, stop: int) -> NDArray[np.int64]:
        buckets = np.empty((stop - start, BUCKET_WORDS), np.int64)
        bucket_kernels.read_buckets(self.filter(filter_id), start, len(buckets), buckets)
        return buckets

    def merge_buckets(self, filter_id: FilterId, start: int, buckets: NDArray[np.int64]) -> None:
        bucket_kernels.merge_buckets(self.filter(filter_id), start, len(buckets), buckets)

    def survey(self, batch: Batch | KeptBatch, k: int, zero_bits: int) -> NDArray[np.int64]:
        batch = unpacked(batch)
        capacity = expected_finds(batch, zero_bits)
        while True:
            found, count = np.empty(capacity, np.int64), np.zeros(1, np.int64)
            survey_rows(batch, k, zero_bits, found, capacity, count)
            if count[0] <= capacity:
                return found[: count[0]]
            capacity = int(count[0])

    def sample(self, batches: Iterable[Batch | KeptBatch], rule: SampleRule) -> None:
        with self._bins.taken(self.filter(FilterId.SAMPLED)) as bins:
            for batch in map(unpacked, batches):
                sample_rows(batch, rule, self.filter(FilterId.SAMPLED), bins)

    def trust(self, batches: Iterable[Batch | KeptBatch], sampling: SampleRule, rule: TrustRule) -> NDArray[np.uint8]:
        """Fill filter B and return the rows' marks. With large filters, look-ups and inserts go through bins."""
        marks, sampled, trusted = [], self.filter(FilterId.SAMPLED), self.filter(FilterId.TRUSTED)
        with self._bins.taken(None) as bins:
            whole = map(unpacked, batches)
            rounds = binning.rounds(whole, sampling.k, bins.capacity) if bins.capacity else [(whole, False)]
            for some, is_binned in rounds:
                look_ups = inserts = binning.NO_BINS
                if is_binned:
                    bins.counts[:] = 0
                    for batch in some:
                        deal_rows_to_bins(batch, sampling, rule.read_rate, bins)
                    look_up_bins(sampled, bins)
                    look_ups, inserts = bins, bins._replace(counts=np.zeros_like(bins.counts))
                for batch in some:
                    marks.append(np.zeros(batch.count, np.uint8))
                    trust_rows(batch, sampling, rule, sampled, trusted, marks[-1], look_ups, inserts)
                if is_binned:
                    empty_bins(trusted, inserts)
        return joined_marks(marks)

    def shorten(
        self, batches: Iterable[Batch | KeptBatch], sampling: SampleRule, rule: ShortRule, clean: NDArray[np.uint8]
    ) -> None:
        with self._bins.taken(self.filter(FilterId.SHORT)) as bins:
            for batch in map(unpacked, batches):
                marks, clean = split_marks(clean, batch.count)
                shorten_rows(
                    batch, sampling, rule, self.filter(FilterId.TRUSTED, True), self.filter(FilterId.SHORT), marks, bins
                )

    def correct(self, packed: PackedBatch, rule: CorrectRule, is_adaptive: bool) -> Corrections:
        task = correction_task(packed, rule, lambda filter_id: self.filter(filter_id, is_adaptive))
        return run_correction(task, partial(_adaptive_rows, packed.marks) if is_adaptive else greedy_rows)

    def wait(self) -> None:
        self._bins.finish()

    def close(self) -> None:
        self._table, self._filter_ids, self._bins = np.empty(0, np.int64), (), binning.BinPool(0, 1)
