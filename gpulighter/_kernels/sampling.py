"""Which occurrences are sampled: a hash of the seed, the fragment and the k-mer, never of the order of work.

Mates are one fragment, so where they overlap they draw the same k-mers, and neither witnesses for the other.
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
    """Two reads in a row count as one fragment, which serves interleaved mates and costs others nothing."""
    fragment = wrapping_mul((batch.first_read + (batch.rows[index] >> RECORD_SHIFT)) >> 1, FOLD_PLANES)
    return spread(spread(wrapping_add(fragment, spread(rule.seed))))


@inline
def is_picked(key: int, read_rate: int) -> bool:
    return shift_down(spread(key), 32) < read_rate


@inline
def draw(key: int, hashed: int) -> int:
    """A fraction of 2^32."""
    return shift_down(wrapping_mul(hashed ^ key, SPREAD), 32)


@inline
def is_drawn(key: int, hashed: int, rule: SampleRule, level: int) -> bool:
    return level < rule.levels and draw(key, hashed) < rule.rate >> LEVEL_SHIFT * level


@inline
def upper_levels_hash(hashed: int) -> int:
    """Picks the bits of the third and fourth level, in the bucket of the first two."""
    return shift_down(spread(hashed), 32)


@inline
def end_hash(hashed: int, number: int) -> int:
    """Where reads share their ends, no k-mer lies across the last base but one. Its draws stand in for the others."""
    return spread(spread(wrapping_add(hashed, number + 1)))


@inline
def holding_all(found: Bytes, bits: int) -> int:
    """Of 64 bytes, those that have all the bits."""
    return bytes_equal(found, bits, bits) | bytes_equal(found[32:], bits, bits) << 32


@inline
def drawn_kmers(row: Row, key: int, rate: int, hashes: Words, first: int) -> int:
    """Of the 64 k-mers from `first` on, those that `draw` puts below the rate. Bits past the last are arbitrary."""
    drawn = 0
    for group in range(0, min(kmer_count(row) - first, 64), HASH_GROUP):
        drawn |= scrambled_below(hashes[first + group :], key, SPREAD, rate) << group
    return drawn
