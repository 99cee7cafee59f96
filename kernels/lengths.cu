// Pass 3 of the adaptive method, second part: search each hard row's insert, at one length or at two. One warp a row.
// Long k-mers tell the copies of a repeat apart. Short ones reach into the stretches of a noisy read that no long one
// covers, but there they change only bases that are doubtful anyway.
#include "adapters.cuh"
#include "search.cuh"

INLINE Given with_set(const Given& given, bool is_short) {
    Given chosen = given;
    chosen.trusted.words = is_short ? given.shorter.words : given.trusted.words;
    return chosen;
}

// The next scan takes all of the row anew, as so many bases and k-mers of this length.
INLINE void read_as(Row& row, Tiers& tiers, int length, int k) {
    if (length == row.length && k == row.k) return;
    row.length = length;
    row.k = k;
    row.touched = ALL_LANES;
    tiers = {0, 0};
}

INLINE bool is_all_trusted(const Row& row, const Tiers& tiers) { return kmer_count(row) > 0 && count_set(tiers.present()) == kmer_count(row); }

// The bases under a firm run of trusted k-mers.
INLINE Bits covered_bases(const Row& row, const Tiers& tiers) {
    Bits covered = 0;
    each_run(tiers.present(), all_kmers(row), [&](Span run) { covered |= run.stop - run.start >= FIRM_RUN ? bits_in({run.start, run.stop + row.k - 1}) : 0; });
    return covered;
}

// Long, short in what that leaves uncovered, and long again. It is a loop so that the search is compiled once.
INLINE int search_insert(const Given& given, const PackedRow& read, Row& row, Tiers& tiers, Trail& trail) {
    const int short_k = (int)given.rule.short_k;
    int reasons = 0;
    Bits covered = 0;
#pragma unroll 1
    for (int turn = 0;; ++turn) {
        const Given chosen = with_set(given, turn == 1);
        const Codes before = row;
        read_as(row, tiers, row.length, turn == 1 ? short_k : read.k);
        scan_tiers(chosen.trusted, row, tiers);
        // Short k-mers find an anchor for far less than long ones.
        const Span run = longest_run(tiers.present(), all_kmers(row));
        if (short_k && turn != 1 ? run.stop - run.start >= FIRM_RUN : kmer_count(row) > 0) reasons |= search_row(chosen, read, row, tiers, trail);
        if (!short_k || row.length < short_k) return reasons;
        if (turn == 1) {
            take_codes(row, covered, before);
            if (!any_set(differing_bases(row, before))) return reasons;
            continue;
        }
        scan_tiers(given.trusted, row, tiers);
        if (turn == 0 && is_all_trusted(row, tiers)) return reasons;
        covered = covered_bases(row, tiers);
        if (turn == 0) continue;
        take_codes(row, ~covered & differing_bases(row, before), before);
        restore(row, costlier_than(given, read, list_changes(row) & ~covered, SAFE_COST));
        return reasons;
    }
}

// A verdict is on the whole row, and by the short k-mers unless all the long ones are trusted.
extern "C" __global__ void search_rows(Given given, Results results, const u64* hard) {
    __shared__ Trail trails[BLOCK_THREADS / 32];
    each_listed(hard, results.counts[HARD_COUNT], [&](i64 index) {
        const PackedRow read = packed_row(given.batch, index, given.rule.k);
        Row row = load_row(read);
        Tiers tiers = {0, 0};
        const int stub = adapter_start(given, read, row);
        row.length = insert_length(given, row, stub);
        const int reasons = search_insert(given, read, row, tiers, trails[threadIdx.x >> 5]);
        undo_in_stub(given, read, row, stub);
        read_as(row, tiers, read.length, read.k);
        scan_tiers(given.trusted, row, tiers);
        const bool is_short = given.rule.short_k && !is_all_trusted(row, tiers);
        if (is_short) read_as(row, tiers, read.length, (int)given.rule.short_k);
        const auto support_at = [&](int position) { return given.rule.reports_support ? support_of(given, at_length(row, read.k), position) : ABSENT; };
        report(with_set(given, is_short), read, index, row, tiers, reasons, results, support_at);
    });
}
