"""One process's share of a job: its back end, its threads, and the reads that it keeps between passes."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, groupby
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from gpulighter._backends.base import BUCKET_BYTES, Backend, FilterId
from gpulighter._backends.choice import choose_backend, fall_back
from gpulighter._basics.errors import ResourceError
from gpulighter._basics.journal import Journal, log
from gpulighter._basics.machine import available_threads
from gpulighter._basics.memory import Budget, InputMemory, give_back_freed_memory
from gpulighter._basics.options import scratch_folder
from gpulighter._basics.units import with_unit
from gpulighter._blocks.base import LoadedBlock, Place
from gpulighter._blocks.inputs import Input, Part
from gpulighter._blocks.loader import BlockLoader
from gpulighter._engine.clean_reads import CleanReads
from gpulighter._engine.store import Store
from gpulighter._engine.threads import SharedIterator, in_order, taking_turns
from gpulighter._layout import Batch, KeptBatch
from gpulighter._reads.compression import inflater
from gpulighter._reads.compression.gzip_text import Restarts
from gpulighter._reads.compression.readers import Reader
from gpulighter._reads.opening.sources import Source
from gpulighter._reads.parsing.blocks import Block, fetch_text, reparse
from gpulighter._reads.parsing.scan import Text

Result = TypeVar("Result")
Task = Callable[[], list[Any] | None]
# The tasks for a part, given the stack that closes its files once they are done.
TasksOf = Callable[[Part, contextlib.ExitStack], Iterator[Task]]
BlockWork = Callable[[Input, int, LoadedBlock], Result]
BatchWork = Callable[[Input, Sequence[int], Iterable[Batch | KeptBatch]], None]

# Handing out a task costs the one thread that does it, so kept batches go several at a time while there are plenty.
KEPT_CELLS_PER_TASK, MIN_TASKS_PER_THREAD = 8, 16
# Of the host's budget, for the larger batches that a GPU and many threads like.
IN_FLIGHT_SHARE = 1 / 4
# Of the filters' size, for filling them faster, where the budget has it.
FILLING_SHARE = 1 / 32


class Resources(NamedTuple):
    """What an engine may use."""

    device: str
    threads: int | None
    max_memory: int | None
    temp_dir: Path | None = None
    worker_memory: int | None = None
    inputs: InputMemory = InputMemory()
    run_token: str | None = None
    gpu_io: str = "off"


def cell_tasks(
    source: Source, reader: Reader, cell_bytes: int, cells: Iterable[int], work: Callable[[Reader, int], Any]
) -> Iterator[Task]:
    """Return a task for each cell, or in a gzip file one for all the cells that follow a restart point."""

    def in_turn(stretch: list[int]) -> list[Any]:
        with source.reader() as own_reader:
            return [work(own_reader, cell) for cell in stretch]

    if source.restarts is None:
        return (partial(lambda cell: [work(reader, cell)], cell) for cell in cells)
    spacing = source.restarts.spacing
    return (partial(in_turn, list(stretch)) for _, stretch in groupby(cells, lambda cell: cell * cell_bytes // spacing))


class Engine:
    """Runs the passes of one process, within its memory budget."""

    def __init__(self, resources: Resources, journal: Journal) -> None:
        self.journal = journal
        self.budget: Budget
        self.threads = resources.threads or available_threads()
        self._adopt(Budget.of(resources.max_memory, self.threads, resources.worker_memory).beside(resources.inputs))
        self.scratch_folder = scratch_folder(resources.temp_dir)
        self._requested_device = resources.device
        in_flight = round(IN_FLIGHT_SHARE * self.budget.usable)
        self.backend: Backend = choose_backend(resources.device, self.threads, in_flight, journal, resources.run_token)
        self.budget = self.budget.with_backend(self.backend.host_bytes, not self.backend.host_bytes_for(BUCKET_BYTES))
        try:
            self.loader = BlockLoader(self.backend, resources.gpu_io)
        except BaseException:
            self.backend.close()
            raise
        self.store = Store(self.backend, self.budget.for_store(), self.scratch_folder, journal)
        self.clean_reads = CleanReads()
        self.first_blocks: dict[int, list[Block]] = {}
        self.restarts: dict[int, Restarts] = {}  # by input number, as this engine's survey noted them

    def _adopt(self, budget: Budget) -> None:
        """Take a new budget, with fewer threads if it needs that."""
        self.budget = budget
        if budget.threads < self.threads:
            log.info("%s of memory allow %d of %d threads", with_unit(budget.limit, "B"), budget.threads, self.threads)
            self.threads = budget.threads

    def check_room(self, size: int, what: str) -> None:
        """Refuse early what could not be allocated on any device that the job may use."""
        refusal = self.backend.refusal(size)
        if refusal and self._requested_device == "cuda":
            raise refusal
        on_host = size if refusal else self.backend.host_bytes_for(size)
        self.budget.leaving(on_host).require(on_host, what)

    def allocate(self, buckets: int, filter_ids: tuple[FilterId, ...]) -> None:
        """Allocate empty Bloom filters, moving kept reads out of their way, or falling back to the CPU."""
        size = buckets * len(filter_ids) * BUCKET_BYTES
        self.store.leave_gpu(until=lambda: not self.backend.refusal(size))
        if refusal := self.backend.refusal(size):
            self.backend.close()
            self.backend = fall_back(refusal, self._requested_device, self.threads, 0, self.journal)
            self.loader.leave_gpu(self.backend)
        spare = 0
        if on_host := self.backend.host_bytes_for(size):
            self.budget.leaving(on_host).require(on_host, "the Bloom filters")
            self._adopt(self.budget.leaving(on_host))
            spare = min(round(FILLING_SHARE * on_host), self.budget.usable - on_host)
            self.make_room(self.backend.host_bytes_for(size, spare))
        self.clean_reads.clear()
        self.backend.allocate(buckets, filter_ids, spare)

    def make_room(self, size: int) -> None:
        """Have the store leave this much of the host's budget."""
        noted = sum(len(point.state) for restarts in self.restarts.values() for point in restarts.points)
        self.store.shrink(self.budget.for_store(taken=size + noted))

    def source_of(self, input_file: Input) -> Source:
        """Return the input's source, with restart points that this process can use."""
        restarts = self.restarts.get(input_file.number, input_file.source.restarts)
        if restarts and restarts.is_foreign:
            difference = f"one worker has {restarts.maker} and another {inflater.MAKER}"
            if not inflater.is_available():
                raise ResourceError(
                    f"{input_file.source.label}: cannot be shared: {difference}; install the same everywhere"
                )
            self.journal.warn(
                f"{difference}, so gzip files are decompressed once more; install the same isal everywhere"
            )
            restarts = self.restarts[input_file.number] = input_file.source.note_restarts(restarts.spacing)
        return replace(input_file.source, restarts=restarts)

    def close(self) -> None:
        self.store.close()
        self.clean_reads.clear()
        self.first_blocks.clear()
        self.restarts.clear()
        self.backend.close()

    @contextlib.contextmanager
    def running(self, parts: Sequence[Part], tasks_of: TasksOf, at_once: int = 1) -> Iterator[Iterator[Any]]:
        """Run the parts' tasks on all threads, and yield their results, in order within each part.

        `at_once` such calls share the threads.
        """

        def ending_with_its_files(part: Part) -> Iterator[Callable[[], Any]]:
            files = all_files.enter_context(contextlib.ExitStack())
            yield from tasks_of(part, files)
            yield lambda: files

        def flattened(results: Iterator[Any]) -> Iterator[Any]:
            for result in results:
                if isinstance(result, contextlib.ExitStack):
                    result.close()
                while isinstance(result, list) and result:
                    yield result.pop(0)

        workers = self.backend.workers(self.threads)
        self.loader.begin_pass(workers)
        with (
            contextlib.ExitStack() as all_files,
            in_order(taking_turns(map(ending_with_its_files, parts), workers), workers, at_once) as results,
        ):
            yield flattened(results)
        self.backend.wait()
        if self.budget.is_chosen:
            give_back_freed_memory()
        for part in parts:
            part.input.source.check_unchanged()

    def _block_tasks(
        self,
        work: BlockWork[Any],
        input_file: Input,
        files: contextlib.ExitStack,
        cells: Sequence[int],
        needs_host: bool = False,
    ) -> Iterator[Task]:
        """Return tasks that run `work` on these cells' blocks. Each result is a block's size and the work's result."""
        source = self.source_of(input_file)
        reader = files.enter_context(source.reader())

        def fetch(reader: Reader, cell: int) -> Text | None:
            is_kept = self.store.has_text((input_file.number, cell))
            return (
                None
                if is_kept
                else fetch_text(reader, input_file.index.starts.item(cell), input_file.block_bytes(cell))
            )

        def process(cell: int, reader: Reader | None, fetched: Callable[[], Text | None]) -> tuple[int, Any]:
            place = Place(
                source,
                input_file.index.starts.item(cell),
                input_file.block_bytes(cell),
                input_file.index.checksums.item(cell),
            )

            def parse() -> Block:
                if text := fetched():
                    return reparse(source, text, place.start, place.checksum)
                return reparse(source, self.store.text((input_file.number, cell)), place.start, None)

            return place.span, self.loader.run(input_file, place, reader, parse, partial(work, input_file, cell))

        def at_cell(reader: Reader, cell: int) -> tuple[int, Any]:
            return process(cell, None if needs_host else reader, partial(fetch, reader, cell))

        if source.text_size is None and not all(self.store.has_text((input_file.number, cell)) for cell in cells):
            in_turn = SharedIterator((cell, fetch(reader, cell)) for cell in cells)
            return in_turn.tasks(lambda fetched: [process(fetched[0], None, lambda: fetched[1])])
        return cell_tasks(source, reader, input_file.cell_bytes, cells, at_cell)

    def _advancing(self, results: Iterator[tuple[int, Result]]) -> Iterator[Result]:
        for size, result in results:
            self.journal.advance(size)
            yield result

    @contextlib.contextmanager
    def each_block(
        self, parts: Sequence[Part], work: BlockWork[Result], at_once: int = 1, needs_host: bool = False
    ) -> Iterator[Iterator[Result]]:
        """Run `work` on every block of text. If it `needs_host`, it gets a `HostBlock`."""
        with self.running(
            parts, lambda part, files: self._block_tasks(work, part.input, files, part.cell_range, needs_host), at_once
        ) as results:
            yield self._advancing(results)

    def each_batch(self, parts: Sequence[Part], step: BatchWork) -> None:
        """Run `step` on the batches of a few cells at a time, reading only those that were not kept."""

        def on_block(input_file: Input, cell: int, block: LoadedBlock) -> None:
            step(input_file, [cell], block.batches(input_file.first_read(cell)))

        def on_kept(input_file: Input, cells: list[int]) -> list[tuple[int, None]]:
            of_cells = (self.store.batches((input_file.number, cell), input_file.first_read(cell)) for cell in cells)
            step(input_file, cells, chain.from_iterable(of_cells))
            return [(sum(map(input_file.block_bytes, cells)), None)]

        def tasks_of(part: Part, files: contextlib.ExitStack) -> Iterator[Task]:
            input_file = part.input
            is_kept = {cell: self.store.has_batches((input_file.number, cell)) for cell in part.cell_range}
            kept = [cell for cell in is_kept if is_kept[cell]]
            step_cells = min(KEPT_CELLS_PER_TASK, len(kept) // (MIN_TASKS_PER_THREAD * self.threads) + 1)
            step_cells = max(step_cells, self.backend.cells_per_call)
            for first in range(0, len(kept), step_cells):
                yield partial(on_kept, input_file, kept[first : first + step_cells])
            yield from self._block_tasks(on_block, input_file, files, [cell for cell in is_kept if not is_kept[cell]])

        with self.running(parts, tasks_of) as results:
            for size, _ in results:
                self.journal.advance(size)
