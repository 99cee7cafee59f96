"""What the first reads of a file say about its qualities."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpulighter._reads.blocks import Block

# Solexa's scale reaches five below Phred+64's zero.
LOWEST_PHRED64 = ord(";")
# Q46 in Phred+33, which no short-read instrument averages; Q15 in Phred+64, which every usable run does.
LOWEST_PHRED64_MEAN = ord("O")
HIGHEST_PHRED64_MEAN = ord("n")
CLOSELY_READ_BASES = 400_000


@dataclass(frozen=True)
class QualityProfile:
    """Histograms by quality character, all zero for FASTA."""

    every: NDArray[np.int64]
    first: NDArray[np.int64]
    last: NDArray[np.int64]
    read_noise: NDArray[np.float64]  # for some reads, the mean of 10^(-character / 10)
    read_lengths: NDArray[np.int64]

    def poor_quality(self, offset: int) -> int:
        """Lighter's highest low quality: the fifth percentile at the last base, kept below that at the first."""
        return max(min(_percentile(self.last, 0.05), _percentile(self.first, 0.05) - 1) - offset, -1)

    def likely_offset(self) -> int:
        characters = np.flatnonzero(self.every)
        if len(characters) == 0 or characters[0] < LOWEST_PHRED64:
            return 33
        mean = np.average(characters, weights=self.every[characters])
        return 64 if LOWEST_PHRED64_MEAN <= mean <= HIGHEST_PHRED64_MEAN else 33


def profile_of(qualities: NDArray[np.uint8], lengths: NDArray[np.int64]) -> QualityProfile:
    """`qualities` holds reads of the given lengths end to end."""
    lengths = lengths[lengths > 0]
    ends = np.cumsum(lengths)
    some = lengths[: np.searchsorted(ends, CLOSELY_READ_BASES) + 1]
    start = qualities[: some.sum()]
    samples = (start, qualities[ends - lengths], qualities[ends - 1])
    every, first, last = (np.bincount(sample, minlength=256) for sample in samples)
    every[qualities.min(initial=255)] += len(qualities) > 0
    noise = np.add.reduceat((10.0 ** (-np.arange(256) / 10))[start], np.cumsum(some) - some) / some
    return QualityProfile(every, first, last, noise, some)


def share_of_errors_in_dense_reads(profile: QualityProfile, offset: int, spacing: int) -> float:
    """By reported qualities, the share of all errors that lie in reads with more than one in `spacing` bases."""
    density = profile.read_noise * 10 ** (offset / 10)
    errors = density * profile.read_lengths
    return float(errors[density * spacing > 1].sum() / max(errors.sum(), 1e-9))


def _percentile(histogram: NDArray[np.int64], share: float) -> int:
    """The lowest value that at least `share` of the observations do not exceed."""
    return int(np.searchsorted(np.cumsum(histogram), share * histogram.sum()))


def first_outside_phred64(block: Block) -> int | None:
    """The first record with a quality character that Phred+64 does not have."""
    below = np.flatnonzero(block.qualities(block.records) < LOWEST_PHRED64)
    return int(np.searchsorted(np.cumsum(block.lengths), below[0], "right")) if len(below) else None
