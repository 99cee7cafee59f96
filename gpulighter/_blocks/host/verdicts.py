"""From the verdicts and edits of a batch's rows to the verdicts and changes of a block's records."""

from typing import NamedTuple

from gpulighter._kernels.edits import base_as_read, slot_of, was_unknown
from gpulighter._kernels.kmers import bit_at
from gpulighter._layout import (
    AMBIGUOUS,
    CHUNK_BASES,
    CONTINUES,
    EDIT_ROW_SHIFT,
    GAP_START_SHIFT,
    GAP_STOP_SHIFT,
    LENGTH_MASK,
    ORDINAL_MASK,
    ORDINAL_SHIFT,
    PREFIX_SHIFT,
    RECORD_SHIFT,
    ROW_BASES,
    ROW_STEP,
    SUFFIX_SHIFT,
    UNFIXABLE,
    Batch,
)
from gpulighter._native.language import Bytes, Words, inline, kernel
from gpulighter._reads.parsing.packing import Skip, skipped
from gpulighter._reads.writing.patch import (
    BAD_PREFIX,
    BAD_SUFFIX,
    CHANGE_RECORD_SHIFT,
    CORRECTED,
    FLAGS,
    HAS_PROTECTED_ERROR,
    UNEXPLAINED,
    UNTESTED,
    VERDICT_COLUMNS,
)
from gpulighter._tuning.adaptive import MAX_LOW_QUALITY
from gpulighter._tuning.libraries import INDEL_MARGIN

VERDICT_FLAGS = (1 << PREFIX_SHIFT) - 1


class ProtectionRule(NamedTuple):
    """A `Protection`, as a kernel reads it."""

    kinds: int
    quality: int
    high_quality_kinds: int
    high_quality_cycles: Words


@inline
def cycle_of(batch: Batch, skip: Skip, index: int, position: int) -> int:
    """Return the place in its whole read, from 0, of a row's base."""
    description = batch.rows[index]
    return int(
        position + (description >> ORDINAL_SHIFT & ORDINAL_MASK) * ROW_STEP + skipped(skip, description >> RECORD_SHIFT)
    )


@kernel
def drop_protected(
    batch: Batch, qualities: Bytes, skip: Skip, protection: ProtectionRule, verdicts: Words, edits: Words, count: int
) -> int:
    """Drop the edits of protected bases in place, and flag their rows. Return how many edits remain."""
    kept = 0
    for entry in range(count):
        index, position = edits[entry] >> EDIT_ROW_SHIFT, edits[entry] >> 2 & LENGTH_MASK
        quality = qualities[slot_of(batch, index, position) * CHUNK_BASES + (position & 31)]
        kinds = protection.kinds
        if quality > MAX_LOW_QUALITY:
            is_in_cycle = bit_at(
                protection.high_quality_cycles, min(cycle_of(batch, skip, index, position), ROW_BASES - 1)
            )
            kinds |= protection.high_quality_kinds | -is_in_cycle
        is_of_kind = kinds >> 4 * base_as_read(batch, index, position) + (edits[entry] & 3) & 1
        if quality < protection.quality and not is_of_kind & ~was_unknown(batch, index, position):
            edits[kept], kept = edits[entry], kept + 1
        else:
            verdicts[index] |= HAS_PROTECTED_ERROR
    return kept


@kernel
def drop_near_indels(batch: Batch, verdicts: Words, edits: Words, count: int) -> int:
    """Drop all edits of each row in which they may only rewrite the bases behind an indel. Returns how many remain.

    Such a row keeps an untrusted k-mer, or is changed close to an end.
    """
    for entry in range(count):
        index, position = edits[entry] >> EDIT_ROW_SHIFT, edits[entry] >> 2 & LENGTH_MASK
        if verdicts[index] == 0 and not INDEL_MARGIN <= position < (batch.rows[index] & LENGTH_MASK) - INDEL_MARGIN:
            verdicts[index] = AMBIGUOUS
    kept = 0
    for entry in range(count):
        edits[kept] = edits[entry]
        kept += verdicts[edits[entry] >> EDIT_ROW_SHIFT] == 0
    return kept


@inline
def unexplained_bases(of_row: int, length: int, k: int) -> int:
    """Return how many of a row's last bases lie behind the place where it leaves the trusted k-mers."""
    if length < k:
        return length
    suffix, has_gap = of_row >> SUFFIX_SHIFT & LENGTH_MASK, of_row >> GAP_STOP_SHIFT != 0
    gap_start = of_row >> GAP_START_SHIFT & LENGTH_MASK
    is_only_prefix = gap_start == 0 and of_row >> GAP_STOP_SHIFT < length
    return suffix if suffix or not has_gap or is_only_prefix else length - gap_start


@kernel
def resolve(batch: Batch, k: int, skip: Skip, of_rows: Words, edits: Words, edit_count: int, verdicts: Words) -> None:
    """Fill in the records' verdicts from the rows', and turn the edits into changes in place.

    A read is unfixable only if all its rows are.
    """
    for index in range(batch.count):
        description, of_row = batch.rows[index], of_rows[index]
        verdict = verdicts[(description >> RECORD_SHIFT) * VERDICT_COLUMNS :]
        if (description >> ORDINAL_SHIFT) & ORDINAL_MASK == 0:
            verdict[FLAGS] = of_row & VERDICT_FLAGS if description & LENGTH_MASK >= k else UNTESTED
            prefix = (of_row >> PREFIX_SHIFT) & LENGTH_MASK
            verdict[BAD_PREFIX] = prefix + skipped(skip, description >> RECORD_SHIFT) if prefix else 0
        else:
            verdict[FLAGS] = (verdict[FLAGS] | of_row & VERDICT_FLAGS & ~UNFIXABLE) & (of_row | ~UNFIXABLE)
        if not description & CONTINUES:
            verdict[BAD_SUFFIX] = of_row >> SUFFIX_SHIFT & LENGTH_MASK
            verdict[UNEXPLAINED] = unexplained_bases(of_row, description & LENGTH_MASK, k)
    for entry in range(edit_count):
        index, position, base = edits[entry] >> EDIT_ROW_SHIFT, edits[entry] >> 2 & LENGTH_MASK, edits[entry] & 3
        record = batch.rows[index] >> RECORD_SHIFT
        edits[entry] = record << CHANGE_RECORD_SHIFT | cycle_of(batch, skip, index, position) << 2 | base
        verdict = verdicts[record * VERDICT_COLUMNS :]
        verdict[FLAGS] = verdict[FLAGS] & ~UNFIXABLE | CORRECTED
