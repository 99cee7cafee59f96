"""The costs of the adaptive search, in decibans. Most are learned from the corrections that a trial makes."""

import numpy as np
from numpy.typing import NDArray

from gpulighter._layout import NO_QUALITY, QUALITY_LEVELS
from gpulighter._tuning import (
    CAUTION,
    MAX_COST,
    MIN_COST,
    PRIOR_ALLELES,
    PRIOR_ERRORS,
    PRIOR_SHARE_SPREAD,
    RIVAL_COSTS,
    STEPS,
)

STEP_COSTS = np.array(STEPS, np.uint8).ravel()


def _decibans(error_rates: NDArray[np.float64]) -> NDArray[np.uint8]:
    rates = np.clip(error_rates, 1e-9, 0.75)
    costs: NDArray[np.float64] = np.clip(np.rint(10 * np.log10(3 * (1 - rates) / rates)), MIN_COST, MAX_COST)
    return costs.astype(np.uint8)


def _reported_rates(error_rate: float) -> NDArray[np.float64]:
    rates = 10.0 ** (-np.arange(QUALITY_LEVELS) / 10)
    rates[NO_QUALITY] = max(error_rate, 1e-5)
    return rates


def trial_costs(error_rate: float) -> NDArray[np.uint8]:
    """Reported qualities, except that no base is taken for much safer than the average one."""
    return _decibans(np.clip(_reported_rates(error_rate), error_rate / 3, 0.25))


def learned_costs(bases: NDArray[np.int64], errors: NDArray[np.int64], error_rate: float) -> NDArray[np.uint8]:
    """From the bases seen and the bases corrected at each quality."""
    prior = np.clip(_reported_rates(error_rate), error_rate / 30, 0.25)
    return _decibans((errors + PRIOR_ERRORS) / (bases + PRIOR_ERRORS / prior))


def rival_cost(
    bases: NDArray[np.int64], errors: NDArray[np.int64], contested: NDArray[np.int64], expected_share: float
) -> int:
    """How dear a substitution may be and still replace a weak allele by a strong one.

    Contested bases, by quality, are recurring errors or real alleles. The first are a share of all errors,
    about `expected_share`, and so gather at low qualities; the second are a share of all bases.
    The cost is the posterior odds of the two.
    """
    shares = expected_share * np.geomspace(1 / 10, 10, 31)[:, None]
    allele_rates = np.geomspace(1e-8, 1e-2, 37)[None, :]
    seen = bases > 0
    means = shares[..., None] * errors[seen] + allele_rates[..., None] * bases[seen]
    log_weights = (contested[seen] * np.log(means) - means).sum(axis=2) + PRIOR_ALLELES * np.log(allele_rates)
    log_weights -= (np.log(shares / expected_share) / PRIOR_SHARE_SPREAD) ** 2 / 2
    weights = np.exp(log_weights - log_weights.max())
    odds = (weights * shares).sum() / (weights * allele_rates).sum()
    return int(np.clip(round(10 * np.log10(3 * odds / CAUTION)), *RIVAL_COSTS))
