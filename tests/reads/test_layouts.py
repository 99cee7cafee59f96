"""Files as people have them: each gives the clean file's sequences, and keeps its own layout."""

import os
import re
import subprocess
import threading
from pathlib import Path

import pyfastx
import pytest

import gpulighter
from gpulighter._reads.parsing.in_memory import block_of
from gpulighter._reads.parsing.packing import NO_CODING, batches_of
from tests.support.files import COMMAND, COMPRESSORS, DECOMPRESSORS, environment, files_in, run_command
from tests.support.reads import fasta, fastq, parse, reads_in, sequences_in, shared, simulate, substituted, wrap
from tests.support.realistic import fastq_of


def each(template):
    return lambda reads: "".join(template(read) for read in reads)


def requalified(reads, new):
    return [read._replace(quality="".join(map(new, read.quality))) for read in reads]


LAYOUTS = {
    "crlf": lambda reads: fastq(reads).replace("\n", "\r\n"),
    "byte-order mark": lambda reads: "\ufeff" + fastq(reads),
    "no final newline": lambda reads: fastq(reads)[:-1],
    "blank lines": lambda reads: "\n \n" + "\n".join(fastq([read]) for read in reads) + "\n\n",
    "double spaced": lambda reads: fastq(reads).replace("\n", "\n\n"),
    "trailing blanks": each(lambda read: f"@{read.name} \n{read.sequence} \t\n+\n{read.quality} \n"),
    "lower case": each(lambda read: fastq([read._replace(sequence=read.sequence.lower())])),
    "mixed case": each(lambda read: fastq([read._replace(sequence=read.sequence[:37].lower() + read.sequence[37:])])),
    "wrapped": each(lambda read: f"@{read.name}\n{wrap(read.sequence, 30)}\n+\n{wrap(read.quality, 7)}\n"),
    "wrapped late": lambda reads: fastq(reads[:900]) + LAYOUTS["wrapped"](reads[900:]).replace("\n", "\r\n"),
    "name after plus": each(lambda read: f"@{read.name}\n{read.sequence}\n+{read.name}\n{read.quality}\n"),
    "phred+64": lambda reads: fastq(requalified(reads, lambda quality: chr(ord(quality) + 31))),
    "rna": each(lambda read: fastq([read._replace(sequence=read.sequence.replace("T", "U"))])),
    "dots": each(lambda read: fastq([read._replace(sequence=read.sequence.replace("N", "."))])),
    "iupac": each(lambda read: fastq([read._replace(sequence=read.sequence.replace("N", "R"))])),
    "odd headers": each(lambda read: fastq([read._replace(name=f"{read.name}\tpróba 試料 @+>")])),
}


def as_dna(sequence):
    return re.sub("[.R]", "N", sequence.upper().replace("U", "T"))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_changes_nothing_and_is_kept(small, expected, tiny_cells, layout):
    text = LAYOUTS[layout](small.reads)
    Path("in.fq").write_bytes(text.encode())
    summary = gpulighter.correct("in.fq", threads=2)
    output = Path("in.cor.fq").read_bytes().decode()
    before, after = parse(text), parse(output)
    assert [as_dna(read.sequence) for read in after] == expected
    assert [(read.name, read.quality) for read in after] == [(read.name, read.quality) for read in before]
    changes = [(old, new) for old, new in zip(text, output, strict=True) if old != new]
    assert len(changes) == summary.bases_corrected
    assert all(old.islower() == new.islower() and (new == "U") <= (layout == "rna") for old, new in changes)
    assert layout != "rna" or all(new != "T" for _, new in changes)
    assert not summary.warnings


def test_an_independent_reader_agrees(reads_fq, expected):
    gpulighter.correct(reads_fq)
    assert [sequence for _, sequence, _ in pyfastx.Fastq("reads.cor.fq", build_index=False)] == expected


@pytest.mark.parametrize("width", [100, 60, 1])
def test_fasta_is_corrected_as_fastq_without_qualities(small, reads_fq, tiny_cells, width):
    gpulighter.correct(reads_fq, ignore_quality=True)
    Path("in.fasta").write_text(fasta(read._replace(sequence=wrap(read.sequence, width)) for read in small.reads))
    gpulighter.correct("in.fasta")
    assert sequences_in("in.cor.fa") == sequences_in("reads.cor.fq")
    assert small.errors_in(sequences_in("in.cor.fa")) < small.errors / 50
    assert Path("in.cor.fa").stat().st_size == Path("in.fasta").stat().st_size


@pytest.mark.parametrize("codec", COMPRESSORS)
@pytest.mark.parametrize("max_memory", [None, "1m"])
def test_compression_is_detected_by_content(reads_fq, expected, tiny_cells, codec, max_memory):
    Path("odd.name").write_bytes(COMPRESSORS[codec](reads_fq.read_bytes()))
    gpulighter.correct("odd.name", threads=3, max_memory=max_memory)
    assert sequences_in("odd.cor.fq") == expected


@pytest.mark.parametrize("suffix", DECOMPRESSORS)
def test_the_name_decides_the_outputs_compression(reads_fq, expected, suffix):
    gpulighter.correct(reads_fq.rename(f"plain.fastq{suffix}"))
    output = DECOMPRESSORS[suffix](Path(f"plain.cor.fq{suffix}").read_bytes())
    assert [read.sequence for read in parse(output.decode())] == expected


def test_stdin_and_process_substitution(reads_fq, expected):
    piped = run_command(
        "-", "--stdout", input=COMPRESSORS["gzip"](reads_fq.read_bytes()), env=environment(TMPDIR=os.getcwd())
    )
    assert [read.sequence for read in parse(piped.stdout.decode())] == expected
    subprocess.run(["bash", "-c", '"$@" <(cat reads.fq) -o out', "-", *COMMAND], env=environment(), check=True)
    assert files_in(".") == ["out/63.cor.fq", "reads.fq"]
    assert sequences_in("out/63.cor.fq") == expected


def test_two_pipes_fed_by_one_writer_do_not_stall(small):
    def feed():
        with open("a", "w") as first, open("b", "w") as second:
            for number, read in enumerate(small.reads):
                (first, second)[number % 2].write(fastq([read]))

    os.mkfifo("a"), os.mkfifo("b")
    threading.Thread(target=feed, daemon=True).start()
    assert gpulighter.correct(["a", "b"], paired=True).reads == len(small.reads)


QUALITIES = {
    "constant": (lambda quality: "?", 33),
    "binned": (lambda quality: "#" if quality < "(" else "-" if quality < "5" else "F", 33),
    "K is not Phred+64": (lambda quality: "K" if quality > "?" else "A", 33),
    "constant Phred+64": (lambda quality: "h", 64),
}


@pytest.mark.parametrize("name", QUALITIES)
@pytest.mark.parametrize("method", ["adaptive", "lighter"])
def test_coarse_qualities_work(small, name, method):
    new, offset = QUALITIES[name]
    Path("in.fq").write_text(fastq(requalified(small.reads, new)))
    assert gpulighter.correct("in.fq", method=method).files[0].phred == offset
    assert small.errors_in(sequences_in("in.cor.fq")) < small.errors / 25


def test_the_phred_flag_overrides_and_is_checked(cli, small, reads_fq):
    Path("high.fq").write_text(fastq(requalified(small.reads, lambda quality: "h")))
    assert gpulighter.correct("high.fq", phred=33).files[0].phred == 33
    assert re.search(r"reads\.fq: line 1: .*--phred 33", cli(reads_fq, "--phred", 64, code=1).error)


@pytest.mark.parametrize(("name", "genome_size"), [("generated-phred64", 20_000), ("phage-phred64", 2014)])
def test_realistic_phred64_reads(name, genome_size):
    Path("reads.fq").write_bytes(fastq_of(name))
    summary = gpulighter.correct("reads.fq")
    assert summary.files[0].phred == 64
    assert summary.estimated_genome_size == pytest.approx(genome_size, rel=0.15)
    assert summary.files[0].clean + summary.files[0].corrected > 0.95 * summary.reads > 0 < summary.bases_corrected


@pytest.mark.parametrize(
    ("name", "content", "output"),
    [("e.fq", b"", "e.cor.fq"), ("e.fa.gz", b"", "e.cor.fa.gz"), ("e.fq", b"\n\n", "e.cor.fq")],
)
def test_an_empty_file_gives_an_empty_output(cli, name, content, output):
    Path(name).write_bytes(content)
    assert "0 reads" in cli(name, "--annotate", "--report", "r.html").stderr
    written = Path(output).read_bytes()
    assert (written and DECOMPRESSORS[".gz"](written) if output.endswith(".gz") else written) == content


def test_mixed_lengths_with_empty_reads_and_one_of_100_kb(tiny_cells):
    reads = simulate(lengths=[0, 3, 40, 100, 151, 385, 700])
    long_read = (reads.genome * 17)[:100_000]
    reads = reads.plus(substituted(long_read, 0, 319, 320, 575, 50_000, 99_999)).plus("ACGT")
    reads.write(Path("in.fq"))
    gpulighter.correct("in.fq")
    assert sequences_in("in.cor.fq")[-2:] == [long_read, "ACGT"]
    assert reads.errors_in(sequences_in("in.cor.fq")) < reads.errors / 20


def test_a_long_read_widens_only_its_own_tiles():
    def slots(sequences):
        return len(next(batches_of(block_of(sequences, None), NO_CODING, None)).batch.bases)

    short = [b"A" * 100] * 10_000
    assert slots([*short[:5000], b"A" * 100_000, *short[5000:]]) < 1.15 * slots(short)


@pytest.mark.parametrize("name", ["läufe 試料.fq", "bad\udcff.fq", "-dash.fq"])
def test_any_path_works(small, expected, name):
    small.write(Path(name))
    finished = run_command(
        "--json", "j.json", "--report", "r.html", "--corrections", "c.tsv", "--multiqc", ".", "--", name
    )
    assert finished.returncode == 0, finished.stderr
    assert sequences_in(name.replace(".fq", ".cor.fq")) == expected


def test_every_valid_conformance_file_passes_whole():
    valid = [path for path in sorted(shared("fastq-spec").iterdir()) if not path.name.startswith("error_")]
    assert len(valid) > 30
    for path in valid:
        summary = gpulighter.correct(path, compression_level=0)
        content = path.read_bytes()
        original = parse((DECOMPRESSORS[".gz"](content) if path.suffix.endswith("gz") else content).decode())
        assert summary.reads == len(original), path.name
        assert reads_in(summary.files[0].output) == original, path.name
