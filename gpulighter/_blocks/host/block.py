"""A block whose text is in host memory."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gpulighter._backends.base import Backend
from gpulighter._blocks.base import BlockSummary, Correction, Output
from gpulighter._blocks.host.correction import Judged, judge_block
from gpulighter._blocks.host.rendering import render
from gpulighter._blocks.inputs import Input
from gpulighter._layout import Batch
from gpulighter._reads.parsing.blocks import Block, MalformedError
from gpulighter._reads.parsing.names import NameSums, names_in
from gpulighter._reads.parsing.packing import count_kmers_by_length, middle_hashes
from gpulighter._reads.parsing.qualities import QualityRange, first_outside_phred64
from gpulighter._stats.sketch import LONGEST_COUNTED, Sketches


class HostBlock:
    """The host parses, packs, patches and compresses it. Only the work on k-mers goes to the back end."""

    def __init__(self, backend: Backend, input_file: Input, parsed: Block) -> None:
        self._backend, self._input, self.parsed = backend, input_file, parsed

    @cached_property
    def _inserts(self) -> Block:
        return self._input.inserts(self.parsed)

    def summary(self) -> BlockSummary:
        input_file, block = self._input, self.parsed
        if input_file.is_given_as_phred64 and (record := first_outside_phred64(block)) is not None:
            cause = "this record's qualities are too low for Phred+64; give --phred 33, or leave it out"
            raise MalformedError(block.line_of(record), cause)
        names = names_in(block)[1] if input_file.has_mates else NameSums()
        qualities = QualityRange.of(block.qualities(block.records)) if input_file.is_offset_guessed else QualityRange()
        counts = block.size, block.records, block.bases, block.lines
        return BlockSummary(*counts, block.renamed_line, block.checksum(), names, qualities)

    def batches(self, first_read: int = 0) -> Iterator[Batch]:
        return (packed.batch for packed in self._input.batches(self._inserts, first_read))

    def sketch_reads(self, batches: list[Batch], k: int, sketch: Sketches) -> None:
        for batch in batches:
            sketch.middles.add(middle_hashes(batch, k, sketch.middles.zero_bits))
        count_kmers_by_length(self._inserts.table, self.parsed.records, k, LONGEST_COUNTED, sketch.kmers_by_length)

    def _judged(self, correction: Correction) -> Judged:
        return judge_block(self._backend, correction, self._input, self._inserts)

    def unwanted(self, correction: Correction) -> NDArray[np.bool_]:
        is_unwanted = self._judged(correction).is_unwanted
        assert is_unwanted is not None
        return is_unwanted

    def corrected(self, correction: Correction) -> Output:
        return render(self._judged(correction), correction, self._input, self.parsed)
