"""The pass that finds which reads `--discard` drops together with their mates."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gpulighter._engine.engine import Engine
from gpulighter._engine.inputs import Input, Part
from gpulighter._engine.runner import Runner
from gpulighter._layout import UNFIXABLE
from gpulighter._passes.correction import Corrector, judge_block
from gpulighter._reads.parsing.blocks import Block
from gpulighter._reads.writing.patch import FLAGS


def _unfixable_in(
    engine: Engine, parts: Sequence[Part], corrector: Corrector
) -> list[tuple[int, int, NDArray[np.uint8]]]:
    def work(one: Input, cell: int, block: Block) -> tuple[int, int, NDArray[np.uint8]]:
        verdicts, _ = judge_block(engine, corrector, one, cell, block)
        return one.number, cell, np.packbits(verdicts[:, FLAGS] & UNFIXABLE)

    with engine.each_block(parts, work) as results:
        return list(results)


def mates_to_drop(
    runner: Runner, inputs: Sequence[Input], corrector: Corrector, paired: bool
) -> dict[int, NDArray[np.uint8]]:
    """A pass of its own, because a read's mate lies in another block, which another thread or machine may have."""
    dropped = {one.number: np.zeros(one.reads // 8 + 1, np.uint8) for one in inputs}
    if paired:
        dropped.update({number: dropped[number - 1] for number in range(1, len(inputs), 2)})
    for of_engine in runner.on_parts(_unfixable_in, inputs, corrector):
        for number, cell, bits in of_engine:
            reads = np.flatnonzero(np.unpackbits(bits)) + inputs[number].index.first_records[cell]
            reads = reads if paired else np.concatenate([reads, reads ^ 1])
            np.bitwise_or.at(dropped[number], reads >> 3, (0x80 >> (reads & 7)).astype(np.uint8))
    return dropped
