// The sample pass: puts a random sample of the k-mer occurrences into filter A. One thread takes each row, and each
// batch gets one row of the grid.
#include "bloom.cuh"
#include "sampling.cuh"

// Returns the bits to set for a level that was sampled, with those of the next level if that was too.
INLINE u32 level_bits(u64 key, u64 hashed, const SampleRule& rule, int level) {
    return SAMPLED_BITS | (is_drawn(key, hashed, rule, level + 1) ? NEXT_LEVEL_BITS : 0);
}

// Inserts an occurrence that was sampled, on as many levels as it reaches.
INLINE void insert_levels(u64 key, u64 hashed, const SampleRule& rule, const Filter& sampled) {
    insert(bucket_of(sampled, hashed), hashed, level_bits(key, hashed, rule, 0));
    if (is_drawn(key, hashed, rule, 2)) insert(bucket_of(sampled, hashed), upper_levels_hash(hashed), level_bits(key, hashed, rule, 2));
}

// Samples the row's first and last k-mer `end_draws` more times, each time under another hash.
INLINE void sample_ends(const PackedRow& row, u64 key, const SampleRule& rule, const Filter& sampled) {
#pragma unroll 1
    for (int side = 0; side < 2 && kmer_count(row) > 0; ++side) {
        const int start = side * (kmer_count(row) - 1);
        const u64 own = hash_of(kmer_at(row, start));
        for (int number = is_known(row, start) ? 0 : (int)rule.end_draws; number < rule.end_draws; ++number) {
            if (is_drawn(key, end_hash(own, number), rule, 0)) insert_levels(key, end_hash(own, number), rule, sampled);
        }
    }
}

// Samples the k-mers of all the batches. A lane first decides for many k-mers and then inserts them, so that it does
// not wait at each k-mer that another lane has sampled.
extern "C" __global__ void sample_rows(const Batch* batches, SampleRule rule, Filter sampled) {
    const Batch batch = batches[blockIdx.y];
    const i64 index = thread_index();
    if (index >= batch.count) return;
    const PackedRow row = packed_row(batch, index, rule.k);
    const u64 key = fragment_key(batch, row, rule);
    Kmer kmer = kmer_at(row, 0);
    for (int first = 0; first < kmer_count(row); first += 64) {
        const Planes coming = planes_at(row.bases, row.length, first + row.k);
        u64 picked = 0;
        for (int offset = 0; offset < smaller(kmer_count(row) - first, 64); ++offset) {
            picked |= (u64)is_drawn(key, hash_of(kmer), rule, 0) << offset;
            kmer = followed_by(kmer, row.k, code_at(coming, offset));
        }
        const Planes near = planes_at(row.bases, row.length, first), far = planes_at(row.bases, row.length, first + 64);
        for (picked &= known_kmers(row, first); picked; picked &= picked - 1) {
            const int offset = trailing_zeros(picked);
            const u64 low = funnel_down(far.lower, near.lower, offset), high = funnel_down(far.upper, near.upper, offset);
            insert_levels(key, hash_of(kmer_from(low, high, row.k)), rule, sampled);
        }
    }
    if (rule.end_draws) sample_ends(row, key, rule, sampled);
}
