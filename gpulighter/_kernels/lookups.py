"""Looks up a row's k-mers in filters A and B for the trust pass: as the rows come, or beforehand through bins."""

from typing import NamedTuple

from gpulighter._kernels.bins import BINS, BYTES_AHEAD, ENTRIES_AHEAD, FETCH_AHEAD, Bins, bin_of
from gpulighter._kernels.bloom import bits_present, bucket_of
from gpulighter._kernels.kmers import HASH_GROUP, ROW_HASHES, ROW_WORDS, Row, hash_group, hash_row, kmer_count, load_row
from gpulighter._kernels.sampling import fragment_key, is_picked, upper_levels_hash
from gpulighter._layout import (
    FAIR_BITS,
    NEXT_LEVEL_BITS,
    ROW_BASES,
    SAMPLED_BITS,
    STRONG_BITS,
    WEAK_BITS,
    Batch,
    Filter,
    SampleRule,
)
from gpulighter._native.language import Bytes, Words, inline, kernel, local_bytes, local_words, prefetch, trailing_zeros

# Filter B's bucket follows filter A's in memory, so one fetch answers for both.
PAIR_WORDS = 4
SPELLED = 64


class LookUps(NamedTuple):
    """For each k-mer of a row, which of its bits each filter holds."""

    sampled: Bytes
    trusted: Bytes
    upper_levels: Bytes  # in filter A, of its `upper_levels_hash`; only through bins


@inline
def look_ups_from(look_ups: LookUps, start: int) -> LookUps:
    return LookUps(look_ups.sampled[start:], look_ups.trusted[start:], look_ups.upper_levels[start:])


@inline
def pair_of(sampled: Filter, hashed: int) -> Words:
    """Return the k-mer's bucket in filter A, which its bucket in filter B follows."""
    return bucket_of(Filter(sampled.words, sampled.buckets, PAIR_WORDS, 0), hashed)


@inline
def look_up(sampled: Filter, hashes: Words, start: int, stop: int, look_ups: LookUps) -> None:
    """Prefetch for the entries start..stop, and look up as many that lie FETCH_AHEAD earlier."""
    for entry in range(start - FETCH_AHEAD, stop - FETCH_AHEAD):
        prefetch(pair_of(sampled, hashes[entry + FETCH_AHEAD]))
        hashed = hashes[entry]
        bucket = pair_of(sampled, hashed)
        in_sampled, in_trusted = bits_present(bucket, hashed), bits_present(bucket[2:], hashed)
        look_ups.sampled[entry] = in_sampled
        look_ups.trusted[entry] = in_trusted


def hash_and_look_up(sampled: Filter, row: Row, hashes: Words, start: int, look_ups: LookUps) -> None:
    """Hash the row's k-mers and look them up, a few of each in turn.

    A processor hashes for free while it waits for memory, but looks only so far ahead.
    """
    for first in range(0, kmer_count(row), HASH_GROUP):
        hash_group(row, first, hashes[start:])
        look_up(sampled, hashes, start + first, start + min(first + HASH_GROUP, kmer_count(row)), look_ups)


@inline
def packed_look_up(sampled: Filter, hashed: int) -> int:
    """Return a k-mer's look-up in one byte: its levels in filter A, and above them its bits in filter B.

    Both are counted up to the first that is missing, since nothing reads further.
    """
    bucket = pair_of(sampled, hashed)
    in_sampled = bits_present(bucket, hashed) | bits_present(bucket, upper_levels_hash(hashed)) << 8
    return trailing_zeros(~in_sampled) >> 2 | trailing_zeros(~bits_present(bucket[2:], hashed)) << 4


@inline
def unpack_look_ups(short: Bytes, count: int, look_ups: LookUps) -> None:
    """Expand the bytes of `packed_look_up`. It has no branches, so that it compiles to vector code."""
    for first in range(0, count, SPELLED):
        for entry in range(first, first + SPELLED):
            levels, bits = short[entry] & 15, short[entry] >> 4
            look_ups.sampled[entry] = SAMPLED_BITS * (levels > 0) | NEXT_LEVEL_BITS * (levels > 1)
            look_ups.upper_levels[entry] = SAMPLED_BITS * (levels > 2) | NEXT_LEVEL_BITS * (levels > 3)
            look_ups.trusted[entry] = WEAK_BITS * (bits > 5) | FAIR_BITS * (bits > 6) | STRONG_BITS * (bits > 7)


@kernel
def deal_rows_to_bins(batch: Batch, sampling: SampleRule, read_rate: int, bins: Bins) -> None:
    """Put the k-mers of the rows to be tested into the bins. Those that find theirs full are only counted."""
    space, hashes = local_words(ROW_WORDS), local_words(ROW_HASHES)
    for index in range(batch.count):
        if is_picked(fragment_key(batch, index, sampling), read_rate):
            row = load_row(batch, index, sampling.k, space)
            hash_row(row, hashes)
            for start in range(kmer_count(row)):
                number = bin_of(hashes[start])
                count, entries = bins.counts[number], bins.hashes[number * bins.capacity :]
                bins.counts[number] = count + 1
                if count < bins.capacity:
                    prefetch(entries[count + ENTRIES_AHEAD :])
                    entries[count] = hashes[start]


@kernel
def look_up_bins(sampled: Filter, bins: Bins) -> None:
    """Look up every hash in the bins, and store the result in the place of its bits."""
    for number in range(BINS):
        entries, count = bins.hashes[number * bins.capacity :], min(bins.counts[number], bins.capacity)
        short = bins.bits[number * bins.capacity :]
        for entry in range(count):
            prefetch(pair_of(sampled, entries[min(entry + FETCH_AHEAD, count - 1)]))
            short[entry] = packed_look_up(sampled, entries[entry])
        bins.counts[number] = 0


def hash_and_recall(sampled: Filter, bins: Bins, row: Row, hashes: Words, look_ups: LookUps) -> None:
    """Hash the row's k-mers, and take their look-ups from the bins. Rows must come in the order they were dealt."""
    short = local_bytes(ROW_BASES)
    hash_row(row, hashes)
    for start in range(kmer_count(row)):
        number = bin_of(hashes[start])
        count, entries = bins.counts[number], bins.bits[number * bins.capacity :]
        bins.counts[number] = count + 1
        if count < bins.capacity:
            prefetch(entries[count + BYTES_AHEAD :])
            short[start] = entries[count]
        else:
            short[start] = packed_look_up(sampled, hashes[start])
    unpack_look_ups(short, kmer_count(row), look_ups)
