"""Remembers which reads the trust pass found all strong. Filter B only gains bits, so correction can skip them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gpulighter._blocks.inputs import Input, Part
from gpulighter._layout import ALL_STRONG

# Suspects are kept if a byte for every read is at most this share of the memory for reads.
SUSPECTS_SHARE = 1 / 2


class CleanReads:
    """A bit for each read, and if there is room, the mark of each that is not clean.

    The marks depend on the order of the work, but no result depends on them.
    """

    def __init__(self) -> None:
        self._bits: dict[tuple[int, int], NDArray[np.uint8]] = {}
        self._suspects: dict[tuple[int, int], NDArray[np.uint8]] = {}
        self._keeps_suspects = False

    def take_room(self, parts: Sequence[Part], free_bytes: int) -> int:
        """Reserve memory for the marks of these parts' reads, and return what is left of `free_bytes`."""
        ends = (part.input.index.first_records[[part.cell_range.start, part.cell_range.stop]] for part in parts)
        reads = sum(int(stop - start) for start, stop in ends)
        self._keeps_suspects = reads <= SUSPECTS_SHARE * free_bytes
        return max(free_bytes - reads // 8 - reads * self._keeps_suspects, 0)

    def note(self, input_file: Input, cells: Sequence[int], of_rows: NDArray[np.uint8]) -> None:
        """Keep the marks of the cells' rows. Nothing is kept where a read is long enough to have several rows."""
        if sum(map(input_file.block_reads, cells)) != len(of_rows):
            return
        for cell in cells:
            marks, of_rows = of_rows[: input_file.block_reads(cell)], of_rows[input_file.block_reads(cell) :]
            self._bits[input_file.number, cell] = np.packbits(marks == ALL_STRONG)
            if self._keeps_suspects and marks.max(initial=0) > ALL_STRONG:
                self._suspects[input_file.number, cell] = marks[marks != ALL_STRONG]

    def of(self, input_file: Input, cell: int) -> NDArray[np.uint8] | None:
        """Return the marks of the cell's reads, or None.

        They do not hold for a read whose first bases are protected.
        """
        if any(input_file.protection.start) or (input_file.number, cell) not in self._bits:
            return None
        marks = self.of_rows(input_file, [cell])
        if (suspects := self._suspects.get((input_file.number, cell))) is not None:
            marks[marks != ALL_STRONG] = suspects
        return marks

    def of_rows(self, input_file: Input, cells: Sequence[int]) -> NDArray[np.uint8]:
        """Return a 1 for each clean read of the cells, or an empty array unless all were noted."""
        if not all((input_file.number, cell) in self._bits for cell in cells):
            return np.empty(0, np.uint8)
        return np.concatenate(
            [np.unpackbits(self._bits[input_file.number, cell], count=input_file.block_reads(cell)) for cell in cells]
        )

    def clear(self) -> None:
        self._bits.clear()
        self._suspects.clear()
