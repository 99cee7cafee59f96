"""ZEC's correction: turn each group of weak k-mers solid by forward and backward search."""

from gpulighter._kernels.anchors import best_anchor
from gpulighter._kernels.edits import (
    Span,
    is_all_trusted,
    is_trusted_with,
    leading_position,
    longest_run,
    scan_tiers,
    scanned_row,
    settle,
)
from gpulighter._kernels.greedy import reach_beyond
from gpulighter._kernels.kmers import (
    PLANE_WORDS,
    ROW_WORDS,
    Row,
    base_at,
    bit_at,
    kmer_at,
    kmer_count,
    mirrored,
    set_base,
)
from gpulighter._layout import ABSENT, AMBIGUOUS, ROW_BASES, CorrectionTask, Filter, Results
from gpulighter._native.language import Bytes, Words, inline, kernel, local_bytes, local_words
from gpulighter._tuning.zec import MIN_GROUP, ZEC_MAX_STEPS

SNAPSHOTS = 2 * ROW_WORDS


@inline
def copy_row(target: Words, source: Words) -> None:
    for word in range(ROW_WORDS):
        target[word] = source[word]


def extends_enough(trusted: Filter, row: Row, last: int, step: int, missing: int) -> bool:
    """Return whether the k-mer `last` can be extended by `missing` solid k-mers past the read's end."""
    kmer = kmer_at(row, last)
    return reach_beyond(trusted, kmer if step > 0 else mirrored(kmer), row.k, missing) >= missing


def walk(trusted: Filter, row: Row, first: int, step: int, count: int, free: int, missing: int) -> bool:
    """Make `count` k-mers from `first` on solid, by a depth-first search. Return whether that succeeded.

    Only the leading bases of the first `free` k-mers may change. On failure the row is left in any state.
    """
    own, next_change = local_bytes(ROW_BASES), local_bytes(ROW_BASES)
    depth, deepest = 0, -1
    for _ in range(ZEC_MAX_STEPS):
        start = first + depth * step
        position = leading_position(row, start, step)
        if depth > deepest:
            own[depth], next_change[depth], deepest = (
                base_at(row, position) | bit_at(row.unknown, position) << 2,
                0,
                depth,
            )
        change, is_unknown = next_change[depth], own[depth] >> 2
        if change > (3 if depth < free else 0 - is_unknown):
            if depth == 0:
                return False
            next_change[depth], depth = 0, depth - 1
        elif is_trusted_with(trusted, row, start, position, own[depth] & 3 ^ change):
            set_base(row, position, own[depth] & 3 ^ change)
            next_change[depth] = 4 if change == 0 and not is_unknown else change + 1
            if depth + 1 < count:
                depth += 1
            elif extends_enough(trusted, row, start, step, missing):
                return True
        else:
            next_change[depth] = change + 1
    return False


def fix_group(trusted: Filter, row: Row, space: Words, group: Span) -> int:
    """Correct a group of weak k-mers that has a solid neighbour. Return AMBIGUOUS if the two searches disagree."""
    snapshots, size = local_words(SNAPSHOTS), group.stop - group.start
    copy_row(snapshots, space)
    reasons = 0
    if group.start == 0 or group.stop == kmer_count(row):
        first, step = (group.stop - 1, -1) if group.start == 0 else (group.start, 1)
        is_fixed = walk(trusted, row, first, step, size, size, max(MIN_GROUP - size, 0))
    elif size < row.k:
        is_fixed = walk(trusted, row, group.start, 1, min(row.k, kmer_count(row) - group.start), 1, 0)
    else:
        is_fixed = walk(trusted, row, group.start, 1, size, size - row.k + 1, 0)
        if is_fixed:
            forward = snapshots[ROW_WORDS:]
            copy_row(forward, space)
            copy_row(space, snapshots)
            is_fixed = walk(trusted, row, group.stop - 1, -1, size, size - row.k + 1, 0)
            for word in range((row.length + 63) >> 6):
                low, high = forward[1 + word], forward[1 + PLANE_WORDS + word]
                if is_fixed and (low != row.low[word] or high != row.high[word]):
                    is_fixed, reasons = False, AMBIGUOUS
    if not is_fixed:
        copy_row(space, snapshots)
    return reasons


def fix_groups(trusted: Filter, row: Row, space: Words, tiers: Bytes) -> int:
    """Correct each group of weak k-mers in the row, and return the flags for why errors were left."""
    whole = Span(0, kmer_count(row))
    if longest_run(tiers, whole).stop == 0:
        anchor = best_anchor(trusted, row, whole)
        if anchor.run == 0:
            return 0
        set_base(row, anchor.position, anchor.base)
        scan_tiers(trusted, row, tiers)
    start, reasons = 0, 0
    while start < whole.stop:
        stop = start
        while stop < whole.stop and tiers[stop] == ABSENT:
            stop += 1
        if stop > start:
            reasons |= fix_group(trusted, row, space, Span(start, stop))
            scan_tiers(trusted, row, tiers)
        start = stop + 1
    return reasons


@kernel
def zec_rows(task: CorrectionTask, results: Results) -> None:
    """Correct and report every row of the batch that has a weak k-mer."""
    space, tiers, positions = local_words(ROW_WORDS), local_bytes(ROW_BASES), local_words(ROW_BASES)
    for index in range(task.batch.count):
        row = scanned_row(task, index, space, tiers)
        if not is_all_trusted(row, tiers):
            has_solid_kmer = longest_run(tiers, Span(0, kmer_count(row))).stop > 0
            reasons = fix_groups(task.trusted, row, space, tiers)
            if not has_solid_kmer and not is_all_trusted(row, tiers):
                # A read without a solid k-mer is changed only if that makes all of it solid.
                scanned_row(task, index, space, tiers)
            settle(task, index, row, tiers, reasons, positions, results)
