"""Wall time and memory, beside Debian's Lighter."""

import shutil
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from statistics import median

from isal import igzip

from bench.harness import GPULIGHTER, Bench, Run, Table, gpulighter, lighter, megabytes, output_of, score, timed
from bench.read_sets import Recipe, make
from gpulighter._native.cpu_targets import host, runnable_on

STANDARD = Recipe("ecoli", 35, 0.01)
HEADS = ["Input", "Program", "Wall time", "Speed-up over Lighter", "Peak memory", "Bloom filters"]
HEADS += ["Wrong bases after (false corrections)"]


def add_run(table: Table, label: str, program: str, run: Run, peer: Run, errors: object = "") -> None:
    filters = megabytes(run.filter_bytes) if run.summary else ""
    ratio = f"{peer.seconds / run.seconds:.1f}"
    table.add(label, program, f"{run.seconds:.2f} s", ratio, megabytes(run.peak_bytes), filters, errors)


def gzipped(reads: Path) -> Path:
    path = reads.with_suffix(".fq.gz")
    if not path.exists():
        path.write_bytes(igzip.compress(reads.read_bytes(), 2))
    return path


def speed(bench: Bench) -> Iterator[Table]:
    method = (
        f"E. coli at 35x, in reads of 101 bases with 1% errors. Times are for the whole process, on {bench.threads} "
        f"threads unless stated, with the code already compiled. gpulighter's time is the median of {bench.repeats} "
        "runs. Lighter has k = 23."
    )
    table = Table("A bacterium", method, HEADS)
    reads = make(STANDARD, bench.work)
    size = ["--genome-size", reads.genome_size]
    gpulighter(bench, make(Recipe("slice", 10, 0.01), bench.work).reads, "--method", "lighter")
    gpu = {"gpulighter, GPU": ["--device", "cuda"]} if bench.has_gpu else {}
    others = {"gpulighter, 1 thread": ["-t", 1], "gpulighter --method lighter": ["--method", "lighter", "-k", 23]}
    for label, path, variants in (("plain", reads.reads, others | gpu), ("gzip", gzipped(reads.reads), gpu)):
        peer = lighter(bench, path, 23, reads.genome_size)
        add_run(table, label, "Lighter", peer, peer, score(reads, output_of(bench)) if label == "plain" else "")
        for program, flags in ({"gpulighter": []} | variants).items():
            run = gpulighter(bench, path, *size, *flags, repeats=bench.repeats)
            add_run(table, label, program, run, peer, score(reads, output_of(bench)) if label == "plain" else "")
    yield table


def start_up(bench: Bench) -> Iterator[Table]:
    table = Table("Start-up", "Times are medians of five runs. The tiny file has 100 reads.", ["Command", "Wall time"])
    tiny = bench.work / "tiny.fq"
    with open(make(STANDARD, bench.work).reads, "rb") as reads:
        tiny.write_bytes(b"".join([next(reads) for _ in range(20)] * 20))
    for flag in ("--version", "--help"):
        table.add(f"`{flag}`", f"{sorted(timed([*GPULIGHTER, flag]).seconds for _ in range(5))[2]:.2f} s")
    table.add("a tiny file", f"{gpulighter(bench, tiny, repeats=5).seconds:.2f} s")
    with tempfile.TemporaryDirectory() as empty:
        table.add(
            "a tiny file, nothing compiled yet (one run)",
            f"{gpulighter(bench, tiny, GPULIGHTER_CACHE_DIR=empty).seconds:.1f} s",
        )
    yield table


def precompiled(bench: Bench) -> Iterator[Table]:
    reads, runs = make(STANDARD, bench.work).reads, defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        caches = {"this CPU": Path(folder, "own")}
        filling = timed([*GPULIGHTER, "--precompile"], GPULIGHTER_CACHE_DIR=folder)
        for level in runnable_on(host())[1:]:
            caches[level.cpu] = Path(folder, level.cpu)
            caches[level.cpu].mkdir()
            for code in Path(folder).glob(f"*-{level.cpu}-*.o"):
                shutil.move(code, caches[level.cpu])
        gpulighter(bench, reads, GPULIGHTER_CACHE_DIR=str(caches["this CPU"]))
        for _, (label, cache) in product(range(2 * bench.repeats + 1), caches.items()):
            runs[label].append(gpulighter(bench, reads, GPULIGHTER_CACHE_DIR=str(cache)).seconds)
    method = (
        "[The uncompressed E. coli reads](#a-bacterium) are corrected with the code that `--precompile` makes for "
        "each instruction set. A CPU takes the newest one that it can run. Times are medians of "
        f"{2 * bench.repeats + 1} rounds. Precompiling took {filling.seconds:.0f} s."
    )
    table = Table("Precompiled code", method, ["Compiled for", "Wall time", "Ratio"])
    for label, seconds in runs.items():
        table.add(label, f"{median(seconds):.2f} s", f"{median(seconds) / median(runs['this CPU']):.2f}")
    yield table


def own_reads(bench: Bench, reads: list[Path]) -> Iterator[Table]:
    """Lighter gets the k and the genome size that gpulighter found."""
    table = Table(
        "Your reads", "Their truth is unknown, so the last column counts changes.", [*HEADS[:-1], "Bases corrected"]
    )
    devices = [("gpulighter", "cpu"), ("gpulighter, GPU", "cuda")][: 1 + bench.has_gpu]
    runs = {program: gpulighter(bench, reads, "--device", device, repeats=bench.repeats) for program, device in devices}
    chosen = runs["gpulighter"].summary
    if chosen["k"] is None:
        raise SystemExit(f"bench: {chosen['warnings'][0]}")
    peer = lighter(bench, reads, min(chosen["k"], 32), chosen["genome_size"])
    add_run(table, reads[0].name, "Lighter", peer, peer)
    for program, run in runs.items():
        add_run(table, reads[0].name, program, run, peer, sum(file["bases_corrected"] for file in run.summary["files"]))
    yield table
