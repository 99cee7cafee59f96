"""A row as bit planes, and the canonical hash of its k-mers.

A plane has one bit for each base. The low and the high plane together hold the 2-bit codes.
"""

from typing import NamedTuple

from gpulighter._layout import (
    CHUNK_BASES,
    COMPLEMENT,
    CONTINUES,
    LENGTH_MASK,
    ORDINAL_MASK,
    ORDINAL_SHIFT,
    ROW_BASES,
    ROW_MARGIN,
    TILE_ROWS,
    Batch,
)
from gpulighter._native.language import (
    Words,
    funnel_down,
    inline,
    shift_down,
    signed,
    store_reversed,
    trailing_zeros,
    unsigned_min,
    word_at_byte,
    wrapping_mul,
)

LOW_HALF = 0xFFFFFFFF
FOLD_PLANES = signed(0x9E3779B97F4A7C15)
SPREAD = signed(0xD6E8FEB86659FD93)

# A plane has one bit per base, after a spare word that lets a window start up to 64 bits early.
PLANE_WORDS = ROW_BASES // 64 + 3
ROW_WORDS = 6 * PLANE_WORDS + 2
NEAR_BITS = 57
HASH_GROUP = 16
ROW_HASHES = ROW_BASES + HASH_GROUP


class Kmer(NamedTuple):
    """The two planes of a k-mer, first base lowest, and those of its reverse complement."""

    low: int
    high: int
    mirror_low: int
    mirror_high: int


class Row(NamedTuple):
    """A row's planes on the stack. An unknown base has code 0."""

    low: Words
    high: Words
    mirror_low: Words
    mirror_high: Words
    unknown: Words
    low_quality: Words  # bases of low quality
    touched: Words  # the first and the last base that may have changed since `scan_tiers`
    length: int
    k: int


@inline
def ones(count: int) -> int:
    """Return a mask of the lowest `count` bits, for 0 to 63."""
    return ~(-1 << count)


@inline
def window(plane: Words, start: int) -> int:
    """Return the plane's 64 bits from `start` on."""
    return funnel_down(plane[(start >> 6) + 1], plane[start >> 6], start)


@inline
def near_window(plane: Words, start: int) -> int:
    """Return what `window` does in the lowest NEAR_BITS bits, with a third of the instructions."""
    return shift_down(word_at_byte(plane, start >> 3), start & 7)


@inline
def kmer_bits(plane: Words, start: int, k: int) -> int:
    """Return the plane's k bits from `start` on."""
    return (near_window(plane, start) if k <= NEAR_BITS else window(plane, start)) & ones(k)


@inline
def bit_at(plane: Words, position: int) -> int:
    return (plane[position >> 6] >> (position & 63)) & 1


@inline
def flip_bit(plane: Words, position: int, bit: int) -> None:
    plane[position >> 6] ^= bit << (position & 63)


@inline
def cleared(plane: Words) -> Words:
    for word in range(PLANE_WORDS):
        plane[word] = 0
    return plane


@inline
def next_set(plane: Words, start: int, stop: int) -> int:
    """Return the first set bit in start..stop, or a value of at least `stop`."""
    while start < stop:
        skipped = trailing_zeros(window(plane, start))
        start += skipped
        if skipped < 64:
            break
    return start


@inline
def first_slot(batch: Batch, index: int) -> int:
    """Return the slot of the row's first chunk."""
    return batch.tiles[index >> 5] + (index & 31)


@inline
def owned_start(description: int) -> int:
    """Return the first base that this row reports on. The earlier ones belong to the read's row before it."""
    return ROW_MARGIN if (description >> ORDINAL_SHIFT) & ORDINAL_MASK else 0


@inline
def owned_stop(description: int) -> int:
    """Return where the bases end that this row reports on. The later ones belong to the read's next row."""
    return ROW_BASES - ROW_MARGIN if description & CONTINUES else description & LENGTH_MASK


@inline
def fill_planes(batch: Batch, index: int, row: Row) -> None:
    """Copy the row's bases and flags from the batch into its planes.

    A window that starts inside the row reaches one word past it, so that word is cleared too.
    """
    slot, words = first_slot(batch, index), (row.length + 63) >> 6
    for word in range(words):
        bases, flags, more_bases, more_flags = batch.bases[slot], batch.flags[slot], 0, 0
        if 64 * word + CHUNK_BASES < row.length:
            more_bases, more_flags = batch.bases[slot + TILE_ROWS], batch.flags[slot + TILE_ROWS]
        row.low[word] = bases & LOW_HALF | more_bases << 32
        row.high[word] = shift_down(bases, 32) | more_bases & ~LOW_HALF
        row.unknown[word] = flags & LOW_HALF | more_flags << 32
        row.low_quality[word] = shift_down(flags, 32) | more_flags & ~LOW_HALF
        slot += 2 * TILE_ROWS
    row.unknown[words], row.low_quality[words], row.low[words], row.high[words] = 0, 0, 0, 0


@inline
def row_in(batch: Batch, index: int, k: int, space: Words) -> Row:
    """Return the row that `load_row` left in `space`."""
    return Row(
        space[1:],
        space[1 + PLANE_WORDS :],
        space[1 + 2 * PLANE_WORDS :],
        space[1 + 3 * PLANE_WORDS :],
        space[1 + 4 * PLANE_WORDS :],
        space[1 + 5 * PLANE_WORDS :],
        space[6 * PLANE_WORDS :],
        batch.rows[index] & LENGTH_MASK,
        k,
    )


@inline
def load_row(batch: Batch, index: int, k: int, space: Words) -> Row:
    """Unpack a row into ROW_WORDS words of `space`. Bits outside the row are arbitrary, and always masked off."""
    row = row_in(batch, index, k, space)
    fill_planes(batch, index, row)
    return cut_to(row, row.length)


@inline
def with_k(row: Row, k: int) -> Row:
    """Return the same row, read as k-mers of another size."""
    return Row(
        row.low, row.high, row.mirror_low, row.mirror_high, row.unknown, row.low_quality, row.touched, row.length, k
    )


@inline
def touch_all(row: Row) -> None:
    """Mark all bases as changed, so that the next `scan_tiers` looks up every k-mer."""
    row.touched[0], row.touched[1] = 0, row.length - 1


@inline
def cut_to(row: Row, length: int) -> Row:
    """Return the row's first `length` bases.

    The planes of the reverse complement are made anew, so `row` itself is valid again only after cutting back to it.
    """
    for word in range((length + 63) >> 6):
        start = length - 64 * (word + 1)
        store_reversed(window(row.low, start), ~window(row.high, start), row.mirror_low[word:], PLANE_WORDS)
    cut = Row(
        row.low, row.high, row.mirror_low, row.mirror_high, row.unknown, row.low_quality, row.touched, length, row.k
    )
    touch_all(cut)
    return cut


@inline
def kmer_count(row: Row) -> int:
    return row.length - row.k + 1


@inline
def base_at(row: Row, position: int) -> int:
    return bit_at(row.low, position) | bit_at(row.high, position) << 1


def set_base(row: Row, position: int, base: int) -> None:
    """Replace a base, which makes it known."""
    change = base_at(row, position) ^ base
    flip_bit(row.low, position, change & 1)
    flip_bit(row.high, position, change >> 1)
    flip_bit(row.mirror_low, row.length - 1 - position, change & 1)
    flip_bit(row.mirror_high, row.length - 1 - position, change >> 1)
    flip_bit(row.unknown, position, bit_at(row.unknown, position))
    row.touched[0], row.touched[1] = min(row.touched[0], position), max(row.touched[1], position)


@inline
def is_known(row: Row, start: int) -> bool:
    """Return whether the k-mer at `start` has no N."""
    return kmer_bits(row.unknown, start, row.k) == 0


@inline
def kmer_at(row: Row, start: int) -> Kmer:
    """Return the k-mer that begins at `start`, with its reverse complement."""
    opposite = row.length - row.k - start
    return Kmer(
        kmer_bits(row.low, start, row.k),
        kmer_bits(row.high, start, row.k),
        kmer_bits(row.mirror_low, opposite, row.k),
        kmer_bits(row.mirror_high, opposite, row.k),
    )


@inline
def mirrored(kmer: Kmer) -> Kmer:
    """Return the k-mer's reverse complement."""
    return Kmer(kmer.mirror_low, kmer.mirror_high, kmer.low, kmer.high)


@inline
def with_change(kmer: Kmer, k: int, offset: int, change: int) -> Kmer:
    """Return the k-mer with `change` XORed into the code at `offset`."""
    low, high, opposite = change & 1, change >> 1, k - 1 - offset
    return Kmer(
        kmer.low ^ low << offset,
        kmer.high ^ high << offset,
        kmer.mirror_low ^ low << opposite,
        kmer.mirror_high ^ high << opposite,
    )


@inline
def followed_by(kmer: Kmer, k: int, base: int) -> Kmer:
    """Return the next k-mer, which drops this one's first base and ends in `base`."""
    return Kmer(
        kmer.low >> 1 | (base & 1) << (k - 1),
        kmer.high >> 1 | (base >> 1) << (k - 1),
        (kmer.mirror_low << 1 | base & 1) & ones(k),
        (kmer.mirror_high << 1 | (base ^ COMPLEMENT) >> 1) & ones(k),
    )


@inline
def strand_hash(low: int, high: int) -> int:
    """Return the hash of one strand of a k-mer, from the low and the high bits of its bases."""
    return wrapping_mul(high, FOLD_PLANES) ^ funnel_down(low, low, 32)


@inline
def spread(value: int) -> int:
    """Mix a value's bits, as the last step of a hash."""
    return wrapping_mul(value ^ shift_down(value, 32), SPREAD)


@inline
def hash_of(kmer: Kmer) -> int:
    """Return the hash that a k-mer shares with its reverse complement. Saved filters depend on it: never change it."""
    return spread(unsigned_min(strand_hash(kmer.low, kmer.high), strand_hash(kmer.mirror_low, kmer.mirror_high)))


@inline
def hash_long_group(row: Row, first: int, hashes: Words) -> None:
    """Hash HASH_GROUP k-mers, whether or not the row has that many left. The fixed count compiles to vector code."""
    mask, back = ones(row.k), row.length - row.k - first - (HASH_GROUP - 1)
    low, low_next = window(row.low, first), window(row.low, first + 64)
    high, high_next = window(row.high, first), window(row.high, first + 64)
    mirror_low, mirror_low_next = window(row.mirror_low, back), window(row.mirror_low, back + 64)
    mirror_high, mirror_high_next = window(row.mirror_high, back), window(row.mirror_high, back + 64)
    for offset in range(HASH_GROUP):
        kmer = Kmer(
            funnel_down(low_next, low, offset) & mask,
            funnel_down(high_next, high, offset) & mask,
            funnel_down(mirror_low_next, mirror_low, HASH_GROUP - 1 - offset) & mask,
            funnel_down(mirror_high_next, mirror_high, HASH_GROUP - 1 - offset) & mask,
        )
        hashes[first + offset] = hash_of(kmer)


@inline
def hash_short_group(row: Row, first: int, hashes: Words) -> None:
    """Do what `hash_long_group` does, where all the group's k-mers lie within one window."""
    mask, back = ones(row.k), row.length - row.k - first - (HASH_GROUP - 1)
    low, high = window(row.low, first), window(row.high, first)
    mirror_low, mirror_high = window(row.mirror_low, back), window(row.mirror_high, back)
    for offset in range(HASH_GROUP):
        kmer = Kmer(
            shift_down(low, offset) & mask,
            shift_down(high, offset) & mask,
            shift_down(mirror_low, HASH_GROUP - 1 - offset) & mask,
            shift_down(mirror_high, HASH_GROUP - 1 - offset) & mask,
        )
        hashes[first + offset] = hash_of(kmer)


@inline
def hash_group(row: Row, first: int, hashes: Words) -> None:
    """Hash HASH_GROUP k-mers at once, from the one that starts at `first`."""
    if row.k + HASH_GROUP - 1 <= 64:
        hash_short_group(row, first, hashes)
    else:
        hash_long_group(row, first, hashes)


def hash_kmers(row: Row, start: int, stop: int, hashes: Words) -> None:
    for first in range(start, stop, HASH_GROUP):
        hash_group(row, first, hashes)


@inline
def hash_row(row: Row, hashes: Words) -> None:
    hash_kmers(row, 0, kmer_count(row), hashes)


@inline
def before(stop: int, first: int) -> int:
    """Return a bit for each of the 64 positions from `first` on that lies before `stop`."""
    return -1 if stop - first >= 64 else ones(max(stop - first, 0))


@inline
def known_kmers(row: Row, first: int) -> int:
    """Return a bit for each of the 64 k-mers from `first` on that exists and has no N. `first` is a multiple of 64."""
    near, far = row.unknown[first >> 6], row.unknown[(first >> 6) + 1]
    span = 1
    while span < row.k and near | far:
        step = min(span, row.k - span)
        near |= funnel_down(far, near, step)
        far |= shift_down(far, step)
        span += step
    return ~near & before(kmer_count(row), first)
