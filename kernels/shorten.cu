// A pass for genomes with repeats: put the short k-mers that lie within trusted long ones into filter C.
// One thread a row, and one row of blocks a batch.
#include "bloom.cuh"
#include "sampling.cuh"

// Two probes in a row vouch for the short k-mers in both, at the lesser tier; one alone may be a false positive.
// The first and the last two also vouch for the row's ends. Strong ones are left to the reads that are picked.
// `clean` marks the rows whose k-mers are known to be strong, which need no probes.
extern "C" __global__ void shorten_rows(const Batch* batches, SampleRule sampling, ShortRule rule, Filter trusted, Filter shorter,
                                        const u64* first_rows, const u8* clean) {
    const Batch batch = batches[blockIdx.y];
    const i64 index = thread_index();
    if (index >= batch.count) return;
    const PackedRow row = packed_row(batch, index, sampling.k);
    const int most = STRONG - 1 + is_picked(fragment_key(batch, row, sampling), rule.read_rate), stride = (int)rule.stride, k = (int)rule.k;
    const int last = kmer_count(row) - 1;
    const bool is_clean = clean[first_rows[blockIdx.y] + index];
    if (is_clean && most < STRONG) return;
    for (int probe = 0, tier = ABSENT; last >= 0 && (probe - 1) * stride < last; ++probe) {
        const int earlier = tier, start = smaller(probe * stride, last);
        tier = is_clean ? STRONG : is_known(row, start) ? tier_of(trusted, kmer_at(row, start)) : ABSENT;
        const int vouched = smaller(earlier, tier), stop = start == last ? row.length - k + 1 : start + stride;
        if (vouched == ABSENT || vouched > most) continue;
        for (int kmer = probe > 1 ? start : 0; kmer < stop; ++kmer) {
            const Planes codes = planes_at(row.bases, row.length, kmer);
            const u64 hashed = hash_of(kmer_from(codes.lower, codes.upper, k));
            insert(bucket_of(shorter, hashed), hashed, STRONG_BITS >> (STRONG - vouched));
        }
    }
}
