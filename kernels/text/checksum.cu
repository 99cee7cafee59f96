// gzip's CRC-32 of ranges of text. A checksum is a remainder of polynomials, and so the XOR of what each part of the
// range adds once it is multiplied by x to the number of bits behind it. A warp takes a tile, and a lane every 32nd word.
#include "lanes.cuh"
#include "text_layout.cuh"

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

struct Factors {
    u32 squares[32];  // x^(2^i)
    u32 by_lane[32];  // x to the bits that follow a lane's word in its row
    u32 by_byte[4][256];  // a byte of a word, times x^1024: one row further from the end

    __device__ constexpr Factors() : squares(), by_lane(), by_byte() {
        for (int i = 0; i < 32; ++i) squares[i] = i ? product(squares[i - 1], squares[i - 1]) : ONE >> 1;
        for (int i = 31; i >= 0; --i) by_lane[i] = i == 31 ? ONE : product(by_lane[i + 1], squares[5]);
        for (int byte = 0; byte < 4; ++byte) {
            for (int value = 1; value < 256; ++value) {
                const int rest = value & (value - 1);
                by_byte[byte][value] = rest ? by_byte[byte][rest] ^ by_byte[byte][value ^ rest] : product((u32)value << 8 * byte, squares[10]);
            }
        }
    }
};

__device__ constexpr Factors FACTORS;

// Returns the value times x^bits.
INLINE u32 shifted(u32 value, i64 bits) {
    u32 power = (u32)(bits < 0 ? bits + ORDER : bits) >> lane() & 1 ? FACTORS.squares[lane()] : ONE;
#pragma unroll 1
    for (int apart = 16; apart; apart >>= 1) power = product(power, __shfl_xor_sync(ALL_LANES, power, apart));
    return product(power, value);
}

// Returns what the bytes start..stop add to the checksum of a range that ends at `range_stop`.
INLINE u32 share_of(const u8* text, int start, int stop, int range_stop, const u32 (*by_byte)[256]) {
    // Rows of 32 words are aligned. Only the first and the last hold bytes that are not meant.
    const int first_row = start - (int)((u64)(text + start) & 127), rows = stop - first_row + 127 >> 7, end = first_row + 128 * rows;
    const u32 *word = (const u32*)(text + first_row) + lane(), *last = word + 32 * (rows - 1);
    u32 own = *word & __funnelshift_lc(0, ALL_LANES, 8 * larger(start - first_row - 4 * lane(), 0));
    const u32 behind = (rows == 1 ? own : *last) & __funnelshift_lc(0, ALL_LANES, 8 * larger(stop - (end - 128) - 4 * lane(), 0));
#pragma unroll 8
    for (int row = 1; row < rows; ++row)
        own = word[32 * row] ^ by_byte[0][own & 255] ^ by_byte[1][own >> 8 & 255] ^ by_byte[2][own >> 16 & 255] ^ by_byte[3][own >> 24];
    own ^= behind;
    own = product(own, FACTORS.by_lane[lane()]);
    for (int apart = 16; apart; apart >>= 1) own ^= __shfl_xor_sync(ALL_LANES, own, apart);
    return shifted(own, 8ll * (range_stop - end) + 32);
}

// XORs the checksum of each range cuts[i]..cuts[i + 1] that is not empty into `checksums[i]`.
// The cuts rise from 0 to below 2^29. The first range goes on from text whose checksum was `earlier`.
extern "C" __global__ void checksum_ranges(const u8* text, const u64* cuts, i64 ranges, i64 earlier, u64* checksums) {
    __shared__ u32 by_byte[4][256];
    for (int entry = threadIdx.x; entry < 1024; entry += blockDim.x) by_byte[entry >> 8][entry & 255] = FACTORS.by_byte[entry >> 8][entry & 255];
    __syncthreads();
    const int tile = (thread_index() >> 5) * CHECKSUM_TILE_BYTES, tile_stop = smaller(tile + CHECKSUM_TILE_BYTES, cuts[ranges]);
    int range = 0;
    for (int step = 1 << highest_bit(ranges); step; step >>= 1) range += range + step < ranges && cuts[range + step] <= tile ? step : 0;
#pragma unroll 1
    for (int start = tile; start < tile_stop; ++range) {
        const int range_stop = cuts[range + 1], stop = smaller(range_stop, tile_stop);
        if (stop == start) continue;
        u32 share = share_of(text, start, stop, range_stop, by_byte);
        // A checksum starts from all ones, and is inverted at its end.
        if (start == cuts[range]) share ^= ~shifted(range ? ~0u : ~(u32)earlier, 8ll * (range_stop - start));
        if (lane() == 0) atomicXor(checksums + range, (u64)share);
        start = stop;
    }
}
