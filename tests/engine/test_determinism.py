"""The output is identical for any thread count and batch size."""

from pathlib import Path

import pytest

import gpulighter
from tests.support.files import COMPRESSORS
from tests.support.reads import fastq, simulate


def outputs(reads, folder, **options):
    extras = {"corrections": f"{folder}/log.tsv.gz", "save_trusted": f"{folder}/set.glt"}
    summary = gpulighter.correct(reads, output_dir=folder, annotate=True, trim=True, **extras, **options)
    assert summary.bases_corrected > 500
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.parametrize("method", ["adaptive", "lighter", "quake", "zec"])
def test_threads_batches_and_memory_change_no_byte(tiny_cells, method):
    reads = simulate(size=4000, lengths=[100, 100, 75, 500]).reads
    Path("a.fq.gz").write_bytes(COMPRESSORS["gzip"](fastq(reads[::2]).encode()))
    Path("b.fq.gz").write_bytes(COMPRESSORS["bgzf"](fastq(reads[1::2]).encode()))
    inputs = ["a.fq.gz", "b.fq.gz"]
    expected = outputs(inputs, "one", method=method, threads=1)
    assert outputs(inputs, "many", method=method, threads=7, batch_size=3) == expected
    assert outputs(inputs, "large", method=method, threads=2, batch_size=100_000) == expected
    assert outputs(inputs, "tight", method=method, threads=2, batch_size=33, max_memory="1m") == expected


def test_the_seed_changes_the_sample(reads_fq):
    assert outputs(reads_fq, "a", seed=1)["set.glt"] != outputs(reads_fq, "b", seed=2)["set.glt"]
