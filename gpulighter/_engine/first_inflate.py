"""The first reading of compressed files that can only be read from their start."""

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from gpulighter._blocks.inputs import Part
from gpulighter._engine.engine import Engine, Task
from gpulighter._engine.threads import SharedIterator
from gpulighter._reads.compression import parallel_gzip
from gpulighter._reads.compression.gzip_text import Restarts
from gpulighter._reads.compression.readers import Reader
from gpulighter._reads.opening.sources import FirstReading

# A thread inflates this much from one restart point, and holds its output until the stretch before is written.
STRETCH_BYTES = 8 << 20
# Restart points take up to this share of the compressed file's size.
RESTARTS_SHARE = 1 / 64


def plan_first_readings(engine: Engine, parts: Sequence[Part]) -> dict[int, FirstReading]:
    """Return how to read each part that is a stream, by input number, and free the memory for that."""
    streams = [part.input for part in parts if part.input.source.text_size is None]
    at_once = max(min(len(streams), engine.threads), 1)
    threads, memory = engine.threads // at_once, engine.budget.for_store() // at_once
    readings = {
        input_file.number: FirstReading(
            Restarts(max(STRETCH_BYTES // input_file.cell_bytes, 1) * input_file.cell_bytes),
            parallel_gzip.threads_for(input_file.source.stamp[0], threads, memory) * input_file.source.can_restart,
            input_file.cell_bytes // 2,
        )
        for input_file in streams
    }
    inflating = sum(
        parallel_gzip.memory_for(input_file.source.stamp[0], readings[input_file.number].inflating_threads)
        for input_file in streams
    )
    noted = round(RESTARTS_SHARE * sum(input_file.source.stamp[0] for input_file in streams))
    engine.store.shrink(min(engine.store.host_bytes, engine.budget.for_store(taken=inflating + noted)))
    return readings


def completed(readings: dict[int, FirstReading]) -> dict[int, Restarts]:
    """Return the restart points of the files that were read to their end."""
    return {number: reading.notes for number, reading in readings.items() if reading.notes.text_size is not None}


def _stretches(reader: Reader, size: int) -> Iterator[int]:
    """Pass over the text, and yield the size of each stretch."""
    start = 0
    while reader.size is None:
        reader.release(start + size)
        reader.read_into(np.empty(1, np.uint8), start + size)
        yield size if reader.size is None else reader.size - start
        start += size


def note_restarts(engine: Engine, parts: Sequence[Part]) -> dict[int, Restarts]:
    """Inflate gzip files only to note their restart points, so that many engines can share each from its survey on."""
    readings = plan_first_readings(engine, parts)

    def tasks_of(part: Part, files: contextlib.ExitStack) -> Iterator[Task]:
        reading = readings[part.input.number]
        stretches = _stretches(files.enter_context(part.input.source.reader(reading)), reading.notes.spacing)
        return SharedIterator(stretches).tasks(lambda size: [size])

    with engine.running(parts, tasks_of) as sizes:
        for size in sizes:
            engine.journal.advance(size)
    return completed(readings)
