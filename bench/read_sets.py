"""Read sets with known errors. Fragments are cut here; their errors and qualities come from Mason or ART."""

import functools
import gzip
import os
import shutil
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

ECOLI = Path(os.environ.get("BENCH_GENOME", "/usr/share/doc/ragout/examples/E.Coli/references/MG1655-K12.fasta.gz"))
# GRCh37's chromosome X up to 70 Mb, and P. falciparum 3D7, from Debian's smalt-examples.
SMALT = Path("/usr/share/doc/smalt/test/data")
GENOMES = {"human": SMALT / "hs37chrXtrunc.fa.gz", "falciparum": SMALT / "genome_1.fa.gz"}
SLICE = 1_000_000
# Sets are built of pieces this deep, so that a deeper set reuses the pieces of a shallower one.
PIECE_DEPTH = 5
MAX_PIECE_READS = 400_000
WAVE_LENGTH = 20_000
LETTERS = np.frombuffer(b"ACGT", np.uint8)


@dataclass(frozen=True)
class Recipe:
    genome: str  # "ecoli", "slice" for its first megabase, or "random" for 46 Mb of random bases
    depth: int
    errors: float | str  # Mason's mean error rate, or one of ART's instruments
    length: int = 101
    heterozygosity: float = 0.0
    swing: float = 0.0  # depth varies by this share along the genome

    @property
    def name(self) -> str:
        return "-".join(map(str, vars(self).values()))


@dataclass(frozen=True)
class ReadSet:
    reads: Path
    truth: list[Path]  # arrays of true bases, a row for each read
    genome_size: int


@functools.cache
def genome_codes(name: str) -> NDArray[np.uint8]:
    """Return a genome's bases as 0 to 3, so that 3 - code is the complement."""
    if name == "random":
        return np.random.default_rng(46).integers(4, size=46_000_000, dtype=np.uint8)
    lines = gzip.decompress(GENOMES.get(name, ECOLI).read_bytes()).upper().splitlines()
    letters = np.frombuffer(b"".join(line for line in lines if line[:1] != b">"), np.uint8)
    return np.searchsorted(LETTERS, letters[np.isin(letters, LETTERS)]).astype(np.uint8)[
        : SLICE if name == "slice" else None
    ]


def genome_fasta(name: str, work: Path) -> Path:
    path = work / f"{name}.fa"
    path.write_bytes(b">genome\n" + LETTERS[genome_codes(name)].tobytes() + b"\n")
    return path


def second_haplotype(genome: NDArray[np.uint8], divergence: float) -> NDArray[np.uint8]:
    random = np.random.default_rng(8)
    shifts = (random.random(len(genome)) < divergence) * random.integers(1, 4, len(genome))
    return ((genome + shifts) % 4).astype(np.uint8)


def on_either_strand(codes: NDArray[np.uint8], random: np.random.Generator) -> NDArray[np.uint8]:
    """Return the letters of fragments that are given as rows of codes, each on a random strand."""
    return LETTERS[np.where(random.random((len(codes), 1)) < 0.5, codes, 3 - codes[:, ::-1])]


def _fragments(recipe: Recipe, count: int, piece: int) -> NDArray[np.uint8]:
    genome, random = genome_codes(recipe.genome), np.random.default_rng([7, piece])
    places = len(genome) - recipe.length + 1
    weights = 1 + recipe.swing * np.sin(np.arange(places) * (2 * np.pi / WAVE_LENGTH)) if recipe.swing else None
    starts = random.choice(places, count, p=None if weights is None else weights / weights.sum())
    positions = starts[:, None] + np.arange(recipe.length)
    codes = genome[positions]
    if recipe.heterozygosity:
        codes[::2] = second_haplotype(genome, recipe.heterozygosity)[positions[::2]]
    return on_either_strand(codes, random)


def _simulator(recipe: Recipe, seed: int) -> list[str]:
    """Return the command that turns in.fa into out.fq, with a read for each fragment and substitutions only."""
    if isinstance(recipe.errors, str):
        options = {"-ss": recipe.errors, "-l": recipe.length, "-c": 1, "-rs": seed, "-ir": 0, "-dr": 0}
        command = ["art_illumina", "--amplicon", "--noALN", "--quiet", "-i", "in.fa", "-o", "out"]
    else:
        rates = {"insert": 0, "deletion": 0, "mismatch": recipe.errors}
        rates |= {"mismatch-begin": recipe.errors / 2, "mismatch-end": 3 * recipe.errors}
        options = {f"--illumina-prob-{kind}": rate for kind, rate in rates.items()}
        options |= {"--illumina-read-length": recipe.length, "--seed": seed, "--seq-strands": "forward"}
        command = ["mason_frag_sequencing", "-i", "in.fa", "-o", "out.fq"]
    return command + [str(word) for option in options.items() for word in option]


def sequence(fragments: NDArray[np.uint8], recipe: Recipe, truth: Path, number: int = 0) -> None:
    """Write the fragments to `truth`, and their reads beside it. `number` is that of the piece in its set."""
    with tempfile.TemporaryDirectory(dir=truth.parent) as scratch:
        first = number * len(fragments)
        records = (b">read.%d\n%b\n" % (first + at, row) for at, row in enumerate(map(bytes, fragments)))
        Path(scratch, "in.fa").write_bytes(b"".join(records))
        subprocess.run(_simulator(recipe, number + 1), cwd=scratch, check=True, capture_output=True)
        Path(scratch, "out.fq").replace(truth.with_suffix(".fq"))
        np.save(Path(scratch, "truth.npy"), fragments)
        Path(scratch, "truth.npy").replace(truth)


def _piece(recipe: Recipe, count: int, work: Path, number: int) -> Path:
    truth = work / f"{replace(recipe, depth=0).name}.{number}.npy"
    if not truth.exists():
        sequence(_fragments(recipe, count, number), recipe, truth, number)
    return truth


def make(recipe: Recipe, work: Path) -> ReadSet:
    size = len(genome_codes(recipe.genome))
    count = min(PIECE_DEPTH * size // recipe.length, MAX_PIECE_READS)
    pieces = round(recipe.depth * size / recipe.length / count)
    (work / "pieces").mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        truth = list(pool.map(functools.partial(_piece, recipe, count, work / "pieces"), range(pieces)))
    reads = work / f"{recipe.name}.fq"
    if not reads.exists():
        with open(reads.with_suffix(".part"), "wb") as joined:
            for piece in truth:
                with open(piece.with_suffix(".fq"), "rb") as part:
                    shutil.copyfileobj(part, joined)
        reads.with_suffix(".part").replace(reads)
    return ReadSet(reads, truth, size)
