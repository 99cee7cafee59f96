"""What filters A and B hold of a row's k-mers: looked up as the rows come, or beforehand through bins."""

from typing import NamedTuple

from gpulighter._kernels.bins import BINS, ENTRIES_AHEAD, FETCH_AHEAD, Bins, bin_of
from gpulighter._kernels.bloom import bits_present, bucket_of
from gpulighter._kernels.kmers import HASH_GROUP, ROW_HASHES, ROW_WORDS, Row, hash_group, hash_row, kmer_count, load_row
from gpulighter._kernels.sampling import deep_hash, fragment_key, is_picked
from gpulighter._layout import Batch, Filter, SampleRule
from gpulighter._native.language import Bytes, Words, inline, kernel, local_words, prefetch

# Filter B's bucket follows filter A's in memory, so one fetch answers for both.
PAIR_WORDS = 4


class Answers(NamedTuple):
    """Per k-mer of a row, which of its bits each filter holds."""

    sampled: Bytes
    trusted: Bytes
    deep: Bytes  # in filter A, of its `deep_hash`; only through bins


@inline
def answers_from(answers: Answers, start: int) -> Answers:
    return Answers(answers.sampled[start:], answers.trusted[start:], answers.deep[start:])


@inline
def pair_of(sampled: Filter, hashed: int) -> Words:
    return bucket_of(Filter(sampled.words, sampled.buckets, PAIR_WORDS, 0), hashed)


@inline
def look_up(sampled: Filter, hashes: Words, start: int, stop: int, answers: Answers) -> None:
    """Fetch for the entries start..stop, and answer for as many, FETCH_AHEAD earlier."""
    for entry in range(start - FETCH_AHEAD, stop - FETCH_AHEAD):
        prefetch(pair_of(sampled, hashes[entry + FETCH_AHEAD]))
        hashed = hashes[entry]
        bucket = pair_of(sampled, hashed)
        in_sampled, in_trusted = bits_present(bucket, hashed), bits_present(bucket[2:], hashed)
        answers.sampled[entry] = in_sampled
        answers.trusted[entry] = in_trusted


def hash_and_look_up(sampled: Filter, row: Row, hashes: Words, start: int, answers: Answers) -> None:
    """A few of each in turn: a processor hashes for free while it waits for memory, but looks only so far ahead."""
    for first in range(0, kmer_count(row), HASH_GROUP):
        hash_group(row, first, hashes[start:])
        look_up(sampled, hashes, start + first, start + min(first + HASH_GROUP, kmer_count(row)), answers)


@inline
def answer_word(sampled: Filter, hashed: int) -> int:
    """The three answers, a byte each."""
    bucket = pair_of(sampled, hashed)
    return (
        bits_present(bucket, hashed)
        | bits_present(bucket[2:], hashed) << 8
        | bits_present(bucket, deep_hash(hashed)) << 16
    )


@kernel
def ask_rows(batch: Batch, sampling: SampleRule, read_rate: int, bins: Bins) -> None:
    """Deal out the k-mers of the rows that will be tested. Those that find their bin full are only counted."""
    space, hashes = local_words(ROW_WORDS), local_words(ROW_HASHES)
    for index in range(batch.count):
        if is_picked(fragment_key(batch, index, sampling), read_rate):
            row = load_row(batch, index, sampling.k, space)
            hash_row(row, hashes)
            for start in range(kmer_count(row)):
                number = bin_of(hashes[start])
                count, entries = bins.counts[number], bins.hashes[number * bins.capacity :]
                bins.counts[number] = count + 1
                if count < bins.capacity:
                    prefetch(entries[count + ENTRIES_AHEAD :])
                    entries[count] = hashes[start]


@kernel
def answer_bins(sampled: Filter, bins: Bins) -> None:
    """Put each hash's answer in its place."""
    for number in range(BINS):
        entries, count = bins.hashes[number * bins.capacity :], min(bins.counts[number], bins.capacity)
        for entry in range(count):
            prefetch(pair_of(sampled, entries[min(entry + FETCH_AHEAD, count - 1)]))
            entries[entry] = answer_word(sampled, entries[entry])
        bins.counts[number] = 0


def hash_and_recall(sampled: Filter, bins: Bins, row: Row, hashes: Words, answers: Answers) -> None:
    """Rows must come in the order in which they asked."""
    hash_row(row, hashes)
    for start in range(kmer_count(row)):
        number = bin_of(hashes[start])
        count, entries = bins.counts[number], bins.hashes[number * bins.capacity :]
        bins.counts[number] = count + 1
        if count < bins.capacity:
            prefetch(entries[count + ENTRIES_AHEAD :])
            word = entries[count]
        else:
            word = answer_word(sampled, hashes[start])
        answers.sampled[start], answers.trusted[start], answers.deep[start] = word, word >> 8, word >> 16
