"""Pairs, trimming, discarding, tags, new qualities and stdout."""

import re
from pathlib import Path

import pytest

import gpulighter
from tests.support.files import COMPRESSORS, files_in
from tests.support.reads import Read, fasta, fastq, parse, random_bases, reads_in, substituted, wrap

JUNK = random_bases(100, seed=99)


def unfixable_at(reads, *places):
    return [
        read._replace(sequence=random_bases(100, list(read.name.encode()))) if at in places else read
        for at, read in enumerate(reads)
    ]


@pytest.fixture
def specials(small):
    true = small.genome[2000:2100]
    sequences = [
        true,
        substituted(true, 50),
        JUNK,
        true[:70] + JUNK[:30],
        JUNK[30:60] + substituted(true, 70)[30:],
        "ACGT",
    ]
    return true, small.plus(*sequences)


@pytest.mark.parametrize("method", ["adaptive", "lighter"])
def test_lighters_tags(specials, method):
    gpulighter.correct(specials[1].write(Path("in.fq")), annotate=True, method=method)
    tags = [read.name.partition(" ")[2] for read in reads_in("in.cor.fq")[-6:]]
    assert tags[:3] + tags[5:] == ["", "cor", "unfixable_error lc", ""]
    if method == "adaptive":
        assert re.fullmatch(r"bad_suffix=(29|30) lc", tags[3]) and re.fullmatch(r"cor bad_prefix=(29|30) lc", tags[4])
    else:
        assert tags[3] == "unfixable_error oc" and re.fullmatch(r"cor bad_prefix=(29|30) oc", tags[4])


@pytest.mark.parametrize(
    ("comment", "tagged"),
    [
        ("\tRG:Z:lane 1\tBX:Z:ACGT-1", "\tRG:Z:lane 1\tBX:Z:ACGT-1\tgl:Z:{}"),
        (" BX:Z:ACGT-1", " BX:Z:ACGT-1\tgl:Z:{}"),
        (" 1:N:0:ACGT\tmi:i:7", " 1:N:0:ACGT\tmi:i:7\tgl:Z:{}"),
        ("\tgl:Z:lc\tRX:Z:", "\tgl:Z:lc {}\tRX:Z:"),
        (" 1:N:0:ACGT", " 1:N:0:ACGT {}"),
        (" 12:3:45", " 12:3:45 {}"),
        ("\tRG:Z:a\tlength=100", "\tRG:Z:a\tlength=100 {}"),
        (":AB:Z:C", ":AB:Z:C {}"),
    ],
)
def test_sam_tags_stay_valid(specials, comment, tagged):
    reads = [read._replace(name=read.name + comment) for read in specials[1].reads]
    Path("in.fq").write_bytes(fastq(reads).replace("\n", "\r\n").encode())
    gpulighter.correct("in.fq", annotate=True)
    comments = [line[len("@extra0") :] for line in Path("in.cor.fq").read_text().splitlines()[-24::4]]
    assert comments[:3] + comments[5:] == [comment, tagged.format("cor"), tagged.format("unfixable_error lc"), comment]


LAYOUTS = {
    "plain": fastq,
    "wrapped crlf": lambda reads: fastq(
        Read(name, wrap(bases, 35), wrap(scores, 8)) for name, bases, scores in reads
    ).replace("\n", "\r\n"),
    "wrapped fasta": lambda reads: fasta(read._replace(sequence=wrap(read.sequence, 35)) for read in reads),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_trim_and_discard(specials, tiny_cells, layout):
    true, reads = specials
    Path("in.txt").write_bytes(LAYOUTS[layout](reads.reads).encode())
    [file] = gpulighter.correct("in.txt", trim=True, discard=True, annotate=True).files
    after = reads_in(file.output)
    names = [read.name.split()[0] for read in after[-5:]]
    assert names == ["extra0", "extra1", "extra3", "extra4", "extra5"]
    kept = len(after[-3].sequence)
    assert 70 <= kept <= 73 and after[-3].sequence[:70] == true[:70] and f"trimmed={100 - kept} " in after[-3].name
    assert all(read.quality is None or len(read.quality) == len(read.sequence) for read in after)
    assert (file.dropped, file.trimmed) == (
        len(reads.reads) - len(after),
        sum("trimmed" in read.name for read in after),
    )
    assert file.reads == file.clean + file.corrected + file.unfixable + file.unverified
    assert file.dropped == file.unfixable


def test_new_quality_marks_exactly_the_corrected_bases(small, reads_fq):
    gpulighter.correct(reads_fq, new_quality="~")
    for old, new in zip(small.reads, reads_in("reads.cor.fq"), strict=True):
        assert new.quality == "".join(
            q if a == b else "~" for a, b, q in zip(old.sequence, new.sequence, old.quality, strict=True)
        )


@pytest.fixture
def mates(small):
    """Two files whose blocks end at different reads, with unfixable reads in either and in both."""
    first = unfixable_at(small.reads[::2], 0, 7, 500)
    second = [
        read._replace(name=f"{read.name} with a longer header") for read in unfixable_at(small.reads[1::2], 8, 500, 899)
    ]
    Path("r1.fq").write_text(fastq(first))
    Path("r2.fq").write_bytes(COMPRESSORS["gzip"](fastq(second)[:-1].encode()))
    Path("both.fq").write_text(fastq(read for pair in zip(first, second, strict=True) for read in pair))
    return [
        (a.name, b.name) for at, (a, b) in enumerate(zip(first, second, strict=True)) if at not in (0, 7, 8, 500, 899)
    ]


def pairs_of(reads):
    return [(first.name, second.name) for first, second in zip(reads[::2], reads[1::2], strict=True)]


def test_mates_are_dropped_together(cli, mates, tiny_cells):
    cli("r1.fq", "r2.fq", "--paired", "--discard", "-t", 3)
    assert [(a.name, b.name) for a, b in zip(reads_in("r1.cor.fq"), reads_in("r2.cor.fq"), strict=True)] == mates
    cli("both.fq", "--interleaved", "--discard", "-t", 3)
    assert pairs_of(reads_in("both.cor.fq")) == mates
    assert pairs_of(parse(cli("r1.fq", "r2.fq", "--paired", "--discard", "--stdout", "-t", 3).stdout.decode())) == mates


def test_unequal_counts_are_an_error(cli, small):
    Path("a.fq").write_text(fastq(small.reads[:900]))
    Path("b.fq").write_text(fastq(small.reads[901:]))
    assert "a.fq has 900 reads but b.fq has 899" in cli("a.fq", "b.fq", "--paired", code=1).error
    assert "b.fq: has 899 reads" in cli("b.fq", "--interleaved", code=1).error
    assert files_in(".") == ["a.fq", "b.fq"]


def test_several_inputs_share_one_trusted_set(cli, small, tiny_cells):
    Path("few.fa").write_text(fasta([Read("lonely", substituted(small.genome[:100], 40), None)]))
    cli(small.write(Path("many.fq")), "few.fa")
    assert reads_in("few.cor.fa") == [Read("lonely", small.genome[:100], None)]


def test_stdout_carries_the_files_in_turn_and_nothing_else(cli, small, tiny_cells):
    Path("a.fq").write_bytes(COMPRESSORS["gzip"](fastq(small.reads[:1000])[:-1].encode()))
    Path("b.fq").write_text("\ufeff" + fastq(small.reads[1000:]))
    streamed = cli("a.fq", "b.fq", "--stdout", "-t", 4).stdout
    assert files_in(".") == ["a.fq", "b.fq"]
    cli("a.fq", "b.fq")
    assert parse(streamed.decode()) == reads_in("a.cor.fq") + reads_in("b.cor.fq")


@pytest.mark.parametrize("flags", [[], ["--paired"]])
@pytest.mark.parametrize("end", ["", "\n", "\n\n", "\n\n\n"])
def test_an_empty_last_read_keeps_four_lines_when_files_are_joined_on_stdout(cli, flags, end):
    for name in ("a.fq", "b.fq"):
        Path(name).write_text(f"@one\nACGT\n+\nIIII\n@two\n\n+{end}")
    one, two = "@one\nACGT\n+\nIIII\n", "@two\n\n+\n\n"
    assert cli("a.fq", "b.fq", "--stdout", *flags).stdout.decode() == (2 * one + 2 * two if flags else 2 * (one + two))
