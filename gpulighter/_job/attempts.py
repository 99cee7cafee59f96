"""Decides where a job runs, and starts it again if a GPU or a worker fails."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

from gpulighter._basics.errors import GpuError, LostWorkError
from gpulighter._basics.journal import Journal
from gpulighter._basics.options import CPU_METHODS, Options
from gpulighter._engine.engine import Engine, Resources
from gpulighter._engine.runner import LocalRunner, Runner
from gpulighter._job.input_setup import memory_for_reading
from gpulighter._reads.opening.sources import Source

Result = TypeVar("Result")

# A job with less text is over before a trial of `--gpu-io` could repay the loading and testing of its kernels.
LEAST_RACED_BYTES = 2_000_000_000


@contextlib.contextmanager
def _open_runner(
    options: Options, method: str, sources: Sequence[Source], shared_files: list[str], journal: Journal
) -> Iterator[Runner]:
    """Yield a runner on this machine or on a cluster, as the options say."""
    device = "cpu" if method in CPU_METHODS else options.device
    resources = Resources(device, options.threads, options.max_memory, options.temp_dir and options.temp_dir.absolute())
    resources = resources._replace(inputs=memory_for_reading(sources), run_token=options.run_token)
    is_small = sum(source.likely_text_size for source in sources) < LEAST_RACED_BYTES
    resources = resources._replace(gpu_io="off" if options.gpu_io == "auto" and is_small else options.gpu_io)
    if options.on_cluster:
        from gpulighter._cluster.client import cluster_runner

        with cluster_runner(options, resources, shared_files, journal) as runner:
            yield runner
    else:
        with contextlib.closing(Engine(resources, journal)) as engine:
            yield LocalRunner(engine)


def on_a_runner(
    work: Callable[[Runner], Result],
    options: Options,
    method: str,
    sources: Sequence[Source],
    shared_files: list[str],
    journal: Journal,
) -> Result:
    """Run `work` on a runner, and return its result.

    If a GPU that the user did not insist on fails, the Bloom filters are lost with it, and `work` starts again on the
    CPU. Work that a cluster lost for good is also started again, once.
    """
    try:
        with _open_runner(options, method, sources, shared_files, journal) as runner:
            return work(runner)
    except GpuError as failure:
        if options.device != "auto" or options.gpus:
            raise
        journal.warn(f"starting again, using the CPU: {failure.cause}; {failure.remedy}")
        options = replace(options, device="cpu", gpu_io="off")
    except LostWorkError as loss:
        journal.warn(f"starting again: {loss}")
    with _open_runner(options, method, sources, shared_files, journal) as runner:
        return work(runner)
