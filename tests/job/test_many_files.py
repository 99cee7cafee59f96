"""A plate of samples is thousands of small files."""

import cProfile
import pstats
from pathlib import Path

import gpulighter
from tests.support.reads import fastq


def split(reads, files):
    paths = [Path(f"{files}/{number}/reads.fq") for number in range(files)]
    for number, path in enumerate(paths):
        path.parent.mkdir(parents=True)
        path.write_text(fastq(reads[number::files]))
    return paths


def test_each_further_file_costs_the_same_number_of_calls(small):
    def calls(files):
        paths, outputs = split(small.reads, files), [f"out{files}/{number}.fq" for number in range(files)]
        with cProfile.Profile() as profile:
            gpulighter.correct(paths, output=outputs, multiqc=".", corrections="log.tsv", device="cpu")
        return pstats.Stats(profile).total_calls

    _, few, more, most = map(calls, (2, 50, 100, 150))
    assert most - more < 1.1 * (more - few)


def test_the_report_draws_one_curve_for_many_files(small):
    gpulighter.correct(split(small.reads, 20), output=[f"{number}.fq" for number in range(20)], report="report.html")
    assert "input 1" not in Path("report.html").read_text() and "20. 20/19/reads.fq" in Path("report.html").read_text()
