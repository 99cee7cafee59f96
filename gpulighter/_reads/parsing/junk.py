"""Examines the base composition of a file's first reads, and counts adapter dimers and poly-G reads among them."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpulighter._layout import LETTERS
from gpulighter._reads.parsing import scan
from gpulighter._reads.parsing.adapters import KNOWN_ADAPTERS
from gpulighter._reads.parsing.blocks import Block
from gpulighter._tuning.libraries import EXAMINED_BASES, EXAMINED_READS

# Adapters that join without an insert may lose the A between them.
DIMERS = (*map(str.encode, KNOWN_ADAPTERS), b"GATCGGAAGAGC")
POLY_G = b"G" * 25
AS_DNA = bytes.maketrans(b"acgtuU", b"ACGTTT")


class Contents(NamedTuple):
    """What the examined reads are made of."""

    compositions: NDArray[np.int64]  # for each, the count of every code
    junk: Counter[str]  # by kind


def _junk_kind(sequence: bytes) -> str | None:
    if sequence.startswith(DIMERS):
        return "adapter dimers"
    return "poly-G" if POLY_G in sequence else None


def contents_of(blocks: list[Block]) -> Contents:
    """Return the base composition of each of the first reads, and how many are poly-G or adapter dimers."""
    sequences: list[bytes] = []
    for block in blocks:
        places = block.table[: EXAMINED_READS - len(sequences), [scan.SEQUENCE, scan.LENGTH]].tolist()
        sequences += (block.data[start : start + min(length, EXAMINED_BASES)].tobytes() for start, length in places)
    sequences = [sequence.translate(AS_DNA) for sequence in sequences]
    letters = np.array(sequences, f"S{EXAMINED_BASES}").view(np.uint8).reshape(-1, EXAMINED_BASES)
    compositions = np.column_stack([(letters == letter).sum(axis=1, dtype=np.int16) for letter in LETTERS])
    return Contents(compositions.astype(np.int64), Counter(filter(None, map(_junk_kind, sequences))))
