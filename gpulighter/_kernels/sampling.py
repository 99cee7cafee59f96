"""Decides which k-mer occurrences are sampled, by a hash of the seed, the fragment and the k-mer.

So the result never depends on the order of the work. Mates are one fragment: where they overlap they sample the same
k-mers, and neither counts as support for the other.
"""

from gpulighter._kernels.kmers import FOLD_PLANES, HASH_GROUP, SPREAD, Row, kmer_count, spread
from gpulighter._layout import LEVEL_SHIFT, RECORD_SHIFT, Batch, SampleRule
from gpulighter._native.language import (
    Bytes,
    Words,
    bytes_equal,
    inline,
    scrambled_below,
    shift_down,
    wrapping_add,
    wrapping_mul,
)


@inline
def fragment_key(batch: Batch, index: int, rule: SampleRule) -> int:
    """Return the hash that identifies the row's fragment.

    Two reads in a row count as one fragment, which serves interleaved mates and costs other reads nothing.
    """
    fragment = wrapping_mul((batch.first_read + (batch.rows[index] >> RECORD_SHIFT)) >> 1, FOLD_PLANES)
    return spread(spread(wrapping_add(fragment, spread(rule.seed))))


@inline
def is_picked(key: int, read_rate: int) -> bool:
    """Return whether the fragment is among the share `read_rate` / 2^32 that a pass uses."""
    return shift_down(spread(key), 32) < read_rate


@inline
def draw(key: int, hashed: int) -> int:
    """Return the occurrence's random number, as a fraction of 2^32."""
    return shift_down(wrapping_mul(hashed ^ key, SPREAD), 32)


@inline
def is_drawn(key: int, hashed: int, rule: SampleRule, level: int) -> bool:
    """Return whether the occurrence is sampled on this level."""
    return level < rule.levels and draw(key, hashed) < rule.rate >> LEVEL_SHIFT * level


@inline
def upper_levels_hash(hashed: int) -> int:
    """Return the hash that picks the bits of the third and fourth level, in the bucket of the first two."""
    return shift_down(spread(hashed), 32)


@inline
def end_hash(hashed: int, number: int) -> int:
    """Return the hash for one of the extra samples of a row's first or last k-mer.

    Where reads share their ends, only one k-mer covers the last base. Its extra samples stand in for the missing
    k-mers.
    """
    return spread(spread(wrapping_add(hashed, number + 1)))


@inline
def holding_all(found: Bytes, bits: int) -> int:
    """Return a bit for each of 64 bytes that has all the `bits` set."""
    return bytes_equal(found, bits, bits) | bytes_equal(found[32:], bits, bits) << 32


@inline
def drawn_kmers(row: Row, key: int, rate: int, hashes: Words, first: int) -> int:
    """Return a bit for each of the 64 k-mers from `first` on that is sampled at this rate.

    Bits past the row's last k-mer are arbitrary.
    """
    drawn = 0
    for group in range(0, min(kmer_count(row) - first, 64), HASH_GROUP):
        drawn |= scrambled_below(hashes[first + group :], key, SPREAD, rate) << group
    return drawn
