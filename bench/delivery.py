"""Gzipped files as users get them: beside the least that any program must do, and as they grow."""

import statistics
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from isal import igzip

from bench import flowcell
from bench.harness import Bench, Run, Table, clear_output, gpulighter, lighter, megabytes, output_of, require, timed
from bench.read_sets import LETTERS
from bench.real_genomes import HUMAN, LIGHTER_K

MEGABASES, LARGER_MEGABASES, HUGE_MEGABASES = 20, 100, 150
TIGHT = ["--max-memory", "500m"]
SHAPE = "2 x 150 bases at 30x of a random diploid genome, in ordinary gzip files (`bench/flowcell.py`)"


def recompress(bench: Bench, files: list[Path]) -> Run:
    clear_output(bench)
    script = 'for file; do igzip -dc "$file" | igzip -1 -c > "$0/${file##*/}" & done; wait'
    return timed(["sh", "-c", script, bench.out, *files])


def _median(runs: list[Run]) -> Run:
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def _beside_the_floor(
    bench: Bench, title: str, method: str, kinds: dict[str, Callable[[], Run]], peer: Callable[[], Run]
) -> Table:
    table = Table(title, method, ["Run", "Wall time", "Times the floor", "Peak memory"])
    rounds = [[run() for run in kinds.values()] for _ in range(bench.repeats)]
    runs = dict(zip(kinds, map(_median, zip(*rounds, strict=True)), strict=True)) | {"Lighter": peer()}
    for label, run in runs.items():
        ratio = run.seconds / runs["the floor"].seconds
        table.add(label, f"{run.seconds:.1f} s", f"{ratio:.2f}", megabytes(run.peak_bytes) * (label != "the floor"))
    return table


def delivery(bench: Bench) -> Iterator[Table]:
    require("igzip", "pigz")
    method = (
        f"{SHAPE}: {MEGABASES} Mb, 1.47 GB of text. {bench.threads} threads; medians of {bench.repeats} rounds, and "
        "one run of Lighter with k = 23. The floor is `igzip -d` piped to `igzip -1`, both files at once."
    )
    pair, joined = flowcell.pair(MEGABASES, bench.work), flowcell.joined(MEGABASES, bench.work)
    kinds = {
        "the floor": lambda: recompress(bench, pair),
        "gpulighter": lambda: gpulighter(bench, pair),
        "gpulighter `--max-memory 500m`": lambda: gpulighter(bench, pair, *TIGHT),
        "gpulighter, both files joined into one": lambda: gpulighter(bench, joined),
    } | ({"gpulighter, GPU": lambda: gpulighter(bench, pair, "--device", "cuda")} if bench.has_gpu else {})
    peer = partial(lighter, bench, pair, 23, MEGABASES * 1_000_000)
    yield _beside_the_floor(bench, "A gzipped pair", method, kinds, peer)


def human(bench: Bench) -> Iterator[Table]:
    require("igzip", "pigz")
    method = (
        f"[{HUMAN}](#real-genomes), 1.47 GB of text. {bench.threads} threads; medians of {bench.repeats} rounds, and "
        f"one run of Lighter with k = {LIGHTER_K}. The floor is `igzip -d` piped to `igzip -1`, both files at once."
    )
    pair = HUMAN.pair(bench.work)
    kinds = {"the floor": lambda: recompress(bench, pair), "gpulighter": lambda: gpulighter(bench, pair)}
    kinds |= {"gpulighter, GPU": lambda: gpulighter(bench, pair, "--device", "cuda")} if bench.has_gpu else {}
    peer = partial(lighter, bench, pair, LIGHTER_K, len(HUMAN.codes))
    yield _beside_the_floor(bench, "A human pair", method, kinds, peer)


def larger(bench: Bench) -> Iterator[Table]:
    require("pigz")
    method = f"{SHAPE}, with `--genome-size`. The smaller is run before and after the larger, and its mean is given."
    table = Table("A larger pair", method, ["Genome", "--max-memory", "Wall time", "Ratio", "Peak memory"])
    small, large = ((size, flowcell.pair(size, bench.work)) for size in (MEGABASES, LARGER_MEGABASES))
    before, run, after = (
        gpulighter(bench, files, "--genome-size", f"{size}m", "--max-memory", limit)
        for (size, files), limit in ((small, "500m"), (large, "1200m"), (small, "500m"))
    )
    usual = statistics.mean([before.seconds, after.seconds])
    table.add(f"{MEGABASES} Mb", "500 MB", f"{usual:.1f} s", "1.00", megabytes(after.peak_bytes))
    ratio = f"{run.seconds / usual:.2f}"
    table.add(f"{LARGER_MEGABASES} Mb", "1,200 MB", f"{run.seconds:.1f} s", ratio, megabytes(run.peak_bytes))
    yield table


def huge(bench: Bench) -> Iterator[Table]:
    require("igzip")
    method = (
        f"{SHAPE}: {HUGE_MEGABASES} Mb in one file, with `--max-memory 2g`. Every byte of the output is compared: "
        "bases with the truth, and the rest with the input."
    )
    heads = ["Bases", "Bytes of text", "Peak memory", "Errors", "Left (false)", "Other bytes changed"]
    table = Table("Past 2^32", method, heads)
    [reads] = flowcell.deliver(
        flowcell.fragments(HUGE_MEGABASES), [bench.work / "flowcell-huge.fastq.gz"], ["igzip", "-1", "-c"]
    )
    run, counts = gpulighter(bench, reads, "--max-memory", "2g"), np.zeros(6, np.int64)
    with igzip.open(reads) as original, igzip.open(output_of(bench)) as corrected:
        for truth in (LETTERS[codes] for mates in flowcell.fragments(HUGE_MEGABASES) for codes in mates):
            before, after = (
                np.frombuffer(file.read(len(truth) * len(flowcell.BLANK)), np.uint8).reshape(len(truth), -1)
                for file in (original, corrected)
            )
            was_wrong, is_wrong = before[:, flowcell.BASES] != truth, after[:, flowcell.BASES] != truth
            changed = before != after
            changed[:, flowcell.BASES] = False
            found = map(np.count_nonzero, (was_wrong, is_wrong, is_wrong & ~was_wrong, changed))
            counts += [truth.size, before.size, *found]
        counts[-1] += len(corrected.read())
    bases, size, errors, left, false, others = counts.tolist()
    table.add(bases, size, megabytes(run.peak_bytes), errors, f"{left:,} ({false:,})", others)
    yield table
