"""Reverts the adaptive method's substitutions where an allele, a paralogue, a junction or a slip explains the base."""

from gpulighter._kernels.bloom import tier_of
from gpulighter._kernels.edits import (
    Span,
    allele_cost_of,
    base_as_read,
    list_changes,
    may_mark_a_copy,
    restore,
    scan_tiers,
    substitution_cost,
    was_unknown,
)
from gpulighter._kernels.kmers import (
    ROW_WORDS,
    Row,
    base_at,
    bit_at,
    cut_to,
    is_known,
    kmer_at,
    kmer_count,
    load_row,
    ones,
    set_base,
    window,
    with_change,
)
from gpulighter._layout import ABSENT, ALL_KMERS_STRONG, FAIR, ROW_BASES, STRONG, WEAK, CorrectionTask, Filter
from gpulighter._native.language import Bytes, Words, inline, local_words
from gpulighter._tuning.adaptive import (
    BASES_PER_COST,
    FAIR_LEAD,
    JUNCTION_WEIGHT,
    MOSTLY_STRONG_RATIO,
    NOISY_READ_COST,
    RELIABLE_RUN,
    REWRITTEN_END,
    SLIP_REACH,
    SLIPPERY_RUN,
    STRONG_READ_COST,
    VARIANT_COST,
)


@inline
def kmers_over(row: Row, position: int, margin: int) -> Span:
    """Return the k-mers that contain the position, and `margin` more on either side."""
    return Span(max(position - row.k + 1 - margin, 0), min(position + 1 + margin, kmer_count(row)))


def is_mostly_strong(tiers: Bytes, span: Span) -> bool:
    """Return whether the span's strong k-mers far outnumber its weak and fair ones."""
    balance = 0
    for start in range(span.start, span.stop):
        balance += 1 if tiers[start] == STRONG else -MOSTLY_STRONG_RATIO if tiers[start] != ABSENT else 0
    return balance > 0


def strength_of(row: Row, tiers: Bytes) -> int:
    """Return ALL_KMERS_STRONG if every k-mer of the row is strong, 1 if most are, and otherwise 0."""
    shared_bits = STRONG
    for start in range(kmer_count(row)):
        shared_bits &= tiers[start]
    return ALL_KMERS_STRONG if shared_bits == STRONG else int(is_mostly_strong(tiers, Span(0, kmer_count(row))))


@inline
def tier_with(trusted: Filter, row: Row, start: int, position: int, change: int) -> int:
    """Return the tier of the k-mer at `start` once `change` is XORed into the base at `position`."""
    changed = with_change(kmer_at(row, start), row.k, position - start, change)
    return tier_of(trusted, changed) if is_known(row, start) else ABSENT


def support_of(task: CorrectionTask, index: int, row: Row, position: int) -> int:
    """Return the tier at which other reads share the uncorrected base: WEAK, FAIR or ABSENT.

    The row's other bases are taken as corrected. Mostly strong k-mers with a gap among them come from other repeats,
    and are no support. Without a gap they are a repeat copy of their own. Nearly always three look-ups settle it.
    """
    if kmer_count(row) <= 0:
        return ABSENT
    over, change = kmers_over(row, position, 0), base_at(row, position) ^ base_as_read(task.batch, index, position)
    weak, fair, strong, glimpsed = 0, 0, 0, 0
    for third in range(3):
        glimpsed |= tier_with(
            task.trusted, row, over.start + (over.stop - 1 - over.start) * third // 2, position, change
        )
    if not glimpsed or was_unknown(task.batch, index, position):
        return ABSENT
    for start in range(over.start, over.stop):
        tier = tier_with(task.trusted, row, start, position, change)
        weak, fair, strong = weak + (tier == WEAK), fair + (tier == FAIR), strong + (tier == STRONG)
    if weak + fair < strong:
        return FAIR if weak + fair + strong == over.stop - over.start else ABSENT
    if weak + fair + strong < min(RELIABLE_RUN, over.stop - over.start):
        return ABSENT
    return FAIR if 3 * (fair + strong) > 2 * weak + FAIR_LEAD or weak == 0 else WEAK


def is_of_another_copy(task: CorrectionTask, index: int, row: Row, position: int) -> bool:
    """Return whether the uncorrected base seems to belong to another copy of a repeat.

    It does if all short k-mers over it are trusted and most are strong, with only the low-confidence bases corrected.
    """
    short = cut_to(load_row(task.batch, index, task.rule.short_k, local_words(ROW_WORDS)), row.length)
    over, balance = kmers_over(short, position, 0), 0
    for near in range(over.start, over.stop + short.k - 1):
        if not bit_at(row.unknown, near) and not may_mark_a_copy(task, substitution_cost(task, index, near)):
            set_base(short, near, base_at(row, near))
    for start in range(over.start, over.stop):
        tier = tier_with(task.shorter, short, start, position, 0)
        if tier == ABSENT:
            return False
        balance += 1 if tier == STRONG else -1
    return balance >= 0


@inline
def is_one_base(row: Row, start: int, length: int) -> bool:
    """Return whether the `length` bases from `start` on are a homopolymer that lies within the row."""
    if start < 0 or start + length > row.length:
        return False
    low, high = window(row.low, start), window(row.high, start)
    return (low ^ low >> 1 | high ^ high >> 1) & ones(length - 1) == 0


@inline
def is_beside_long_run(row: Row, position: int) -> bool:
    """Return whether the position lies at the edge of a long homopolymer.

    Polymerases slip there, so a mismatch is likely an indel. One well inside the homopolymer is not, provided that
    k-mers are long enough to show where it ends.
    """
    is_beside = is_one_base(row, position - SLIPPERY_RUN, SLIPPERY_RUN) or is_one_base(row, position + 1, SLIPPERY_RUN)
    return is_beside and not (row.k > 2 * SLIPPERY_RUN and is_one_base(row, position - SLIP_REACH, 2 * SLIP_REACH + 1))


@inline
def is_from_paralogue(task: CorrectionTask, index: int, row: Row, strength: int, positions: Words, count: int) -> bool:
    """Return whether a paralogue or strain explains the `count` changes at `positions` better than errors do."""
    saved, has_high_quality = 0, False
    for change in range(count):
        cost = substitution_cost(task, index, positions[change])
        saved, has_high_quality = (
            saved + max(cost - VARIANT_COST, -NOISY_READ_COST),
            has_high_quality or cost > VARIANT_COST,
        )
    if not has_high_quality:
        return False
    if task.rule.noisy_cost and saved > 0:
        saved = min(saved, saved // count + (count - 1) * task.rule.noisy_cost)
    return saved > task.rule.paralogue_cost + STRONG_READ_COST * strength + row.length // BASES_PER_COST


def revert_paralogue_differences(task: CorrectionTask, index: int, row: Row, strength: int, positions: Words) -> bool:
    """Revert the changes at high-quality bases if the read is from a paralogue. Return whether it is."""
    count = list_changes(task.batch, index, row, positions)
    if not is_from_paralogue(task, index, row, strength, positions, count):
        return False
    for change in range(count):
        if substitution_cost(task, index, positions[change]) > VARIANT_COST:
            restore(task.batch, index, row, positions[change])
    return True


def revert_alleles_and_slips(task: CorrectionTask, index: int, row: Row, tiers: Bytes, positions: Words) -> bool:
    """Revert substitutions of a base that other reads share, or beside a long homopolymer.

    Return whether any were reverted. A shared base is still replaced if it is cheap and the other allele is strong. The
    search alone would miss a shared base if one of the k-mers over it is not trusted.
    """
    count, doubtful = list_changes(task.batch, index, row, positions), 0
    for change in range(count):
        position = positions[change]
        support, cost = support_of(task, index, row, position), substitution_cost(task, index, position)
        is_replaceable = support == ABSENT or (
            cost <= allele_cost_of(task.rule, support)
            and is_mostly_strong(tiers, kmers_over(row, position, RELIABLE_RUN))
        )
        if is_replaceable and may_mark_a_copy(task, cost):
            is_replaceable = is_mostly_strong(tiers, kmers_over(row, position, 0)) and not is_of_another_copy(
                task, index, row, position
            )
        if not is_replaceable or (cost and is_beside_long_run(row, position)):
            positions[doubtful] = position
            doubtful += 1
    for change in range(doubtful):
        restore(task.batch, index, row, positions[change])
    return doubtful > 0


def revert_from_edge(task: CorrectionTask, index: int, row: Row, edge: int, step: int, weight: int, least: int) -> bool:
    """Revert the substitutions that crowd at the edge of a trusted stretch. Return whether any were reverted.

    Going inwards from `edge`, a substitution scores `weight` and a match -1. All up to the best score are reverted, if
    that is at least `least`.
    """
    most = weight * list_changes(task.batch, index, row, local_words(ROW_BASES))
    score, best, reach, position = 0, least - 1, 0, edge
    while 0 <= position < row.length and score + most > best:
        if not was_unknown(task.batch, index, position):
            score += weight if base_at(row, position) != base_as_read(task.batch, index, position) else -1
        position += step
        if score > best:
            best, reach = score, abs(position - edge)
    for distance in range(reach):
        restore(task.batch, index, row, edge + distance * step)
    return reach > 0


def revert_at_junctions(task: CorrectionTask, index: int, row: Row, tiers: Bytes) -> bool:
    """Revert substitutions that only extend trusted sequence a little into something else.

    That may be an adapter, another fragment, or the read's own bases shifted by an indel. Such substitutions crowd at
    the edge of an untrusted stretch, or at an end of the row. Return whether any were reverted.
    """
    has_reverted, start, last = False, 0, -1
    for stop in range(kmer_count(row) + 1):
        if stop < kmer_count(row) and tiers[stop] != ABSENT:
            continue
        if stop - start >= RELIABLE_RUN:
            if last >= 0 and 2 * (start - last) > row.k:
                has_reverted |= revert_from_edge(task, index, row, last + row.k - 1, -1, JUNCTION_WEIGHT, 1)
            if start > 0 and (last < 0 or 2 * (start - last) > row.k):
                has_reverted |= revert_from_edge(task, index, row, start, 1, JUNCTION_WEIGHT, 1)
            last = stop - 1
        start = stop + 1
    if 0 <= last < kmer_count(row) - 1:
        has_reverted |= revert_from_edge(task, index, row, last + row.k - 1, -1, JUNCTION_WEIGHT, 1)
    for side in range(2):
        has_reverted |= revert_from_edge(task, index, row, side * (row.length - 1), 1 - 2 * side, 1, REWRITTEN_END)
    return has_reverted


def revert_breaking_flanks(
    task: CorrectionTask, index: int, row: Row, tiers: Bytes, as_read: Bytes, positions: Words
) -> bool:
    """Revert substitutions that make a trusted flanking k-mer untrusted. Return whether any were reverted.

    They lengthen one side of a junction at the expense of the other.
    """
    has_reverted = False
    for change in range(list_changes(task.batch, index, row, positions)):
        over = kmers_over(row, positions[change], 0)
        for start in range(over.start, over.stop, max(over.stop - 1 - over.start, 1)):
            if tiers[start] == ABSENT and as_read[start] != ABSENT:
                restore(task.batch, index, row, positions[change])
                has_reverted = True
    return has_reverted


def revert_unlikely_errors(
    task: CorrectionTask, index: int, row: Row, tiers: Bytes, as_read: Bytes, positions: Words
) -> bool:
    """Apply all the rules of this file, and return whether any reverted a substitution.

    `tiers` describes the row with all its substitutions, and `as_read` without them.
    """
    has_reverted = revert_at_junctions(task, index, row, tiers)
    scan_tiers(task.trusted, row, tiers)
    has_reverted |= revert_breaking_flanks(task, index, row, tiers, as_read, positions)
    has_reverted |= revert_alleles_and_slips(task, index, row, tiers, positions)
    return revert_paralogue_differences(task, index, row, strength_of(row, tiers), positions) or has_reverted
