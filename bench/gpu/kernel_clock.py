"""Times every kernel launch of a job with CUDA's events, and asks the driver how busy the GPU was."""

import contextlib
import shutil
import signal
import subprocess
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

from gpulighter._backends.cuda.driver import import_cupy
from gpulighter._blocks.loader import BlockLoader

Span = tuple[str, float, float]  # a kernel's name, and the seconds at which a launch of it started and ended


def seconds_by_kernel(spans: list[Span]) -> dict[str, float]:
    """Share out the time in which any kernel ran. Launches that overlap get equal parts of the overlap."""
    changes = sorted([(start, 1, name) for name, start, _ in spans] + [(stop, -1, name) for name, _, stop in spans])
    seconds, running, before = dict.fromkeys((name for name, _, _ in spans), 0.0), Counter[str](), 0.0
    for moment, change, changed in changes:
        for name, launches in running.items() if running.total() > 0 else ():
            seconds[name] += (moment - before) * launches / running.total()
        running[changed], before = running[changed] + change, moment
    return seconds


@contextlib.contextmanager
def timed_kernels() -> Iterator[list[Span]]:
    """Give a list that holds, once the job is over, a span for each launch after the self-tests."""
    cupy, set_up, launches, spans = import_cupy(), BlockLoader.__init__, [], []

    def mark() -> Any:
        event = cupy.cuda.Event()
        event.record()
        return event

    def timed(name: str, kernel: Callable[..., None]) -> Callable[..., None]:
        def launch(*arguments: Any) -> None:
            start = mark()
            kernel(*arguments)
            launches.append((name, start, mark()))

        return launch

    def with_timed_kernels(loader: BlockLoader, gpu: Any, gpu_io: str) -> None:
        set_up(loader, gpu, gpu_io)
        gpu.launch._kernels = {name: timed(name, kernel) for name, kernel in gpu.launch._kernels.items()}

    with mock.patch.object(BlockLoader, "__init__", with_timed_kernels):
        yield spans
    cupy.cuda.Device().synchronize()
    for name, *events in launches:
        spans.append((name, *(cupy.cuda.get_elapsed_time(launches[0][1], event) / 1000 for event in events)))


@contextlib.contextmanager
def utilisation() -> Iterator[list[int]]:
    """Give a list that holds, once the job is over, nvidia-smi's readings in percent. It stays empty without that."""
    readings: list[int] = []
    if not shutil.which("nvidia-smi"):
        yield readings
        return
    query = ["--query-gpu=utilization.gpu", "--format=csv,noheader,nounits", "--loop-ms=200"]
    command = ["nvidia-smi", f"--id={import_cupy().cuda.Device().pci_bus_id}", *query]
    with tempfile.TemporaryFile("w+") as out:
        with subprocess.Popen(command, stdout=out) as watcher:
            try:
                yield readings
            finally:
                # Ctrl-C is how its loop is meant to end, with all that it has buffered.
                watcher.send_signal(signal.SIGINT)
                with contextlib.suppress(subprocess.TimeoutExpired):
                    watcher.wait(2)
                watcher.kill()
        out.seek(0)
        readings += [int(line) for line in out if line.strip().isdecimal()]
