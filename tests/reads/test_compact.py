"""Reads that are kept between passes take little room, and come back as they were."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpulighter._backends.cpu.backend import unpacked
from gpulighter._reads.parsing.compact import compacted
from gpulighter._reads.parsing.in_memory import block_of
from gpulighter._reads.parsing.packing import QualityCoding, batches_of
from gpulighter._tuning.adaptive import MAX_LOW_QUALITY
from tests.support.realistic import fastq_of

CODING = QualityCoding(33, MAX_LOW_QUALITY)
SHARES = st.sampled_from([0, 0.01, 0.5, 1])


def reads_of(lengths, unknown_share, low_quality_share):
    random = np.random.default_rng(0)
    bases, qualities = np.frombuffer(b"ACGT", np.uint8), np.frombuffer(b"F,", np.uint8)
    return (
        [bytes(np.where(random.random(n) < unknown_share, ord("N"), random.choice(bases, n))) for n in lengths],
        [bytes(random.choice(qualities, n, p=[1 - low_quality_share, low_quality_share])) for n in lengths],
    )


def bytes_for_a_read(sequences, qualities):
    [packed] = batches_of(block_of(sequences, qualities), CODING, None)
    return compacted(packed.batch).words.nbytes / len(sequences)


@given(st.lists(st.sampled_from([0, 1, 32, 33, 150, 151, 384, 385, 1000]), max_size=100), SHARES, SHARES)
def test_any_batch_comes_back_as_it_was(lengths, unknown_share, low_quality_share):
    for packed in batches_of(block_of(*reads_of(lengths, unknown_share, low_quality_share)), CODING, 70, first_read=5):
        assert all(map(np.array_equal, unpacked(compacted(packed.batch)), packed.batch))


@pytest.mark.parametrize(("lengths", "low_quality_share"), [([150], 0.06), ([97, 151, 150, 149, 150], 0.04)])
def test_a_read_of_150_bases_takes_at_most_55_bytes_though_its_low_quality_bases_are_scattered(
    lengths, low_quality_share
):
    assert 37.5 < bytes_for_a_read(*reads_of(lengths * (2000 // len(lengths)), 0.0005, low_quality_share)) <= 55


@pytest.mark.parametrize("name", ["generated-novaseq", "human-novaseq", "human-hg002", "human-linked", "mitochondrion"])
def test_a_realistic_read_of_150_bases_takes_at_most_55_bytes(name):
    lines = fastq_of(name).splitlines()
    assert bytes_for_a_read(lines[1::4], lines[3::4]) <= 55
