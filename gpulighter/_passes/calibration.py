"""The calibration: corrects the first reads without writing them, and counts what that shows about their errors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpulighter._blocks.base import Corrector
from gpulighter._blocks.host.correction import edits_to_make
from gpulighter._blocks.inputs import EVERY_CYCLE, Input
from gpulighter._engine.engine import Engine
from gpulighter._kernels.edits import base_as_read, context_of, parity_of, slot_of, was_unknown
from gpulighter._layout import (
    CHUNK_BASES,
    CONTEXTS,
    EDIT_ROW_SHIFT,
    EDIT_SUPPORT_SHIFT,
    GAP_START_SHIFT,
    GAP_STOP_SHIFT,
    LENGTH_MASK,
    ORDINAL_MASK,
    ORDINAL_SHIFT,
    PREFIX_SHIFT,
    QUALITY_SCORES,
    SUFFIX_SHIFT,
    TIERS,
    UNFIXABLE,
    Batch,
)
from gpulighter._native.language import Bytes, Words, inline, kernel
from gpulighter._passes.first_reads import map_first_reads
from gpulighter._reads.parsing.packing import PackedBatch
from gpulighter._reads.writing.patch import HAS_PROTECTED_ERROR
from gpulighter._tuning.libraries import WATCHED_CYCLES

CODES = 4
# What became of a base near a read's start: one of the CODES, or this.
UNCOVERED = 4
OUTCOMES = 5
BOTH_FLAGS = 1 | 1 << 32


class ErrorCounts(NamedTuple):
    """What the calibration counted, over the bases that trusted k-mers cover."""

    bases: Words  # by context, quality and code
    edits: Words  # by the tier that supported the base as read, context and quality
    miscalls: Words  # by quality, true code and code read
    first_cycles: Words  # high-quality bases by their read's parity, cycle, code read, and what became of them
    reads: Words  # of all rows that hold a k-mer: those that end up trusted throughout, in part, and nowhere

    @property
    def untrusted_share(self) -> float:
        """The share of reads that are not trusted throughout, even after correction."""
        return float(self.reads[1:].sum() / (self.reads.sum() + 1))

    @property
    def read_length(self) -> float:
        """The mean number of bases that were judged in a read with a trusted k-mer."""
        return float(self.bases.sum() / max(self.reads[:2].sum(), 1))

    @property
    def bases_by_quality(self) -> NDArray[np.int64]:
        return self.bases.sum(axis=(0, 2))

    @property
    def edits_by_quality(self) -> NDArray[np.int64]:
        return self.edits.sum(axis=(0, 1))


def empty_counts() -> ErrorCounts:
    """Return the counts of a calibration that has seen no read."""
    shapes = (
        (CONTEXTS, QUALITY_SCORES, CODES),
        (TIERS, CONTEXTS, QUALITY_SCORES),
        (QUALITY_SCORES, CODES, CODES),
        (2, WATCHED_CYCLES, CODES, OUTCOMES),
        (3,),
    )
    return ErrorCounts(*(np.zeros(shape, np.int64) for shape in shapes))


def summed(errors: Sequence[ErrorCounts]) -> ErrorCounts:
    """Return the sum of the counts, made without copies, since a job may have thousands of inputs."""
    if len(errors) == 1:
        return errors[0]
    total = empty_counts()
    for some in errors:
        for counts, added in zip(total, some, strict=True):
            counts += added
    return total


@inline
def outcomes_of(batch: Batch, index: int, position: int, errors: ErrorCounts) -> Words:
    """Return the counters in `first_cycles` for this base's cycle and letter."""
    parity, code = parity_of(batch, index), base_as_read(batch, index, position)
    return errors.first_cycles[((parity * WATCHED_CYCLES + position) * CODES + code) * OUTCOMES :]


@inline
def is_watched(batch: Batch, index: int, position: int) -> bool:
    """Return whether the base counts in `first_cycles`: a known, high-quality base near its read's start."""
    is_first_row = (batch.rows[index] >> ORDINAL_SHIFT) & ORDINAL_MASK == 0
    is_high_quality = (batch.flags[slot_of(batch, index, position)] >> (position & 31)) & BOTH_FLAGS == 0
    return position < WATCHED_CYCLES and is_first_row and is_high_quality


@kernel
def count_errors(
    batch: Batch, k: int, qualities: Bytes, verdicts: Words, edits: Words, count: int, errors: ErrorCounts
) -> None:
    """Add a corrected batch's bases and its first `count` edits to the counts."""
    for index in range(batch.count):
        if batch.rows[index] & LENGTH_MASK < k:
            continue
        gap = (verdicts[index] >> GAP_STOP_SHIFT) - (verdicts[index] >> GAP_START_SHIFT & LENGTH_MASK)
        is_trusted = verdicts[index] & ~HAS_PROTECTED_ERROR == 0
        errors.reads[0 if is_trusted else 1 if gap < batch.rows[index] & LENGTH_MASK else 2] += 1
        prefix = verdicts[index] >> PREFIX_SHIFT & LENGTH_MASK
        covered = (batch.rows[index] & LENGTH_MASK) - (verdicts[index] >> SUFFIX_SHIFT & LENGTH_MASK)
        for position in range(0 if verdicts[index] & UNFIXABLE else batch.rows[index] & LENGTH_MASK):
            slot = slot_of(batch, index, position)
            code, quality = base_as_read(batch, index, position), qualities[slot * CHUNK_BASES + (position & 31)]
            kind = context_of(batch, index, position, quality) * QUALITY_SCORES + quality
            errors.bases[kind * CODES + code] += ~batch.flags[slot] >> (position & 31) & (prefix <= position < covered)
            if is_watched(batch, index, position):
                outcomes_of(batch, index, position, errors)[UNCOVERED if position < prefix else code] += 1
    for entry in range(count):
        index, position = edits[entry] >> EDIT_ROW_SHIFT, (edits[entry] >> 2) & LENGTH_MASK
        slot, new = slot_of(batch, index, position), edits[entry] & 3
        code, quality = base_as_read(batch, index, position), qualities[slot * CHUNK_BASES + (position & 31)]
        if not was_unknown(batch, index, position):
            support = edits[entry] >> EDIT_SUPPORT_SHIFT & 3
            errors.edits[
                (support * CONTEXTS + context_of(batch, index, position, quality)) * QUALITY_SCORES + quality
            ] += 1
            errors.miscalls[(quality * CODES + new) * CODES + code] += 1
        if is_watched(batch, index, position) and position >= verdicts[index] >> PREFIX_SHIFT & LENGTH_MASK:
            outcomes = outcomes_of(batch, index, position, errors)
            outcomes[code] -= 1
            outcomes[new] += 1


def calibrate(engine: Engine, inputs: Sequence[Input], corrector: Corrector) -> list[ErrorCounts]:
    """Correct each input's first reads, and return its counts."""

    def errors_in(input_file: Input, packed: PackedBatch) -> ErrorCounts:
        errors, (edits, verdicts) = (
            empty_counts(),
            edits_to_make(engine.backend, corrector, packed, input_file.protection),
        )
        count_errors(packed.batch, corrector.k, packed.qualities, verdicts, edits, len(edits), errors)
        if input_file.protection.high_quality_cycles not in (0, EVERY_CYCLE):
            # A UMI leaves part of every read untrusted, at any coverage.
            errors.reads[:2] = errors.reads[:2].sum(), 0
        return errors

    return [summed(of_batches) for of_batches in map_first_reads(engine, inputs, errors_in)]
