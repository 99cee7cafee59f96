// A pass for genomes with repeats: put the short k-mers that lie within trusted long ones into filter C.
// One thread a row, and one row of blocks a batch.
#include "bloom.cuh"
#include "sampling.cuh"

// Two probes in a row vouch for the short k-mers in both, at the lesser tier; one alone may be a false positive.
// Strong ones are left to the reads that are picked.
extern "C" __global__ void shorten_rows(const Batch* batches, SampleRule sampling, ShortRule rule, Filter trusted, Filter shorter) {
    const Batch batch = batches[blockIdx.y];
    const i64 index = thread_index();
    if (index >= batch.count) return;
    const PackedRow row = packed_row(batch, index, sampling.k);
    const int most = STRONG - 1 + is_picked(fragment_key(batch, row, sampling), rule.read_rate), stride = (int)rule.stride, k = (int)rule.k;
    for (int start = 0, tier = ABSENT; start < kmer_count(row); start += stride) {
        const int earlier = tier;
        const Planes codes = planes_at(row.bases, row.length, start);
        tier = is_known(row, start) ? tier_of(trusted, kmer_from(codes.lower, codes.upper, row.k)) : ABSENT;
        const int vouched = smaller(earlier, tier), count = start + stride < kmer_count(row) ? stride : row.k - k + 1 - stride;
        for (int offset = 0; ABSENT < vouched && vouched <= most && offset < count; ++offset) {
            const u64 hashed = hash_of(kmer_from(codes.lower >> offset, codes.upper >> offset, k));
            insert(bucket_of(shorter, hashed), hashed, STRONG_BITS >> (STRONG - vouched));
        }
    }
}
