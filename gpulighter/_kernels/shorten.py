"""The pass that adds a second k-mer size: puts the short k-mers that lie within trusted long ones into filter C."""

from gpulighter._kernels.bins import QUEUE, Bins, insert_queued
from gpulighter._kernels.bloom import fetched_hash, tier_of_hash
from gpulighter._kernels.kmers import (
    HASH_GROUP,
    ROW_HASHES,
    ROW_WORDS,
    Row,
    hash_group,
    is_known,
    kmer_at,
    kmer_count,
    load_row,
    row_in,
    with_k,
)
from gpulighter._kernels.sampling import fragment_key, is_picked
from gpulighter._layout import ABSENT, ROW_BASES, STRONG, STRONG_BITS, Batch, Filter, SampleRule, ShortRule
from gpulighter._native.language import Bytes, Words, inline, kernel, local_bytes, local_words

# Rows are loaded, and their probes fetched, this many turns before they are read.
ROW_SLOTS = 4
# The last pair of probes may queue some k-mers once more.
QUEUE_ENTRIES = QUEUE + 2 * ROW_BASES
SLOT_WORDS = ROW_WORDS + ROW_BASES
ALL_SLOT_WORDS = ROW_SLOTS * SLOT_WORDS


@inline
def probe_count(row: Row, rule: ShortRule) -> int:
    """Return how many of the row's long k-mers are looked up: one in every `stride`, and the last."""
    return (kmer_count(row) + rule.stride - 2) // rule.stride + 1 if kmer_count(row) > 0 else 0


@inline
def probe_start(row: Row, rule: ShortRule, probe: int) -> int:
    """Return where one of the evenly spaced long k-mers that are looked up starts."""
    return min(probe * rule.stride, kmer_count(row) - 1)


@inline
def queue_supported(row: Row, rule: ShortRule, most: int, tiers: Bytes, queue: Words, bits: Bytes) -> int:
    """Queue the short k-mers that lie in two neighbouring trusted probes, and return how many there are.

    They get the lower of the two tiers, since one probe alone may be a false positive. The first two and the last two
    probes also serve the row's ends. K-mers above the tier `most` are left to other reads.
    """
    hashes, hashed, queued = local_words(ROW_HASHES), 0, 0
    for probe in range(1, probe_count(row, rule)):
        start, tier = probe_start(row, rule, probe), min(tiers[probe - 1], tiers[probe])
        if ABSENT < tier <= most:
            stop = row.length - rule.k + 1 if start == kmer_count(row) - 1 else start + rule.stride
            start = start if probe > 1 else 0
            hashed = max(hashed, start)
            while hashed < stop:
                hash_group(with_k(row, rule.k), hashed, hashes)
                hashed += HASH_GROUP
            for kmer in range(start, stop):
                queue[queued], bits[queued] = hashes[kmer], STRONG_BITS >> STRONG - tier
                queued += 1
    return queued


@kernel
def shorten_rows(
    batch: Batch, sampling: SampleRule, rule: ShortRule, trusted: Filter, short: Filter, clean: Bytes, bins: Bins
) -> None:
    """Fill filter C from a batch. `clean` marks rows whose k-mers are known to be strong, which need no probes."""
    slots, queue, bits, queued = local_words(ALL_SLOT_WORDS), local_words(QUEUE_ENTRIES), local_bytes(QUEUE_ENTRIES), 0
    tiers, row_in_slot, turn, index, waiting = local_bytes(ROW_BASES), local_words(ROW_SLOTS), 0, 0, 0
    while index < batch.count or waiting:
        slot = turn & ROW_SLOTS - 1
        space, probes = slots[slot * SLOT_WORDS :], slots[slot * SLOT_WORDS + ROW_WORDS :]
        if turn >= ROW_SLOTS and row_in_slot[slot] < batch.count:
            row, waiting = row_in(batch, row_in_slot[slot], sampling.k, space), waiting - 1
            for probe in range(probe_count(row, rule)):
                tier = STRONG if clean[row_in_slot[slot]] else tier_of_hash(trusted, probes[probe])
                tiers[probe] = tier * is_known(row, probe_start(row, rule, probe))
            most = STRONG - 1 + is_picked(fragment_key(batch, row_in_slot[slot], sampling), rule.read_rate)
            queued += queue_supported(row, rule, most, tiers, queue[queued:], bits[queued:])
        while (
            index < batch.count and clean[index] and not is_picked(fragment_key(batch, index, sampling), rule.read_rate)
        ):
            index += 1
        row_in_slot[slot], turn = index, turn + 1
        if index < batch.count:
            row = load_row(batch, index, sampling.k, space)
            for probe in range(0 if clean[index] else probe_count(row, rule)):
                probes[probe] = fetched_hash(trusted, kmer_at(row, probe_start(row, rule, probe)))
            index, waiting = index + 1, waiting + 1
        if queued >= QUEUE:
            insert_queued(short, bins, queue, bits, queued)
            queued = 0
    insert_queued(short, bins, queue, bits, queued)
