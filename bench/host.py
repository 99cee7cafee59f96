"""Where a job's processor time goes, and what only one thread can do of it."""

import contextlib
import os
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import gpulighter
from bench import gpu_io, large_filters
from bench.delivery import recompress
from bench.gil import Held, held_by, median_of
from bench.harness import Bench, Table, clear_output, require, timed
from bench.kernels import EMULATOR, GPUS, human_kernel_seconds
from bench.model import HUMAN_TEXT_GB, ByPass, Measured, a_human, when_a_gpu_pays
from bench.real_genomes import HUMAN, Stretch
from gpulighter._backends.base import MAX_CELL_BYTES
from gpulighter._backends.cpu import backend as cpu_backend
from gpulighter._backends.cpu.backend import CpuBackend
from gpulighter._basics.journal import Journal
from gpulighter._job import input_setup
from gpulighter._layout import Batch, KeptBatch
from gpulighter._reads.compression import parallel_gzip
from gpulighter._reads.compression.gzip_text import Restarts
from gpulighter._reads.compression.readers import SharedStream
from gpulighter._reads.parsing.compact import compacted

PASSES = ("survey", "sample", "trust", "shorten", "correct")
# What a GPU does in the CPU's place.
OF_THE_DEVICE = (*PASSES, "wait")
# Clearing the filters, which takes a human's job a thousandth of its time.
UPKEEP = ("allocate", "release_sampled", "replace_sampled")
# The GIL's share of a job is its difference from a smaller one, which leaves out what every job takes.
SMALLER, EMULATED = Stretch("human", 10, 5), Stretch("human", 10, 10)


class Costs(NamedTuple):
    """Processor seconds by pass."""

    whole: Counter[str]
    kernels: Counter[str]
    main_thread: float  # in all, without kernels
    first_inflate: float  # of the largest file
    times_read: float
    text_gb: float
    output_bytes: int
    kept_bytes_per_read: float

    def rest(self, name: str) -> float:
        return self.whole[name] - self.kernels[name]


def measure(bench: Bench, files: list[Path], max_memory: int = 400_000_000) -> Costs:
    """Time one job in this process, in the largest blocks, and with too little memory for the reads."""
    whole, kernels, main, inflating, read, kept = (Counter[Any]() for _ in range(6))
    current, totals, lock, stage, pread = [""], {}, threading.Lock(), Journal.stage, os.pread

    @contextlib.contextmanager
    def timed_stage(journal: Journal, name: str, total: int | None = None) -> Iterator[None]:
        current[0], started, totals[name] = name, time.process_time(), total
        with stage(journal, name, total):
            yield
        whole[name] += time.process_time() - started

    def clocked(function: Callable[..., Any], note: Callable[[Any, float], None]) -> Callable[..., Any]:
        def call(owner: Any, *arguments: Any) -> Any:
            started = time.thread_time()
            result = function(owner, *arguments)
            with lock:
                note(owner, time.thread_time() - started)
            return result

        return call

    def left_out(function: Callable[..., None]) -> Callable[..., None]:
        def call(*arguments: Any) -> None:
            started, on_thread = time.process_time(), time.thread_time()
            function(*arguments)
            whole[current[0]] -= time.process_time() - started
            main["all"] -= time.thread_time() - on_thread

        return call

    def of_kernel(_backend: CpuBackend, seconds: float) -> None:
        kernels[current[0]] += seconds
        main["all"] -= seconds * (threading.current_thread() is threading.main_thread())

    def of_stream(stream: SharedStream, seconds: float) -> None:
        inflating[id(stream)] += seconds * (current[0] == "survey")

    def counted(descriptor: int, size: int, offset: int) -> bytes:
        content = pread(descriptor, size, offset)
        with lock:
            read[os.fstat(descriptor).st_ino] += len(content)
        return content

    def sized(batch: Batch) -> KeptBatch:
        made = compacted(batch)
        with lock:
            kept.update(bytes=made.words.nbytes, reads=made.count)
        return made

    clear_output(bench)
    on_device = {name: clocked(getattr(CpuBackend, name), of_kernel) for name in OF_THE_DEVICE}
    on_device |= {name: left_out(getattr(CpuBackend, name)) for name in UPKEEP}
    with (
        mock.patch.multiple(CpuBackend, cell_bytes=lambda *_: MAX_CELL_BYTES, **on_device),
        mock.patch.object(SharedStream, "_extend", clocked(SharedStream._extend, of_stream)),
        mock.patch.object(Journal, "stage", timed_stage),
        mock.patch.object(os, "pread", counted),
        mock.patch.object(cpu_backend, "compacted", sized),
        mock.patch.object(input_setup, "SMALL_CELL_BYTES", MAX_CELL_BYTES),
    ):
        started = time.thread_time()
        gpulighter.correct(files, output_dir=bench.out, device="cpu", threads=bench.threads, max_memory=max_memory)
        main["all"] += time.thread_time() - started
    times_read = max(read[file.stat().st_ino] / file.stat().st_size for file in files)
    sizes = totals["correct"] / 1e9, sum(file.stat().st_size for file in bench.out.iterdir())
    return Costs(
        whole, kernels, main["all"], max(inflating.values()), times_read, *sizes, kept["bytes"] / kept["reads"]
    )


def parallel_inflate_seconds(file: Path) -> float:
    """Return rapidgzip's processor time for a file."""
    started = sum(os.times()[:4])
    with open(file, "rb") as opened:
        for _ in parallel_gzip.inflated_in_parallel(opened.fileno(), 2, Restarts(MAX_CELL_BYTES)):
            pass
    return sum(os.times()[:4]) - started


def gil_table(bench: Bench, on_cpu: Held, smaller: Held, on_gpu: Held) -> Table:
    added = (on_cpu.total - smaller.total) / (HUMAN.text_gb - SMALLER.text_gb)
    method = (
        "Only one thread at a time can hold Python's global interpreter lock (GIL), so more cores do not shorten this "
        "time. The table gives it in CPU milliseconds per GB of FASTQ (`bench/gil.py`). Without a GPU, each further "
        f"GB adds **{added:.2f} s** to a job. That is the difference between [{HUMAN}](#real-genomes) and {SMALLER}, "
        f"with {bench.threads} threads, as medians of {bench.repeats} rounds. The rows include each pass's fixed "
        "costs, and the second also the emulator's stand-ins for the driver, so both overstate a large job."
    )
    table = Table("The GIL", method, ["GIL held, ms per GB", *PASSES, "All passes"])
    for label, held, stretch in (("CPU", on_cpu, HUMAN), ("emulated H100, `--gpu-io off`", on_gpu, EMULATED)):
        milliseconds = [1000 * held.by_pass[name] / stretch.text_gb for name in PASSES]
        table.add(f"{label}, {stretch}", *map(round, milliseconds), round(sum(milliseconds)))
    return table


def host(bench: Bench) -> Iterator[Table]:
    require("igzip", "pigz")
    pair, rounds = HUMAN.pair(bench.work), []
    for _ in range(bench.repeats):
        before, costs, after = recompress(bench, pair), measure(bench, pair), recompress(bench, pair)
        rounds.append(
            (2 * sum(map(costs.rest, costs.whole)) / (before.processor_seconds + after.processor_seconds), costs)
        )
    share, costs = sorted(rounds, key=lambda measured: measured[0])[len(rounds) // 2]
    serial = (costs.first_inflate + costs.main_thread) / timed(["igzip", "-t", pair[0]]).seconds
    with large_filters.enlarged():
        large = measure(bench, pair, large_filters.FILTER_BYTES + 1_000_000_000)
    method = (
        f"CPU seconds per GB of FASTQ in each [pass](methods.md#the-passes), on [{HUMAN}](#real-genomes), with most "
        "reads kept in a scratch file. The last row is what the CPU still does beside a GPU under `--gpu-io off`. It "
        f"is **{share:.2f}** times the CPU time of `igzip -d | igzip -1`, as the median of {bench.repeats} rounds. "
        f"Each file is read {costs.times_read:.2f} times. The work that cannot be shared among threads (the first "
        f"decompression of a file, and the main thread's work) takes {serial:.2f} times as long as `igzip -t` on one "
        f"file. Between passes, a read of 150 bases is kept in **{costs.kept_bytes_per_read:.0f}** bytes."
    )
    table = Table("Where the time goes", method, ["CPU time, s per GB", *PASSES])
    for label, measured in (("k-mer work", costs), ("k-mer work, Bloom filters forced to 14 GB", large)):
        table.add(label, *(f"{measured.kernels[name] / costs.text_gb:.2f}" for name in PASSES))
    table.add("reading, parsing and writing", *(f"{costs.rest(name) / costs.text_gb:.2f}" for name in PASSES))
    yield table
    rounds_held = [
        [held_by(bench, stretch.pair(bench.work)) for stretch in (HUMAN, SMALLER)] for _ in range(bench.repeats)
    ]
    on_cpu, smaller = (median_of(runs) for runs in zip(*rounds_held, strict=True))
    an_h100 = (*EMULATOR, "--memory", round(GPUS["H100"].free_bytes))
    on_gpu = held_by(bench, EMULATED.pair(bench.work), "--device", "cuda", "--gpu-io", "off", prefix=an_h100)
    yield gil_table(bench, on_cpu, smaller, on_gpu)
    recompressing = sum(map(costs.rest, costs.whole)) / share / costs.text_gb
    with_gpu_io, tables = gpu_io.measured(bench, SMALLER, EMULATED, recompressing)
    yield from tables

    def per_gb(seconds: Callable[[str], float]) -> ByPass:
        return {name: seconds(name) / costs.text_gb for name in PASSES}

    measured = Measured(
        per_gb(costs.rest),
        per_gb(costs.kernels.__getitem__),
        per_gb(large.kernels.__getitem__),
        {gpu: {name: s / HUMAN_TEXT_GB for name, s in human_kernel_seconds(bench, gpu).items()} for gpu in GPUS},
        *({name: held.by_pass[name] / held.blocks for name in PASSES} for held in (on_cpu, on_gpu)),
        2 * costs.first_inflate / costs.text_gb,
        2 * parallel_inflate_seconds(pair[0]) / costs.text_gb,
        sum(file.stat().st_size for file in pair) / 1e9 / costs.text_gb,
        costs.output_bytes / 1e9 / costs.text_gb,
        costs.kept_bytes_per_read,
        with_gpu_io,
    )
    yield a_human(measured)
    yield when_a_gpu_pays(measured)
