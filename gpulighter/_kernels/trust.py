"""The trust pass: tests each base against filter A, and puts k-mers whose bases all pass into filter B.

A true base lies under many k-mers that other reads have sampled, and an error under hardly any. A base's score is
compared with three thresholds, which give its tier. The thresholds depend on the row's own depth, since errors recur
more often at high coverage. A k-mer gets the tier of its worst base.
"""

from typing import NamedTuple

from gpulighter._kernels.bins import FETCH_AHEAD, QUEUE, Bins, insert_queued
from gpulighter._kernels.bloom import (
    bits_present,
    bucket_of,
    fetched_hash,
)
from gpulighter._kernels.kmers import (
    PLANE_WORDS,
    ROW_HASHES,
    ROW_WORDS,
    Row,
    before,
    bit_at,
    is_known,
    kmer_at,
    kmer_bits,
    kmer_count,
    known_kmers,
    load_row,
    next_set,
    row_in,
    window,
    with_change,
)
from gpulighter._kernels.lookups import LookUps, hash_and_look_up, hash_and_recall, look_up, look_ups_from
from gpulighter._kernels.sampling import (
    drawn_kmers,
    end_hash,
    fragment_key,
    holding_all,
    is_drawn,
    is_picked,
    upper_levels_hash,
)
from gpulighter._layout import (
    ABSENT,
    ALL_STRONG,
    CLASS_STEPS,
    FAIR,
    FAIR_BITS,
    LEVELS,
    MARKS,
    MAX_K,
    NEXT_LEVEL_BITS,
    ROW_BASES,
    SAMPLED_BITS,
    STRONG_BITS,
    SUSPECT_MARK,
    THRESHOLDS,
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
    count_ones,
    inline,
    kernel,
    leading_zeros,
    local_bytes,
    local_words,
    trailing_zeros,
)
from gpulighter._tuning.adaptive import NEXT_LEVEL_STEPS

EVIDENCE_WORDS = (2 + LEVELS) * PLANE_WORDS + 4
NEIGHBOURS = 3 * MAX_K
QUEUE_ENTRIES = QUEUE + ROW_BASES
GROUP_ROWS = 16
GROUP_SPACE = GROUP_ROWS * ROW_WORDS
# The first FETCH_AHEAD entries are blank, so that look-ups trail their fetches from the start.
GROUP_KMERS = FETCH_AHEAD + GROUP_ROWS * ROW_HASHES + 64


class Evidence(NamedTuple):
    """What filters A and B say about a row, with one bit for each k-mer."""

    informative: Words  # k-mers that count in the position test
    wanted: Words  # k-mers not yet strong in filter B; skipping the others cannot change B
    hits: Words  # a plane for each level: informative k-mers found in filter A on it, and on all before it
    ends: Words  # for the first and the last k-mer, the informative ones among its extra samples, and their score


@inline
def hits_on(row: Row, evidence: Evidence, level: int) -> int:
    """Return how many of the row's informative k-mers filter A holds on this sampling level."""
    hits = 0
    for word in range((kmer_count(row) + 63) >> 6):
        hits += count_ones(evidence.hits[level * PLANE_WORDS + word])
    return hits


@inline
def depth_class(row: Row, evidence: Evidence, rule: TrustRule) -> int:
    """Return the row's depth class, from how far its k-mers fill the sampling levels.

    Chance and false positives put a few k-mers on the next level, so that counts only if the one below is well filled.
    """
    found, below, filled = rule.usual_class, hits_on(row, evidence, 0), 0
    for level in range(1, LEVELS if below else 1):
        hits = hits_on(row, evidence, level)
        steps = min(hits * CLASS_STEPS // below, CLASS_STEPS - 1)
        if level > 1 and (steps == 0 or filled + steps < NEXT_LEVEL_STEPS):
            break
        found, below, filled = (level - 1) * CLASS_STEPS + steps, max(hits, 1), steps
    return found


@inline
def tier_by(rule: TrustRule, needed: Bytes, score: int, is_low_quality: int) -> int:
    """Return the tier that a score earns.

    `needed` points at the first threshold for its count of informative k-mers.
    """
    tier = int(score >= needed[0]) + int(score >= needed[MAX_K + 1]) + int(score >= needed[2 * (MAX_K + 1)])
    return min(WEAK if tier == FAIR else tier, rule.low_quality_tier) if is_low_quality else tier


@inline
def position_tier(row: Row, evidence: Evidence, rule: TrustRule, thresholds: Bytes, position: int) -> int:
    """Return the tier of one base, from the k-mers over it or from the extra samples of the row's ends."""
    first, is_low_quality, score = position - row.k + 1, bit_at(row.low_quality, position), 0
    for level in range(LEVELS):
        hits = count_ones(kmer_bits(evidence.hits[level * PLANE_WORDS :], first, row.k))
        score += hits
        if hits == 0:
            break
    tier = tier_by(rule, thresholds[count_ones(kmer_bits(evidence.informative, first, row.k)) :], score, is_low_quality)
    for side in range(2):
        informative, score = evidence.ends[2 * side], evidence.ends[2 * side + 1]
        if informative and (position >= kmer_count(row) - 1 if side else position < row.k):
            tier = max(tier, tier_by(rule, thresholds[informative:], score, is_low_quality))
    return tier


def has_high_coverage_neighbour(sampled: Filter, row: Row, start: int) -> bool:
    """Return whether one substitution makes the k-mer one that filter A holds on its third level."""
    hashes, kmer, candidates = local_words(NEIGHBOURS), kmer_at(row, start), 0
    for offset in range(row.k):
        for change in range(1, 4):
            hashes[candidates] = fetched_hash(sampled, with_change(kmer, row.k, offset, change))
            candidates += 1
    for candidate in range(candidates):
        bucket = bucket_of(sampled, hashes[candidate])
        is_on_two = bits_present(bucket, hashes[candidate]) == SAMPLED_BITS | NEXT_LEVEL_BITS
        if is_on_two and bits_present(bucket, upper_levels_hash(hashes[candidate])) & SAMPLED_BITS == SAMPLED_BITS:
            return True
    return False


def is_error_in_high_coverage(sampled: Filter, row: Row, evidence: Evidence) -> bool:
    """Return whether a row that looks rare is one substitution away from very abundant sequence.

    At very high coverage, single errors recur as often as rare sequence does. The k-mer in the middle of the row's
    longest run of hits stands for it, since that is no false positive and hardly has two errors. A run of more than k
    k-mers cannot come from a single error.
    """
    best, best_reach, first = 0, -1, next_set(evidence.hits, 0, kmer_count(row))
    while first < kmer_count(row) and best_reach < row.k:
        hits = window(evidence.hits, first)
        reach = 63 - leading_zeros(hits & before(trailing_zeros(window(evidence.informative, first) & ~hits), 0))
        best, best_reach = (first, reach) if reach > best_reach else (best, best_reach)
        first = next_set(evidence.hits, first + reach + 1, kmer_count(row))
    middle = next_set(evidence.hits, best + max(best_reach, 0) // 2, kmer_count(row))
    return 0 <= best_reach < row.k and has_high_coverage_neighbour(sampled, row, middle)


@inline
def promote(
    row: Row,
    evidence: Evidence,
    rule: TrustRule,
    hashes: Words,
    held: Bytes,
    sampled: Filter,
    queue: Words,
    tiers: Bytes,
) -> int:
    """Queue each wanted k-mer for filter B, with the bits of its worst base's tier. Return how many were queued.

    `held` has the bits that B holds of each k-mer, and is updated. Bases are tested from a k-mer's far end, so one
    failure rules out up to k k-mers.
    """
    tested, last_weak, last_fair, depth = -1, -1, -1, depth_class(row, evidence, rule)
    thresholds = rule.thresholds[depth * THRESHOLDS * (MAX_K + 1) :]
    is_doubted = depth < rule.suspect_classes
    start, queued = next_set(evidence.wanted, 0, kmer_count(row)), 0
    while start < kmer_count(row):
        position, settled = start + row.k - 1, max(tested, start - 1)
        tested = position
        while position > settled:
            tier = position_tier(row, evidence, rule, thresholds, position)
            if tier == ABSENT:
                break
            last_weak = max(last_weak, position) if tier == WEAK else last_weak
            last_fair = max(last_fair, position) if tier == FAIR else last_fair
            position -= 1
        if position == settled:
            bits = WEAK_BITS if last_weak >= start else FAIR_BITS if last_fair >= start else STRONG_BITS
            position = start
            if held[start] & bits != bits:
                if is_doubted and is_error_in_high_coverage(sampled, row, evidence):
                    return 0
                queue[queued], tiers[queued], held[start] = hashes[start], bits, bits
                queued, is_doubted = queued + 1, False
        start = next_set(evidence.wanted, position + 1, kmer_count(row))
    return queued


@inline
def mark_of(row: Row, held: Bytes) -> int:
    """Return the row's mark, as `_layout` describes it, from the bits that filter B holds of each k-mer."""
    lowest, highest = ROW_BASES, -1
    for first in range(0, kmer_count(row), 64):
        lacking = ~(holding_all(held[first:], STRONG_BITS) & known_kmers(row, first)) & before(kmer_count(row), first)
        lowest = min(lowest, first + trailing_zeros(lacking)) if lacking else lowest
        highest = first + 63 - leading_zeros(lacking) if lacking else highest
    mark = SUSPECT_MARK + (lowest + row.k - 1 if lowest else highest)
    return ALL_STRONG if highest < 0 else mark if highest - lowest < row.k and mark < MARKS else 0


@inline
def gather_upper_levels(sampled: Filter, hashes: Words, candidates: int, hits: Words) -> None:
    """Fill in one word of the hits on the third and fourth level. Their buckets are still in the cache."""
    third, fourth = 0, 0
    while candidates:
        offset = trailing_zeros(candidates)
        bits = bits_present(bucket_of(sampled, hashes[offset]), upper_levels_hash(hashes[offset]))
        third |= int(bits & SAMPLED_BITS == SAMPLED_BITS) << offset
        fourth |= int(bits == SAMPLED_BITS | NEXT_LEVEL_BITS) << offset
        candidates &= candidates - 1
    hits[2 * PLANE_WORDS], hits[3 * PLANE_WORDS] = third, fourth


def gather_end(key: int, own_samples: SampleRule, sampled: Filter, own: int, end: Words) -> None:
    """Count the informative k-mers and the score among the extra samples of a row's first or last k-mer."""
    for number in range(own_samples.end_draws):
        hashed = end_hash(own, number)
        if not is_drawn(key, hashed, own_samples, 0):
            bucket = bucket_of(sampled, hashed)
            bits = bits_present(bucket, hashed) | bits_present(bucket, upper_levels_hash(hashed)) << 8
            # Each level has four bits, and counts if all before it do.
            end[0], end[1] = end[0] + 1, end[1] + (trailing_zeros(~bits) >> 2)


@inline
def gather_evidence(
    row: Row,
    key: int,
    own_samples: SampleRule,
    sampled: Filter,
    hashes: Words,
    look_ups: LookUps,
    has_upper_levels: bool,
    planes: Words,
) -> Evidence:
    """Return the row's evidence, stored in `planes`, from the look-ups of its k-mers.

    `own_samples` is the rule by which the read's own samples are recognised and left out.
    """
    for word in range(EVIDENCE_WORDS):
        planes[word] = 0
    evidence = Evidence(
        planes[1:], planes[1 + PLANE_WORDS :], planes[1 + 2 * PLANE_WORDS :], planes[EVIDENCE_WORDS - 4 :]
    )
    for first in range(0, kmer_count(row), 64):
        known, hits = known_kmers(row, first), evidence.hits[first >> 6 :]
        informative = known & ~drawn_kmers(row, key, own_samples.rate, hashes, first)
        evidence.informative[first >> 6] = informative
        evidence.wanted[first >> 6] = known & ~holding_all(look_ups.trusted[first:], STRONG_BITS)
        hits[0] = informative & holding_all(look_ups.sampled[first:], SAMPLED_BITS)
        if own_samples.levels > 1:
            hits[PLANE_WORDS] = hits[0] & holding_all(look_ups.sampled[first:], NEXT_LEVEL_BITS)
            if has_upper_levels:
                hits[2 * PLANE_WORDS] = hits[PLANE_WORDS] & holding_all(look_ups.upper_levels[first:], SAMPLED_BITS)
                hits[3 * PLANE_WORDS] = hits[2 * PLANE_WORDS] & holding_all(
                    look_ups.upper_levels[first:], NEXT_LEVEL_BITS
                )
            else:
                gather_upper_levels(sampled, hashes[first:], hits[PLANE_WORDS], hits)
    for side in range(2 if own_samples.end_draws else 0):
        if is_known(row, side * (kmer_count(row) - 1)):
            gather_end(key, own_samples, sampled, hashes[side * (kmer_count(row) - 1)], evidence.ends[2 * side :])
    return evidence


@kernel
def trust_rows(
    batch: Batch,
    sampling: SampleRule,
    rule: TrustRule,
    sampled: Filter,
    trusted: Filter,
    marks: Bytes,
    bins: Bins,
    inserts: Bins,
) -> None:
    """Test the batch's rows, fill filter B, and write each row's mark. `marks` must start as zeros.

    `bins`, if in use, hold the look-ups for this batch next. `inserts` may share their memory: a k-mer goes to the bin
    that its look-up came from, so only entries that were read are overwritten.
    """
    space, hashes, planes = local_words(GROUP_SPACE), local_words(GROUP_KMERS), local_words(EVIDENCE_WORDS)
    look_ups = LookUps(local_bytes(GROUP_KMERS), local_bytes(GROUP_KMERS), local_bytes(GROUP_KMERS))
    queue, tiers, queued = local_words(QUEUE_ENTRIES), local_bytes(QUEUE_ENTRIES), 0
    members, index = local_words(GROUP_ROWS), 0
    own_samples = SampleRule(
        sampling.k, sampling.seed, sampling.rate if rule.ignores_own else 0, sampling.levels, sampling.end_draws
    )
    for entry in range(FETCH_AHEAD):
        hashes[entry] = 0
    while index < batch.count:
        rows, total = 0, FETCH_AHEAD
        while index < batch.count and rows < GROUP_ROWS:
            members[rows] = index
            rows, index = rows + is_picked(fragment_key(batch, index, sampling), rule.read_rate), index + 1
        for member in range(rows):
            row = load_row(batch, members[member], sampling.k, space[member * ROW_WORDS :])
            if bins.capacity:
                hash_and_recall(sampled, bins, row, hashes[total:], look_ups_from(look_ups, total))
            else:
                hash_and_look_up(sampled, row, hashes, total, look_ups)
            total += max(kmer_count(row), 0)
        if not bins.capacity:
            for entry in range(FETCH_AHEAD):
                hashes[total + entry] = 0
            look_up(sampled, hashes, total, total + FETCH_AHEAD, look_ups)
        total = FETCH_AHEAD
        for member in range(rows):
            row = row_in(batch, members[member], sampling.k, space[member * ROW_WORDS :])
            of_row = look_ups_from(look_ups, total)
            mark = mark_of(row, of_row.trusted)
            if mark != ALL_STRONG:
                key = fragment_key(batch, members[member], sampling)
                evidence = gather_evidence(
                    row, key, own_samples, sampled, hashes[total:], of_row, bins.capacity > 0, planes
                )
                own, held = hashes[total:], of_row.trusted
                new = promote(row, evidence, rule, own, held, sampled, queue[queued:], tiers[queued:])
                mark, queued = mark_of(row, held) if new else mark, queued + new
                if queued >= QUEUE:
                    insert_queued(trusted, inserts, queue, tiers, queued)
                    queued = 0
            marks[members[member]] = mark if kmer_count(row) > 0 else 0
            total += max(kmer_count(row), 0)
    insert_queued(trusted, inserts, queue, tiers, queued)
