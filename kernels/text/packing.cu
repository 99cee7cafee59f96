// Packs a block's reads into a batch of gpulighter/_layout.py. Each read is one row, and all tiles are equally wide.
#include "text/inserts.cuh"

// Cuts each read back as far as its letters alone show, and counts the inserts by length.
extern "C" __global__ void find_inserts(Records records, TrimRule rule, u64* by_length) {
    const int number = thread_index();
    int length = -1;
    if (number < records.count) {
        const u32 entry = shortened_insert(rule, records, record_at(records, number), records.inserts[number], UNKNOWN);
        length = (u16)(records.inserts[number] = entry);
    }
    count_values(by_length, length);
}

// Returns four quality characters as scores from 0 to MAX_QUALITY.
INLINE u32 scores_of(u32 characters, int offset) {
    const u32 lowered = (characters | TOP_BITS) - offset * EACH_BYTE;
    const u32 scores = lowered & (lowered >> 7 & EACH_BYTE) * 127;
    const u32 too_high = (scores + (127 - MAX_QUALITY) * EACH_BYTE >> 7 & EACH_BYTE) * 255;
    return scores & ~too_high | MAX_QUALITY * EACH_BYTE & too_high;
}

// A bit for each of 32 bases: whether it is usual, its code's two bits, and whether its quality is low.
struct BaseBits {
    u32 known, low, high, low_quality;
};

// Takes the aligned bytes that hold these two places.
INLINE BaseBits bits_around(const u8* letter, const u8* score, const Packing& packing) {
    const Bytes32 letters = load_aligned_32(letter - ((u64)letter & 31)), scores = load_aligned_32(score - ((u64)score & 31));
    const u32 low_quality = bytes_within(scores, 0, smaller(packing.offset + larger(packing.max_low_quality, 0), 127));
    return {usual_bases(letters), bytes_equal(letters, 2, 2), bytes_equal(letters, 4, 4), packing.max_low_quality >= 0 ? low_quality : 0};
}

// Fills the batch with a thread for each row of its tiles, which have `width` chunks.
// If `is_to_correct`, the rows are those of the `chosen` records, and get `qualities`. Otherwise they are all records.
extern "C" __global__ void pack_rows(Records records, Packing packing, Batch batch, i64 width, i64 is_to_correct, const u32* chosen, u8* qualities) {
    const int index = thread_index(), tile = index >> 5, first_slot = tile * TILE_ROWS * (int)width;
    if (tile * TILE_ROWS >= batch.count) return;
    if (lane() == 0) batch.tiles[tile + 1] = first_slot + TILE_ROWS * width;
    if (index == 0) batch.tiles[0] = 0;
    const u8 *letters = records.text, *scores = records.text;
    int length = 0;
    if (index < batch.count) {
        const int number = is_to_correct ? chosen[index] : index, skip = skipped(packing, number);
        const Record record = record_at(records, number);
        length = larger(insert_length(records, number) - skip, 0);
        letters += record.bases + (length ? skip : 0);
        scores += record.qualities + (length ? skip : 0);
        batch.rows[index] = length | (u64)number << RECORD_SHIFT;
    }
    // Aligned bytes are tested, and then only their bits are shifted into place.
    const u32 letter_shift = (u64)letters, score_shift = (u64)scores;
    BaseBits near = bits_around(letters, scores, packing);
#pragma unroll 1
    for (int chunk = 0; chunk < width; ++chunk) {
        const int slot = first_slot + TILE_ROWS * chunk + lane(), first = CHUNK_BASES * chunk;
        u64 bases = 0, flags = 0;
        if (first < length) {
            const BaseBits far = bits_around(letters + first + 32, scores + first + 32, packing);
            const u32 inside = first_bytes(length - first), known = __funnelshift_r(near.known, far.known, letter_shift) & inside;
            bases = __funnelshift_r(near.low, far.low, letter_shift) & known | (u64)(__funnelshift_r(near.high, far.high, letter_shift) & known) << 32;
            flags = inside ^ known | (u64)(__funnelshift_r(near.low_quality, far.low_quality, score_shift) & inside) << 32;
            near = far;
            if (is_to_correct) {
                const Bytes32 of_scores = load_32(scores + first);
                const auto four = [&](int word) { return packing.offset ? scores_of(of_scores.words[word], packing.offset) : NO_QUALITY * EACH_BYTE; };
                ((uint4*)qualities)[2 * slot] = {four(0), four(1), four(2), four(3)};
                ((uint4*)qualities)[2 * slot + 1] = {four(4), four(5), four(6), four(7)};
            }
        }
        batch.bases[slot] = bases;
        batch.flags[slot] = flags;
    }
}

// Hashes a chunk in the middle of each row that holds a k-mer, and lists the hashes whose top `zero_bits` bits are zero.
extern "C" __global__ void hash_middles(Batch batch, i64 k, i64 zero_bits, u64* hashes, u64* count) {
    const int index = thread_index(), length = index < batch.count ? batch.rows[index] & LENGTH_MASK : 0;
    if (length < k) return;
    const u64 chunk = batch.bases[batch.tiles[index >> 5] + lane() + (length >> 6) * TILE_ROWS], hashed = (chunk ^ chunk >> 29) * SCRAMBLE;
    if (!(hashed & ~(~0ull >> zero_bits))) hashes[atomicAdd(count, 1ull)] = hashed;
}

// Writes the batch as it is kept between passes, with a warp for each group. `end` starts at the offset in bytes behind
// the groups' headers, and ends behind their bytes. Groups are stored in any order, since each header has its offset.
extern "C" __global__ void compact_words(Batch batch, KeptBatch kept, u64* end) {
    const i64 index = thread_index(), tiles = (batch.count + TILE_ROWS - 1) / TILE_ROWS, row = index - kept.slots;
    if (row >= tiles * TILE_ROWS) return;
    if (row < 0) kept.words[index] = batch.bases[index];
    if (index <= tiles) kept.words[kept.slots + index] = batch.tiles[index];
    if (index == 0) kept.words[kept.slots + tiles + 1] = batch.rows[0];
    u64 word = row < 0 ? batch.flags[index] : row < batch.count ? batch.rows[row] ^ batch.rows[0] + ((u64)row << RECORD_SHIFT) : 0;
    const u32 filled = lanes_where(word);
    u64 start = 0;
    if (filled) {
        const u32 mask = bytes_where([&](int half) { return half < 2 ? ~zero_bytes(word >> 32 * half) : 0; });
        const int bytes = running_sum(__popc(mask));
        if (lane() == 31) start = atomicAdd(end, (u64)(__popc(filled) + bytes));
        u8* group = (u8*)kept.words + (start = from_lane(start, 31));
        if (mask) group[__popc(filled & lanes_before())] = mask;
        u8* stored = group + __popc(filled) + bytes - __popc(mask);
#pragma unroll 1
        for (u32 left = mask; left; left &= left - 1) *stored++ = word >> 8 * lowest_bit(left);
    }
    if (lane() == 0) kept.words[kept.slots + tiles + 2 + index / GROUP_WORDS] = filled | start << 32;
}
