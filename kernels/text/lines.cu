// Finds where the lines of a text start: mark and count the line ends in each tile, add up the counts, and list them.
// The first step also takes the text's checksum, which saves reading the text once more.
#include "text/checksum.cuh"
#include "text_layout.cuh"

// Tiles start at this offset from the text, which makes their loads aligned.
INLINE int first_tile(const u8* text) { return -(int)((u64)text & 31); }

// Writes a bit for each line feed, and each tile's number of them. A carriage return or a NUL makes the text unusual.
// The findings also get the CRC-32 of the first `span` bytes.
extern "C" __global__ void mark_line_ends(const u8* text, i64 size, i64 span, i64 tiles, u32* marks, u32* counts, u64* findings) {
    __shared__ ByteTable by_byte;
    load_byte_table(by_byte);
    const int tile = thread_index() >> 5;
    if (tile >= tiles) return;
    Remainders remainders = {};
    int count = 0, row = first_tile(text) + tile * TEXT_TILE_BYTES;
    u32 unusual = 0, high = 0;
#pragma unroll 1
    for (const int stop = smaller(row + TEXT_TILE_BYTES, size); row < stop; row += WARP_STEP_BYTES) {
        const int at = row + 32 * lane();
        const Bytes32 bytes = load_aligned_32(text + (at < stop ? at : row));
        const u32 inside = first_bytes(stop - at) & ~first_bytes(-at), ends = bytes_equal(bytes, 255, '\n') & inside;
        // One test finds that there is no other control character, and nothing beyond ASCII.
        if (~(bytes_within(bytes, ' ', 127) | ends) & inside) {
            unusual |= (bytes_equal(bytes, 255, '\r') | bytes_equal(bytes, 255, 0)) & inside;
            high |= bytes_equal(bytes, 128, 128) & inside;
        }
        remainders.add_row(bytes, inside & first_bytes((int)span - at), by_byte);
        marks[at - first_tile(text) >> 5] = ends;
        count += __popc(ends);
    }
    const u32 share = remainders.share((int)span - row) ^ (tile ? 0 : opening_share(0, span));
    count = warp_sum(count);
    if (lane() == 0) {
        counts[tile] = count;
        atomicXor(findings + SPAN_CHECKSUM, (u64)share);
    }
    if (unusual) findings[IS_UNUSUAL] = 1;
    if (high) findings[HAS_HIGH_BYTES] = 1;
}

// Replaces each of the `count` values, and one more, by the sum of those before it. It is run as one block.
extern "C" __global__ void __launch_bounds__(512) sum_up(u32* values, i64 count) {
    __shared__ int of_warps[16];
    int total = 0;
#pragma unroll 1
    for (int first = 0; first <= count; first += 512) {
        const int at = first + threadIdx.x, own = at < count ? values[at] : 0, in_warp = running_sum(own);
        if (lane() == 31) of_warps[threadIdx.x >> 5] = in_warp;
        __syncthreads();
        const int of_warp = lane() < 16 ? of_warps[lane()] : 0;
        const int before = total + warp_sum(lane() < threadIdx.x >> 5 ? of_warp : 0) + in_warp - own;
        if (at <= count) values[at] = before;
        total += warp_sum(of_warp);
        __syncthreads();
    }
}

// Writes where the first `capacity` lines start. `counts` have been summed up.
extern "C" __global__ void list_lines(const u8* text, i64 size, i64 tiles, const u32* marks, const u32* counts, u32* lines, i64 capacity) {
    const int tile = thread_index() >> 5;
    if (tile >= tiles) return;
    if (thread_index() == 0) lines[0] = 0;
    int listed = counts[tile] + 1, row = first_tile(text) + tile * TEXT_TILE_BYTES;
#pragma unroll 1
    for (const int stop = smaller(row + TEXT_TILE_BYTES, size); row < stop; row += WARP_STEP_BYTES) {
        const int at = row + 32 * lane();
        u32 ends = marks[at - first_tile(text) >> 5];
        const int sum = running_sum(__popc(ends));
#pragma unroll 1
        for (int line = listed + sum - __popc(ends); ends && line < capacity; ends &= ends - 1) lines[line++] = at + lowest_bit(ends) + 1;
        listed += from_lane(sum, 31);
    }
}
