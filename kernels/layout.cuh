// The data that kernels share with the host. gpulighter/_layout.py declares the same names and explains them.
// Every field of a struct that crosses a launch is 8 bytes wide, so no compiler pads it.
#pragma once

// NVRTC has no <stdint.h>.
typedef unsigned char u8;
typedef unsigned int u32;
typedef unsigned long long u64;
typedef long long i64;

#define INLINE __device__ __forceinline__

constexpr int BLOCK_THREADS = 128;
constexpr int MAX_K = 63;
constexpr int CHUNK_BASES = 32;
constexpr int TILE_ROWS = 32;
constexpr int GROUP_WORDS = 32;
constexpr int ROW_BASES = 384;
constexpr int ROW_MARGIN = 64;

constexpr int LENGTH_MASK = 511;
constexpr int CONTINUES = 512;
constexpr int ORDINAL_SHIFT = 10;
constexpr int ORDINAL_MASK = 0x3FFFFF;
constexpr int RECORD_SHIFT = 32;

constexpr int COMPLEMENT = 2;

constexpr int ADAPTER_BASES = 12;

constexpr int NO_QUALITY = 63;
constexpr int QUALITY_LEVELS = 64;

constexpr int ABSENT = 0;
constexpr int WEAK = 1;
constexpr int FAIR = 2;
constexpr int STRONG = 3;
constexpr int TIERS = 4;
constexpr int ALL_KMERS_STRONG = 2;

constexpr u32 SAMPLED_BITS = 0x0F;
constexpr u32 WEAK_BITS = 0x3F;
constexpr u32 FAIR_BITS = 0x7F;
constexpr u32 STRONG_BITS = 0xFF;

constexpr int LEVELS = 4;
constexpr int LEVEL_SHIFT = 4;
constexpr u32 NEXT_LEVEL_BITS = 0xF0;
constexpr int CLASS_STEPS = 8;
constexpr int BARS = 3;

constexpr int EDIT_ROW_SHIFT = 16;
constexpr int EDIT_SUPPORT_SHIFT = 14;

constexpr int UNFIXABLE = 1;
constexpr int LOW_COVERAGE = 2;
constexpr int AMBIGUOUS = 4;
constexpr int OVER_LIMIT = 8;
constexpr int PREFIX_SHIFT = 8;
constexpr int SUFFIX_SHIFT = 20;
constexpr int GAP_START_SHIFT = 32;
constexpr int GAP_STOP_SHIFT = 44;

constexpr int EDIT_COUNT = 0;
constexpr int SUSPECT_COUNT = 1;
constexpr int HARD_COUNT = 2;

struct Batch {
    const u64* bases;
    const u64* flags;
    const u64* tiles;
    const u64* rows;
    i64 count;
    i64 first_read;
};

struct Kept {
    const u64* words;
    i64 slots;
    i64 count;
    i64 first_read;
};

struct Filter {
    u64* words;
    i64 buckets;
    i64 stride;
    i64 least_bits;
};

struct SampleRule {
    i64 k;
    i64 seed;
    i64 rate;
    i64 levels;
    i64 end_draws;
};

struct TrustRule {
    const u8* bars;
    i64 usual_class;
    i64 ignores_own;
    i64 poor_tier;
    i64 doubted_classes;
    i64 read_rate;
};

struct ShortRule {
    i64 k;
    i64 stride;
    i64 read_rate;
};

struct CorrectRule {
    i64 k;
    i64 limit;
    i64 least_run;
    const u8* substitution_costs;
    const u8* step_costs;
    i64 rival_cost;
    i64 fair_cost;
    i64 relative_cost;
    i64 reports_support;
    i64 short_k;
    i64 adapter;
    i64 odd_adapter;
    i64 adapter_cost;
    i64 noisy_cost;
};

struct Given {
    Batch batch;
    const u8* qualities;
    Filter trusted;
    Filter shorter;
    CorrectRule rule;
};

struct Results {
    u64* counts;
    u64* verdicts;
    u64* edits;
    i64 capacity;
};

INLINE i64 thread_index() { return (i64)blockIdx.x * blockDim.x + threadIdx.x; }

INLINE int smaller(int a, int b) { return a < b ? a : b; }
INLINE int larger(int a, int b) { return a > b ? a : b; }
INLINE int distance(int a, int b) { return a > b ? a - b : b - a; }
