"""How long a job holds Python's GIL. That much of it cannot be shared among threads, however many cores there are.

A preloaded library adds up each thread's processor time between taking the GIL and releasing it. It needs gcc, and a
Python that is linked to a shared libpython. `python -m bench.gil JSON ARGUMENTS...` is the job that it watches.
"""

import contextlib
import ctypes
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple
from unittest import mock

from bench.harness import Bench, clear_output, require, timed
from gpulighter._backends.cuda.streams import CudaStream
from gpulighter._basics.journal import Journal
from gpulighter._cli.main import main
from gpulighter._job import input_setup
from gpulighter._passes import survey
from gpulighter._stats.sketch import Sketch

CLOCK_SOURCE = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <time.h>

long nanoseconds_held;
static __thread long taken_at, held_by_thread;

static long thread_clock(void) {
    struct timespec time;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    return 1000000000 * time.tv_sec + time.tv_nsec;
}

void* PyEval_SaveThread(void) {
    static void* (*release)(void);
    release = release ? release : dlsym(RTLD_NEXT, __func__);
    const long held = thread_clock() - taken_at;
    nanoseconds_held += held;  // the GIL guards it
    held_by_thread += held;
    return release();
}

// The caller must hold the GIL.
long own_nanoseconds_held(void) { return held_by_thread + thread_clock() - taken_at; }

void PyEval_RestoreThread(void* state) {
    static void (*take)(void*);
    take = take ? take : dlsym(RTLD_NEXT, __func__);
    take(state);
    taken_at = thread_clock();
}
"""


class Held(NamedTuple):
    """Seconds with the GIL held, in a job of so many blocks."""

    by_pass: dict[str, float]
    total: float
    blocks: int
    processor: dict[str, float]  # by pass: all the time of Python's threads, which leaves out the emulator's


def held_by(bench: Bench, files: list[Path], *flags: object, prefix: tuple[Any, ...] = ()) -> Held:
    """Run a job in the largest blocks, as a human genome gets them. `prefix` is a command that starts it."""
    require("gcc")
    library, report = bench.work / "gil_clock.so", bench.work / "gil.json"
    subprocess.run(
        ["gcc", "-O2", "-shared", "-fPIC", "-xc", "-", "-o", library], input=CLOCK_SOURCE.encode(), check=True
    )
    clear_output(bench)
    flags = ("-t", bench.threads, "--device", "cpu", "-o", bench.out, *flags)
    timed([*prefix, "env", f"LD_PRELOAD={library}", sys.executable, "-m", __name__, report, *files, *flags])
    held = Held(*json.loads(report.read_text()))
    if not held.total:
        sys.exit("bench: the GIL can be timed only in a Python that is linked to a shared libpython")
    return held


def median_of(runs: Sequence[Held]) -> Held:
    """Return the median of each time, over several runs of one job."""

    def of_each_pass(times: list[dict[str, float]]) -> dict[str, float]:
        return {name: median(of_run[name] for of_run in times) for name in times[0]}

    by_pass, totals, blocks, processor = map(list, zip(*runs, strict=True))
    return Held(of_each_pass(by_pass), median(totals), blocks[0], of_each_pass(processor))


def _emulator_seconds() -> float:
    """Return the processor time that the emulator has spent on its memory in Python's threads, if it is in use."""
    with contextlib.suppress(OSError, AttributeError):
        clock = ctypes.CDLL("libcuda.so.1", os.RTLD_NOLOAD).emulator_memory_seconds
        clock.restype = ctypes.c_double
        return clock()
    return 0.0


def _counted_in(spent: Counter[str], function: Callable[..., None]) -> Callable[..., None]:
    """Return the function with its processor and GIL seconds added to `spent`."""
    own_clock = ctypes.PyDLL(None).own_nanoseconds_held
    own_clock.restype = ctypes.c_long

    def call(*arguments: Any) -> None:
        started, held, emulated = time.thread_time(), own_clock(), _emulator_seconds()
        function(*arguments)
        own = max(time.thread_time() - started - (_emulator_seconds() - emulated), 0)
        spent.update(processor=own, gil=(own_clock() - held) / 1e9)

    return call


@contextlib.contextmanager
def _writing_to_memory_just_freed(folder: Path, left_out: Counter[str]) -> Iterator[None]:
    """Write and delete a file before each of the job's writes, which then gets memory that was in use a moment ago.

    A virtual machine may hand memory that has been free for two seconds back to its host, and writing into it then
    costs eight times as much. That hits every write of a job that waits for the emulator, and none of the peer's,
    which starts as soon as its last output is deleted. The time for the extra file is added to `left_out`.
    """

    def write_and_delete(content: Any) -> None:
        with tempfile.TemporaryFile(dir=folder) as file:
            file.write(content)

    prepare, pwrite = _counted_in(left_out, write_and_delete), os.pwrite

    def prepared_write(descriptor: int, content: Any, offset: int) -> int:
        prepare(content)
        return pwrite(descriptor, content, offset)

    with mock.patch.object(os, "pwrite", prepared_write):
        yield


@contextlib.contextmanager
def _timing_fixed_costs(left_out: Counter[str]) -> Iterator[None]:
    """Add to `left_out` the time of work that a large job does hardly more often than a small one.

    Jobs that the emulator can run are so small that this work still grows with them. It is making CUDA streams, of
    which there is a fixed number, and sorting the sketch, which is done a few times for each doubling of the genome.
    """
    with (
        mock.patch.object(CudaStream, "__init__", _counted_in(left_out, CudaStream.__init__)),
        mock.patch.object(Sketch, "_compact", _counted_in(left_out, Sketch._compact)),
    ):
        yield


def _watch(report: Path, arguments: list[str]) -> int:
    clock = ctypes.c_long.in_dll(ctypes.CDLL(None), "nanoseconds_held")
    by_pass, blocks, stage, examine = Counter[str](), [], Journal.stage, survey._examine
    has_gpu_io = ("--gpu-io", "on") in pairwise(arguments)
    left_out = Counter[str]()
    processor, of_ended_threads, run = Counter[str](), [0.0], threading.Thread.run

    def clocked(thread: threading.Thread) -> None:
        run(thread)
        of_ended_threads.append(time.thread_time())

    def processor_seconds() -> float:
        return time.thread_time() + sum(of_ended_threads) - _emulator_seconds() - left_out["processor"]

    def gil_seconds() -> float:
        return clock.value / 1e9 - left_out["gil"]

    @contextlib.contextmanager
    def watched(journal: Journal, name: str, total: int | None = None) -> Iterator[None]:
        before, started = gil_seconds(), processor_seconds()
        with stage(journal, name, total):
            yield
        by_pass[name] += gil_seconds() - before
        processor[name] += processor_seconds() - started

    with (
        _timing_fixed_costs(left_out) if has_gpu_io else contextlib.nullcontext(),
        _writing_to_memory_just_freed(report.parent, left_out) if has_gpu_io else contextlib.nullcontext(),
        mock.patch.object(Journal, "stage", watched),
        mock.patch.object(threading.Thread, "run", clocked),
        mock.patch.object(input_setup, "SMALL_CELL_BYTES", sys.maxsize),
        mock.patch.object(survey, "_examine", lambda *given: blocks.append(None) or examine(*given)),
    ):
        status = main(arguments)
    report.write_text(json.dumps(Held(dict(by_pass), clock.value / 1e9, len(blocks), dict(processor))))
    return status


if __name__ == "__main__":
    sys.exit(_watch(Path(sys.argv[1]), sys.argv[2:]))
