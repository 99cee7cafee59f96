"""Cuts the adapters and poly-G tails that are so short that only the trusted k-mers show them."""

import numpy as np
from numpy.typing import NDArray

from gpulighter._blocks.inputs import Input
from gpulighter._layout import ADAPTER_BASES, AMBIGUOUS, LOW_COVERAGE, UNFIXABLE
from gpulighter._reads.parsing import scan
from gpulighter._reads.parsing.blocks import Block
from gpulighter._reads.parsing.inserts import shorten_to_inserts
from gpulighter._reads.writing import patch
from gpulighter._tuning.adaptive import MAX_LOW_QUALITY


def _unexplained_as_read(
    input_file: Input, inserts: Block, verdicts: NDArray[np.int64], changes: NDArray[np.int64]
) -> NDArray[np.int64]:
    """Return how many of each read's last bases the trusted k-mers did not explain before correction.

    A method that knows no adapters rewrites a short one to match the genome, even at high-quality bases.
    """
    unexplained = verdicts[:, patch.UNEXPLAINED].copy()
    if input_file.coding.offset:
        records, positions = patch.records_of(changes), patch.positions_of(changes)
        from_end = inserts.lengths[records] - positions
        is_high_quality = (
            inserts.data[inserts.table[records, scan.QUALITY] + positions] > input_file.coding.offset + MAX_LOW_QUALITY
        )
        np.maximum.at(unexplained, records, from_end * (is_high_quality & (from_end < ADAPTER_BASES)))
    return unexplained


def cut_short_tails(
    input_file: Input, inserts: Block, verdicts: NDArray[np.int64], changes: NDArray[np.int64]
) -> NDArray[np.int64]:
    """Shorten the inserts in place, and return the changes that lie in what is left.

    The verdicts are updated, so that a read whose only fault was its tail counts as clean.
    """
    before, unexplained = inserts.lengths.copy(), _unexplained_as_read(input_file, inserts, verdicts, changes)
    shorten_to_inserts(
        inserts.data, inserts.table, inserts.records, input_file.trim_rule, unexplained, True, inserts.tails
    )
    records = patch.records_of(changes)
    is_kept, cut = patch.positions_of(changes) < inserts.lengths[records], before - inserts.lengths
    verdicts[records[~is_kept], patch.FLAGS] &= ~patch.CORRECTED
    verdicts[records[is_kept], patch.FLAGS] |= patch.CORRECTED
    shortened = np.flatnonzero(cut)
    flags, prefixes, suffixes = verdicts[shortened, patch.FLAGS : patch.BAD_SUFFIX + 1].T
    is_explained = (prefixes == 0) & (suffixes > 0) & (suffixes <= cut[shortened]) & (flags & UNFIXABLE == 0)
    verdicts[shortened[is_explained], patch.FLAGS] &= ~(LOW_COVERAGE | AMBIGUOUS)
    verdicts[shortened, patch.BAD_SUFFIX] = np.maximum(suffixes - cut[shortened], 0)
    return changes[is_kept]
