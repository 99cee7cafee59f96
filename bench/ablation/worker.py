"""`python -m bench.ablation.worker`: corrects the panel with one tuned number changed, and prints the scores.

It runs in a process of its own, because the number must be changed before any other module has imported it.
"""

import importlib
import json
import pickle
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import gpulighter

# A score must be worse by at least this many bases, even where all seeds agree.
LEAST_BASES = 5
# An estimate of the genome size counts as moved from this relative change on.
SIZE_TOLERANCE = 0.03


class PanelSet(NamedTuple):
    """A FASTQ file, the options to correct it with, and an .npz file with its bases as `read` and their `truth`."""

    name: str
    reads: Path
    labels: Path
    options: dict[str, Any]


class Score(NamedTuple):
    wrong: int  # bases in the output
    false: int  # those of them that were right in the input
    genome_size: int  # as estimated; 0 if it could not be


class Job(NamedTuple):
    sets: list[PanelSet]
    seed: int = 0
    change: tuple[str, str, Any] | None = None  # a module, a name in it, and its new value
    by_seed: dict[str, list[Score]] | None = None  # the unchanged program's; the job stops at a set that gets worse


def sequences_in(text: bytes, width: int) -> np.ndarray:
    """Return the reads of a FASTQ text as rows of letters, padded with zeros."""
    return np.array(text.split(b"\n")[1::4], f"S{width}").view(np.uint8).reshape(-1, width)


def score(panel_set: PanelSet, seed: int) -> Score:
    labels = np.load(panel_set.labels)
    truth, read = labels["truth"], labels["read"]
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "out.fq")
        options = {"device": "cpu", "threads": 1, "seed": seed, **panel_set.options}
        summary = gpulighter.correct(panel_set.reads, output=output, **options)
        is_wrong = (sequences_in(output.read_bytes(), truth.shape[1]) != truth) & (truth != ord("."))
    return Score(int(is_wrong.sum()), int((is_wrong & (read == truth)).sum()), summary.estimated_genome_size or 0)


def worsening(changed: Score, by_seed: list[Score]) -> str | None:
    """Return in words what got worse by more than the spread between seeds, if anything did."""
    for field, words in (("wrong", "wrong bases"), ("false", "false corrections")):
        usual, found = [getattr(of_seed, field) for of_seed in by_seed], getattr(changed, field)
        if found - usual[0] > max(np.ptp(usual), LEAST_BASES):
            return f"{words} {usual[0]:,} to {found:,}"
    if abs(changed.genome_size - by_seed[0].genome_size) > SIZE_TOLERANCE * by_seed[0].genome_size:
        return f"estimated genome size {by_seed[0].genome_size:,} to {changed.genome_size:,}"
    return None


def run(job: Job) -> dict[str, Score]:
    if job.change:
        setattr(importlib.import_module(job.change[0]), *job.change[1:])
    scores = {}
    for panel_set in job.sets:
        scores[panel_set.name] = found = score(panel_set, job.seed)
        if job.by_seed and worsening(found, job.by_seed[panel_set.name]):
            break
    return scores


if __name__ == "__main__":
    print(json.dumps(run(pickle.load(sys.stdin.buffer))))
