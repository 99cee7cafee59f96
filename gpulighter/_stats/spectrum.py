"""Reads genome size, depth and error rate off a sketched k-mer spectrum."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpulighter._tuning import (
    BIN_RATIO,
    LONG_READ,
    MAX_ERROR_DEPTH,
    MAX_ERROR_RATE,
    MAX_LONG_READ_ERROR_RATE,
    MIN_LEARNABLE_DEPTH,
    MIN_SOLID_KMERS,
    MIN_SOLID_SHARE,
    PEAK_RISE,
    PEAK_SHARE,
    SHALLOW_MEDIAN,
    THIN_PERCENT,
    UNEVEN_SKEW,
    UNEVEN_SPREAD,
)

Counts = NDArray[np.int64]


@dataclass(frozen=True)
class Spectrum:
    """What the survey saw. `counts` has an entry for one in `scale` distinct k-mers."""

    k: int
    reads: int
    bases: int
    scale: int
    counts: Counts

    @property
    def read_length(self) -> float:
        return self.bases / max(self.reads, 1)


@dataclass(frozen=True)
class Estimate:
    """The sample behind the reads."""

    genome_size: int  # distinct true k-mers: a repeat counts once
    kmer_depth: float  # of a typical true k-mer, at the survey's k
    thin_depth: float  # all but THIN_PERCENT of true k-mers are seen more often
    error_rate: float
    valley: int  # the lowest count that is taken for true
    is_uneven: bool


class UnlearnableError(Exception):
    """The reads do not repeat each other enough to tell errors from sequence."""


def _weighted_median(counts: Counts) -> int:
    ordered = np.sort(counts)
    mass = np.cumsum(ordered)
    return int(ordered[np.searchsorted(mass, mass[-1] / 2)])


def _mass_profile(counts: Counts) -> tuple[Counts, NDArray[np.float64], NDArray[np.float64]]:
    """Bins of about equal width on a log scale: lower edges, occurrences, and occurrences per unit of log count."""
    steps = math.ceil(math.log(counts.max() + 1, BIN_RATIO)) + 2
    edges = np.unique(np.ceil(BIN_RATIO ** np.arange(steps)).astype(np.int64))
    mass = np.bincount(np.searchsorted(edges, counts, "right") - 1, counts, len(edges) - 1).astype(np.float64)
    return edges[:-1], mass, mass / np.diff(np.log(edges - 0.5))


def find_valley(counts: Counts, k: int) -> int | None:
    """The count at which the error slope gives way to the first peak of true k-mers, if there is a peak."""
    edges, mass, density = _mass_profile(counts)
    is_rise = (density > PEAK_RISE * np.minimum.accumulate(density)) & (mass > PEAK_SHARE * mass.sum())
    if not is_rise.any():
        return None
    valley = max(int(edges[np.argmin(density[: np.argmax(is_rise)])]), 2)
    # At thousands-fold depth every possible error recurs and forms a peak of its own. It gives itself
    # away by having no more k-mers than the upper peak has neighbours.
    bulk = _weighted_median(counts[counts >= valley])
    between = np.flatnonzero((edges >= bulk / 30) & (edges <= bulk / 2))
    if bulk > 10 * np.median(counts[counts >= valley]) and len(between):
        upper = int(edges[between[np.argmin(density[between])]])
        lower_kmers = np.count_nonzero((counts >= max(valley, bulk / 1500)) & (counts < upper))
        if lower_kmers <= 4 * k * np.count_nonzero(counts >= upper):
            return max(upper, valley)
    return valley


def _fit_shallow(counts: Counts, lowest: int) -> tuple[float, float]:
    """The mean of a Poisson seen only from `lowest` up, and the share of it that is seen."""
    highest = 4 * int(np.median(counts))
    values = np.arange(highest + 1)
    log_factorials = np.cumsum(np.log(np.maximum(values, 1)))
    means = np.geomspace(0.05, 3 * SHALLOW_MEDIAN, 600)[:, None]
    shares = np.exp(values * np.log(means) - means - log_factorials)[:, lowest:]
    best = np.argmin(np.abs(shares @ values[lowest:] / shares.sum(axis=1) - counts[counts <= highest].mean()))
    return float(means[best, 0]), float(shares[best].sum())


def _error_rate(true_occurrences: float, occurrences: float, k: int) -> float:
    return 1 - float(min(true_occurrences / max(occurrences, 1), 1) ** (1 / k))


def estimate(spectrum: Spectrum) -> Estimate:
    counts, k = spectrum.counts, spectrum.k
    if len(counts) == 0:
        raise UnlearnableError(f"no read has {k} known bases in a row" if spectrum.bases else "there are no bases")
    peak_valley = find_valley(counts, k)
    valley = peak_valley or 2
    is_solid = counts >= valley
    solid = counts[is_solid]
    noisy = "the reads are long and noisy" if spectrum.read_length > LONG_READ else "the reads are too noisy"
    if len(solid) < MIN_SOLID_KMERS or solid.sum() < MIN_SOLID_SHARE * counts.sum():
        share = f"only {solid.sum() / counts.sum():.0%} of {k}-mers recur"
        raise UnlearnableError(f"{share}: depth is too shallow or {noisy}")
    depth, seen, unseen_occurrences = float(np.median(solid)), 1.0, 0.0
    is_uneven = bool(
        np.percentile(solid, 90) > UNEVEN_SPREAD * np.percentile(solid, 10)
        or _weighted_median(solid) > UNEVEN_SKEW * depth
        or counts[~is_solid & (counts > max(depth * MAX_ERROR_DEPTH, SHALLOW_MEDIAN))].sum() > PEAK_SHARE * counts.sum()
    )
    if depth >= SHALLOW_MEDIAN and not is_uneven:
        # True k-mers hidden under the error slope are taken to thin out evenly from the valley down to zero.
        seen = len(solid) / (len(solid) + np.count_nonzero(solid == valley + 1) * (valley - 1) / 2)
    elif not is_uneven:
        depth, seen = _fit_shallow(solid, valley)
        if depth < MIN_LEARNABLE_DEPTH:
            raise UnlearnableError(f"depth is too shallow: a true {k}-mer is seen about {depth:.1f} times")
        missed = sum(math.exp(-depth) * depth**count / math.factorial(count - 1) for count in range(1, valley))
        unseen_occurrences = len(solid) / seen * missed
    true_occurrences = solid.sum() + unseen_occurrences
    error_rate = _error_rate(true_occurrences, counts.sum(), k)
    if error_rate > (MAX_LONG_READ_ERROR_RATE if spectrum.read_length > LONG_READ else MAX_ERROR_RATE):
        raise UnlearnableError(f"{noisy}: about {error_rate:.0%} of bases look wrong")
    genome_size = round(len(solid) / seen * spectrum.scale)
    thin_depth = min(float(np.percentile(solid, THIN_PERCENT)), depth)
    return Estimate(genome_size, depth, thin_depth, error_rate, valley, is_uneven)


def depth_at(k: int, spectrum: Spectrum, sample: Estimate) -> float:
    """How often a typical true k-mer of another length is seen."""
    windows = max(spectrum.read_length - k + 1, 1) / max(spectrum.read_length - spectrum.k + 1, 1)
    return sample.kmer_depth * windows * (1 - sample.error_rate) ** (k - spectrum.k)


def sampled_kmers(alpha: float, k: int, spectrum: Spectrum, sample: Estimate) -> float:
    """How many distinct k-mers filter A would receive."""
    error_rate = max(sample.error_rate, 1e-9)
    errors = np.bincount(spectrum.counts[spectrum.counts < sample.valley], minlength=1)
    wrong = float(errors @ (1 - (1 - alpha) ** np.arange(len(errors)))) * spectrum.scale
    windows = max(spectrum.read_length - k + 1, 1) / max(spectrum.read_length - spectrum.k + 1, 1)
    spoilt = (1 - (1 - error_rate) ** k) / (1 - (1 - error_rate) ** spectrum.k)
    return sample.genome_size + wrong * windows * spoilt
