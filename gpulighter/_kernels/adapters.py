"""Finds where a row runs into its adapter. What follows is not from the genome, so correction stops there."""

from gpulighter._kernels.edits import parity_of, restore, substitution_cost
from gpulighter._kernels.kmers import Row, before, window
from gpulighter._layout import ABSENT, ADAPTER_BASES, CONTINUES, LETTERS, CorrectionTask
from gpulighter._native.language import inline, trailing_zeros


def adapter_codes(adapter: str) -> int:
    """Return the adapter's first ADAPTER_BASES, packed as `CorrectRule.adapter` holds them."""
    codes = [LETTERS.index(letter) for letter in adapter[:ADAPTER_BASES].encode()]
    return sum((code & 1 | code >> 1 << 32) << offset for offset, code in enumerate(codes))


@inline
def adapter_starts(row: Row, adapter: int, first: int) -> int:
    """Return a bit for each of the 64 bases from `first` on at which the adapter seems to start.

    The match runs to the end of the row or of the adapter. One low-quality base may differ, if two others match.
    """
    exact, nearly, offset = before(row.length, first), before(row.length - 2, first), 0
    while exact | nearly and offset < ADAPTER_BASES:
        low, high = window(row.low, first + offset), window(row.high, first + offset)
        differing = low ^ -(adapter >> offset & 1) | high ^ -(adapter >> 32 + offset & 1)
        differing = (differing | window(row.unknown, first + offset)) & before(row.length, first + offset)
        nearly &= ~differing | exact & window(row.low_quality, first + offset)
        exact &= ~differing
        offset += 1
    return exact | nearly


def adapter_start(task: CorrectionTask, index: int, row: Row) -> int:
    """Return the first position at which the uncorrected row matches its adapter, or else the row's length."""
    is_searched = task.rule.adapter_cost != 0 and not task.batch.rows[index] & CONTINUES
    adapter = task.rule.odd_adapter if parity_of(task.batch, index) else task.rule.adapter
    for first in range(0, row.length if is_searched else 0, 64):
        starts = adapter_starts(row, adapter, first)
        if starts:
            return first + trailing_zeros(starts)
    return row.length


@inline
def insert_length(task: CorrectionTask, row: Row, start: int) -> int:
    """Return the length to correct: up to `start` if an adapter there is likelier than a chance match.

    One of the bases need not have matched, so it is not counted.
    """
    matching = min(row.length - start, ADAPTER_BASES) - 1
    return start if task.rule.step_costs[ABSENT] * matching > task.rule.adapter_cost else row.length


def revert_in_partial_adapter(task: CorrectionTask, index: int, row: Row, start: int) -> None:
    """Revert substitutions from `start` on that cost more than an adapter does.

    A match this short may be chance, so cheaper substitutions stay.
    """
    for position in range(start, row.length):
        if substitution_cost(task, index, position) > task.rule.adapter_cost:
            restore(task.batch, index, row, position)
