"""Sequences held in memory, laid out as a block."""

from collections.abc import Sequence

import numpy as np

from gpulighter._reads.parsing import scan
from gpulighter._reads.parsing.blocks import Block


def block_of(sequences: Sequence[bytes], qualities: Sequence[bytes] | None) -> Block:
    """Return a block with all bases end to end, and then all qualities. Their lengths must agree."""
    text = b"".join([*sequences, *(qualities or ())])
    lengths = np.fromiter(map(len, sequences), np.int64, len(sequences))
    table = np.empty((len(sequences), scan.COLUMNS), np.int64)
    table[:, scan.LENGTH] = lengths
    table[:, scan.START] = table[:, scan.SEQUENCE] = np.cumsum(lengths) - lengths
    table[:, scan.QUALITY] = -1 if qualities is None else table[:, scan.SEQUENCE] + lengths.sum()
    data = np.frombuffer(bytearray(text + bytes(scan.PADDING)), np.uint8)
    return Block(data, table, 0, len(text), 0, int(lengths.sum()), 0, True)
