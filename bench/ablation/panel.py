"""Small read sets with known errors, one for each kind of sample that the method has a rule for."""

import gzip
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bench import accuracy, flowcell, trimming, uneven
from bench.ablation.worker import PanelSet, sequences_in
from bench.flowcell import LENGTH, Rows
from bench.read_sets import LETTERS, ReadSet, Recipe, genome_codes, make, second_haplotype
from bench.real_genomes import NOISY_READS, draw_fragments

Random = np.random.Generator
# A set's FASTQ text, and the true letters of its reads. A dot is not scored, and a zero should have been trimmed.
Made = tuple[bytes, Rows]
A, C, G, T = range(4)
HUMAN_START, SLIPPERY_BASES = 20_000_000, 12
SPECIES = ((600, 5000), (4000, 300), (16_000, 30), (40_000, 8), (160_000, 1))
UNKNOWN_ADAPTER = "TCGTACCATGGCAGTTCAGGATCCGTTAACGA"


def _sequenced(molecules: Rows, random: Random, truth: Rows | None = None, is_flat: bool = False) -> Made:
    """Read the molecules with binned qualities. Their `truth` differs where the library itself has errors."""
    text = flowcell.records(molecules.astype(np.uint8), 0, 1, NOISY_READS, random)
    if is_flat:
        text[:, -LENGTH - 1 : -1] = ord("?")
    return text.tobytes(), LETTERS[molecules if truth is None else truth]


def _shotgun(genome: Rows, depth: float, random: Random, width: int = LENGTH) -> Rows:
    codes = sliding_window_view(genome, width)[
        random.integers(len(genome) - width, size=int(len(genome) * depth / width))
    ]
    return np.where(random.random((len(codes), 1)) < 0.5, codes, 3 - codes[:, ::-1])


def _mutated(codes: Rows, rates: Any, random: Random) -> Rows:
    return (codes + (random.random(codes.shape) < rates) * random.integers(1, 4, codes.shape)) % 4


def _with_deletions(codes: Rows, positions: Any) -> Rows:
    """Drop one base from each row, which has one to spare."""
    return np.where(np.arange(LENGTH) < positions[:, None], codes[:, :-1], codes[:, 1:])


def _pairs(genome: str, bases: int, depth: float, random: Random, is_flat: bool = False) -> Made:
    """Return interleaved pairs, made as under "Real genomes"."""
    first = genome_codes(genome)[HUMAN_START * (genome == "human") :][:bases]
    haplotypes = np.stack([first, second_haplotype(first, flowcell.HETEROZYGOSITY * (genome == "human"))])
    windows = sliding_window_view(haplotypes, LENGTH, axis=1)
    mates, sizes = draw_fragments(windows, round(depth * bases / (2 * LENGTH)), random)
    text, truth = _sequenced(mates.transpose(1, 0, 2).reshape(-1, LENGTH), random, is_flat=is_flat)
    return text, np.where(np.arange(LENGTH) < sizes.repeat(2)[:, None], truth, sequences_in(text, LENGTH))


def _artefacts(random: Random) -> Made:
    """Return human reads with polymerase slips, chimeras, mismatching primers and errors that recur at a motif."""
    codes = _shotgun(genome_codes("human")[HUMAN_START:][:700_000], 30, random, LENGTH + 1)
    is_run = (sliding_window_view(codes, SLIPPERY_BASES, axis=1) == codes[:, : LENGTH + 2 - SLIPPERY_BASES, None]).all(
        2
    )
    slips = is_run.any(axis=1) & (random.random(len(codes)) < 0.15)
    truth = _with_deletions(codes, np.where(slips, is_run.argmax(axis=1), LENGTH))
    joints = np.where(random.random(len(truth)) < 0.02, random.integers(LENGTH, size=len(truth)), LENGTH)
    truth = np.where(np.arange(LENGTH) < joints[:, None], truth, np.roll(truth, 1, axis=0))
    rates = np.tile(0.03 * 0.75 ** np.arange(LENGTH), (len(truth), 1))
    rates[:, 3:] += 0.01 * ((truth[:, :-3] == G) & (truth[:, 1:-2] == G) & (truth[:, 2:-1] == C))
    return _sequenced(_mutated(truth, rates, random), random, truth)


def _library(change: Callable[[Rows, Random], Rows], random: Random) -> Made:
    """Return bacterial reads whose molecules differ from their genome on purpose."""
    return _sequenced(change(_shotgun(genome_codes("ecoli")[:100_000], 40, random), random), random)


def _with_umi(cycles: slice, codes: Rows, random: Random) -> Rows:
    codes[:, cycles] = random.integers(4, size=codes[:, cycles].shape)
    return codes


def _converted(old: int, new: int, rates: Any, codes: Rows, random: Random) -> Rows:
    return np.where((codes == old) & (random.random(codes.shape) < rates), new, codes)


def _with_indels(random: Random) -> Made:
    codes = _shotgun(genome_codes("ecoli")[:100_000], 40, random, LENGTH + 1)
    return _sequenced(_with_deletions(codes, random.integers(2 * LENGTH, size=len(codes))), random)


def _with_alleles(size: int, depth: int, are_amplicons: bool, random: Random) -> Made:
    """Return reads in which one base in 300 has a second allele, at shares from 2% to 50%."""
    genome, shares = genome_codes("ecoli")[:size], np.zeros(size)
    shares[::300] = np.resize(uneven.SHARES, len(shares[::300]))
    starts = random.integers(size - LENGTH, size=size * depth // LENGTH)
    positions = (starts - starts % (LENGTH + 1) * are_amplicons)[:, None] + np.arange(LENGTH)
    return _sequenced((genome[positions] + (random.random(positions.shape) < shares[positions])) % 4, random)


def _variants(random: Random) -> Made:
    """Return a library of 2,000 variants of one amplicon, at log-normal abundances."""
    variants = _mutated(np.tile(genome_codes("ecoli")[:LENGTH], (2000, 1)), 0.02, random)
    weights = random.lognormal(0, 1.2, len(variants))
    return _sequenced(random.choice(variants, 20_000, p=weights / weights.sum()), random)


def _mixture(parts: Sequence[tuple[Rows, float]], random: Random, error_rate: float = 0.0) -> Made:
    """Return reads of several sequences, each at its own coverage, with more errors than their qualities say."""
    truth = random.permutation(np.concatenate([_shotgun(codes, depth, random) for codes, depth in parts]))
    return _sequenced(_mutated(truth, error_rate, random), random, truth)


def _species(shapes: Sequence[tuple[int, float]], random: Random) -> Made:
    """Return a mixture of unrelated sequences, of the given sizes and coverages."""
    return _mixture([(random.integers(4, size=size), depth) for size, depth in shapes], random, 0.002)


def _gene_families(random: Random) -> Made:
    genes = list(genome_codes("ecoli")[:360_000].reshape(-1, 1200))
    genes += [_mutated(gene, 0.03, random) for gene in genes[:100]]
    return _mixture([(gene, random.lognormal(2.3, 1.8)) for gene in genes], random, 0.005)


def _minor_strain(random: Random) -> Made:
    virus = genome_codes("ecoli")[:10_000]
    return _mixture([(virus, 2850), (_mutated(virus, 0.002, random), 150)], random)


def _repertoire(random: Random) -> Made:
    """Return 2,000 clones of ten related genes, each with a random junction, and some with mutations."""
    genes = _mutated(np.tile(genome_codes("ecoli")[:LENGTH], (10, 1)), 0.08, random)
    clones = _mutated(random.choice(genes, 2000), random.choice([0, 0.01, 0.05], (2000, 1)), random)
    weights = random.lognormal(0, 1.2, len(clones))
    return _sequenced(
        random.choice(_with_umi(slice(112, 120), clones, random), 8000, p=weights / weights.sum()), random
    )


def _trimmed_unevenly(random: Random) -> Made:
    """Return reads of which a third were cut to 30 to 70 bases."""
    text, truth = _sequenced(_shotgun(genome_codes("ecoli")[:150_000], 80, random), random)
    lengths = np.where(random.random(len(truth)) < 1 / 3, random.integers(30, 70, len(truth)), LENGTH)
    lines = text.split(b"\n")
    for first in (1, 3):
        lines[first::4] = [line[:length] for line, length in zip(lines[first::4], lengths, strict=True)]
    return b"\n".join(lines), truth * (np.arange(LENGTH) < lengths[:, None])


def _understated(random: Random) -> Made:
    """Return human reads at 3x whose best quality is reported as Q27, though it is Q37."""
    text, truth = _pairs("human", 2_000_000, 3, random)
    return text.replace(b"F", b"<"), truth


def _short_inserts(adapter: str, genome: str, depth: int, median: int, random: Random) -> Made:
    """Return reads to trim. Some are adapter dimers, and one in fifty ends in poly-G."""
    codes = _shotgun(genome_codes(genome)[1_000_000:][: 6_000_000 // depth], depth, random)
    sizes = (median * np.exp(random.normal(0, trimming.INSERT_SPREAD, len(codes)))).astype(int)
    if median < 2 * LENGTH:
        sizes[::200] = -random.integers(2, size=len(sizes[::200]))
    tail = np.searchsorted(LETTERS, np.frombuffer(adapter.encode().ljust(LENGTH + 1, b"G"), np.uint8))
    past_insert, cycles = np.arange(LENGTH) - sizes[:, None], np.arange(LENGTH)
    dark_from = np.where(random.random(len(codes)) < 0.02, random.integers(40, LENGTH, len(codes)), LENGTH)[:, None]
    molecules = np.where(past_insert < 0, codes, _mutated(tail[past_insert.clip(0, LENGTH)], 0.003, random))
    text, truth = _sequenced(np.where(cycles < dark_from, molecules, G), random)
    return text, truth * ((past_insert < 0) & (cycles < dark_from))


def _simulated(reads: Callable[[], ReadSet], _random: Random) -> Made:
    read_set = reads()
    return read_set.reads.read_bytes(), np.concatenate(list(map(np.load, read_set.truth)))


def _real(path: Path, _random: Random) -> Made:
    lines = gzip.decompress(path.with_name(path.name.replace(".fq.gz", ".truth.gz")).read_bytes()).split(b"\n")[:-1]
    width = max(map(len, lines))
    return gzip.decompress(path.read_bytes()), np.array(lines, f"S{width}").view(np.uint8).reshape(-1, width)


def _recipes(work: Path, real: Sequence[Path]) -> Iterator[tuple[str, Callable[[Random], Made], dict[str, Any]]]:
    """Yield each set's name, its maker and its options. Special libraries come last."""
    for path in real:
        yield f"`{path.name}`", partial(_real, path), {}
    yield "human with library artefacts, 30x", _artefacts, {}
    yield "amplicons with alleles, 100x", partial(_with_alleles, 100_000, 100, True), {}
    yield "alleles, 100x", partial(_with_alleles, 100_000, 100, False), {}
    yield "alleles, 1,000x", partial(_with_alleles, 15_000, 1000, False), {}
    for bases, depth in (
        (1_000_000, 30),
        (1_500_000, 15),
        (250_000, 100),
        (1_500_000, 6),
        (3_000_000, 3),
        (8_000_000, 1),
    ):
        yield f"human, {depth}x", partial(_pairs, "human", bases, depth), {}
    for bases, depth in ((700_000, 30), (1_500_000, 6)):
        yield f"human, {depth}x, flat qualities", partial(_pairs, "human", bases, depth, is_flat=True), {}
    yield "P. falciparum, 30x", partial(_pairs, "falciparum", 700_000, 30), {}
    recipes = {**accuracy.RECIPES, "36 bp Genome Analyzer": (Recipe("slice", 20, "GA1", 36), 15, False)}
    for name, (recipe, _, ignores_quality) in recipes.items():
        yield f"E. coli, {name}", partial(_simulated, partial(make, recipe, work)), {"ignore_quality": ignores_quality}
    for name in uneven.samples():
        yield name, partial(_simulated, partial(uneven.read_set_of, name, work)), {}
    yield "five species, 1x to 5,000x", partial(_species, SPECIES), {}
    yield "50x with a contaminant at 2x", partial(_species, ((200_000, 50), (400_000, 2))), {}
    yield "transcripts of gene families", _gene_families, {}
    yield "a virus at 3,000x with a strain at 5%", _minor_strain, {}
    yield "reads of mixed lengths", _trimmed_unevenly, {}
    yield "human, 3x, understated qualities", _understated, {}
    yield "human, 6x, no qualities", partial(_pairs, "human", 1_000_000, 6), {"ignore_quality": True}
    yield "an immune repertoire", _repertoire, {}
    for name, change in {
        "a UMI at the start": partial(_with_umi, slice(0, 10)),
        "a UMI inside the reads": partial(_with_umi, slice(60, 68)),
        "bisulfite": partial(_converted, C, T, 0.97),
        "ancient DNA": partial(_converted, C, T, 0.2 * 0.6 ** np.arange(LENGTH)),
        "SLAM-seq": partial(_converted, T, C, 0.01),
    }.items():
        yield name, partial(_library, change), {}
    yield "a library of variants", _variants, {}
    yield "indel errors", _with_indels, {}
    for name, *library in (
        ("TruSeq, human", trimming.ADAPTERS["TruSeq"][0], "human", 30, 230),
        ("an unknown adapter", UNKNOWN_ADAPTER, "ecoli", 30, 180),
        ("Nextera, 2x", trimming.ADAPTERS["Nextera"][0], "ecoli", 2, 200),
        ("long inserts", trimming.ADAPTERS["TruSeq"][0], "human", 30, 5000),
    ):
        yield f"trimming: {name}", partial(_short_inserts, *library), {"trim_adapters": True}


def panel(work: Path, real: Sequence[Path]) -> list[PanelSet]:
    """Make the sets that are not in the work folder yet. `real` are files X.fq.gz, each beside its X.truth.gz."""
    sets, folder = [], work / "panel"
    folder.mkdir(exist_ok=True)
    for name, made_by, options in _recipes(work, real):
        stem = "".join(letter if letter.isalnum() else "-" for letter in name)
        sets.append(PanelSet(name, folder / f"{stem}.fq", folder / f"{stem}.npz", options))
        if not sets[-1].labels.exists():
            text, truth = made_by(np.random.default_rng(list(name.encode())))
            sets[-1].reads.write_bytes(text)
            np.savez(sets[-1].labels, truth=truth, read=sequences_in(text, truth.shape[1]))
    return sets
