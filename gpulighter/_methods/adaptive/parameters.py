"""What the adaptive method reads off the survey: k, alpha, the filters' size and the position test."""

import math

import numpy as np

from gpulighter._layout import (
    CLASS_STEPS,
    EVERY_READ,
    LEVELS,
    MAX_K,
    STRONG,
    ShortRule,
    TrustRule,
)
from gpulighter._methods.base import Basis, fitting_k, shortest_specific_k
from gpulighter._methods.sampled import (
    entries_at,
    room_for,
)
from gpulighter._reads.parsing.qualities import high_quality_error_rate, shares_of_anchorless_errors
from gpulighter._stats.position_test import TestConditions, depth_class, recurrence, thresholds
from gpulighter._stats.spectrum import Estimate, depth_at, depth_ratio
from gpulighter._tuning.adaptive import (
    ADAPTIVE_BYTES_PER_BASE,
    ADAPTIVE_SAMPLED_DEPTH,
    KMERS_PER_BUCKET,
    LONG_DEPTH_KEPT,
    LONG_KMER_DEPTH,
    LONGEST_DEFAULT_K,
    LOW_COVERAGE_DEPTH,
    LOW_COVERAGE_WEAK_TAIL,
    MAX_ANCHORLESS_SHARE,
    MAX_DEFAULT_ALPHA,
    MIN_DEPTH_KEPT,
    MIN_K_DIFFERENCE,
    MIN_KMER_DEPTH,
    MIN_ROOMY_ALPHA,
    MIN_TESTED_SHARE,
    PLANNED_DEPTH_FACTOR,
    PLANNED_PERCENTILE,
    RARE_SHARE,
    REPEAT_SITES,
    ROOMY_KMERS_PER_BUCKET,
    SAFE_ERRORS,
    SAFE_SHARE,
    SHORT_DEPTH,
    SHORT_READ_SHARE,
    TESTED_DEPTH,
    UNEVEN_GROWTH,
    VERY_LONG_KMER_DEPTH,
    WEAK_TAIL,
)
from gpulighter._tuning.common import USUAL_K


def _planned_depth(basis: Basis, k: int) -> float:
    sample = basis.estimate
    depth = min(sample.kmer_depth, PLANNED_DEPTH_FACTOR * sample.depth_below(PLANNED_PERCENTILE))
    return depth * depth_ratio(k, basis.spectrum, sample)


def _shortest_k(basis: Basis) -> int:
    length, specific = basis.spectrum.read_length, shortest_specific_k(basis.genome_size)
    usual = min(max(USUAL_K, 2 * specific - 15), int(SHORT_READ_SHARE * length) | 1)
    return fitting_k(max(usual, specific), length)


def _only_k(basis: Basis) -> int:
    """As long as the noisiest reads can afford: a longer k-mer settles more repeats, but is seen whole less often."""
    shortest = _shortest_k(basis)
    # Only qualities could show that no reads are too noisy for a longer one.
    if not all(one.has_varying_qualities for one in basis.inputs):
        return shortest
    longer = range(shortest + 2, LONGEST_DEFAULT_K + 1, 2)
    least_depth = max(MIN_KMER_DEPTH, MIN_DEPTH_KEPT * _planned_depth(basis, 1))
    of_inputs = zip(basis.qualities, basis.inputs, strict=True)
    anchorless = (shares_of_anchorless_errors(profile, one.coding, shortest, longer) for profile, one in of_inputs)
    for k, *shares in zip(longer, *anchorless, strict=True):
        if _planned_depth(basis, k) < least_depth or max(shares) > MAX_ANCHORLESS_SHARE:
            return k - 2
    return max(longer, default=shortest)


def choose_kmer_sizes(basis: Basis) -> tuple[int, int | None]:
    """k, and the short k if repeats call for two. Noisy reads then have no say in how long k is."""
    if basis.k:
        return basis.k, None
    shortest, least_depth = _shortest_k(basis), min(LONG_KMER_DEPTH, LONG_DEPTH_KEPT * _planned_depth(basis, 1))
    affordable = [
        k
        for k in range(
            shortest + MIN_K_DIFFERENCE, min(MAX_K, int(SHORT_READ_SHARE * basis.spectrum.read_length)) + 1, 2
        )
        if _planned_depth(basis, k) >= (least_depth if k <= LONGEST_DEFAULT_K else VERY_LONG_KMER_DEPTH)
    ]
    if affordable and basis.estimate.copy_sites >= REPEAT_SITES:
        return affordable[-1], shortest
    return _only_k(basis), None


def short_rule(basis: Basis, k: int, short_k: int) -> ShortRule:
    share = min(SHORT_DEPTH / _planned_depth(basis, short_k), 1)
    return ShortRule(short_k, min((k - short_k + 1) // 2, MIN_K_DIFFERENCE), round(EVERY_READ * share))


def _within(basis: Basis, k: int, alpha: float, room: float) -> float:
    while entries_at(basis, k, alpha, LEVELS) > room:
        alpha *= 0.97
    return alpha


def choose_alpha(basis: Basis, k: int, has_two_k: bool) -> tuple[float, int]:
    """With the filters' size, which follows the distinct sequence: where errors need more, alpha gives way."""
    sample = basis.estimate
    wanted = min(MAX_DEFAULT_ALPHA, ADAPTIVE_SAMPLED_DEPTH / max(_planned_depth(basis, k), 1))
    buckets = room_for(basis, wanted, ADAPTIVE_BYTES_PER_BASE, has_two_k)
    if sample.is_uneven:
        enough = math.ceil(entries_at(basis, k, wanted, LEVELS) / KMERS_PER_BUCKET)
        buckets = min(max(buckets, enough), UNEVEN_GROWTH * buckets)
    needed = _within(basis, k, wanted, max(KMERS_PER_BUCKET * buckets, 2 * sample.distinct_kmers))
    return max(needed, _within(basis, k, MIN_ROOMY_ALPHA, ROOMY_KMERS_PER_BUCKET * buckets)), buckets


def _safe_copies(basis: Basis, k: int) -> float:
    sample = basis.estimate
    wrong_from = np.cumsum(sample.wrong_kmers[::-1])[::-1] * k / basis.spectrum.k
    affordable = sample.counts[np.argmax(wrong_from <= SAFE_ERRORS * sample.distinct_kmers)]
    return max(SAFE_SHARE * sample.kmer_depth, affordable) * depth_ratio(k, basis.spectrum, sample)


def _high_quality_error_rate(basis: Basis) -> float:
    rates = [
        high_quality_error_rate(profile, one.coding, basis.estimate.error_rate)
        for one, profile in zip(basis.inputs, basis.qualities, strict=True)
    ]
    return float(np.average(rates, weights=[one.index.bases for one in basis.inputs]))


def _suspect_classes(basis: Basis, alpha: float) -> int:
    """None, unless some of the sample lies so deep that its errors recur, and filter A's third level shows it."""
    sample = basis.estimate
    highest = sample.counts[sample.true_kmers > 0].max()
    if RARE_SHARE * highest <= sample.kmer_depth or recurrence(highest, sample.error_rate) <= 1:
        return 0
    return min(depth_class(alpha, RARE_SHARE * highest) + 1, CLASS_STEPS + CLASS_STEPS // 2)


def _tested_share(basis: Basis, k: int) -> float:
    """One passing read puts a k-mer into filter B, so where even thin sequence has many, some can be spared.

    Alleles are thinner than the survey shows, and need every read.
    """
    if basis.estimate.is_uneven or basis.estimate.heterozygosity or basis.estimate.rare_alleles:
        return 1.0
    low_depth = basis.estimate.low_depth * depth_at(k, basis.spectrum, basis.estimate) / basis.estimate.kmer_depth
    return float(np.clip(TESTED_DEPTH / max(low_depth, 1), MIN_TESTED_SHARE, 1))


def weak_tail(sample: Estimate) -> float:
    return LOW_COVERAGE_WEAK_TAIL if sample.low_depth <= LOW_COVERAGE_DEPTH else WEAK_TAIL


def trust_rule(basis: Basis, k: int, alpha: float, false_positive_rate: float) -> TrustRule:
    sample, depth = basis.estimate, depth_at(k, basis.spectrum, basis.estimate)
    conditions = TestConditions(
        k,
        alpha,
        false_positive_rate,
        depth,
        sample.error_rate,
        _high_quality_error_rate(basis),
        sample.heterozygosity,
        sample.rare_alleles,
        weak_tail(sample),
        _safe_copies(basis, k),
    )
    read_rate = round(EVERY_READ * _tested_share(basis, k))
    return TrustRule(
        thresholds(conditions), depth_class(alpha, depth), 1, STRONG, _suspect_classes(basis, alpha), read_rate
    )
