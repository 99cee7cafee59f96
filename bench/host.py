"""The host's side of each pass with the kernels taken out: what a GPU of any speed would have to wait for."""

import contextlib
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bench.harness import Bench, Table, clear_output, require
from bench.read_sets import make
from bench.speed import STANDARD, gzipped
from gpulighter._backends.base import Backend, Corrections
from gpulighter._backends.cpu.backend import CpuBackend
from gpulighter._backends.cuda.backend import largest_cell
from gpulighter._basics.journal import Journal
from gpulighter._engine.engine import Engine, Resources
from gpulighter._engine.inputs import Input, Part
from gpulighter._engine.runner import LocalRunner
from gpulighter._layout import EDIT_ROW_SHIFT, Batch
from gpulighter._passes.correction import Style
from gpulighter._passes.output import OutputPlan, Target, write
from gpulighter._passes.survey import Sketching, survey
from gpulighter._reads.outputs import Drafts
from gpulighter._reads.packing import Packed, QualityCoding
from gpulighter._reads.sources import open_source


class IdleBackend(CpuBackend):
    def survey(self, batch: Batch, k: int, level: int) -> NDArray[np.int64]:
        return np.empty(0, np.int64)


class OneEditARead:
    """As many edits as a set with 1% errors has, at no cost."""

    k = 23

    def __call__(self, backend: Backend, packed: Packed) -> Corrections:
        rows = np.arange(packed.batch.count)
        return Corrections(rows << EDIT_ROW_SHIFT | 50 << 2, np.zeros_like(rows))


def pass_seconds(bench: Bench, reads: Path, threads: int) -> list[tuple[float, float]]:
    """For each pass its wall time, and the processor time of the one thread that hands out the work."""
    clear_output(bench)
    engine, times = Engine(Resources("cpu", threads, None), Journal()), []
    engine.backend, runner = IdleBackend(), LocalRunner(engine)
    engine.store.shrink(0)

    @contextlib.contextmanager
    def timing() -> Iterator[None]:
        wall, serial = time.perf_counter(), time.thread_time()
        yield
        times.append((time.perf_counter() - wall, time.thread_time() - serial))

    one = Input(0, open_source(reads.name, str(reads)), largest_cell(threads), None, QualityCoding(33, 2))
    with timing():
        inputs, _ = survey(runner, [one], Sketching(21, 0), Journal())
    with timing():
        engine.each_batch([Part(inputs[0])], lambda backend, batch: None)
    with Drafts() as drafts, timing():
        final = bench.out / reads.name
        write(
            runner,
            inputs,
            OutputPlan(OneEditARead(), Style(), 1, [Target(final, drafts.add(final))], None, {}),
            None,
            False,
        )
    return times


def host(bench: Bench) -> Iterator[Table]:
    require("bgzip")
    method = (
        "GB of FASTQ text a second with kernels that take no time, in the GPU back end's blocks and with nothing kept "
        f"between passes; best of {bench.repeats}. The last column is the processor time of the one thread that "
        "hands out blocks, as a share of a one-thread run's last pass."
    )
    table = Table(
        "The host's side",
        method,
        ["Input", "Threads", "survey", "sample or trust", "correct and write", "Serial share"],
    )
    plain = make(STANDARD, bench.work).reads
    blocked = bench.work / "blocked.fq.gz"
    if not blocked.exists():
        blocked.write_bytes(subprocess.check_output(["bgzip", "-l1", f"-@{bench.threads}", "-c", plain]))
    for label, reads, threads in [
        ("plain", plain, 1),
        ("plain", plain, bench.threads),
        ("BGZF", blocked, bench.threads),
        ("gzip", gzipped(plain), bench.threads),
    ]:
        best = np.min([pass_seconds(bench, reads, threads) for _ in range(bench.repeats)], axis=0)
        serial = f"{best[-1, 1] / best[-1, 0]:.1%}" if threads == 1 else ""
        table.add(label, threads, *(f"{plain.stat().st_size / wall / 1e9:.2f}" for wall, _ in best), serial)
    yield table
