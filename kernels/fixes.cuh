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

// By the other poor bases among the 32 around this one; without qualities, by how near the read's end is.
INLINE int context_of(const PackedRow& read, int position, int quality) {
    if (quality == NO_QUALITY) {
        const int left = read.description & CONTINUES ? ROW_BASES : read.length - position;
        return (left <= 8 * LAST_CYCLES) + (left <= 3 * LAST_CYCLES) + (left <= LAST_CYCLES);
    }
    const int first = larger(position - CHUNK_BASES / 2, 0);
    const u64 poor = chunk_at(read.flags, read.length, first) >> 32 | chunk_at(read.flags, read.length, first + 32) >> 32 << 32;
    const int near = __popcll((u32)(poor >> (first & 31)) & ~(1u << (position - first)));
    return (near > 0) + (near >= NOISY_CONTEXT) + (near >= VERY_NOISY_CONTEXT);
}

// Of the base as it was read, whatever it is now.
INLINE int substitution_cost(const Given& given, const PackedRow& read, int position) {
    if (was_unknown(read, position)) return 0;
    const int quality = given.qualities[(read.slot + (position >> 5) * TILE_ROWS) * CHUNK_BASES + (position & 31)];
    return given.rule.substitution_costs[context_of(read, position, quality) * QUALITY_LEVELS + quality];
}

INLINE int rival_cost_of(const CorrectRule& rule, int tier) { return tier == WEAK ? (int)rule.rival_cost : tier == FAIR ? (int)rule.fair_cost : 0; }

// A k-mer's leading base is its last when going right, and its first when going left.
INLINE int leading_position(const Row& row, int start, int step) { return step > 0 ? start + row.k - 1 : start; }

// Bring the tiers of the row's k-mers up to date.
INLINE void scan_tiers(const Filter& trusted, Row& row, u8* tiers) {
    const int stop = smaller(row.last_touched + 1, kmer_count(row));
    for (int start = larger(row.first_touched - row.k + 1, 0); start < stop; ++start) tiers[start] = tier_at(trusted, row, start);
    row.first_touched = ROW_BASES;
    row.last_touched = -1;
}

// The first run of trusted k-mers of the greatest weight, strong ones counting twice; empty if there is none.
INLINE Span best_run(const u8* tiers, Span span) {
    Span best = {span.start, span.start};
    for (int kmer = span.start, start = span.start, weight = 0, best_weight = 0; kmer < span.stop; ++kmer) {
        weight = tiers[kmer] == ABSENT ? 0 : weight + 1 + (tiers[kmer] == STRONG);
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

// The one substitution that makes the longest trusted run, or the first long enough. Its run is 0 for a tie.
INLINE Anchor find_anchor(const Filter& trusted, const Row& row, Span span, int enough) {
    Anchor best = {0, 0, 0};
    for (int start = span.start;; start = smaller(start + (row.k + 3) / 4, span.stop - 1)) {
        best = anchor_within(trusted, row, span, start, best);
        if (best.run >= enough && best.base != TIED) return best;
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

INLINE void restore(const PackedRow& read, Row& row, int position) {
    set_base(row, position, base_as_read(read, position));
    flip_bit(row.unknown, position, was_unknown(read, position));
}

// Returns whether there were any.
INLINE bool restore_changed(const PackedRow& read, Row& row, const u64* changed, int start, int stop) {
    const int first = next_set(changed, start, stop);
    for (int position = first; position < stop; position = next_set(changed, position + 1, stop)) restore(read, row, position);
    return first < stop;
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
        if (weight > given.rule.limit) has_undone |= restore_changed(read, row, changed, first, stop);
    }
    return has_undone;
}

// Undo the corrections that lie in no run of trusted k-mers long enough to be more than chance.
INLINE void keep_vouched(const Given& given, const PackedRow& read, Row& row, u8* tiers) {
    u64 changed[PLANE_WORDS];
    if (!list_changes(read, row, changed)) return;
    int settled = 0;
    for (int start = 0, stop = 0; stop <= kmer_count(row); ++stop) {
        if (stop < kmer_count(row) && tiers[stop] != ABSENT) continue;
        const int end = stop > start ? stop + row.k - 1 : start;
        int needed = (int)given.rule.least_run;
        for (int position = next_set(changed, start, end); position < end; position = next_set(changed, position + 1, end)) {
            needed += is_poor(read, position) || was_unknown(read, position) ? 1 : RUN_PER_SUBSTITUTION;
        }
        if (stop - start >= larger(needed, (int)given.rule.least_run + RUN_PER_SUBSTITUTION)) {
            restore_changed(read, row, changed, settled, start);
            settled = end;
        }
        start = stop + 1;
    }
    restore_changed(read, row, changed, settled, row.length);
    scan_tiers(given.trusted, row, tiers);
}

struct NoSupport {
    INLINE int operator()(int) const { return ABSENT; }
};

// Append the changes that the row owns to the results, and return how many changes it has in all.
template <typename SupportAt>
INLINE int report_edits(const PackedRow& read, i64 index, const Row& row, u64* changed, const Results& results, SupportAt support_at) {
    const int count = list_changes(read, row, changed), stop = owned_stop(read.description);
    int position = next_set(changed, owned_start(read.description), stop);
    for (; position < stop; position = next_set(changed, position + 1, stop)) {
        const i64 entry = atomicAdd(results.counts + EDIT_COUNT, 1ull);
        const int within_row = support_at(position) << EDIT_SUPPORT_SHIFT | position << 2 | base_at(row, position);
        if (entry < results.capacity) results.edits[entry] = index << EDIT_ROW_SHIFT | within_row;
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

// Apply the correction limit and report the row.
template <typename SupportAt>
INLINE void report(const Given& given, const PackedRow& read, i64 index, Row& row, u8* tiers, int reasons, const Results& results,
                   SupportAt support_at) {
    u64 changed[PLANE_WORDS];
    if (undo_crowded(given, read, row, changed)) {
        reasons |= OVER_LIMIT;
        scan_tiers(given.trusted, row, tiers);
    }
    results.verdicts[index] = verdict_of(row, tiers, report_edits(read, index, row, changed, results, support_at), reasons);
}

// `tiers` must describe the row as it stands.
INLINE void settle(const Given& given, const PackedRow& read, i64 index, Row& row, u8* tiers, int reasons, const Results& results) {
    keep_vouched(given, read, row, tiers);
    report(given, read, index, row, tiers, reasons, results, NoSupport{});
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
