"""Turns a judged block into its output, its lines of the corrections log, and its tally."""

import os
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpulighter._blocks.base import Correction
from gpulighter._blocks.host.correction import Judged
from gpulighter._blocks.inputs import Input
from gpulighter._blocks.tally import CALLS, CYCLES, FLAG_VALUES, Detail, Tally, by_phred_score
from gpulighter._reads.compression.codecs import compressed
from gpulighter._reads.parsing import blocks, scan
from gpulighter._reads.parsing.blocks import Block
from gpulighter._reads.parsing.inserts import ADAPTER, POLY_G
from gpulighter._reads.writing import patch
from gpulighter._reads.writing.lanes import with_one_line_end
from gpulighter._reads.writing.patch import positions_of, records_of
from gpulighter._tuning.adaptive import MAX_LOW_QUALITY

TAGS = np.frombuffer(patch.TAGS, np.uint8)
CALL_OF_LETTER = np.array([CALLS.find(chr(byte).upper().replace("U", "T")) % len(CALLS) for byte in range(128)])


class Rendered(NamedTuple):
    """A block's output, in sections whose records start in the same MiB of the input."""

    text: NDArray[np.uint8]
    record_starts: NDArray[np.int64]  # in `text`
    cuts: list[int]  # where in `text` each section but the first starts
    log: list[bytes]  # for each section
    tally: Tally

    def compressed(self, codec: str | None, compression_level: int) -> list[Any]:
        return compressed(self.text.data, self.cuts, codec, compression_level)

    def records(self) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
        return self.text, self.record_starts


def _cut_and_drop(block: Block, judged: Judged, dropped: NDArray[np.bool_] | None, tally: Tally) -> NDArray[np.int64]:
    """Enter in the verdicts and the tally what is trimmed and dropped. Return the changes in what is written."""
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


def _count_by_score(characters: NDArray[np.uint8], offset: int) -> NDArray[np.int64]:
    """Return a histogram of quality characters by Phred score."""
    # In pieces, since counting takes eight bytes a character.
    pieces = np.array_split(characters, len(characters) // blocks.GRID_BYTES * 8 + 1)
    counts = np.sum([np.bincount(piece, minlength=256) for piece in pieces], axis=0)
    return by_phred_score(counts, offset)


def _detail(
    input_file: Input, block: Block, changes: NDArray[np.int64], letters: NDArray[np.uint8], detail: Detail
) -> Detail:
    """Add a block's lengths and changes to what the report plots."""
    detail.reads_by_length += np.bincount(np.minimum(block.lengths, CYCLES), minlength=CYCLES + 1)
    detail.changes_by_cycle += np.bincount(np.minimum(positions_of(changes), CYCLES - 1), minlength=CYCLES)
    np.add.at(detail.substitutions, (CALL_OF_LETTER[letters[:, 0]], CALL_OF_LETTER[letters[:, 1]]), 1)
    if input_file.coding.offset:
        detail.changes_by_quality += _count_by_score(letters[:, 2], input_file.coding.offset)
    return detail


def _log_lines(
    input_file: Input, block: Block, first_read: int, changes: NDArray[np.int64], letters: NDArray[np.uint8]
) -> bytes:
    """Return the lines of `--corrections` for these changes. `letters` is what `patch_block` returned."""
    text, starts, lines = block.data[: block.size].data, block.table[:, scan.START], []
    file = os.fsencode(input_file.source.name).replace(b"\t", b"\\t").replace(b"\n", b"\\n")
    listed = zip(records_of(changes).tolist(), positions_of(changes).tolist(), letters.tolist(), strict=True)
    for record, position, (old, new, quality) in listed:
        score = b"%d" % (quality - input_file.coding.offset) if input_file.coding.offset else b"."
        name = blocks.name_at(text, starts[record])
        lines.append(
            b"%b\t%d\t%d\t%c\t%c\t%b\t%b\n" % (file, first_read + record + 1, position + 1, old, new, score, name)
        )
    return b"".join(lines)


def _joinable(rendered: Rendered, input_file: Input, cell: int) -> Rendered:
    """Return the block's output without a byte-order mark or blank lines at the ends of the input."""
    text, starts, cuts = rendered.text, rendered.record_starts, rendered.cuts
    if input_file.index.starts[cell + 1] == input_file.index.starts[-1]:
        text = with_one_line_end(text, starts, input_file.source.is_fastq)
    opening = int(starts[0]) if len(starts) else len(text)
    cuts = [min(cut, len(text)) - opening for cut in cuts]
    return rendered._replace(text=text[opening:], record_starts=starts - opening, cuts=cuts)


def render(judged: Judged, correction: Correction, input_file: Input, block: Block) -> Rendered:
    """Patch, trim, tag and drop a block's records as they were judged, and return its output."""
    style, cell, dropped, tally = correction.style, correction.cell, correction.dropped, Tally()
    verdicts, changes, is_shortened = (
        judged.verdicts,
        judged.changes,
        style.trim or input_file.is_trimmed or style.drops,
    )
    if is_shortened:
        changes = _cut_and_drop(block, judged, judged.is_unwanted if dropped is None else dropped, tally)
    tally.reads_by_flags, tally.changes = np.bincount(verdicts[:, patch.FLAGS], minlength=FLAG_VALUES), len(changes)
    detail = Detail() if style.wants_detail else None
    if detail and input_file.coding.offset:
        detail.bases_by_quality += _count_by_score(block.qualities(block.records), input_file.coding.offset)
    if style.wants_log:
        changes.sort()
    letters, sections, log = patch_block(block, changes, style.new_quality), _section_starts(block), []
    if input_file.coding.offset:
        tally.high_quality_changes = int(np.count_nonzero(letters[:, 2] > input_file.coding.offset + MAX_LOW_QUALITY))
    tally.detail = detail and _detail(input_file, block, changes, letters, detail)
    for bounds in pairwise([0, *sections, block.records]) if style.wants_log else ():
        listed = slice(*np.searchsorted(records_of(changes), bounds))
        log.append(
            _log_lines(input_file, block, int(input_file.index.first_records[cell]), changes[listed], letters[listed])
        )
    text, starts = block.data[: block.size], block.table[:, scan.START]
    if style.annotate or is_shortened:
        suffix_tag = style.annotate * (patch.TAG_TRIMMED if style.trim else patch.TAG_SUFFIX)
        text = np.empty(block.size + block.records * patch.MAX_TAG_BYTES, np.uint8) if style.annotate else text
        starts = np.empty(block.records + 1, np.int64)
        patch.rewrite(_records(block), verdicts, suffix_tag, TAGS, text, starts)
        text, starts = text[: starts[-1]], starts[:-1]
    rendered = Rendered(text, starts, [starts.item(record) for record in sections], log, tally)
    return _joinable(rendered, input_file, cell) if style.joins_inputs else rendered
