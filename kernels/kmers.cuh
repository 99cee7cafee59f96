// A row's bit planes, and the canonical hash of its k-mers.
// A thread with a row of its own takes it straight from the batch, as a PackedRow. For a warp's row see warp.cuh.
#pragma once
#include "layout.cuh"

constexpr u64 FOLD_PLANES = 0x9E3779B97F4A7C15;
constexpr u64 SPREAD = 0xD6E8FEB86659FD93;
constexpr int PLANE_WORDS = ROW_BASES / 64 + 1;

// The two planes of a k-mer, first base lowest, and those of its reverse complement.
struct Kmer {
    u64 low, high, mirror_low, mirror_high;
};

// A row's chunks lie TILE_ROWS words apart, so the 32 threads of a warp load 32 neighbouring words.
struct PackedRow {
    const u64* bases;
    const u64* flags;
    i64 slot;
    u64 description;
    int length, k;
};

// 64 bits from the same place in the two planes that share a word.
struct Planes {
    u64 lower, upper;
};

INLINE u64 ones(int count) { return ~(~0ull << count); }
INLINE int trailing_zeros(u64 bits) { return __ffsll((i64)bits) - 1; }
INLINE u64 funnel_down(u64 high, u64 low, int count) { return low >> count | high << 1 << (63 - count); }
INLINE u64 before(int stop, int first) { return stop - first >= 64 ? ~0ull : ones(larger(stop - first, 0)); }

INLINE u64 window(const u64* plane, int start) { return funnel_down(plane[(start >> 6) + 1], plane[start >> 6], start & 63); }
INLINE int bit_at(const u64* plane, int position) { return plane[position >> 6] >> (position & 63) & 1; }

// Returns the first set bit in start..stop, or a value of at least `stop`.
INLINE int next_set(const u64* plane, int start, int stop) {
    for (; start < stop; start = (start | 63) + 1) {
        const u64 rest = plane[start >> 6] >> (start & 63);
        if (rest) return start + trailing_zeros(rest);
    }
    return stop;
}

INLINE int owned_start(u64 description) { return description >> ORDINAL_SHIFT & ORDINAL_MASK ? ROW_MARGIN : 0; }
// Returns where the bases end that this row reports on. The later ones belong to the read's next row.
INLINE int owned_stop(u64 description) {
    return description & CONTINUES ? ROW_BASES - ROW_MARGIN : (int)(description & LENGTH_MASK);
}

INLINE PackedRow packed_row(const Batch& batch, i64 index, i64 k) {
    const i64 slot = batch.tiles[index >> 5] + (index & 31);
    const u64 description = batch.rows[index];
    return {batch.bases + slot, batch.flags + slot, slot, description, (int)(description & LENGTH_MASK), (int)k};
}

template <typename AnyRow>
INLINE int kmer_count(const AnyRow& row) { return row.length - row.k + 1; }

INLINE u64 chunk_at(const u64* chunks, int length, int position) {
    return (position & ~31) < length ? chunks[(position >> 5) * TILE_ROWS] : 0;
}

INLINE Planes planes_at(const u64* chunks, int length, int start) {
    const u64 near = chunk_at(chunks, length, start), middle = chunk_at(chunks, length, start + 32);
    const u64 far = chunk_at(chunks, length, start + 64);
    return {funnel_down((u32)far, (u32)near | middle << 32, start & 31),
            funnel_down(far >> 32, near >> 32 | (middle >> 32) << 32, start & 31)};
}

INLINE int code_in(u64 chunk, int position) { return (chunk >> (position & 31) & 1) | (chunk >> (position & 31) >> 31 & 2); }
INLINE bool was_unknown(const PackedRow& row, int position) { return code_in(chunk_at(row.flags, row.length, position), position) & 1; }
INLINE bool is_low_quality(const PackedRow& row, int position) { return code_in(chunk_at(row.flags, row.length, position), position) & 2; }

INLINE Kmer kmer_from(u64 low, u64 high, int k) {
    return {low & ones(k), high & ones(k), __brevll(low) >> (64 - k), __brevll(~high) >> (64 - k)};
}

// Returns the k-mer that begins at `start`, with its reverse complement.
INLINE Kmer kmer_at(const PackedRow& row, int start) {
    const Planes codes = planes_at(row.bases, row.length, start);
    return kmer_from(codes.lower, codes.upper, row.k);
}

INLINE bool is_known(const PackedRow& row, int start) { return !(planes_at(row.flags, row.length, start).lower & ones(row.k)); }

INLINE Kmer mirrored(const Kmer& kmer) { return {kmer.mirror_low, kmer.mirror_high, kmer.low, kmer.high}; }

// Returns the k-mer with `change` XORed into the code at `offset`.
INLINE Kmer with_change(const Kmer& kmer, int k, int offset, int change) {
    const u64 low = change & 1, high = change >> 1;
    const int opposite = k - 1 - offset;
    return {kmer.low ^ low << offset, kmer.high ^ high << offset, kmer.mirror_low ^ low << opposite,
            kmer.mirror_high ^ high << opposite};
}

// Returns the next k-mer, which drops this one's first base and ends in `base`.
INLINE Kmer followed_by(const Kmer& kmer, int k, int base) {
    return {kmer.low >> 1 | (u64)(base & 1) << (k - 1), kmer.high >> 1 | (u64)(base >> 1) << (k - 1),
            (kmer.mirror_low << 1 | (base & 1)) & ones(k), (kmer.mirror_high << 1 | (base ^ COMPLEMENT) >> 1) & ones(k)};
}

INLINE int code_at(const Planes& codes, int offset) { return (int)(codes.lower >> offset & 1) | (int)(codes.upper >> offset & 1) << 1; }

INLINE u64 strand_hash(u64 low, u64 high) { return high * FOLD_PLANES ^ funnel_down(low, low, 32); }
INLINE u64 spread(u64 value) { return (value ^ value >> 32) * SPREAD; }

// Returns the hash that a k-mer shares with its reverse complement. Saved filters depend on it: never change it.
INLINE u64 hash_of(const Kmer& kmer) {
    const u64 forward = strand_hash(kmer.low, kmer.high), reverse = strand_hash(kmer.mirror_low, kmer.mirror_high);
    return spread(forward < reverse ? forward : reverse);
}

// Returns a bit for each of the 64 k-mers from `first` on that exists and has no N.
INLINE u64 known_kmers(const PackedRow& row, int first) {
    u64 near = planes_at(row.flags, row.length, first).lower, far = planes_at(row.flags, row.length, first + 64).lower;
    for (int span = 1, step; span < row.k && (near | far); span += step) {
        step = smaller(span, row.k - span);
        near |= funnel_down(far, near, step);
        far |= far >> step;
    }
    return ~near & before(kmer_count(row), first);
}
