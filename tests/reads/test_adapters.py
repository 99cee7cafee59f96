"""Adapters are learned from the reads, and nothing else is taken for one."""

import random
from dataclasses import replace

import pytest

import gpulighter
from gpulighter._reads.parsing.adapters import KNOWN_ADAPTERS, learn_adapters
from gpulighter._reads.parsing.in_memory import block_of
from tests.support.libraries import bases, fragments, mutated, sequenced, unevenly
from tests.support.reads import corrected, random_bases, sequences_in

UNKNOWN, OTHER = random_bases(40, 11), random_bases(40, 12)


@pytest.fixture(autouse=True)
def seeded():
    random.seed(2)


def learned(sequences):
    found = learn_adapters([block_of([sequence.encode() for sequence in sequences], None)])
    return found and (found.even[:12], found.odd[:12])


def read_into(adapter, inserts, median=110):
    return [(insert[: max(round(random.gauss(median, 25)), 20)] + adapter + "G" * 100)[:100] for insert in inserts]


@pytest.mark.parametrize("median", [50, 90, 125])
@pytest.mark.parametrize("seed", range(4))
def test_an_adapter_that_nobody_has_named_is_learned(seed, median):
    adapter = random_bases(60, seed)
    reads = sequenced(read_into(adapter, fragments(bases(20_000), 30, 200), median))
    assert learned([read.sequence for read in reads.reads]) == (adapter[:12],) * 2


def test_lower_case_and_u_hide_no_adapter():
    reads = read_into(UNKNOWN, fragments(bases(20_000), 20, 200))
    assert learned([read.lower().replace("t", "u") for read in reads]) == (UNKNOWN[:12],) * 2


@pytest.mark.parametrize("adapter", KNOWN_ADAPTERS)
def test_a_known_adapter_is_found_in_a_few_reads(adapter):
    reads = [bases(100) for _ in range(30)] + [bases(length) + adapter + bases(88 - length) for length in (60, 75, 85)]
    assert learned(reads) == (adapter,) * 2


def test_interleaved_mates_have_their_own():
    mates = [read_into(adapter, fragments(bases(20_000), 20, 200)) for adapter in (UNKNOWN, OTHER)]
    assert learned([read for pair in zip(*mates, strict=True) for read in pair]) == (UNKNOWN[:12], OTHER[:12])


def repeats(is_converted):
    repeat = bases(300)
    reads = fragments("".join(bases(500) + mutated(repeat, 0.01) for _ in range(1500)), 1)
    return [read.replace("C", "T") for read in reads] if is_converted else reads


def tails():
    transcripts = [bases(300) + "A" * 100 for _ in range(30)]
    return [sequence[random.randrange(200, 280) :][:100] for sequence in unevenly(transcripts, 8000)]


def microsatellites():
    return [(bases(random.randrange(20, 100)) + "CA" * 50)[:100] for _ in range(500)] + ["TG" * 50] * 100


def primers_behind_staggered_umis():
    amplicon = bases(100)
    return [(bases(random.randrange(18, 21)) + amplicon)[:100] for _ in range(3000)]


@pytest.mark.parametrize(
    "library",
    [lambda: repeats(False), lambda: repeats(True), tails, microsatellites, primers_behind_staggered_umis, list],
    ids=["repeat", "converted repeat", "poly-A", "microsatellite", "primer", "no reads"],
)
def test_other_common_sequence_is_no_adapter(library):
    assert learned(library()) is None


def test_a_genome_may_hold_a_known_adapter():
    assert learned(fragments(bases(1000) + "AGATCGGAAGAG" + bases(1000), 100)) is None


@pytest.mark.parametrize("is_interleaved", [False, True])
def test_each_mate_keeps_its_adapter(is_interleaved, caplog):
    genome = bases(15_000)
    mates = [
        sequenced(read_into(adapter, fragments(genome, 45, 200))) for adapter in (UNKNOWN, "AAGTCGGATCGTAGCC" + OTHER)
    ]
    with caplog.at_level("INFO"):
        if is_interleaved:
            reads, truth = (
                [sequence for pair in zip(*(getattr(mate, field) for mate in mates), strict=True) for sequence in pair]
                for field in ("reads", "truth")
            )
            sequences, summary = corrected(replace(mates[0], reads=reads, truth=truth), batch_size=333)
            outputs = sequences[::2], sequences[1::2]
        else:
            summary = gpulighter.correct([mate.write(f"{number}.fq") for number, mate in enumerate(mates)])
            outputs = [sequences_in(file.output) for file in summary.files]
    assert sum(mate.false_corrections(output) for mate, output in zip(mates, outputs, strict=True)) <= 8
    assert not any("UMI" in warning for warning in summary.warnings)
    assert f"the adapter {UNKNOWN[:32]} or AAGTCGGATCGTAGCC{OTHER[:16]} (MGI, read 2)" in caplog.text
