"""What a file's qualities are like."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpulighter._reads.parsing.blocks import Block
from gpulighter._reads.parsing.packing import QualityCoding
from gpulighter._tuning.adaptive import NOISY_KMER_BASES
from gpulighter._tuning.lighter import LIGHTER_LOW_QUALITY_SHARE
from gpulighter._tuning.survey import PROFILED_BASES

# Solexa's scale reaches five below Phred+64's zero.
LOWEST_PHRED64 = ord(";")
# Q46 in Phred+33, which no short-read instrument averages; Q15 in Phred+64, which every usable run does.
LOWEST_PHRED64_MEAN = ord("O")
HIGHEST_PHRED64_MEAN = ord("n")
# Q60 in Phred+33, where mergers of pairs stop; Q29 in Phred+64, which some base of every run passes.
HIGHEST_PHRED33 = ord("]")


class QualityRange(NamedTuple):
    """The lowest and highest of some quality characters, their sum, and their number."""

    lowest: int = 255
    highest: int = 0
    total: int = 0
    bases: int = 0

    @classmethod
    def of(cls, characters: NDArray[np.uint8]) -> "QualityRange":
        lowest, highest = int(characters.min(initial=255)), int(characters.max(initial=0))
        return cls(lowest, highest, int(characters.sum(dtype=np.int64)), len(characters))

    @classmethod
    def joined(cls, ranges: Iterable["QualityRange"]) -> "QualityRange":
        lowest, highest, totals, bases = zip(*ranges, strict=True)
        return cls(min(lowest), max(highest), sum(totals), sum(bases))

    @property
    def could_be_phred64(self) -> bool:
        return self.lowest >= LOWEST_PHRED64

    def likely_offset(self) -> int:
        """Return 64 if the characters fit only Phred+64, and otherwise 33."""
        is_usual = LOWEST_PHRED64_MEAN <= self.total / max(self.bases, 1) <= HIGHEST_PHRED64_MEAN
        return 64 if self.could_be_phred64 and is_usual and self.highest > HIGHEST_PHRED33 else 33


@dataclass(frozen=True)
class QualityProfile:
    """Histograms by quality character, all zero for FASTA."""

    every: NDArray[np.int64]
    first: NDArray[np.int64]
    last: NDArray[np.int64]
    characters: NDArray[np.uint8]  # of some reads, end to end
    read_lengths: NDArray[np.int64]
    extent: QualityRange

    @property
    def varies_within_reads(self) -> bool:
        """Whether some read has two different qualities. SRA Lite gives a whole read one, which hides its errors."""
        return bool(np.delete(np.diff(self.characters), np.cumsum(self.read_lengths)[:-1] - 1).any())

    def max_low_quality(self, offset: int) -> int:
        """Return Lighter's highest low quality: the fifth percentile at the last base, kept below that at the first."""
        first, last = (_percentile(bases, LIGHTER_LOW_QUALITY_SHARE) for bases in (self.first, self.last))
        return max(min(last, first - 1) - offset, -1)


def profile_of(qualities: NDArray[np.uint8], lengths: NDArray[np.int64]) -> QualityProfile:
    """Return the profile of `qualities`, which holds reads of the given lengths end to end."""
    lengths = lengths[lengths > 0]
    ends = np.cumsum(lengths)
    some = lengths[: np.searchsorted(ends, PROFILED_BASES) + 1]
    start = qualities[: some.sum()]
    samples = (start, qualities[ends - lengths], qualities[ends - 1])
    every, first, last = (np.bincount(sample, minlength=256) for sample in samples)
    return QualityProfile(every, first, last, start.copy(), some, QualityRange.of(qualities))


def shares_of_anchorless_errors(
    profile: QualityProfile, coding: QualityCoding, shortest: int, ks: range
) -> Iterator[float]:
    """Yield for each k the share of errors that lie in reads too noisy to hold an error-free k-mer.

    It goes by the reported qualities. Reads under `shortest` bases are corrected at no k, and are left out.
    """
    lengths, starts = profile.read_lengths, np.cumsum(profile.read_lengths) - profile.read_lengths
    errors = np.add.reduceat((10.0 ** ((coding.offset - np.arange(256)) / 10))[profile.characters], starts)
    errors *= lengths >= shortest
    is_low_quality = np.concatenate(
        [[False], profile.characters <= coding.offset + coding.max_low_quality, np.ones(ks.stop, bool)]
    )
    # Only differences of at most k are taken, so the sums may wrap.
    low_counts = np.cumsum(is_low_quality, dtype=np.uint8)
    for k in ks:
        bounds = np.column_stack([starts, starts + np.maximum(lengths - k + 1, 1)]).ravel()
        fewest_low_quality = np.minimum.reduceat(low_counts[k:] - low_counts[:-k], bounds)[::2]
        is_anchorless = (errors * k > lengths) | (fewest_low_quality >= NOISY_KMER_BASES)
        yield float(errors[is_anchorless].sum() / (errors.sum() or 1))


def high_quality_error_rate(profile: QualityProfile, coding: QualityCoding, error_rate: float) -> float:
    """Return the error rate of high-quality bases: as reported, or what the others leave of the whole rate."""
    is_high_quality = np.arange(256) > coding.offset + coding.max_low_quality
    if not coding.offset or not profile.every[is_high_quality].any():
        return error_rate
    shares = profile.every / profile.every.sum()
    errors = shares * np.minimum(10.0 ** ((coding.offset - np.arange(256)) / 10), 0.75)
    return float(
        min(
            max(errors[is_high_quality].sum(), error_rate - errors[~is_high_quality].sum())
            / shares[is_high_quality].sum(),
            error_rate,
        )
    )


def _percentile(histogram: NDArray[np.int64], share: float) -> int:
    """Return the lowest value that at least `share` of the observations do not exceed."""
    return int(np.searchsorted(np.cumsum(histogram), share * histogram.sum()))


def first_outside_phred64(block: Block) -> int | None:
    """Return the first record with a quality character that Phred+64 does not have."""
    below = np.flatnonzero(block.qualities(block.records) < LOWEST_PHRED64)
    return int(np.searchsorted(np.cumsum(block.lengths), below[0], "right")) if len(below) else None
