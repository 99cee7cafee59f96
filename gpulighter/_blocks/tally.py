"""Counts of what correction did, which add up over blocks and workers."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from gpulighter._basics.summary import FileSummary
from gpulighter._blocks.inputs import Input
from gpulighter._layout import MAX_QUALITY, QUALITY_SCORES, UNFIXABLE
from gpulighter._reads.writing.patch import CORRECTED, DROPPED, HAS_PROTECTED_ERROR

FLAG_VALUES = 2 * HAS_PROTECTED_ERROR
# Later cycles are counted with the last one.
CYCLES = 600
CALLS = "ACGTN"


def _zeros(*shape: int) -> NDArray[np.int64]:
    return np.zeros(shape, np.int64)


def by_phred_score(by_character: NDArray[np.int64], offset: int) -> NDArray[np.int64]:
    """Turn a histogram of quality characters into one of Phred scores."""
    scores = np.clip(np.arange(len(by_character)) - offset, 0, MAX_QUALITY)
    return np.bincount(scores, by_character, QUALITY_SCORES).astype(np.int64)


@dataclass
class Detail:
    """What the report plots."""

    reads_by_length: NDArray[np.int64] = field(default_factory=lambda: _zeros(CYCLES + 1))
    changes_by_cycle: NDArray[np.int64] = field(default_factory=lambda: _zeros(CYCLES))
    substitutions: NDArray[np.int64] = field(default_factory=lambda: _zeros(len(CALLS), len(CALLS)))  # old, new
    bases_by_quality: NDArray[np.int64] = field(default_factory=lambda: _zeros(QUALITY_SCORES))
    changes_by_quality: NDArray[np.int64] = field(default_factory=lambda: _zeros(QUALITY_SCORES))

    def add(self, other: "Detail") -> None:
        for name, counts in vars(self).items():
            counts += getattr(other, name)


@dataclass
class Tally:
    """The counts for one block or one input."""

    reads_by_flags: NDArray[np.int64] = field(default_factory=lambda: _zeros(FLAG_VALUES))
    changes: int = 0
    high_quality_changes: int = 0
    trimmed: int = 0
    bases_trimmed: int = 0
    with_adapter: int = 0
    with_poly_g: int = 0
    detail: Detail | None = None

    def add(self, other: "Tally") -> None:
        self.reads_by_flags += other.reads_by_flags
        self.changes += other.changes
        self.high_quality_changes += other.high_quality_changes
        self.trimmed += other.trimmed
        self.bases_trimmed += other.bases_trimmed
        self.with_adapter += other.with_adapter
        self.with_poly_g += other.with_poly_g
        if other.detail:
            self.detail = self.detail or Detail()
            self.detail.add(other.detail)

    def summary(self, input_file: Input, output: str | None) -> FileSummary:
        """Return the counts as the public summary of their input."""
        flags = np.arange(FLAG_VALUES)
        clean, corrected, unfixable, dropped = (
            int(self.reads_by_flags[chosen != 0].sum())
            for chosen in (flags & ~DROPPED == 0, flags & CORRECTED, flags & UNFIXABLE, flags & DROPPED)
        )
        return FileSummary(
            input=input_file.source.name,
            output=output,
            phred=input_file.coding.offset or None,
            reads=input_file.reads,
            bases=input_file.index.bases,
            clean=clean,
            corrected=corrected,
            unfixable=unfixable,
            unverified=input_file.reads - clean - corrected - unfixable,
            trimmed=self.trimmed,
            dropped=dropped,
            bases_corrected=self.changes,
            bases_trimmed=self.bases_trimmed,
            protected_start=input_file.protection.start,
            good_bases_corrected=self.high_quality_changes if input_file.coding.offset else None,
            adapters=tuple(dict.fromkeys((input_file.adapters.even, input_file.adapters.odd)))
            if input_file.adapters
            else (),
            with_adapter=self.with_adapter,
            with_poly_g=self.with_poly_g,
        )
