"""Mates' names are compared through the whole file."""

import gzip
from pathlib import Path

import pytest

import gpulighter
from tests.support.reads import Read, fastq

SPELLINGS = [
    ("r{}/1", "r{}/2"),
    ("M:1:F:1:1101:7:{} 1:N:0:ACGT", "M:1:F:1:1101:7:{} 2:N:0:ACGT"),
    ("SRR1.{}.1 x length=100", "SRR1.{}.2 x length=100"),
    ("SRR1.{0} {0}/1", "SRR1.{0} {0}/2"),
    ("HWI:6:73:{}#0/1", "HWI:6:73:{}#0/3"),
    ("r{}_R1\tBC:Z:A", "r{}_R2\tBC:Z:C"),
    ("E100000001L1C001R001{:07}/1:ACGTACGT", "E100000001L1C001R001{:07}/2:ACGTACGT"),
    ("a/12/V300000001L1C001R001_and_more_{}/1_AACC x", "a/12/V300000001L1C001R001_and_more_{}/2_GGTT y"),
    ("r{}.f", "r{}.r"),
    ("{}", "{}"),
    ("", ""),
]


def mates(small, spellings):
    """Second mates are shorter, so the files' blocks end at different reads."""
    firsts = [Read(spellings[0].format(at), *read[1:]) for at, read in enumerate(small.reads[::2])]
    seconds = [
        Read(spellings[1].format(at), read.sequence[:70], read.quality[:70]) for at, read in enumerate(small.reads)
    ]
    return firsts, seconds[: len(firsts)]


def name_warnings(firsts, seconds):
    """As a pair, and interleaved."""
    Path("a.fq").write_text(fastq(firsts))
    Path("b.fq.gz").write_bytes(gzip.compress(fastq(seconds).encode()))
    Path("both.fq").write_text(fastq(read for pair in zip(firsts, seconds, strict=True) for read in pair))
    summaries = gpulighter.correct(["a.fq", "b.fq.gz"], paired=True), gpulighter.correct("both.fq", interleaved=True)
    return [warning.partition(";")[0] for summary in summaries for warning in summary.warnings if "named" in warning]


@pytest.mark.parametrize("spellings", SPELLINGS, ids=lambda pair: pair[0])
def test_the_usual_spellings_pass(small, tiny_cells, spellings):
    assert name_warnings(*mates(small, spellings)) == []


@pytest.mark.parametrize(("at", "umi"), [(0, ""), (333, ":ACGT"), (598, "")])
def test_two_reads_that_changed_places_are_found(small, tiny_cells, at, umi):
    firsts, seconds = mates(small, ("a/11_name_{}_x/1" + umi, "a/11_name_{}_x/2" + umi))
    seconds[at : at + 2] = seconds[at + 1], seconds[at]
    names = f"named 'a/11_name_{at}_x/1{umi}' and 'a/11_name_{at + 1}_x/2{umi}'"
    assert name_warnings(firsts, seconds) == [
        f"a.fq and b.fq.gz may not be mates: read {at + 1} is {names}",
        f"both.fq may not be interleaved: reads {2 * at + 1:,} and {2 * at + 2:,} are {names}",
    ]


def test_names_are_not_compared_unless_the_files_are_said_to_be_mates(small):
    for name, reads in zip("ab", mates(small, ("x{}", "y{}")), strict=True):
        Path(f"{name}.fq").write_text(fastq(reads))
    assert not any("named" in warning for warning in gpulighter.correct(["a.fq", "b.fq"]).warnings)
