"""Runs a pass's work on a block: on the GPU if that takes the block's text, and otherwise on the host."""

import threading
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from gpulighter._backends.base import Backend
from gpulighter._blocks.base import BlockWork, Place, Result, TextBytes
from gpulighter._blocks.host.block import HostBlock
from gpulighter._blocks.inputs import Input
from gpulighter._reads.compression.readers import Reader
from gpulighter._reads.opening.sources import FirstReading
from gpulighter._reads.parsing.blocks import Block

if TYPE_CHECKING:
    from gpulighter._blocks.gpu.loader import GpuLoader


class BlockLoader:
    """Decides where each block is loaded, and counts how much text the GPU took."""

    def __init__(self, backend: Backend, gpu_io: str) -> None:
        self.backend, self.loaded, self._lock = backend, TextBytes(), threading.Lock()
        self._on_gpu: GpuLoader | None = None
        if gpu_io != "off" and not backend.filters_in_host_memory:
            # Imported only here, so that a run on the CPU never pays for it.
            from gpulighter._blocks.gpu.selftest import tested_loader

            self._on_gpu = tested_loader(backend, is_forced=gpu_io == "on")

    def leave_gpu(self, backend: Backend) -> None:
        """Load all further blocks on the host, for a job that has fallen back to this CPU back end."""
        self.backend, self._on_gpu = backend, None

    def begin_pass(self, workers: int) -> None:
        if self._on_gpu:
            self._on_gpu.begin_pass(workers)

    def first_readings(
        self, inputs: Sequence[Input], readings: dict[int, FirstReading], workers: int
    ) -> dict[int, FirstReading]:
        """Return how each of these streams is to be read: as planned, or by the GPU."""
        return self._on_gpu.first_readings(inputs, readings, workers) if self._on_gpu else readings

    def run(
        self,
        input_file: Input,
        place: Place,
        reader: Reader | None,
        parse: Callable[[], Block],
        work: BlockWork[Result],
    ) -> Result:
        """Return the work's result. Work that the GPU breaks off is done again on the host, so it must be repeatable.

        Given a `reader`, the GPU may load the block through it. `parse` loads it on the host.
        """
        on_gpu = self._on_gpu.run(input_file, place, reader, work) if self._on_gpu and reader else None
        result, size = on_gpu or self._on_host(input_file, parse(), work)
        with self._lock:
            self.loaded = TextBytes(self.loaded.total + size, self.loaded.on_gpu + size * bool(on_gpu))
        return result

    def _on_host(self, input_file: Input, parsed: Block, work: BlockWork[Result]) -> tuple[Result, int]:
        return work(HostBlock(self.backend, input_file, parsed)), parsed.size
