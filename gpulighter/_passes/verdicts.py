"""From the verdicts and edits of a batch's rows to the verdicts and changes of a block's records."""

from gpulighter._kernels.fixes import base_as_read, was_unknown
from gpulighter._layout import (
    CONTINUES,
    EDIT_ROW_SHIFT,
    LENGTH_MASK,
    ORDINAL_MASK,
    ORDINAL_SHIFT,
    PREFIX_SHIFT,
    RECORD_SHIFT,
    ROW_STEP,
    SUFFIX_SHIFT,
    UNFIXABLE,
    Batch,
)
from gpulighter._native.language import Words, kernel
from gpulighter._reads.packing import Skip, skipped
from gpulighter._reads.patch import (
    BAD_PREFIX,
    BAD_SUFFIX,
    CHANGE_RECORD_SHIFT,
    CORRECTED,
    FLAGS,
    UNTESTED,
    VERDICT_COLUMNS,
)

VERDICT_FLAGS = (1 << PREFIX_SHIFT) - 1


@kernel
def resolve(
    batch: Batch, k: int, skip: Skip, spared: int, of_rows: Words, edits: Words, edit_count: int, verdicts: Words
) -> int:
    """Fill in the records' verdicts. A read is unfixable if all its rows are.

    The edits that are not spared become changes, in place. Returns their number.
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
            verdict[BAD_SUFFIX] = of_row >> SUFFIX_SHIFT
    changes = 0
    for entry in range(edit_count):
        index, position, base = edits[entry] >> EDIT_ROW_SHIFT, edits[entry] >> 2 & LENGTH_MASK, edits[entry] & 3
        if (
            spared
            and not was_unknown(batch, index, position)
            and spared >> 4 * base_as_read(batch, index, position) + base & 1
        ):
            continue
        record = batch.rows[index] >> RECORD_SHIFT
        position += ((batch.rows[index] >> ORDINAL_SHIFT) & ORDINAL_MASK) * ROW_STEP + skipped(skip, record)
        edits[changes] = record << CHANGE_RECORD_SHIFT | position << 2 | base
        verdict = verdicts[record * VERDICT_COLUMNS :]
        verdict[FLAGS], changes = verdict[FLAGS] & ~UNFIXABLE | CORRECTED, changes + 1
    return changes
