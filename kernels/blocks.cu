// Moving blocks into and out of a filter. One thread a word.
#include "layout.cuh"

INLINE u64* word_of(const Filter& bloom, i64 start, i64 word) {
    return bloom.words + (start + (word >> 1)) * bloom.stride + (word & 1);
}

extern "C" __global__ void merge_blocks(Filter bloom, i64 start, i64 count, const u64* blocks) {
    const i64 word = thread_index();
    if (word < 2 * count) atomicOr(word_of(bloom, start, word), blocks[word]);
}

extern "C" __global__ void read_blocks(Filter bloom, i64 start, i64 count, u64* blocks) {
    const i64 word = thread_index();
    if (word < 2 * count) blocks[word] = *word_of(bloom, start, word);
}
