"""Recognises UMIs, ancient DNA and bisulfite conversion in the first reads.

`first_cycles` counts high-quality bases by cycle, by the base as read, and by the base after the calibration. A fifth
column counts those that no trusted k-mer covered.
"""

import numpy as np

from gpulighter._layout import LETTERS
from gpulighter._stats.arrays import Counts, Floats
from gpulighter._tuning.libraries import (
    COMPARED_SHARE,
    CONVERTED_RATIO,
    CYCLE_MARGIN,
    DAMAGE_EXCESS,
    DAMAGE_RATE,
    FOREIGN_STEP,
    MIN_EVIDENCE,
    MIN_JUDGED_READS,
)

A, C, G, T = (LETTERS.index(letter) for letter in b"ACGT")


def _foreign_shares(first_cycles: Counts) -> Floats:
    """Return, for each cycle, the share of bases that were changed or lay under no trusted k-mer."""
    return 1 - np.trace(first_cycles, axis1=1, axis2=2) / np.maximum(first_cycles.sum(axis=(1, 2)), 1)


def foreign_start(first_cycles: Counts) -> int:
    """Return how many first bases of the reads do not come from the genome, as those of a UMI or a barcode."""
    judged = _foreign_shares(first_cycles)[
        : np.argmin(np.append(first_cycles.sum(axis=(1, 2)) >= MIN_JUDGED_READS, False))
    ]
    # Low coverage leaves any cycle uncovered now and then, and the last cycles watched show how often.
    usual = judged[int(len(judged) * (1 - COMPARED_SHARE)) :].min(initial=1)
    length = int(np.argmin(np.append(judged > usual + FOREIGN_STEP * (1 - usual), False)))
    around_end = judged[max(length - CYCLE_MARGIN // 2, 0) : length + CYCLE_MARGIN // 2]
    return length if length and np.ptp(around_end) > FOREIGN_STEP else 0


def foreign_starts(by_parity: Counts) -> tuple[int, int]:
    """Return `foreign_start` for the even and the odd reads: the same for both, unless they are unlike mates."""
    first, second = map(foreign_start, by_parity)
    between = slice(min(first, second), max(first, second))
    unlikeness = np.abs(_foreign_shares(by_parity[0]) - _foreign_shares(by_parity[1]))[between].max(initial=0)
    if unlikeness > FOREIGN_STEP:
        return first, second
    length = max(first, second, foreign_start(by_parity.sum(axis=0)))
    return length, length


def is_deaminated(first_cycles: Counts) -> bool:
    """Return whether the first base of the reads is a T for a C far more often than it is wrong in any other way."""
    first = first_cycles[0, :, :4]
    deaminated = first[T, C]
    other_errors = (first.sum() - np.trace(first) - deaminated) / 11
    return bool(deaminated >= max(MIN_EVIDENCE, DAMAGE_RATE * first[:, C].sum(), DAMAGE_EXCESS * other_errors))


def is_converted(compositions: Counts) -> bool:
    """Return whether most reads lack either C or G, from each one's base counts. Homopolymer junk is left out."""
    strong = compositions[:, [C, G]]
    is_judged = (strong.sum(axis=1) >= MIN_EVIDENCE) & (compositions[:, [A, T]].min(axis=1) > 0)
    is_judged &= strong.max(axis=1) < compositions[:, [A, T]].sum(axis=1)
    ratios = strong[is_judged].min(axis=1) / strong[is_judged].max(axis=1)
    return len(ratios) >= MIN_JUDGED_READS and bool(2 * np.count_nonzero(ratios < CONVERTED_RATIO) > len(ratios))
