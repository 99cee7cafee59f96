// The types and helpers that every CUDA file uses.
#pragma once

// NVRTC has no <stdint.h>.
typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;
typedef long long i64;

#define INLINE __device__ __forceinline__

INLINE i64 thread_index() { return (i64)blockIdx.x * blockDim.x + threadIdx.x; }

INLINE int smaller(int a, int b) { return a < b ? a : b; }
INLINE int larger(int a, int b) { return a > b ? a : b; }
INLINE int distance(int a, int b) { return a > b ? a - b : b - a; }
