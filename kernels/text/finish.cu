// Turns the corrections of a block's rows into its output text, with a thread for each record.
// It is the twin of gpulighter/_blocks/host, for reads of one row.
#include "finishing.cuh"
#include "text/inserts.cuh"

// Enters the verdict of each row, and links each of the `edit_count` edits, under its record. The lists start as zeros.
extern "C" __global__ void link_edits(Batch batch, const u64* verdicts, i64 edit_count, EditLists lists) {
    const i64 index = thread_index();
    if (index < batch.count) lists.verdicts[batch.rows[index] >> RECORD_SHIFT] = verdicts[index] | HAS_ROW;
    if (index < edit_count) lists.following[index] = atomicExch(lists.first + (batch.rows[lists.edits[index] >> EDIT_ROW_SHIFT] >> RECORD_SHIFT), (u32)index + 1);
}

// A record with its edits.
struct Edited : Record {
    const EditLists& lists;
    u32 first;
    int skip;

    // Visits each edit's position in the read and its base, and drops the edits for which that returns false.
    template <typename Visit>
    INLINE void keep_where(Visit visit) {
        u32 link = first;
        first = NO_EDIT;
#pragma unroll 1
        while (link != NO_EDIT) {
            const u32 edit = lists.edits[link - 1], next = lists.following[link - 1];
            if (visit(skip + (edit >> 2 & LENGTH_MASK), edit & 3)) {
                lists.following[link - 1] = first;
                first = link;
            }
            link = next;
        }
    }
};

struct Verdict {
    int flags, bad_prefix, bad_suffix, unexplained;
};

INLINE bool is_spared(const Finishing& finishing, const Packing& packing, int letter, int character, int position, int base) {
    const int quality = packing.offset ? smaller(larger(character - packing.offset, 0), MAX_QUALITY) : NO_QUALITY;
    i64 kinds = finishing.kinds;
    if (quality > MAX_LOW_QUALITY) kinds |= finishing.high_quality_kinds | -(finishing.high_quality_cycles[position >> 6] >> (position & 63) & 1);
    return quality >= finishing.quality || (is_usual(letter) && kinds >> 4 * (letter >> 1 & 3) + base & 1);
}

// Drops the edits that a protection forbids, and returns the record's verdict. Its row had `length` bases.
INLINE Verdict judge(const Finishing& finishing, const Packing& packing, const u8* text, Edited& record, u64 of_row, int length) {
    if (finishing.has_indels) {
        record.keep_where([&](int position, int) {
            if (of_row == 0 && (position - record.skip < INDEL_MARGIN || position - record.skip >= length - INDEL_MARGIN)) of_row = AMBIGUOUS;
            return true;
        });
        if (of_row) record.first = NO_EDIT;
    }
    record.keep_where([&](int position, int base) {
        const bool stays = is_spared(finishing, packing, text[record.bases + position], text[record.qualities + position], position, base);
        of_row |= stays ? HAS_PROTECTED_ERROR : 0;
        return !stays;
    });
    const int prefix = of_row >> PREFIX_SHIFT & LENGTH_MASK, suffix = of_row >> SUFFIX_SHIFT & LENGTH_MASK;
    const int gap_start = of_row >> GAP_START_SHIFT & LENGTH_MASK, gap_stop = of_row >> GAP_STOP_SHIFT;
    const bool has_inner_gap = !suffix && gap_stop && (gap_start || gap_stop >= length);
    const int flags = length < finishing.k ? UNTESTED : of_row & ((1 << PREFIX_SHIFT) - 1);
    const int unexplained = length < finishing.k ? length : has_inner_gap ? length - gap_start : suffix;
    return {record.first != NO_EDIT ? flags & ~UNFIXABLE | CORRECTED : flags, prefix, suffix, unexplained};
}

// Cuts a tail that only the trusted k-mers show, with the edits in it. Returns the record's new entry of `inserts`.
INLINE u32 cut_short_tail(const TrimRule& rule, const Packing& packing, const Records& records, Edited& record, u32 entry, Verdict& verdict) {
    const int before = (u16)entry;
    record.keep_where([&](int position, int) {
        const bool is_high_quality = packing.offset && records.text[record.qualities + position] > packing.offset + MAX_LOW_QUALITY;
        if (is_high_quality && before - position < ADAPTER_BASES) verdict.unexplained = larger(verdict.unexplained, before - position);
        return true;
    });
    if (verdict.unexplained == 0 || entry >> TAIL_SHIFT == ADAPTER) return entry;
    entry = shortened_insert(rule, records, record, entry, before - verdict.unexplained);
    const int insert = (u16)entry, cut = before - insert;
    record.keep_where([&](int position, int) { return position < insert; });
    if (record.first == NO_EDIT) verdict.flags &= ~CORRECTED;
    const bool is_explained = !verdict.bad_prefix && verdict.bad_suffix && verdict.bad_suffix <= cut && !(verdict.flags & UNFIXABLE);
    if (is_explained) verdict.flags &= ~(LOW_COVERAGE | AMBIGUOUS);
    verdict.bad_suffix = larger(verdict.bad_suffix - cut, 0);
    return entry;
}

// Returns whether the first T or U is a U.
INLINE bool is_rna(const u8* bases, int length) {
#pragma unroll 1
    for (int first = 0; first < length; first += 32) {
        const u32 found = bytes_equal(load_32(bases + first), UPPER_CASE & ~1, 'T') & first_bytes(length - first);
        if (found) return bases[first + lowest_bit(found)] & 1;
    }
    return false;
}

// Returns a letter's index in "ACGTN".
INLINE int call_of(int letter) { return is_usual(letter) ? (letter >> 1 ^ letter >> 2 & 1) & 3 : 4; }

// Makes the edits in the first `written` bases, keeping case and RNA spelling, and counts them.
INLINE void patch(const Finishing& finishing, const Packing& packing, u8* text, Edited& record, int written, u64* tally, int& changes, int& high_quality_changes) {
    const bool spells_rna = record.first != NO_EDIT && is_rna(text + record.bases, record.length());
    record.keep_where([&](int position, int base) {
        if (position >= written) return false;
        const int old = text[record.bases + position], character = text[record.qualities + position];
        const int letter = (PACKED_LETTERS >> 8 * base & 255) + (base == 2 && spells_rna) | (old >= 'a' ? LOWER_CASE : 0);
        text[record.bases + position] = letter;
        if (finishing.new_quality) text[record.qualities + position] = finishing.new_quality;
        ++changes;
        high_quality_changes += packing.offset && character > packing.offset + MAX_LOW_QUALITY;
        atomicAdd(tally + SUBSTITUTIONS + 5 * call_of(old) + call_of(letter), 1ull);
        atomicAdd(tally + CHANGES_BY_CHARACTER + character, 1ull);
        atomicAdd(tally + CHANGES_BY_CYCLE + position, 1ull);
        return false;
    });
}

INLINE void add_up(u64* total, int own) {
    const int sum = warp_sum(own);
    if (sum && lane() == 0) atomicAdd(total, (u64)sum);
}

// Patches the text, and adds to the tally. Writes each record's size in the output to `sizes`, the bases that it keeps
// to `records.inserts`, and whether it is dropped to `is_dropped`, unless the mates have decided that already.
extern "C" __global__ void finish_records(Records records, Packing packing, Finishing finishing, TrimRule rule, EditLists lists, u8* is_dropped, u32* sizes, u64* tally) {
    const int number = thread_index();
    int flags = -1, cut = 0, tail = 0, changes = 0, high_quality_changes = 0;
    if (number < records.count) {
        Edited record = {record_at(records, number), lists, lists.first[number], skipped(packing, number)};
        u32 entry = records.inserts[number];
        Verdict verdict = {0, 0, 0, 0};
        if (lists.verdicts[number]) verdict = judge(finishing, packing, records.text, record, lists.verdicts[number] ^ HAS_ROW, larger((u16)entry - record.skip, 0));
        if (finishing.is_trimmed) entry = cut_short_tail(rule, packing, records, record, entry, verdict);
        const int length = (u16)entry - (finishing.trim ? verdict.bad_suffix : 0);
        if (!finishing.mates_decided) is_dropped[number] = length < finishing.min_length || (finishing.discard && verdict.flags & UNFIXABLE);
        // Many tools refuse an empty read.
        const bool stays = !is_dropped[number];
        const int written = stays ? smaller(larger(length, 1), record.length()) : 0;
        patch(finishing, packing, records.text, record, written, tally, changes, high_quality_changes);
        flags = verdict.flags | (stays ? 0 : DROPPED);
        cut = stays ? record.length() - written : 0;
        tail = entry >> TAIL_SHIFT;
        records.inserts[number] = written;
        sizes[number] = stays ? record.stop() - record.title - 2 * cut : 0;
    }
    count_values(tally, flags);
    add_up(tally + CHANGES, changes);
    add_up(tally + HIGH_QUALITY_CHANGES, high_quality_changes);
    add_up(tally + TRIMMED_READS, cut > 0);
    add_up(tally + TRIMMED_BASES, cut);
    add_up(tally + WITH_ADAPTER, tail == ADAPTER);
    add_up(tally + WITH_POLY_G, tail == POLY_G);
}

// Copies each record without its cut bases to `out[starts[i] : starts[i + 1]]`, with a warp for each.
extern "C" __global__ void copy_records(Records records, const u32* starts, u8* out) {
    const int number = thread_index() >> 5;
    if (number >= records.count) return;
    const Record record = record_at(records, number);
    const int start = starts[number], size = starts[number + 1] - start, kept = records.inserts[number], cut = record.length() - kept;
    const int bases_stop = record.bases - record.title + kept;
#pragma unroll 1
    for (int at = lane(); at < size; at += 32) out[start + at] = records.text[record.title + at + (at >= bases_stop ? cut : 0) + (at == size - 1 ? cut : 0)];
}

// Writes for each of `count` offsets in the input, `step` apart, where the first record from there on starts in the output.
extern "C" __global__ void find_sections(Records records, const u32* starts, i64 first, i64 step, i64 count, u64* cuts) {
    if (thread_index() >= count) return;
    int before = 0;
    for (int stride = 1 << highest_bit(records.count | 1); stride; stride >>= 1) {
        if (before + stride <= records.count && records.lines[4 * (before + stride - 1)] < first + step * thread_index()) before += stride;
    }
    cuts[thread_index()] = starts[before];
}
