"""Packs a block's reads into the batches of `_layout`."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpulighter._layout import (
    ALL_STRONG,
    CHUNK_BASES,
    CONTINUES,
    LENGTH_MASK,
    MAX_QUALITY,
    NO_QUALITY,
    ORDINAL_MASK,
    ORDINAL_SHIFT,
    RECORD_SHIFT,
    ROW_BASES,
    ROW_STEP,
    TILE_ROWS,
    Batch,
)
from gpulighter._native.language import (
    Bytes,
    Words,
    bytes_equal,
    bytes_within,
    inline,
    kernel,
    rebase_bytes,
    shift_down,
    signed,
    wrapping_mul,
)
from gpulighter._reads.parsing.adapters import Adapters
from gpulighter._reads.parsing.blocks import Block
from gpulighter._reads.parsing.scan import COLUMNS, LENGTH, QUALITY, SEQUENCE, usual_bases

NO_QUALITIES = NO_MARKS = np.empty(0, np.uint8)
SCRAMBLE = signed(0xD6E8FEB86659FD93)


class QualityCoding(NamedTuple):
    """How an input's quality characters are read."""

    offset: int  # 33 or 64; 0 when qualities are missing or ignored
    max_low_quality: int  # the highest quality that counts as low; -1 for none


NO_CODING = QualityCoding(0, -1)


class PackedBatch(NamedTuple):
    """A batch, with the qualities that correction needs."""

    batch: Batch
    qualities: NDArray[np.uint8]
    marks: NDArray[np.uint8] = NO_MARKS  # the trust pass's, one a row, if they were kept
    adapters: Adapters | None = None  # of the batch's file, in place of those that the trusted set was built with


class Skip(NamedTuple):
    """The bases at the start of a block's even and odd records that are left out of their rows."""

    even: int
    odd: int


def skip_for(protected: tuple[int, int], first_read: int) -> Skip:
    """Return the protected lengths by the parity of a record's number in its block, not in its file."""
    return Skip(*(protected[::-1] if first_read & 1 else protected))


@inline
def skipped(skip: Skip, record: int) -> int:
    return skip.odd if record & 1 else skip.even


@kernel
def describe_rows(table: Words, first: int, stop: int, skip: Skip, marks: Bytes, rows: Words, tiles: Words) -> int:
    """Cut records first..stop into rows and place their tiles. Returns the number of rows."""
    count, width = 0, 0
    tiles[0] = 0
    for record in range(first, stop):
        if marks[record] == ALL_STRONG:
            continue
        left, ordinal = max(table[record * COLUMNS + LENGTH] - skipped(skip, record), 0), 0
        while True:
            length = min(left, ROW_BASES)
            rows[count] = (
                length | (CONTINUES if left > ROW_BASES else 0) | ordinal << ORDINAL_SHIFT | record << RECORD_SHIFT
            )
            width = max(width if count & 31 else 0, (length + CHUNK_BASES - 1) >> 5)
            tiles[(count >> 5) + 1] = tiles[count >> 5] + width * TILE_ROWS
            count += 1
            if left <= ROW_BASES:
                break
            left, ordinal = left - ROW_STEP, ordinal + 1
    return count


@kernel
def fill_chunks(
    data: Bytes, table: Words, coding: QualityCoding, skip: Skip, batch: Batch, wanted: int, qualities: Bytes
) -> None:
    """Fill in the bases and flags of the batch's rows from the text, and their `qualities` if those are `wanted`."""
    for index in range(batch.count):
        if index & 31 == 0:
            for unused in range(batch.tiles[index >> 5], batch.tiles[(index >> 5) + 1]):
                batch.flags[unused] = 0
        description = batch.rows[index]
        record = table[(description >> RECORD_SHIFT) * COLUMNS :]
        start = ((description >> ORDINAL_SHIFT) & ORDINAL_MASK) * ROW_STEP + skipped(skip, description >> RECORD_SHIFT)
        letters, scores = data[record[SEQUENCE] + start :], data[record[QUALITY] + start :]
        length, slot = description & LENGTH_MASK, batch.tiles[index >> 5] + (index & 31)
        for first in range(0, length, CHUNK_BASES):
            inside = ~(-1 << min(length - first, CHUNK_BASES))
            known = usual_bases(letters[first:]) & inside
            low, high = bytes_equal(letters[first:], 2, 2) & known, bytes_equal(letters[first:], 4, 4) & known
            low_quality = (
                bytes_within(scores[first:], 0, coding.offset + coding.max_low_quality) & inside
                if coding.max_low_quality >= 0
                else 0
            )
            batch.bases[slot], batch.flags[slot] = low | high << 32, inside ^ known | low_quality << 32
            if wanted and coding.offset:
                rebase_bytes(qualities[slot * CHUNK_BASES :], scores[first:], coding.offset, MAX_QUALITY)
            elif wanted:
                for base in range(CHUNK_BASES):
                    qualities[slot * CHUNK_BASES + base] = NO_QUALITY
            slot += TILE_ROWS


def _pack(
    block: Block,
    records: range,
    coding: QualityCoding,
    first_read: int,
    skip: Skip,
    with_qualities: bool,
    marks: NDArray[np.uint8] | None = None,
) -> PackedBatch:
    """Return these records of the block as one batch."""
    total = block.bases if len(records) == block.records else int(block.lengths[records.start : records.stop].sum())
    most_rows = len(records) + total // ROW_STEP
    rows, tiles = np.empty(most_rows, np.int64), np.empty(most_rows // TILE_ROWS + 2, np.int64)
    marks = np.zeros(records.stop, np.uint8) if marks is None else marks
    count = describe_rows(block.table, records.start, records.stop, skip, marks, rows, tiles)
    tile_count = -(-count // TILE_ROWS)
    slots = int(tiles[tile_count])
    bases, flags = np.empty(slots, np.int64), np.empty(slots, np.int64)
    batch = Batch(bases, flags, tiles[: tile_count + 1], rows[:count], count, first_read)
    qualities = np.empty(slots * CHUNK_BASES, np.uint8) if with_qualities else NO_QUALITIES
    fill_chunks(block.data, block.table, coding, skip, batch, with_qualities, qualities)
    return PackedBatch(batch, qualities, marks[batch.rows >> RECORD_SHIFT] if with_qualities else NO_MARKS)


@kernel
def hash_middles(batch: Batch, k: int, zero_bits: int, hashes: Words) -> int:
    """Write the hashes that `middle_hashes` returns, and return how many there are."""
    count, top_bits = 0, ~shift_down(-1, zero_bits)
    for index in range(batch.count):
        length = batch.rows[index] & LENGTH_MASK
        if length >= k:
            chunk = batch.bases[batch.tiles[index >> 5] + (index & 31) + (length >> 6) * TILE_ROWS]
            hashes[count] = wrapping_mul(chunk ^ shift_down(chunk, 29), SCRAMBLE)
            count += hashes[count] & top_bits == 0
    return count


def middle_hashes(batch: Batch, k: int, zero_bits: int) -> NDArray[np.int64]:
    """Hash a chunk in the middle of each row that holds a k-mer.

    Return the hashes whose top `zero_bits` bits are zero.
    """
    hashes = np.empty(batch.count, np.int64)
    return hashes[: hash_middles(batch, k, zero_bits, hashes)].copy()


@kernel
def count_kmers_by_length(table: Words, records: int, k: int, longest: int, kmers: Words) -> None:
    """Add each record's k-mers to the entry for its length, or to that for `longest` if it is longer."""
    for record in range(records):
        length = table[record * COLUMNS + LENGTH]
        kmers[min(length, longest)] += max(length - k + 1, 0)


def batches_of(
    block: Block,
    coding: QualityCoding,
    size: int | None,
    first_read: int = 0,
    protected: tuple[int, int] = (0, 0),
    *,
    with_qualities: bool = False,
    marks: NDArray[np.uint8] | None = None,
) -> Iterator[PackedBatch]:
    """Yield the block's records in batches of `size`. `first_read` identifies its first record.

    `marks` are the trust pass's, one for each record. Records that are all strong are left out.
    """
    for first in range(0, block.records, size or max(block.records, 1)):
        records = range(first, min(first + (size or block.records), block.records))
        yield _pack(block, records, coding, first_read, skip_for(protected, first_read), with_qualities, marks)
