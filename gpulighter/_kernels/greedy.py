"""Lighter's correction: from the longest trusted run outwards, make the substitution that extends it furthest."""

from typing import NamedTuple

from gpulighter._kernels.anchors import best_anchor
from gpulighter._kernels.bloom import tier_of
from gpulighter._kernels.edits import (
    NO_BASE,
    TIED,
    Span,
    is_all_trusted,
    is_trusted_with,
    leading_position,
    longest_run,
    scan_tiers,
    scanned_row,
    settle,
)
from gpulighter._kernels.kmers import (
    ROW_WORDS,
    Kmer,
    Row,
    base_at,
    bit_at,
    followed_by,
    kmer_at,
    kmer_count,
    mirrored,
    set_base,
    with_change,
)
from gpulighter._layout import ABSENT, AMBIGUOUS, ROW_BASES, CorrectionTask, Filter, Results
from gpulighter._native.language import Bytes, kernel, local_bytes, local_words
from gpulighter._tuning.common import MIN_ANCHOR
from gpulighter._tuning.lighter import DISTRUSTED, MAX_STRETCHES

STRETCH_WORDS = 2 * MAX_STRETCHES


class Choice(NamedTuple):
    base: int
    score: int


class Stop(NamedTuple):
    """The k-mer at which correction ended, and why."""

    kmer: int
    reasons: int


def reach_beyond(trusted: Filter, kmer: Kmer, k: int, most: int) -> int:
    """Return how many bases, up to `most`, the k-mer can be extended through trusted k-mers past the read's end."""
    for reach in range(most):
        base = 0
        while base < 4 and tier_of(trusted, followed_by(kmer, k, base)) == ABSENT:
            base += 1
        if base == 4:
            return reach
        kmer = followed_by(kmer, k, base)
    return most


def score_with(trusted: Filter, row: Row, start: int, step: int, end: int, base: int) -> int:
    """Return how many k-mers in a row from `start` on are trusted once its leading base is `base`.

    At most k count. Near `end`, the run may go on past the read.
    """
    position, run = leading_position(row, start, step), 0
    while run < row.k and start + run * step != end:
        if not is_trusted_with(trusted, row, start + run * step, position, base):
            return run
        run += 1
    last = start + (run - 1) * step
    kmer = with_change(kmer_at(row, last), row.k, position - last, base_at(row, position) ^ base)
    return run + reach_beyond(trusted, kmer if step > 0 else mirrored(kmer), row.k, min(row.k - run, row.k // 2))


def best_substitution(trusted: Filter, row: Row, start: int, step: int, end: int) -> Choice:
    """Return the new leading base of the k-mer that scores best, or NO_BASE, or TIED."""
    position, best = leading_position(row, start, step), Choice(NO_BASE, 0)
    for base in range(4):
        if base != base_at(row, position) or bit_at(row.unknown, position):
            score = score_with(trusted, row, start, step, end, base)
            if score >= max(best.score, 1):
                best = Choice(base if score > best.score else TIED, score)
    return best


def fix_at(trusted: Filter, row: Row, anchor: int, trouble: int, step: int, end: int) -> int:
    """Make the substitution that extends a trusted run furthest. Return the new base, or NO_BASE, or TIED.

    All positions are those of k-mers. The run starts at `anchor`, and goes in the direction `step` (1 or -1) towards
    `end`. `trouble` is its first untrusted k-mer. The k-mers just before that may be false positives, and are tried
    too.
    """
    best, start = best_substitution(trusted, row, trouble, step, end), trouble
    if best.score < min(row.k, abs(end - trouble)):
        for back in range(1, min(DISTRUSTED + 1, abs(trouble - anchor))):
            earlier = best_substitution(trusted, row, trouble - back * step, step, end)
            if earlier.base >= 0 and earlier.score - back > best.score:
                best, start = Choice(earlier.base, earlier.score - back), trouble - back * step
    if best.base >= 0:
        set_base(row, leading_position(row, start, step), best.base)
    return best.base


def extend(trusted: Filter, row: Row, tiers: Bytes, anchor: int, step: int, end: int) -> Stop:
    """Correct from the trusted k-mer `anchor` towards `end`, as far as that is possible."""
    start = anchor + step
    while start != end:
        if tiers[start] == ABSENT:
            base = fix_at(trusted, row, anchor, start, step, end)
            if base < 0:
                return Stop(start, AMBIGUOUS if base == TIED else 0)
            scan_tiers(trusted, row, tiers)
            anchor = start
        start += step
    return Stop(end, 0)


def correct_greedily(task: CorrectionTask, row: Row, tiers: Bytes) -> int:
    """Correct the row, and return the flags for why errors were left.

    A stretch that correction could not reach is taken up as a read of its own.
    """
    pending, count, reasons = local_words(STRETCH_WORDS), 1, 0
    pending[0], pending[1] = 0, kmer_count(row)
    while count:
        count -= 1
        span = Span(pending[2 * count], pending[2 * count + 1])
        run = longest_run(tiers, span)
        if run.start == run.stop:
            anchor = best_anchor(task.trusted, row, span)
            if anchor.run < min(MIN_ANCHOR, kmer_count(row)):
                continue
            set_base(row, anchor.position, anchor.base)
            scan_tiers(task.trusted, row, tiers)
            run = longest_run(tiers, span)
        for side in range(2):
            step, end = (1, span.stop) if side == 0 else (-1, span.start - 1)
            stuck, reason = extend(task.trusted, row, tiers, run.start if side == 0 else run.stop - 1, step, end)
            if stuck != end:
                reasons |= reason
                rest = Span(stuck + row.k, span.stop) if side == 0 else Span(span.start, stuck - row.k + 1)
                if rest.start < rest.stop and count < MAX_STRETCHES:
                    pending[2 * count], pending[2 * count + 1] = rest.start, rest.stop
                    count += 1
    return reasons


@kernel
def greedy_rows(task: CorrectionTask, results: Results) -> None:
    """Correct and report every row of the batch that has an untrusted k-mer."""
    space, tiers, positions = local_words(ROW_WORDS), local_bytes(ROW_BASES), local_words(ROW_BASES)
    for index in range(task.batch.count):
        row = scanned_row(task, index, space, tiers)
        if not is_all_trusted(row, tiers):
            settle(task, index, row, tiers, correct_greedily(task, row, tiers), positions, results)
