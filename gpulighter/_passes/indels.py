"""Finds out whether the errors of the first reads are indels or substitutions, by trying both on some of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpulighter._blocks.base import Corrector
from gpulighter._blocks.inputs import Input
from gpulighter._engine.engine import Engine
from gpulighter._layout import GAP_START_SHIFT, LENGTH_MASK, ROW_BASES
from gpulighter._passes.first_reads import first_sequences
from gpulighter._reads.parsing.in_memory import block_of
from gpulighter._reads.parsing.packing import NO_CODING, batches_of
from gpulighter._tuning.libraries import EXAMINED_READS

BASES = (b"A", b"C", b"G", b"T")


class ErrorKinds(NamedTuple):
    """How many reads leave the trusted k-mers at an error of each kind."""

    substitutions: int
    indels: int


def _verdicts(engine: Engine, judge: Corrector, sequences: Sequence[bytes]) -> NDArray[np.int64]:
    """Return each sequence's verdict, which says where its k-mers are untrusted."""
    batches = batches_of(block_of(sequences, None), NO_CODING, EXAMINED_READS, with_qualities=True)
    return np.concatenate([np.empty(0, np.int64), *(judge(engine.backend, packed).verdicts for packed in batches)])


def _repairs(sequence: bytes, position: int, k: int) -> list[bytes]:
    """Return the stretch around a wrong base with each base in its place, with each before it, and without it."""
    before, base = sequence[position - k + 1 : position], sequence[position : position + 1]
    after = sequence[position + 1 :][: k // 2]
    middles = [*BASES, *(inserted + base for inserted in BASES), b""]
    return [before + middle + after for middle in middles]


def _kinds_in(engine: Engine, judge: Corrector, sequences: list[bytes]) -> ErrorKinds:
    """Count the sequences whose first untrusted stretch a substitution repairs, and those that only an indel does."""
    positions = _verdicts(engine, judge, sequences) >> GAP_START_SHIFT & LENGTH_MASK
    repairs = [
        repair
        for sequence, position in zip(sequences, positions.tolist(), strict=True)
        if 0 < position < len(sequence) - judge.k // 2
        for repair in _repairs(sequence, position, judge.k)
    ]
    is_trusted = (_verdicts(engine, judge, repairs) == 0).reshape(-1, 2 * len(BASES) + 1)
    is_substitution, is_indel = is_trusted[:, : len(BASES)].any(axis=1), is_trusted[:, len(BASES) :].any(axis=1)
    return ErrorKinds(int(is_substitution.sum()), int((is_indel & ~is_substitution).sum()))


def error_kinds(engine: Engine, inputs: Sequence[Input], judge: Corrector) -> list[ErrorKinds]:
    """Return the kinds of error in each input's first reads. `judge` must give verdicts without changing a base."""
    return [
        _kinds_in(engine, judge, [sequence[:ROW_BASES] for sequence in sequences])
        for sequences in first_sequences(engine, inputs, EXAMINED_READS)
    ]
