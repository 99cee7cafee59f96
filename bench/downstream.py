"""What correction does for a real aligner, assembler and variant caller."""

import re
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bench.harness import Bench, Table, gpulighter, lighter, output_of, require
from bench.read_sets import LETTERS, ReadSet, Recipe, genome_codes, genome_fasta, make, second_haplotype


def _align(bench: Bench, index: Path, reads: Path) -> tuple[float, float]:
    """Return the share of reads that map, and the share of their bases that match."""
    command = ["bowtie2", "--quiet", "--no-hd", "-p", str(bench.threads), "-x", index, "-U", reads]
    total = mapped = bases = edits = 0
    with subprocess.Popen(command, stdout=subprocess.PIPE) as aligner:
        for line in aligner.stdout or ():
            total += 1
            if distance := re.search(rb"\tNM:i:(\d+)", line):
                mapped, bases, edits = mapped + 1, bases + len(line.split(b"\t")[9]), edits + int(distance[1])
    return mapped / total, 1 - edits / bases


def _assemble(bench: Bench, reads: Path) -> tuple[int, int]:
    """Return the assembly's N50 and its number of contigs."""
    folder = bench.work / "velvet"
    shutil.rmtree(folder, ignore_errors=True)
    subprocess.run(["velveth", folder, "31", "-fastq", "-short", reads], check=True, capture_output=True)
    subprocess.run(["velvetg", folder, "-exp_cov", "auto", "-cov_cutoff", "auto"], check=True, capture_output=True)
    contigs = (folder / "contigs.fa").read_text().split(">")[1:]
    lengths = np.sort([len("".join(contig.splitlines()[1:])) for contig in contigs])[::-1]
    return int(lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 2)]), len(lengths)


def _before_and_after(bench: Bench, reads: ReadSet, lighter_k: int) -> Iterator[tuple[str, Path]]:
    yield "uncorrected", reads.reads
    lighter(bench, reads.reads, lighter_k, reads.genome_size)
    yield "after Lighter", output_of(bench)
    gpulighter(bench, reads.reads)
    yield "after gpulighter", output_of(bench)


def downstream(bench: Bench) -> Iterator[Table]:
    require("bowtie2", "velveth")
    method = (
        "The first megabase of E. coli at 20x, with 3% errors. Bowtie 2 runs with its defaults, and Velvet with k = "
        "31 and automatic cutoffs."
    )
    table = Table("Noisy reads downstream", method, ["Reads", "Mapped", "Identity", "Velvet N50, bases", "Contigs"])
    reads, index = make(Recipe("slice", 20, 0.03), bench.work), bench.work / "index"
    subprocess.run(["bowtie2-build", genome_fasta("slice", bench.work), index], check=True, capture_output=True)
    for label, path in _before_and_after(bench, reads, 19):
        mapped, identity = _align(bench, index, path)
        table.add(label, f"{mapped:.3%}", f"{identity:.3%}", *_assemble(bench, path))
    yield table


def _called_snps(bench: Bench, genome: Path, reads: Path) -> set[tuple[int, str]]:
    steps = [
        f'bwa mem -t {bench.threads} "$0" "$1"',
        "samtools sort -u",
        'bcftools mpileup -Ou -I -f "$0" -',
        "bcftools call -Ou -mv",
        "bcftools query -i 'QUAL>=20' -f '%POS %ALT '",
    ]
    command = ["bash", "-o", "pipefail", "-c", " | ".join(steps), genome, reads]
    words = subprocess.run(command, check=True, capture_output=True, text=True).stdout.split()
    return set(zip(map(int, words[::2]), words[1::2], strict=True))


def snps(bench: Bench) -> Iterator[Table]:
    require("bwa", "samtools", "bcftools")
    method = (
        "The first megabase of E. coli, with one heterozygous site in 1,000 and ART's HiSeq 2500 errors. Reads are "
        "aligned by `bwa mem`, and the calls of `bcftools call` count from a quality of 20."
    )
    table = Table("SNP calls", method, ["Coverage", "Reads", "True SNPs", "Missed", "False calls"])
    genome, first = genome_fasta("slice", bench.work), genome_codes("slice")
    second = second_haplotype(first, 0.001)
    sites = {(at + 1, chr(LETTERS[second[at]])) for at in np.flatnonzero(first != second).tolist()}
    subprocess.run(["bwa", "index", genome], check=True, capture_output=True)
    for depth in (15, 30):
        reads = make(Recipe("slice", depth, "HS25", 150, heterozygosity=0.001), bench.work)
        for label, path in _before_and_after(bench, reads, 23):
            called = _called_snps(bench, genome, path)
            table.add(f"{depth}x", label, len(sites), len(sites - called), len(called - sites))
    yield table
