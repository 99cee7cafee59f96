"""The first pass: check every record, index the blocks, and sketch the k-mer spectrum."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count, takewhile
from typing import NamedTuple

import numpy as np

from gpulighter._basics.journal import Journal
from gpulighter._blocks.base import BlockSummary, LoadedBlock, Place
from gpulighter._blocks.host.block import HostBlock
from gpulighter._blocks.inputs import BlockIndex, Input, Part
from gpulighter._engine.engine import Engine, Task, cell_tasks
from gpulighter._engine.first_inflate import completed, plan_first_readings
from gpulighter._engine.runner import Runner
from gpulighter._passes.room_for_filters import FilterSizing, RoomForFilters
from gpulighter._reads.compression.readers import Reader
from gpulighter._reads.parsing.blocks import MalformedError, guess_boundary, read_block
from gpulighter._reads.parsing.names import joined_sums
from gpulighter._reads.parsing.qualities import QualityRange
from gpulighter._stats.sketch import Sketches
from gpulighter._stats.spectrum import Spectrum
from gpulighter._tuning.survey import SKETCH_CAPACITY


class Sketching(NamedTuple):
    """How the survey sketches k-mers, and what it keeps for later passes."""

    k: int
    zero_bits: int  # where the sketch starts
    keeps_batches: bool = True
    keeps_text: bool = True
    capacity: int = SKETCH_CAPACITY
    sizing: FilterSizing = FilterSizing()


class Cell(NamedTuple):
    """The survey of one cell's block, or the fault in it."""

    number: int
    start: int | None  # None if no boundary could be guessed
    summary: BlockSummary = BlockSummary()
    fault: MalformedError | None = None


@dataclass
class PartSurvey:
    """What the survey found in one part of an input."""

    part: Part
    sketch: Sketches
    cells: list[Cell] = field(default_factory=list)


Finding = tuple[PartSurvey, Cell, Sketches]


def _examine(
    engine: Engine, survey: PartSurvey, sketching: Sketching | None, number: int, block: LoadedBlock
) -> tuple[BlockSummary, Sketches]:
    """Return a block's summary and its sketch, and offer its reads to the store."""
    input_file, summary = survey.part.input, block.summary()
    # Until a block has been merged, the sketch still takes in a large share of all k-mers.
    is_among_first = not survey.sketch.kmers_by_length.any()
    key, sketch = (input_file.number, number), Sketches(survey.sketch.both_zero_bits, survey.sketch.kmers.capacity)
    if sketching:
        batches = list(block.batches())
        block.sketch_reads(batches, sketching.k, sketch)
        for nearest in engine.store.offer_batches(key, batches) if sketching.keeps_batches else batches:
            keys_for = partial(engine.backend.survey, nearest, sketching.k)
            if is_among_first:
                sketch.kmers.add_enough(keys_for, summary.bases // len(batches))
            else:
                sketch.kmers.add(keys_for(sketch.kmers.zero_bits))
    # Text that any thread can inflate again is not kept: fresh memory costs as much as inflating.
    if (
        input_file.source.text_size is None
        and not input_file.source.can_restart
        and (not sketching or sketching.keeps_text)
    ):
        assert isinstance(block, HostBlock)
        engine.store.offer_text(key, block.parsed)
    return summary, sketch


def _survey_cell(
    engine: Engine, survey: PartSurvey, sketching: Sketching | None, reader: Reader, number: int, start: int | None
) -> Finding:
    """Survey the block of one cell, from `start` or else from a guessed record boundary."""
    input_file = survey.part.input
    # What was kept from a wrong guess must not outlive it.
    engine.store.forget((input_file.number, number))
    start = guess_boundary(input_file.source, reader, number * input_file.cell_bytes) if start is None else start
    if start is None:
        return survey, Cell(number, None), Sketches()
    cell_end = (number + 1) * input_file.cell_bytes
    place, parse = (
        Place(input_file.source, start, cell_end - start),
        partial(read_block, input_file.source, reader, start, cell_end),
    )
    try:
        summary, sketch = engine.loader.run(
            input_file, place, reader, parse, partial(_examine, engine, survey, sketching, number)
        )
    except MalformedError as fault:
        return survey, Cell(number, start, fault=fault), Sketches()
    return survey, Cell(number, start, summary), sketch


def _is_past_the_end(reader: Reader, input_file: Input, cell: int) -> bool:
    """Return whether the cell lies behind the text's end, which is known only once a thread has got there."""
    return cell > 0 and reader.size is not None and cell * input_file.cell_bytes >= reader.size


def survey_parts(engine: Engine, parts: Sequence[Part], sketching: Sketching | None) -> list[PartSurvey]:
    """Survey this engine's parts of the inputs.

    Blocks are read side by side from guessed record boundaries. One whose guess proves wrong is read again.
    """
    new_sketch = partial(Sketches, (sketching.zero_bits, 0), sketching.capacity) if sketching else Sketches
    readers = {}
    # Only a part that starts inside its file may have to be done again, so the others share one sketch.
    shared = new_sketch()
    surveys = {id(part): PartSurvey(part, new_sketch() if part.cell_range.start else shared) for part in parts}
    readings = plan_first_readings(engine, parts)
    streams = [part.input for part in parts if part.input.number in readings]
    readings = engine.loader.first_readings(streams, readings, engine.backend.workers(engine.threads))
    room = sketching and RoomForFilters(engine.store, sketching.sizing, sketching.k)

    def tasks_of(part: Part, files: contextlib.ExitStack) -> Iterator[Task]:
        input_file, starts = part.input, {part.cell_range.start: part.known_start}
        source = input_file.source if input_file.number in readings else engine.source_of(input_file)
        reader = readers[id(part)] = files.enter_context(source.reader(readings.get(input_file.number)))

        def work(reader: Reader, cell: int) -> Finding:
            return _survey_cell(engine, surveys[id(part)], sketching, reader, cell, starts.get(cell))

        unbounded = takewhile(lambda cell: not _is_past_the_end(reader, input_file, cell), count())
        cells = unbounded if input_file.number in readings else part.cell_range
        return cell_tasks(source, reader, input_file.cell_bytes, cells, work)

    with engine.running(parts, tasks_of) as findings:
        for survey, cell, of_cell in findings:
            input_file, reader = survey.part.input, readers[id(survey.part)]
            if survey.cells:
                last = survey.cells[-1]
                if last.fault or last.start is None or _is_past_the_end(reader, input_file, cell.number):
                    continue
                if cell.start != last.start + last.summary.size:
                    start = last.start + last.summary.size
                    _, cell, of_cell = _survey_cell(engine, survey, sketching, reader, cell.number, start)
            reader.release((cell.number + 1) * input_file.cell_bytes - 1)
            survey.cells.append(cell)
            survey.sketch.merge(of_cell)
            if room:
                room.note(cell.summary.records, cell.summary.bases, survey.sketch)
            engine.journal.advance(cell.summary.size)
            if cell.fault and survey.part.cell_range.start == 0:
                raise cell.fault.located(input_file.source, sum(earlier.summary.lines for earlier in survey.cells))
    engine.restarts |= completed(readings)
    for survey in [survey for survey in surveys.values() if survey.sketch is shared][1:]:
        survey.sketch = new_sketch()
    return list(surveys.values())


def forget_reads(engine: Engine, _parts: Sequence[Part]) -> None:
    engine.store.close()


def _indexed(
    runner: Runner,
    input_file: Input,
    surveys: list[PartSurvey],
    sketching: Sketching | None,
    sketch: Sketches,
    journal: Journal,
) -> Input:
    """Return the input with the index of its blocks, joined from the surveys of its parts.

    A part whose first boundary was guessed wrong is surveyed again. The first fault in the file is raised.
    """
    blocks: list[BlockSummary] = []
    end, lines, renamed_line = 0, 0, 0
    for survey in sorted(surveys, key=lambda survey: survey.part.cell_range.start):
        if min(survey.cells).start != end:
            [survey] = runner.on_one(survey_parts, [survey.part._replace(known_start=end)], sketching)
        for cell in sorted(survey.cells):
            if cell.fault:
                raise cell.fault.located(input_file.source, lines)
            block = cell.summary
            renamed_line = renamed_line or (block.renamed_line and lines + block.renamed_line)
            end, lines = end + block.size, lines + block.lines
            blocks.append(block)
        sketch.merge(survey.sketch)
    if renamed_line:
        journal.warn(f"{input_file.source.label}: line {renamed_line}: the name after '+' is not the record's name")
    starts, first_records = np.cumsum([(0, 0), *((block.size, block.records) for block in blocks)], axis=0).T
    checksums = np.array([block.checksum for block in blocks])
    names = joined_sums(zip((block.names for block in blocks), first_records.tolist(), strict=False))
    bases, qualities = sum(block.bases for block in blocks), QualityRange.joined(block.qualities for block in blocks)
    return replace(input_file, surveyed=BlockIndex(starts, first_records, checksums, bases, names, qualities))


def sketched(
    runner: Runner, inputs: Sequence[Input], sketching: Sketching | None, journal: Journal
) -> tuple[list[Input], Sketches]:
    """Survey the inputs, and return them indexed, with the sketch of all their k-mers."""
    found = [survey for of_engine in runner.on_parts(survey_parts, inputs, sketching) for survey in of_engine]
    by_input: dict[int, list[PartSurvey]] = {input_file.number: [] for input_file in inputs}
    for of_part in found:
        by_input[of_part.part.input.number].append(of_part)
    sketch = Sketches(capacity=sketching.capacity) if sketching else Sketches()
    return [
        _indexed(runner, input_file, by_input[input_file.number], sketching, sketch, journal) for input_file in inputs
    ], sketch


def spectrum_of(inputs: Sequence[Input], sketch: Sketches, k: int) -> Spectrum:
    return Spectrum.of(
        sketch, k, sum(input_file.reads for input_file in inputs), sum(input_file.index.bases for input_file in inputs)
    )


def survey(
    runner: Runner, inputs: Sequence[Input], sketching: Sketching | None, journal: Journal
) -> tuple[list[Input], Spectrum]:
    """Survey the inputs, and return them indexed, with their k-mer spectrum. Without `sketching` that is empty."""
    indexed, sketch = sketched(runner, inputs, sketching, journal)
    return indexed, spectrum_of(indexed, sketch, sketching.k if sketching else 0)
