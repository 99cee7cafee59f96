"""The sample pass: puts a random sample of the k-mer occurrences into filter A."""

from gpulighter._kernels.bins import QUEUE, Bins, insert_queued
from gpulighter._kernels.bloom import bucket_of, insert
from gpulighter._kernels.kmers import ROW_HASHES, ROW_WORDS, Row, hash_row, is_known, kmer_count, known_kmers, load_row
from gpulighter._kernels.sampling import drawn_kmers, end_hash, fragment_key, is_drawn, upper_levels_hash
from gpulighter._layout import LEVEL_SHIFT, NEXT_LEVEL_BITS, ROW_BASES, SAMPLED_BITS, Batch, Filter, SampleRule
from gpulighter._native.language import Words, inline, kernel, local_bytes, local_words, trailing_zeros

QUEUE_ENTRIES = QUEUE + ROW_BASES


@inline
def level_bits(key: int, hashed: int, rule: SampleRule, level: int) -> int:
    """Return the bits to set for a level that was sampled, with those of the next level if that was too."""
    return SAMPLED_BITS | NEXT_LEVEL_BITS * is_drawn(key, hashed, rule, level + 1)


def sample_ends(row: Row, key: int, rule: SampleRule, hashes: Words, sampled: Filter) -> None:
    """Sample the row's first and last k-mer `end_draws` more times, each time under another hash."""
    for side in range(2 if kmer_count(row) > 0 else 0):
        start = side * (kmer_count(row) - 1)
        for number in range(rule.end_draws if is_known(row, start) else 0):
            hashed = end_hash(hashes[start], number)
            if is_drawn(key, hashed, rule, 0):
                insert(bucket_of(sampled, hashed), hashed, level_bits(key, hashed, rule, 0))
            if is_drawn(key, hashed, rule, 2):
                insert(bucket_of(sampled, hashed), upper_levels_hash(hashed), level_bits(key, hashed, rule, 2))


@kernel
def sample_rows(batch: Batch, rule: SampleRule, sampled: Filter, bins: Bins) -> None:
    """Sample the k-mers of a batch into filter A."""
    space, hashes = local_words(ROW_WORDS), local_words(ROW_HASHES)
    queue, bits, queued = local_words(QUEUE_ENTRIES), local_bytes(QUEUE_ENTRIES), 0
    second_rate = rule.rate >> LEVEL_SHIFT if rule.levels > 1 else 0
    for index in range(batch.count):
        row, key = load_row(batch, index, rule.k, space), fragment_key(batch, index, rule)
        hash_row(row, hashes)
        for first in range(0, kmer_count(row), 64):
            picked = drawn_kmers(row, key, rule.rate, hashes, first) & known_kmers(row, first)
            on_next_level = drawn_kmers(row, key, second_rate, hashes, first) & picked
            while picked:
                offset = trailing_zeros(picked)
                hashed = hashes[first + offset]
                queue[queued], bits[queued] = hashed, SAMPLED_BITS | NEXT_LEVEL_BITS & -(on_next_level >> offset & 1)
                queued += 1
                picked &= picked - 1
            while on_next_level:
                hashed = hashes[first + trailing_zeros(on_next_level)]
                if is_drawn(key, hashed, rule, 2):
                    insert(bucket_of(sampled, hashed), upper_levels_hash(hashed), level_bits(key, hashed, rule, 2))
                on_next_level &= on_next_level - 1
        if rule.end_draws:
            sample_ends(row, key, rule, hashes, sampled)
        if queued >= QUEUE or index == batch.count - 1:
            insert_queued(sampled, bins, queue, bits, queued)
            queued = 0
