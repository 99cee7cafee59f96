"""Low-pass samples, whose repeats recur while their own loci do not, and flat qualities."""

import random
from dataclasses import replace
from pathlib import Path

import pytest

import gpulighter
from gpulighter import TrustedSet
from tests.support.libraries import bases, flattened, fragments, mutated, sequenced
from tests.support.reads import Read, corrected, fasta, sequences_in


@pytest.fixture(autouse=True)
def seeded():
    random.seed(7)


def skim(depth, divergence=0.04):
    """A fifth of the genome is copies of one repeat."""
    repeat, copies = bases(400), round(250 / depth)
    return fragments("".join(bases(1600) + mutated(repeat, divergence) for _ in range(copies)), depth)


@pytest.mark.parametrize("is_flat", [False, True])
@pytest.mark.parametrize(("depth", "divergence"), [(0.2, 0.02), (0.5, 0.1), (1, 0.04), (3, 0.02), (3, 0.08), (6, 0.04)])
def test_no_more_bases_come_out_wrong_than_went_in(depth, divergence, is_flat):
    reads = sequenced(skim(depth, divergence), low_quality_errors=0.002, high_quality_errors=0.0001)
    sequences, summary = corrected(flattened(reads) if is_flat else reads)
    assert reads.errors_in(sequences) <= reads.errors * (1 if is_flat or depth < 3 else 0.6)
    assert reads.false_corrections(sequences) <= reads.errors / 8
    assert not any(word in warning for warning in summary.warnings for word in ("UMI", "library of", "indel"))


def test_low_quality_bases_of_a_skim_are_still_corrected():
    reads = sequenced(skim(0.5))
    sequences, summary = corrected(reads)
    assert reads.errors_in(sequences) < 0.95 * reads.errors
    assert summary.files[0].good_bases_corrected <= 2
    assert "low-quality bases are corrected, but most high-quality ones are left" in summary.warnings[-1]


@pytest.mark.parametrize("name", ["lite.fq", "in.fa"])
def test_a_skim_without_telling_qualities_passes_through_and_says_why(name):
    reads = flattened(sequenced(skim(0.5)))
    Path(name).write_text(fasta(reads.reads)) if name == "in.fa" else reads.write(name)
    summary = gpulighter.correct(name, discard=True, report="page.html")
    assert Path(summary.files[0].output).read_bytes() == Path(name).read_bytes()
    assert summary.warnings[-1].startswith("the reads are written unchanged: many reads hold k-mers")
    assert "Nothing was corrected" in Path("page.html").read_text()


def test_a_saved_set_keeps_its_caution():
    reads = sequenced(skim(0.5))
    expected = corrected(reads, save_trusted="set.glt")[0]
    sequences, qualities = ([read[field] for read in reads.reads] for field in (1, 2))
    assert TrustedSet.load("set.glt").correct(sequences, qualities) == expected
    assert corrected(reads, load_trusted="set.glt")[0] == expected
    # Releases from before `relative_discount` refuse a cost below 1.
    assert b'"relative_cost": 1, "relative_discount"' in Path("set.glt").read_bytes()


@pytest.mark.parametrize("is_converted", [False, True])
def test_the_repeats_of_a_skim_are_not_reported_as_its_genome(is_converted):
    reads = sequenced([true.replace("C", "T") if is_converted else true for true in skim(0.3)])
    found, job = gpulighter.survey(reads.write("in.fq")), gpulighter.correct("in.fq", genome_size="2m")
    for result in (found, job):
        assert (result.estimated_genome_size, result.estimated_depth, result.estimated_error_rate) == (None,) * 3
        assert sum("too low to estimate a genome size" in warning for warning in result.warnings) == 1
        assert not any("contradicts" in warning or "could not be corrected" in warning for warning in result.warnings)


def test_noisy_reads_are_corrected_although_flat_qualities_hide_them():
    truth = fragments(bases(30_000), 36, 150)
    reads = flattened(
        sequenced(truth[::20], low_quality_errors=0.06).mixed_with(sequenced(truth, low_quality_errors=0.0004))
    )
    sequences, summary = corrected(reads)
    assert reads.errors_in(sequences) < reads.errors / 50
    assert [warning.split(", as in")[0] for warning in summary.warnings] == [
        "in.fq: the base qualities are flat within each read"
    ]


@pytest.mark.parametrize("lengths", [[0], [0, 1, 9], [15, 20]])
def test_reads_shorter_than_k_change_nothing(lengths):
    alone = sequenced(fragments(bases(20_000), 20, 60))
    dimer = bases(20)
    short = [Read(f"s{number}", dimer[:length], "," * length) for number in range(12_000) for length in lengths]
    mixed = replace(alone, reads=[*alone.reads, *short])

    def figures(reads):
        found, job = gpulighter.survey(reads.write("in.fq")), gpulighter.correct("in.fq")
        estimates = [value for result in (found, job) for name, value in vars(result).items() if "estimated" in name]
        return estimates, job.k, job.alpha, job.warnings, sequences_in("in.cor.fq")[: len(alone.reads)]

    assert figures(mixed) == figures(alone)


def test_a_genome_without_paralogues_loses_high_quality_errors_at_low_coverage_too():
    reads = sequenced(fragments(bases(600_000), 3), low_quality_errors=0, high_quality_errors=1.5e-4)
    sequences = corrected(reads)[0]
    assert reads.errors_in(sequences) < 0.7 * reads.errors and reads.false_corrections(sequences) <= 2
