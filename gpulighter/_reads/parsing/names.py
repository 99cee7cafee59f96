"""Hashes of reads' names that are the same for mates."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpulighter._native.language import (
    Bytes,
    Words,
    bytes_within,
    inline,
    kernel,
    shift_down,
    signed,
    trailing_zeros,
    word_at_byte,
    wrapping_add,
    wrapping_mul,
)
from gpulighter._reads.parsing.blocks import Block
from gpulighter._reads.parsing.scan import COLUMNS, DOT, SPACE, START, UPPER_CASE, end_of_range

SLASH, UNDERSCORE, COLON, DASH, ZERO, ONE, FOUR, NINE, F, R = b"/_:-0149FR"
MIXER, WEIGHT = signed(0xD6E8FEB86659FD93), signed(0x9E3779B97F4A7C15)
MODULUS = 2**64


@inline
def is_separator(letter: int) -> bool:
    return (letter == SLASH) | (letter == DOT) | (letter == UNDERSCORE) | (letter == COLON) | (letter == DASH)


@inline
def without_mate_mark(data: Bytes, start: int, stop: int) -> int:
    """Return the name's end, without a last separator and 1 to 4, R1 to R4, F or R.

    Tools append UMIs behind a slash's mark, so all from that slash on is left out.
    """
    for at in range(start, stop, 32):
        slashes = bytes_within(data[at:], SLASH, SLASH)
        while slashes and at + trailing_zeros(slashes) + 1 < stop:
            slash = at + trailing_zeros(slashes)
            if ONE <= data[slash + 1] <= FOUR and not ZERO <= data[slash + 2] <= NINE:
                return slash
            slashes &= slashes - 1
    last = data[stop - 1]
    is_number = ONE <= last <= FOUR
    mark = stop - 2 if is_number and data[stop - 2] == R else stop - 1
    is_mark = is_number or last & UPPER_CASE == F or last & UPPER_CASE == R
    return mark - 1 if is_mark and mark > start and is_separator(data[mark - 1]) else stop


@kernel
def hash_names(data: Bytes, table: Words, records: int, hashes: Words, sums: Words) -> None:
    """Hash each record's name, up to its first blank. Record i adds its hash times WEIGHT^i to `sums[i % 2]`."""
    weight = 1
    for record in range(records):
        start = table[record * COLUMNS + START] + 1
        stop = without_mate_mark(data, start, end_of_range(data, start, SPACE + 1, 255))
        hashed = stop - start + 1
        for at in range(start, stop, 8):
            hashed = wrapping_mul(hashed ^ word_at_byte(data, at) << 8 * max(at + 8 - stop, 0), MIXER)
            hashed ^= shift_down(hashed, 32)
        hashes[record] = hashed
        sums[record & 1] = wrapping_add(sums[record & 1], wrapping_mul(hashed, weight))
        weight = wrapping_mul(weight, WEIGHT)


class NameSums(NamedTuple):
    """Checksums of the names of the even and the odd records. They depend on the order, but not on where blocks end."""

    even: int = 0
    odd: int = 0

    @property
    def is_interleaved(self) -> bool:
        """Whether each odd record has the name of the one before it."""
        return (self.even * WEIGHT - self.odd) % MODULUS == 0


def names_in(block: Block) -> tuple[NDArray[np.int64], NameSums]:
    """Return the hash of each name in a block, and their checksums."""
    hashes, sums = np.empty(block.records, np.int64), np.zeros(2, np.int64)
    hash_names(block.data, block.table, block.records, hashes, sums)
    return hashes, NameSums(*sums.tolist())


def joined_sums(of_blocks: Iterable[tuple[NameSums, int]]) -> NameSums:
    """Return the checksums of a whole file, from those of its blocks, each with the number of its first record."""
    totals = [0, 0]
    for sums, first in of_blocks:
        for parity, part in enumerate(sums):
            totals[(first + parity) % 2] += part * pow(WEIGHT, first, MODULUS)
    return NameSums(*(total % MODULUS for total in totals))
