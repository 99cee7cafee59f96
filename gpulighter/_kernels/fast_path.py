"""The adaptive method's fast path: passes clean rows, corrects isolated errors, and lists the rest for the search.

It looks up only every eighth k-mer, called a probe. Between a strong probe and one that is not, it finds the first
k-mer that is not strong, and replaces its leading base if exactly one other base makes it strong.

Each step needs Bloom filter buckets that only the step before can name. To hide the wait for memory, several rows take
turns: a turn reads what the row's last turn prefetched, and prefetches for its next.
"""

from typing import NamedTuple

from gpulighter._kernels.adapters import adapter_start
from gpulighter._kernels.bloom import fetched_hash, tier_of_hash
from gpulighter._kernels.edits import (
    Span,
    allele_cost_of,
    leading_position,
    list_changes,
    may_mark_a_copy,
    report_edits,
    revert_over_limit,
    substitution_cost,
)
from gpulighter._kernels.kmers import (
    ROW_WORDS,
    Row,
    base_at,
    is_known,
    kmer_at,
    kmer_bits,
    kmer_count,
    load_row,
    row_in,
    set_base,
    with_change,
)
from gpulighter._kernels.reverts import is_beside_long_run, is_from_paralogue, is_of_another_copy
from gpulighter._layout import (
    ABSENT,
    ADAPTER_BASES,
    ALL_KMERS_STRONG,
    HARD_COUNT,
    ROW_BASES,
    STRONG,
    SUSPECT_MARK,
    TIERS,
    WEAK,
    CorrectionTask,
    Filter,
    Results,
)
from gpulighter._native.language import Bytes, Words, inline, kernel, local_bytes, local_words
from gpulighter._tuning.adaptive import FAST_PATH_SPACING, PROBE_STRIDE_BITS, TIE_MARGIN
from gpulighter._tuning.common import RUN_PER_SUBSTITUTION

MAX_PROBES = ROW_BASES

# The words of a row's walk from its anchor to each end. LAST is the position of the error in hand.
# Unless SUSPECT is negative, every k-mer that does not lie over that base is known to be strong.
INDEX, STAGE, ANCHOR, PROBE, STEP, LAST, LAST_BUT_ONE, LAST_COST, SUSPECT, WALK_WORDS = range(10)
# A stage is what has been fetched for the next turn, or else how the row ended.
ALL_PROBES, GAP, FOUR_BASES, COVERING_PROBES, CLEAN, FIXED, NEEDS_SEARCH, VACANT = range(8)

ROW_SLOTS = 16
SLOT_WORDS = WALK_WORDS + ROW_WORDS + MAX_PROBES
ALL_SLOT_WORDS = ROW_SLOTS * SLOT_WORDS
ALL_SLOT_TIERS = ROW_SLOTS * MAX_PROBES


class RowSlot(NamedTuple):
    """The state that a row keeps between its turns."""

    walk: Words
    hashes: Words  # of the k-mers whose buckets are on their way
    tiers: Bytes  # of its probes


@inline
def stride_bits(row: Row) -> int:
    """Return log2 of the distance between probes. An error spoils k k-mers in a row, so it is at most k."""
    return PROBE_STRIDE_BITS if row.k >> PROBE_STRIDE_BITS else 0


@inline
def first_probe_from(row: Row, start: int) -> int:
    """Return the number of the first probe at or after the k-mer `start`."""
    return (start + (1 << stride_bits(row)) - 1) >> stride_bits(row)


@inline
def probe_count(row: Row) -> int:
    """Return the number of probes in the row. Its last k-mer is always one."""
    return first_probe_from(row, kmer_count(row) - 1) + 1 if kmer_count(row) > 0 else 0


@inline
def probe_start(row: Row, probe: int) -> int:
    """Return where a probe's k-mer starts. Probes are evenly spaced k-mers, and the last is the row's last k-mer."""
    return min(probe << stride_bits(row), kmer_count(row) - 1)


@inline
def probes_over(row: Row, position: int) -> Span:
    """Return the probes whose k-mers contain the position."""
    stop = probe_count(row) if position >= kmer_count(row) - 1 else (position >> stride_bits(row)) + 1
    return Span(first_probe_from(row, max(position - row.k + 1, 0)), stop)


@inline
def unknown_probes(row: Row, walk: Words) -> Span:
    """Return the probes that must be looked up, because the trust pass did not find them strong."""
    return probes_over(row, walk[SUSPECT]) if walk[SUSPECT] >= 0 else Span(0, probe_count(row))


@inline
def fetch_probes(trusted: Filter, row: Row, probes: Span, hashes: Words) -> None:
    """Hash the probes' k-mers into `hashes`, and start to prefetch their buckets."""
    for probe in range(probes.start, probes.stop):
        hashes[probe - probes.start] = fetched_hash(trusted, kmer_at(row, probe_start(row, probe)))


@inline
def read_probes(trusted: Filter, row: Row, probes: Span, hashes: Words, tiers: Bytes) -> int:
    """Write the tiers of the probes whose `hashes` were prefetched, and return how many are strong."""
    count = 0
    for probe in range(probes.start, probes.stop):
        tiers[probe] = tier_of_hash(trusted, hashes[probe - probes.start]) * is_known(row, probe_start(row, probe))
        count += tiers[probe] == STRONG
    return count


@inline
def longest_strong_run(tiers: Bytes, count: int) -> int:
    """Return the last probe of the first longest run of strong ones."""
    best, best_length, length = 0, 0, 0
    for probe in range(count):
        length = (length + 1) * (tiers[probe] == STRONG)
        best, best_length = (probe, length) if length > best_length else (best, best_length)
    return best


@inline
def start_walk(walk: Words, step: int) -> None:
    """Start walking from the anchor in the direction `step`, with no error seen yet."""
    walk[PROBE], walk[STEP] = walk[ANCHOR], step
    walk[LAST], walk[LAST_BUT_ONE], walk[LAST_COST] = -ROW_BASES, -ROW_BASES, 0


@inline
def reaches_gap(row: Row, walk: Words, tiers: Bytes) -> bool:
    """Walk on while the next probe is strong. Return True before one that is not, and False at the row's end."""
    probe, step = walk[PROBE], walk[STEP]
    while 0 <= probe + step < probe_count(row):
        if tiers[probe + step] != STRONG:
            walk[PROBE] = probe
            return True
        probe += step
    return False


@inline
def gap_steps(row: Row, walk: Words) -> Span:
    """Return how far from the last strong probe the k-mers to look up lie.

    They reach to the next probe, unless the trust pass named a suspect base. Then only the first k-mer over that is
    needed.
    """
    start, suspect = probe_start(row, walk[PROBE]), walk[SUSPECT]
    if suspect < 0:
        return Span(1, abs(probe_start(row, walk[PROBE] + walk[STEP]) - start) + 1)
    first = max(suspect - row.k + 1 - start if walk[STEP] > 0 else start - suspect, 1)
    return Span(first, first + 1)


@inline
def fetch_next_gap(trusted: Filter, row: Row, slot: RowSlot) -> int:
    """Prefetch the k-mers up to the next probe that is not strong, and return the next stage.

    The walk goes right from the anchor, and then left.
    """
    walk = slot.walk
    while not reaches_gap(row, walk, slot.tiers):
        if walk[STEP] < 0:
            return FIXED
        if slot.tiers[walk[ANCHOR]] != STRONG:
            return NEEDS_SEARCH
        start_walk(walk, -1)
    start, gap = probe_start(row, walk[PROBE]), gap_steps(row, walk)
    for ahead in range(gap.start, gap.stop):
        slot.hashes[ahead] = fetched_hash(trusted, kmer_at(row, start + ahead * walk[STEP]))
    return GAP


@inline
def locate_error(task: CorrectionTask, row: Row, slot: RowSlot) -> int:
    """Find the base at which the k-mers stop being strong, and return the next stage.

    If that base is clearly an isolated error, the k-mers with each of the four bases there are prefetched.
    """
    walk = slot.walk
    start, step, last, tier = probe_start(row, walk[PROBE]), walk[STEP], walk[LAST], STRONG
    gap, walk[SUSPECT] = gap_steps(row, walk), -1
    for ahead in range(gap.start, gap.stop):
        start = probe_start(row, walk[PROBE]) + ahead * step
        tier = tier_of_hash(task.trusted, slot.hashes[ahead]) if is_known(row, start) else ABSENT
        if tier != STRONG:
            break
    if tier == STRONG:
        return fetch_next_gap(task.trusted, row, slot)
    position = leading_position(row, start, step)
    covering = probes_over(row, position)
    leaving = task.rule.step_costs[TIERS * STRONG + tier] + allele_cost_of(task.rule, tier)
    cost = substitution_cost(task, walk[INDEX], position)
    if cost + TIE_MARGIN > leaving or (cost and abs(position - walk[LAST_BUT_ONE]) < FAST_PATH_SPACING):
        return NEEDS_SEARCH
    # In a repeat, a low-quality base earlier in the k-mer may be what has led it into another copy.
    if may_mark_a_copy(task, cost) and kmer_bits(row.low_quality, start, row.k):
        return NEEDS_SEARCH
    # Leaving this base and the last would cost one departure from the set, and then a little for each base.
    to_end = row.length - 1 - last if step > 0 else last
    if last >= 0 and walk[LAST_COST] + cost + TIE_MARGIN > leaving + to_end * task.rule.step_costs[ABSENT]:
        return NEEDS_SEARCH
    # A trusted k-mer over the position means a repeat, where the error may lie earlier, or an allele.
    is_replaceable = cost + TIE_MARGIN <= task.rule.weak_allele_cost and not task.rule.reports_support
    for other in range(covering.start, covering.stop):
        if slot.tiers[other] > (WEAK if is_replaceable else ABSENT):
            return NEEDS_SEARCH
    kmer = kmer_at(row, start)
    for change in range(4):
        slot.hashes[change] = fetched_hash(task.trusted, with_change(kmer, row.k, position - start, change))
    walk[LAST], walk[LAST_BUT_ONE], walk[LAST_COST] = position, last, cost
    return FOUR_BASES


@inline
def substitute(trusted: Filter, row: Row, slot: RowSlot) -> int:
    """Put in the base that alone makes the k-mer strong, if there is one, and return the next stage."""
    position, found, count = slot.walk[LAST], 0, 0
    for change in range(4):
        is_strong = tier_of_hash(trusted, slot.hashes[change]) == STRONG
        found, count = found + change * is_strong, count + is_strong
    if count != 1:
        return NEEDS_SEARCH
    set_base(row, position, base_at(row, position) ^ found)
    fetch_probes(trusted, row, probes_over(row, position), slot.hashes)
    return COVERING_PROBES


@inline
def take_turn(task: CorrectionTask, row: Row, slot: RowSlot) -> int:
    """Do the row's next step with what its last one prefetched, and return the next stage."""
    walk = slot.walk
    if walk[STAGE] == GAP:
        return locate_error(task, row, slot)
    if walk[STAGE] == FOUR_BASES:
        return substitute(task.trusted, row, slot)
    if walk[STAGE] == COVERING_PROBES:
        read_probes(task.trusted, row, probes_over(row, walk[LAST]), slot.hashes, slot.tiers)
    else:
        probes = unknown_probes(row, walk)
        for probe in range(probe_count(row)):
            slot.tiers[probe] = STRONG
        strong = probe_count(row) - (probes.stop - probes.start)
        strong += read_probes(task.trusted, row, probes, slot.hashes, slot.tiers)
        if strong == probe_count(row) and (strong or not 0 < task.rule.short_k <= row.length):
            return CLEAN
        if strong == 0:
            return NEEDS_SEARCH
        walk[ANCHOR] = longest_strong_run(slot.tiers, probe_count(row))
        start_walk(walk, 1)
    return fetch_next_gap(task.trusted, row, slot)


@inline
def are_fixes_certain(task: CorrectionTask, index: int, row: Row, positions: Words) -> bool:
    """Return whether the search would surely keep the fixes of a row that is now all strong.

    If not, the row is left in any state.
    """
    changes = list_changes(task.batch, index, row, positions)
    if kmer_count(row) < task.rule.least_run + RUN_PER_SUBSTITUTION * changes:
        return False
    for change in range(changes):
        position = positions[change]
        if is_beside_long_run(row, position):
            return False
        is_confident = may_mark_a_copy(task, substitution_cost(task, index, position))
        if is_confident and is_of_another_copy(task, index, row, position):
            return False
    if changes and positions[changes - 1] >= row.length - ADAPTER_BASES:
        as_read = load_row(task.batch, index, row.k, local_words(ROW_WORDS))
        if positions[changes - 1] >= adapter_start(task, index, as_read):
            return False
    if is_from_paralogue(task, index, row, ALL_KMERS_STRONG, positions, changes):
        return False
    return 2 * changes <= task.rule.limit or not revert_over_limit(task, index, row, positions)


@kernel
def fast_path_rows(task: CorrectionTask, results: Results, hard: Words, marks: Bytes) -> None:
    """Correct the batch's easy rows, and list the others in `hard`, in no particular order.

    ROW_SLOTS rows are in progress at once, and take turns, so that one row's look-ups are fetched while the others
    work. The trust pass's `marks`, one for each row, only save look-ups.
    """
    words, tiers, positions = local_words(ALL_SLOT_WORDS), local_bytes(ALL_SLOT_TIERS), local_words(ROW_BASES)
    for number in range(ROW_SLOTS):
        words[number * SLOT_WORDS + STAGE] = VACANT
    started, ended, number = 0, 0, 0
    while ended < task.batch.count:
        number = (number + 1) & (ROW_SLOTS - 1)
        walk = words[number * SLOT_WORDS :]
        space = walk[WALK_WORDS:]
        slot = RowSlot(walk, space[ROW_WORDS:], tiers[number * MAX_PROBES :])
        if walk[STAGE] != VACANT:
            index = walk[INDEX]
            row = row_in(task.batch, index, task.rule.k, space)
            walk[STAGE] = stage = take_turn(task, row, slot)
            if stage < CLEAN:
                continue
            if stage == FIXED and are_fixes_certain(task, index, row, positions):
                report_edits(task.batch, index, row, positions, results)
            elif stage != CLEAN:
                hard[results.counts[HARD_COUNT]] = index
                results.counts[HARD_COUNT] += 1
            walk[STAGE], ended = VACANT, ended + 1
        if started < task.batch.count:
            row = load_row(task.batch, started, task.rule.k, space)
            walk[SUSPECT] = marks[started] - SUSPECT_MARK
            fetch_probes(task.trusted, row, unknown_probes(row, walk), slot.hashes)
            walk[INDEX], walk[STAGE], started = started, ALL_PROBES, started + 1
