"""The survey pass: report the k-mers whose key falls in a small, fixed part of the key space.

Siblings, which differ in their middle base only, are reported together or not at all.
"""

from gpulighter._kernels.kmers import (
    FOLD_PLANES,
    ROW_WORDS,
    Kmer,
    Row,
    before,
    kmer_at,
    kmer_count,
    known_kmers,
    load_row,
    owned_start,
    owned_stop,
    spread,
    strand_hash,
)
from gpulighter._layout import COMPLEMENT, Batch
from gpulighter._native.language import (
    Words,
    funnel_down,
    inline,
    kernel,
    local_words,
    shift_down,
    trailing_zeros,
    unsigned_min,
)

# A key's top bits are parities of a few bases, the same on both strands. They are found for 64 k-mers
# at once and rule most of them out before any is hashed. They need k of at least 11.
PARITIES = 4


@inline
def parities(row: Row, first: int, which: int) -> int:
    """One parity of each of the 64 k-mers from `first` on, a multiple of 64."""
    low, high, last = row.low[first >> 6 :], row.high[first >> 6 :], row.k - 1
    of_low = funnel_down(low[1], low[0], which) ^ funnel_down(low[1], low[0], last - which)
    return of_low ^ funnel_down(high[1], high[0], which + 1) ^ funnel_down(high[1], high[0], last - which - 1)


@inline
def sibling_key(kmer: Kmer, k: int) -> int:
    """A hash of all but the middle base, and in the lowest two bits that base. k is odd."""
    middle = k >> 1
    flanks = ~(1 << middle)
    forward = strand_hash(kmer.low & flanks, kmer.high & flanks)
    reverse = strand_hash(kmer.mirror_low & flanks, kmer.mirror_high & flanks)
    chosen = unsigned_min(forward, reverse)
    base = (kmer.low >> middle & 1 | (kmer.high >> middle & 1) << 1) ^ (0 if chosen == forward else COMPLEMENT)
    # The constant keeps poly-A, whose planes are zero, from being in every sketch.
    return shift_down(spread(chosen ^ FOLD_PLANES), PARITIES) & ~3 | base


@kernel
def survey_rows(batch: Batch, k: int, level: int, found: Words, capacity: int, count: Words) -> None:
    """List the keys whose top `level` bits are zero."""
    space, odd = local_words(ROW_WORDS), local_words(PARITIES)
    top_bits, total = ~shift_down(-1, level), count[0]
    for index in range(batch.count):
        row = load_row(batch, index, k, space)
        stop = min(owned_stop(batch.rows[index]), kmer_count(row))
        for first in range(owned_start(batch.rows[index]), stop, 64):
            picked = before(stop, first) & known_kmers(row, first)
            for which in range(PARITIES):
                odd[which] = parities(row, first, which)
                picked &= ~odd[which] if which < level else -1
            while picked:
                offset = trailing_zeros(picked)
                picked &= picked - 1
                key = sibling_key(kmer_at(row, first + offset), k)
                if key & top_bits == 0:
                    for which in range(PARITIES):
                        key |= (odd[which] >> offset & 1) << (63 - which)
                    if total < capacity:
                        found[total] = key
                    total += 1
    count[0] = total
