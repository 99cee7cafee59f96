"""Runs tasks on threads with a bounded number in flight."""

import contextlib
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

# Tasks beyond one a thread keep the threads busy behind a slow one. Each holds its result until that is taken.
LEAST_IN_FLIGHT = 6


@contextlib.contextmanager
def in_order(tasks: Iterable[Callable[[], Result]], threads: int, at_once: int = 1) -> Iterator[Iterator[Result]]:
    """Run the tasks on threads, and yield an iterator over their results in the tasks' order.

    No task is still running once the block is left. `at_once` such calls share the threads.
    """
    in_flight = -(-max(threads + threads // 4 + 1, LEAST_IN_FLIGHT) // at_once)
    pool = ThreadPoolExecutor(-(-threads // at_once), "gpulighter")

    def results() -> Iterator[Result]:
        running: deque[Future[Result]] = deque()
        for task in tasks:
            running.append(pool.submit(task))
            if len(running) >= in_flight:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()

    try:
        yield results()
    finally:
        pool.shutdown(cancel_futures=True)


def taking_turns(sources: Iterable[Iterator[Item]], at_once: int) -> Iterator[Item]:
    """Alternate between up to `at_once` sources, so that each compressed file can be inflated on its own thread."""
    active: deque[Iterator[Item]] = deque()
    waiting = iter(sources)
    while True:
        while len(active) < at_once and (source := next(waiting, None)) is not None:
            active.append(source)
        if not active:
            return
        if (item := next(active[0], None)) is None:
            active.popleft()
        else:
            active.rotate(-1)
            yield item


class SharedIterator(Generic[Item]):
    """Lets threads take turns at one generator, and go on with their item while the next thread reads."""

    def __init__(self, items: Generator[Item, None, None] | Iterator[Item]) -> None:
        self._items = items
        self._lock = threading.Lock()
        self._is_spent = False

    def tasks(self, work: Callable[[Item], Result]) -> Iterator[Callable[[], Result | None]]:
        """Yield tasks that each run `work` on the next item. The last few may find nothing left, and return None."""

        def task() -> Result | None:
            with self._lock:
                item = next(self._items, None)
                self._is_spent = item is None
            return None if item is None else work(item)

        while not self._is_spent:
            yield task
