"""Makes a batch about half as large, to be kept between passes. `_layout.KeptBatch` describes the format."""

import numpy as np

from gpulighter._layout import GROUP_WORDS, RECORD_SHIFT, TILE_ROWS, Batch, KeptBatch
from gpulighter._native.language import Bytes, Words, count_ones, inline, kernel, local_words, trailing_zeros


@inline
def copy_words(target: Words, source: Words, count: int) -> None:
    for at in range(count):
        target[at] = source[at]


@inline
def put_group(group: Words, out: Bytes, mask_at: int, header: Words) -> int:
    """Write the group's masks and its bytes that are not zero, and return where they end."""
    filled = 0
    for place in range(GROUP_WORDS):
        filled |= int(group[place] != 0) << place
    header[0], byte_at = filled | mask_at << 32, mask_at + count_ones(filled)
    while filled:
        word, mask = group[trailing_zeros(filled)], 0
        for byte in range(8):
            out[byte_at], is_stored = word >> 8 * byte, int(word >> 8 * byte & 255 != 0)
            mask, byte_at = mask | is_stored << byte, byte_at + is_stored
        out[mask_at] = mask
        filled, mask_at = filled & filled - 1, mask_at + 1
    return byte_at


@kernel
def compact(batch: Batch, words: Words, same_as_bytes: Bytes) -> int:
    """Write the words of the kept batch, and return how many there are."""
    tiles, differences = (batch.count + TILE_ROWS - 1) // TILE_ROWS, local_words(GROUP_WORDS)
    slots, first_row = batch.tiles[tiles], batch.rows[0] if batch.count else 0
    copy_words(words, batch.bases, slots)
    copy_words(words[slots:], batch.tiles, tiles + 1)
    words[slots + tiles + 1], headers, flag_groups = first_row, words[slots + tiles + 2 :], slots // GROUP_WORDS
    end = 8 * (slots + tiles + 2 + flag_groups + tiles)
    for group in range(flag_groups):
        end = put_group(batch.flags[group * GROUP_WORDS :], same_as_bytes, end, headers[group:])
    for tile in range(tiles):
        for index in range(tile * TILE_ROWS, (tile + 1) * TILE_ROWS):
            usual = first_row + (index << RECORD_SHIFT)
            differences[index % TILE_ROWS] = batch.rows[index] ^ usual if index < batch.count else 0
        end = put_group(differences, same_as_bytes, end, headers[flag_groups + tile :])
    # The last bytes are read a word at a time.
    return end // 8 + 2


def most_kept_words(batch: Batch) -> int:
    """Return an upper bound for the compact size: every word whole, with its mask byte and its share of a header."""
    slots, tiles = len(batch.bases), len(batch.tiles)
    return slots + tiles + (slots + tiles * TILE_ROWS) * 37 // 32 + 4


def compacted(batch: Batch) -> KeptBatch:
    """Return the batch as it is kept, in the front part of a larger array."""
    words = np.empty(most_kept_words(batch), np.int64)
    return KeptBatch(
        words[: compact(batch, words, words.view(np.uint8))], len(batch.bases), batch.count, batch.first_read
    )
