"""Reads of instruments that miscount runs of one base."""

import random
import re
from dataclasses import replace

import pytest

from tests.support.libraries import bases, fragments, sequenced
from tests.support.reads import Read, corrected, differences


@pytest.fixture(autouse=True)
def seeded():
    random.seed(3)


def with_indels(reads, rate):
    """Runs gain or lose a base, and are then of low quality. The truth is shifted alike."""
    changed, truth = [], []
    for read, true in zip(reads.reads, reads.truth, strict=True):
        sequence, quality = read.sequence, read.quality
        for run in reversed(list(re.finditer(r"(.)\1*", true))):
            if random.random() < rate * len(run[0]) ** 2:
                called = run[1] * (len(run[0]) + random.choice((-1, 1)))
                sequence, true, quality = (
                    text[: run.start()] + middle + text[run.end() :]
                    for text, middle in ((sequence, called), (true, called), (quality, "," * len(called)))
                )
        changed.append(Read(read.name, sequence, quality))
        truth.append(true)
    return replace(reads, reads=changed, truth=truth)


def test_indels_are_warned_of_and_the_bases_behind_them_stay():
    reads = with_indels(sequenced(fragments(bases(15_000), 40, 200), low_quality_errors=0.001), 0.002)
    sequences, summary = corrected(reads)
    assert [warning.split(",")[0] for warning in summary.warnings] == ["in.fq: many errors are indels"]
    assert reads.false_corrections(sequences) < len(sequences) / 30
    assert differences(sequences, [read.sequence for read in reads.reads]) > reads.errors / 4


def test_a_few_indels_among_substitutions_get_no_warning():
    truth = fragments(bases(15_000), 40, 150) + [bases(150) for _ in range(1000)]
    reads = with_indels(sequenced(truth), 0.0001)
    assert not corrected(reads)[1].warnings
