"""What correction does for SPAdes on diploid human reads."""

import gzip
import re
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bench.harness import Bench, Table, gpulighter, lighter, require
from bench.read_sets import LETTERS
from bench.real_genomes import LIGHTER_K, Stretch, outputs_of
from gpulighter._stats.arrays import Counts

STRETCHES = tuple(Stretch("human", start, 1) for start in (5, 25, 47))
SHORTEST_BLOCK = 500
COLUMNS = ("Uncorrected", "gpulighter", "Lighter")


def spades(bench: Bench, reads: list[Path]) -> tuple[Path, str]:
    """Return the file of contigs, and the log."""
    folder = bench.work / "spades"
    shutil.rmtree(folder, ignore_errors=True)
    inputs = ["-1", reads[0], "-2", reads[1]] if len(reads) == 2 else ["--12", *reads]
    command = ["spades.py", "--only-assembler", "-t", str(bench.threads), *inputs, "-o", folder]
    return folder / "contigs.fasta", subprocess.run(command, check=True, capture_output=True, text=True).stdout


def aligned_blocks(contigs: Path, reference: Path) -> tuple[Counts, int]:
    """Return the lengths of the aligned blocks, the longest first, and how many bases of the contigs are in none."""
    command = ["minimap2", "-cx", "asm5", "--secondary=no", "--paf-no-hit", reference, contigs]
    alignments = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    rows = [line.split("\t") for line in alignments.splitlines()]
    is_aligned = {row[0]: np.zeros(int(row[1]), bool) for row in rows}
    for row in rows:
        is_aligned[row[0]][int(row[2]) : int(row[3])] = True
    lengths = np.sort([int(row[8]) - int(row[7]) for row in rows])[::-1]
    return lengths, sum(int(np.count_nonzero(~bases)) for bases in is_aligned.values())


def nga50(lengths: Counts, size: int) -> int:
    return int(np.append(lengths, 0)[np.searchsorted(np.cumsum(lengths), size / 2)])


def _assembled(bench: Bench, reads: list[Path], reference: Path, size: int) -> str:
    """Return the NGA50, the number of aligned blocks, and the coverage below which SPAdes cut connections at its last
    k.
    """
    contigs, log = spades(bench, reads)
    lengths = aligned_blocks(contigs, reference)[0]
    cut = re.findall(r"EC coverage threshold value was calculated as (\d+)", log)[-1]
    return f"{nga50(lengths, size) / 1000:.0f} ({np.count_nonzero(lengths >= SHORTEST_BLOCK)}; {cut})"


def _before_and_after(bench: Bench, reads: list[Path], reference: Path, size: int, lighter_k: int) -> Iterator[str]:
    yield _assembled(bench, reads, reference, size)
    gpulighter(bench, reads)
    yield _assembled(bench, outputs_of(bench), reference, size)
    lighter(bench, reads, lighter_k, size)
    yield _assembled(bench, outputs_of(bench), reference, size)


def assembly(bench: Bench) -> Iterator[Table]:
    require("spades.py", "minimap2", "pigz")
    method = (
        "Assemblies by `spades.py --only-assembler`. Each cell gives the NGA50 in kb. In brackets are the number of "
        "aligned blocks of 500 bases or more, and the coverage below which SPAdes chose to cut connections. Rows with "
        "a file name are real reads. The rest are simulated as under [Real genomes](#real-genomes), without indels."
    )
    table = Table("Assembly", method, ["Reads", *COLUMNS])
    for stretch in STRETCHES:
        reference = bench.work / "stretch.fa"
        reference.write_bytes(b">genome\n" + LETTERS[stretch.codes].tobytes() + b"\n")
        cells = _before_and_after(bench, stretch.pair(bench.work), reference, len(stretch.codes), LIGHTER_K)
        table.add(f"{stretch}, from {stretch.start} Mb", *cells)
    for reads in bench.to_assemble:
        reference = reads.with_name(reads.name.replace(".fq.", ".ref.fa."))
        size = sum(len(line) for line in gzip.decompress(reference.read_bytes()).splitlines() if line[:1] != b">")
        table.add(f"`{reads.name}`, {size / 1000:.0f} kb", *_before_and_after(bench, [reads], reference, size, 23))
    yield table
