"""One process's share of a job: its back end, its threads, and the reads that it keeps between passes."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

from gpulighter._backends.base import BUCKET_BYTES, Backend, Half
from gpulighter._backends.choice import choose_backend, leave_gpu
from gpulighter._basics.journal import Journal
from gpulighter._basics.memory import Budget
from gpulighter._basics.options import available_threads
from gpulighter._engine.inputs import Input, Part
from gpulighter._engine.store import Store
from gpulighter._engine.threads import Relay, in_order, taking_turns
from gpulighter._layout import Batch
from gpulighter._reads.blocks import Block, fetch_text, reparse
from gpulighter._reads.readers import Reader
from gpulighter._reads.scan import Text

Result = TypeVar("Result")
Task = Callable[[], Any]
BlockWork = Callable[[Input, int, Block], Result]


class Resources(NamedTuple):
    """What an engine may use."""

    device: str
    threads: int | None
    max_memory: int | None


class Engine:
    def __init__(self, resources: Resources, journal: Journal) -> None:
        self.journal = journal
        self.threads = resources.threads or available_threads()
        self.budget = Budget.of(resources.max_memory, self.threads)
        self._requested_device = resources.device
        self.backend: Backend = choose_backend(resources.device, journal)
        self.store = Store(self.backend, self.budget.for_store())
        self.first_blocks: dict[int, list[Block]] = {}

    def check_room(self, size: int, what: str) -> None:
        """Refuse early what could not be allocated on any device that the job may use."""
        if self.backend.has_room(size) and not self.backend.filters_in_host_memory:
            return
        if self._requested_device == "cuda":
            leave_gpu(self.backend, size, self._requested_device, self.journal)
        self.budget.require(size, what)

    def allocate(self, buckets: int, halves: tuple[Half, ...]) -> None:
        size = buckets * len(halves) * BUCKET_BYTES
        if not self.backend.has_room(size):
            self.store.drop_batches()
        if not self.backend.has_room(size):
            self.backend = leave_gpu(self.backend, size, self._requested_device, self.journal)
        if self.backend.filters_in_host_memory:
            self.budget.require(size, "the filters")
            self.store.shrink(self.budget.for_store(taken=size))
        self.backend.allocate(buckets, halves)

    def close(self) -> None:
        self.store.shrink(0)
        self.store.drop_batches()
        self.first_blocks.clear()
        self.backend.close()

    @contextlib.contextmanager
    def running(
        self, parts: Sequence[Part], tasks_of: Callable[[Part, Reader], Iterator[Task]]
    ) -> Iterator[Iterator[Any]]:
        """The results of the parts' tasks, in order within each part."""
        with contextlib.ExitStack() as files:
            workers = self.backend.workers(self.threads)
            tasks = (tasks_of(part, files.enter_context(part.input.source.reader())) for part in parts)
            with in_order(taking_turns(tasks, workers), workers) as results:
                yield (result for result in results if result is not None)
        self.backend.wait()
        for part in parts:
            part.input.source.check_unchanged()

    def _block_tasks(self, work: BlockWork[Any], part: Part, reader: Reader, cells: Sequence[int]) -> Iterator[Task]:
        """Each task returns the bytes that it covered, and the work's result."""
        one = part.input

        def fetch(cell: int) -> tuple[int, Block | Text]:
            start, stop = one.index.starts[cell : cell + 2].tolist()
            return cell, self.store.blocks.get((one.number, cell)) or fetch_text(reader, start, stop - start)

        def process(fetched: tuple[int, Block | Text]) -> tuple[int, Any]:
            cell, block = fetched
            if not isinstance(block, Block):
                block = reparse(one.source, block, int(one.index.starts[cell]), int(one.index.checksums[cell]))
            return block.size, work(one, cell, block)

        if one.source.text_size is None:
            return Relay(map(fetch, cells)).tasks(process)
        return (partial(lambda cell: process(fetch(cell)), cell) for cell in cells)

    def _advancing(self, results: Iterator[tuple[int, Result]]) -> Iterator[Result]:
        for size, result in results:
            self.journal.advance(size)
            yield result

    @contextlib.contextmanager
    def each_block(self, parts: Sequence[Part], work: BlockWork[Result]) -> Iterator[Iterator[Result]]:
        """Run `work` on every block of text."""

        def tasks_of(part: Part, reader: Reader) -> Iterator[Task]:
            return self._block_tasks(work, part, reader, part.cell_range)

        with self.running(parts, tasks_of) as results:
            yield self._advancing(results)

    def each_batch(self, parts: Sequence[Part], step: Callable[[Backend, Batch], None]) -> None:
        """Run `step` on every batch, reading only those that were not kept."""

        def on_block(one: Input, cell: int, block: Block) -> None:
            for packed in one.batches(block, one.first_read(cell)):
                step(self.backend, packed.batch)

        def on_kept(one: Input, cell: int) -> tuple[int, None]:
            for batch in self.store.batches[one.number, cell]:
                step(self.backend, batch._replace(first_read=one.first_read(cell)))
            return int(one.index.starts[cell + 1] - one.index.starts[cell]), None

        def tasks_of(part: Part, reader: Reader) -> Iterator[Task]:
            is_kept = {cell: (part.input.number, cell) in self.store.batches for cell in part.cell_range}
            yield from (partial(on_kept, part.input, cell) for cell in is_kept if is_kept[cell])
            yield from self._block_tasks(on_block, part, reader, [cell for cell in is_kept if not is_kept[cell]])

        with self.running(parts, tasks_of) as results:
            for size, _ in results:
                self.journal.advance(size)
