"""Estimates genome size, coverage and error rate from a sketched k-mer spectrum.

Siblings are k-mers that differ only in their middle base. An error in that base shows as a rare k-mer that a sibling
far outnumbers, and k times as many k-mers have their error elsewhere. That tells errors from low-coverage sequence at
every count, whatever the shape of the spectrum.
"""

import math
from dataclasses import dataclass

import numpy as np

from gpulighter._stats.arrays import Counts, Floats, Marks
from gpulighter._stats.sketch import Sketches
from gpulighter._tuning.common import CHANCE_DEVIATIONS
from gpulighter._tuning.survey import (
    BIN_RATIO,
    ERROR_SIBLING_RATIO,
    FAMILY_COPIES,
    HIGH_COPY_FACTOR,
    LONG_READ,
    LOW_DEPTH_PERCENTILE,
    MAX_END_ERRORS,
    MAX_ERROR_RATE,
    MAX_GROUP_WEIGHT,
    MAX_LONG_READ_ERROR_RATE,
    MIN_HIGH_COVERAGE_KMERS,
    MIN_LEARNABLE_DEPTH,
    MIN_SOLID_KMERS,
    MIN_SOLID_SHARE,
    RECURRENCE_REACH,
    SHALLOW_COUNT,
    SHARING_PERCENT,
    SHARING_READS,
    SHARING_SHARE,
    SINGLE_COPY,
    SKEW_PERCENTILE,
    SPREAD_PERCENTILE,
    STRAY_COUNT,
    STRAY_SHARE,
    TWO_COPIES,
    UNEVEN_SKEW,
    UNEVEN_SPREAD,
)


@dataclass(frozen=True)
class Spectrum:
    """What the survey saw. `counts` has an entry for one in `scale` distinct k-mers."""

    k: int
    reads: int
    bases: int
    scale: int
    counts: Counts
    sibling_counts: Counts  # the count of a sibling that outnumbers the k-mer, or 0
    starts: Counts  # for some places in the genome, the reads that start there
    kmers_by_length: Counts  # all occurrences, by the length of their read. Shorter reads than k so have no say.

    @classmethod
    def of(cls, sketch: Sketches, k: int, reads: int, bases: int) -> "Spectrum":
        kmers = sketch.kmers
        counts = kmers.counts()  # which may raise the level
        return cls(
            k,
            reads,
            bases,
            1 << kmers.zero_bits,
            counts,
            kmers.sibling_counts(),
            sketch.middles.counts(),
            sketch.kmers_by_length,
        )

    @property
    def shares_ends(self) -> bool:
        """Whether the reads over a base start at few places, as in amplicons and RAD tags."""
        starts, counts = np.sort(self.starts), np.sort(self.counts)
        at_start, at_kmer = (_percentile(some, some.astype(float), SHARING_PERCENT) for some in (starts, counts))
        return at_start >= max(SHARING_READS, SHARING_SHARE * at_kmer)

    @property
    def read_length(self) -> float:
        """The length of the read in which a typical k-mer lies."""
        return _percentile(np.arange(len(self.kmers_by_length)), self.kmers_by_length.astype(float), 50)

    def kmers_at(self, k: int) -> float:
        """Return how many k-mers of another length the surveyed reads hold. For a length of 1 that is their bases."""
        lengths = np.arange(self.k, len(self.kmers_by_length))
        return float(np.sum(self.kmers_by_length[self.k :] * np.maximum(lengths - k + 1, 0) / (lengths - self.k + 1)))

    @property
    def is_outnumbered(self) -> Marks:
        """Whether each k-mer has a sibling that is seen far more often."""
        return self.sibling_counts >= ERROR_SIBLING_RATIO * self.counts


@dataclass(frozen=True)
class Estimate:
    """What the spectrum says about the sequenced sample. Counts and depths are those of k-mers at the survey's k."""

    genome_size: int  # every copy of a repeat counts, but in an uneven sample copies cannot be told from depth
    distinct_kmers: int  # true ones that can be learned
    kmer_depth: float  # of a typical true k-mer
    error_rate: float  # of bases whose neighbours are right, which is what lengthening a k-mer meets
    heterozygosity: float
    rare_alleles: float  # sites with one, for each base
    copy_sites: float  # where copies of a repeat differ, for each base
    is_uneven: bool
    counts: Counts  # every count that occurs, rising
    true_kmers: Floats  # for each count; those seen once have too little coverage to be trusted
    wrong_kmers: Floats

    @property
    def lone_share(self) -> float:
        """The share of the true k-mer occurrences that no other read has."""
        occurrences = self.true_kmers * self.counts
        return float(occurrences[self.counts == 1].sum() / occurrences.sum())

    @property
    def is_shallow(self) -> bool:
        """Whether most sequence is seen too seldom to be counted. The sizes are then only those of what recurs."""
        return self.kmer_depth <= MIN_LEARNABLE_DEPTH or self.lone_share > 1 / 2

    def depth_below(self, percent: float) -> float:
        """Return the depth at this percentile of the true k-mers that are seen more than once."""
        return _percentile(self.counts, self.true_kmers * (self.counts > 1), percent)

    @property
    def low_depth(self) -> float:
        """The depth of the genome's least covered regions."""
        return min(self.depth_below(LOW_DEPTH_PERCENTILE), self.kmer_depth)

    @property
    def valley(self) -> int:
        """The lowest count at which most k-mers are true."""
        return int(self.counts[np.argmax((self.true_kmers > self.wrong_kmers) & (self.counts > 1))])


COVERAGE_TOO_LOW = "coverage is too low to estimate a genome size: most k-mers are seen only once or twice"


class UnlearnableError(Exception):
    """The reads do not repeat each other enough to tell errors from sequence."""


def _percentile(counts: Counts, weights: Floats, percent: float) -> float:
    """Return the weighted percentile of counts that are sorted."""
    below = np.cumsum(weights)
    return float(counts[np.searchsorted(below, below[-1] * (percent / 100))])


def _true_shares(spectrum: Spectrum, is_error: Marks, counts: Counts) -> Floats:
    """Return, for each of the `counts`, the share of its k-mers that errors do not explain."""
    steps = math.ceil(math.log(counts[-1] + 1, BIN_RATIO)) + 2
    edges = np.array(sorted({math.ceil(BIN_RATIO**step) for step in range(steps)}))
    kmers = np.histogram(spectrum.counts, edges)[0]
    explained = spectrum.k * np.histogram(spectrum.counts[is_error], edges)[0]
    # Errors are commonest at the ends of reads, which no k-mer has in its middle. Those seen once show by how much.
    end_errors = np.full(len(kmers), np.clip(kmers[0] / max(explained[0], 1), 1, MAX_END_ERRORS))
    end_errors[0] = MAX_END_ERRORS
    excess = np.maximum(kmers - end_errors * explained, 0)
    is_chance = (2 * excess < kmers) & (excess < CHANCE_DEVIATIONS * np.sqrt(spectrum.k * end_errors * kmers))
    return np.where(is_chance, 0, excess / np.maximum(kmers, 1))[np.searchsorted(edges, counts, "right") - 1]


def _error_rate(spectrum: Spectrum, is_error: Marks) -> float:
    """Return the error rate of the middle bases whose siblings show which is right.

    A few very frequent k-mers weigh no more than others.
    """
    most = np.maximum(spectrum.counts, spectrum.sibling_counts)
    bases = spectrum.counts * np.minimum(1, MAX_GROUP_WEIGHT / most) * (most >= ERROR_SIBLING_RATIO)
    return float(bases[is_error].sum() / max(float(bases.sum()), 1))


def _recurs_beyond_errors(spectrum: Spectrum, error_rate: float) -> Marks:
    """Mark the k-mers that are seen too often to be errors of their sibling."""
    return spectrum.counts >= ERROR_SIBLING_RATIO + RECURRENCE_REACH * spectrum.sibling_counts * error_rate / 3


def _middle_errors(spectrum: Spectrum, counts: Counts, kmers: Counts) -> Marks:
    """Mark the k-mers whose middle base is an error.

    One copy of a repeat is outnumbered by the others too, but is not rare beside the typical depth.
    """
    solid = kmers * _true_shares(spectrum, spectrum.is_outnumbered, counts) * (counts > 1)
    is_rare = spectrum.counts <= _percentile(counts, solid, 50) / (ERROR_SIBLING_RATIO + 1)
    rate = _error_rate(spectrum, spectrum.is_outnumbered & (is_rare | ~_recurs_beyond_errors(spectrum, 0)))
    return spectrum.is_outnumbered & (is_rare | ~_recurs_beyond_errors(spectrum, rate))


def _variant_sites(spectrum: Spectrum, depth: float, error_rate: float) -> tuple[int, int, int]:
    """Return the numbers of sketched sites that are heterozygous, have a rare allele, or differ between repeats."""
    is_variant = (spectrum.sibling_counts > 0) & _recurs_beyond_errors(spectrum, error_rate)
    is_allele, is_rare = spectrum.counts + spectrum.sibling_counts < SINGLE_COPY * depth, spectrum.is_outnumbered
    kinds = is_allele & ~is_rare, is_allele & is_rare, ~is_allele & (spectrum.counts > depth / 2)
    # One pair may be chance.
    even, rare, of_copies = (max(int((is_variant & kind).sum()) - 1, 0) for kind in kinds)
    return even, rare, of_copies


def _genome_size(spectrum: Spectrum, counts: Counts, kmers: Counts, true: Floats, depth: float, alleles: int) -> float:
    """Return the sketch's share of the genome size: the occurrences of true k-mers over the depth of one copy.

    The sketch has too few of the most frequent k-mers to say how much they weigh, so repeats get what the rest leaves
    of the reads. That includes junk and plasmids, which unlike repeats have no tail of smaller families leading up to
    them.
    """
    is_single = counts < depth + max((TWO_COPIES - 1) * depth, CHANCE_DEVIATIONS * math.sqrt(depth))
    is_family = ~is_single & (counts < FAMILY_COPIES * depth)
    single, families = (float(true[kind] @ counts[kind]) for kind in (is_single, is_family))
    # The two k-mers of a heterozygous place share its depth.
    distinct = true[is_single].sum()
    places = distinct * (1 - min(-math.expm1(-spectrum.k * alleles / distinct), 0.5))
    left = max(spectrum.kmers_at(spectrum.k) / spectrum.scale - float(kmers @ (counts * is_single)), 0)
    return float(places * (1 + min(left, (1 + HIGH_COPY_FACTOR) * families) / single))


def _fit_shallow(counts: Counts, kmers: Floats, median: float) -> tuple[float, float]:
    """Return the mean of a Poisson distribution that is seen only from 2 up, and the share of it that is seen."""
    values = np.arange(4 * int(median) + 1)
    log_factorials = np.cumsum(np.log(np.maximum(values, 1)))
    means = np.geomspace(0.05, 3 * SHALLOW_COUNT, 600)[:, None]
    shares = np.exp(values * np.log(means) - means - log_factorials)[:, 2:]
    observed = np.average(counts, weights=kmers * (counts <= values[-1]))
    best = np.argmin(np.abs(shares @ values[2:] / shares.sum(axis=1) - observed))
    return float(means[best, 0]), float(shares[best].sum())


def _check_noise(spectrum: Spectrum, true_share: float, error_rate: float) -> None:
    """Raise UnlearnableError if the reads are too noisy to correct.

    Siblings show only substitutions, so long reads are judged by the share of their k-mers that are true.
    """
    is_long = spectrum.read_length > LONG_READ
    wrong = 1 - min(true_share, 1) ** (1 / spectrum.k) if is_long else error_rate
    if wrong > (MAX_LONG_READ_ERROR_RATE if is_long else MAX_ERROR_RATE):
        cause = "the reads are long and noisy" if is_long else "the reads are too noisy"
        raise UnlearnableError(f"{cause}: about {wrong:.0%} of bases look wrong")


def estimate_sample(spectrum: Spectrum) -> Estimate:
    """Return what the spectrum says about the sample. Raise UnlearnableError if no k-mers could be trusted."""
    k = spectrum.k
    if len(spectrum.counts) == 0:
        raise UnlearnableError(f"no read has {k} known bases in a row" if spectrum.bases else "there are no bases")
    counts, kmers = np.unique(spectrum.counts, return_counts=True)
    is_error = _middle_errors(spectrum, counts, kmers)
    true = kmers * _true_shares(spectrum, is_error, counts)
    solid = true * (counts > 1)
    solid_share = float(solid @ counts / (kmers @ counts))
    has_high_coverage_part = solid[counts >= SHALLOW_COUNT].sum() >= MIN_HIGH_COVERAGE_KMERS
    if solid.sum() < MIN_SOLID_KMERS and solid_share >= MIN_SOLID_SHARE:
        raise UnlearnableError(
            f"only {solid.sum():.0f} distinct {k}-mers are seen more than once: there is too little sequence"
        )
    if solid.sum() < MIN_SOLID_KMERS or (solid_share < MIN_SOLID_SHARE and not has_high_coverage_part):
        noisy = "the reads are long and noisy" if spectrum.read_length > LONG_READ else "the reads are too noisy"
        raise UnlearnableError(
            f"only {solid_share:.0%} of {k}-mers are seen more than once: coverage is too low or {noisy}"
        )
    depth, seen = _percentile(counts, solid, 50), 1.0
    is_stray = (counts > 1) & (counts <= min(STRAY_COUNT, depth / (ERROR_SIBLING_RATIO + 1)))
    if solid[is_stray].sum() < STRAY_SHARE * solid.sum():
        # Errors hide the true k-mers this rare, which are taken to dwindle evenly from the next counts down to none.
        next_counts = solid[(counts > STRAY_COUNT) & (counts <= STRAY_COUNT + 2)].sum()
        true[is_stray] = solid[is_stray] = np.minimum(next_counts * counts / (2 * STRAY_COUNT + 3), kmers)[is_stray]
    is_uneven = (
        _percentile(counts, solid, 100 - SPREAD_PERCENTILE)
        > UNEVEN_SPREAD * _percentile(counts, solid, SPREAD_PERCENTILE)
        or _percentile(counts, solid * np.minimum(counts, _percentile(counts, solid, SKEW_PERCENTILE)), 50)
        > UNEVEN_SKEW * depth
    )
    if depth < SHALLOW_COUNT and not is_uneven:
        depth, seen = _fit_shallow(counts, solid, depth)
    if depth < MIN_LEARNABLE_DEPTH:
        if not has_high_coverage_part:
            raise UnlearnableError(f"coverage is too low: a true {k}-mer is seen about {depth:.1f} times")
        depth, seen, is_uneven = MIN_LEARNABLE_DEPTH, 1.0, True
    error_rate = _error_rate(spectrum, is_error)
    _check_noise(spectrum, solid_share / (1 - math.exp(-depth)), error_rate)
    heterozygous, rare, of_copies = _variant_sites(spectrum, depth, error_rate)
    size = solid.sum() if is_uneven else _genome_size(spectrum, counts, kmers, solid, depth, heterozygous)
    return Estimate(
        round(size / seen * spectrum.scale),
        round(solid.sum() / seen * spectrum.scale),
        depth,
        error_rate,
        heterozygous / float(solid.sum()),
        rare / float(solid.sum()),
        of_copies / float(solid.sum()),
        bool(is_uneven),
        counts,
        true * spectrum.scale,
        (kmers - true) * spectrum.scale,
    )


def size_and_depth(spectrum: Spectrum, estimate: Estimate | None) -> tuple[int, float] | tuple[None, None]:
    """Return the genome's size and coverage as they are reported, unless the sample is too shallow to show them."""
    if estimate is None or estimate.is_shallow:
        return None, None
    return estimate.genome_size, spectrum.kmers_at(1) / estimate.genome_size


def _windows(k: int, spectrum: Spectrum) -> float:
    """Return how many k-mers of size k the reads hold for each one of the survey's size."""
    return max(spectrum.kmers_at(k), 1) / max(spectrum.kmers_at(spectrum.k), 1)


def depth_ratio(k: int, spectrum: Spectrum, estimate: Estimate) -> float:
    """Return the depth of a true k-mer of size k over that of one of the survey's size."""
    return _windows(k, spectrum) * (1 - estimate.error_rate) ** (k - spectrum.k)


def depth_at(k: int, spectrum: Spectrum, estimate: Estimate) -> float:
    """Return how often a typical true k-mer of size k is seen."""
    return estimate.kmer_depth * depth_ratio(k, spectrum, estimate)


def sampled_kmers(alpha: float, k: int, spectrum: Spectrum, estimate: Estimate) -> float:
    """Return how many distinct k-mers, true or wrong, are sampled at the rate alpha."""
    kept, wrong_share = (
        depth_ratio(k, spectrum, estimate),
        1 - (1 - max(estimate.error_rate, 1e-9)) ** np.array([k, spectrum.k]),
    )
    true = estimate.true_kmers @ (1 - (1 - min(alpha * kept, 1)) ** estimate.counts)
    wrong = estimate.wrong_kmers @ (1 - (1 - alpha) ** estimate.counts)
    return float(true + wrong * _windows(k, spectrum) * wrong_share[0] / wrong_share[1])
