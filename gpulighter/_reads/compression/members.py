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


def choose_codes(text: Bytes, size: int, tolerated_percent: int, codes: Words) -> int:
    """Fill in the codes for a section, after a trial on its start. Return whether to search it for matches."""
    with_search = learn_codes(text, min(size, TRIAL_BYTES), size, 1, codes)
    if 100 * learn_codes(text, min(size, TRIAL_BYTES), size, 0, codes) <= tolerated_percent * with_search:
        return 0
    # The trial's text is too short to hold distant matches.
    learn_codes(text, min(size, TEXT_BYTES), size, 1, codes)
    return 1


def write_section(text: Bytes, size: int, tolerated_percent: int, crc_table: Words, out: Bytes) -> int:
    """Write members that share their codes, and return their size. Return 0 if one of them does not fit."""
    codes, offset = local_words(TOKENS), 0
    searches = choose_codes(text, size, tolerated_percent, codes)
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
