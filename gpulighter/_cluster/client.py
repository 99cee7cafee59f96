"""The client's side: connect, check the workers, and turn each pass into a graph that Dask runs and repairs."""

# Before 2025.11, Dask's `Future` cannot be subscripted.
from __future__ import annotations

import contextlib
import logging
import os
import warnings
from collections import ChainMap, Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from distributed import Client, Future, KilledWorker, as_completed
from distributed.comm.addressing import get_address_host

from gpulighter._backends.base import FilterId, segments
from gpulighter._backends.cuda.driver import first_line
from gpulighter._basics.errors import InputError, ResourceError
from gpulighter._basics.journal import Journal
from gpulighter._basics.options import Options
from gpulighter._blocks.inputs import Input
from gpulighter._cluster import worker
from gpulighter._cluster.local import gpu_cluster
from gpulighter._cluster.shards import idle_workers, is_balanced, shard
from gpulighter._cluster.watch import ClientWatch
from gpulighter._cluster.worker import Call, Setup, Task
from gpulighter._engine.engine import Engine, Resources
from gpulighter._engine.first_inflate import note_restarts
from gpulighter._version import __version__

Result = TypeVar("Result")

CONNECT_SECONDS = 10
WORKER_SECONDS = 30
# Evaluated on each worker as text, since one with another version, or none, could not unpickle a function of ours.
VERSION_EXPRESSION = (
    "__import__('gpulighter').__version__ if __import__('importlib.util').util.find_spec('gpulighter') else None"
)


def _nothing(_engine: Engine) -> None:
    """Do nothing. Running any task starts the worker's engine, and with it the test of its GPU."""


class ClusterRunner:
    """A `Runner` that spreads each pass over the workers of a Dask cluster."""

    def __init__(self, client: Client, resources: Resources, journal: Journal) -> None:
        self._client, self._journal = client, journal
        # Fixed for the job, so that a worker finds the reads that it kept from the pass before.
        self._workers = sorted(client.nthreads())
        hosts = Counter(map(get_address_host, self._workers))
        self._setup = Setup(f"gpulighter-{os.urandom(8).hex()}", resources, max(hosts.values(), default=1))
        self._engines: dict[int, tuple[str, int]] = {}
        self._complete: dict[FilterId, list[Future[Any]]] = {}
        self._tasks = 0
        client.register_plugin(ClientWatch(self._setup.job, client.id))
        client.subscribe_topic(self._setup.job, lambda event: journal.advance(event[1]))

    def start(self) -> None:
        """Make every worker set up its engine, and fetch the Bloom filters that are complete."""
        self._gather([self._submit(Task(self._setup, Call(_nothing, ())), slot) for slot in range(len(self._workers))])

    def close(self) -> None:
        with contextlib.suppress(Exception):  # the cluster may be what failed
            self._client.run(worker.end_job, self._setup.job, on_error="ignore")

    def describe(self) -> tuple[str, int]:
        devices = ", ".join(sorted({device for device, _ in self._engines.values()}))
        workers = f"{len(self._workers)} worker{'s' * (len(self._workers) != 1)}"
        return f"{devices} on {workers}", sum(threads for _, threads in self._engines.values())

    def shareable(self, inputs: list[Input]) -> list[Input]:
        """Index gzip files if whole files would load the workers unevenly, and warn of idle workers."""
        gzipped = [input_file for input_file in inputs if input_file.source.can_restart]
        if gzipped and not is_balanced(inputs, len(self._workers)):
            with self._journal.stage("index"):
                noted = ChainMap(*self.on_parts(note_restarts, gzipped))
            inputs = [
                replace(input_file, source=replace(input_file.source, restarts=noted.get(input_file.number)))
                for input_file in inputs
            ]
        if idle := idle_workers(inputs, len(self._workers)):
            self._journal.warn(
                f"{idle} of {len(self._workers)} workers will be idle, because a compressed file cannot be split "
                "unless it is gzip; recompress it, or give more files"
            )
        return inputs

    def allocate(self, buckets: int, filter_ids: tuple[FilterId, ...]) -> None:
        self._setup = self._setup._replace(buckets=buckets, filter_ids=filter_ids)
        self._complete.clear()
        self.start()

    def release_sampled(self) -> None:
        """Stop sending filter A along. Workers keep it, in case Dask has to repeat part of the trust pass."""
        del self._complete[FilterId.SAMPLED]

    def replace_sampled(self) -> None:
        self.release_sampled()
        self._setup = self._setup._replace(filter_ids=(FilterId.SHORT, FilterId.TRUSTED))

    def _place(self, name: str, slot: int, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Submit a task under a new key, preferably to the worker with this number."""
        self._tasks += 1
        key, preferred = (
            f"{name.strip('_')}-{self._setup.job[-16:]}{self._tasks}",
            self._workers[slot % len(self._workers)],
        )
        with warnings.catch_warnings():
            # Restart points make a task large, and cannot be had any other way.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(function, *arguments, key=key, workers=[preferred], allow_other_workers=True)

    def _submit(self, task: Task, slot: int) -> Future[Any]:
        """Submit a task that depends on every segment of the complete Bloom filters."""
        segments = [segment for filter_id in self._complete.values() for segment in filter_id]
        return self._place(task.call.function.__name__, slot, task, *segments)

    def _gather(self, futures: list[Future[Any]]) -> list[Any]:
        """Return the tasks' results, and pass on their workers' warnings."""
        outcomes: list[worker.Outcome] = self._client.gather(futures)
        for slot, outcome in enumerate(outcomes):
            self._engines[slot] = outcome.device, outcome.threads
            for warning in outcome.warnings:
                self._journal.warn(warning)
        return [outcome.result for outcome in outcomes]

    def _merge(self, shares: list[Future[Any]], number: int) -> Future[Any]:
        """Merge one segment of every worker's filter, pairwise. Each segment's tree has its root on another worker."""
        slots = [(number + turn) % len(shares) for turn in range(len(shares))]
        layer = [(slot, self._place("segment", slot, worker.segment_of, shares[slot], number)) for slot in slots]
        while len(layer) > 1:
            pairs = [layer[first : first + 2] for first in range(0, len(layer), 2)]
            layer = [
                (pair[0][0], self._place("merge", pair[0][0], worker.merged, *(segment for _, segment in pair)))
                for pair in pairs
            ]
        return layer[0][1]

    def _run(self, calls: list[Call], fills: FilterId | None) -> list[Any]:
        """Run one call on each worker. If they fill a filter, merge it and send it to all of them."""
        spans = tuple(segments(self._setup.buckets))
        futures = [self._submit(Task(self._setup, call, fills, spans), slot) for slot, call in enumerate(calls)]
        if fills is None:
            return self._gather(futures)
        self._complete[fills] = merged = [self._merge(futures, number) for number in range(len(spans))]
        # Segments are never gathered: the client has no filter to put them in.
        for _ in as_completed(merged, loop=self._client.loop):
            pass
        for segment in merged:
            if segment.status in ("error", "cancelled"):
                segment.result()
        # Every worker fetches the merged filter now, side by side, and not only when its next pass starts.
        self.start()
        return [None] * len(calls)

    def on_one(self, function: Callable[..., Result], *arguments: Any, fills: FilterId | None = None) -> Result:
        result: Result = self._run([Call(function, arguments)], fills)[0]
        return result

    def on_parts(
        self, function: Callable[..., Result], inputs: Sequence[Input], *arguments: Any, fills: FilterId | None = None
    ) -> list[Result]:
        return self._run([Call(function, (parts, *arguments)) for parts in shard(inputs, len(self._workers))], fills)

    def on_files(self, function: Callable[..., None], calls: Sequence[tuple[Any, ...]]) -> None:
        self._client.gather(
            [self._place("join", slot + 1, partial(function, *call)) for slot, call in enumerate(calls)]
        )


def _check_workers(client: Client, address: str, files: list[str]) -> None:
    """Raise unless the cluster has workers, all with this version, that see these files."""
    try:
        client.wait_for_workers(1, timeout=WORKER_SECONDS)
    except TimeoutError:
        raise ResourceError(f"the scheduler at {address} has no workers") from None
    versions = {f"worker {name}": version for name, version in client.run(eval, VERSION_EXPRESSION, {}).items()}
    versions["the scheduler"] = client.run_on_scheduler(eval, VERSION_EXPRESSION, {})
    for name, version in versions.items():
        if version != __version__:
            found = f"gpulighter {version}" if version else "no gpulighter"
            raise ResourceError(f"{name} has {found}, but this is {__version__}; install the same everywhere")
    for name, unseen in sorted(
        client.run(worker.unseen_files, [(path, os.path.getsize(path)) for path in files]).items()
    ):
        if unseen:
            what = f"the output folder {os.path.dirname(unseen[0])}" if unseen[0].endswith(".part") else unseen[0]
            raise InputError(f"worker {name} cannot see {what}; every worker needs the same files under the same paths")


@contextlib.contextmanager
def connected(options: Options) -> Iterator[tuple[Client, str]]:
    """Yield a client and its scheduler's address. For `--gpus`, the cluster is started first."""
    with contextlib.ExitStack() as stack:
        # Dask logs tracebacks for failures that it also raises or repairs.
        dask_log = logging.getLogger("distributed")
        stack.callback(dask_log.setLevel, dask_log.level)
        dask_log.setLevel(logging.CRITICAL + 1)
        address = options.scheduler or stack.enter_context(gpu_cluster(options.gpus or "all"))
        try:
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise ResourceError(f"cannot reach a Dask scheduler at {address} ({first_line(error)})") from None
        stack.callback(client.close)
        yield client, address


@contextlib.contextmanager
def cluster_runner(
    options: Options, resources: Resources, files: list[str], journal: Journal
) -> Iterator[ClusterRunner]:
    """Yield a runner on a checked cluster. `files` are those that every worker must see."""
    resources = resources._replace(device="cuda") if options.gpus else resources
    with connected(options) as (client, address):
        try:
            _check_workers(client, address, files)
            with contextlib.closing(ClusterRunner(client, resources, journal)) as runner:
                runner.start()
                yield runner
        except KilledWorker:
            raise ResourceError(
                "workers keep dying on the same task; their logs say why, often too little memory"
            ) from None
        except (OSError, CancelledError) as error:
            raise ResourceError(f"lost the Dask cluster at {address} ({first_line(error)})") from None
