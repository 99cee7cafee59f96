// Pass 3 of the adaptive method, second part: search the rows whose errors were not plain. One thread a hard row.
#include "beam.cuh"
#include "doubts.cuh"

// Going in the direction `step`, the k-mer that opens the first firm run; failing that, the best run.
INLINE int first_firm(const Row& row, const u8* tiers, int step) {
    for (int start = step > 0 ? 0 : kmer_count(row) - 1, run = 0; 0 <= start && start < kmer_count(row); start += step) {
        run = tiers[start] != ABSENT ? run + 1 : 0;
        if (run == FIRM_RUN) return start - step * (FIRM_RUN - 1);
    }
    const Span best = best_run(tiers, {0, kmer_count(row)});
    return step > 0 ? best.start : best.stop - 1;
}

// Right from the best run, back over the whole row, and right again if a stretch is still unexplained.
INLINE void sweep_both_ways(const Given& given, const PackedRow& read, Row& row, u8* tiers, u64* tied) {
    const int first = best_run(tiers, {0, kmer_count(row)}).start;
#pragma unroll 1
    for (int turn = 0; turn < SWEEPS; ++turn) {
        const int step = turn == 1 ? -1 : 1, start = turn == 0 ? first : first_firm(row, tiers, step);
        if (turn == 2 && start == first) break;
        if (start < 0) continue;
        sweep(given, read, row, tiers, start, step, tied);
        scan_tiers(given.trusted, row, tiers);
    }
}

// The k-mer whose bases are likeliest to be right.
INLINE int cheapest_window(const Given& given, const PackedRow& read, const Row& row) {
    int best = 0;
    for (int position = 0, total = 0, best_sum = -1; position < row.length; ++position) {
        total += smaller(substitution_cost(given, read, position), SAFE_COST);
        if (position >= row.k) total -= smaller(substitution_cost(given, read, position - row.k), SAFE_COST);
        if (position >= row.k - 1 && total > best_sum) {
            best = position - row.k + 1;
            best_sum = total;
        }
    }
    return best;
}

// Make a firm run in the best k-mer from two substitutions, one of them at one of its least reliable bases.
INLINE bool anchor_with_two(const Given& given, const PackedRow& read, Row& row) {
    const int start = cheapest_window(given, read, row);
    u64 tried = 0;
#pragma unroll 1
    for (int suspect = 0; suspect < smaller(SUSPECT_BASES, row.k); ++suspect) {
        int offset = 0, lowest = SAFE_COST;
        for (int candidate = 0; candidate < row.k; ++candidate) {
            const int cost = substitution_cost(given, read, start + candidate);
            if (cost >= lowest || tried >> candidate & 1) continue;
            offset = candidate;
            lowest = cost;
        }
        if (lowest == SAFE_COST) break;
        tried |= 1ull << offset;
        const int position = start + offset, own = base_at(row, position);
#pragma unroll 1
        for (int change = 1 - bit_at(row.unknown, position); change < 4; ++change) {
            set_base(row, position, own ^ change);
            const Anchor anchor = anchor_within(given.trusted, row, {0, kmer_count(row)}, start, {0, 0, 0});
            if (anchor.run < FIRM_RUN - 1 || anchor.base == TIED) continue;
            set_base(row, anchor.position, anchor.base);
            return true;
        }
        restore(read, row, position);
    }
    return false;
}

// Whether a row that had no anchor is now cheaper, substitutions included. Undoes them if not.
INLINE bool gains_enough(const Given& given, const PackedRow& read, Row& row, const u8* tiers) {
    const u8* costs = given.rule.step_costs;
    u64 changed[PLANE_WORDS];
    list_changes(read, row, changed);
    int gain = tiers[0] != ABSENT && tiers[kmer_count(row) - 1] != ABSENT ? costs[TIERS * STRONG + ABSENT] : 0;
    for (int start = 0; start < kmer_count(row); ++start) gain += tiers[start] != ABSENT ? costs[TIERS * ABSENT + ABSENT] : 0;
    for (int position = 0; position < row.length; ++position) {
        if (bit_at(changed, position)) gain -= substitution_cost(given, read, position);
    }
    if (gain < TIE_MARGIN) load_row(read, row);
    return gain >= TIE_MARGIN;
}

// Substitute so that the row has a longer trusted run than `run`, if that can be done.
INLINE bool make_anchor(const Given& given, const PackedRow& read, Row& row, int run) {
    const Anchor anchor = find_anchor(given.trusted, row, {0, kmer_count(row)}, SURE_ANCHOR);
    if (anchor.run < smaller(MIN_ANCHOR, kmer_count(row)) && anchor_with_two(given, read, row)) return true;
    if (anchor.run > run) set_base(row, anchor.position, anchor.base);
    return anchor.run > run;
}

INLINE int search_row(const Given& given, const PackedRow& read, Row& row, u8* tiers) {
    u8 as_read[ROW_BASES];
    for (int start = 0; start < kmer_count(row); ++start) as_read[start] = tiers[start];
    const Span run = best_run(tiers, {0, kmer_count(row)});
    const int length = run.stop - run.start;
    const bool is_anchor_made = length < smaller(MIN_ANCHOR, kmer_count(row)) && make_anchor(given, read, row, length);
    if (length == 0 && !is_anchor_made) return 0;
    scan_tiers(given.trusted, row, tiers);
    u64 tied[PLANE_WORDS] = {};
    sweep_both_ways(given, read, row, tiers, tied);
    const bool is_given_up = is_anchor_made && !gains_enough(given, read, row, tiers);
    const bool is_doubted = !is_given_up && undo_all_doubted(given, read, row, tiers, as_read);
    scan_tiers(given.trusted, row, tiers);
    keep_vouched(given, read, row, tiers);
    // Ties go last, so that the substitutions beside them are vouched for by whole k-mers.
    const bool has_ties = restore_changed(read, row, tied, 0, row.length);
    if (has_ties) scan_tiers(given.trusted, row, tiers);
    return has_ties || is_doubted ? AMBIGUOUS : 0;
}

extern "C" __global__ void search_rows(Given given, Results results, const u64* hard) {
    if (thread_index() >= (i64)results.counts[HARD_COUNT]) return;
    const i64 index = hard[thread_index()];
    const PackedRow read = packed_row(given.batch, index, given.rule.k);
    Row row;
    u8 tiers[ROW_BASES];
    load_row(read, row);
    scan_tiers(given.trusted, row, tiers);
    const auto support_at = [&](int position) { return given.rule.reports_support ? support_of(given, read, row, position) : ABSENT; };
    report(given, read, index, row, tiers, search_row(given, read, row, tiers), results, support_at);
}
