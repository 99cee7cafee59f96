// Checks and describes the records of a block, with a thread for each.
// The host's parser accepts all that these kernels do, and more. It alone says what is wrong with a record.
#include "text/record.cuh"

INLINE bool is_base(int letter) {
    const u32 offset = (letter & UPPER_CASE) - 'A';
    return letter == '.' || (offset < 26 && IUPAC >> offset & 1);
}

INLINE bool is_ordinary(const u8* text, const Record& record, int stop, bool is_checked) {
    const int length = record.length(), repeated = record.qualities - record.plus - 2;
    if (stop != record.stop() || length > ROW_BASES || stop - record.title > LONGEST_RECORD) return false;
    if (is_checked) return true;
    bool is_right = text[record.title] == '@' && text[record.plus] == '+' && repeated <= record.bases - record.title - 2;
#pragma unroll 1
    for (int first = 0; is_right && first < repeated; first += 32)
        is_right = !(~bytes_matching(text + record.title + 1 + first, text + record.plus + 1 + first) & first_bytes(repeated - first));
    each_aligned_32(text + record.qualities, length, [&](const Bytes32& scores, int, u32 inside) {
        is_right &= !(~bytes_within(scores, LOWEST_QUALITY, HIGHEST_QUALITY) & inside);
    });
    each_aligned_32(text + record.bases, length, [&](const Bytes32& letters, int first, u32 inside) {
#pragma unroll 1
        for (u32 others = ~usual_bases(letters) & inside; others; others &= others - 1) is_right &= is_base(text[record.bases + first + lowest_bit(others)]);
    });
    return is_right;
}

// Finds the records that start in the first `span` of `size` bytes, and fills in `findings` and the records' lengths.
// `records.count` is how many there is room for. `is_final` says whether a record may end where the text does.
// If the text `is_checked` by an earlier pass, only the lengths are tested again, which keeps later kernels in bounds.
extern "C" __global__ void check_records(Records records, const u32* line_ends, i64 span, i64 size, i64 is_final, i64 is_checked, u64* findings) {
    const int number = thread_index(), last_line = smaller(*line_ends, 4 * (int)records.count);
    int length = -1;
    if (4 * number <= last_line) {
        const int start = records.lines[4 * number];
        bool is_right = true;
        if (start < span && start < size) {
            is_right = 4 * number + 4 <= last_line && is_ordinary(records.text, record_at(records, number), records.lines[4 * number + 4], is_checked);
            if (is_right) records.inserts[number] = length = record_at(records, number).length();
        } else if (number == 0 || records.lines[4 * number - 4] < span) {
            is_right = start < size ? records.text[start] == '@' : is_final;
            findings[RECORD_COUNT] = number;
            findings[BLOCK_SIZE] = start;
        }
        if (!is_right) findings[IS_UNUSUAL] = 1;
    }
    count_values(findings + READS_BY_LENGTH, length);
}

INLINE bool is_separator(int letter) { return letter == '/' || letter == '.' || letter == '_' || letter == ':' || letter == '-'; }
INLINE bool is_mate_number(int letter) { return '1' <= letter && letter <= '4'; }

// Returns the end of the name that starts at `start`, less the mark that tells mates apart.
INLINE int name_stop(const u8* text, int start) {
    int stop = start;
#pragma unroll 1
    for (u32 blanks = 0; !blanks; stop += blanks ? lowest_bit(blanks) : 32) {
        const Bytes32 letters = load_32(text + stop);
        blanks = bytes_within(letters, 0, ' ');
#pragma unroll 1
        for (u32 slashes = bytes_equal(letters, 255, '/') & ~blanks & (blanks - 1); slashes; slashes &= slashes - 1) {
            const int slash = stop + lowest_bit(slashes);
            if (is_mate_number(text[slash + 1]) && (u32)(text[slash + 2] - '0') > 9) return slash;
        }
    }
    const int last = text[stop - 1], mark = is_mate_number(last) && text[stop - 2] == 'R' ? stop - 2 : stop - 1;
    const bool is_mark = is_mate_number(last) || (last & UPPER_CASE) == 'F' || (last & UPPER_CASE) == 'R';
    return is_mark && mark > start && is_separator(text[mark - 1]) ? mark - 1 : stop;
}

// Adds the hash of record i's name, times WEIGHT^i, to `sums[i % 2]`.
extern "C" __global__ void hash_names(Records records, u64* sums) {
    const int number = thread_index();
    u64 hashed = 0;
    if (number < records.count) {
        const int start = record_at(records, number).title + 1, stop = name_stop(records.text, start);
        hashed = stop - start + 1;
#pragma unroll 1
        for (int at = start; at < stop; at += 8) {
            const u64 word = load_4(records.text + at) | (u64)load_4(records.text + at + 4) << 32;
            hashed = (hashed ^ word << 8 * larger(at + 8 - stop, 0)) * MIXER;
            hashed ^= hashed >> 32;
        }
        u64 square = WEIGHT;
#pragma unroll 1
        for (int left = number; left; left >>= 1, square *= square) hashed *= left & 1 ? square : 1;
    }
    for (int apart = 16; apart > 1; apart >>= 1) hashed += __shfl_xor_sync(ALL_LANES, hashed, apart);
    if (lane() < 2) atomicAdd(sums + lane(), hashed);
}

// Adds the records' quality characters to a histogram of 128.
extern "C" __global__ void count_qualities(Records records, u64* counts) {
    __shared__ u32 of_block[128];
    static_assert(BLOCK_THREADS == 128);
    of_block[threadIdx.x] = 0;
    __syncthreads();
    if (thread_index() < records.count) {
        const Record record = record_at(records, thread_index());
        int character = 0, run = 0;
#pragma unroll 1
        for (int first = 0; first < record.length(); first += 32) {
            const Bytes32 scores = load_32(records.text + record.qualities + first);
#pragma unroll
            for (int at = 0; at < 32; ++at) {
                const int next = scores.words[at >> 2] >> 8 * (at & 3) & 127;
                if (next != character) {
                    if (run) atomicAdd(of_block + character, run);
                    character = next;
                    run = 0;
                }
                run += first + at < record.length();
            }
        }
        atomicAdd(of_block + character, run);
    }
    __syncthreads();
    if (of_block[threadIdx.x]) atomicAdd(counts + threadIdx.x, (u64)of_block[threadIdx.x]);
}
