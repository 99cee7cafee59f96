"""Reads that the trust pass found wholly strong. Filter B only gains bits, so correction would leave them alone."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gpulighter._engine.inputs import Input, Part


def bytes_for(parts: Sequence[Part]) -> int:
    ends = (part.input.index.first_records[[part.cell_range.start, part.cell_range.stop]] for part in parts)
    return sum(int(stop - start) for start, stop in ends) // 8


class CleanReads:
    """A bit for each read. Which are set depends on the order of the work, and no result depends on them."""

    def __init__(self) -> None:
        self._bits: dict[tuple[int, int], bytes] = {}

    def note(self, one: Input, cells: Sequence[int], of_rows: NDArray[np.uint8]) -> None:
        """Nothing is noted where a read is long enough to have several rows."""
        firsts = one.index.first_records
        ends = np.cumsum([firsts[cell + 1] - firsts[cell] for cell in cells])
        if ends[-1] == len(of_rows):
            for cell, of_cell in zip(cells, np.split(of_rows, ends[:-1]), strict=True):
                self._bits[one.number, cell] = np.packbits(of_cell).tobytes()

    def of(self, one: Input, cell: int) -> NDArray[np.uint8] | None:
        """A byte for each of the cell's reads. What is left of a read behind a protected start may be too short."""
        bits = None if any(one.protection.start) else self._bits.get((one.number, cell))
        return None if bits is None else np.unpackbits(np.frombuffer(bits, np.uint8))

    def of_rows(self, one: Input, cells: Sequence[int]) -> NDArray[np.uint8]:
        """As they were noted; empty unless all were."""
        if not all((one.number, cell) in self._bits for cell in cells):
            return np.empty(0, np.uint8)
        reads = np.diff(one.index.first_records[np.add.outer(cells, [0, 1])]).ravel().tolist()
        packed = (np.frombuffer(self._bits[one.number, cell], np.uint8) for cell in cells)
        return np.concatenate([np.unpackbits(bits, count=count) for bits, count in zip(packed, reads, strict=True)])

    def clear(self) -> None:
        self._bits.clear()
