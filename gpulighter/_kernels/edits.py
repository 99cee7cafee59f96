"""What all correction kernels share: costs, tiers, the correction limit, and reporting a row's edits and verdict."""

from typing import NamedTuple

from gpulighter._kernels.bloom import bucket_of, tier_of, tier_of_hash
from gpulighter._kernels.kmers import (
    LOW_HALF,
    ROW_HASHES,
    Row,
    base_at,
    bit_at,
    first_slot,
    flip_bit,
    hash_kmers,
    is_known,
    kmer_at,
    kmer_count,
    load_row,
    ones,
    owned_start,
    owned_stop,
    set_base,
    window,
    with_change,
)
from gpulighter._layout import (
    ABSENT,
    AMBIGUOUS,
    CHUNK_BASES,
    CONTINUES,
    EDIT_COUNT,
    EDIT_ROW_SHIFT,
    FAIR,
    GAP_START_SHIFT,
    GAP_STOP_SHIFT,
    LENGTH_MASK,
    LOW_COVERAGE,
    NO_QUALITY,
    OVER_LIMIT,
    PREFIX_SHIFT,
    QUALITY_SCORES,
    RECORD_SHIFT,
    ROW_BASES,
    SUFFIX_SHIFT,
    TILE_ROWS,
    UNFIXABLE,
    WEAK,
    Batch,
    CorrectionTask,
    CorrectRule,
    Filter,
    Results,
)
from gpulighter._native.language import (
    Bytes,
    Words,
    inline,
    local_words,
    prefetch,
    shift_down,
    trailing_zeros,
)
from gpulighter._tuning.adaptive import (
    CONFIDENT_COST,
    EARLY_CYCLES,
    FIRST_CYCLES,
    LAST_CYCLES,
    LATE_CYCLES,
    TAIL_CYCLES,
)
from gpulighter._tuning.common import LIMIT_WINDOW, RUN_PER_SUBSTITUTION, VERIFYING_RUN

NO_BASE, TIED = -1, -2


class Span(NamedTuple):
    """The k-mers from `start` up to, but not including, `stop`."""

    start: int
    stop: int


@inline
def slot_of(batch: Batch, index: int, position: int) -> int:
    """Return the slot of the batch that holds this base of this row."""
    return first_slot(batch, index) + (position >> 5) * TILE_ROWS


@inline
def parity_of(batch: Batch, index: int) -> int:
    """Return 1 if the row's read has an odd number in its file, as the second of two interleaved mates does."""
    return int((batch.first_read + (batch.rows[index] >> RECORD_SHIFT)) & 1)


@inline
def context_of(batch: Batch, index: int, position: int, quality: int) -> int:
    """Return which of four contexts a base lies in, for looking up its cost.

    It is 3 in a read's very first cycles, 1 if another of the 32 bases around has low quality, 2 in the early cycles,
    and otherwise 0. Without qualities, it says how near the read's end is.
    """
    if quality == NO_QUALITY:
        left = ROW_BASES if batch.rows[index] & CONTINUES else (batch.rows[index] & LENGTH_MASK) - position
        return int(left <= TAIL_CYCLES) + int(left <= LATE_CYCLES) + int(left <= LAST_CYCLES)
    first = max(position - CHUNK_BASES // 2, 0)
    slot, has_next = slot_of(batch, index, first), (first | CHUNK_BASES - 1) + 1 < batch.rows[index] & LENGTH_MASK
    low_quality = shift_down(batch.flags[slot], 32) | (batch.flags[slot + TILE_ROWS] & ~LOW_HALF if has_next else 0)
    cycle = position if owned_start(batch.rows[index]) == 0 else ROW_BASES
    has_low_quality = low_quality >> (first & 31) & LOW_HALF & ~(1 << position - first) != 0
    return 3 if cycle < FIRST_CYCLES else 1 if has_low_quality else 2 if cycle < EARLY_CYCLES else 0


@inline
def substitution_cost(task: CorrectionTask, index: int, position: int) -> int:
    """Return the cost of replacing the base as it was read, whatever it is now. An N costs nothing."""
    if was_unknown(task.batch, index, position):
        return 0
    quality = task.qualities[slot_of(task.batch, index, position) * CHUNK_BASES + (position & 31)]
    return int(
        task.rule.substitution_costs[context_of(task.batch, index, position, quality) * QUALITY_SCORES + quality]
    )


@inline
def may_mark_a_copy(task: CorrectionTask, cost: int) -> bool:
    """Return whether a base of this cost more likely marks a copy of a repeat than is an error.

    That holds for confident calls, and only in a genome with enough repeats to have two k-mer sizes.
    """
    return task.rule.short_k != 0 and cost > CONFIDENT_COST


@inline
def allele_cost_of(rule: CorrectRule, tier: int) -> int:
    """Return the cost of keeping an allele of this tier where another allele is strong."""
    return rule.weak_allele_cost if tier == WEAK else rule.fair_allele_cost if tier == FAIR else 0


@inline
def leading_position(row: Row, start: int, step: int) -> int:
    """Return the position of the k-mer's last base when going right, and of its first when going left."""
    return start + row.k - 1 if step > 0 else start


def scan_tiers(trusted: Filter, row: Row, tiers: Bytes) -> None:
    """Bring `tiers` up to date, by looking up the k-mers that contain a base changed since the last call."""
    hashes = local_words(ROW_HASHES)
    first, stop = max(row.touched[0] - row.k + 1, 0), min(row.touched[1] + 1, kmer_count(row))
    hash_kmers(row, first, stop, hashes)
    for start in range(first, stop):
        prefetch(bucket_of(trusted, hashes[start]))
    for start in range(first, stop):
        tiers[start] = tier_of_hash(trusted, hashes[start]) if is_known(row, start) else ABSENT
    row.touched[0], row.touched[1] = ROW_BASES, -1


@inline
def scanned_row(task: CorrectionTask, index: int, space: Words, tiers: Bytes) -> Row:
    """Load a row into `space`, and its k-mers' tiers into `tiers`."""
    row = load_row(task.batch, index, task.rule.k, space)
    scan_tiers(task.trusted, row, tiers)
    return row


def is_all_trusted(row: Row, tiers: Bytes) -> bool:
    """Return whether every k-mer of the row is at least weak, given the tier of each."""
    absent = 0
    for start in range(kmer_count(row)):
        absent |= tiers[start] == ABSENT
    return absent == 0


def longest_run(tiers: Bytes, span: Span) -> Span:
    """Return the first longest run of trusted k-mers in the span, which is empty if none is trusted."""
    best, start = Span(span.start, span.start), span.start
    for kmer in range(span.start, span.stop):
        if tiers[kmer] == ABSENT:
            start = kmer + 1
        elif kmer + 1 - start > best.stop - best.start:
            best = Span(start, kmer + 1)
    return best


def is_trusted_with(trusted: Filter, row: Row, start: int, position: int, base: int) -> bool:
    """Return whether the k-mer at `start` is trusted once `position`, which it contains, holds `base`."""
    if window(row.unknown, start) & ones(row.k) & ~(1 << (position - start)):
        return False
    changed = with_change(kmer_at(row, start), row.k, position - start, base_at(row, position) ^ base)
    return tier_of(trusted, changed) != ABSENT


@inline
def chunk_changes(batch: Batch, index: int, row: Row, first: int) -> int:
    """Return a bit for each of the 32 bases from `first` on that differs from what was read."""
    slot = slot_of(batch, index, first)
    differing = window(row.low, first) ^ batch.bases[slot] | window(row.high, first) ^ shift_down(batch.bases[slot], 32)
    return int((differing | window(row.unknown, first) ^ batch.flags[slot]) & LOW_HALF)


def list_changes(batch: Batch, index: int, row: Row, positions: Words) -> int:
    """Write the positions at which the row differs from what was read, and return how many there are."""
    count = 0
    for first in range(0, row.length, CHUNK_BASES):
        changes = chunk_changes(batch, index, row, first)
        while changes:
            positions[count] = first + trailing_zeros(changes)
            count += 1
            changes &= changes - 1
    return count


@inline
def was_unknown(batch: Batch, index: int, position: int) -> int:
    """Return 1 if the base was read as N or another ambiguity code."""
    return int((batch.flags[slot_of(batch, index, position)] >> (position & 31)) & 1)


@inline
def base_as_read(batch: Batch, index: int, position: int) -> int:
    """Return the code of the base before any correction."""
    bases = batch.bases[slot_of(batch, index, position)] >> (position & 31)
    return int(bases & 1 | bases >> 31 & 2)


def restore(batch: Batch, index: int, row: Row, position: int) -> None:
    """Put a base back to what was read."""
    set_base(row, position, base_as_read(batch, index, position))
    flip_bit(row.unknown, position, was_unknown(batch, index, position))


def revert_over_limit(task: CorrectionTask, index: int, row: Row, positions: Words) -> bool:
    """Revert the corrections in every window that is over `--max-corrections`. Return whether any was.

    An N counts for nothing, and a low-quality base for half.
    """
    count, undone = list_changes(task.batch, index, row, positions), 0
    for first in range(count):
        weight, stop = 0, first
        while stop < count and positions[stop] < positions[first] + LIMIT_WINDOW:
            if not was_unknown(task.batch, index, positions[stop]):
                weight += 2 - bit_at(row.low_quality, positions[stop])
            stop += 1
        if weight > task.rule.limit:
            for change in range(max(first, undone), stop):
                restore(task.batch, index, row, positions[change])
            undone = stop
    return undone > 0


def revert_unsupported(task: CorrectionTask, index: int, row: Row, tiers: Bytes, positions: Words) -> None:
    """Revert the corrections that lie in no run of trusted k-mers long enough to be more than chance."""
    count = list_changes(task.batch, index, row, positions)
    start, first, settled = 0, 0, 0
    for stop in range(kmer_count(row) + 1 if count else 0):
        if stop < kmer_count(row) and tiers[stop] != ABSENT:
            continue
        while first < count and positions[first] < start:
            first += 1
        last, needed = first, task.rule.least_run
        while last < count and positions[last] < stop + row.k - 1:
            is_suspect = bit_at(row.low_quality, positions[last]) | was_unknown(task.batch, index, positions[last])
            last, needed = last + 1, needed + (1 if is_suspect else RUN_PER_SUBSTITUTION)
        if stop - start >= max(needed, task.rule.least_run + RUN_PER_SUBSTITUTION):
            for change in range(settled, first):
                restore(task.batch, index, row, positions[change])
            settled = last
        start = stop + 1
    for change in range(settled, count):
        restore(task.batch, index, row, positions[change])
    scan_tiers(task.trusted, row, tiers)


def report_edits(batch: Batch, index: int, row: Row, positions: Words, results: Results) -> int:
    """Append the changes that the row owns to the results, and return how many changes it has in all."""
    count = list_changes(batch, index, row, positions)
    for change in range(count):
        position = positions[change]
        if owned_start(batch.rows[index]) <= position < owned_stop(batch.rows[index]):
            if results.counts[EDIT_COUNT] < results.capacity:
                edit = index << EDIT_ROW_SHIFT | position << 2 | base_at(row, position)
                results.edits[results.counts[EDIT_COUNT]] = edit
            results.counts[EDIT_COUNT] += 1
    return count


@inline
def longer_of(first: Span, second: Span) -> Span:
    return second if second.stop - second.start > first.stop - first.start else first


def verdict_of(row: Row, tiers: Bytes, changes: int, reasons: int) -> int:
    """Return the row's verdict, as `_layout` describes it. `reasons` are the flags for why errors were left.

    Only runs of at least VERIFYING_RUN trusted k-mers count, since even random bases meet the odd false positive.
    """
    first, last, trusted, run, needed, gap = -1, -1, 0, 0, min(VERIFYING_RUN, kmer_count(row)), Span(0, 0)
    for start in range(kmer_count(row)):
        run = run + 1 if tiers[start] != ABSENT else 0
        if run >= needed:
            gap = longer_of(gap, Span(last + 1, start + 1 - needed))
            first, last = start + 1 - needed if first < 0 else first, start
            trusted += needed if run == needed else 1
    if trusted == kmer_count(row):
        return 0
    gap = longer_of(gap, Span(last + 1, kmer_count(row)))
    verdict = OVER_LIMIT if reasons & OVER_LIMIT else AMBIGUOUS if reasons & AMBIGUOUS else LOW_COVERAGE
    verdict |= (gap.start + row.k - 1 if gap.start else 0) << GAP_START_SHIFT
    verdict |= (gap.stop if gap.stop < kmer_count(row) else row.length) << GAP_STOP_SHIFT
    if changes == 0 and (trusted == 0 or trusted < last - first + 1 or reasons & OVER_LIMIT):
        return UNFIXABLE | verdict
    if trusted == 0:
        return verdict
    return verdict | first << PREFIX_SHIFT | (kmer_count(row) - 1 - last) << SUFFIX_SHIFT


def report(
    task: CorrectionTask, index: int, row: Row, tiers: Bytes, reasons: int, positions: Words, results: Results
) -> None:
    """Apply the correction limit, and write the row's edits and verdict to the results."""
    if revert_over_limit(task, index, row, positions):
        reasons |= OVER_LIMIT
        scan_tiers(task.trusted, row, tiers)
    changes = report_edits(task.batch, index, row, positions, results)
    results.verdicts[index] = verdict_of(row, tiers, changes, reasons)


@inline
def settle(
    task: CorrectionTask, index: int, row: Row, tiers: Bytes, reasons: int, positions: Words, results: Results
) -> None:
    """Revert unsupported corrections, and report the row. `tiers` must describe the row as it stands."""
    revert_unsupported(task, index, row, tiers, positions)
    report(task, index, row, tiers, reasons, positions, results)
