"""gzip's checksum as kernel code, so that a block's members are framed without a return to Python for each.

CRC-32's polynomial divides x^300 + x^155 + x^117 + x^89 + 1, and so also that polynomial in x^8 or x^64. The checksum
therefore stays the same if a byte is cleared and XORed into four later ones. Doing that from the front needs no
special instruction, compiles to vector code, and leaves only 300 bytes for the usual look-up table.
"""

from gpulighter._native.language import Bytes, Words, copy_bytes, inline, local_bytes

POLYNOMIAL, ALL_32 = 0xEDB88320, 0xFFFFFFFF
# How far a byte moves: 300 less each of the other exponents.
NEAREST, SECOND, THIRD, FARTHEST = 145, 183, 211, 300
MOST_BYTES = 1 << 16
TABLE_WORDS = 256


def fill_table(table: Words) -> None:
    """Fill in the usual table of CRC-32, with an entry for each byte."""
    for byte in range(TABLE_WORDS):
        remainder = byte
        for _ in range(8):
            remainder = remainder >> 1 ^ POLYNOMIAL & -(remainder & 1)
        table[byte] = remainder


@inline
def xor_into(target: Bytes, source: Bytes, count: int) -> None:
    for at in range(count):
        target[at] ^= source[at]


@inline
def fold(message: Bytes, start: int, size: int, unit: int) -> int:
    """Move bytes towards the end, in steps of `unit` bytes. Return where those start that still count."""
    while start < size - FARTHEST * unit:
        count, moved = min(128 * unit, size - FARTHEST * unit - start), message[start:]
        for steps in (NEAREST, SECOND, THIRD, FARTHEST):
            xor_into(moved[steps * unit :], moved, count)
        start += count
    return start


def crc32(text: Bytes, size: int, table: Words) -> int:
    """Return the checksum of at most MOST_BYTES, by a table from `fill_table`."""
    message, remainder = local_bytes(MOST_BYTES), ALL_32
    copy_bytes(message, text, size)
    if size > FARTHEST:
        # Starting from all ones is the same as inverting the first four bytes.
        for at in range(4):
            message[at] ^= 255
        remainder = 0
    for at in range(fold(message, fold(message, 0, size, 8), size, 1), size):
        remainder = remainder >> 8 ^ table[(remainder ^ message[at]) & 255]
    return remainder ^ ALL_32
