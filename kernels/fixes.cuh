// What the correction kernels share: anchors, the correction limit, and reporting a row's edits and verdict.
#pragma once
#include "bloom.cuh"
#include "tuning.cuh"

constexpr int NO_BASE = -1;
constexpr int TIED = -2;

// The k-mers start..stop.
struct Span {
    int start, stop;
};

// A substitution and the number of trusted k-mers that it makes in a row.
struct Anchor {
    int position, base, run;
};

INLINE int substitution_cost(const Given& given, const PackedRow& read, const Row& row, int position) {
    if (bit_at(row.unknown, position)) return 0;
    return given.rule.substitution_costs[given.qualities[(read.slot + (position >> 5) * TILE_ROWS) * CHUNK_BASES + (position & 31)]];
}

// A k-mer's leading base is its last when going right, and its first when going left.
INLINE int leading_position(const Row& row, int start, int step) { return step > 0 ? start + row.k - 1 : start; }

INLINE void scan_tiers(const Filter& trusted, const Row& row, u8* tiers) {
    for (int start = 0; start < kmer_count(row); ++start) tiers[start] = tier_at(trusted, row, start);
}

// The first run of trusted k-mers with the greatest sum of tiers; empty if there is none.
INLINE Span best_run(const u8* tiers, Span span) {
    Span best = {span.start, span.start};
    for (int kmer = span.start, start = span.start, weight = 0, best_weight = 0; kmer < span.stop; ++kmer) {
        weight = tiers[kmer] == ABSENT ? 0 : weight + tiers[kmer];
        if (weight == 0) start = kmer + 1;
        if (weight > best_weight) {
            best = {start, kmer + 1};
            best_weight = weight;
        }
    }
    return best;
}

// Whether the k-mer at `start` is trusted once `position`, which it contains, holds `base`.
INLINE bool is_trusted_with(const Filter& trusted, const Row& row, int start, int position, int base) {
    if (window(row.unknown, start) & ones(row.k) & ~(1ull << (position - start))) return false;
    return tier_of(trusted, with_change(kmer_at(row, start), row.k, position - start, base_at(row, position) ^ base)) != ABSENT;
}

INLINE int run_around(const Filter& trusted, const Row& row, Span span, int start, int position, int base) {
    int left = start, right = start + 1;
    while (left > larger(span.start, position - row.k + 1) && is_trusted_with(trusted, row, left - 1, position, base)) --left;
    while (right < smaller(span.stop, position + 1) && is_trusted_with(trusted, row, right, position, base)) ++right;
    return right - left;
}

// The better of `best` and the substitutions in one k-mer. Two bases that tie at one position give TIED.
INLINE Anchor anchor_within(const Filter& trusted, const Row& row, Span span, int start, Anchor best) {
    const u64 unknown = window(row.unknown, start) & ones(row.k);
    if (__popcll(unknown) > 1) return best;
    const Kmer kmer = kmer_at(row, start);
    const int first = unknown ? trailing_zeros(unknown) : 0, stop = unknown ? first + 1 : row.k;
    for (int trial = 4 * first; trial < 4 * stop; ++trial) {
        if (!(unknown || trial & 3) || tier_of(trusted, with_change(kmer, row.k, trial >> 2, trial & 3)) == ABSENT) continue;
        const int position = start + (trial >> 2), base = base_at(row, position) ^ (trial & 3);
        const int run = run_around(trusted, row, span, start, position, base);
        if (run > best.run) best = {position, base, run};
        else if (run == best.run && position == best.position && base != best.base) best.base = TIED;
    }
    return best;
}

// The one substitution that makes the longest trusted run. Its run is 0 if there is none, or a tie.
INLINE Anchor find_anchor(const Filter& trusted, const Row& row, Span span) {
    Anchor best = {0, 0, 0};
    for (int start = span.start;; start = smaller(start + (row.k + 3) / 4, span.stop - 1)) {
        best = anchor_within(trusted, row, span, start, best);
        if (start == span.stop - 1) return best.base == TIED ? Anchor{0, 0, 0} : best;
    }
}

// Set a bit for each base that differs from what was read, and return how many do.
INLINE int list_changes(const PackedRow& read, const Row& row, u64* changed) {
    int count = 0;
    for (int word = 0; 64 * word < row.length; ++word) {
        const Planes codes = planes_at(read.bases, read.length, 64 * word), flags = planes_at(read.flags, read.length, 64 * word);
        changed[word] = (row.low[word] ^ codes.lower) | (row.high[word] ^ codes.upper) | (row.unknown[word] ^ flags.lower);
        count += __popcll(changed[word]);
    }
    return count;
}

// The first set bit in start..stop, or a value of at least `stop`.
INLINE int next_set(const u64* plane, int start, int stop) {
    for (; start < stop; start = (start | 63) + 1) {
        const u64 rest = plane[start >> 6] >> (start & 63);
        if (rest) return start + trailing_zeros(rest);
    }
    return stop;
}

INLINE void restore(const PackedRow& read, Row& row, int position) {
    set_base(row, position, code_in(chunk_at(read.bases, read.length, position), position));
    flip_bit(row.unknown, position, was_unknown(read, position));
}

// Undo the corrections in every window that is over the limit. An N weighs nothing, a poor base half.
INLINE bool undo_crowded(const Given& given, const PackedRow& read, Row& row, u64* changed) {
    bool has_undone = false;
    list_changes(read, row, changed);
    for (int first = next_set(changed, 0, row.length); first < row.length; first = next_set(changed, first + 1, row.length)) {
        const int stop = smaller(first + LIMIT_WINDOW, row.length);
        int weight = 0;
        for (int position = first; position < stop; position = next_set(changed, position + 1, stop)) {
            weight += was_unknown(read, position) ? 0 : 2 - is_poor(read, position);
        }
        if (weight <= given.rule.limit) continue;
        for (int position = first; position < stop; position = next_set(changed, position + 1, stop)) restore(read, row, position);
        has_undone = true;
    }
    return has_undone;
}

// Append the changes that the row owns to the results, and return how many changes it has in all.
INLINE int report_edits(const PackedRow& read, i64 index, const Row& row, u64* changed, const Results& results) {
    const int count = list_changes(read, row, changed), stop = owned_stop(read.description);
    int position = next_set(changed, owned_start(read.description), stop);
    for (; position < stop; position = next_set(changed, position + 1, stop)) {
        const i64 entry = atomicAdd(results.counts + EDIT_COUNT, 1ull);
        if (entry < results.capacity) results.edits[entry] = index << EDIT_ROW_SHIFT | position << 2 | base_at(row, position);
    }
    return count;
}

// Only k-mers in runs of at least VERIFYING_RUN verify anything: even random bases have the odd false positive.
INLINE int verdict_of(const Row& row, const u8* tiers, int changes, int reasons) {
    const int needed = smaller(VERIFYING_RUN, kmer_count(row));
    int first = -1, last = -1, trusted = 0;
    for (int start = 0, run = 0; start < kmer_count(row); ++start) {
        run = tiers[start] != ABSENT ? run + 1 : 0;
        if (run < needed) continue;
        if (first < 0) first = start + 1 - needed;
        last = start;
        trusted += run == needed ? needed : 1;
    }
    if (trusted == kmer_count(row)) return 0;
    const int reason = reasons & OVER_LIMIT ? OVER_LIMIT : reasons & AMBIGUOUS ? AMBIGUOUS : LOW_COVERAGE;
    if (changes == 0 && (trusted == 0 || trusted < last - first + 1 || reason == OVER_LIMIT)) return UNFIXABLE | reason;
    if (trusted == 0) return reason;
    return reason | first << PREFIX_SHIFT | (kmer_count(row) - 1 - last) << SUFFIX_SHIFT;
}

// Apply the correction limit and report the row. `tiers` must describe the row as it stands.
INLINE void settle(const Given& given, const PackedRow& read, i64 index, Row& row, u8* tiers, int reasons, const Results& results) {
    u64 changed[PLANE_WORDS];
    if (undo_crowded(given, read, row, changed)) {
        reasons |= OVER_LIMIT;
        scan_tiers(given.trusted, row, tiers);
    }
    results.verdicts[index] = verdict_of(row, tiers, report_edits(read, index, row, changed, results), reasons);
}

// Clear the row's verdict, and list the row as suspect unless every `stride`th k-mer and the last are strong.
// Gathering the suspects for another kernel keeps them from stalling a warp of clean rows.
INLINE void screen(const Given& given, i64 index, int stride, const Results& results, u64* suspects) {
    const PackedRow read = packed_row(given.batch, index, given.rule.k);
    results.verdicts[index] = 0;
    if (kmer_count(read) <= 0) return;
    bool is_clean = true;
    for (int start = 0; is_clean && start < kmer_count(read) - 1 + stride; start += stride) {
        is_clean = tier_at(given.trusted, read, smaller(start, kmer_count(read) - 1)) == STRONG;
    }
    if (!is_clean) suspects[atomicAdd(results.counts + SUSPECT_COUNT, 1ull)] = index;
}
