// A row that one warp corrects together. It lives in the lanes' registers, and needs no local memory.
// Every function here and in the files that build on it must be called by all 32 lanes. Arguments and results are the
// same in all lanes unless a comment says that they are a lane's own.
#pragma once
#include "kmers.cuh"
#include "lanes.cuh"

// One bit for each base or k-mer of a row: lane w has bits 32 w to 32 w + 31. So & | ^ ~ work on whole planes.
typedef u32 Bits;

// The bases or k-mers start..stop.
struct Span {
    int start, stop;
};

// An unknown base has code 0.
struct Codes {
    Bits low, high, unknown;
};

struct Row : Codes {
    Codes as_read;
    Bits low_quality;
    Bits touched;  // the bases that may have changed since `scan_tiers`
    int length, k;
};

// The warps of a launch take the entries of a list in turn, so the host need not know how long it is.
template <typename Work>
INLINE void each_listed(const u64* list, i64 count, Work work) {
    for (i64 entry = thread_index() >> 5; entry < count; entry += (i64)gridDim.x * blockDim.x >> 5) work((i64)list[entry]);
}

INLINE Bits bits_from(int start) { return __funnelshift_lc(0, ALL_LANES, larger(start - 32 * lane(), 0)); }
INLINE Bits bits_in(Span span) { return bits_from(span.start) & ~bits_from(span.stop); }
INLINE Bits only_bit(int position) { return (u32)(lane() == position >> 5) << (position & 31); }
INLINE bool any_set(Bits plane) { return lanes_where(plane != 0); }
INLINE int count_set(Bits plane) { return warp_sum(__popc(plane)); }

// Sets one word of the plane to the lanes' answers.
INLINE void set_word(Bits& plane, int word, bool own) {
    const u32 all = lanes_where(own);
    plane = lane() == word ? all : plane;
}

// Returns one bit of the plane. Each lane may ask for its own position.
INLINE int bit_at(Bits plane, int position) { return from_lane(plane, position >> 5) >> (position & 31) & 1; }

// Returns the plane's 64 bits from `start` on. Each lane may ask for its own start.
INLINE u64 window(Bits plane, int start) {
    const u32 near = from_lane(plane, start >> 5), middle = from_lane(plane, (start >> 5) + 1), far = from_lane(plane, (start >> 5) + 2);
    return __funnelshift_r(near, middle, start) | (u64)__funnelshift_r(middle, far, start) << 32;
}

// Returns the first set bit in start..stop, or `stop`.
INLINE int next_set(Bits plane, int start, int stop) {
    const Bits rest = plane & bits_from(start);
    return warp_min(rest ? smaller(32 * lane() + lowest_bit(rest), stop) : stop);
}

// Returns the first set bit from `start` on in the direction `step`, or `end`.
INLINE int next_towards(Bits plane, int start, int step, int end) {
    if (step > 0) return next_set(plane, start, end);
    const Bits rest = plane & ~bits_from(start + 1);
    return -warp_min(-(rest ? larger(32 * lane() + highest_bit(rest), end) : end));
}

// Returns the first run of set bits in start..stop, which is empty if there is none.
INLINE Span next_run(Bits plane, int start, int stop) {
    const int first = next_set(plane, start, stop);
    return {first, next_set(~plane, first, stop)};
}

template <typename Visit>
INLINE void each_set(Bits plane, Visit visit) {
#pragma unroll 1
    for (int position = next_set(plane, 0, ROW_BASES); position < ROW_BASES; position = next_set(plane, position + 1, ROW_BASES)) visit(position);
}

template <typename Visit>
INLINE void each_run(Bits plane, Span span, Visit visit) {
#pragma unroll 1
    for (Span run = next_run(plane, span.start, span.stop); run.start < run.stop; run = next_run(plane, run.stop, span.stop)) visit(run);
}

INLINE Row load_row(const PackedRow& packed) {
    const u64 bases = chunk_at(packed.bases, packed.length, 32 * lane()), flags = chunk_at(packed.flags, packed.length, 32 * lane());
    const Codes codes = {(u32)bases, (u32)(bases >> 32), (u32)flags};
    return {codes, codes, (u32)(flags >> 32), ALL_LANES, packed.length, packed.k};
}

// Returns the same row, read as k-mers of another size.
INLINE Row with_k(Row row, int k) {
    row.k = k;
    return row;
}

INLINE Span all_kmers(const Row& row) { return {0, kmer_count(row)}; }

// Positions and starts may be a lane's own in these three.
INLINE int base_at(const Codes& codes, int position) { return bit_at(codes.low, position) | bit_at(codes.high, position) << 1; }
INLINE Kmer kmer_at(const Row& row, int start) { return kmer_from(window(row.low, start), window(row.high, start), row.k); }
INLINE u64 unknown_in(const Row& row, int start) { return window(row.unknown, start) & ones(row.k); }

INLINE void take_codes(Row& row, Bits where, const Codes& codes) {
    row.low ^= (row.low ^ codes.low) & where;
    row.high ^= (row.high ^ codes.high) & where;
    row.unknown ^= (row.unknown ^ codes.unknown) & where;
    row.touched |= where;
}

// Replace a base, which makes it known.
INLINE void set_base(Row& row, int position, int base) { take_codes(row, only_bit(position), {base & 1 ? ALL_LANES : 0, base & 2 ? ALL_LANES : 0, 0}); }

INLINE Bits differing_bases(const Codes& a, const Codes& b) { return (a.low ^ b.low) | (a.high ^ b.high) | (a.unknown ^ b.unknown); }

// Returns the bases that differ from what was read.
INLINE Bits list_changes(const Row& row) { return differing_bases(row, row.as_read); }

// Puts the bases in `where` back to what was read, and returns whether there were any.
INLINE bool restore(Row& row, Bits where) {
    take_codes(row, where & list_changes(row), row.as_read);
    return any_set(where);
}
