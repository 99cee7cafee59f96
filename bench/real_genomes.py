"""Deliveries of genomes with their repeats: noisy reads, adapters and foreign reads among the rest."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from isal import igzip

from bench import flowcell
from bench.flowcell import CHUNK_PAIRS, LENGTH, Rows
from bench.harness import (
    HOW_TO_READ_SCORES,
    Bench,
    Score,
    Table,
    gpulighter,
    lighter,
    next_sequences,
    output_of,
    require,
    score,
)
from bench.read_sets import GENOMES, LETTERS, Recipe, genome_codes, make, second_haplotype
from gpulighter._stats.arrays import Counts

ADAPTER = np.searchsorted(LETTERS, np.frombuffer(b"AGATCGGAAGAGCACACGTCTGAACTCCAGTCAC".ljust(LENGTH, b"G"), np.uint8))
SHORT_INSERTS, FOREIGN_READS, NOISY_READS = 0.03, 0.01, 0.02
LIGHTER_K = 31
SHAPE = (
    f"The reads are simulated from real genomes, as gzipped pairs of 2 x {LENGTH} bases with binned qualities "
    f"(`bench/real_genomes.py`). Of them, {NOISY_READS:.0%} "
    f"are noisy, {SHORT_INSERTS:.0%} run into their adapter and {FOREIGN_READS:.0%} are contaminants"
)


def draw_fragments(
    windows: Rows, pairs: int, random: np.random.Generator, starts: Counts | None = None
) -> tuple[Rows, Counts]:
    """Return the true codes of both mates, and how many are the genome's. `windows` are those of both haplotypes."""
    is_short, bases = random.random(pairs) < SHORT_INSERTS, windows.shape[1] + LENGTH - 1
    sizes = np.where(is_short, *(random.integers(*span, pairs) for span in ((60, LENGTH), (250, 550))))
    which = random.integers(2, size=pairs)
    starts = random.integers(LENGTH, bases - 550, pairs) if starts is None else starts
    mates = np.stack([windows[which, starts], 3 - windows[which, starts + sizes - LENGTH, ::-1]])
    past_insert = np.arange(LENGTH) - sizes[is_short, None]
    mates[:, is_short] = np.where(past_insert >= 0, ADAPTER[past_insert], mates[:, is_short])
    is_foreign, is_flipped = random.random((2, pairs)) < [[FOREIGN_READS], [0.5]]
    mates[:, is_foreign] = random.integers(4, size=(2, is_foreign.sum(), LENGTH))
    mates[:, is_flipped] = mates[::-1, is_flipped]
    return mates, sizes * ~is_foreign


@dataclass(frozen=True)
class Stretch:
    genome: str
    start: int  # in Mb, counted without unknown bases
    megabases: int
    depth: int = 30

    def __str__(self) -> str:
        return f"{self.megabases} Mb of {'human X' if self.genome == 'human' else 'P. falciparum'}, {self.depth}x"

    @property
    def text_gb(self) -> float:
        return self.depth * self.megabases / 1000 * len(flowcell.BLANK) / LENGTH

    @property
    def codes(self) -> Rows:
        if not GENOMES[self.genome].exists():
            raise SystemExit("bench: first run: apt-get install smalt-examples")
        return genome_codes(self.genome)[self.start * 1_000_000 :][: self.megabases * 1_000_000]

    def fragments(self) -> Iterator[tuple[Rows, Counts]]:
        """Chunk by chunk, the true codes of both mates and how many are the genome's. The human is diploid."""
        random, first = np.random.default_rng([self.start, self.depth]), self.codes
        second = second_haplotype(first, flowcell.HETEROZYGOSITY * (self.genome == "human"))
        windows = np.lib.stride_tricks.sliding_window_view(np.stack([first, second]), LENGTH, axis=1)
        for _ in range(self.depth * len(first) // (2 * LENGTH * CHUNK_PAIRS)):
            yield draw_fragments(windows, CHUNK_PAIRS, random)

    def pair(self, work: Path) -> list[Path]:
        paths = [work / f"{'-'.join(map(str, vars(self).values()))}_R{mate}.fastq.gz" for mate in (1, 2)]
        return flowcell.deliver((mates for mates, _ in self.fragments()), paths, ["pigz", "-4"], NOISY_READS)


HUMAN = Stretch("human", 30, 20)
STRETCHES = (HUMAN, Stretch("human", 10, 5, 15), Stretch("human", 55, 5, 70), Stretch("falciparum", 6, 10))


def outputs_of(bench: Bench) -> list[Path]:
    return sorted(bench.out.iterdir())


def score_first_mates(stretch: Stretch, original: Path, corrected: Path) -> Score:
    total = Score()
    with igzip.open(original) as before, igzip.open(corrected) as after:
        for mates, sizes in stretch.fragments():
            truth, read, written = (
                LETTERS[mates[0]],
                next_sequences(before, len(sizes)),
                next_sequences(after, len(sizes)),
            )
            is_unscored = (np.arange(LENGTH) >= sizes[:, None]) & (read != truth)
            total.add(truth, *(np.where(is_unscored, truth, bases) for bases in (read, written)))
    return total


def repeats(bench: Bench) -> Iterator[Table]:
    require("pigz")
    method = (
        f"{SHAPE}. {HOW_TO_READ_SCORES} The first mates are scored, and outside the inserts only false corrections "
        f"count. gpulighter runs with its defaults. Lighter has k = {LIGHTER_K} and the true genome size."
    )
    heads = ["Genome", "Errors before", "gpulighter", "Lighter", "Estimated size", "Bloom filters, bytes per base"]
    table = Table("Real genomes", method, heads)
    for stretch in STRETCHES:
        pair, size = stretch.pair(bench.work), stretch.megabases * 1_000_000
        run = gpulighter(bench, pair)
        ours = score_first_mates(stretch, pair[0], outputs_of(bench)[0])
        lighter(bench, pair, LIGHTER_K, size)
        theirs = score_first_mates(stretch, pair[0], outputs_of(bench)[0])
        estimate = f"{run.summary['estimated_genome_size'] / 1e6:.1f} Mb"
        table.add(stretch, ours.fixed + ours.missed, ours, theirs, estimate, f"{run.filter_bytes / size:.1f}")
    yield table


def protected(bench: Bench) -> Iterator[Table]:
    require("pigz")
    method = (
        "Each cell gives the share of errors that are left under `--protect-quality`, and in brackets the false "
        "corrections."
    )
    table = Table("Protected qualities", method, ["Reads", "Errors before", "No protection", "From Q30", "From Q20"])
    stretch, graded = Stretch("human", 10, 5), make(Recipe("slice", 30, "HS25", 150, heterozygosity=0.001), bench.work)
    pair = stretch.pair(bench.work)
    for label, reads, scored in (
        (f"{stretch}, binned qualities", pair, lambda: score_first_mates(stretch, pair[0], outputs_of(bench)[0])),
        ("1 Mb of E. coli, diploid, 30x, ART's HiSeq 2500", graded.reads, lambda: score(graded, output_of(bench))),
    ):
        scores = []
        for flags in ([], ["--protect-quality", 30], ["--protect-quality", 20]):
            gpulighter(bench, reads, *flags)
            scores.append(scored())
        errors = scores[0].fixed + scores[0].missed
        table.add(label, errors, *(f"{result.missed / errors:.1%} ({result.broken:,})" for result in scores))
    yield table
