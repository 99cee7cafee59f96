"""The last pass: correct every block and write it out."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpulighter._basics.errors import writing
from gpulighter._blocks.base import Correction, Corrector, LoadedBlock, Output, OutputOptions
from gpulighter._blocks.inputs import Input, Part
from gpulighter._blocks.tally import Tally
from gpulighter._engine.engine import Engine
from gpulighter._engine.runner import Runner
from gpulighter._reads.compression.codecs import compressed, empty_member, ending
from gpulighter._reads.writing.output_names import codec_for
from gpulighter._reads.writing.parallel_writes import FileSink, copy_share, shares_of_join
from gpulighter._reads.writing.to_stdout import OutputStream, RecordStream, write_in_turn, write_interleaved

LOG_HEADER = b"file\tread\tposition\told\tnew\tquality\tname\n"


class Target(NamedTuple):
    """An output's final name, and the temporary file that it is written to."""

    final: Path
    temp_file: Path


@dataclass(frozen=True)
class OutputPlan:
    """Everything that the pass needs beside the inputs."""

    corrector: Corrector | None
    style: OutputOptions
    compression_level: int
    targets: Sequence[Target]  # by input number; empty when writing to a stream
    log: Target | None
    dropped: dict[int, NDArray[np.uint8]]  # by input number: a bit for each read, where mates decide together

    @property
    def needs_host(self) -> bool:
        """Whether the pass needs something that the GPU's text kernels do not do."""
        return self.corrector is None or self.style.annotate or self.style.wants_log

    def correction(self, engine: Engine, input_file: Input, cell: int) -> Correction:
        """Return how one block is to be corrected."""
        dropped = None
        if input_file.number in self.dropped:
            first, records = int(input_file.index.first_records[cell]), input_file.block_reads(cell)
            bits = np.unpackbits(self.dropped[input_file.number][first // 8 : (first + records) // 8 + 1])
            dropped = bits[first % 8 :][:records].astype(np.bool_)
        return Correction(self.corrector, self.style, cell, engine.clean_reads.of(input_file, cell), dropped)


class Written(NamedTuple):
    """A part's tally, and the pieces of output that it wrote beside their temporary files."""

    number: int
    first_cell: int
    tally: Tally
    reads: Path | None
    log: Path | None


class _Corrected(NamedTuple):
    number: int  # of the input
    cell: int
    tally: Tally
    records: tuple[NDArray[np.uint8], NDArray[np.int64]] | None  # the text and its records' starts, for a stream


class _Piece:
    """One part's share of an output. Its name is new on every attempt, so a cluster may repeat the work."""

    def __init__(self, target: Target, part: Part, compression_level: int) -> None:
        self.path = target.temp_file.with_suffix(f".{os.urandom(8).hex()}")
        self._codec, self._level = codec_for(target.final), max(compression_level, 1)
        with writing(target.final):
            mode = target.temp_file.stat().st_mode & 0o777  # gone if the job has been abandoned
        self._sink = FileSink(self.path, target.final, part.cell_range.start, mode)

    def put_reads(self, cell: int, output: Output) -> None:
        """Compress the reads, and write them in the cell's turn."""
        self._sink.put(cell, output.compressed(self._codec, self._level))

    def put_log(self, cell: int, sections: list[bytes]) -> None:
        text, cuts = memoryview(b"".join(sections)), accumulate(map(len, sections))
        self._sink.put(cell, compressed(text, cuts, self._codec, self._level))

    def sync(self) -> None:
        """Sync the piece to disk. Only the machine that wrote a file is told if it could not be stored."""
        self._sink.sync()

    def close(self) -> None:
        self._sink.close()


@contextlib.contextmanager
def _open_pieces(
    parts: Sequence[Part], targets: Sequence[Target | None], compression_level: int
) -> Iterator[dict[int, _Piece]]:
    """Yield a piece for each part that has a target, by input number, and sync them all at the end."""
    with contextlib.ExitStack() as stack:
        pieces = {
            part.input.number: stack.enter_context(contextlib.closing(_Piece(target, part, compression_level)))
            for part, target in zip(parts, targets, strict=True)
            if target
        }
        yield pieces
        for piece in pieces.values():
            piece.sync()


def _estimate_output_bytes(part: Part, plan: OutputPlan) -> int:
    """Return the disk space to reserve: twice the input file if the output is compressed, else its text's size."""
    input_file = part.input
    return (
        2 * input_file.source.stamp[0]
        if codec_for(plan.targets[input_file.number].final)
        else int(input_file.index.starts[-1])
    )


def write_parts(
    engine: Engine, parts: Sequence[Part], plan: OutputPlan, stream: OutputStream | None, paired: bool
) -> list[Written]:
    """Correct and write this engine's parts, no two of which may be of the same input."""
    engine.store.drop_batches()
    tallies = {part.input.number: Tally() for part in parts}
    targets = [plan.targets[part.input.number] if plan.targets else None for part in parts]
    output_bytes = sum(_estimate_output_bytes(part, plan) for part in parts) if plan.targets else 0
    for target in filter(None, targets):
        with writing(target.final):
            engine.store.leave_disk(target.temp_file, output_bytes)
    with (
        _open_pieces(parts, targets, plan.compression_level) as reads,
        _open_pieces(parts, [plan.log] * len(parts), plan.compression_level) as logs,
    ):

        def work(input_file: Input, cell: int, block: LoadedBlock) -> _Corrected:
            # Its text will be patched, so it must be read afresh if a cluster repeats this part.
            engine.store.forget((input_file.number, cell))
            output = block.corrected(plan.correction(engine, input_file, cell))
            if reads:
                reads[input_file.number].put_reads(cell, output)
            if logs:
                logs[input_file.number].put_log(cell, output.log)
            return _Corrected(input_file.number, cell, output.tally, None if reads else output.records())

        def streamed(part: Part) -> RecordStream:
            with engine.each_block([part], work, 2 if paired else 1, plan.needs_host) as results:
                early, wanted = {}, 0
                for number, cell, tally, records in results:
                    assert records
                    tallies[number].add(tally)
                    early[cell] = records
                    while wanted in early:
                        yield early.pop(wanted)
                        wanted += 1

        if stream is None:
            with engine.each_block(parts, work, needs_host=plan.needs_host) as results:
                for number, _, tally, _ in results:
                    tallies[number].add(tally)
        else:
            (write_interleaved if paired else write_in_turn)(stream, [streamed(part) for part in parts])
    numbers = [(part.input.number, part.cell_range.start) for part in parts]
    return [
        Written(
            number, first, tallies[number], reads[number].path if reads else None, logs[number].path if logs else None
        )
        for number, first in numbers
    ]


def _join(runner: Runner, target: Target, pieces: list[Path], opening: bytes, compression_level: int) -> None:
    """Join the pieces into the target's temporary file, behind the text `opening`.

    A compressed file needs a member even when it has no content.
    """
    codec, compression_level = codec_for(target.final), max(compression_level, 1)
    with writing(target.final):
        sizes = [piece.stat().st_size for piece in pieces]
        if opening or not sum(sizes):
            members = b"".join(compressed(memoryview(opening), (), codec, compression_level))
            offset = target.temp_file.write_bytes(members or empty_member(codec, compression_level))
        else:
            pieces.pop(0).replace(target.temp_file)
            offset = sizes.pop(0)
        with open(target.temp_file, "r+b") as temp_file:
            temp_file.truncate(offset + sum(sizes))
            temp_file.seek(0, os.SEEK_END)
            temp_file.write(ending(codec))
    runner.on_files(
        copy_share, [(share, target.temp_file, target.final) for share in shares_of_join(pieces, sizes, offset)]
    )


def write(
    runner: Runner, inputs: Sequence[Input], plan: OutputPlan, stream: OutputStream | None, paired: bool
) -> list[Tally]:
    """Correct all inputs into their temporary files or the stream, and return each one's counts."""
    found = [part for of_engine in runner.on_parts(write_parts, inputs, plan, stream, paired) for part in of_engine]
    found.sort(key=lambda part: (part.number, part.first_cell))
    tallies = [Tally() for _ in inputs]
    pieces = {target: list[Path]() for target in plan.targets}
    for part in found:
        tallies[part.number].add(part.tally)
        if part.reads:
            pieces[plan.targets[part.number]].append(part.reads)
    for target, of_target in pieces.items():
        _join(runner, target, of_target, b"", plan.compression_level)
    if plan.log:
        _join(runner, plan.log, [part.log for part in found if part.log], LOG_HEADER, plan.compression_level)
    return tallies
