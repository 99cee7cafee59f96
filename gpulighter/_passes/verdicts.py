"""From the verdicts and edits of a batch's rows to the verdicts and changes of a block's records."""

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
EDIT_IN_ROW = (1 << EDIT_ROW_SHIFT) - 1


@kernel
def resolve(batch: Batch, k: int, of_rows: Words, edits: Words, edit_count: int, verdicts: Words) -> None:
    """Fill in the records' verdicts, and turn edits into changes in place. A read is unfixable if all its rows are."""
    for index in range(batch.count):
        description, of_row = batch.rows[index], of_rows[index]
        verdict = verdicts[(description >> RECORD_SHIFT) * VERDICT_COLUMNS :]
        if (description >> ORDINAL_SHIFT) & ORDINAL_MASK == 0:
            verdict[FLAGS] = of_row & VERDICT_FLAGS if description & LENGTH_MASK >= k else UNTESTED
            verdict[BAD_PREFIX] = (of_row >> PREFIX_SHIFT) & LENGTH_MASK
        else:
            verdict[FLAGS] = (verdict[FLAGS] | of_row & VERDICT_FLAGS & ~UNFIXABLE) & (of_row | ~UNFIXABLE)
        if not description & CONTINUES:
            verdict[BAD_SUFFIX] = of_row >> SUFFIX_SHIFT
    for entry in range(edit_count):
        description = batch.rows[edits[entry] >> EDIT_ROW_SHIFT]
        record, start = description >> RECORD_SHIFT, ((description >> ORDINAL_SHIFT) & ORDINAL_MASK) * ROW_STEP
        edits[entry] = (record << CHANGE_RECORD_SHIFT) + (start << 2) + (edits[entry] & EDIT_IN_ROW)
        verdicts[record * VERDICT_COLUMNS + FLAGS] = verdicts[record * VERDICT_COLUMNS + FLAGS] & ~UNFIXABLE | CORRECTED
