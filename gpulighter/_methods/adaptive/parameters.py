"""Chooses the adaptive method's parameters from the survey: k, alpha, the Bloom filters' size and the position test."""

import math

import numpy as np

from gpulighter._layout import (
    EVERY_READ,
    LEVELS,
    MAX_K,
    STRONG,
    ShortRule,
    TrustRule,
)
from gpulighter._methods.base import BuildContext, fitting_k, shortest_specific_k
from gpulighter._methods.sampled import (
    entries_at,
    initial_buckets,
)
from gpulighter._reads.parsing.qualities import high_quality_error_rate, shares_of_anchorless_errors
from gpulighter._stats.position_test import PositionConditions, depth_class, recurrence, thresholds
from gpulighter._stats.spectrum import Estimate, depth_at, depth_ratio
from gpulighter._tuning.adaptive import (
    ADAPTIVE_BYTES_PER_BASE,
    ADAPTIVE_SAMPLED_DEPTH,
    ALPHA_STEP,
    DOUBLED_FROM_K,
    KMERS_PER_BUCKET,
    LONG_DEPTH_KEPT,
    LONG_KMER_DEPTH,
    LONGEST_DEFAULT_K,
    LOW_COVERAGE_DEPTH,
    LOW_COVERAGE_WEAK_TAIL,
    MAX_ANCHORLESS_SHARE,
    MAX_DEFAULT_ALPHA,
    MAX_SUSPECT_CLASS,
    MIN_DEPTH_KEPT,
    MIN_ENTRIES_PER_KMER,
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


def _planned_depth(context: BuildContext, k: int) -> float:
    """Return the k-mer depth to choose parameters for: the typical one, or less if much of the sample has less."""
    estimate = context.estimate
    depth = min(estimate.kmer_depth, PLANNED_DEPTH_FACTOR * estimate.depth_below(PLANNED_PERCENTILE))
    return depth * depth_ratio(k, context.spectrum, estimate)


def _shortest_k(context: BuildContext) -> int:
    """Return the shortest k that suits the genome's size and the reads' length."""
    length, specific = context.spectrum.read_length, shortest_specific_k(context.genome_size)
    usual = min(max(USUAL_K, 2 * specific - DOUBLED_FROM_K), int(SHORT_READ_SHARE * length) | 1)
    return fitting_k(max(usual, specific), length)


def _only_k(context: BuildContext) -> int:
    """Return the k for a job with one size: the longest that the coverage and the noisiest reads allow.

    A longer k-mer resolves more repeats, but is free of errors less often.
    """
    shortest = _shortest_k(context)
    # Only qualities could show that no reads are too noisy for a longer one.
    if not all(input_file.has_varying_qualities for input_file in context.inputs):
        return shortest
    longer = range(shortest + 2, LONGEST_DEFAULT_K + 1, 2)
    least_depth = max(MIN_KMER_DEPTH, MIN_DEPTH_KEPT * _planned_depth(context, 1))
    of_inputs = zip(context.qualities, context.inputs, strict=True)
    anchorless = (
        shares_of_anchorless_errors(profile, input_file.coding, shortest, longer) for profile, input_file in of_inputs
    )
    for k, *shares in zip(longer, *anchorless, strict=True):
        if _planned_depth(context, k) < least_depth or max(shares) > MAX_ANCHORLESS_SHARE:
            return k - 2
    return max(longer, default=shortest)


def choose_kmer_sizes(context: BuildContext) -> tuple[int, int | None]:
    """Return k, and a shorter second k if the genome's repeats call for one.

    With two sizes, noisy reads are served by the short one, and so do not limit the long one.
    """
    if context.k:
        return context.k, None
    shortest, least_depth = _shortest_k(context), min(LONG_KMER_DEPTH, LONG_DEPTH_KEPT * _planned_depth(context, 1))
    affordable = [
        k
        for k in range(
            shortest + MIN_K_DIFFERENCE, min(MAX_K, int(SHORT_READ_SHARE * context.spectrum.read_length)) + 1, 2
        )
        if _planned_depth(context, k) >= (least_depth if k <= LONGEST_DEFAULT_K else VERY_LONG_KMER_DEPTH)
    ]
    if affordable and context.estimate.copy_sites >= REPEAT_SITES:
        return affordable[-1], shortest
    return _only_k(context), None


def short_rule(context: BuildContext, k: int, short_k: int) -> ShortRule:
    """Return the parameters for filling filter C with short k-mers."""
    share = min(SHORT_DEPTH / _planned_depth(context, short_k), 1)
    return ShortRule(short_k, min((k - short_k + 1) // 2, MIN_K_DIFFERENCE), round(EVERY_READ * share))


def _within(context: BuildContext, k: int, alpha: float, room: float) -> float:
    """Return alpha, lowered until filter A gets at most `room` entries."""
    while entries_at(context, k, alpha, LEVELS) > room:
        alpha *= ALPHA_STEP
    return alpha


def choose_alpha(context: BuildContext, k: int, has_two_k: bool) -> tuple[float, int]:
    """Return alpha and the number of buckets in each Bloom filter.

    The size follows the amount of distinct sequence. Where errors would need more, alpha is lowered instead.
    """
    estimate = context.estimate
    wanted = min(MAX_DEFAULT_ALPHA, ADAPTIVE_SAMPLED_DEPTH / max(_planned_depth(context, k), 1))
    buckets = initial_buckets(context, wanted, ADAPTIVE_BYTES_PER_BASE, has_two_k)
    if estimate.is_uneven:
        enough = math.ceil(entries_at(context, k, wanted, LEVELS) / KMERS_PER_BUCKET)
        buckets = min(max(buckets, enough), UNEVEN_GROWTH * buckets)
    needed = _within(
        context, k, wanted, max(KMERS_PER_BUCKET * buckets, MIN_ENTRIES_PER_KMER * estimate.distinct_kmers)
    )
    return max(needed, _within(context, k, MIN_ROOMY_ALPHA, ROOMY_KMERS_PER_BUCKET * buckets)), buckets


def _safe_copies(context: BuildContext, k: int) -> float:
    """Return the number of copies from which a k-mer stays trusted, however high the coverage of its read."""
    estimate = context.estimate
    wrong_from = np.cumsum(estimate.wrong_kmers[::-1])[::-1] * k / context.spectrum.k
    affordable = estimate.counts[np.argmax(wrong_from <= SAFE_ERRORS * estimate.distinct_kmers)]
    return max(SAFE_SHARE * estimate.kmer_depth, affordable) * depth_ratio(k, context.spectrum, estimate)


def _high_quality_error_rate(context: BuildContext) -> float:
    """Return the error rate of high-quality bases, over all inputs."""
    rates = [
        high_quality_error_rate(profile, input_file.coding, context.estimate.error_rate)
        for input_file, profile in zip(context.inputs, context.qualities, strict=True)
    ]
    return float(np.average(rates, weights=[input_file.index.bases for input_file in context.inputs]))


def _suspect_classes(context: BuildContext, alpha: float) -> int:
    """Return the depth class below which a read is checked for being an error in far more abundant sequence.

    It is 0 unless part of the sample has such high coverage that its errors recur, and filter A's third level shows
    that.
    """
    estimate = context.estimate
    highest = estimate.counts[estimate.true_kmers > 0].max()
    if RARE_SHARE * highest <= estimate.kmer_depth or recurrence(highest, estimate.error_rate) <= 1:
        return 0
    return min(depth_class(alpha, RARE_SHARE * highest) + 1, MAX_SUSPECT_CLASS)


def _tested_share(context: BuildContext, k: int) -> float:
    """Return the share of reads that the trust pass tests.

    One read is enough to put a k-mer into filter B, so some can be skipped where all sequence has many. Alleles have
    less depth than the survey shows, and need every read.
    """
    if context.estimate.is_uneven or context.estimate.heterozygosity or context.estimate.rare_alleles:
        return 1.0
    low_depth = (
        context.estimate.low_depth * depth_at(k, context.spectrum, context.estimate) / context.estimate.kmer_depth
    )
    return float(np.clip(TESTED_DEPTH / max(low_depth, 1), MIN_TESTED_SHARE, 1))


def weak_tail(estimate: Estimate) -> float:
    """Return the share of single errors that may pass as weak."""
    return LOW_COVERAGE_WEAK_TAIL if estimate.low_depth <= LOW_COVERAGE_DEPTH else WEAK_TAIL


def trust_rule(context: BuildContext, k: int, alpha: float, false_positive_rate: float) -> TrustRule:
    """Return the parameters of the position test, given filter A's measured false-positive rate."""
    estimate, depth = context.estimate, depth_at(k, context.spectrum, context.estimate)
    conditions = PositionConditions(
        k,
        alpha,
        false_positive_rate,
        depth,
        estimate.error_rate,
        _high_quality_error_rate(context),
        estimate.heterozygosity,
        estimate.rare_alleles,
        weak_tail(estimate),
        _safe_copies(context, k),
    )
    read_rate = round(EVERY_READ * _tested_share(context, k))
    return TrustRule(
        thresholds(conditions), depth_class(alpha, depth), 1, STRONG, _suspect_classes(context, alpha), read_rate
    )
