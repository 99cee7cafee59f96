// Decides which k-mer occurrences are sampled, by a hash of the seed, the fragment and the k-mer.
//
// So the result never depends on the order of the work. Mates are one fragment: where they overlap they sample the same
// k-mers, and neither counts as support for the other.
#pragma once
#include "kmers.cuh"

// Returns the hash that identifies the row's fragment. Two reads in a row count as one fragment, which serves
// interleaved mates and costs other reads nothing.
INLINE u64 fragment_key(const Batch& batch, const PackedRow& row, const SampleRule& rule) {
    const u64 fragment = ((batch.first_read + (row.description >> RECORD_SHIFT)) >> 1) * FOLD_PLANES;
    return spread(spread(fragment + spread(rule.seed)));
}

INLINE bool is_picked(u64 key, i64 read_rate) { return (i64)(spread(key) >> 32) < read_rate; }

// Returns the occurrence's random number, as a fraction of 2^32.
INLINE i64 draw(u64 key, u64 hashed) { return (hashed ^ key) * SPREAD >> 32; }

// Returns whether the occurrence is sampled on this level.
INLINE bool is_drawn(u64 key, u64 hashed, const SampleRule& rule, int level) {
    return level < rule.levels && draw(key, hashed) < rule.rate >> LEVEL_SHIFT * level;
}

// Returns the hash that picks the bits of the third and fourth level, in the bucket of the first two.
INLINE u64 upper_levels_hash(u64 hashed) { return spread(hashed) >> 32; }

// Returns the hash for one of the extra samples of a row's first or last k-mer. Where reads share their ends, only one
// k-mer covers the last base. Its extra samples stand in for the missing k-mers.
INLINE u64 end_hash(u64 hashed, int number) { return spread(spread(hashed + number + 1)); }
