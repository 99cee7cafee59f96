"""The four methods side by side, and Quake at the level of reads."""

from collections.abc import Iterator
from unittest import mock

import numpy as np

from bench.harness import Bench, Table, gpulighter, megabytes, output_of, score
from bench.read_sets import Recipe, make
from bench.speed import STANDARD
from gpulighter import correct

UNEVEN = Recipe("slice", 35, "HS20", 100, swing=0.85)


def methods(bench: Bench) -> Iterator[Table]:
    method = (
        "Time, memory, gain and precision are for [this E. coli](#a-bacterium). The last column is for the reads of "
        "uneven coverage under [Bacteria](#bacteria), and is read as that table is. `quake` has k = 17, as in the "
        "Lighter paper."
    )
    table = Table(
        "The four methods",
        method,
        ["Method", "Wall time", "Peak memory", "Gain, %", "Precision, %", "Wrong bases at uneven coverage"],
    )
    standard, uneven = make(STANDARD, bench.work), make(UNEVEN, bench.work)
    for name, *flags in (["adaptive"], ["lighter"], ["quake", "-k", "17"], ["zec"]):
        gpulighter(bench, uneven.reads, "--method", name, *flags)
        on_uneven = score(uneven, output_of(bench))
        run = gpulighter(bench, standard.reads, "--method", name, *flags)
        found = score(standard, output_of(bench))
        table.add(
            name,
            f"{run.seconds:.1f} s",
            megabytes(run.peak_bytes),
            f"{found.gain:.2f}",
            f"{found.precision:.3f}",
            on_uneven,
        )
    with mock.patch("gpulighter._methods.zec.method.z_thresholds", return_value=(np.inf, -np.inf)):
        output = correct(uneven.reads, method="zec", output_dir=bench.work / "without-z").files[0].output
    table.add("zec without its z-score step", "", "", "", "", score(uneven, output))
    yield table

    method = "36 bp reads of E. coli at 40x, ART's Genome Analyzer I profile, k = 15. The paper used its own simulator."
    table = Table(
        "Quake, read by read",
        method,
        ["", "Attempted corrections that are right", "Reads with errors that are corrected"],
    )
    short = make(Recipe("ecoli", 40, "GA1", 36), bench.work)
    gpulighter(bench, short.reads, "--method", "quake", "-k", 15)
    found = score(short, output_of(bench))
    table.add(
        "`--method quake`",
        f"{found.restored_reads / found.changed_reads:.2%}",
        f"{found.restored_reads / found.bad_reads:.1%}",
    )
    table.add("Kelley et al. 2010", "99.83%", "88.3%")
    yield table
