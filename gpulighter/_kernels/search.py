"""Corrects one row at one k-mer size: finds an anchor, searches from it in both directions, and reviews the result.

The work is split in three, so that the search can be simple and greedy about cost while the caution lives elsewhere:
- An anchor is a run of trusted k-mers to start from. A row without one gets it from a single substitution.
- `beam` finds the cheapest substitutions from there. It knows only qualities and tiers.
- `reverts` takes back those that something other than an error explains. It can only restore bases, so a mistake in it
  leaves an error but never makes one.
"""

from gpulighter._kernels.anchors import find_anchor
from gpulighter._kernels.beam import sweep
from gpulighter._kernels.edits import (
    Span,
    list_changes,
    longest_run,
    may_mark_a_copy,
    restore,
    revert_unsupported,
    scan_tiers,
    substitution_cost,
)
from gpulighter._kernels.kmers import PLANE_WORDS, Row, cleared, flip_bit, kmer_count, next_set, set_base
from gpulighter._kernels.reverts import revert_unlikely_errors
from gpulighter._layout import (
    ABSENT,
    AMBIGUOUS,
    ROW_BASES,
    STRONG,
    TIERS,
    CorrectionTask,
)
from gpulighter._native.language import Bytes, Words, local_bytes, local_words
from gpulighter._tuning.adaptive import RELIABLE_RUN, SWEEPS, TIE_MARGIN
from gpulighter._tuning.common import MIN_ANCHOR


def first_reliable_kmer(row: Row, tiers: Bytes, step: int) -> int:
    """Return the k-mer that opens the first run of RELIABLE_RUN trusted ones in the direction `step`.

    Without such a run, return the one that opens the longest.
    """
    start, run = 0 if step > 0 else kmer_count(row) - 1, 0
    while 0 <= start < kmer_count(row):
        run = run + 1 if tiers[start] != ABSENT else 0
        if run == RELIABLE_RUN:
            return start - step * (RELIABLE_RUN - 1)
        start += step
    best = longest_run(tiers, Span(0, kmer_count(row)))
    return best.start if step > 0 else best.stop - 1


def sweep_both_ways(task: CorrectionTask, index: int, row: Row, tiers: Bytes, tied: Words) -> None:
    """Search rightwards from the longest trusted run, leftwards over the whole row, and if need be right again."""
    first = longest_run(tiers, Span(0, kmer_count(row))).start
    for turn in range(SWEEPS):
        step = -1 if turn == 1 else 1
        start = first if turn == 0 else first_reliable_kmer(row, tiers, step)
        if turn == 2 and start == first:
            break
        if start >= 0:
            sweep(task, index, row, tiers, start, step, tied)
            scan_tiers(task.trusted, row, tiers)


def gains_enough(task: CorrectionTask, index: int, row: Row, tiers: Bytes, positions: Words) -> bool:
    """Return whether a row that had no anchor is cheaper with its substitutions. If not, revert them."""
    costs, count = task.rule.step_costs, list_changes(task.batch, index, row, positions)
    gain = costs[TIERS * STRONG + ABSENT] if tiers[0] != ABSENT and tiers[kmer_count(row) - 1] != ABSENT else 0
    for start in range(kmer_count(row)):
        gain += costs[TIERS * ABSENT + ABSENT] if tiers[start] != ABSENT else 0
    for change in range(count):
        position = positions[change]
        gain -= substitution_cost(task, index, position)
    if gain < TIE_MARGIN:
        for change in range(count):
            restore(task.batch, index, row, positions[change])
    return bool(gain >= TIE_MARGIN)


def make_anchor(task: CorrectionTask, index: int, row: Row, run: int) -> bool:
    """Make the one substitution that gives the longest trusted run, if that exceeds `run`. Return whether it did.

    Bases that may mark a copy of a repeat are not tried, so a contaminant read is soon given up.
    """
    copy_markers = cleared(local_words(PLANE_WORDS))
    for position in range(row.length if task.rule.short_k else 0):
        flip_bit(copy_markers, position, may_mark_a_copy(task, substitution_cost(task, index, position)))
    anchor = find_anchor(task.trusted, row, Span(0, kmer_count(row)), copy_markers, RELIABLE_RUN)
    if anchor.run > run:
        set_base(row, anchor.position, anchor.base)
    return anchor.run > run


def revert_tied(task: CorrectionTask, index: int, row: Row, tied: Words) -> bool:
    """Revert the substitutions marked in `tied`, and return whether there were any.

    This comes last, so that whole k-mers can still support the substitutions beside them.
    """
    first = position = next_set(tied, 0, row.length)
    while position < row.length:
        restore(task.batch, index, row, position)
        position = next_set(tied, position + 1, row.length)
    return first < row.length


def search_row(task: CorrectionTask, index: int, row: Row, tiers: Bytes, positions: Words) -> int:
    """Correct the row in place. Return AMBIGUOUS if a substitution was reverted as doubtful, or else 0."""
    run, as_read = longest_run(tiers, Span(0, kmer_count(row))), local_bytes(ROW_BASES)
    for start in range(kmer_count(row)):
        as_read[start] = tiers[start]
    length = run.stop - run.start
    is_anchor_made = length < min(MIN_ANCHOR, kmer_count(row)) and make_anchor(task, index, row, length)
    if length == 0 and not is_anchor_made:
        return 0
    scan_tiers(task.trusted, row, tiers)
    tied = cleared(local_words(PLANE_WORDS))
    sweep_both_ways(task, index, row, tiers, tied)
    is_given_up = is_anchor_made and not gains_enough(task, index, row, tiers, positions)
    is_doubted = not is_given_up and revert_unlikely_errors(task, index, row, tiers, as_read, positions)
    scan_tiers(task.trusted, row, tiers)
    revert_unsupported(task, index, row, tiers, positions)
    if revert_tied(task, index, row, tied):
        scan_tiers(task.trusted, row, tiers)
        return AMBIGUOUS
    return AMBIGUOUS if is_doubted else 0
