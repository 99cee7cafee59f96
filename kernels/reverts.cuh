// Reverts the adaptive method's substitutions where an allele, a paralogue, a junction or a slip explains the base.
#pragma once
#include "edits.cuh"

// Returns the k-mers that contain the position, and `margin` more on either side.
INLINE Span kmers_over(const Row& row, int position, int margin) {
    return {larger(position - row.k + 1 - margin, 0), smaller(position + 1 + margin, kmer_count(row))};
}

// Returns whether the span's strong k-mers far outnumber its weak and fair ones.
INLINE bool is_mostly_strong(const Tiers& tiers, Span span) {
    return warp_sum(__popc(tiers.strong() & bits_in(span)) - MOSTLY_STRONG_RATIO * __popc((tiers.low ^ tiers.high) & bits_in(span))) > 0;
}

// Returns ALL_KMERS_STRONG if every k-mer of the row is strong, 1 if most are, and otherwise 0.
INLINE int strength_of(const Row& row, const Tiers& tiers) {
    return count_set(tiers.strong() & bits_in(all_kmers(row))) == kmer_count(row) ? ALL_KMERS_STRONG : is_mostly_strong(tiers, all_kmers(row));
}

// Returns the tier at which other reads share the uncorrected base: WEAK, FAIR or ABSENT. It is ABSENT if none of three
// k-mers spread over the base is trusted. Mostly strong k-mers with a gap among them come from other repeats, and are
// no support. Without a gap they are a repeat copy of their own.
INLINE int support_of(const CorrectionTask& task, const Row& row, int position) {
    if (bit_at(row.as_read.unknown, position) || kmer_count(row) <= 0) return ABSENT;
    const Span over = kmers_over(row, position, 0);
    const TiersOver tiers = tiers_with(task.trusted, row, over, position, base_at(row.as_read, position));
    const u64 present = tiers.present() >> (over.start - (position - row.k + 1));
    const int last = over.stop - 1 - over.start;
    if (!((present | present >> last / 2 | present >> last) & 1)) return ABSENT;
    const int weak = __popcll(tiers.low & ~tiers.high), fair = __popcll(tiers.high & ~tiers.low), strong = __popcll(tiers.low & tiers.high);
    if (weak + fair < strong) return weak + fair + strong == over.stop - over.start ? FAIR : ABSENT;
    if (weak + fair + strong < smaller(RELIABLE_RUN, over.stop - over.start)) return ABSENT;
    return 3 * (fair + strong) > 2 * weak + FAIR_LEAD || weak == 0 ? FAIR : WEAK;
}

// Returns whether the uncorrected base seems to belong to another copy of a repeat. It does if all short k-mers over it
// are trusted and most are strong, with only the low-confidence bases corrected.
INLINE bool is_of_another_copy(const CorrectionTask& task, const PackedRow& read, const Row& row, int position) {
    Row shorter = with_k(row, (int)task.rule.short_k);
    restore(shorter, costlier_than(task, read, list_changes(row), CONFIDENT_COST));
    const Span over = kmers_over(shorter, position, 0);
    const TiersOver tiers = tiers_with(task.shorter, shorter, over, position, base_at(row.as_read, position));
    return __popcll(tiers.present()) == over.stop - over.start && 2 * __popcll(tiers.low & tiers.high) >= over.stop - over.start;
}

// Returns whether the `length` bases from `start` on are a homopolymer. Each lane may ask for its own start.
INLINE bool is_one_base(const Row& row, int start, int length) {
    const u64 low = window(row.low, start), high = window(row.high, start);
    return !(((low ^ low >> 1) | (high ^ high >> 1)) & ones(length - 1)) && start >= 0 && start + length <= row.length;
}

// Returns whether the position lies at the edge of a long homopolymer. Half the lanes look at each side. Polymerases
// slip there, so a mismatch is likely an indel. One well inside the homopolymer is not, provided that k-mers are long
// enough to show where it ends.
INLINE bool is_beside_long_run(const Row& row, int position) {
    if (!lanes_where(is_one_base(row, lane() & 1 ? position + 1 : position - SLIPPERY_RUN, SLIPPERY_RUN))) return false;
    return !(row.k > 2 * SLIPPERY_RUN && is_one_base(row, position - SLIP_REACH, 2 * SLIP_REACH + 1));
}

// Returns the changes at high-quality bases if a paralogue or strain explains them better than errors do.
INLINE Bits variants_in(const CorrectionTask& task, const PackedRow& read, const Row& row, int strength) {
    int saved = 0;
    Bits high_quality = 0;
    for (Bits own = list_changes(row); own; own &= own - 1) {
        const int cost = substitution_cost(task, read, 32 * lane() + lowest_bit(own));
        saved += larger(cost - VARIANT_COST, -NOISY_READ_COST);
        high_quality |= cost > VARIANT_COST ? own & -own : 0;
    }
    saved = warp_sum(saved);
    if (task.rule.noisy_cost && saved > 0) {
        const int count = count_set(list_changes(row));
        saved = smaller(saved, saved / count + (count - 1) * (int)task.rule.noisy_cost);
    }
    return saved > task.rule.paralogue_cost + STRONG_READ_COST * strength + row.length / BASES_PER_COST ? high_quality : 0;
}

// Reverts substitutions of a base that other reads share, or beside a long homopolymer. Returns whether any were
// reverted. A shared base is still replaced if it is cheap and the other allele is strong. The search alone would miss
// a shared base if one of the k-mers over it is not trusted.
INLINE bool revert_alleles_and_slips(const CorrectionTask& task, const PackedRow& read, Row& row, const Tiers& tiers) {
    Bits doubtful = 0;
    each_set(list_changes(row), [&](int position) {
        const int support = support_of(task, row, position), cost = substitution_cost(task, read, position);
        bool is_replaceable = support == ABSENT || (cost <= allele_cost_of(task.rule, support) && is_mostly_strong(tiers, kmers_over(row, position, RELIABLE_RUN)));
        if (is_replaceable && may_mark_a_copy(task, cost)) is_replaceable = is_mostly_strong(tiers, kmers_over(row, position, 0)) && !is_of_another_copy(task, read, row, position);
        if (!is_replaceable || (cost && is_beside_long_run(row, position))) doubtful |= only_bit(position);
    });
    return restore(row, doubtful);
}

// Reverts the substitutions that crowd at the edge of a trusted stretch. Returns whether any were reverted. Going
// inwards from `edge`, a substitution scores `weight` and a match -1. All up to the best score are reverted, if that is
// at least `least`.
INLINE bool revert_from_edge(Row& row, int edge, int step, int weight, int least) {
    const Bits changed = list_changes(row);
    const int most = weight * count_set(changed);
    int reach = 0;
#pragma unroll 1
    for (int position = edge, score = 0, best = least - 1; 0 <= position && position < row.length && score + most > best;) {
        if (!bit_at(row.as_read.unknown, position)) score += bit_at(changed, position) ? weight : -1;
        position += step;
        if (score <= best) continue;
        best = score;
        reach = distance(position, edge);
    }
    return restore(row, bits_in(step > 0 ? Span{edge, edge + reach} : Span{edge + 1 - reach, edge + 1}));
}

// Reverts substitutions that only extend trusted sequence a little into something else. That may be an adapter, another
// fragment, or the read's own bases shifted by an indel. Such substitutions crowd at the edge of an untrusted stretch,
// or at an end of the row. Returns whether any were reverted.
INLINE bool revert_at_junctions(Row& row, const Tiers& tiers) {
    bool has_reverted = false;
    int last = -1;
    each_run(tiers.present(), all_kmers(row), [&](Span run) {
        if (run.stop - run.start < RELIABLE_RUN) return;
        const bool is_wide = 2 * (run.start - last) > row.k;
        if (last >= 0 && is_wide) has_reverted |= revert_from_edge(row, last + row.k - 1, -1, JUNCTION_WEIGHT, 1);
        if (run.start > 0 && (last < 0 || is_wide)) has_reverted |= revert_from_edge(row, run.start, 1, JUNCTION_WEIGHT, 1);
        last = run.stop - 1;
    });
    if (0 <= last && last < kmer_count(row) - 1) has_reverted |= revert_from_edge(row, last + row.k - 1, -1, JUNCTION_WEIGHT, 1);
#pragma unroll 1
    for (int side = 0; side < 2; ++side) has_reverted |= revert_from_edge(row, side * (row.length - 1), 1 - 2 * side, 1, REWRITTEN_END);
    return has_reverted;
}

// Reverts substitutions that make a trusted flanking k-mer untrusted. Returns whether any were reverted. They lengthen
// one side of a junction at the expense of the other.
INLINE bool revert_breaking_flanks(Row& row, const Tiers& tiers, const Tiers& as_read) {
    const Bits broken = as_read.present() & ~tiers.present();
    Bits traded = 0;
    each_set(list_changes(row), [&](int position) {
        const Span over = kmers_over(row, position, 0);
        if (bit_at(broken, over.start) | bit_at(broken, over.stop - 1)) traded |= only_bit(position);
    });
    return restore(row, traded);
}

// Applies all the rules of this file, and returns whether any reverted a substitution. `tiers` describes the row with
// all its substitutions, and `as_read` without them.
INLINE bool revert_unlikely_errors(const CorrectionTask& task, const PackedRow& read, Row& row, Tiers& tiers, const Tiers& as_read) {
    if (!any_set(list_changes(row))) return false;
    bool has_reverted = revert_at_junctions(row, tiers);
    scan_tiers(task.trusted, row, tiers);
    has_reverted |= revert_breaking_flanks(row, tiers, as_read);
    has_reverted |= revert_alleles_and_slips(task, read, row, tiers);
    return restore(row, variants_in(task, read, row, strength_of(row, tiers))) || has_reverted;
}
