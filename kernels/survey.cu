// The survey pass: lists the k-mers whose key falls in a small, fixed part of the key space, with a thread for each
// row. Siblings, which are k-mers that differ only in their middle base, are listed together or not at all.
#include "kmers.cuh"

// A key's top bits are parities of a few bases, the same on both strands. They are found for 64 k-mers
// at once and rule most of them out before any is hashed. They need k of at least 11.
constexpr int PARITIES = 4;

// Returns bit number `which` of the key, for each of the 64 k-mers that start in one word of a row. The bit is the
// parity of four bits of the k-mer, chosen so that both strands give the same. `near` holds 64 bases, and `far` the
// next 64.
INLINE u64 parities(const Planes& near, const Planes& far, int k, int which) {
    const u64 of_low = funnel_down(far.lower, near.lower, which) ^ funnel_down(far.lower, near.lower, k - 1 - which);
    return of_low ^ funnel_down(far.upper, near.upper, which + 1) ^ funnel_down(far.upper, near.upper, k - 2 - which);
}

// Returns a hash of all but the k-mer's middle base, with that base in its lowest two bits. k must be odd.
INLINE u64 sibling_key(const Kmer& kmer, int k) {
    const int middle = k >> 1;
    const u64 flanks = ~(1ull << middle);
    const u64 forward = strand_hash(kmer.low & flanks, kmer.high & flanks);
    const u64 reverse = strand_hash(kmer.mirror_low & flanks, kmer.mirror_high & flanks);
    const u64 base = ((kmer.low >> middle & 1) | (kmer.high >> middle & 1) << 1) ^ (forward <= reverse ? 0 : COMPLEMENT);
    // The constant keeps poly-A, whose planes are zero, from being in every sketch.
    return (spread((forward <= reverse ? forward : reverse) ^ FOLD_PLANES) >> PARITIES & ~3ull) | base;
}

// Lists the keys of the batch's k-mers whose top `zero_bits` bits are zero.
extern "C" __global__ void survey_rows(Batch batch, i64 k, i64 zero_bits, u64* found, i64 capacity, u64* count) {
    const i64 index = thread_index();
    if (index >= batch.count) return;
    const PackedRow row = packed_row(batch, index, k);
    const u64 top_bits = ~(~0ull >> zero_bits);
    const int stop = smaller(owned_stop(row.description), kmer_count(row));
    for (int first = owned_start(row.description); first < stop; first += 64) {
        const Planes near = planes_at(row.bases, row.length, first), far = planes_at(row.bases, row.length, first + 64);
        u64 picked = before(stop, first) & known_kmers(row, first);
        for (int which = 0; which < PARITIES && which < zero_bits; ++which) picked &= ~parities(near, far, row.k, which);
        for (; picked; picked &= picked - 1) {
            const int offset = trailing_zeros(picked);
            const u64 low = funnel_down(far.lower, near.lower, offset), high = funnel_down(far.upper, near.upper, offset);
            u64 key = sibling_key(kmer_from(low, high, row.k), row.k);
            if (key & top_bits) continue;
            for (int which = 0; which < PARITIES; ++which) key |= (parities(near, far, row.k, which) >> offset & 1) << (63 - which);
            const i64 entry = atomicAdd(count, 1ull);
            if (entry < capacity) found[entry] = key;
        }
    }
}
