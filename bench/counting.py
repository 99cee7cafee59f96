"""The four methods side by side, Quake at the level of reads, and exact counts against Jellyfish."""

import subprocess
from collections.abc import Iterator
from unittest import mock

import numpy as np

from bench.harness import Bench, Table, gpulighter, megabytes, output_of, require, score
from bench.read_sets import Recipe, make
from bench.speed import STANDARD
from gpulighter import correct
from gpulighter._basics.journal import Journal
from gpulighter._engine.engine import Engine, Resources
from gpulighter._engine.inputs import Input
from gpulighter._engine.runner import LocalRunner
from gpulighter._layout import LETTERS
from gpulighter._methods.counting.counter import ONE_EACH, KmerCounter, counted_at_least
from gpulighter._passes.survey import survey
from gpulighter._reads.opening.sources import open_source

UNEVEN = Recipe("slice", 35, "HS20", 100, swing=0.85)
CHECKED_K = 21


def methods(bench: Bench) -> Iterator[Table]:
    method = (
        "Time, memory, gain and precision on the set under Speed; errors left (false) on the uneven set under "
        "Accuracy. quake has k = 17, as in the Lighter paper."
    )
    table = Table(
        "The four methods", method, ["Method", "Wall time", "Peak memory", "Gain", "Precision", "Uneven depth"]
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
    table = Table("Quake, read by read", method, ["", "Attempted corrections that are right", "Bad reads corrected"])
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


def _keys(letters: np.ndarray) -> np.ndarray:
    """The count table's canonical keys, for k-mers given as rows of letters."""
    codes = np.zeros(256, np.int64)
    codes[list(LETTERS)] = range(len(LETTERS))
    powers = 1 << np.arange(CHECKED_K)
    strands = (codes[letters], codes[letters][:, ::-1] ^ 2)
    return np.minimum(*((strand >> 1) @ powers << CHECKED_K | (strand & 1) @ powers for strand in strands))


def counts(bench: Bench) -> Iterator[Table]:
    require("jellyfish")
    reads, database = make(Recipe("slice", 10, 0.01), bench.work).reads, bench.work / "counts.jf"
    subprocess.run(
        ["jellyfish", "count", "-C", f"-m{CHECKED_K}", "-s10M", f"-t{bench.threads}", "-o", database, reads], check=True
    )
    words = subprocess.check_output(["jellyfish", "dump", "-c", database]).split()
    keys = _keys(np.frombuffer(b"".join(words[::2]), np.uint8).reshape(-1, CHECKED_K))
    theirs = dict(zip(keys.tolist(), map(int, words[1::2]), strict=True))
    method = f"Every canonical {CHECKED_K}-mer of the 10x set under Accuracy, with its count."
    table = Table("Counts against Jellyfish", method, ["Passes", "Distinct k-mers", "Jellyfish's", "That differ"])
    for max_memory in (None, 250_000_000):
        engine = Engine(Resources("cpu", bench.threads, max_memory), Journal())
        inputs, _ = survey(
            LocalRunner(engine), [Input(0, open_source("reads", str(reads)), 1 << 21, None)], None, Journal()
        )
        counter, ours = KmerCounter(engine, inputs, CHECKED_K, ONE_EACH, len(theirs), 16), {}
        for part in counter.tables():
            ours.update(
                zip(*(column.tolist() for column in counted_at_least(part.entries.reshape(-1, 2), 1)), strict=True)
            )
        table.add(counter.partitions, len(ours), len(theirs), len({key for key, _ in ours.items() ^ theirs.items()}))
    yield table
