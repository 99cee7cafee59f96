// Reads deflate's prefix codes and block headers (RFC 1951), a warp at a time. inflate.cu gives the design.
#pragma once
#include "lanes.cuh"
#include "text_layout.cuh"

constexpr int STORED = 0, FIXED = 1, DYNAMIC = 2;
constexpr int LONGEST_CODE = 15, END_OF_BLOCK = 256, LETTER_SYMBOLS = 286, DISTANCE_SYMBOLS = 30, NO_SYMBOL = 511;
// The fixed codes have two more symbols of each kind, which no valid block uses.
constexpr int FIXED_LETTERS = 288, FIXED_DISTANCES = 32, LONGEST_RUN = 138;
// A dynamic header has at most 74 + 316 * 14 bits.
constexpr int HEADER_WORDS = 144;
// A lane decodes at most this many words in a round. The number is odd, so that lanes read different memory banks.
constexpr int MOST_SPAN_WORDS = 17, STAGED_WORDS = 32 * MOST_SPAN_WORDS + 4;

// Every read of the compressed data goes through here, and gets zeros past its end.
INLINE u32 input_word(const Compressed& input, int index) { return index < ((int)input.size + 3) >> 2 ? input.words[index] : 0; }
INLINE u32 input_bits(const Compressed& input, int at) { return __funnelshift_r(input_word(input, at >> 5), input_word(input, (at >> 5) + 1), at); }
INLINE u32 input_byte(const Compressed& input, int offset) { return input_word(input, offset >> 2) >> 8 * (offset & 3) & 255; }
INLINE u32 low_bits(u32 bits, int count) { return bits & ~(ALL_LANES << count); }

// A canonical prefix code. An entry is `symbol << 4 | length`.
template <int FAST_BITS, int SYMBOLS>
struct PrefixCode {
    u16 fast[1 << FAST_BITS];  // entries by the next bits; 0 where the code is longer
    u16 sorted[SYMBOLS];       // the symbols, by length
    u16 limit[16];             // codes of this length or less lie below it, when padded to LONGEST_CODE bits
    short base[16];            // a code's index in `sorted`, less its value

    // Returns whether the code is complete. If it `may_be_sparse`, so is one of a single bit, or of no symbol.
    INLINE bool build(const u8* lengths, int count, int longest, bool may_be_sparse) {
        int value = 0, index = 0, single_bits = 0;
        __syncwarp();
        if (lane() == 0) limit[0] = 0;
#pragma unroll 1
        for (int length = 1; length <= longest; ++length) {
            const int first = index;
#pragma unroll 1
            for (int symbol = lane(); symbol - lane() < count; symbol += 32) {
                const bool has_length = symbol < count && lengths[symbol] == length;
                const u32 same = lanes_where(has_length);
                if (has_length) sorted[index + __popc(same & lanes_before())] = symbol;
                index += __popc(same);
            }
            value = 2 * value + index - first;
            if (value > 1 << length) return false;
            if (length == 1) single_bits = index;
            if (lane() >= length && lane() <= LONGEST_CODE) limit[lane()] = value << (LONGEST_CODE - length);
            if (lane() == length) base[length] = index - value;
        }
        __syncwarp();
        return value == 1 << longest || (may_be_sparse && index == single_bits);
    }

    INLINE u32 search(u32 bits) const {
        const int padded = __brev(bits) >> (32 - LONGEST_CODE);
        if (padded >= limit[LONGEST_CODE]) return NO_SYMBOL << 4 | 1;
        int length = 0;
#pragma unroll
        for (int step = 8; step; step >>= 1) length += padded >= limit[length + step - 1] ? step : 0;
        return sorted[base[length] + (padded >> (LONGEST_CODE - length))] << 4 | length;
    }

    INLINE void fill_fast() {
#pragma unroll 1
        for (int bits = lane(); bits < 1 << FAST_BITS; bits += 32) {
            const u32 entry = search(bits);
            fast[bits] = (entry & 15) <= FAST_BITS && entry >> 4 != NO_SYMBOL ? entry : 0;
        }
        __syncwarp();
    }

    INLINE u32 entry_for(u32 bits) const {
        const u32 entry = fast[low_bits(bits, FAST_BITS)];
        return entry ? entry : search(bits);
    }
};

// What a warp keeps in shared memory to read one block.
struct BlockReader {
    PrefixCode<10, FIXED_LETTERS> letters;
    PrefixCode<8, FIXED_DISTANCES> distances;
    u8 lengths[FIXED_LETTERS + FIXED_DISTANCES + LONGEST_RUN + 2];
    u32 staged[STAGED_WORDS];

    // Copies the input from the word that holds bit `at`. Positions in `bits_at` count from that word.
    INLINE void stage(const Compressed& input, int at, int words) {
        __syncwarp();
#pragma unroll 4
        for (int word = lane(); word < words; word += 32) staged[word] = input_word(input, (at >> 5) + word);
        __syncwarp();
    }

    INLINE u32 bits_at(int at) const { return __funnelshift_r(staged[at >> 5], staged[(at >> 5) + 1], at); }

    INLINE void take_fixed_codes() {
        __syncwarp();
#pragma unroll 1
        for (int symbol = lane(); symbol < FIXED_LETTERS + FIXED_DISTANCES; symbol += 32)
            lengths[symbol] = symbol >= FIXED_LETTERS ? 5 : symbol < 144 || symbol >= 280 ? 8 : symbol < 256 ? 9 : 7;
        letters.build(lengths, FIXED_LETTERS, 9, false);
        distances.build(lengths + FIXED_LETTERS, FIXED_DISTANCES, 5, false);
    }

    // Builds the codes of the dynamic block at bit `start`. Returns where its data starts, or NOT_FOUND.
    INLINE int read_header(const Compressed& input, int start) {
        stage(input, start, HEADER_WORDS);
        int at = (start & 31) + 3;
        const u32 counts = bits_at(at);
        const int letter_count = low_bits(counts, 5) + 257, distance_count = low_bits(counts >> 5, 5) + 1, listed = low_bits(counts >> 10, 4) + 4;
        if (letter_count > LETTER_SYMBOLS || distance_count > DISTANCE_SYMBOLS) return NOT_FOUND;
        // The lengths of the code for lengths come in the order 16, 17, 18, 0, 8, 7, 9 and so on.
        const int symbol = lane() < 3 ? 16 + lane() : 0xF1E2D3C4B5A69780ull >> 4 * (lane() - 3 & 15) & 15;
        if (lane() < 19) lengths[symbol] = lane() < listed ? bits_at(at + 14 + 3 * lane()) & 7 : 0;
        if (!distances.build(lengths, 19, 7, false)) return NOT_FOUND;
        at += 14 + 3 * listed;
        int count = 0, length = -1, unused = 1 << LONGEST_CODE;
#pragma unroll 1
        while (count < letter_count + distance_count) {
            const u32 bits = bits_at(at), entry = distances.search(bits);
            const int read = entry >> 4, extra = read < 16 ? 0 : read == 18 ? 7 : read - 14;
            const int run = (read < 16 ? 1 : read == 18 ? 11 : 3) + low_bits(bits >> (entry & 15), extra);
            length = read < 16 ? read : read == 16 ? length : 0;
            // Chance bits soon use up the room for codes, so most false starts end here.
            if (length > 0 && count + run <= letter_count) unused -= run << (LONGEST_CODE - length);
            if (length < 0 || unused < 0) return NOT_FOUND;
#pragma unroll 1
            for (int repeat = lane(); repeat < run; repeat += 32) lengths[count + repeat] = length;
            at += (entry & 15) + extra;
            count += run;
        }
        __syncwarp();
        if (count > letter_count + distance_count || lengths[END_OF_BLOCK] == 0) return NOT_FOUND;
        if (!letters.build(lengths, letter_count, LONGEST_CODE, false)) return NOT_FOUND;
        return distances.build(lengths + letter_count, distance_count, LONGEST_CODE, true) ? (start & ~31) + at : NOT_FOUND;
    }
};
