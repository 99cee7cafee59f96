"""Blocked Bloom filters. A hash picks one 128-bit bucket and up to eight bits, two in each 32-bit word."""

from gpulighter._kernels.kmers import LOW_HALF, Kmer, hash_of
from gpulighter._layout import ABSENT, Filter
from gpulighter._native.language import (
    Words,
    atomic_or,
    high_product,
    inline,
    prefetch,
    salted_bits,
    salted_pattern,
    trailing_zeros,
)

BITS_BELOW_WEAK = 5
SALTS = (0x8F1BBCDD, 0x5BD1E995, 0xC2B2AE35, 0x27D4EB2F, 0x165667B1, 0xA54FF53B, 0x7FEB352D, 0xE6546B65)


@inline
def bucket_of(bloom: Filter, hashed: int) -> Words:
    """Return the bucket for a hash.

    The hash's lower half picks the bits, and has a say in the bucket only where the upper half cannot reach all.
    """
    picking = -1 if bloom.buckets > LOW_HALF else ~LOW_HALF
    return bloom.words[high_product(hashed & picking, bloom.buckets) * bloom.stride :]


@inline
def bits_present(bucket: Words, hashed: int) -> int:
    """Return which of the k-mer's eight bits are set in its bucket."""
    return salted_bits(bucket, hashed, SALTS)


@inline
def insert(bucket: Words, hashed: int, bits: int) -> None:
    """Set those of the k-mer's eight bits that `bits` names. An atomic write is made only if one is missing."""
    first, second = salted_pattern(hashed, bits, SALTS, 0), salted_pattern(hashed, bits, SALTS, 1)
    if first & ~bucket[0]:
        atomic_or(bucket, first)
    if second & ~bucket[1]:
        atomic_or(bucket[1:], second)


@inline
def tier_of_hash(trusted: Filter, hashed: int) -> int:
    """Return how far filter B trusts the k-mer with this hash."""
    bits = bits_present(bucket_of(trusted, hashed), hashed)
    # Each bit beyond the weak ones that is set, with all before it, is one tier more.
    return trailing_zeros(~bits) - BITS_BELOW_WEAK if bits & trusted.least_bits == trusted.least_bits else ABSENT


@inline
def is_trusted(trusted: Filter, hashed: int) -> bool:
    return bits_present(bucket_of(trusted, hashed), hashed) & trusted.least_bits == trusted.least_bits


@inline
def tier_of(trusted: Filter, kmer: Kmer) -> int:
    return tier_of_hash(trusted, hash_of(kmer))


@inline
def fetched_hash(bloom: Filter, kmer: Kmer) -> int:
    """Return the k-mer's hash, and prefetch its bucket."""
    hashed = hash_of(kmer)
    prefetch(bucket_of(bloom, hashed))
    return hashed
