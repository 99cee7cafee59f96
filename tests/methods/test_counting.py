"""Exact counting, and what is particular to Quake and ZEC."""

import contextlib
import math
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import gpulighter
from gpulighter._basics.journal import Journal
from gpulighter._blocks.inputs import Input
from gpulighter._engine.engine import Engine, Resources
from gpulighter._engine.runner import LocalRunner
from gpulighter._methods.counting import counter
from gpulighter._methods.counting.table import SUM_COLUMNS, sum_neighbours
from gpulighter._methods.quake import method as quake
from gpulighter._passes.survey import survey
from gpulighter._reads.opening.sources import open_source
from gpulighter._reads.parsing.packing import QualityCoding
from gpulighter._stats import mixtures, zscores
from tests.support.reads import fasta, random_bases, reads_in, reverse_complement, sequences_in, simulate, substituted
from tests.support.reference import kmers


def canonical(kmer):
    return min(kmer, reverse_complement(kmer))


def spelt(key, k):
    return canonical("".join("ACTG"[key >> at & 1 | (key >> k + at & 1) << 1] for at in range(k)))


@contextlib.contextmanager
def counting(reads, k, weighting, expected_kmers, max_memory=None):
    with contextlib.closing(Engine(Resources("cpu", 3, max_memory), Journal())) as engine:
        input_file = Input(
            0, open_source("in.fq", str(reads.write(Path("in.fq")))), 1 << 15, None, QualityCoding(33, -1)
        )
        inputs, _ = survey(LocalRunner(engine), [input_file], None, Journal())
        counts = counter.KmerCounter(engine, inputs, k, weighting, expected_kmers, 16)
        counts.histogram(1, 10)
        yield counts


def everything_in(counts):
    found = [counter.counted_at_least(table.entries.reshape(-1, 2), 1) for table in counts.tables()]
    return {
        spelt(key, counts.k): count
        for keys, values in found
        for key, count in zip(keys.tolist(), values.tolist(), strict=True)
    }


@pytest.mark.parametrize(
    ("k", "expected_kmers", "max_memory", "parts"),
    [(4, 200, None, 1), (31, 60000, None, 1), (16, 60000, 10**7, 6), (21, 10, None, 1), (21, 10, 10**7, 4)],
)
def test_counts_are_exact_in_any_number_of_passes_and_after_an_overflow(k, expected_kmers, max_memory, parts):
    reads = simulate(lengths=[100, 20, 900])
    expected = Counter(canonical(kmer) for read in reads.reads for kmer in kmers(read.sequence, k) if "N" not in kmer)
    with counting(reads, k, counter.ONE_EACH, expected_kmers, max_memory) as counts:
        assert everything_in(counts) == expected
        assert counts.partitions == parts


def test_q_mers_count_the_chance_that_all_bases_are_right():
    reads, expected = simulate(size=500), Counter()
    for read in reads.reads:
        for kmer, scores in zip(kmers(read.sequence, 15), kmers(read.quality, 15), strict=True):
            if "N" not in kmer:
                expected[canonical(kmer)] += math.prod(1 - 10 ** ((33 - ord(score)) / 10) for score in scores)
    with counting(reads, 15, quake.q_mer_weighting(), 5000) as counts:
        assert {kmer: count / quake.WHOLE for kmer, count in everything_in(counts).items()} == pytest.approx(
            expected, rel=0.003
        )


def test_z_scores_match_their_definition():
    with counting(simulate(size=400, error_rate=0.03), 13, counter.ONE_EACH, 9000) as counts:
        exact, [table] = everything_in(counts), counts.tables()
        keys, own = counter.counted_at_least(table.entries.reshape(-1, 2), 2)
        sums = np.zeros((len(keys), SUM_COLUMNS), np.int64)
        sum_neighbours(table, keys, len(keys), 1 << 24, sums)
    expected = []
    for kmer in (spelt(key, 13) for key in keys.tolist()):
        near = {canonical(kmer[:at] + base + kmer[at + 1 :]) for at in range(13) for base in "ACGT"}
        cluster = [exact[other] for other in near if other in exact]
        expected.append((exact[kmer] - np.mean(cluster)) / np.std(cluster) if np.std(cluster) else np.nan)
    assert zscores.z_scores(own, sums) == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("method", ["quake", "zec"])
def test_a_failed_fit_warns_and_falls_back(small, reads_fq, monkeypatch, method):
    monkeypatch.setattr(mixtures, "MAX_MISFIT", 0)
    summary = gpulighter.correct(reads_fq, method=method, report="r.html")
    assert "could not be fitted" in summary.warnings[0]
    assert small.errors_in(sequences_in("reads.cor.fq")) < small.errors / 10


def test_quakes_default_k_is_the_papers():
    assert [quake.default_k(size) for size in (4_600_000, 5_000_000, 3_000_000_000)] == [15, 15, 19]


def test_quakes_thresholds_and_screens(small, reads_fq):
    trusted, true = gpulighter.TrustedSet.build(reads_fq, method="quake", k=15), small.genome[300:400]

    def fixes(errors, doubtful, quality):
        scores = "".join(quality if at in doubtful else "I" for at in range(100))
        return trusted.correct([substituted(true, *errors)], [scores]) == [true]

    assert fixes([0], [], "I") and fixes([99], [], "I") and fixes([10, 60], [], "I")
    assert fixes([50, 53, 56], [50, 53, 56], "+")
    assert not fixes([50, 53], [], "I")
    assert fixes([50, 63], range(50, 64, 13), "3") and not fixes([50, 63], [*range(50, 59), 63], "3")
    assert fixes([50, 63], [*range(50, 59), 63], "&") and not fixes([50, 63], range(50, 64), "&")


def test_quake_refuses_fasta(cli, small):
    Path("in.fa").write_text(fasta(small.reads))
    assert "in.fa: FASTA has no qualities" in cli("in.fa", "--method", "quake", code=1).error


@pytest.mark.parametrize("method", ["quake", "zec"])
def test_nothing_is_trimmed_or_dropped_unless_asked(small, method):
    junk = random_bases(100, 77)
    reads = small.plus(junk, small.genome[:60] + random_bases(40, 78)).write(Path("in.fq"))
    gpulighter.correct(reads, method=method)
    assert [len(sequence) for sequence in sequences_in("in.cor.fq")] == [100] * (len(small.reads) + 2)
    [file] = gpulighter.correct(reads, method=method, k=17, trim=True, discard=True).files
    kept = {read.name: len(read.sequence) for read in reads_in("in.cor.fq")}
    assert "extra0" not in kept and file.dropped
    assert kept.get("extra1", 0) <= 64


def test_zec_corrects_in_all_three_situations(small, reads_fq):
    trusted, true = gpulighter.TrustedSet.build(reads_fq, method="zec"), small.genome[300:400]
    cases = [[0], [2, 9], [50], [45, 50, 51], [99], [90, 98], [15, 37, 60, 82]]
    assert trusted.correct([substituted(true, *errors) for errors in cases]) == [true] * len(cases)
