// Learns the prefix codes for each section of output, and whether to search it for matches, with a warp for each.
// It is the twin of `choose_codes` in gpulighter/_reads/compression/members.py.
#include "text/tokens.cuh"

// Counts tokens. It is its own sink.
struct Counter {
    u32* counts;

    INLINE void put(int token) { atomicAdd(counts + token, 1); }
    INLINE void put_bits(u32, int) {}

    template <typename Put>
    INLINE void round(Put put_tokens) { put_tokens(*this); }
};

INLINE u64 code_of(u64 value, int length) { return value << LENGTH_BITS | length; }
INLINE u64 followed(u64 first, u64 second) { return first + (second >> LENGTH_BITS << (first & LENGTH_MASK) << LENGTH_BITS) + (second & LENGTH_MASK); }
INLINE int length_extra(int length) { return length == LONGEST_MATCH ? 0 : larger(highest_bit(length - 3) - 2, 0); }
INLINE int length_symbol(int length) { return length == LONGEST_MATCH ? SYMBOLS - 1 : FIRST_LENGTH + 4 * length_extra(length) + (length - 3 >> length_extra(length)); }
INLINE int letter_in(int quad, int place) { return PACKED_LETTERS >> 8 * (quad >> 2 * place & 3) & 255; }

// Fills in Huffman's code lengths, with no count below the floor, and returns the longest. A lane has every 32nd symbol.
template <int OWN>
INLINE int fill_lengths(const u32* counts, int count, int floor, int (&lengths)[OWN]) {
    constexpr int MERGED = 0x7FFFFFFF;
    int weights[OWN], trees[OWN], longest = 0;
#pragma unroll
    for (int own = 0; own < OWN; ++own) {
        trees[own] = 32 * own + lane();
        weights[own] = trees[own] < count ? larger(counts[trees[own]], floor) << 9 | trees[own] : MERGED;
        lengths[own] = 0;
    }
    const auto lightest_but = [&](int taken) {
        int least = MERGED;
#pragma unroll
        for (int own = 0; own < OWN; ++own) least = weights[own] == taken ? least : smaller(least, weights[own]);
        return warp_min(least);
    };
#pragma unroll 1
    for (int merges = 1; merges < count; ++merges) {
        const int first = lightest_but(MERGED), second = lightest_but(first);
#pragma unroll
        for (int own = 0; own < OWN; ++own) {
            weights[own] = weights[own] == first ? MERGED : weights[own] == second ? second + (first & ~511) : weights[own];
            if (trees[own] == (first & 511)) trees[own] = second & 511;
            longest = larger(longest, lengths[own] += trees[own] == (second & 511));
        }
    }
    return -warp_min(-longest);
}

// Writes the codes of `count` symbols. Returns the bits that this lane's symbols take, without their extra bits.
template <int OWN>
INLINE int fill_codes(const u32* counts, int count, u64* codes) {
    int total = 0, lengths[OWN], value = 0, bits = 0;
    for (int symbol = lane(); symbol < count; symbol += 32) total += counts[symbol];
#pragma unroll 1
    for (int floor = (warp_sum(total) >> LONGEST_CODE - 1) + 1; fill_lengths(counts, count, floor, lengths) > LONGEST_CODE;) floor *= 2;
#pragma unroll 1
    for (int length = 1; length <= LONGEST_CODE; ++length, value <<= 1) {
#pragma unroll
        for (int own = 0; own < OWN; ++own) {
            const u32 same = lanes_where(lengths[own] == length);
            if (lengths[own] == length) {
                codes[32 * own + lane()] = code_of(__brev(value + __popc(same & lanes_before())) >> (32 - length), length);
                bits += counts[32 * own + lane()] * length;
            }
            value += __popc(same);
        }
    }
    return bits;
}

// Fills in TOKENS codes from the tokens' counts. Returns the size of those tokens in bytes, with a member's overhead.
INLINE int codes_from(u32* counts, u64* codes) {
    int bits = 0;
    __syncwarp();
#pragma unroll 1
    for (int place = lane(); place < 4 * 256; place += 32) atomicAdd(counts + letter_in(place >> 2, place & 3), counts[QUADS + (place >> 2)]);
#pragma unroll 1
    for (int length = 3 + lane(); length <= LONGEST_MATCH; length += 32) {
        atomicAdd(counts + length_symbol(length), counts[LENGTHS + length] + counts[RUNS + length]);
        atomicAdd(counts + DISTANCES, counts[RUNS + length]);
        bits += (counts[LENGTHS + length] + counts[RUNS + length]) * length_extra(length);
    }
    __syncwarp();
    if (lane() < DISTANCE_SYMBOLS) bits += counts[DISTANCES + lane()] * larger((lane() >> 1) - 1, 0);
    bits += fill_codes<(SYMBOLS + 31) / 32>(counts, SYMBOLS, codes) + fill_codes<1>(counts + DISTANCES, DISTANCE_SYMBOLS, codes + DISTANCES);
    __syncwarp();
#pragma unroll 1
    for (int quad = lane(); quad < 256; quad += 32) {
        codes[QUADS + quad] = followed(followed(codes[letter_in(quad, 0)], codes[letter_in(quad, 1)]), followed(codes[letter_in(quad, 2)], codes[letter_in(quad, 3)]));
        const int length = quad + 3, extra = length_extra(length);
        codes[LENGTHS + length] = followed(codes[length_symbol(length)], code_of(length - 3 & ~(ALL_LANES << extra), extra));
        codes[RUNS + length] = followed(codes[LENGTHS + length], codes[DISTANCES]);
    }
    if (lane() < 3) codes[LENGTHS + lane()] = codes[RUNS + lane()] = 0;
    return (warp_sum(bits) >> 3) + OVERHEAD_BYTES;
}

// Writes TOKENS codes for each section text[cuts[i] : cuts[i + 1]], and behind them whether it is searched.
// If the section's start cannot be cut into tokens here, neither can its first member, which is then not written.
extern "C" __global__ void __launch_bounds__(32) choose_codes(const u8* text, const u64* cuts, i64 tolerated_percent, u64* all_codes) {
    __shared__ Workspace space;
    __shared__ u32 counts[TOKENS];
    const int size = cuts[blockIdx.x + 1] - cuts[blockIdx.x];
    u64* codes = all_codes + blockIdx.x * (TOKENS + 1);
    Counter counter = {counts};
    // A trial with the search, a trial without, and if the search wins, the codes from a longer text.
    int with_search = 0;
#pragma unroll 1
    for (int turn = 0; turn < 3; ++turn) {
        __syncwarp();
        for (int token = lane(); token < TOKENS; token += 32) counts[token] = 0;
        __syncwarp();
        const bool is_whole = put_text(counter, space, text + cuts[blockIdx.x], smaller(size, turn < 2 ? TRIAL_BYTES : TEXT_BYTES), size, turn != 1);
        const int bytes = codes_from(counts, codes);
        if (lane() == 0) codes[TOKENS] = turn != 1;
        if (turn == 0) with_search = bytes;
        if (turn == 1 && (!is_whole || 100 * bytes <= tolerated_percent * with_search)) break;
    }
}
