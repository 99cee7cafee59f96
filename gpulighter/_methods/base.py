"""What every method provides, and what they share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpulighter._backends.base import BUCKET_BYTES, Backend, FilterId
from gpulighter._basics.journal import Journal
from gpulighter._basics.summary import FilterSummary
from gpulighter._blocks.inputs import Input
from gpulighter._engine.engine import Engine
from gpulighter._engine.runner import Runner
from gpulighter._layout import STRONG_BITS, WEAK_BITS, CorrectRule
from gpulighter._methods.saved_format import TrustedInfo
from gpulighter._reads.parsing.qualities import QualityProfile
from gpulighter._stats.spectrum import Estimate, Spectrum
from gpulighter._stats.thresholds import filter_state
from gpulighter._tuning.common import (
    CHANCE_COST,
    MAX_K_SHARE,
    MEASURED_BUCKETS,
    MIN_BUCKETS,
    RUN_PER_SUBSTITUTION,
    SHORT_READ_KMER_LENGTHS,
    SPECIFIC_KMERS_PER_BASE,
)

UNLIMITED = 1000
NO_COSTS = np.zeros(1, np.uint8)
BITS_CHECKED = {FilterId.SAMPLED: 4, FilterId.TRUSTED: 8}


@dataclass(frozen=True)
class BuildContext:
    """What a method builds its trusted set from: the inputs, the survey's results, and the user's parameters."""

    runner: Runner
    journal: Journal
    inputs: Sequence[Input]
    qualities: Sequence[QualityProfile]
    spectrum: Spectrum
    estimate: Estimate
    given_size: int | None  # unless the reads contradict it
    k: int | None
    alpha: float | None
    seed: int

    @property
    def genome_size(self) -> int:
        return self.given_size or self.estimate.genome_size


class Fit(NamedTuple):
    """A counting method's spectrum and model, for the report. Curves give k-mers for each bin."""

    coverages: NDArray[np.float64]
    kmers: NDArray[np.int64]
    curves: dict[str, NDArray[np.float64]]
    cutoff: float


class AllelePrior(NamedTuple):
    """What the survey says about weak alleles that stand beside a strong one."""

    recurring_share: float  # of all errors, those that are among them
    least_rate: float  # of all bases, those that are real alleles among them, by the sites that it saw
    keeps_high_quality: bool  # the two alleles of a low-coverage amplicon may be weak and strong by mere chance
    low_coverage_share: float  # of the true k-mers, those of such low coverage that others like them are missed


@dataclass(frozen=True)
class BuiltSet:
    """Describes a trusted set, which itself lies in the runner's filter B."""

    info: TrustedInfo
    alpha: float | None = None
    sampled_filter: FilterSummary | None = None
    fit: Fit | None = None
    alleles: AllelePrior | None = None  # where their costs are still to be learned


def shortest_specific_k(genome_size: int) -> int:
    """Return the shortest odd k at which a random k-mer is unlikely to occur in the genome."""
    return math.ceil(math.log(SPECIFIC_KMERS_PER_BASE * genome_size, 4)) | 1


def fitting_k(k: int, read_length: float) -> int:
    """Return k, or a shorter one if reads of this length would hold too few k-mers to be corrected."""
    return max(min(k, (round(MAX_K_SHARE * read_length) - 1) | 1), 1)


def usual_k(context: BuildContext, usual: int) -> int:
    """Return `usual`, or a longer k for a huge genome, or for short reads the shortest that the genome allows."""
    is_short = context.spectrum.read_length < SHORT_READ_KMER_LENGTHS * usual
    return fitting_k(
        max(shortest_specific_k(context.genome_size), 0 if is_short else usual), context.spectrum.read_length
    )


def buckets_for(genome_size: int, bytes_per_base: float, filter_ids: int) -> int:
    """Return the buckets in each of so many filters that together take `bytes_per_base`."""
    return max(int(genome_size * bytes_per_base) // (filter_ids * BUCKET_BYTES), MIN_BUCKETS)


def measure_filter(engine: Engine, filter_id: FilterId, buckets: int) -> FilterSummary:
    """Return a filter's size, occupancy and false-positive rate, measured on its first buckets."""
    state = filter_state(
        engine.backend.read_buckets(filter_id, 0, min(buckets, MEASURED_BUCKETS)), BITS_CHECKED[filter_id]
    )
    return FilterSummary(
        bytes=buckets * BUCKET_BYTES, occupancy=state.occupancy, false_positive_rate=state.false_positive_rate
    )


@dataclass(frozen=True)
class Findings:
    """What the survey and the method found. `obstacle` says why nothing is corrected; `built` may then be None."""

    inputs: list[Input]
    spectrum: Spectrum
    estimate: Estimate | None = None
    built: BuiltSet | None = None
    trusted_filter: FilterSummary | None = None
    obstacle: str | None = None
    error_rate: float | None = None  # of all bases


def with_false_positives(backend: Backend, info: TrustedInfo) -> TrustedInfo:
    """Return the set with the measured false-positive rate of its lowest tier, which a contaminant read meets."""
    buckets = backend.read_buckets(FilterId.TRUSTED, 0, min(info.buckets, MEASURED_BUCKETS))
    bits = (WEAK_BITS if info.method == "adaptive" else STRONG_BITS).bit_count()
    return replace(info, false_positive_rate=filter_state(buckets, bits).false_positive_rate)


def least_run(info: TrustedInfo) -> int:
    """Return the shortest run of trusted k-mers that a contaminant read would not get by chance."""
    chance = 10 ** (-CHANCE_COST / 10)
    by_filter = math.log(chance) / math.log(min(max(info.false_positive_rate, chance), 0.5))
    by_genome = 1 + math.log(2 * max(info.genome_size, 1) / chance, 4) - (info.short_k or info.k)
    return max(math.ceil(max(by_filter, by_genome)) - RUN_PER_SUBSTITUTION, 0)


def membership_rule(info: TrustedInfo, limit: int) -> CorrectRule:
    """Return the kernels' parameters for a method that has no costs, and only asks if a k-mer is trusted."""
    return CorrectRule(info.k, 2 * limit, least_run(info), NO_COSTS, NO_COSTS, 0, 0, 0, 0)
