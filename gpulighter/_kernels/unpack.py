"""Restores a batch that was kept between passes. `_layout.KeptBatch` describes the format."""

from gpulighter._layout import GROUP_WORDS, RECORD_SHIFT, TILE_ROWS, KeptBatch
from gpulighter._native.language import Words, count_ones, kernel, trailing_zeros, word_at_byte


@kernel
def unpack_words(kept: KeptBatch, words: Words) -> None:
    """Write the batch's flags, and behind them its rows, which are padded to whole groups."""
    tiles = (kept.count + TILE_ROWS - 1) // TILE_ROWS
    first_row, headers = kept.words[kept.slots + tiles + 1], kept.words[kept.slots + tiles + 2 :]
    for group in range(kept.slots // GROUP_WORDS + tiles):
        first, filled, mask_at = group * GROUP_WORDS, headers[group] & 0xFFFFFFFF, headers[group] >> 32
        byte_at, of_group = mask_at + count_ones(filled), words[group * GROUP_WORDS :]
        for place in range(GROUP_WORDS):
            of_group[place] = first_row + (first + place - kept.slots << RECORD_SHIFT) if first >= kept.slots else 0
        while filled:
            mask, stored, word = word_at_byte(kept.words, mask_at) & 255, word_at_byte(kept.words, byte_at), 0
            for byte in range(8):
                is_stored = mask >> byte & 1
                word |= (stored & 255 * is_stored) << 8 * byte
                stored >>= 8 * is_stored
            of_group[trailing_zeros(filled)] ^= word
            filled, mask_at, byte_at = filled & filled - 1, mask_at + 1, byte_at + count_ones(mask)
