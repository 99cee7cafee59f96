// gzip's CRC-32. A checksum is a remainder of polynomials, and so the XOR of what each part of the text adds once it is
// multiplied by x to the number of bits behind it. A warp takes a part in rows of 1,024 bytes, 32 for each lane.
#pragma once
#include "text/bytes.cuh"

// Bit 31 is the coefficient of x^0. The powers of x repeat after ORDER, so a negative exponent is a large one.
constexpr u32 POLYNOMIAL = 0xEDB88320, ONE = 0x80000000;
constexpr i64 ORDER = 0xFFFFFFFF;

__device__ constexpr u32 product(u32 a, u32 b) {
    u32 sum = 0;
    for (int bit = 31; bit >= 0; --bit) {
        sum ^= a >> bit & 1 ? b : 0;
        b = b >> 1 ^ (b & 1 ? POLYNOMIAL : 0);
    }
    return sum;
}

using ByteTable = u32[4][256];

struct Factors {
    u32 squares[32];    // x^(2^i)
    u32 by_lane[32];    // x to the bits that follow a lane's bytes in their row
    ByteTable by_byte;  // a byte of a word, times x^8192: one row further from the end

    __device__ constexpr Factors() : squares(), by_lane(), by_byte() {
        for (int i = 0; i < 32; ++i) squares[i] = i ? product(squares[i - 1], squares[i - 1]) : ONE >> 1;
        for (int i = 31; i >= 0; --i) by_lane[i] = i == 31 ? ONE : product(by_lane[i + 1], squares[8]);
        for (int byte = 0; byte < 4; ++byte) {
            for (int value = 1; value < 256; ++value) {
                const int rest = value & (value - 1);
                by_byte[byte][value] = rest ? by_byte[byte][rest] ^ by_byte[byte][value ^ rest] : product((u32)value << 8 * byte, squares[13]);
            }
        }
    }
};

__device__ constexpr Factors FACTORS;

// Copies the table to shared memory. All threads of the block must call it.
INLINE void load_byte_table(ByteTable& by_byte) {
    for (int entry = threadIdx.x; entry < 1024; entry += blockDim.x) by_byte[entry >> 8][entry & 255] = FACTORS.by_byte[entry >> 8][entry & 255];
    __syncthreads();
}

// Returns the value times x^bits.
INLINE u32 shifted(u32 value, i64 bits) {
    u32 power = (u32)(bits < 0 ? bits + ORDER : bits) >> lane() & 1 ? FACTORS.squares[lane()] : ONE;
#pragma unroll 1
    for (int apart = 16; apart; apart >>= 1) power = product(power, __shfl_xor_sync(ALL_LANES, power, apart));
    return product(power, value);
}

// Returns what a checksum gets beside its text's shares. It goes on from `earlier` inverted, and is inverted at its end.
INLINE u32 opening_share(u32 earlier, int size) { return ~shifted(~earlier, 8ll * size); }

// The remainders of a lane's eight words, over the rows so far.
struct Remainders {
    u32 words[8];

    // Takes in the next row. Only the bytes whose bits are set in `inside` count.
    INLINE void add_row(Bytes32 bytes, u32 inside, const ByteTable& by_byte) {
        if (~inside) {
#pragma unroll
            for (int word = 0; word < 8; ++word) bytes.words[word] &= ((inside >> 4 * word & 15) * 0x00204081 & EACH_BYTE) * 255;
        }
#pragma unroll
        for (int word = 0; word < 8; ++word) {
            const u32 own = words[word];
            words[word] = bytes.words[word] ^ by_byte[0][own & 255] ^ by_byte[1][own >> 8 & 255] ^ by_byte[2][own >> 16 & 255] ^ by_byte[3][own >> 24];
        }
    }

    // Returns what the warp's rows add to the checksum of a text that ends so many bytes behind them, or before.
    INLINE u32 share(int bytes_behind) const {
        u32 own = words[0];  // POLYNOMIAL is also x^32, a word
#pragma unroll
        for (int word = 1; word < 8; ++word) own = product(own, POLYNOMIAL) ^ words[word];
        own = product(own, FACTORS.by_lane[lane()]);
        for (int apart = 16; apart; apart >>= 1) own ^= __shfl_xor_sync(ALL_LANES, own, apart);
        return shifted(own, 8ll * bytes_behind + 32);
    }
};
