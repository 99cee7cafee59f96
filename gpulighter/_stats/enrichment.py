"""Tests whether the changes at high-quality bases are enriched where sequencing errors would not be.

This is the safeguard for libraries that differ from their genome on purpose. It needs no list of library types, because
it asks only whether changes behave like errors. Errors are spread about as bases are, or as the errors at low-quality
bases are, and they occur about as often as the qualities say. Real variation knows nothing of qualities, and is
enriched in some cycle, kind of substitution, site or read.

The trade-offs:
- A group must exceed both backgrounds and the reported qualities. So a merely bad cycle is still corrected, but
  variation that is no commoner than errors is missed.
- Only the first reads are judged, which costs no pass, but misses what they do not show.
- Protection is as narrow as the evidence: a kind of substitution, then some cycles, and only then all high-quality
  bases. Low-quality bases are always corrected.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpulighter._stats.arrays import Counts, Marks
from gpulighter._tuning.common import CHANCE_DEVIATIONS
from gpulighter._tuning.libraries import (
    CYCLE_MARGIN,
    ENRICHED_SHARE,
    ENRICHMENT_FACTOR,
    FOREIGN_STEP,
    MIN_EVIDENCE,
    MIN_JUDGED_READS,
    REPORTED_EXCESS,
)

# The columns of a table of substitutions. A site is the base as read with those on one side of it. Company is how many
# other high-quality bases change in the read: none, one or more. A clone is the same for reads with several changes,
# all alike.
CYCLE, KIND, LEFT_SITE, RIGHT_SITE, COMPANY, CLONE, QUALITY, COLUMNS = range(8)
NO_VALUE = -1


class Substitutions(NamedTuple):
    """Tables of the substitutions made in the first reads, by quality, and of random ones as a background."""

    high_quality: Counts
    low_quality: Counts
    blind: Counts
    expected: float  # errors at high-quality bases, by their reported qualities
    # By a read's parity and by cycle, among the reads with a trusted k-mer: those that are so long, and those of them
    # whose base there is changed or lies under no trusted k-mer.
    reads: Counts
    foreign: Counts


class Enrichment(NamedTuple):
    """Where high-quality bases are to be protected: in these kinds of substitution and cycles, or everywhere."""

    kinds: Counts
    cycles: Counts
    is_everywhere: bool


def _share_of(keys: Counts, column: Counts) -> Counts:
    """Return how often each key occurs in the column."""
    ordered = np.sort(column[np.isin(column, keys)])
    return np.searchsorted(ordered, keys, "right") - np.searchsorted(ordered, keys)


def _enriched(made: Substitutions, is_left: Marks, column: int) -> Marks:
    """Mark the high-quality changes whose value in the column is far commoner than errors explain.

    Only those in `is_left` are judged, against the rest of them.
    """
    values = made.high_quality[:, column]
    keys, counts = np.unique(values[is_left & (values != NO_VALUE)], return_counts=True)
    keys, counts = keys[counts >= MIN_EVIDENCE], counts[counts >= MIN_EVIDENCE]
    shares = (_share_of(keys, made.blind[:, column]) + 1) / (len(made.blind) + 1)
    shares = np.maximum(
        shares, _share_of(keys, made.low_quality[:, column]) / max(len(made.low_quality), MIN_EVIDENCE / ENRICHED_SHARE)
    )
    is_enriched = np.zeros(len(keys), bool)
    while True:
        usual = (is_left.sum() - counts[is_enriched].sum()) / max(1 - shares[is_enriched].sum(), ENRICHED_SHARE)
        most = ENRICHMENT_FACTOR * usual * shares
        found = is_enriched | (
            counts > np.maximum(most + CHANCE_DEVIATIONS * np.sqrt(most), REPORTED_EXCESS * made.expected * shares)
        )
        if np.array_equal(found, is_enriched):
            return is_left & np.isin(values, keys[found])
        is_enriched = found


def _foreign_cycles(made: Substitutions) -> Marks:
    """Mark the cycles near those at which a large share of one mate's reads leaves the genome, as in a UMI."""
    is_foreign = np.zeros(made.reads.shape[1], bool)
    for reads, foreign in zip(made.reads, made.foreign, strict=True):
        shares = (foreign / np.maximum(reads, 1))[reads >= MIN_JUDGED_READS]
        if len(shares):
            near = sliding_window_view(np.pad(shares, CYCLE_MARGIN, "edge"), 2 * CYCLE_MARGIN + 1)
            has_step = np.ptp(near[:, CYCLE_MARGIN:], axis=1).max() > FOREIGN_STEP
            is_foreign[reads >= MIN_JUDGED_READS] |= has_step & (near.max(axis=1) > shares.min() + FOREIGN_STEP)
    return is_foreign


def _with_margins(cycles: Counts, longest: int) -> Counts:
    """Return the cycles and those within CYCLE_MARGIN of them."""
    return np.unique(np.clip(cycles[:, None] + np.arange(-CYCLE_MARGIN, CYCLE_MARGIN + 1), 0, longest - 1))


def find_enrichment(made: Substitutions) -> Enrichment:
    """Return where the substitutions at high-quality bases are enriched: by kind, by cycle, or by site and read."""
    is_left = np.ones(len(made.high_quality), bool)
    kinds = np.unique(made.high_quality[_enriched(made, is_left, KIND), KIND])
    is_left &= ~np.isin(made.high_quality[:, KIND], kinds)
    longest = int(np.flatnonzero(made.reads.any(axis=0)).max(initial=0)) + 1
    enriched = np.unique(made.high_quality[_enriched(made, is_left, CYCLE), CYCLE])
    cycles = _with_margins(enriched[_foreign_cycles(made)[enriched]], longest)
    is_left &= ~np.isin(made.high_quality[:, CYCLE], cycles)
    # The other cycles are merely bad ones, whose errors share reads but, unlike variants, no sites.
    enriched = _with_margins(enriched, longest)
    is_usual = is_left & ~np.isin(made.high_quality[:, CYCLE], enriched)
    by_site = [_enriched(made, is_left, column) for column in (LEFT_SITE, RIGHT_SITE)]
    elsewhere = np.any([*by_site, *(_enriched(made, is_usual, column) for column in (COMPANY, CLONE))], axis=0).sum()
    is_most_of_the_read = 2 * np.isin(made.blind[:, CYCLE], enriched).sum() > len(made.blind)
    is_everywhere = is_most_of_the_read or elsewhere > ENRICHED_SHARE * max(is_left.sum(), made.expected)
    return Enrichment(kinds, cycles, bool(is_everywhere))
