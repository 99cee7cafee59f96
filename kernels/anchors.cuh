// Finds an anchor: one substitution that gives a read without trusted k-mers a run of them to start from.
#pragma once
#include "edits.cuh"

// A substitution and the number of trusted k-mers that it makes in a row.
struct Anchor {
    int position, base, run;
};

// Returns the length of the trusted run through the k-mer `start` once `position` holds `base`.
INLINE int run_around(const Filter& trusted, const Row& row, Span span, int start, int position, int base) {
    const u64 present = tiers_with(trusted, row, span, position, base).present();
    const int own = start - (position - row.k + 1);
    return run_from(present, own, 1) + run_from(present, own, -1) - 1;
}

// Tries every substitution in the k-mer at `start`, and returns the best anchor so far. Bases marked in `skipped` are
// not tried. If two bases tie at one position, the anchor's base is TIED.
INLINE Anchor anchor_within(const Filter& trusted, const Row& row, Span span, int start, Bits skipped, Anchor best) {
    const u64 unknown = unknown_in(row, start), offsets = unknown ? unknown : ones(row.k) & ~window(skipped, start);
    if (__popcll(unknown) > 1 || !offsets) return best;
    const Kmer kmer = kmer_at(row, start);
    const int candidates = unknown ? 4 : 3 * row.k;
#pragma unroll 1
    for (int first = 0; first < candidates; first += 32) {
        const int candidate = first + lane(), offset = unknown ? trailing_zeros(unknown) : candidate / 3, change = unknown ? candidate : candidate % 3 + 1;
        const bool is_trusted = candidate < candidates && offsets >> offset & 1 && tier_of(trusted, with_change(kmer, row.k, offset, change)) != ABSENT;
#pragma unroll 1
        for (u32 found = lanes_where(is_trusted); found; found &= found - 1) {
            const int position = start + from_lane(offset, lowest_bit(found));
            const int base = base_at(row, position) ^ from_lane(change, lowest_bit(found));
            const int run = run_around(trusted, row, span, start, position, base);
            if (run > best.run) best = {position, base, run};
            else if (run == best.run && position == best.position && base != best.base) best.base = TIED;
        }
    }
    return best;
}

// Returns the substitution that makes the longest trusted run, or the first whose run is `enough`. The anchor's run is
// 0 if there is none, or if two tie.
INLINE Anchor find_anchor(const Filter& trusted, const Row& row, Span span, Bits skipped, int enough) {
    Anchor best = {0, 0, 0};
#pragma unroll 1
    for (int start = span.start;; start = smaller(start + (row.k - 1) / ANCHOR_TRIES_PER_K + 1, span.stop - 1)) {
        best = anchor_within(trusted, row, span, start, skipped, best);
        if (best.run >= enough && best.base != TIED) return best;
        if (start == span.stop - 1) return best.base == TIED ? Anchor{0, 0, 0} : best;
    }
}
