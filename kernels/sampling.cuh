// Which occurrences are sampled: a hash of the seed, the fragment and the k-mer, never of the order of work.
// Mates are one fragment, so where they overlap they draw the same k-mers, and neither witnesses for the other.
#pragma once
#include "kmers.cuh"

// Two reads in a row count as one fragment, which serves interleaved mates and costs others nothing.
INLINE u64 fragment_key(const Batch& batch, const PackedRow& row, const SampleRule& rule) {
    const u64 fragment = ((batch.first_read + (row.description >> RECORD_SHIFT)) >> 1) * FOLD_PLANES;
    return spread(spread(fragment + spread(rule.seed)));
}

INLINE bool is_picked(u64 key, i64 read_rate) { return (i64)(spread(key) >> 32) < read_rate; }

// A fraction of 2^32.
INLINE i64 draw(u64 key, u64 hashed) { return (hashed ^ key) * SPREAD >> 32; }

INLINE bool is_drawn(u64 key, u64 hashed, const SampleRule& rule, int level) {
    return level < rule.levels && draw(key, hashed) < rule.rate >> LEVEL_SHIFT * level;
}

// Picks the bits of the third and fourth level, in the bucket of the first two.
INLINE u64 upper_levels_hash(u64 hashed) { return spread(hashed) >> 32; }

// Where reads share their ends, no k-mer lies across the last base but one. Its draws stand in for the others.
INLINE u64 end_hash(u64 hashed, int number) { return spread(spread(hashed + number + 1)); }
