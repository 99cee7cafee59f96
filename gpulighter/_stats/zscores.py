"""ZEC's z-scores, and the thresholds that their distribution gives."""

import numpy as np
from numpy.typing import NDArray

from gpulighter._tuning.zec import Z_BANDWIDTH, Z_PEAK_RISE

EDGES = np.linspace(-10, 10, 401)


def z_scores(counts: NDArray[np.int64], sums: NDArray[np.int64]) -> NDArray[np.float64]:
    """Return each k-mer's z-score among its neighbours, or NaN where all their counts are alike.

    `sums` has the number of each k-mer's neighbours, and the sums of their counts and squared counts.
    """
    size, total = 1 + sums[:, 0], counts + sums[:, 1]
    spread = size * (counts**2 + sums[:, 2]) - total**2
    return np.divide(size * counts - total, np.sqrt(spread), out=np.full(len(counts), np.nan), where=spread > 0)


def z_histogram(scores: NDArray[np.float64]) -> NDArray[np.int64]:
    return np.histogram(scores[~np.isnan(scores)], len(EDGES) - 1, (EDGES[0], EDGES[-1]))[0]


def trough(histogram: NDArray[np.int64]) -> float | None:
    """Return the z of lowest density between the highest peak below zero and the highest above, if there are both."""
    centres = (EDGES[1:] + EDGES[:-1]) / 2
    density = (np.exp(-(((centres[:, None] - centres) / Z_BANDWIDTH) ** 2) / 2) * histogram).sum(axis=1)
    peaks = 1 + np.flatnonzero((density[1:-1] > density[:-2]) & (density[1:-1] >= density[2:]))
    sides = [peaks[centres[peaks] < 0], peaks[centres[peaks] > 0]]
    if not all(map(len, sides)):
        return None
    left, right = (int(side[np.argmax(density[side])]) for side in sides)
    lowest = left + int(np.argmin(density[left:right]))
    return float(centres[lowest]) if min(density[left], density[right]) > Z_PEAK_RISE * density[lowest] else None
