"""A fast deflate writer for ASCII text, whose output is the same on every CPU and on the GPU.

ISA-L is as small and nearly as fast, but picks its matches differently on each kind of CPU. This writer knows FASTQ
instead, and has two ways to find what repeats:
- Reads in no particular order need no search, and take a third of a general writer's time. Bases are literals, four to
  a look-up, qualities are runs, and a title is matched with the one before. A line then depends only on that title,
  which lets a GPU write many lines at once.
- Where reads overlap their neighbours, as sorted reads and amplicons do, a greedy search for matches does far better.

Either way the Huffman codes are learned from a sample, so the text is read once. The price is a few percent of size,
since every symbol needs a code, and that text beyond ASCII is left to zlib.

Functions named `put_` send tokens to a `Sink`, which counts or writes them, and return the new state of the bit stream.
"""

from typing import NamedTuple

from gpulighter._layout import LETTERS
from gpulighter._native.language import (
    Bytes,
    Words,
    bytes_equal,
    bytes_matching,
    inline,
    leading_zeros,
    local_words,
    shift_down,
    trailing_zeros,
    word_at_byte,
    wrapping_add,
    wrapping_mul,
)
from gpulighter._reads.compression.huffman import (
    LENGTH_MASK,
    LONGEST_CODE,
    LONGEST_WRITE,
    Bits,
    code_of,
    fill_codes,
    followed,
    put_code,
    reversed_code,
)

NEWLINE, AT, PLUS, GREATER, A, G, T = b"\n@+>AGT"
PACKED_LETTERS = int.from_bytes(LETTERS, "little")
ALL_32 = 0xFFFFFFFF
SHORTEST_MATCH, LONGEST_MATCH, WINDOW = 4, 258, 1 << 15
# Vector loads reach this far past the place in hand, so the text's last bytes are plain literals.
REACH = 66
# The search finds the latest place with the same eight bytes. Fewer bases than that cost less as literals.
SEARCHED_BYTES, HASH_BITS, HASH_FACTOR = 8, 13, 0x2545F4914F6CDD1D
HASH_SLOTS = 1 << HASH_BITS
# Room for a member's codes, and for `put_code` to write past its end.
OVERHEAD_BYTES = 128

# Symbols, without the literals past ASCII; and tokens, which stand for up to four symbols with their extra bits.
ASCII, END, FIRST_LENGTH, SYMBOLS, DISTANCE_SYMBOLS = 128, 128, 129, 158, 30
QUADS = SYMBOLS
LENGTHS = QUADS + 256
RUNS = LENGTHS + LONGEST_MATCH + 1
DISTANCES = RUNS + LONGEST_MATCH + 1
TOKENS = DISTANCES + DISTANCE_SYMBOLS


class Sink(NamedTuple):
    """Tokens are either counted, or written by their codes."""

    tokens: Words
    out: Bytes
    is_counting: int


@inline
def put(sink: Sink, bits: Bits, token: int, extra: int) -> Bits:
    """Put one token, followed by the code `extra` if that is not zero."""
    if sink.is_counting:
        sink.tokens[token] += 1
        return bits
    return put_code(sink.out, bits, followed(sink.tokens[token], extra) if extra else sink.tokens[token])


@inline
def put_two(sink: Sink, bits: Bits, first: int, second: int) -> Bits:
    """Put two tokens in one write."""
    if sink.is_counting:
        return put(sink, put(sink, bits, first, 0), second, 0)
    return put_code(sink.out, bits, followed(sink.tokens[first], sink.tokens[second]))


@inline
def put_match(sink: Sink, bits: Bits, length: int, distance: int) -> Bits:
    """Put a match, as its length and its distance."""
    extra = max(62 - leading_zeros(distance - 1), 0)
    bits = put(sink, bits, LENGTHS + length, 0)
    symbol = 2 * extra + (distance - 1 >> extra)
    return put(sink, bits, DISTANCES + symbol, code_of(distance - 1 & ~(-1 << extra), extra))


@inline
def put_literals(sink: Sink, bits: Bits, text: Bytes, start: int, stop: int) -> Bits:
    for at in range(start, stop):
        bits = put(sink, bits, text[at], 0)
    return bits


@inline
def count_bases(text: Bytes, start: int, stop: int) -> int:
    """Return how many bytes from `start` on, before `stop`, are capital A, C, G or T."""
    at = start
    while at < stop:
        found = bytes_equal(text[at:], 255 - 2, A) | bytes_equal(text[at:], 255, G) | bytes_equal(text[at:], 255, T)
        if found != ALL_32:
            return min(at + trailing_zeros(~found), stop) - start
        at += 32
    return stop - start


@inline
def two_quads(text: Bytes, at: int) -> int:
    """Return the codes of four bases side by side in the fourth byte, and of the next four in the last."""
    return wrapping_mul(word_at_byte(text, at) & 0x0606060606060606, 0x00820820)


@inline
def put_quads(sink: Sink, bits: Bits, text: Bytes, start: int, stop: int) -> Bits:
    """Put bases in groups of four, and four groups to a write as long as their codes are short enough."""
    at, codes = start, sink.tokens[QUADS:]
    while at + 16 <= stop and not sink.is_counting:
        near, far = two_quads(text, at), two_quads(text, at + 8)
        first, second = codes[near >> 24 & 255], codes[shift_down(near, 56)]
        third, fourth = codes[far >> 24 & 255], codes[shift_down(far, 56)]
        if wrapping_add(wrapping_add(first, second), wrapping_add(third, fourth)) & LENGTH_MASK > LONGEST_WRITE:
            break
        bits, at = put_code(sink.out, bits, followed(followed(first, second), followed(third, fourth))), at + 16
    for rest in range(at, stop, 4):
        bits = put(sink, bits, QUADS + (two_quads(text, rest) >> 24 & 255), 0)
    return bits


@inline
def put_runs(sink: Sink, bits: Bits, text: Bytes, start: int, stop: int) -> Bits:
    """Put text as literals, and as runs where at least three bytes in a row repeat the one before."""
    bits, last = put(sink, bits, text[start], 0), start
    for first in range(start + 1, stop, 64):
        inside = -1 if stop - first >= 64 else ~(-1 << stop - first)
        same = bytes_matching(text[first - 1 :], text[first:])
        same |= bytes_matching(text[first + 31 :], text[first + 32 :]) << 32
        same &= inside & ~int(first + 64 - last > LONGEST_MATCH)
        threes = same & shift_down(same, 1) & shift_down(same, 2)
        literals = inside & ~(threes | threes << 1 | threes << 2)
        while literals:
            at = first + trailing_zeros(literals)
            bits = put_two(sink, bits, RUNS + at - last - 1, text[at])
            last, literals = at, literals & literals - 1
    return put(sink, bits, RUNS + stop - last - 1, 0)


@inline
def shared_start(text: Bytes, first: int, second: int, most: int) -> int:
    """Return how many bytes, up to `most`, are the same from two places on."""
    length = 0
    while length < most:
        found = bytes_matching(text[first + length :], text[second + length :])
        length += trailing_zeros(~found)
        if found != ALL_32:
            break
    return min(length, most)


@inline
def shared_end(text: Bytes, first: int, second: int, most: int) -> int:
    """Return how many bytes, up to `most`, are the same before two places. The second is the earlier."""
    length = 0
    while length < most and second - length >= 32:
        found = bytes_matching(text[first - length - 32 :], text[second - length - 32 :])
        length += leading_zeros(found ^ ALL_32) - 32
        if found != ALL_32:
            break
    return min(length, most)


@inline
def put_title(sink: Sink, bits: Bits, text: Bytes, start: int, stop: int, earlier: int, earlier_stop: int) -> Bits:
    """Put a title line as matches with the earlier one. Fields may differ in width, so both ends are aligned."""
    ending = shared_end(text, stop, earlier_stop, min(stop - start, earlier_stop - earlier, LONGEST_MATCH))
    ending, at = ending * (ending >= SHORTEST_MATCH), start
    while at < stop - ending:
        same = bytes_matching(text[at:], text[at - start + earlier :]) & ~(-1 << min(stop - ending - at, 32))
        match = min(at + min(trailing_zeros(same & same >> 1 & same >> 2 & same >> 3), 29), stop - ending)
        bits = put_literals(sink, bits, text, at, match)
        length = shared_start(text, match, match - start + earlier, min(stop - ending - match, LONGEST_MATCH))
        at = match + length * (length >= SHORTEST_MATCH)
        bits = put_match(sink, bits, length, start - earlier) if at > match else bits
    return put_match(sink, bits, ending, stop - earlier_stop) if ending else bits


@inline
def after_line(text: Bytes, at: int, stop: int) -> int:
    """Return where the next line starts, or `stop`."""
    while at < stop:
        found = bytes_equal(text[at:], 255, NEWLINE)
        if found:
            return min(at + trailing_zeros(found) + 1, stop)
        at += 32
    return stop


@inline
def put_lines(sink: Sink, bits: Bits, text: Bytes, stop: int, size: int) -> Bits:
    """Put the first `stop` of `size` readable bytes line by line, without a search."""
    at, title, title_stop, is_qualities, safe = 0, -WINDOW - 1, 0, False, min(stop, size - REACH)
    while at < safe:
        end, first = after_line(text, at, safe), text[at]
        is_title = not is_qualities and (first == AT) | (first == PLUS) | (first == GREATER)
        if end - at < SHORTEST_MATCH:
            bits = put_literals(sink, bits, text, at, end)
        elif is_title and end - title <= WINDOW:
            bits = put_title(sink, bits, text, at, end, title, title_stop)
        else:
            rest = at + (0 if is_qualities else count_bases(text, at, end - 1) & ~3)
            bits = put_runs(sink, put_quads(sink, bits, text, at, rest), text, rest, end)
        title, title_stop = (at, end) if is_title and first != PLUS else (title, title_stop)
        at, is_qualities = end, is_title and first == PLUS
    return put_literals(sink, bits, text, at, stop)


@inline
def slot_for(text: Bytes, at: int) -> int:
    """Return the slot of the match table for the text that starts at `at`."""
    return shift_down(wrapping_mul(word_at_byte(text, at), HASH_FACTOR), 64 - HASH_BITS)


@inline
def put_searched(sink: Sink, bits: Bits, text: Bytes, stop: int, size: int) -> Bits:
    """Write the first `stop` of `size` readable bytes, taking each match as soon as it is found."""
    latest, at, written, safe = local_words(HASH_SLOTS), 1, 0, min(stop, size - REACH)
    for slot in range(HASH_SLOTS):
        latest[slot] = 0
    while at + SEARCHED_BYTES <= safe:
        slot = slot_for(text, at)
        earlier, latest[slot] = latest[slot], at
        if word_at_byte(text, earlier) == word_at_byte(text, at) and at - earlier <= WINDOW:
            length = shared_start(text, at, earlier, min(safe - at, LONGEST_MATCH))
            back = shared_end(text, at, earlier, min(at - written, LONGEST_MATCH - length))
            bits = put_match(sink, put_literals(sink, bits, text, written, at - back), back + length, at - earlier)
            at = written = at + length
        else:
            at += 1
    return put_literals(sink, bits, text, written, stop)


@inline
def put_text(sink: Sink, bits: Bits, text: Bytes, stop: int, size: int, searches: int) -> Bits:
    """Encode the text, with or without a search for matches."""
    return put_searched(sink, bits, text, stop, size) if searches else put_lines(sink, bits, text, stop, size)


@inline
def length_extra(length: int) -> int:
    """Return the number of extra bits that deflate gives a match of this length."""
    return 0 if length == LONGEST_MATCH else max(61 - leading_zeros(length - 3), 0)


@inline
def length_symbol(length: int) -> int:
    """Return deflate's symbol for a match of this length."""
    extra = length_extra(length)
    return SYMBOLS - 1 if length == LONGEST_MATCH else FIRST_LENGTH + 4 * extra + (length - 3 >> extra)


@inline
def letter_in(quad: int, place: int) -> int:
    """Return one of the four bases that a byte holds at two bits each, as a letter."""
    return PACKED_LETTERS >> 8 * (quad >> 2 * place & 3) & 255


def learn_codes(text: Bytes, stop: int, size: int, searches: int, codes: Words) -> int:
    """Fill in TOKENS codes, by the first `stop` bytes. Return about the size of a stream of those bytes."""
    counts, bits = local_words(TOKENS), 0
    for token in range(TOKENS):
        counts[token] = 0
    put_text(Sink(counts, text, 1), Bits(0, 0, 0), text, stop, size, searches)
    for place in range(4 * 256):
        counts[letter_in(place >> 2, place & 3)] += counts[QUADS + (place >> 2)]
    for length in range(3, LONGEST_MATCH + 1):
        counts[length_symbol(length)] += counts[LENGTHS + length] + counts[RUNS + length]
        counts[DISTANCES] += counts[RUNS + length]
        bits += (counts[LENGTHS + length] + counts[RUNS + length]) * length_extra(length)
    fill_codes(counts, SYMBOLS, codes)
    fill_codes(counts[DISTANCES:], DISTANCE_SYMBOLS, codes[DISTANCES:])
    for symbol in range(SYMBOLS):
        bits += counts[symbol] * (codes[symbol] & LENGTH_MASK)
    for symbol in range(DISTANCE_SYMBOLS):
        bits += counts[DISTANCES + symbol] * ((codes[DISTANCES + symbol] & LENGTH_MASK) + max((symbol >> 1) - 1, 0))
    for quad in range(256):
        codes[QUADS + quad] = 0
        for place in range(4):
            codes[QUADS + quad] = followed(codes[QUADS + quad], codes[letter_in(quad, place)])
    codes[RUNS] = 0
    for length in range(3, LONGEST_MATCH + 1):
        extra = length_extra(length)
        codes[LENGTHS + length] = followed(codes[length_symbol(length)], code_of(length - 3 & ~(-1 << extra), extra))
        codes[RUNS + length] = followed(codes[LENGTHS + length], codes[DISTANCES])
    return (bits >> 3) + OVERHEAD_BYTES


def put_opening(out: Bytes, bits: Bits, codes: Words) -> Bits:
    """Write the header of a last block with its own codes. Their lengths, and the symbol for zeros, take four bits."""
    is_last, is_dynamic, length_codes = 1, 2, 18
    bits = put_code(out, bits, code_of(is_last | is_dynamic << 1 | SYMBOLS - FIRST_LENGTH << 3, 8))
    bits = put_code(out, bits, code_of(DISTANCE_SYMBOLS - 1 | length_codes - 4 << 5, 9))
    for place in range(length_codes):
        bits = put_code(out, bits, code_of(4 * (place >= 2), 3))
    for symbol in range(SYMBOLS + DISTANCE_SYMBOLS):
        if symbol == ASCII:
            bits = put_code(out, bits, followed(reversed_code(LONGEST_CODE + 1, 4), code_of(256 - ASCII - 11, 7)))
        code = codes[symbol if symbol < SYMBOLS else DISTANCES + symbol - SYMBOLS]
        bits = put_code(out, bits, reversed_code(code & LENGTH_MASK, 4))
    return bits


def deflate_piece(text: Bytes, stop: int, size: int, searches: int, codes: Words, out: Bytes) -> int:
    """Write the first `stop` of `size` readable bytes as a stream, and return its size.

    It takes at most twice its text, and OVERHEAD_BYTES.
    """
    bits = put_text(Sink(codes, out, 0), put_opening(out, Bits(0, 0, 0), codes), text, stop, size, searches)
    bits = put_code(out, bits, codes[END])
    return bits.offset + (bits.filled > 0)
