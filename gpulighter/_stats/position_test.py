"""Computes the thresholds of the adaptive position test: the scores at which a base is more than a recurring error.

A base's score is the sum of the sampling levels that the informative k-mers over it reach in filter A. How often an
error recurs depends on the depth of its read, so each depth class has thresholds of its own.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpulighter._layout import CLASS_STEPS, DEPTH_CLASSES, LEVEL_SHIFT, LEVELS, MAX_K, THRESHOLDS
from gpulighter._stats.arrays import Floats
from gpulighter._tuning.adaptive import (
    ALLELE_SHAPE,
    CAUTION,
    FAIR_TAILS,
    HALF_STRONG_DEPTH_SHARE,
    MIN_READ_DEPTH_SHARE,
    MIN_RECURRENCE,
    RARE_SHARE,
    RECURRENCE_SHAPE,
    STRONG_TAILS,
    TYPICAL_SPREAD,
    WRONG_WEAK_KMERS,
)
from gpulighter._tuning.survey import ERROR_SIBLING_RATIO

Scores = NDArray[np.intp]

# Numbers of other fragments that share a k-mer: each at first, then steps of a fifth.
COPIES = np.array(sorted({int(1.2**step) for step in range(60)})) - 1.0
BIN_OF_COPIES = np.repeat(np.arange(len(COPIES)), np.diff(COPIES, prepend=-1).astype(np.intp))


class PositionConditions(NamedTuple):
    """What the thresholds depend on. Depths are those of k-mers."""

    k: int
    alpha: float
    false_positive_rate: float  # of filter A
    depth: float  # typical
    error_rate: float
    high_quality_error_rate: float  # of bases above MAX_LOW_QUALITY
    heterozygosity: float
    rare_alleles: float  # sites with one, for each base
    weak_tail: float
    safe_copies: float  # a k-mer that this many others share stays weak at least, whatever its read's depth


def recurrence(depth: Any, error_rate: float) -> Any:
    """Return how many other reads repeat a given error, on average."""
    return depth * error_rate / 3


def _level_rates(alpha: float) -> Floats:
    """Return the sampling rate of each level of filter A."""
    return alpha / 2.0 ** (LEVEL_SHIFT * np.arange(LEVELS))


def _level_chances(alpha: float, false_positive_rate: float, copies: Floats) -> Floats:
    """Return the chance, at [c, j], that a k-mer with `copies[c]` occurrences is found on at least j levels."""
    drawn = np.column_stack([np.ones(len(copies)), 1 - (1 - _level_rates(alpha)) ** copies[:, None]])
    for level in range(1, LEVELS + 1):
        drawn[:, level] += (drawn[:, level - 1] - drawn[:, level]) * false_positive_rate
    return drawn


def _score_chances(conditions: PositionConditions) -> Floats:
    """Return the chance, at [c, n, s], of the score s from n informative k-mers with `COPIES[c]` occurrences."""
    exactly = -np.diff(_level_chances(conditions.alpha, conditions.false_positive_rate, COPIES), append=0)
    chances = np.zeros((len(COPIES), conditions.k + 1, LEVELS * conditions.k + 2))
    chances[:, 0, 0] = 1
    for informative in range(conditions.k):
        reach = LEVELS * informative + 1
        for level in range(LEVELS + 1):
            chances[:, informative + 1, level : level + reach] += (
                chances[:, informative, :reach] * exactly[:, level, None]
            )
    return chances


@functools.cache
def _log_coefficients(shape: float) -> Floats:
    """Return the logarithms of the negative binomial coefficients, for each number of copies."""
    copies = np.arange(1, COPIES[-1])
    return np.cumsum(np.log(np.append(1, (copies - 1 + shape) / copies)))


def _spread_over_copies(mean: float, shape: float) -> Floats:
    """Return a negative binomial distribution, binned on COPIES."""
    logs = _log_coefficients(shape)[: math.ceil(30 * mean + 30)]
    logs = logs + np.arange(len(logs)) * math.log(mean / (mean + shape))
    binned = np.bincount(BIN_OF_COPIES[: len(logs)], np.exp(logs - logs.max()), len(COPIES))
    return binned / binned.sum()


def allele_rates(heterozygosity: float, rare_alleles: float, depth: float) -> Floats:
    """Return the share of bases that are the minor allele of a site of this depth, by the COPIES that share them."""
    rare_copies = max(depth / (ERROR_SIBLING_RATIO + 1), 1)
    widths = np.diff(np.minimum(COPIES, rare_copies), prepend=-1)
    rare = rare_alleles * widths / rare_copies * (np.minimum(COPIES, rare_copies) + 1) / depth
    # The survey cannot see an allele of fewer fragments, so it is no evidence for them.
    rare[COPIES < ERROR_SIBLING_RATIO - 1] = 0
    return heterozygosity / 2 * _spread_over_copies(depth / 2, ALLELE_SHAPE) + rare


def _class_depths(conditions: PositionConditions) -> Floats:
    """Return the depth that each class of reads is taken to have."""
    levels, steps = np.divmod(np.arange(DEPTH_CLASSES), CLASS_STEPS)
    shares = (steps + 0.5) / CLASS_STEPS
    depths = -np.log1p(-shares) / _level_rates(conditions.alpha)[levels + 1]
    depths = np.maximum.accumulate(np.maximum(depths, MIN_READ_DEPTH_SHARE * conditions.depth))
    return np.where(np.abs(np.log(depths / conditions.depth)) < np.log(TYPICAL_SPREAD), conditions.depth, depths)


def depth_class(alpha: float, depth: float) -> int:
    """Return the class that a read of this depth gets, on average."""
    shares = -np.expm1(-_level_rates(alpha)[1:] * depth)
    level = max(int(np.count_nonzero(shares * CLASS_STEPS >= 1)) - 1, 0)
    return level * CLASS_STEPS + min(int(shares[level] * CLASS_STEPS), CLASS_STEPS - 1)


def _needed(tails: Floats, tail: float) -> Scores:
    """Return, for each count of informative k-mers, the lowest score that at most the share `tail` reaches."""
    return np.argmax(tails <= tail, axis=1)


def thresholds(conditions: PositionConditions) -> NDArray[np.uint8]:
    """Return the score, at [class, tier - 1, n], that n informative k-mers need for each tier above ABSENT."""
    chances = _score_chances(conditions)
    tails = np.cumsum(chances[..., ::-1], axis=2)[..., ::-1].copy()
    usual = max(round(conditions.k * (1 - conditions.alpha)), 1)

    def tail_at(of_errors: Floats, copies: float) -> float:
        """Return the share of errors that score as much as a k-mer with so many copies usually does."""
        levels = _level_chances(conditions.alpha, 0, np.array([copies]))[0, 1:].sum()
        return float(of_errors[usual, round(usual * levels)])

    @functools.cache
    def errors_at(depth: float) -> Floats:
        return _spread_over_copies(max(recurrence(depth, conditions.error_rate), MIN_RECURRENCE), RECURRENCE_SHAPE)

    @functools.cache
    def error_tails_at(depth: float) -> Floats:
        errors = errors_at(depth)
        reached = np.flatnonzero(errors)[-1] + 1
        return np.tensordot(errors[:reached], tails[:reached], 1)

    def weak_threshold(depth: float) -> Scores:
        """Exceed what false positives give, and at high depth also keep recurring errors from filling B."""
        of_errors = error_tails_at(depth)
        wrong_kmers = max(depth * ((1 - conditions.error_rate) ** -conditions.k - 1), WRONG_WEAK_KMERS)
        tail = max(WRONG_WEAK_KMERS / wrong_kmers, tail_at(of_errors, conditions.safe_copies))
        return np.maximum(_needed(tails[0], conditions.weak_tail), _needed(of_errors, tail))

    def fair_threshold(depth: float) -> Scores:
        """Find where a high-quality base is likelier an allele or a repeat copy than an error."""
        errors = errors_at(depth)
        of_errors = error_tails_at(depth)
        is_allele = CAUTION * allele_rates(conditions.heterozygosity, conditions.rare_alleles, depth) @ chances[
            :, usual
        ] > (conditions.high_quality_error_rate / 3 * errors @ chances[:, usual])
        tail = float(np.clip(of_errors[usual, np.argmax(is_allele)] * is_allele.any(), *FAIR_TAILS))
        return _needed(of_errors, max(tail, min(tail_at(of_errors, conditions.depth), STRONG_TAILS[1])))

    def strong_threshold(depth: float) -> Scores:
        """Exceed what recurring errors and rare alleles get, but stay within reach of low coverage."""
        of_errors = error_tails_at(depth)
        # One copy of a repeat has the typical depth, and should be strong beside its family, unless that is so abundant
        # that its rare alleles have more.
        low_depth, rare = HALF_STRONG_DEPTH_SHARE * depth, RARE_SHARE * depth
        if rare <= conditions.depth:
            low_depth = min(low_depth, conditions.depth)
        needed = _needed(of_errors, float(np.clip(tail_at(of_errors, low_depth), *STRONG_TAILS)))
        return np.maximum(needed, _needed(tails[np.searchsorted(COPIES, rare, "right") - 1], STRONG_TAILS[1]))

    table = np.zeros((DEPTH_CLASSES, THRESHOLDS, MAX_K + 1), np.uint8)
    depths = _class_depths(conditions)
    for depth in set(depths.tolist()):
        weak = weak_threshold(depth)
        strong = np.maximum(weak, strong_threshold(max(depth, conditions.depth)))
        table[depths == depth, :, : conditions.k + 1] = weak, np.clip(fair_threshold(depth), weak, strong), strong
    return table
