"""Commands that are likely mistakes get a warning that names the cure, and others get none."""

from pathlib import Path

import pytest

import gpulighter
from tests.support.reads import fastq


def write_parts(small, names, mates):
    """Each file of a fragment's `mates` has the same number of reads, with the same names."""
    for number, name in enumerate(names):
        reads = small.reads[number :: len(names)][: len(small.reads) // len(names) - number // mates]
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(fastq(read._replace(name=f"r{number // mates}x{at}") for at, read in enumerate(reads)))
    return names


@pytest.mark.parametrize(
    ("names", "mates", "is_warned"),
    [
        ("a_S1_L001_R1_001.fq a_S1_L001_R2_001.fq b_S2_L001_R1_001.fq b_S2_L001_R2_001.fq", 2, True),
        ("SRR1_1.fq SRR1_2.fq SRR2_1.fq SRR2_2.fq", 2, True),
        ("iso1.fq iso2.fq iso3.fq", 1, True),
        ("a_R1.fq b_R1.fq", 2, True),
        ("a_S1_L001_R1_001.fq a_S1_L001_R2_001.fq a_S1_L002_R1_001.fq a_S1_L002_R2_001.fq", 2, False),
        ("L1_R1.fq L1_R2.fq L2_R1.fq L2_R2.fq", 2, False),
        ("a_lane1_1.fq a_lane1_2.fq a_lane2_1.fq a_lane2_2.fq", 2, False),
        ("SRR1_1.fq SRR1_2.fq SRR1.fq", 2, False),
        ("a_R1_paired.fq a_R2_paired.fq a_R1_unpaired.fq", 2, False),
        ("R1.fq R2.fq singles.fq", 2, False),
        ("left.fq right.fq", 2, False),
    ],
)
def test_files_of_several_samples(small, names, mates, is_warned):
    warnings = gpulighter.correct(write_parts(small, names.split(), mates)).warnings
    assert ["use --samples" in warning for warning in warnings] == [True] * is_warned


@pytest.mark.parametrize("dropping", [{"discard": True}, {"min_length": 20}])
def test_dropping_reads_of_mates_that_are_not_flagged(small, dropping):
    names = write_parts(small, ["R1.fq", "R2.fq"], 2)
    [warning] = gpulighter.correct(names, **dropping).warnings
    assert "add --paired" in warning
    Path("both.fq").write_text(fastq(read._replace(name=f"r{at // 2}") for at, read in enumerate(small.reads)))
    [warning] = gpulighter.correct("both.fq", **dropping).warnings
    assert "add --interleaved" in warning
    assert not gpulighter.correct(names, paired=True, **dropping).warnings + gpulighter.correct(names).warnings
    assert not gpulighter.correct(small.write("single.fq"), **dropping).warnings


def test_an_output_folder_that_is_named_like_a_file(cli, reads_fq):
    assert "use --output" in cli(reads_fq, "-o", "out.fq.gz").stderr
    assert Path("out.fq.gz/reads.cor.fq").exists()
    assert "warning" not in cli(reads_fq, "-o", "out.v2").stderr
