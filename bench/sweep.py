"""Whether a run ever ends with more wrong bases than it began with, from 0.1x to 100x."""

import sys
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bench import flowcell
from bench.flowcell import LENGTH, Rows
from bench.harness import Bench, Score, Table, gpulighter, lighter, next_sequences
from bench.read_sets import LETTERS, genome_codes, second_haplotype
from bench.real_genomes import LIGHTER_K, NOISY_READS, draw_fragments, outputs_of

DEPTHS = (0.1, 0.3, 1, 2, 3, 6, 10, 30, 100)
SAMPLES = {"human X": "human", "P. falciparum": "falciparum", "capture of human X": "human"}
MOST_BASES = 24_000_000
# A target of 300 bases lies in every 15 kb, and half of the fragments start in one.
TARGET_BASES, TARGET_SPACING = 300, 15_000
FIGURE = "coverage-sweep.png"


def write_pair(sample: str, depth: float, is_flat: bool, paths: list[Path]) -> tuple[Rows, Rows, int]:
    """Write both mates. Return the first mates' truth, those mates as read, and the size of the stretch."""
    random, is_capture = np.random.default_rng(round(10 * depth)), sample.startswith("capture")
    mean_depth = depth * 2 * TARGET_BASES / TARGET_SPACING if is_capture else depth
    first = genome_codes(SAMPLES[sample])[-round(MOST_BASES / mean_depth) - 1_000_000 : -1_000_000]
    second = second_haplotype(first, flowcell.HETEROZYGOSITY * (SAMPLES[sample] == "human"))
    windows = np.lib.stride_tricks.sliding_window_view(np.stack([first, second]), LENGTH, axis=1)
    pairs = round(mean_depth * len(first) / (2 * LENGTH))
    starts = random.integers(LENGTH, len(first) - 550, pairs)
    if is_capture:
        starts[::2] -= np.maximum(
            starts[::2] % TARGET_SPACING - random.integers(TARGET_BASES, size=len(starts[::2])), 0
        )
    mates, sizes = draw_fragments(windows, pairs, random, np.maximum(starts, LENGTH))
    texts = [flowcell.records(codes, 0, mate, NOISY_READS, random) for mate, codes in enumerate(mates, 1)]
    for text, path in zip(texts, paths, strict=True):
        if is_flat:
            text[:, -LENGTH - 1 : -1] = ord("?")
        text.tofile(path)
    read = texts[0][:, flowcell.BASES]
    # Errors outside the inserts cannot be corrected, so only changes count there.
    return np.where(np.arange(LENGTH) >= sizes[:, None], read, LETTERS[mates[0]]), read, len(first)


def scored(bench: Bench, truth: Rows, read: Rows) -> Score:
    score = Score()
    with open(outputs_of(bench)[0], "rb") as output:
        score.add(truth, read, next_sequences(output, len(truth)))
    return score


def plot(shares: dict[tuple[str, str, str], list[float]], path: Path) -> None:
    figure = Figure((10, 3.4), layout="constrained")
    for axes, sample in zip(figure.subplots(1, len(SAMPLES), sharey=True), SAMPLES, strict=True):
        axes.axhline(100, color="grey", linewidth=0.8)
        for (program, colour), (qualities, line) in product(
            (("gpulighter", "C0"), ("Lighter", "C1")), (("real", "-"), ("flat", "--"))
        ):
            label = f"{program}, {qualities} qualities"
            axes.plot(DEPTHS, shares[sample, qualities, program], line, color=colour, marker=".", label=label)
        axes.set(title=sample, xscale="log", yscale="log", xlabel="coverage (of the targets, for a capture)")
        axes.xaxis.set_major_formatter("{x:g}x")
        axes.yaxis.set_major_formatter("{x:g}%")
    figure.axes[0].set_ylabel("wrong bases after correction, % of before")
    figure.axes[0].legend(frameon=False, fontsize="small")
    figure.savefig(path, dpi=100, metadata={"Software": None})


def sweep(bench: Bench) -> Iterator[Table]:
    method = (
        "Each cell gives the wrong bases in the first mates after correction, as a share of those before, so a value "
        "over 100% means harm. False corrections are in brackets. The reads are simulated as under [Real "
        f"genomes](#real-genomes), from a stretch of genome that gives at most {MOST_BASES / 1e6:.0f} million bases. "
        f"In the capture library, half of the fragments start in {TARGET_BASES / TARGET_SPACING:.0%} of the stretch. "
        f"Flat qualities are all `?`, as in SRA Lite. Lighter has k = {LIGHTER_K} and the size of the stretch. ![Wrong "
        f"bases after correction, against coverage]({FIGURE})"
    )
    columns = list(product(("real", "flat"), ("gpulighter", "Lighter")))
    heads = [
        "Sample",
        "Coverage",
        "Errors before",
        *(f"{program}, {qualities} qualities" for qualities, program in columns),
    ]
    table, pair = Table("From 0.1x to 100x", method, heads), [bench.work / f"sweep_R{mate}.fq" for mate in (1, 2)]
    shares = {(sample, *column): [] for sample in SAMPLES for column in columns}
    for sample, depth in product(SAMPLES, DEPTHS):
        cells = []
        for qualities, program in columns:
            if program == "gpulighter":
                truth, read, size = write_pair(sample, depth, qualities == "flat", pair)
                gpulighter(bench, pair)
            else:
                lighter(bench, pair, LIGHTER_K, size)
            score, errors = scored(bench, truth, read), int(np.count_nonzero(truth != read))
            shares[sample, qualities, program].append(100 * score.left / errors)
            cells.append(f"{score.left / errors:.1%} ({score.broken:,})")
        table.add(sample, f"{depth:g}x", errors, *cells)
    plot(shares, bench.figures / FIGURE)
    yield table
    if any(max(of_runs) > 100 for (*_, program), of_runs in shares.items() if program == "gpulighter"):
        sys.exit("bench: a run of gpulighter ended with more wrong bases than it began with")
