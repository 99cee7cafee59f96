// Where a row runs into its adapter. What follows is not the genome's, so correction stops there.
#pragma once
#include "fixes.cuh"

// The first base from which the row as it was read is the adapter, as far as both go; or its length.
// One poor base may differ, if two others match.
INLINE int adapter_start(const Given& given, const PackedRow& read, const Row& row) {
    if (!given.rule.adapter_cost || read.description & CONTINUES) return read.length;
    const int first = 32 * lane();
    const u64 low = window(row.as_read.low, first), high = window(row.as_read.high, first), unknown = window(row.as_read.unknown, first);
    const u64 within = before(read.length, first);
    const i64 adapter = (given.batch.first_read + (read.description >> RECORD_SHIFT)) & 1 ? given.rule.odd_adapter : given.rule.adapter;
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

// The row ends at the adapter's start if that is likelier than so many bases that match by chance.
// One of the bases need not have matched, so it is not counted.
INLINE int insert_length(const Given& given, const Row& row, int start) {
    const int matching = smaller(row.length - start, ADAPTER_BASES) - 1;
    return given.rule.step_costs[ABSENT] * matching > given.rule.adapter_cost ? start : row.length;
}

// A shorter stub may be chance, so only a base that is less likely wrong than the adapter's is put back.
INLINE void undo_in_stub(const Given& given, const PackedRow& read, Row& row, int start) {
    restore(row, costlier_than(given, read, list_changes(row) & bits_from(start), (int)given.rule.adapter_cost));
}
