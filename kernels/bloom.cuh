// Blocked Bloom filters. A hash picks one 128-bit bucket and up to eight bits, two in each 32-bit word.
#pragma once
#include "kmers.cuh"

// Aligned, so that it is fetched by one instruction, from one memory sector.
struct alignas(16) Bucket {
    u64 first, second;
};

// Returns the bucket for a hash. The hash's lower half picks the bits, and has a say in the bucket only where the upper
// half cannot reach all.
INLINE u64* bucket_of(const Filter& bloom, u64 hashed) {
    const u64 picking = bloom.buckets >> 32 ? ~0ull : ~0ull << 32;
    return bloom.words + __umul64hi(hashed & picking, bloom.buckets) * bloom.stride;
}

INLINE Bucket fetch(const u64* bucket) { return *(const Bucket*)bucket; }

INLINE u32 salted_bit(u64 hashed, u32 salt, u32 is_wanted) { return (is_wanted ? 1u : 0u) << ((u32)hashed * salt >> 27); }

// Returns a bucket with those of the k-mer's eight bits set that `bits` names. The salts are spelt out, since an
// indexed array of them would live in local memory.
INLINE Bucket pattern(u64 hashed, u32 bits) {
    const u64 word0 = salted_bit(hashed, 0x8F1BBCDD, bits & 0x01) | salted_bit(hashed, 0x165667B1, bits & 0x10);
    const u64 word1 = salted_bit(hashed, 0x5BD1E995, bits & 0x02) | salted_bit(hashed, 0xA54FF53B, bits & 0x20);
    const u64 word2 = salted_bit(hashed, 0xC2B2AE35, bits & 0x04) | salted_bit(hashed, 0x7FEB352D, bits & 0x40);
    const u64 word3 = salted_bit(hashed, 0x27D4EB2F, bits & 0x08) | salted_bit(hashed, 0xE6546B65, bits & 0x80);
    return {word0 | word1 << 32, word2 | word3 << 32};
}

INLINE bool holds(const Bucket& bucket, u64 hashed, u32 bits) {
    const Bucket wanted = pattern(hashed, bits);
    return !((wanted.first & ~bucket.first) | (wanted.second & ~bucket.second));
}

// Sets the k-mer's bits. It reads first, since most k-mers are there already and an atomic write costs far more.
INLINE void insert(u64* bucket, u64 hashed, u32 bits) {
    const Bucket wanted = pattern(hashed, bits), present = fetch(bucket);
    if (wanted.first & ~present.first) atomicOr(bucket, wanted.first);
    if (wanted.second & ~present.second) atomicOr(bucket + 1, wanted.second);
}

INLINE int tier_of(const Filter& trusted, const Kmer& kmer) {
    const u64 hashed = hash_of(kmer);
    const Bucket bucket = fetch(bucket_of(trusted, hashed));
    const bool is_fair = holds(bucket, hashed, FAIR_BITS ^ WEAK_BITS), is_strong = is_fair & holds(bucket, hashed, STRONG_BITS ^ FAIR_BITS);
    const bool is_present = holds(bucket, hashed, WEAK_BITS) & (is_strong | (trusted.least_bits == WEAK_BITS));
    return is_present ? WEAK + is_fair + is_strong : ABSENT;
}
