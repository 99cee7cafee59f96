// What the 32 threads of a warp, its lanes, work out together. All of them must make each call.
#pragma once
#include "basics.cuh"

constexpr u32 ALL_LANES = 0xFFFFFFFF;

INLINE int lane() { return threadIdx.x & 31; }
INLINE u32 lanes_before() { return ~(ALL_LANES << lane()); }
INLINE u32 lanes_where(bool own) { return __ballot_sync(ALL_LANES, own); }
INLINE int lowest_bit(u32 bits) { return __ffs((int)bits) - 1; }
INLINE int highest_bit(u32 bits) { return 31 - __clz((int)bits); }

// Returns the value of another lane, which each lane may choose for itself.
template <typename Value>
INLINE Value from_lane(Value own, int source) { return __shfl_sync(ALL_LANES, own, source); }

INLINE int warp_sum(int own) {
#if __CUDA_ARCH__ >= 800
    return __reduce_add_sync(ALL_LANES, own);
#else
    for (int apart = 16; apart; apart >>= 1) own += __shfl_xor_sync(ALL_LANES, own, apart);
    return own;
#endif
}

INLINE int warp_min(int own) {
#if __CUDA_ARCH__ >= 800
    return __reduce_min_sync(ALL_LANES, own);
#else
    for (int apart = 16; apart; apart >>= 1) own = smaller(own, __shfl_xor_sync(ALL_LANES, own, apart));
    return own;
#endif
}

// Returns the sum over this lane and the lanes before it.
INLINE int running_sum(int own) {
#pragma unroll
    for (int apart = 1; apart < 32; apart <<= 1) {
        const int earlier = __shfl_up_sync(ALL_LANES, own, apart);
        own += lane() >= apart ? earlier : 0;
    }
    return own;
}
