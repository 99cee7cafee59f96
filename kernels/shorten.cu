// The pass that adds a second k-mer size: puts the short k-mers that lie within trusted long ones into filter C. A warp
// takes 32 rows in turn, with a lane for each probe and then for each short k-mer. Each batch gets one row of the grid.
#include "bloom.cuh"
#include "sampling.cuh"
#include "warp.cuh"

// Inserts the short k-mers that lie in two neighbouring trusted probes. They get the lower of the two tiers, since one
// probe alone may be a false positive. The first two and the last two probes also serve the row's ends. K-mers above
// the tier `most` are left to other reads.
INLINE void shorten_row(const Row& row, bool is_clean, int most, const ShortRule& rule, const Filter& trusted, const Filter& shorter) {
    const int stride = (int)rule.stride, last = kmer_count(row) - 1, last_probe = (last + stride - 1) / stride;
    const Row short_row = with_k(row, (int)rule.k);
    const bool has_unknown = any_set(row.unknown);
    // Lane 0 only serves lane 1, so it repeats the last probe of the round before.
#pragma unroll 1
    for (int first = 0; first < last_probe; first += 31) {
        // Lanes past the last probe repeat it, which costs no further sector and keeps the warp together.
        const int start = smaller((first + lane()) * stride, last), lanes = smaller(last_probe - first, 31);
        int tier = is_clean ? STRONG : tier_of(trusted, kmer_at(row, start));
        if (has_unknown && unknown_in(row, start)) tier = ABSENT;
        const int lesser = smaller(tier, from_lane(tier, larger(lane() - 1, 0)));
        const int supported = lane() > 0 && lane() <= lanes && lesser <= most ? lesser : ABSENT;
        if (!lanes_where(supported)) continue;
        const bool is_last_round = first + lanes == last_probe;
        const int at_end = is_last_round ? from_lane(supported, lanes) : ABSENT;
        const int stop = is_last_round ? kmer_count(short_row) : (first + 32) * stride;
#pragma unroll 1
        for (int next = first ? smaller((first + 1) * stride, last) : 0; next < stop; next += 32) {
            const int kmer = next + lane(), source = smaller(larger(kmer / stride, 1) - first, lanes);
            // The last probe is nearer to the one before than the others are, so both may support a k-mer.
            const int best = larger(from_lane(supported, source), kmer >= last ? at_end : ABSENT) * (kmer < stop);
            if (!lanes_where(best)) continue;
            const u64 hashed = hash_of(kmer_at(short_row, kmer));
            if (best) insert(bucket_of(shorter, hashed), hashed, STRONG_BITS >> (STRONG - best));
        }
    }
}

// Fills filter C from all the batches. Only some reads add their strong k-mers. `clean` marks the rows whose k-mers are
// known to be strong.
extern "C" __global__ void shorten_rows(const Batch* batches, SampleRule sampling, ShortRule rule, Filter trusted, Filter shorter,
                                        const u64* first_rows, const u8* clean) {
    const Batch batch = batches[blockIdx.y];
    const i64 index = thread_index();
    bool is_clean = false, adds_strong = false, has_work = false;
    if (index < batch.count) {
        const PackedRow own = packed_row(batch, index, sampling.k);
        is_clean = clean[first_rows[blockIdx.y] + index];
        adds_strong = is_picked(fragment_key(batch, own, sampling), rule.read_rate);
        has_work = kmer_count(own) > 1 && (adds_strong || !is_clean);
    }
    const u32 clean_rows = lanes_where(is_clean), picked_rows = lanes_where(adds_strong);
#pragma unroll 1
    for (u32 waiting = lanes_where(has_work); waiting; waiting &= waiting - 1) {
        const int turn = lowest_bit(waiting);
        const Row row = load_row(packed_row(batch, index - lane() + turn, sampling.k));
        shorten_row(row, clean_rows >> turn & 1, STRONG - 1 + (picked_rows >> turn & 1), rule, trusted, shorter);
    }
}
