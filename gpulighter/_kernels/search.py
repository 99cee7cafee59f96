"""The search of one row at one length: find an anchor, sweep from it, and take back what is in doubt."""

from gpulighter._kernels.beam import sweep
from gpulighter._kernels.doubts import undo_all_doubted
from gpulighter._kernels.fixes import (
    Span,
    find_anchor,
    is_guarded,
    keep_vouched,
    list_changes,
    longest_run,
    restore,
    scan_tiers,
    substitution_cost,
)
from gpulighter._kernels.kmers import PLANE_WORDS, Row, cleared, flip_bit, kmer_count, next_set, set_base
from gpulighter._layout import (
    ABSENT,
    AMBIGUOUS,
    ROW_BASES,
    STRONG,
    TIERS,
    Given,
)
from gpulighter._native.language import Bytes, Words, local_bytes, local_words
from gpulighter._tuning.adaptive import FIRM_RUN, SWEEPS, TIE_MARGIN
from gpulighter._tuning.common import MIN_ANCHOR


def first_firm(row: Row, tiers: Bytes, step: int) -> int:
    """Going in the direction `step`, the k-mer that opens the first firm run; failing that, the longest run."""
    start, run = 0 if step > 0 else kmer_count(row) - 1, 0
    while 0 <= start < kmer_count(row):
        run = run + 1 if tiers[start] != ABSENT else 0
        if run == FIRM_RUN:
            return start - step * (FIRM_RUN - 1)
        start += step
    best = longest_run(tiers, Span(0, kmer_count(row)))
    return best.start if step > 0 else best.stop - 1


def sweep_both_ways(given: Given, index: int, row: Row, tiers: Bytes, tied: Words) -> None:
    """Right from the longest run, back over the whole row, and right again if a stretch is still unexplained."""
    first = longest_run(tiers, Span(0, kmer_count(row))).start
    for turn in range(SWEEPS):
        step = -1 if turn == 1 else 1
        start = first if turn == 0 else first_firm(row, tiers, step)
        if turn == 2 and start == first:
            break
        if start >= 0:
            sweep(given, index, row, tiers, start, step, tied)
            scan_tiers(given.trusted, row, tiers)


def gains_enough(given: Given, index: int, row: Row, tiers: Bytes, positions: Words) -> bool:
    """Whether a row that had no anchor is now cheaper, substitutions included. Undoes them if not."""
    costs, count = given.rule.step_costs, list_changes(given.batch, index, row, positions)
    gain = costs[TIERS * STRONG + ABSENT] if tiers[0] != ABSENT and tiers[kmer_count(row) - 1] != ABSENT else 0
    for start in range(kmer_count(row)):
        gain += costs[TIERS * ABSENT + ABSENT] if tiers[start] != ABSENT else 0
    for change in range(count):
        position = positions[change]
        gain -= substitution_cost(given, index, position)
    if gain < TIE_MARGIN:
        for change in range(count):
            restore(given.batch, index, row, positions[change])
    return bool(gain >= TIE_MARGIN)


def make_anchor(given: Given, index: int, row: Row, run: int) -> bool:
    """Substitute so that the row has a longer trusted run than `run`, if that can be done.

    Guarded bases are not tried, so a foreign read is soon given up.
    """
    guarded = cleared(local_words(PLANE_WORDS))
    for position in range(row.length if given.rule.short_k else 0):
        flip_bit(guarded, position, is_guarded(given, substitution_cost(given, index, position)))
    anchor = find_anchor(given.trusted, row, Span(0, kmer_count(row)), guarded, FIRM_RUN)
    if anchor.run > run:
        set_base(row, anchor.position, anchor.base)
    return anchor.run > run


def undo_tied(given: Given, index: int, row: Row, tied: Words) -> bool:
    """These go last, so that the substitutions beside them are vouched for by whole k-mers."""
    first = position = next_set(tied, 0, row.length)
    while position < row.length:
        restore(given.batch, index, row, position)
        position = next_set(tied, position + 1, row.length)
    return first < row.length


def search_row(given: Given, index: int, row: Row, tiers: Bytes, positions: Words) -> int:
    run, as_read = longest_run(tiers, Span(0, kmer_count(row))), local_bytes(ROW_BASES)
    for start in range(kmer_count(row)):
        as_read[start] = tiers[start]
    length = run.stop - run.start
    is_anchor_made = length < min(MIN_ANCHOR, kmer_count(row)) and make_anchor(given, index, row, length)
    if length == 0 and not is_anchor_made:
        return 0
    scan_tiers(given.trusted, row, tiers)
    tied = cleared(local_words(PLANE_WORDS))
    sweep_both_ways(given, index, row, tiers, tied)
    is_given_up = is_anchor_made and not gains_enough(given, index, row, tiers, positions)
    is_doubted = not is_given_up and undo_all_doubted(given, index, row, tiers, as_read, positions)
    scan_tiers(given.trusted, row, tiers)
    keep_vouched(given, index, row, tiers, positions)
    if undo_tied(given, index, row, tied):
        scan_tiers(given.trusted, row, tiers)
        return AMBIGUOUS
    return AMBIGUOUS if is_doubted else 0
