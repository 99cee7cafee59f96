// Pass 3 of the adaptive method, first part: pass clean rows, fix plain errors, and list the rest for the search.
#include "doubts.cuh"

INLINE int stride_bits(int k) { return k >= WIDE_STRIDE_K ? 3 : k >= 4 ? 2 : 0; }
INLINE int first_probe_from(const Row& row, int start) { return (start + (1 << stride_bits(row.k)) - 1) >> stride_bits(row.k); }

// The row's last k-mer is always a probe.
INLINE int probe_count(const Row& row) { return first_probe_from(row, kmer_count(row) - 1) + 1; }
INLINE int probe_start(const Row& row, int probe) { return smaller(probe << stride_bits(row.k), kmer_count(row) - 1); }

// The probes whose k-mers contain the position.
INLINE Span probes_over(const Row& row, int position) {
    const int stop = position >= kmer_count(row) - 1 ? probe_count(row) : (position >> stride_bits(row.k)) + 1;
    return {first_probe_from(row, larger(position - row.k + 1, 0)), stop};
}

INLINE void read_probes(const Filter& trusted, const Row& row, Span probes, u8* tiers) {
    for (int probe = probes.start; probe < probes.stop; ++probe) tiers[probe] = tier_at(trusted, row, probe_start(row, probe));
}

// The last probe of the first longest run.
INLINE int longest_strong_run(const u8* tiers, int count) {
    int best = 0;
    for (int probe = 0, length = 0, best_length = 0; probe < count; ++probe) {
        length = (length + 1) * (tiers[probe] == STRONG);
        if (length > best_length) {
            best = probe;
            best_length = length;
        }
    }
    return best;
}

// The base that alone makes the k-mer strong, or NO_BASE.
INLINE int only_strong_base(const Filter& trusted, const Row& row, int start, int position) {
    const Kmer kmer = kmer_at(row, start);
    int found = 0, count = 0;
    for (int change = 0; change < 4; ++change) {
        const bool is_strong = tier_of(trusted, with_change(kmer, row.k, position - start, change)) == STRONG;
        found += change * is_strong;
        count += is_strong;
    }
    return count == 1 ? base_at(row, position) ^ found : NO_BASE;
}

// Fix every error from a strong probe to one end of the row. False as soon as one is not plain.
INLINE bool fix_towards(const Given& given, const PackedRow& read, Row& row, int probe, int step, u8* tiers) {
    int last = -ROW_BASES, last_but_one = -ROW_BASES, last_cost = 0;
    while (0 <= probe + step && probe + step < probe_count(row)) {
        if (tiers[probe + step] == STRONG) {
            probe += step;
            continue;
        }
        int start = probe_start(row, probe), tier = STRONG;
        while (tier == STRONG && start != probe_start(row, probe + step)) tier = tier_at(given.trusted, row, start += step);
        const int position = leading_position(row, start, step);
        const Span covering = probes_over(row, position);
        const int leaving = given.rule.step_costs[TIERS * STRONG + tier] + rival_cost_of(given.rule, tier);
        const int cost = substitution_cost(given, read, position);
        if (cost + PLAIN_MARGIN > leaving || (cost && distance(position, last_but_one) < PLAIN_SPACING)) return false;
        // Leaving this base and the last would cost one departure from the set, and then a little for each base.
        const int to_end = step > 0 ? row.length - 1 - last : last;
        if (last >= 0 && last_cost + cost + PLAIN_MARGIN > leaving + to_end * given.rule.step_costs[ABSENT]) return false;
        // A trusted k-mer over the position means a repeat, where the error may lie earlier, or an allele.
        const bool yields = cost + PLAIN_MARGIN <= given.rule.rival_cost && !given.rule.reports_support;
        for (int other = covering.start; other < covering.stop; ++other) {
            if (tiers[other] > (yields ? WEAK : ABSENT)) return false;
        }
        const int base = only_strong_base(given.trusted, row, start, position);
        if (base == NO_BASE) return false;
        set_base(row, position, base);
        read_probes(given.trusted, row, covering, tiers);
        last_but_one = last;
        last = position;
        last_cost = cost;
    }
    return true;
}

INLINE bool fix_plainly(const Given& given, const PackedRow& read, Row& row, u8* tiers) {
    const int anchor = longest_strong_run(tiers, probe_count(row));
#pragma unroll 1
    for (int step = 1; step >= -1; step -= 2) {
        if (tiers[anchor] != STRONG || !fix_towards(given, read, row, anchor, step, tiers)) return false;
    }
    return true;
}

// Whether the fixes of a row that is now all strong are beyond doubt. If not, the row is left in any state.
INLINE bool stands(const Given& given, const PackedRow& read, Row& row, u64* changed) {
    const int changes = list_changes(read, row, changed);
    if (kmer_count(row) < given.rule.least_run + RUN_PER_SUBSTITUTION * changes) return false;
    for (int position = next_set(changed, 0, row.length); position < row.length; position = next_set(changed, position + 1, row.length)) {
        if (is_beside_long_run(row, position)) return false;
    }
    if (is_of_relative(given, read, true, changed)) return false;
    return 2 * changes <= given.rule.limit || !undo_crowded(given, read, row, changed);
}

extern "C" __global__ void screen_plain_rows(Given given, Results results, u64* suspects) {
    if (thread_index() < given.batch.count) screen(given, thread_index(), 1 << stride_bits((int)given.rule.k), results, suspects);
}

extern "C" __global__ void plain_rows(Given given, Results results, const u64* suspects, u64* hard) {
    if (thread_index() >= (i64)results.counts[SUSPECT_COUNT]) return;
    const i64 index = suspects[thread_index()];
    const PackedRow read = packed_row(given.batch, index, given.rule.k);
    Row row;
    u8 tiers[ROW_BASES];
    u64 changed[PLANE_WORDS];
    load_row(read, row);
    read_probes(given.trusted, row, {0, probe_count(row)}, tiers);
    if (fix_plainly(given, read, row, tiers) && stands(given, read, row, changed)) {
        report_edits(read, index, row, changed, results, NoSupport{});
    } else {
        hard[atomicAdd(results.counts + HARD_COUNT, 1ull)] = index;
    }
}
