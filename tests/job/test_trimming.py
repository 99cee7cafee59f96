"""`--trim-adapters`, `--adapter` and `--min-length`."""

import gzip
import random
from pathlib import Path

import pytest

import gpulighter
from tests.support.libraries import bases, fragments, sequenced
from tests.support.reads import (
    Read,
    fasta,
    fastq,
    other_base,
    random_bases,
    reads_in,
    reverse_complement,
    sequences_in,
    wrap,
)

LENGTH = 100
ADAPTERS = ("CTGTCTCTTATACACATCTCCGAGCCCACGAGAC", "CTGTCTCTTATACACATCTGACGCTGCCGACGA")
GENOME = random_bases(12_000, 3)
MATES = ["R1.fq", "R2.fq"]


@pytest.fixture(autouse=True)
def seeded():
    random.seed(4)


def short_inserts(depth=30):
    return [item[: max(round(random.gauss(110, 30)), 25)] for item in fragments(GENOME, depth, 200)]


def as_read(name, insert, adapter):
    return sequenced([(insert + adapter + "G" * LENGTH)[:LENGTH]]).reads[0]._replace(name=name)


def write_pair(inserts, adapters=ADAPTERS):
    mates = [
        [as_read(f"r{number}", strand(insert), adapter) for number, insert in enumerate(inserts)]
        for strand, adapter in zip((str, reverse_complement), adapters, strict=True)
    ]
    for name, reads in zip(MATES, mates, strict=True):
        Path(name).write_text(fastq(reads))
    return mates


def lost_and_left(sequences, inserts):
    """Bases of inserts that are gone, and bases behind them that stay."""
    excess = [len(read) - min(len(insert), LENGTH) for read, insert in zip(sequences, inserts, strict=True)]
    return -sum(min(item, 0) for item in excess), sum(max(item, 0) for item in excess)


def with_background(*sequences, quality="F"):
    """Trim these among a library of short inserts, and return what is left of them."""
    reads = write_pair(short_inserts(60))[0] + [Read("x", item, quality * len(item)) for item in sequences]
    Path("R1.fq").write_text(fastq(reads))
    gpulighter.correct("R1.fq", trim_adapters=True)
    return sequences_in("R1.cor.fq")[-len(sequences) :]


@pytest.mark.parametrize("method", ["adaptive", "lighter", "quake", "zec"])
def test_reads_are_cut_where_their_inserts_end(method):
    inserts = short_inserts(60)
    mates = write_pair(inserts)
    summary = gpulighter.correct(MATES, paired=True, trim_adapters=True, method=method)
    for file, reads, adapter in zip(summary.files, mates, ADAPTERS, strict=True):
        written = reads_in(file.output)
        lost, left = lost_and_left([read.sequence for read in written], inserts)
        assert lost <= 25 and left <= 40
        assert all(new.quality == old.quality[: len(new.sequence)] for old, new in zip(reads, written, strict=True))
        assert file.adapters == (adapter[:32],)
        assert (
            file.with_adapter + file.with_poly_g == file.trimmed == sum(len(item.sequence) < LENGTH for item in written)
        )
        assert file.bases - file.bases_trimmed == sum(len(item.sequence) for item in written) < 0.95 * file.bases
        assert file.clean + file.corrected > 0.97 * file.reads


def test_adapters_that_nobody_has_named_are_cut_from_interleaved_mates(tiny_cells):
    inserts = short_inserts()
    mates = write_pair(inserts, (random_bases(40, 11), random_bases(40, 12)))
    Path("both.fq").write_text(fastq(read for pair in zip(*mates, strict=True) for read in pair))
    gpulighter.correct("both.fq", interleaved=True, trim_adapters=True)
    sequences = sequences_in("both.cor.fq")
    assert max(*lost_and_left(sequences[::2], inserts), *lost_and_left(sequences[1::2], inserts)) <= 25


def test_one_base_is_cut_if_the_genome_has_another_and_stays_if_not():
    starts = [next(at for at in range(3000, 4000) if (GENOME[at + 99] == "C") == is_c) for is_c in (False, True)]
    assert list(map(len, with_background(*(GENOME[at : at + 99] + "C" for at in starts)))) == [99, 100]


def test_tails_are_cut_but_no_read_is_left_empty():
    insert = GENOME[5000:].partition("GA")[0][-30:].rjust(30, "T").rstrip("G")
    dimers = [(ADAPTERS[0][lost:] + bases(LENGTH))[:LENGTH] for lost in (0, 1, 3)]
    with_indel = insert + ADAPTERS[0][:20] + ADAPTERS[0][21:]
    found = with_background(insert + "G" * 20 + "T" + "G" * 20, with_indel, "G" * LENGTH, *dimers, "")
    assert list(map(len, found)) == [len(insert), len(insert), 1, 1, 1, 1, 0]


def test_a_repeat_that_is_rich_in_g_is_no_tail_even_at_low_quality():
    read = bases(40) + "GGGGCGGAGGCGGGGGCGGAGGCG" * 2
    assert len(with_background(read, quality="+")[0]) == len(read)


def test_a_library_without_adapters_keeps_its_lengths_but_for_a_rare_one(small, monkeypatch, cli):
    monkeypatch.setattr("gpulighter._passes.first_reads.FIRST_READS", 500)
    insert = small.genome[1000:1060]
    small.plus(insert + "AGATCGGAAGAGC" + bases(27)).write("in.fq")
    assert "show no adapter" in cli("in.fq", "--trim-adapters").stderr
    *usual, rare = sequences_in("in.cor.fq")
    assert rare == insert and sum(LENGTH - len(item) for item in usual) <= 8


def test_amplicons_lose_an_adapter_that_is_as_trusted_as_they_are():
    inserts = random.choices([bases(length) for length in (22, 60, 85)], k=900)
    write_pair(inserts)
    gpulighter.correct("R1.fq", trim_adapters=True)
    assert lost_and_left(sequences_in("R1.cor.fq"), inserts) == (0, 0)


def test_reads_that_pass_through_are_trimmed_too():
    inserts = [bases(random.randrange(30, 88)) for _ in range(300)]
    write_pair(inserts)
    summary = gpulighter.correct("R1.fq", trim_adapters=True, discard=True)
    assert summary.k is None and lost_and_left(sequences_in("R1.cor.fq"), inserts) == (0, 0)


@pytest.mark.parametrize("spell", [str, lambda given: f" {given.lower().replace('t', 'u').replace(',', 'NNNNAC, ')}"])
def test_given_adapters_are_cut_from_a_few_reads(cli, spell):
    adapters, inserts = (random_bases(20, 1), random_bases(20, 2)), [bases(length) for length in (40, 100, 70)]
    write_pair(inserts, [adapter + bases(60) for adapter in adapters])
    cli("--paired", *MATES, "--adapter", spell(",".join(adapters)))
    assert [list(map(len, sequences_in(f"R{mate}.cor.fq"))) for mate in (1, 2)] == [[40, 100, 70]] * 2


@pytest.mark.parametrize(
    ("given", "message"),
    [("ACGT", "at least 12 bases"), ("adapters.fa", "takes a sequence"), (",".join(ADAPTERS), "pairs of files")],
)
def test_a_bad_adapter_is_refused(cli, reads_fq, given, message):
    assert message in cli(reads_fq, "--adapter", given, code=2).error


def test_without_the_flag_lengths_stay_and_a_line_counts_the_adapters(cli):
    inserts = short_inserts()
    write_pair(inserts)
    line = next(line for line in cli(*MATES).stderr.splitlines() if "adapter" in line)
    share = 100 * sum(len(insert) <= LENGTH - 12 for insert in inserts) / len(inserts)
    assert float(line.split()[2].rstrip("%")) == pytest.approx(share, rel=0.1) and "--trim-adapters" in line
    assert set(map(len, sequences_in("R1.cor.fq"))) == {LENGTH}


@pytest.mark.parametrize("is_interleaved", [False, True])
def test_a_short_read_is_dropped_with_its_mate(tiny_cells, is_interleaved):
    first, second = write_pair(short_inserts())
    second = [
        read._replace(sequence=read.sequence[:30], quality=read.quality[:30]) if at % 7 == 0 else read
        for at, read in enumerate(second)
    ]
    Path("R2.fq").write_text(fastq(second))
    Path("both.fq").write_text(fastq(read for pair in zip(first, second, strict=True) for read in pair))

    def pairs(**options):
        layout = {"reads": "both.fq", "interleaved": True} if is_interleaved else {"reads": MATES, "paired": True}
        outputs = [reads_in(file.output) for file in gpulighter.correct(**layout, trim_adapters=True, **options).files]
        return list(zip(*([outputs[0][::2], outputs[0][1::2]] if is_interleaved else outputs), strict=True))

    every = pairs()
    kept = [pair for pair in every if min(len(read.sequence) for read in pair) >= 60]
    assert pairs(min_length=60) == kept and 0.7 * len(every) < len(kept) < 0.85 * len(every)


def test_a_minimum_length_needs_no_trimming(small):
    small.plus("", "ACGT").write("in.fq")
    assert gpulighter.correct("in.fq", min_length=4).files[0].dropped == 1
    assert sequences_in("in.cor.fq")[len(small.reads) :] == ["ACGT"]


def test_a_read_is_not_discarded_or_tagged_for_its_adapter():
    write_pair(short_inserts(60))
    summary = gpulighter.correct(MATES, paired=True, trim_adapters=True, discard=True, annotate=True)
    assert summary.files[0].dropped < 0.01 * summary.files[0].reads
    assert Path("R1.cor.fq").read_text().count("bad_suffix") < 0.01 * summary.files[0].reads


def test_threads_blocks_and_memory_change_no_byte(request):
    write_pair(short_inserts())

    def outputs(**options):
        gpulighter.correct(MATES, paired=True, trim_adapters=True, trim=True, corrections="log.tsv", **options)
        return [Path(name).read_bytes() for name in ("R1.cor.fq", "R2.cor.fq", "log.tsv")]

    expected = outputs(threads=1)
    request.getfixturevalue("tiny_cells")
    assert outputs(threads=3, batch_size=7) == outputs(max_memory="150m") == expected


@pytest.mark.parametrize("layout", [fastq, fasta])
def test_wrapped_lower_case_and_crlf_files_are_trimmed_alike(layout):
    reads = write_pair(short_inserts(60))[0]
    odd = [Read(read.name, wrap(read.sequence.lower(), 33), wrap(read.quality, 33)) for read in reads]
    Path("clean").write_text(layout(reads))
    Path("odd").write_bytes(gzip.compress(layout(odd).replace("\n", "\r\n").encode()))
    for name in ("clean", "odd"):
        assert gpulighter.correct(name, output=f"{name}.out", trim_adapters=True).files[0].trimmed > 1000
    assert [read._replace(sequence=read.sequence.upper()) for read in reads_in("odd.out")] == reads_in("clean.out")


def test_the_reports_name_the_adapter_and_count_what_was_cut():
    write_pair(short_inserts())
    file = gpulighter.correct(MATES, trim_adapters=True, report="page.html", json="run.json").files[0]
    page = Path("page.html").read_text()
    assert f"{ADAPTERS[0][:32]} (Illumina Nextera)" in page and f"<td>{file.bases_trimmed:,}</td>" in page
    assert ADAPTERS[1][:32] in Path("run.json").read_text()


def test_a_read_with_a_spared_error_is_not_clean():
    reads = sequenced(fragments(GENOME, 30), low_quality_errors=0)
    reads.reads[::10] = [
        item._replace(sequence=item.sequence[:50] + other_base(item.sequence[50]) + item.sequence[51:])
        for item in reads.reads[::10]
    ]
    free, careful = (gpulighter.correct(reads.write("in.fq"), protect_quality=q).files[0] for q in (None, 20))
    assert careful.clean == free.clean and careful.unverified - free.unverified == free.corrected > 300
