"""The interface of a back end, which holds the Bloom filters and runs the k-mer kernels on a CPU or a GPU."""

from collections.abc import Callable, Iterable
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from gpulighter._basics.errors import GpuError
from gpulighter._basics.units import rounded_up
from gpulighter._layout import (
    SAMPLED_BITS,
    STRONG_BITS,
    TILE_ROWS,
    WEAK_BITS,
    Batch,
    CorrectionTask,
    CorrectRule,
    Filter,
    KeptBatch,
    SampleRule,
    ShortRule,
    TrustRule,
)
from gpulighter._reads.parsing.packing import PackedBatch

BUCKET_WORDS = 2
BUCKET_BYTES = 16
# Filters move between memories, files and machines in segments of this many buckets.
SEGMENT_BUCKETS = 1 << 20
# Arrays on a GPU start at a multiple of this, a whole number of memory sectors.
ALIGNMENT = 256
# The size of a huge page, and what a GPU's driver rounds large allocations up to.
GRAIN = 2 << 20
# Python's work on a block of text holds the GIL and does not grow with the block, so blocks are as large as memory
# allows, up to this. From 32 MiB on, glibc would take fresh pages from the system for each.
MAX_CELL_BYTES = 28 << 20
# Kept batches take this share of what is free on a GPU, beside the filters and the batches in flight.
STORE_SHARE = 7 / 8


class FilterId(IntEnum):
    """Names a Bloom filter: A of the sampled k-mers, B of the trusted ones, or C of the trusted short ones.

    A and B interleave, bucket by bucket, so that one 32-byte memory sector serves both. C takes A's place once B is
    complete.
    """

    SAMPLED = 0
    TRUSTED = 1
    SHORT = 2


class Corrections(NamedTuple):
    """A batch's edits, in no particular order, and a verdict for each row."""

    edits: NDArray[np.int64]
    verdicts: NDArray[np.int64]


class Backend(Protocol):
    """Runs the passes. They may be called from many threads at once, and may return early; `wait` finishes them."""

    name: str
    filters_in_host_memory: bool
    host_bytes: int  # what it takes beside the filters and the threads' usual share, pinned memory included

    @property
    def cells_per_call(self) -> int:
        """How many cells' batches one call of `sample` or `trust` should get."""

    def host_bytes_for(self, filter_bytes: int, spare_bytes: int = 0) -> int:
        """Return the host memory for filters of this size, with what filling them can use of `spare_bytes`."""

    def workers(self, threads: int) -> int:
        """Return how many threads keep the device busy."""

    def cell_bytes(self, threads: int) -> int:
        """Return how much text a block should have."""

    def store_budget(self) -> int:
        """Return the bytes of the device's own memory that may hold batches between passes."""

    def new_slab(self, size: int) -> Any:
        """Allocate so many bytes of that memory, or return None if it is full. Kept batches are views of a slab."""

    def write_slab(self, place: Any, content: Any) -> None:
        """Copy bytes of either memory to a slab."""

    def read_slab(self, place: Any) -> NDArray[np.uint8]:
        """Return bytes of either memory as a host array."""

    def compacted(self, batch: Batch) -> KeptBatch:
        """Return the batch as it is kept between passes, in the memory that it lies in."""

    def refusal(self, filter_bytes: int) -> GpuError | None:
        """Return the reason why filters of this size do not fit on the device now, or None if they do."""

    def allocate(self, buckets: int, filter_ids: tuple[FilterId, ...], spare_bytes: int = 0) -> None:
        """Start with empty filters, in the memory that `host_bytes_for` tells."""

    def release_sampled(self) -> None:
        """Give up filter A, which will not be used again."""

    def replace_sampled(self) -> None:
        """Put an empty filter C in filter A's place."""

    def read_buckets(self, filter_id: FilterId, start: int, stop: int) -> NDArray[np.int64]:
        """Return a copy of part of a filter, BUCKET_WORDS columns wide."""

    def merge_buckets(self, filter_id: FilterId, start: int, buckets: NDArray[np.int64]) -> None:
        """OR buckets into a filter, safely even while a pass is writing to it."""

    def survey(self, batch: Batch | KeptBatch, k: int, zero_bits: int) -> NDArray[np.int64]:
        """Return the keys of the batch's k-mers whose top `zero_bits` bits are zero."""

    def sample(self, batches: Iterable[Batch | KeptBatch], rule: SampleRule) -> None:
        """Put a sample of the batches' k-mers into filter A."""

    def trust(self, batches: Iterable[Batch | KeptBatch], sampling: SampleRule, rule: TrustRule) -> NDArray[np.uint8]:
        """Fill filter B, and return a mark for each row. A GPU names no suspect bases, which would save it little."""

    def shorten(
        self, batches: Iterable[Batch | KeptBatch], sampling: SampleRule, rule: ShortRule, clean: NDArray[np.uint8]
    ) -> None:
        """Fill filter C. `clean` is set for rows that `trust` marked ALL_STRONG, or is empty; it only saves work."""

    def correct(self, packed: PackedBatch, rule: CorrectRule, is_adaptive: bool) -> Corrections:
        """Return a batch's edits and verdicts, in the same memory that the batch lies in."""

    def wait(self) -> None:
        """Wait until the passes that were started have finished."""

    def close(self) -> None:
        """Give back the filters' memory."""


def unpacked_words(kept: KeptBatch) -> int:
    """Return how many words the kernel `unpack_words` writes."""
    return kept.slots + rounded_up(kept.count, TILE_ROWS)


def batch_from(kept: KeptBatch, unpacked: Any) -> Batch:
    """Return the batch whose arrays are views of the kept words and of those that `unpack_words` wrote."""
    words, slots, count, first_read = kept
    tiles = words[slots : slots + -(-count // TILE_ROWS) + 1]
    return Batch(words[:slots], unpacked[:slots], tiles, unpacked[slots : slots + count], count, first_read)


def expected_finds(batch: Batch, zero_bits: int) -> int:
    """Return room for a survey's keys that nearly always suffices. A kernel that runs out is run again."""
    return (len(batch.bases) * 32 * 5 // 4 >> zero_bits) + 64


def expected_edits(batch: Batch) -> int:
    """Return room for a batch's edits that nearly always suffices."""
    return len(batch.bases) + 64


def joined_marks(marks: list[NDArray[np.uint8]]) -> NDArray[np.uint8]:
    return marks[0] if len(marks) == 1 else np.concatenate([np.empty(0, np.uint8), *marks])


def split_marks(marks: NDArray[np.uint8], rows: int) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """Return the marks of the next `rows` rows, all zero if there are no marks, and the remaining ones."""
    return marks[:rows] if len(marks) else np.zeros(rows, np.uint8), marks[rows:]


def filter_in(table: Any, filter_ids: tuple[FilterId, ...], filter_id: FilterId, has_weak_tier: bool = False) -> Filter:
    """Return one filter of a flat table in which those named by `filter_ids` interleave."""
    stride = BUCKET_WORDS * len(filter_ids)
    least_bits = SAMPLED_BITS if filter_id == FilterId.SAMPLED else WEAK_BITS if has_weak_tier else STRONG_BITS
    return Filter(table[BUCKET_WORDS * filter_ids.index(filter_id) :], len(table) // stride, stride, least_bits)


def correction_task(packed: PackedBatch, rule: CorrectRule, filter_of: Callable[[FilterId], Filter]) -> CorrectionTask:
    shorter = filter_of(FilterId.SHORT if rule.short_k else FilterId.TRUSTED)
    return CorrectionTask(packed.batch, packed.qualities, filter_of(FilterId.TRUSTED), shorter, rule)


def segments(buckets: int) -> list[range]:
    """Return the ranges of buckets in which a filter is moved."""
    return [range(start, min(start + SEGMENT_BUCKETS, buckets)) for start in range(0, buckets, SEGMENT_BUCKETS)]
