// Finds where a read's insert ends. gpulighter/_reads/parsing/inserts.py explains the scores.
#pragma once
#include "text/record.cuh"

INLINE int weight_of(const TrimRule& rule, const Read& read, int position, bool is_match) {
    if (!is_usual(read.letters[position])) return 0;
    return is_match ? rule.weights[read.qualities[position]] : -rule.weights[CHARACTERS + read.qualities[position]];
}

INLINE int score_needed(const Read& read, int start, int cost) {
    if (read.explained == UNKNOWN) return cost + UNCONFIRMED_COST;
    if (read.explained == 0) return cost;
    const int needed = cost + CHANCE_GAIN * distance(read.explained, start) - LEAVING_GAIN;
    return start > read.explained ? smaller(needed, cost) : needed;
}

INLINE int adapter_score(const TrimRule& rule, const Read& read, int start, u64 adapter, int length) {
    int score = 0, best = 0;
#pragma unroll 1
    for (int position = start; position < smaller(start + length, read.length); ++position, adapter >>= 2) {
        score += weight_of(rule, read, position, (read.letters[position] >> 1 & 3) == (adapter & 3));
        best = larger(best, score);
    }
    return larger(score, best - DIVERGENCE_COST);
}

INLINE int adapter_start(const TrimRule& rule, const Read& read, u64 adapter, int length) {
    int found = read.length;
    u32 following = 0, compared = 0;
#pragma unroll 1
    for (int first = (int)read.length - 1 & ~31; first >= 0; first -= 32) {
        const Bytes32 letters = load_32(read.letters + first);
        const u32 low = bytes_equal(letters, 2, 2), high = bytes_equal(letters, 4, 4);
        // All starts are screened before any is scored, so that the lanes stay together.
        u32 screened = 0;
#pragma unroll 1
        for (int offset = smaller(read.length - first, 32) - 1; offset >= 0; --offset) {
            following = following << 2 | (low >> offset & 1) | (high >> offset & 1) << 1;
            compared = (compared << 2 | 1) & SCREENED_CODES;
            const u32 differing = following ^ (u32)adapter;
            screened |= (u32)(SCREENED_BASES_PER_MISMATCH * __popc((differing | differing >> 1) & compared) <= __popc(compared)) << offset;
        }
#pragma unroll 1
        for (; screened; screened &= screened - 1) {
            const int start = first + lowest_bit(screened);
            if (adapter_score(rule, read, start, adapter, length) <= larger(score_needed(read, start, rule.adapter_cost), 0)) continue;
            found = start;
            break;
        }
    }
    if (read.explained != UNKNOWN || read.length < ADAPTER_BASES) return found;
#pragma unroll 1
    for (int lost = 1; lost <= length - ADAPTER_BASES; ++lost) {
        if ((following ^ (u32)(adapter >> 2 * lost)) & DIMER_CODES) continue;
        if (adapter_score(rule, read, 0, adapter >> 2 * lost, length - lost) > score_needed(read, 0, rule.adapter_cost)) return 0;
    }
    return found;
}

INLINE int poly_g_start(const TrimRule& rule, const Read& read) {
    int score = 0, best = 0, found = read.length;
#pragma unroll 1
    for (int start = read.length - 1; start >= 0 && score >= best - 2 * POLY_G_MISMATCH_COST; --start) {
        score += (read.letters[start] & UPPER_CASE) == 'G' ? weight_of(rule, read, start, true) : -POLY_G_MISMATCH_COST;
        if (score > best) {
            best = score;
            found = start;
        }
    }
    return best > score_needed(read, found, POLY_G_COST) ? found : read.length;
}

// Takes a record's entry of `Records.inserts`, and returns it with the insert cut back further if the read shows that.
INLINE u32 shortened_insert(const TrimRule& rule, const Records& records, const Record& record, u32 entry, int explained) {
    const int length = (u16)entry;
    Read read = {records.text + record.bases, records.text + record.qualities, length, explained};
    read.length = poly_g_start(rule, read);
    int insert = read.length;
#pragma unroll 1
    for (int other = 0; other <= (rule.other_length != 0); ++other)
        insert = smaller(insert, adapter_start(rule, read, other ? rule.other_adapter : rule.adapter, other ? rule.other_length : rule.length));
    return insert | (insert < read.length ? ADAPTER : insert < length ? POLY_G : entry >> TAIL_SHIFT) << TAIL_SHIFT;
}
