"""What runs on a Dask worker: one engine a job, and handles through which Dask moves segments of its filters.

A worker holds a job's filters once, in its engine. Filters only ever gain bits that belong in the final
filter, so every task on the worker can share them, and any task can safely be run again. The exception is
filter A, once filter C has taken its place.
"""

import contextlib
import math
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from distributed import get_worker
from numpy.typing import NDArray

from gpulighter._backends.base import BUCKET_BYTES, FilterId
from gpulighter._basics.errors import LostWorkError, ResourceError
from gpulighter._basics.journal import Journal
from gpulighter._basics.machine import machine_memory
from gpulighter._engine.engine import Engine, Resources

PROGRESS_SECONDS = 0.2


class Setup(NamedTuple):
    """All that a worker needs to join a job at any point, as one that replaces a dead worker does."""

    job: str
    resources: Resources
    workers_per_host: int
    buckets: int = 0
    filter_ids: tuple[FilterId, ...] = ()


class _WorkerJournal(Journal):
    """Sends progress to the client, and ends a task whose job has been abandoned."""

    def __init__(self, job: str) -> None:
        super().__init__()
        self._job = job
        self.start_task()

    def start_task(self) -> None:
        """Even the shortest pass reports once, and none reports what the pass before had left unsent."""
        self._unsent, self._sent_at = 0, -math.inf

    def advance(self, amount: int) -> None:
        if self._job in _ended:
            raise ResourceError("the job was abandoned")
        self._unsent += amount
        if time.monotonic() - self._sent_at > PROGRESS_SECONDS:
            get_worker().log_event(self._job, self._unsent)
            self._unsent, self._sent_at = 0, time.monotonic()


@dataclass
class _Resident:
    """A job's engine on this worker, with the filters that it holds."""

    engine: Engine
    journal: _WorkerJournal
    buckets: int = 0
    filter_ids: tuple[FilterId, ...] = ()
    misses_sampled: bool = False  # it was sent a segment of a filter A that the sender no longer had
    # An engine already uses all of the worker's threads, so tasks take turns.
    turn: threading.Lock = field(default_factory=threading.Lock)


_residents: dict[str, _Resident] = {}
_ended: set[str] = set()
_lock = threading.Lock()


def _resident(setup: Setup, threads: int | None = None, memory_limit: int | None = None) -> _Resident:
    """Return the job's state on this worker, started or brought up to date as the setup says."""
    with _lock:
        if setup.job in _ended:
            raise ResourceError("the job was abandoned")
        if setup.job not in _residents:
            share = min(machine_memory() // setup.workers_per_host, memory_limit or sys.maxsize)
            resources = setup.resources._replace(worker_memory=share, threads=setup.resources.threads or threads)
            journal = _WorkerJournal(setup.job)
            _residents[setup.job] = _Resident(Engine(resources, journal), journal)
        resident = _residents[setup.job]
        wanted = setup.resources.threads or threads or resident.engine.threads
        resident.engine.threads = min(wanted, resident.engine.budget.threads)
        if setup.buckets > resident.buckets:
            resident.engine.allocate(setup.buckets, setup.filter_ids)
            resident.buckets, resident.filter_ids = setup.buckets, setup.filter_ids
        elif FilterId.SHORT in setup.filter_ids and FilterId.SAMPLED in resident.filter_ids:
            resident.engine.backend.replace_sampled()
            resident.filter_ids = setup.filter_ids
        return resident


class Segment:
    """Stands for some buckets of a filter in the engine of the worker that has it.

    Pickling it reads those buckets, and unpickling ORs them into the receiver's engine. So when Dask brings
    a segment to a task, the buckets are merged as they arrive, and no second copy of a filter is ever held.
    """

    def __init__(self, setup: Setup, filter_id: FilterId, buckets: range) -> None:
        self._setup, self._filter_id, self._buckets = setup, filter_id, buckets

    def __sizeof__(self) -> int:
        """Return the size when pickled, by which Dask limits the bytes in flight."""
        return len(self._buckets) * BUCKET_BYTES

    def __reduce__(self) -> tuple[Any, ...]:
        resident, content = _resident(self._setup), None
        with _lock:
            if self._filter_id in resident.filter_ids:
                content = resident.engine.backend.read_buckets(self._filter_id, self._buckets.start, self._buckets.stop)
        return _receive, (self._setup, self._filter_id, self._buckets, content)


def _receive(setup: Setup, filter_id: FilterId, buckets: range, content: NDArray[np.int64] | None) -> Segment:
    """Merge the buckets of an unpickled segment into this worker's filter."""
    # A job only ever replaces its filters by larger ones, and a late segment of the old ones is dropped.
    if setup.job not in _ended and (resident := _resident(setup)).buckets == setup.buckets:
        with _lock:
            if content is None:
                resident.misses_sampled = True
            elif filter_id in resident.filter_ids:
                resident.engine.backend.merge_buckets(filter_id, buckets.start, np.ascontiguousarray(content))
    return Segment(setup, filter_id, buckets)


class Call(NamedTuple):
    """A function of an engine, with its arguments. Dask would look inside bare lists and tuples."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]


@dataclass(frozen=True)
class Task:
    """A call that runs on a worker's engine."""

    setup: Setup
    call: Call
    fills: FilterId | None = None
    spans: tuple[range, ...] = ()

    def __repr__(self) -> str:
        """Return a short name. Dask asks for it at every submission, and the default would list every restart point."""
        return f"<{self.call.function.__name__} of {self.setup.job}>"

    @contextlib.contextmanager
    def _needing_its_filters(self, resident: _Resident) -> Iterator[None]:
        """Raise LostWorkError if the task needs filter A and that is gone.

        Dask repeats an early pass if the only worker with part of filter B dies.
        """

        def check() -> None:
            if FilterId.SAMPLED in self.setup.filter_ids and (
                resident.misses_sampled or FilterId.SHORT in resident.filter_ids
            ):
                raise LostWorkError("part of the trusted k-mers was lost with a worker")

        check()
        try:
            yield
        finally:
            check()

    def __call__(self, *_arrived: Segment) -> Any:
        """Return the call's `Outcome`, or for a task that fills a filter, this worker's `Share` of it."""
        worker = get_worker()
        resident = _resident(self.setup, worker.state.nthreads, worker.memory_manager.memory_limit)
        with resident.turn:
            resident.journal.start_task()
            with self._needing_its_filters(resident):
                result = self.call.function(resident.engine, *self.call.arguments)
        if self.fills is None:
            return Outcome(result, resident.engine.backend.name, resident.engine.threads, resident.journal.warnings)
        return Share(self.setup, self.fills, self.spans)


class Outcome(NamedTuple):
    result: Any
    device: str
    threads: int
    warnings: list[str]


class Share:
    """One task's contribution to a whole filter. Its size keeps Dask from moving it without need."""

    def __init__(self, setup: Setup, filter_id: FilterId, spans: tuple[range, ...]) -> None:
        self.segments = [Segment(setup, filter_id, span) for span in spans]

    def __sizeof__(self) -> int:
        return sum(map(Segment.__sizeof__, self.segments))


def segment_of(share: Share, number: int) -> Segment:
    return share.segments[number]


def merged(first: Segment, *_others: Segment) -> Segment:
    """Return the first segment. The others were merged into this worker's filter as they arrived."""
    return first


def end_job(job: str) -> None:
    """Drop a job on this worker, and free its memory once its running task has ended."""
    with _lock:
        _ended.add(job)
        resident = _residents.pop(job, None)
    if resident:
        threading.Thread(target=_close_when_idle, args=(resident,), daemon=True).start()


def _close_when_idle(resident: _Resident) -> None:
    with resident.turn:
        resident.engine.close()


def unseen_files(paths: list[tuple[str, int]]) -> list[str]:
    """Return those of the files that are missing here, or have another size."""
    return [path for path, size in paths if not os.access(path, os.R_OK) or os.path.getsize(path) != size]
