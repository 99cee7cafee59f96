"""The Python interface."""

import pytest

import gpulighter
from gpulighter import InputError, TrustedSet, UsageError
from tests.support import reference
from tests.support.files import DATA
from tests.support.reads import random_bases, reverse_complement, substituted


@pytest.fixture(scope="module")
def trusted(small, tmp_path_factory):
    return TrustedSet.build(small.write(tmp_path_factory.mktemp("set") / "reads.fq"))


def test_membership(trusted, small):
    kmer = small.genome[100 : 100 + trusted.k]
    assert kmer in trusted and reverse_complement(kmer) in trusted and kmer.lower() in trusted
    assert trusted.contains([substituted(kmer, 5), "N" + kmer[1:], kmer]) == [False, False, True]
    assert sum(trusted.contains(reference.kmers(random_bases(20000, 42), trusted.k))) < 100
    assert trusted.contains([]) == trusted.correct([]) == []


def test_sequences_in_memory(trusted, small):
    true = small.genome[:1000]
    assert trusted.correct(iter([substituted(true, 7, 500).lower(), "", "ACGT"])) == [true.lower(), "", "ACGT"]


def test_misuse_raises_the_packages_own_errors_and_prints_nothing(trusted, capfd):
    for error, misuse in [
        (UsageError, lambda: "ACGT" in trusted),
        (UsageError, lambda: trusted.correct("ACGT")),
        (UsageError, lambda: trusted.correct([b"ACGT"])),
        (UsageError, lambda: trusted.correct(["ACGT"], [])),
        (InputError, lambda: trusted.correct(["AC GT"])),
        (InputError, lambda: trusted.correct(["ACGT"], ["II"])),
        (InputError, lambda: TrustedSet.build(DATA / "version-1.genome.txt")),
        (InputError, lambda: gpulighter.correct("missing.fq")),
        (UsageError, lambda: gpulighter.correct([])),
        (UsageError, lambda: gpulighter.correct(3)),
        (UsageError, lambda: gpulighter.correct("reads.fq", k=21.5)),
    ]:
        with pytest.raises(error):
            misuse()
    assert tuple(capfd.readouterr()) == ("", "")


def test_the_library_logs_and_never_prints(reads_fq, capfd, caplog):
    stages = []
    summary = gpulighter.correct(reads_fq, genome_size=10, progress=lambda stage, done, total: stages.append(stage))
    assert tuple(capfd.readouterr()) == ("", "")
    assert (
        [record.getMessage() for record in caplog.records if record.name == "gpulighter"]
        == list(summary.warnings)
        != []
    )
    assert stages == ["survey", "sample", "trust", "correct"]
