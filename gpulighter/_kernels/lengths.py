"""Pass 3 of the adaptive method, second part: search each hard row's insert, at one length or at two.

Long k-mers tell the copies of a repeat apart. Short ones reach into the stretches of a noisy read that no long one
covers, but there they change only bases that are doubtful anyway.
"""

from gpulighter._kernels.adapters import adapter_start, insert_length, undo_in_stub
from gpulighter._kernels.doubts import support_of
from gpulighter._kernels.fixes import Span, is_all_trusted, longest_run, report, restore, scan_tiers, substitution_cost
from gpulighter._kernels.kmers import (
    ROW_WORDS,
    Row,
    at_length,
    base_at,
    bit_at,
    cut_to,
    kmer_count,
    load_row,
    set_base,
    touch_all,
)
from gpulighter._kernels.search import search_row
from gpulighter._layout import (
    ABSENT,
    EDIT_COUNT,
    EDIT_SUPPORT_SHIFT,
    HARD_COUNT,
    LENGTH_MASK,
    ROW_BASES,
    Given,
    Results,
)
from gpulighter._native.language import Bytes, Words, inline, kernel, local_bytes, local_words
from gpulighter._tuning.adaptive import FIRM_RUN, SAFE_COST

UNKNOWN = 4


@inline
def with_short_set(given: Given) -> Given:
    return Given(given.batch, given.qualities, given.shorter, given.shorter, given.rule)


def scanned_at(given: Given, row: Row, k: int, tiers: Bytes) -> Row:
    touch_all(row)
    scan_tiers(given.trusted, at_length(row, k), tiers)
    return at_length(row, k)


def mark_covered(row: Row, tiers: Bytes, covered: Bytes) -> None:
    """The bases under a firm run of trusted k-mers."""
    run, reach = 0, row.length
    for position in range(row.length - 1, -1, -1):
        covered[position] = 0
        run = run + 1 if position < kmer_count(row) and tiers[position] != ABSENT else 0
        if run >= FIRM_RUN:
            for under in range(position, min(position + FIRM_RUN - 1 + row.k, reach)):
                covered[under] = 1
            reach = position


@inline
def code_at(row: Row, position: int) -> int:
    return UNKNOWN if bit_at(row.unknown, position) else base_at(row, position)


def note_codes(row: Row, codes: Bytes) -> None:
    for position in range(row.length):
        codes[position] = code_at(row, position)


def take_codes(given: Given, index: int, row: Row, codes: Bytes, covered: Bytes, where: int) -> bool:
    """Put the codes back at the bases whose mark is `where`. Returns whether any other base differs from them."""
    differs = False
    for position in range(row.length):
        if code_at(row, position) == codes[position]:
            continue
        if covered[position] != where:
            differs = True
        elif codes[position] == UNKNOWN:
            restore(given.batch, index, row, position)
        else:
            set_base(row, position, codes[position])
    return differs


def search_if_anchored(given: Given, index: int, row: Row, tiers: Bytes, positions: Words) -> int:
    """Short k-mers find an anchor for far less than long ones."""
    run = longest_run(tiers, Span(0, kmer_count(row)))
    return search_row(given, index, row, tiers, positions) if run.stop - run.start >= FIRM_RUN else 0


def search_at_both(given: Given, index: int, row: Row, tiers: Bytes, positions: Words) -> int:
    """Long, short in what that leaves uncovered, and long again. `tiers` describes the row before and after."""
    reasons = search_if_anchored(given, index, row, tiers, positions)
    if row.length < given.rule.short_k or (kmer_count(row) > 0 and is_all_trusted(row, tiers)):
        return reasons
    covered, codes, short = local_bytes(ROW_BASES), local_bytes(ROW_BASES), with_short_set(given)
    mark_covered(row, tiers, covered)
    note_codes(row, codes)
    reasons |= search_row(short, index, scanned_at(short, row, given.rule.short_k, tiers), tiers, positions)
    if take_codes(given, index, row, codes, covered, 1):
        note_codes(row, codes)
        reasons |= search_if_anchored(given, index, scanned_at(given, row, row.k, tiers), tiers, positions)
        mark_covered(row, tiers, covered)
        take_codes(given, index, row, codes, covered, 0)
        for position in range(row.length):
            if not covered[position] and substitution_cost(given, index, position) > SAFE_COST:
                restore(given.batch, index, row, position)
    scanned_at(given, row, row.k, tiers)
    return reasons


def add_supports(given: Given, index: int, row: Row, first_edit: int, results: Results) -> None:
    for entry in range(first_edit, min(results.counts[EDIT_COUNT], results.capacity)):
        support = support_of(given, index, row, results.edits[entry] >> 2 & LENGTH_MASK)
        results.edits[entry] |= support << EDIT_SUPPORT_SHIFT


@kernel
def search_rows(given: Given, results: Results, hard: Words) -> None:
    """A verdict is on the whole row, and by the short k-mers unless all the long ones are trusted."""
    space, tiers, positions = local_words(ROW_WORDS), local_bytes(ROW_BASES), local_words(ROW_BASES)
    for entry in range(results.counts[HARD_COUNT]):
        index, first_edit, reasons = hard[entry], results.counts[EDIT_COUNT], 0
        row = load_row(given.batch, index, given.rule.k, space)
        stub = adapter_start(given, index, row)
        insert = cut_to(row, insert_length(given, row, stub))
        scan_tiers(given.trusted, insert, tiers)
        if given.rule.short_k:
            reasons = search_at_both(given, index, insert, tiers, positions)
        elif kmer_count(insert) > 0:
            reasons = search_row(given, index, insert, tiers, positions)
        undo_in_stub(given, index, insert, stub)
        if insert.length < row.length:
            cut_to(row, row.length)
        scan_tiers(given.trusted, row, tiers)
        if given.rule.short_k and not (kmer_count(row) > 0 and is_all_trusted(row, tiers)):
            short = with_short_set(given)
            report(short, index, scanned_at(short, row, given.rule.short_k, tiers), tiers, reasons, positions, results)
        else:
            report(given, index, row, tiers, reasons, positions, results)
        if given.rule.reports_support:
            add_supports(given, index, row, first_edit, results)
