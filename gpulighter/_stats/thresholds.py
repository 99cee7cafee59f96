"""Thresholds of the position test, and what a filter's bits say about it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpulighter._layout import MAX_K
from gpulighter._tuning import (
    LIGHTER_TAIL,
    MIN_RECURRENCE,
    RECURRENCE_SHAPE,
    STRONG_TAILS,
    THIN_SHARE,
    WEAK_TAIL,
    WRONG_WEAK_KMERS,
)

MAX_RECURRENCE = 4000


class FilterState(NamedTuple):
    occupancy: float
    false_positive_rate: float


def filter_state(buckets: NDArray[np.int64], bits: int) -> FilterState:
    """From a sample of buckets, for a look-up of `bits` bits that cycle through each bucket's four words."""
    fill = np.bitwise_count(buckets.view(np.uint32)) / 32
    return FilterState(float(fill.mean()), float(fill[:, np.arange(bits) % 4].prod(axis=1).mean()))


def _tails(hit_chances: NDArray[np.float64], weights: NDArray[np.float64]) -> NDArray[np.float64]:
    """Entry [n, h] is the chance of at least h hits among n witnesses, under a mixture of binomials."""
    chances = hit_chances[:, None]
    mass, tails = np.zeros((len(chances), MAX_K + 2)), np.empty((MAX_K + 1, MAX_K + 2))
    mass[:, 0] = 1
    for witnesses in range(MAX_K + 1):
        tails[witnesses] = (weights[:, None] * mass).sum(axis=0)
        mass[:, 1:], mass[:, :1] = mass[:, 1:] * (1 - chances) + mass[:, :-1] * chances, mass[:, :1] * (1 - chances)
    return np.cumsum(tails[:, ::-1], axis=1)[:, ::-1]


def _needed_hits(tails: NDArray[np.float64], tail: float) -> NDArray[np.uint8]:
    needed: NDArray[np.intp] = np.argmax(tails <= tail, axis=1)
    return needed.astype(np.uint8)


def lighter_hits(alpha: float, false_positive_rate: float) -> NDArray[np.uint8]:
    """The paper's y_x."""
    sampled = 1 - (1 - alpha) ** max(2, 0.2 / alpha)
    chance = sampled + false_positive_rate - false_positive_rate * sampled
    return _needed_hits(_tails(np.array([chance]), np.ones(1)), LIGHTER_TAIL)


def adaptive_hits(
    k: int, alpha: float, false_positive_rate: float, depth: float, error_rate: float
) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """The hits that make a position weak, and strong, where a true k-mer is seen `depth` times.

    Weak: more than filter A's false positives explain, so some other read agrees; and, at great depth,
    enough to keep recurring errors from filling filter B. Strong: more than a recurring error
    gets, with the bar where thin but real sequence still clears it.
    """
    repeats = max(recurrence(depth, error_rate), MIN_RECURRENCE)
    copies = np.arange(min(math.ceil(20 * repeats) + 20, MAX_RECURRENCE))
    ratio = repeats / (repeats + RECURRENCE_SHAPE)
    weights = np.cumprod(np.where(copies == 0, 1, ratio * (copies - 1 + RECURRENCE_SHAPE) / np.maximum(copies, 1)))
    of_errors = _tails(1 - (1 - false_positive_rate) * (1 - alpha) ** copies, weights / weights.sum())
    of_chance = _tails(np.array([false_positive_rate]), np.ones(1))
    wrong_kmers_per_base = max(depth * ((1 - error_rate) ** -k - 1), WRONG_WEAK_KMERS)
    weak = np.maximum(
        _needed_hits(of_chance, WEAK_TAIL), _needed_hits(of_errors, WRONG_WEAK_KMERS / wrong_kmers_per_base)
    )
    witnesses = max(round(k * (1 - alpha)), 1)
    thin_hits = round(witnesses * (1 - (1 - alpha) ** (THIN_SHARE * depth)))
    return weak, np.maximum(
        weak, _needed_hits(of_errors, float(np.clip(of_errors[witnesses, thin_hits], *STRONG_TAILS)))
    )


def recurrence(depth: float, error_rate: float) -> float:
    """How many other reads repeat a given error, on average."""
    return depth * error_rate / 3


def kmers_held(occupancy: float, buckets: int) -> float:
    """About how many k-mers filter B holds, at 8 of a bucket's 128 bits each."""
    return -math.log1p(-min(occupancy, 0.999)) * buckets * 16
