"""Finds the first mates whose names differ, once the survey has shown that some do."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpulighter._blocks.inputs import Input
from gpulighter._engine.engine import Engine
from gpulighter._reads.parsing import scan
from gpulighter._reads.parsing.blocks import name_at, read_blocks
from gpulighter._reads.parsing.names import names_in


class _Names(NamedTuple):
    """The names of some records of one block."""

    text: memoryview
    starts: NDArray[np.int64]
    hashes: NDArray[np.int64]

    def part(self, records: slice) -> "_Names":
        return _Names(self.text, self.starts[records], self.hashes[records])

    def shown(self, record: int) -> str:
        return repr(name_at(self.text, self.starts[record])[:100].decode(errors="replace"))


def _names_of(input_file: Input, skipped: int, step: int) -> Iterator[_Names]:
    """Yield the names of every `step`th record of an input, after the first `skipped`."""
    with input_file.source.reader() as reader:
        for block in read_blocks(input_file.source, reader, input_file.cell_bytes):
            names = _Names(block.data[: block.size].data, block.table[:, scan.START], names_in(block)[0])
            if skipped < block.records:
                yield names.part(slice(skipped, None, step))
            skipped = (skipped - block.records) % step


def first_unlike_mates(_engine: Engine, first: Input, second: Input | None) -> tuple[int, str, str]:
    """Return the number, from 1, of the first pair whose names differ, and both names.

    Without a second input, the first is interleaved.
    """
    firsts = _names_of(first, 0, 1 if second else 2)
    seconds = _names_of(second, 0, 1) if second else _names_of(first, 1, 2)
    pairs, others = 0, next(seconds)
    for names in firsts:
        while len(names.hashes):
            others = others if len(others.hashes) else next(seconds)
            count = min(len(names.hashes), len(others.hashes))
            for unlike in np.flatnonzero(names.hashes[:count] != others.hashes[:count]).tolist():
                return pairs + unlike + 1, names.shown(unlike), others.shown(unlike)
            pairs, names, others = pairs + count, names.part(slice(count, None)), others.part(slice(count, None))
    raise first.source.changed()
