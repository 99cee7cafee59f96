"""The survey pass: report the k-mers whose key falls in a small, fixed part of the key space.

Siblings, which differ in their middle base only, are reported together or not at all.
"""

from gpulighter._kernels.kmers import (
    FOLD_PLANES,
    ROW_WORDS,
    Kmer,
    before,
    fill_planes,
    kmer_count,
    known_kmers,
    ones,
    owned_start,
    owned_stop,
    row_in,
    spread,
    strand_hash,
)
from gpulighter._layout import COMPLEMENT, ROW_BASES, Batch
from gpulighter._native.language import (
    Words,
    funnel_down,
    inline,
    kernel,
    local_words,
    reversed_bits,
    shift_down,
    trailing_zeros,
    unsigned_min,
)

# A key's top bits are parities of a few bases, the same on both strands. They are found for 64 k-mers
# at once and rule most of them out before any is hashed. They need k of at least 11.
PARITIES = 4
QUEUE = 256
QUEUE_ENTRIES = QUEUE + ROW_BASES


@inline
def parities(low: int, far_low: int, high: int, far_high: int, k: int, which: int) -> int:
    """One parity of each of the 64 k-mers that start in a word of the planes. The far words follow it."""
    of_low = funnel_down(far_low, low, which) ^ funnel_down(far_low, low, k - 1 - which)
    return of_low ^ funnel_down(far_high, high, which + 1) ^ funnel_down(far_high, high, k - 2 - which)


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


@inline
def kmer_from(low: int, high: int, k: int) -> Kmer:
    """Of the lowest k bits of two planes."""
    mirror_low, mirror_high = shift_down(reversed_bits(low), 64 - k), shift_down(reversed_bits(~high), 64 - k)
    return Kmer(low & ones(k), high & ones(k), mirror_low, mirror_high)


def list_keys(lows: Words, highs: Words, queued: int, k: int, zero_bits: int, found: Words, room: int) -> int:
    """Returns how many of the queued k-mers have a key to list, whether or not there is room for it."""
    keys, top_bits, total = local_words(QUEUE_ENTRIES), ~shift_down(-1, zero_bits), 0
    for entry in range(queued):
        keys[entry] = sibling_key(kmer_from(lows[entry], highs[entry], k), k)
    for entry in range(queued):
        if keys[entry] & top_bits == 0:
            for which in range(PARITIES):
                keys[entry] |= (parities(lows[entry], 0, highs[entry], 0, k, which) & 1) << (63 - which)
            if total < room:
                found[total] = keys[entry]
            total += 1
    return total


@kernel
def survey_rows(batch: Batch, k: int, zero_bits: int, found: Words, capacity: int, count: Words) -> None:
    """List the keys whose top `zero_bits` bits are zero. K-mers queue, so that they are hashed by vector code."""
    space, lows, highs, queued = local_words(ROW_WORDS), local_words(QUEUE_ENTRIES), local_words(QUEUE_ENTRIES), 0
    for index in range(batch.count):
        row = row_in(batch, index, k, space)
        fill_planes(batch, index, row)
        stop = min(owned_stop(batch.rows[index]), kmer_count(row))
        for first in range(owned_start(batch.rows[index]), stop, 64):
            low, far_low = row.low[first >> 6], row.low[(first >> 6) + 1]
            high, far_high = row.high[first >> 6], row.high[(first >> 6) + 1]
            picked = before(stop, first) & known_kmers(row, first)
            for which in range(PARITIES):
                picked &= ~parities(low, far_low, high, far_high, k, which) if which < zero_bits else -1
            while picked:
                offset = trailing_zeros(picked)
                lows[queued], highs[queued] = funnel_down(far_low, low, offset), funnel_down(far_high, high, offset)
                picked, queued = picked & picked - 1, queued + 1
        if queued >= QUEUE or index == batch.count - 1:
            count[0] += list_keys(
                lows, highs, queued, k, zero_bits, found[min(count[0], capacity) :], capacity - count[0]
            )
            queued = 0
