// One record of four-line FASTQ, as a thread sees it.
#pragma once
#include "layout.cuh"
#include "parsing.cuh"
#include "text/bytes.cuh"
#include "text_layout.cuh"

// Where its lines start in the text.
struct Record {
    int title, bases, plus, qualities;

    INLINE int length() const { return plus - bases - 1; }
    INLINE int stop() const { return qualities + plus - bases; }
};

INLINE Record record_at(const Records& records, int number) {
    const uint4 lines = ((const uint4*)records.lines)[number];
    return {(int)lines.x, (int)lines.y, (int)lines.z, (int)lines.w};
}

INLINE int insert_length(const Records& records, int number) { return (u16)records.inserts[number]; }
INLINE int skipped(const Packing& packing, int number) { return number & 1 ? packing.odd_skip : packing.even_skip; }

// Marks the top bit of each byte that is A, C, G, T or U, in either case.
INLINE u32 usual_in(u32 word) { return equal_bytes(word, UPPER_CASE & ~2, 'A') | equal_bytes(word, UPPER_CASE & ~1, 'T') | equal_bytes(word, UPPER_CASE, 'G'); }
INLINE bool is_usual(int letter) { return usual_in(letter) & 128; }

INLINE u32 usual_bases(const Bytes32& letters) {
    return bytes_where([&](int word) { return usual_in(letters.words[word]); });
}

// Counts each lane's value, unless it is negative, with one atomic operation for each different one.
INLINE void count_values(u64* counts, int own) {
#pragma unroll 1
    for (u32 left = lanes_where(own >= 0); left;) {
        const int value = from_lane(own, lowest_bit(left));
        const u32 same = lanes_where(own == value);
        if (lane() == 0) atomicAdd(counts + value, (u64)__popc(same));
        left &= ~same;
    }
}
