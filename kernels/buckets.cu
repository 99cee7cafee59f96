// Moves buckets into and out of a Bloom filter, with a thread for each word.
#include "layout.cuh"

INLINE u64* word_of(const Filter& bloom, i64 start, i64 word) {
    return bloom.words + (start + (word >> 1)) * bloom.stride + (word & 1);
}

// ORs `count` buckets into the filter from `start` on.
extern "C" __global__ void merge_buckets(Filter bloom, i64 start, i64 count, const u64* buckets) {
    const i64 word = thread_index();
    if (word < 2 * count) atomicOr(word_of(bloom, start, word), buckets[word]);
}

extern "C" __global__ void clear_buckets(Filter bloom) {
    for (i64 word = thread_index(); word < 2 * bloom.buckets; word += (i64)gridDim.x * blockDim.x) *word_of(bloom, 0, word) = 0;
}

// Copies `count` buckets out of the filter from `start` on.
extern "C" __global__ void read_buckets(Filter bloom, i64 start, i64 count, u64* buckets) {
    const i64 word = thread_index();
    if (word < 2 * count) buckets[word] = *word_of(bloom, start, word);
}
