"""The adaptive kernels on one read, against a trusted set and costs that a test lays down itself."""

from typing import NamedTuple

import numpy as np

from gpulighter._backends.base import FilterId
from gpulighter._backends.cpu.backend import CpuBackend
from gpulighter._layout import (
    DEPTH_CLASSES,
    EVERY_READ,
    LENGTH_MASK,
    LEVELS,
    MAX_K,
    QUALITY_SCORES,
    STRONG,
    THRESHOLDS,
    CorrectRule,
    SampleRule,
    TrustRule,
)
from gpulighter._reads.parsing.in_memory import block_of
from gpulighter._reads.parsing.packing import NO_CODING, QualityCoding, batches_of
from gpulighter._stats.costs import STEP_COSTS, cost_table
from tests.support.reference import Bloom, kmers

K, SHORT_K, BUCKETS = 31, 15, 512
HIGH_QUALITY, LOW_QUALITY = 40, 10
RULE = CorrectRule(K, 16, 2, cost_table(tuple(range(QUALITY_SCORES)), ()), STEP_COSTS, 30, 15, 70, 0)


class Known(NamedTuple):
    """Sequences whose k-mers are in a filter, by tier."""

    strong: tuple = ()
    fair: tuple = ()
    weak: tuple = ()

    def buckets(self, k):
        bloom = Bloom(BUCKETS, 8)
        for bloom.bits, sequences in zip((8, 7, 6), self, strict=True):
            for kmer in (kmer for sequence in sequences for kmer in kmers(sequence, k)):
                bloom.add(kmer)
        return np.frombuffer(bytes(bloom), np.int64).reshape(-1, 2).copy()


def packed(read, costs):
    """A base's quality is its cost: HIGH_QUALITY, unless `costs` has its position.

    With None, there are no qualities.
    """
    qualities = bytes(33 + (costs or {}).get(position, HIGH_QUALITY) for position in range(len(read)))
    coding = NO_CODING if costs is None else QualityCoding(33, 19)
    return next(batches_of(block_of([read.encode()], [qualities]), coding, None, with_qualities=True))


def changes(read, costs, known, short=None, **rule):
    """The positions that are substituted. With `short`, there are two k-mer sizes."""
    backend = CpuBackend()
    backend.allocate(BUCKETS, (FilterId.SHORT, FilterId.TRUSTED))
    backend.merge_buckets(FilterId.TRUSTED, 0, known.buckets(K))
    backend.merge_buckets(FilterId.SHORT, 0, (short or Known()).buckets(SHORT_K))
    edits, _ = backend.correct(packed(read, costs), RULE._replace(short_k=SHORT_K if short else 0, **rule), True)
    return sorted((edits >> 2 & LENGTH_MASK).tolist())


def trusted_at(tier, read, costs):
    """Filter B after a read whose every position scores enough for the tier."""
    backend, thresholds = CpuBackend(), np.full((DEPTH_CLASSES, THRESHOLDS, MAX_K + 1), 255, np.uint8)
    thresholds[:, :tier] = 0
    backend.allocate(BUCKETS, (FilterId.SAMPLED, FilterId.TRUSTED))
    rule = TrustRule(thresholds, 0, 1, STRONG, 0, EVERY_READ)
    backend.trust([packed(read, costs).batch], SampleRule(K, 0, 1, LEVELS), rule)
    return backend.read_buckets(FilterId.TRUSTED, 0, BUCKETS)
