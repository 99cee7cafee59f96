// Pass 1: put a sample of the k-mers into filter A. One thread a row.
#include "bloom.cuh"
#include "sampling.cuh"

extern "C" __global__ void sample_rows(Batch batch, SampleRule rule, Filter sampled) {
    const i64 index = thread_index();
    if (index >= batch.count) return;
    const PackedRow row = packed_row(batch, index, rule.k);
    const u64 key = row_key(batch, row, rule);
    for (int first = 0; first < kmer_count(row); first += 64) {
        const Planes near = planes_at(row.bases, row.length, first), far = planes_at(row.bases, row.length, first + 64);
        for (u64 picked = sampled_kmers(row, key, rule, first); picked; picked &= picked - 1) {
            const int offset = trailing_zeros(picked);
            const u64 low = funnel_down(far.lower, near.lower, offset), high = funnel_down(far.upper, near.upper, offset);
            const u64 hashed = hash_of(kmer_from(low, high, row.k));
            insert(bucket_of(sampled, hashed), hashed, SAMPLED_BITS);
        }
    }
}
