// Inflates gzip, of one member or many, with a warp for each chunk of the compressed data.
//
// Deflate is serial twice over: a code starts where the last one ended, and a match copies earlier text.
// - Between chunks, `find_blocks` looks for a valid block header, and `inflate_chunks` decodes from there. A match that
//   reaches before the chunk leaves a placeholder, which windows.cu fills in (the method of pugz, Kerbiriou and Chikhi
//   2019). A header may be a chance pattern, so the host accepts a chunk only if the one before ended at its start.
// - Within a block, each lane decodes its own few hundred bits, from a guessed start. Prefix codes fall into step after
//   a few symbols, so a lane nearly always ends in the right place, which is the next lane's true start. Lanes decode
//   again until all agree. At worst that takes 32 rounds, the cost of decoding serially.
//
// The input comes from outside. It is read only through `input_word`, output stays within the chunk's room, and each
// loop advances towards a limit. The decoder is stricter than zlib: whatever it refuses is the host's to judge.
#include "text/deflate_input.cuh"

constexpr int WARPS = 4;
// More candidates or blocks than these in a chunk come from no real compressor, and would take seconds.
constexpr int MOST_CANDIDATES = 2048, MOST_BLOCKS = 4096, LARGEST_CHUNK_TEXT = 1 << 30;
// Spans are sized to hold this many tokens each. All lanes' tokens must fit the list.
constexpr int TOKENS_PER_LANE = 40, LISTED_TOKENS = 1536, LEAST_SPAN_WORDS = 3;

// Marks the bits of a word at which a chunk may start, by the three that open a block. `bits` goes on past the word.
// The block must be dynamic. A member's last block counts only at a whole byte, where it may also be the first.
INLINE u32 opening_bits(u64 bits) { return (~(u32)bits | 0x01010101) & ~bits >> 1 & bits >> 2; }

// Marks the bits of a word at which the code for a dynamic header's lengths would be complete.
INLINE u32 likely_starts(const Compressed& input, int word) {
    const u32 a = input_word(input, word), b = input_word(input, word + 1), c = input_word(input, word + 2), d = input_word(input, word + 3);
    const u64 bits = a | (u64)b << 32, four_ones = bits & bits >> 1 & bits >> 2 & bits >> 3;
    u32 likely = 0;
#pragma unroll 1
    for (u32 left = opening_bits(bits) & ~(four_ones >> 4) & ~(four_ones >> 9); left; left &= left - 1) {
        const int bit = lowest_bit(left), listed = (bits >> (bit + 13) & 15) + 4;
        const u32 near = __funnelshift_r(a, b, bit), middle = __funnelshift_r(b, c, bit), far = __funnelshift_r(c, d, bit);
        const u64 lengths = (__funnelshift_r(near, middle, 17) | (u64)__funnelshift_r(middle, far, 17) << 32) & ~(~0ull << 3 * listed);
        int used = 0;
#pragma unroll
        for (int symbol = 0; symbol < 19; ++symbol) used += 128 >> ((u32)(lengths >> 3 * symbol) & 7) & 127;
        likely |= (u32)(used == 128) << bit;
    }
    return likely;
}

INLINE int first_block(BlockReader& reader, const Compressed& input, int first_word, int stop_word) {
    int candidates = 0;
#pragma unroll 1
    for (int word = first_word; word < stop_word; word += 32) {
        u32 own = likely_starts(input, word + lane());
#pragma unroll 1
        for (u32 lanes; (lanes = lanes_where(own));) {
            const int finder = lowest_bit(lanes), start = 32 * (word + finder) + lowest_bit(from_lane(own, finder));
            if (lane() == finder) own &= own - 1;
            if (++candidates > MOST_CANDIDATES) return NOT_FOUND;
            if (reader.read_header(input, start) != NOT_FOUND) return start;
        }
    }
    return NOT_FOUND;
}

// Writes how many bits into each chunk a block first seems to start, or NOT_FOUND.
extern "C" __global__ void find_blocks(Compressed input, i64 chunks, u64* starts) {
    __shared__ BlockReader readers[WARPS];
    const int chunk = thread_index() >> 5, words = CHUNK_BYTES / 4;
    if (chunk >= chunks) return;
    const int start = first_block(readers[threadIdx.x >> 5], input, chunk * words, (chunk + 1) * words);
    if (lane() == 0) starts[chunk] = (i64)(start == NOT_FOUND ? start : start - 32 * chunk * words);
}

// A token has the low 16 bits of its place in the text, above a literal or a match's negative distance.
struct Decoder : BlockReader {
    u32 tokens[LISTED_TOKENS];
};

// What one lane decoded.
struct Run {
    int end, tokens, bytes;
    int lowest_source;  // of its matches, counted from its first byte
    int last_symbol;    // END_OF_BLOCK, or NO_SYMBOL for an invalid one; 0 if it stopped at its span's end
};

// Decodes the tokens that start at the staged bits at..stop. If it LISTS them, the first lies at `place` in the text.
template <bool LISTS>
INLINE Run decode_run(const BlockReader& reader, int at, int stop, u32* tokens, int place) {
    Run run = {0, 0, 0, 0, 0};
    // The loop has one exit, so that the lanes come together again after each token.
#pragma unroll 1
    while (at < stop && !run.last_symbol) {
        u32 bits = reader.bits_at(at), entry = reader.letters.entry_for(bits);
        int value = entry >> 4, length = 1;
        const u32 kind = value - END_OF_BLOCK - 1;
        at += entry & 15;
        if (kind <= 28) {
            int extra = kind < 8 || kind == 28 ? 0 : (kind >> 2) - 1;
            length = kind == 28 ? 258 : 3 + (kind < 8 ? kind : (4 | kind & 3) << extra) + low_bits(bits >> (entry & 15), extra);
            bits = reader.bits_at(at += extra);
            entry = reader.distances.entry_for(bits);
            const int symbol = entry >> 4 & 31;
            extra = larger((symbol >> 1) - 1, 0);
            value = ~((symbol < 2 ? symbol : (2 | symbol & 1) << extra) + low_bits(bits >> (entry & 15), extra));
            at += (entry & 15) + extra;
            run.lowest_source = smaller(run.lowest_source, run.bytes + value);
            if (symbol >= DISTANCE_SYMBOLS) value = NO_SYMBOL;
        }
        if (value >= END_OF_BLOCK) {
            run.last_symbol = value == END_OF_BLOCK ? END_OF_BLOCK : NO_SYMBOL;
        } else {
            if (LISTS) tokens[run.tokens] = (u32)(place + run.bytes) << 16 | (u16)value;
            run.bytes += length;
            ++run.tokens;
        }
    }
    run.end = at;
    return run;
}

// Writes the symbols first..stop that the tokens stand for, 32 at a time.
INLINE void write_tokens(const u32* tokens, int count, u16* out, int first, int stop) {
    constexpr u32 WAITS = 1 << 16;
    int next = 0;
#pragma unroll 1
    for (int slice = first & ~31; slice < stop; slice += 32) {
        const u32 offset = next + lane() < count ? (u16)((tokens[next + lane()] >> 16) - slice) : 32;
        const u32 starts = warp_sum(offset < 32 ? 1u << offset : 0);
        const u32 token = tokens[larger(next + __popc(starts << (31 - lane())) - 1, 0)];
        next += __popc(starts);
        const int at = slice + lane();
        const bool is_new = first <= at && at < stop;
        u32 symbol = (u16)token;
        if (is_new && symbol > 255) {
            // All of a run repeats the byte before it.
            const int source = symbol == 0xFFFF ? at - (u16)(at - (token >> 16)) - 1 : at + (short)symbol;
            symbol = source >= larger(slice, first) ? WAITS | source - slice : source < 0 ? (u16)source : out[source];
        }
        // A lane that waits for a lower one takes over its symbol, or whom that one waits for.
#pragma unroll 1
        while (lanes_where(symbol & WAITS)) {
            const u32 theirs = from_lane(symbol, symbol & 31);
            if (symbol & WAITS) symbol = theirs;
        }
        if (is_new) out[at] = symbol;
        __syncwarp();
    }
}

// How far a warp has got with its chunk. Text that outgrows the room is only counted.
struct Progress {
    int at, limit;  // bits of the input
    u16* out;
    int size, room;
    int earliest;  // the first byte that a match may copy: the start of its member, if that lies in the chunk
    int reach, span_words;
};

// Decodes a block's data, up to its end. Returns whether it is valid.
INLINE bool decode_block(Decoder& decoder, const Compressed& input, Progress& chunk) {
    decoder.letters.fill_fast();
    decoder.distances.fill_fast();
#pragma unroll 1
    while (chunk.at < chunk.limit && chunk.size < LARGEST_CHUNK_TEXT) {
        decoder.stage(input, chunk.at, 32 * chunk.span_words + 4);
        const int span = 32 * chunk.span_words, stop = (lane() + 1) * span;
        int start = lane() ? stop - span : chunk.at & 31;
        Run run;
        u32 right;  // the lanes up to the block's end
#pragma unroll 1
        for (bool is_stale = true;;) {
            if (is_stale) run = decode_run<false>(decoder, start, stop, nullptr, 0);
            const u32 ended = lanes_where(run.last_symbol);
            const int handed = __shfl_up_sync(ALL_LANES, run.end, 1);
            right = ended ^ (ended - 1);
            is_stale = lane() && right >> lane() & 1 && handed != start;
            if (!lanes_where(is_stale)) break;
            if (is_stale) start = handed;
        }
        const int tokens = running_sum(run.tokens), bytes = running_sum(run.bytes);
        const bool is_taken = right >> lane() & 1 && tokens <= LISTED_TOKENS;
        const int last = highest_bit(lanes_where(is_taken)), place = chunk.size + bytes - run.bytes;
        const int lowest_source = warp_min(is_taken ? place + run.lowest_source : chunk.size);
        const int listed = from_lane(tokens, last), size = chunk.size + from_lane(bytes, last);
        const int end = from_lane(run.end, last), last_symbol = from_lane(run.last_symbol, last);
        if (last_symbol == NO_SYMBOL || lowest_source < chunk.earliest) return false;
        if (size <= chunk.room) {
            if (is_taken) decode_run<true>(decoder, start, stop, decoder.tokens + tokens - run.tokens, place);
            __syncwarp();
            if (listed) write_tokens(decoder.tokens, listed, chunk.out, chunk.size, size);
        }
        chunk.reach = larger(chunk.reach, -lowest_source);
        chunk.size = size;
        chunk.at = (chunk.at & ~31) + end;
        if (last_symbol) return true;
        chunk.span_words = smaller(larger(end * TOKENS_PER_LANE / (32 * listed), LEAST_SPAN_WORDS) | 1, MOST_SPAN_WORDS);
    }
    return false;
}

INLINE bool copy_stored_block(const Compressed& input, Progress& chunk) {
    const int header = (chunk.at + 3 + 7) >> 3;
    const u32 lengths = input_bits(input, 8 * header);
    const int length = (u16)lengths;
    if (chunk.size + length <= chunk.room) {
#pragma unroll 1
        for (int offset = lane(); offset < length; offset += 32) chunk.out[chunk.size + offset] = input_byte(input, header + 4 + offset);
        __syncwarp();
    }
    chunk.size += length;
    chunk.at = 8 * (header + 4 + length);
    return (u16)~length == lengths >> 16;
}

// Returns the bit behind the gzip header at this offset, or NOT_FOUND if there is none that ends before `limit`.
INLINE int after_gzip_header(const Compressed& input, int offset, int limit) {
    constexpr u32 SIGNS = 0x00088B1F, HAS_CHECKSUM = 2, HAS_EXTRA = 4, HAS_NAME = 8, HAS_COMMENT = 16;
    const u32 opening = input_bits(input, 8 * offset), flags = opening >> 24;
    if ((opening & 0xE0FFFFFF) != SIGNS) return NOT_FOUND;
    offset += 10 + (flags & HAS_EXTRA ? 2 + (u16)input_bits(input, 8 * (offset + 10)) : 0);
#pragma unroll 1
    for (int texts = __popc(flags & (HAS_NAME | HAS_COMMENT)); texts && 8 * offset < limit;) texts -= input_byte(input, offset++) == 0;
    offset += flags & HAS_CHECKSUM;
    return 8 * offset < limit ? 8 * offset : NOT_FOUND;
}

INLINE int decode_chunk(Decoder& decoder, const Compressed& input, Progress& chunk, int stop, int number, const Members& members) {
#pragma unroll 1
    for (int blocks = 0; blocks < MOST_BLOCKS; ++blocks) {
        const u32 opening = input_bits(input, chunk.at);
        if (chunk.at >= stop && opening_bits((u64)opening << (chunk.at & 7)) >> (chunk.at & 7) & 1) return BEFORE_BLOCK;
        const int kind = opening >> 1 & 3;
        if (kind == STORED) {
            if (!copy_stored_block(input, chunk)) return FAILED;
        } else if (kind == FIXED && low_bits(opening >> 3, 7) == 0) {
            chunk.at += 10;  // an empty block, with which pigz pads
        } else {
            if (kind == FIXED) decoder.take_fixed_codes();
            chunk.at = kind == FIXED ? chunk.at + 3 : kind == DYNAMIC ? decoder.read_header(input, chunk.at) : NOT_FOUND;
            if (chunk.at == NOT_FOUND || !decode_block(decoder, input, chunk)) return FAILED;
        }
        const bool ends_member = opening & 1;
        if (ends_member) chunk.at = (chunk.at + 7 & ~7) + 64;
        if (chunk.at > chunk.limit) return FAILED;
        if (!ends_member) continue;
        const i64 entry = lane() == 0 ? atomicAdd(members.count, 1ull) : members.capacity;
        if (entry < members.capacity) {
            u64* member = members.table + MEMBER_COLUMNS * entry;
            member[MEMBER_CHUNK] = number;
            member[MEMBER_TEXT_END] = chunk.size;
            member[MEMBER_CHECKSUM] = input_bits(input, chunk.at - 64);
            member[MEMBER_SIZE] = input_bits(input, chunk.at - 32);
        }
        const int following = after_gzip_header(input, chunk.at >> 3, chunk.limit);
        if (following == NOT_FOUND) return AFTER_MEMBER;
        chunk.at = following;
        chunk.earliest = chunk.size;
    }
    return FAILED;
}

// Decodes each chunk of the table into its room in `symbols`, and fills in the rest of its row.
extern "C" __global__ void inflate_chunks(Compressed input, u64* chunks, i64 count, u16* symbols, Members members) {
    __shared__ Decoder decoders[WARPS];
    const int number = thread_index() >> 5;
    if (number >= count) return;
    u64* row = chunks + CHUNK_COLUMNS * number;
    const int stop = row[CHUNK_STOP], limit = smaller(8 * (int)input.size, stop + 8 * OVERLAP_BYTES);
    Progress chunk = {(int)row[CHUNK_START], limit, symbols + row[CHUNK_OFFSET], 0, (int)row[CHUNK_ROOM], -WINDOW_BYTES, 0, 9};
    const int outcome = decode_chunk(decoders[threadIdx.x >> 5], input, chunk, stop, number, members);
    if (lane()) return;
    row[CHUNK_END] = (i64)chunk.at;
    row[CHUNK_SIZE] = chunk.size;
    row[CHUNK_REACH] = chunk.reach;
    row[CHUNK_OUTCOME] = outcome;
}
