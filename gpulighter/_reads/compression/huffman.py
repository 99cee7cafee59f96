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
    """Return a Huffman code and its length in bits, packed into one word."""
    return value << LENGTH_BITS | length


@inline
def followed(first: int, second: int) -> int:
    """Return one code that stands for the first and then the second."""
    length = first & LENGTH_MASK
    return first + (shift_down(second, LENGTH_BITS) << length << LENGTH_BITS) + (second & LENGTH_MASK)


@inline
def put_code(out: Bytes, bits: Bits, code: int) -> Bits:
    """Append a code to the output, and return the new state. Eight bytes are written, whatever the code's length."""
    pending, filled = bits.pending | shift_down(code, LENGTH_BITS) << bits.filled, bits.filled + (code & LENGTH_MASK)
    put_word(out[bits.offset :], pending)
    return Bits(shift_down(pending, filled & 56), filled & 7, bits.offset + (filled >> 3))


@inline
def lightest(weights: Words, count: int) -> int:
    """Return the tree of least weight. Each weight has its tree's number in its lowest bits, so this vectorises."""
    least = JOINED
    for tree in range(count):
        least = min(least, weights[tree])
    return least & 511


def fill_lengths(counts: Words, count: int, floor: int, lengths: Words) -> int:
    """Fill in Huffman's code lengths, with no count taken for less than `floor`. Return the longest."""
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
    """Return a prefix code with its bits reversed, since deflate sends the highest bit first."""
    turned = 0
    for bit in range(length):
        turned = turned << 1 | value >> bit & 1
    return code_of(turned, length)


def fill_codes(counts: Words, count: int, codes: Words) -> None:
    """Fill in a canonical Huffman code for every symbol, seen or not, since the counts are only of a sample."""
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
