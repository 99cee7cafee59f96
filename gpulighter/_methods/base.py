"""What every method provides, and what they share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpulighter._backends.base import BUCKET_BYTES, Half
from gpulighter._basics.journal import Journal
from gpulighter._basics.summary import FilterSummary
from gpulighter._engine.engine import Engine
from gpulighter._engine.inputs import Input
from gpulighter._engine.runner import Runner
from gpulighter._methods.saved_format import TrustedInfo
from gpulighter._reads.qualities import QualityProfile
from gpulighter._stats.spectrum import Estimate, Spectrum
from gpulighter._stats.thresholds import filter_state

# Buckets fill alike, so this many stand for a whole filter.
MEASURED_BUCKETS = 1 << 15
MIN_BUCKETS = 16
NO_COSTS = np.zeros(1, np.uint8)
BITS_CHECKED = {Half.SAMPLED: 4, Half.TRUSTED: 8}


@dataclass(frozen=True)
class Basis:
    """What a method builds its trusted set from."""

    runner: Runner
    journal: Journal
    inputs: Sequence[Input]
    qualities: Sequence[QualityProfile]
    spectrum: Spectrum
    estimate: Estimate
    genome_size: int
    k: int | None
    alpha: float | None
    seed: int


class Fit(NamedTuple):
    """A counting method's spectrum and model, for the report. Curves give k-mers for each bin."""

    coverages: NDArray[np.float64]
    kmers: NDArray[np.int64]
    curves: dict[str, NDArray[np.float64]]
    cutoff: float


@dataclass(frozen=True)
class Built:
    """A trusted set, which lies in the runner's filter B."""

    info: TrustedInfo
    alpha: float | None = None
    sampled_filter: FilterSummary | None = None
    fit: Fit | None = None


def shortest_specific_k(genome_size: int) -> int:
    """The odd k at which a random k-mer has about one chance in 2,000 of being in the genome."""
    return math.ceil(math.log(4000 * genome_size, 4)) | 1


def fitting_k(k: int, read_length: float) -> int:
    """Correction needs several k-mers in a read."""
    return max(min(k, (round(0.6 * read_length) - 1) | 1), 1)


def usual_k(basis: Basis, usual: int) -> int:
    """`usual`, or longer for a huge genome, or as short as the genome allows for short reads."""
    is_short = basis.spectrum.read_length < 3 * usual
    return fitting_k(max(shortest_specific_k(basis.genome_size), 0 if is_short else usual), basis.spectrum.read_length)


def buckets_for(genome_size: int, bytes_per_base: float, halves: int) -> int:
    return max(int(genome_size * bytes_per_base) // (halves * BUCKET_BYTES), MIN_BUCKETS)


def measure_filter(engine: Engine, half: Half, buckets: int) -> FilterSummary:
    state = filter_state(engine.backend.read_buckets(half, 0, min(buckets, MEASURED_BUCKETS)), BITS_CHECKED[half])
    return FilterSummary(
        bytes=buckets * BUCKET_BYTES, occupancy=state.occupancy, false_positive_rate=state.false_positive_rate
    )


@dataclass(frozen=True)
class Findings:
    """What the survey and the method found. When nothing could be learned, `built` is None and `obstacle` says why."""

    inputs: list[Input]
    spectrum: Spectrum
    estimate: Estimate | None = None
    built: Built | None = None
    trusted_filter: FilterSummary | None = None
    obstacle: str | None = None
