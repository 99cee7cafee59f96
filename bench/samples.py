"""`--samples` on a plate of small genomes, beside a shell loop over them."""

import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from isal import igzip

from bench import flowcell
from bench.flowcell import LENGTH
from bench.harness import GPULIGHTER, Bench, Table, clear_output, megabytes, timed
from bench.read_sets import genome_codes
from bench.real_genomes import NOISY_READS, draw_fragments

PLATE, FEW, GENOME_BASES, DEPTH = 96, 12, 100_000, 30
LOOP = 'for first in "$0"/*_R1_001.fastq.gz; do "$@" --paired "$first" "${first/_R1_/_R2_}" || exit; done'


def _write_plate(folder: Path, samples: int) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for number in range(1, samples + 1):
        random, genome = np.random.default_rng(number), genome_codes("ecoli")[40_000 * number :][:GENOME_BASES]
        windows = np.lib.stride_tricks.sliding_window_view(np.stack([genome, genome]), LENGTH, axis=1)
        for mate, codes in enumerate(draw_fragments(windows, DEPTH * GENOME_BASES // (2 * LENGTH), random)[0], 1):
            text = flowcell.records(codes, 0, mate, NOISY_READS, random)
            text[:, flowcell.X] = ord("1")  # so that mates have one name
            (folder / f"well{number}_S{number}_L001_R{mate}_001.fastq.gz").write_bytes(igzip.compress(text.tobytes()))


def _contents(folder: Path) -> list[bytes]:
    return sorted(path.read_bytes() for path in folder.glob("*.gz"))


def samples(bench: Bench) -> Iterator[Table]:
    method = (
        f"Each sample is a gzipped pair from {GENOME_BASES // 1000} kb of E. coli at {DEPTH}x, corrected with "
        f"`--trim-adapters` on {bench.threads} threads. The shell loop starts gpulighter once for each sample. Both "
        "ways give identical output."
    )
    table = Table("Many samples", method, ["Samples", "Shell loop", "`--samples`", "Ratio", "Peak memory"])
    folder = bench.work / "plate"
    command = [*GPULIGHTER, "--trim-adapters", "-t", bench.threads, "--device", "cpu", "-o", bench.out]
    for count in (FEW, PLATE):
        _write_plate(folder, count)
        clear_output(bench)
        looped, of_loop = timed(["bash", "-c", LOOP, folder, *command]), _contents(bench.out)
        clear_output(bench)
        run = timed([*command, "--samples", folder])
        if _contents(bench.out) != of_loop:
            sys.exit("bench: --samples wrote other reads than the loop did")
        seconds = (f"{job.seconds:.1f} s" for job in (looped, run))
        table.add(count, *seconds, f"{run.seconds / looped.seconds:.2f}", megabytes(run.peak_bytes))
    yield table
