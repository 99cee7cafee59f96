"""The adaptive method's search kernel: corrects the rows that the fast path left, with one k-mer size or two.

Long k-mers tell the copies of a repeat apart. Short ones reach into the stretches of a noisy read that no long one
covers, but there they change only low-confidence bases.
"""

from gpulighter._kernels.adapters import adapter_start, insert_length, revert_in_partial_adapter
from gpulighter._kernels.edits import Span, is_all_trusted, longest_run, report, restore, scan_tiers, substitution_cost
from gpulighter._kernels.kmers import (
    ROW_WORDS,
    Row,
    base_at,
    bit_at,
    cut_to,
    kmer_count,
    load_row,
    set_base,
    touch_all,
    with_k,
)
from gpulighter._kernels.reverts import support_of
from gpulighter._kernels.search import search_row
from gpulighter._layout import (
    ABSENT,
    EDIT_COUNT,
    EDIT_SUPPORT_SHIFT,
    HARD_COUNT,
    LENGTH_MASK,
    ROW_BASES,
    CorrectionTask,
    Results,
)
from gpulighter._native.language import Bytes, Words, inline, kernel, local_bytes, local_words
from gpulighter._tuning.adaptive import CONFIDENT_COST, RELIABLE_RUN

UNKNOWN = 4


@inline
def with_short_set(task: CorrectionTask) -> CorrectionTask:
    """Return the task with filter C, of the short k-mers, in place of filter B."""
    return CorrectionTask(task.batch, task.qualities, task.shorter, task.shorter, task.rule)


def scanned_at(task: CorrectionTask, row: Row, k: int, tiers: Bytes) -> Row:
    """Return the row as k-mers of size `k`, and fill `tiers` for them."""
    touch_all(row)
    scan_tiers(task.trusted, with_k(row, k), tiers)
    return with_k(row, k)


def mark_covered(row: Row, tiers: Bytes, covered: Bytes) -> None:
    """Set `covered` to 1 for the bases under a reliable run of trusted k-mers, and to 0 for the others."""
    run, reach = 0, row.length
    for position in range(row.length - 1, -1, -1):
        covered[position] = 0
        run = run + 1 if position < kmer_count(row) and tiers[position] != ABSENT else 0
        if run >= RELIABLE_RUN:
            for under in range(position, min(position + RELIABLE_RUN - 1 + row.k, reach)):
                covered[under] = 1
            reach = position


@inline
def code_at(row: Row, position: int) -> int:
    return UNKNOWN if bit_at(row.unknown, position) else base_at(row, position)


def note_codes(row: Row, codes: Bytes) -> None:
    """Save the row's present bases, for `take_codes`."""
    for position in range(row.length):
        codes[position] = code_at(row, position)


def take_codes(task: CorrectionTask, index: int, row: Row, codes: Bytes, covered: Bytes, where: int) -> bool:
    """Put the saved `codes` back where `covered` equals `where`. Return whether any other base differs from them."""
    differs = False
    for position in range(row.length):
        if code_at(row, position) == codes[position]:
            continue
        if covered[position] != where:
            differs = True
        elif codes[position] == UNKNOWN:
            restore(task.batch, index, row, position)
        else:
            set_base(row, position, codes[position])
    return differs


def search_if_anchored(task: CorrectionTask, index: int, row: Row, tiers: Bytes, positions: Words) -> int:
    """Search the row only if it has an anchor already, since short k-mers find one far more cheaply."""
    run = longest_run(tiers, Span(0, kmer_count(row)))
    return search_row(task, index, row, tiers, positions) if run.stop - run.start >= RELIABLE_RUN else 0


def search_with_both_k(task: CorrectionTask, index: int, row: Row, tiers: Bytes, positions: Words) -> int:
    """Search with the long k, with the short k where that left bases uncovered, and with the long k again.

    Return the flags for why errors were left. `tiers` describes the row's long k-mers before and after.
    """
    reasons = search_if_anchored(task, index, row, tiers, positions)
    if row.length < task.rule.short_k or (kmer_count(row) > 0 and is_all_trusted(row, tiers)):
        return reasons
    covered, codes, short = local_bytes(ROW_BASES), local_bytes(ROW_BASES), with_short_set(task)
    mark_covered(row, tiers, covered)
    note_codes(row, codes)
    reasons |= search_row(short, index, scanned_at(short, row, task.rule.short_k, tiers), tiers, positions)
    if take_codes(task, index, row, codes, covered, 1):
        note_codes(row, codes)
        reasons |= search_if_anchored(task, index, scanned_at(task, row, row.k, tiers), tiers, positions)
        mark_covered(row, tiers, covered)
        take_codes(task, index, row, codes, covered, 0)
        for position in range(row.length):
            if not covered[position] and substitution_cost(task, index, position) > CONFIDENT_COST:
                restore(task.batch, index, row, position)
    scanned_at(task, row, row.k, tiers)
    return reasons


def add_supports(task: CorrectionTask, index: int, row: Row, first_edit: int, results: Results) -> None:
    """Add to each of the row's edits the tier at which other reads share the base that it replaces."""
    for entry in range(first_edit, min(results.counts[EDIT_COUNT], results.capacity)):
        support = support_of(task, index, row, results.edits[entry] >> 2 & LENGTH_MASK)
        results.edits[entry] |= support << EDIT_SUPPORT_SHIFT


@kernel
def search_rows(task: CorrectionTask, results: Results, hard: Words) -> None:
    """Correct the rows listed in `hard`, up to their adapters, and report them.

    A verdict is on the whole row. It goes by the short k-mers unless all the long ones are trusted.
    """
    space, tiers, positions = local_words(ROW_WORDS), local_bytes(ROW_BASES), local_words(ROW_BASES)
    for entry in range(results.counts[HARD_COUNT]):
        index, first_edit, reasons = hard[entry], results.counts[EDIT_COUNT], 0
        row = load_row(task.batch, index, task.rule.k, space)
        adapter_at = adapter_start(task, index, row)
        insert = cut_to(row, insert_length(task, row, adapter_at))
        scan_tiers(task.trusted, insert, tiers)
        if task.rule.short_k:
            reasons = search_with_both_k(task, index, insert, tiers, positions)
        elif kmer_count(insert) > 0:
            reasons = search_row(task, index, insert, tiers, positions)
        revert_in_partial_adapter(task, index, insert, adapter_at)
        if insert.length < row.length:
            cut_to(row, row.length)
        scan_tiers(task.trusted, row, tiers)
        if task.rule.short_k and not (kmer_count(row) > 0 and is_all_trusted(row, tiers)):
            short = with_short_set(task)
            report(short, index, scanned_at(short, row, task.rule.short_k, tiers), tiers, reasons, positions, results)
        else:
            report(task, index, row, tiers, reasons, positions, results)
        if task.rule.reports_support:
            add_supports(task, index, row, first_edit, results)
