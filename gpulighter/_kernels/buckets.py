"""Moves buckets into and out of a Bloom filter, for saving, loading and merging it."""

from gpulighter._layout import Filter
from gpulighter._native.language import Words, atomic_or, kernel


@kernel
def merge_buckets(bloom: Filter, start: int, count: int, buckets: Words) -> None:
    """OR `count` buckets into the filter from `start` on."""
    for word in range(2 * count):
        target = bloom.words[(start + (word >> 1)) * bloom.stride + (word & 1) :]
        if buckets[word] & ~target[0]:
            atomic_or(target, buckets[word])


@kernel
def clear_buckets(bloom: Filter) -> None:
    for bucket in range(bloom.buckets):
        bloom.words[bucket * bloom.stride], bloom.words[bucket * bloom.stride + 1] = 0, 0


@kernel
def read_buckets(bloom: Filter, start: int, count: int, buckets: Words) -> None:
    """Copy `count` buckets out of the filter from `start` on."""
    for word in range(2 * count):
        buckets[word] = bloom.words[(start + (word >> 1)) * bloom.stride + (word & 1)]
