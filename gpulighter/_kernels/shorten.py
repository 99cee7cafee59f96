"""A pass for genomes with repeats: put the short k-mers that lie within trusted long ones into filter C."""

from gpulighter._kernels.bloom import bucket_of, fetched_hash, tier_of_hash
from gpulighter._kernels.kmers import (
    HASH_GROUP,
    ROW_HASHES,
    ROW_WORDS,
    Row,
    at_length,
    hash_group,
    is_known,
    kmer_at,
    kmer_count,
    load_row,
    row_in,
)
from gpulighter._kernels.sample import QUEUE, insert_queued
from gpulighter._kernels.sampling import fragment_key, is_picked
from gpulighter._layout import ABSENT, ROW_BASES, STRONG, STRONG_BITS, Batch, Filter, SampleRule, ShortRule
from gpulighter._native.language import Bytes, Words, inline, kernel, local_bytes, local_words, prefetch

# Rows are loaded, and their probes fetched, this many turns before they are read.
SEATS = 4
# The last pair of probes may queue some k-mers once more.
QUEUE_ENTRIES = QUEUE + 2 * ROW_BASES
SEAT_WORDS = ROW_WORDS + ROW_BASES
ALL_SEAT_WORDS = SEATS * SEAT_WORDS


@inline
def probe_count(row: Row, rule: ShortRule) -> int:
    return (kmer_count(row) + rule.stride - 2) // rule.stride + 1 if kmer_count(row) > 0 else 0


@inline
def probe_start(row: Row, rule: ShortRule, probe: int) -> int:
    return min(probe * rule.stride, kmer_count(row) - 1)


@inline
def queue_vouched(
    row: Row, rule: ShortRule, most: int, trusted: Filter, probes: Words, short: Filter, queue: Words, bits: Bytes
) -> int:
    """Two probes in a row vouch for the short k-mers in both, at the lesser tier; one alone may be a false positive.

    The first and the last two also vouch for the row's ends. Those above the tier `most` are left to other reads.
    Returns how many were queued.
    """
    hashes, hashed, queued, tier = local_words(ROW_HASHES), 0, 0, ABSENT
    for probe in range(probe_count(row, rule)):
        start, earlier = probe_start(row, rule, probe), tier
        tier = tier_of_hash(trusted, probes[probe]) * is_known(row, start)
        if ABSENT < min(earlier, tier) <= most:
            stop = row.length - rule.k + 1 if start == kmer_count(row) - 1 else start + rule.stride
            start = start if probe > 1 else 0
            hashed = max(hashed, start)
            while hashed < stop:
                hash_group(at_length(row, rule.k), hashed, hashes)
                hashed += HASH_GROUP
            for kmer in range(start, stop):
                prefetch(bucket_of(short, hashes[kmer]))
                queue[queued], bits[queued] = hashes[kmer], STRONG_BITS >> STRONG - min(earlier, tier)
                queued += 1
    return queued


@kernel
def shorten_rows(batch: Batch, sampling: SampleRule, rule: ShortRule, trusted: Filter, short: Filter) -> None:
    seats, queue, bits, queued = local_words(ALL_SEAT_WORDS), local_words(QUEUE_ENTRIES), local_bytes(QUEUE_ENTRIES), 0
    for index in range(batch.count + SEATS):
        space = seats[(index & SEATS - 1) * SEAT_WORDS :]
        if index >= SEATS:
            row = row_in(batch, index - SEATS, sampling.k, space)
            most = STRONG - 1 + is_picked(fragment_key(batch, index - SEATS, sampling), rule.read_rate)
            queued += queue_vouched(row, rule, most, trusted, space[ROW_WORDS:], short, queue[queued:], bits[queued:])
        if index < batch.count:
            row = load_row(batch, index, sampling.k, space)
            for probe in range(probe_count(row, rule)):
                space[ROW_WORDS + probe] = fetched_hash(trusted, kmer_at(row, probe_start(row, rule, probe)))
        if queued >= QUEUE or index == batch.count + SEATS - 1:
            insert_queued(short, queue, bits, queued)
            queued = 0
