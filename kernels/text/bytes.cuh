// Tests on 32 bytes at once, by one thread. Each gives a bit for each byte, as the CPU's vector primitives do.
#pragma once
#include "lanes.cuh"

constexpr u32 EACH_BYTE = 0x01010101, LOW_SEVEN = 0x7F7F7F7F, TOP_BITS = 0x80808080;

// A warp goes through text in rows of this size, with 32 bytes for each lane.
constexpr int WARP_STEP_BYTES = 32 * 32;

struct Bytes32 {
    u32 words[8];
};

// These loads take any address, and read up to three bytes before it and four behind what they return.
INLINE u32 load_4(const u8* at) {
    const u32* aligned = (const u32*)(at - ((u64)at & 3));
    return __funnelshift_r(aligned[0], aligned[1], 8 * (u32)(u64)at);
}

INLINE Bytes32 load_32(const u8* at) {
    const u32* aligned = (const u32*)(at - ((u64)at & 3));
    Bytes32 loaded;
#pragma unroll
    for (int word = 0; word < 8; ++word) loaded.words[word] = __funnelshift_r(aligned[word], aligned[word + 1], 8 * (u32)(u64)at);
    return loaded;
}

INLINE Bytes32 load_aligned_32(const u8* at) {
    const uint4 first = ((const uint4*)at)[0], second = ((const uint4*)at)[1];
    return {{first.x, first.y, first.z, first.w, second.x, second.y, second.z, second.w}};
}

// Returns the bits for the first `count` bytes. The count may lie outside 0 to 32.
INLINE u32 first_bytes(int count) { return ~__funnelshift_lc(0, ALL_LANES, larger(count, 0)); }

// Visits `count` bytes in the aligned pieces that hold them, which takes the fewest loads. With each piece come its
// offset from `start`, which is negative for the first, and the bits of the bytes that are meant.
template <typename Visit>
INLINE void each_aligned_32(const u8* start, int count, Visit visit) {
#pragma unroll 1
    for (int first = -(int)((u64)start & 31); first < count; first += 32) visit(load_aligned_32(start + first), first, first_bytes(count - first) & ~first_bytes(-first));
}

// `test` takes a word's index, and sets the top bit of each of its bytes that passes.
template <typename Test>
INLINE u32 bytes_where(Test test) {
    u32 found = 0;
#pragma unroll
    for (int word = 0; word < 8; ++word) found |= (test(word) & TOP_BITS) * 0x00204081 >> 28 << 4 * word;
    return found;
}

INLINE u32 zero_bytes(u32 word) { return ~((word & LOW_SEVEN) + LOW_SEVEN | word); }
INLINE u32 equal_bytes(u32 word, int mask, int value) { return zero_bytes(word & mask * EACH_BYTE ^ value * EACH_BYTE); }

INLINE u32 bytes_equal(const Bytes32& bytes, int mask, int value) {
    return bytes_where([&](int word) { return equal_bytes(bytes.words[word], mask, value); });
}

INLINE u32 bytes_matching(const u8* first, const u8* second) {
    const Bytes32 a = load_32(first), b = load_32(second);
    return bytes_where([&](int word) { return zero_bytes(a.words[word] ^ b.words[word]); });
}

// Both bounds are ASCII.
INLINE u32 bytes_within(const Bytes32& bytes, int low, int high) {
    return bytes_where([&](int word) {
        const u32 seven = bytes.words[word] & LOW_SEVEN;
        return seven + (128 - low) * EACH_BYTE & ~(seven + (127 - high) * EACH_BYTE) & ~bytes.words[word];
    });
}
