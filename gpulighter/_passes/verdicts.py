"""From a batch's rows back to a block's records."""

from gpulighter._layout import (
    CONTINUES,
    EDIT_ROW_SHIFT,
    LENGTH_MASK,
    PIECE_MASK,
    PIECE_SHIFT,
    PREFIX_SHIFT,
    RECORD_SHIFT,
    ROW_STEP,
    SUFFIX_SHIFT,
    UNFIXABLE,
    Batch,
)
from gpulighter._native.language import Words, kernel
from gpulighter._reads.patch import (
    BAD_PREFIX,
    BAD_SUFFIX,
    CHANGE_RECORD_SHIFT,
    CORRECTED,
    FATE_COLUMNS,
    FLAGS,
    UNTESTED,
)

VERDICT_FLAGS = (1 << PREFIX_SHIFT) - 1
EDIT_IN_ROW = (1 << EDIT_ROW_SHIFT) - 1


@kernel
def resolve(batch: Batch, k: int, verdicts: Words, edits: Words, edit_count: int, fates: Words) -> None:
    """Fill in the records' fates, and turn the edits into changes in place. A read is unfixable if all its rows are."""
    for index in range(batch.count):
        description, verdict = batch.rows[index], verdicts[index]
        fate = fates[(description >> RECORD_SHIFT) * FATE_COLUMNS :]
        if (description >> PIECE_SHIFT) & PIECE_MASK == 0:
            fate[FLAGS] = verdict & VERDICT_FLAGS if description & LENGTH_MASK >= k else UNTESTED
            fate[BAD_PREFIX] = (verdict >> PREFIX_SHIFT) & LENGTH_MASK
        else:
            fate[FLAGS] = (fate[FLAGS] | verdict & VERDICT_FLAGS & ~UNFIXABLE) & (verdict | ~UNFIXABLE)
        if not description & CONTINUES:
            fate[BAD_SUFFIX] = verdict >> SUFFIX_SHIFT
    for entry in range(edit_count):
        description = batch.rows[edits[entry] >> EDIT_ROW_SHIFT]
        record, start = description >> RECORD_SHIFT, ((description >> PIECE_SHIFT) & PIECE_MASK) * ROW_STEP
        edits[entry] = (record << CHANGE_RECORD_SHIFT) + (start << 2) + (edits[entry] & EDIT_IN_ROW)
        fates[record * FATE_COLUMNS + FLAGS] = fates[record * FATE_COLUMNS + FLAGS] & ~UNFIXABLE | CORRECTED
