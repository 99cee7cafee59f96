"""Small read sets with known errors, and ways to look at corrected ones."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import gpulighter

SHARED = Path(os.environ.get("GPULIGHTER_TEST_DATA") or Path(__file__).resolve().parents[3] / "shared" / "data")
# The read sets on which the GPU is compared with the CPU, and the reads of each that the slow emulator takes.
PARITY_READS = {"generated-novaseq": 8_000, "human-hiseq": 12_000, "human-novaseq": 12_000, "lambda": 29_000}
ADAPTER = "AGATCGGAAGAGCACACGTCTGAACTCCAGTCACATCACGATCTCGTATGCCGTCTTCTGCTTG"
COMPLEMENT = str.maketrans("ACGT", "TGCA")


def shared(name):
    """Outside data, which is not part of the project."""
    if not (SHARED / name).exists():
        pytest.skip(f"{name} is not available")
    return SHARED / name


def reverse_complement(sequence):
    return sequence.translate(COMPLEMENT)[::-1]


def random_bases(length, seed=0):
    return "".join(np.random.default_rng(seed).choice(list("ACGT"), length))


def other_base(base, turn=1):
    return "ACGT"[("ACGT".index(base) + turn) % 4]


def substituted(sequence, *positions):
    return "".join(other_base(base) if position in positions else base for position, base in enumerate(sequence))


class Read(NamedTuple):
    name: str
    sequence: str
    quality: str | None


@dataclass(frozen=True)
class ReadSet:
    genome: str
    reads: list[Read]
    truth: list[str]

    def plus(self, *sequences, quality="I"):
        extra = [Read(f"extra{number}", bases, quality * len(bases)) for number, bases in enumerate(sequences)]
        return replace(self, reads=self.reads + extra, truth=self.truth + list(sequences))

    def mixed_with(self, *others):
        """In a shuffled order, so that the first reads stand for all."""
        pairs = [pair for read_set in (self, *others) for pair in zip(read_set.reads, read_set.truth, strict=True)]
        reads, truth = zip(*(pairs[at] for at in np.random.default_rng(0).permutation(len(pairs))), strict=True)
        return replace(self, reads=list(reads), truth=list(truth))

    def as_corrected_in(self, mixture, sequences):
        """Of a mixture's corrected sequences, those of this set."""
        found = {id(read): sequence for read, sequence in zip(mixture.reads, sequences, strict=True)}
        return [found[id(read)] for read in self.reads]

    def write(self, path):
        Path(path).write_text(fastq(self.reads))
        return path

    def errors_in(self, sequences):
        return differences(sequences, self.truth)

    @property
    def errors(self):
        return self.errors_in([read.sequence for read in self.reads])

    def false_corrections(self, sequences):
        rows = zip(self.reads, sequences, self.truth, strict=True)
        return sum(
            old == true != new for read, *rest in rows for old, new, true in zip(read.sequence, *rest, strict=True)
        )


def simulate(
    size=6000, depth=30, lengths=(100,), error_rate=0.01, n_rate=0.0005, heterozygosity=0.0, seed=1, genome=None
):
    """A circular genome, so that no end is thinly covered. Wrong bases tend to have lower qualities."""
    random = np.random.default_rng(seed)
    genome = genome or random_bases(size, seed)
    size = len(genome)
    haplotypes = [genome, substituted(genome, *np.flatnonzero(random.random(size) < heterozygosity).tolist())]
    reads, truth = [], []
    for number in range(round(size * depth / np.mean(lengths))):
        length, start = lengths[number % len(lengths)], random.integers(size)
        true = (haplotypes[random.integers(2)] * (2 + length // size))[start : start + length]
        true = reverse_complement(true) if random.random() < 0.5 else true
        bases, scores = list(true), random.integers(25, 41, length)
        for position in np.flatnonzero(random.random(length) < error_rate):
            bases[position], scores[position] = (
                other_base(true[position], random.integers(1, 4)),
                random.integers(2, 31),
            )
        for position in np.flatnonzero(random.random(length) < n_rate):
            bases[position], scores[position] = "N", 2
        reads.append(Read(f"read{number} lane 1", "".join(bases), bytes((scores + 33).tolist()).decode()))
        truth.append(true)
    return ReadSet(genome, reads, truth)


def seven_copies(repeat_size, spacing, depth):
    """Reads of a repeat whose copies each differ at sites of their own, and how many such sites there are.

    All qualities are alike, which makes every base as cheap to change as an error.
    """
    repeat, sites = random_bases(repeat_size, 7), [range(200 + 50 * copy, repeat_size - 200, 400) for copy in range(7)]
    copies = [substituted(repeat, *own) + random_bases(spacing, 20 + copy) for copy, own in enumerate(sites)]
    reads = simulate(genome="".join(copies), depth=depth, seed=0)
    return replace(reads, reads=[read._replace(quality="I" * 100) for read in reads.reads]), sum(map(len, sites))


def genome_with_repeats(copies, length=300, divergence=0.04, spacing=100, seed=0):
    """One family, like Alu: each copy differs from their ancestor at random sites."""
    random, ancestor = np.random.default_rng(seed), random_bases(length, seed)
    return "".join(
        substituted(ancestor, *np.flatnonzero(random.random(length) < divergence).tolist())
        + random_bases(spacing, seed + 1 + copy)
        for copy in range(copies)
    )


def with_adapters(reads, lengths, adapter=ADAPTER):
    """The reads end in so many bases of adapter, in turn, all of them of high quality."""
    changed, truth = [], []
    for number, (read, true) in enumerate(zip(reads.reads, reads.truth, strict=True)):
        tail = adapter.ljust(len(true), "G")[: lengths[number % len(lengths)]]
        insert = len(true) - len(tail)
        changed.append(Read(read.name, read.sequence[:insert] + tail, read.quality[:insert] + "I" * len(tail)))
        truth.append(true[:insert] + tail)
    return replace(reads, reads=changed, truth=truth)


def with_noisy_reads_and_adapters(genome):
    noisy = simulate(genome=genome, depth=2, lengths=[150], error_rate=0.05, seed=2)
    stubs = with_adapters(simulate(genome=genome, depth=2, lengths=[150], seed=3), [1, 2, 5, 14, 20, 60])
    return simulate(genome=genome, lengths=[150], error_rate=0.002).mixed_with(noisy, stubs)


def exact(*sequences, quality="I"):
    """Reads without errors."""
    return ReadSet("", [], []).plus(*sequences, quality=quality)


def differences(first, second):
    return sum(a != b for pair in zip(first, second, strict=True) for a, b in zip(*pair, strict=True))


def corrected(reads, **options):
    summary = gpulighter.correct(reads.write(Path("in.fq")), **options)
    return sequences_in("in.cor.fq"), summary


def fastq(reads):
    return "".join(f"@{read.name}\n{read.sequence}\n+\n{read.quality}\n" for read in reads)


def fasta(reads):
    return "".join(f">{read.name}\n{read.sequence}\n" for read in reads)


def wrap(text, width):
    return "\n".join(text[start : start + width] for start in range(0, len(text), width))


def parse(text):
    """A plain reader for well-formed files of any layout, independent of the product's."""
    lines, reads = [line.rstrip(" \t\r") for line in text.removeprefix("\ufeff").split("\n")][::-1], []
    while lines:
        if not (header := lines.pop()):
            continue
        sequence, quality = "", "" if header[0] == "@" else None
        while lines and lines[-1][:1] != ("+" if header[0] == "@" else ">"):
            sequence += lines.pop()
        if quality is not None:
            lines.pop()
            while len(quality) < len(sequence):
                quality += lines.pop()
        reads.append(Read(header[1:], sequence, quality))
    return reads


def reads_in(path):
    return parse(Path(path).read_bytes().decode(errors="surrogateescape"))


def sequences_in(path):
    return [read.sequence for read in reads_in(path)]
