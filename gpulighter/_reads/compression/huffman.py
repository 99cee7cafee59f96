"""Deflate's prefix codes (RFC 1951), and a writer of bits. A code is kept as `bits << LENGTH_BITS | length`."""

from typing import NamedTuple

from gpulighter._native.language import Bytes, Words, inline, local_words, put_word, shift_down

# Enough for the sum of four codes' lengths.
LENGTH_BITS = 8
LENGTH_MASK = (1 << LENGTH_BITS) - 1
LONGEST_WRITE = 56
LONGEST_CODE = LONGEST_WRITE // 4
MOST_SYMBOLS = 286
JOINED = 1 << 62


class Bits(NamedTuple):
    """The bits that do not yet fill the byte at `offset`."""

    pending: int
    filled: int
    offset: int


@inline
def code_of(value: int, length: int) -> int:
    return value << LENGTH_BITS | length


@inline
def followed(first: int, second: int) -> int:
    length = first & LENGTH_MASK
    return first + (shift_down(second, LENGTH_BITS) << length << LENGTH_BITS) + (second & LENGTH_MASK)


@inline
def put_code(out: Bytes, bits: Bits, code: int) -> Bits:
    """Eight bytes are written, whatever the code's length."""
    pending, filled = bits.pending | shift_down(code, LENGTH_BITS) << bits.filled, bits.filled + (code & LENGTH_MASK)
    put_word(out[bits.offset :], pending)
    return Bits(shift_down(pending, filled & 56), filled & 7, bits.offset + (filled >> 3))


@inline
def lightest(weights: Words, count: int) -> int:
    """Each weight has its tree's number in its lowest bits, so that this compiles to vector code."""
    least = JOINED
    for tree in range(count):
        least = min(least, weights[tree])
    return least & 511


def fill_lengths(counts: Words, count: int, floor: int, lengths: Words) -> int:
    """Huffman's, with no count below the floor. Returns the longest."""
    weights, trees, longest = local_words(MOST_SYMBOLS), local_words(MOST_SYMBOLS), 0
    for symbol in range(count):
        weights[symbol], trees[symbol], lengths[symbol] = max(counts[symbol], floor) << 9 | symbol, symbol, 0
    for _ in range(count - 1):
        first = lightest(weights, count)
        weight, weights[first] = weights[first] - first, JOINED
        second = lightest(weights, count)
        weights[second] += weight
        for symbol in range(count):
            trees[symbol] = second if trees[symbol] == first else trees[symbol]
            lengths[symbol] += trees[symbol] == second
    for symbol in range(count):
        longest = max(longest, lengths[symbol])
    return longest


@inline
def reversed_code(value: int, length: int) -> int:
    """Deflate sends a prefix code's highest bit first."""
    turned = 0
    for bit in range(length):
        turned = turned << 1 | value >> bit & 1
    return code_of(turned, length)


def fill_codes(counts: Words, count: int, codes: Words) -> None:
    """Every symbol gets one, since the counts are only of a sample."""
    lengths, total = local_words(MOST_SYMBOLS), 0
    for symbol in range(count):
        total += counts[symbol]
    floor = (total >> LONGEST_CODE - 1) + 1
    while fill_lengths(counts, count, floor, lengths) > LONGEST_CODE:
        floor *= 2
    value = 0
    for length in range(1, LONGEST_CODE + 1):
        for symbol in range(count):
            if lengths[symbol] == length:
                codes[symbol], value = reversed_code(value, length), value + 1
        value <<= 1
