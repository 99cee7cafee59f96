// Finds where a row runs into its adapter. What follows is not from the genome, so correction stops there.
#pragma once
#include "edits.cuh"

// Returns the first position at which the uncorrected row matches its adapter, or else the read's length. The match
// runs to the end of either. One low-quality base may differ, if two others match.
INLINE int adapter_start(const CorrectionTask& task, const PackedRow& read, const Row& row) {
    if (!task.rule.adapter_cost || read.description & CONTINUES) return read.length;
    const int first = 32 * lane();
    const u64 low = window(row.as_read.low, first), high = window(row.as_read.high, first), unknown = window(row.as_read.unknown, first);
    const u64 within = before(read.length, first);
    const i64 adapter = (task.batch.first_read + (read.description >> RECORD_SHIFT)) & 1 ? task.rule.odd_adapter : task.rule.adapter;
    const u64 low_quality = window(row.low_quality, first);
    Bits exact = (u32)within, nearly = (u32)before(read.length - 2, first);
#pragma unroll 1
    for (int offset = 0; offset < ADAPTER_BASES; ++offset) {
        const u64 differing = ((low ^ -(adapter >> offset & 1)) | (high ^ -(adapter >> (32 + offset) & 1)) | unknown) & within;
        nearly &= ~(differing >> offset) | (exact & low_quality >> offset);
        exact &= ~(differing >> offset);
    }
    return next_set(exact | nearly, 0, read.length);
}

// Returns the length to correct: up to `start` if an adapter there is likelier than a chance match. One of the bases
// need not have matched, so it is not counted.
INLINE int insert_length(const CorrectionTask& task, const Row& row, int start) {
    const int matching = smaller(row.length - start, ADAPTER_BASES) - 1;
    return task.rule.step_costs[ABSENT] * matching > task.rule.adapter_cost ? start : row.length;
}

// Reverts substitutions from `start` on that cost more than an adapter does. A match this short may be chance, so
// cheaper substitutions stay.
INLINE void revert_in_partial_adapter(const CorrectionTask& task, const PackedRow& read, Row& row, int start) {
    restore(row, costlier_than(task, read, list_changes(row) & bits_from(start), (int)task.rule.adapter_cost));
}
