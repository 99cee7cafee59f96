"""`--trim-adapters` beside fastp: what is left and lost, how long it takes, and what assemblers make of the reads."""

import shutil
import subprocess
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from isal import igzip

from bench import flowcell
from bench.assembly import SHORTEST_BLOCK, aligned_blocks, nga50, spades
from bench.delivery import median_run
from bench.flowcell import LENGTH, Rows
from bench.harness import Bench, Run, Table, clear_output, gpulighter, megabytes, require, timed
from bench.read_sets import LETTERS, genome_codes, second_haplotype
from bench.real_genomes import HUMAN, NOISY_READS, outputs_of
from gpulighter._stats.arrays import Counts

K, INSERT_SPREAD = 31, 0.4
FASTP_FLAGS = ("-g", "-Q", "-L")
# Each mate's, up to the index. A two-colour instrument reads G once it has run off the molecule.
ADAPTERS = {
    "Nextera": ("CTGTCTCTTATACACATCTCCGAGCCCACGAGAC", "CTGTCTCTTATACACATCTGACGCTGCCGACGA"),
    "TruSeq": ("AGATCGGAAGAGCACACGTCTGAACTCCAGTCAC", "AGATCGGAAGAGCGTCGTGTAGGGAAAGAGTGT"),
    "MGI": ("AAGTCGGAGGCCAAGCGGTCTTAGGAAGACAA", "AAGTCGGATCGTAGCCATGTCGTTCTGTGAGCCAAGGAGTTG"),
}


@dataclass(frozen=True)
class Library:
    kit: str
    genome: str
    bases: int
    depth: int
    median_insert: int

    def __str__(self) -> str:
        genome = f"{self.bases / 1e6:.2g} Mb of {'human X' if self.genome == 'human' else 'E. coli'}"
        return f"{self.kit}, inserts of {self.median_insert}, {genome}, {self.depth}x"

    @property
    def haplotypes(self) -> Rows:
        first = genome_codes(self.genome)[12_000_000 * (self.genome == "human") :][: self.bases]
        return np.stack([first, second_haplotype(first, flowcell.HETEROZYGOSITY * (self.genome == "human"))])

    def write(self, paths: list[Path]) -> Counts:
        """Write both mates, and return the length of each pair's insert."""
        random, haplotypes = np.random.default_rng(self.median_insert), self.haplotypes
        pairs = self.depth * haplotypes.shape[1] // (2 * LENGTH)
        sizes = np.clip(self.median_insert * np.exp(random.normal(0, INSERT_SPREAD, pairs)), 30, 1000).astype(int)
        which, starts = random.integers(2, size=pairs), random.integers(LENGTH, haplotypes.shape[1] - 1000, pairs)
        windows = np.lib.stride_tricks.sliding_window_view(haplotypes, LENGTH, axis=1)
        mates = np.stack([windows[which, starts], 3 - windows[which, starts + sizes - LENGTH, ::-1]])
        is_flipped, past_insert = random.random(pairs) < 0.5, np.arange(LENGTH) - sizes[:, None]
        mates[:, is_flipped] = mates[::-1, is_flipped]
        for mate, (codes, adapter, path) in enumerate(zip(mates, ADAPTERS[self.kit], paths, strict=True), 1):
            tail = np.searchsorted(LETTERS, np.frombuffer(adapter.encode().ljust(LENGTH, b"G"), np.uint8))
            codes = np.where(past_insert < 0, codes, tail[past_insert.clip(0)]).astype(np.uint8)
            text = flowcell.records(codes, 0, mate, NOISY_READS, random)
            text[:, flowcell.X] = ord("1")  # so that mates have one name
            text.tofile(path)
        return np.minimum(sizes, LENGTH)


LIBRARIES = (
    Library("Nextera", "ecoli", 1_000_000, 30, 190),
    Library("TruSeq", "human", 1_000_000, 30, 260),
    Library("MGI", "human", 1_000_000, 30, 230),
    Library("TruSeq", "ecoli", 4_000_000, 2, 210),
    Library("TruSeq", "human", 1_000_000, 30, 800),
)
ASSEMBLED = Library("Nextera", "ecoli", 1_500_000, 40, 180)


def _kmers(codes: Rows) -> Counts:
    """Return the k-mer that starts at each column."""
    kmers = np.zeros((len(codes), codes.shape[1] - K + 1), np.int64)
    for offset in range(K):
        kmers = 4 * kmers + codes[:, offset:][:, : kmers.shape[1]]
    return kmers


def _left_and_lost(files: list[Path], genome_kmers: Counts, inserts: Counts) -> str:
    wrong = lost = 0
    for file in files:
        text = igzip.decompress(file.read_bytes()) if file.suffix == ".gz" else file.read_bytes()
        reads = np.array(text.split(b"\n")[1::4], f"S{LENGTH}")
        lengths, letters = np.strings.str_len(reads), reads.view(np.uint8).reshape(-1, LENGTH)
        kmers = _kmers(np.searchsorted(LETTERS, letters))[np.arange(LENGTH - K + 1) <= lengths[:, None] - K]
        kmers.sort()
        wrong += np.count_nonzero(genome_kmers[np.searchsorted(genome_kmers[:-1], kmers)] != kmers)
        lost += np.maximum(inserts - lengths, 0).sum()
    return f"{wrong:,} / {lost:,}"


def fastp(bench: Bench, reads: list[Path]) -> Run:
    clear_output(bench)
    files = ["-i", reads[0], "-o", bench.out / reads[0].name]
    files += ["-I", reads[1], "-O", bench.out / reads[1].name, "--detect_adapter_for_pe"] if reads[1:] else []
    return timed(["fastp", *files, *FASTP_FLAGS, "-w", bench.threads, "-j", "/dev/null", "-h", "/dev/null"])


def _after_each(bench: Bench, reads: list[Path], measure: Callable[[list[Path]], str]) -> Iterator[str]:
    """Measure the reads as they are, after fastp, after fastp and correction, and after gpulighter alone."""
    yield measure(reads)
    fastp(bench, reads)
    trimmed = [path.rename(bench.work / f"fastp_{path.name}") for path in outputs_of(bench)]
    yield measure(trimmed)
    gpulighter(bench, trimmed)
    yield measure(outputs_of(bench))
    gpulighter(bench, reads, "--trim-adapters")
    yield measure(outputs_of(bench))


COLUMNS = ("Raw", "fastp", "fastp, then gpulighter", "`--trim-adapters`")


def trimming(bench: Bench) -> Iterator[Table]:
    require("fastp")
    method = (
        f"Each cell gives the wrong {K}-mers that are left, and after the slash the bases of inserts that were lost. "
        f"The reads are 2 x {LENGTH} bases with log-normal insert sizes (`bench/trimming.py`), and errors as under "
        "[Real genomes](#real-genomes). Neither program is told the adapters. Debian's fastp runs with "
        f"`{' '.join(FASTP_FLAGS)}`, and on pairs with `--detect_adapter_for_pe`."
    )
    table, pair = Table("Trimming", method, ["Library", *COLUMNS]), [bench.work / f"short_R{n}.fq" for n in (1, 2)]
    for library in LIBRARIES:
        inserts, haplotypes = library.write(pair), library.haplotypes
        known = np.unique(_kmers(np.concatenate([haplotypes, 3 - haplotypes[:, ::-1]])))
        for label, reads in ((str(library), pair), ("its first mates alone", pair[:1])):
            table.add(label, *_after_each(bench, reads, lambda files: _left_and_lost(files, known, inserts)))  # noqa: B023
    yield table


def trimming_speed(bench: Bench) -> Iterator[Table]:
    require("fastp", "pigz")
    method = (
        f"The input is [{HUMAN}](#real-genomes), and both input and output are gzipped. fastp runs as under "
        f"[Trimming](#trimming), and only trims. Each program has {bench.threads} threads, and times are medians of "
        f"{bench.repeats} rounds."
    )
    table, pair = (
        Table("Trimming time", method, ["Run", "Wall time", "Ratio to fastp", "Peak memory"]),
        HUMAN.pair(bench.work),
    )
    flags = ((), ("--trim-adapters",), ("--trim-adapters", "--min-length", "30"))
    kinds = {"fastp": lambda: fastp(bench, pair)} | {
        "gpulighter" + f" `{' '.join(words)}`" * bool(words): lambda words=words: gpulighter(
            bench, pair, "--paired", *words
        )
        for words in flags
    }
    rounds = [[run() for run in kinds.values()] for _ in range(bench.repeats)]
    runs = dict(zip(kinds, map(median_run, zip(*rounds, strict=True)), strict=True))
    for label, run in runs.items():
        table.add(
            label, f"{run.seconds:.1f} s", f"{run.seconds / runs['fastp'].seconds:.2f}", megabytes(run.peak_bytes)
        )
    yield table


def _skesa(bench: Bench, reads: list[Path]) -> Path:
    contigs = bench.work / "skesa.fa"
    command = ["skesa", "--reads", ",".join(map(str, reads)), "--cores", str(bench.threads), "--memory", "8"]
    subprocess.run([*command, "--contigs_out", contigs], check=True, capture_output=True)
    return contigs


def trimmed_assembly(bench: Bench) -> Iterator[Table]:
    require("fastp", "spades.py", "skesa", "minimap2")
    method = (
        f"The library ({ASSEMBLED}) is simulated and trimmed as under [Trimming](#trimming). Each cell gives the NGA50 "
        f"in kb. In brackets are the number of aligned blocks of {SHORTEST_BLOCK} bases or more, and the bases of all "
        "contigs that align nowhere. SPAdes runs with `--only-assembler`. SKESA runs with its defaults, and clips "
        "adapters by itself."
    )
    table, pair = (
        Table("Assembly after trimming", method, ["Assembler", *COLUMNS]),
        [bench.work / f"short_R{n}.fq" for n in (1, 2)],
    )
    reference = bench.work / "stretch.fa"
    reference.write_bytes(b">genome\n" + LETTERS[ASSEMBLED.haplotypes[0]].tobytes() + b"\n")
    ASSEMBLED.write(pair)

    def judged(contigs: Path) -> str:
        blocks, unaligned = aligned_blocks(contigs, reference)
        return f"{nga50(blocks, ASSEMBLED.bases) / 1000:.0f} ({np.sum(blocks >= SHORTEST_BLOCK)}; {unaligned:,})"

    table.add("SPAdes", *_after_each(bench, pair, lambda reads: judged(spades(bench, reads)[0])))
    table.add("SKESA", *_after_each(bench, pair, lambda reads: judged(_skesa(bench, reads))))
    shutil.rmtree(bench.work / "spades")
    yield table
