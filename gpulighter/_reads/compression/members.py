"""Kernels that turn a block's text into BGZF members in one call: deflate, checksum and frame."""

from gpulighter._native.language import Bytes, Words, inline, kernel, local_words, put_word
from gpulighter._reads.compression.crc import TABLE_WORDS, crc32, fill_table
from gpulighter._reads.compression.deflate import ASCII, OVERHEAD_BYTES, TOKENS, deflate_piece, learn_codes

OPENING = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0"
FIRST_WORD, SECOND_WORD = (int.from_bytes(OPENING[at : at + 8], "little", signed=True) for at in (0, 8))
HEADER_BYTES, TRAILER_BYTES = len(OPENING) + 2, 8
MEMBER_BYTES = 1 << 16
# Even text that does not compress then fits a member, if it is stored as it is.
TEXT_BYTES = 0xFF00
# A member that turns out too large has been written this far past its limit.
OVERRUN_BYTES = TEXT_BYTES + HEADER_BYTES + OVERHEAD_BYTES
TRIAL_BYTES = 1 << 14


@inline
def is_ascii(text: Bytes, size: int) -> bool:
    highest = 0
    for at in range(size):
        highest |= text[at]
    return highest < ASCII


def trial_size(text: Bytes, size: int, searches: int, codes: Words, out: Bytes) -> int:
    """Learn codes from the start of the text, and return the size of that start when it is written with them."""
    stop = min(size, TRIAL_BYTES)
    learn_codes(text, stop, size, searches, codes)
    return deflate_piece(text, stop, stop, searches, codes, out)


def write_section(text: Bytes, size: int, tolerated_percent: int, crc_table: Words, out: Bytes) -> int:
    """Write members that share their codes, and return their size. Return 0 if one of them does not fit."""
    codes, offset = local_words(TOKENS), 0
    with_search = trial_size(text, size, 1, codes, out)
    searches = 1 if 100 * trial_size(text, size, 0, codes, out) > tolerated_percent * with_search else 0
    if searches:
        # The trial's text is too short to hold distant matches.
        learn_codes(text, min(size, TEXT_BYTES), size, searches, codes)
    for start in range(0, size, TEXT_BYTES):
        member, length = out[offset:], min(size - start, TEXT_BYTES)
        end = HEADER_BYTES + deflate_piece(text[start:], length, size - start, searches, codes, member[HEADER_BYTES:])
        if end + TRAILER_BYTES > MEMBER_BYTES:
            return 0
        put_word(member, FIRST_WORD)
        put_word(member[8:], SECOND_WORD)
        member[16], member[17] = end + TRAILER_BYTES - 1, end + TRAILER_BYTES - 1 >> 8
        put_word(member[end:], crc32(text[start:], length, crc_table) | length << 32)
        offset += end + TRAILER_BYTES
    return offset


@kernel
def write_sections(text: Bytes, cuts: Words, sections: int, tolerated_percent: int, out: Bytes, ends: Words) -> None:
    """Write the members of each section `text[cuts[i] : cuts[i + 1]]` to `out[ends[i] : ends[i + 1]]`.

    Nothing is written for a section that is not ASCII or does not compress. Matches are searched for only in a section
    whose start would otherwise come out at more than `tolerated_percent` of the size.
    """
    crc_table = local_words(TABLE_WORDS)
    fill_table(crc_table)
    ends[0] = 0
    for number in range(sections):
        section, size, offset = text[cuts[number] :], cuts[number + 1] - cuts[number], ends[number]
        if size and is_ascii(section, size):
            offset += write_section(section, size, tolerated_percent, crc_table, out[offset:])
        ends[number + 1] = offset
