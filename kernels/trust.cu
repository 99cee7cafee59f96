// Pass 2: test each position against filter A, and put k-mers whose positions all pass into filter B.
// One thread a row. Position p is decided once k-mer p has been looked up, so one sweep does it all in registers.
#include "bloom.cuh"
#include "sampling.cuh"

// One bit per k-mer, the latest lowest.
struct Evidence {
    u64 witnesses;  // k-mers that count in the position test
    u64 hits;       // witnesses found in filter A
    u64 wanted;     // k-mers not yet strong in filter B; skipping the others cannot change B
};

// How many positions in a row, up to the latest, have reached each tier.
struct Streaks {
    int weak, strong;
};

// Filter B's bucket follows filter A's in memory, so one sector answers for both.
INLINE void look_up(const Filter& sampled, u64 hashed, bool is_witness, Evidence& evidence) {
    const u64* bucket = bucket_of(sampled, hashed);
    const Bucket in_sampled = fetch(bucket), in_trusted = fetch(bucket + 2);
    evidence.witnesses |= is_witness;
    evidence.hits |= is_witness & holds(in_sampled, hashed, SAMPLED_BITS);
    evidence.wanted |= !holds(in_trusted, hashed, STRONG_BITS);
}

INLINE int position_tier(const Evidence& evidence, const TrustRule& rule, int k, bool is_poor_base) {
    const int witnesses = __popcll(evidence.witnesses & ones(k)), hits = __popcll(evidence.hits & ones(k));
    const int tier = (hits >= rule.weak_hits[witnesses]) + (hits >= rule.strong_hits[witnesses]);
    return is_poor_base ? smaller(tier, (int)rule.low_quality_tier) : tier;
}

// Insert the k-mer that ends at `position`, at the tier of its worst position.
INLINE void promote(const PackedRow& row, const Evidence& evidence, const Streaks& streaks, int position, const Filter& trusted) {
    if (streaks.weak < row.k || !(evidence.wanted >> (row.k - 1) & 1)) return;
    const u64 hashed = hash_of(kmer_at(row, position - row.k + 1));
    insert(bucket_of(trusted, hashed), hashed, streaks.strong >= row.k ? STRONG_BITS : WEAK_BITS);
}

extern "C" __global__ void trust_rows(Batch batch, SampleRule sampling, TrustRule rule, Filter sampled, Filter trusted) {
    const i64 index = thread_index();
    if (index >= batch.count) return;
    const PackedRow row = packed_row(batch, index, sampling.k);
    const u64 key = row_key(batch, row, sampling);
    if (kmer_count(row) <= 0 || !is_tested(key, rule)) return;
    Evidence evidence = {0, 0, 0};
    Streaks streaks = {0, 0};
    Kmer kmer = kmer_at(row, 0);
    for (int first = 0; first < row.length; first += 64) {
        const Planes coming = planes_at(row.bases, row.length, first + row.k);
        const u64 known = known_kmers(row, first);
        const u64 own = rule.ignores_own ? sampled_kmers(row, key, sampling, first) : 0;
        const u64 poor = planes_at(row.flags, row.length, first).upper;
        for (int offset = 0; offset < smaller(row.length - first, 64); ++offset) {
            evidence = {evidence.witnesses << 1, evidence.hits << 1, evidence.wanted << 1};
            if (known >> offset & 1) look_up(sampled, hash_of(kmer), !(own >> offset & 1), evidence);
            const int tier = position_tier(evidence, rule, row.k, poor >> offset & 1);
            streaks = {tier >= WEAK ? streaks.weak + 1 : 0, tier == STRONG ? streaks.strong + 1 : 0};
            promote(row, evidence, streaks, first + offset, trusted);
            kmer = followed_by(kmer, row.k, (int)(coming.lower >> offset & 1) | (int)(coming.upper >> offset & 1) << 1);
        }
    }
}
