// Turns the symbols that inflate.cu decoded into text, by filling in what each chunk copies from the text before it.
#include "text_layout.cuh"

constexpr int THREADS = 512, WINDOW_WORDS = WINDOW_BYTES / 4;

// Returns the byte that a symbol stands for. It has no branch, so that a thread's loads are all under way at once.
INLINE u32 byte_for(u16 symbol, const u32* window) {
    const u32 copied = ((const u8*)window)[symbol & (WINDOW_BYTES - 1)], is_copy = (short)symbol >> 15;
    return copied & is_copy | symbol & ~is_copy;
}

INLINE void load_window(const Decoded& decoded, i64 chunk, u32* window) {
    for (int word = threadIdx.x; word < WINDOW_WORDS; word += THREADS) window[word] = ((const u32*)decoded.windows)[chunk * WINDOW_WORDS + word];
    __syncthreads();
}

// Works out each window from the one before, starting with the first. This is the only serial step, run as one block.
extern "C" __global__ void __launch_bounds__(512, 1) chain_windows(Decoded decoded) {
    __shared__ u32 window[WINDOW_WORDS];
    load_window(decoded, 0, window);
#pragma unroll 1
    for (int chunk = 0; chunk < decoded.count; ++chunk) {
        const u16* symbols = decoded.symbols + decoded.offsets[chunk];
        const int first = (int)(decoded.text_starts[chunk + 1] - decoded.text_starts[chunk]) - WINDOW_BYTES + 4 * (int)threadIdx.x;
        u32 own[WINDOW_WORDS / THREADS] = {};
#pragma unroll
        for (int at = 0; at < WINDOW_BYTES / THREADS; ++at) {
            // Before a short chunk's start, the offset is itself the symbol for that byte.
            const int offset = first + (at >> 2) * 4 * THREADS + (at & 3);
            const int is_before = offset >> 31;
            own[at >> 2] |= byte_for(offset & is_before | symbols[offset & ~is_before] & ~is_before, window) << 8 * (at & 3);
        }
        __syncthreads();
#pragma unroll
        for (int word = 0; word < WINDOW_WORDS / THREADS; ++word) {
            const int place = word * THREADS + threadIdx.x;
            ((u32*)decoded.windows)[(i64)(chunk + 1) * WINDOW_WORDS + place] = window[place] = own[word];
        }
        __syncthreads();
    }
}

// Writes the chunks' text, with a block for each chunk. What lies outside 0..`text_size` is left out.
extern "C" __global__ void __launch_bounds__(512) resolve_symbols(Decoded decoded, u8* text, i64 text_size) {
    __shared__ u32 window[WINDOW_WORDS];
    const int start = decoded.text_starts[blockIdx.x], first = larger(start, 0), size = smaller(decoded.text_starts[blockIdx.x + 1], text_size) - first;
    if (size <= 0) return;
    load_window(decoded, blockIdx.x, window);
    const u16* symbols = decoded.symbols + decoded.offsets[blockIdx.x] + (first - start);
    u8* out = text + first;
    // Whole words are written between the first and the last address that 128 divides.
    const int head = smaller(-(int)(u64)out & 127, size), tail = head + (size - head & ~127), thread = threadIdx.x;
    if (thread < head) out[thread] = byte_for(symbols[thread], window);
    if (tail + thread < size) out[tail + thread] = byte_for(symbols[tail + thread], window);
#pragma unroll 2
    for (int at = head + 4 * thread; at < tail; at += 4 * THREADS) {
        const u16 a = symbols[at], b = symbols[at + 1], c = symbols[at + 2], d = symbols[at + 3];
        *(u32*)(out + at) = byte_for(a, window) | byte_for(b, window) << 8 | byte_for(c, window) << 16 | byte_for(d, window) << 24;
    }
}
