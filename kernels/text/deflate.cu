// Writes BGZF members, with a warp for each, to the very bytes of gpulighter/_reads/compression/members.py.
//
// A line's tokens depend only on the title before it, so lanes take lines side by side (tokens.cuh). Where a lane's bits
// go is known only once the lanes before it have measured theirs, so each round is run twice. The text, the codes and
// the output's last words lie in shared memory: that allows few warps on a multiprocessor, but makes all accesses to
// the GPU's memory sequential. A member that does not fit these buffers is left to the host.
#include "text/tokens.cuh"
#include "text_layout.cuh"

constexpr int BUFFER_WORDS = 2304, BODY_BYTES = MEMBER_BYTES - HEADER_BYTES - TRAILER_BYTES;

struct Measurer {
    const u64* codes;
    int bits;

    INLINE void put(int token) { bits += (u8)codes[token]; }
    INLINE void put_bits(u32, int count) { bits += count; }
};

// Lanes share the words at their ends, so each ORs its bits into a cleared buffer.
struct Writer {
    const u64* codes;
    u32* word;
    int filled;
    u32 pending;

    // The count is at most 32.
    INLINE void put_bits(u32 value, int count) {
        pending |= value << filled;
        if (filled + count >= 32) {
            atomicOr(word++, pending);
            pending = __funnelshift_l(value, 0, filled);
        }
        filled = filled + count & 31;
    }

    INLINE void put(int token) {
        const u64 code = codes[token];
        const int length = code & LENGTH_MASK;
        put_bits(code >> LENGTH_BITS, smaller(length, 32));
        if (length > 32) put_bits(code >> LENGTH_BITS + 32, length - 32);
    }
};

struct Stream {
    const u64* codes;
    u32 *buffer, *out;
    int buffered_bits, written_words;
    bool fits;

    // Moves the whole words out of the buffer.
    INLINE void flush() {
        const int words = buffered_bits >> 5;
        fits &= written_words + words <= MEMBER_BYTES / 4;
        __syncwarp();
        const u32 rest = buffer[words];
        __syncwarp();
#pragma unroll 1
        for (int word = lane(); word <= words; word += 32) {
            if (fits && word < words) out[written_words + word] = buffer[word];
            buffer[word] = word ? 0 : rest;
        }
        __syncwarp();
        written_words += words;
        buffered_bits &= 31;
    }

    template <typename Put>
    INLINE void round(Put put_tokens) {
        Measurer measurer = {codes, 0};
        put_tokens(measurer);
        const int sum = running_sum(measurer.bits), total = from_lane(sum, 31);
        if (buffered_bits + total >= 32 * BUFFER_WORDS) flush();
        fits &= buffered_bits + total < 32 * BUFFER_WORDS;
        if (!fits) return;
        const int start = buffered_bits + sum - measurer.bits;
        Writer writer = {codes, buffer + (start >> 5), start & 31, 0};
        put_tokens(writer);
        if (writer.pending) atomicOr(writer.word, writer.pending);
        buffered_bits += total;
    }
};

// Puts the header of a last block with its own codes. Their lengths, and the symbol for many zeros, take four bits each.
INLINE void put_opening(Stream& stream) {
    constexpr int IS_LAST = 1, IS_DYNAMIC = 2, LENGTH_CODES = 18;
    stream.round([](auto& sink) {
        if (lane() == 0) sink.put_bits(IS_LAST | IS_DYNAMIC << 1 | SYMBOLS - FIRST_LENGTH << 3 | DISTANCE_SYMBOLS - 1 << 8 | LENGTH_CODES - 4 << 13, 17);
        if (lane() < LENGTH_CODES) sink.put_bits(lane() >= 2 ? 4 : 0, 3);
    });
#pragma unroll 1
    for (int symbol = lane(); symbol - lane() < SYMBOLS + DISTANCE_SYMBOLS; symbol += 32) {
        stream.round([&](auto& sink) {
            if (symbol == ASCII) sink.put_bits(__brev(LONGEST_CODE + 1) >> 28 | 256 - ASCII - 11 << 4, 11);
            if (symbol < SYMBOLS + DISTANCE_SYMBOLS) sink.put_bits(__brev((u8)stream.codes[symbol < SYMBOLS ? symbol : DISTANCES + symbol - SYMBOLS]) >> 28, 4);
        });
    }
}

// Deflates text[starts[i] : starts[i + 1]], which lies in section `sections[i]`, into the i-th MEMBER_BYTES of `bodies`.
// `sizes[i]` gets the size of the member with its frame, or NOT_WRITTEN.
extern "C" __global__ void __launch_bounds__(32) deflate_members(const u8* text, const u64* cuts, const u64* all_codes, const u64* starts, const u64* sections, u32* bodies, u32* sizes) {
    __shared__ Workspace space;
    __shared__ u64 codes[TOKENS + 1];
    __shared__ u32 buffer[BUFFER_WORDS + 1];
    const int section = sections[blockIdx.x], start = starts[blockIdx.x];
    for (int token = lane(); token <= TOKENS; token += 32) codes[token] = all_codes[section * (TOKENS + 1) + token];
    for (int word = lane(); word <= BUFFER_WORDS; word += 32) buffer[word] = 0;
    __syncwarp();
    Stream stream = {codes, buffer, bodies + blockIdx.x * (MEMBER_BYTES / 4), 0, 0, true};
    put_opening(stream);
    const bool is_whole = put_text(stream, space, text + start, starts[blockIdx.x + 1] - start, cuts[section + 1] - start, codes[TOKENS]);
    stream.round([](auto& sink) {
        if (lane() == 0) sink.put(END);
    });
    const int bytes = 4 * stream.written_words + (stream.buffered_bits + 7 >> 3);
    stream.buffered_bits = stream.buffered_bits + 31 & ~31;
    stream.flush();
    if (lane() == 0) sizes[blockIdx.x] = is_whole && stream.fits && bytes <= BODY_BYTES ? HEADER_BYTES + bytes + TRAILER_BYTES : NOT_WRITTEN;
}

// Writes each member, framed, to `out[offsets[i] : offsets[i + 1]]`, with a block for each.
extern "C" __global__ void frame_members(const u8* bodies, const u32* offsets, const u64* starts, const u64* checksums, u8* out) {
    const int size = offsets[blockIdx.x + 1] - offsets[blockIdx.x], body = size - HEADER_BYTES - TRAILER_BYTES, thread = threadIdx.x;
    u8* member = out + offsets[blockIdx.x];
    const u64 opening = thread < 8 ? FIRST_WORD : thread < 16 ? SECOND_WORD : size - 1;
    const u64 trailer = checksums[blockIdx.x] | starts[blockIdx.x + 1] - starts[blockIdx.x] << 32;
    if (thread < HEADER_BYTES) member[thread] = opening >> 8 * (thread & 7);
    if (thread < TRAILER_BYTES) member[HEADER_BYTES + body + thread] = trailer >> 8 * thread;
    const u8* from = bodies + blockIdx.x * MEMBER_BYTES;
    u8* to = member + HEADER_BYTES;
    // Whole words are written between the first and the last address that 32 divides.
    const int head = smaller(-(int)(u64)to & 31, body), tail = head + (body - head & ~31);
    if (thread < head) to[thread] = from[thread];
    if (tail + thread < body) to[tail + thread] = from[tail + thread];
#pragma unroll 2
    for (int at = head + 4 * thread; at < tail; at += 4 * blockDim.x) *(u32*)(to + at) = load_4(from + at);
}
