"""Describes the substitutions that correction would make in the first reads, for `_stats/enrichment`."""

from collections.abc import Sequence

import numpy as np

from gpulighter._blocks.base import Corrector
from gpulighter._blocks.host.correction import edits_to_make
from gpulighter._blocks.host.verdicts import cycle_of
from gpulighter._blocks.inputs import Input
from gpulighter._engine.engine import Engine
from gpulighter._kernels.edits import base_as_read, parity_of, slot_of, was_unknown
from gpulighter._kernels.kmers import ROW_WORDS, Row, load_row, ones, owned_start, set_base, window
from gpulighter._layout import (
    CHUNK_BASES,
    EDIT_ROW_SHIFT,
    GAP_START_SHIFT,
    GAP_STOP_SHIFT,
    LENGTH_MASK,
    ROW_BASES,
    Batch,
)
from gpulighter._native.language import Bytes, Words, inline, kernel, local_words
from gpulighter._passes.first_reads import map_first_reads
from gpulighter._reads.parsing.packing import PackedBatch, Skip, skip_for
from gpulighter._stats.arrays import Counts
from gpulighter._stats.enrichment import (
    CLONE,
    COLUMNS,
    COMPANY,
    CYCLE,
    KIND,
    LEFT_SITE,
    NO_VALUE,
    QUALITY,
    RIGHT_SITE,
    Substitutions,
)
from gpulighter._tuning.adaptive import MAX_LOW_QUALITY
from gpulighter._tuning.libraries import BLIND_PICKS, SITE_BASES

SCRAMBLE = 0x9E3779B1


@inline
def site(row: Row, start: int) -> int:
    """Return the SITE_BASES bases from `start` on as one number, or NO_VALUE if they leave the row."""
    if start < 0 or start + SITE_BASES > row.length:
        return NO_VALUE
    return (window(row.low, start) & ones(SITE_BASES)) << SITE_BASES | window(row.high, start) & ones(SITE_BASES)


@kernel
def describe(batch: Batch, qualities: Bytes, skip: Skip, edits: Words, made: int, count: int, table: Words) -> None:
    """Fill in a line of the table for each edit, except for the columns COMPANY and CLONE.

    The edits after the first `made` are random ones. Each is described as an error that is being corrected.
    """
    space = local_words(ROW_WORDS)
    for entry in range(count):
        index, position, line = (
            edits[entry] >> EDIT_ROW_SHIFT,
            edits[entry] >> 2 & LENGTH_MASK,
            table[entry * COLUMNS :],
        )
        row, old = load_row(batch, index, 1, space), base_as_read(batch, index, position)
        read, corrected = (old, edits[entry] & 3) if entry < made else (edits[entry] & 3, old)
        set_base(row, position, read)
        line[CYCLE], line[KIND] = min(cycle_of(batch, skip, index, position), ROW_BASES - 1), 4 * read + corrected
        line[LEFT_SITE], line[RIGHT_SITE] = site(row, position + 1 - SITE_BASES), site(row, position)
        line[QUALITY] = qualities[slot_of(batch, index, position) * CHUNK_BASES + (position & 31)]
        if was_unknown(batch, index, position):
            line[QUALITY] = NO_VALUE


@kernel
def count_foreign(batch: Batch, skip: Skip, verdicts: Words, edits: Words, count: int, by_cycle: Words) -> None:
    """Fill in `reads` and then `foreign` of `Substitutions`."""
    for index in range(batch.count):
        length, first = batch.rows[index] & LENGTH_MASK, cycle_of(batch, skip, index, 0)
        start, stop = verdicts[index] >> GAP_START_SHIFT & LENGTH_MASK, verdicts[index] >> GAP_STOP_SHIFT
        of_mate = by_cycle[parity_of(batch, index) * ROW_BASES :]
        # A protected start, which no row holds, is foreign too.
        earliest = -first if owned_start(batch.rows[index]) == 0 else 0
        for position in range(earliest, min(length, ROW_BASES - first) if stop - start < length else earliest):
            of_mate[first + position] += 1
            of_mate[2 * ROW_BASES + first + position] += position < 0 or start <= position < stop
    for entry in range(count):
        index = edits[entry] >> EDIT_ROW_SHIFT
        cycle = cycle_of(batch, skip, index, edits[entry] >> 2 & LENGTH_MASK)
        if cycle < ROW_BASES and not was_unknown(batch, index, edits[entry] >> 2 & LENGTH_MASK):
            by_cycle[(2 + parity_of(batch, index)) * ROW_BASES + cycle] += 1


def _blind_edits(batch: Batch) -> Counts:
    """Return BLIND_PICKS random substitutions in each row, which depend only on its read's number."""
    numbers = (batch.rows >> 32)[:, None] + batch.first_read % 2**20
    draws = (numbers * BLIND_PICKS + np.arange(BLIND_PICKS)) * SCRAMBLE % 2**32
    lengths, indices = batch.rows[:, None] & LENGTH_MASK, np.arange(batch.count)[:, None]
    edits: Counts = (indices << EDIT_ROW_SHIFT | draws * lengths >> 32 << 2 | draws >> 8 & 3)[lengths[:, 0] > 0]
    return edits.ravel()


def _in_batch(engine: Engine, input_file: Input, packed: PackedBatch, corrector: Corrector) -> Substitutions:
    """Correct a batch, and return the tables of its substitutions and of the random background."""
    (made, verdicts), batch = edits_to_make(engine.backend, corrector, packed, input_file.protection), packed.batch
    skip, by_cycle = skip_for(input_file.protection.start, batch.first_read), np.zeros((2, 2, ROW_BASES), np.int64)
    count_foreign(batch, skip, verdicts, made, len(made), by_cycle)
    edits = np.concatenate([made, _blind_edits(batch)])
    table, rows = np.empty((len(edits), COLUMNS), np.int64), edits >> EDIT_ROW_SHIFT
    describe(batch, packed.qualities, skip, edits, len(made), len(edits), table)
    is_made, is_high_quality = np.arange(len(edits)) < len(made), table[:, QUALITY] > MAX_LOW_QUALITY
    changed = np.bincount(rows[is_made & is_high_quality], minlength=batch.count)
    table[:, COMPANY] = np.minimum(changed[rows] - (is_made & is_high_quality), 2)
    clones, chosen = np.zeros(batch.count, np.int64), is_made & is_high_quality
    np.add.at(clones, rows[chosen], table[chosen, LEFT_SITE] * SCRAMBLE + table[chosen, RIGHT_SITE])
    table[:, CLONE] = np.where(chosen & (changed[rows] > 1), clones[rows], NO_VALUE)
    is_blind = ~is_made & is_high_quality
    # Not `@`: on so long a vector it wakes OpenBLAS's threads, which then spin beside the job's.
    expected = np.sum(10 ** (table[is_blind, QUALITY] / -10) * (batch.rows[rows[is_blind]] & LENGTH_MASK)) / BLIND_PICKS
    is_low_quality = is_made & ~is_high_quality & (table[:, QUALITY] != NO_VALUE)
    return Substitutions(
        table[is_made & is_high_quality],
        table[is_low_quality],
        table[is_blind & (table[:, KIND] % 5 != 0)],
        float(expected),
        *by_cycle,
    )


def joined(parts: Sequence[Substitutions]) -> Substitutions:
    """Return the tables of several batches or inputs as one."""
    if len(parts) == 1:
        return parts[0]
    high_quality, low_quality, blind = (
        np.concatenate([np.empty((0, COLUMNS), np.int64), *(part[at] for part in parts)]) for at in range(3)
    )
    by_cycle = sum(
        (np.array([input_file.reads, input_file.foreign]) for input_file in parts),
        np.zeros((2, 2, ROW_BASES), np.int64),
    )
    return Substitutions(high_quality, low_quality, blind, sum(part.expected for part in parts), *by_cycle)


def first_substitutions(engine: Engine, inputs: Sequence[Input], corrector: Corrector) -> list[Substitutions]:
    """Return the substitutions that the corrector makes in each input's first reads."""
    found = map_first_reads(engine, inputs, lambda input_file, packed: _in_batch(engine, input_file, packed, corrector))
    return list(map(joined, found))
