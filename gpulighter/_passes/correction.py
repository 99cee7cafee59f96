"""Corrects one block and renders its output, its lines of the corrections log, and its tally."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from gpulighter._backends.base import Backend, Corrections
from gpulighter._engine.engine import Engine
from gpulighter._engine.inputs import Input, Protection
from gpulighter._layout import LOW_COVERAGE, MAX_QUALITY, QUALITY_LEVELS, ROW_BASES, UNFIXABLE
from gpulighter._passes.tally import CALLS, CYCLES, FLAG_VALUES, Detail, Tally
from gpulighter._passes.verdicts import Spared, drop_near_indels, drop_spared, resolve
from gpulighter._reads.parsing import blocks, scan
from gpulighter._reads.parsing.blocks import Block
from gpulighter._reads.parsing.packing import Packed, skip_for
from gpulighter._reads.writing import patch
from gpulighter._tuning.adaptive import POOR_QUALITY

LOG_HEADER = b"file\tread\tposition\told\tnew\tquality\tname\n"
TAGS = np.frombuffer(patch.TAGS, np.uint8)
CALL_OF_LETTER = np.array([CALLS.find(chr(byte).upper().replace("U", "T")) % len(CALLS) for byte in range(128)])


class Corrector(Protocol):
    @property
    def k(self) -> int: ...

    def __call__(self, backend: Backend, packed: Packed) -> Corrections: ...


@dataclass(frozen=True)
class Style:
    """What becomes of a corrected block."""

    trim: bool = False
    discard: bool = False
    annotate: bool = False
    new_quality: int = 0
    wants_log: bool = False
    wants_detail: bool = False


class Rendered(NamedTuple):
    """A block's output, in sections whose records start in the same MiB of the input."""

    text: NDArray[np.uint8]
    record_starts: NDArray[np.int64]  # in `text`
    cuts: list[int]  # where in `text` each section but the first starts
    log: list[bytes]  # for each section
    tally: Tally


def edits_to_make(backend: Backend, corrector: Corrector, packed: Packed, protection: Protection) -> Corrections:
    edits, verdicts = corrector(backend, packed)
    if protection.has_indels:
        edits = edits[: drop_near_indels(packed.batch, verdicts, edits, len(edits))]
    cycles = np.frombuffer(protection.good_cycles.to_bytes(ROW_BASES // 8, "little"), np.int64)
    spared = Spared(protection.kinds, protection.quality, protection.good_kinds, cycles)
    skip = skip_for(protection.start, packed.batch.first_read)
    return Corrections(edits[: drop_spared(packed.batch, packed.qualities, skip, spared, edits, len(edits))], verdicts)


def judge(
    backend: Backend, corrector: Corrector | None, batches: Iterable[Packed], records: int, protection: Protection
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The records' verdicts and their changes. One in no batch is clean; with no corrector, none is verified."""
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


def judge_block(
    engine: Engine, corrector: Corrector | None, one: Input, cell: int, block: Block
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    batches = one.batches_to_correct(block, one.first_read(cell), engine.clean_reads.of(one, cell))
    return judge(engine.backend, corrector, batches, block.records, one.protection)


def records_of(changes: NDArray[np.int64]) -> NDArray[np.int64]:
    return changes >> patch.CHANGE_RECORD_SHIFT


def positions_of(changes: NDArray[np.int64]) -> NDArray[np.int64]:
    return changes >> 2 & patch.CHANGE_POSITION_MASK


def patch_block(block: Block, changes: NDArray[np.int64], new_quality: int = 0) -> NDArray[np.uint8]:
    """Apply the changes, and return each one's old base, new base and old quality character."""
    letters = np.empty((len(changes), 3), np.uint8)
    patch.apply_changes(_records(block), changes, len(changes), new_quality, letters)
    return letters


def _records(block: Block) -> patch.Records:
    return patch.Records(block.data, block.size, block.table, block.records)


def _section_starts(block: Block) -> list[int]:
    """Return the records at which the input's grid cuts the block, so that compressed output ignores its size."""
    lines = range(-block.start % blocks.GRID_BYTES, block.size, blocks.GRID_BYTES)
    return sorted(set(block.table[:, scan.START].searchsorted(np.array(lines, np.int64)).tolist()) - {0, block.records})


def _quality_levels(characters: NDArray[np.uint8], offset: int) -> NDArray[np.int64]:
    levels = np.clip(np.arange(256) - offset, 0, MAX_QUALITY)
    # In pieces, since counting takes eight bytes a character.
    pieces = np.array_split(characters, len(characters) // blocks.GRID_BYTES * 8 + 1)
    counts = np.sum([np.bincount(piece, minlength=256) for piece in pieces], axis=0)
    return np.bincount(levels, counts, QUALITY_LEVELS).astype(np.int64)


def _detail(one: Input, block: Block, changes: NDArray[np.int64], letters: NDArray[np.uint8], detail: Detail) -> Detail:
    detail.reads_by_length += np.bincount(np.minimum(block.lengths, CYCLES), minlength=CYCLES + 1)
    detail.changes_by_cycle += np.bincount(np.minimum(positions_of(changes), CYCLES - 1), minlength=CYCLES)
    np.add.at(detail.substitutions, (CALL_OF_LETTER[letters[:, 0]], CALL_OF_LETTER[letters[:, 1]]), 1)
    if one.coding.offset:
        detail.changes_by_quality += _quality_levels(letters[:, 2], one.coding.offset)
    return detail


def _log_lines(
    one: Input, block: Block, first_read: int, changes: NDArray[np.int64], letters: NDArray[np.uint8]
) -> bytes:
    text, starts, lines = block.data[: block.size].data, block.table[:, scan.START], []
    file = os.fsencode(one.source.name).replace(b"\t", b"\\t").replace(b"\n", b"\\n")
    listed = zip(records_of(changes).tolist(), positions_of(changes).tolist(), letters.tolist(), strict=True)
    for record, position, (old, new, quality) in listed:
        score = b"%d" % (quality - one.coding.offset) if one.coding.offset else b"."
        name = blocks.name_at(text, starts[record])
        lines.append(
            b"%b\t%d\t%d\t%c\t%c\t%b\t%b\n" % (file, first_read + record + 1, position + 1, old, new, score, name)
        )
    return b"".join(lines)


def render(
    engine: Engine,
    corrector: Corrector | None,
    style: Style,
    one: Input,
    cell: int,
    block: Block,
    dropped: NDArray[np.bool_] | None,
) -> Rendered:
    """`dropped` replaces the block's own verdicts on what to discard, when mates have a say."""
    verdicts, changes = judge_block(engine, corrector, one, cell, block)
    tally = Tally()
    if corrector is not None and (style.discard or style.trim):
        if dropped is None:
            dropped = (verdicts[:, patch.FLAGS] & UNFIXABLE != 0) & style.discard
        verdicts[dropped, patch.FLAGS] |= patch.DROPPED
        verdicts[:, patch.CUT] = verdicts[:, patch.BAD_SUFFIX] * (~dropped & style.trim)
        written = np.where(dropped, 0, block.lengths - verdicts[:, patch.CUT])
        changes = changes[positions_of(changes) < written[records_of(changes)]]
        tally.trimmed, tally.bases_trimmed = (
            int(np.count_nonzero(verdicts[:, patch.CUT])),
            int(verdicts[:, patch.CUT].sum()),
        )
    tally.reads_by_flags, tally.changes = np.bincount(verdicts[:, patch.FLAGS], minlength=FLAG_VALUES), len(changes)
    detail = Detail() if style.wants_detail else None
    if detail and one.coding.offset:
        detail.bases_by_quality += _quality_levels(block.qualities(block.records), one.coding.offset)
    if style.wants_log:
        changes.sort()
    letters, sections, log = patch_block(block, changes, style.new_quality), _section_starts(block), []
    if one.coding.offset:
        tally.good_changes = int(np.count_nonzero(letters[:, 2] > one.coding.offset + POOR_QUALITY))
    tally.detail = detail and _detail(one, block, changes, letters, detail)
    for bounds in pairwise([0, *sections, block.records]) if style.wants_log else ():
        listed = slice(*np.searchsorted(records_of(changes), bounds))
        log.append(_log_lines(one, block, int(one.index.first_records[cell]), changes[listed], letters[listed]))
    text, starts = block.data[: block.size], block.table[:, scan.START]
    if style.annotate or style.trim or style.discard:
        text = np.empty(block.size + style.annotate * block.records * patch.MAX_TAG_BYTES, np.uint8)
        starts = np.empty(block.records + 1, np.int64)
        patch.rewrite(_records(block), verdicts, style.annotate, TAGS, text, starts)
        text, starts = text[: starts[-1]], starts[:-1]
    return Rendered(text, starts, [starts.item(record) for record in sections], log, tally)
