"""What the passes can ask of a block of reads, wherever its text is."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from gpulighter._backends.base import Backend, Corrections
from gpulighter._blocks.tally import Tally
from gpulighter._layout import Batch
from gpulighter._reads.opening.sources import Source
from gpulighter._reads.parsing.names import NameSums
from gpulighter._reads.parsing.packing import PackedBatch
from gpulighter._reads.parsing.qualities import QualityRange
from gpulighter._stats.sketch import Sketches

Result = TypeVar("Result")


class Corrector(Protocol):
    """Corrects a batch against the trusted k-mers in a back end."""

    @property
    def k(self) -> int: ...

    def __call__(self, backend: Backend, packed: PackedBatch) -> Corrections: ...


@dataclass(frozen=True)
class OutputOptions:
    """The options that shape the output."""

    trim: bool = False
    discard: bool = False
    annotate: bool = False
    new_quality: int = 0
    wants_log: bool = False
    wants_detail: bool = False
    min_length: int = 0
    joins_inputs: bool = False  # so several inputs are written to one file or stream

    @property
    def drops(self) -> bool:
        return self.discard or self.min_length > 0


class Correction(NamedTuple):
    """How one block is to be corrected."""

    corrector: Corrector | None  # None if the reads pass through
    style: OutputOptions
    cell: int
    marks: NDArray[np.uint8] | None  # what the trust pass noted of each read, if that was kept
    dropped: NDArray[np.bool_] | None = None  # the reads to drop, where mates have decided that together


class Place(NamedTuple):
    """Where a block lies in an input's text."""

    source: Source  # with the restart points that this process has
    start: int
    span: int  # its records start within so many bytes
    checksum: int | None = None  # once the first pass has seen it; it then ends with its span


class TextBytes(NamedTuple):
    """The text that the passes loaded."""

    total: int = 0
    on_gpu: int = 0


class BlockSummary(NamedTuple):
    """What the first pass notes of a block."""

    size: int = 0  # in bytes
    records: int = 0
    bases: int = 0
    lines: int = 0
    renamed_line: int = 0  # the first, from 1, where '+' is followed by another name than the record's
    checksum: int = 0
    names: NameSums = NameSums()  # if the input has mates
    qualities: QualityRange = QualityRange()  # if its Phred offset is a guess


class Output(Protocol):
    """A corrected block. It is made of sections, whose records start in the same MiB of the input."""

    @property
    def tally(self) -> Tally:
        """The counts of the block's reads and corrections, for the summary and the report."""

    @property
    def log(self) -> list[bytes]:
        """The lines of the corrections log for each section, if the style wants them."""

    def compressed(self, codec: str | None, compression_level: int) -> list[Any]:
        """Return the bytes for the output file, in a few pieces."""

    def records(self) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
        """Return the text, and where each record starts in it."""


class LoadedBlock(Protocol):
    """The records that start in one cell of an input, parsed. It is valid only during the call that it is given to."""

    def summary(self) -> BlockSummary:
        """Return what the first pass notes. Raise MalformedError if a quality does not fit the user's Phred offset."""

    def batches(self, first_read: int = 0) -> Iterator[Batch]:
        """Pack the reads, without their adapters if the job trims them. `first_read` identifies the first."""

    def sketch_reads(self, batches: list[Batch], k: int, sketch: Sketches) -> None:
        """Add the lengths of the block's reads to the sketch, and the middles of its batches' rows."""

    def unwanted(self, correction: Correction) -> NDArray[np.bool_]:
        """Return which reads the style would drop, whatever their mates are like."""

    def corrected(self, correction: Correction) -> Output:
        """Correct the reads. This changes the block's own text."""


BlockWork = Callable[[LoadedBlock], Result]
