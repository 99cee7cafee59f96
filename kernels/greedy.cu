// Lighter's correction: from the longest trusted run outwards, make the substitution that extends it furthest. One
// thread screens each row, and one warp takes each suspect.
#include "anchors.cuh"

struct Choice {
    int base, score;
};

// The k-mer at which correction ended, and why.
struct Stop {
    int kmer, reasons;
};

// Returns how many bases, up to `most`, the k-mer can be extended through trusted k-mers past the read's end.
INLINE int reach_beyond(const Filter& trusted, Kmer kmer, int k, int most) {
#pragma unroll 1
    for (int reach = 0; reach < most; ++reach) {
        const u32 bases = lanes_where(lane() < 4 && tier_of(trusted, followed_by(kmer, k, lane())) != ABSENT);
        if (!bases) return reach;
        kmer = followed_by(kmer, k, lowest_bit(bases));
    }
    return most;
}

// Returns how many k-mers in a row from `start` on are trusted once its leading base is `base`. At most k count. Near
// `end`, the run may go on past the read.
INLINE int score_with(const Filter& trusted, const Row& row, int start, int step, int end, int base) {
    const int position = leading_position(row, start, step);
    const u64 present = tiers_with(trusted, row, step > 0 ? Span{start, end} : Span{end + 1, start + 1}, position, base).present();
    const int run = run_from(present, step > 0 ? 0 : row.k - 1, step);
    if (run < smaller(row.k, distance(end, start))) return run;
    const int last = start + (run - 1) * step;
    const Kmer kmer = with_change(kmer_at(row, last), row.k, position - last, base_at(row, position) ^ base);
    return run + reach_beyond(trusted, step > 0 ? kmer : mirrored(kmer), row.k, smaller(row.k - run, row.k / 2));
}

// Returns the new leading base of the k-mer that scores best, or NO_BASE, or TIED.
INLINE Choice best_substitution(const Filter& trusted, const Row& row, int start, int step, int end) {
    const int position = leading_position(row, start, step);
    Choice best = {NO_BASE, 0};
#pragma unroll 1
    for (int base = 0; base < 4; ++base) {
        if (base == base_at(row, position) && !bit_at(row.unknown, position)) continue;
        const int score = score_with(trusted, row, start, step, end, base);
        if (score >= larger(best.score, 1)) best = {score > best.score ? base : TIED, score};
    }
    return best;
}

// Makes the substitution that extends a trusted run furthest. Returns the new base, or NO_BASE, or TIED. All positions
// are those of k-mers. The run starts at `anchor`, and goes in the direction `step` (1 or -1) towards `end`. `trouble`
// is its first untrusted k-mer. The k-mers just before that may be false positives, and are tried too.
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
INLINE Stop extend(const Filter& trusted, Row& row, Tiers& tiers, int anchor, int step, int end) {
#pragma unroll 1
    for (int start; (start = next_towards(~tiers.present(), anchor + step, step, end)) != end;) {
        const int base = fix_at(trusted, row, anchor, start, step, end);
        if (base < 0) return {start, base == TIED ? AMBIGUOUS : 0};
        scan_tiers(trusted, row, tiers);
        anchor = start;
    }
    return {end, 0};
}

// Corrects the row, and returns the flags for why errors were left. A stretch that correction could not reach is taken
// up as a read of its own.
INLINE int correct_greedily(const CorrectionTask& task, Row& row, Tiers& tiers) {
    Span pending = all_kmers(row);  // a stack, with one entry in each lane
    int count = 1, reasons = 0;
    while (count) {
        --count;
        const Span span = {from_lane(pending.start, count), from_lane(pending.stop, count)};
        Span run = longest_run(tiers.present(), span);
        if (run.start == run.stop) {
            const Anchor anchor = find_anchor(task.trusted, row, span, 0, ROW_BASES);
            if (anchor.run < smaller(MIN_ANCHOR, kmer_count(row))) continue;
            set_base(row, anchor.position, anchor.base);
            scan_tiers(task.trusted, row, tiers);
            run = longest_run(tiers.present(), span);
        }
#pragma unroll 1
        for (int step = 1; step >= -1; step -= 2) {
            const int end = step > 0 ? span.stop : span.start - 1;
            const Stop stuck = extend(task.trusted, row, tiers, step > 0 ? run.start : run.stop - 1, step, end);
            if (stuck.kmer == end) continue;
            reasons |= stuck.reasons;
            const Span rest = step > 0 ? Span{stuck.kmer + row.k, span.stop} : Span{span.start, stuck.kmer - row.k + 1};
            if (rest.start >= rest.stop || count == MAX_STRETCHES) continue;
            if (lane() == count) pending = rest;
            ++count;
        }
    }
    return reasons;
}

extern "C" __global__ void screen_greedy_rows(CorrectionTask task, Results results, u64* suspects) {
    if (thread_index() < task.batch.count) screen(task, thread_index(), 1, results, suspects);
}

// Corrects and report every row of the batch that has an untrusted k-mer.
extern "C" __global__ void greedy_rows(CorrectionTask task, Results results, const u64* suspects) {
    each_listed(suspects, results.counts[SUSPECT_COUNT], [&](i64 index) {
        const PackedRow read = packed_row(task.batch, index, task.rule.k);
        Row row = load_row(read);
        Tiers tiers = {0, 0};
        scan_tiers(task.trusted, row, tiers);
        const int reasons = correct_greedily(task, row, tiers);
        revert_unsupported(task, row, tiers);
        report(task, read, index, row, tiers, reasons, results, NoSupport{});
    });
}
