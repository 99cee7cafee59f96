// The trust pass: tests each base against filter A, and puts k-mers whose bases all pass into filter B.
// gpulighter/_kernels/trust.py explains the test. A warp takes 32 rows in turn, with a lane for each k-mer or base.
// Each batch gets one row of the grid.
#include "bloom.cuh"
#include "sampling.cuh"
#include "tuning.cuh"
#include "warp.cuh"

struct Votes {
    int informative, score;
};

// What filters A and B say about a row, with one bit for each k-mer.
struct Evidence {
    Bits informative;     // k-mers that count in the position test
    Bits wanted;        // k-mers not yet strong in filter B; skipping the others cannot change B
    Bits hits[LEVELS];  // informative k-mers found in filter A on a level, and on all before it
    Votes ends[2];      // of the extra samples of the first and the last k-mer
};

// A bit for each base whose tier is at most ABSENT, at most WEAK, and at most FAIR.
struct Shortfalls {
    Bits absent, weak, fair;
};

// Returns how many of the k bits from `first` on are set. Each lane may have its own, also before the row.
INLINE int count_from(Bits plane, int first, int k) { return __popcll(window(plane, first) & ones(k)); }

// Returns the row's depth class, from how far its k-mers fill the sampling levels. Chance and false positives put a few
// k-mers on the next level, so that counts only if the one below is well filled.
INLINE int depth_class(const Evidence& evidence, const TrustRule& rule) {
    int found = (int)rule.usual_class, below = count_set(evidence.hits[0]), filled = 0;
    if (below == 0) return found;
#pragma unroll
    for (int level = 1; level < LEVELS; ++level) {
        const int hits = count_set(evidence.hits[level]), steps = smaller(hits * CLASS_STEPS / below, CLASS_STEPS - 1);
        if (level > 1 && (steps == 0 || filled + steps < NEXT_LEVEL_STEPS)) break;
        found = (level - 1) * CLASS_STEPS + steps;
        below = larger(hits, 1);
        filled = steps;
    }
    return found;
}

// Returns the tier that a score earns. `needed` points at the first threshold for its count of informative k-mers.
INLINE int tier_by(const TrustRule& rule, const u8* thresholds, Votes votes, bool is_low_quality) {
    const u8* needed = thresholds + votes.informative;
    const int tier = (votes.score >= needed[0]) + (votes.score >= needed[MAX_K + 1]) + (votes.score >= needed[2 * (MAX_K + 1)]);
    return is_low_quality ? smaller(tier == FAIR ? WEAK : tier, (int)rule.low_quality_tier) : tier;
}

// Returns the tier of a base. Each lane may ask for its own position.
INLINE int position_tier(const Row& row, const Evidence& evidence, const TrustRule& rule, const u8* thresholds, int position) {
    const int first = position - row.k + 1;
    const bool is_low_quality = bit_at(row.low_quality, position);
    Votes votes = {count_from(evidence.informative, first, row.k), 0};
#pragma unroll
    for (int level = 0; level < LEVELS; ++level) {
        if (level > 1 && !any_set(evidence.hits[level])) break;
        votes.score += count_from(evidence.hits[level], first, row.k);
    }
    int tier = tier_by(rule, thresholds, votes, is_low_quality);
    if (evidence.ends[0].informative && position < row.k) tier = larger(tier, tier_by(rule, thresholds, evidence.ends[0], is_low_quality));
    if (evidence.ends[1].informative && position >= kmer_count(row) - 1) tier = larger(tier, tier_by(rule, thresholds, evidence.ends[1], is_low_quality));
    return tier;
}

// Returns on how many of filter A's levels in a row the bucket holds a k-mer. A lane may call it alone.
INLINE int levels_in(const Bucket& bucket, u64 hashed, bool has_levels) {
    if (!holds(bucket, hashed, SAMPLED_BITS)) return 0;
    if (!has_levels || !holds(bucket, hashed, NEXT_LEVEL_BITS)) return 1;
    return holds(bucket, upper_levels_hash(hashed), SAMPLED_BITS) ? 3 + holds(bucket, upper_levels_hash(hashed), NEXT_LEVEL_BITS) : 2;
}

// Returns whether one substitution makes the k-mer one that filter A holds on its third level.
INLINE bool has_high_coverage_neighbour(const Filter& sampled, const Row& row, int start) {
    const Kmer kmer = kmer_at(row, start);
    bool is_found = false;
    for (int candidate = lane(); candidate < 3 * row.k; candidate += 32) {
        const u64 hashed = hash_of(with_change(kmer, row.k, candidate / 3, candidate % 3 + 1));
        is_found |= levels_in(fetch(bucket_of(sampled, hashed)), hashed, true) > 2;
    }
    return lanes_where(is_found);
}

// Returns whether a row that looks rare is one substitution away from very abundant sequence. At very high coverage,
// single errors recur as often as rare sequence does. The k-mer in the middle of the row's longest run of hits stands
// for it, since that is no false positive and hardly has two errors. A run of more than k k-mers cannot come from a
// single error.
INLINE bool is_error_in_high_coverage(const Filter& sampled, const Row& row, const Evidence& evidence) {
    int best = 0, best_reach = -1;
#pragma unroll 1
    for (int first = 0; best_reach < row.k && (first = next_set(evidence.hits[0], first, kmer_count(row))) < kmer_count(row);) {
        const u64 hits = window(evidence.hits[0], first), missing = window(evidence.informative, first) & ~hits;
        const int reach = 63 - __clzll((i64)(hits & (missing - 1) & ~missing));
        best = reach > best_reach ? first : best;
        best_reach = larger(reach, best_reach);
        first += reach + 1;
    }
    return 0 <= best_reach && best_reach < row.k && has_high_coverage_neighbour(sampled, row, next_set(evidence.hits[0], best + best_reach / 2, kmer_count(row)));
}

// Tests every base under a wanted k-mer.
INLINE Shortfalls test_positions(const Row& row, const Evidence& evidence, const TrustRule& rule, const u8* thresholds) {
    const int first = next_set(evidence.wanted, 0, ROW_BASES), stop = next_towards(evidence.wanted, ROW_BASES, -1, -1) + row.k;
    Shortfalls shortfalls = {0, 0, 0};
#pragma unroll 1
    for (int word = first >> 5; 32 * word < stop; ++word) {
        const int tier = position_tier(row, evidence, rule, thresholds, 32 * word + lane());
        set_word(shortfalls.absent, word, tier == ABSENT);
        set_word(shortfalls.weak, word, tier <= WEAK);
        set_word(shortfalls.fair, word, tier <= FAIR);
    }
    return shortfalls;
}

// Inserts each wanted k-mer at the tier of its worst base, and returns how many became strong.
INLINE int promote(const Row& row, const Evidence& evidence, const TrustRule& rule, const Filter& sampled, const Filter& trusted) {
    const int depth = depth_class(evidence, rule);
    const Shortfalls shortfalls = test_positions(row, evidence, rule, rule.thresholds + depth * THRESHOLDS * (MAX_K + 1));
    bool is_doubted = depth < rule.suspect_classes;
    int made_strong = 0;
#pragma unroll 1
    for (u32 words = lanes_where(evidence.wanted != 0); words; words &= words - 1) {
        const int start = 32 * lowest_bit(words) + lane();
        const bool passes = bit_at(evidence.wanted, start) & !count_from(shortfalls.absent, start, row.k);
        if (!lanes_where(passes)) continue;
        const bool is_weak = count_from(shortfalls.weak, start, row.k), is_fair = count_from(shortfalls.fair, start, row.k);
        const u32 bits = is_weak ? WEAK_BITS : is_fair ? FAIR_BITS : STRONG_BITS;
        const u64 hashed = hash_of(kmer_at(row, start));
        u64* bucket = bucket_of(trusted, hashed);
        if (is_doubted && lanes_where(passes && !holds(fetch(bucket), hashed, bits))) {
            if (is_error_in_high_coverage(sampled, row, evidence)) return 0;
            is_doubted = false;
        }
        if (passes) insert(bucket, hashed, bits);
        made_strong += __popc(lanes_where(passes && !is_fair));
    }
    return made_strong;
}

// Counts the informative k-mers and the score among the extra samples of a row's first or last k-mer.
INLINE Votes gather_end(const Row& row, int start, u64 key, i64 own_rate, int draws, const Filter& sampled) {
    const u64 own = hash_of(kmer_at(row, start));
    Votes votes = {0, 0};
    for (int number = unknown_in(row, start) ? draws : lane(); number < draws; number += 32) {
        const u64 hashed = end_hash(own, number);
        if (draw(key, hashed) >= own_rate) votes = {votes.informative + 1, votes.score + levels_in(fetch(bucket_of(sampled, hashed)), hashed, true)};
    }
    return {warp_sum(votes.informative), warp_sum(votes.score)};
}

// Looks up the row's k-mers, and returns how many are not strong in filter B. A k-mer's bucket in B follows that in
// filter A, so one memory sector serves both.
INLINE int gather_evidence(const Row& row, u64 key, i64 own_rate, bool has_levels, const Filter& sampled, Evidence& evidence) {
    const bool has_unknown = any_set(row.unknown);
    int lacking = kmer_count(row);
#pragma unroll 1
    for (int word = 0; 32 * word < kmer_count(row); ++word) {
        // Lanes past the last k-mer repeat it, which costs no further sector and keeps the warp together.
        const int start = smaller(32 * word + lane(), kmer_count(row) - 1);
        const u64 hashed = hash_of(kmer_at(row, start));
        const u64* bucket = bucket_of(sampled, hashed);
        const Bucket in_sampled = fetch(bucket), in_trusted = fetch(bucket + 2);
        const bool is_known = !(has_unknown && unknown_in(row, start)) & (32 * word + lane() < kmer_count(row));
        const bool is_strong = is_known & holds(in_trusted, hashed, STRONG_BITS), is_informative = is_known & (draw(key, hashed) >= own_rate);
        const int levels = levels_in(in_sampled, hashed, has_levels) * is_informative;
        lacking -= __popc(lanes_where(is_strong));
        set_word(evidence.informative, word, is_informative);
        set_word(evidence.wanted, word, is_known && !is_strong);
#pragma unroll
        for (int level = 0; level < LEVELS; ++level) set_word(evidence.hits[level], word, levels > level);
    }
    return lacking;
}

// Tests one row and fills filter B. Returns whether all its k-mers are then strong.
INLINE bool trust_row(const Row& row, u64 key, const SampleRule& sampling, const TrustRule& rule, const Filter& sampled, const Filter& trusted) {
    const i64 own_rate = rule.ignores_own ? sampling.rate : 0;
    Evidence evidence = {};
    const int lacking = gather_evidence(row, key, own_rate, sampling.levels > 1, sampled, evidence);
    if (!any_set(evidence.wanted)) return lacking == 0;
    if (sampling.end_draws) {
        evidence.ends[0] = gather_end(row, 0, key, own_rate, (int)sampling.end_draws, sampled);
        evidence.ends[1] = gather_end(row, kmer_count(row) - 1, key, own_rate, (int)sampling.end_draws, sampled);
    }
    return lacking == promote(row, evidence, rule, sampled, trusted);
}

// Tests the rows of all the batches. `clean` gets a byte for each, which is set if all its k-mers end up strong.
extern "C" __global__ void trust_rows(const Batch* batches, SampleRule sampling, TrustRule rule, Filter sampled, Filter trusted,
                                      const u64* first_rows, u8* clean) {
    const Batch batch = batches[blockIdx.y];
    const i64 index = thread_index();
    u64 key = 0;
    bool is_tested = false, is_clean = false;
    if (index < batch.count) {
        const PackedRow own = packed_row(batch, index, sampling.k);
        key = fragment_key(batch, own, sampling);
        is_tested = kmer_count(own) > 0 && is_picked(key, rule.read_rate);
    }
#pragma unroll 1
    for (u32 waiting = lanes_where(is_tested); waiting; waiting &= waiting - 1) {
        const int turn = lowest_bit(waiting);
        const Row row = load_row(packed_row(batch, index - lane() + turn, sampling.k));
        const bool is_all_strong = trust_row(row, from_lane(key, turn), sampling, rule, sampled, trusted);
        is_clean |= is_all_strong && lane() == turn;
    }
    if (index < batch.count) clean[first_rows[blockIdx.y] + index] = is_clean;
}
