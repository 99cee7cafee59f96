"""Loads blocks on the GPU, where `--gpu-io` and the input allow it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from gpulighter._backends.cuda.backend import CudaBackend
from gpulighter._backends.cuda.streams import StreamFullError
from gpulighter._basics.journal import log
from gpulighter._blocks.base import BlockWork, Place, Result
from gpulighter._blocks.gpu.block import GpuBlock
from gpulighter._blocks.gpu.fetching import fetch
from gpulighter._blocks.gpu.first_reading import GpuInflater
from gpulighter._blocks.gpu.text import LeftToHostError, leaving_trouble_to_host
from gpulighter._blocks.inputs import Input
from gpulighter._blocks.race import Race
from gpulighter._reads.compression.readers import Reader, SharedStream
from gpulighter._reads.opening.sources import FirstReading
from gpulighter._reads.parsing import blocks

# The stretches of gzip files that are under way at once, in all and for one file.
MOST_STRETCHES, LEAST_PER_FILE, MOST_PER_FILE = 12, 2, 6
# They take at most this share of the memory that is free beside the batches in flight and any filters.
STRETCHES_SHARE = 1 / 2


class GpuLoader:
    """Loads blocks on the GPU: all that it can if `is_forced`, and otherwise only while that is faster."""

    def __init__(self, gpu: CudaBackend, is_forced: bool) -> None:
        self._gpu, self._is_forced = gpu, is_forced
        self._race = Race(1)
        self._inflaters: dict[int, GpuInflater] = {}  # by input number
        # The blocks whose letters the GPU has found ordinary: their input, start and checksum.
        self._checked: set[tuple[int, int, int]] = set()

    def begin_pass(self, workers: int) -> None:
        self._race = Race(workers)

    def first_readings(
        self, inputs: Sequence[Input], readings: dict[int, FirstReading], workers: int
    ) -> dict[int, FirstReading]:
        """Return the readings of streams, with the GPU inflating those that it can, if it has the room."""
        taken = [input_file for input_file in inputs if input_file.source.is_fastq and input_file.source.can_restart]
        plan, files = self._gpu.plan, max(min(len(taken), workers), 1)
        # Inflated text waits for its threads in about a cell for each, and in a stream's worth for each file.
        room = STRETCHES_SHARE * self._gpu.spare_bytes() - 2 * workers * plan.cell_bytes
        wanted = min(max(MOST_STRETCHES // files, LEAST_PER_FILE), MOST_PER_FILE)
        if (per_file := min(wanted, int(room / files / plan.stream_bytes) - 1)) < LEAST_PER_FILE:
            return readings

        def reader_for(inflater: GpuInflater, descriptor: int, reading: FirstReading) -> Reader:
            return SharedStream(inflater.chunks(descriptor, reading), self._gpu.read_slab)

        for input_file in taken:
            inflater = self._inflaters[input_file.number] = GpuInflater(self._gpu, per_file, not self._is_forced)
            # With a point for every cell, the GPU inflates hardly any text twice in the last pass.
            notes = replace(readings[input_file.number].notes, spacing=input_file.cell_bytes)
            readings[input_file.number] = readings[input_file.number]._replace(
                notes=notes, on_gpu=partial(reader_for, inflater)
            )
        return readings

    def _wants(self, input_file: Input, place: Place) -> bool:
        """Return whether the GPU should try this block."""
        if not input_file.source.is_fastq:
            return False
        if place.source.text_size is None:
            inflater = self._inflaters.get(input_file.number)
            return place.checksum is None and inflater is not None and (self._is_forced or inflater.is_on_gpu)
        return self._is_forced or self._race.goes_to_gpu()

    def _loaded(self, input_file: Input, place: Place, reader: Reader) -> GpuBlock:
        """Bring a block's text to the GPU and parse it. Raise LeftToHostError if anything is unusual."""
        is_new = place.checksum is None
        size = place.span + blocks.OVERHANG_BYTES * is_new
        with self._gpu.stream() as stream, leaving_trouble_to_host():
            stream.confine(self._gpu.plan.stream_bytes)
            text = fetch(self._gpu, stream, place.source, reader, place.start, size)
            is_final, is_checked = (
                len(text) < size or not is_new,
                (input_file.number, place.start, place.checksum) in self._checked,
            )
            block = GpuBlock(self._gpu, stream, input_file, text, place.start, place.span, is_final, is_checked)
            if place.checksum not in (None, block.checksum):
                raise LeftToHostError("the block is not what it was in the first pass")
            self._checked.add((input_file.number, place.start, block.checksum))
            return block

    def run(
        self, input_file: Input, place: Place, reader: Reader, work: BlockWork[Result]
    ) -> tuple[Result, int] | None:
        """Return the work's result and the block's size, or None if the host must do it."""
        if not self._wants(input_file, place):
            return None
        try:
            with self._gpu.stream():
                try:
                    block = self._loaded(input_file, place, reader)
                    return work(block), block.size
                except StreamFullError:
                    raise LeftToHostError("the block outgrows its share of the GPU's memory") from None
        except LeftToHostError as cause:
            log.debug("%s: the host takes the block at byte %d: %s", input_file.source.label, place.start, cause)
            return None
