"""Decides what becomes of each record of a block: its changes, its length, and whether it is dropped."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpulighter._backends.base import Backend, Corrections
from gpulighter._blocks.base import Correction, Corrector
from gpulighter._blocks.host.trimming import cut_short_tails
from gpulighter._blocks.host.verdicts import ProtectionRule, drop_near_indels, drop_protected, resolve
from gpulighter._blocks.inputs import Input, Protection
from gpulighter._layout import LOW_COVERAGE, UNFIXABLE
from gpulighter._reads.parsing.blocks import Block
from gpulighter._reads.parsing.packing import PackedBatch, skip_for
from gpulighter._reads.writing import patch


class Judged(NamedTuple):
    """What is to become of each record of a block."""

    verdicts: NDArray[np.int64]
    changes: NDArray[np.int64]
    lengths: NDArray[np.int64]  # after trimming
    tails: NDArray[np.uint8] | None  # as in a `Block`, if adapters are trimmed
    is_unwanted: NDArray[np.bool_] | None  # whatever its mate is like; None if no read may be dropped


def edits_to_make(backend: Backend, corrector: Corrector, packed: PackedBatch, protection: Protection) -> Corrections:
    """Correct a batch, and return its edits and verdicts without the edits that the protection forbids."""
    edits, verdicts = corrector(backend, packed)
    if protection.has_indels:
        edits = edits[: drop_near_indels(packed.batch, verdicts, edits, len(edits))]
    rule = ProtectionRule(protection.kinds, protection.quality, protection.high_quality_kinds, protection.cycle_words)
    skip = skip_for(protection.start, packed.batch.first_read)
    kept = drop_protected(packed.batch, packed.qualities, skip, rule, verdicts, edits, len(edits))
    return Corrections(edits[:kept], verdicts)


def judge(
    backend: Backend, corrector: Corrector | None, batches: Iterable[PackedBatch], records: int, protection: Protection
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Correct the batches, and return the verdicts and changes of their block's records.

    A record that is in no batch is clean. Without a corrector, all are unfixable.
    """
    verdicts, changes = np.zeros((records, patch.VERDICT_COLUMNS), np.int64), [np.empty(0, np.int64)]
    if corrector is None:
        verdicts[:, patch.FLAGS] = UNFIXABLE | LOW_COVERAGE
        return verdicts, changes[0]
    for packed in batches:
        edits, of_rows = edits_to_make(backend, corrector, packed, protection)
        skip = skip_for(protection.start, packed.batch.first_read)
        resolve(packed.batch, corrector.k, skip, of_rows, edits, len(edits), verdicts)
        changes.append(edits)
    return verdicts, np.concatenate(changes)


def judge_block(backend: Backend, correction: Correction, input_file: Input, block: Block) -> Judged:
    """Correct and trim the records of a block that `Input.inserts` gave, without touching its text."""
    corrector, style = correction.corrector, correction.style
    batches = input_file.batches_to_correct(block, input_file.first_read(correction.cell), correction.marks)
    verdicts, changes = judge(backend, corrector, batches, block.records, input_file.protection)
    if input_file.is_trimmed:
        if corrector is None:
            verdicts[:, patch.UNEXPLAINED] = block.lengths
        changes = cut_short_tails(input_file, block, verdicts, changes)
    lengths, is_unwanted = block.lengths - verdicts[:, patch.BAD_SUFFIX] if style.trim else block.lengths, None
    if style.drops:
        is_unfixable = verdicts[:, patch.FLAGS] & UNFIXABLE != 0
        is_unwanted = (lengths < style.min_length) | is_unfixable & style.discard
    return Judged(verdicts, changes, lengths, block.tails, is_unwanted)
