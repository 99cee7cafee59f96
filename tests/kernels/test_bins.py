"""Large filters are filled through bins, which must change no bit."""

import contextlib
from pathlib import Path

import pytest

import gpulighter
from gpulighter._backends.base import FilterId
from gpulighter._backends.cpu import backend, binning
from gpulighter._basics.journal import Journal
from gpulighter._engine.clean_reads import CleanReads
from gpulighter._engine.engine import Engine, Resources
from tests.support.reads import genome_with_repeats, simulate, with_noisy_reads_and_adapters


@pytest.fixture(scope="module")
def reads():
    """With two k-mer sizes, every level of filter A, and a k-mer that floods one bin."""
    high_coverage = simulate(size=150, depth=900, lengths=[150], seed=5)
    return (
        with_noisy_reads_and_adapters(genome_with_repeats(copies=60)).plus(*["G" * 150] * 40).mixed_with(high_coverage)
    )


def results(reads, **options):
    summary = gpulighter.correct(reads.write("in.fq"), save_trusted="set.glt", device="cpu", threads=3, **options)
    assert "shorten" in summary.seconds
    return summary.sampled_filter, Path("set.glt").read_bytes(), Path("in.cor.fq").read_bytes()


@pytest.mark.parametrize(("capacity", "batch_size"), [(24, 20), (200, 100), (24, 500)])
def test_bins_change_nothing(reads, monkeypatch, capacity, batch_size):
    expected, answered, look_up_bins = results(reads), [], backend.look_up_bins
    monkeypatch.setattr(binning, "BINNED_FROM_BYTES", 0)
    monkeypatch.setattr(binning, "MIN_CAPACITY", capacity)
    monkeypatch.setattr(backend, "look_up_bins", lambda *given: answered.append(look_up_bins(*given)))
    assert results(reads, batch_size=batch_size) == expected
    assert len(answered) > 10


def test_the_marks_of_clean_reads_change_nothing(reads, monkeypatch):
    expected = results(reads)
    monkeypatch.setattr(CleanReads, "note", lambda *_: None)
    assert results(reads) == expected


@pytest.mark.parametrize(("max_memory", "megabytes"), [(240_000_000, 1), (241_000_000, 2), (10**9, 3)])
def test_bins_grow_into_what_the_budget_leaves_up_to_a_share_of_the_filters(monkeypatch, max_memory, megabytes):
    monkeypatch.setattr(binning, "BINNED_FROM_BYTES", 0)
    monkeypatch.setattr(binning, "MIN_CAPACITY", 195)
    with contextlib.closing(Engine(Resources("cpu", 2, max_memory), Journal())) as engine:
        engine.allocate(4_000_000, (FilterId.TRUSTED,))
        assert engine.threads == 2
        assert megabytes - 0.1 < engine.backend._bins.host_bytes / 1e6 <= megabytes + 0.1
