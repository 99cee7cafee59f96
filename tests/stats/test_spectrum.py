"""The survey's estimate, from spectra that are laid down by counts."""

import numpy as np
import pytest

from gpulighter._methods.adaptive.parameters import weak_tail
from gpulighter._stats.spectrum import Spectrum, UnlearnableError, estimate_sample

K, GENOME = 21, 10_000


def spectrum(*groups):
    """Each group is the k-mers' counts, and the count of the sibling that outnumbers them, or 0."""
    counts = np.concatenate([counts for counts, _ in groups])
    sibling_counts = np.concatenate([np.full(len(counts), other) for counts, other in groups])
    reads = int(counts.sum()) // 80
    return Spectrum(
        K, reads, 100 * reads, 1, counts, sibling_counts, np.ones(100, np.int64), np.bincount([100], [80 * reads])
    )


def genome(depth, size=GENOME):
    return np.random.default_rng(0).poisson(depth, size).clip(1), 0


def errors(count, in_the_middle, elsewhere):
    return (np.full(in_the_middle, count), 60), (np.full(elsewhere * in_the_middle, count), 0)


def test_errors_at_the_ends_of_reads_are_not_taken_for_low_coverage_sequence():
    found = estimate_sample(spectrum(genome(60), *errors(1, 2000, 50), *errors(2, 200, 50)))
    assert (found.distinct_kmers, found.is_uneven) == (pytest.approx(GENOME, rel=0.02), False)


def test_a_little_debris_beside_a_high_coverage_genome_is_no_low_coverage_sequence():
    assert estimate_sample(spectrum(genome(60), *errors(1, 2000, K - 1), (np.full(1000, 2), 0))).low_depth > 40


def test_a_few_shallow_kmers_among_many_that_never_recur_teach_nothing():
    with pytest.raises(UnlearnableError, match="of 21-mers are seen more than once"):
        estimate_sample(spectrum((np.full(500, 4), 0), (np.ones(100_000, np.int64), 0)))


def test_low_coverage_sequence_gets_more_chances_to_be_weak():
    assert weak_tail(estimate_sample(spectrum(genome(6)))) > 2 * weak_tail(estimate_sample(spectrum(genome(60))))
