"""An input as the passes see it: its file, how its qualities are read, and where its blocks are."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpulighter._layout import QUALITY_SCORES, ROW_BASES
from gpulighter._reads.opening.sources import Source
from gpulighter._reads.parsing.adapters import NEXTERA, TRUSEQ, Adapters
from gpulighter._reads.parsing.blocks import Block
from gpulighter._reads.parsing.inserts import TrimRule, trim_rule, without_long_tails
from gpulighter._reads.parsing.names import NameSums
from gpulighter._reads.parsing.packing import NO_CODING, PackedBatch, QualityCoding, batches_of
from gpulighter._reads.parsing.qualities import QualityRange
from gpulighter._stats.costs import adapter_cost
from gpulighter._tuning.trimming import RARE_ADAPTER_COST

# A read is known by `library << LIBRARY_SHIFT | its number in the file`.
LIBRARY_SHIFT = 44
EVERY_CYCLE = (1 << ROW_BASES) - 1


class BlockIndex(NamedTuple):
    """What the survey found in each block of an input.

    `starts` and `first_records` have one more entry, for the end.
    """

    starts: NDArray[np.int64]
    first_records: NDArray[np.int64]
    checksums: NDArray[np.int64]
    bases: int
    names: NameSums  # if the input has mates
    qualities: QualityRange  # if its offset is a guess


class Protection(NamedTuple):
    """What correction leaves unchanged. A kind of substitution is bit `4 * old + new` of a set, by the bases' codes."""

    start: tuple[int, int] = (0, 0)  # bases at the start of even and of odd records that kernels never see
    kinds: int = 0
    quality: int = QUALITY_SCORES  # and all above it
    # These two hold for high-quality bases only. Cycles are bits too, and the last of ROW_BASES stands for all later
    # ones.
    high_quality_kinds: int = 0
    high_quality_cycles: int = 0
    has_indels: bool = False  # so a read is changed only where that makes all of it trusted

    @property
    def cycle_words(self) -> NDArray[np.int64]:
        return np.frombuffer(self.high_quality_cycles.to_bytes(ROW_BASES // 8, "little"), np.int64)


NO_PROTECTION = Protection()


@dataclass(frozen=True)
class Input:
    """One input file, with all that the job has learned about it so far."""

    number: int
    source: Source
    cell_bytes: int
    batch_size: int | None
    coding: QualityCoding = NO_CODING
    is_offset_guessed: bool = False  # the first reads would fit either
    has_mates: bool = False  # or may have, so its names are compared
    surveyed: BlockIndex | None = None
    library: int = 0  # the same for two files that may be mates
    protection: Protection = NO_PROTECTION
    has_varying_qualities: bool = False  # they vary within reads
    given_adapters: tuple[str, ...] = ()  # for its even and its odd records
    adapters: Adapters | None = None
    is_trimmed: bool = False  # of adapters and poly-G tails, in every pass

    @property
    def index(self) -> BlockIndex:
        assert self.surveyed is not None
        return self.surveyed

    @property
    def is_given_as_phred64(self) -> bool:
        return self.coding.offset == 64 and not self.is_offset_guessed

    @property
    def reads(self) -> int:
        return int(self.index.first_records[-1])

    @property
    def cells(self) -> int | None:
        """The number of cells, or None for a compressed stream that has not been read through yet."""
        if self.surveyed:
            return len(self.surveyed.checksums)
        size = self.source.text_size
        return None if size is None else max(-(-size // self.cell_bytes), 1)

    def first_read(self, cell: int) -> int:
        """Return the number by which sampling knows the cell's first read. Mates in two files get the same."""
        return self.library << LIBRARY_SHIFT | self.index.first_records.item(cell)

    def block_reads(self, cell: int) -> int:
        return self.index.first_records.item(cell + 1) - self.index.first_records.item(cell)

    def block_bytes(self, cell: int) -> int:
        return self.index.starts.item(cell + 1) - self.index.starts.item(cell)

    @property
    def trim_rule(self) -> TrimRule:
        if self.adapters is None:
            return trim_rule(TRUSEQ, NEXTERA, RARE_ADAPTER_COST, self.coding.offset)
        return trim_rule(self.adapters.even, self.adapters.odd, adapter_cost(self.adapters.rate), self.coding.offset)

    def inserts(self, block: Block) -> Block:
        """Return the block with its reads cut back to their inserts, if the job trims them."""
        return without_long_tails(block, self.trim_rule) if self.is_trimmed and block.tails is None else block

    def batches(self, block: Block, first_read: int = 0, *, with_qualities: bool = False) -> Iterator[PackedBatch]:
        """Return the block's reads as batches to learn from, with their protected first bases."""
        return batches_of(self.inserts(block), self.coding, self.batch_size, first_read, with_qualities=with_qualities)

    def batches_to_correct(
        self, block: Block, first_read: int, marks: NDArray[np.uint8] | None = None
    ) -> Iterator[PackedBatch]:
        """Return the block's reads as batches with qualities, without protected first bases and clean reads."""
        block = self.inserts(block)
        batches = batches_of(
            block, self.coding, self.batch_size, first_read, self.protection.start, with_qualities=True, marks=marks
        )
        return (packed._replace(adapters=self.adapters) for packed in batches)


class Part(NamedTuple):
    """Some cells of an input; all of them if `cells` is None."""

    input: Input
    cells: range | None = None
    known_start: int | None = None  # where its first block starts, for a survey that need not guess

    @property
    def cell_range(self) -> range:
        return range(self.input.cells or 0) if self.cells is None else self.cells


def text_bytes(inputs: Sequence[Input]) -> int | None:
    """Return the size of the inputs' text, or None while that of a compressed one is unknown."""
    sizes = [
        int(input_file.surveyed.starts[-1]) if input_file.surveyed else input_file.source.text_size
        for input_file in inputs
    ]
    return None if None in sizes else sum(filter(None, sizes))
