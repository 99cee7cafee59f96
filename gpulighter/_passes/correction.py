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
from gpulighter._passes.trimming import cut_short_tails
from gpulighter._passes.verdicts import Spared, drop_near_indels, drop_spared, resolve
from gpulighter._reads.parsing import blocks, scan
from gpulighter._reads.parsing.blocks import Block
from gpulighter._reads.parsing.inserts import ADAPTER, POLY_G
from gpulighter._reads.parsing.packing import Packed, skip_for
from gpulighter._reads.writing import patch
from gpulighter._reads.writing.patch import positions_of, records_of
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
    min_length: int = 0

    @property
    def drops(self) -> bool:
        return self.discard or self.min_length > 0


class Judged(NamedTuple):
    """What is to become of each record of a block."""

    verdicts: NDArray[np.int64]
    changes: NDArray[np.int64]
    lengths: NDArray[np.int64]  # after trimming
    tails: NDArray[np.uint8] | None  # as in a `Block`, if adapters are trimmed
    is_unwanted: NDArray[np.bool_] | None  # whatever its mate is like; None if no read may be dropped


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
    kept = drop_spared(packed.batch, packed.qualities, skip, spared, verdicts, edits, len(edits))
    return Corrections(edits[:kept], verdicts)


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
    engine: Engine, corrector: Corrector | None, style: Style, one: Input, cell: int, block: Block
) -> Judged:
    block = one.inserts(block)
    batches = one.batches_to_correct(block, one.first_read(cell), engine.clean_reads.of(one, cell))
    verdicts, changes = judge(engine.backend, corrector, batches, block.records, one.protection)
    if one.is_trimmed:
        if corrector is None:
            verdicts[:, patch.UNEXPLAINED] = block.lengths
        changes = cut_short_tails(one, block, verdicts, changes)
    lengths, is_unwanted = block.lengths - verdicts[:, patch.BAD_SUFFIX] if style.trim else block.lengths, None
    if style.drops:
        is_unfixable = verdicts[:, patch.FLAGS] & UNFIXABLE != 0
        is_unwanted = (lengths < style.min_length) | is_unfixable & style.discard
    return Judged(verdicts, changes, lengths, block.tails, is_unwanted)


def _cut_and_drop(block: Block, judged: Judged, dropped: NDArray[np.bool_] | None, tally: Tally) -> NDArray[np.int64]:
    """Enter in the verdicts and the tally what is cut and dropped. Returns the changes in what is written."""
    # Many tools refuse an empty read.
    written = np.clip(judged.lengths, 1, block.lengths)
    cut = block.lengths - written
    if dropped is not None:
        judged.verdicts[dropped, patch.FLAGS] |= patch.DROPPED
        written[dropped] = cut[dropped] = 0
    judged.verdicts[:, patch.CUT] = cut
    tally.trimmed, tally.bases_trimmed = int(np.count_nonzero(cut)), int(cut.sum())
    if judged.tails is not None:
        tally.with_adapter, tally.with_poly_g = (
            int(np.count_nonzero(judged.tails == kind)) for kind in (ADAPTER, POLY_G)
        )
    return judged.changes[positions_of(judged.changes) < written[records_of(judged.changes)]]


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
    judged, tally = judge_block(engine, corrector, style, one, cell, block), Tally()
    verdicts, changes, is_shortened = judged.verdicts, judged.changes, style.trim or one.is_trimmed or style.drops
    if is_shortened:
        changes = _cut_and_drop(block, judged, judged.is_unwanted if dropped is None else dropped, tally)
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
    if style.annotate or is_shortened:
        suffix_tag = style.annotate * (patch.TAG_TRIMMED if style.trim else patch.TAG_SUFFIX)
        text = np.empty(block.size + block.records * patch.MAX_TAG_BYTES, np.uint8) if style.annotate else text
        starts = np.empty(block.records + 1, np.int64)
        patch.rewrite(_records(block), verdicts, suffix_tag, TAGS, text, starts)
        text, starts = text[: starts[-1]], starts[:-1]
    return Rendered(text, starts, [starts.item(record) for record in sections], log, tally)
