"""Holds the first reads of each input, on which qualities and adapters are judged and the calibration is run."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from gpulighter._blocks.inputs import Input
from gpulighter._engine.engine import Engine
from gpulighter._engine.threads import in_order
from gpulighter._reads.parsing import blocks, scan
from gpulighter._reads.parsing.adapters import Adapters, learn_adapters
from gpulighter._reads.parsing.blocks import Block
from gpulighter._reads.parsing.junk import Contents, contents_of
from gpulighter._reads.parsing.packing import PackedBatch
from gpulighter._reads.parsing.qualities import QualityProfile, profile_of
from gpulighter._stats.sketch import LONGEST_COUNTED
from gpulighter._tuning.survey import FIRST_BASES, FIRST_READS

Result = TypeVar("Result")

# Up to this many inputs are read in whole cells of the grid; more of them share as much memory.
WHOLE_CELLS = 8


class FirstReads(NamedTuple):
    """What the start of an input is like."""

    qualities: QualityProfile
    contents: Contents
    adapters: Adapters | None
    reads_by_length: NDArray[np.int64]  # up to LONGEST_COUNTED
    longest: int
    bytes_per_read: float


def _first_blocks(engine: Engine, input_file: Input, inputs: int) -> list[Block]:
    """Return the blocks with this input's share of the first reads. The engine keeps them."""
    if input_file.number not in engine.first_blocks:
        start, bases_left, reads_left = [], max(FIRST_BASES // inputs, 1), max(FIRST_READS // inputs, 1)
        with input_file.source.reader() as reader:
            for block in blocks.read_blocks(
                input_file.source, reader, max(blocks.GRID_BYTES // -(-inputs // WHOLE_CELLS), 1)
            ):
                taken = min(int(np.searchsorted(np.cumsum(block.lengths), bases_left)) + 1, reads_left)
                start.append(replace(block, table=block.table[:taken]))
                bases_left, reads_left = bases_left - block.bases, reads_left - block.records
                if min(bases_left, reads_left) <= 0:
                    break
        engine.first_blocks[input_file.number] = start
    return engine.first_blocks[input_file.number]


def describe_first_reads(engine: Engine, inputs: Sequence[Input]) -> list[FirstReads]:
    """Return the qualities, contents, adapters and lengths of each input's first reads."""
    starts = []
    for input_file in inputs:
        start = _first_blocks(engine, input_file, len(inputs))
        lengths = np.concatenate([block.lengths for block in start])
        scored = lengths if input_file.source.is_fastq else lengths[:0]
        qualities = np.concatenate([block.qualities(block.records if len(scored) else 0) for block in start])
        text_bytes = sum(block.size for block in start)
        starts.append(
            FirstReads(
                profile_of(qualities, scored),
                contents_of(start),
                learn_adapters(start, input_file.given_adapters),
                np.bincount(np.minimum(lengths, LONGEST_COUNTED)),
                int(lengths.max(initial=0)),
                text_bytes / max(len(lengths), 1),
            )
        )
    return starts


def first_sequences(engine: Engine, inputs: Sequence[Input], count: int) -> list[list[bytes]]:
    """Return up to so many sequences from the start of each input."""

    def of_input(input_file: Input) -> Iterator[bytes]:
        for block in _first_blocks(engine, input_file, len(inputs)):
            for start, length in block.table[:count, [scan.SEQUENCE, scan.LENGTH]].tolist():
                yield block.data[start : start + length].tobytes()

    return [list(islice(of_input(input_file), count)) for input_file in inputs]


def map_first_reads(
    engine: Engine, inputs: Sequence[Input], work: Callable[[Input, PackedBatch], Result]
) -> list[list[Result]]:
    """Run `work` on every batch of the first reads, and return its results for each input."""

    def on_block(input_file: Input, block: Block, first_read: int) -> tuple[int, list[Result]]:
        return input_file.number, [
            work(input_file, packed) for packed in input_file.batches_to_correct(block, first_read)
        ]

    tasks, found = [], {input_file.number: list[Result]() for input_file in inputs}
    for input_file in inputs:
        first_read = 0
        for block in _first_blocks(engine, input_file, len(inputs)):
            tasks.append(partial(on_block, input_file, block, first_read))
            first_read += block.records
    with in_order(tasks, engine.threads) as results:
        for number, of_block in results:
            found[number] += of_block
    return list(found.values())
