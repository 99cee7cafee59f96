// What all correction kernels share: costs, tiers, the correction limit, and reporting a row's edits and verdict.
#pragma once
#include "bloom.cuh"
#include "tuning.cuh"
#include "warp.cuh"

constexpr int NO_BASE = -1;
constexpr int TIED = -2;

// The tier of each k-mer of a row, in two bit planes.
struct Tiers {
    Bits low, high;
    INLINE Bits present() const { return low | high; }
    INLINE Bits strong() const { return low & high; }
    INLINE int at(int start) const { return bit_at(low, start) | bit_at(high, start) << 1; }
};

// The tiers of the k k-mers over one base. Bit j is for the k-mer that starts k - 1 - j bases before it.
struct TiersOver {
    u64 low, high;
    INLINE u64 present() const { return low | high; }
};

// Returns which of four contexts a base lies in, for looking up its cost. It is 3 in a read's very first cycles, 1 if
// another of the 32 bases around has low quality, 2 in the early cycles, and otherwise 0. Without qualities, it says
// how near the read's end is.
INLINE int context_of(const PackedRow& read, int position, int quality) {
    if (quality == NO_QUALITY) {
        const int left = read.description & CONTINUES ? ROW_BASES : read.length - position;
        return (left <= TAIL_CYCLES) + (left <= LATE_CYCLES) + (left <= LAST_CYCLES);
    }
    const int first = larger(position - CHUNK_BASES / 2, 0);
    const u64 low_quality = chunk_at(read.flags, read.length, first) >> 32 | chunk_at(read.flags, read.length, first + 32) >> 32 << 32;
    const int cycle = owned_start(read.description) == 0 ? position : ROW_BASES;
    const bool has_low_quality = (u32)(low_quality >> (first & 31)) & ~(1u << (position - first));
    return cycle < FIRST_CYCLES ? 3 : has_low_quality ? 1 : cycle < EARLY_CYCLES ? 2 : 0;
}

// Returns the cost of replacing the base as it was read, whatever it is now. A lane may call it alone.
INLINE int substitution_cost(const CorrectionTask& task, const PackedRow& read, int position) {
    if (was_unknown(read, position)) return 0;
    const int quality = task.qualities[(read.slot + (position >> 5) * TILE_ROWS) * CHUNK_BASES + (position & 31)];
    return task.rule.substitution_costs[context_of(read, position, quality) * QUALITY_SCORES + quality];
}

// Returns those of the bases whose substitution costs more than `cost`.
INLINE Bits costlier_than(const CorrectionTask& task, const PackedRow& read, Bits bases, int cost) {
    Bits costly = 0;
    for (; bases; bases &= bases - 1) costly |= substitution_cost(task, read, 32 * lane() + lowest_bit(bases)) > cost ? bases & -bases : 0;
    return costly;
}

// Returns whether a base of this cost more likely marks a copy of a repeat than is an error. That holds for confident
// calls, and only in a genome with enough repeats to have two k-mer sizes.
INLINE bool may_mark_a_copy(const CorrectionTask& task, int cost) { return task.rule.short_k && cost > CONFIDENT_COST; }

INLINE int allele_cost_of(const CorrectRule& rule, int tier) { return tier == WEAK ? (int)rule.weak_allele_cost : tier == FAIR ? (int)rule.fair_allele_cost : 0; }

// Returns the position of the k-mer's last base when going right, and of its first when going left.
INLINE int leading_position(const Row& row, int start, int step) { return step > 0 ? start + row.k - 1 : start; }

// Returns the tier of the k-mer at `start`, or ABSENT unless it is wanted. Each lane may ask for its own start.
INLINE int tier_at(const Filter& trusted, const Row& row, int start, bool is_wanted) {
    const Kmer kmer = kmer_at(row, start);
    return !unknown_in(row, start) && is_wanted ? tier_of(trusted, kmer) : ABSENT;
}

// Put each lane's tier into one word, where `is_new`.
INLINE void set_tiers(Tiers& tiers, int word, int tier, bool is_new) {
    const u32 kept = ~lanes_where(is_new), low = lanes_where(tier & 1), high = lanes_where(tier & 2);
    if (lane() == word) tiers = {(tiers.low & kept) | low, (tiers.high & kept) | high};
}

// Brings `tiers` up to date, by looking up the k-mers that contain a base changed since the last call.
INLINE void scan_tiers(const Filter& trusted, Row& row, Tiers& tiers) {
    const bool is_stale = (window(row.touched, 32 * lane() + 32) & ones(row.k - 1)) | row.touched;
#pragma unroll 1
    for (u32 words = lanes_where(is_stale && 32 * lane() < kmer_count(row)); words; words &= words - 1) {
        const int start = 32 * lowest_bit(words) + lane();
        const bool is_new = (window(row.touched, start) & ones(row.k)) && start < kmer_count(row);
        set_tiers(tiers, lowest_bit(words), tier_at(trusted, row, start, is_new), is_new);
    }
    row.touched = 0;
}

// Returns the first longest run of set bits in the span, which is empty if there is none.
INLINE Span longest_run(Bits bits, Span span) {
    Span best = {span.start, span.start};
    each_run(bits, span, [&](Span run) { best = run.stop - run.start > best.stop - best.start ? run : best; });
    return best;
}

// Returns the tiers that the span's k-mers over `position` would have if it held `base`.
INLINE TiersOver tiers_with(const Filter& trusted, const Row& row, Span span, int position, int base) {
    Row changed = row;
    TiersOver tiers = {0, 0};
    set_base(changed, position, base);
#pragma unroll 1
    for (int first = 0; first < row.k; first += 32) {
        const int start = position - row.k + 1 + first + lane();
        const int tier = tier_at(trusted, changed, start, span.start <= start && start < smaller(span.stop, position + 1));
        tiers = {tiers.low | (u64)lanes_where(tier & 1) << first, tiers.high | (u64)lanes_where(tier & 2) << first};
    }
    return tiers;
}

// Returns how many bits in a row are set from bit `first` on, in the direction `step`. Bit 63 must be clear.
INLINE int run_from(u64 bits, int first, int step) { return step > 0 ? trailing_zeros(~(bits >> first)) : __clzll((i64) ~(bits << (63 - first))); }

// Reverts the corrections in every window that is over `--max-corrections`. Returns whether any was. An N counts for
// nothing, and a low-quality base for half.
INLINE bool revert_over_limit(const CorrectionTask& task, Row& row) {
    const Bits changed = list_changes(row), weighed = changed & ~row.as_read.unknown;
    if (2 * count_set(weighed) <= task.rule.limit) return false;
    Bits crowded = 0;
    each_set(changed, [&](int first) {
        const Bits near = bits_in({first, first + LIMIT_WINDOW});
        if (warp_sum(2 * __popc(weighed & near) - __popc(weighed & near & row.low_quality)) > task.rule.limit) crowded |= changed & near;
    });
    return restore(row, crowded);
}

// Reverts the corrections that lie in no run of trusted k-mers long enough to be more than chance.
INLINE void revert_unsupported(const CorrectionTask& task, Row& row, Tiers& tiers) {
    const Bits changed = list_changes(row), suspect = row.low_quality | row.as_read.unknown;
    Bits supported = 0;
    each_run(tiers.present(), all_kmers(row), [&](Span run) {
        const Bits within = changed & bits_in({run.start, run.stop + row.k - 1});
        const int needed = warp_sum(__popc(within & suspect) + RUN_PER_SUBSTITUTION * __popc(within & ~suspect));
        if (run.stop - run.start >= task.rule.least_run + larger(needed, RUN_PER_SUBSTITUTION)) supported |= within;
    });
    restore(row, changed & ~supported);
    scan_tiers(task.trusted, row, tiers);
}

struct NoSupport {
    INLINE int operator()(int) const { return ABSENT; }
};

// Append the changes that the row owns to the results.
template <typename SupportAt>
INLINE void report_edits(const PackedRow& read, i64 index, const Row& row, const Results& results, SupportAt support_at) {
    const Bits owned = list_changes(row) & bits_in({owned_start(read.description), owned_stop(read.description)});
    const u64 count = count_set(owned);
    i64 entry = lane() == 0 && count ? atomicAdd(results.counts + EDIT_COUNT, count) : 0;
    each_set(owned, [&](int position) {
        const int within_row = support_at(position) << EDIT_SUPPORT_SHIFT | position << 2 | base_at(row, position);
        if (lane() == 0 && entry < results.capacity) results.edits[entry] = index << EDIT_ROW_SHIFT | within_row;
        ++entry;
    });
}

INLINE Span longer_of(Span first, Span second) { return second.stop - second.start > first.stop - first.start ? second : first; }

// Returns the row's verdict, as `_layout` describes it. `reasons` are the flags for why errors were left. Only runs of
// at least VERIFYING_RUN trusted k-mers count, since even random bases meet the odd false positive.
INLINE i64 verdict_of(const Row& row, const Tiers& tiers, bool has_changes, int reasons) {
    int first = -1, last = -1, trusted = 0;
    Span gap = {0, 0};
    each_run(tiers.present(), all_kmers(row), [&](Span run) {
        if (run.stop - run.start < smaller(VERIFYING_RUN, kmer_count(row))) return;
        gap = longer_of(gap, {last + 1, run.start});
        first = first < 0 ? run.start : first;
        last = run.stop - 1;
        trusted += run.stop - run.start;
    });
    if (trusted == kmer_count(row)) return 0;
    gap = longer_of(gap, {last + 1, kmer_count(row)});
    i64 verdict = reasons & OVER_LIMIT ? OVER_LIMIT : reasons & AMBIGUOUS ? AMBIGUOUS : LOW_COVERAGE;
    verdict |= (i64)(gap.start ? gap.start + row.k - 1 : 0) << GAP_START_SHIFT;
    verdict |= (i64)(gap.stop < kmer_count(row) ? gap.stop : row.length) << GAP_STOP_SHIFT;
    if (!has_changes && (trusted == 0 || trusted < last - first + 1 || reasons & OVER_LIMIT)) return UNFIXABLE | verdict;
    if (trusted == 0) return verdict;
    return verdict | first << PREFIX_SHIFT | (kmer_count(row) - 1 - last) << SUFFIX_SHIFT;
}

// Applies the correction limit, and writes the row's edits and verdict to the results.
template <typename SupportAt>
INLINE void report(const CorrectionTask& task, const PackedRow& read, i64 index, Row& row, Tiers& tiers, int reasons, const Results& results,
                   SupportAt support_at) {
    reasons |= revert_over_limit(task, row) ? OVER_LIMIT : 0;
    scan_tiers(task.trusted, row, tiers);
    report_edits(read, index, row, results, support_at);
    const i64 verdict = verdict_of(row, tiers, any_set(list_changes(row)), reasons);
    if (lane() == 0) results.verdicts[index] = verdict;
}

// Lists a row as suspect unless every `stride`th k-mer and the last are strong, and clears its verdict. This takes one
// thread for each row. Only the suspects then get a warp each.
INLINE void screen(const CorrectionTask& task, i64 index, int stride, const Results& results, u64* suspects) {
    const PackedRow read = packed_row(task.batch, index, task.rule.k);
    results.verdicts[index] = 0;
    if (read.length < (task.rule.short_k ? task.rule.short_k : read.k)) return;
    bool is_clean = kmer_count(read) > 0;
    for (int probe = 0; is_clean && probe < kmer_count(read) - 1 + stride; probe += stride) {
        const int start = smaller(probe, kmer_count(read) - 1);
        is_clean = is_known(read, start) && tier_of(task.trusted, kmer_at(read, start)) == STRONG;
    }
    if (!is_clean) suspects[atomicAdd(results.counts + SUSPECT_COUNT, 1ull)] = index;
}
