"""The same bytes for any thread count and batch size."""

from pathlib import Path

import numpy as np
import pytest

import gpulighter
from gpulighter._stats import sketch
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


def test_the_sketch_ignores_order_and_keeps_its_size(monkeypatch):
    monkeypatch.setattr(sketch, "CAPACITY", 500)
    random = np.random.default_rng(0)
    hashes = random.choice(random.integers(-(2**63), 2**63, 20000), 60000)
    whole, merged = sketch.Sketch(), sketch.Sketch()
    whole.add(hashes)
    for share in np.array_split(random.permutation(hashes), 5):
        part = sketch.Sketch()
        for batch in np.array_split(share, 40):
            part.add(batch)
        merged.merge(part)
    assert np.array_equal(whole.counts(), merged.counts())
    assert whole.level == merged.level
    assert 200 < len(whole.counts()) <= 500
    assert whole.counts().sum() == np.count_nonzero(hashes.view(np.uint64) >> np.uint64(64 - whole.level) == 0)
