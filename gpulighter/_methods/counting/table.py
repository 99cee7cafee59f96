"""A lock-free hash table from canonical k-mers (k up to 31) to fixed-point counts, whose sums ignore order."""

from typing import NamedTuple

from gpulighter._kernels.bloom import bucket_of, insert
from gpulighter._kernels.kmers import (
    FOLD_PLANES,
    LOW_HALF,
    ROW_WORDS,
    Kmer,
    first_slot,
    hash_of,
    is_known,
    kmer_at,
    kmer_count,
    load_row,
    ones,
    owned_start,
    owned_stop,
    spread,
    with_change,
)
from gpulighter._layout import CHUNK_BASES, ROW_BASES, STRONG_BITS, TILE_ROWS, Batch, Filter
from gpulighter._native.language import (
    Bytes,
    Words,
    atomic_add,
    compare_and_swap,
    inline,
    kernel,
    local_words,
    prefetch,
    shift_down,
    store_reversed,
    wrapping_mul,
)

ENTRY_WORDS = 2
# A longer search means that the table is too full.
MAX_PROBES = 2048
NEIGHBOURS = 3 * 31
PENALTY_SUMS = ROW_BASES + 1
SUM_COLUMNS = 3


class Table(NamedTuple):
    """The k-mers of one partition of the k-mer space. An entry is a key plus one, or zero, and its count."""

    entries: Words
    slots: int
    k: int
    partition: int
    partitions: int


class Weighting(NamedTuple):
    """An occurrence counts `weights[sum of its bases' penalties]`, or the last weight if the sum is larger."""

    penalties: Words  # by quality
    weights: Words
    last: int


@inline
def key_of(kmer: Kmer, k: int) -> int:
    """Return the canonical k-mer as one number."""
    return min(kmer.high << k | kmer.low, kmer.mirror_high << k | kmer.mirror_low)


@inline
def kmer_of(key: int, k: int) -> Kmer:
    """Return the k-mer that a key of the table stands for."""
    mirror, low, high = local_words(2), key & ones(k), key >> k
    store_reversed(low, ~high, mirror, 1)
    return Kmer(low, high, shift_down(mirror[0], 64 - k), shift_down(mirror[1], 64 - k))


@inline
def fetched_home(table: Table, key: int) -> int:
    """Return the slot where the search for a key starts, and prefetch it. Return -1 for another partition's key."""
    hashed = spread(wrapping_mul(key, FOLD_PLANES))
    if ((hashed & LOW_HALF) * table.partitions) >> 32 != table.partition:
        return -1
    slot = shift_down(wrapping_mul(shift_down(hashed, 32), table.slots), 32)
    prefetch(table.entries[slot * ENTRY_WORDS :])
    return slot


@inline
def add(table: Table, slot: int, key: int, weight: int) -> bool:
    """Add the weight to the key's count, searching from `slot` on. Return False if the table is too full."""
    for _ in range(MAX_PROBES):
        entry = table.entries[slot * ENTRY_WORDS :]
        found = entry[0]
        if found == 0:
            found = compare_and_swap(entry, 0, key + 1)
        if found == 0 or found == key + 1:
            atomic_add(entry[1:], weight)
            return True
        slot = slot + 1 if slot + 1 < table.slots else 0
    return False


@inline
def count_of(table: Table, slot: int, key: int) -> int:
    """Return a k-mer's count, or 0, probing from its home `slot`.

    Entries hold `key + 1`, since 0 marks an empty one.
    """
    for _ in range(MAX_PROBES):
        entry = table.entries[slot * ENTRY_WORDS :]
        if entry[0] == 0 or entry[0] == key + 1:
            return int(entry[1])
        slot = slot + 1 if slot + 1 < table.slots else 0
    return 0


@kernel
def count_rows(batch: Batch, qualities: Bytes, weighting: Weighting, table: Table) -> int:
    """Count the batch's k-mers of this partition. Return 1 if the table overflowed."""
    space, sums = local_words(ROW_WORDS), local_words(PENALTY_SUMS)
    keys, homes = local_words(ROW_BASES), local_words(ROW_BASES)
    sums[0] = 0
    for index in range(batch.count):
        row = load_row(batch, index, table.k, space)
        first, stop = owned_start(batch.rows[index]), min(owned_stop(batch.rows[index]), kmer_count(row))
        for start in range(first, stop):
            keys[start] = key_of(kmer_at(row, start), row.k)
            homes[start] = fetched_home(table, keys[start]) if is_known(row, start) else -1
        for position in range(row.length):
            slot = first_slot(batch, index) + (position >> 5) * TILE_ROWS
            sums[position + 1] = sums[position] + weighting.penalties[qualities[slot * CHUNK_BASES + (position & 31)]]
        for start in range(first, stop):
            weight = weighting.weights[min(sums[start + row.k] - sums[start], weighting.last)]
            if homes[start] >= 0 and not add(table, homes[start], keys[start], weight):
                return 1
    return 0


@kernel
def tally_counts(entries: Words, slots: int, width: int, bins: Words, last_bin: int) -> None:
    """Add the entries to a histogram, whose bin i takes counts above i * width, up to (i + 1) * width."""
    for slot in range(slots):
        if entries[slot * ENTRY_WORDS]:
            bins[min(max(entries[slot * ENTRY_WORDS + 1] - 1, 0) // width, last_bin)] += 1


@kernel
def insert_keys(keys: Words, count: int, k: int, trusted: Filter) -> None:
    """Put the k-mers of `count` keys into the Bloom filter of trusted k-mers."""
    for entry in range(count):
        hashed = hash_of(kmer_of(keys[entry], k))
        insert(bucket_of(trusted, hashed), hashed, STRONG_BITS)


@kernel
def sum_neighbours(table: Table, keys: Words, count: int, ceiling: int, sums: Words) -> None:
    """Add up each key's neighbours at distance 1 in this table: their number, counts and squared counts."""
    others, homes = local_words(NEIGHBOURS), local_words(NEIGHBOURS)
    for entry in range(count):
        kmer, row = kmer_of(keys[entry], table.k), sums[entry * SUM_COLUMNS :]
        for offset in range(table.k):
            for change in range(3):
                other = key_of(with_change(kmer, table.k, offset, change + 1), table.k)
                others[3 * offset + change] = other
                homes[3 * offset + change] = fetched_home(table, other) if other != keys[entry] else -1
        for candidate in range(3 * table.k):
            if homes[candidate] >= 0:
                found = min(count_of(table, homes[candidate], others[candidate]), ceiling)
                row[0] += found > 0
                row[1] += found
                row[2] += found * found
