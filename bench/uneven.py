"""Samples of many depths, and how rare an allele may be."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bench.harness import HOW_TO_READ_SCORES, Bench, Table, gpulighter, lighter, output_of, score
from bench.read_sets import LETTERS, ReadSet, Recipe, genome_codes, on_either_strand, second_haplotype, sequence

Parts = list[tuple[NDArray[np.uint8], float]]  # a sequence and its depth

INSTRUMENT = Recipe("ecoli", 0, "HS25", 150)
SHARES, SITE_SPACING, SEEDS = (0.5, 0.25, 0.1, 0.05, 0.02), 1000, range(3)
FRAGMENTS = ((2, 2), (3, 3), (4, 4), (5, 6), (7, 8), (9, 12), (13, 19), (20, 40))
MIN_GROUP = 10
ALLELE_SETS = (
    *(("shotgun", *shape) for shape in ((15, 1_000_000), (30, 1_000_000), (100, 400_000), (1000, 60_000))),
    *(("amplicons", *shape) for shape in ((30, 1_000_000), (100, 1_000_000), (1000, 200_000))),
)


def _cut(*shapes: tuple[int, float]) -> Parts:
    """Return neighbouring stretches of E. coli, of the given lengths and depths."""
    stretches = np.split(genome_codes("ecoli"), np.cumsum([length for length, _ in shapes]))
    return [(stretch, depth) for stretch, (_, depth) in zip(stretches, shapes, strict=False)]


def samples() -> dict[str, Parts]:
    [(strain, _)], depths = _cut((500_000, 0)), np.random.default_rng(1).lognormal(2, 2, 400).clip(max=10_000)
    return {
        "a community, 1x to 300x": _cut((100_000, 300), (300_000, 30), (600_000, 8), (1_000_000, 3), (2_000_000, 1)),
        "400 transcripts, log-normal depths": _cut(*((1500, depth) for depth in depths)),
        "a 30x genome with a plasmid at 5,000x": _cut((500_000, 30), (6000, 5000)),
        "an organelle at 1,000x in a 1x skim": _cut((4_000_000, 1), (20_000, 1000)),
        "strains at 60x and 6x, 1% apart": [(strain, 60), (second_haplotype(strain, 0.01), 6)],
        "a virus at 10,000x": _cut((8000, 10_000)),
    }


def _windows(size: int, depth: float, random: np.random.Generator) -> NDArray[np.int64]:
    """Return the positions of each fragment's bases."""
    starts = random.integers(size - INSTRUMENT.length + 1, size=round(size * depth / INSTRUMENT.length))
    return starts[:, None] + np.arange(INSTRUMENT.length)


def _read_set(fragments: NDArray[np.uint8], size: int, truth: Path) -> ReadSet:
    if not truth.exists():
        sequence(fragments, INSTRUMENT, truth)
    return ReadSet(truth.with_suffix(".fq"), [truth], size)


def read_set_of(name: str, work: Path) -> ReadSet:
    """Make the reads of one of the `samples`."""
    number, parts = list(samples()).index(name), samples()[name]
    random = np.random.default_rng(number)
    codes = random.permutation(np.concatenate([part[_windows(len(part), depth, random)] for part, depth in parts]))
    return _read_set(
        on_either_strand(codes, random), sum(len(part) for part, _ in parts), work / f"uneven-{number}.npy"
    )


def uneven(bench: Bench) -> Iterator[Table]:
    method = (
        f"The samples are mixtures of stretches of E. coli, with ART's HiSeq 2500 errors. {HOW_TO_READ_SCORES} "
        "gpulighter runs with its defaults. Lighter has k = 23 and the total length."
    )
    table = Table("Uneven samples", method, ["Sample", "Errors before", "gpulighter", "Lighter"])
    for label in samples():
        reads = read_set_of(label, bench.work)
        gpulighter(bench, reads.reads)
        ours = score(reads, output_of(bench))
        lighter(bench, reads.reads, 23, reads.genome_size)
        table.add(label, ours.fixed + ours.missed, ours, score(reads, output_of(bench)))
    yield table


def _lines(path: Path, first: int) -> NDArray[np.uint8]:
    with open(path, "rb") as file:
        return np.frombuffer(b"".join(islice(file, first, None, 4)), np.uint8).reshape(-1, INSTRUMENT.length + 1)[
            :, :-1
        ]


def _worst(erased: list[NDArray[np.bool_]], group: NDArray[np.bool_]) -> str:
    return f"{max(of_seed[group].mean() for of_seed in erased):.1%}" if group.sum() >= MIN_GROUP else ""


def _amplicons(sites: NDArray[np.int64], depth: int, random: np.random.Generator) -> NDArray[np.int64]:
    """Return the positions of each fragment's bases, with one amplicon for each site. Every fourth lies at an end."""
    offsets = random.integers(INSTRUMENT.length, size=len(sites))
    offsets[::4] = random.choice([0, INSTRUMENT.length - 1], len(offsets[::4]))
    return random.permutation(np.repeat(sites - offsets, depth))[:, None] + np.arange(INSTRUMENT.length)


def alleles(bench: Bench) -> Iterator[Table]:
    method = (
        "Each cell gives the share of a real allele's high-quality bases (Q20 or more) that correction erases, at the "
        f"worst of {len(SEEDS)} seeds. One base of E. coli in 1,000 has a second allele, and the errors are those of "
        "ART's HiSeq 2500. An amplicon is one read long. Its allele lies anywhere, and in a quarter of them at the "
        "first or last base."
    )
    table = Table("Alleles", method, ["Reads", *(f"allele at {share:.0%}" for share in SHARES)])
    counts = [str(least) if least == most else f"{least} to {most}" for least, most in FRAGMENTS]
    by_fragments = Table(
        "Alleles by fragments",
        "The same as [Alleles](#alleles), by the number of fragments that carry the allele.",
        ["Reads", *counts],
    )
    for kind, depth, size in ALLELE_SETS:
        genome, random, shares = genome_codes("ecoli")[:size], np.random.default_rng(depth), np.zeros(size, np.float32)
        sites = np.arange(SITE_SPACING // 2, size, SITE_SPACING)
        shares[sites] = np.resize(SHARES, len(sites))
        positions = _windows(size, depth, random) if kind == "shotgun" else _amplicons(sites, depth, random)
        is_allele = random.random(positions.shape, np.float32) < shares[positions]
        fragments = LETTERS[(genome[positions] + is_allele * (1 + positions % 3).astype(np.uint8)) % 4]
        reads = _read_set(fragments, size, bench.work / f"alleles-{kind}-{depth}.npy").reads
        carriers = np.bincount(positions[is_allele], minlength=size)
        is_allele &= (_lines(reads, 1) == fragments) & (_lines(reads, 3) >= 33 + 20)
        erased = []
        for seed in SEEDS:
            gpulighter(bench, reads, "--seed", seed)
            erased.append((_lines(output_of(bench), 1) != fragments)[is_allele])
        share, carried, label = shares[positions[is_allele]], carriers[positions[is_allele]], f"{kind}, {depth:,}x"
        table.add(label, *(_worst(erased, share == np.float32(wanted)) for wanted in SHARES))
        groups = ((least <= carried) & (carried <= most) for least, most in FRAGMENTS)
        by_fragments.add(label, *(_worst(erased, group) for group in groups))
    yield table
    yield by_fragments
