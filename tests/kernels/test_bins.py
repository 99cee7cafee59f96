"""Large filters are filled through bins, which must change no bit."""

from pathlib import Path

import pytest

import gpulighter
from gpulighter._backends.cpu import backend, binning
from gpulighter._engine.clean_reads import CleanReads
from tests.support.reads import genome_with_repeats, simulate, with_noisy_reads_and_adapters


@pytest.fixture(scope="module")
def reads():
    """With two lengths, every level of filter A, and a k-mer that floods one bin."""
    deep = simulate(size=150, depth=900, lengths=[150], seed=5)
    return with_noisy_reads_and_adapters(genome_with_repeats(copies=60)).plus(*["G" * 150] * 40).mixed_with(deep)


def results(reads, **options):
    summary = gpulighter.correct(reads.write("in.fq"), save_trusted="set.glt", device="cpu", threads=3, **options)
    assert "shorten" in summary.seconds
    return summary.sampled_filter, Path("set.glt").read_bytes(), Path("in.cor.fq").read_bytes()


@pytest.mark.parametrize(("capacity", "batch_size"), [(24, 20), (200, 100), (24, 500)])
def test_bins_change_nothing(reads, monkeypatch, capacity, batch_size):
    expected, answered, answer_bins = results(reads), [], backend.answer_bins
    monkeypatch.setattr(binning, "BINNED_FROM_BYTES", 0)
    monkeypatch.setattr(binning, "MIN_CAPACITY", capacity)
    monkeypatch.setattr(backend, "answer_bins", lambda *given: answered.append(answer_bins(*given)))
    assert results(reads, batch_size=batch_size) == expected
    assert len(answered) > 10 or batch_size == 500


def test_the_marks_of_clean_reads_change_nothing(reads, monkeypatch):
    expected = results(reads)
    monkeypatch.setattr(CleanReads, "note", lambda *_: None)
    assert results(reads) == expected


@pytest.mark.parametrize(("threads", "megabytes"), [(1, 252), (2, 503), (8, 640), (64, 2015)])
def test_bins_grow_to_a_share_of_a_humans_filters_and_are_counted_in_its_memory(threads, megabytes):
    filter_bytes = 20_480_000_000
    assert round((backend.CpuBackend(threads).host_bytes_for(filter_bytes) - filter_bytes) / 1e6) == megabytes
    assert backend.CpuBackend(threads).host_bytes_for(10**9) == 10**9
