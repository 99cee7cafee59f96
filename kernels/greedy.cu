// Pass 3 of Lighter: from the longest trusted run outwards, take the substitution that extends it furthest.
#include "fixes.cuh"

struct Choice {
    int base, score;
};

// The k-mer at which correction ended, and why.
struct Stop {
    int kmer, reasons;
};

// How many bases past the read's end filter B lets the k-mer grow.
INLINE int reach_beyond(const Filter& trusted, Kmer kmer, int k, int most) {
    for (int reach = 0; reach < most; ++reach) {
        int base = 0;
        while (base < 4 && tier_of(trusted, followed_by(kmer, k, base)) == ABSENT) ++base;
        if (base == 4) return reach;
        kmer = followed_by(kmer, k, base);
    }
    return most;
}

// The trusted k-mers in a row from `start` on, were its leading base `base`: at most k, past `end` if need be.
INLINE int score_with(const Filter& trusted, const Row& row, int start, int step, int end, int base) {
    const int position = leading_position(row, start, step);
    int run = 0;
    for (; run < row.k && start + run * step != end; ++run) {
        if (!is_trusted_with(trusted, row, start + run * step, position, base)) return run;
    }
    const int last = start + (run - 1) * step;
    const Kmer kmer = with_change(kmer_at(row, last), row.k, position - last, base_at(row, position) ^ base);
    return run + reach_beyond(trusted, step > 0 ? kmer : mirrored(kmer), row.k, smaller(row.k - run, row.k / 2));
}

// The new leading base of the k-mer that scores best.
INLINE Choice best_substitution(const Filter& trusted, const Row& row, int start, int step, int end) {
    const int position = leading_position(row, start, step);
    Choice best = {NO_BASE, 0};
    for (int base = 0; base < 4; ++base) {
        if (base == base_at(row, position) && !bit_at(row.unknown, position)) continue;
        const int score = score_with(trusted, row, start, step, end, base);
        if (score >= larger(best.score, 1)) best = {score > best.score ? base : TIED, score};
    }
    return best;
}

// Substitute the base that carries the trusted run furthest. Returns it, or NO_BASE, or TIED.
INLINE int fix_at(const Filter& trusted, Row& row, int anchor, int trouble, int step, int end) {
    Choice best = best_substitution(trusted, row, trouble, step, end);
    int start = trouble;
    if (best.score < smaller(row.k, distance(end, trouble))) {
        for (int back = 1; back < smaller(DISTRUSTED + 1, distance(trouble, anchor)); ++back) {
            const Choice earlier = best_substitution(trusted, row, trouble - back * step, step, end);
            if (earlier.base < 0 || earlier.score - back <= best.score) continue;
            best = {earlier.base, earlier.score - back};
            start = trouble - back * step;
        }
    }
    if (best.base >= 0) set_base(row, leading_position(row, start, step), best.base);
    return best.base;
}

// Correct from the trusted k-mer `anchor` towards `end`, as far as that is possible.
INLINE Stop extend(const Filter& trusted, Row& row, u8* tiers, int anchor, int step, int end) {
    for (int start = anchor + step; start != end; start += step) {
        if (tiers[start] != ABSENT) continue;
        const int base = fix_at(trusted, row, anchor, start, step, end);
        if (base < 0) return {start, base == TIED ? AMBIGUOUS : 0};
        scan_tiers(trusted, row, tiers);
        anchor = start;
    }
    return {end, 0};
}

// Correct the row. A stretch that correction could not reach is taken up as a read of its own.
INLINE int correct_greedily(const Given& given, Row& row, u8* tiers) {
    Span pending[MAX_STRETCHES];
    int count = 1, reasons = 0;
    pending[0] = {0, kmer_count(row)};
    while (count) {
        const Span span = pending[--count];
        Span run = best_run(tiers, span);
        if (run.start == run.stop) {
            const Anchor anchor = find_anchor(given.trusted, row, span, ROW_BASES);
            if (anchor.run < smaller(MIN_ANCHOR, kmer_count(row))) continue;
            set_base(row, anchor.position, anchor.base);
            scan_tiers(given.trusted, row, tiers);
            run = best_run(tiers, span);
        }
#pragma unroll 1
        for (int step = 1; step >= -1; step -= 2) {
            const int end = step > 0 ? span.stop : span.start - 1;
            const Stop stuck = extend(given.trusted, row, tiers, step > 0 ? run.start : run.stop - 1, step, end);
            if (stuck.kmer == end) continue;
            reasons |= stuck.reasons;
            const Span rest = step > 0 ? Span{stuck.kmer + row.k, span.stop} : Span{span.start, stuck.kmer - row.k + 1};
            if (rest.start < rest.stop && count < MAX_STRETCHES) pending[count++] = rest;
        }
    }
    return reasons;
}

extern "C" __global__ void screen_greedy_rows(Given given, Results results, u64* suspects) {
    if (thread_index() < given.batch.count) screen(given, thread_index(), 1, results, suspects);
}

extern "C" __global__ void greedy_rows(Given given, Results results, const u64* suspects) {
    if (thread_index() >= (i64)results.counts[SUSPECT_COUNT]) return;
    const i64 index = suspects[thread_index()];
    const PackedRow read = packed_row(given.batch, index, given.rule.k);
    Row row;
    u8 tiers[ROW_BASES];
    load_row(read, row);
    scan_tiers(given.trusted, row, tiers);
    settle(given, read, index, row, tiers, correct_greedily(given, row, tiers), results);
}
