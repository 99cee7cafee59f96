"""What each method fixes, and what it must leave alone."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import gpulighter
from tests.support.reads import corrected, random_bases, reads_in, simulate, substituted
from tests.support.realistic import fastq_of, truth_of


@pytest.mark.parametrize(
    ("method", "most_left"), [("adaptive", 0.003), ("lighter", 0.02), ("quake", 0.05), ("zec", 0.02)]
)
def test_each_method_removes_nearly_all_errors(small, method, most_left):
    sequences, summary = corrected(small, method=method)
    assert small.errors_in(sequences) <= most_left * small.errors
    assert small.false_corrections(sequences) <= 3
    assert (summary.method, summary.warnings) == (method, ())


@pytest.mark.parametrize("k", [11, 31, 32, 33, 62, 63])
@pytest.mark.parametrize("method", ["adaptive", "lighter"])
def test_any_k_works(method, k):
    reads = simulate(size=3000, depth=50, lengths=[250], error_rate=0.002)
    sequences, summary = corrected(reads, method=method, k=k)
    assert summary.k == k
    assert reads.errors_in(sequences) < reads.errors / 8


@pytest.mark.parametrize(
    "recipe",
    [
        {"depth": 10, "size": 20000},
        {"depth": 300, "size": 2000},
        {"depth": 60, "lengths": [35]},
        {"depth": 40, "lengths": [250], "error_rate": 0.03},
        {"depth": 6000, "size": 500},
    ],
    ids=["10x", "2 kb at 300x", "35 bp", "250 bp, 3%", "6000x"],
)
def test_no_parameters_are_needed(recipe):
    reads = simulate(**recipe)
    sequences, summary = corrected(reads)
    assert summary.estimated_genome_size == pytest.approx(len(reads.genome), rel=0.1)
    assert summary.estimated_depth == pytest.approx(recipe["depth"], rel=0.12)
    assert summary.estimated_error_rate == pytest.approx(recipe.get("error_rate", 0.01), rel=0.3)
    assert reads.errors_in(sequences) < reads.errors / 25
    assert not summary.warnings


@pytest.mark.parametrize("given", ["500", "100m"])
def test_a_wrong_genome_size_gets_a_warning_and_does_no_harm(small, expected, given):
    sequences, summary = corrected(small, genome_size=given)
    assert sequences == expected
    assert "contradicts the genome size" in summary.warnings[0]


@pytest.mark.parametrize(("method", "bytes_per_base"), [("adaptive", 7), ("lighter", 5)])
def test_filters_keep_to_their_size_at_any_depth(method, bytes_per_base):
    occupancies = []
    for depth in (25, 200):
        _, summary = corrected(simulate(size=5000, depth=depth), method=method, genome_size=5000)
        assert summary.sampled_filter.bytes + summary.trusted_filter.bytes <= bytes_per_base * 5000
        occupancies.append(summary.trusted_filter.occupancy)
    assert occupancies[0] == pytest.approx(occupancies[1], abs=0.05)


@pytest.mark.parametrize(
    ("recipe", "reason"),
    [
        ({"depth": 0.7, "size": 60000}, "too low"),
        ({"lengths": [3000], "error_rate": 0.1, "size": 20000}, "long and noisy"),
        ({"lengths": [8]}, "no read has 11 known bases"),
    ],
)
def test_reads_pass_through_when_nothing_can_be_learned(recipe, reason):
    _, summary = corrected(simulate(**recipe), discard=True, trim=True)
    assert Path("in.cor.fq").read_bytes() == Path("in.fq").read_bytes()
    assert "are written unchanged" in summary.warnings[0] and reason in summary.warnings[0]


@pytest.mark.parametrize("depth", [8, 30])
def test_error_free_reads_stay_as_they_are(depth):
    reads = simulate(size=20000, depth=depth, error_rate=0, n_rate=0)
    assert corrected(reads)[0] == reads.truth


def test_both_alleles_of_a_heterozygous_site_survive():
    reads = simulate(size=20000, depth=30, heterozygosity=0.01)
    sequences, _ = corrected(reads)
    assert reads.false_corrections(sequences) <= 0.005 * (20000 * 0.01 * 30)
    assert reads.errors_in(sequences) < reads.errors / 40


def test_a_tie_between_two_alleles_is_left_alone():
    flank, site = random_bases(3000, seed=5), 1500
    alleles = [flank[:site] + base + flank[site + 1 :] for base in "AC"]
    tiles = [allele[start : start + 100] for allele in alleles for start in range(0, 2900, 5)]
    np.random.default_rng(0).shuffle(tiles)
    Path("in.fq").write_text(
        "".join(f"@r\n{substituted(tile, number % 400)}\n+\n{'I' * 100}\n" for number, tile in enumerate(tiles))
    )
    trusted = gpulighter.TrustedSet.build("in.fq", k=21)
    for third in "GN":
        read = alleles[0][site - 50 : site] + third + alleles[0][site + 1 : site + 50]
        assert trusted.correct([read], ["I" * 100]) == [read]
        assert trusted.correct([substituted(read, 60)], ["5" * 100]) == [read]
    assert trusted.correct([substituted(alleles[1][site - 50 : site + 50], 20)]) == [alleles[1][site - 50 : site + 50]]


@pytest.mark.parametrize(("error_rate", "k", "limit"), [(0.014, 23, 4), (0.019, 19, 5)])
def test_lighter_shortens_k_and_allows_one_more_correction_in_noisy_reads(error_rate, k, limit):
    reads = simulate(size=20000, depth=40, error_rate=error_rate)
    true = reads.genome[1000:1150]
    sequences, summary = corrected(reads.plus(substituted(true, 70, 74, 78, 82, 86)), method="lighter")
    assert summary.k == k
    assert (sequences[-1] == true) == (limit == 5)


def test_the_correction_limit_undoes_only_the_crowded_cluster(small):
    true = small.genome[1000:1150]
    for method in ("adaptive", "lighter"):
        sequences, _ = corrected(
            small.plus(substituted(true, 30, 100, 110)), method=method, max_corrections=1, annotate=True
        )
        assert sequences[-1] == substituted(true, 100, 110)
        assert reads_in("in.cor.fq")[-1].name.endswith("cor oc")


def test_parameters_that_are_off_never_fail_silently(small):
    def warnings(reads, **options):
        return " ".join(corrected(reads, **options)[1].warnings)

    assert "too seldom for lighter" in warnings(simulate(size=20000, depth=8), method="lighter")
    assert "too short" in warnings(small, k=7)
    assert "none of the first reads is as long as k" in warnings(simulate(lengths=[50]), k=55)


@pytest.mark.parametrize(
    ("method", "depth", "alpha", "side"),
    [
        ("lighter", 30, 0.9, "high"),
        ("adaptive", 30, 0.001, "low"),
        ("lighter", 30, 0.002, "low"),
        ("adaptive", 2000, 0.3, "high"),
    ],
)
def test_an_alpha_that_cannot_work_is_replaced(method, depth, alpha, side):
    reads = simulate(size=200_000 // depth + 900, depth=depth)
    sequences, summary = corrected(reads, method=method, alpha=alpha)
    assert f"alpha {alpha} is too {side}" in summary.warnings[0] and summary.alpha != alpha
    assert reads.errors_in(sequences) < reads.errors / 25


def test_a_few_noisy_reads_among_clean_ones_are_not_stranded():
    clean = simulate(size=4000, depth=120, lengths=[150], error_rate=0.0005)
    noisy = simulate(genome=clean.genome, depth=6, lengths=[150], error_rate=0.06, seed=2)
    noisy = replace(noisy, reads=[read._replace(quality=",F," * 50) for read in noisy.reads])
    mixture = clean.mixed_with(noisy)
    sequences, _ = corrected(mixture)
    assert noisy.errors_in(noisy.as_corrected_in(mixture, sequences)) < noisy.errors / 20


def test_reads_without_qualities_are_corrected():
    reads = simulate(size=30000, depth=35)
    assert reads.errors_in(corrected(reads, ignore_quality=True)[0]) < reads.errors / 500


@pytest.mark.parametrize(
    ("name", "options", "most"),
    [
        *(("generated-novaseq", {"seed": seed}, (285, 22, 14)) for seed in range(2)),
        *(("generated-hiseq", {"seed": seed}, (250, 10, 10)) for seed in range(2)),
        ("generated-hiseq", {"genome_size": "100m"}, (250, 10, 10)),
        ("generated-phred64", {}, (140, 24, 20)),
        ("generated-hiseq", {"method": "lighter"}, (500, 135, 120)),
        ("human-hiseq", {}, (330, 70, 12)),
        ("human-novaseq", {}, (219, 23, 14)),
        *(("human-hg002", {"seed": seed}, (139, 26, 3)) for seed in range(4)),
        ("lambda", {}, (810, 182, 25)),
        ("tuberculosis", {}, (330, 15, 10)),
        ("mitochondrion", {}, (60, 2, 1)),
        ("human-hiseq", {"genome_size": 100400}, (400, 90, 20)),
        ("human-hiseq", {"genome_size": "100m"}, (330, 70, 12)),
        ("human-hiseq", {"genome_size": "10k"}, (330, 70, 12)),
        ("human-hiseq", {"genome_size": 100400, "method": "lighter", "k": 19}, (530, 120, 40)),
        ("human-novaseq", {"genome_size": 200300, "method": "lighter", "k": 23}, (415, 90, 70)),
    ],
)
def test_realistic_reads(name, options, most):
    """`most` bounds the errors left, the right bases changed, and those of them at Q20 or more."""

    def lines(text, first, step):
        return np.frombuffer(b"".join(text.split(b"\n")[first::step]).upper(), np.uint8)

    reads, truth = fastq_of(name), lines(truth_of(name), 0, 1)
    Path("reads.fq").write_bytes(reads)
    [file] = gpulighter.correct("reads.fq", **options).files
    is_wrong = (truth != ord(".")) & (lines(Path(file.output).read_bytes(), 1, 4) != truth)
    is_broken = is_wrong & (lines(reads, 1, 4) == truth)
    found = is_wrong.sum(), is_broken.sum(), (is_broken & (lines(reads, 3, 4) >= file.phred + 20)).sum()
    assert np.all(np.less_equal(found, most)), found
