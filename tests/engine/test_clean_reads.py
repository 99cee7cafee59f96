"""Reads that the trust pass found clean skip correction, and nothing shows it."""

from pathlib import Path

import pytest

import gpulighter
from gpulighter._backends.cpu.backend import CpuBackend
from gpulighter._engine.clean_reads import CleanReads
from tests.support.reads import fastq, simulate

READ_SETS = {
    "usual": {"lengths": [100]},
    "short ones": {"lengths": [5, 30, 100, 100]},
    "long ones": {"lengths": [100] * 30 + [900]},
}
OPTIONS = [{}, {"method": "lighter"}, {"protect_start": 12}, {"max_memory": "800k", "batch_size": 7, "discard": True}]


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("name", READ_SETS)
def test_the_output_is_that_of_correcting_every_read(tiny_cells, monkeypatch, name, options):
    Path("in.fq").write_text(fastq(simulate(size=3000, depth=40, error_rate=0.003, **READ_SETS[name]).reads))
    rows, correct = [], CpuBackend.correct

    def counting(backend, packed, *given):
        rows[-1].append(packed.batch.count)
        return correct(backend, packed, *given)

    def run():
        rows.append([])
        summary = gpulighter.correct("in.fq", device="cpu", annotate=True, **options)
        return summary.files, Path("in.cor.fq").read_bytes()

    monkeypatch.setattr(CpuBackend, "correct", counting)
    skipping = run()
    monkeypatch.setattr(CleanReads, "note", lambda *_: None)
    assert run() == skipping
    if name != "long ones":
        assert (sum(rows[0]) < sum(rows[1])) == ("protect_start" not in options)
