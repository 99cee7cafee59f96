"""Moving blocks into and out of a filter."""

from gpulighter._layout import Filter
from gpulighter._native.language import Words, atomic_or, kernel


@kernel
def merge_blocks(bloom: Filter, start: int, count: int, blocks: Words) -> None:
    for word in range(2 * count):
        target = bloom.words[(start + (word >> 1)) * bloom.stride + (word & 1) :]
        if blocks[word] & ~target[0]:
            atomic_or(target, blocks[word])


@kernel
def read_blocks(bloom: Filter, start: int, count: int, blocks: Words) -> None:
    for word in range(2 * count):
        blocks[word] = bloom.words[(start + (word >> 1)) * bloom.stride + (word & 1)]
