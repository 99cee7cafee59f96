"""Gzipped files as users get them: beside the least that any program must do, and as they grow."""

import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from isal import igzip

from bench import flowcell, large_filters
from bench.harness import Bench, Run, Table, clear_output, gpulighter, lighter, megabytes, output_of, require, timed
from bench.read_sets import LETTERS
from bench.real_genomes import HUMAN, LIGHTER_K, Stretch

MEGABASES, HUGE_MEGABASES, HUGE_DEPTH = 20, 1000, 10
LARGER_HUMAN = Stretch("human", 0, 66)
TIGHT = ["--max-memory", "500m"]
SHAPE = "The reads are 2 x 150 bases of a random diploid genome, in ordinary gzip files (`bench/flowcell.py`)"


def recompress(bench: Bench, files: list[Path]) -> Run:
    clear_output(bench)
    script = 'for file; do igzip -dc "$file" | igzip -1 -c > "$0/${file##*/}" & done; wait'
    return timed(["sh", "-c", script, bench.out, *files])


def with_large_filters(bench: Bench, files: list[Path]) -> Run:
    clear_output(bench)
    upkeep, flags = bench.work / "upkeep.txt", ["-t", bench.threads, "--device", "cpu", "-o", bench.out]
    run = timed([sys.executable, "-m", large_filters.__name__, upkeep, *files, *flags])
    return replace(run, seconds=run.seconds - float(upkeep.read_text()))


def median_run(runs: list[Run]) -> Run:
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def _beside_the_floor(
    bench: Bench, title: str, method: str, kinds: dict[str, Callable[[], Run]], peer: Callable[[], Run]
) -> Table:
    table = Table(title, method, ["Run", "Wall time", "Ratio to recompressing", "Peak memory"])
    rounds = [[run() for run in kinds.values()] for _ in range(bench.repeats)]
    runs = dict(zip(kinds, map(median_run, zip(*rounds, strict=True)), strict=True)) | {"Lighter": peer()}
    for label, run in runs.items():
        ratio = run.seconds / runs["recompressing only"].seconds
        table.add(
            label, f"{run.seconds:.1f} s", f"{ratio:.2f}", megabytes(run.peak_bytes) * (label != "recompressing only")
        )
    return table


def delivery(bench: Bench) -> Iterator[Table]:
    require("igzip", "pigz")
    method = (
        f"{SHAPE}: {MEGABASES} Mb at 30x, or 1.47 GB of FASTQ. It is measured as [the human pair](#a-human-pair) is, "
        "but Lighter has k = 23. The row with 14 GB of Bloom filters shows what a large genome's cache misses cost, "
        "and leaves out the time to clear, measure and free the filters."
    )
    pair, joined = flowcell.pair(MEGABASES, bench.work), flowcell.joined(MEGABASES, bench.work)
    kinds = {
        "recompressing only": lambda: recompress(bench, pair),
        "gpulighter": lambda: gpulighter(bench, pair),
        "gpulighter `--max-memory 500m`": lambda: gpulighter(bench, pair, *TIGHT),
        "gpulighter, Bloom filters forced to 14 GB": lambda: with_large_filters(bench, pair),
        "gpulighter, both files joined into one": lambda: gpulighter(bench, joined),
    } | ({"gpulighter, GPU": lambda: gpulighter(bench, pair, "--device", "cuda")} if bench.has_gpu else {})
    peer = partial(lighter, bench, pair, 23, MEGABASES * 1_000_000)
    yield _beside_the_floor(bench, "A random genome", method, kinds, peer)


def human(bench: Bench) -> Iterator[Table]:
    require("igzip", "pigz")
    method = (
        f"The input is [{HUMAN}](#real-genomes): 1.47 GB of FASTQ in two gzip files, on {bench.threads} threads. Times "
        f"are medians of {bench.repeats} rounds, but Lighter runs once, with k = {LIGHTER_K}. Recompressing is the "
        "least that any such tool must do: `igzip -d` piped to `igzip -1`, on both files at once."
    )
    pair = HUMAN.pair(bench.work)
    kinds = {"recompressing only": lambda: recompress(bench, pair), "gpulighter": lambda: gpulighter(bench, pair)}
    kinds |= {"gpulighter, GPU": lambda: gpulighter(bench, pair, "--device", "cuda")} if bench.has_gpu else {}
    peer = partial(lighter, bench, pair, LIGHTER_K, len(HUMAN.codes))
    yield _beside_the_floor(bench, "A human pair", method, kinds, peer)


def larger(bench: Bench) -> Iterator[Table]:
    require("pigz")
    method = (
        "Both pairs are simulated as under [Real genomes](#real-genomes). The runs alternate, and times are medians "
        f"of {bench.repeats} rounds."
    )
    table = Table("A larger human pair", method, ["Reads", "Wall time", "Per GB of FASTQ", "Ratio", "Peak memory"])
    rounds = [
        [gpulighter(bench, stretch.pair(bench.work)) for stretch in (HUMAN, LARGER_HUMAN)] for _ in range(bench.repeats)
    ]
    runs = dict(zip((HUMAN, LARGER_HUMAN), map(median_run, zip(*rounds, strict=True)), strict=True))
    rates = {stretch: run.seconds / stretch.text_gb for stretch, run in runs.items()}
    for stretch, run in runs.items():
        ratio = f"{rates[stretch] / rates[HUMAN]:.2f}"
        table.add(stretch, f"{run.seconds:.1f} s", f"{rates[stretch]:.1f} s", ratio, megabytes(run.peak_bytes))
    yield table


def huge(bench: Bench) -> Iterator[Table]:
    require("igzip")
    method = (
        f"{SHAPE}: 1 Gb at {HUGE_DEPTH}x in one file, with `--max-memory 9g` and no other option. Every byte of the "
        "output is checked: the bases against the truth, and everything else against the input."
    )
    heads = ["FASTQ, bytes", "Estimated genome size", "Bloom filters", "Peak memory", "Errors before"]
    heads += ["Wrong bases after (false corrections)", "Other bytes changed"]
    table, chunks = Table("A gigabase", method, heads), partial(flowcell.fragments, HUGE_MEGABASES, HUGE_DEPTH)
    [reads] = flowcell.deliver(chunks(), [bench.work / "flowcell-huge.fastq.gz"], ["igzip", "-1", "-c"])
    run, counts = gpulighter(bench, reads, "--max-memory", "9g"), np.zeros(5, np.int64)
    with igzip.open(reads) as original, igzip.open(output_of(bench)) as corrected:
        for truth in (LETTERS[codes] for mates in chunks() for codes in mates):
            before, after = (
                np.frombuffer(file.read(len(truth) * len(flowcell.BLANK)), np.uint8).reshape(len(truth), -1)
                for file in (original, corrected)
            )
            was_wrong, is_wrong = before[:, flowcell.BASES] != truth, after[:, flowcell.BASES] != truth
            changed = before != after
            changed[:, flowcell.BASES] = False
            found = map(np.count_nonzero, (was_wrong, is_wrong, is_wrong & ~was_wrong, changed))
            counts += [before.size, *found]
        counts[-1] += len(corrected.read())
    size, errors, left, false, others = counts.tolist()
    estimate, memory = f"{run.summary['estimated_genome_size'] / 1e6:,.0f} Mb", (run.filter_bytes, run.peak_bytes)
    table.add(size, estimate, *map(megabytes, memory), errors, f"{left:,} ({false:,})", others)
    yield table
