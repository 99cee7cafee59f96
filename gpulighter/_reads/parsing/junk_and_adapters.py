"""What a file's first reads are made of."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpulighter._layout import ADAPTER_BASES, LETTERS
from gpulighter._reads.parsing import scan
from gpulighter._reads.parsing.blocks import Block

# The starts of Illumina's TruSeq, Nextera and small-RNA adapters.
ADAPTERS = ("AGATCGGAAGAG", "CTGTCTCTTATA", "TGGAATTCTCGG")
# Adapters that join without an insert may lose the A between them.
DIMERS = (*map(str.encode, ADAPTERS), b"GATCGGAAGAGC")
# Inserts are counted if they end among this many bases near a read's end.
LAST_STARTS = 16
POLY_G = b"G" * 25
AS_DNA = bytes.maketrans(b"acgtuU", b"ACGTTT")
EXAMINED_READS, EXAMINED_BASES = 2000, 300


class Contents(NamedTuple):
    """Of the reads examined."""

    compositions: NDArray[np.int64]  # for each, the count of every code
    junk: Counter[str]  # by kind


def _junk_kind(sequence: bytes) -> str | None:
    if sequence.startswith(DIMERS):
        return "adapter dimers"
    return "poly-G" if POLY_G in sequence else None


def adapter_rates(blocks: list[Block]) -> dict[str, float]:
    """For each adapter, the share of reads in which it starts at any one base near the end. One may be chance."""
    tails, reads = b"", sum(block.records for block in blocks)
    for block in blocks:
        starts = block.table[:, scan.SEQUENCE, None]
        places = starts + block.lengths[:, None] + np.arange(1 - LAST_STARTS - ADAPTER_BASES, 0)
        tails += np.where(places >= starts, block.data[np.maximum(places, 0)], 0).astype(np.uint8).tobytes()
    tails = tails.translate(AS_DNA)
    return {adapter: max(tails.count(adapter.encode()) - 1, 0) / max(reads * LAST_STARTS, 1) for adapter in ADAPTERS}


def contents_of(blocks: list[Block]) -> Contents:
    sequences: list[bytes] = []
    for block in blocks:
        places = block.table[: EXAMINED_READS - len(sequences), [scan.SEQUENCE, scan.LENGTH]].tolist()
        sequences += (block.data[start : start + min(length, EXAMINED_BASES)].tobytes() for start, length in places)
    sequences = [sequence.translate(AS_DNA) for sequence in sequences]
    letters = np.array(sequences, f"S{EXAMINED_BASES}").view(np.uint8).reshape(-1, EXAMINED_BASES)
    compositions = np.column_stack([(letters == letter).sum(axis=1, dtype=np.int16) for letter in LETTERS])
    return Contents(compositions.astype(np.int64), Counter(filter(None, map(_junk_kind, sequences))))
