"""Pass 3 of the adaptive method, first part: pass clean rows, fix plain errors, and list the rest for the search."""

from gpulighter._kernels.bloom import fetched_hash, tier_of_hash
from gpulighter._kernels.doubts import is_beside_long_run, is_of_relative
from gpulighter._kernels.fixes import (
    NO_BASE,
    Span,
    leading_position,
    list_changes,
    report_edits,
    rival_cost_of,
    substitution_cost,
    undo_crowded,
)
from gpulighter._kernels.kmers import (
    ROW_WORDS,
    Row,
    base_at,
    is_known,
    kmer_at,
    kmer_count,
    load_row,
    row_in,
    set_base,
    with_change,
)
from gpulighter._layout import ABSENT, HARD_COUNT, ROW_BASES, STRONG, TIERS, WEAK, Filter, Given, Results
from gpulighter._native.language import Bytes, Words, inline, kernel, local_bytes, local_words
from gpulighter._tuning import PLAIN_MARGIN, PLAIN_SPACING, RUN_PER_SUBSTITUTION, WIDE_STRIDE_K

MAX_STRIDE = 8
MAX_PROBES = ROW_BASES

TWO_ROWS = 2 * ROW_WORDS
TWO_ROWS_OF_PROBES = 2 * MAX_PROBES


@inline
def stride_bits(row: Row) -> int:
    return 3 if row.k >= WIDE_STRIDE_K else 2 if row.k >= 4 else 0


@inline
def first_probe_from(row: Row, start: int) -> int:
    return (start + (1 << stride_bits(row)) - 1) >> stride_bits(row)


@inline
def probe_count(row: Row) -> int:
    """The row's last k-mer is always a probe."""
    return first_probe_from(row, kmer_count(row) - 1) + 1 if kmer_count(row) > 0 else 0


@inline
def probe_start(row: Row, probe: int) -> int:
    return min(probe << stride_bits(row), kmer_count(row) - 1)


@inline
def probes_over(row: Row, position: int) -> Span:
    """The probes whose k-mers contain the position."""
    stop = probe_count(row) if position >= kmer_count(row) - 1 else (position >> stride_bits(row)) + 1
    return Span(first_probe_from(row, max(position - row.k + 1, 0)), stop)


@inline
def fetch_probes(trusted: Filter, row: Row, probes: Span, hashes: Words) -> None:
    for probe in range(probes.start, probes.stop):
        hashes[probe] = fetched_hash(trusted, kmer_at(row, probe_start(row, probe)))


@inline
def read_probes(trusted: Filter, row: Row, probes: Span, hashes: Words, tiers: Bytes) -> int:
    count = 0
    for probe in range(probes.start, probes.stop):
        tiers[probe] = tier_of_hash(trusted, hashes[probe]) * is_known(row, probe_start(row, probe))
        count += tiers[probe] == STRONG
    return count


@inline
def longest_strong_run(tiers: Bytes, count: int) -> int:
    """The last probe of the first longest run."""
    best, best_length, length = 0, 0, 0
    for probe in range(count):
        length = (length + 1) * (tiers[probe] == STRONG)
        best, best_length = (probe, length) if length > best_length else (best, best_length)
    return best


@inline
def only_strong_base(trusted: Filter, row: Row, start: int, position: int) -> int:
    """The base that alone makes the k-mer strong, or NO_BASE."""
    hashes, kmer, found, count = local_words(4), kmer_at(row, start), 0, 0
    for change in range(4):
        hashes[change] = fetched_hash(trusted, with_change(kmer, row.k, position - start, change))
    for change in range(4):
        is_strong = tier_of_hash(trusted, hashes[change]) == STRONG
        found, count = found + change * is_strong, count + is_strong
    return base_at(row, position) ^ found if count == 1 else NO_BASE


@inline
def fix_towards(given: Given, index: int, row: Row, probe: int, step: int, hashes: Words, tiers: Bytes) -> bool:
    """Fix every error from a strong probe to one end of the row. False as soon as one is not plain."""
    between, last, last_but_one, last_cost = local_words(MAX_STRIDE), -ROW_BASES, -ROW_BASES, 0
    while 0 <= probe + step < probe_count(row):
        if tiers[probe + step] == STRONG:
            probe += step
            continue
        start, distance = probe_start(row, probe), abs(probe_start(row, probe + step) - probe_start(row, probe))
        for ahead in range(distance):
            between[ahead] = fetched_hash(given.trusted, kmer_at(row, start + (ahead + 1) * step))
        tier = STRONG
        for ahead in range(distance):
            start += step
            tier = tier_of_hash(given.trusted, between[ahead]) if is_known(row, start) else ABSENT
            if tier != STRONG:
                break
        position = leading_position(row, start, step)
        covering = probes_over(row, position)
        leaving = given.rule.step_costs[TIERS * STRONG + tier] + rival_cost_of(given.rule, tier)
        cost = substitution_cost(given, index, position)
        if cost + PLAIN_MARGIN > leaving or (cost and abs(position - last_but_one) < PLAIN_SPACING):
            return False
        # Leaving this base and the last would cost one departure from the set, and then a little for each base.
        to_end = row.length - 1 - last if step > 0 else last
        if last >= 0 and last_cost + cost + PLAIN_MARGIN > leaving + to_end * given.rule.step_costs[ABSENT]:
            return False
        # A trusted k-mer over the position means a repeat, where the error may lie earlier, or an allele.
        yields = cost + PLAIN_MARGIN <= given.rule.rival_cost and not given.rule.reports_support
        for other in range(covering.start, covering.stop):
            if tiers[other] > (WEAK if yields else ABSENT):
                return False
        base = only_strong_base(given.trusted, row, start, position)
        if base == NO_BASE:
            return False
        set_base(row, position, base)
        fetch_probes(given.trusted, row, covering, hashes)
        read_probes(given.trusted, row, covering, hashes, tiers)
        last, last_but_one, last_cost = position, last, cost
    return True


@inline
def fix_plainly(given: Given, index: int, row: Row, hashes: Words, tiers: Bytes) -> bool:
    anchor = longest_strong_run(tiers, probe_count(row))
    for side in range(2):
        if not (tiers[anchor] == STRONG and fix_towards(given, index, row, anchor, 1 - 2 * side, hashes, tiers)):
            return False
    return True


@inline
def stands(given: Given, index: int, row: Row, positions: Words) -> bool:
    """Whether the fixes of a row that is now all strong are beyond doubt. If not, the row is left in any state."""
    changes = list_changes(given.batch, index, row, positions)
    if kmer_count(row) < given.rule.least_run + RUN_PER_SUBSTITUTION * changes:
        return False
    for change in range(changes):
        if is_beside_long_run(row, positions[change]):
            return False
    if is_of_relative(given, index, row, True, positions, changes):
        return False
    return 2 * changes <= given.rule.limit or not undo_crowded(given, index, row, positions)


@kernel
def plain_rows(given: Given, results: Results, hard: Words) -> None:
    """A row's probes are fetched while the row before it is worked on."""
    space, all_hashes = local_words(TWO_ROWS), local_words(TWO_ROWS_OF_PROBES)
    tiers, positions = local_bytes(MAX_PROBES), local_words(ROW_BASES)
    for index in range(-1, given.batch.count):
        here, next_one = index & 1, ~index & 1
        if index + 1 < given.batch.count:
            coming = load_row(given.batch, index + 1, given.rule.k, space[next_one * ROW_WORDS :])
            fetch_probes(given.trusted, coming, Span(0, probe_count(coming)), all_hashes[next_one * MAX_PROBES :])
        if index < 0:
            continue
        row, hashes = (
            row_in(given.batch, index, given.rule.k, space[here * ROW_WORDS :]),
            all_hashes[here * MAX_PROBES :],
        )
        if read_probes(given.trusted, row, Span(0, probe_count(row)), hashes, tiers) == probe_count(row):
            continue
        if fix_plainly(given, index, row, hashes, tiers) and stands(given, index, row, positions):
            report_edits(given.batch, index, row, positions, results)
        else:
            hard[results.counts[HARD_COUNT]] = index
            results.counts[HARD_COUNT] += 1
