"""The Phred-scaled costs of the adaptive search. Most are learned from a calibration run on the first reads."""

import numpy as np
from numpy.typing import NDArray

from gpulighter._layout import CONTEXTS, NO_QUALITY, QUALITY_SCORES
from gpulighter._stats.arrays import Counts, Floats
from gpulighter._tuning.adaptive import (
    CALIBRATION_RATE_FLOOR,
    CAUTION,
    MAX_COST,
    MAX_LOW_QUALITY,
    MIN_COST,
    PRIOR_ERRORS,
    PRIOR_SHARE_SPREAD,
    QUALITY_SHAPE,
    REPLACEABLE_SHARE,
    STEPS,
)

STEP_COSTS = np.array(STEPS, np.uint8).ravel()
IS_LOW_QUALITY = np.arange(QUALITY_SCORES) <= MAX_LOW_QUALITY


def _substitution_costs(error_rates: Floats) -> NDArray[np.uint8]:
    """Return the cost of a substitution at each error rate: the odds of the called base against one other."""
    rates = np.clip(error_rates, 1e-9, 0.75)
    costs: Floats = np.clip(np.rint(10 * np.log10(3 * (1 - rates) / rates)), MIN_COST, MAX_COST)
    return costs.astype(np.uint8)


def reported_rates(error_rate: float) -> Floats:
    """Return the error rate that each quality stands for, and the given one for a base without a quality."""
    rates = 10.0 ** (-np.arange(QUALITY_SCORES) / 10)
    rates[NO_QUALITY] = max(error_rate, 1e-5)
    return rates


def calibration_costs(error_rate: float) -> NDArray[np.uint8]:
    """Return costs by quality for the calibration: as reported, but none much safer than the average base."""
    return _substitution_costs(np.maximum(reported_rates(error_rate), CALIBRATION_RATE_FLOOR * error_rate))


def learned_costs(bases: Counts, errors: Floats, error_rate: float) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
    """Return the cost of each quality, and what each context adds to that of a high- and a low-quality base.

    `bases` and `errors` are the calibration's counts by context and quality.
    """
    rates = (errors.sum(axis=0) + PRIOR_ERRORS) / (bases.sum(axis=0) + PRIOR_ERRORS / reported_rates(error_rate))
    kinds = np.column_stack([~IS_LOW_QUALITY, IS_LOW_QUALITY])
    expected, found = (bases * rates) @ kinds + PRIOR_ERRORS, errors @ kinds + PRIOR_ERRORS
    # Errors that crowd are the likeliest to escape the calibration. So the cycles near a read's end are judged together
    # with those at the very end, and no context makes a base costlier than the ordinary context does.
    expected[-2], found[-2] = expected[-2:].sum(axis=0), found[-2:].sum(axis=0)
    added = np.rint(10 * np.log10(expected / found)).astype(np.int64)
    return _substitution_costs(rates), np.minimum(added, added[0]).ravel()


def cost_table(by_quality: tuple[int, ...], by_context: tuple[int, ...]) -> NDArray[np.uint8]:
    """Return the substitution costs by context and quality, as the kernels read them."""
    added = np.reshape(by_context or [0] * 2 * CONTEXTS, (CONTEXTS, 2))[:, IS_LOW_QUALITY.astype(int)]
    return np.clip(added + by_quality, MIN_COST, MAX_COST).astype(np.uint8).ravel()


def high_quality_cost(by_quality: tuple[int, ...], bases: Counts) -> int:
    """Return a cost that the commonest quality and nearly all high-quality bases reach."""
    commonest, high_quality = by_quality[np.argmax(bases)], bases * ~IS_LOW_QUALITY
    cheapest_first = np.argsort(by_quality)
    reached = np.cumsum(high_quality[cheapest_first]) > REPLACEABLE_SHARE * high_quality.sum()
    return min(commonest, by_quality[cheapest_first[np.argmax(reached)]]) if high_quality.any() else commonest


def allele_cost(bases: Counts, errors: Counts, contested: Counts, expected_share: float, least_rate: float) -> int:
    """Return how costly a substitution may be and still replace an allele of some tier by a strong one.

    `contested` counts, by quality, the bases at which other reads share such an allele. They are either recurring
    errors or real alleles. The first are about `expected_share` of all `errors`, and so are enriched at low qualities.
    The second are a share of all `bases`, at least `least_rate`. The cost is the posterior odds of the two.
    """
    deviations = np.linspace(-4, 4, 33)[:, None]
    shares, allele_rates = expected_share * np.exp(PRIOR_SHARE_SPREAD * deviations), np.geomspace(1e-8, 1e-2, 37)[None]
    bases, errors, contested = np.array([bases, errors, contested])[:, bases > 0]
    means = shares[..., None] * errors + allele_rates[..., None] * bases
    log_weights = (contested * np.log(means) - (contested + QUALITY_SHAPE) * np.log(means + QUALITY_SHAPE)).sum(axis=2)
    log_weights -= deviations**2 / 2
    weights = np.exp(log_weights - log_weights.max())
    # Where qualities cannot part the two, a plain mean would follow the highest rate that they allow.
    share, allele_rate = (np.exp((weights * np.log(values)).sum() / weights.sum()) for values in (shares, allele_rates))
    return round(10 * np.log10(3 * share / max(allele_rate, least_rate) / CAUTION))


def adapter_cost(rate: float) -> int:
    """Return the cost of an insert that ends at a given base, from the share of reads in which one does."""
    return max(round(-10 * np.log10(CAUTION * rate)), MIN_COST)
