"""Genomes with repeats, and reads that run into their adapter."""

from dataclasses import replace

import pytest

from gpulighter import TrustedSet
from tests.support.reads import (
    ADAPTER,
    corrected,
    exact,
    genome_with_repeats,
    random_bases,
    simulate,
    substituted,
    with_adapters,
)

NEXTERA = "CTGTCTCTTATACACATCTCCGAGCCCACGAGAC"


@pytest.fixture(scope="module")
def genome():
    return genome_with_repeats(copies=40) + random_bases(24_000, 99)


@pytest.fixture(scope="module")
def clean(genome):
    return simulate(genome=genome, lengths=[150], error_rate=0.002)


@pytest.fixture(scope="module")
def trusted(clean, tmp_path_factory):
    return TrustedSet.build(clean.write(tmp_path_factory.mktemp("repeats") / "in.fq"))


def in_memory(trusted, reads):
    return trusted.correct(*zip(*[read[1:] for read in reads.reads], strict=True))


@pytest.mark.parametrize("depth", [15, 30, 70])
def test_the_survey_counts_every_copy_and_takes_none_for_errors(genome, depth):
    _, summary = corrected(simulate(genome=genome, depth=depth, lengths=[150], error_rate=0.002))
    assert summary.estimated_genome_size == pytest.approx(len(genome), rel=0.07)
    assert summary.estimated_depth == pytest.approx(depth, rel=0.07)
    assert summary.estimated_error_rate == pytest.approx(0.002, rel=0.2)
    assert summary.sampled_filter.bytes + summary.trusted_filter.bytes <= 7 * len(genome)
    assert not summary.warnings


def test_two_k_serve_repeats_and_noisy_reads_better_than_either(genome, clean):
    noisy = simulate(genome=genome, depth=1, lengths=[150], error_rate=0.06, seed=2)
    mixture, left = clean.mixed_with(noisy), {}
    for k in (None, 23, 47):
        sequences, summary = corrected(mixture, k=k)
        left[k] = [part.errors_in(part.as_corrected_in(mixture, sequences)) for part in (clean, noisy)]
        assert (summary.k, "shorten" in summary.seconds) == (k or 47, k is None)
    assert left[None][0] < left[23][0] / 2
    assert left[None][1] < left[47][1] / 2


def test_a_genome_without_repeats_gets_no_extra_pass(small):
    assert "shorten" not in corrected(small)[1].seconds


def test_a_read_between_the_two_k_is_corrected(genome, trusted):
    assert trusted.correct([substituted(genome[-1000:-960], 35)], ["I" * 35 + "+IIII"]) == [genome[-1000:-960]]


def test_a_read_without_an_anchor_is_given_up_only_if_its_bases_are_safe(genome, trusted):
    true, errors = genome[-1000:-850], range(10, 150, 20)
    wrong, scores = substituted(true, *errors), "".join("+" if at in errors else "I" for at in range(150))
    assert trusted.correct([wrong, wrong], [scores, "I" * 150]) == [true, wrong]


def test_a_low_coverage_copy_keeps_the_high_quality_bases_that_it_shares_with_other_copies(genome, trusted):
    """Its k-mers are those of one copy, but for a base at which it is like another."""
    copies = [genome[start : start + 300] for start in range(0, 16_000, 400)]
    reads = [
        first[at - 75 : at] + second[at] + first[at + 1 : at + 75]
        for first in copies[:5]
        for second in copies
        for at in range(75, 225)
        if first[at] != second[at]
        and first[at - 22 : at] + first[at + 1 : at + 23] == second[at - 22 : at] + second[at + 1 : at + 23]
    ]
    assert len(reads) > 20
    assert trusted.correct(reads, ["I" * 150] * len(reads)) == reads


def test_an_error_inside_a_long_run_is_corrected_but_a_slip_is_not(genome):
    left, right = genome[-200:-141] + "C", "G" + genome[-100:]
    reads = simulate(genome=genome + left + "A" * 24 + right, lengths=[150], error_rate=0.002)
    trusted, true, slipped = TrustedSet.build(reads.write("in.fq")), left + "A" * 24 + right[:60], left + "A" * 23 + "G"
    assert trusted.correct([substituted(true, 64)], ["I" * 64 + "+" + "I" * 79]) == [true]
    assert trusted.correct([slipped], ["I" * 83 + "+"]) == [slipped]


@pytest.mark.parametrize("adapter", [ADAPTER, NEXTERA])
def test_inserts_are_corrected_and_stubs_stay(small, adapter):
    lengths = [1, 2, 3, 4, 6, 9, 12, 14, 16, 18, 20, 25, 40]
    stubs = with_adapters(simulate(genome=small.genome, depth=8, seed=3), lengths, adapter)
    mixture = simulate(genome=small.genome, depth=40).mixed_with(stubs)
    sequences = stubs.as_corrected_in(mixture, corrected(mixture)[0])
    assert stubs.false_corrections(sequences) == 0
    assert stubs.errors_in(sequences) <= stubs.errors / 100


def test_without_adapters_a_last_base_that_looks_like_one_is_corrected(small):
    ends = [stop for stop in range(100, 200) if small.genome[stop - 1] != "A"]
    wrong = replace(
        exact(*(small.genome[stop - 100 : stop - 1] + "A" for stop in ends[::10])),
        truth=[small.genome[stop - 100 : stop] for stop in ends[::10]],
    )
    assert in_memory(TrustedSet.build(small.write("in.fq")), wrong) == wrong.truth
