// The adaptive method's fast path: passes clean rows, corrects isolated errors, and lists the rest for the search. One
// thread screens each row, and one warp takes each suspect. Only every eighth k-mer, called a probe, is looked up at
// first, and `tiers` are those of the probes.
#include "adapters.cuh"
#include "reverts.cuh"

// Returns log2 of the distance between probes. An error spoils k k-mers in a row, so it is at most k.
INLINE int stride_bits(int k) { return k >> PROBE_STRIDE_BITS ? PROBE_STRIDE_BITS : 0; }
INLINE int first_probe_from(const Row& row, int start) { return (start + (1 << stride_bits(row.k)) - 1) >> stride_bits(row.k); }

// Returns the number of probes in the row. Its last k-mer is always one.
INLINE int probe_count(const Row& row) { return kmer_count(row) > 0 ? first_probe_from(row, kmer_count(row) - 1) + 1 : 0; }
INLINE int probe_start(const Row& row, int probe) { return smaller(probe << stride_bits(row.k), kmer_count(row) - 1); }

// Returns the probes whose k-mers contain the position.
INLINE Span probes_over(const Row& row, int position) {
    const int stop = position >= kmer_count(row) - 1 ? probe_count(row) : (position >> stride_bits(row.k)) + 1;
    return {first_probe_from(row, larger(position - row.k + 1, 0)), stop};
}

// Looks up the tiers of these probes.
INLINE void read_probes(const Filter& trusted, const Row& row, Span probes, Tiers& tiers) {
#pragma unroll 1
    for (int word = probes.start >> 5; 32 * word < probes.stop; ++word) {
        const int probe = 32 * word + lane();
        const bool is_new = probes.start <= probe && probe < probes.stop;
        set_tiers(tiers, word, tier_at(trusted, row, probe_start(row, probe), is_new), is_new);
    }
}

// Returns the base at `position` that alone makes the k-mer strong, or NO_BASE.
INLINE int only_strong_base(const Filter& trusted, const Row& row, int start, int position) {
    const Kmer kmer = kmer_at(row, start);
    const u32 strong = lanes_where(lane() < 4 && tier_of(trusted, with_change(kmer, row.k, position - start, lane())) == STRONG);
    return __popc(strong) == 1 ? base_at(row, position) ^ lowest_bit(strong) : NO_BASE;
}

// Corrects every error from a strong probe to one end of the row. Returns false as soon as one needs the search.
INLINE bool fix_towards(const CorrectionTask& task, const PackedRow& read, Row& row, int probe, int step, Tiers& tiers) {
    const int end = step > 0 ? probe_count(row) : -1;
    int last = -ROW_BASES, last_but_one = -ROW_BASES, last_cost = 0;
#pragma unroll 1
    for (int trouble; (trouble = next_towards(~tiers.strong(), probe + step, step, end)) != end;) {
        probe = trouble - step;
        const int from = probe_start(row, probe), between = distance(probe_start(row, trouble), from);
        const int own = tier_at(task.trusted, row, from + (lane() + 1) * step, lane() < between);
        const int ahead = smaller(lowest_bit(lanes_where(own != STRONG)), between - 1), tier = from_lane(own, ahead);
        const int start = from + (ahead + 1) * step, position = leading_position(row, start, step);
        const Span covering = probes_over(row, position);
        const int leaving = task.rule.step_costs[TIERS * STRONG + tier] + allele_cost_of(task.rule, tier);
        const int cost = substitution_cost(task, read, position);
        if (cost + TIE_MARGIN > leaving || (cost && distance(position, last_but_one) < FAST_PATH_SPACING)) return false;
        // In a repeat, a low-quality base earlier in the k-mer may be what has led it into another copy.
        if (may_mark_a_copy(task, cost) && window(row.low_quality, start) & ones(row.k)) return false;
        // Leaving this base and the last would cost one departure from the set, and then a little for each base.
        const int to_end = step > 0 ? row.length - 1 - last : last;
        if (last >= 0 && last_cost + cost + TIE_MARGIN > leaving + to_end * task.rule.step_costs[ABSENT]) return false;
        // A trusted k-mer over the position means a repeat, where the error may lie earlier, or an allele.
        const bool is_replaceable = cost + TIE_MARGIN <= task.rule.weak_allele_cost && !task.rule.reports_support;
        if (any_set((is_replaceable ? tiers.high : tiers.present()) & bits_in(covering))) return false;
        const int base = only_strong_base(task.trusted, row, start, position);
        if (base == NO_BASE) return false;
        set_base(row, position, base);
        read_probes(task.trusted, row, covering, tiers);
        last_but_one = last;
        last = position;
        last_cost = cost;
    }
    return true;
}

// Corrects the row in both directions from its longest strong run. Returns false if it needs the search.
INLINE bool fix_isolated_errors(const CorrectionTask& task, const PackedRow& read, Row& row, Tiers& tiers) {
    const int anchor = longest_run(tiers.strong(), {0, probe_count(row)}).stop - 1;
#pragma unroll 1
    for (int step = 1; step >= -1; step -= 2) {
        if (anchor < 0 || tiers.at(anchor) != STRONG || !fix_towards(task, read, row, anchor, step, tiers)) return false;
    }
    return true;
}

// Returns whether the search would surely keep the fixes of a row that is now all strong. If not, the row is left in
// any state.
INLINE bool are_fixes_certain(const CorrectionTask& task, const PackedRow& read, Row& row) {
    bool is_sure = kmer_count(row) >= task.rule.least_run + RUN_PER_SUBSTITUTION * count_set(list_changes(row));
    each_set(list_changes(row), [&](int position) {
        is_sure &= !is_beside_long_run(row, position);
        if (may_mark_a_copy(task, substitution_cost(task, read, position))) is_sure &= !is_of_another_copy(task, read, row, position);
    });
    if (any_set(list_changes(row) & bits_from(row.length - ADAPTER_BASES))) is_sure &= !any_set(list_changes(row) & bits_from(adapter_start(task, read, row)));
    return is_sure && !any_set(variants_in(task, read, row, ALL_KMERS_STRONG)) && !revert_over_limit(task, row);
}

extern "C" __global__ void screen_fast_path_rows(CorrectionTask task, Results results, u64* suspects) {
    if (thread_index() < task.batch.count) screen(task, thread_index(), 1 << stride_bits((int)task.rule.k), results, suspects);
}

// Corrects the easy ones of the `suspects`, and lists the others in `hard`.
extern "C" __global__ void fast_path_rows(CorrectionTask task, Results results, const u64* suspects, u64* hard) {
    each_listed(suspects, results.counts[SUSPECT_COUNT], [&](i64 index) {
        const PackedRow read = packed_row(task.batch, index, task.rule.k);
        Row row = load_row(read);
        Tiers tiers = {0, 0};
        read_probes(task.trusted, row, {0, probe_count(row)}, tiers);
        if (fix_isolated_errors(task, read, row, tiers) && are_fixes_certain(task, read, row)) report_edits(read, index, row, results, NoSupport{});
        else if (lane() == 0) hard[atomicAdd(results.counts + HARD_COUNT, 1ull)] = index;
    });
}
