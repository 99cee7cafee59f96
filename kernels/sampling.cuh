// Which occurrences are sampled: a hash of the seed, the read and the position, never of the order of work.
#pragma once
#include "kmers.cuh"

// Where the row's draws start. Rows of one read agree on the draws for the bases that they share.
INLINE u64 row_key(const Batch& batch, const PackedRow& row, const SampleRule& rule) {
    const u64 read = (batch.first_read + (row.description >> RECORD_SHIFT)) * FOLD_PLANES;
    return spread(spread(read + spread(rule.seed))) + (row.description >> ORDINAL_SHIFT & ORDINAL_MASK) * ROW_STEP;
}

INLINE bool is_tested(u64 key, const TrustRule& rule) { return (i64)(spread(key) >> 32) < rule.read_rate; }

// 64 draws at once: 64 random fractions are compared with the rate, one binary digit of all of them a step.
INLINE u64 draws(u64 key, i64 rate) {
    if (rate >> 32) return ~0ull;
    u64 below = 0, undecided = ~0ull;
    for (u32 digits_left = (u32)rate; digits_left; digits_left <<= 1, ++key) {
        const u64 mixed = spread(key * FOLD_PLANES), digits = mixed ^ mixed >> 32;
        const u64 rate_digit = digits_left >> 31 ? ~0ull : 0;
        below |= undecided & ~digits & rate_digit;
        undecided &= ~(digits ^ rate_digit);
    }
    return below;
}

// Of the 64 k-mers from `first` on, those that this read puts into filter A.
INLINE u64 sampled_kmers(const PackedRow& row, u64 key, const SampleRule& rule, int first) {
    return draws(key + first, rule.rate) & known_kmers(row, first);
}
