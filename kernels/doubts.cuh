// Reasons to take back a substitution of the adaptive method, although it makes the row cheaper.
#pragma once
#include "fixes.cuh"

INLINE Span kmers_over(const Row& row, int position, int margin) {
    return {larger(position - row.k + 1 - margin, 0), smaller(position + 1 + margin, kmer_count(row))};
}

// Whether nearly all of the trusted k-mers are strong.
INLINE bool is_deep(const u8* tiers, Span span) {
    int balance = 0;
    for (int start = span.start; start < span.stop; ++start) balance += tiers[start] == STRONG ? 1 : tiers[start] != ABSENT ? -DEEP_ODDS : 0;
    return balance > 0;
}

INLINE int tier_with(const Filter& trusted, const Row& row, int start, int position, int change) {
    return is_known(row, start) ? tier_of(trusted, with_change(kmer_at(row, start), row.k, position - start, change)) : ABSENT;
}

// The tier at which other reads share a base as it was read, among the row's other bases as they are now.
// WEAK, FAIR, or ABSENT also where it passes for a repeat's. Nearly always three look-ups settle it.
INLINE int support_of(const Given& given, const PackedRow& read, const Row& row, int position) {
    const Span over = kmers_over(row, position, 0);
    const int change = base_at(row, position) ^ base_as_read(read, position);
    int weak = 0, fair = 0, strong = 0, glimpsed = 0;
    for (int third = 0; third < 3; ++third) {
        glimpsed |= tier_with(given.trusted, row, over.start + (over.stop - 1 - over.start) * third / 2, position, change);
    }
    if (!glimpsed || was_unknown(read, position)) return ABSENT;
    for (int start = over.start; start < over.stop; ++start) {
        const int tier = tier_with(given.trusted, row, start, position, change);
        weak += tier == WEAK;
        fair += tier == FAIR;
        strong += tier == STRONG;
    }
    if (weak + fair < strong || weak + fair + strong < smaller(FIRM_RUN, over.stop - over.start)) return ABSENT;
    return 3 * (fair + strong) > 2 * weak + FAIR_LEAD || weak == 0 ? FAIR : WEAK;
}

INLINE bool is_one_base(const Row& row, int start) {
    if (start < 0 || start + SLIPPERY_RUN > row.length) return false;
    const u64 low = window(row.low, start), high = window(row.high, start);
    return !(((low ^ low >> 1) | (high ^ high >> 1)) & ones(SLIPPERY_RUN - 1));
}

// Polymerases slip in a long run of one base, so a mismatch beside it is an indel.
INLINE bool is_beside_long_run(const Row& row, int position) { return is_one_base(row, position - SLIPPERY_RUN) || is_one_base(row, position + 1); }

// Whether so many good bases are changed that the read is likelier to be from a relative.
INLINE bool is_of_relative(const Given& given, const PackedRow& read, bool is_of_deep, const u64* changed) {
    int saved = 0;
    for (int position = next_set(changed, 0, read.length); position < read.length; position = next_set(changed, position + 1, read.length)) {
        saved += larger(substitution_cost(given, read, position) - VARIANT_COST, -NOISY_READ_COST);
    }
    return saved > given.rule.relative_cost + DEEP_RELATIVE_COST * is_of_deep + read.length / BASES_PER_DECIBAN;
}

// Undo the corrections of good bases in a read that is of a relative.
INLINE bool undo_variants(const Given& given, const PackedRow& read, Row& row, bool is_of_deep, u64* changed) {
    list_changes(read, row, changed);
    if (!is_of_relative(given, read, is_of_deep, changed)) return false;
    for (int position = next_set(changed, 0, row.length); position < row.length; position = next_set(changed, position + 1, row.length)) {
        if (substitution_cost(given, read, position) > VARIANT_COST) restore(read, row, position);
    }
    return true;
}

// Undo those beside a long run, and those of a base that other reads share, unless a cheap one is outweighed.
// The search alone would miss a shared base if one of the k-mers over it is not trusted.
INLINE bool undo_doubtful(const Given& given, const PackedRow& read, Row& row, const u8* tiers, u64* changed) {
    list_changes(read, row, changed);
    for (int position = next_set(changed, 0, row.length); position < row.length; position = next_set(changed, position + 1, row.length)) {
        const int support = support_of(given, read, row, position), cost = substitution_cost(given, read, position);
        const bool yields = support == ABSENT || (cost <= rival_cost_of(given.rule, support) && is_deep(tiers, kmers_over(row, position, FIRM_RUN)));
        flip_bit(changed, position, yields && !(cost && is_beside_long_run(row, position)));
    }
    return restore_changed(read, row, changed, 0, row.length);
}

// Walk from a trusted stretch's outermost base inwards, and undo as far as substitutions most outweigh matches.
INLINE bool undo_from_edge(const PackedRow& read, Row& row, int edge, int step, int weight, int least) {
    int reach = 0;
    for (int position = edge, score = 0, best = least - 1; 0 <= position && position < row.length && score > -JUNCTION_PATIENCE;) {
        if (!was_unknown(read, position)) score += base_at(row, position) != base_as_read(read, position) ? weight : -1;
        position += step;
        if (score <= best) continue;
        best = score;
        reach = distance(position, edge);
    }
    for (int walked = 0; walked < reach; ++walked) restore(read, row, edge + walked * step);
    return reach > 0;
}

// Undo the substitutions that only carry trusted sequence some way into what follows it: an adapter, another
// fragment, or its own bases shifted by an indel. They crowd at the edge of a gap, or at an end of the row.
INLINE bool undo_junctions(const PackedRow& read, Row& row, const u8* tiers) {
    bool has_undone = false;
    int last = -1;
    for (int start = 0, stop = 0; stop <= kmer_count(row); ++stop) {
        if (stop < kmer_count(row) && tiers[stop] != ABSENT) continue;
        if (stop - start >= FIRM_RUN) {
            const bool is_wide = 2 * (start - last) > row.k;
            if (last >= 0 && is_wide) has_undone |= undo_from_edge(read, row, last + row.k - 1, -1, JUNCTION_WEIGHT, 1);
            if (start > 0 && (last < 0 || is_wide)) has_undone |= undo_from_edge(read, row, start, 1, JUNCTION_WEIGHT, 1);
            last = stop - 1;
        }
        start = stop + 1;
    }
    if (0 <= last && last < kmer_count(row) - 1) has_undone |= undo_from_edge(read, row, last + row.k - 1, -1, JUNCTION_WEIGHT, 1);
    for (int side = 0; side < 2; ++side) has_undone |= undo_from_edge(read, row, side * (row.length - 1), 1 - 2 * side, 1, REWRITTEN_END);
    return has_undone;
}

// Undo those that lengthen one side of a junction by breaking the k-mers of its other side.
INLINE bool undo_trades(const PackedRow& read, Row& row, const u8* tiers, const u8* as_read, u64* changed) {
    list_changes(read, row, changed);
    for (int position = next_set(changed, 0, row.length); position < row.length; position = next_set(changed, position + 1, row.length)) {
        const Span over = kmers_over(row, position, 0);
        const auto is_broken = [&](int start) { return tiers[start] == ABSENT && as_read[start] != ABSENT; };
        flip_bit(changed, position, !is_broken(over.start) && !is_broken(over.stop - 1));
    }
    return restore_changed(read, row, changed, 0, row.length);
}

// `tiers` describes the row with all its substitutions, and `as_read` without them.
INLINE bool undo_all_doubted(const Given& given, const PackedRow& read, Row& row, u8* tiers, const u8* as_read) {
    u64 changed[PLANE_WORDS];
    bool has_undone = undo_junctions(read, row, tiers);
    scan_tiers(given.trusted, row, tiers);
    has_undone |= undo_trades(read, row, tiers, as_read, changed);
    has_undone |= undo_doubtful(given, read, row, tiers, changed);
    return undo_variants(given, read, row, is_deep(tiers, {0, kmer_count(row)}), changed) || has_undone;
}
