"""Errors left, on varied recipes and on the Lighter paper's own."""

from collections.abc import Iterator

from bench.harness import HOW_TO_READ_SCORES, Bench, Table, gpulighter, lighter, megabytes, output_of, score
from bench.read_sets import Recipe, make

TIGHT_MEMORY = "300m"
# For each, the k that Lighter gets, and the flags that make each program ignore qualities.
RECIPES = {
    "35x, 1% errors": (Recipe("slice", 35, 0.01), 23, False),
    "35x, 3% errors": (Recipe("slice", 35, 0.03), 19, False),
    "10x": (Recipe("slice", 10, 0.01), 19, False),
    "no qualities": (Recipe("slice", 35, 0.01), 23, True),
    "uneven coverage (5x to 65x)": (Recipe("slice", 35, "HS20", 100, swing=0.85), 19, False),
    "1% heterozygous, 30x": (Recipe("slice", 30, "HS25", 150, heterozygosity=0.01), 23, False),
    "75 bp NextSeq": (Recipe("slice", 30, "NS50", 75), 23, False),
    "250 bp MiSeq": (Recipe("slice", 30, "MSv3", 250), 23, False),
}
# Song et al. 2014. Table 1: k, recall, precision and gain.
PAPER_ACCURACY = {
    (35, 1): (23, 99.87, 99.98, 99.85),
    (35, 3): (19, 98.53, 99.96, 98.49),
    (70, 1): (23, 99.84, 99.98, 99.81),
    (70, 3): (19, 98.72, 99.96, 98.68),
    (140, 1): (23, 99.86, 99.98, 99.84),
    (140, 3): (19, 98.78, 99.96, 98.73),
}


def accuracy(bench: Bench) -> Iterator[Table]:
    method = (
        f"Simulated reads of the first megabase of E. coli. {HOW_TO_READ_SCORES} Errors come from Mason in the first "
        "four rows, and from ART in the rest. gpulighter runs with its defaults, and Lighter is given the true genome "
        "size."
    )
    table = Table("Bacteria", method, ["Reads", "Errors before", "gpulighter", "its k", "Lighter", "its k"])
    for label, (recipe, k, is_blind) in RECIPES.items():
        reads = make(recipe, bench.work)
        run = gpulighter(bench, reads.reads, *["--ignore-quality"] * is_blind)
        ours = score(reads, output_of(bench))
        lighter(bench, reads.reads, k, reads.genome_size, *["-noQual"] * is_blind)
        table.add(label, ours.fixed + ours.missed, ours, run.summary["k"], score(reads, output_of(bench)), k)
    yield table


def paper(bench: Bench) -> Iterator[Table]:
    method = (
        "`--method lighter` on E. coli, with the paper's simulation, k and alpha. The paper's figures are in "
        "brackets. Gain is the errors removed less the false corrections, as a share of all errors."
    )
    table = Table(
        "The Lighter paper's Table 1", method, ["Coverage", "Error rate", "k", "Recall, %", "Precision, %", "Gain, %"]
    )
    for (depth, errors), (k, *published) in PAPER_ACCURACY.items():
        reads = make(Recipe("ecoli", depth, errors / 100), bench.work)
        flags = ["--method", "lighter", "-k", k, "--alpha", 7 / depth, "--genome-size", reads.genome_size]
        gpulighter(bench, reads.reads, *flags)
        ours = score(reads, output_of(bench))
        figures = zip((ours.recall, ours.precision, ours.gain), published, strict=True)
        table.add(f"{depth}x", f"{errors}%", k, *(f"{found:.2f} ({known:.2f})" for found, known in figures))
    yield table


def depth(bench: Bench) -> Iterator[Table]:
    method = (
        "E. coli (4.64 Mb) with 1% errors, corrected with the defaults. Free memory is used to keep reads between "
        "passes. Under a limit they go to a scratch file instead. Gain is the errors removed less the false "
        "corrections, as a share of all errors."
    )
    heads = ["Coverage", "Estimated genome size", "Bloom filters", "Peak memory", f"With `--max-memory {TIGHT_MEMORY}`"]
    table = Table("Memory against coverage", method, [*heads, "False positives of the trusted k-mers", "Gain, %"])
    for times in (35, 280):
        reads = make(Recipe("ecoli", times, 0.01), bench.work)
        tight, run = gpulighter(bench, reads.reads, "--max-memory", TIGHT_MEMORY), gpulighter(bench, reads.reads)
        size, trusted = run.summary["estimated_genome_size"], run.summary["trusted_filter"]
        table.add(
            f"{times}x",
            f"{size / 1e6:.2f} Mb",
            *map(megabytes, (run.filter_bytes, run.peak_bytes, tight.peak_bytes)),
            f"{trusted['false_positive_rate']:.3%}",
            f"{score(reads, output_of(bench)).gain:.2f}",
        )
    yield table
