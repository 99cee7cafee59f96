"""A block whose text is in the GPU's memory. Only counts and compressed output come back to the host."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

from gpulighter._backends.cuda import text_layout as layout
from gpulighter._backends.cuda.backend import WARP_LANES, CudaBackend
from gpulighter._backends.cuda.streams import CudaStream
from gpulighter._backends.cuda.text_layout import EditLists, Finishing, Packing, Records
from gpulighter._blocks.base import BlockSummary, Correction, Output
from gpulighter._blocks.gpu.output import GpuOutput, tally_from
from gpulighter._blocks.gpu.text import LeftToHostError, new_text
from gpulighter._blocks.inputs import Input
from gpulighter._layout import ALL_STRONG, CHUNK_BASES, ROW_BASES, TILE_ROWS, Batch
from gpulighter._reads.parsing import blocks
from gpulighter._reads.parsing.inserts import TrimRule
from gpulighter._reads.parsing.names import NameSums
from gpulighter._reads.parsing.packing import PackedBatch, Skip, skip_for
from gpulighter._reads.parsing.qualities import LOWEST_PHRED64, QualityRange
from gpulighter._stats.sketch import Sketches

# A block whose records are smaller than this on average is left to the host.
LEAST_RECORD_BYTES = 32
LENGTHS = np.arange(ROW_BASES + 1)
CHARACTERS = np.arange(128)


class GpuBlock:
    """Ordinary four-line FASTQ. Any method raises LeftToHostError, before it has had an effect, if it cannot go on."""

    def __init__(
        self,
        gpu: CudaBackend,
        stream: CudaStream,
        input_file: Input,
        text: Any,
        start: int,
        span: int,
        is_final: bool,
        is_checked: bool,
    ) -> None:
        """Parse the records that start in the first `span` bytes of the text, which is the input's from `start` on.

        `is_final` says that the last record may end where the text does, and `is_checked` that its letters are right.
        """
        self._gpu, self._stream, self._input, self._start = gpu, stream, input_file, start
        span = min(span, len(text))
        # The first tile may start up to 31 bytes before the text.
        room, tiles = len(text) // LEAST_RECORD_BYTES + 1, (len(text) + 31) // layout.TEXT_TILE_BYTES + 1
        records = Records(text, stream.scratch(4 * room + 1, np.uint32), stream.scratch(room, np.uint32), room)
        with stream.temporarily():
            marks = stream.scratch(tiles * layout.TEXT_TILE_BYTES // 32, np.uint32)
            counts, on_gpu = stream.scratch(tiles + 1, np.uint32), stream.zeros(layout.READS_BY_LENGTH + len(LENGTHS))
            gpu.launch("mark_line_ends", WARP_LANES * tiles, text, len(text), span, tiles, marks, counts, on_gpu)
            gpu.launch.in_blocks("sum_up", 1, counts, tiles)
            lines = records.lines
            gpu.launch("list_lines", WARP_LANES * tiles, text, len(text), tiles, marks, counts, lines, len(lines))
            gpu.launch(
                "check_records", room + 1, records, counts[tiles:], span, len(text), is_final, is_checked, on_gpu
            )
            findings, overhang = stream.download_all(on_gpu, text[span : span + layout.LONGEST_RECORD])
        if findings[layout.IS_UNUSUAL] or not findings[layout.RECORD_COUNT]:
            raise LeftToHostError("the block is not ordinary four-line FASTQ")
        self._is_ascii, self._reads_by_length = not findings[layout.HAS_HIGH_BYTES], findings[layout.READS_BY_LENGTH :]
        self.size = findings.item(layout.BLOCK_SIZE)
        self._text = text[: self.size]
        self._records = records._replace(count=findings.item(layout.RECORD_COUNT))
        self.checksum = isal_zlib.crc32(overhang[: self.size - span].data, findings.item(layout.SPAN_CHECKSUM))

    def _counted(self, kernel: str, size: int, *arguments: Any) -> NDArray[np.int64]:
        """Run a kernel that adds up something of every record, and return its sums."""
        sums = self._stream.zeros(size)
        self._gpu.launch(kernel, self._records.count, self._records, *arguments, sums)
        return self._stream.download(sums)

    def _quality_range(self) -> QualityRange:
        counts = self._counted("count_qualities", len(CHARACTERS))
        seen = np.flatnonzero(counts).tolist() or [255, 0]
        return QualityRange(seen[0], seen[-1], int(counts @ CHARACTERS), int(counts.sum()))

    def summary(self) -> BlockSummary:
        input_file, count = self._input, self._records.count
        if input_file.is_given_as_phred64 and self._quality_range().lowest < LOWEST_PHRED64:
            raise LeftToHostError("a quality is too low for Phred+64")
        names = NameSums(*self._counted("hash_names", 2).tolist()) if input_file.has_mates else NameSums()
        qualities = self._quality_range() if input_file.is_offset_guessed else QualityRange()
        bases = int(self._reads_by_length @ LENGTHS)
        return BlockSummary(len(self._text), count, bases, 4 * count, 0, self.checksum, names, qualities)

    @cached_property
    def _trim_rule(self) -> TrimRule:
        return self._stream.upload(self._input.trim_rule)

    @cached_property
    def _inserts_by_length(self) -> NDArray[np.int64]:
        """The first use cuts the reads back to their inserts, if the job trims them."""
        is_trimmed = self._input.is_trimmed
        return self._counted("find_inserts", len(LENGTHS), self._trim_rule) if is_trimmed else self._reads_by_length

    def _packing(self, skip: Skip) -> Packing:
        return Packing(*self._input.coding, *skip)

    def _pack(self, first_read: int, skip: Skip, to_correct: NDArray[np.uint32] | None) -> PackedBatch:
        """Pack the records listed in `to_correct`, with their qualities, or if that is None all records without."""
        stream, count = self._stream, self._records.count if to_correct is None else len(to_correct)
        width, tiles = -(-int(np.flatnonzero(self._inserts_by_length)[-1]) // CHUNK_BASES), -(-count // TILE_ROWS)
        slots, has_qualities = tiles * TILE_ROWS * width, to_correct is not None
        bases, flags, tile_starts, rows = map(stream.scratch, (slots, slots, tiles + 1, count))
        batch = Batch(bases, flags, tile_starts, rows, count, first_read)
        chosen = self._records.inserts if to_correct is None else stream.upload(to_correct)
        qualities = stream.scratch(slots * CHUNK_BASES * has_qualities, np.uint8)
        arguments = self._records, self._packing(skip), batch, width, has_qualities, chosen, qualities
        self._gpu.launch("pack_rows", tiles * TILE_ROWS, *arguments)
        return PackedBatch(batch, qualities, adapters=self._input.adapters)

    def batches(self, first_read: int = 0) -> Iterator[Batch]:
        yield self._pack(first_read, Skip(0, 0), None).batch

    def sketch_reads(self, batches: list[Batch], k: int, sketch: Sketches) -> None:
        zero_bits = sketch.middles.zero_bits
        for batch in batches:
            count, hashes = self._stream.zeros(1), self._stream.scratch(batch.count)
            self._gpu.launch("hash_middles", batch.count, batch, k, zero_bits, hashes, count)
            # Twice the expected number nearly always holds them all, which saves a second wait.
            [found], likely = self._stream.download_all(count, hashes[: (2 * batch.count >> zero_bits) + 64])
            sketch.middles.add(likely[:found] if found <= len(likely) else self._stream.download(hashes[:found]))
        sketch.kmers_by_length[: len(LENGTHS)] += self._inserts_by_length * np.maximum(LENGTHS - k + 1, 0)

    def _edit_lists(self, correction: Correction, first_read: int, skip: Skip) -> EditLists:
        """Correct the records that are not known to be clean."""
        assert correction.corrector
        stream, count = self._stream, self._records.count
        chosen = np.arange(count) if correction.marks is None else np.flatnonzero(correction.marks != ALL_STRONG)
        packed = self._pack(first_read, skip, chosen.astype(np.uint32))
        edits, of_rows = correction.corrector(self._gpu, packed)
        following = stream.scratch(len(edits), np.uint32)
        lists = EditLists(stream.zeros(count), stream.zeros(count, np.uint32), edits, following)
        self._gpu.launch("link_edits", max(len(chosen), len(edits)), packed.batch, of_rows, len(edits), lists)
        return lists

    def _finishing(self, correction: Correction) -> Finishing:
        """Return the options and protections as `finish_records` takes them."""
        assert correction.corrector
        style, protection = correction.style, self._input.protection
        return Finishing(
            k=correction.corrector.k,
            has_indels=protection.has_indels,
            kinds=protection.kinds,
            quality=protection.quality,
            high_quality_kinds=protection.high_quality_kinds,
            high_quality_cycles=self._stream.upload(protection.cycle_words),
            is_trimmed=self._input.is_trimmed,
            trim=style.trim,
            discard=style.discard,
            min_length=style.min_length,
            new_quality=style.new_quality,
            mates_decided=correction.dropped is not None,
        )

    def _finish(self, correction: Correction, is_dropped: Any, sizes: Any, tally: Any) -> None:
        """Correct, trim and patch every record, and fill in the three arrays as `finish_records` does."""
        first_read, rule = self._input.first_read(correction.cell), self._trim_rule
        skip = skip_for(self._input.protection.start, first_read)
        with self._stream.temporarily():
            lists = self._edit_lists(correction, first_read, skip)
            arguments = self._packing(skip), self._finishing(correction), rule, lists, is_dropped, sizes, tally
            self._gpu.launch("finish_records", self._records.count, self._records, *arguments)

    def unwanted(self, correction: Correction) -> NDArray[np.bool_]:
        stream, count = self._stream, self._records.count
        is_dropped = stream.scratch(count, np.uint8)
        self._finish(correction, is_dropped, stream.scratch(count, np.uint32), stream.zeros(layout.TALLY_ENTRIES))
        return stream.download(is_dropped).view(np.bool_)

    def corrected(self, correction: Correction) -> Output:
        """Correct and patch the records, close up the text if any were trimmed or dropped, and return the output."""
        gpu, stream, records, dropped = self._gpu, self._stream, self._records, correction.dropped
        characters = self._counted("count_qualities", len(CHARACTERS)) if correction.style.wants_detail else None
        is_dropped = stream.scratch(records.count, np.uint8) if dropped is None else stream.upload(dropped.view("u1"))
        # The input's grid cuts the output into sections. One more cut, past the block, finds the output's end.
        grid = range(-self._start % blocks.GRID_BYTES, self.size + blocks.GRID_BYTES, blocks.GRID_BYTES)
        starts, results = stream.scratch(records.count + 1, np.uint32), stream.zeros(layout.TALLY_ENTRIES + len(grid))
        self._finish(correction, is_dropped, starts, results)
        gpu.launch.in_blocks("sum_up", 1, starts, records.count)
        arguments = records, starts, grid.start, grid.step, len(grid), results[layout.TALLY_ENTRIES :]
        gpu.launch("find_sections", len(grid), *arguments)
        counts, cuts = np.split(stream.download(results), [layout.TALLY_ENTRIES])
        text = self._text
        if cuts[-1] < len(text):
            text = new_text(stream, int(cuts[-1]))
            gpu.launch("copy_records", WARP_LANES * records.count, records, starts, text)
        tally = tally_from(counts, self._reads_by_length, characters, self._input.coding.offset)
        return GpuOutput(gpu, stream, text, starts[:-1], np.unique([0, *cuts]), self._is_ascii, tally)
