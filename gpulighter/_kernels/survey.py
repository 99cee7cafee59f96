"""The survey pass: lists the k-mers whose key falls in a small, fixed part of the key space.

Siblings, which are k-mers that differ only in their middle base, are listed together or not at all.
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
    """Return bit number `which` of the key, for each of the 64 k-mers that start in one word of a row.

    The bit is the parity of four bits of the k-mer, chosen so that both strands give the same. `low` and `high` hold
    the low and the high bit of 64 bases, and the far words hold the next 64.
    """
    of_low = funnel_down(far_low, low, which) ^ funnel_down(far_low, low, k - 1 - which)
    return of_low ^ funnel_down(far_high, high, which + 1) ^ funnel_down(far_high, high, k - 2 - which)


@inline
def sibling_key(kmer: Kmer, k: int) -> int:
    """Return a hash of all but the k-mer's middle base, with that base in its lowest two bits. k must be odd."""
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
    """Return the k-mer in the lowest k bits of two planes."""
    mirror_low, mirror_high = shift_down(reversed_bits(low), 64 - k), shift_down(reversed_bits(~high), 64 - k)
    return Kmer(low & ones(k), high & ones(k), mirror_low, mirror_high)


def list_keys(lows: Words, highs: Words, queued: int, k: int, zero_bits: int, found: Words, room: int) -> int:
    """Write the keys of the queued k-mers that belong in the sketch to `found`, as far as there is `room`.

    Return how many belong in it.
    """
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
    """List the keys of the batch's k-mers whose top `zero_bits` bits are zero.

    K-mers are queued first, so that vector code can hash them.
    """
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
