// Random look-ups or inserts and nothing else, for `--check-gpu` to time. No job uses it, and the CPU has no twin.
#include "bloom.cuh"

// The count of hits keeps the look-ups from being optimised away.
extern "C" __global__ void probe_buckets(Filter bloom, i64 first, i64 count, i64 inserts, u64* hits) {
    u64 found = 0;
    for (i64 number = thread_index(); number < count; number += (i64)gridDim.x * blockDim.x) {
        const u64 hashed = spread(spread(first + number));
        u64* bucket = bucket_of(bloom, hashed);
        if (inserts) atomicOr(bucket, hashed);
        else found += holds(fetch(bucket), hashed, STRONG_BITS);
    }
    if (found) atomicAdd(hits, found);
}
