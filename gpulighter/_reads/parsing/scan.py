"""The FASTQ and FASTA parser: one compiled call checks a whole block and fills a table of its records."""

from typing import NamedTuple

from gpulighter._native.language import (
    Bytes,
    Words,
    bytes_equal,
    bytes_within,
    copy_bytes,
    inline,
    kernel,
    trailing_zeros,
)

# Loads of 32 bytes may start anywhere in the text, so this much readable memory must follow it.
PADDING = 64
ALL_32 = 0xFFFFFFFF

NEWLINE, RETURN, SPACE, TAB, AT, PLUS, GREATER, DOT = b"\n\r \t@+>."
LOWEST_QUALITY, HIGHEST_QUALITY = b"!~"
UPPER_CASE = 0xDF
A, G, T, U = b"AGTU"
NUCLEOTIDES = b"ACGTUNRYSWKMBDHVX"
IUPAC = sum(1 << (letter - A) for letter in NUCLEOTIDES)

# The columns of a record's entry in the table.
START = 0  # its '@' or '>'
SEQUENCE = 1  # its bases, side by side: in the text, or in the unwrapped copy behind it
QUALITY = 2  # the same for its qualities; -1 in FASTA
LENGTH = 3
COLUMNS = 4

# What `scan` tells about the block.
RECORDS = 0
LINES = 1  # before STOP
STOP = 2  # where the last whole record ends, or where the fault is
UNWRAPPED_END = 3
RENAMED = 4  # the first line, from 1, where '+' is followed by another name than its record's
BASES = 5
OUTCOME_WORDS = 6

OK = 0
UNFINISHED = 1
TABLE_FULL = 2
NEEDS_ROOM = 3
NO_HEADER = 4
BAD_BASE = 5
BAD_QUALITY = 6
QUALITY_LENGTH = 7
NO_PLUS = 8
LONE_RETURN = 9
CONTROL_IN_HEADER = 10


class Text(NamedTuple):
    """`size` bytes of a file, then zeros for padding, then room up to `capacity` for unwrapped records."""

    data: Bytes
    size: int
    capacity: int
    is_final: int  # whether the last record ends where the text does


class LineSpan(NamedTuple):
    """A record's bases or qualities, which may span lines."""

    status: int
    stop: int  # the start of the line after them, or the fault
    length: int
    lines: int
    filled_lines: int
    first: int


@inline
def is_base(letter: int) -> bool:
    """Return whether a byte is an IUPAC nucleotide code, in either case, or X or a dot."""
    offset = (letter & UPPER_CASE) - A
    return letter == DOT or (0 <= offset < 26 and (IUPAC >> offset) & 1 == 1)


@inline
def usual_bases(data: Bytes) -> int:
    """Return a bit for each of 32 bytes that is A, C, G, T or U, in either case."""
    a_or_c, t_or_u = bytes_equal(data, UPPER_CASE & ~2, A), bytes_equal(data, UPPER_CASE & ~1, T)
    return a_or_c | t_or_u | bytes_equal(data, UPPER_CASE, G)


@inline
def end_of_bases(data: Bytes, at: int) -> int:
    """Return the offset of the first byte from `at` on that is no nucleotide."""
    while True:
        found = usual_bases(data[at:])
        if found == ALL_32:
            at += 32
            continue
        at += trailing_zeros(~found)
        if data[at] == NEWLINE or not is_base(data[at]):
            return at
        at += 1


@inline
def end_of_range(data: Bytes, at: int, low: int, high: int) -> int:
    """Return the offset of the first byte from `at` on that lies outside low..high.

    The step is fixed, so that the next load need not wait for this one's result.
    """
    while True:
        found = bytes_within(data[at:], low, high)
        if found != ALL_32:
            return at + trailing_zeros(~found)
        at += 32


@inline
def end_of_header(data: Bytes, at: int) -> int:
    """Return the offset of the first line end or NUL. Other control characters, such as tabs, belong to the header."""
    at = end_of_range(data, at, SPACE, 255)
    while data[at] != NEWLINE and data[at] != RETURN and data[at] != 0:
        at = end_of_range(data, at + 1, SPACE, 255)
    return at


@inline
def after_line_end(text: Text, at: int) -> int:
    """Return the next line's start if only blanks lie between `at` and the line's end, and otherwise -1."""
    if text.data[at] == NEWLINE:
        return at + 1
    while text.data[at] == SPACE or text.data[at] == TAB or text.data[at] == RETURN:
        at += 1
    return at + 1 if text.data[at] == NEWLINE else at if at >= text.size else -1


@inline
def scan_bases(text: Text, at: int, closer: int) -> LineSpan:
    """Check lines of bases, up to the line that starts with `closer` or the end of the text."""
    length, lines, filled, first = 0, 0, 0, at
    while at < text.size and text.data[at] != closer:
        end = end_of_bases(text.data, at)
        following = after_line_end(text, end)
        if following < 0:
            is_header = end == at and text.data[at] == AT and closer == PLUS
            return LineSpan(NO_PLUS if is_header else BAD_BASE, end, length, lines, filled, first)
        first = at if filled == 0 and end > at else first
        length, lines, filled, at = length + end - at, lines + 1, filled + (end > at), following
    return LineSpan(OK, at, length, lines, filled, first)


@inline
def scan_qualities(text: Text, at: int, wanted: int) -> LineSpan:
    """Check lines of qualities until there are `wanted` of them. Only the count tells such a line from a header."""
    length, lines, filled, first = 0, 0, 0, at
    while length < wanted:
        if at >= text.size:
            return LineSpan(UNFINISHED, at, length, lines, filled, first)
        end = end_of_range(text.data, at, LOWEST_QUALITY, HIGHEST_QUALITY)
        following = after_line_end(text, end)
        if end >= text.size and not text.is_final:
            return LineSpan(UNFINISHED, at, length, lines, filled, first)
        if lines and text.data[at] == AT and (following < 0 or length + end - at > wanted):
            return LineSpan(QUALITY_LENGTH, first, length, 0, filled, first)
        if following < 0:
            return LineSpan(BAD_QUALITY, end, length, lines, filled, first)
        if length + end - at > wanted:
            return LineSpan(QUALITY_LENGTH, at, length + end - at, lines, filled, first)
        first = at if filled == 0 and end > at else first
        length, lines, filled, at = length + end - at, lines + 1, filled + (end > at), following
    return LineSpan(OK, at, length, lines, filled, first)


def unwrap(text: Text, span: LineSpan, outcome: Words) -> int:
    """Copy wrapped letters behind the text, and return where, or -1 if there is no room."""
    start = outcome[UNWRAPPED_END]
    if start + span.length + PADDING > text.capacity:
        return -1
    at, to = span.first, start
    while to < start + span.length:
        end = end_of_range(text.data, at, LOWEST_QUALITY, HIGHEST_QUALITY)
        copy_bytes(text.data[to:], text.data[at:], end - at)
        at, to = after_line_end(text, end), to + end - at
    outcome[UNWRAPPED_END] = to
    return int(start)


@inline
def side_by_side(text: Text, span: LineSpan, outcome: Words) -> int:
    """Return where the span's letters lie without line ends between them, unwrapping them if need be."""
    return span.first if span.filled_lines <= 1 else unwrap(text, span, outcome)


def repeats_name(data: Bytes, name: int, name_end: int, again: int, again_end: int) -> bool:
    """Return whether the text after '+' is the header, or the header's start."""
    while again_end > again and data[again_end - 1] <= SPACE:
        again_end -= 1
    differing = again_end - again > name_end - name
    for offset in range(min(again_end - again, name_end - name)):
        differing |= data[name + offset] != data[again + offset]
    return not differing


@inline
def move_on(outcome: Words, status: int, at: int, lines: int) -> int:
    """Move the outcome's STOP to `at`, add the lines passed, and return the status."""
    outcome[STOP] = at
    outcome[LINES] += lines
    return status


@inline
def scan_record(text: Text, start: int, is_fastq: int, record: Words, outcome: Words) -> int:
    """Parse the record at `start`; if it is whole, move the outcome's STOP and LINES past it."""
    name_end = end_of_header(text.data, start)
    at = after_line_end(text, name_end)
    if at < 0:
        return move_on(outcome, LONE_RETURN if text.data[name_end] else CONTROL_IN_HEADER, name_end, 0)
    bases = scan_bases(text, at, PLUS if is_fastq else GREATER)
    if bases.status != OK:
        return move_on(outcome, bases.status, bases.stop, 1 + bases.lines)
    if bases.stop >= text.size and (is_fastq or not text.is_final):
        return UNFINISHED
    stop, lines, qualities = bases.stop, 1 + bases.lines, bases
    if is_fastq:
        plus_end = stop + 1 if text.data[stop + 1] == NEWLINE else end_of_header(text.data, stop)
        at = after_line_end(text, plus_end)
        if at < 0:
            return move_on(outcome, LONE_RETURN if text.data[plus_end] else CONTROL_IN_HEADER, plus_end, lines)
        qualities = scan_qualities(text, at, bases.length)
        if qualities.status == UNFINISHED:
            return UNFINISHED
        if qualities.status != OK:
            record[LENGTH], record[QUALITY] = bases.length, qualities.length
            return move_on(outcome, qualities.status, qualities.stop, lines + 1 + qualities.lines)
        is_named = plus_end > stop + 1 and outcome[RENAMED] == 0
        if is_named and not repeats_name(text.data, start + 1, name_end, stop + 1, plus_end):
            outcome[RENAMED] = outcome[LINES] + lines + 1
        stop, lines = qualities.stop, lines + 1 + qualities.lines
    record[START], record[LENGTH] = start, bases.length
    record[SEQUENCE] = side_by_side(text, bases, outcome)
    record[QUALITY] = side_by_side(text, qualities, outcome) if is_fastq else -1
    if record[SEQUENCE] < 0 or (is_fastq and record[QUALITY] < 0):
        return NEEDS_ROOM
    outcome[BASES] += bases.length
    return move_on(outcome, OK, stop, lines)


@kernel
def scan(text: Text, stop_at: int, is_fastq: int, table: Words, capacity: int, outcome: Words) -> int:
    """Parse from the outcome's STOP up to the first record that starts at or after `stop_at`."""
    outcome[UNWRAPPED_END] = text.size + PADDING
    while outcome[STOP] < text.size:
        at = outcome[STOP]
        if text.data[at] != (AT if is_fastq else GREATER):
            following = after_line_end(text, at)
            if following < 0:
                return NO_HEADER
            move_on(outcome, OK, following, 1)
        elif at >= stop_at:
            return OK
        elif outcome[RECORDS] == capacity:
            return TABLE_FULL
        else:
            status = scan_record(text, at, is_fastq, table[outcome[RECORDS] * COLUMNS :], outcome)
            if status != OK:
                return status
            outcome[RECORDS] += 1
    return OK if text.is_final else UNFINISHED


@kernel
def gather_qualities(data: Bytes, table: Words, records: int, qualities: Bytes) -> None:
    """Copy the first records' quality characters end to end."""
    to = 0
    for record in range(records):
        entry = table[record * COLUMNS :]
        copy_bytes(qualities[to:], data[entry[QUALITY] :], entry[LENGTH])
        to += entry[LENGTH]
