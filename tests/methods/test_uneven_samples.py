"""Samples that are not one genome at one depth: mixtures, strains, junk, foreign reads and overlapping mates."""

import functools
from pathlib import Path

import numpy as np
import pytest

import gpulighter
from tests.support.reads import (
    ADAPTER,
    corrected,
    differences,
    exact,
    fastq,
    random_bases,
    reverse_complement,
    sequences_in,
    seven_copies,
    simulate,
    substituted,
)

METHODS = ["adaptive", "lighter", "quake", "zec"]


@functools.cache
def metagenome():
    shapes = [(400, 5000), (2000, 300), (8000, 30), (20000, 8), (80000, 1)]
    return [simulate(size=size, depth=depth, error_rate=0.005, seed=size) for size, depth in shapes]


def test_each_part_is_judged_at_its_own_depth():
    mixture = metagenome()[0].mixed_with(*metagenome()[1:])
    sequences, summary = corrected(mixture)
    assert "coverage is very uneven" in summary.warnings[0]
    for part, most_left in zip(metagenome(), (0.02, 0.005, 0.01, 0.1, 1), strict=True):
        assert part.errors_in(part.as_corrected_in(mixture, sequences)) <= most_left * part.errors
    assert mixture.false_corrections(sequences) <= 10


@pytest.mark.parametrize("method", METHODS)
def test_no_method_overfills_its_filter_or_rewrites_the_low_coverage_part(method):
    mixture, low_depth = metagenome()[1].mixed_with(*metagenome()[2:]), metagenome()[-1]
    sequences, summary = corrected(mixture, method=method)
    assert summary.trusted_filter.false_positive_rate < 0.004
    assert low_depth.false_corrections(low_depth.as_corrected_in(mixture, sequences)) <= 10
    assert mixture.errors_in(sequences) < mixture.errors / 2


@pytest.mark.parametrize("method", ["adaptive", "lighter"])
def test_filters_that_come_out_too_full_are_made_again(small, monkeypatch, method):
    monkeypatch.setattr("gpulighter._methods.sampled.buckets_for", lambda *sizes: 100)
    sequences, summary = corrected(small, method=method)
    assert summary.trusted_filter.bytes > 4 * 100 * 16 and summary.trusted_filter.occupancy < 0.42
    assert small.errors_in(sequences) < small.errors / 30


@pytest.mark.parametrize("quality", ["I", "+", "#"])
@pytest.mark.parametrize("method", METHODS)
def test_foreign_reads_come_out_unchanged(small, method, quality):
    foreign = exact(*(random_bases(100, seed) for seed in range(100, 2100)), quality=quality)
    mixture = small.mixed_with(foreign)
    sequences, _ = corrected(mixture, method=method, save_trusted="set.glt")
    assert foreign.as_corrected_in(mixture, sequences) == foreign.truth
    assert small.errors_in(small.as_corrected_in(mixture, sequences)) < small.errors / 10
    assert corrected(foreign, load_trusted="set.glt")[0] == foreign.truth


@pytest.mark.parametrize(
    ("junk", "warning"),
    [("G" * 100, "poly-G"), (ADAPTER.ljust(100, "G"), "adapter dimers"), (random_bases(100, 77), ""), ("AC" * 50, "")],
    ids=["poly-G", "adapter dimers", "primer dimers", "a satellite"],
)
@pytest.mark.parametrize("method", ["adaptive", "lighter"])
def test_a_few_very_frequent_kmers_do_not_fool_the_survey(small, method, junk, warning):
    mixture = small.mixed_with(exact(*[junk] * len(small.reads)))
    sequences, summary = corrected(mixture, method=method)
    assert summary.estimated_genome_size == pytest.approx(len(small.genome), rel=0.1)
    assert small.errors_in(small.as_corrected_in(mixture, sequences)) < small.errors / (
        40 if method == "adaptive" else 7
    )
    assert not warning or warning in summary.warnings[0]


@pytest.mark.parametrize("seed", range(4))
def test_an_allele_that_several_fragments_share_survives_any_seed(seed):
    reads = simulate(size=20000, depth=40, heterozygosity=0.002, error_rate=0.003)
    sites = range(500, 19000, 1000)
    carriers = [
        substituted(reads.genome, site)[site - before :][:100] for site in sites for before in (20, 35, 50, 65, 80)
    ]
    minority = exact(*carriers)
    mixture = reads.mixed_with(minority)
    assert minority.as_corrected_in(mixture, corrected(mixture, seed=seed)[0]) == carriers


@pytest.mark.parametrize(("depth", "most_erased"), [(35, 0.04), (45, 0.005)])
def test_a_difference_in_one_of_seven_copies_of_a_repeat_stays(depth, most_erased):
    reads, sites = seven_copies(3000, 10000, depth)
    sequences, _ = corrected(reads)
    assert reads.false_corrections(sequences) <= most_erased * depth * sites
    assert reads.errors_in(sequences) < reads.errors / 100


@pytest.mark.parametrize("layout", ["two files", "interleaved"])
def test_overlapping_mates_do_not_vouch_for_an_error_of_their_fragment(layout):
    genome, random = random_bases(8000), np.random.default_rng(3)
    true = [genome[start : start + 100] for start in random.integers(7900, size=1500)]
    copied = [substituted(fragment, *[random.integers(25, 75)] * (random.random() < 0.1)) for fragment in true]
    mates = [exact(*copied).reads, exact(*map(reverse_complement, copied)).reads]
    files = mates if layout == "two files" else [[read for pair in zip(*mates, strict=True) for read in pair]]
    names = [Path(f"{number}.fq") for number in range(len(files))]
    for name, reads in zip(names, files, strict=True):
        name.write_text(fastq(reads))
    gpulighter.correct(names)
    assert differences(sequences_in("0.cor.fq")[:: 3 - len(files)], true) <= differences(copied, true) / 20
