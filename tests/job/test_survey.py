"""`--survey` and `gpulighter.survey`."""

import contextlib
import json
import lzma
import os
from pathlib import Path

import pytest

import gpulighter
from gpulighter._basics import memory
from gpulighter._basics.journal import Journal
from gpulighter._engine.engine import Engine, Resources
from gpulighter._engine.store import Store
from gpulighter._job.survey_only import _memory_bytes
from tests.support.files import files_in, run_command
from tests.support.reads import fastq, genome_with_repeats, simulate


def test_the_figures_are_near_the_truth_and_nothing_is_written():
    found = gpulighter.survey(simulate(size=60_000, depth=40, heterozygosity=0.005, n_rate=0).write("in.fq"))
    assert (found.reads, found.bases, found.warnings) == (24_000, 2_400_000, ())
    assert (found.estimated_genome_size, found.estimated_depth) == pytest.approx((60_000, 40), rel=0.1)
    assert (found.estimated_error_rate, found.estimated_heterozygosity) == pytest.approx((0.01, 0.005), rel=0.3)
    assert files_in(".") == ["in.fq"]


@pytest.mark.parametrize("method", ["adaptive", "lighter"])
def test_a_job_needs_the_memory_that_was_foretold(method):
    reads = simulate(genome=genome_with_repeats(150), lengths=[150]).write("in.fq")
    found = gpulighter.survey(reads, method=method, threads=3)
    job = gpulighter.correct(reads, method=method, threads=3, device="cpu")
    assert found.filter_bytes == 2 * job.trusted_filter.bytes
    assert found.estimated_genome_size == pytest.approx(job.estimated_genome_size, rel=0.1)
    assert found.memory_bytes >= 200_000_000 + found.filter_bytes


@pytest.mark.parametrize("threads", [1, 8, 32])
def test_a_job_within_that_memory_keeps_its_threads(reads_fq, threads):
    limit = gpulighter.survey(reads_fq, threads=threads).memory_bytes
    assert gpulighter.correct(reads_fq, threads=threads, max_memory=limit, device="cpu").threads == threads
    assert gpulighter.correct(reads_fq, threads=threads + 1, max_memory=limit // 2, device="cpu").threads <= threads


@pytest.mark.parametrize("threads", [1, 2, 16])
@pytest.mark.parametrize("filter_bytes", [10**6, 10**8, 2 * 10**9, 20_400_000_000])
def test_large_filters_fit_in_that_memory_with_little_to_spare(monkeypatch, threads, filter_bytes):
    monkeypatch.setattr(memory, "machine_memory", lambda: 10**12)
    limit = _memory_bytes(threads, filter_bytes)
    with contextlib.closing(Engine(Resources("cpu", threads, limit), Journal())) as engine:
        spare = engine.budget.usable - engine.backend.host_bytes_for(filter_bytes)
        assert engine.threads == threads
        assert 0 <= spare <= limit / 8


@pytest.mark.parametrize("method", ["quake", "zec"])
def test_the_counting_methods_have_one_filter(reads_fq, method):
    assert gpulighter.survey(reads_fq, method=method).filter_bytes == pytest.approx(6 * 6000, rel=0.1)


def test_the_command_prints_what_the_json_and_the_report_hold(cli, reads_fq):
    lines = cli("--survey", reads_fq, "--json", "s.json", "--report", "s.html", "-q").stdout.decode().splitlines()
    stored, printed = json.loads(Path("s.json").read_text()), [line.split("\t") for line in lines]
    assert stored == gpulighter.survey(reads_fq).to_dict() and files_in(".") == ["reads.fq", "s.html", "s.json"]
    assert len(printed) == 6 and "<svg" in Path("s.html").read_text()
    for name, number, words in printed:
        assert float(number) == pytest.approx(stored.get(name, stored.get(f"estimated_{name}")), rel=1e-3)
        assert words in Path("s.html").read_text()


def test_the_input_is_read_once_and_not_kept(small, monkeypatch):
    Path("in.fq.xz").write_bytes(lzma.compress(fastq(simulate(size=100_000).reads).encode(), preset=0))
    monkeypatch.setattr("gpulighter._passes.first_reads.FIRST_BASES", 1000)
    sizes, read = [], os.pread
    monkeypatch.setattr(os, "pread", lambda *given: (content := read(*given), sizes.append(len(content)))[0])
    for offer in ("offer_text", "offer_batches"):
        monkeypatch.delattr(Store, offer)
    assert gpulighter.survey("in.fq.xz").reads == 30_000
    assert sum(sizes) < 1.5 * os.path.getsize("in.fq.xz")


def test_stdin_is_surveyed(small):
    finished = run_command("--survey", "-", input=fastq(small.reads), text=True)
    assert int(finished.stdout.split("\t")[1]) == pytest.approx(6000, rel=0.1)


@pytest.mark.parametrize("depth", [0, 0.5])
def test_reads_that_teach_nothing_give_no_figures(cli, depth):
    finished = cli("--survey", simulate(depth=depth).write("in.fq"), "--report", "s.html")
    assert finished.stdout.startswith(b"genome_size\tNA\tunknown\n") and "no k-mers can be trusted" in finished.stderr


def test_bad_input_and_flags_that_name_other_files_are_refused(cli, reads_fq):
    assert "--corrections does not apply" in cli("--survey", reads_fq, "--corrections", "c.tsv", code=2).error
    assert "--stdout does not apply" in cli("--survey", reads_fq, "--stdout", code=2).error
    Path("cut.fq").write_bytes(reads_fq.read_bytes()[:-30])
    finished = cli("--survey", "cut.fq", "--json", "s.json", code=1)
    assert "cut.fq: line" in finished.error and not finished.stdout and not Path("s.json").exists()
