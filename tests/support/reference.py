"""Lighter's three passes in plain Python, on strings: what the kernels must agree with."""

import re
from math import comb

from tests.support.reads import reverse_complement

MASK, FOLD, SPREAD = 2**64 - 1, 0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93
SALTS = (0x8F1BBCDD, 0x5BD1E995, 0xC2B2AE35, 0x27D4EB2F, 0x165667B1, 0xA54FF53B, 0x7FEB352D, 0xE6546B65)


def spread(value):
    return (value ^ value >> 32) * SPREAD & MASK


def kmer_hash(kmer):
    def of_strand(strand):
        low, high = (sum(1 << at for at, base in enumerate(strand) if base in bases) for bases in ("CG", "TG"))
        return (high * FOLD ^ low << 32 ^ low >> 32) & MASK

    return spread(min(of_strand(kmer), of_strand(reverse_complement(kmer))))


def bucket_number(hashed, buckets):
    return (hashed >> 32) * buckets >> 32 if buckets < 2**32 else hashed * buckets >> 64


class Bloom:
    def __init__(self, buckets, bits):
        self.buckets, self.bits = [0] * buckets, bits

    def _place(self, kmer):
        hashed, pattern = kmer_hash(kmer), 0
        for lane in range(self.bits):
            pattern |= 1 << (hashed * SALTS[lane] % 2**32 >> 27) + 32 * (lane % 4)
        return bucket_number(hashed, len(self.buckets)), pattern

    def add(self, kmer):
        bucket, pattern = self._place(kmer)
        self.buckets[bucket] |= pattern

    def __contains__(self, kmer):
        bucket, pattern = self._place(kmer)
        return "N" not in kmer and self.buckets[bucket] & pattern == pattern

    def __bytes__(self):
        return b"".join(bucket.to_bytes(16, "little") for bucket in self.buckets)


def kmers(sequence, k):
    return [sequence[start : start + k] for start in range(len(sequence) - k + 1)]


def is_sampled(seed, read, kmer, rate):
    key = spread(spread(read // 2 * FOLD + spread(seed) & MASK))
    return ((kmer_hash(kmer) ^ key) * SPREAD & MASK) >> 32 < rate


def sample(reads, k, seed, rate, buckets):
    sampled = Bloom(buckets, 4)
    for number, read in enumerate(reads):
        for kmer in kmers(read.sequence, k):
            if "N" not in kmer and is_sampled(seed, number, kmer, rate):
                sampled.add(kmer)
    return sampled


def threshold(overlapping, alpha, false_positive_rate):
    chance = 1 - (1 - false_positive_rate) * (1 - alpha) ** max(2, 0.2 / alpha)
    mass = [
        comb(overlapping, hits) * chance**hits * (1 - chance) ** (overlapping - hits) for hits in range(overlapping + 1)
    ]
    return next(hits for hits in range(overlapping + 2) if sum(mass[:hits]) >= 0.995)


def trust(reads, k, sampled, alpha, false_positive_rate, low_quality):
    trusted, needed = (
        Bloom(len(sampled.buckets), 8),
        [threshold(count, alpha, false_positive_rate) for count in range(k + 1)],
    )
    for read in reads:
        found = [None if "N" in kmer else kmer in sampled for kmer in kmers(read.sequence, k)]
        passes = []
        for position, quality in enumerate(read.quality):
            over = [hit for hit in found[max(position - k + 1, 0) : position + 1] if hit is not None]
            passes.append(sum(over) >= needed[len(over)] and ord(quality) - 33 > low_quality)
        for start, kmer in enumerate(kmers(read.sequence, k)):
            if "N" not in kmer and all(passes[start : start + k]):
                trusted.add(kmer)
    return trusted


def _replaced(sequence, position, base):
    return sequence[:position] + base + sequence[position + 1 :]


def _score(sequence, start, k, trusted):
    """Trusted k-mers in a row from `start`, at most k, going on past the read's end as the filter allows."""
    most = min(k, len(sequence) - k + 1 - start + k // 2)
    for run in range(most):
        kmer = sequence[start + run : start + run + k]
        choices = [kmer] if len(kmer) == k else [kmer + base for base in "ACTG"]
        if (found := next((choice for choice in choices if choice in trusted), None)) is None:
            return run
        sequence += found[len(kmer) :]
    return most


def _best(sequence, start, k, trusted):
    """The best score of a new last base for the k-mer, and the read with it; None for no base or a tie."""
    trials = [_replaced(sequence, start + k - 1, base) for base in "ACGT" if base != sequence[start + k - 1]]
    *_, (second, _), (score, best) = sorted((_score(trial, start, k, trusted), trial) for trial in trials)
    return score, best if score > second else None


def _rightwards(sequence, anchor, k, trusted):
    for start in range(anchor + 1, len(sequence) - k + 1):
        if sequence[start : start + k] in trusted:
            continue
        score, best = _best(sequence, start, k, trusted)
        for back in range(1, min(4, start - anchor)) if score < min(k, len(sequence) - k + 1 - start) else ():
            earlier_score, earlier = _best(sequence, start - back, k, trusted)
            if earlier and earlier_score - back > score:
                score, best = earlier_score - back, earlier
        if best is None:
            return sequence, start + k
        sequence, anchor = best, start
    return sequence, len(sequence)


def _longest_run(sequence, k, trusted):
    flags = "".join("x" if kmer in trusted else " " for kmer in kmers(sequence, k))
    run = max(flags.split(), key=len, default="")
    return flags.index(run), len(run)


def _correct_stretch(sequence, k, trusted):
    first, length = _longest_run(sequence, k, trusted)
    if length == 0:
        trials = [_replaced(sequence, at, base) for at in range(len(sequence)) for base in "ACGT"]
        best = max(trials, key=lambda trial: _longest_run(trial, k, trusted)[1], default=sequence)
        return _correct_stretch(best, k, trusted) if _longest_run(best, k, trusted)[1] >= 2 else sequence
    sequence, rest = _rightwards(sequence, first, k, trusted)
    sequence = sequence[:rest] + _correct_stretch(sequence[rest:], k, trusted)
    mirror, rest = _rightwards(reverse_complement(sequence), len(sequence) - k - (first + length - 1), k, trusted)
    return reverse_complement(mirror[:rest] + _correct_stretch(mirror[rest:], k, trusted))


def _supported(read, fixed, k, trusted, low_quality, least_run):
    """The read with only those substitutions that lie in a long enough run of trusted k-mers."""
    kept = read.sequence
    for run in re.finditer("x+", "".join("x" if kmer in trusted else " " for kmer in kmers(fixed, k))):
        changed = [at for at in range(run.start(), run.end() + k - 1) if fixed[at] != read.sequence[at]]
        needed = sum(
            1 if read.sequence[at] == "N" or ord(read.quality[at]) - 33 <= low_quality else 2 for at in changed
        )
        for at in changed if len(run[0]) >= least_run + max(needed, 2) else ():
            kept = _replaced(kept, at, fixed[at])
    return kept


def correct(read, k, trusted, low_quality, limit, least_run):
    fixed = _supported(read, _correct_stretch(read.sequence, k, trusted), k, trusted, low_quality, least_run)
    changed = [at for at, base in enumerate(fixed) if base != read.sequence[at]]
    for first in changed:
        window = [at for at in changed if first <= at < first + 20]
        if (
            sum(0.5 if ord(read.quality[at]) - 33 <= low_quality else 1 for at in window if read.sequence[at] != "N")
            > limit
        ):
            for at in window:
                fixed = _replaced(fixed, at, read.sequence[at])
    return fixed
