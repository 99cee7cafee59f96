"""Where a job runs, and what it says when memory runs out."""

import contextlib
from collections.abc import Iterator

from gpulighter._basics.errors import ResourceError
from gpulighter._basics.journal import Journal
from gpulighter._basics.options import CPU_METHODS, Options
from gpulighter._engine.engine import Engine, Resources
from gpulighter._engine.runner import LocalRunner, Runner


@contextlib.contextmanager
def open_runner(options: Options, method: str, shared_files: list[str], journal: Journal) -> Iterator[Runner]:
    device = "cpu" if method in CPU_METHODS else options.device
    resources = Resources(device, options.threads, options.max_memory, options.temp_dir and options.temp_dir.absolute())
    if options.on_cluster:
        from gpulighter._cluster.client import cluster_runner

        with cluster_runner(options, resources, shared_files, journal) as runner:
            yield runner
    else:
        with contextlib.closing(Engine(resources, journal)) as engine:
            yield LocalRunner(engine)


@contextlib.contextmanager
def enough_memory() -> Iterator[None]:
    try:
        yield
    except MemoryError as error:
        raise ResourceError(
            f"out of memory ({error}); try fewer threads, a smaller batch size or --max-memory"
        ) from None
