"""Blocked Bloom filters. A hash picks one 128-bit block and up to eight bits, two in each 32-bit word."""

from gpulighter._kernels.kmers import LOW_HALF, Kmer, hash_of
from gpulighter._layout import STRONG_BITS, Filter
from gpulighter._native.language import Words, atomic_or, inline, prefetch, salted_bits, shift_down, wrapping_mul

SALTS = (0x8F1BBCDD, 0x5BD1E995, 0xC2B2AE35, 0x27D4EB2F, 0x165667B1, 0xA54FF53B, 0x7FEB352D, 0xE6546B65)


@inline
def block_of(bloom: Filter, hashed: int) -> Words:
    return bloom.words[shift_down(wrapping_mul(shift_down(hashed, 32), bloom.blocks & LOW_HALF), 32) * bloom.stride :]


@inline
def bits_present(block: Words, hashed: int) -> int:
    return salted_bits(block, hashed, SALTS)


@inline
def insert(block: Words, hashed: int, bits: int) -> None:
    first, second = 0, 0
    for lane in range(8):
        bit = ((bits >> lane) & 1) << ((wrapping_mul(hashed, SALTS[lane]) >> 27 & 31) + 32 * (lane & 1))
        if lane & 2:
            second |= bit
        else:
            first |= bit
    if first & ~block[0]:
        atomic_or(block, first)
    if second & ~block[1]:
        atomic_or(block[1:], second)


@inline
def tier_of_hash(trusted: Filter, hashed: int) -> int:
    bits = bits_present(block_of(trusted, hashed), hashed)
    return int(bits & trusted.least_bits == trusted.least_bits) + int(bits == STRONG_BITS)


@inline
def tier_of(trusted: Filter, kmer: Kmer) -> int:
    return tier_of_hash(trusted, hash_of(kmer))


@inline
def fetched_hash(bloom: Filter, kmer: Kmer) -> int:
    """The k-mer's hash, with its block on the way to the cache."""
    hashed = hash_of(kmer)
    prefetch(block_of(bloom, hashed))
    return hashed
