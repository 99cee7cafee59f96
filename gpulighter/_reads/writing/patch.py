"""Turns a block into output: bases patched in place, then, only if asked, records tagged, trimmed or dropped."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpulighter._layout import AMBIGUOUS, LETTERS, LOW_COVERAGE, OVER_LIMIT, UNFIXABLE
from gpulighter._native.language import Bytes, Words, copy_bytes, inline, kernel, word_at_byte
from gpulighter._reads.parsing.scan import (
    COLUMNS,
    LENGTH,
    PLUS,
    QUALITY,
    SEQUENCE,
    SPACE,
    START,
    TAB,
    UPPER_CASE,
    A,
    T,
    U,
    end_of_header,
    end_of_range,
)

# A change is `record << 32 | position << 2 | base`.
CHANGE_RECORD_SHIFT = 32
CHANGE_POSITION_MASK = (1 << 30) - 1
PACKED_LETTERS = int.from_bytes(LETTERS, "little")
LOWER_CASE = 0x20

# The columns of a record's verdict.
FLAGS = 0  # those of a row's verdict, and the four below
BAD_PREFIX = 1
BAD_SUFFIX = 2
UNEXPLAINED = 3  # the last bases, from where the read leaves the trusted k-mers for good or for longest
CUT = 4  # bases trimmed from the 3' end
VERDICT_COLUMNS = 5
CORRECTED = 16
DROPPED = 32
UNTESTED = 64  # shorter than k
HAS_PROTECTED_ERROR = 128  # it has an error that is protected

TAGS = b" cor\0 bad_prefix=\0 bad_suffix=\0 trimmed=\0 unfixable_error\0 lc\0 ak\0 oc\0"
TAG_CORRECTED, TAG_PREFIX, TAG_SUFFIX, TAG_TRIMMED, TAG_UNFIXABLE, TAG_LC, TAG_AK, TAG_OC = (
    start for start, letter in enumerate(TAGS) if letter == SPACE
)
MAX_TAG_BYTES = 72
COLON, Z = b":Z"
# Among SAM tags, Lighter's become the value of this one.
SAM_FIELD, SAM_FIELD_BYTES = int.from_bytes(b"gl:Z:", "little"), 5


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


class TagPlace(NamedTuple):
    at: int
    opens_sam_field: int


def records_of(changes: NDArray[np.int64]) -> NDArray[np.int64]:
    return changes >> CHANGE_RECORD_SHIFT


def positions_of(changes: NDArray[np.int64]) -> NDArray[np.int64]:
    return changes >> 2 & CHANGE_POSITION_MASK


def after_letters(data: Bytes, at: int, count: int) -> int:
    """Return the offset behind `count` letters from `at` on, passing over line ends."""
    while count:
        count -= data[at] > SPACE
        at += 1
    return at


def locate(records: Records, entry: Words) -> Letters:
    """Return where a record's bases and qualities start in the original text, even if they were unwrapped."""
    if entry[SEQUENCE] <= records.size and entry[QUALITY] <= records.size:
        return Letters(entry[SEQUENCE], entry[QUALITY])
    bases = end_of_header(records.data, entry[START])
    if entry[QUALITY] < 0:
        return Letters(bases, -1)
    plus = bases
    while records.data[plus] != PLUS:
        plus += 1
    return Letters(bases, end_of_header(records.data, plus))


def rewrap(data: Bytes, at: int, unwrapped: int, count: int) -> None:
    """Copy `count` letters from the unwrapped copy back into their lines in the text."""
    for letter in range(count):
        at = after_letters(data, at, 1)
        data[at - 1] = data[unwrapped + letter]


def is_rna(bases: Bytes, length: int) -> bool:
    """Return whether the first T or U is a U."""
    for position in range(length):
        if bases[position] & UPPER_CASE & ~1 == T:
            return bool(bases[position] & UPPER_CASE == U)
    return False


@kernel
def apply_changes(records: Records, changes: Words, count: int, new_quality: int, letters: Bytes) -> None:
    """Patch the bases, keeping case and RNA spelling. Fills `letters` with each old base, new base and quality."""
    for change in range(count):
        entry = records.table[(changes[change] >> CHANGE_RECORD_SHIFT) * COLUMNS :]
        position, bases = (changes[change] >> 2) & CHANGE_POSITION_MASK, records.data[entry[SEQUENCE] :]
        new = (PACKED_LETTERS >> 8 * (changes[change] & 3)) & 0xFF
        new = U if new == T and is_rna(bases, entry[LENGTH]) else new
        new |= LOWER_CASE if bases[position] >= A | LOWER_CASE else 0
        letters[3 * change], letters[3 * change + 1] = bases[position], new
        letters[3 * change + 2] = records.data[entry[QUALITY] + position] if entry[QUALITY] >= 0 else 0
    # Written afterwards, so that no letter depends on the order of the changes.
    for change in range(count):
        entry = records.table[(changes[change] >> CHANGE_RECORD_SHIFT) * COLUMNS :]
        position = (changes[change] >> 2) & CHANGE_POSITION_MASK
        records.data[entry[SEQUENCE] + position] = letters[3 * change + 1]
        if new_quality and entry[QUALITY] >= 0:
            records.data[entry[QUALITY] + position] = new_quality
    for record in range(records.count):
        entry = records.table[record * COLUMNS :]
        if entry[SEQUENCE] > records.size or entry[QUALITY] > records.size:
            wrapped = locate(records, entry)
            rewrap(records.data, wrapped.bases, entry[SEQUENCE], entry[LENGTH])
            if entry[QUALITY] >= 0:
                rewrap(records.data, wrapped.qualities, entry[QUALITY], entry[LENGTH])


def put_tag(out: Bytes, to: int, tags: Bytes, tag: int, number: int) -> int:
    """Write the tag at offset `tag` of `tags`, and `number` unless that is 0. Return where they end."""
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


def put_tags(out: Bytes, to: int, tags: Bytes, suffix_tag: int, verdict: Words) -> int:
    """Write the tags that a verdict calls for, and return where they end."""
    flags = verdict[FLAGS]
    if flags & UNFIXABLE:
        to = put_tag(out, to, tags, TAG_UNFIXABLE, 0)
    if flags & CORRECTED:
        to = put_tag(out, to, tags, TAG_CORRECTED, 0)
    if verdict[BAD_PREFIX]:
        to = put_tag(out, to, tags, TAG_PREFIX, verdict[BAD_PREFIX])
    if verdict[BAD_SUFFIX]:
        to = put_tag(out, to, tags, suffix_tag, verdict[BAD_SUFFIX])
    if flags & (OVER_LIMIT | AMBIGUOUS | LOW_COVERAGE):
        to = put_tag(out, to, tags, TAG_OC if flags & OVER_LIMIT else TAG_AK if flags & AMBIGUOUS else TAG_LC, 0)
    return to


def put_sam_field(out: Bytes, to: int, tags: Bytes, suffix_tag: int, verdict: Words) -> int:
    """Write a verdict's tags as one SAM tag, if it has any, and return where that ends."""
    end = put_tags(out, to + SAM_FIELD_BYTES, tags, suffix_tag, verdict)
    if end == to + SAM_FIELD_BYTES:
        return to
    out[to] = TAB
    for letter in range(SAM_FIELD_BYTES):  # the last falls on the first tag's blank
        out[to + 1 + letter] = SAM_FIELD >> 8 * letter
    return end


def is_sam_tag(field: Bytes, length: int) -> bool:
    has_colons = length >= SAM_FIELD_BYTES and field[2] == COLON and field[4] == COLON
    return has_colons and A <= field[0] & UPPER_CASE <= Z and A <= field[3] & UPPER_CASE <= Z


def place_for_tags(data: Bytes, start: int) -> TagPlace:
    """Return where in a header the tags go, and whether they must open a new SAM tag.

    A header's fields are those that tabs divide behind its name. SAM allows each tag once.
    """
    stop, end, opens = end_of_header(data, start), end_of_range(data, start, SPACE + 1, 255), 0
    while end < stop:
        field, end = end + 1, end_of_range(data, end + 1, SPACE, 255)
        opens = 1 if is_sam_tag(data[field:], end - field) else 0
        if opens and word_at_byte(data, field) & (1 << 8 * SAM_FIELD_BYTES) - 1 == SAM_FIELD:
            stop, opens = end, 0
    return TagPlace(stop, opens)


@inline
def put_text(out: Bytes, to: int, data: Bytes, start: int, stop: int) -> int:
    copy_bytes(out[to:], data[start:], stop - start)
    return to + stop - start


@kernel
def rewrite(records: Records, verdicts: Words, suffix_tag: int, tags: Bytes, out: Bytes, starts: Words) -> None:
    """Copy the records to `out` as their verdicts say. `starts` gets where each begins, and where the last ends.

    `suffix_tag` is TAG_SUFFIX or TAG_TRIMMED, or 0 for no tags. Without tags, `out` may be the records' own text.
    """
    data = records.data
    to = put_text(out, 0, data, 0, records.table[START] if records.count else records.size)
    for record in range(records.count):
        entry, verdict = records.table[record * COLUMNS :], verdicts[record * VERDICT_COLUMNS :]
        starts[record], at = to, entry[START]
        if verdict[FLAGS] & DROPPED:
            continue
        if suffix_tag and verdict[FLAGS]:
            place = place_for_tags(data, at)
            to, at = put_text(out, to, data, at, place.at), place.at
            if place.opens_sam_field:
                to = put_sam_field(out, to, tags, suffix_tag, verdict)
            else:
                to = put_tags(out, to, tags, suffix_tag, verdict)
        if verdict[CUT]:
            letters = locate(records, entry)
            for part in range(1 if entry[QUALITY] < 0 else 2):
                kept = after_letters(data, letters.qualities if part else letters.bases, entry[LENGTH] - verdict[CUT])
                to, at = put_text(out, to, data, at, kept), after_letters(data, kept, verdict[CUT])
        to = put_text(out, to, data, at, entry[COLUMNS + START] if record + 1 < records.count else records.size)
    starts[records.count] = to
