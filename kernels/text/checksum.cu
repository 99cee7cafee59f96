// gzip's CRC-32 of ranges of text, with a warp for each tile.
#include "text/checksum.cuh"
#include "text_layout.cuh"

// Returns what the bytes start..stop add to the checksum of a range that ends at `range_stop`.
INLINE u32 share_of(const u8* text, int start, int stop, int range_stop, const ByteTable& by_byte) {
    Remainders remainders = {};
    int row = start - (int)((u64)(text + start) & 31);
#pragma unroll 2
    for (; row < stop; row += WARP_STEP_BYTES) {
        const int at = row + 32 * lane();
        remainders.add_row(load_aligned_32(text + (at < stop ? at : row)), first_bytes(stop - at) & ~first_bytes(start - at), by_byte);
    }
    return remainders.share(range_stop - row);
}

// XORs the checksum of each range cuts[i]..cuts[i + 1] that is not empty into `checksums[i]`.
// The cuts rise from 0 to below 2^29. The first range goes on from text whose checksum was `earlier`.
extern "C" __global__ void checksum_ranges(const u8* text, const u64* cuts, i64 ranges, i64 earlier, u64* checksums) {
    __shared__ ByteTable by_byte;
    load_byte_table(by_byte);
    const int tile = (thread_index() >> 5) * TEXT_TILE_BYTES, tile_stop = smaller(tile + TEXT_TILE_BYTES, cuts[ranges]);
    int range = 0;
    for (int step = 1 << highest_bit(ranges); step; step >>= 1) range += range + step < ranges && cuts[range + step] <= tile ? step : 0;
#pragma unroll 1
    for (int start = tile; start < tile_stop; ++range) {
        const int range_stop = cuts[range + 1], stop = smaller(range_stop, tile_stop);
        if (stop == start) continue;
        u32 share = share_of(text, start, stop, range_stop, by_byte);
        if (start == cuts[range]) share ^= opening_share(range ? 0 : earlier, range_stop - start);
        if (lane() == 0) atomicXor(checksums + range, (u64)share);
        start = stop;
    }
}
