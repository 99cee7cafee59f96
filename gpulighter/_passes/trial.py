"""What a trial correction of a batch says about the errors in it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpulighter._engine.engine import Engine
from gpulighter._engine.inputs import Input
from gpulighter._layout import CHUNK_BASES, EDIT_ROW_SHIFT, LENGTH_MASK, QUALITY_LEVELS, TILE_ROWS, UNFIXABLE, Batch
from gpulighter._native.language import Bytes, Words, kernel
from gpulighter._passes.correction import Corrector
from gpulighter._passes.first_reads import try_on_first_reads
from gpulighter._reads.packing import Packed

CODES = 4


class Errors(NamedTuple):
    """Counts over the known bases of the rows that could be judged."""

    bases: NDArray[np.int64]  # by quality and code
    miscalls: NDArray[np.int64]  # by quality, true code and code read

    @property
    def by_quality(self) -> NDArray[np.int64]:
        return self.miscalls.reshape(QUALITY_LEVELS, -1).sum(axis=1)


@kernel
def count_errors(
    batch: Batch, qualities: Bytes, verdicts: Words, edits: Words, count: int, bases: Words, miscalls: Words
) -> None:
    for index in range(batch.count):
        for position in range(0 if verdicts[index] & UNFIXABLE else batch.rows[index] & LENGTH_MASK):
            slot, bit = batch.tiles[index >> 5] + (index & 31) + (position >> 5) * TILE_ROWS, position & 31
            code = batch.bases[slot] >> bit & 1 | batch.bases[slot] >> (bit + 31) & 2
            bases[qualities[slot * CHUNK_BASES + bit] * CODES + code] += ~batch.flags[slot] >> bit & 1
    for entry in range(count):
        index, position = edits[entry] >> EDIT_ROW_SHIFT, (edits[entry] >> 2) & LENGTH_MASK
        slot, bit = batch.tiles[index >> 5] + (index & 31) + (position >> 5) * TILE_ROWS, position & 31
        code = batch.bases[slot] >> bit & 1 | batch.bases[slot] >> (bit + 31) & 2
        cell = (qualities[slot * CHUNK_BASES + bit] * CODES + (edits[entry] & 3)) * CODES + code
        miscalls[cell] += ~batch.flags[slot] >> bit & 1


def no_errors() -> Errors:
    return Errors(np.zeros((QUALITY_LEVELS, CODES), np.int64), np.zeros((QUALITY_LEVELS, CODES, CODES), np.int64))


def errors_in(packed: Packed, edits: NDArray[np.int64], verdicts: NDArray[np.int64]) -> Errors:
    errors = no_errors()
    count_errors(packed.batch, packed.qualities, verdicts, edits, len(edits), errors.bases, errors.miscalls)
    return errors


def trial_errors(engine: Engine, inputs: Sequence[Input], corrector: Corrector) -> Errors:
    """Correct the first reads on trial, to learn how the instrument errs."""
    found = try_on_first_reads(engine, inputs, lambda packed: errors_in(packed, *corrector(engine.backend, packed)))
    return Errors(*(np.sum(counts, axis=0) for counts in zip(no_errors(), *found, strict=True)))
