// Corrects one row at one k-mer size: finds an anchor, searches from it in both directions, and reviews the result.
// beam.cuh finds the cheapest substitutions, and reverts.cuh takes back those that something other than an error
// explains. gpulighter/_kernels/search.py says why the work is split that way.
#pragma once
#include "anchors.cuh"
#include "beam.cuh"
#include "reverts.cuh"

// Returns the k-mer that opens the first run of RELIABLE_RUN trusted ones in the direction `step`. Without such a run,
// return the one that opens the longest.
INLINE int first_reliable_kmer(const Row& row, const Tiers& tiers, int step) {
    const u64 present = window(tiers.present(), 32 * lane());
    Bits firm = bits_in(all_kmers(row));
    for (int ahead = 0; ahead < RELIABLE_RUN; ++ahead) firm &= present >> ahead;
    if (any_set(firm)) return step > 0 ? next_set(firm, 0, ROW_BASES) : next_towards(firm, ROW_BASES, -1, -1) + RELIABLE_RUN - 1;
    const Span best = longest_run(tiers.present(), all_kmers(row));
    return step > 0 ? best.start : best.stop - 1;
}

// Searches rightwards from the longest trusted run, leftwards over the whole row, and if need be right again. Returns
// the bases on which tied paths disagreed.
INLINE Bits sweep_both_ways(const CorrectionTask& task, const PackedRow& read, Row& row, Tiers& tiers, Trail& trail) {
    const int first = longest_run(tiers.present(), all_kmers(row)).start;
    Bits tied = 0;
#pragma unroll 1
    for (int turn = 0; turn < SWEEPS; ++turn) {
        const int step = turn == 1 ? -1 : 1, start = turn == 0 ? first : first_reliable_kmer(row, tiers, step);
        if (turn == 2 && start == first) break;
        if (start < 0) continue;
        sweep(task, read, row, tiers, start, step, trail, tied);
        scan_tiers(task.trusted, row, tiers);
    }
    return tied;
}

// Returns whether a row that had no anchor is cheaper with its substitutions. If not, revert them.
INLINE bool gains_enough(const CorrectionTask& task, const PackedRow& read, Row& row, const Tiers& tiers) {
    const u8* costs = task.rule.step_costs;
    int own = __popc(tiers.present()) * costs[TIERS * ABSENT + ABSENT];
    for (Bits changed = list_changes(row); changed; changed &= changed - 1) own -= substitution_cost(task, read, 32 * lane() + lowest_bit(changed));
    const bool has_both_ends = bit_at(tiers.present(), 0) & bit_at(tiers.present(), kmer_count(row) - 1);
    const int gain = warp_sum(own) + (has_both_ends ? costs[TIERS * STRONG + ABSENT] : 0);
    if (gain < TIE_MARGIN) restore(row, list_changes(row));
    return gain >= TIE_MARGIN;
}

// Makes the one substitution that gives the longest trusted run, if that exceeds `run`. Returns whether it did. Bases
// that may mark a copy of a repeat are not tried, so a contaminant read is soon given up.
INLINE bool make_anchor(const CorrectionTask& task, const PackedRow& read, Row& row, int run) {
    Bits copy_markers = 0;
#pragma unroll 1
    for (int word = 0; task.rule.short_k && 32 * word < row.length; ++word) {
        const int position = 32 * word + lane();
        set_word(copy_markers, word, position < row.length && may_mark_a_copy(task, substitution_cost(task, read, position)));
    }
    const Anchor anchor = find_anchor(task.trusted, row, all_kmers(row), copy_markers, RELIABLE_RUN);
    if (anchor.run > run) set_base(row, anchor.position, anchor.base);
    return anchor.run > run;
}

// Corrects the row in place. Returns AMBIGUOUS if a substitution was reverted as doubtful, or else 0.
INLINE int search_row(const CorrectionTask& task, const PackedRow& read, Row& row, Tiers& tiers, Trail& trail) {
    const Tiers as_read = tiers;
    const Span run = longest_run(tiers.present(), all_kmers(row));
    const int length = run.stop - run.start;
    const bool is_anchor_made = length < smaller(MIN_ANCHOR, kmer_count(row)) && make_anchor(task, read, row, length);
    if (length == 0 && !is_anchor_made) return 0;
    scan_tiers(task.trusted, row, tiers);
    const Bits tied = sweep_both_ways(task, read, row, tiers, trail);
    const bool is_given_up = is_anchor_made && !gains_enough(task, read, row, tiers);
    const bool is_doubted = !is_given_up && revert_unlikely_errors(task, read, row, tiers, as_read);
    scan_tiers(task.trusted, row, tiers);
    revert_unsupported(task, row, tiers);
    // Ties go last, so that the substitutions beside them are supported by whole k-mers.
    return restore(row, tied) || is_doubted ? AMBIGUOUS : 0;
}
