"""Pass 1: put a sample of the k-mers into filter A."""

from gpulighter._kernels.bloom import bits_present, bucket_of, fetched_hash, insert
from gpulighter._kernels.kmers import ROW_WORDS, kmer_at, kmer_count, load_row
from gpulighter._kernels.sampling import row_key, sampled_kmers
from gpulighter._layout import ROW_BASES, SAMPLED_BITS, Batch, Filter, SampleRule
from gpulighter._native.language import Words, kernel, local_words, trailing_zeros

# Few enough for the fetched buckets to be in the nearest cache still.
QUEUE = 256
QUEUE_WORDS = QUEUE + ROW_BASES


def insert_queued(sampled: Filter, queue: Words, count: int) -> None:
    """Look all up first: an atomic write stalls the look-ups around it, and most k-mers are there already."""
    missing = 0
    for entry in range(count):
        hashed = queue[entry]
        queue[missing] = hashed
        missing += bits_present(bucket_of(sampled, hashed), hashed) & SAMPLED_BITS != SAMPLED_BITS
    for entry in range(missing):
        insert(bucket_of(sampled, queue[entry]), queue[entry], SAMPLED_BITS)


@kernel
def sample_rows(batch: Batch, rule: SampleRule, sampled: Filter) -> None:
    space, queue, queued = local_words(ROW_WORDS), local_words(QUEUE_WORDS), 0
    for index in range(batch.count):
        row, key = load_row(batch, index, rule.k, space), row_key(batch, index, rule)
        for first in range(0, kmer_count(row), 64):
            picked = sampled_kmers(row, key, rule, first)
            while picked:
                queue[queued] = fetched_hash(sampled, kmer_at(row, first + trailing_zeros(picked)))
                queued += 1
                picked &= picked - 1
        if queued >= QUEUE or index == batch.count - 1:
            insert_queued(sampled, queue, queued)
            queued = 0
