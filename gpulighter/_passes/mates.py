"""The pass that finds which reads `--discard` and `--min-length` drop together with their mates."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gpulighter._blocks.base import Correction, Corrector, LoadedBlock, OutputOptions
from gpulighter._blocks.inputs import Input, Part
from gpulighter._engine.engine import Engine
from gpulighter._engine.runner import Runner


def _unwanted_in(
    engine: Engine, parts: Sequence[Part], corrector: Corrector | None, style: OutputOptions
) -> list[tuple[int, int, NDArray[np.uint8]]]:
    """Return, for each block of these parts, its input, its cell, and a bit for each read to drop."""

    def work(input_file: Input, cell: int, block: LoadedBlock) -> tuple[int, int, NDArray[np.uint8]]:
        correction = Correction(corrector, style, cell, engine.clean_reads.of(input_file, cell))
        return input_file.number, cell, np.packbits(block.unwanted(correction))

    with engine.each_block(parts, work, needs_host=corrector is None) as results:
        return list(results)


def mates_to_drop(
    runner: Runner, inputs: Sequence[Input], corrector: Corrector | None, style: OutputOptions, paired: bool
) -> dict[int, NDArray[np.uint8]]:
    """Return a bit for each read of each input. The inputs are the job's first ones, and paired or else interleaved.

    It is a pass of its own, because a read's mate lies in another block, which another thread or machine may have.
    """
    dropped = {input_file.number: np.zeros(input_file.reads // 8 + 1, np.uint8) for input_file in inputs}
    if paired:
        dropped.update({number: dropped[number - 1] for number in range(1, len(inputs), 2)})
    for of_engine in runner.on_parts(_unwanted_in, inputs, corrector, style):
        for number, cell, bits in of_engine:
            reads = np.flatnonzero(np.unpackbits(bits)) + inputs[number].index.first_records[cell]
            reads = reads if paired else np.concatenate([reads, reads ^ 1])
            np.bitwise_or.at(dropped[number], reads >> 3, (0x80 >> (reads & 7)).astype(np.uint8))
    return dropped
