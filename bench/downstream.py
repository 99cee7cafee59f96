"""What correction does for a real aligner and a real assembler."""

import re
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bench.harness import Bench, Table, gpulighter, lighter, output_of, require
from bench.read_sets import Recipe, genome_fasta, make


def _align(bench: Bench, index: Path, reads: Path) -> tuple[float, float]:
    """The share of reads mapped, and of their bases that match."""
    command = ["bowtie2", "--quiet", "--no-hd", "-p", str(bench.threads), "-x", index, "-U", reads]
    total = mapped = bases = edits = 0
    with subprocess.Popen(command, stdout=subprocess.PIPE) as aligner:
        for line in aligner.stdout or ():
            total += 1
            if distance := re.search(rb"\tNM:i:(\d+)", line):
                mapped, bases, edits = mapped + 1, bases + len(line.split(b"\t")[9]), edits + int(distance[1])
    return mapped / total, 1 - edits / bases


def _assemble(bench: Bench, reads: Path) -> tuple[int, int]:
    """The N50 and the number of contigs."""
    folder = bench.work / "velvet"
    shutil.rmtree(folder, ignore_errors=True)
    subprocess.run(["velveth", folder, "31", "-fastq", "-short", reads], check=True, capture_output=True)
    subprocess.run(["velvetg", folder, "-exp_cov", "auto", "-cov_cutoff", "auto"], check=True, capture_output=True)
    contigs = (folder / "contigs.fa").read_text().split(">")[1:]
    lengths = np.sort([len("".join(contig.splitlines()[1:])) for contig in contigs])[::-1]
    return int(lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 2)]), len(lengths)


def downstream(bench: Bench) -> Iterator[Table]:
    require("bowtie2", "velveth")
    method = (
        "The first megabase of E. coli at 20x with 3% errors. Bowtie 2 with its defaults; "
        "Velvet with k = 31 and automatic cutoffs."
    )
    table = Table("Downstream", method, ["Reads", "Mapped", "Identity", "Velvet N50", "Contigs"])
    reads, index = make(Recipe("slice", 20, 0.03), bench.work), bench.work / "index"
    subprocess.run(["bowtie2-build", genome_fasta("slice", bench.work), index], check=True, capture_output=True)
    correctors = {
        "uncorrected": None,
        "after Lighter": lambda: lighter(bench, reads.reads, 19, reads.genome_size),
        "after gpulighter": lambda: gpulighter(bench, reads.reads),
    }
    for label, corrector in correctors.items():
        path = output_of(bench) if corrector and corrector() else reads.reads
        mapped, identity = _align(bench, index, path)
        table.add(label, f"{mapped:.3%}", f"{identity:.3%}", *_assemble(bench, path))
    yield table
