"""Pass 2: test each position against filter A, and put k-mers whose positions all pass into filter B."""

from typing import NamedTuple

from gpulighter._kernels.bloom import (
    bits_present,
    bucket_of,
    insert,
)
from gpulighter._kernels.kmers import (
    PLANE_WORDS,
    ROW_HASHES,
    ROW_WORDS,
    Row,
    before,
    bit_at,
    blank_plane,
    hash_row,
    kmer_bits,
    kmer_count,
    known_kmers,
    load_row,
    next_set,
    row_in,
)
from gpulighter._kernels.sampling import is_tested, row_key, sampled_kmers
from gpulighter._layout import (
    ABSENT,
    SAMPLED_BITS,
    STRONG,
    STRONG_BITS,
    WEAK,
    WEAK_BITS,
    Batch,
    Filter,
    SampleRule,
    TrustRule,
)
from gpulighter._native.language import (
    Bytes,
    Words,
    bytes_equal,
    count_ones,
    inline,
    kernel,
    local_bytes,
    local_words,
    prefetch,
)

EVIDENCE_WORDS = 3 * PLANE_WORDS
PAIR_WORDS = 4
FETCH_AHEAD = 24
GROUP_ROWS = 8
GROUP_SPACE = GROUP_ROWS * ROW_WORDS
GROUP_KMERS = GROUP_ROWS * ROW_HASHES + 64


class Evidence(NamedTuple):
    """One bit per k-mer of a row."""

    witnesses: Words  # k-mers that count in the position test
    hits: Words  # witnesses found in filter A
    wanted: Words  # k-mers not yet strong in filter B; skipping the others cannot change B


class Answers(NamedTuple):
    """Per k-mer of a row, which of its bits each filter holds."""

    sampled: Bytes
    trusted: Bytes


@inline
def position_tier(row: Row, evidence: Evidence, rule: TrustRule, position: int) -> int:
    witnesses = count_ones(kmer_bits(evidence.witnesses, position - row.k + 1, row.k))
    hits = count_ones(kmer_bits(evidence.hits, position - row.k + 1, row.k))
    tier = int(hits >= rule.weak_hits[witnesses]) + int(hits >= rule.strong_hits[witnesses])
    return min(tier, rule.low_quality_tier) if bit_at(row.poor, position) else tier


@inline
def promote(row: Row, evidence: Evidence, rule: TrustRule, hashes: Words, trusted: Filter) -> None:
    """Insert each wanted k-mer at the tier of its worst position.

    Positions are tested from the k-mer's far end, so that one failure rules out up to k k-mers.
    """
    tested, last_weak = -1, -1
    start = next_set(evidence.wanted, 0, kmer_count(row))
    while start < kmer_count(row):
        position, settled = start + row.k - 1, max(tested, start - 1)
        tested = position
        while position > settled:
            tier = position_tier(row, evidence, rule, position)
            if tier == ABSENT:
                break
            if tier == WEAK:
                last_weak = max(last_weak, position)
            position -= 1
        if position == settled:
            tier = WEAK if last_weak >= start else STRONG
            insert(bucket_of(trusted, hashes[start]), hashes[start], STRONG_BITS if tier == STRONG else WEAK_BITS)
            position = start
        start = next_set(evidence.wanted, position + 1, kmer_count(row))


def look_up(sampled: Filter, hashes: Words, count: int, answers: Answers) -> None:
    """Filter B's bucket follows filter A's in memory, so one fetch answers for both.

    Fetches alternate with tests: in bursts they would wait for the page tables with nothing else to do.
    """
    words, buckets = sampled.words, sampled.buckets
    for entry in range(count):
        prefetch(bucket_of(Filter(words, buckets, PAIR_WORDS, 0), hashes[entry + FETCH_AHEAD]))
        hashed = hashes[entry]
        bucket = bucket_of(Filter(words, buckets, PAIR_WORDS, 0), hashed)
        in_sampled, in_trusted = bits_present(bucket, hashed), bits_present(bucket[2:], hashed)
        answers.sampled[entry] = in_sampled
        answers.trusted[entry] = in_trusted


@inline
def holding_all(found: Bytes, bits: int) -> int:
    return bytes_equal(found, bits, bits) | bytes_equal(found[32:], bits, bits) << 32


@inline
def is_all_strong(row: Row, answers: Answers) -> bool:
    lacking = 0
    for first in range(0, kmer_count(row), 64):
        lacking |= ~holding_all(answers.trusted[first:], STRONG_BITS) & before(kmer_count(row), first)
    return lacking == 0


@inline
def gather_evidence(
    row: Row, key: int, sampling: SampleRule, rule: TrustRule, answers: Answers, planes: Words
) -> Evidence:
    evidence = Evidence(blank_plane(planes), blank_plane(planes[PLANE_WORDS:]), blank_plane(planes[2 * PLANE_WORDS :]))
    for first in range(0, kmer_count(row), 64):
        known = known_kmers(row, first)
        witnesses = known & ~sampled_kmers(row, key, sampling, first) if rule.ignores_own else known
        evidence.witnesses[first >> 6] = witnesses
        evidence.hits[first >> 6] = witnesses & holding_all(answers.sampled[first:], SAMPLED_BITS)
        evidence.wanted[first >> 6] = known & ~holding_all(answers.trusted[first:], STRONG_BITS)
    return evidence


@kernel
def trust_rows(batch: Batch, sampling: SampleRule, rule: TrustRule, sampled: Filter, trusted: Filter) -> None:
    space, hashes, planes = local_words(GROUP_SPACE), local_words(GROUP_KMERS), local_words(EVIDENCE_WORDS)
    answers = Answers(local_bytes(GROUP_KMERS), local_bytes(GROUP_KMERS))
    members, index = local_words(GROUP_ROWS), 0
    while index < batch.count:
        rows, total = 0, 0
        while index < batch.count and rows < GROUP_ROWS:
            members[rows] = index
            rows, index = rows + is_tested(row_key(batch, index, sampling), rule), index + 1
        for member in range(rows):
            row = load_row(batch, members[member], sampling.k, space[member * ROW_WORDS :])
            hash_row(row, hashes[total:])
            total += max(kmer_count(row), 0)
        for entry in range(FETCH_AHEAD):
            hashes[total + entry] = 0
            prefetch(bucket_of(sampled, hashes[entry]))
        look_up(sampled, hashes, total, answers)
        total = 0
        for member in range(rows):
            row = row_in(batch, members[member], sampling.k, space[member * ROW_WORDS :])
            of_row = Answers(answers.sampled[total:], answers.trusted[total:])
            if not is_all_strong(row, of_row):
                key = row_key(batch, members[member], sampling)
                promote(row, gather_evidence(row, key, sampling, rule, of_row, planes), rule, hashes[total:], trusted)
            total += max(kmer_count(row), 0)
