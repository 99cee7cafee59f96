// Cuts text into deflate's tokens exactly as gpulighter/_reads/compression/deflate.py does, with one warp.
//
// The warp works in rounds. In each, every lane has a function that puts some tokens into a sink, and the lanes' tokens
// follow each other in the stream. An `Output` runs the round: it counts the tokens, or measures and then writes them.
#pragma once
#include "deflate_format.cuh"
#include "text/bytes.cuh"

// A round takes four lines a lane, which is a record of FASTQ, so that the lanes do the same things at the same time.
constexpr int LANE_LINES = 4, ROUND_LINES = 32 * LANE_LINES;
// The lines of a round are copied to shared memory, with the title before them and room for loads that overshoot.
constexpr int STAGED_BYTES = 14 << 10, LOOK_BACK = 48, LOOK_AHEAD = 80;

union Workspace {
    struct {
        uint4 staged[STAGED_BYTES / 16];
        u16 line_ends[ROUND_LINES];
    };
    u16 latest[HASH_SLOTS];  // for the search: the last place with each hash
};

template <typename Sink>
INLINE void put_match(Sink& sink, int length, int distance) {
    const int extra = larger(highest_bit(distance - 1) - 1, 0);
    sink.put(LENGTHS + length);
    sink.put(DISTANCES + 2 * extra + (distance - 1 >> extra));
    sink.put_bits(distance - 1 & ~(ALL_LANES << extra), extra);
}

template <typename Sink>
INLINE void put_literals(Sink& sink, const u8* text, int start, int stop) {
#pragma unroll 1
    for (int at = start; at < stop; ++at) sink.put(text[at]);
}

// Puts four bases at a time, as long as they are capital A, C, G and T and end before `stop`. Returns where that ends.
template <typename Sink>
INLINE int put_quads(Sink& sink, const u8* text, int at, int stop) {
#pragma unroll 1
    for (; at + 4 <= stop; at += 4) {
        const u32 letters = load_4(text + at), codes = letters & 0x06060606;
        const u32 is_t = codes >> 2 & ~codes >> 1 & EACH_BYTE;
        if (letters != (('A' * EACH_BYTE | codes) ^ is_t * ('E' ^ 'T'))) break;
        sink.put(QUADS + (codes * 0x00820820 >> 24));
    }
    return at;
}

template <typename Sink>
INLINE void put_runs(Sink& sink, const u8* text, int start, int stop) {
    int last = start;
    sink.put(text[start]);
#pragma unroll 1
    for (int first = start + 1; first < stop; first += 64) {
        const u64 inside = first_bytes(stop - first) | (u64)first_bytes(stop - first - 32) << 32;
        u64 same = bytes_matching(text + first - 1, text + first);
        if (inside >> 32) same |= (u64)bytes_matching(text + first + 31, text + first + 32) << 32;
        same &= inside & ~(u64)(first + 64 - last > LONGEST_MATCH);
        const u64 threes = same & same >> 1 & same >> 2;
#pragma unroll 1
        for (u64 literals = inside & ~(threes | threes << 1 | threes << 2); literals; literals &= literals - 1) {
            const int at = first + __ffsll(literals) - 1;
            sink.put(RUNS + at - last - 1);
            sink.put(text[at]);
            last = at;
        }
    }
    sink.put(RUNS + stop - last - 1);
}

INLINE int shared_start(const u8* text, int first, int second, int most) {
    int length = 0;
#pragma unroll 1
    for (u32 differing = 0; !differing && length < most; length += differing ? lowest_bit(differing) : 32)
        differing = ~bytes_matching(text + first + length, text + second + length);
    return smaller(length, most);
}

INLINE int shared_end(const u8* text, int first, int second, int most) {
    int length = 0;
#pragma unroll 1
    for (u32 differing = 0; !differing && length < most && second - length >= 32; length += __clz(differing))
        differing = ~bytes_matching(text + first - length - 32, text + second - length - 32);
    return smaller(length, most);
}

template <typename Sink>
INLINE void put_title(Sink& sink, const u8* text, int start, int stop, int earlier, int earlier_stop) {
    int ending = shared_end(text, stop, earlier_stop, smaller(smaller(stop - start, earlier_stop - earlier), LONGEST_MATCH));
    if (ending < SHORTEST_MATCH) ending = 0;
#pragma unroll 1
    for (int at = start; at < stop - ending;) {
        const u32 same = bytes_matching(text + at, text + at - start + earlier) & first_bytes(stop - ending - at);
        const int match = smaller(at + lowest_bit(same & same >> 1 & same >> 2 & same >> 3 | 1 << 29), stop - ending);
        put_literals(sink, text, at, match);
        const int length = shared_start(text, match, match - start + earlier, smaller(stop - ending - match, LONGEST_MATCH));
        at = length >= SHORTEST_MATCH ? match + length : match;
        if (at > match) put_match(sink, length, start - earlier);
    }
    if (ending) put_match(sink, ending, stop - earlier_stop);
}

// All that a line's tokens depend on, of the lines before it.
struct LineState {
    int title, title_stop;
    bool is_qualities;

    // Moves past a line that starts with the byte `first`. Returns whether it is a title.
    INLINE bool pass(int first, int start, int stop) {
        const bool is_title = !is_qualities && (first == AT || first == PLUS || first == GREATER);
        if (is_title && first != PLUS) *this = {start, stop};
        is_qualities = is_title && first == PLUS;
        return is_title;
    }

    INLINE LineState of_lane(int source) const { return {from_lane(title, source), from_lane(title_stop, source), (bool)from_lane((int)is_qualities, source)}; }
};

// Copies text from `first`, a place that 16 divides in memory, and lists the ends of the lines from `start` on.
// Returns how many lines there are. None ends behind `safe`, and what lies far behind that is not copied.
INLINE int stage_lines(Workspace& space, const u8* text, int first, int start, int safe) {
    const int stop = smaller(safe, first + STAGED_BYTES - LOOK_AHEAD);
    __syncwarp();
#pragma unroll 4
    for (int piece = lane(); first + 16 * piece < stop + LOOK_AHEAD; piece += 32) space.staged[piece] = ((const uint4*)(text + first))[piece];
    __syncwarp();
    int lines = 0;
#pragma unroll 1
    for (int at = first + (start - first & ~31) + 32 * lane(); at - 32 * lane() < stop && lines < ROUND_LINES; at += 32 * 32) {
        u32 ends = at < stop ? bytes_equal(load_aligned_32((const u8*)space.staged + at - first), 255, NEWLINE) : 0;
        if ((u32)(safe - 1 - at) < 32) ends |= 1u << (safe - 1 - at);
        ends &= first_bytes(stop - at) & ~first_bytes(start - at);
        const int sum = running_sum(__popc(ends));
#pragma unroll 1
        for (int line = lines + sum - __popc(ends); ends && line < ROUND_LINES; ends &= ends - 1) space.line_ends[line++] = at + lowest_bit(ends) + 1;
        lines += from_lane(sum, 31);
    }
    __syncwarp();
    return smaller(lines, ROUND_LINES);
}

// Puts the lines of the text before `safe`. Returns false if a line and the title before it do not fit the workspace.
template <typename Output>
INLINE bool put_lines(Output& output, Workspace& space, const u8* whole, int safe) {
    LineState state = {-WINDOW - 1, 0, false};
#pragma unroll 1
    for (int start = 0; start < safe;) {
        const int needed = (state.title < 0 ? start : state.title) - LOOK_BACK, first = needed - (int)((u64)(whole + needed) & 15);
        const int lines = stage_lines(space, whole, first, start, safe);
        if (lines == 0) return false;
        const u8* text = (const u8*)space.staged - first;
        const int own_first = smaller(LANE_LINES * lane(), lines), own_stop = smaller(own_first + LANE_LINES, lines);
        const int own_start = own_first ? space.line_ends[own_first - 1] : start;
        // Each lane starts from a guess, and takes the state that the lane before it ends in, until none changes.
        LineState own = state, after;
#pragma unroll 1
        for (bool is_changed = true; lanes_where(is_changed);) {
            after = own;
#pragma unroll 1
            for (int line = own_first, at = own_start; line < own_stop; at = space.line_ends[line++]) after.pass(text[at], at, space.line_ends[line]);
            const LineState handed = after.of_lane(lane() - 1);
            is_changed = lane() && own_first < lines && (handed.title != own.title || handed.is_qualities != own.is_qualities);
            if (is_changed) own = handed;
        }
        output.round([&](auto& sink) {
            LineState now = own;
#pragma unroll 1
            for (int line = own_first, at = own_start; line < own_stop; at = space.line_ends[line++]) {
                const LineState before = now;
                const int end = space.line_ends[line];
                const bool is_title = now.pass(text[at], at, end);
                if (end - at < SHORTEST_MATCH) put_literals(sink, text, at, end);
                else if (is_title && end - before.title <= WINDOW) put_title(sink, text, at, end, before.title, before.title_stop);
                else put_runs(sink, text, before.is_qualities ? at : put_quads(sink, text, at, end - 1), end);
            }
        });
        state = after.of_lane((lines - 1) / LANE_LINES);
        start = space.line_ends[lines - 1];
    }
    return true;
}

INLINE u64 load_8(const u8* at) { return load_4(at) | (u64)load_4(at + 4) << 32; }

INLINE u32 lanes_with_slot(int slot) {
#if __CUDA_ARCH__ >= 700
    return __match_any_sync(ALL_LANES, slot);
#else
    u32 same = ALL_LANES;
    for (int bit = 0; bit < HASH_BITS; ++bit) same &= lanes_where(slot >> bit & 1) ^ (slot >> bit & 1) - 1;
    return same;
#endif
}

// Looks at 32 places at once for the next match from `at` on, as if they had been entered in the table one by one.
// Moves `at` there and returns the earlier place; or returns -1 if there is none before `safe`.
INLINE int next_match(Workspace& space, const u8* text, int& at, int safe) {
#pragma unroll 1
    for (; at + SEARCHED_BYTES <= safe; at += 32) {
        const int own = at + lane();
        const u64 word = load_8(text + own);
        const int slot = word * HASH_FACTOR >> (64 - HASH_BITS);
        const u32 same = lanes_with_slot(slot);
        const int earlier = same & lanes_before() ? at + highest_bit(same & lanes_before()) : space.latest[slot];
        const u32 matches = lanes_where(own + SEARCHED_BYTES <= safe && own - earlier <= WINDOW && load_8(text + earlier) == word);
        const u32 entered = matches ^ (matches - 1);
        __syncwarp();
        if (highest_bit(same & entered) == lane()) space.latest[slot] = own;
        __syncwarp();
        if (!matches) continue;
        at += lowest_bit(matches);
        return from_lane(earlier, lowest_bit(matches));
    }
    return -1;
}

// Puts the first `stop` of `size` bytes of the text, line by line or with a search for matches.
template <typename Output>
INLINE bool put_text(Output& output, Workspace& space, const u8* text, int stop, int size, bool searches) {
    const int safe = smaller(stop, size - REACH);
    if (!searches && !put_lines(output, space, text, safe)) return false;
    __syncwarp();
#pragma unroll 1
    for (int slot = lane(); searches && slot < HASH_SLOTS / 2; slot += 32) ((u32*)space.latest)[slot] = 0;
    __syncwarp();
#pragma unroll 1
    for (int written = searches ? 0 : larger(safe, 0), at = 1; written < stop; written = at) {
        const int earlier = searches ? next_match(space, text, at, safe) : -1;
        int match = stop, length = 0;
        if (earlier >= 0) {
            length = shared_start(text, at, earlier, smaller(safe - at, LONGEST_MATCH));
            match = at - shared_end(text, at, earlier, smaller(at - written, LONGEST_MATCH - length));
            length += at - match;
        }
        // The lane behind the last literal puts the match.
#pragma unroll 1
        for (int own = written + lane(); own - lane() <= match; own += 32) {
            output.round([&](auto& sink) {
                if (own < match) sink.put(text[own]);
                if (own == match && length) put_match(sink, length, at - earlier);
            });
        }
        at = match + length;
    }
    return true;
}
