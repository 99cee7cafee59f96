// Restores a batch that was kept between passes. gpulighter/_layout.py describes the format, under Kept.
// One thread a word, and so one warp a group.
#include "lanes.cuh"
#include "layout.cuh"

// Writes the batch's flags, and behind them its rows, which are padded to whole groups.
extern "C" __global__ void unpack_words(KeptBatch kept, u64* words) {
    const i64 index = thread_index(), tiles = (kept.count + TILE_ROWS - 1) / TILE_ROWS;
    if (index >= kept.slots + tiles * TILE_ROWS) return;
    const u64 first_row = kept.words[kept.slots + tiles + 1], header = kept.words[kept.slots + tiles + 2 + index / GROUP_WORDS];
    const u32 filled = (u32)header;
    const u8* masks = (const u8*)kept.words + (header >> 32);
    u64 word = index >= kept.slots ? first_row + ((u64)(index - kept.slots) << RECORD_SHIFT) : 0;
    if (filled) {
        u32 mask = filled >> lane() & 1 ? masks[__popc(filled & lanes_before())] : 0;
        // The lanes before this one have at most 8 bytes each, so four votes add them up.
        int before = 0;
#pragma unroll
        for (int bit = 0; bit < 4; ++bit) before += __popc(lanes_where(__popc(mask) >> bit & 1) & lanes_before()) << bit;
        for (const u8* stored = masks + __popc(filled) + before; mask; mask &= mask - 1) word ^= (u64)*stored++ << 8 * lowest_bit(mask);
    }
    words[index] = word;
}
