"""Blocks of whole records.

The text is laid on a grid of equal cells, and a block holds the records that start in one cell. Blocks
can so be found independently, and their boundaries depend on nothing but the file.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

from gpulighter._basics.errors import InputError
from gpulighter._reads.compression.readers import Reader
from gpulighter._reads.opening.sources import COLOUR_SPACE, Source
from gpulighter._reads.parsing import scan

# Cells are multiples of this, and compressed output has one member for each.
GRID_BYTES = 1 << 20
MAX_RECORD_BYTES = 32 << 20
OVERHANG_BYTES = 1 << 13
TYPICAL_RECORD_BYTES = 96

# A quality line may start with '@' too, but then the line after the next does not start with '+'.
FASTQ_START = re.compile(rb"\n@[^\n]*\n[A-Za-z.]*\r?\n\+")
FASTA_START = re.compile(rb"\n>")
NAME = re.compile(rb"\S*")


class MalformedError(Exception):
    """A fault in a block, at a line counted from the block's start."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(line, cause)
        self.line, self.cause = line, cause

    def located(self, source: Source, lines_before: int) -> InputError:
        """Return the fault as an InputError with its file and line, unless the file has changed meanwhile."""
        source.check_unchanged()
        return InputError(f"{source.label}: line {lines_before + self.line}: {self.cause}")


@dataclass(frozen=True)
class Block:
    """The text start..start+size of a file, at the front of `data`, and the table of its records."""

    data: NDArray[np.uint8]
    table: NDArray[np.int64]
    start: int
    size: int
    lines: int
    bases: int
    renamed_line: int
    is_last: bool
    # If the lengths in the table are those of the inserts: what follows each, as `inserts` names it.
    tails: NDArray[np.uint8] | None = None

    @property
    def records(self) -> int:
        return len(self.table)

    @property
    def lengths(self) -> NDArray[np.int64]:
        return self.table[:, scan.LENGTH]

    def checksum(self) -> int:
        return isal_zlib.crc32(self.data[: self.size].data)

    def qualities(self, records: int) -> NDArray[np.uint8]:
        """Return the quality characters of the first `records` records, end to end."""
        gathered = np.empty(int(self.lengths[:records].sum()), np.uint8)
        scan.gather_qualities(self.data, self.table, records, gathered)
        return gathered

    def line_of(self, record: int) -> int:
        """Return the line at which a record starts, counted from 1 in this block."""
        return 1 + int(np.count_nonzero(self.data[: self.table[record, scan.START]] == scan.NEWLINE))


def name_at(text: memoryview, record_start: int) -> bytes:
    """Return a record's header up to the first blank."""
    return NAME.match(text, record_start + 1)[0]  # type: ignore[index]


def _shown(byte: int) -> str:
    return repr(chr(byte)) if 32 <= byte < 127 else f"byte 0x{byte:02X}"


def _cause(status: int, byte: int, record: NDArray[np.int64], is_fastq: bool, is_first: bool) -> str:
    """Return the words for a fault that the parser found at this byte."""
    expected = "'@' (FASTQ) or '>' (FASTA)" if is_first else "'@'" if is_fastq else "'>'"
    return {
        scan.UNFINISHED: "the file ends in the middle of the record that starts here",
        scan.NO_HEADER: f"expected a record starting with {expected}, found {_shown(byte)}",
        scan.BAD_BASE: f"{_shown(byte)} in a sequence is not a nucleotide" + f"; {COLOUR_SPACE}" * (byte in b"0123"),
        scan.BAD_QUALITY: f"{_shown(byte)} is not a quality character",
        scan.QUALITY_LENGTH: f"the record has {record[scan.LENGTH]} bases but {record[scan.QUALITY]} qualities",
        scan.NO_PLUS: "a new record starts before the '+' line of the previous one",
        scan.LONE_RETURN: "a carriage return without a line feed, among other line ends; try `tr '\\r' '\\n'`",
        scan.CONTROL_IN_HEADER: "a NUL byte in a header; the file is damaged or not text",
    }[status]


def _too_long(line: int) -> MalformedError:
    return MalformedError(line, f"the record that starts here is larger than the limit of {MAX_RECORD_BYTES >> 20} MiB")


def _parse(source: Source, text: scan.Text, start: int, stop_at: int) -> tuple[Block, bool]:
    """Return the block in `text`, and whether more text is needed to finish it. Raise MalformedError at a fault."""
    text.data[text.size : text.size + scan.PADDING] = 0
    table = np.empty((text.size // TYPICAL_RECORD_BYTES + 2, scan.COLUMNS), np.int64)
    while True:
        outcome = np.zeros(scan.OUTCOME_WORDS, np.int64)
        outcome[scan.STOP] = source.first_byte if start == 0 else 0
        status = scan.scan(text, stop_at, source.is_fastq, table, len(table) - 1, outcome)
        if status == scan.TABLE_FULL:
            table = np.empty((4 * len(table), scan.COLUMNS), np.int64)
        elif status == scan.NEEDS_ROOM:
            roomy = np.concatenate([text.data[: text.size + scan.PADDING]] * 2)
            text = text._replace(data=roomy, capacity=len(roomy))
        else:
            break
    records, lines, stop, _, renamed, bases = outcome.tolist()
    is_unfinished = status == scan.UNFINISHED and not text.is_final
    if status != scan.OK and not is_unfinished:
        is_first = start == 0 and records == 0
        raise MalformedError(lines + 1, _cause(status, int(text.data[stop]), table[records], source.is_fastq, is_first))
    is_last = bool(text.is_final) and stop >= text.size
    block = Block(text.data, table[:records], start, stop, lines, bases, renamed, is_last)
    if records and stop - table[records - 1, scan.START] > MAX_RECORD_BYTES:
        raise _too_long(block.line_of(records - 1))
    return block, is_unfinished


def _read(reader: Reader, start: int, size: int) -> scan.Text:
    data = np.empty(size + scan.PADDING, np.uint8)
    filled = reader.read_into(data[:size], start)
    return scan.Text(data, filled, len(data), filled < size)


def read_block(source: Source, reader: Reader, start: int, cell_end: int) -> Block:
    """Return the block of the records from the boundary `start` on that begin before `cell_end`."""
    span, overhang = max(cell_end - start, 0), OVERHANG_BYTES
    while True:
        block, is_unfinished = _parse(source, _read(reader, start, span + overhang), start, span)
        if not is_unfinished:
            return block
        if overhang > MAX_RECORD_BYTES:
            raise _too_long(block.lines + 1)
        overhang = min(8 * overhang, MAX_RECORD_BYTES + 1)


def read_blocks(source: Source, reader: Reader, cell_bytes: int) -> Iterator[Block]:
    """Yield every block of a file in turn, one for each cell."""
    start, lines, cell_end = 0, 0, cell_bytes
    while True:
        try:
            block = read_block(source, reader, start, cell_end)
        except MalformedError as fault:
            raise fault.located(source, lines) from None
        yield block
        if block.is_last:
            return
        start, lines, cell_end = start + block.size, lines + block.lines, cell_end + cell_bytes


def guess_boundary(source: Source, reader: Reader, cell_start: int) -> int | None:
    """Return where the cell's first record probably starts. Only the previous block's end can confirm it."""
    if cell_start == 0:
        return 0
    for size in (OVERHANG_BYTES, 64 * OVERHANG_BYTES):
        text = _read(reader, cell_start - 1, size)
        if found := (FASTQ_START if source.is_fastq else FASTA_START).search(text.data[: text.size].data):
            return cell_start + found.start()
    return None


def fetch_text(reader: Reader, start: int, size: int) -> scan.Text:
    """Return the text of a block whose bounds are known."""
    return _read(reader, start, size)._replace(is_final=True)


def reparse(source: Source, text: scan.Text, start: int, checksum: int | None) -> Block:
    """Parse a block that an earlier pass has checked. Raise InputError if it no longer has this checksum."""
    if checksum is not None and isal_zlib.crc32(text.data[: text.size].data) != checksum:
        raise source.changed()
    return _parse(source, text, start, text.size)[0]
