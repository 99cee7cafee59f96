"""Estimates how likely a read is to come from a paralogue: another allele, strain or copy of a repeat.

At low coverage, a read's own locus is often missing from the trusted k-mers while a paralogue is there. The differences
between the two look exactly like errors, at every quality alike. So the calibration's changes are no evidence of errors
unless most reads are trusted from end to end. This module judges that, and takes the likely differences out of the
calibration's counts before costs are learned from them.
"""

import numpy as np

from gpulighter._layout import ALL_KMERS_STRONG
from gpulighter._stats.arrays import Counts, Floats
from gpulighter._stats.costs import reported_rates
from gpulighter._stats.spectrum import Estimate
from gpulighter._tuning.adaptive import (
    BASES_PER_COST,
    BEST_BASES_ERROR_RATE,
    CAUTION,
    EXPLAINED_EXCESS,
    LOW_COVERAGE_DEPTH,
    MAX_COST,
    MAX_PARALOGUE_COST,
    PARALOGUE_DIFFERENCES,
    PARALOGUE_ODDS_FACTOR,
    STRONG_READ_COST,
    USUAL_ERROR_RATE,
    USUAL_VARIANT_RATE,
    VARIANT_COST,
)
from gpulighter._tuning.common import CHANCE_DEVIATIONS
from gpulighter._tuning.libraries import MIN_EVIDENCE


def low_coverage_share(estimate: Estimate) -> float:
    """Return the share of the true k-mers whose coverage is so low that others like them are missed.

    In a skim only repeats recur, however often, and it is the k-mers seen once that show it.
    """
    recurring = estimate.true_kmers * (estimate.counts > 1)
    of_recurring = (
        recurring[estimate.counts <= LOW_COVERAGE_DEPTH].sum()
        / recurring.sum()
        * (estimate.low_depth <= LOW_COVERAGE_DEPTH)
    )
    return max(float(of_recurring), estimate.lone_share)


def variant_rate(confirmed: int, recurring_errors: float, bases: int) -> float:
    """Return the share of bases with a second allele, from those that other reads confirm beyond errors and chance."""
    return float(
        max(confirmed - recurring_errors - CHANCE_DEVIATIONS * np.sqrt(recurring_errors), 1 / 2) / max(bases, 1)
    )


def paralogue_cost(unseen_share: float, variants: float) -> int:
    """Return the Phred-scaled odds against a read's being from a paralogue. At low coverage they are negative.

    `unseen_share` is the share of reads with true k-mers that are not trusted. `variants` is the `variant_rate` of
    high-quality bases: a genome without repeats or heterozygous sites has no paralogues. That can be seen only while
    most reads are trusted.
    """
    odds = PARALOGUE_ODDS_FACTOR * unseen_share / (1 - unseen_share)
    if unseen_share < 1 / 2:
        odds *= min(variants / USUAL_VARIANT_RATE, 1)
    return min(round(-10 * np.log10(odds)), MAX_PARALOGUE_COST) if odds else MAX_PARALOGUE_COST


def least_paralogue_cost(changes: Counts, bases: Counts, read_length: float) -> int | None:
    """Return the cost at which a read's only change is always kept, or None if paralogues may be common.

    `changes` and `bases` are the calibration's, by quality. Paralogues would show at the commonest quality, where
    errors are rare. A bacterium has few at any coverage.
    """
    commonest = np.argmax(bases)
    expected = bases[commonest] * min(reported_rates(USUAL_ERROR_RATE)[commonest], BEST_BASES_ERROR_RATE)
    if changes[commonest] + MIN_EVIDENCE > EXPLAINED_EXCESS * expected:
        return None
    return MAX_COST - VARIANT_COST - int(read_length) // BASES_PER_COST


def errors_among(changes: Counts, bases: Counts, paralogue_cost: int) -> Floats:
    """Return how many of the calibration's changes, by context and quality, are errors and not true differences.

    Differences are equally common at every quality. There are at least as many as paralogues usually bring. Where those
    are common, so are the changes beyond what the commonest quality predicts.
    """
    odds, by_quality = 10 ** (-paralogue_cost / 10) / PARALOGUE_ODDS_FACTOR, bases.sum(axis=0)
    rates = changes.sum(axis=0) / np.maximum(by_quality, 1)
    unreported = (rates - reported_rates(USUAL_ERROR_RATE))[np.argmax(by_quality)]
    differences = max(PARALOGUE_DIFFERENCES * odds, min(CAUTION * odds, 1) * unreported)
    return changes * (1 - differences / np.maximum(rates, differences))


def is_attributed_to_paralogues(cost: int, paralogue_cost: int, read_length: float) -> bool:
    """Return whether a base of this cost is kept even as a read's only difference from strong k-mers."""
    most_added = ALL_KMERS_STRONG * STRONG_READ_COST + int(read_length) // BASES_PER_COST
    return cost - VARIANT_COST > paralogue_cost + most_added
