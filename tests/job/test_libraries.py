"""Libraries whose variation is the point: the safeguard, shared ends, and --protect-quality."""

import json
import random
from dataclasses import replace
from pathlib import Path

import pytest

import gpulighter
from gpulighter import TrustedSet, UsageError
from tests.support.libraries import bases, mutated, sequenced, shotgun, unevenly
from tests.support.reads import (
    corrected,
    fasta,
    reverse_complement,
    sequences_in,
    simulate,
    substituted,
)


@pytest.fixture(autouse=True)
def seeded():
    random.seed(5)


def labelled():
    reads = shotgun(10_000, 50)
    return ["".join("C" if base == "T" and random.random() < 0.03 else base for base in read) for read in reads]


def inner_umis():
    return [read[:40] + bases(4) + read[44:] for read in shotgun(10_000, 50)]


def scattered_barcodes():
    return [
        read[:15] + bases(1) + read[16:45] + bases(1) + read[46:75] + bases(1) + read[76:]
        for read in shotgun(10_000, 50)
    ]


def codons():
    gene = bases(120)
    return [gene[:at] + bases(3) + gene[at + 3 :] for at in range(15, 105, 3) for _ in range(24)] * 14 + [gene] * 3000


def error_prone_clones():
    gene = bases(120)
    return [mutated(gene, 0.015) for _ in range(600)] * 15


def repertoire():
    ancestor, joint = bases(130), bases(30)
    genes = [mutated(ancestor, 0.08) for _ in range(10)]
    return unevenly(
        [mutated(random.choice(genes), random.choice([0, 0.01, 0.05])) + bases(8) + joint for _ in range(2000)], 8000
    )


@pytest.mark.parametrize(
    ("library", "named"),
    [
        (labelled, "in substitutions that read C for T, as with metabolic labelling"),
        (inner_umis, "in cycles 37 to 48, as with a UMI"),
        (scattered_barcodes, "in cycles 12 to 20 and 42 to 50 and 72 to 80"),
        (codons, "library of variants"),
        (error_prone_clones, "library of variants"),
        (repertoire, "an immune repertoire"),
    ],
)
def test_high_quality_bases_stay_where_changes_gather_and_low_quality_ones_are_corrected(library, named):
    reads = sequenced(library())
    sequences, summary = corrected(reads)
    assert reads.false_corrections(sequences) <= 3
    assert reads.errors_in(sequences) < 0.6 * reads.errors
    assert [named in warning for warning in summary.warnings if "uneven" not in warning] == [True]


@pytest.mark.parametrize("library", [labelled, inner_umis])
def test_errors_at_other_high_quality_bases_are_still_corrected(library):
    reads = sequenced(library(), high_quality_errors=0.0003)
    sequences, summary = corrected(reads)
    assert summary.files[0].good_bases_corrected > 0.6 * 0.0003 * summary.files[0].bases
    assert reads.false_corrections(sequences) <= 3


def test_both_mates_get_one_warning():
    truth = inner_umis()
    files = [sequenced(truth[mate::2]).write(Path(f"{mate}.fq")) for mate in (0, 1)]
    [warning] = [warning for warning in gpulighter.correct(files).warnings if "uneven" not in warning]
    assert warning.startswith("0.fq, 1.fq: mismatches at high-quality bases are enriched in cycles")


@pytest.mark.parametrize("shape", ["shotgun", "amplicons"])
def test_errors_that_qualities_do_not_show_are_no_library(shape):
    truth = shotgun(10_000, 50) if shape == "shotgun" else [bases(100) for _ in range(5)] * 1000
    reads = sequenced(truth, low_quality_errors=0.001, high_quality_errors=0.01)
    sequences, summary = corrected(reads)
    assert not summary.warnings
    assert reads.errors_in(sequences) < reads.errors / 20


def test_one_quality_for_a_whole_read_shows_no_gathering():
    reads = sequenced(inner_umis())
    lite = replace(reads, reads=[read._replace(quality="?" * 100) for read in reads.reads])
    assert not [warning for warning in corrected(lite)[1].warnings if "gather" in warning]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("depth", [6, 60])
def test_a_balanced_allele_stays_wherever_it_lies_in_an_amplicon(depth, seed):
    amplicons = [bases(100) for _ in range(100)]
    truth = (amplicons + [substituted(amplicon, at) for at, amplicon in enumerate(amplicons)]) * depth
    reads = sequenced([random.choice([str, reverse_complement])(true) for true in truth], high_quality_errors=0.0002)
    sequences, summary = corrected(reads, seed=seed)
    assert reads.false_corrections(sequences) == 0
    assert reads.errors_in(sequences) < reads.errors / 15
    assert not summary.warnings


def test_amplicons_are_learned_to_their_last_base():
    amplicons = [bases(150) for _ in range(60)]
    trusted = TrustedSet.build(sequenced(amplicons * 40).write("in.fq"))
    assert all(
        trusted.contains([end for amplicon in amplicons for end in (amplicon[: trusted.k], amplicon[-trusted.k :])])
    )
    assert gpulighter.correct("in.fq", trim=True).files[0].trimmed <= 2


@pytest.mark.parametrize("method", ["adaptive", "lighter", "quake", "zec"])
def test_no_base_of_the_protected_quality_is_changed(method):
    reads = simulate()
    reads = replace(reads, reads=[read._replace(quality=read.quality.replace("#", "I")) for read in reads.reads])
    sequences, _ = corrected(reads, method=method, protect_quality=17)
    rows = zip(reads.reads, sequences, strict=True)
    changed = {
        score
        for read, new in rows
        for old, base, score in zip(read.sequence, new, read.quality, strict=True)
        if old != base
    }
    assert max(changed) == chr(33 + 16)


def test_a_set_in_memory_protects_qualities_too(small, reads_fq):
    trusted, true = TrustedSet.build(reads_fq), small.genome[:100]
    wrong, scores = substituted(true, 20, 70), "5" * 50 + "4" * 50
    assert trusted.correct([wrong], [scores], protect_quality=20) == [substituted(true, 20)]
    with pytest.raises(UsageError, match="needs qualities"):
        trusted.correct([wrong], protect_quality=20)


def test_a_promise_that_cannot_be_kept_is_refused(cli, small, reads_fq):
    Path("in.fa").write_text(fasta(small.reads))
    assert "in.fa: FASTA has no qualities" in cli("in.fa", "--protect-quality", 20, code=1).error
    assert "exclude each other" in cli(reads_fq, "--protect-quality", 20, "--ignore-quality", code=2).error
    assert "from 1 to 62" in cli(reads_fq, "--protect-quality", 0, code=2).error


def test_changes_at_high_quality_bases_are_counted_everywhere(cli, small, reads_fq):
    finished = cli(reads_fq, "--json", "run.json", "--report", "page.html")
    rows = zip(small.reads, sequences_in("reads.cor.fq"), strict=True)
    count = sum(
        old != base and score >= "5"
        for read, new in rows
        for old, base, score in zip(read.sequence, new, read.quality, strict=True)
    )
    assert json.loads(Path("run.json").read_text())["files"][0]["good_bases_corrected"] == count > 100
    assert f"({count:,} of them had a quality of Q20 or more)" in finished.stderr
    assert f"<td>{count:,}</td>" in Path("page.html").read_text()


@pytest.mark.parametrize(
    ("high_quality_errors", "opening"), [(0.0002, "Correction went well"), (0.005, "Far more high-quality bases")]
)
def test_the_verdict_weighs_the_changes_at_high_quality_bases(high_quality_errors, opening):
    corrected(sequenced(shotgun(10_000, 40), high_quality_errors=high_quality_errors), report="page.html")
    assert opening in Path("page.html").read_text()


@pytest.mark.parametrize(("cycles", "share"), [([0], 0.005), ([0, 1, 2], 0.05), ([50], 0.15), ([20, 50, 99], 0.03)])
def test_bad_cycles_are_no_umi_and_are_corrected(cycles, share):
    reads = sequenced(shotgun(20_000, 30), low_quality_errors=0.001)
    spoiled = [
        read._replace(sequence=substituted(read.sequence, *(cycle for cycle in cycles if random.random() < share)))
        for read in reads.reads
    ]
    reads = replace(reads, reads=spoiled)
    sequences, summary = corrected(reads)
    assert not summary.warnings
    assert reads.errors_in(sequences) < reads.errors / 10


def test_no_cycle_past_the_end_of_the_reads_is_named():
    _, summary = corrected(sequenced([read[:97] + bases(3) for read in shotgun(10_000, 50)]))
    assert "in cycles 94 to 100, as with a UMI" in summary.warnings[-1]
