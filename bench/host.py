"""Where a job's processor time goes, what only one thread can do, and from that a model of a human genome."""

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
from bench import large_filters
from bench.delivery import recompress
from bench.harness import Bench, Table, clear_output, require, timed
from bench.kernels import CARDS, human_kernel_seconds
from bench.real_genomes import HUMAN
from gpulighter._backends.cpu.backend import CpuBackend
from gpulighter._backends.cuda.memory import MAX_CELL_BYTES
from gpulighter._basics.journal import Journal
from gpulighter._reads.compression import parallel_gzip
from gpulighter._reads.compression.gzip_text import Restarts
from gpulighter._reads.compression.readers import SharedStream

PASSES = ("survey", "sample", "trust", "shorten", "correct")
# What a card does in the CPU's place.
OF_THE_DEVICE = (*PASSES, "wait")
# Clearing the filters, which takes a human's job a thousandth of its time.
UPKEEP = ("allocate", "release_sampled", "replace_sampled")
HUMAN_TEXT_GB, PACKED_SHARE, DISK_GB_PER_SECOND = 228, 0.24, 1.0
MACHINES = {"L4": 8, "H100": 26}
# Importing CuPy, making a context and the self-test. An assumption.
CARD_START_SECONDS = 3


class Costs(NamedTuple):
    """Processor seconds by pass."""

    whole: Counter[str]
    kernels: Counter[str]
    main_thread: float  # in all, without kernels
    first_inflate: float  # of the largest file
    times_read: float
    text_gb: float

    def rest(self, name: str) -> float:
        return self.whole[name] - self.kernels[name]


def measure(bench: Bench, files: list[Path], max_memory: int = 500_000_000) -> Costs:
    """One job in this process, in the blocks that a card gets, and with too little memory for the reads."""
    whole, kernels, main, inflating, read = (Counter[Any]() for _ in range(5))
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

    clear_output(bench)
    on_device = {name: clocked(getattr(CpuBackend, name), of_kernel) for name in OF_THE_DEVICE}
    on_device |= {name: left_out(getattr(CpuBackend, name)) for name in UPKEEP}
    with (
        mock.patch.multiple(CpuBackend, cell_bytes=lambda *_: MAX_CELL_BYTES, **on_device),
        mock.patch.object(SharedStream, "_extend", clocked(SharedStream._extend, of_stream)),
        mock.patch.object(Journal, "stage", timed_stage),
        mock.patch.object(os, "pread", counted),
    ):
        started = time.thread_time()
        gpulighter.correct(files, output_dir=bench.out, device="cpu", threads=bench.threads, max_memory=max_memory)
        main["all"] += time.thread_time() - started
    times_read = max(read[file.stat().st_ino] / file.stat().st_size for file in files)
    return Costs(whole, kernels, main["all"], max(inflating.values()), times_read, totals["correct"] / 1e9)


def parallel_inflate_seconds(file: Path) -> float:
    """Processor time, the child's included."""
    started = sum(os.times()[:4])
    with open(file, "rb") as opened:
        for _ in parallel_gzip.inflated_in_parallel(opened.fileno(), 2, Restarts(MAX_CELL_BYTES)):
            pass
    return sum(os.times()[:4]) - started


def model(bench: Bench, costs: Costs, large: Costs, parallel_inflate: float) -> Table:
    """`parallel_inflate` is of one of the two files."""
    method = (
        f"**A model, not a measurement**, in minutes, of {HUMAN_TEXT_GB} GB of text in two gzip files. A pass takes "
        "the longest of: its processor time above with large filters, shared among cores as fast as these; the first "
        "inflate of one file; the [card's modelled time](#gpu-throughput-model); and packed reads through a "
        f"scratch disk of {DISK_GB_PER_SECOND:g} GB/s. From 16 cores on, rapidgzip does the first inflate."
    )
    table, scale = Table("A 30x human", method, ["Machine", *PASSES, "Total"]), HUMAN_TEXT_GB / costs.text_gb
    for card, cores in MACHINES.items():
        is_parallel = cores // 2 >= parallel_gzip.MIN_THREADS
        for on_card in (None, human_kernel_seconds(bench, card)):
            seconds = []
            for name in PASSES:
                work, serial = costs.rest(name) + (0 if on_card else large.kernels[name]), 0.0
                if name == "survey":
                    work += 2 * (parallel_inflate - costs.first_inflate) * is_parallel
                    serial = 0 if is_parallel else costs.first_inflate
                disk = PACKED_SHARE * HUMAN_TEXT_GB / DISK_GB_PER_SECOND * (name != "correct")
                seconds.append(max(scale * work / cores, scale * serial, (on_card or {}).get(name, 0), disk))
            label = f"{cores} cores" + (f" and an {card}" if on_card else "")
            table.add(label, *(f"{value / 60:.1f}" for value in (*seconds, sum(seconds))))
    return table


def when_a_card_pays(bench: Bench, costs: Costs) -> Table:
    method = (
        f"**A model**, from the same figures. A card is assumed to take {CARD_START_SECONDS} s to start, and pays once "
        "it has saved that; a GB of text is 14 Mb at 30x. The last column is how many cores the host's part of the "
        "last pass needs to keep up with the card; more gain nothing there."
    )
    cores = (2, 8, 32)
    table = Table(
        "When a card pays", method, ["Card", *(f"Beside {count} cores" for count in cores), "Cores it can use"]
    )
    for card in CARDS:
        on_card = {name: seconds / HUMAN_TEXT_GB for name, seconds in human_kernel_seconds(bench, card).items()}

        def saved_per_gb(count: int, on_card: dict[str, float] = on_card) -> float:
            scale = costs.text_gb * count
            return sum(costs.whole[name] / scale - max(costs.rest(name) / scale, on_card[name]) for name in PASSES)

        sizes = (
            f"from {CARD_START_SECONDS / saved:.1f} GB" if saved > 0 else "never" for saved in map(saved_per_gb, cores)
        )
        table.add(card, *sizes, round(costs.rest("correct") / costs.text_gb / on_card["correct"]))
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
        f"Processor seconds for a GB of text, on [{HUMAN}](#real-genomes), with half the reads on a scratch disk, in "
        f"the blocks that a card gets. The rest is what the host still does beside a card: **{share:.2f}** times the "
        f"floor's processor time, the median of {bench.repeats} rounds. Each file is read {costs.times_read:.2f} "
        "times. What only one thread can do of it (the first inflate of a file, and the main thread's work) is "
        f"{serial:.2f} times `igzip -t` on one file."
    )
    table = Table("Where the time goes", method, ["", *PASSES])
    for label, measured in (("kernels", costs), ("kernels, filters forced to 14 GB", large)):
        table.add(label, *(f"{measured.kernels[name] / costs.text_gb:.2f}" for name in PASSES))
    table.add("the rest", *(f"{costs.rest(name) / costs.text_gb:.2f}" for name in PASSES))
    yield table
    yield model(bench, costs, large, parallel_inflate_seconds(pair[0]))
    yield when_a_card_pays(bench, costs)
