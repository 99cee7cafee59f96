"""Quake's error model: how likely each substitution is at each quality."""

import numpy as np
from numpy.typing import NDArray

from gpulighter._layout import LETTERS, QUALITY_SCORES
from gpulighter._tuning.quake import MISCALL_PSEUDOCOUNT, MISCALL_SMOOTHING, QUAKE_GC_BOUNDS, QUAKE_PRIOR_ERRORS

OTHERS = 1 - np.eye(len(LETTERS))


def reported_error_rates() -> NDArray[np.float64]:
    return np.minimum(10.0 ** (-np.arange(QUALITY_SCORES) / 10), 0.75)


def miscall_matrix(miscalls: NDArray[np.int64]) -> NDArray[np.float64]:
    """Return E[q, x, y], the chance that an error at quality q calls x as y, smoothed over nearby qualities."""
    qualities = np.arange(QUALITY_SCORES)
    kernel = np.exp(-(((qualities[:, None] - qualities) / MISCALL_SMOOTHING) ** 2) / 2)
    smoothed = (np.einsum("qp,pxy->qxy", kernel, miscalls) + MISCALL_PSEUDOCOUNT) * OTHERS
    matrix: NDArray[np.float64] = smoothed / smoothed.sum(axis=2, keepdims=True)
    return matrix


def observed_error_rates(bases: NDArray[np.int64], errors: NDArray[np.int64]) -> NDArray[np.float64]:
    """Return the error rate of each quality: as reported, or higher where corrections show more."""
    reported = reported_error_rates()
    evidence = errors / (errors + QUAKE_PRIOR_ERRORS)
    return np.clip(evidence * errors / np.maximum(bases, 1) + (1 - evidence) * reported, reported, 0.75)


def correction_costs(
    error_rates: NDArray[np.float64], matrix: NDArray[np.float64], gc_share: float
) -> NDArray[np.int64]:
    """Return -1000 log10 of each correction's likelihood ratio, by quality, called base (or N) and true base."""
    priors = np.array([gc_share if letter in b"GC" else 1 - gc_share for letter in LETTERS]).clip(*QUAKE_GC_BOUNDS)
    odds = (error_rates / (1 - error_rates))[:, None, None]
    ratios = odds * matrix.transpose(0, 2, 1) * priors / priors[:, None]
    for_n = np.broadcast_to(priors / priors.max(), (QUALITY_SCORES, 1, len(LETTERS)))
    costs: NDArray[np.float64] = -1000 * np.log10(np.concatenate([ratios, for_n], axis=1).clip(1e-12, 1))
    return np.rint(costs).astype(np.int64, order="C")
