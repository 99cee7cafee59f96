"""Computes the thresholds of Lighter's position test, and what a Bloom filter's bits say about it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpulighter._layout import MAX_K
from gpulighter._tuning.lighter import LIGHTER_ERROR_COPIES, LIGHTER_ERROR_SAMPLES, LIGHTER_TAIL


class FilterState(NamedTuple):
    occupancy: float
    false_positive_rate: float


def filter_state(buckets: NDArray[np.int64], bits: int) -> FilterState:
    """Return a filter's occupancy and false-positive rate, from some of its buckets.

    A look-up tests `bits` bits, which cycle through the bucket's four words.
    """
    fill = np.bitwise_count(buckets.view(np.uint32)) / 32
    return FilterState(float(fill.mean()), float(fill[:, np.arange(bits) % 4].prod(axis=1).mean()))


def lighter_hits(alpha: float, false_positive_rate: float) -> NDArray[np.uint8]:
    """Return the hits in filter A that a base needs, for each number of k-mers over it. This is the paper's y_x."""
    sampled = 1 - (1 - alpha) ** max(LIGHTER_ERROR_COPIES, LIGHTER_ERROR_SAMPLES / alpha)
    chance = sampled + false_positive_rate - false_positive_rate * sampled
    mass, needed = np.ones(1), []
    for _ in range(MAX_K + 1):
        needed.append(np.count_nonzero(np.cumsum(mass[::-1]) > LIGHTER_TAIL))
        mass = np.convolve(mass, [1 - chance, chance])
    return np.array(needed, np.uint8)


def kmers_held(occupancy: float, buckets: int) -> float:
    """Return about how many k-mers filter B holds, at 8 of a bucket's 128 bits each."""
    return -math.log1p(-min(occupancy, 0.999)) * buckets * 16
