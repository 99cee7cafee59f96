"""Bases that differ from the genome and are no errors."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import gpulighter
from tests.support.reads import (
    ADAPTER,
    corrected,
    differences,
    exact,
    random_bases,
    reverse_complement,
    sequences_in,
    simulate,
)


def tagged(reads, length):
    """Each read opens with random bases."""
    tags = [random_bases(length, seed) for seed in range(len(reads.reads))]
    opened = [
        read._replace(sequence=tag + read.sequence, quality="I" * length + read.quality)
        for tag, read in zip(tags, reads.reads, strict=True)
    ]
    return replace(reads, reads=opened, truth=[tag + true for tag, true in zip(tags, reads.truth, strict=True)])


def starts(sequences, length):
    return [sequence[:length] for sequence in sequences]


@pytest.mark.parametrize("length", [1, 3, 8, 26])
@pytest.mark.parametrize("method", ["adaptive", "lighter", "zec"])
def test_umis_are_noticed_kept_and_reported(small, method, length):
    reads = tagged(small, length)
    sequences, summary = corrected(reads, method=method)
    assert starts(sequences, length) == starts(reads.truth, length)
    assert reads.errors_in(sequences) < reads.errors / 10
    assert summary.files[0].protected_start == (length, length)
    assert f"in.fq: no genome matches the first {f'{length} bases' if length > 1 else 'base'} of" in summary.warnings[0]


def test_each_file_has_its_own_length(small):
    first, second = tagged(small, 6), simulate(genome=small.genome, seed=2)
    summary = gpulighter.correct([first.write(Path("1.fq")), second.write(Path("2.fq"))], paired=True)
    assert [file.protected_start for file in summary.files] == [(6, 6), (0, 0)]
    assert second.errors_in(sequences_in("2.cor.fq")) < second.errors / 100


def test_interleaved_mates_have_their_own_lengths(small, tiny_cells):
    first, second = tagged(small, 6), simulate(genome=small.genome, seed=2)
    both = replace(small, reads=[read for pair in zip(first.reads, second.reads, strict=True) for read in pair])
    sequences, summary = corrected(both, batch_size=7)
    assert summary.files[0].protected_start == (6, 0)
    assert starts(sequences[::2], 6) == starts(first.truth, 6)
    assert differences(starts(sequences[1::2], 6), starts(second.truth, 6)) <= 3


def test_protect_start_says_so_outright(cli, small):
    cli(small.write("1.fq"), small.write("2.fq"), "--protect-start", "40,0")
    as_read = [read.sequence for read in small.reads]
    assert starts(sequences_in("1.cor.fq"), 40) == starts(as_read, 40) != starts(sequences_in("2.cor.fq"), 40)
    assert differences(sequences_in("1.cor.fq"), as_read) > small.errors / 2
    cli("1.fq", "--protect-start", "500")
    assert sequences_in("1.cor.fq") == as_read


@pytest.mark.parametrize("lengths", ["-1", "a", "1,2,3", "", "4,4"])
def test_lengths_that_make_no_sense_are_refused(cli, reads_fq, lengths):
    assert "--protect-start" in cli(reads_fq, f"--protect-start={lengths}", code=2).error


def test_bisulfite_conversion_is_named_and_its_calls_are_kept():
    genome, random, reads = random_bases(10000), np.random.default_rng(1), []
    for strand in [genome, reverse_complement(genome)] * 2000:
        bases = strand[random.integers(9900) :][:101]
        stays = [bases[at : at + 2] == "CG" and random.random() < 0.85 for at in range(100)]
        reads.append(
            "".join("T" if base == "C" and not kept else base for base, kept in zip(bases, stays, strict=False))
        )
    sequences, summary = corrected(exact(*reads))
    assert "bisulfite" in summary.warnings[0]
    assert sequences == reads


def test_ancient_damage_is_named_and_kept(small):
    random = np.random.default_rng(1)
    is_damaged = [
        true[0] == read.sequence[0] == "C" and random.random() < 0.3
        for read, true in zip(small.reads, small.truth, strict=True)
    ]
    reads = [
        read._replace(sequence="T" + read.sequence[1:]) if hit else read
        for read, hit in zip(small.reads, is_damaged, strict=True)
    ]
    sequences, summary = corrected(replace(small, reads=reads))
    assert "ancient DNA" in summary.warnings[0]
    assert {sequence[0] for sequence, hit in zip(sequences, is_damaged, strict=True) if hit} == {"T"}
    assert small.errors_in(sequences) - sum(is_damaged) < small.errors / 4


JUNCTIONS = {
    "deletion": lambda read, cut: read[:cut] + read[cut + 1 :],
    "insertion": lambda read, cut: read[:cut] + "A" + read[cut:],
    "adapter": lambda read, cut: read[:cut] + ADAPTER * 2,
    "chimera": lambda read, cut: read[:cut] + read[-100:],
    "unsplit mates": lambda read, cut: read[:cut] + reverse_complement(read[:300]),
}


@pytest.mark.parametrize("quality", ["I", ">", ",", "#"])
@pytest.mark.parametrize("kind", JUNCTIONS)
def test_junctions_are_not_smoothed_over(small, kind, quality):
    """Near the end of a read, a junction among low-quality bases cannot be told from substitutions."""
    odd = [JUNCTIONS[kind](small.genome[40 * cut :][:1000], cut)[:100] for cut in range(32, 69)]
    sequences, _ = corrected(small.plus(*odd, quality=quality))
    assert differences(odd, sequences[-len(odd) :]) <= (0 if quality in "I>" else len(odd) / 4)


@pytest.mark.parametrize(("quality", "most", "mean"), [("I", 2, 0.25), (">", 2, 0.25), ("#", 8, 1)])
def test_few_bases_give_way_behind_a_junction_near_the_end(small, quality, most, mean):
    kinds = [JUNCTIONS[kind] for kind in ("deletion", "insertion", "adapter")]
    odd = [kind(small.genome[40 * cut :][:110], cut)[:100] for cut in range(30, 97) for kind in kinds]
    sequences, _ = corrected(small.plus(*odd, quality=quality))
    changes = [differences([read], [after]) for read, after in zip(odd, sequences[-len(odd) :], strict=True)]
    assert max(changes) <= most and np.mean(changes) < mean
