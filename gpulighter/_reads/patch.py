"""Turns a block into output: bases patched in place, then, only if asked, records tagged, trimmed or dropped."""

from typing import NamedTuple

from gpulighter._layout import AMBIGUOUS, LETTERS, LOW_COVERAGE, OVER_LIMIT, UNFIXABLE
from gpulighter._native.language import Bytes, Words, copy_bytes, inline, kernel
from gpulighter._reads.scan import (
    COLUMNS,
    LENGTH,
    PLUS,
    QUALITY,
    SEQUENCE,
    SPACE,
    START,
    UPPER_CASE,
    A,
    T,
    U,
    end_of_header,
)

# A change is `record << 32 | position << 2 | base`.
CHANGE_RECORD_SHIFT = 32
CHANGE_POSITION_MASK = (1 << 30) - 1
PACKED_LETTERS = int.from_bytes(LETTERS, "little")
LOWER_CASE = 0x20

# A record's row in the table of fates.
FLAGS = 0  # those of a verdict, and the two below
BAD_PREFIX = 1
BAD_SUFFIX = 2
CUT = 3  # bases trimmed from the 3' end
FATE_COLUMNS = 4
CORRECTED = 16
DROPPED = 32
UNTESTED = 64  # shorter than k

TAGS = b" cor\0 bad_prefix=\0 bad_suffix=\0 trimmed=\0 unfixable_error\0 lc\0 ak\0 oc\0"
TAG_CORRECTED, TAG_PREFIX, TAG_SUFFIX, TAG_TRIMMED, TAG_UNFIXABLE, TAG_LC, TAG_AK, TAG_OC = (
    start for start, letter in enumerate(TAGS) if letter == SPACE
)
MAX_TAG_BYTES = 64


class Records(NamedTuple):
    """A parsed block."""

    data: Bytes
    size: int
    table: Words
    count: int  # type: ignore[assignment]


class Letters(NamedTuple):
    """Where a record's bases and qualities start in the text, wrapped or not."""

    bases: int
    qualities: int


def after_letters(data: Bytes, at: int, count: int) -> int:
    """The offset behind `count` letters, passing over line ends."""
    while count:
        count -= data[at] > SPACE
        at += 1
    return at


def locate(records: Records, row: Words) -> Letters:
    if row[SEQUENCE] <= records.size and row[QUALITY] <= records.size:
        return Letters(row[SEQUENCE], row[QUALITY])
    bases = end_of_header(records.data, row[START])
    if row[QUALITY] < 0:
        return Letters(bases, -1)
    plus = bases
    while records.data[plus] != PLUS:
        plus += 1
    return Letters(bases, end_of_header(records.data, plus))


def rewrap(data: Bytes, at: int, unwrapped: int, count: int) -> None:
    for letter in range(count):
        at = after_letters(data, at, 1)
        data[at - 1] = data[unwrapped + letter]


def is_rna(bases: Bytes, length: int) -> bool:
    """Whether the first T or U is a U."""
    for position in range(length):
        if bases[position] & UPPER_CASE & ~1 == T:
            return bool(bases[position] & UPPER_CASE == U)
    return False


@kernel
def apply_changes(records: Records, changes: Words, count: int, new_quality: int, letters: Bytes) -> None:
    """Patch the bases, keeping case and RNA spelling. Fills `letters` with each old base, new base and quality."""
    for change in range(count):
        row = records.table[(changes[change] >> CHANGE_RECORD_SHIFT) * COLUMNS :]
        position, bases = (changes[change] >> 2) & CHANGE_POSITION_MASK, records.data[row[SEQUENCE] :]
        new = (PACKED_LETTERS >> 8 * (changes[change] & 3)) & 0xFF
        new = U if new == T and is_rna(bases, row[LENGTH]) else new
        new |= LOWER_CASE if bases[position] >= A | LOWER_CASE else 0
        letters[3 * change], letters[3 * change + 1] = bases[position], new
        letters[3 * change + 2] = records.data[row[QUALITY] + position] if row[QUALITY] >= 0 else 0
    # Written afterwards, so that no letter depends on the order of the changes.
    for change in range(count):
        row = records.table[(changes[change] >> CHANGE_RECORD_SHIFT) * COLUMNS :]
        position = (changes[change] >> 2) & CHANGE_POSITION_MASK
        records.data[row[SEQUENCE] + position] = letters[3 * change + 1]
        if new_quality and row[QUALITY] >= 0:
            records.data[row[QUALITY] + position] = new_quality
    for record in range(records.count):
        row = records.table[record * COLUMNS :]
        if row[SEQUENCE] > records.size or row[QUALITY] > records.size:
            wrapped = locate(records, row)
            rewrap(records.data, wrapped.bases, row[SEQUENCE], row[LENGTH])
            if row[QUALITY] >= 0:
                rewrap(records.data, wrapped.qualities, row[QUALITY], row[LENGTH])


def put_tag(out: Bytes, to: int, tags: Bytes, tag: int, number: int) -> int:
    while tags[tag]:
        out[to] = tags[tag]
        to, tag = to + 1, tag + 1
    scale = 1
    while scale * 10 <= number:
        scale *= 10
    while number > 0 and scale:
        out[to] = 48 + number // scale % 10
        to, scale = to + 1, scale // 10
    return to


def put_tags(out: Bytes, to: int, tags: Bytes, fate: Words) -> int:
    flags = fate[FLAGS]
    if flags & UNFIXABLE:
        to = put_tag(out, to, tags, TAG_UNFIXABLE, 0)
    if flags & CORRECTED:
        to = put_tag(out, to, tags, TAG_CORRECTED, 0)
    if fate[BAD_PREFIX]:
        to = put_tag(out, to, tags, TAG_PREFIX, fate[BAD_PREFIX])
    if fate[BAD_SUFFIX]:
        to = put_tag(out, to, tags, TAG_TRIMMED if fate[CUT] else TAG_SUFFIX, fate[BAD_SUFFIX])
    if flags & (OVER_LIMIT | AMBIGUOUS | LOW_COVERAGE):
        to = put_tag(out, to, tags, TAG_OC if flags & OVER_LIMIT else TAG_AK if flags & AMBIGUOUS else TAG_LC, 0)
    return to


@inline
def put_text(out: Bytes, to: int, data: Bytes, start: int, stop: int) -> int:
    copy_bytes(out[to:], data[start:], stop - start)
    return to + stop - start


@kernel
def rewrite(records: Records, fates: Words, annotate: int, tags: Bytes, out: Bytes, starts: Words) -> None:
    """Copy the records to `out` as their fates say. `starts` gets where each begins, and where the last ends."""
    data = records.data
    to = put_text(out, 0, data, 0, records.table[START] if records.count else records.size)
    for record in range(records.count):
        row, fate = records.table[record * COLUMNS :], fates[record * FATE_COLUMNS :]
        starts[record], at = to, row[START]
        if fate[FLAGS] & DROPPED:
            continue
        if annotate and fate[FLAGS]:
            at = end_of_header(data, at)
            to = put_tags(out, put_text(out, to, data, row[START], at), tags, fate)
        if fate[CUT]:
            letters = locate(records, row)
            for part in range(1 if row[QUALITY] < 0 else 2):
                kept = after_letters(data, letters.qualities if part else letters.bases, row[LENGTH] - fate[CUT])
                to, at = put_text(out, to, data, at, kept), after_letters(data, kept, fate[CUT])
        to = put_text(out, to, data, at, row[COLUMNS + START] if record + 1 < records.count else records.size)
    starts[records.count] = to
