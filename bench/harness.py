"""Running the programs, measuring them, and scoring what they write."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from bench.read_sets import ReadSet
from gpulighter._native import cpu_targets

Letters = NDArray[np.uint8]

GPULIGHTER = [sys.executable, "-m", "gpulighter"]
HOW_TO_READ_SCORES = (
    "A score is the number of wrong bases after correction. In brackets are the false corrections among them: "
    "bases that were right before."
)
PACKAGES = {
    "lighter": "lighter",
    "mason_frag_sequencing": "seqan-apps",
    "art_illumina": "art-nextgen-simulation-tools",
    "bowtie2": "bowtie2",
    "bwa": "bwa",
    "samtools": "samtools",
    "bcftools": "bcftools",
    "velveth": "velvet",
    "spades.py": "spades",
    "minimap2": "minimap2",
    "fastp": "fastp",
    "skesa": "skesa",
    "igzip": "isal",
    "pigz": "pigz",
    "time": "time",
    "gcc": "gcc",
}


@dataclass(frozen=True)
class Bench:
    work: Path
    threads: int
    repeats: int
    has_gpu: bool
    to_assemble: tuple[Path, ...] = ()
    figures: Path = Path()  # the folder of the pages
    labelled: tuple[Path, ...] = ()  # real reads with their truth, for the ablation
    numbers: tuple[str, ...] = ()  # the tuned numbers to ablate; all if empty

    @property
    def out(self) -> Path:
        return self.work / "out"


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_bytes: int
    processor_seconds: float
    summary: dict[str, Any] = field(default_factory=dict)

    @property
    def filter_bytes(self) -> int:
        filters = (self.summary.get(name) for name in ("sampled_filter", "trusted_filter"))
        return sum(bloom["bytes"] for bloom in filters if bloom)


@dataclass
class Table:
    title: str
    method: str
    heads: list[str]
    rows: list[list[str]] = field(default_factory=list)

    def add(self, *cells: object) -> None:
        self.rows.append([f"{cell:,}" if isinstance(cell, int) else str(cell) for cell in cells])
        print(" | ".join(self.rows[-1]), file=sys.stderr, flush=True)

    def markdown(self) -> str:
        lines = [self.heads, ["---"] * len(self.heads), *self.rows]
        return f"## {self.title}\n\n{self.method}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


def tables_on(page: str) -> Iterator[Table]:
    for section in page.split("\n## ")[1:]:
        title, method, lines = section.strip().split("\n\n")
        heads, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines.splitlines())
        yield Table(title, method, heads, rows)


def describe_cpu() -> str:
    """Name the CPU with its generation, since a cloud may give all of them one model name."""
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return f"{os.cpu_count()} cores of {model[1] if model else os.uname().machine} ({cpu_targets.host().cpu})"


def require(*programs: str) -> None:
    if missing := [PACKAGES[program] for program in programs if not shutil.which(program)]:
        sys.exit(f"bench: first run: apt-get install ragout-examples {' '.join(missing)}")


def timed(command: list[Any], **variables: str) -> Run:
    """Run a command, and measure the whole process.

    GNU time reads its peak memory, which must not include this one's.
    """
    with tempfile.NamedTemporaryFile("r") as peak:
        # An installed package has its bytecode, so a checkout is allowed to keep its own.
        environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", **variables}
        started = time.perf_counter()
        wrapped = ["time", "-f", "%M %U %S", "-o", peak.name, *map(str, command)]
        finished = subprocess.run(wrapped, capture_output=True, text=True, env=environment)
        if finished.returncode:
            sys.exit(f"bench: {' '.join(wrapped[5:])} failed:\n{finished.stderr}")
        seconds, (kilobytes, user, system) = time.perf_counter() - started, peak.read().split()
        return Run(seconds, 1024 * int(kilobytes), float(user) + float(system))


def clear_output(bench: Bench) -> None:
    shutil.rmtree(bench.out, ignore_errors=True)
    bench.out.mkdir(parents=True)
    os.sync()


def gpulighter(bench: Bench, reads: Path | list[Path], *flags: object, repeats: int = 1, **variables: str) -> Run:
    """Run gpulighter, and return the median run. It uses the CPU and the bench's threads unless flags say otherwise."""
    runs, files, summary = [], reads if isinstance(reads, list) else [reads], bench.work / "summary.json"
    for _ in range(repeats):
        clear_output(bench)
        usual = ["-t", bench.threads, "--device", "cpu", "-o", bench.out, "--json", summary]
        run = timed([*GPULIGHTER, *files, *usual, *flags], **variables)
        runs.append(replace(run, summary=json.loads(summary.read_text())))
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def lighter(bench: Bench, reads: Path | list[Path], k: int, genome_size: int, *flags: str) -> Run:
    clear_output(bench)
    inputs = [word for file in (reads if isinstance(reads, list) else [reads]) for word in ("-r", file)]
    return timed(["lighter", *inputs, "-K", k, genome_size, "-t", bench.threads, "-od", bench.out, *flags])


def output_of(bench: Bench) -> Path:
    [output] = bench.out.iterdir()
    return output


@dataclass
class Score:
    """Bases, as the Lighter paper counts them; and reads, as the Quake paper does."""

    fixed: int = 0
    broken: int = 0
    missed: int = 0
    bad_reads: int = 0
    changed_reads: int = 0
    restored_reads: int = 0

    def add(self, truth: Letters, before: Letters, after: Letters) -> None:
        was_wrong, is_wrong = before != truth, after != truth
        self.fixed += int(np.count_nonzero(was_wrong & ~is_wrong))
        self.broken += int(np.count_nonzero(~was_wrong & is_wrong))
        self.missed += int(np.count_nonzero(was_wrong & is_wrong))
        self.bad_reads += int(np.count_nonzero(was_wrong.any(axis=1)))
        self.changed_reads += int(np.count_nonzero((before != after).any(axis=1)))
        self.restored_reads += int(np.count_nonzero(was_wrong.any(axis=1) & ~is_wrong.any(axis=1)))

    @property
    def left(self) -> int:
        return self.broken + self.missed

    @property
    def recall(self) -> float:
        return 100 * self.fixed / max(self.fixed + self.missed, 1)

    @property
    def precision(self) -> float:
        return 100 * self.fixed / max(self.fixed + self.broken, 1)

    @property
    def gain(self) -> float:
        return 100 * (self.fixed - self.broken) / max(self.fixed + self.missed, 1)

    def __str__(self) -> str:
        return f"{self.left:,} ({self.broken:,})"


def next_sequences(file: BinaryIO, count: int) -> Letters:
    """Return the sequences of the next `count` records, which must have one length."""
    return np.frombuffer(b"".join(islice(file, 1, 4 * count, 4)), np.uint8).reshape(count, -1)[:, :-1]


def score(reads: ReadSet, corrected: Path) -> Score:
    total = Score()
    with open(reads.reads, "rb") as original, open(corrected, "rb") as output:
        for truth in map(np.load, reads.truth):
            total.add(truth, next_sequences(original, len(truth)), next_sequences(output, len(truth)))
    return total


def megabytes(size: float) -> str:
    return f"{size / 1e6:,.0f} MB"
