// The adaptive method's search kernel: corrects the rows that the fast path left, with a warp for each. Long k-mers
// tell the copies of a repeat apart. Short ones reach into the stretches of a noisy read that no long one covers, but
// there they change only low-confidence bases.
#include "adapters.cuh"
#include "search.cuh"

INLINE CorrectionTask with_set(const CorrectionTask& task, bool is_short) {
    CorrectionTask chosen = task;
    chosen.trusted.words = is_short ? task.shorter.words : task.trusted.words;
    return chosen;
}

// Treats the row as `length` bases with k-mers of size `k`, so that the next scan looks all of them up.
INLINE void read_as(Row& row, Tiers& tiers, int length, int k) {
    if (length == row.length && k == row.k) return;
    row.length = length;
    row.k = k;
    row.touched = ALL_LANES;
    tiers = {0, 0};
}

INLINE bool is_all_trusted(const Row& row, const Tiers& tiers) { return kmer_count(row) > 0 && count_set(tiers.present()) == kmer_count(row); }

// Returns the bases under a reliable run of trusted k-mers.
INLINE Bits covered_bases(const Row& row, const Tiers& tiers) {
    Bits covered = 0;
    each_run(tiers.present(), all_kmers(row), [&](Span run) { covered |= run.stop - run.start >= RELIABLE_RUN ? bits_in({run.start, run.stop + row.k - 1}) : 0; });
    return covered;
}

// Searches with the long k, with the short k where that left bases uncovered, and with the long k again. It is a loop
// so that the search is compiled only once.
INLINE int search_insert(const CorrectionTask& task, const PackedRow& read, Row& row, Tiers& tiers, Trail& trail) {
    const int short_k = (int)task.rule.short_k;
    int reasons = 0;
    Bits covered = 0;
#pragma unroll 1
    for (int turn = 0;; ++turn) {
        const CorrectionTask chosen = with_set(task, turn == 1);
        const Codes before = row;
        read_as(row, tiers, row.length, turn == 1 ? short_k : read.k);
        scan_tiers(chosen.trusted, row, tiers);
        // Short k-mers find an anchor for far less than long ones.
        const Span run = longest_run(tiers.present(), all_kmers(row));
        if (short_k && turn != 1 ? run.stop - run.start >= RELIABLE_RUN : kmer_count(row) > 0) reasons |= search_row(chosen, read, row, tiers, trail);
        if (!short_k || row.length < short_k) return reasons;
        if (turn == 1) {
            take_codes(row, covered, before);
            if (!any_set(differing_bases(row, before))) return reasons;
            continue;
        }
        scan_tiers(task.trusted, row, tiers);
        if (turn == 0 && is_all_trusted(row, tiers)) return reasons;
        covered = covered_bases(row, tiers);
        if (turn == 0) continue;
        take_codes(row, ~covered & differing_bases(row, before), before);
        restore(row, costlier_than(task, read, list_changes(row) & ~covered, CONFIDENT_COST));
        return reasons;
    }
}

// Corrects the rows listed in `hard`, up to their adapters, and reports them. A verdict is on the whole row. It goes by
// the short k-mers unless all the long ones are trusted.
extern "C" __global__ void search_rows(CorrectionTask task, Results results, const u64* hard) {
    __shared__ Trail trails[BLOCK_THREADS / 32];
    each_listed(hard, results.counts[HARD_COUNT], [&](i64 index) {
        const PackedRow read = packed_row(task.batch, index, task.rule.k);
        Row row = load_row(read);
        Tiers tiers = {0, 0};
        const int adapter_at = adapter_start(task, read, row);
        row.length = insert_length(task, row, adapter_at);
        const int reasons = search_insert(task, read, row, tiers, trails[threadIdx.x >> 5]);
        revert_in_partial_adapter(task, read, row, adapter_at);
        read_as(row, tiers, read.length, read.k);
        scan_tiers(task.trusted, row, tiers);
        const bool is_short = task.rule.short_k && !is_all_trusted(row, tiers);
        if (is_short) read_as(row, tiers, read.length, (int)task.rule.short_k);
        const auto support_at = [&](int position) { return task.rule.reports_support ? support_of(task, with_k(row, read.k), position) : ABSENT; };
        report(with_set(task, is_short), read, index, row, tiers, reasons, results, support_at);
    });
}
