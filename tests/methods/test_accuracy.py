"""What each method fixes, and what it must leave alone."""

import gzip
from pathlib import Path

import numpy as np
import pytest

import gpulighter
from tests.support.reads import random_bases, reads_in, sequences_in, shared, simulate, substituted

ADAPTER = "AGATCGGAAGAGCACACGTCTGAACTCCAGTCACATCACGATCTCGTATGCCGTCTTCTGCTTG"


def corrected(reads, **options):
    summary = gpulighter.correct(reads.write(Path("in.fq")), **options)
    return sequences_in("in.cor.fq"), summary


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
        ({"depth": 0.7, "size": 60000}, "too shallow"),
        ({"lengths": [3000], "error_rate": 0.1, "size": 20000}, "long and noisy"),
        ({"lengths": [8]}, "no read has 11 known bases"),
    ],
)
def test_reads_pass_through_when_nothing_can_be_learned(recipe, reason):
    _, summary = corrected(simulate(**recipe), discard=True, trim=True)
    assert Path("in.cor.fq").read_bytes() == Path("in.fq").read_bytes()
    assert "pass through unchanged" in summary.warnings[0] and reason in summary.warnings[0]


def test_very_uneven_depth_gets_a_warning():
    names = [
        simulate(size=size, depth=depth, seed=size).write(Path(f"{size}.fq"))
        for size, depth in [(9000, 6), (3000, 40), (1000, 500)]
    ]
    assert "depth is very uneven" in gpulighter.correct(names).warnings[0]


def test_parameters_that_are_off_never_fail_silently(small):
    def warnings(reads, **options):
        return " ".join(corrected(reads, **options)[1].warnings)

    assert "k-mers are trusted" in warnings(small, method="lighter", alpha=0.9)
    assert "k-mers are trusted" in warnings(small, alpha=0.001)
    assert "too short" in warnings(small, k=7)
    assert "no read is as long as k" in warnings(simulate(lengths=[50]), k=55)


@pytest.mark.parametrize("depth", [8, 30])
def test_error_free_reads_stay_as_they_are(depth):
    reads = simulate(size=20000, depth=depth, error_rate=0, n_rate=0)
    assert corrected(reads)[0] == reads.truth


def test_both_alleles_of_a_heterozygous_site_survive():
    reads = simulate(size=20000, depth=30, heterozygosity=0.01)
    sequences, _ = corrected(reads)
    assert reads.false_corrections(sequences) <= 0.005 * (20000 * 0.01 * 30)
    assert reads.errors_in(sequences) < reads.errors / 40


@pytest.mark.parametrize("quality", ["I", ">", "#"])
def test_indels_and_adapter_tails_are_not_rewritten(small, quality):
    odd = []
    for cut in range(30, 97):
        read = small.genome[40 * cut :][:110]
        odd += [read[:cut] + read[cut + 1 : 101], read[:cut] + "A" + read[cut:99], (read[:cut] + ADAPTER * 2)[:100]]
    sequences, _ = corrected(small.plus(*odd, quality=quality))
    changes = [
        sum(a != b for a, b in zip(*pair, strict=True)) for pair in zip(odd, sequences[-len(odd) :], strict=True)
    ]
    # The last few bases after an indel cannot be told from substitutions; only bases marked as junk give way further.
    assert max(changes) <= (2 if quality != "#" else 8)
    assert np.mean(changes) < (0.25 if quality != "#" else 1)


def test_a_tie_between_two_alleles_is_left_alone():
    flank, site = random_bases(3000, seed=5), 1500
    alleles = [flank[:site] + base + flank[site + 1 :] for base in "AC"]
    tiles = [allele[start : start + 100] for allele in alleles for start in range(0, 2900, 5)]
    Path("in.fq").write_text(
        "".join(f"@r\n{substituted(tile, number % 400)}\n+\n{'I' * 100}\n" for number, tile in enumerate(tiles))
    )
    trusted = gpulighter.TrustedSet.build("in.fq", k=21)
    for third in "GN":
        read = alleles[0][site - 50 : site] + third + alleles[0][site + 1 : site + 50]
        assert trusted.correct([read], ["I" * 100]) == [read]
    assert trusted.correct([substituted(alleles[1][site - 50 : site + 50], 20)]) == [alleles[1][site - 50 : site + 50]]


def test_the_correction_limit_undoes_only_the_crowded_cluster(small):
    true = small.genome[1000:1150]
    for method in ("adaptive", "lighter"):
        sequences, _ = corrected(
            small.plus(substituted(true, 30, 100, 110)), method=method, max_corrections=1, annotate=True
        )
        assert sequences[-1] == substituted(true, 100, 110)
        assert reads_in("in.cor.fq")[-1].name.endswith("cor oc")


@pytest.mark.parametrize(
    ("name", "options", "most_left", "most_false"),
    [
        ("human-hiseq", {"genome_size": 100400}, 400, 90),
        ("human-novaseq", {"genome_size": 200300}, 320, 40),
        ("lambda", {"genome_size": 48500}, 1800, 300),
        ("human-hiseq", {}, 560, None),
        ("human-hiseq", {"genome_size": "100m"}, 560, None),
        ("human-hiseq", {"genome_size": "10k"}, 560, None),
        ("human-hiseq", {"genome_size": 100400, "method": "lighter", "k": 19}, 530, None),
        ("human-novaseq", {"genome_size": 200300, "method": "lighter", "k": 23}, 415, None),
    ],
)
def test_real_reads(name, options, most_left, most_false):
    def bases(content, first, step):
        return np.frombuffer(b"".join(gzip.decompress(content).split(b"\n")[first::step]).upper(), np.uint8)

    reads = shared(f"real/{name}.fq.gz")
    output = Path(gpulighter.correct(reads, **options).files[0].output)
    truth = bases(shared(f"real/{name}.truth.gz").read_bytes(), 0, 1)
    is_wrong = (truth != ord(".")) & (bases(output.read_bytes(), 1, 4) != truth)
    assert is_wrong.sum() <= most_left
    assert most_false is None or (is_wrong & (bases(reads.read_bytes(), 1, 4) == truth)).sum() <= most_false
