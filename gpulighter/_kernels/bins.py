"""Queues inserts into a Bloom filter, so that buckets are prefetched or visited in order. A GPU needs neither.

In a filter of many GB, the page tables no longer fit in the cache, and on a virtual machine a random access then takes
four times as long. So hashes are first dealt into bins, each of which serves one slice of the filter.
"""

from typing import NamedTuple

from gpulighter._kernels.bloom import bits_present, bucket_of, insert
from gpulighter._layout import Filter
from gpulighter._native.language import Bytes, Words, inline, kernel, prefetch, shift_down

BIN_BITS = 8
BINS = 1 << BIN_BITS
# Inserts wait until there are this many, and are checked so many at a time: few enough for the fetched buckets to be
# in the nearest cache still.
QUEUE, CHECKED = 2048, 256
# Covers a server's 200 ns to memory, at the pace of one look-up in 2 ns.
FETCH_AHEAD = 128
# Too many bins are filled at once for a processor to notice, so their next cache line is asked for.
ENTRIES_AHEAD, BYTES_AHEAD = 16, 64


class Bins(NamedTuple):
    """Hashes that wait, sorted by slice of the filter. A capacity of 0 turns the bins off.

    Bin b's entries start at `b * capacity`, and BYTES_AHEAD spare ones follow the last bin.
    """

    hashes: Words
    bits: Bytes
    counts: Words
    capacity: int


@inline
def bin_of(hashed: int) -> int:
    """Return the bin for a hash, by the bits that also pick its bucket."""
    return shift_down(hashed, 64 - BIN_BITS)


def insert_all(bloom: Filter, hashes: Words, bits: Bytes, count: int) -> None:
    """Insert `count` hashes with their bits. The arrays are overwritten.

    Hashes are looked up first, since an atomic write stalls the look-ups around it and most k-mers are there already.
    """
    for entry in range(min(FETCH_AHEAD, count)):
        prefetch(bucket_of(bloom, hashes[entry]))
    for first in range(0, count, CHECKED):
        missing = first
        for entry in range(first, min(first + CHECKED, count)):
            prefetch(bucket_of(bloom, hashes[min(entry + FETCH_AHEAD, count - 1)]))
            hashed, wanted = hashes[entry], bits[entry]
            hashes[missing], bits[missing] = hashed, wanted
            missing += bits_present(bucket_of(bloom, hashed), hashed) & wanted != wanted
        for entry in range(first, missing):
            insert(bucket_of(bloom, hashes[entry]), hashes[entry], bits[entry])


def empty_bin(bloom: Filter, bins: Bins, number: int) -> None:
    """Insert a bin's waiting hashes into the Bloom filter, and leave the bin empty."""
    start = number * bins.capacity
    insert_all(bloom, bins.hashes[start:], bins.bits[start:], bins.counts[number])
    bins.counts[number] = 0


def insert_queued(bloom: Filter, bins: Bins, queue: Words, bits: Bytes, count: int) -> None:
    """Insert the queued hashes, or put them into the bins, where some wait until `empty_bins`."""
    if not bins.capacity:
        insert_all(bloom, queue, bits, count)
        return
    for entry in range(count):
        number = bin_of(queue[entry])
        place = number * bins.capacity + bins.counts[number]
        prefetch(bins.hashes[place + ENTRIES_AHEAD :])
        prefetch(bins.bits[place + BYTES_AHEAD :])
        bins.hashes[place], bins.bits[place] = queue[entry], bits[entry]
        bins.counts[number] += 1
        if bins.counts[number] == bins.capacity:
            empty_bin(bloom, bins, number)


@kernel
def empty_bins(bloom: Filter, bins: Bins) -> None:
    for number in range(BINS):
        empty_bin(bloom, bins, number)
