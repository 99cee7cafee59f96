"""What the survey and the adaptive method choose, each on a sample that calls for it."""

from dataclasses import replace

import numpy as np
import pytest

from gpulighter import TrustedSet
from gpulighter._backends.cpu.backend import CpuBackend
from gpulighter._layout import EVERY_READ
from tests.support.reads import corrected, exact, genome_with_repeats, random_bases, simulate, substituted


def with_repeats(depth, **recipe):
    genome = genome_with_repeats(copies=40) + random_bases(10_000, 99)
    return simulate(genome=genome, depth=depth, lengths=[150], error_rate=0.002, **recipe)


def learned(reads):
    return TrustedSet.build(reads.write("in.fq"))._info


def left_in(reads):
    return reads.errors_in(corrected(reads)[0])


def share_of_reads(monkeypatch, name, reads):
    """That a pass works on in full."""
    rates, run = [], getattr(CpuBackend, name)
    monkeypatch.setattr(CpuBackend, name, lambda *given: rates.append(given[3].read_rate) or run(*given))
    corrected(reads, device="cpu")
    return rates[0] / EVERY_READ


class TestLength:
    @pytest.mark.parametrize(("depth", "k"), [(15, 43), (30, 47), (70, 63)])
    def test_repeats_get_as_long_a_k_as_the_depth_affords(self, depth, k):
        assert corrected(with_repeats(depth, heterozygosity=0.001))[1].k == k

    def test_short_reads_keep_room_for_a_clean_kmer(self):
        assert corrected(simulate(size=5000, depth=60, lengths=[40], error_rate=0.002))[1].k == 21

    def test_reads_with_low_quality_bases_in_every_long_kmer_keep_k_short(self):
        clean, random = simulate(size=4000, depth=120, lengths=[150], error_rate=0.0005), np.random.default_rng(0)
        low_quality = simulate(genome=clean.genome, depth=3, lengths=[150], error_rate=0, n_rate=0, seed=2)
        wrong = (substituted(true, *np.arange(7, 150, 8)[random.random(18) < 0.3]) for true in low_quality.truth)
        reads = [read._replace(quality=("IIIIIII0" * 19)[:150]) for read in exact(*wrong).reads]
        assert left_in(clean.mixed_with(replace(low_quality, reads=reads))) <= 5


class TestSampling:
    def test_a_minor_strain_is_told_from_errors(self):
        major = simulate(size=6000, depth=100, error_rate=0.003)
        minor = simulate(genome=substituted(major.genome, *range(50, 6000, 100)), depth=8, error_rate=0.003, seed=2)
        mixture = major.mixed_with(minor)
        sequences, summary = corrected(mixture)
        assert mixture.false_corrections(sequences) <= 20
        assert summary.sampled_filter.false_positive_rate < 0.025

    def test_a_shallow_sample_keeps_supportes_and_small_filters(self):
        _, summary = corrected(simulate(size=40_000, depth=4))
        assert summary.estimated_genome_size == pytest.approx(40_000, rel=0.1)
        assert summary.alpha == 0.4
        assert 2 * summary.trusted_filter.bytes < 8 * 40_000

    def test_reads_of_an_even_haploid_sample_sit_out_so_that_fewer_errors_are_trusted(self, monkeypatch):
        reads = simulate(size=30_000, depth=50)
        sequences, some = corrected(reads)
        monkeypatch.setattr("gpulighter._methods.adaptive.parameters.MIN_TESTED_SHARE", 1)
        assert some.trusted_filter.occupancy < 0.99 * corrected(reads)[1].trusted_filter.occupancy
        assert reads.errors_in(sequences) < reads.errors / 1000

    def test_no_read_of_a_low_coverage_sample_sits_out(self, monkeypatch):
        assert share_of_reads(monkeypatch, "trust", simulate(size=20_000, depth=10)) == 1

    def test_most_reads_of_a_high_coverage_sample_add_no_strong_short_kmers(self, monkeypatch):
        assert 0.1 < share_of_reads(monkeypatch, "shorten", with_repeats(70)) < 0.2

    def test_errors_that_recur_at_great_depth_stay_out_of_the_trusted_set(self):
        high_coverage = simulate(size=600, depth=5000, error_rate=0.005, lengths=[150])
        assert corrected(high_coverage)[1].trusted_filter.occupancy < 0.28

    def test_high_coverage_shotgun_reads_do_not_pass_for_amplicons(self):
        assert 2 * corrected(simulate(size=500, depth=1000))[1].trusted_filter.bytes <= 7 * 500

    def test_a_high_coverage_part_does_not_starve_a_low_coverage_one(self):
        assert left_in(simulate(size=20_000, depth=8).mixed_with(simulate(size=3000, depth=400, seed=2))) <= 125

    def test_a_high_coverage_read_without_a_clean_kmer_does_not_pass_for_thin(self):
        plasmid = simulate(size=500, depth=3000, error_rate=0.005, seed=2)
        assert left_in(simulate(size=10_000, error_rate=0.005).mixed_with(plasmid)) <= 110


class TestSurvey:
    def test_parts_at_many_depths_are_uneven(self):
        parts = [simulate(size=3000, depth=depth, seed=depth) for depth in (4, 8, 16, 30, 60, 100)]
        _, summary = corrected(parts[0].mixed_with(*parts[1:]))
        assert summary.estimated_genome_size == pytest.approx(18_000, rel=0.15)

    def test_one_small_part_with_most_of_the_reads_is_uneven(self):
        _, summary = corrected(simulate(size=10_000).mixed_with(simulate(size=300, depth=3000, seed=2)))
        assert "coverage is very uneven" in summary.warnings[0]

    def test_a_high_coverage_part_is_corrected_however_low_coverage_the_rest(self):
        organelle = simulate(size=500, depth=60, seed=2)
        skim = simulate(size=600_000, depth=0.5).mixed_with(organelle)
        assert organelle.errors_in(organelle.as_corrected_in(skim, corrected(skim)[0])) < organelle.errors / 4

    @pytest.mark.parametrize("share", [0.85, 1.8])
    def test_a_genome_size_that_is_somewhat_off_is_used(self, small, share):
        _, summary = corrected(small, genome_size=round(6000 * share))
        assert (2 * summary.trusted_filter.bytes, summary.warnings) == (pytest.approx(7 * 6000 * share, rel=0.01), ())

    def test_junk_does_not_dilute_the_error_rate(self, small):
        assert learned(small.mixed_with(exact(*["G" * 100] * 1800))).error_rate == pytest.approx(0.01, rel=0.15)

    @pytest.mark.parametrize(
        ("reads", "reason"),
        [
            (lambda: simulate(size=60_000, depth=1.8), "too low"),
            (lambda: simulate(size=2000, depth=200, error_rate=0.11), "too noisy"),
            (lambda: simulate(size=5000, depth=60, lengths=[2000], error_rate=0.05), "long and noisy"),
            (lambda: exact(*[random_bases(30)] * 3), "too little sequence"),
        ],
    )
    def test_what_cannot_be_learned_from_is_named(self, reads, reason):
        assert reason in corrected(reads())[1].warnings[0]


class TestCosts:
    def test_a_weak_allele_yields_at_any_base_only_in_a_haploid_sample(self):
        haploid, diploid = (simulate(size=30_000, heterozygosity=rate, error_rate=0.002) for rate in (0, 0.001))
        assert learned(diploid).weak_allele_cost <= 37 < 44 < learned(haploid).weak_allele_cost <= 54

    def test_however_often_errors_recur_leaving_the_set_stays_costlier_than_a_weak_allele(self):
        assert learned(with_repeats(70)).weak_allele_cost <= 54
        assert learned(simulate(size=20_000, depth=100, error_rate=0.003)).weak_allele_cost == 54

    def test_in_amplicons_a_weak_allele_never_yields_at_a_very_high_quality_base(self):
        amplicons = exact(*[random_bases(100, seed) for seed in range(200)] * 40)
        reads = [
            read._replace(sequence=substituted(read.sequence, at), quality="I" * at + "+" + "I" * (99 - at))
            for read, at in zip(amplicons.reads, np.random.default_rng(0).integers(100, size=8000), strict=True)
        ]
        assert learned(replace(amplicons, reads=reads)).weak_allele_cost <= 33

    def test_more_than_eight_changes_in_a_window_are_made_only_on_request(self, small):
        trusted, true = TrustedSet.build(small.write("in.fq")), small.genome[1000:1150]
        read, scores = substituted(true, *range(66, 84, 2)), "I" * 66 + "=I" * 9 + "I" * 66
        assert trusted.correct([read], [scores]) == [read]
        assert trusted.correct([read], [scores], max_corrections=9) == [true]

    def test_a_fair_allele_never_yields_at_a_very_high_quality_base(self):
        assert learned(simulate(size=4000, depth=120, lengths=[150], error_rate=0.0005)).fair_allele_cost <= 33

    def test_a_fair_allele_yields_at_few_high_quality_bases(self, small):
        info = learned(small)
        assert sum(cost <= info.fair_allele_cost for cost in info.substitution_costs[25:41]) <= 2

    def test_fair_alleles_of_a_strain_hardly_yield(self):
        major = simulate(size=6000, depth=100, error_rate=0.003)
        minor = simulate(genome=substituted(major.genome, *range(50, 6000, 100)), depth=8, error_rate=0.003, seed=2)
        assert learned(major.mixed_with(minor)).fair_allele_cost <= 10

    def test_paralogues_are_expected_only_beside_low_coverage_sequence(self, small):
        assert learned(simulate(size=20_000, depth=10)).paralogue_cost < 30 < learned(small).paralogue_cost == 70
