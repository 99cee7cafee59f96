"""`--check-gpu`: compares every kernel and a whole job with the CPU's on the user's own GPU, and times them."""

import contextlib
import itertools
import platform
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from isal import igzip
from numpy.typing import NDArray

from gpulighter._backends.cpu.backend import CpuBackend
from gpulighter._backends.cuda.driver import import_cupy, nvrtc_version, version_text
from gpulighter._backends.parity import Case, answers, differences
from gpulighter._backends.selftest import compiled_gpu
from gpulighter._basics.errors import GpuError, writing
from gpulighter._basics.journal import Journal
from gpulighter._basics.machine import available_threads
from gpulighter._basics.options import Options, scratch_folder
from gpulighter._basics.summary import Summary
from gpulighter._basics.units import with_unit
from gpulighter._blocks.gpu.selftest import TextCase, load_text_kernels, wrong_step
from gpulighter._job.stages import run
from gpulighter._job.trusted_kmers import kernels_for
from gpulighter._native import loader
from gpulighter._version import __version__

# Each side of a word's end for k; long and clean reads, noisy ones, and very high coverage.
CASES = [
    Case(k, *shape, short_k=k // 2 * (k > 31), end_draws=k * (k % 2 == 0))
    for k, shape in zip(
        (11, 15, 21, 23, 31, 32, 33, 41, 57, 58, 62, 63),
        itertools.cycle([(1500, 200, 450, 200), (900, 400, 150, 20), (510, 1500, 200, 100)]),
    )
]
# Reads that overlap and reads that do not, in one chunk of compressed data and in several.
TEXT_CASES = [TextCase(3, 200, 1000), TextCase(4, 2500, 500_000), TextCase(5, 2500, 400), TextCase(6, 20, 500_000)]
# The job grows through these sizes for as long as it takes both devices less than a few seconds.
GENOME_BASES, ENOUGH_SECONDS = (50_000, 500_000, 5_000_000), 3
DEPTH, READ_BASES, CHUNK_READS = 30, 150, 10_000
REPEAT_BASES, REPEAT_SHARE, DIVERGENCE = 300, 0.3, 0.06
HIGH_QUALITY, LOW_QUALITY, LOW_QUALITY_SHARE, ERROR_SHARE = ord("F"), ord(","), 0.04, 0.004
JOBS = (("cuda", "on"), ("cuda", "off"), ("cpu", "off"))
HUMAN_FILTER_BYTES = 20_400_000_000
REPORT_IT = "please paste this report into a bug, and use --device cpu"


def _genome(bases: int, random: np.random.Generator) -> NDArray[np.uint8]:
    """Return a random genome with a family of repeats, whose reads are most of the search's work."""
    pieces = random.integers(4, size=(-(-bases // REPEAT_BASES), REPEAT_BASES), dtype=np.uint8)
    is_shared = (random.random((len(pieces), 1)) < REPEAT_SHARE) & (random.random(pieces.shape) > DIVERGENCE)
    return np.where(is_shared, pieces[0], pieces).ravel()[:bases]


def _write_reads(path: Path, genome_bases: int) -> None:
    """Write a gzipped FASTQ file of reads from a generated genome, with errors at low-quality bases."""
    random, letters = np.random.default_rng(0), np.frombuffer(b"ACGT", np.uint8)
    windows = np.lib.stride_tricks.sliding_window_view(_genome(genome_bases, random), READ_BASES)
    with writing(path), igzip.open(path, "wb", 1) as file:  # type: ignore[no-untyped-call]
        for _ in range(DEPTH * genome_bases // (READ_BASES * CHUNK_READS)):
            codes = windows[random.integers(len(windows), size=CHUNK_READS)]
            codes[::2] = 3 - codes[::2, ::-1]
            luck = random.random(codes.shape, np.float32)
            bases = letters[codes ^ (luck < ERROR_SHARE) * random.integers(1, 4, codes.shape, np.uint8)]
            qualities = np.where(luck < LOW_QUALITY_SHARE, LOW_QUALITY, HIGH_QUALITY).astype(np.uint8)
            file.writelines(b"@read\n%b\n+\n%b\n" % pair for pair in zip(bases, qualities, strict=True))


def _describe_gpu() -> Iterator[str]:
    """Yield the report's lines on the GPU and its kernels. Raise GpuError if a kernel is wrong."""
    cupy = import_cupy()
    driver = version_text(cupy.cuda.runtime.driverGetVersion())
    yield f"CuPy {cupy.__version__}, NVRTC {'.'.join(map(str, nvrtc_version()))}, a driver for CUDA {driver}"
    with contextlib.closing(compiled_gpu(1, 0)) as gpu:
        device = cupy.cuda.Device()
        free, total = (with_unit(size, "B") for size in device.mem_info)
        yield f"{gpu.name}, compute capability {int(device.compute_capability) / 10}, {free} free of {total}"
        loader.load([*kernels_for("adaptive", CpuBackend()), *kernels_for("lighter", CpuBackend())])
        wrong = [
            f"{step} at k {case.k}"
            for case in CASES
            for step in differences(answers(gpu, case), answers(CpuBackend(), case))
        ]
        load_text_kernels(gpu)
        wrong += [f"{step} of {case.reads} reads" for case in TEXT_CASES if (step := wrong_step(gpu, case))]
        access = gpu.time_random_access(HUMAN_FILTER_BYTES)
    yield f"kernels: {len(CASES) + len(TEXT_CASES)} generated cases, " + (
        f"WRONG in {', '.join(wrong)}" if wrong else "all identical to the CPU's"
    )
    if wrong:
        raise GpuError("its kernels give other results than the CPU's", REPORT_IT)
    rates = f"{access.look_ups / 1e9:.3g} billion look-ups and {access.inserts / 1e9:.3g} billion inserts per second"
    yield f"memory: {rates}, at random in {with_unit(access.table_bytes, 'B')}"


def _describe_job(summary: Summary, flag: str) -> str:
    stages = ", ".join(f"{name} {seconds:.2f}" for name, seconds in summary.seconds.items() if name != "total")
    return f"  {summary.device}{flag}: {summary.seconds['total']:.2f} s ({stages})"


def _describe_jobs(folder: Path, threads: int) -> Iterator[str]:
    """Yield the report's lines on whole jobs. Raise GpuError if their outputs differ."""
    reads, outputs = folder / "reads.fq.gz", [folder / f"{number}.fq.gz" for number in range(len(JOBS))]
    for genome_bases in GENOME_BASES:
        _write_reads(reads, genome_bases)
        summaries = [
            run(Options((str(reads),), device=device, gpu_io=gpu_io, threads=threads, output=(output,)), Journal())
            for (device, gpu_io), output in zip(JOBS, outputs, strict=True)
        ]
        is_same = len({output.read_bytes() for output in outputs}) == 1
        if not is_same or max(summary.seconds["total"] for summary in summaries) > ENOUGH_SECONDS:
            break
    on_cpu = summaries[-1]
    job = (
        f"{on_cpu.files[0].reads:,} reads of a {with_unit(genome_bases, 'b')} genome with repeats on {threads} threads"
    )
    yield f"job: {job}, {on_cpu.bases_corrected:,} bases corrected, " + (
        "identical output" if is_same else "WRONG output"
    )
    for (device, gpu_io), summary in zip(JOBS, summaries, strict=True):
        yield _describe_job(summary, f" with --gpu-io {gpu_io}" if device == "cuda" else "")
    if not is_same:
        raise GpuError("a whole job's output differs from the CPU's", REPORT_IT)


def gpu_report(threads: int | None, temp_dir: Path | None) -> Iterator[str]:
    """Yield the report line by line, so that all that was learned before a failure is there to paste."""
    yield f"gpulighter {__version__}, Python {platform.python_version()}, {platform.platform()}"
    yield from _describe_gpu()
    with writing(scratch_folder(temp_dir)):
        folder = tempfile.TemporaryDirectory(prefix="gpulighter-check-", dir=scratch_folder(temp_dir))
    with folder:
        yield from _describe_jobs(Path(folder.name), threads or available_threads())
    yield "passed"
